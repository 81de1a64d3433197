"""From an extract to a map file."""

import hashlib
import json
import os
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ndnapp.base.errors import InputError
from ndnapp.base.storage import move_into_place
from ndnapp.maps.addresses.collecting import AddressCollector
from ndnapp.maps.drawing.own import ShapeCollector
from ndnapp.maps.extracts import Extract, opened_extract, read_features
from ndnapp.maps.features import Collector
from ndnapp.maps.inhabited import InhabitedCollector
from ndnapp.maps.map_file import APPLICATION_ID, CREDIT, VERSION, MapFile
from ndnapp.maps.municipalities import MunicipalityCollector
from ndnapp.maps.street_import import StreetCollector

_COLLECTORS: list[type[Collector]] = [
    AddressCollector,
    InhabitedCollector,
    MunicipalityCollector,
    ShapeCollector,
    StreetCollector,
]
_PROGRESS_EVERY = 2000


def _fill(
    database: sqlite3.Connection, extract: Extract, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    total, done, corners = extract.tagged, 0, []
    collectors = [each(database) for each in _COLLECTORS]
    for features in read_features(extract):
        for feature in features or ():
            for collector in collectors:
                collector.take(feature)
            # Not of all lines: a border or a ferry may run far beyond the extract.
            if "highway" in feature.tags or "building" in feature.tags:
                corners.append(feature.shape.bounds)
        if features is None and (done := done + 1) % _PROGRESS_EVERY == 0:
            progress(done, total + 1)
    if not corners:
        raise InputError(f"the extract {extract.given} has no street or building with its coordinates")
    boxes = np.array(corners)
    with extract.given.open("rb") as file:
        # With the version, since devices whose maps share an id must find the same walks.
        map_id = hashlib.file_digest(file, lambda: hashlib.sha256(bytes([VERSION]))).hexdigest()[:16]
    about = {"id": map_id, "bounds": [*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0)]}
    database.execute("CREATE TABLE about (fields TEXT NOT NULL)")
    database.execute("INSERT INTO about VALUES (?)", (json.dumps({**about, "credit": CREDIT}),))
    counts = {name: count for each in collectors for name, count in each.finish().items()}
    progress(total + 1, total + 1)
    return {**about, **counts}


def import_extract(
    extract: Path, out: Path, progress: Callable[[int, int], None] = lambda *_: None
) -> dict[str, Any]:
    """All or nothing. It replaces only an earlier map."""
    if out.exists() and out.stat().st_size:
        try:
            MapFile(out).database.close()
        except InputError:
            raise InputError(
                f"{out} holds something else, so it was kept; remove it, or name another file"
            ) from None
    out.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(prefix=f".{out.name}.", dir=out.parent)
    os.close(handle)
    try:
        with closing(sqlite3.connect(name)) as database:
            database.executescript(
                f"PRAGMA journal_mode = OFF; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}"
            )
            with opened_extract(extract) as opened, database:
                summary = _fill(database, opened, progress)
        Path(name).chmod(0o644)
        move_into_place(Path(name), out)
    finally:
        Path(name).unlink(missing_ok=True)
    return {"file": str(out), "bytes": out.stat().st_size, **summary}
