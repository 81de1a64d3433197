"""Named areas from parsed GeoJSON."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from ndnapp.errors import InputError
from ndnapp.geo.area import Area, polygons, wrapped

# WGS 84, and the datums that stay within about two metres of it: JGD2000, JGD2011, NAD83, ETRS89, GDA.
_DEGREE_SYSTEMS = re.compile(r"(CRS:?8[34]|\b(4326|4612|6668|4269|4258|4283|7844))$", re.IGNORECASE)


def areas_from_geojson(document: object, name_field: str | None) -> dict[str, Area]:
    """One area for each name, in the file's order. Features that share a name are joined.

    With no `name_field`, the whole document is one area, under the empty name.
    """
    features = _features(document)
    if name_field is not None:
        name_field = _find_field(features, name_field)
    parts: dict[str, list[BaseGeometry]] = {}
    for number, feature in enumerate(features, 1):
        try:
            name = "" if name_field is None else _name(feature, name_field)
            parts.setdefault(name, []).extend(_shapes(feature.get("geometry")))
        except InputError as error:
            raise InputError(f"feature {number} {error}") from None
        except (TypeError, ValueError, KeyError, IndexError, OverflowError, RecursionError):
            raise InputError(f"feature {number} has malformed coordinates") from None
    for name, shapes in parts.items():
        if not shapes:
            raise InputError(f"the area {name!r} has no polygon that encloses any ground")
    return {name: Area(shapely.union_all(shapes)) for name, shapes in parts.items()}


def field_names(document: object) -> list[str]:
    return _field_names(_features(document))


def _field_names(features: list[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(field for feature in features for field in _properties(feature)))


def _properties(feature: Mapping[str, Any]) -> Mapping[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, Mapping) else {}


def _features(document: object) -> list[Mapping[str, Any]]:
    if not isinstance(document, Mapping) or "type" not in document:
        raise InputError("this is not GeoJSON: it has no 'type'")
    if isinstance(crs := document.get("crs"), Mapping):
        system = str(_properties(crs).get("name") or _properties(crs).get("code")).strip()
        if not _DEGREE_SYSTEMS.search(system):
            raise InputError(f"its coordinates are in {system}; export it in WGS 84 (EPSG:4326)")
    if document["type"] != "FeatureCollection":
        return [document if document["type"] == "Feature" else {"geometry": document}]
    features = document.get("features")
    if not isinstance(features, list) or not features or not all(isinstance(f, Mapping) for f in features):
        raise InputError("it has no list of features")
    return features


def _find_field(features: list[Mapping[str, Any]], wanted: str) -> str:
    fields = _field_names(features)
    similar = [field for field in fields if field.strip().casefold() == wanted.casefold()]
    if wanted in fields or len(similar) == 1:
        return wanted if wanted in fields else similar[0]
    raise InputError(f"no feature has the property {wanted!r}; they have {', '.join(fields) or 'none'}")


def _name(feature: Mapping[str, Any], field: str) -> str:
    value = _properties(feature).get(field)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise InputError(f"has no name in {field!r}, so its ground would have no office")
    return str(value).strip()


def _shapes(geometry: Any) -> Iterator[BaseGeometry]:
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _shapes(member)
    elif geometry["type"] in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for rings in [coordinates] if geometry["type"] == "Polygon" else coordinates:
            if rings and not (shape := _ring(rings[0])).is_empty:
                for hole in map(_ring, rings[1:]):
                    turns = 0 if hole.is_empty else round((shape.centroid.x - hole.centroid.x) / 360)
                    shape -= hole if shape.intersects(hole) else affinity.translate(hole, 360 * turns)
                yield from polygons(shape if shape.is_empty else wrapped(shape))
    else:
        raise InputError(f"is a {geometry['type']}, but an area needs polygons")


def _ring(positions: Any) -> BaseGeometry:
    points = np.array([position[:2] for position in positions], dtype=float).reshape(len(positions), 2)
    if not (np.abs(points) <= (360, 90)).all():
        raise InputError("has coordinates out of range: GeoJSON takes degrees, longitude first")
    if len(points) < 3:
        return shapely.Polygon()
    # An edge longer than half the globe means the short way, across 180 degrees, unless it spans it all.
    jumps = np.diff(points[:, 0], append=points[0, 0])
    turns = np.where((np.abs(jumps) > 180) & (np.abs(jumps) != 360), -np.sign(jumps), 0)
    if turns.sum():  # The ring crosses once by a vertex on 180 itself, written with both signs.
        turns = np.where(np.abs(jumps) > 180, -np.sign(jumps), 0)
    if turns.sum():
        raise InputError("goes round a pole or has an edge longer than 180 degrees; cut it at 180")
    points[1:, 0] += 360 * np.cumsum(turns)[:-1]
    return shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
