"""A call's record, which an office that has lost the call hands on to the office that has it.

It is signed by its sender, cut into pieces, and sealed to the key in the other office's answer. Only offices that
opened the call can work out where the pieces go, and only that one can read them.
"""

from typing import NamedTuple

import msgspec

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, padded, sized, uint
from ndnapp.call.messages.body import CallerId
from ndnapp.call.messages.confirmation import TAG_BYTES, confirmation_tag
from ndnapp.call.messages.envelope import Form, wrap
from ndnapp.call.messages.frames import LARGE_ROOM, SMALL_ROOM
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import key_descriptor
from ndnapp.net.certificates import Identity
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Trust

_HEADER, _ID_BYTES = b"R\x01", 12
_MORE_ROOM = 57  # A frame has so much more around its data than a piece has.


class Said(msgspec.Struct, array_like=True):
    """A text, a photo or a position, as its writer sent it."""

    is_callers: bool
    office: str  # That first had it.
    at: float
    delivered: bool
    number: int
    kind: int
    uid: bytes
    follows: bytes
    body: bytes


class Record(msgspec.Struct, omit_defaults=True):
    received_at: float
    log: str = ""
    said: list[Said] = []


class Piece(NamedTuple):
    record: bytes
    part: int
    parts: int
    data: bytes
    receipt_seed: bytes


def descriptor_seed(caller: CallerId, office_key: bytes) -> bytes:
    return sealing.derive(caller.verifying_key, "descriptor of records", office_key)


def seal_notice(caller: CallerId, to_key: bytes, service: str) -> Publication:
    """It asks that office to listen for pieces. Each is new, so that no node takes it for a repeat."""
    sealed = sealing.seal(sealing.derive(caller.verifying_key, "notice of a record"), to_key)
    return wrap(service, Form.RECORD, confirmation_tag(caller) + sealed, b"")


def open_notice(content: bytes, caller: CallerId) -> bytes:
    """The key of the office that is asked."""
    return sealing.unseal(sealing.derive(caller.verifying_key, "notice of a record"), content[TAG_BYTES:])


def _purpose(service: str) -> Name:
    return name_of("call", "transfer", service)


def _attested(caller: CallerId, to_key: bytes, content: bytes) -> bytes:
    return b"record" + caller.verifying_key + to_key + content


def sign_record(record: Record, caller: CallerId, to_key: bytes, identity: Identity, service: str) -> bytes:
    content = msgspec.msgpack.encode(record)
    return sized(identity.attest(_purpose(service), _attested(caller, to_key, content))) + content


def check_record(signed: bytes, caller: CallerId, own_key: bytes, trust: Trust, service: str) -> Record:
    reader = Reader(signed, "the record")
    attestation, content = reader.sized(), reader.rest()
    trust.verify(_purpose(service), _attested(caller, own_key, content), attestation)
    try:
        return msgspec.msgpack.decode(content, type=Record)
    except msgspec.MsgspecError as error:
        raise reader.fail(f"cannot be read: {error}") from None


def seal_pieces(signed: bytes, caller: CallerId, to_key: bytes, is_photo: bool) -> list[Publication]:
    """They have the sizes of a conversation's frames, so words cross a radio and a photo waits."""
    secret, room = sealing.new_secret(), (LARGE_ROOM if is_photo else SMALL_ROOM) + _MORE_ROOM
    shared, record = sealing.agree(secret, to_key, "record"), sealing.digest("record", signed)[:_ID_BYTES]
    descriptor = key_descriptor(sealing.verifying_key(descriptor_seed(caller, to_key)))
    reply_key, starts = sealing.verifying_key(sealing.derive(shared, "receipt")), range(0, len(signed), room)
    plaintexts = (
        record + uint(part, 2) + uint(len(starts), 2) + padded(signed[start : start + room], room)
        for part, start in enumerate(starts)
    )
    head = _HEADER + sealing.exchange_key(secret)
    return [Publication(descriptor, head + sealing.seal_repeatably(shared, e), reply_key) for e in plaintexts]


def open_piece(publication: Publication, own_secret: bytes) -> Piece:
    outer = Reader(publication.payload, "the record's piece")
    outer.header(_HEADER)
    shared = sealing.agree(own_secret, outer.take(sealing.KEY_BYTES), "record")
    reader = Reader(sealing.unseal_repeatable(shared, outer.rest()), "the record's piece")
    record, part, parts = reader.take(_ID_BYTES), reader.uint(2), reader.uint(2)
    if part >= parts:
        raise DecodeError("the record's piece is beyond its end")
    return Piece(record, part, parts, reader.sized(), sealing.derive(shared, "receipt"))
