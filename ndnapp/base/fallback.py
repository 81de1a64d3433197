"""A database for a program that must go on when its disk does not."""

import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ndnapp.base import clock
from ndnapp.base.salvage import beside, copy_rows, files_set_aside, replacement, salvage
from ndnapp.base.storage import (
    UnusableDatabase,
    open_database,
    why_unwritable,
)

log = logging.getLogger(__name__)
_RETRY_SECONDS = 30
_Statement = tuple[str, list[Any], bool]  # Its SQL, its values, and whether those are of many rows.


class Rows:
    """A cursor that has been read to its end, since a damaged page may show only half way."""

    def __init__(self, cursor: sqlite3.Cursor) -> None:
        self._rows, self.rowcount = cursor.fetchall(), cursor.rowcount

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def fetchall(self) -> list[Any]:
        return self._rows

    def fetchone(self) -> Any:
        return self._rows[0] if self._rows else None


class FallbackDatabase:
    """When its file is damaged, read-only or full, it moves to memory with all that can be read.

    It moves back when it can. A file that could not be read whole is set aside, and never deleted.
    """

    def __init__(self, path: Path | None, kind: str, migrations: Sequence[str]) -> None:
        self.path, self._kind, self._migrations = path, kind, migrations
        self.fault = ""  # Why it is in memory.
        self.set_aside: Path | None = None
        self._is_whole, self._retry_at = True, 0.0
        self._uncommitted: list[_Statement] = []
        try:
            self._database = open_database(path, kind, migrations, checked=True)
        except UnusableDatabase as error:
            self._move_to_memory(error.cause, None)
            self.mend()

    def close(self) -> None:
        self._database.close()

    @property
    def in_transaction(self) -> bool:
        return self._database.in_transaction

    def execute(self, sql: str, values: Any = (), /) -> Rows:
        return self._run((sql, [values], False))

    def executemany(self, sql: str, rows: Iterable[Any], /) -> Rows:
        return self._run((sql, list(rows), True))

    def _run(self, statement: _Statement) -> Rows:
        if not self.in_transaction:
            self._uncommitted.clear()
        try:
            rows = self._apply(statement)
        except sqlite3.DatabaseError as error:
            is_callers_fault = isinstance(error, sqlite3.ProgrammingError | sqlite3.IntegrityError)
            if self.fault or not self.path or is_callers_fault:
                raise
            with closing(self._database) as failed:
                with suppress(sqlite3.Error):
                    failed.rollback()
                self._move_to_memory(str(error), failed)
            for each in self._uncommitted:
                self._apply(each)
            rows = self._apply(statement)
        if self.in_transaction:
            self._uncommitted.append(statement)
        return rows

    def _apply(self, statement: _Statement) -> Rows:
        sql, values, is_many = statement
        return Rows(
            self._database.executemany(sql, values) if is_many else self._database.execute(sql, *values)
        )

    def _move_to_memory(self, cause: str, failed: sqlite3.Connection | None) -> None:
        assert self.path
        self.fault, self._retry_at = cause, 0
        self._database = sqlite3.connect(":memory:", isolation_level=None)
        self._database.row_factory = sqlite3.Row
        self._is_whole = salvage(self.path, self._database, self._kind, self._migrations, failed)
        log.warning(
            "the %s database %s cannot be used (%s), so it is now in memory", self._kind, self.path, cause
        )

    def mend(self) -> None:
        """Move back to the disk, if that has room. Its owner calls this now and then."""
        if not self.fault or not self.path or self.in_transaction or clock.steady() < self._retry_at:
            return
        self._retry_at, before = clock.steady() + _RETRY_SECONDS, files_set_aside(self.path)
        if why_unwritable(beside(self.path, ".new")):
            return
        try:
            with replacement(
                self.path, self._kind, self._migrations, "" if self._is_whole else "damaged"
            ) as copy:
                copy_rows(self._database, copy, forgiving=False)
            self.set_aside = next((e for e in files_set_aside(self.path) if e not in before), self.set_aside)
            self._is_whole = True
            on_disk = open_database(self.path, self._kind, self._migrations)
        except (OSError, sqlite3.Error, UnusableDatabase):
            return
        self._database.close()
        self._database, self.fault = on_disk, ""
        log.info("the %s database is on the disk again", self._kind)
