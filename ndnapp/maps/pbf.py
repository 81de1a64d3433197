"""A check of a PBF file's strings. libosmium reads past its buffers if one holds a null character."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, BinaryIO

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from ndnapp.maps.unpacking import check_growth

_MOST_BLOCK_BYTES = 32 << 20  # The format's own limit.
# The format's field numbers: in a block's header, in the block, and of the string table and its strings.
_KIND, _SIZE, _PLAIN, _DEFLATED, _STRINGS = 1, 3, 1, 3, 1


def _fields(message: bytes, kind: type = bytes) -> dict[int, list[Any]]:
    found = defaultdict(list)
    for field in UnknownFieldSet(Empty.FromString(message)):
        if isinstance(field.data, kind):
            found[field.field_number].append(field.data)
    return found


def _take(file: BinaryIO, size: int) -> bytes:
    if size > _MOST_BLOCK_BYTES or len(data := file.read(size)) < size:
        raise ValueError("a block is longer than the file, or than any may be")
    return data


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    while length := file.read(4):
        header = _take(file, int.from_bytes(length, "big"))
        if len(sizes := _fields(header, int)[_SIZE]) != 1:
            raise ValueError("a block does not give its size")
        block = _fields(_take(file, sizes[0]))
        if block.keys() - {_PLAIN, _DEFLATED}:
            raise ValueError("a block is compressed other than by zlib; convert it with `osmium cat`")
        if _fields(header)[_KIND] != [b"OSMHeader"]:
            yield from block[_PLAIN]
            yield from (zlib.decompressobj().decompress(each, _MOST_BLOCK_BYTES) for each in block[_DEFLATED])


def check_strings(file: BinaryIO) -> None:
    """Raises ValueError."""
    unpacked = 0
    try:
        for block in _blocks(file):
            check_growth(file.tell(), unpacked := unpacked + len(block))
            for table in _fields(block)[_STRINGS]:
                if any(b"\0" in each for each in _fields(table)[_STRINGS]):
                    raise ValueError("a tag holds a null character")
    except (DecodeError, zlib.error) as error:
        raise ValueError(str(error)) from None
