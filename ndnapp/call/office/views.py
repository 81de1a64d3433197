"""Calls and their messages, as plain JSON values."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NotRequired, TypeAlias, TypedDict

from ndnapp.base import clock, timers
from ndnapp.base.errors import InputError
from ndnapp.base.wire import shortened
from ndnapp.call.conversation.transcript import Message, MessageKind, Transcript
from ndnapp.call.messages.body import Kind, Mark
from ndnapp.call.office.call_log import Act, handlers
from ndnapp.call.office.ownership import Alert, Standing
from ndnapp.call.office.stored_call import Sent, StoredCall
from ndnapp.geo.location import Location

_INCIDENT_NOTE_BYTES, _NEARLY_FULL_HISTORY = 4000, 2990
_LATEST_FIRST = ("recalled", "clear", "arrived", "on_the_way", "accepted", "dispatched")
ShownKind: TypeAlias = Literal["text", "photo", "callback", "close", "photo_waits", "photo_wanted"]
SHOWN_KINDS: dict[int, ShownKind] = {
    MessageKind.TEXT: "text",
    MessageKind.PHOTO: "photo",
    MessageKind.CALLBACK: "callback",
    MessageKind.CLOSE: "close",
    MessageKind.PHOTO_WAITS: "photo_waits",
    MessageKind.PHOTO_WANTED: "photo_wanted",
}


class Circle(TypedDict):
    lat: float
    lon: float
    accuracy_m: float | None


class CallView(Circle):
    number: int
    id: str
    received_at: float
    made_at: float | None
    made_at_by_caller: float
    standing: str
    closed: bool
    taken_by: str | None
    came_as: str
    kind: str
    text: str
    medical_note: str
    alert: str | None
    whole: bool
    has_place: bool
    has_fix: bool
    location_status: str
    carrier: Circle | None
    transfer_from: str | None
    transfer_to: str | None
    practice: bool  # An exercise's call is one too.
    exercise: str | None
    by_hand: bool
    phone_fix: Circle | None
    cannot_hear: bool
    cannot_speak: bool
    name: str
    address: str
    floor: str
    priority: str
    incident: str | None
    has_caller: bool
    fix_age_s: int | None
    old_fix: bool
    withdrawn: bool
    place_set_by: str | None  # A dispatcher, or their office.
    callers_place: Circle | None  # Where it had been before that.
    handled_by: list[str]
    outcome: "Outcome | None"


class Outcome(TypedDict):
    """How a call left the queue."""

    how: Literal["closed", "transferred", "taken_elsewhere"]
    at: float | None
    who: str  # The dispatcher who closed it, or the office that has it. Empty if that is not known.


class LogEntry(TypedDict):
    id: str
    at: float
    office: str
    by: str
    act: str
    value: str
    place: Circle | None


class SentView(TypedDict):
    unit: str
    staff: list[str]
    step: str
    times: dict[str, float]
    silent: bool


class Crews(TypedDict):
    sent: list[SentView]
    crew_alert: str | None


class Position(Circle):
    at: float


class MessageView(TypedDict):
    id: int
    mine: bool
    kind: ShownKind
    text: str
    at: float
    via: NotRequired[str]  # The office that had the call then, if that was another.
    photo_bytes: NotRequired[int]  # Of a photo that waits for a better link.


class IncidentFields(TypedDict):
    at: list[float]
    kind: str
    radius_m: float
    note: str
    exercise: str | None


def circle_fields(location: Location) -> Circle:
    return {"lat": location.lat, "lon": location.lon, "accuracy_m": location.accuracy_m}


def alert_of(call: StoredCall) -> str | None:
    return call.alert or (Alert.UNSEEN.value if call.is_escalated and call.came_as != "unseen" else None)


def outcome_of(call: StoredCall) -> Outcome | None:
    if call.has_left and call.closed_at is None:
        last = call.last(Act.TRANSFERRED, Act.TAKEN_ELSEWHERE)
        is_given = last.act == Act.TRANSFERRED if last else call.standing == Standing.TRANSFERRED
        who = last.value if last else (call.transfer_to or "") if is_given else ""
        return {
            "how": "transferred" if is_given else "taken_elsewhere",
            "at": last.at if last else None,
            "who": who,
        }
    if call.closed_at is None:
        return None
    return {"how": "closed", "at": call.closed_at, "who": last.by if (last := call.last(Act.CLOSED)) else ""}


def has_just_left(call: StoredCall) -> bool:
    """For another office, after it had been in this one's queue."""
    outcome = outcome_of(call)
    is_recent = outcome and outcome["at"] and abs(clock.now() - outcome["at"]) < timers.NOTICE
    return bool(is_recent) and call.has_left and not call.is_open and call.closed_at is None


def log_fields(call: StoredCall) -> list[LogEntry]:
    return [
        {
            "id": each.id,
            "at": each.at,
            "office": each.office,
            "by": each.by,
            "act": each.act,
            "value": each.value,
            "place": circle_fields(each.location) if each.location else None,
        }
        for each in call.entries
        if each.act != Act.READ
    ]


def unread_words(call: StoredCall, transcript: Transcript) -> list[int]:
    """The ids of the caller's texts and photos that no dispatcher is known to have seen."""
    read = call.read_before_offer
    return [
        key
        for key, at, uid in transcript.peers_words()
        if (not at or at > (call.read_up_to or 0)) and uid not in read
    ]


def unshown_history(call: StoredCall, messages: Sequence[Message]) -> list[str]:
    """A transfer brings the conversation as text too. These are the lines of that which no message shows."""
    rest = f"\n{call.history}\n"
    for each in (each for each in messages if call.history and each.kind == MessageKind.TEXT):
        writer = "(?!caller: |note: )[^\n:]+" if each.outgoing else "caller"
        rest = re.sub(f"\n{writer}: {re.escape(each.text)}\n", "\n", rest, count=1)
    lines = [line for line in rest.split("\n") if line]
    # Only the end of a long one was sent.
    is_cut = lines and call.history.startswith(lines[0]) and len(call.history.encode()) > _NEARLY_FULL_HISTORY
    return lines[1:] if is_cut and any(each.text.endswith(lines[0]) for each in messages) else lines


def call_fields(call: StoredCall) -> CallView:
    body, circle, placing = call.facts, call.assessment.circle, call.last(Act.PLACE)
    return {
        "number": call.number,
        "id": call.id.hex(),
        "received_at": call.received_at,
        "made_at": call.made_at,
        "made_at_by_caller": body.made_at,
        "standing": call.standing,
        "closed": call.closed_at is not None,
        "taken_by": call.taken_by,
        "came_as": call.came_as,
        "kind": body.kind.name.lower(),
        "text": body.text,
        "medical_note": body.note,
        **circle_fields(body.location),
        "alert": alert_of(call),
        "whole": not body.awaited,
        "has_place": body.has_place,
        "has_fix": body.has_fix,
        "location_status": call.assessment.verdict.value,
        "carrier": circle_fields(circle) if circle else None,
        "transfer_from": call.transfer_from,
        "transfer_to": call.transfer_to,
        "practice": Mark.PRACTICE in body.marks,
        "exercise": call.exercise,
        "by_hand": Mark.BY_HAND in body.marks,
        "phone_fix": circle_fields(body.details.fix) if body.details.fix else None,
        "cannot_hear": Mark.CANNOT_HEAR in body.marks,
        "cannot_speak": Mark.CANNOT_SPEAK in body.marks,
        "name": body.details.name,
        "address": body.details.address,
        "floor": body.details.floor,
        "priority": call.priority,
        "incident": call.incident,
        "has_caller": call.has_caller,
        "fix_age_s": body.fix_age_s,
        "old_fix": body.has_old_fix,
        "withdrawn": call.withdrawn_at is not None,
        "place_set_by": (placing.by or placing.office) if placing else None,
        "callers_place": circle_fields(call.body.location) if placing and call.body.has_place else None,
        "handled_by": handlers(call.entries),
        "outcome": outcome_of(call),
    }


def silent_calls(crews_out: Mapping[int, Sequence[Sent]]) -> list[int]:
    """Whether or not they have been closed, for a day."""
    since = clock.now() - timers.OPEN_CONVERSATION
    recent = {n: [each for each in sent if each.times["dispatched"] > since] for n, sent in crews_out.items()}
    return [number for number, sent in recent.items() if crew_fields(sent)["crew_alert"] == "silent"]


def crew_fields(sent: Sequence[Sent]) -> Crews:
    overdue = clock.now() - timers.CREW_SILENCE
    views: list[SentView] = [
        {
            "unit": each.unit,
            "staff": each.staff,
            "step": next(step for step in _LATEST_FIRST if step in each.times),
            "times": each.times,
            "silent": each.is_out and not each.has_accepted and each.times["dispatched"] < overdue,
        }
        for each in sent
    ]
    is_served = any(each.is_out or "arrived" in each.times for each in sent)
    gave_up = not is_served and any(each["step"] == "clear" for each in views)
    alert = "silent" if any(each["silent"] for each in views) else "gave_up" if gave_up else None
    return {"sent": views, "crew_alert": alert}


def moved_to(transcript: Transcript) -> Position | None:
    latest = transcript.latest_position()
    return {**circle_fields(latest[0]), "at": latest[1]} if latest else None


def latest_place(call: StoredCall, transcript: Transcript) -> tuple[Location, float] | None:
    """Where help is needed now, if the caller's phone has moved it, and since when.

    A fire does not move with the caller, and nor does a place that a person has set.
    """
    facts = call.facts
    is_fixed = (
        Mark.BY_HAND in facts.marks or call.last(Act.PLACE) or (facts.kind == Kind.FIRE and facts.has_fix)
    )
    return None if is_fixed else transcript.latest_position()


def message_fields(message: Message) -> MessageView:
    fields: MessageView = {
        "id": message.id,
        "mine": bool(message.outgoing),
        "kind": SHOWN_KINDS[message.kind],
        "text": message.text if message.kind == MessageKind.TEXT else "",
        "at": message.at,
    }
    if message.via:
        fields["via"] = message.via
    if message.kind == MessageKind.PHOTO_WAITS:
        fields["photo_bytes"] = message.photo_bytes
    return fields


def incident_fields(call: StoredCall) -> IncidentFields:
    """For an incident that is opened from it."""
    body = call.facts
    if not body.has_place:
        raise InputError(
            f"call {call.number} has no place; ask the caller, and set it with `dispatch edit --at`",
            code="call_has_no_place",
        )
    lacking = "(The rest of this call had not come. It may hold a medical note.)" if body.awaited else ""
    lines = shortened(body.details.address, 1000), shortened(body.details.floor, 400), body.note, lacking
    facts = "".join(f"\n{each}" for each in lines if each)  # Where there is too much, the text gives way.
    return {
        "at": [body.location.lat, body.location.lon],
        "kind": {"FIRE": "fire", "AMBULANCE": "medical"}.get(body.kind.name, "other"),
        "exercise": call.exercise,
        "radius_m": min(max(300, body.location.accuracy_m or 0), 50_000),
        "note": shortened(f"Call {call.number}: {body.text}", _INCIDENT_NOTE_BYTES - len(facts.encode()))
        + facts,
    }
