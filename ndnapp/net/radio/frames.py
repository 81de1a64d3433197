"""The four frames on the air. A station offers messages, their receiver reports what it lacks, and pieces follow."""

import hashlib
import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, counted, sized, uint
from ndnapp.net.pipes.wire import Kind
from ndnapp.net.urgency import Urgency

ADDRESS_BYTES, EPOCH_BYTES, CHECK_BYTES, BLOB_ID_BYTES = 3, 2, 3, 5
PIECE_HEADER_BYTES, HEADER_BYTES, ITEM_BYTES = 10, 13, 9
BURST = 12  # The most pieces that follow one report.
MOST_ITEMS, SMALL_BYTES = 8, 24  # In an offer. A message of so few bytes goes in the offer itself.
_LEAST_BYTES = 15  # An AX.25 modem takes nothing shorter.
_LACKING, _INLINE, _HAS_PIPE = 0x80, 0x80, 0x8000
_SECONDS_BASE = 1.05


class _Type(IntEnum):
    BEACON = 1
    OFFER = 2
    REPORT = 3
    PIECE = 4


class Beacon(NamedTuple):
    source: bytes
    gap: float  # The longest until its next.
    wait: float  # How long the calls in its queue will take.
    heard: dict[int, bool]  # The `short` address of each station, with whether it has a pipe to that.


class Item(NamedTuple):
    kind: Kind
    urgency: Urgency
    message: int
    data: bytes  # The message itself if it has no `pieces`, or else the id of its blob.
    pieces: int = 0


class Offer(NamedTuple):
    source: bytes
    target: bytes
    epoch: bytes
    number: int
    delay: int  # How often to double the pause before each reply, for a modem that turns round slowly.
    items: Sequence[Item]


class Lack(NamedTuple):
    """A message that is not whole. With no `pieces`, its sender is to offer it again later."""

    pieces: Sequence[int]


class Report(NamedTuple):
    source: bytes
    epoch: bytes
    offer: bytes  # That one's check.
    wait: float
    items: Sequence[Lack | bytes]  # For a message that is whole, any short answer to it.

    @property
    def granted(self) -> int:
        return sum(len(each.pieces) for each in self.items if isinstance(each, Lack))


class BlobPiece(NamedTuple):
    """It names no station, so all who hear it can keep it."""

    blob: bytes
    position: int
    following: int  # In this burst.
    data: bytes


AirFrame: TypeAlias = Beacon | Offer | Report | BlobPiece


def short(address: bytes) -> int:
    return int.from_bytes(address[:2], "big") & ~_HAS_PIPE


def blob_id(pieces: Sequence[bytes]) -> bytes:
    return hashlib.sha256(b"".join(map(sized, pieces))).digest()[:BLOB_ID_BYTES]


def _seconds(seconds: float) -> bytes:
    return uint(min(math.ceil(math.log(1 + seconds, _SECONDS_BASE)), 255), 1)


def _read_seconds(reader: Reader) -> float:
    return _SECONDS_BASE ** reader.uint(1) - 1


def _item(item: Item) -> bytes:
    start = uint(_INLINE * (not item.pieces) | item.kind << 4 | item.urgency, 1) + uint(item.message, 2)
    return start + (item.data + uint(item.pieces, 1) if item.pieces else sized(item.data, 1))


def _read_item(reader: Reader) -> Item:
    flags, message = reader.uint(1), reader.uint(2)
    kind, urgency = divmod(flags & ~_INLINE, 16)
    if not Kind.NOTHING <= kind <= Kind.ANSWER:
        raise reader.fail("has a message of an unknown kind")
    start = Kind(kind), Urgency(min(urgency, max(Urgency))), message
    if flags & _INLINE:
        return Item(*start, reader.sized(1))
    return Item(*start, reader.take(BLOB_ID_BYTES), max(reader.uint(1), 1))


def _outcome(item: Lack | bytes) -> bytes:
    if isinstance(item, Lack):
        return uint(_LACKING | len(item.pieces), 1) + bytes(item.pieces)
    return sized(item, 1)


def _read_outcome(reader: Reader) -> Lack | bytes:
    data = reader.take((start := reader.uint(1)) & ~_LACKING)
    return Lack(tuple(data)) if start & _LACKING else data


class Framing:
    """Each frame ends in a check that tells it from other people's. That is no signature: anyone can make it."""

    def __init__(self, deployment: bytes) -> None:
        self._key = hashlib.sha256(b"ndnapp radio 1" + deployment).digest()

    def _check(self, body: bytes) -> bytes:
        return hashlib.sha256(self._key + body).digest()[:CHECK_BYTES]

    def encode(self, frame: AirFrame) -> bytes:
        match frame:
            case Beacon(source, gap, wait, heard):
                stations = counted((uint(each | _HAS_PIPE * has, 2) for each, has in heard.items()), 1)
                kind, low, body = _Type.BEACON, 0, source + _seconds(gap) + _seconds(wait) + stations
            case Offer(source, target, epoch, number, delay, items):
                body = (
                    source + target + epoch + uint(delay << 6 | number % 64, 1) + b"".join(map(_item, items))
                )
                kind, low = _Type.OFFER, len(items)
            case Report(source, epoch, offer, wait, outcomes):
                body = source + epoch + offer + _seconds(wait) + b"".join(map(_outcome, outcomes))
                kind, low = _Type.REPORT, len(outcomes)
            case BlobPiece(blob, position, following, data):
                kind, low, body = _Type.PIECE, following, blob + uint(position, 1) + data
        body = (uint(kind << 4 | low, 1) + body).ljust(_LEAST_BYTES - CHECK_BYTES, b"\0")
        return body + self._check(body)

    def decode(self, wire: bytes) -> AirFrame:
        """Bytes after the known fields are ignored, so that a later release can add some."""
        if wire[-CHECK_BYTES:] != self._check(body := wire[:-CHECK_BYTES]):
            raise DecodeError("the frame is someone else's")
        reader = Reader(body, "the frame")
        kind, low = divmod(reader.uint(1), 16)
        if kind == _Type.PIECE:
            return BlobPiece(reader.take(BLOB_ID_BYTES), reader.uint(1), low, reader.rest())
        source = reader.take(ADDRESS_BYTES)
        if kind == _Type.BEACON:
            gap, wait, listed = (
                _read_seconds(reader),
                _read_seconds(reader),
                reader.counted(lambda: reader.uint(2), 1),
            )
            return Beacon(source, gap, wait, {each & ~_HAS_PIPE: bool(each & _HAS_PIPE) for each in listed})
        if kind == _Type.OFFER:
            target, epoch, (delay, number) = (
                reader.take(ADDRESS_BYTES),
                reader.take(EPOCH_BYTES),
                divmod(reader.uint(1), 64),
            )
            return Offer(source, target, epoch, number, delay, [_read_item(reader) for _ in range(low)])
        if kind == _Type.REPORT:
            start = source, reader.take(EPOCH_BYTES), reader.take(CHECK_BYTES), _read_seconds(reader)
            return Report(*start, [_read_outcome(reader) for _ in range(low)])
        raise reader.fail("is of an unknown type")
