"""One running program for each database. The system frees a lock when its holder ends, however it ends."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError

# A short command may hold the lock just as a service starts.
SERVICE_PATIENCE_SECONDS = 5


class InUse(NdnappError):
    pass


def _lock_path(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")


def _open_lock(database: Path) -> IO[str] | None:
    with suppress(OSError):
        database.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        return _lock_path(database).open("a")
    with suppress(OSError):  # On a read-only disk, one that is there still works.
        return _lock_path(database).open()
    return None


@contextmanager
def exclusive(database: Path, patience: float = SERVICE_PATIENCE_SECONDS) -> Iterator[None]:
    """Where no lock can be made, nobody has one. Opening the database then says what is wrong with the disk."""
    deadline = clock.steady() + patience
    with _open_lock(database) or nullcontext() as lock:
        while lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if clock.steady() >= deadline:
                    raise InUse(f"another ndnapp is already running on {database}") from None
                time.sleep(0.05)
        yield


def is_in_use(database: Path) -> bool:
    try:
        with _lock_path(database).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False
