"""The sealed frames of a conversation."""

from enum import IntEnum
from typing import NamedTuple, Self

from ndnapp.base import sealing
from ndnapp.base.wire import Reader, padded, uint
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import key_descriptor
from ndnapp.net import tlv
from ndnapp.net.fields import Fields, flag, optional

# Two sizes, so an observer can tell a photo from words, but nothing about either.
SMALL_ROOM, LARGE_ROOM = 1200, 6000
HERE, PING = 0, 8  # The kinds of frame that need have no room for data.
_FIELDS_ROOM = 94
_HEADER = b"F\x01"


class FrameField(IntEnum):
    """They follow a frame's data, where callers of 0.1.0 and 0.2.0 do not look."""

    MESSAGE_ID = 129
    FOLLOWS = 131
    AFTER_ACK = 133
    SALT = 135
    READ = 137
    FORGOT = 139


_KNOWN = frozenset(map(int, FrameField))


def numbered_id(number: int) -> bytes:
    """The id of a message from a release that gave it only a number."""
    return b"%d" % number if number > 0 else b""


class Frame(NamedTuple):
    """One part of a message."""

    number: int  # Its place among its sender's messages. A sender that has been restored may use one twice.
    kind: int
    part: int
    parts: int
    data: bytes
    message_id: bytes = b""
    follows: bytes = b""  # The id of its sender's previous message.
    is_after_ack: bool = False  # All the earlier ones had been acknowledged when it was written.
    salt: bytes = b""  # So that no old acknowledgement fits a message that is sent anew.
    read: bytes = b""  # In a receipt for reading: the id of the last message that was read.
    forgot: bytes | None = None  # Its sender has lost whatever came after the message with this id.

    def to_bytes(self) -> bytes:
        fields = [
            optional(FrameField.MESSAGE_ID, self.message_id),
            optional(FrameField.FOLLOWS, self.follows),
            flag(FrameField.AFTER_ACK, self.is_after_ack),
            optional(FrameField.SALT, self.salt),
            optional(FrameField.READ, self.read),
            b"" if self.forgot is None else tlv.element(FrameField.FORGOT, self.forgot),
        ]
        head = uint(self.number, 4) + uint(self.kind, 1) + uint(self.part, 2) + uint(self.parts, 2)
        return (
            head
            + padded(self.data, _room(self.kind, self.parts, self.data))
            + padded(b"".join(fields), _FIELDS_ROOM)
        )

    @classmethod
    def from_bytes(cls, plaintext: bytes) -> Self:
        reader = Reader(plaintext, "the frame")
        number, kind, part, parts = reader.uint(4), reader.uint(1), reader.uint(2), reader.uint(2)
        data = reader.sized()
        reader.take(_room(kind, parts, data) - len(data))
        fields = Fields(reader.padded(_FIELDS_ROOM) if reader.remaining else b"", "the frame", _KNOWN)
        if FrameField.MESSAGE_ID not in fields:
            ids = numbered_id(number), numbered_id(number - 1)
        else:
            ids = fields.one(FrameField.MESSAGE_ID), fields.get(FrameField.FOLLOWS)
        forgot = fields.one(FrameField.FORGOT) if FrameField.FORGOT in fields else None
        salt, read = fields.get(FrameField.SALT), fields.get(FrameField.READ)
        return cls(number, kind, part, parts, data, *ids, FrameField.AFTER_ACK in fields, salt, read, forgot)


def _room(kind: int, parts: int, data: bytes) -> int:
    if kind in (HERE, PING) and not data:
        return 0
    return SMALL_ROOM if parts == 1 and len(data) <= SMALL_ROOM else LARGE_ROOM


class Direction(NamedTuple):
    """The keys of one direction of a conversation."""

    descriptor_seed: bytes
    key: bytes
    receipt_seed: bytes

    @classmethod
    def derive(cls, secret: bytes, towards: str) -> Self:
        return cls(
            *(sealing.derive(secret, f"{use} to {towards}") for use in ("descriptor", "key", "receipt"))
        )

    def seal(self, frame: Frame) -> Publication:
        descriptor = key_descriptor(sealing.verifying_key(self.descriptor_seed))
        sealed = _HEADER + sealing.seal_repeatably(self.key, frame.to_bytes())
        return Publication(descriptor, sealed, sealing.verifying_key(self.receipt_seed))

    def open(self, publication: Publication) -> Frame:
        reader = Reader(publication.payload, "the frame")
        reader.header(_HEADER)
        return Frame.from_bytes(sealing.unseal_repeatable(self.key, reader.rest()))
