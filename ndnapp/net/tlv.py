"""NDN's type numbers, and a TLV reader that checks lengths, which python-ndn's does not."""

import struct
from collections.abc import Iterator

from ndn.encoding import get_tl_num_size, pack_uint_bytes, parse_tl_num, write_tl_num

from ndnapp.base.errors import DecodeError

INTEREST, DATA, NAME, GENERIC_COMPONENT = 0x05, 0x06, 0x07, 0x08
CONTENT, SIGNATURE_INFO, SIGNATURE_VALUE, HOP_LIMIT = 0x15, 0x16, 0x17, 0x22
IMPLICIT_DIGEST_COMPONENT, DIGEST_COMPONENT, NONCE, LIFETIME, MUST_BE_FRESH = 0x01, 0x02, 0x0A, 0x0C, 0x12
FORWARDING_HINT, CAN_BE_PREFIX, PARAMETERS = 0x1E, 0x21, 0x24
META_INFO, CONTENT_TYPE, FRESHNESS, FINAL_BLOCK = 0x14, 0x18, 0x19, 0x1A
SIGNATURE_TYPE, KEY_LOCATOR, KEY_DIGEST, ECDSA = 0x1B, 0x1C, 0x1D, 3
SEGMENT_COMPONENT, VERSION_COMPONENT, TIMESTAMP_COMPONENT, SEQUENCE_COMPONENT = 0x32, 0x36, 0x38, 0x3A
KEYWORD_COMPONENT = 0x20
FRAGMENT, FRAGMENT_COUNT, PIT_TOKEN, LP_PACKET = 0x50, 0x53, 0x62, 0x64
LP_SEQUENCE, FRAGMENT_INDEX = 0x51, 0x52
CONTROL_RESPONSE, STATUS_CODE, STATUS_TEXT, CONTROL_PARAMETERS = 0x65, 0x66, 0x67, 0x68
NACK, NACK_REASON, INCOMING_FACE_ID, NEXT_HOP_FACE_ID, CONGESTION_MARK = 0x320, 0x321, 0x32C, 0x330, 0x340

_ONE_BYTE = 253

# What python-ndn raises on malformed input. Its own DecodeError is added where its models are used.
PARSE_ERRORS = (ValueError, TypeError, IndexError, AttributeError, struct.error)


def element(kind: int, value: bytes) -> bytes:
    if kind < _ONE_BYTE and len(value) < _ONE_BYTE:
        return bytes((kind, len(value))) + value
    if kind < _ONE_BYTE and len(value) < 1 << 16:
        return struct.pack(">BBH", kind, _ONE_BYTE, len(value)) + value
    header = bytearray(get_tl_num_size(kind) + get_tl_num_size(len(value)))
    write_tl_num(len(value), header, write_tl_num(kind, header))
    return bytes(header) + value


def number(kind: int, value: int) -> bytes:
    return element(kind, pack_uint_bytes(value))


def header(buffer: bytes | bytearray, offset: int) -> tuple[int, int, int] | None:
    """An element's type and where its value starts and ends, or None if the header is cut short."""
    try:
        kind, length = buffer[offset], buffer[offset + 1]
        if kind < _ONE_BYTE and length < _ONE_BYTE:
            return kind, offset + 2, offset + 2 + length
        if kind < _ONE_BYTE and length == _ONE_BYTE:
            return kind, offset + 4, offset + 4 + (buffer[offset + 2] << 8 | buffer[offset + 3])
        kind, kind_size = parse_tl_num(buffer, offset)
        length, length_size = parse_tl_num(buffer, offset + kind_size)
    except (IndexError, struct.error):
        return None
    start = offset + kind_size + length_size
    return kind, start, start + length


def elements(buffer: bytes) -> Iterator[tuple[int, bytes]]:
    offset, size = 0, len(buffer)
    while offset < size:
        if offset + 1 < size and (kind := buffer[offset]) < _ONE_BYTE > (length := buffer[offset + 1]):
            start, offset = offset + 2, offset + 2 + length
        else:
            kind, start, offset = header(buffer, offset) or (0, 0, size + 1)
        if offset > size:
            raise DecodeError("a TLV element is cut short")
        yield kind, buffer[start:offset]


def only(buffer: bytes) -> tuple[int, bytes]:
    found = header(buffer, 0)
    if found is None or found[2] != len(buffer):
        raise DecodeError("a packet's length is wrong")
    return found[0], buffer[found[1] :]
