"""Addresses both ways: from what someone typed to a place, and from a place to what is nearest.

The readers are imported only when there is a map to read, since shapely is slow to load.
"""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from ndnapp.base.errors import InputError
from ndnapp.exchange.locations import parse_location
from ndnapp.exchange.numbers import plain
from ndnapp.geo.location import Location

if TYPE_CHECKING:
    from ndnapp.maps.map_file import MapFile

Kind = Literal["address", "landmark", "street", "district"]
_MOST_NAMED_IN_A_REFUSAL = 10
_COMPASS = r"(?:[nsew]|north|south|east|west)"
_WHOLE_NUMBER_AND_COMPASS = re.compile(rf"\b\d+ ?{_COMPASS}\b|\b{_COMPASS}\.? ?\d+\b")
_SURELY_DEGREES = re.compile(r"\d[.,:]\d|[°º˚'′/]|\b(?:deg|degrees?|lat|latitude)\b|(?:\d+\D+){4}\d")
_NEAR_THE_MAP_DEGREES = 1


class Nearest(TypedDict):
    name: str
    name_ja: str | None
    kind: Kind
    distance_m: int


class Whereabouts(TypedDict):
    nearest: NotRequired[Nearest | None]  # Only with a map.


class Match(Whereabouts):
    """Coordinates have no name."""

    name: str | None
    name_ja: str | None
    kind: Kind | Literal["coordinates"]
    town: str | None
    lat: float
    lon: float
    accuracy_m: float | None


def whereabouts(map_file: "MapFile | None", location: Location | None) -> Whereabouts:
    if not map_file:
        return {}
    from ndnapp.maps.addresses.nearest import NearestIndex

    return {"nearest": map_file.part(NearestIndex).to(location.lat, location.lon) if location else None}


def _search(text: str, map_file: "MapFile") -> list[Match]:
    from ndnapp.maps.addresses.search import AddressBook

    return map_file.part(AddressBook).find(text)


def _may_be_an_address(text: str) -> bool:
    """On a grid of numbered streets, "45 N 100 E" is a house."""
    text = plain(text).lower()
    return bool(_WHOLE_NUMBER_AND_COMPASS.search(text)) and not _SURELY_DEGREES.search(text)


def _is_near(place: Location, map_file: "MapFile") -> bool:
    west, south, east, north = map_file.bounds
    return (
        max(west - place.lon, south - place.lat, place.lon - east, place.lat - north) < _NEAR_THE_MAP_DEGREES
    )


def find_places(text: str, get_map: Callable[[], "MapFile | None"]) -> list[Match]:
    """At least one. The map is not asked for if the text can only be coordinates."""
    try:
        place = parse_location(text)
    except InputError as error:
        if not (map_file := get_map()):
            raise
        if not (matches := _search(text, map_file)):
            raise InputError(f"the map has no such address or name, and {error}", code="no_address") from None
        return matches
    circle: Match = {
        "name": None,
        "name_ja": None,
        "kind": "coordinates",
        "town": None,
        "lat": place.lat,
        "lon": place.lon,
        "accuracy_m": place.accuracy_m,
    }
    if not _may_be_an_address(text) or not (map_file := get_map()):
        return [circle]
    if not (matches := _search(text, map_file) + [circle] * _is_near(place, map_file)):
        raise InputError(
            f"the map has no such address or name as {text.strip()[:60]!r}. As coordinates it is far off the map; "
            f"if you mean those, write {place.lat:.4f},{place.lon:.4f}",
            code="no_address",
        )
    return matches


def only_match(text: str, get_map: Callable[[], "MapFile | None"]) -> Match:
    first, *others = matches = find_places(text, get_map)
    if others:
        listed = "; ".join(map(match_words, matches[:_MOST_NAMED_IN_A_REFUSAL]))
        more = "; and more" * (len(matches) > _MOST_NAMED_IN_A_REFUSAL)
        raise InputError(
            f"{text.strip()[:60]!r} is {len(matches)} places, so add the town or give coordinates: {listed}{more}",
            code="several_places",
            count=len(matches),
        )
    return first


def location_of(match: Match) -> Location:
    return Location(lat=match["lat"], lon=match["lon"], accuracy_m=match["accuracy_m"])


def match_words(match: Match) -> str:
    radius = f", within {match['accuracy_m']:g} m" if match["accuracy_m"] else ""
    name = ", ".join(filter(None, [match["name"], match["town"]]))
    return f"{name and f'{name}: '}lat {round(match['lat'], 9)}, lon {round(match['lon'], 9)}{radius}"


def nearest_words(fields: Whereabouts) -> str:
    if not (nearest := fields.get("nearest")):
        return ""
    return (
        f"{nearest['distance_m']:,} m from {nearest['name']}"
        if nearest["distance_m"]
        else f"at {nearest['name']}"
    )
