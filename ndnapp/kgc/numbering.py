"""Numbers for new generations, which must not repeat even after the centre is restored from a backup.

Each new number also rewrites a small file beside the database, and the database records that file's state, with a
time that no copy can keep. A centre that finds another state may have forgotten some numbers. So it leaps to a
number from the clock, which is above all that counting, or an earlier leap, can have reached.
"""

import sqlite3
from contextlib import suppress
from pathlib import Path

from ndnapp.base import chance
from ndnapp.base.storage import write_atomically

SCHEMA = """
CREATE TABLE numbering (witness TEXT NOT NULL, least INTEGER NOT NULL);
INSERT INTO numbering VALUES ('', 0)
"""
_WITNESS = "kgc.mark"
_ORIGIN = 1_735_689_600  # The start of 2025. Devices take numbers up to 1e9, which is in 2056.


def _state_of(witness: Path) -> str:
    with suppress(FileNotFoundError):
        facts = witness.stat()
        return f"{witness.read_bytes().hex()} {facts.st_ino} {facts.st_ctime_ns}"
    return ""


def note_state(database: sqlite3.Connection, folder: Path) -> None:
    write_atomically(folder / _WITNESS, chance.token(8))
    database.execute("UPDATE numbering SET witness = ?", (_state_of(folder / _WITNESS),))


def leap(database: sqlite3.Connection, now: float) -> None:
    database.execute("UPDATE numbering SET least = max(least + 1, ?)", (int(now) - _ORIGIN,))


def next_after(last: int, database: sqlite3.Connection, folder: Path, now: float) -> int:
    """Within the transaction that uses the number."""
    if database.execute("SELECT witness FROM numbering").fetchone()[0] != _state_of(folder / _WITNESS):
        leap(database, now)
    note_state(database, folder)
    return max(last + 1, int(database.execute("SELECT least FROM numbering").fetchone()[0]))
