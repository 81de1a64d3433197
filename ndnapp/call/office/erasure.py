"""Erasing calls that have ended, from the database and from every copy that the office has made of it."""

import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.salvage import files_set_aside, remove_database
from ndnapp.base.storage import empty_the_log, insert
from ndnapp.call.messages.body import Mark
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall

DAY = 24 * 3600


def ended_before(store: OfficeStore, cutoff: float) -> list[StoredCall]:
    """Nothing has happened in them since, and no crew is still out."""
    out, query = store.crews_out(), "SELECT DISTINCT call FROM messages WHERE at > ?"
    written = {row[0] for row in store.database.execute(query, (cutoff,))}
    return [
        call
        for call in store.ended_calls()
        if max(call.touched_at, call.closed_at or 0) <= cutoff
        and call.number not in out
        and call.id not in written
    ]


def erase(store: OfficeStore, calls: Iterable[StoredCall]) -> None:
    """What remains of each is enough for statistics, and to know a replay. `purge` must follow."""
    with store.atomically():
        for call in calls:
            facts = {"id": call.id, "number": call.number, "kind": call.facts.kind.name.lower()}
            times = {"received_at": call.received_at, "closed_at": call.closed_at, "erased_at": clock.now()}
            is_ours = call.standing == Standing.OWNED and call.has_caller
            exercise = (call.exercise or "practice") if Mark.PRACTICE in call.body.marks else None
            bury(store, {**facts, **times, "was_ours": is_ours, "exercise": exercise})
            if is_ours:
                store.marks.set("told_at", 0)


def bury(store: OfficeStore, remains: Mapping[str, Any]) -> None:
    database = store.database
    store.marks.set("last_number", max(store.last_number(), remains["number"]))
    if call := store.by_id(remains["id"]):
        database.execute("DELETE FROM parts WHERE conversation = ?", (call.office_key,))
        database.execute("DELETE FROM sent WHERE call = ?", (call.number,))
        database.execute("DELETE FROM calls WHERE id = ?", (call.id,))
    database.execute("DELETE FROM messages WHERE call = ?", (remains["id"],))
    insert(database, "erased", remains, "INSERT OR IGNORE")
    store.marks.set("must_purge", 1)


def erase_copies(store: OfficeStore, call_ids: Iterable[bytes]) -> None:
    """At the word of another office. That reaches no call that is open here, and none that was this office's."""
    with store.atomically():
        calls = filter(None, map(store.by_id, call_ids))
        erase(store, [each for each in calls if not each.is_open and each.standing != Standing.OWNED])


def carry_over(source: OfficeStore, target: OfficeStore) -> None:
    """Erase in `target` all that has been erased in `source`."""
    with target.atomically():
        for row in source.database.execute("SELECT * FROM erased").fetchall():
            if not target.is_erased(row["id"]):
                bury(target, dict(row))


def _rewrite(store: OfficeStore) -> None:
    """Deleted rows linger in the file's free space, and in its write-ahead log."""
    store.database.execute("VACUUM")
    if not empty_the_log(store.database):
        raise sqlite3.OperationalError("another program is reading it")


def purge(store: OfficeStore, cutoff: float = 0) -> list[str]:
    """Gives each file that may still hold erased calls, with the reason.

    A damaged file cannot be edited, so it goes whole, if it was set aside before `cutoff`.
    """
    if not store.path:
        return []
    left, erased = [], store.changes.last
    backups = [Path(row[0]) for row in store.database.execute("SELECT path FROM backups").fetchall()]
    for path in (*backups, *files_set_aside(store.path, "replaced")):
        try:
            if not path.is_file():
                if path.parent.is_dir() and any(path.parent.iterdir()):  # Or else its disk may be unplugged.
                    store.database.execute("DELETE FROM backups WHERE path = ?", (str(path),))
                raise FileNotFoundError("it has been moved or removed")
            with closing(OfficeStore(path)) as copy:
                carry_over(store, copy)
                if copy.marks.get("must_purge"):
                    _rewrite(copy)
                    copy.marks.set("must_purge", 0)
        except (OSError, sqlite3.Error, NdnappError) as error:
            left.append(f"{path}: {error}")
    for path in files_set_aside(store.path):
        if path.stat().st_mtime <= cutoff:
            remove_database(path)
        else:
            left.append(f"{path}: it is damaged, and too new to be removed")
    if store.marks.get("must_purge"):
        _rewrite(store)
        with store.atomically():
            if not any(
                store.is_erased(each.key) for each in store.changes.after(erased) if each.kind == "call"
            ):
                store.marks.set("must_purge", 0)
    return left
