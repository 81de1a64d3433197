"""MGRS and UTM references, on WGS 84. Each reader gives None for what is more likely something else."""

import logging
import math
import re

from ndnapp.base.errors import InputError
from ndnapp.exchange.angles import location_from
from ndnapp.geo.location import METRES_PER_DEGREE, Location

log = logging.getLogger(__name__)
_BANDS = "CDEFGHJKLMNPQRSTUVWX"
_LETTERS, _SQUARE_M, _ROWS_M = "ABCDEFGHJKLMNPQRSTUVWXYZ", 100_000, 2_000_000
_FLAGS = re.ASCII | re.IGNORECASE | re.VERBOSE
MGRS = re.compile(
    rf"""(?P<label>\b(?:mgrs|usng)\W{{0,3}})? (?<![\w.])
    (?P<zone>\d\d?) (?:\ (?=[a-z]\ ))? (?P<band>[{_BANDS}]) \s? (?P<square>[a-hj-np-z][a-hj-np-v]) \s?
    (?P<digits>\d{{1,5}}\s+\d{{1,5}} | \d+) (?!\w|\.\d)""",
    _FLAGS,
)
_METRES = r"\d{5,8}(?:\.\d+|,\d{1,3}(?!\d))?"
UTM = re.compile(
    rf"""(?<![\w.]) (?P<zone>\d\d?) \ ? (?P<band>north|south|[{_BANDS}]) [\s,;:/]+
    (?P<numbers> (?:(?:easting|northing|[enxy]) \ ?[:=]?\ ?)? {_METRES} (?:\ ?m)? (?:\ ?[en](?![a-z]))? [\s,;/]+
                 (?:(?:easting|northing|[enxy]) \ ?[:=]?\ ?)? {_METRES} (?:\ ?m)? (?:\ ?[en])? ) (?!\w|\.\d)""",
    _FLAGS,
)
_BAND_SLACK_M = 2000  # Maps and receivers differ on the band of a place at its edge.


def _is_in_band(place: Location, band: str) -> bool:
    south = 8 * _BANDS.index(band) - 80
    slack = (_BAND_SLACK_M + (place.accuracy_m or 0)) / METRES_PER_DEGREE
    return south - slack <= place.lat <= south + (12 if band == "X" else 8) + slack


def _checked(place: Location, band: str) -> Location:
    """The band repeats what the northing says, so it shows up a slip in either."""
    if not _is_in_band(place, band):
        raise InputError(f"the grid reference does not lie in its own band, {band}; check it for a slip")
    return place


def read_mgrs(match: re.Match[str]) -> Location | None:
    """The middle of the square, with a radius that holds it."""
    groups, letters = match["digits"].split(), match["band"] + match["square"]
    digits, is_alone = "".join(groups), match[0] == match.string.strip()
    is_spaced_like_one = len(groups) == 2 or " " not in match[0]
    # "12C St 1234" is an address.
    least = 6 - 2 * is_alone if is_spaced_like_one else 8 - 2 * (is_alone and letters.isupper())
    if not match["label"] and (len(digits) < least or not (letters.isupper() or letters.islower())):
        return None
    if len(digits) % 2 or len(digits) > 10 or len(groups[0]) != len(groups[-1]):
        raise InputError("an MGRS reference has as many digits of easting as of northing, and at most five")
    half, zone = len(digits) // 2, int(match["zone"])
    side = 10 ** (5 - half)
    east, north = _corner(zone, letters.upper())
    east, north = east + (int(digits[:half]) + 0.5) * side, north + (int(digits[half:]) + 0.5) * side
    middle = _from_utm(zone, "N" if letters.upper() >= "N" else "S", east, north)
    return _checked(location_from(middle.lat, middle.lon, math.ceil(side * 0.71)), match["band"].upper())


def _corner(zone: int, letters: str) -> tuple[int, int]:
    """Of a square, in UTM. Its row's letter repeats every 2,000 km, and its band says which is meant."""
    band, column, row = letters[0], letters[1], letters[2]
    columns = _LETTERS[8 * ((zone - 1) % 3) :][:8]
    if not 1 <= zone <= 60 or column not in columns:
        raise InputError(f"MGRS has no square {zone}{letters}")
    north = (_LETTERS.index(row) - 5 * (zone % 2 == 0)) % 20 * _SQUARE_M
    middle = (8 * _BANDS.index(band) - 76) * METRES_PER_DEGREE % 10_000_000
    return (columns.index(column) + 1) * _SQUARE_M, north + round((middle - north) / _ROWS_M) * _ROWS_M


def _from_utm(zone: int, hemisphere: str, easting: float, northing: float) -> Location:
    from pyproj import Proj  # Slow to import.

    if not (1 <= zone <= 60 and 100_000 <= easting <= 900_000 and 0 <= northing <= 10_000_000):
        raise InputError("UTM takes a zone from 1 to 60, an easting of six digits, and then a northing")
    lon, lat = Proj(proj="utm", zone=zone, south=hemisphere == "S", ellps="WGS84")(
        easting, northing, inverse=True
    )
    if not -80.5 <= lat <= 84.5:
        raise InputError("the grid reference is nearer to the pole than UTM goes")
    return location_from(round(lat, 7), round((lon + 180) % 360 - 180, 7))


def _band_or_south(north: Location, south: Location) -> Location:
    """S is the band from 32° to 40° north to some programs, and the southern hemisphere to others."""
    if not _is_in_band(north, "S"):
        log.warning("the northing is not in UTM's band S, so S was taken for the southern hemisphere")
        return south
    if south.lat > -56 and -76 < south.lon < -57:  # The only towns so far south: Patagonia and the Falklands.
        raise InputError("the S after its UTM zone may be the band or the hemisphere; write north or south")
    log.warning("S was taken for UTM's band from 32° to 40° north; for the hemisphere, write south")
    return north


def read_utm(match: re.Match[str]) -> Location | None:
    zone, band = int(match["zone"]), match["band"].upper()
    written = re.findall(_METRES, match["numbers"])
    if min(len(re.split("[.,]", each)[0]) for each in written) < 6 and "utm" not in match.string.lower():
        return None
    numbers = [float(each.replace(",", ".")) for each in written]
    axes = "".join(word[0] for word in re.findall("easting|northing|[enxy]", match["numbers"].lower()))
    if axes not in ("", "en", "xy", "ne", "yx"):
        raise InputError("label both of a UTM position's numbers, as in 356500mE 5645300mN, or neither")
    easting, northing = numbers[::-1] if axes in ("ne", "yx") else numbers
    if band in ("N", "NORTH", "SOUTH"):  # The band N is in the north too.
        return _from_utm(zone, band[0], easting, northing)
    if band == "S":
        south = _from_utm(zone, "S", easting, northing)
        return _band_or_south(_from_utm(zone, "N", easting, min(northing, 5e6)), south)
    return _checked(_from_utm(zone, "N" if band > "N" else "S", easting, northing), band)
