"""The Subscribe message, its answer, and who may send it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

from ndnapp.base import sealing, timers
from ndnapp.base.errors import InputError
from ndnapp.base.wire import Reader, sized, uint
from ndnapp.copss import wire
from ndnapp.copss.tree.generations import FIRST
from ndnapp.copss.tree.hello import COOKIE_BYTES, Greeting, generation_element, generation_in
from ndnapp.copss.wire import KEY_ROOT, Type, check_descriptor, key_descriptor
from ndnapp.net import tlv
from ndnapp.net.call_key import CallKey
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.fields import duration, flag, optional
from ndnapp.net.names import Name, decode_components, encode_name, name_of
from ndnapp.net.trust import Trust, Untrusted

MAX_DESCRIPTORS = 25
_COUNT_BYTES, _MOST_REASON_BYTES = 4, 500


def relay_cookie(session: bytes, count: int) -> bytes:
    """A node's Subscribes never lapse, so they are counted, and none is taken twice."""
    return session[:-_COUNT_BYTES] + uint(count, _COUNT_BYTES)


class Authority(IntEnum):
    CERTIFICATE = 0  # An office or node, for itself.
    RELAY = 1  # A node, for those below it.
    KEYS = 2  # Anyone, for the descriptors of keys that they hold.


_PURPOSES = {Authority.CERTIFICATE: name_of("copss", "subscribe"), Authority.RELAY: name_of("copss", "relay")}


class Verdict(NamedTuple):
    """The answer to a Subscribe. An empty one accepts it."""

    reason: str = ""
    is_stale: bool = False  # The cookie is, so the subscriber must say hello again.

    def to_bytes(self) -> bytes:
        return optional(Type.REASON, self.reason.encode()[:_MOST_REASON_BYTES]) + flag(
            Type.STALE, self.is_stale
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = wire.read(data, "the answer to a Subscribe")
        return cls(fields.text(Type.REASON), Type.STALE in fields)


class Introduction(NamedTuple):
    """What an office tells its node of the generations that it holds."""

    held: int = FIRST  # The highest.
    oldest_key: bytes = b""  # Only for a node that still gives out a retired one.

    @classmethod
    def of(cls, keys: Sequence[CallKey], greeting: Greeting) -> Self:
        """`keys` are the office's, oldest first."""
        if not keys:
            return cls()
        is_needed = keys[0].signature and keys[0].generation > greeting.generation
        return cls(keys[-1].generation, keys[0].wire if is_needed else b"")

    def to_elements(self) -> bytes:
        return generation_element(Type.HELD_GENERATION, self.held) + optional(Type.CALL_KEY, self.oldest_key)


@dataclass(frozen=True)
class Subscribe:
    """A request for what is published under some descriptors."""

    cookie: bytes
    lease: float  # Seconds. Zero ends the subscriptions.
    authority: Authority
    descriptors: tuple[Name, ...]
    # Of one that has been received: the bytes that are signed, and their proof, as yet unchecked.
    signed: bytes = field(default=b"", compare=False)
    proof: bytes = field(default=b"", compare=False)
    introduction: Introduction = field(default_factory=Introduction)

    def _body(self) -> bytes:
        body = tlv.element(Type.COOKIE, self.cookie) + duration(Type.LEASE, self.lease)
        body += tlv.number(Type.AUTHORITY, self.authority) + b"".join(map(encode_name, self.descriptors))
        return body + self.introduction.to_elements()

    def _with(self, proof: bytes) -> bytes:
        return tlv.element(Type.SUBSCRIPTION, self._body()) + tlv.element(Type.PROOF, proof)

    def signed_by(self, identity: Identity) -> bytes:
        """A node's goes to a neighbour, which has its certificates."""
        purpose, body = _PURPOSES[self.authority], self._body()
        is_relay = self.authority == Authority.RELAY
        return self._with(
            sized(identity.sign(purpose, body), 1) if is_relay else identity.attest(purpose, body)
        )

    def signed_with(self, seeds: Sequence[bytes]) -> bytes:
        body = self._body()
        return self._with(
            b"".join(sealing.verifying_key(s) + sealing.sign(s, "subscription", body) for s in seeds)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        outer = wire.read(data, "the Subscribe")
        fields = wire.read(signed := outer.one(Type.SUBSCRIPTION), "the Subscribe")
        lease, authority = fields.number(Type.LEASE) / 1000, fields.number(Type.AUTHORITY)
        descriptors = tuple(map(decode_components, fields.all(tlv.NAME)))
        if authority > max(Authority) or lease > timers.MOST_LEASE or len(descriptors) > MAX_DESCRIPTORS:
            raise fields.fail("asks for more than is allowed")
        cookie = fields.one(Type.COOKIE, COOKIE_BYTES)
        introduction = Introduction(generation_in(fields, Type.HELD_GENERATION), fields.get(Type.CALL_KEY))
        return cls(
            cookie, lease, Authority(authority), descriptors, signed, outer.get(Type.PROOF), introduction
        )

    def authorise(self, trust: Trust, neighbours_chain: bytes) -> Certificate | None:
        """The subscriber's certificate, if it used one. Raises InputError with the reason for a refusal."""
        for descriptor in self.descriptors:
            if (descriptor, self.authority) != ((KEY_ROOT,), Authority.RELAY):
                check_descriptor(descriptor)
            if descriptor[0] == KEY_ROOT and self.authority == Authority.CERTIFICATE:
                raise InputError("only the holder of a key may subscribe to its descriptor")
        if self.authority == Authority.RELAY:
            return trust.verify(_PURPOSES[self.authority], self.signed, self.proof + neighbours_chain)
        if self.authority == Authority.CERTIFICATE:
            return trust.verify(_PURPOSES[self.authority], self.signed, self.proof)
        reader = Reader(self.proof, "the Subscribe's proof")
        for descriptor in self.descriptors:
            key = reader.take(sealing.KEY_BYTES)
            if key_descriptor(key) != descriptor:
                raise Untrusted("subscribing to this descriptor needs a certificate")
            sealing.verify(key, reader.take(sealing.SIGNATURE_BYTES), "subscription", self.signed)
        return None
