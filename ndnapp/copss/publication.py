"""Publications, and replies that any relay can check."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.wire import Reader, sized
from ndnapp.copss import wire
from ndnapp.copss.wire import REPLY_ROOT, Type, check_descriptor, urgency_of
from ndnapp.net import tlv
from ndnapp.net.fields import Fields, flag, optional
from ndnapp.net.link import Link
from ndnapp.net.names import Name, component, decode_components, encode_name, random_component
from ndnapp.net.urgency import Urgency

MAX_PAYLOAD_BYTES = 7400
ID_BYTES = LOCK_BYTES = 16
_HEADER, _SURPLUS_HEADER, _EXERCISE_HEADER = b"U\x01", b"U\x02", b"U\x05"


class Crowding(IntEnum):
    """Which share a publication exceeded. It does not say at which node."""

    NONE = 0
    NEIGHBOUR = 1
    ADDRESS = 2


_CROWDED = {_HEADER: Crowding.NONE, b"U\x03": Crowding.NEIGHBOUR, b"U\x04": Crowding.ADDRESS}
_HEADER_OF = {crowding: header for header, crowding in _CROWDED.items()}


class Reply(NamedTuple):
    """`seed` is the private half of the publication's reply key."""

    payload: bytes
    seed: bytes


@dataclass(frozen=True)
class Publication:
    """Bytes for all who subscribe to a descriptor. It travels as TLV, and is stored and hashed in a packed form."""

    descriptor: Name
    payload: bytes
    reply_key: bytes = b""
    own_lock: bytes = b""  # In place of a reply key.
    # Its sender has published more than a caller would, so it gives way. That is no part of its digest.
    is_surplus: bool = field(default=False, compare=False)
    # A photo that someone wants even over a radio. That is no part of its digest either, and is not stored.
    is_asked_for: bool = field(default=False, compare=False)
    # A milder mark than surplus, and likewise no part of its digest.
    crowding: Crowding = field(default=Crowding.NONE, compare=False)
    # It goes after all real work. That is part of its digest, so a marked copy cannot hold back a real one.
    is_exercise: bool = False

    def __post_init__(self) -> None:
        if len(self.payload) > MAX_PAYLOAD_BYTES:
            raise InputError(
                f"a publication holds at most {MAX_PAYLOAD_BYTES} bytes, not {len(self.payload)}"
            )

    @property
    def parameters(self) -> bytes:
        """All its elements but the descriptor, which an Interest may carry in its name."""
        keys = optional(Type.REPLY_KEY, self.reply_key) + optional(Type.LOCK, self.own_lock)
        marks = flag(Type.SURPLUS, self.is_surplus) + flag(Type.ASKED_FOR, self.is_asked_for)
        marks += tlv.number(Type.CROWDING, self.crowding) if self.crowding else b""
        return keys + marks + flag(Type.EXERCISE, self.is_exercise) + tlv.element(Type.PAYLOAD, self.payload)

    def to_element(self) -> bytes:
        return tlv.element(Type.PUBLICATION, encode_name(self.descriptor) + self.parameters)

    @classmethod
    def from_parameters(cls, descriptor: Name, parameters: bytes) -> Self:
        return cls.from_fields(wire.read(parameters, "the publication"), descriptor)

    @classmethod
    def from_fields(cls, fields: Fields, descriptor: Name | None = None) -> Self:
        key = fields.get(Type.REPLY_KEY, sealing.KEY_BYTES) or fields.get(Type.LOCK, LOCK_BYTES)
        descriptor = fields.name() if descriptor is None else descriptor
        crowding = Crowding(
            min(fields.number(Type.CROWDING) if Type.CROWDING in fields else 0, max(Crowding))
        )
        marks = Type.SURPLUS in fields, Type.ASKED_FOR in fields, crowding, Type.EXERCISE in fields
        return cls._checked(descriptor, fields.one(Type.PAYLOAD), key, marks)

    @classmethod
    def _checked(
        cls, descriptor: Name, payload: bytes, key: bytes, marks: tuple[bool, bool, Crowding, bool]
    ) -> Self:
        reply_key, own_lock = (b"", key) if len(key) == LOCK_BYTES else (key, b"")
        try:
            publication = cls(descriptor, payload, reply_key, own_lock, *marks)
            if descriptor[:1] == (REPLY_ROOT,):
                publication._check_carried_reply()
            else:
                check_descriptor(descriptor)
        except InputError as error:
            raise DecodeError(str(error)) from None
        return publication

    def to_bytes(self) -> bytes:
        return self._packed(_SURPLUS_HEADER if self.is_surplus else _HEADER_OF[self.crowding])

    def _packed(self, header: bytes) -> bytes:
        key, header = self.reply_key or self.own_lock, _EXERCISE_HEADER if self.is_exercise else header
        return sized(b"".join(self.descriptor)) + header + sized(key, 1) + self.payload

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = Reader(data, "the publication")
        descriptor = decode_components(reader.sized())
        header, key = reader.header(_SURPLUS_HEADER, _EXERCISE_HEADER, *_CROWDED), reader.sized(1)
        if len(key) not in (0, LOCK_BYTES, sealing.KEY_BYTES):
            raise reader.fail("has a malformed reply key")
        marks = (
            header == _SURPLUS_HEADER,
            False,
            _CROWDED.get(header, Crowding.NONE),
            header == _EXERCISE_HEADER,
        )
        return cls._checked(descriptor, reader.rest(), key, marks)

    @cached_property
    def digest(self) -> bytes:
        """The same however often, and under whatever names, it is sent."""
        return sealing.digest("publication", self._packed(_HEADER))

    @property
    def id(self) -> bytes:
        return self.digest[:ID_BYTES]

    @property
    def precedence(self) -> tuple[bool, int]:
        """By its marks. The lowest goes first."""
        return (True, len(Crowding)) if self.is_exercise else (self.is_surplus, self.crowding)

    @property
    def urgency(self) -> Urgency:
        return self.urgency_if(held=False)

    def urgency_if(self, *, held: bool) -> Urgency:
        if self.is_exercise:
            return Urgency.EXERCISE
        return urgency_of(self.descriptor, len(self.payload), held=held, surplus=self.is_surplus)

    @property
    def is_photo(self) -> bool:
        return urgency_of(self.descriptor, len(self.payload), surplus=self.is_surplus) == Urgency.PHOTO

    def may_cross(self, link: Link) -> bool:
        """A photo waits for a better link than a radio, unless someone has asked for it."""
        return not link.is_radio or self.is_asked_for or not self.is_photo

    @property
    def lock(self) -> bytes:
        """What a release must fit, for nodes to stop holding this. A reply has that of what it answers."""
        key = self.payload[: sealing.KEY_BYTES] if self.descriptor[0] == REPLY_ROOT else self.reply_key
        return _lock_of(key) if key else self.own_lock

    def sign_reply(self, reply: Reply) -> bytes:
        return sealing.sign(reply.seed, "reply", self.digest, reply.payload) + reply.payload

    def open_reply(self, signed: bytes) -> bytes:
        return _open_reply(self.reply_key, self.digest, signed)

    @property
    def reply_descriptor(self) -> Name:
        return _reply_descriptor(self.reply_key, self.digest)

    def carry_reply(self, signed: bytes) -> "Publication":
        """A reply as a publication of its own, which nodes can check without holding this one."""
        self.open_reply(signed)
        return Publication(
            self.reply_descriptor, self.reply_key + self.digest + signed, is_exercise=self.is_exercise
        )

    @property
    def answered_id(self) -> bytes:
        """Of a carried reply: the id of the publication that it answers."""
        return self.payload[sealing.KEY_BYTES :][:ID_BYTES]

    @property
    def carried_reply(self) -> bytes:
        return self.payload[2 * sealing.KEY_BYTES :]

    def _check_carried_reply(self) -> None:
        reader = Reader(self.payload, "the reply")
        key, digest = reader.take(sealing.KEY_BYTES), reader.take(sealing.KEY_BYTES)
        if self.descriptor != _reply_descriptor(key, digest) or self.reply_key or self.own_lock:
            raise reader.fail("is under the wrong descriptor")
        _open_reply(key, digest, reader.rest())


def releasable_seed(release: bytes) -> bytes:
    """A reply key's private half. Those who are given it cannot work out the release."""
    return sealing.derive(release, "reply seed")


def lock_for(release: bytes) -> bytes:
    return _lock_of(sealing.verifying_key(releasable_seed(release)))


def _lock_of(reply_key: bytes) -> bytes:
    return sealing.digest("lock", reply_key)[:LOCK_BYTES]


def _reply_descriptor(reply_key: bytes, digest: bytes) -> Name:
    return REPLY_ROOT, component(sealing.digest("reply descriptor", reply_key, digest)[:20])


def _open_reply(reply_key: bytes, digest: bytes, signed: bytes) -> bytes:
    signature, payload = signed[: sealing.SIGNATURE_BYTES], signed[sealing.SIGNATURE_BYTES :]
    sealing.verify(reply_key, signature, "reply", digest, payload)
    return payload


def published_name(publication: Publication) -> Name:
    """For sending it once, with no order. Each name is new, so that no forwarder takes it for a repeat."""
    return (*wire.RENDEZVOUS, *publication.descriptor, random_component())
