"""Versioned files and databases, written so that a crash leaves the old or the new, never half."""

import base64
import hashlib
import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import Any, Protocol

from ndnapp.base.errors import DecodeError, InputError

_DOCUMENT_VERSION = 1
_MAX_DOCUMENT_BYTES = 64_000_000
_LEAST_FREE_BYTES = 5_000_000  # Room for a photo, in the log and then in the database.


class Cursor(Protocol):
    @property
    def rowcount(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    def fetchone(self) -> Any: ...

    def fetchall(self) -> list[Any]: ...


class Database(Protocol):
    """What a connection of sqlite3's and a FallbackDatabase have in common."""

    @property
    def in_transaction(self) -> bool: ...

    def execute(self, sql: str, values: Any = ..., /) -> Cursor: ...

    def executemany(self, sql: str, rows: Iterable[Any], /) -> Cursor: ...

    def close(self) -> None: ...


class UnusableDatabase(InputError):
    """The file or its disk is at fault, and not the choice of file."""

    def __init__(self, what: str, cause: str) -> None:
        super().__init__(f"{what}: {cause}")
        self.cause = cause


# The simulator hands a program one that can crash at a commit, or run out of room.
connector: ContextVar[Callable[..., sqlite3.Connection]] = ContextVar("connector", default=sqlite3.connect)


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{what} {path} is larger than the limit of {limit:,} bytes")
    return data


def write_atomically(path: Path, data: bytes, mode: int = 0o600) -> None:
    changed = _folders_to_sync(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".writing-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    for folder in changed:
        _sync_folder(folder)


def replace_file(path: Path, data: bytes, mode: int = 0o600) -> None:
    """It keeps its owner, or takes its folder's, since a service may run as another user than its keeper."""
    path = path.resolve()
    model = path if path.exists() else path.parent
    before = model.stat() if model.exists() else None
    write_atomically(path, data, mode)
    if before and os.geteuid() == 0:
        os.chown(path, before.st_uid, before.st_gid)


def move_into_place(made: Path, path: Path) -> None:
    """For a file that something else has written, in the same folder."""
    with made.open("rb") as file:
        os.fsync(file.fileno())
    made.replace(path)
    _sync_folder(path.parent)


def _folders_to_sync(path: Path) -> list[Path]:
    """Those that gain an entry when it is made."""
    missing = list(takewhile(lambda each: not each.exists(), path.absolute().parents))
    return list(path.absolute().parents[: len(missing) + 1])


def _sync_folder(folder: Path) -> None:
    """Until then, a power cut can undo a new name in it."""
    with suppress(OSError):  # Some file systems, and Windows, cannot.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def to_text(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def from_text(text: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise DecodeError("it is not base 64", code="malformed") from None


def _checksum(document: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def encode_document(kind: str, fields: Mapping[str, Any]) -> bytes:
    document = {"format": f"ndnapp {kind}", "version": _DOCUMENT_VERSION, **fields}
    return json.dumps({**document, "checksum": _checksum(document)}, indent=1).encode() + b"\n"


def decode_document(data: bytes, source: str, *kinds: str) -> dict[str, Any]:
    wanted = " or ".join(kinds)
    try:
        document = json.loads(data)
        kind = document["format"].removeprefix("ndnapp ")
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise DecodeError(f"{source} is damaged, or is no ndnapp {wanted}; copy it again") from None
    if kind not in kinds:
        raise DecodeError(f"{source} is of the kind '{kind}', but this needs the kind '{wanted}'")
    if document.get("version") != _DOCUMENT_VERSION:
        raise DecodeError(f"{source} has format version {document.get('version')}; upgrade ndnapp")
    if document.pop("checksum", None) != _checksum(document):
        raise DecodeError(f"{source} is damaged (its checksum is wrong); copy it again")
    return dict(document)


def read_document(path: Path, *kinds: str) -> dict[str, Any]:
    what = "bundle" if len(kinds) > 1 and kinds[0].endswith("bundle") else kinds[0]
    return decode_document(read_bytes(path, f"the {what}", _MAX_DOCUMENT_BYTES), str(path), *kinds)


def why_unwritable(path: Path) -> str:
    """Empty if the file can be made or can grow. SQLite reuses its log, so it finds a full disk only later."""
    try:
        nearest = next(each for each in (path, *path.absolute().parents) if each.exists())
        if not os.access(nearest, os.W_OK):
            return f"{nearest} is read-only"
        free = shutil.disk_usage(nearest).free
    except OSError as error:
        return f"{path}: {error.strerror}"
    return f"the disk of {path} is full" if free < _LEAST_FREE_BYTES else ""


def open_database(
    path: Path | None, kind: str, migrations: Sequence[str], *, checked: bool = False
) -> sqlite3.Connection:
    """Open or create a private database; None keeps it in memory.

    Script n of `migrations` takes it from version n to n + 1. Every commit reaches the disk.
    One that is `checked` is read through first, and written to.
    """
    try:
        if path and not path.exists():  # Closing a descriptor would drop this process's locks on it.
            changed = _folders_to_sync(path)
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            path.touch(0o600)
            for folder in changed:
                _sync_folder(folder)
        database = connector.get()(path or ":memory:", isolation_level=None, timeout=10)
        database.row_factory = sqlite3.Row
        try:
            migrate(database, f"{path}", kind, migrations)
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA secure_delete = ON")
            if checked:
                if database.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                    raise sqlite3.DatabaseError("it is damaged")
                database.execute(f"PRAGMA user_version = {len(migrations)}")
        except BaseException:
            database.close()
            raise
    except (OSError, sqlite3.Error, UnicodeError) as error:
        raise UnusableDatabase(f"cannot open the {kind} database {path}", str(error)) from None
    return database


def _marker(kind: str) -> int:
    return int.from_bytes(hashlib.sha256(f"ndnapp {kind}".encode()).digest()[:3], "big")


def is_database_of(path: Path, kind: str) -> bool:
    if not path.is_file():
        return False
    database = connector.get()(path, timeout=10)
    try:
        return bool(database.execute("PRAGMA application_id").fetchone()[0] == _marker(kind))
    finally:
        database.close()


def migrate(database: sqlite3.Connection, source: str, kind: str, migrations: Sequence[str]) -> None:
    marker = _marker(kind)
    found = [database.execute(f"PRAGMA {each}").fetchone()[0] for each in ("application_id", "user_version")]
    if found == [marker, len(migrations)]:
        return
    with transaction(database):
        in_use = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        if in_use and database.execute("PRAGMA application_id").fetchone()[0] != marker:
            raise InputError(f"{source} is not an ndnapp {kind} database; name another file")
        version = database.execute("PRAGMA user_version").fetchone()[0]
        if version > len(migrations):
            raise InputError(f"{source} has format version {version}; upgrade ndnapp")
        for reached, script in enumerate(migrations[version:], version + 1):
            for statement in _statements(script):
                database.execute(statement)
            database.execute(f"PRAGMA application_id = {marker}")
            database.execute(f"PRAGMA user_version = {reached}")


def _statements(script: str) -> Iterator[str]:
    statement = ""
    for piece in script.split(";"):
        if sqlite3.complete_statement(statement := f"{statement}{piece};"):
            yield statement
            statement = ""


def insert(database: Database, table: str, row: Mapping[str, object], verb: str = "INSERT") -> None:
    """The names of the table and its columns never come from a user."""
    database.execute(
        f"{verb} INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()]
    )


def empty_the_log(database: Database) -> bool:
    """What has been deleted stays in the write-ahead log until then. False if a reader was in the way."""
    return (
        not database.in_transaction and not database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
    )


def is_damage(error: BaseException) -> bool:
    """Of the file itself, and not a full, busy or read-only disk."""
    cause = error.__context__ if isinstance(error, UnusableDatabase) else error
    return type(cause) is sqlite3.DatabaseError or isinstance(cause, UnicodeError)


@contextmanager
def transaction(database: Database) -> Iterator[None]:
    """All or nothing. An inner transaction joins the outer one."""
    if database.in_transaction:
        yield
        return
    database.execute("BEGIN IMMEDIATE")
    try:
        yield
        database.execute("COMMIT")
    finally:
        if database.in_transaction:
            database.execute("ROLLBACK")
