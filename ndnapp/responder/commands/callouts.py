"""Sending staff to a call, and answering when one is sent."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NotRequired, TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.exercises import require_alike
from ndnapp.base.spelling import as_listed
from ndnapp.chat.presence import Presence, presences
from ndnapp.geo.location import Location
from ndnapp.ledger.duty import on_duty
from ndnapp.ledger.fields import Fields, Place, encode_fields, place_fields
from ndnapp.ledger.incident import LARGEST_RADIUS_M, Incident
from ndnapp.liveplan.callouts import (
    ANSWERS,
    CALLOUT,
    RECALLED,
    REST,
    STEP,
    Callout,
    callouts_in,
    encode_callout,
    encode_rest,
    words_of,
)
from ndnapp.responder.commands import incidents
from ndnapp.responder.commands.kit import Kit, command
from ndnapp.triage.victim import OFF_THE_SCENE

_INCIDENT_KINDS = {"fire": "fire", "ambulance": "medical"}
_MOVED_M = 25  # A phone that stands still wanders by less.


class CallFacts(TypedDict):
    lat: float
    lon: float
    accuracy_m: float | None
    number: int
    kind: str
    text: str
    medical_note: str
    name: str
    address: str
    floor: str


class Call(CallFacts):
    id: str
    received_at: float
    nearest: NotRequired[str]
    priority: NotRequired[str]
    exercise: NotRequired[str | None]
    other_is: NotRequired[str]  # "first" for where the call was made, or "phone" for where its caller now is.
    other_lat: NotRequired[float]
    other_lon: NotRequired[float]


class OtherPlace(TypedDict):
    what: str
    lat: float
    lon: float
    distance_m: int


class CalloutView(CallFacts):
    id: str
    call: str
    incident: str
    exercise: str | None
    by: str
    staff: list[str]
    unit: str
    step: str
    times: dict[str, float]
    distance_m: int | None
    nearest: str
    urgent: bool
    moved_m: int
    other_place: OtherPlace | None
    news: str  # It changes whenever the place or the danger does.


class Callouts(TypedDict):
    callouts: list[CalloutView]
    unheard: bool  # The device is not on the network.


class Ended(TypedDict):
    ended: bool


class Colleague(Place):
    name: str
    role: str
    state: str


class Colleagues(TypedDict):
    staff: list[Colleague]


def _all(kit: Kit, ever: bool = False) -> Iterator[tuple[Incident, Callout]]:
    for incident in kit.device.mine() if ever else kit.device.recent():
        yield from ((incident, each) for each in callouts_in(kit.device.records(incident)))


def _ours_to_answer(kit: Kit) -> list[tuple[Incident, Callout]]:
    """Real ones first."""
    return [
        (incident, each)
        for incident, each in sorted(_all(kit), key=lambda each: bool(each[0].exercise))
        if kit.device.me.name in each.staff and each.step != "clear" and not incident.ended_by
    ]


def _other_place(callout: Callout) -> OtherPlace | None:
    if not (other := callout.other_place):
        return None
    metres = round(callout.location.distance_m(other))
    return {"what": callout.other_is, "lat": other.lat, "lon": other.lon, "distance_m": metres}


def _listed(kit: Kit, found: Sequence[tuple[Incident, Callout]]) -> Callouts:
    here = kit.device.position

    def view(incident: Incident, each: Callout) -> CalloutView:
        return {
            "id": each.id,
            "call": each.call,
            "incident": incident.id,
            "exercise": incident.exercise,
            "by": each.by,
            "staff": each.staff,
            "unit": each.unit,
            "step": each.step,
            "times": each.times,
            "distance_m": round(here.distance_m(each.location)) if here else None,
            "lat": each.location.lat,
            "lon": each.location.lon,
            "accuracy_m": each.location.accuracy_m,
            "number": each.number,
            "kind": each.kind,
            "text": each.text,
            "medical_note": each.medical_note,
            "name": each.name,
            "address": each.address,
            "floor": each.floor,
            "nearest": each.nearest,
            "urgent": each.is_urgent,
            "other_place": _other_place(each),
            "moved_m": each.moved_m,
            "news": each.news,
        }

    return {"callouts": [view(*each) for each in found], "unheard": kit.near is None}


@command
def callouts(kit: Kit, sent: bool = False, recent: bool = False) -> Callouts:
    """Those that this member has yet to clear, or else those that they have sent: all, or the `recent` ones."""
    if sent:
        return _listed(kit, [each for each in _all(kit, ever=not recent) if each[1].by == kit.device.me.name])
    return _listed(kit, _ours_to_answer(kit))


@command
def answer_callout(kit: Kit, step: str, callout: str = "") -> Callouts:
    Fields({"step": step}).choice("step", ANSWERS)
    found = [each for each in _ours_to_answer(kit) if each[1].id.startswith(callout.lower())]
    if len(found) != 1:
        several = f"say which callout: {', '.join(each.id[:8] for _, each in found)}"
        raise InputError(several if found else "no such callout is waiting for you", code="no_callout")
    incident, chosen = found[0]
    if step not in chosen.times:
        if chosen.step in ANSWERS[ANSWERS.index(step) :]:
            raise InputError(f"that callout is already at {chosen.step}", code="callout_further_on")
        kit.device.write(incident, STEP, encode_fields({"callout": chosen.id, "step": step}))
    return _listed(kit, [each for each in _all(kit) if each[1].id == chosen.id])


@command
def colleagues(kit: Kit, exercise: str | None = None) -> Colleagues:
    """Where each was last, as far as they have told an incident that this device is in.

    Only for that `exercise` does its work make anyone busy.
    """
    device, latest, busy = kit.device, dict[str, Presence](), dict[str, Presence]()
    for incident in device.recent():
        for name, seen in presences(device, incident).items():
            is_counted = incident.exercise in (None, exercise) or seen.state == "away"
            if is_counted and (name not in busy or seen.written_at >= busy[name].written_at):
                busy[name] = seen
            if name not in latest or seen.written_at >= latest[name].written_at:
                latest[name] = seen
    out = {
        name
        for incident, each in _all(kit)
        if not incident.ended_by and each.times.keys().isdisjoint(("clear", RECALLED))
        if incident.exercise in (None, exercise)
        for name in each.staff
    }
    gone, present = device.revoked(), on_duty(device)

    def colleague(name: str, role: str) -> Colleague:
        seen = latest.get(name)
        state = (
            "on_a_call"
            if name in out
            else busy[name].state
            if name in busy
            else "free"
            if seen or name in present
            else "unknown"
        )
        return {"name": name, "role": role, "state": state, **place_fields(seen.location if seen else None)}

    return {
        "staff": [
            colleague(name, each.role)
            for name, each in device.ledger.staff.items()
            if name != device.me.name and name not in gone and each.role != "dispatcher"
        ]
    }


def _incident_for(kit: Kit, call: Call, staff: set[str], joined: str | None) -> Incident:
    """The call's own, or one that they are working at that place. Failing that, one that nobody else can read."""
    exercise = call.get("exercise")
    if joined and not (own := kit.device.incident(joined)).ended_by:
        require_alike("a call and its incident", exercise, own.exercise)
        return own
    place = Location(lat=call["lat"], lon=call["lon"])
    for each in kit.device.going_on():
        is_there = place.distance_m(each.location) <= each.radius_m
        if is_there and each.exercise == exercise and not each.invite_only and staff <= each.members.keys():
            return each
    kind, radius_m = _INCIDENT_KINDS.get(call["kind"], "other"), max(300, call["accuracy_m"] or 0)
    opened = incidents.open_(
        kit,
        [place.lat, place.lon],
        kind,
        3,
        min(radius_m, LARGEST_RADIUS_M),
        invite_only=True,
        separate=True,
        exercise=exercise,
    )
    return kit.device.incident(opened["id"])


@command
def call_out(kit: Kit, call: Call, crews: dict[str, list[str]], incident: str | None = None) -> Callouts:
    """`crews` gives the staff of each unit. One who goes alone is a unit of their own name."""
    device, known = kit.device, kit.device.ledger.staff
    crews = {
        as_listed(unit, known) if names == [unit] else unit: [*{as_listed(each, known): 0 for each in names}]
        for unit, names in crews.items()
    }
    staff = {name for each in crews.values() for name in each}
    if not device.me.may_dispatch:
        raise InputError("only a dispatcher's or a commander's device may send staff", code="wrong_role")
    for name in sorted(staff - device.ledger.staff.keys()):
        raise InputError(f"no unit or member of staff called {name} is known here", code="no_crew", name=name)
    for name in sorted(staff & device.revoked()):
        raise InputError(f"{name} has been revoked", code="their_device_revoked", name=name)
    found = _incident_for(kit, call, staff, incident)
    if device.me.name not in found.members:
        incidents.join(kit, found.id)
    if newcomers := sorted(staff - found.members.keys()):
        incidents.assign(kit, newcomers, found.id)
    found = device.incident(found.id)
    # Sending again, after an answer was lost, must not give anyone a second card.
    going = [
        each.staff
        for each in callouts_in(device.records(found))
        if each.call == call["id"] and each.times.keys().isdisjoint(("clear", RECALLED))
    ]
    new = {unit: names for unit, names in crews.items() if names not in going}
    if new:
        device.write(found, CALLOUT, *(encode_callout(call, names, unit) for unit, names in new.items()))
    return _listed(kit, [each for each in _all(kit) if each[1].call == call["id"]])


def _is_done(kit: Kit, incident: Incident) -> bool:
    records, register = kit.device.records(incident), kit.casebook.register(incident)
    if records.locked or register.unreadable or incident.founders != {kit.device.me.name}:
        return False
    if any(each.verb == "reopen" for each in incident.history):  # Someone wants it open.
        return False
    is_out = any(each.times.keys().isdisjoint(("clear", RECALLED)) for each in callouts_in(records))
    return not is_out and all(each.stage in OFF_THE_SCENE for each in register.victims.values())


@command
def end_if_done(kit: Kit, incident: str) -> Ended:
    """One that this device opened, when its crews are clear and no victim is left on the field."""
    if not (found := kit.device.incident(incident)).ended_by and _is_done(kit, found):
        with suppress(InputError):  # A commander has joined it, and ends it.
            incidents.close(kit, found.id)
    return {"ended": bool(kit.device.incident(incident).ended_by)}


def _is_apart(one: Location | None, other: Location | None, metres: float) -> bool:
    return one.distance_m(other) > metres if one and other else one != other


def _change_in(card: Callout, call: Call) -> str | None:
    """None, "news" if the crew must look, or "detail"."""
    place, words = Location(lat=call["lat"], lon=call["lon"]), words_of(call)
    other = Location(lat=call["other_lat"], lon=call["other_lon"]) if call.get("other_is") else None
    changed = {name for name, value in words.items() if getattr(card, name) != value}
    is_urgent = call.get("priority") == "urgent"
    if changed - {"name", "nearest"} or call["kind"] != card.kind or (is_urgent and not card.is_urgent):
        return "news"
    if _is_apart(card.location, place, _MOVED_M) or _is_apart(card.other_place, other, _MOVED_M):
        return "news"
    # With no map, a sender knows no nearest address.
    is_better = "name" in changed or ("nearest" in changed and words["nearest"])
    return (
        "detail" if is_better or is_urgent != card.is_urgent or _is_apart(card.location, place, 1) else None
    )


@command
def complete_callout(kit: Kit, callout: str, call: Call) -> Callouts:
    """Bring a card up to date with its call. Nothing is written if nothing has changed."""
    for incident, each in list(_all(kit)):
        if each.id == callout and not incident.ended_by and (change := _change_in(each, call)):
            kit.device.write(incident, REST, encode_rest(call, callout, is_news=change == "news"))
    return _listed(kit, [each for each in _all(kit) if each[1].id == callout])


@command
def recall(kit: Kit, call: str, unit: str) -> Callouts:
    unit = as_listed(unit, {each.unit for _, each in _all(kit) if each.call == call})
    found = [
        (incident, each)
        for incident, each in _all(kit)
        if (each.call, each.unit) == (call, unit) and RECALLED not in each.times
    ]
    if not found:
        raise InputError(f"{unit} is not on that call", code="no_callout")
    for incident, each in found:
        kit.device.write(incident, STEP, encode_fields({"callout": each.id, "step": RECALLED}))
    return _listed(kit, [each for each in _all(kit) if each[1].call == call])
