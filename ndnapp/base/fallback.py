"""A database for a program that must go on when its disk does not."""

import itertools
import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from ndnapp.base import clock
from ndnapp.base.storage import (
    UnusableDatabase,
    migrate,
    move_into_place,
    open_database,
    transaction,
    why_unwritable,
)

log = logging.getLogger(__name__)
_RETRY_SECONDS = 30
_COMPANIONS = ("-wal", "-shm")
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
        self._database, self._is_whole = self._salvage(failed)
        log.warning(
            "the %s database %s cannot be used (%s), so it is now in memory", self._kind, self.path, cause
        )

    def _salvage(self, failed: sqlite3.Connection | None) -> tuple[sqlite3.Connection, bool]:
        """A database in memory, and whether it has all that the file has."""
        assert self.path
        memory = sqlite3.connect(":memory:", isolation_level=None)
        memory.row_factory, is_whole = sqlite3.Row, False
        with suppress(OSError, sqlite3.Error, UnicodeError), ExitStack() as stack:
            source, sees_all = (failed, True) if failed else _reading(self.path, stack)
            version = source.execute("PRAGMA user_version").fetchone()[0]
            migrate(memory, "memory", self._kind, self._migrations[:version])
            is_whole = _copy(source, memory, forgiving=True) and sees_all
            is_whole &= source.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
        migrate(memory, "memory", self._kind, self._migrations)
        return memory, is_whole

    def mend(self) -> None:
        """Move back to the disk, if that has room. Its owner calls this now and then."""
        if not self.fault or not self.path or self.in_transaction or clock.steady() < self._retry_at:
            return
        self._retry_at, fresh = clock.steady() + _RETRY_SECONDS, _beside(self.path, ".new")
        if why_unwritable(fresh):
            return
        try:
            _remove(fresh)
            with closing(open_database(fresh, self._kind, self._migrations)) as copy:
                _copy(self._database, copy, forgiving=False)
                if copy.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                    return
            self._clear_the_way(self.path)
            move_into_place(fresh, self.path)
            on_disk = open_database(self.path, self._kind, self._migrations)
        except (OSError, sqlite3.Error, UnusableDatabase):
            return
        finally:
            with suppress(OSError):
                _remove(fresh)
        self._database.close()
        self._database, self.fault = on_disk, ""
        log.info("the %s database is on the disk again", self._kind)

    def _clear_the_way(self, path: Path) -> None:
        if not self._is_whole and path.exists() and path.stat().st_size:
            aside = next(p for n in itertools.count(1) if not (p := _beside(path, f".damaged-{n}")).exists())
            for suffix in ("", *_COMPANIONS):
                with suppress(FileNotFoundError):
                    _beside(path, suffix).rename(_beside(aside, suffix))
            self.set_aside = aside
        self._is_whole = True
        for suffix in _COMPANIONS:  # An old log would be played onto the new file.
            _beside(path, suffix).unlink(missing_ok=True)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _remove(path: Path) -> None:
    for suffix in ("", *_COMPANIONS):
        _beside(path, suffix).unlink(missing_ok=True)


def _reading(path: Path, stack: ExitStack) -> tuple[sqlite3.Connection, bool]:
    """With whether it sees the write-ahead log, which takes a file that a full disk has no room for."""
    uri = path.absolute().as_uri()
    with suppress(sqlite3.Error):
        source = stack.enter_context(closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)))
        source.execute("SELECT count(*) FROM sqlite_master")
        return source, True
    has_log = (log_file := _beside(path, "-wal")).exists() and log_file.stat().st_size > 0
    return stack.enter_context(closing(sqlite3.connect(f"{uri}?immutable=1", uri=True))), not has_log


def _copy(source: sqlite3.Connection, target: sqlite3.Connection, *, forgiving: bool) -> bool:
    """Row by row, into tables of the same shape. False if some could not be read."""
    is_whole = True
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    with transaction(target):
        for (table,) in target.execute(tables).fetchall():
            try:
                for number, row in enumerate(source.execute(f"SELECT * FROM {table}")):
                    # A table's first rows come with the schema, and stay only if it has no others.
                    if not number:
                        target.execute(f"DELETE FROM {table}")
                    target.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", tuple(row))
            except sqlite3.Error:
                if not forgiving:
                    raise
                is_whole = False
    return is_whole
