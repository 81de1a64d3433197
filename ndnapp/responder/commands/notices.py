"""What is recorded although it looks wrong. The record must say what happened, and its writer must be told."""

from collections.abc import Iterator, Sequence
from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.ledger.incident import Incident
from ndnapp.responder.commands.kit import Kit
from ndnapp.triage.hospitals import BEDS, beds_taken, open_hospitals


class Notice(TypedDict):
    """A page has its own words for each code, as it has for a refusal."""

    code: str
    values: dict[str, str | float]


class Warned(TypedDict):
    warnings: list[str]
    notices: list[Notice]


def warned(doubts: Sequence[InputError], *in_words_only: str) -> Warned:
    return {
        "warnings": [*in_words_only, *map(str, doubts)],
        "notices": [{"code": each.code, "values": each.values} for each in doubts],
    }


def about_hospital(kit: Kit, incident: Incident, name: str) -> Iterator[InputError]:
    if name not in (listed := open_hospitals(kit.device, incident)):
        if listed:
            words = f"no open hospital is called {name}; they are {', '.join(listed)}"
            yield InputError(words, code="unlisted_hospital", name=name)
        return
    beds, taken = listed[name].beds, beds_taken(kit.casebook.register(incident).victims.values())[name]
    for bed in (each for each in BEDS if taken[each] > beds[each]):
        words = f"{name} offers {beds[bed]} {bed} beds, and has been sent {taken[bed]}"
        yield InputError(words, code="hospital_full", name=name, beds=beds[bed], count=taken[bed])


def about_ambulance(kit: Kit, incident: Incident, name: str) -> Iterator[InputError]:
    rides = (ride for each in kit.casebook.register(incident).victims.values() for ride in each.rides)
    if len(ends := sorted({e.hospital for e in rides if e.ambulance == name and e.is_under_way} - {""})) > 1:
        words = f"{name} is recorded as going to {' and '.join(ends)}"
        yield InputError(words, code="two_hospitals", name=name, names=" / ".join(ends))
