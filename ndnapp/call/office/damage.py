"""Finding that an office's database is damaged, and going on with what can be saved of it."""

import logging
import sqlite3
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.salvage import copy_rows, has_pages, reading, replacement, salvage
from ndnapp.base.storage import UnusableDatabase, is_damage, migrate, why_unwritable
from ndnapp.call.messages.body import Body
from ndnapp.call.office.bookkeeping import HighWater, Marks
from ndnapp.call.office.call_log import PRIORITIES
from ndnapp.call.office.schema import KIND, MIGRATIONS, NOTE_EVERYTHING, NOTE_EXERCISES
from ndnapp.call.office.store import OfficeStore

log = logging.getLogger(__name__)
# A blank page at the end of a long row is no fault to SQLite. This column is kept there.
_BLANKED = f"priority NOT IN {PRIORITIES}"
_GARBLED_LOG = "log != '' AND NOT json_valid(log)"
_SAMPLED = 50


def _is_genuine(signed: bytes) -> bool:
    try:
        return bool(Body.verified(signed))
    except (DecodeError, TypeError):
        return False


def damage_in(path: Path, *, thorough: bool = False) -> str:
    """Empty if there is none. It reads the file afresh, since an open connection remembers good pages.

    Unless it is `thorough`, it checks the signatures of the latest calls only.
    """
    if not path.exists() or not path.stat().st_size:
        return "it is empty" if path.exists() else "it is gone"
    try:
        with ExitStack() as stack:
            database, _ = reading(path, stack)
            if database.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                return "some of its pages are wrong"
            if database.execute("PRAGMA user_version").fetchone()[0] != len(MIGRATIONS):
                return ""
            query = "SELECT signed_body FROM calls ORDER BY number DESC LIMIT ?"
            bodies = (row[0] for row in database.execute(query, (-1 if thorough else _SAMPLED,)))
            is_blanked = database.execute(
                f"SELECT 1 FROM calls WHERE {_BLANKED} OR {_GARBLED_LOG}"
            ).fetchone()
            return "a call in it is wrong" if is_blanked or not all(map(_is_genuine, bodies)) else ""
    except (sqlite3.Error, UnicodeError) as error:
        return str(error) if is_damage(error) else ""


def _tidy(saved: sqlite3.Connection, owner: tuple[str, str]) -> None:
    for number, signed in saved.execute("SELECT number, signed_body FROM calls").fetchall():
        if not _is_genuine(signed):
            saved.execute("DELETE FROM calls WHERE number = ?", (number,))
    for statement in (
        f"DELETE FROM calls WHERE {_BLANKED}",  # Its standing is unknown. Its caller sends it again.
        f"UPDATE calls SET log = '' WHERE {_GARBLED_LOG}",
        "DELETE FROM messages WHERE call NOT IN (SELECT id FROM calls)",
        "DELETE FROM sent WHERE NOT json_valid(times) OR call NOT IN (SELECT number FROM calls)",
        "DELETE FROM units WHERE staff NOT LIKE '[%]'",
        "DELETE FROM backups WHERE path NOT LIKE '/%'",
        "DELETE FROM exercises WHERE NOT json_valid(exercise)",
        "DELETE FROM runs",
        "DELETE FROM followed",
        "DELETE FROM changes",
    ):
        saved.execute(statement)
    saved.execute("DELETE FROM office WHERE (name, service) != (?, ?)", owner)
    # A message that follows a lost one must not count as having all before it.
    saved.execute(
        "UPDATE messages SET position = NULL WHERE position > (SELECT count(*) FROM messages AS e "
        "WHERE e.conversation = messages.conversation AND e.position <= messages.position)"
    )
    saved.execute("DELETE FROM changes")


def mend(path: Path, cause: str, owner: tuple[str, str], source: sqlite3.Connection | None = None) -> None:
    """Put all that can be read into a new file. The damaged one is kept beside it."""
    with ExitStack() as stack:
        with suppress(OSError, sqlite3.Error):  # Dispatchers wait, and then write to the new file.
            if path.stat().st_size:
                stack.enter_context(closing(sqlite3.connect(path, timeout=timers.LOCAL_ANSWER))).execute(
                    "BEGIN IMMEDIATE"
                )
        saved = stack.enter_context(closing(sqlite3.connect("", isolation_level=None)))
        salvage(path, saved, KIND, MIGRATIONS, source)
        _tidy(saved, owner)
        with replacement(path, KIND, MIGRATIONS, keep_old_as="damaged") as fresh:
            copy_rows(saved, fresh, forgiving=False)
            for statement in (*NOTE_EVERYTHING, NOTE_EXERCISES):
                fresh.execute(statement)
            Marks(fresh).set("mended_at", clock.now())
            count = fresh.execute("SELECT count(*) FROM calls").fetchone()[0]
    HighWater(path).seq = 1 << 39  # The office then knows that it has lost something.
    log.warning("%s was damaged (%s). A new file has the %d calls that could be saved", path, cause, count)


def open_to_run(path: Path, owner: tuple[str, str]) -> OfficeStore:
    """For whoever holds its lock. An office starts whatever has become of its file."""
    cause = ""
    if (path.exists() and not path.stat().st_size) or (not path.exists() and HighWater(path).number):
        cause = damage_in(path)
    else:
        try:
            return OfficeStore(path)
        except UnusableDatabase as error:
            # Some other kind of file may have been named by mistake.
            if not is_damage(error) or not (HighWater(path).seq or has_pages(path)):
                raise
            cause = error.cause
    mend(path, cause, owner)
    return OfficeStore(path)


def open_to_look(path: Path) -> OfficeStore:
    """For a dispatcher. On a disk that is full or read-only, it is a copy that takes no changes."""
    if not path.exists():
        raise InputError(f"there is no database {path}; give the one that `ndnapp office` uses")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty, so its calls are lost; use `ndnapp dispatch restore`")
    try:
        return OfficeStore(path)
    except UnusableDatabase as error:
        if is_damage(error) or not (why_unwritable(path) or why_unwritable(path.absolute().parent)):
            raise
    copy = sqlite3.connect("", isolation_level=None)
    copy.row_factory = sqlite3.Row
    with ExitStack() as stack:
        reading(path, stack)[0].backup(copy)
    migrate(copy, str(path), KIND, MIGRATIONS)
    copy.execute("PRAGMA query_only = ON")
    return OfficeStore(path, copy)
