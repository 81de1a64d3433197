"""Standard NDN certificates over ECDSA P-256, and the identities that hold their keys."""

import calendar
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from ndn import encoding
from ndn.app_support import security_v2

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, counted, sized
from ndnapp.net import tlv
from ndnapp.net.names import Name, component, encode_name, name_of, text_of, value_of
from ndnapp.net.packets import parsing

MAX_SIGNATURE_BYTES = 72
KEY_ID_BYTES = 8
try:  # RFC 6979, so that a signature takes no randomness from behind our one source.
    _ECDSA = ec.ECDSA(hashes.SHA256(), deterministic_signing=True)
except UnsupportedAlgorithm:  # Before OpenSSL 3.2.
    _ECDSA = ec.ECDSA(hashes.SHA256())
_TIME_FORMAT = "%Y%m%dT%H%M%S"
_CLOCK_ALLOWANCE_SECONDS = 86_400
_WRITERS = name_of("staff"), name_of("guest")


class Certificate:
    """Named `/ndnapp/<deployment>[/agency/<agency>[/<role>/.../<name>]]/KEY/<key id>/<issuer>/<version>`."""

    def __init__(self, wire: bytes) -> None:
        self.wire = wire
        with parsing("a certificate"):
            parsed = security_v2.parse_certificate(wire)
            info, signature = parsed.signature_info, encoding.parse_data(wire)[3]
            self.name: Name = tuple(map(bytes, parsed.name))
            self.key_id = value_of(self.name[-3])
            self.issuer: Name = tuple(map(bytes, info.key_locator.name))
            self.not_before = _parse_time(info.validity_period.not_before)
            self.not_after = _parse_time(info.validity_period.not_after)
            entries = info.additional_description.description_entry if info.additional_description else ()
            self.details = {
                bytes(each.description_key).decode(): bytes(each.description_value).decode()
                for each in entries
            }
            self.signed = b"".join(signature.signature_covered_part)
            self.signature = bytes(signature.signature_value_buf)
            self._content = bytes(parsed.content)
            if wire != tlv.element(tlv.DATA, self.signed + tlv.element(tlv.SIGNATURE_VALUE, self.signature)):
                raise DecodeError("it has bytes that its signature does not cover")

    @property
    def issued_at(self) -> int:
        return self.not_before + _CLOCK_ALLOWANCE_SECONDS

    @property
    def days(self) -> float:
        """For which it was issued."""
        return (self.not_after - self.issued_at) / 86_400

    @property
    def key_name(self) -> Name:
        return self.name[:-2]

    @property
    def subject(self) -> Name:
        return self.name[:-4]

    @property
    def holder(self) -> str:
        return text_of(self.subject[-1]) if self.subject else ""

    @property
    def agency(self) -> str:
        return text_of(self.subject[3]) if len(self.subject) > 3 else ""

    @property
    def role(self) -> str:
        if len(self.subject) > 4:
            return text_of(self.subject[4])
        return "agency" if self.agency else "anchor"

    @property
    def is_bound(self) -> bool:
        """Whether its id follows from all that it says. Releases 0.1.0 and 0.2.0 drew every id at random."""
        return self.key_id == _bound_id(self.subject, self.issuer, self.details, self._content)

    @cached_property
    def _key(self) -> ec.EllipticCurvePublicKey:
        try:
            key = serialization.load_der_public_key(self._content)
        except (ValueError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, ec.EllipticCurvePublicKey) or not isinstance(key.curve, ec.SECP256R1):
            raise DecodeError("a certificate holds no ECDSA P-256 key")
        return key

    def verifies(self, signature: bytes, signed: bytes) -> bool:
        try:
            self._key.verify(signature, signed, _ECDSA)
        except InvalidSignature:
            return False
        return True


def _bound_id(subject: Name, issuer: Name, details: Mapping[str, str], public_key: bytes) -> bytes:
    said = (text.encode() for each in sorted(details.items()) for text in each)
    return sealing.digest("key id", encode_name(subject), encode_name(issuer), public_key, *said)[
        :KEY_ID_BYTES
    ]


def _public_part(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.public_key().public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )


def _parse_time(field: memoryview) -> int:
    text = bytes(field).decode()
    if len(text) != 15:
        raise ValueError
    return calendar.timegm((int(text[:4]), *(int(text[at : at + 2]) for at in (4, 6, 9, 11, 13))))


def statement(purpose: Name, payload: bytes) -> bytes:
    """What an attestation signs. No packet starts this way, so it cannot pass for one."""
    return b"\x00ndnapp attestation\x00" + encode_name(purpose) + payload


class Signer:
    """Signs python-ndn's packets with `cryptography`, which is far faster than its own ECDSA."""

    def __init__(self, key: ec.EllipticCurvePrivateKey, key_name: Name) -> None:
        self._key, self._key_name = key, key_name

    def write_signature_info(self, info: Any) -> None:
        info.signature_type = encoding.SignatureType.SHA256_WITH_ECDSA
        info.key_locator = encoding.KeyLocator()
        info.key_locator.name = list(self._key_name)

    def get_signature_value_size(self) -> int:
        return MAX_SIGNATURE_BYTES

    def write_signature_value(self, wire: memoryview, contents: list[bytes]) -> int:
        signature = self._key.sign(b"".join(contents), _ECDSA)
        wire[: len(signature)] = signature
        return len(signature)


@dataclass(frozen=True, repr=False)
class Identity:
    """A private key with its certificates: its own first, then its issuers' up to but not the anchor."""

    _key: ec.EllipticCurvePrivateKey
    certificate: Certificate
    chain: tuple[Certificate, ...]

    @classmethod
    def create(
        cls, subject: Name, issuer: "Identity | None", days: float, details: Mapping[str, str] | None = None
    ) -> Self:
        """A new key, certified by `issuer`, or by itself as an anchor."""
        key, key_id = sealing.new_ecdsa_key(), chance.token(KEY_ID_BYTES)
        # The logs know a writer by this id alone, and any member of staff can certify a guest.
        if issuer and subject[4:5] in _WRITERS:
            key_id = _bound_id(subject, issuer.certificate.key_name, details or {}, _public_part(key))
        key_name = (*subject, component("KEY"), component(key_id))
        return cls._certified(key, key_name, issuer, days, details or {})

    def recertified(self, issuer: "Identity", days: float) -> Self:
        """The same key and powers, with new dates. Revoking the key revokes both certificates."""
        return self._certified(self._key, self.certificate.key_name, issuer, days, self.certificate.details)

    @classmethod
    def _certified(
        cls,
        key: ec.EllipticCurvePrivateKey,
        key_name: Name,
        issuer: "Identity | None",
        days: float,
        details: Mapping[str, str],
    ) -> Self:
        value = security_v2.CertificateV2Value()
        version = tlv.number(tlv.VERSION_COMPONENT, int(clock.now() * 1000))
        value.name = [*key_name, component("kgc" if issuer else "self"), version]
        value.meta_info = encoding.MetaInfo(encoding.ContentType.KEY, freshness_period=3_600_000)
        value.content = _public_part(key)
        value.signature_info = _signature_info(days, details)
        markers: dict[str, object] = {}
        value._signer.set_arg(markers, issuer.signer if issuer else Signer(key, key_name))  # noqa: SLF001
        encoded = bytes(value.encode(markers=markers))
        unused = value._shrink_len.get_arg(markers)  # noqa: SLF001
        certificate = Certificate(tlv.element(tlv.DATA, encoded[: len(encoded) - unused]))
        return cls(key, certificate, (certificate, *issuer.chain) if issuer else ())

    @property
    def signer(self) -> Signer:
        return Signer(self._key, self.certificate.key_name)

    def sign(self, purpose: Name, payload: bytes) -> bytes:
        return self._key.sign(statement(purpose, payload), _ECDSA)

    def secret(self, purpose: str) -> bytes:
        """The same on every machine that has this key."""
        return sealing.derive(self._key.private_numbers().private_value.to_bytes(32, "big"), purpose)

    def sign_packet(self, signed: bytes) -> bytes:
        return self._key.sign(signed, _ECDSA)

    def attest(self, purpose: Name, payload: bytes) -> bytes:
        """A signature with the chain that proves it, so that checking it fetches nothing."""
        return sized(self.sign(purpose, payload), 1) + encode_chain(self.chain)

    @property
    def attestation_bytes(self) -> int:
        """The most that `attest` returns."""
        return 1 + MAX_SIGNATURE_BYTES + len(encode_chain(self.chain))

    def to_bytes(self) -> bytes:
        key = self._key.private_bytes(
            serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return sized(key) + sized(self.certificate.wire) + encode_chain(self.chain[1:])

    @staticmethod
    def certificate_in(data: bytes) -> Certificate:
        """Of an identity's bytes, without the cost of loading its key."""
        reader = Reader(data, "the identity")
        reader.sized()
        return Certificate(reader.sized())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = Reader(data, "the identity")
        with parsing("the identity's key"):
            key = serialization.load_der_private_key(reader.sized(), None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise reader.fail("holds no ECDSA key")
        certificate = Certificate(reader.sized())
        issuers = reader.counted(lambda: Certificate(reader.sized()), 1)
        reader.end()
        return cls(key, certificate, () if certificate.role == "anchor" else (certificate, *issuers))


def encode_chain(chain: tuple[Certificate, ...]) -> bytes:
    return counted((sized(each.wire) for each in chain), 1)


def _signature_info(days: float, details: Mapping[str, str]) -> Any:
    info = security_v2.CertificateV2SignatureInfo()
    info.validity_period = security_v2.ValidityPeriod()
    start, end = clock.now() - _CLOCK_ALLOWANCE_SECONDS, clock.now() + days * 86_400
    info.validity_period.not_before = time.strftime(_TIME_FORMAT, time.gmtime(start)).encode()
    info.validity_period.not_after = time.strftime(_TIME_FORMAT, time.gmtime(end)).encode()
    if details:
        info.additional_description = security_v2.AdditionalDescription()
        for key, text in details.items():
            entry = security_v2.DescriptionEntry()
            entry.description_key, entry.description_value = key.encode(), text.encode()
            info.additional_description.description_entry.append(entry)
    return info
