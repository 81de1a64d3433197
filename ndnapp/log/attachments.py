"""Attachments: sealed under a key of their own, and cut into a tree of chunks named by their hashes."""

from collections.abc import Iterator

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.log.store import LogStore

MAX_ATTACHMENT_BYTES = 16_000_000
_CHUNK_BYTES, _HASH_BYTES = 7040, 32
_MOST_CHILDREN = (11, _CHUNK_BYTES // _HASH_BYTES)  # Of the root, and of each chunk below it.


def chunk_hash(data: bytes) -> bytes:
    return sealing.digest("chunk", data)


def _pieces(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]


def store_attachment(store: LogStore, data: bytes) -> tuple[bytes, bytes]:
    """The root's hash, for the entry, and the key, for its readers."""
    if len(data) > MAX_ATTACHMENT_BYTES:
        raise InputError(
            f"the attachment has {len(data):,} bytes, and the limit is {MAX_ATTACHMENT_BYTES:,}",
            code="too_large",
        )
    key = sealing.new_secret()
    level = sealing.seal(key, data)
    with store.atomically():
        for _ in range(len(_MOST_CHILDREN) + 1):
            chunks = [(chunk_hash(piece), piece) for piece in _pieces(level, _CHUNK_BYTES)]
            for each in chunks:
                store.add_chunk(*each)
            level = b"".join(name for name, _ in chunks)
    return level, key


def _walk(store: LogStore, name: bytes, depth: int = 0) -> Iterator[tuple[bytes, bool]]:
    """The leaves in order, and any chunk above them that is not here; each with whether it is here."""
    if depth == len(_MOST_CHILDREN):
        yield name, store.has_chunk(name)
    elif (listing := store.chunk(name)) is None:
        yield name, False
    else:
        for child in _pieces(listing, _HASH_BYTES)[: _MOST_CHILDREN[depth]]:
            yield from _walk(store, child, depth + 1)


def missing_chunks(store: LogStore, root: bytes) -> list[bytes]:
    return [name for name, is_here in _walk(store, root) if not is_here]


def read_attachment(store: LogStore, root: bytes, key: bytes) -> bytes:
    if missing_chunks(store, root):
        raise InputError(
            "the attachment has not all arrived yet; it crosses a radio only once asked for, with --by-radio",
            code="not_here_yet",
        )
    return sealing.unseal(key, b"".join(store.chunk(name) or b"" for name, _ in _walk(store, root)))


def chunks_of(store: LogStore, name: bytes, depth: int = 0) -> Iterator[bytes]:
    """The names of all that are known of the tree below that one, with its own."""
    yield name
    if depth < len(_MOST_CHILDREN):
        for child in _pieces(store.chunk(name) or b"", _HASH_BYTES)[: _MOST_CHILDREN[depth]]:
            yield from chunks_of(store, child, depth + 1)
