"""Plus codes and geohashes. Each names a cell, which is read as its middle and a radius that holds it."""

import math
import re

from ndnapp.base.errors import InputError
from ndnapp.exchange.angles import location_from
from ndnapp.geo.location import Location

_FLAGS = re.ASCII | re.IGNORECASE
_DIGIT, _HASH_DIGIT = "[2-9CFGHJMPQRVWX]", "[0-9b-hjkmnp-z]"
PLUS_CODE = re.compile(
    rf"(?:(?:https?://)?plus\.codes/)?(?<![\w+])({_DIGIT}{{2,8}}0{{0,6}})(?:\+|%2B)(\w*)", _FLAGS
)
# Only with its name: "chester", a postcode or a tag's id is a geohash too, of somewhere far away.
GEOHASH = re.compile(
    r"(?:(?:https?://)?(?:www\.)?geohash\.org/|(?:\bgeohash|ジオハッシュ)(?: is |[\s:=は\"']+))(\w+)", _FLAGS
)


def _cell(south: float, west: float, north: float, east: float) -> Location:
    middle = Location(lat=(south + north) / 2, lon=(west + east) / 2)
    radius = max(middle.distance_m(Location(lat=lat, lon=west)) for lat in (south, min(north, 90)))
    return location_from(round(middle.lat, 9), round(middle.lon, 9), math.ceil(radius))


def read_plus_code(match: re.Match[str]) -> Location | None:
    code = f"{match[1]}+{match[2]}".upper()
    if not re.search("[A-Z]", code) or len(match[1]) not in (4, 6, 8):  # A sum, or "C++".
        return None
    if len(match[1]) < 8:
        raise InputError(
            "it is a short plus code, which repeats every 100 km or less; "
            "give the full one, with eight characters before the +"
        )
    from openlocationcode import openlocationcode

    if not openlocationcode.isFull(code):
        raise InputError(f"the plus code {code[:20]} is malformed")
    area = openlocationcode.decode(code)
    return _cell(area.latitudeLo, area.longitudeLo, area.latitudeHi, area.longitudeHi)


def read_geohash(match: re.Match[str]) -> Location:
    if not re.fullmatch(f"{_HASH_DIGIT}{{4,12}}", code := match[1].lower()):
        raise InputError("a geohash has 4 to 12 digits and letters, and never a, i, l or o")
    bits = "".join(f"{'0123456789bcdefghjkmnpqrstuvwxyz'.index(each):05b}" for each in code)
    (west, east), (south, north) = (
        [(int(halvings, 2) + edge) / 2 ** len(halvings) * span - span / 2 for edge in (0, 1)]
        for halvings, span in ((bits[::2], 360), (bits[1::2], 180))
    )
    return _cell(south, west, north, east)


def refuse_bare_geohash(text: str) -> None:
    """Says how to have it read, if it looks more like one than like a word or a number."""
    if re.fullmatch(rf"(?=.*[a-z])(?=.*(\d|[^eu]{{5}})){_HASH_DIGIT}{{5,12}}", text, _FLAGS):
        raise InputError(f"it may be a name or an id; if it is a geohash, write geohash:{text}")
