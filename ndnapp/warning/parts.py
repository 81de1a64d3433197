"""A warning on the wire: compressed, and cut into parts that are each signed, so that no forgery can spoil one."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.wire import Reader, sized, uint
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import check_descriptor
from ndnapp.credentials.warners import WARNINGS, warning_prefix
from ndnapp.exchange.cap import MAX_CAP_BYTES, Alert, read_cap
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.names import Name, encode_name, is_prefix, name_of, to_uri
from ndnapp.net.trust import Trust, Untrusted

_HEADER, _PURPOSE = b"W\x01", name_of("warning")
_PART_BYTES, _MOST_PARTS, _ID_BYTES = 5600, 20, 16


class Part(NamedTuple):
    publication: Publication
    signer: Certificate
    whole: bytes  # A digest of all its parts.
    number: int
    total: int
    data: bytes

    @property
    def id(self) -> bytes:
        """The same however it is signed, since a signature has more than one form."""
        place = encode_name(self.publication.descriptor), self.whole, uint(self.number, 1)
        return sealing.digest("warning part", self.signer.key_id, *place)[:_ID_BYTES]


def check_public(alert: Alert) -> None:
    if alert.scope != "Public" or alert.status not in ("Actual", "Exercise"):
        raise InputError(
            f"it is {alert.scope} and {alert.status}; only Public ones that are Actual or Exercise go out"
        )
    if alert.kind not in ("Alert", "Update", "Cancel"):
        raise InputError(f"a message of the type {alert.kind} is not for the public")
    if not (alert.references if alert.kind == "Cancel" else alert.infos):
        raise InputError("a cancellation needs <references>, and any other warning <info>")


def _check_entitled(signer: Certificate, descriptor: Name) -> None:
    if not is_prefix(prefix := warning_prefix(signer), descriptor) or not is_prefix(WARNINGS, prefix):
        raise Untrusted(f"{signer.holder} may warn only under {to_uri(prefix)}")


def sign_warning(cap: bytes, descriptor: Name, identity: Identity) -> list[Publication]:
    _check_entitled(identity.certificate, check_descriptor(descriptor))
    packed = zlib.compress(cap, 9)
    pieces = [packed[at : at + _PART_BYTES] for at in range(0, len(packed), _PART_BYTES)]
    if len(pieces) > _MOST_PARTS or len(cap) > MAX_CAP_BYTES:
        raise InputError(
            f"compressed, it has {len(packed):,} bytes, and the limit is {_MOST_PARTS * _PART_BYTES:,}"
        )
    whole = sealing.digest("warning", packed)[:_ID_BYTES]
    bodies = (_HEADER + whole + bytes([n, len(pieces)]) + sized(piece) for n, piece in enumerate(pieces))
    return [
        Publication(descriptor, body + identity.attest(_PURPOSE, encode_name(descriptor) + body))
        for body in bodies
    ]


def verify_part(publication: Publication, trust: Trust) -> Part:
    reader = Reader(publication.payload, "the warning")
    reader.header(_HEADER)
    whole, (number, count), data = reader.take(_ID_BYTES), reader.take(2), reader.sized()
    signed = encode_name(publication.descriptor) + publication.payload[: reader.offset]
    signer = trust.verify(_PURPOSE, signed, reader.rest())
    _check_entitled(signer, publication.descriptor)
    if not number < count <= _MOST_PARTS:
        raise reader.fail("is wrongly numbered")
    return Part(Publication(publication.descriptor, publication.payload), signer, whole, number, count, data)


def join_parts(parts: Sequence[Part]) -> Alert:
    packed = b"".join(each.data for each in sorted(parts, key=lambda each: each.number))
    try:
        alert, _ = read_cap(zlib.decompressobj().decompress(packed, MAX_CAP_BYTES).decode())
        check_public(alert)
    except (zlib.error, ValueError) as error:
        raise DecodeError(f"the warning is malformed: {error}") from None
    return alert
