"""Boundary files."""

import json
from pathlib import Path

from ndnapp.errors import InputError
from ndnapp.exchange.text import read_text
from ndnapp.geo.area import Area
from ndnapp.geo.geojson import areas_from_geojson, field_names

_MAX_BYTES = 500_000_000


def read_areas(path: Path, name_field: str | None, whole_name: str | None = None) -> dict[str, Area]:
    """The areas named by `name_field`, or else the whole file as one area called `whole_name`."""
    text = read_text(path, "the boundary file", _MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the boundary file {path} is not GeoJSON: {error}") from None
    try:
        if name_field is not None:
            return areas_from_geojson(document, name_field)
        if whole_name is None:
            fields = ", ".join(field_names(document)) or "none"
            raise InputError(f"say which property names the offices with --name-field; it has {fields}")
        return {whole_name: areas_from_geojson(document, None)[""]}
    except InputError as error:
        raise InputError(f"the boundary file {path}: {error}") from None
