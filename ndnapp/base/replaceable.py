"""A database whose file another program may replace with a mended one."""

import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


class ReplaceableDatabase:
    """It turns to whichever file has its name, so that nothing is written to one that has been set aside."""

    def __init__(self, path: Path | None, connect: Callable[[], sqlite3.Connection]) -> None:
        self._path, self._connect = path, connect
        self.connection, self.openings = connect(), 1
        self._file = self._file_now()

    def _file_now(self) -> int | None:
        try:
            return self._path.stat().st_ino if self._path else None
        except OSError:
            return None

    def _follow(self) -> bool:
        if (file := self._file_now()) in (None, self._file):
            return False
        self.connection, old = self._connect(), self.connection
        self._file, self.openings = file, self.openings + 1
        old.close()
        return True

    @property
    def in_transaction(self) -> bool:
        return self.connection.in_transaction

    def execute(self, sql: str, values: Any = (), /) -> sqlite3.Cursor:
        if not self.in_transaction:
            self._follow()
        cursor = self.connection.execute(sql, values)
        # Whoever replaces the file holds its lock meanwhile.
        return self.connection.execute(sql) if sql.startswith("BEGIN") and self._follow() else cursor

    def executemany(self, sql: str, rows: Iterable[Any], /) -> sqlite3.Cursor:
        return self.connection.executemany(sql, rows)

    def close(self) -> None:
        self.connection.close()
