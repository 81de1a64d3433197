"""What an office's database records about itself: the order of its changes, and how far it has got."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from ndnapp.base import chance
from ndnapp.base.salvage import beside
from ndnapp.base.storage import Database, transaction

_RUN_BYTES, _RUNS_KEPT, _WORD = 8, 100, 8
MarkName: TypeAlias = Literal[
    "last_number",  # A floor for numbers, where calls that had them may be missing.
    "born_at",
    "term",  # Rises at each promotion. Of two machines, the one with the higher term acts.
    "is_standby",
    "was_promoted",
    "gives_way",  # To a copy of equal standing, for as long as that is heard.
    "is_paired",
    "heard_at",  # When it last had all that the other machine had.
    "mended_at",
    "backed_up_at",  # Only in a backup.
    "must_purge",
    "told_at",  # Of erasures, the other offices.
    "clock_seen_at",
    "paused_until",
]


class Marks:
    """Named numbers. One that was never set is 0."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, name: MarkName) -> float:
        rows = self._database.execute("SELECT value FROM marks WHERE name = ?", (name,)).fetchall()
        return float(rows[0][0]) if rows else 0

    def set(self, name: MarkName, value: float) -> None:
        if value != self.get(name):
            self._database.execute("REPLACE INTO marks VALUES (?, ?)", (name, value))


class Change(NamedTuple):
    seq: int
    kind: str
    key: Any
    source: bytes | None


class Changes:
    """No clock is involved, so none can hide a change."""

    def __init__(self, database: Database) -> None:
        self._database = database

    @property
    def last(self) -> int:
        query = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'changes'"
        return int(self._database.execute(query).fetchone()[0])

    def after(self, seq: int, most: int = -1) -> list[Change]:
        query = "SELECT * FROM changes WHERE seq > ? ORDER BY seq LIMIT ?"
        return [Change(*row) for row in self._database.execute(query, (seq, most))]

    def newest_calls(self, after: int, before: int, most: int) -> list[Change]:
        query = "SELECT * FROM changes WHERE seq > ? AND seq < ? AND +kind = 'call' ORDER BY seq DESC LIMIT ?"
        return [Change(*row) for row in self._database.execute(query, (after, before, most))]

    @property
    def run(self) -> bytes:
        rows = self._database.execute("SELECT id FROM runs ORDER BY rowid DESC LIMIT 1").fetchall()
        return bytes(rows[0][0]) if rows else b""

    def begin_run(self) -> None:
        with transaction(self._database):
            self._database.execute("INSERT INTO runs VALUES (?, ?)", (chance.token(_RUN_BYTES), self.last))
            query = "DELETE FROM runs WHERE rowid <= (SELECT max(rowid) FROM runs) - ?"
            self._database.execute(query, (_RUNS_KEPT,))

    def still_holds(self, run: bytes, seq: int) -> int:
        """How far someone can trust what they read up to `seq` in that run. A restored file has lost its end."""
        query = (
            "SELECT seq FROM runs WHERE rowid >= (SELECT rowid FROM runs WHERE id = ?) ORDER BY rowid LIMIT 2"
        )
        starts = [row[0] for row in self._database.execute(query, (run,))]
        return min(seq, *starts[1:], self.last) if starts else 0


class HighWater:
    """The last number and change, in a file beside the database, which putting back a copy leaves alone."""

    def __init__(self, database: Path | None) -> None:
        self._path = database and beside(database, ".mark")

    def _read(self, word: int) -> int:
        with suppress(OSError):
            data = self._path.read_bytes() if self._path else b""
            value = int.from_bytes(data[word * _WORD :][:_WORD], "big")
            return value if value < 1 << 40 else 0
        return 0

    def _write(self, word: int, value: int) -> None:
        with suppress(OSError):  # No call is refused for it.
            if self._path:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600)
                try:
                    os.pwrite(descriptor, value.to_bytes(_WORD, "big"), word * _WORD)
                finally:
                    os.close(descriptor)

    @property
    def number(self) -> int:
        return self._read(0)

    @number.setter
    def number(self, value: int) -> None:
        self._write(0, value)

    @property
    def seq(self) -> int:
        return self._read(1)

    @seq.setter
    def seq(self, value: int) -> None:
        self._write(1, value)
