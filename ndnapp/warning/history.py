"""The warnings that a node has had, in brief. They outlast the warnings themselves, for an after-action report."""

import sqlite3
from typing import NamedTuple

from ndnapp.base import clock
from ndnapp.base.storage import Database
from ndnapp.base.wire import shortened
from ndnapp.warning.board import Posted

SCHEMA = """
CREATE TABLE history (
    id BLOB NOT NULL UNIQUE, at REAL NOT NULL, office TEXT NOT NULL, identifier TEXT NOT NULL, kind TEXT NOT NULL,
    event TEXT NOT NULL, is_exercise INTEGER NOT NULL
)
"""
_MOST_KEPT, _MOST_BYTES = 5000, 300


class PastWarning(NamedTuple):
    at: float
    office: str
    identifier: str  # Of the warning, or of the one that is cancelled.
    kind: str  # CAP's Alert, Update or Cancel, or else AllClear.
    event: str
    is_exercise: bool


def note(database: Database, posted: Posted) -> None:
    alert, first = posted.alert, next(iter(posted.alert.infos), None)
    past = PastWarning(
        clock.now() if posted.is_undated else alert.sent,
        posted.parts[0].signer.holder,
        shortened(alert.references[0][1] if alert.kind == "Cancel" else alert.identifier, _MOST_BYTES),
        "AllClear" if first and first.is_all_clear else alert.kind,
        shortened(first.event if first else "", _MOST_BYTES),
        alert.status == "Exercise",
    )
    database.execute("INSERT OR IGNORE INTO history VALUES (?, ?, ?, ?, ?, ?, ?)", (posted.id, *past))
    database.execute("DELETE FROM history WHERE rowid <= (SELECT max(rowid) FROM history) - ?", (_MOST_KEPT,))


def past_warnings(database: sqlite3.Connection) -> list[PastWarning]:
    rows = database.execute(f"SELECT {', '.join(PastWarning._fields)} FROM history ORDER BY at, rowid")
    return [PastWarning(*row)._replace(is_exercise=bool(row[-1])) for row in rows]
