"""A device's database: entries as they were signed, their writers' certificates, and attachments' chunks."""

import logging
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ndnapp.base.replaceable import ReplaceableDatabase
from ndnapp.base.salvage import copy_rows, files_set_aside, has_pages, remove_database, replacement, salvage
from ndnapp.base.storage import UnusableDatabase, empty_the_log, is_damage, open_database, transaction
from ndnapp.base.troubles import ATTENTION

_SCHEMA = """
CREATE TABLE entries (
    arrival INTEGER PRIMARY KEY, hash BLOB NOT NULL UNIQUE, counted INTEGER NOT NULL DEFAULT 0, wire BLOB NOT NULL
);
CREATE TABLE writers (device BLOB PRIMARY KEY, chain BLOB NOT NULL);
CREATE TABLE chunks (hash BLOB PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE private (topic TEXT NOT NULL, key BLOB NOT NULL, value BLOB NOT NULL, PRIMARY KEY (topic, key))
"""
_HASH_BYTES = 32
_KIND, _MIGRATIONS = "responder", [_SCHEMA]
log = logging.getLogger(__name__)


class LogStore:
    def __init__(self, path: Path | None, *, mends: bool = True) -> None:
        """If it `mends`, a damaged file is set aside for one with all that could be read. Others have the rest."""
        self.path, self._mends = path, mends and bool(path)
        self.was_mended = False
        connect = partial(open_database, path, _KIND, _MIGRATIONS)
        try:
            self._database = ReplaceableDatabase(path, connect)
        except UnusableDatabase as error:
            if not (self._mends and path and is_damage(error) and has_pages(path)):
                raise
            self._mend(error.cause, None)
            self._database = ReplaceableDatabase(path, connect)

    def close(self) -> None:
        self._database.close()

    def _mend(self, cause: object, source: sqlite3.Connection | None) -> None:
        assert self.path
        with closing(sqlite3.connect("", isolation_level=None)) as saved:
            salvage(self.path, saved, _KIND, _MIGRATIONS, source)
            # The rows of these two tables look alike.
            saved.execute("DELETE FROM writers WHERE length(device) = ?", (_HASH_BYTES,))
            saved.execute("DELETE FROM chunks WHERE length(hash) != ?", (_HASH_BYTES,))
            saved.execute("DELETE FROM private WHERE topic = 'stream'")
            saved.execute("UPDATE entries SET counted = 0")
            with replacement(self.path, _KIND, _MIGRATIONS, keep_old_as="damaged") as fresh:
                copy_rows(saved, fresh, forgiving=False)
        self.was_mended = True
        log.warning(
            "%s%s was damaged (%s), so it has been set aside; what is missing is fetched again",
            ATTENTION,
            self.path,
            cause,
        )

    def _has_mended(self, error: BaseException) -> bool:
        if not self._mends or not is_damage(error) or self._database.in_transaction:
            return False
        self._mend(error, self._database.connection)
        return True

    def check(self) -> None:
        """Read it through."""
        if self._mends and self._all("PRAGMA quick_check(1)")[0][0] != "ok":
            self._mend("some of its pages are wrong", self._database.connection)

    @contextmanager
    def atomically(self) -> Iterator[None]:
        try:
            with transaction(self._database):
                yield
        except sqlite3.DatabaseError as error:
            self._has_mended(error)  # So that doing it again works.
            raise

    def _all(self, query: str, *values: object) -> list[Any]:
        try:
            return self._database.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:
            if not self._has_mended(error):
                raise
            return self._database.execute(query, values).fetchall()

    def _value(self, query: str, *values: object) -> bytes | None:
        return next((row[0] for row in self._all(query, *values)), None)

    def _rows(self, query: str, *values: object) -> Iterator[tuple[bytes, bytes]]:
        return map(tuple, self._all(query, *values))

    def entries(self) -> Iterator[tuple[bytes, bytes]]:
        """Each hash and packet, in order of arrival."""
        return self._rows("SELECT hash, CAST(wire AS BLOB) FROM entries ORDER BY arrival")

    def wire(self, entry_hash: bytes) -> bytes | None:
        return self._value("SELECT wire FROM entries WHERE hash = ?", entry_hash)

    def holds(self, hash_start: bytes) -> bool:
        query = "SELECT hash FROM entries WHERE hash BETWEEN ? AND ?"
        return self._value(query, hash_start, hash_start + b"\xff" * 32) is not None

    def add_entry(self, entry_hash: bytes, wire: bytes) -> None:
        self._all("REPLACE INTO entries (hash, wire) VALUES (?, ?)", entry_hash, wire)

    def mark_counted(self, hashes: list[bytes]) -> None:
        """So that an audit can tell a deleted parent from one that has not arrived."""
        self._database.execute("PRAGMA synchronous = NORMAL")  # Not worth a second wait for the disk.
        try:
            with self.atomically():
                self._database.executemany("UPDATE entries SET counted = 1 WHERE hash = ?", zip(hashes))
        finally:
            self._database.execute("PRAGMA synchronous = FULL")

    def counted(self) -> set[bytes]:
        return {row[0] for row in self._database.execute("SELECT hash FROM entries WHERE counted")}

    def writers(self) -> dict[bytes, bytes]:
        return dict(self._rows("SELECT device, CAST(chain AS BLOB) FROM writers"))

    def chain(self, device: bytes) -> bytes | None:
        return self._value("SELECT chain FROM writers WHERE device = ?", device)

    def add_writer(self, device: bytes, chain: bytes) -> None:
        self._all("REPLACE INTO writers VALUES (?, ?)", device, chain)

    def chunks(self) -> Iterator[tuple[bytes, bytes]]:
        return map(tuple, self._database.execute("SELECT hash, CAST(data AS BLOB) FROM chunks"))

    def chunk(self, chunk_hash: bytes) -> bytes | None:
        return self._value("SELECT data FROM chunks WHERE hash = ?", chunk_hash)

    def has_chunk(self, chunk_hash: bytes) -> bool:
        return self._value("SELECT hash FROM chunks WHERE hash = ?", chunk_hash) is not None

    def add_chunk(self, chunk_hash: bytes, data: bytes) -> None:
        self._all("REPLACE INTO chunks VALUES (?, ?)", chunk_hash, data)

    def private(self, topic: str) -> dict[bytes, bytes]:
        """What this device keeps for itself, and never replicates."""
        return dict(self._rows("SELECT key, value FROM private WHERE topic = ?", topic))

    def keep_private(self, topic: str, key: bytes, value: bytes) -> None:
        self._all("REPLACE INTO private VALUES (?, ?, ?)", topic, key, value)

    def drop_private(self, topic: str, keys: Iterable[bytes]) -> None:
        self._database.executemany(
            "DELETE FROM private WHERE topic = ? AND key = ?", ((topic, e) for e in keys)
        )

    def drop_everyone_s(self, topic: str, keys: Iterable[bytes]) -> None:
        """Also what each member of a site keeps under that topic."""
        query, keys = "SELECT DISTINCT topic FROM private WHERE topic = ? OR topic LIKE ?", list(keys)
        for (each,) in self._all(query, topic, f"{topic}/%"):
            self.drop_private(each, keys)

    def drop(self, entries: Iterable[bytes], chunks: Iterable[bytes]) -> None:
        self._database.executemany("DELETE FROM entries WHERE hash = ?", zip(entries))
        self._database.executemany("DELETE FROM chunks WHERE hash = ?", zip(chunks))

    def purge(self) -> None:
        """Of what has been dropped, which lingers in free space, in the write-ahead log and in damaged files."""
        self._all("VACUUM")
        if not empty_the_log(self._database):
            raise sqlite3.OperationalError("another program is reading the database")
        for each in files_set_aside(self.path) if self.path else ():
            remove_database(each)
