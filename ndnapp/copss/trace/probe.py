"""The probe of a trace, and who may send one."""

from dataclasses import dataclass
from typing import Self

from ndnapp.base import sealing, timers
from ndnapp.copss import wire
from ndnapp.copss.tree.hello import COOKIE_BYTES
from ndnapp.copss.wire import Type
from ndnapp.net import tlv
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.fields import Fields, duration, flag
from ndnapp.net.names import Name, encode_name, name_of
from ndnapp.net.trust import Trust, Untrusted

_PURPOSE = name_of("copss", "trace")
_MOST_BYTES = 2000  # With its certificates, so that nobody can pad one to fill a link.


@dataclass(frozen=True)
class Probe:
    """A request that every node on the way measure its next hops."""

    key: bytes  # Findings are sealed to this X25519 key. It is new each time, and so also names the trace.
    cookie: bytes  # From the first node's greeting. It shows that node that the probe is fresh.
    seconds: float
    service: Name  # Empty for the whole tree.
    signed: bytes
    proof: bytes

    @classmethod
    def create(cls, identity: Identity, key: bytes, cookie: bytes, seconds: float, service: Name) -> Self:
        signed = tlv.element(Type.TRACE_KEY, key) + tlv.element(Type.COOKIE, cookie)
        signed += duration(Type.WAIT, seconds) + encode_name(service)
        return cls(key, cookie, seconds, service, signed, identity.attest(_PURPOSE, signed))

    def to_bytes(self, *, is_descending: bool = False) -> bytes:
        elements = tlv.element(Type.TRACE, self.signed) + tlv.element(Type.PROOF, self.proof)
        return elements + flag(Type.DESCENDING, is_descending)

    @classmethod
    def from_fields(cls, outer: Fields) -> Self:
        signed, proof = outer.one(Type.TRACE), outer.get(Type.PROOF)
        fields = wire.read(signed, "the probe")
        seconds, service = fields.number(Type.WAIT) / 1000, fields.name()
        if seconds > timers.MOST_TRACE or len(signed) + len(proof) > _MOST_BYTES:
            raise fields.fail("asks for more than is allowed")
        if service and not wire.is_service(service):  # The way of a conversation would point at its office.
            raise fields.fail("may follow only a service, such as /119")
        key, cookie = fields.one(Type.TRACE_KEY, sealing.KEY_BYTES), fields.one(Type.COOKIE, COOKIE_BYTES)
        return cls(key, cookie, seconds, service, signed, proof)

    def authorise(self, trust: Trust) -> Certificate:
        """The asker's certificate. Raises DecodeError with the reason for a refusal."""
        if not self.proof:
            raise Untrusted("a trace needs the bundle of a node or an office")
        return trust.verify(_PURPOSE, self.signed, self.proof)
