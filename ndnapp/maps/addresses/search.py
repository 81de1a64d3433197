"""From typed text to places. Every word must be accounted for, and nothing is matched by likeness."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ndnapp.maps.addresses import Match
from ndnapp.maps.addresses.blocks import find_blocks
from ndnapp.maps.addresses.crossings import find_crossings
from ndnapp.maps.addresses.japanese import readings_of
from ndnapp.maps.addresses.places import Place, Places
from ndnapp.maps.addresses.spelling import is_japanese, joined, plain_text, words_of
from ndnapp.maps.map_file import MapFile

_MOST_CHARACTERS, _MOST_WORDS, _MOST_WORDS_IN_A_NUMBER = 300, 70, 8
_BESIDE_ITS_STREET_M = 500
_FLAT_OR_FLOOR = re.compile(
    r"(?:\b(?:apt|apartment|flat|unit|suite|ste|room|rm|floor|fl|level|wohnung|whg|top|stiege|appt|as|byt)\b\.?|#)"
    r" ?#?(?:[a-z]?\d{1,4}[a-z]?|[a-z])\b"
    r"|\b(?:\d{1,2}(?:st|nd|rd|th|er|e|eme|\.)|ground|first|second|third|top) ?"
    r"(?:floor|fl|og|stock|etage|krs|patro)\b"
    r"|(?<![\d-])(?:地下|b)?\d{1,4} ?(?:号室|階)|(?<=[^ -~]) ?b?\d{1,2}f\b"
)


class _Reading(NamedTuple):
    """A place that some of the words name, and the words on either side of those."""

    place: Place
    number: str
    before: list[str]
    after: list[str]


def _number_spans(count: int, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Just before a street's name, or just after."""
    for length in range(1, _MOST_WORDS_IN_A_NUMBER + 1):
        if start - length >= 0:
            yield start - length, start
        if end + length <= count:
            yield end, end + length


def _chome_said(text: str) -> bool | None:
    return next((each.has_chome for each in readings_of(text)), None)


def _fits_the_chome(place: Place, text: str) -> bool:
    """Keys hold no 丁目 or 番地, so the bus stop 若葉3丁目 has the same key as the lot 若葉3番地."""
    if place.has_chome is not None:  # In Japanese, only `find_blocks` reads these.
        return not is_japanese(text) and (bool(place.has_chome) or "chome" not in text.casefold())
    return {_chome_said(text), _chome_said(place.name)} != {True, False}


class AddressBook:
    def __init__(self, map_file: MapFile) -> None:
        self._places = map_file.part(Places)

    def _addresses(self, key: str, number: str, named: list[Place]) -> Iterator[Place]:
        """An address names its street in one way. The street itself may have other names."""
        yield from self._places.at(key, number)
        for street in (each for each in named if each.kind != "landmark" and each.main_key != key):
            town = street.main_key.rstrip("0123456789") if street.has_chome else street.main_key
            chome = street.main_key.removeprefix(town)
            for found in self._places.at(town, f"{chome}-{number}" if chome else number):
                if street.shape.dwithin(found.shape, _BESIDE_ITS_STREET_M + street.reach_m):
                    if found.has_chome or not chome:
                        yield found

    def _readings(self, words: list[str]) -> Iterator[_Reading]:
        if len(words) > 2:
            yield from (_Reading(each, each.number, [], []) for each in self._places.at("", joined(words)))
        for start in range(len(words)):
            for end in range(start + 1, len(words) + 1):
                named = self._places.at(key := joined(words[start:end]))
                yield from (_Reading(each, "", words[:start], words[end:]) for each in named)
                for first, last in _number_spans(len(words), start, end):
                    if any(map(str.isdigit, words[first:last])):
                        number = joined(words[first:last])
                        for each in self._addresses(key, number, named):
                            yield _Reading(each, number, words[: min(start, first)], words[max(end, last) :])

    def _by_words(self, text: str) -> list[list[Place]]:
        is_true_of = self._places.are_true_of
        readings = [
            each
            for each in self._readings(words_of(text))
            if _fits_the_chome(each.place, text)
            # Only Japan's postcode, of seven digits, comes first.
            and is_true_of(each.place, each.before, 7)
            and is_true_of(each.place, each.after, 4)
        ]
        # "Vaduz Post" is the stop of that name, and not every Post in Vaduz.
        whole = [each for each in readings if not each.before and not each.after]
        namesakes = defaultdict[tuple[str, str], list[Place]](list)
        for place, number, *_ in whole or [each for each in readings if each.number] or readings:
            namesakes[place.main_key if number else "", number].append(place)
        return list(namesakes.values())

    def _groups(self, text: str) -> list[list[Place]]:
        if is_japanese(text) and (found := find_blocks(self._places, text)):
            return found
        if found := self._by_words(text):
            return found
        if crossings := find_crossings(self._places, text):
            return [crossings]
        shorter, count = _FLAT_OR_FLOOR.subn(",", plain_text(text))
        found = self._by_words(shorter) if count else []
        # What is left of "Main St #12" is a whole street, and 12 may have been the house.
        return [places for places in found if all(each.kind in ("address", "landmark") for each in places)]

    def find(self, text: str) -> list[Match]:
        words = words_of(text) if len(text) <= _MOST_CHARACTERS else []
        return self._places.matches(self._groups(text)) if 0 < len(words) <= _MOST_WORDS else []
