"""Founding, staffing and ending incidents."""

from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.base.typed import Json, Number
from ndnapp.base.wire import utf8
from ndnapp.ledger import checkpoints, closing, erasure
from ndnapp.ledger.fields import place_fields
from ndnapp.ledger.guests import admit_guest
from ndnapp.ledger.incident import FOUND_EXERCISE, Incident
from ndnapp.liveplan.street_records import offer_map
from ndnapp.responder import views
from ndnapp.responder.alerts import Alert, alerts_for
from ndnapp.responder.commands.exercises import Exercises, exercises, known_exercise
from ndnapp.responder.commands.kit import Kit, Point, command
from ndnapp.responder.views import Detail, Summary
from ndnapp.triage.victim import OFF_THE_SCENE


class Incidents(Exercises):
    incidents: list[Summary]


class Assigned(Summary):
    never_heard_from: list[str]


class Closed(Summary):
    left_on_the_scene: dict[str, int]  # By category, without the dead.


class Guest(TypedDict):
    name: str
    incident: str
    bundle: str


class Alerts(TypedDict):
    alerts: list[Alert]


def _agency(kit: Kit, name: str) -> str:
    return as_listed(name, {each.agency for each in (kit.device.me, *kit.device.ledger.staff.values())})


def _access(kit: Kit, agencies: Sequence[str] | None, invite_only: bool | None) -> Json:
    allowed = None if agencies is None else [_agency(kit, each) for each in agencies]
    return {"agencies": allowed, "invite_only": invite_only}


def _settled(kit: Kit, incident: Incident) -> Summary:
    """Give any new members the keys at once, in case this device is about to go out of reach."""
    kit.device.share_staff_key()
    kit.device.expel(incident := kit.device.incident(incident.id))
    if kit.device.me.name in incident.members and kit.device.keys_owed(incident):
        kit.device.share_keys(incident)
    return views.incident_summary(kit.device.incident(incident.id))


@command
def open_(
    kit: Kit,
    at: Point,
    kind: str,
    risk: Number,
    radius_m: Number,
    summary: str | None = None,
    agencies: Sequence[str] | None = None,
    invite_only: bool | None = None,
    note: str | None = None,
    separate: bool = False,
    exercise: str | None = None,
) -> Summary:
    fields = {
        "kind": kind,
        "risk": risk,
        "radius_m": radius_m,
        "summary": summary,
        "separate": separate or None,
        "exercise": known_exercise(kit, exercise).id if exercise else None,
    }
    text = utf8(note, "the note", 4000) if note else None
    incident = kit.device.act(
        FOUND_EXERCISE if exercise else "found",
        None,
        lat=at[0],
        lon=at[1],
        **fields,
        **_access(kit, agencies, invite_only),
    )
    kit.device.writing_key(incident)
    if text:
        kit.device.write(kit.device.incident(incident.id), "note", text)
    if kit.map:
        offer_map(kit.device, kit.device.incident(incident.id), kit.map.id)
    return _settled(kit, kit.device.incident(incident.id))


@command
def list_(kit: Kit, everything: bool = False) -> Incidents:
    ledger, me = kit.device.ledger, kit.device.me
    found = ledger.incidents.values() if everything else (e for e in ledger.lively.values() if not e.ended_by)
    incidents = sorted(found, key=lambda each: each.reports[each.id].act.entry.order)
    return {
        "incidents": [
            views.incident_summary(e) for e in incidents if not me.is_guest or me.name in e.members
        ],
        **exercises(kit),
    }


@command
def show(kit: Kit, incident: str | None = None) -> Detail:
    return views.incident_detail(kit.device, kit.device.incident(incident))


@command
def ratify(kit: Kit, incident: str, at: Point | None = None) -> Summary:
    found = kit.device.incident(incident)
    if not (here := kit.move_to(at)):
        raise InputError("say where you are with --at LAT,LON", code="no_position")
    return _settled(kit, kit.device.act("ratify", found, **place_fields(here)))


@command
def join(kit: Kit, incident: str) -> Summary:
    return _settled(kit, kit.device.act("join", kit.device.incident(incident)))


@command
def assign(kit: Kit, staff: Sequence[str], incident: str | None = None) -> Assigned:
    known = kit.device.ledger.staff.keys() | kit.device.revoked()
    staff = list(dict.fromkeys(as_listed(each, known) for each in staff))
    for name in kit.device.revoked() & set(staff):
        raise InputError(f"{name} has been revoked", code="their_device_revoked", name=name)
    summary = _settled(kit, kit.device.act("assign", kit.device.incident(incident), staff=list(staff)))
    return {
        **summary,
        "never_heard_from": [name for name in staff if name not in kit.device.ledger.staff],
    }


@command
def guest(kit: Kit, name: str, role: str, agency: str, incident: str | None = None) -> Guest:
    found = kit.device.incident(incident)
    name, bundle = admit_guest(kit.device, kit.bundle, found, name, role, _agency(kit, agency))
    _settled(kit, kit.device.incident(found.id))
    return {"name": name, "incident": found.id, "bundle": bundle.decode()}


@command
def remove(kit: Kit, staff: str, incident: str | None = None) -> Summary:
    found = kit.device.incident(incident)
    return _settled(kit, kit.device.remove(found, as_listed(staff, found.members)))


@command
def update(
    kit: Kit,
    incident: str | None = None,
    at: Point | None = None,
    risk: Number | None = None,
    radius_m: Number | None = None,
    summary: str | None = None,
    agencies: Sequence[str] | None = None,
    invite_only: bool | None = None,
    resource: str | None = None,
    count: Number | None = None,
) -> Summary:
    fields = {"risk": risk, "radius_m": radius_m, "summary": summary, "resource": resource, "count": count}
    fields |= {"lat": at[0], "lon": at[1]} if at else {}
    found = kit.device.incident(incident)
    return _settled(kit, kit.device.act("update", found, **fields, **_access(kit, agencies, invite_only)))


@command
def merge(kit: Kit, incident: str, other: str) -> Summary:
    return _settled(
        kit, kit.device.act("merge", kit.device.incident(incident), other=kit.device.incident(other).id)
    )


@command
def keep(kit: Kit, incident: str | None = None) -> Summary:
    found = kit.device.incident(incident)
    return _settled(kit, kit.device.act("keep", found, reports=list(found.reports)))


@command
def split(kit: Kit, report: str) -> Summary:
    """Returns the incident that the report has become."""
    whole = kit.device.incident(report)
    if len(named := [each for each in whole.reports if each.startswith(report.lower())]) != 1:
        raise InputError(f"say which report: {', '.join(named)}", code="cannot_split")
    _settled(kit, kit.device.act("split", whole, report=named[0]))
    return _settled(kit, kit.device.incident(named[0]))


def _end(kit: Kit, verb: str, incident: Incident) -> Incident:
    if not incident.ended_by:
        for stray in incident.strays if incident.is_managed_by(kit.device.me) else ():
            raise InputError(
                f"the report {stray} lies apart, and would end too; "
                f"first say `incident keep`, or `incident split {stray}`",
                code="report_apart",
            )
        incident = kit.device.end(verb, incident)
    elif not incident.is_managed_by(kit.device.me) or not closing.unseen_at_the_end(kit.device, incident):
        raise InputError("the incident has ended", code="incident_ended")
    closing.sign_off(kit.device, incident)
    return kit.device.incident(incident.id)


@command
def abort(kit: Kit, incident: str | None = None) -> Summary:
    return _settled(kit, _end(kit, "abort", kit.device.incident(incident)))


@command
def close(kit: Kit, incident: str | None = None) -> Closed:
    """Closing it again says that what has come since has been seen."""
    checkpoints.propose(kit.device, closed := _end(kit, "close", kit.device.incident(incident)))
    left = Counter(
        each.category or "unassessed"
        for each in kit.casebook.register(kit.device.incident(closed.id)).in_order()
        if each.stage not in OFF_THE_SCENE and (each.category != "black" or each.not_breathing)
    )
    return {**_settled(kit, kit.device.incident(closed.id)), "left_on_the_scene": dict(left)}


@command
def reopen(kit: Kit, incident: str) -> Summary:
    if erasure.is_erased(kit.device, found := kit.device.incident(incident)):
        raise InputError(f"the incident {found.id} has been erased; open a new one", code="incident_ended")
    return _settled(kit, kit.device.act("reopen", found))


@command
def erase(kit: Kit, incident: str) -> Summary:
    erasure.ask(kit.device, [found := kit.device.incident(incident)])
    erasure.obey(kit.device, [found := kit.device.incident(found.id)])
    return views.incident_summary(found)


@command
def checkpoint(kit: Kit, incident: str | None = None) -> Summary:
    checkpoints.propose(kit.device, found := kit.device.incident(incident))
    return _settled(kit, kit.device.incident(found.id))


@command
def alerts(kit: Kit, language: str = "en") -> Alerts:
    return {"alerts": list(alerts_for(kit, language))}
