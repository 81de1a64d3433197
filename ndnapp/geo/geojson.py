"""Named areas from parsed GeoJSON."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely
from shapely import affinity
from shapely.errors import GEOSException
from shapely.geometry.base import BaseGeometry

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import folded, spaced
from ndnapp.base.wire import mended
from ndnapp.geo.area import Area, polygons, wrapped
from ndnapp.geo.location import METRES_PER_DEGREE, Location

log = logging.getLogger(__name__)
_FAR_DEGREES, _MOST_CROSSINGS = 0.3, 2000
_OF_ESRI = {
    "geometryType",
    "spatialReference",
    "attributes",
    "rings",
    "featureSet",
    "layers",
    "operationalLayers",
}
# WGS 84, and the datums that stay within about two metres of it: JGD2000, JGD2011, NAD83, ETRS89, GDA.
_DEGREE_SYSTEMS = re.compile(r"(CRS:?8[34]|\b(4326|4612|6668|4269|4258|4283|7844))$", re.IGNORECASE)


def areas_from_geojson(document: object, name_field: str | None) -> dict[str, Area]:
    """One area for each name, in the file's order. Features that share a name are joined.

    With no `name_field`, the whole document is one area, under the empty name.
    """
    features = features_of(document)
    if system := foreign_system(document):
        raise InputError(f"its coordinates are in {system}; export it in WGS 84 (EPSG:4326)")
    return named_areas(features, name_field, "" if name_field is None else None, lambda *_: None)


def named_areas(
    features: list[Any], name_field: str | None, unnamed: str | None, on_repair: Callable[[str, str], None]
) -> dict[str, Area]:
    """A feature with no name goes to `unnamed`. `on_repair` is told the area and the fault of each mended ring."""
    if name_field is not None:
        name_field = _find_field(features, name_field)
    parts: dict[str, list[BaseGeometry]] = {}
    sources: dict[str, list[tuple[Mapping[str, Any], BaseGeometry]]] = {}
    for number, feature in enumerate(features, 1):
        try:
            name = (name_field is not None and _name(feature, name_field)) or unnamed
            if name is None:
                raise InputError(
                    f"has no name in {name_field!r}, so its ground would have no office; --unnamed gives it one"
                )
            shapes = list(_shapes(feature.get("geometry"), partial(on_repair, name)))
            parts.setdefault(name, []).extend(shapes)
            sources.setdefault(name, []).extend((properties_of(feature), each) for each in shapes[:1])
        except InputError as error:
            raise InputError(f"feature {number} {error}") from None
        except (TypeError, ValueError, KeyError, IndexError, OverflowError, RecursionError, GEOSException):
            raise InputError(f"feature {number} has malformed coordinates") from None
    slivers = ", ".join(repr(name) for name, shapes in parts.items() if not shapes)
    if not any(parts.values()):
        raise InputError(f"the area {slivers} has no polygon that encloses any ground")
    if slivers:
        log.warning("left out %s, with no polygon that encloses any ground", slivers)
    spellings: dict[str, str] = {}
    for name, found in sources.items() if name_field else ():
        if (first := spellings.setdefault(folded(name), name)) != name:
            log.warning(
                "%s and %s differ only by letter case or Unicode form; make them one, or rename one",
                first,
                name,
            )
        _warn_of_namesakes(name, found)
    return {name: Area(shapely.union_all(shapes)) for name, shapes in parts.items() if shapes}


def _warn_of_namesakes(name: str, found: list[tuple[Mapping[str, Any], BaseGeometry]]) -> None:
    """A far island of one town has that town's other properties too."""
    near = shapely.STRtree([shape for _, shape in found])
    for number, (properties, shape) in enumerate(found):
        close = set(near.query(shape.envelope.buffer(_FAR_DEGREES)).tolist())
        if any(found[each][0] != properties for each in close):
            continue  # They are parts of a larger whole, joined on purpose.
        for other, _ in (each for n, each in enumerate(found) if n > number and n not in close):
            if differing := [key for key, value in properties.items() if other.get(key) != value]:
                log.warning(
                    "%s names places that are far apart and differ in %s, and they become one office. "
                    "If they are two, choose another --name-field",
                    name,
                    ", ".join(differing),
                )
                return


def ring_reaches(positions: Sequence[tuple[float, float]], place: Location) -> bool:
    """Whether the ring holds any of the place's circle. One that cannot be drawn is taken to."""
    try:
        shape = _ring(positions, lambda _: None)
    except InputError:
        return True
    if shape.is_empty:
        return True
    narrowing = max(math.cos(math.radians(place.lat)), 1e-3)
    flat = affinity.scale(shape, narrowing, 1, origin=(0, 0))
    points = shapely.MultiPoint([((place.lon + turn) * narrowing, place.lat) for turn in (-360, 0, 360)])
    return bool(flat.distance(points) * METRES_PER_DEGREE <= (place.accuracy_m or 0))


def _field_names(features: list[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(field for feature in features for field in properties_of(feature)))


def properties_of(feature: Mapping[str, Any]) -> Mapping[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, Mapping) else {}


def foreign_system(document: Any) -> str | None:
    """The coordinate system that a legacy `crs` member names, unless it is as good as WGS 84."""
    if not isinstance(crs := document.get("crs"), Mapping):
        return None
    system = str(properties_of(crs).get("name") or f"EPSG:{properties_of(crs).get('code')}").strip()
    return None if _DEGREE_SYSTEMS.search(system) else system


def _is_esri(document: Mapping[str, Any]) -> bool:
    first = next(iter(features), None) if isinstance(features := document.get("features"), list) else None
    return any(_OF_ESRI & each.keys() for each in (document, first) if isinstance(each, Mapping))


def _is_geojson(document: Mapping[str, Any]) -> bool:
    return document.get("type") in ("FeatureCollection", "Feature", "Polygon", "MultiPolygon")


def features_of(document: object) -> list[Any]:
    if isinstance(document, Mapping) and _is_esri(document) and not _is_geojson(document):
        raise InputError("it is Esri's JSON; export it as GeoJSON, or ask its server with f=geojson")
    if not isinstance(document, Mapping) or "type" not in document:
        raise InputError("this is not GeoJSON: it has no 'type'")
    if document["type"] == "Topology":
        raise InputError("it is TopoJSON; export it as GeoJSON")
    if document["type"] != "FeatureCollection":
        return [document if document["type"] == "Feature" else {"geometry": document}]
    features = document.get("features")
    if not isinstance(features, list) or not features or not all(isinstance(f, Mapping) for f in features):
        raise InputError("it has no list of features")
    return features


def _find_field(features: list[Mapping[str, Any]], wanted: str) -> str:
    fields = _field_names(features)
    similar = [field for field in fields if folded(field) == folded(wanted)]
    if wanted in fields or len(similar) == 1:
        return wanted if wanted in fields else similar[0]
    raise InputError(f"no feature has the property {wanted!r}; they have {', '.join(fields) or 'none'}")


def _name(feature: Mapping[str, Any], field: str) -> str:
    value = properties_of(feature).get(field)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    whole = mended(str(value))  # JSON can hold half of a character.
    return spaced(unicodedata.normalize("NFC", whole)) if isinstance(value, str | int | float) else ""


def _shapes(geometry: Any, on_repair: Callable[[str], None]) -> Iterator[BaseGeometry]:
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _shapes(member, on_repair)
    elif geometry["type"] in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for rings in [coordinates] if geometry["type"] == "Polygon" else coordinates:
            shape = _ground([_ring(each, on_repair) for each in rings], on_repair)
            yield from polygons(shape if shape.is_empty else wrapped(shape))
    else:
        raise InputError(f"is a {geometry['type']}, but an area needs polygons")


def _ground(rings: list[BaseGeometry], on_repair: Callable[[str], None]) -> BaseGeometry:
    """Where a ring lies says whether it is a hole, and not its place in the list or its direction."""
    if not (by_size := sorted((each for each in rings if not each.is_empty), key=lambda each: -each.area)):
        return shapely.Polygon()
    if by_size[0] is not rings[0]:
        on_repair("its outline was not its first ring")
    shape = outline = by_size[0]
    for ring in dict.fromkeys(by_size[1:]):
        turns = 0 if outline.intersects(ring) else round((outline.centroid.x - ring.centroid.x) / 360)
        beside = affinity.translate(ring, 360 * turns)
        if (shape & beside).area > beside.area / 2:
            shape -= beside
        else:
            on_repair("a ring that lies outside its outline was taken as an island")
            shape |= beside
    return shape


def _check_untangled(outline: BaseGeometry) -> None:
    """Mending takes time by the crossings, which can be as many as the square of the points."""
    points = shapely.get_coordinates(outline)
    edges = np.asarray(shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)))
    near, crossings, meetings = shapely.STRtree(edges), 0, 0
    for start in range(0, len(edges), 16):
        some = edges[start : start + 16]
        ours, theirs = near.query(some, "intersects")
        meetings += len(ours)
        crossings += int(shapely.crosses(some[ours], edges[theirs]).sum())
        if crossings / 2 > min(len(edges) + 10, _MOST_CROSSINGS) or meetings > 10 * len(edges) + 100:
            raise InputError(
                "has a ring that crosses itself too often to be mended; its points may be out of order"
            )


def _ring(positions: Any, on_repair: Callable[[str], None]) -> BaseGeometry:
    points = np.array([position[:2] for position in positions], dtype=float).reshape(len(positions), 2)
    if not np.isfinite(points).all():
        raise InputError("has a coordinate that is null or not a number, and so out of range")
    if not (np.abs(points) <= (360, 90)).all():
        raise InputError(
            "has coordinates out of range: it needs degrees, longitude first, or a projection that the file names"
        )
    if len(points) < 3:
        on_repair("a ring of under three points was dropped")
        return shapely.Polygon()
    # An edge longer than half the globe means the short way, across 180 degrees, unless it spans it all.
    jumps = np.diff(points[:, 0], append=points[0, 0])
    turns = np.where((np.abs(jumps) > 180) & (np.abs(jumps) != 360), -np.sign(jumps), 0)
    if turns.sum():  # The ring crosses once by a vertex on 180 itself, written with both signs.
        turns = np.where(np.abs(jumps) > 180, -np.sign(jumps), 0)
    if turns.sum():
        raise InputError("goes round a pole or has an edge longer than 180 degrees; cut it at 180")
    points[1:, 0] += 360 * np.cumsum(turns)[:-1]
    if (points[0] != points[-1]).any() and not turns.any():
        on_repair("a ring was not closed")
    if not (polygon := shapely.Polygon(points)).is_valid:
        _check_untangled(shapely.remove_repeated_points(shapely.LineString([*points, points[0]])))
        on_repair(str(shapely.is_valid_reason(polygon)))
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)
