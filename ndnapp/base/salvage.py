"""Saving what can be read of a database whose file or disk is at fault, and putting a new file in its place."""

import glob
import itertools
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ndnapp.base.storage import empty_the_log, migrate, move_into_place, open_database, transaction

_COMPANIONS = ("-wal", "-shm")
_TABLES = "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
_PAGE_BYTES, _TABLE_LEAF, _PAGE_COUNT_AT = 4096, b"\x0d", 28  # Of SQLite's file format.
_TYPES = {"INTEGER": int, "REAL": float, "TEXT": str, "BLOB": bytes}
UNREADABLE = OSError, sqlite3.Error, UnicodeError


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def has_pages(path: Path) -> bool:
    """Whether it may have been a database, and is not some other file that was named by mistake."""
    with path.open("rb") as file:
        start = file.read(_PAGE_BYTES)
    return start.startswith(b"SQLite format 3\0") or (len(start) == _PAGE_BYTES and not any(start))


def remove_database(path: Path) -> None:
    for suffix in ("", *_COMPANIONS):
        beside(path, suffix).unlink(missing_ok=True)


def set_aside(path: Path, why: str = "damaged") -> Path:
    aside = next(p for n in itertools.count(1) if not (p := beside(path, f".{why}-{n}")).exists())
    for suffix in ("", *_COMPANIONS):
        with suppress(FileNotFoundError):
            beside(path, suffix).rename(beside(aside, suffix))
    return aside


def files_set_aside(path: Path, why: str = "damaged") -> list[Path]:
    start = f"{path.name}.{why}-"
    found = path.parent.glob(f"{glob.escape(start)}*")
    return sorted(each for each in found if each.name[len(start) :].isdigit())


@contextmanager
def replacement(
    path: Path, kind: str, migrations: Sequence[str], keep_old_as: str = ""
) -> Iterator[sqlite3.Connection]:
    """A new database, which takes the place of `path` once it has been filled."""
    remove_database(fresh := beside(path, ".new"))
    try:
        with closing(open_database(fresh, kind, migrations)) as database:
            yield database
            if not empty_the_log(database):
                raise sqlite3.OperationalError("the new file is in use")
        if keep_old_as and path.exists() and path.stat().st_size:
            set_aside(path, keep_old_as)
        for suffix in _COMPANIONS:  # An old log would be played onto the new file.
            beside(path, suffix).unlink(missing_ok=True)
        move_into_place(fresh, path)
    finally:
        with suppress(OSError):
            remove_database(fresh)


def reading(path: Path, stack: ExitStack) -> tuple[sqlite3.Connection, bool]:
    """It writes nothing there. With whether it sees the write-ahead log, which takes a file of its own."""

    def opened(place: Path, options: str) -> sqlite3.Connection:
        source = stack.enter_context(
            closing(sqlite3.connect(f"{place.absolute().as_uri()}?{options}", uri=True))
        )
        source.execute("PRAGMA user_version")
        return source

    with suppress(sqlite3.Error):
        return opened(path, "mode=ro"), True
    if has_log := (log_file := beside(path, "-wal")).exists() and log_file.stat().st_size > 0:
        with suppress(OSError, sqlite3.Error):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            shutil.copyfile(log_file, folder / "copy-wal")
            return opened(Path(shutil.copyfile(path, folder / "copy")), "mode=rw"), True
    return opened(path, "immutable=1"), not has_log


def copy_rows(source: sqlite3.Connection, target: sqlite3.Connection, *, forgiving: bool) -> list[str]:
    """Into tables of the same shape. Gives those that could not be read to their end."""
    broken = []
    with transaction(target):
        for table, _ in target.execute(_TABLES).fetchall():
            try:
                for number, row in enumerate(source.execute(f"SELECT * FROM {table} NOT INDEXED")):
                    # A table's first rows come with the schema, and stay only if it has no others.
                    if not number:
                        target.execute(f"DELETE FROM {table}")
                    target.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", tuple(row))
            except (sqlite3.Error, UnicodeError):
                if not forgiving:
                    raise
                broken.append(table)
    return broken


def salvage(
    path: Path,
    target: sqlite3.Connection,
    kind: str,
    migrations: Sequence[str],
    source: sqlite3.Connection | None = None,
) -> bool:
    """Fill `target`, which is empty, with all that can be read. False if that may not be all there was."""
    is_whole, broken = False, None
    with ExitStack() as stack:
        with suppress(*UNREADABLE):
            source, sees_all = (source, True) if source else reading(path, stack)
            migrate(target, "memory", kind, migrations[: source.execute("PRAGMA user_version").fetchone()[0]])
            broken = copy_rows(source, target, forgiving=True)
            is_whole = (
                sees_all and not broken and source.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
            )
        if broken is None:
            migrate(target, "memory", kind, migrations)
        if not is_whole and broken != []:
            with suppress(*UNREADABLE):
                _rescue_leaves(path, source, target, broken, stack)
    migrate(target, "memory", kind, migrations)
    return is_whole


def _rescue_leaves(
    path: Path,
    source: sqlite3.Connection | None,
    target: sqlite3.Connection,
    tables: list[str] | None,
    stack: ExitStack,
) -> None:
    """A lost page hides all the pages below it. So each page of rows is read as if it were a table's only one."""
    scratch = Path(
        stack.enter_context(tempfile.TemporaryDirectory(dir=path.parent, prefix=".salvage-")), "copy"
    )
    with suppress(sqlite3.Error), closing(sqlite3.connect(scratch)) as copy:
        if source:
            source.backup(copy)  # Page by page, with those of the write-ahead log.
    if not scratch.stat().st_size:
        _copy_under_a_new_header(path, scratch)
    with scratch.open("r+b", buffering=0) as file, transaction(target):
        pages = iter(lambda: file.read(_PAGE_BYTES), b"")
        leaves = [number for number, page in enumerate(pages, 1) if page.startswith(_TABLE_LEAF)]
        for table, sql in target.execute(_TABLES).fetchall():
            columns = target.execute(f"PRAGMA table_info({table})").fetchall()
            for leaf in leaves if tables is None or table in tables else ():
                file.seek(0)
                file.write(_first_page(sql, leaf))
                for row in _rows_at(scratch, table):
                    if all(map(_fits, row, columns)):
                        target.execute(
                            f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row
                        )


def _copy_under_a_new_header(path: Path, copy: Path) -> None:
    with Path(shutil.copyfile(path, copy)).open("r+b") as file:
        file.write(_first_page("CREATE TABLE placeholder (value)", 2))
    with suppress(OSError, sqlite3.Error):
        shutil.copyfile(beside(path, "-wal"), beside(copy, "-wal"))
        with closing(sqlite3.connect(copy)) as database:
            empty_the_log(database)


def _first_page(sql: str, root: int) -> bytes:
    """Of a database whose one table starts at that page."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as database:
        database.execute(sql)
        database.execute("PRAGMA writable_schema = ON")
        database.execute(
            "UPDATE sqlite_master SET rootpage = ? WHERE type = 'table' AND sql = ?", (root, sql)
        )
        page = database.serialize()[:_PAGE_BYTES]
    return (
        page[:_PAGE_COUNT_AT] + bytes(4) + page[_PAGE_COUNT_AT + 4 :]
    )  # With no count, the file's size holds.


def _rows_at(scratch: Path, table: str) -> Iterator[tuple[Any, ...]]:
    """One by one, since a row whose overflow page is lost must not hide the rest."""
    uri = f"{scratch.absolute().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        for key in database.execute(f"SELECT rowid FROM {table} NOT INDEXED").fetchall():
            with suppress(sqlite3.Error, UnicodeError):
                yield from database.execute(f"SELECT * FROM {table} WHERE rowid = ?", key).fetchall()


def _fits(value: object, column: Sequence[Any]) -> bool:
    """The rows of another table do not."""
    _, _, declared, is_required, _, is_key = column
    return not (is_required or is_key) if value is None else isinstance(value, _TYPES.get(declared, object))
