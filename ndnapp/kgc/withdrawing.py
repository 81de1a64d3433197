"""The centre's record of staff devices that it has withdrawn, and of the shared keys that followed."""

import json
import sqlite3
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ndnapp.base.sealing import new_secret
from ndnapp.base.storage import to_text
from ndnapp.credentials.notices import Supplement, issue_notices, sealed_for
from ndnapp.net.certificates import Identity

SCHEMA = """
CREATE TABLE staff_keys (generation INTEGER PRIMARY KEY, key BLOB NOT NULL, notices TEXT NOT NULL);
ALTER TABLE certified ADD COLUMN noticed INTEGER NOT NULL DEFAULT 0
"""


def last_generation(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT coalesce(max(generation), 0) FROM staff_keys").fetchone()[0])


def withdraw_devices(
    database: sqlite3.Connection,
    anchor: Identity,
    at: float,
    renewed: Collection[str],
    supplement: Supplement,
    generators: Collection[Identity],
) -> None:
    """Give notice of every revoked device that has had none, in the generation of `supplement`."""
    query = "UPDATE certified SET noticed = 1 WHERE role IN ('staff', 'keygen') AND revoked AND NOT noticed"
    rows = database.execute(f"{query} RETURNING key_id, role, name").fetchall()
    # A key generator may have the name of a member of staff, and no name holds a line break.
    devices = {key_id: name if role == "staff" else f"{name}\n{role}" for key_id, role, name in rows}
    keys = [database.execute("SELECT staff_key FROM deployment").fetchone()[0]]
    keys += [
        *(row[0] for row in database.execute("SELECT key FROM staff_keys ORDER BY generation")),
        new_secret(),
    ]
    notices, generation = [], supplement.generation
    if generators or supplement.ended:  # First, so that nobody has the key and lacks this.
        notices.append(replace(supplement, for_generators=sealed_for(generators, keys[-1])).signed_by(anchor))
    for is_renewal in (False, True):
        theirs = {device: name for device, name in devices.items() if (name in renewed) == is_renewal}
        notices += issue_notices(anchor, generation, keys, int(at), theirs, is_renewal)
    listed = json.dumps(list(map(to_text, notices)))
    database.execute("INSERT INTO staff_keys VALUES (?, ?, ?)", (generation, keys[-1], listed))


def bundle_fields(database: sqlite3.Connection) -> dict[str, Any]:
    if not (rows := database.execute("SELECT key, notices FROM staff_keys ORDER BY generation").fetchall()):
        return {}
    notices = [each for row in rows for each in json.loads(row["notices"])]
    return {"staff_notices": notices, "newest_staff_key": to_text(rows[-1]["key"])}
