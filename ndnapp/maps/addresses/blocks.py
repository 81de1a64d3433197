"""Finding a Japanese block address. Each of its parts must fit: the town whole, the chome, and every number."""

import re
from collections import defaultdict
from collections.abc import Iterator

from ndnapp.maps.addresses.collecting import CHOME_REACH_M
from ndnapp.maps.addresses.japanese import Reading, readings_of, without_aza
from ndnapp.maps.addresses.places import Place, Places
from ndnapp.maps.addresses.spelling import joined, key_of, words_of

_BLOCK_REACH_M = 150
_LOWEST_ROOM = 101
# After an address, these speak of some other place than a building and a room there.
_ELSEWHERE = re.compile(
    r"^から|^より|(?:から|より)[東西南北約徒]|隣|となり|向か?い|むかい|裏|近く|付近|周辺|手前|ではな|じゃな|^の?[東西南北](?:側|へ|に|\d|$)|^の[前横先]"
    r"|\d ?(?:丁目|番地|k?m\b|メートル)|\d-\d+-\d|^(?:と|か|or|[~〜・/])\s*\d"
)


def _is_its_building(places: Places, place: Place, rest: str) -> bool:
    if key_of(rest) in place.own.values():
        return True
    is_another_town = any(
        (key_of(part) in places.localities or re.fullmatch(r"\D{1,6}[都道府県市区]", part))
        and not places.are_true_of(place, words_of(part), 7)
        for part in re.split("[ ,、]", rest)
        if not part.isdigit()
    )
    return not is_another_town and not _ELSEWHERE.search(rest)


def _as_part_of_a_district(place: Place, numbers: tuple[str, ...]) -> Place:
    chome, *block = numbers
    name = f"{place.main_key}{chome}丁目" + "".join(f"{each}番" for each in block)
    reach_m = _BLOCK_REACH_M if block else CHOME_REACH_M
    return place._replace(
        kind="district", name=name, number="-".join(numbers), reach_m=reach_m, is_exact=False
    )


def _numbered(places: Places, town: str, numbers: tuple[str, ...]) -> Iterator[Place]:
    yield from places.at(town, number := "-".join(numbers))
    if len(numbers) < 3:  # A whole chome or block, which its houses show.
        within = (each for each in places.under(town, number) if each.has_chome)
        yield from (_as_part_of_a_district(each, numbers) for each in within)
    elif len(numbers) > 3:  # The last is a room.
        yield from places.at(town, "-".join(numbers[:3]))
    elif int(numbers[2]) >= _LOWEST_ROOM and not any(e.has_chome for e in places.under(town, numbers[0])):
        yield from (each for each in places.at(town, "-".join(numbers[:2])) if each.has_chome == 0)


def _fitting(places: Places, reading: Reading) -> Iterator[Place]:
    words, postcode = words_of(without_aza(reading.area)), [reading.postcode] * bool(reading.postcode)
    is_only_numbers = not words and not reading.rest and len(reading.numbers) == 3
    for cut in range(len(words) + 1):
        before, town = words[:cut], joined(words[cut:])
        for place in _numbered(places, town, reading.numbers):
            if (
                reading.has_chome in (None, bool(place.has_chome))
                and (town or is_only_numbers or (words and not place.main_key))
                and places.are_true_of(place, postcode, 7)
                and any(
                    places.are_true_of(place, each, 7) for each in (before, [w for w in before if w != "の"])
                )
                and _is_its_building(places, place, reading.rest)
            ):
                yield place


def find_blocks(places: Places, text: str) -> list[list[Place]]:
    """In groups of namesakes."""
    groups = defaultdict[tuple[str, str, bool], list[Place]](list)
    for reading in readings_of(text):
        for place in _fitting(places, reading):
            groups[place.key or place.main_key, place.number, bool(place.has_chome)].append(place)
    return list(groups.values())
