"""PIDF-LO (RFC 5491). Each shape is reduced to a centre, and a radius that holds all of it."""

import math
import time
from collections.abc import Mapping
from itertools import pairwise
from xml.etree.ElementTree import Element

from ndnapp.base.errors import InputError
from ndnapp.exchange.angles import location_from, parse_pair
from ndnapp.exchange.markup import add, children, descendants, local_name, parse_xml, write_xml
from ndnapp.exchange.numbers import parse_decimal
from ndnapp.geo.location import Location

_SYSTEM, _METRES = "urn:ogc:def:crs:EPSG::4326", "urn:ogc:def:uom:EPSG::9001"
_CIVIC = "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"
_DIMENSIONS = {"4326": 2, "4979": 3}
_LENGTHS, _ANGLES = {"9001": 1.0, "9002": 0.3048}, {"9102": 1.0, "9101": math.degrees(1)}
_RADII = {"Circle": "radius", "Sphere": "radius", "Ellipse": "semiMajorAxis", "Ellipsoid": "semiMajorAxis"}
_SHAPES = ("Point", "ArcBand", "Polygon", "Prism", *_RADII)
_ARC_STEPS = 72


def _measure(shape: Element, name: str, units: dict[str, float] = _LENGTHS) -> float:
    for each in children(shape, name):
        if (unit := each.get("uom", next(iter(units))).rpartition(":")[2]) not in units:
            raise InputError(f"its {name} is in a unit that we do not know, {unit}")
        if not -1e8 < (value := parse_decimal(each.text or "", name) * units[unit]) < 1e8:
            raise InputError(f"its {name} is out of range")
        return value
    raise InputError(f"its {local_name(shape)} has no {name}")


def _positions(shape: Element) -> list[Location]:
    system = shape.get("srsName", _SYSTEM)
    if not (dimensions := _DIMENSIONS.get(system.rpartition(":")[2])):
        raise InputError(f"it is in the system {system}, not WGS 84")
    found = []
    for each in shape.iter():
        if (name := local_name(each)) == "coordinates" and local_name(shape) == "Point":  # As in RFC 4119.
            found.append(location_from(*parse_pair(each.text or "", may_swap=False)))
        elif name in ("pos", "posList"):
            numbers = [parse_decimal(word, "coordinate") for word in (each.text or "").split()]
            step = dimensions if name == "posList" else len(numbers)
            if step not in (2, 3) or len(numbers) % step:
                raise InputError("a position has the wrong number of coordinates")
            found += [
                Location(lat=lat, lon=lon) for lat, lon in zip(numbers[::step], numbers[1::step], strict=True)
            ]
    if not found:
        raise InputError(f"its {local_name(shape)} has no position")
    return found


def _enclosing(ring: list[Location]) -> Location:
    """Around its centroid, which is found in the plane of directions and distances from one corner."""
    origin = ring[0]
    polar = [(origin.distance_m(each), math.radians(origin.bearing(each))) for each in (*ring, origin)]
    points = [complex(math.cos(angle), math.sin(angle)) * distance for distance, angle in polar]
    triangles = [((a.conjugate() * b).imag, (a + b) / 3) for a, b in pairwise(points)]
    area = sum(weight for weight, _ in triangles)
    is_flat = abs(area) <= 0.01 * sum(abs(weight) for weight, _ in triangles) + 1
    middle = sum(points) / len(points) if is_flat else sum(weight * at for weight, at in triangles) / area
    centre = origin.moved(abs(middle), math.degrees(math.atan2(middle.imag, middle.real)))
    return location_from(
        round(centre.lat, 7), round(centre.lon, 7), math.ceil(max(map(centre.distance_m, ring)))
    )


def _arc_band(shape: Element, centre: Location) -> list[Location]:
    start, opening = (_measure(shape, name, _ANGLES) for name in ("startAngle", "openingAngle"))
    bearings = [start + opening * step / _ARC_STEPS for step in range(_ARC_STEPS + 1)]
    outer, inner = _measure(shape, "outerRadius"), _measure(shape, "innerRadius")
    return [centre.moved(outer, each) for each in bearings] + [
        centre.moved(inner, each) for each in bearings[::-1]
    ]


def read_pidf(text: str) -> Location:
    root = parse_xml(text)
    # RFC 5491 puts a device's location before a tuple's, and that before a person's.
    holders = [each for kind in ("device", "tuple", "person") for each in children(root, kind)] or [root]
    infos = [info for holder in holders for info in descendants(holder, "location-info")]
    shape = next((each for info in infos for each in info.iter() if local_name(each) in _SHAPES), None)
    if shape is None:
        is_civic = next(descendants(root, "civicAddress"), None) is not None
        raise InputError(
            "it gives only a civic address, which has no coordinates"
            if is_civic
            else "it is not PIDF-LO with a shape"
        )
    kind, places = local_name(shape), _positions(shape)
    if kind in ("Polygon", "Prism"):
        return _enclosing(places)
    centre = location_from(
        places[0].lat, places[0].lon, _measure(shape, _RADII[kind]) if kind in _RADII else None
    )
    return _enclosing(_arc_band(shape, centre)) if kind == "ArcBand" else centre


def write_pidf(
    location: Location, call: str, at: float, method: str | None, civic: Mapping[str, str] | None = None
) -> bytes:
    """`civic` has elements of RFC 5139 by their names, in the order of its schema."""
    spaces = {
        "xmlns": "urn:ietf:params:xml:ns:pidf",
        "xmlns:gp": "urn:ietf:params:xml:ns:pidf:geopriv10",
        "xmlns:gml": "http://www.opengis.net/gml",
        "xmlns:gs": "http://www.opengis.net/pidflo/1.0",
    }
    root = Element("presence", spaces, entity=f"pres:{call}@anonymous.invalid")
    holder = add(root, "tuple", id=f"call-{call}")
    geopriv = add(add(holder, "status"), "gp:geopriv")
    info = add(geopriv, "gp:location-info")
    shape = add(info, "gs:Circle" if location.accuracy_m else "gml:Point", srsName=_SYSTEM)
    add(shape, "gml:pos", f"{location.lat:.7f} {location.lon:.7f}")
    if location.accuracy_m:
        add(shape, "gs:radius", f"{location.accuracy_m:.1f}", uom=_METRES)
    if civic := {name: text for name, text in (civic or {}).items() if text}:
        address = add(info, "ca:civicAddress", **{"xmlns:ca": _CIVIC})
        for name, text in civic.items():
            add(address, f"ca:{name}", text)
    add(geopriv, "gp:usage-rules")
    if method:
        add(geopriv, "gp:method", method)
    add(holder, "timestamp", time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at)))
    return write_xml(root)
