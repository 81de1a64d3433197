"""A pipe's packets. Each is an Interest's parameters, and its acknowledgement is the Data's content."""

from enum import IntEnum
from typing import NamedTuple, Self

from ndnapp.base.wire import Reader, uint

EPOCH_BYTES = 3
PIECE_BYTES = 1269  # With its headers, the most that NFD sends unfragmented under an MTU of 1,400.
_AROUND_A_PIECE, _LEAST_PIECE_BYTES = 135, 100
_SHORT_COUNT, _MOST_PIECES = (
    7,
    90,
)  # A message of more than the first has two further bytes to count its pieces.
SPAN = 128  # How far a packet's number may be ahead of the oldest that is unacknowledged.


def piece_bytes(mtu: int | None) -> int:
    """NFD drops a packet whose fragments come over 0.5 s apart, as all do on a radio. So none may need any."""
    return PIECE_BYTES if not mtu or mtu >= 1400 else max(mtu - _AROUND_A_PIECE, _LEAST_PIECE_BYTES)


class Kind(IntEnum):
    QUERY = 0  # "Have you got the packet of this number?"
    NOTHING = 1
    CALL = 2  # A name and parameters. Its answer is a Data's content.
    INTEREST = 3  # Its answer is a whole Data.
    NOTICE = 4  # An Interest that needs no answer.
    ANSWER = 5
    REMINDER = 6  # "Acknowledge it again, with what that carried."


class Piece(NamedTuple):
    kind: int
    urgency: int = 0
    message: int = 0
    position: int = 0
    pieces: int = 1
    data: bytes = b""


class Packet(NamedTuple):
    epoch: bytes  # New whenever the sender has forgotten what went before.
    number: int
    oldest: int  # No earlier one will be asked after.
    piece: Piece

    def to_bytes(self) -> bytes:
        piece, start = self.piece, self.epoch + uint(self.number, 4) + uint(self.number - self.oldest, 1)
        is_short = piece.pieces <= _SHORT_COUNT
        place = [piece.position << 4 | piece.pieces] if is_short else [0, piece.position, piece.pieces]
        return start + bytes([piece.kind << 4 | piece.urgency, *place]) + uint(piece.message, 2) + piece.data

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = Reader(data, "a pipe's packet")
        epoch, number, behind = reader.take(EPOCH_BYTES), reader.uint(4), reader.uint(1)
        (kind, urgency), (position, pieces) = divmod(reader.uint(1), 16), divmod(reader.uint(1), 16)
        if not pieces:
            position, pieces = reader.uint(1), reader.uint(1)
        piece = Piece(kind, urgency, reader.uint(2), position, pieces, reader.rest())
        if kind > max(Kind) or behind >= SPAN or not position < pieces <= _MOST_PIECES:
            raise reader.fail("has a field out of range")
        if len(piece.data) > PIECE_BYTES:
            raise reader.fail("is too long")
        return cls(epoch, number, number - behind, piece)


class Ack(NamedTuple):
    epoch: bytes
    has_it: bool
    was_marked: bool = False  # By a congested forwarder, on its way here.
    held: float = 0
    answer: bytes = b""
    withholds: bool = False  # A long answer, which may yet arrive with the first acknowledgement.

    def to_bytes(self) -> bytes:
        flags = self.has_it | self.was_marked << 1 | self.withholds << 2
        return self.epoch + bytes([flags, min(int(self.held * 1000), 255)]) + self.answer

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = Reader(data, "a pipe's acknowledgement")
        epoch, flags, held = reader.take(EPOCH_BYTES), reader.uint(1), reader.uint(1) / 1000
        return cls(epoch, bool(flags & 1), bool(flags & 2), held, reader.rest(), bool(flags & 4))
