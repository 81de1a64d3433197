"""Boundary files: GeoJSON, KML and Shapefile, also zipped. The kind is told by the contents."""

import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.base.storage import read_bytes
from ndnapp.exchange.text import decode_text, parse_json
from ndnapp.geo.area import Area
from ndnapp.geo.geojson import features_of, foreign_system, named_areas, properties_of

_MAX_BYTES, _BYTES_FROM_ANY_ZIP = 500_000_000, 8_000_000
# Coordinates pack to a tenth or so. A Shapefile's table is mostly padding.
_MOST_SWELLING, _MOST_SWELLING_OF_A_TABLE = 30, 300
_SHAPEFILE, _ZIP = b"\x00\x00\x27\x0a", b"PK\x03\x04"
_LAYERS = (".shp", ".kml", ".geojson", ".json")


def _layer(data: bytes, beside: Callable[[str], bytes | None]) -> list[Any]:
    """`beside` gives the file of the same name with another suffix."""
    if data.startswith(_SHAPEFILE):
        from ndnapp.exchange.shapefiles import PARTS, shapefile_features

        return shapefile_features({".shp": data, **{s: part for s in PARTS[1:] if (part := beside(s))}})
    text = decode_text(data, "it")
    if not text.strip():
        raise InputError("it is empty")
    if text.lstrip().startswith("<"):
        from ndnapp.exchange.kml import kml_features

        return kml_features(text)
    features = features_of(document := parse_json(text, "GeoJSON, KML or a Shapefile"))
    if system := foreign_system(document):
        from ndnapp.exchange.projections import reproject

        reproject(features, system)
    return features


def _zipped(data: bytes) -> list[Any]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = {PurePosixPath(each.filename.lower()): each for each in archive.infolist()}
        layers = [name for name in files if name.suffix in _LAYERS and not name.name.startswith(".")]
        layers.sort(key=lambda name: _LAYERS.index(name.suffix))
        # Publishers often put one layer in several formats.
        if len(kinds := [name for name in layers if name.suffix == layers[0].suffix]) != 1:
            raise InputError(
                f"it must hold one layer, and holds {', '.join(map(str, kinds)) or 'none'}; unpack it"
            )

        def unpack(suffix: str) -> bytes | None:
            if not (info := files.get(layers[0].with_suffix(suffix))):
                return None
            swelling = _MOST_SWELLING_OF_A_TABLE if suffix == ".dbf" else _MOST_SWELLING
            if info.file_size > (most := min(max(swelling * len(data), _BYTES_FROM_ANY_ZIP), _MAX_BYTES)):
                raise InputError(f"it unpacks to more than the limit of {most:,} bytes for a zip of its size")
            if info.compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):  # Only those unpack in steps.
                raise InputError("it is packed in an unusual way; unpack it")
            return archive.open(info).read(info.file_size + 1)

        return _layer(unpack(layers[0].suffix) or b"", unpack)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"it is a zip file that cannot be opened: {error}") from None


def _candidates(features: list[Any]) -> str:
    values: dict[str, dict[str, None]] = {}
    for feature in features:
        for field, value in properties_of(feature).items():
            values.setdefault(field, {}).update({} if value in (None, "") else {str(value)[:30]: None})
    ranked = sorted(values.items(), key=lambda each: -len(each[1]))
    return ", ".join(
        f"{name} ({len(seen)} values, such as {next(iter(seen))})" for name, seen in ranked if seen
    )


def read_areas(
    path: Path,
    name_field: str | None,
    whole_name: str | None = None,
    *,
    unnamed: str | None = None,
    on_repair: Callable[[str, str], None] = lambda *_: None,
) -> dict[str, Area]:
    """The areas named by `name_field`, or else the whole file as one area called `whole_name`."""

    def beside(suffix: str) -> bytes | None:
        found = [each for each in map(path.with_suffix, (suffix, suffix.upper())) if each.exists()]
        return read_bytes(found[0], "the file", _MAX_BYTES) if found else None

    data = read_bytes(path, "the boundary file", _MAX_BYTES)
    try:
        if not (features := _zipped(data) if data.startswith(_ZIP) else _layer(data, beside)):
            raise InputError("it has no polygons")
        if name_field is None and whole_name is None:
            raise InputError(
                f"say which property names the offices with --name-field; it has {_candidates(features) or 'none'}"
            )
        return named_areas(features, name_field, whole_name if name_field is None else unnamed, on_repair)
    except InputError as error:
        raise InputError(f"the boundary file {path}: {error}") from None
