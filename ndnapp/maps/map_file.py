"""A map file: one SQLite database, which is only ever read once it is made."""

import json
import sqlite3
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from ndnapp.base.errors import InputError

T = TypeVar("T")
APPLICATION_ID, VERSION = 0x6E646D70, 2
CREDIT = "© OpenStreetMap contributors"


class MapFile:
    def __init__(self, path: Path) -> None:
        self.path, self._parts = path, dict[object, Any]()
        try:
            uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
            self.database = sqlite3.connect(uri, uri=True, check_same_thread=False)
            marks = [
                self.database.execute(f"PRAGMA {each}").fetchone()[0]
                for each in ("application_id", "user_version")
            ]
            if marks[0] != APPLICATION_ID:
                raise sqlite3.DatabaseError("it is some other kind of file")
            if marks[1] > VERSION:
                raise InputError(f"the map {path} has format version {marks[1]}; upgrade ndnapp")
            about = json.loads(self.database.execute("SELECT fields FROM about").fetchone()[0])
        except sqlite3.Error as error:
            raise InputError(f"cannot read the map {path}: {error}. `ndnapp map import` makes one") from None
        self.version: int = marks[1]
        self.id: str = about["id"]  # The same for every import of one extract, in one version.
        self.bounds: tuple[float, float, float, float] = tuple(about["bounds"])  # West, south, east, north.
        self.credit: str = about["credit"]

    def part(self, reader: Callable[["MapFile"], T]) -> T:
        """Each is loaded when it is first needed."""
        if reader not in self._parts:
            self._parts[reader] = reader(self)
        part: T = self._parts[reader]
        return part


@cache
def _opened(path: Path, _: tuple[int, int]) -> MapFile:
    return MapFile(path)


def open_map(path: Path) -> MapFile:
    """Shared within a process, for as long as the file stays the same."""
    try:
        found = path.stat()
    except OSError as error:
        raise InputError(f"cannot read the map {path}: {error.strerror}") from None
    return _opened(path.resolve(), (found.st_ino, found.st_mtime_ns))
