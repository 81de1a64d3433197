"""What has been done to a call, and by whom. Its priority and corrections are read from this, in any office."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from enum import StrEnum

import msgspec

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.call.messages.body import Body, Kind, Mark, exercise_field
from ndnapp.geo.location import Location

PRIORITIES = ("urgent", "normal", "low")
OFF_THE_NETWORK = ("phone", "radio", "foot")  # How a call that a dispatcher entered came.
DETAILS = ("name", "address", "floor")


class Act(StrEnum):
    ENTERED = "entered"
    TAKEN = "taken"
    RELEASED = "released"
    PRIORITY = "priority"
    PLACE = "place"
    KIND = "kind"
    TEXT = "text"
    NOTE = "medical_note"
    NAME = "name"
    ADDRESS = "address"
    FLOOR = "floor"
    SENT = "sent"
    RECALLED = "recalled"
    JOINED = "joined"
    READ = "read"  # Which of the caller's messages had been read when it was offered. It is not shown.
    OFFERED = "offered"
    NOT_ACCEPTED = "not_accepted"
    TRANSFERRED = "transferred"
    TAKEN_ELSEWHERE = "taken_elsewhere"
    CLOSED = "closed"
    REOPENED = "reopened"
    EXERCISE_ENDED = "exercise_ended"


class Entry(msgspec.Struct, frozen=True, array_like=True):
    """Entries are ordered by `epoch` and `turn`, since two offices' clocks may differ."""

    epoch: int
    turn: int
    id: str
    at: float
    office: str
    by: str  # Empty if no dispatcher was named.
    act: str  # An `Act`, or one that a later release has added.
    value: str = ""
    place: tuple[float, float, float | None] | None = None

    @property
    def location(self) -> Location | None:
        return self.place and Location(lat=self.place[0], lon=self.place[1], accuracy_m=self.place[2])


def encode(entries: Iterable[Entry]) -> str:
    return msgspec.json.encode(list(entries)).decode()


def decode(text: str | bytes) -> list[Entry]:
    try:
        return msgspec.json.decode(text, type=list[Entry]) if text else []
    except msgspec.MsgspecError as error:
        raise DecodeError(f"the call's log cannot be read: {error}") from None


def _is_sound(entry: Entry) -> bool:
    choices: dict[str, Sequence[str]] = {
        Act.PRIORITY: PRIORITIES,
        Act.ENTERED: OFF_THE_NETWORK,
        Act.KIND: [each.name.lower() for each in Kind],
    }
    try:
        has_place = bool(entry.location)
    except InputError:
        return False
    is_chosen = entry.value in choices.get(entry.act, [entry.value])
    return is_chosen and has_place == (entry.act == Act.PLACE) and 0 <= entry.at < 1 << 33


def united(ours: Sequence[Entry], theirs: Iterable[Entry]) -> list[Entry]:
    known = {each.id: each for each in ours}
    for each in filter(_is_sound, theirs):
        known.setdefault(each.id, each)
    return sorted(known.values(), key=lambda each: (each.epoch, each.turn, each.id))


def latest(entries: Iterable[Entry]) -> dict[str, Entry]:
    return {each.act: each for each in entries}


def essentials(entries: Iterable[Entry], room: int) -> bytes:
    """As much as fits of what another office must know before it shows the call."""
    found, chosen = latest(entries), list[Entry]()
    for act in (Act.ENTERED, Act.PRIORITY, Act.PLACE, Act.KIND, Act.READ, Act.ADDRESS, Act.FLOOR, Act.TEXT):
        if act in found and len(encode([*chosen, found[act]]).encode()) <= room:
            chosen.append(found[act])
    return encode(chosen).encode()


def corrected(body: Body, entries: Sequence[Entry]) -> Body:
    """The call as its dispatchers now have it. What the caller signed is kept beside this."""
    found = latest(entries)
    if Act.PLACE in found and (place := found[Act.PLACE].location):
        fields = exercise_field(body.exercise)
        body = replace(body, location=place, has_fix=True, fields=fields, marks=body.marks & ~Mark.BY_HAND)
    if Act.KIND in found:
        body = replace(body, kind=Kind[found[Act.KIND].value.upper()])
    if Act.TEXT in found:
        body = replace(body, text=found[Act.TEXT].value)
    if Act.NOTE in found:
        body = replace(body, note=found[Act.NOTE].value)
    if details := {name: found[name].value for name in DETAILS if name in found}:
        body = replace(body, details=body.details._replace(**details))  # type: ignore[arg-type]
    return body


def handlers(entries: Iterable[Entry]) -> list[str]:
    """Each dispatcher who acted on it, or else their office, in order."""
    by_nobody = (Act.TAKEN_ELSEWHERE, Act.REOPENED, Act.EXERCISE_ENDED)
    acted = [each for each in entries if each.by or each.act not in by_nobody]
    named = {each.office for each in acted if each.by}
    names = (f"{e.by} ({e.office})" if e.by else e.office for e in acted if e.by or e.office not in named)
    return list(dict.fromkeys(names))
