"""Checking chains against the anchor, the schema and the revocation list."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

from ndnapp.base import sealing
from ndnapp.base.clock import day_of, now, steady
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Occasion
from ndnapp.base.wire import Reader, counted, sized, uint
from ndnapp.net.certificates import KEY_ID_BYTES, Certificate, Identity, statement
from ndnapp.net.names import Name, name_of, to_uri
from ndnapp.net.schema import may_sign
from ndnapp.net.timekeeping import Timekeeping

_REVOCATIONS = name_of("revocations")
_HEADER, _SEVERAL = b"R\x01", b"R\x02"
DIGEST_BYTES = 8
_MAX_CHAIN = 3
_LAPSE_REMEMBERED_SECONDS = 300


class Untrusted(DecodeError):
    """Well-formed, but not signed by anyone entitled to sign it."""


@dataclass(frozen=True)
class Revocations:
    """The union of the anchor's lists of withdrawn keys.

    A centre that was restored from a backup has forgotten some keys, and repeats serials. So no list replaces
    another, unless it has all of the other's keys.
    """

    lists: tuple["_List", ...] = ()  # Highest serial first.

    @classmethod
    def issue(cls, anchor: Identity, serial: int, key_ids: Iterable[bytes]) -> Self:
        listed = sorted(key_ids)
        signed = _HEADER + uint(serial, 4) + counted(listed, 4)
        return cls((_List(serial, frozenset(listed), signed + anchor.sign(_REVOCATIONS, signed)),))

    @classmethod
    def verified(cls, anchor: Certificate, wire: bytes) -> Self:
        """Of one list, or of several as `to_bytes` gives them."""
        reader = Reader(wire, "the revocation lists")
        if reader.header(_HEADER, _SEVERAL) == _HEADER:
            return cls((_verified(anchor, wire),))
        return cls().with_lists(_verified(anchor, each) for each in reader.counted(lambda: reader.sized(4)))

    def with_lists(self, more: Iterable["_List"]) -> Self:
        kept: list[_List] = []
        for each in sorted((*self.lists, *more), key=lambda e: (len(e.key_ids), e.serial), reverse=True):
            if not any(each.key_ids <= other.key_ids for other in kept):
                kept.append(each)
        return type(self)(tuple(sorted(kept, key=lambda each: each.serial, reverse=True)))

    @cached_property
    def key_ids(self) -> frozenset[bytes]:
        return frozenset[bytes]().union(*(each.key_ids for each in self.lists))

    @cached_property
    def digest(self) -> bytes:
        """Equal for all who refuse the same keys, and empty if those are none."""
        return sealing.digest("revoked", *sorted(self.key_ids))[:DIGEST_BYTES] if self.key_ids else b""

    @property
    def serial(self) -> int:
        """This and `wire` are of one list, for programs that keep only one."""
        return self.lists[0].serial if self.lists else 0

    @property
    def wire(self) -> bytes:
        return self.lists[0].wire if self.lists else b""

    def to_bytes(self) -> bytes:
        if len(self.lists) < 2:
            return self.wire
        return _SEVERAL + counted(sized(each.wire, 4) for each in self.lists)


class _List(NamedTuple):
    serial: int
    key_ids: frozenset[bytes]
    wire: bytes


def _verified(anchor: Certificate, wire: bytes) -> _List:
    reader = Reader(wire, "the revocation list")
    reader.header(_HEADER)
    serial, key_ids = reader.uint(4), reader.counted(lambda: reader.take(KEY_ID_BYTES), 4)
    signed = wire[: reader.offset]
    if not anchor.verifies(reader.rest(), statement(_REVOCATIONS, signed)):
        raise Untrusted("the revocation list is not signed by this deployment's anchor")
    return _List(serial, frozenset(key_ids), wire)


class Trust:
    """A revoked certificate is refused. One that is out of date is only noted, unless `strict_dates`."""

    def __init__(
        self, anchor: Certificate, clock: Callable[[], float] = now, *, strict_dates: bool = False
    ) -> None:
        self.anchor, self.strict_dates = anchor, strict_dates
        self.revocations, self.time = Revocations(), Timekeeping(clock)
        self.staff_devices: Collection[bytes] = ()  # Ids that no guest may have.
        self.revocations_met = {b""}  # The digests of those that hold nothing new.
        self.new_revocations = Occasion()
        self._lapsed: dict[Name, tuple[Certificate, float]] = {}  # By subject, with when it was last shown.
        # Only what never changes is cached. Expiry and revocation are checked every time.
        self.check_signatures = lru_cache(maxsize=1024)(self._check_signatures)

    def learn_revocations(self, wire: bytes) -> bool:
        """True if it had a key that we had not."""
        offered = Revocations.verified(self.anchor, wire)
        if is_news := not offered.key_ids <= self.revocations.key_ids:
            self.revocations = self.revocations.with_lists(offered.lists)
        self.revocations_met |= {offered.digest, self.revocations.digest}
        if is_news:
            self.new_revocations.announce()
        return is_news

    def verify(self, purpose: Name, payload: bytes, attestation: bytes) -> Certificate:
        """The signer's certificate."""
        reader = Reader(attestation, "the signature")
        signature = reader.sized(1)
        signer = self.check_chain(reader.rest())
        if not may_sign(signer.name, purpose):
            raise Untrusted(f"the {signer.role} {signer.holder} may not sign {to_uri(purpose)}")
        if not signer.verifies(signature, statement(purpose, payload)):
            raise Untrusted(f"the signature of {signer.holder} is wrong")
        return signer

    def check_chain(self, encoded: bytes) -> Certificate:
        chain = self.check_signatures(encoded)
        for certificate in chain:
            self._check_standing(certificate)
        return chain[0]

    def _check_standing(self, certificate: Certificate) -> None:
        whose, now = f"the certificate of {certificate.role} {certificate.holder}", self.time.now()
        if certificate.key_id in self.revocations.key_ids:
            raise Untrusted(f"{whose} has been revoked")
        if certificate.role != "guest":  # Any device can make one of those, with any dates.
            self.time.note_past(certificate.not_before)
            if now > certificate.not_after:
                self._lapsed[certificate.subject] = certificate, steady()
            else:
                self._lapsed.pop(certificate.subject, None)
        if self.strict_dates and now > certificate.not_after:
            day = day_of(certificate.not_after)
            raise Untrusted(f"{whose} expired on {day}; renew it, or correct this machine's clock")
        if self.strict_dates and now < certificate.not_before:
            raise Untrusted(f"{whose} is not valid yet; correct this machine's clock")

    def lapsed(self) -> list[Certificate]:
        """The expired certificates that others have shown of late."""
        return [each for each, at in self._lapsed.values() if steady() - at < _LAPSE_REMEMBERED_SECONDS]

    def _check_signatures(self, encoded: bytes) -> tuple[Certificate, ...]:
        reader = Reader(encoded, "the certificate chain")
        wires = reader.counted(reader.sized, 1)
        reader.end()
        if not 1 <= len(wires) <= _MAX_CHAIN:
            raise Untrusted("the certificate chain has the wrong length")
        chain = (*map(Certificate, wires), self.anchor)
        for issuer, certificate in zip(chain[::-1], chain[-2::-1], strict=False):
            named = certificate.issuer == issuer.key_name
            if not named or not issuer.verifies(certificate.signature, certificate.signed):
                raise Untrusted("the certificate does not come from this deployment")
            if not may_sign(issuer.name, certificate.name):
                raise Untrusted(f"the {issuer.role} {issuer.holder} may not issue such a certificate")
            # Only a device that an earlier release enrolled can have admitted a guest with a random id.
            if (
                certificate.role == "guest"
                and not certificate.is_bound
                and (issuer.is_bound or certificate.key_id in self.staff_devices)
            ):
                raise Untrusted("a guest's certificate has an id that is not its own")
        return chain
