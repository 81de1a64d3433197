"""Whether a device's database is the very one that it last wrote, so that it may go on with the same streams.

A copy that has been put back would sign new entries under old names. Each write therefore changes a small file
beside the database, and the database records that file's state, with a time that no copy can keep.
"""

from contextlib import suppress
from pathlib import Path

from ndnapp.base import chance
from ndnapp.base.salvage import beside
from ndnapp.base.wire import uint
from ndnapp.log.store import LogStore

_SYSTEM_RUN = Path(
    "/proc/sys/kernel/random/boot_id"
)  # An image of the whole disk is put back while it is off.
_BOOT_BYTES = 4


def _state_of(witness: Path) -> bytes:
    system = b""
    with suppress(OSError):
        system = _SYSTEM_RUN.read_bytes()
    facts = witness.stat()
    return witness.read_bytes() + b"%d %d " % (facts.st_ino, facts.st_ctime_ns) + system


def last_boot(store: LogStore) -> int | None:
    """That of our streams. None if they may have entries that this database lacks."""
    kept = store.private("stream").get(b"", b"")
    with suppress(OSError):
        if store.path and kept[_BOOT_BYTES:] == _state_of(beside(store.path, ".mark")):
            return int.from_bytes(kept[:_BOOT_BYTES], "big")
    return None


def note_writing(store: LogStore, boot: int) -> None:
    """In the transaction that keeps our new entries."""
    state = b""
    with suppress(OSError):
        if store.path:
            (witness := beside(store.path, ".mark")).touch(0o600)
            with witness.open("r+b") as file:
                file.write(chance.token(8))
            state = _state_of(witness)
    store.keep_private("stream", b"", uint(boot, _BOOT_BYTES) + state)
