"""The one place in a text, whatever its form and whatever words are around it."""

import re
from collections.abc import Callable
from dataclasses import replace

from ndnapp.base.errors import InputError
from ndnapp.exchange import grids, location_codes
from ndnapp.exchange.angles import with_plain_marks
from ndnapp.exchange.datums import refuse_other_datums
from ndnapp.exchange.links import read_geo_uri, read_link
from ndnapp.exchange.pairs_in_words import PLACE, WORD, find_pairs
from ndnapp.geo.location import Location

_LINK = re.compile(
    r"(?:https?://|(?<!\S)(?=(?:[a-z]+\.)+[a-z]{2,}/))(?!plus\.codes/|(?:www\.)?geohash\.org/)[^\s<>\u3000-\u30ff]+",
    re.IGNORECASE,
)
_GEO_URI = re.compile(r"\bgeo:[-\d][!-~]*(?<![.,)])", re.ASCII | re.IGNORECASE)
_FORMS: list[tuple[re.Pattern[str], Callable[[re.Match[str]], Location | None]]] = [
    (_GEO_URI, lambda match: read_geo_uri(match[0])),
    (location_codes.GEOHASH, location_codes.read_geohash),
    (location_codes.PLUS_CODE, location_codes.read_plus_code),
    (grids.MGRS, grids.read_mgrs),
    (grids.UTM, grids.read_utm),
]
_LENGTH = r"(?<![\d.,])(\d{1,6}(?:\.\d{1,2})?) ?(km|m|met(?:re|er)s?|メートル|ft|feet)(?![a-z])"
_METRES_IN = {"km": 1000, "ft": 0.3048, "feet": 0.3048}
_ACCURACY = re.compile(
    rf"(?:±|\+/-|\b(?:accuracy|accurate to|within|radius)|誤差|精度|半径)(?: of|[ :=は約±])*{_LENGTH}"
)
_WAY = (
    r"(?:north|south|east|west|\b[ns][ew]\b|\d ?k?m\b|met(?:re|er)s|miles?|feet|yards|blocks?|minutes|away)"
)
_ELSEWHERE = re.compile(
    rf"(?:{_WAY}(?: \w+)? (?:of|from|past|beyond)|(?:\bnot|n't|no longer)(?: at| near)?)[ :(]*{PLACE}"
    rf"|{PLACE}[ )]*(?:(?:から|より)[^、。]{{0,4}}[東西南北\d]|の[東西南北]+(?:約|へ|に)?\d|ではな|ではあり|じゃな)"
    rf"|{PLACE}[ ,]*(?:then )?{_LENGTH} (?:north|south|east|west)\b(?![- ]?(?:of|from|east of|west of))"
)
_SAME_PLACE_M = 30


def _the_one(places: list[Location]) -> Location:
    """A message may give a place twice, as numbers and as a link."""
    best = min(places, key=lambda each: each.accuracy_m or 0)
    if any(best.distance_m(each) > _SAME_PLACE_M + (each.accuracy_m or 0) for each in places):
        raise InputError("it gives more than one place; give just the one that you mean")
    return best


def place_in(text: str) -> Location | None:
    places, unread_links = list[Location](), list[InputError]()

    def take(place: Location | None, match: re.Match[str]) -> str:
        places.extend([place] if place else [])
        return PLACE if place else match[0]

    def take_link(match: re.Match[str]) -> str:
        try:
            return take(read_link(match[0]), match)
        except InputError as error:  # A short link often comes with its coordinates beside it.
            unread_links.append(error)
            return WORD

    text = with_plain_marks(_LINK.sub(take_link, text.replace(PLACE, WORD).strip()))
    location_codes.refuse_bare_geohash(text)
    refuse_other_datums(text.lower())
    for pattern, read in _FORMS:
        text = pattern.sub(lambda match: take(read(match), match), text)  # noqa: B023
    radii = [float(size) * _METRES_IN.get(unit, 1) for size, unit in _ACCURACY.findall(text.lower())]
    pairs, text = find_pairs(_ACCURACY.sub(WORD, text.lower()))
    if not (places := places + pairs):
        if unread_links:
            raise unread_links[0]
        return None
    if _ELSEWHERE.search(text):
        raise InputError("its words put the place away from the position that it gives; give the place's own")
    place = _the_one(places)
    return replace(place, accuracy_m=max(*radii, place.accuracy_m or 0)) if radii else place
