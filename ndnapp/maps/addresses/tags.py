"""The names and the address that an object's tags give it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ndnapp.maps.addresses import japanese
from ndnapp.maps.addresses.spelling import is_japanese, key_of, keys_of, plain_text, words_of

LOCALITY_TAGS = tuple(
    f"addr:{each}"
    for each in ("postcode", "city", "suburb", "district", "county", "province", "state", "country")
)
_NAME_TAG = re.compile(r"((alt|short|old|official|loc|int)_)?name(:[a-z]{2,3}([-_]\w+)?)?|addr:housename")
_ONE_NUMBER = r"\d+ ?(?:[^\W\d]|bis|ter)?"
HYPHENATED = re.compile(r"(\d+) ?[-\u2010-\u2015] ?(\d+|[A-Za-z]{1,3})\b")
_WIDEST_RANGE, _HIGHEST_FLOOR = 20, 5
_HIGHEST_STREET_NUMBER = 299  # A lower conscription number may be taken for another house's street number.
# What people say after a name, and the map leaves out. In German and French it comes first.
_STATION: tuple[str, ...] = (
    "{}駅",
    "JR{}駅",
    "地下鉄{}駅",
    "{} station",
    "{} Bahnhof",
    "Bahnhof {}",
    "gare de {}",
)
_STOP = "{}バス停", "{}停留所", "{}電停", "バス停{}", "{} bus stop", "{} stop", "Haltestelle {}"
_JUNCTION = "{}交差点", "{}の交差点", "{}の信号", "{} junction", "{} intersection", "{} crossing"
_STATION += "{} train station", "{} railway station", "{} subway station", "{} metro station"
_HARBOUR = "{}港", "{}フェリー乗り場", "{} ferry terminal"
_INTERCHANGE = "{}IC", "{}インター", "{}インターチェンジ"
_KIND_AT_THE_END = re.compile("(駅|バス停|停留所|交差点|IC|インター(チェンジ)?| [Ss]tation)$")
_NUMBER_FIRST = re.compile(
    r".* (st|ave|blvd|rd|dr|ln|ct|pl|sq|ter|cir|cres|aly|hwy|pkwy|way)( [ns]?[ew]?)?|(rue|ave|blvd|quai|pl) .*"
)


class Address(NamedTuple):
    label: str
    street: str  # Its key. In a block address, that of the neighbourhood.
    streets: set[str]  # Every key that may stand for that.
    numbers: set[str]
    within: set[str]  # The numbers that its range takes in.
    has_chome: bool | None = None  # Whether its first number is a chome. None on a street.
    localities: Mapping[str, str] = {}  # The addr:* tags that its one line stands for.

    @property
    def is_whole_chome(self) -> bool:
        return bool(self.has_chome) and not any("-" in each for each in self.numbers)


def names_in(tags: Mapping[str, str]) -> list[str]:
    """With the main one first."""
    named = sorted((tag != "name", tag) for tag in tags if "name" in tag and _NAME_TAG.fullmatch(tag))
    return [name.strip() for _, tag in named for name in tags[tag].split(";") if name.strip()]


def is_station(tags: Mapping[str, str]) -> bool:
    stops_trains = tags.get("public_transport") == "stop_position" and "yes" in map(
        tags.get, ("train", "subway")
    )
    is_built = tags.get("building") == "train_station"
    return tags.get("railway") in ("station", "halt", "stop") or stops_trains or is_built


def spoken_names(tags: Mapping[str, str], names: list[str]) -> list[str]:
    """Such as 栄駅 for the station 栄, and 北小学校 for 札幌市立北小学校."""
    highway = tags.get("highway")
    forms: tuple[str, ...] = ()
    is_by_a_road = tags.get("public_transport") == "platform" and "railway" not in tags
    if (
        highway == "bus_stop"
        or tags.get("railway") == "tram_stop"
        or tags.get("bus") == "yes"
        or is_by_a_road
    ):
        forms += _STOP
    if tags.get("amenity") == "ferry_terminal":
        forms += _HARBOUR
    if is_station(tags) or tags.get("railway") == "tram_stop" or tags.get("public_transport") == "station":
        forms += _STATION
    if highway == "motorway_junction":
        forms += _INTERCHANGE
    elif highway in ("traffic_signals", "crossing", "mini_roundabout") or "junction" in tags:
        forms += _JUNCTION
    bare = [_KIND_AT_THE_END.sub("", name) or name for name in names]
    spoken = [form.format(name) for name in bare for form in forms if is_japanese(form) == is_japanese(name)]
    return spoken + [
        found[1] for name in names if (found := re.match(".{1,6}?[都道府県市区町村]立(.{3,})", name))
    ]


def numbers_within(written: str) -> set[str]:
    """A range runs upwards, along one side of a street. In 23/3 and 13-1, and perhaps in 1-3, one is a floor."""
    if not (ends := re.fullmatch(r"(\d{1,6}) ?[-\u2010-\u2015] ?(\d{1,6})", plain_text(written))):
        return set()
    low, high = map(int, ends.groups())
    if high - low not in (1, *range(2, _WIDEST_RANGE + 1, 2)) or ends[2].startswith("0"):
        return set()
    return {str(each) for each in (*range(low, high, 2), high) if each == low or high > _HIGHEST_FLOOR}


def _numbers(written: str) -> tuple[set[str], set[str]]:
    """From such as "76, 76a", "14-20" and "8, 2nd floor"."""
    first, *others = (each.strip() for each in re.split("[,;]", written))
    parts = [first, *(each for each in others if re.fullmatch(_ONE_NUMBER, each))]
    return {key_of(each) for each in (written, *parts)} - {""}, numbers_within(first)


def _on_a_street(street: str, number: str, other_names: list[str]) -> Address:
    shown = number.partition(", ")[0]
    is_number_first = _NUMBER_FIRST.fullmatch(" ".join(words_of(street)))
    label = f"{shown} {street}" if is_number_first else f"{street} {shown}"
    # Some put the building's name before the street's.
    last = street.rpartition(",")[2]
    return Address(label, key_of(last), keys_of([street, last, *other_names]), *_numbers(number))


def _in_a_block(label: str, towns: list[str], numbers: tuple[str, ...], has_chome: bool) -> Address:
    """The chome counts as part of the number. The first of `towns` is the whole name."""
    keys = [japanese.town_key(each) for each in towns]
    by_itself = [""] * (len(numbers) > 2)  # Such as 1-2-3 means something with no town.
    return Address(label, keys[0], {*keys, *by_itself}, {"-".join(numbers)}, set(), has_chome)


def chome_named(name: str) -> Address | None:
    town, chome = japanese.town_and_chome(name)
    return _in_a_block(name, [town], (chome,), True) if chome and is_japanese(name) else None


def from_japanese_line(line: str, tags: Mapping[str, str]) -> Address | None:
    if not (reading := japanese.as_mapped(line)):
        return None
    localities, town = japanese.split_area(reading.area, tags)
    numbers = reading.numbers[:3]  # A fourth is a room.
    own_chome = japanese.town_and_chome(tags.get("addr:neighbourhood", ""))[1]
    label = re.sub(r"^〒?\s*\d{3}\D?\d{4}\s*", "", line)
    found = _in_a_block(label, [town], numbers, bool(reading.has_chome) or own_chome == numbers[0])
    postcode = {"addr:postcode": reading.postcode} if reading.postcode else {}
    return found._replace(localities=localities | postcode)


def _from_japanese_tags(
    quarter: str, neighbourhood: str, block: str, house: str, city: str
) -> Address | None:
    area = quarter + neighbourhood.removeprefix(quarter)
    town, chome = japanese.town_and_chome(area)
    house = house.partition(";")[0]
    # Some repeat the block in the house's number.
    is_repeated = ("-" in block and house.startswith(block)) or house.startswith(f"{block}-")
    written = house if is_repeated and block else "-".join(filter(None, [block, house]))
    numbers, starts_with_chome, _ = japanese.numbers_at(plain_text(written))
    if chome and starts_with_chome:
        numbers = numbers[1:]
    if not (chome or numbers):
        return None
    has_chome = bool(chome or starts_with_chome) or (len(numbers) > 2 and "字" not in area)
    towns = [town]
    if quarter and len(short := japanese.town_and_chome(neighbourhood)[0]) > 1:
        towns += [short] if has_chome else [short, quarter]
    shown = (area or city) + "丁目" * (is_japanese(area) and area[-1].isdigit() and bool(chome))
    gap = "" if is_japanese(shown) and not shown[-1].isdigit() else " "
    label = f"{shown}{gap}{'-'.join(numbers)}".strip()
    return _in_a_block(label, towns, (*[chome] * bool(chome), *numbers)[:3], has_chome)


def _from_one_line(line: str) -> Address | None:
    first = line.partition(",")[0].strip()
    if parts := re.fullmatch(r"(\d\S*) (.+)", first):
        return _on_a_street(parts[2], parts[1], [])._replace(label=first)
    if parts := re.fullmatch(r"(.+) (\d\S*(?: \w)?)", first):
        return _on_a_street(parts[1], parts[2], [])._replace(label=first)
    return None


def _with_second_number(address: Address, tags: Mapping[str, str]) -> Address:
    """A Czech or Slovak house has a number in its street, and a conscription number in its village."""
    in_street, in_village = (tags.get(f"addr:{each}number", "") for each in ("street", "conscription"))
    if in_village and not in_street:
        in_street = tags.get("addr:housenumber", "").partition(f"{in_village}/")[2]
    is_distinct = re.fullmatch("[0-9]{1,6}", in_village) and int(in_village) > _HIGHEST_STREET_NUMBER
    others = [in_street, in_village] if is_distinct or "addr:street" not in tags else [in_street]
    return address._replace(numbers=address.numbers | {key_of(each) for each in others} - {""})


def _detail(address: Address) -> int:
    return max(each.count("-") for each in address.numbers)


def address_in(tags: Mapping[str, str]) -> Address | None:
    house, block, street, place, quarter, neighbourhood, full, city = (
        tags.get(f"addr:{each}", "").strip()
        for each in [
            "housenumber",
            "block_number",
            "street",
            "place",
            "quarter",
            "neighbourhood",
            "full",
            "city",
        ]
    )
    if re.search(r"丁目|条[東西南北]\d", street):  # Mappers put a town here, or a whole address.
        full, street = full or f"{street} {'-'.join(filter(None, [block, house]))}", ""
    by_line = from_japanese_line(full, tags) if is_japanese(full) else None
    by_tags, area = None, quarter + neighbourhood or place
    follows_the_city = is_japanese(city) and not street and re.match(r"\d{3}|\d+-\d+-\d", house)
    if (block and (area or city)) or follows_the_city or (is_japanese(area) and not (street and house)):
        by_tags = _from_japanese_tags(quarter, neighbourhood if quarter else area, block, house, city)
    if by_tags and by_line:
        if _detail(by_line) > _detail(by_tags):
            return by_line._replace(streets=by_line.streets | by_tags.streets)
        return by_tags._replace(localities=by_line.localities)
    if by_tags:
        return by_tags
    house = house or tags.get("addr:streetnumber", "") or tags.get("addr:conscriptionnumber", "")
    if house and (street or (area and not by_line)):
        translated = [name for tag, name in tags.items() if tag.startswith("addr:street:")]
        return _with_second_number(_on_a_street(street or area, house, translated), tags)
    return by_line if is_japanese(full) else _from_one_line(full)
