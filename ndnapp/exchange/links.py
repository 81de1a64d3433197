"""Places in map links and geo: URIs. Links are read, and never fetched."""

import re
from contextlib import suppress
from urllib.parse import parse_qsl, unquote_plus, urlsplit

from ndnapp.base.errors import InputError
from ndnapp.exchange.angles import from_decimals, location_from, parse_pair
from ndnapp.exchange.numbers import parse_decimal
from ndnapp.geo.location import Location

_NUMBER = r"([-+]?\d{1,3}(?:\.\d+)?)"
# Only sites that are known to put the latitude first.
_MAP_SITES = re.compile(
    r"(.*\.)?(google(\.com?)?(\.[a-z]{2})?|apple\.com|openstreetmap\.org|osm\.org|bing\.com|gsi\.go\.jp|waze\.com)"
)
_DESTINATIONS = "destination", "daddr", "to"
_PINS, _VIEWS = (*_DESTINATIONS, "coordinate", "q", "query"), ("ll", "center", "cp")
_NAMING = {
    "where1",
    "cid",
    "ftid",
    "place",
    "place_id",
    "query_place_id",
    "node",
    "way",
    "relation",
    "venue_id",
}
_OF_A_ROUTE = {"from", "origin", "route", "rtp", "saddr"}


def _query(text: str) -> Location:
    """Coordinates in a link, perhaps with a label after them."""
    return location_from(*parse_pair(re.sub(r"^loc:|^ll\.|\(.*", "", text), may_swap=False))


def read_geo_uri(text: str) -> Location:
    path, _, query = text[4:].partition("?")
    coordinates, *parameters = path.split(";")
    given = {
        name.strip().lower(): value.strip() for name, _, value in (each.partition("=") for each in parameters)
    }
    if given.get("crs", "wgs84").lower() != "wgs84":
        raise InputError(f"it is in the system {given['crs']}, not WGS 84")
    if not 2 <= len(numbers := coordinates.split(",")) <= 3:
        raise InputError("a geo: URI has a latitude, a longitude and perhaps a height")
    if wanted := dict(parse_qsl(query)).get("q"):
        with suppress(InputError):
            return _query(wanted)
        if not any(parse_decimal(each, "coordinate") for each in numbers[:2]):
            raise InputError("its query names a place but gives no coordinates")
    return from_decimals(numbers[0], numbers[1], given.get("u"))


def _marked(query: str) -> Location | None:
    """The one marker of a link to a picture or an embedded map."""
    given = [value for name, value in parse_qsl(query) if name in ("marker", "markers", "pp", "pushpin")]
    pins = {each for value in given for each in re.findall(rf"(?:^|\|){_NUMBER}, ?{_NUMBER}", value)}
    if given and len(pins) != 1:
        raise InputError("the link marks several places, or one by its name; drop a pin, and share that")
    return from_decimals(*pins.pop()) if pins else None


def read_link(text: str) -> Location:
    """The pin if it has one, since the middle of the view may be far from it."""
    text = re.sub("&(amp;|#0*38;)+", "&", text, flags=re.IGNORECASE)  # As copied from a mail or a page.
    try:
        url = urlsplit(text if "://" in text else f"//{text}")
    except ValueError:
        raise InputError("the link is malformed") from None
    path, query = unquote_plus(url.path), dict(parse_qsl(url.query))
    if _MAP_SITES.fullmatch(url.hostname or ""):
        is_route = re.search("/dir(/|ections)", path) or _OF_A_ROUTE & query.keys()
        if is_route and not query.keys() & set(_DESTINATIONS):
            raise InputError("it is a link to a route, not to one place")
        whole = unquote_plus(text)
        if pins := re.findall(rf"!3d{_NUMBER}!4d{_NUMBER}", whole) or re.findall(
            rf"sp=point\.{_NUMBER}_{_NUMBER}", whole
        ):
            return from_decimals(*pins[-1])
        for lat, lon in (("mlat", "mlon"), ("lat", "lon")):
            if lat in query:
                return from_decimals(query[lat], query.get(lon, ""))
        if marked := _marked(url.query):
            return marked
        named = [*filter(None, map(query.get, _PINS)), *re.findall("/(?:place|search)/([^/@]+)", path)]
        for each in named:
            with suppress(InputError):
                return _query(each.rpartition("@")[2])
        if (url.hostname or "").endswith("apple.com") and "ll" in query and "daddr" not in query:
            named = []  # There, the name only labels a pin at `ll`.
        if named or _NAMING & query.keys() or re.search("/(node|way|relation|search)|!1s", path):
            raise InputError(
                "the link names a place, but gives only the middle of a map; drop a pin, and share that"
            )
        for each in filter(None, map(query.get, _VIEWS)):
            return _query(each.replace("~", ","))
        if view := re.search(f"@{_NUMBER},{_NUMBER}", path) or re.match(
            rf"(?:map=)?[\d.]+/{_NUMBER}/{_NUMBER}", url.fragment
        ):
            return from_decimals(view[1], view[2])
    raise InputError("the link holds no coordinates that we know how to read; open it, and copy them")
