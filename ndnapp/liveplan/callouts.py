"""Sending staff to a call, and their answers, as records in an incident's log."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.ledger.fields import Fields, encode_fields
from ndnapp.ledger.records import Record, Records

CALLOUT, STEP, REST = "callout", "callout_step", "callout_rest"
ANSWERS = ("accepted", "on_the_way", "arrived", "clear")
RECALLED = "recalled"
# In bytes, so that a callout fits one entry whatever the caller wrote.
_WORDS = {"text": 2000, "medical_note": 600, "name": 200, "address": 400, "floor": 200, "nearest": 300}
LATER = (
    "\n> "  # It starts each later message of the caller's in `text`, where a device of 0.2.0 shows them too.
)


@dataclass
class Callout:
    id: str
    by: str
    staff: list[str]  # Any of them answers for all.
    unit: str
    call: str
    number: int
    kind: str
    location: Location
    text: str
    medical_note: str
    name: str
    address: str
    floor: str
    nearest: str  # The map's nearest address.
    is_urgent: bool
    other_place: Location | None  # Where the call was made, or where the caller's phone is now.
    other_is: str  # "first" or "phone".
    moved_m: int = 0  # How far its place is from where the crew was first sent.
    news: str = ""  # The id of the last record that changed its place or its danger.
    # "called" and "dispatched", then those of ANSWERS and RECALLED that have happened. By their writers' clocks.
    times: dict[str, float] = field(default_factory=dict)

    @property
    def step(self) -> str:
        return next((each for each in reversed(ANSWERS) if each in self.times), "dispatched")


def _clipped(text: str, limit: int) -> str:
    encoded = text.encode(errors="replace")
    return text if len(encoded) <= limit else encoded[: limit - 3].decode(errors="ignore") + "…"


def _clipped_text(text: str) -> str:
    """The latest messages matter most, so older ones give way, and then the end of the call's own words."""
    first, *later = text.split(LATER)
    room, kept = _WORDS["text"] - min(len(first.encode(errors="replace")), _WORDS["text"] // 3) - 8, ""
    for each in reversed(later):
        if len((longer := LATER + each + kept).encode(errors="replace")) > room and kept:
            kept = f"{LATER}…{kept}"
            break
        kept = _clipped(longer, room)
    return _clipped(first, _WORDS["text"] - len(kept.encode(errors="replace"))) + kept


def words_of(call: Mapping[str, Any]) -> dict[str, str]:
    words = {name: _clipped(call.get(name, ""), limit) for name, limit in _WORDS.items()}
    return words | {"text": _clipped_text(call["text"])}


def encode_callout(call: Mapping[str, Any], staff: list[str], unit: str) -> bytes:
    return encode_fields({**call, **words_of(call), "staff": staff, "unit": unit})


def encode_rest(call: Mapping[str, Any], callout: str, is_news: bool) -> bytes:
    """All that the card shows, as it now stands."""
    facts = {
        name: value for name, value in call.items() if name not in ("id", "number", "received_at", "exercise")
    }
    return encode_fields({**facts, **words_of(call), "callout": callout, "is_news": is_news})


def _place_in(fields: Fields) -> Location:
    accuracy, place = (
        fields.number("accuracy_m", 0, 2e7) if "accuracy_m" in fields else None,
        fields.location(),
    )
    return Location(lat=place.lat, lon=place.lon, accuracy_m=accuracy)


def _read_facts(fields: Fields) -> dict[str, Any]:
    """A record of 0.2.0 that completes a callout has only words."""
    facts: dict[str, Any] = {name: fields.text(name, "", limit) for name, limit in _WORDS.items()}
    if "lat" not in fields:
        return facts
    other_is, other = fields.text("other_is", ""), None
    if other_is:
        other = Location(lat=fields.number("other_lat", -90, 90), lon=fields.number("other_lon", -180, 180))
    facts |= {"kind": fields.text("kind"), "is_urgent": fields.text("priority", "") == "urgent"}
    return facts | {"location": _place_in(fields), "other_place": other, "other_is": other_is}


def _read(record: Record) -> Callout:
    fields: Fields = record.fields
    if "lat" not in fields:
        raise InputError("a callout needs a place")
    return Callout(
        record.id,
        record.author.name,
        fields.texts("staff"),
        fields.text("unit", ""),
        fields.text("id"),
        int(fields.number("number", 1, 1 << 53)),
        **_read_facts(fields),
        times={"called": fields.number("received_at", 0, 1 << 33), "dispatched": record.entry.written_at},
    )


def callouts_in(records: Records) -> list[Callout]:
    """Oldest first. A step that two of a unit report has the time of the first."""
    found: dict[str, Callout] = {}
    for record in records.ordered(CALLOUT):
        with suppress(InputError):
            if record.author.may_dispatch:
                found[record.id] = _read(record)
    first_places = {key: each.location for key, each in found.items()}
    for record in records.ordered(REST):
        with suppress(InputError):
            if record.author.may_dispatch and (key := record.fields.text("callout")) in found:
                news = record.id if record.fields.flag("is_news") else found[key].news
                card = replace(found[key], **_read_facts(record.fields), news=news)
                found[key] = replace(card, moved_m=round(first_places[key].distance_m(card.location)))
    for record in records.ordered(STEP):
        with suppress(InputError):
            step = record.fields.choice("step", (*ANSWERS, RECALLED))
            callout = found.get(record.fields.text("callout"))
            if callout and (
                record.author.may_dispatch if step == RECALLED else record.author.name in callout.staff
            ):
                callout.times[step] = min(record.entry.written_at, callout.times.get(step, float("inf")))
    return list(found.values())


def call_attended(records: Records, staff: str, at: float) -> Callout | None:
    """The call that they had answered by then, and not yet left. Of several, the last that they reached.

    It has only the call's own words, since the conversation may be about other people too.
    """

    def latest_step(callout: Callout) -> tuple[bool, float]:
        done = [callout.times[step] for step in ANSWERS[:-1] if callout.times.get(step, at + 1) <= at]
        return callout.times.get("arrived", at + 1) <= at, max(done, default=0)

    def had_left(times: Mapping[str, float]) -> bool:
        # A recall may never have reached those who arrived.
        return times.get("clear", at) < at or ("arrived" not in times and times.get(RECALLED, at) < at)

    theirs = (each for each in callouts_in(records) if staff in each.staff and not had_left(each.times))
    found = max((each for each in theirs if latest_step(each)[1]), key=latest_step, default=None)
    return found and replace(found, text=found.text.partition(LATER)[0])
