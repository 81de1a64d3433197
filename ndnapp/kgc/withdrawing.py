"""The centre's record of staff devices that it has withdrawn, and of the shared keys that followed."""

import json
import sqlite3
from collections.abc import Collection
from typing import Any

from ndnapp.base.sealing import new_secret
from ndnapp.base.storage import to_text
from ndnapp.credentials.notices import issue_notices
from ndnapp.net.certificates import Identity

SCHEMA = """
CREATE TABLE staff_keys (generation INTEGER PRIMARY KEY, key BLOB NOT NULL, notices TEXT NOT NULL);
ALTER TABLE certified ADD COLUMN noticed INTEGER NOT NULL DEFAULT 0
"""


def withdraw_devices(
    database: sqlite3.Connection, anchor: Identity, at: float, renewed: Collection[str] = ()
) -> int:
    """Give notice of every revoked device of staff that has had none. Returns the new generation."""
    query = "UPDATE certified SET noticed = 1 WHERE role = 'staff' AND revoked AND NOT noticed RETURNING key_id, name"
    devices: dict[bytes, str] = dict(map(tuple, database.execute(query).fetchall()))
    keys = [database.execute("SELECT staff_key FROM deployment").fetchone()[0]]
    keys += [
        *(row[0] for row in database.execute("SELECT key FROM staff_keys ORDER BY generation")),
        new_secret(),
    ]
    notices = [
        to_text(notice)
        for is_renewal in (False, True)
        for notice in issue_notices(
            anchor,
            keys,
            int(at),
            {d: n for d, n in devices.items() if (n in renewed) == is_renewal},
            is_renewal,
        )
    ]
    database.execute(
        "INSERT INTO staff_keys VALUES (?, ?, ?)", (len(keys) - 1, keys[-1], json.dumps(notices))
    )
    return len(keys) - 1


def bundle_fields(database: sqlite3.Connection) -> dict[str, Any]:
    if not (rows := database.execute("SELECT key, notices FROM staff_keys ORDER BY generation").fetchall()):
        return {}
    notices = [each for row in rows for each in json.loads(row["notices"])]
    return {"staff_notices": notices, "newest_staff_key": to_text(rows[-1]["key"])}
