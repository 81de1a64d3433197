"""Copies of an office's database: making one while the office runs, and putting one back."""

import re
import sqlite3
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.locks import exclusive
from ndnapp.base.salvage import beside, reading, remove_database, replacement
from ndnapp.base.storage import migrate, move_into_place
from ndnapp.call.office import erasure
from ndnapp.call.office.bookkeeping import HighWater, Marks
from ndnapp.call.office.damage import damage_in
from ndnapp.call.office.schema import KIND, MIGRATIONS
from ndnapp.call.office.store import OfficeStore

_LATEST_KEPT, _DAYS_KEPT = 24, 7
# With no record of the last number, a restored office skips more than it can have given since the backup.
_LEAST_SKIPPED, _SKIPPED_A_SECOND, _MOST_SKIPPED = 10_000, 10, 10**8


def _is_backup(path: Path) -> bool:
    with suppress(OSError, sqlite3.Error), ExitStack() as stack:
        return bool(Marks(reading(path, stack)[0]).get("backed_up_at")) and not HighWater(path).seq
    return False


def _count(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT count(*) FROM calls").fetchone()[0])


def back_up(store: OfficeStore, path: Path) -> int:
    """One whole file, as things stood at one moment. Gives the number of its calls."""
    if path.exists() and not (path.is_file() and (not path.stat().st_size or _is_backup(path))):
        raise InputError(f"{path} is not an earlier backup, so it was kept; name another file")
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with suppress(sqlite3.OperationalError):  # A full disk is when a backup is wanted most.
        store.database.execute("REPLACE INTO backups VALUES (?, ?)", (str(path.resolve()), clock.now()))
    remove_database(fresh := beside(path, ".new"))
    try:
        fresh.touch(0o600)
        with closing(sqlite3.connect(fresh, isolation_level=None)) as copy:
            store.database.connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            Marks(copy).set("backed_up_at", clock.now())
            Marks(copy).set("last_number", store.last_number())
            count = _count(copy)
        if cause := damage_in(fresh):
            raise NdnappError(f"{store.path} is damaged ({cause}); `ndnapp office` saves what it can of it")
        move_into_place(fresh, path)
    finally:
        remove_database(fresh)
    return count


def back_up_regularly(store: OfficeStore, folder: Path, name: str) -> None:
    """It keeps the latest few, and the last of each of the latest days."""
    stamp = datetime.fromtimestamp(clock.now(), UTC).strftime("%Y%m%dT%H%M%SZ")
    back_up(store, folder / f"{name}-{stamp}.db")
    ours = re.compile(re.escape(f"{folder.resolve() / name}-") + r"(\d{8})T\d{6}Z\.db")
    listed = store.database.execute("SELECT path FROM backups ORDER BY rowid").fetchall()
    made = list(filter(None, (ours.fullmatch(row[0]) for row in listed)))
    daily = list({each[1]: each for each in made}.values())[-_DAYS_KEPT:]
    for old in (each[0] for each in made[:-_LATEST_KEPT] if each not in daily):
        remove_database(Path(old))
        store.database.execute("DELETE FROM backups WHERE path = ?", (old,))


def restore(backup: Path, path: Path) -> int:
    """The file that it replaces is kept beside it. Gives the number of calls."""
    if not backup.is_file() or (path.exists() and backup.samefile(path)):
        raise InputError(f"there is no backup {backup}; name a file that `ndnapp dispatch backup` made")
    if cause := damage_in(backup, thorough=True):
        raise InputError(f"{backup} cannot be restored: {cause}; name another backup")
    with exclusive(path, 0), ExitStack() as stack:
        copy = stack.enter_context(closing(sqlite3.connect("", isolation_level=None)))
        copy.row_factory = sqlite3.Row
        reading(backup, stack)[0].backup(copy)
        migrate(copy, str(backup), KIND, MIGRATIONS)
        restored, is_readable = OfficeStore(None, copy), not damage_in(path)
        last_number = max(restored.last_number(), known := HighWater(path).number)
        if is_readable:
            with closing(OfficeStore(path)) as old:
                _inherit(old, restored)
                last_number = max(last_number, old.last_number())
        if not known:
            seconds = clock.now() - (restored.marks.get("backed_up_at") or backup.stat().st_mtime)
            last_number += min(_LEAST_SKIPPED + int(_SKIPPED_A_SECOND * abs(seconds)), _MOST_SKIPPED)
        restored.marks.set("last_number", last_number)
        copy.execute("DELETE FROM marks WHERE name IN ('backed_up_at', 'is_standby', 'gives_way')")
        copy.execute("INSERT OR IGNORE INTO backups VALUES (?, ?)", (str(backup.resolve()), clock.now()))
        restored.changes.begin_run()
        restored.claim_anew()
        with replacement(path, KIND, MIGRATIONS, "replaced" if is_readable else "damaged") as fresh:
            copy.backup(fresh)
        return _count(copy)


def _inherit(old: OfficeStore, restored: OfficeStore) -> None:
    """What has been erased stays erased, and no later backup is forgotten."""
    if old.owner and old.owner != restored.owner:
        raise InputError(f"{old.path} belongs to the office {old.owner[0]}, and this backup does not")
    erasure.carry_over(old, restored)
    rows = old.database.execute("SELECT * FROM backups ORDER BY rowid").fetchall()
    restored.database.executemany("REPLACE INTO backups VALUES (?, ?)", map(tuple, rows))
