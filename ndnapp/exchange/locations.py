"""Coordinates as typed."""

import logging
import re
import unicodedata

from ndnapp.errors import InputError
from ndnapp.geo.location import Location

log = logging.getLogger(__name__)
_DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", re.ASCII)


def plain(text: str) -> str:
    """Without full-width forms, typographic minus signs, invisible marks or outer spaces."""
    if text.isascii():
        return text.strip()
    text = re.sub("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def parse_decimal(text: str, what: str) -> float:
    """For degrees and other numbers that are never written with a thousands separator."""
    if not plain(text):
        raise InputError(f"the {what} is missing")
    if not _DECIMAL.fullmatch(plain(text)):
        raise InputError(f"the {what} {text!r} is not a decimal number")
    return float(plain(text).replace(",", "."))


def location_from(lat: float, lon: float, accuracy_m: float | None = None) -> Location:
    if lat == lon == 0:
        raise InputError("0, 0 is what a device reports when it has no fix, not a place")
    return Location(lat=lat, lon=lon, accuracy_m=accuracy_m)


def parse_location(text: str, accuracy_m: float | None = None) -> Location:
    """Two decimal numbers, latitude first unless the first cannot be one."""
    bare = plain(text).strip("()[] ")
    for separator in (r"\s*;\s*", r"\s*,\s+|\s+,\s*|\s+", ","):
        if len(parts := re.split(separator, bare)) > 1:
            break
    if len(parts) != 2:
        raise InputError(f"cannot read the location {text!r}; write latitude,longitude as in 34.49,135.31")
    lat, lon = parse_decimal(parts[0], "latitude"), parse_decimal(parts[1], "longitude")
    if 90 < abs(lat) <= 180 and abs(lon) <= 90:
        log.warning("the first number cannot be a latitude, so the two were swapped: longitude is the first")
        lat, lon = lon, lat
    return location_from(lat, lon, accuracy_m)
