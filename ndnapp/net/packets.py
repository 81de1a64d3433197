"""Interests and Data through python-ndn's codec, and the link header (NDNLPv2) around them."""

import hashlib
import os
from itertools import islice
from typing import Any, NamedTuple

from ndn import encoding

from ndnapp.errors import DecodeError
from ndnapp.net import tlv
from ndnapp.net.names import Name

FORWARDER_LIMIT = 8800  # A longer packet makes NFD close the face.
MAX_PACKET_BYTES = 8000  # Ours stay below it, to leave room for link headers.
_MAX_PARTS = 48  # Of a name or a packet. Thousands would cost far more to look up than to send.
NACK_DUPLICATE, NACK_NO_ROUTE = 100, 150


class Interest(NamedTuple):
    name: Name
    parameters: bytes
    can_be_prefix: bool
    must_be_fresh: bool
    nonce: int | None
    lifetime: float
    hop_limit: int | None
    has_hint: bool
    wire: bytes


class Data(NamedTuple):
    name: Name
    content: bytes
    freshness: float
    final_block: bytes | None
    wire: bytes


class Frame(NamedTuple):
    """A packet with its link fields. `packet` is empty in a frame that only keeps a link alive."""

    packet: bytes
    nack: int | None = None
    incoming_face: int | None = None
    next_hop: int | None = None
    pit_token: bytes | None = None

    def encode(self) -> bytes:
        fields = b"" if self.pit_token is None else tlv.element(tlv.PIT_TOKEN, self.pit_token)
        if self.nack is not None:
            fields += tlv.element(tlv.NACK, tlv.number(tlv.NACK_REASON, self.nack) if self.nack else b"")
        if self.incoming_face is not None:
            fields += tlv.number(tlv.INCOMING_FACE_ID, self.incoming_face)
        if self.next_hop is not None:
            fields += tlv.number(tlv.NEXT_HOP_FACE_ID, self.next_hop)
        if not fields:
            return self.packet
        return tlv.element(tlv.LP_PACKET, fields + tlv.element(tlv.FRAGMENT, self.packet))


def parse_frame(wire: bytes) -> Frame:
    kind, value = tlv.only(wire)
    if kind != tlv.LP_PACKET:
        return Frame(wire)
    fields = dict(tlv.elements(value))
    if (_number(fields, tlv.FRAGMENT_COUNT) or 1) > 1:
        raise DecodeError("fragmented packets are not supported")
    nack = None
    if tlv.NACK in fields:  # One that gives no reason is still a Nack.
        nack = _number(dict(tlv.elements(fields[tlv.NACK])), tlv.NACK_REASON) or 0
    return Frame(
        fields.get(tlv.FRAGMENT, b""),
        nack,
        _number(fields, tlv.INCOMING_FACE_ID),
        _number(fields, tlv.NEXT_HOP_FACE_ID),
        fields.get(tlv.PIT_TOKEN),
    )


def _number(fields: dict[int, bytes], kind: int) -> int | None:
    if kind not in fields:
        return None
    if len(fields[kind]) not in (1, 2, 4, 8):
        raise DecodeError("a link field is not a number")
    return int.from_bytes(fields[kind], "big")


class parsing:
    """Turns the many errors of python-ndn's parsers into one. A generator would cost more than the parsing."""

    def __init__(self, what: str) -> None:
        self._what = what

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error and isinstance(error, (encoding.DecodeError, *tlv.PARSE_ERRORS)):
            raise DecodeError(f"{self._what} is malformed") from None


def _check_lengths(wire: bytes) -> None:
    fields = list(islice(tlv.elements(tlv.only(wire)[1]), _MAX_PARTS + 1))
    components = list(islice(tlv.elements(fields[0][1]), _MAX_PARTS + 1))
    if fields[0][0] != tlv.NAME or not components or max(len(fields), len(components)) > _MAX_PARTS:
        raise DecodeError("no name, or too many parts")


def parse_interest(wire: bytes) -> Interest:
    with parsing("an Interest"):
        _check_lengths(wire)
        components, options, parameters, signature = encoding.parse_interest(wire)
        name = tuple(map(bytes, components))
        if parameters is not None:
            digest = hashlib.sha256(b"".join(signature.digest_covered_part)).digest()
            if digest != signature.digest_value_buf:
                raise DecodeError("wrong parameters digest")
        lifetime = 4000 if options.lifetime is None else options.lifetime
        flags = bool(options.can_be_prefix), bool(options.must_be_fresh)
        steering = options.hop_limit, bool(options.forwarding_hint)
        return Interest(
            name, bytes(parameters or b""), *flags, options.nonce, lifetime / 1000, *steering, wire
        )


def parse_data(wire: bytes) -> Data:
    with parsing("a Data packet"):
        _check_lengths(wire)
        name, meta, content, signature = encoding.parse_data(wire)
        if signature.signature_info is None or signature.signature_value_buf is None:
            raise DecodeError("no signature")
        final_block = None if meta.final_block_id is None else bytes(meta.final_block_id)
        freshness = (meta.freshness_period or 0) / 1000
        return Data(tuple(map(bytes, name)), bytes(content or b""), freshness, final_block, wire)


def make_interest(
    name: Name,
    parameters: bytes | None = None,
    *,
    lifetime: float = 4,
    can_be_prefix: bool = False,
    must_be_fresh: bool = False,
    signer: object = None,
) -> tuple[Name, bytes]:
    """The packet, and its name with the parameters' digest added."""
    nonce = int.from_bytes(os.urandom(4), "big")
    options = encoding.InterestParam(can_be_prefix, must_be_fresh, nonce, round(lifetime * 1000))
    wire, final_name = encoding.make_interest(list(name), options, parameters, signer, need_final_name=True)
    return tuple(map(bytes, final_name)), bytes(wire)


class DigestSigner:
    """DigestSha256, which proves nothing: for Data whose content carries its own signature."""

    def write_signature_info(self, info: Any) -> None:
        info.signature_type = encoding.SignatureType.DIGEST_SHA256

    def get_signature_value_size(self) -> int:
        return 32

    def write_signature_value(self, wire: memoryview, contents: list[bytes]) -> int:
        wire[:] = hashlib.sha256(b"".join(contents)).digest()
        return 32


def make_data(
    name: Name,
    content: bytes,
    *,
    freshness: float = 0,
    final_block: bytes | None = None,
    signer: object = None,
) -> bytes:
    meta = encoding.MetaInfo(freshness_period=round(freshness * 1000) or None, final_block_id=final_block)
    return bytes(encoding.make_data(list(name), meta, content, signer or DigestSigner()))
