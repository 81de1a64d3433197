"""The centre's `kgc.db`: a database, or when locked its sealed image, which is opened only in memory."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ndnapp.base import chance, sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.locks import exclusive
from ndnapp.base.storage import migrate, open_database, transaction, write_atomically
from ndnapp.base.wire import Reader, uint
from ndnapp.kgc.shares import SECRET_BYTES, Share, Split, combine, write_shares

FILE_NAME, KIND = "kgc.db", "KGC"
_MARK = b"ndnapp locked centre\n"
_HEADER = _MARK + b"\x01"
_HEADER_BYTES, _BLOCK_BYTES, _LEAST_PAGE_BYTES = len(_HEADER) + 3, 1 << 20, 512


class Lock(NamedTuple):
    identifier: int  # SLIP-39's, which each share carries.
    needed: int

    def to_bytes(self) -> bytes:
        return _HEADER + uint(self.identifier, 2) + uint(self.needed, 1)

    def check(self, share: Share) -> None:
        if share.identifier != self.identifier:
            raise InputError("a share is of another centre, or of another time that this one was locked")

    def key(self, secret: bytes) -> bytes:
        return sealing.derive(secret, "locked centre", self.to_bytes())


def lock_of(folder: Path) -> Lock | None:
    """None unless there is a centre, and it is locked."""
    path = folder / FILE_NAME
    # A database is whole pages, and a sealed one never is. Reading one here would drop SQLite's locks on it.
    if not path.is_file() or not path.stat().st_size % _LEAST_PAGE_BYTES:
        return None
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    if not start.startswith(_MARK):
        return None
    if not start.startswith(_HEADER):
        raise InputError(f"{path} is damaged, or was locked by a later release; upgrade ndnapp")
    reader = Reader(start[len(_HEADER) :], str(path))
    return Lock(reader.uint(2), reader.uint(1))


@contextmanager
def shredding(*paths: Path) -> Iterator[None]:
    """Overwrites those files that lose their last name meanwhile. Flash may keep old blocks all the same."""
    with ExitStack() as stack:
        files = []
        for path in paths:
            with suppress(OSError):
                files.append(stack.enter_context(path.open("r+b")))
        yield
        for file in files:
            if not (status := os.fstat(file.fileno())).st_nlink:
                for at in range(0, status.st_size, _BLOCK_BYTES):
                    file.write(bytes(min(_BLOCK_BYTES, status.st_size - at)))
                file.flush()
                os.fsync(file.fileno())


def _in_memory(image: bytes) -> sqlite3.Connection:
    database = sqlite3.connect(":memory:", isolation_level=None)
    database.row_factory = sqlite3.Row
    database.deserialize(image)
    database.execute("PRAGMA temp_store = MEMORY")
    database.execute("PRAGMA secure_delete = ON")
    return database


class Vault:
    def __init__(self, folder: Path, migrations: Sequence[str], shares: Sequence[Share] = ()) -> None:
        self._path, self._key = (folder / FILE_NAME).resolve(), b""
        self.lock = lock_of(folder)
        with ExitStack() as held:
            if self.lock:
                held.enter_context(exclusive(self._path))  # Each command writes the whole file.
                self.database = _in_memory(self._unseal(self.lock, shares))
                migrate(self.database, str(self._path), KIND, migrations)
            else:
                self.database = open_database(folder / FILE_NAME, KIND, migrations)
            self._held = held.pop_all()

    def _unseal(self, lock: Lock, shares: Sequence[Share]) -> bytes:
        for each in shares:
            lock.check(each)
        self._key = lock.key(combine(shares, lock.needed))
        try:
            return sealing.unseal(self._key, self._path.read_bytes()[_HEADER_BYTES:])
        except DecodeError:
            raise DecodeError(f"{self._path} is damaged, or those are not its shares; try a backup") from None

    def close(self) -> None:
        self.database.close()
        self._held.close()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """A transaction, which is on the disk when it ends."""
        before = self.database.total_changes
        with transaction(self.database):
            yield
        if self.lock and not self.database.in_transaction and self.database.total_changes != before:
            self._seal(self.lock, self._key, self.database.serialize())

    def _seal(self, lock: Lock, key: bytes, image: bytes) -> None:
        write_atomically(self._path, lock.to_bytes() + sealing.seal(key, image))

    def lock_anew(self, split: Split, deployment: str) -> None:
        """The shares reach the disk first, so a crash leaves a centre that somebody can open."""
        if not self.lock:
            self._held.enter_context(exclusive(self._path))
            try:  # It fails while another command has the database open.
                self.database.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.OperationalError:
                raise InputError("another command is using the centre; try again when it ends") from None
        shares = write_shares(chance.token(SECRET_BYTES), split, deployment)
        lock, image = Lock(shares[0].identifier, split.needed), self.database.serialize()
        key = lock.key(combine(shares, split.needed))
        with shredding(self._path):
            self._seal(lock, key, image)
            self.database.close()
        self.lock, self._key, self.database = lock, key, _in_memory(image)

    def unlock(self) -> None:
        write_atomically(self._path, self.database.serialize())
