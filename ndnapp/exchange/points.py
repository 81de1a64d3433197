"""Tables of places, as CSV, a workbook or GeoJSON points."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import spaced
from ndnapp.exchange.tables import (
    Columns,
    Row,
    heading_among,
    heading_of,
    parse_table,
    table_in,
    warn_of_unused,
    with_strays_refused,
)
from ndnapp.exchange.text import is_json_object, parse_json


def _row(number: int, feature: Any, columns: Columns) -> Row:
    try:
        given = {
            heading_of(k): spaced(str(v))
            for k, v in (feature.get("properties") or {}).items()
            if v is not None
        }
        if feature.get("id") is not None:
            given.setdefault("id", spaced(str(feature["id"])))
        cells = {
            column: given.get(heading_among(given, names) or "", "") for column, names in columns.items()
        }
        if geometry := feature["geometry"]:
            if geometry["type"] != "Point":
                return Row(number, {}, f"it is a {geometry['type']}, not a Point")
            cells["lon"], cells["lat"] = map(str, geometry["coordinates"][:2])
    except (AttributeError, KeyError, TypeError, ValueError):
        return Row(number, {}, "it is not a GeoJSON feature")
    return Row(number, cells, "", given)


def read_points(path: Path, required: Columns, optional: Columns) -> list[Row]:
    text = table_in(path)
    if isinstance(text, bytes) or not is_json_object(text):
        return parse_table(text, path, required, optional)
    from ndnapp.geo.geojson import features_of, foreign_system, properties_of  # Slow to import.

    try:
        document = parse_json(text, "GeoJSON")
        is_empty = document.get("features") == [] and "type" in document
        features = [] if is_empty else features_of(document)
        if system := foreign_system(document):
            raise InputError(f"its coordinates are in {system}; export it in WGS 84 (EPSG:4326)")
    except InputError as error:
        raise InputError(f"the table {path}: {error}") from None
    wanted = {**required, **optional}
    filled = (
        heading_of(k) for each in features for k, v in properties_of(each).items() if v not in (None, "")
    )
    warn_of_unused(filled, wanted, path)
    return with_strays_refused([_row(number, each, wanted) for number, each in enumerate(features, 1)])


def feature(geometry: Mapping[str, object] | None, properties: Mapping[str, object]) -> dict[str, object]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def write_features(name: str, features: Iterable[Mapping[str, object]]) -> bytes:
    collection = {"type": "FeatureCollection", "name": f"ndnapp {name}", "features": list(features)}
    return json.dumps(collection, ensure_ascii=False).encode()


def point_feature(row: Mapping[str, object]) -> dict[str, object]:
    point = None if row["lat"] is None else {"type": "Point", "coordinates": [row["lon"], row["lat"]]}
    return feature(point, {name: value for name, value in row.items() if name not in ("lat", "lon")})


def write_points(name: str, rows: Iterable[Mapping[str, object]]) -> bytes:
    return write_features(name, map(point_feature, rows))
