"""Reading a compressed extract, with a limit on what it may unpack to."""

import bz2
import gzip
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from ndnapp.base.errors import InputError

MOST_XML_BYTES = 1_000_000_000
_MOST_GROWTH, _ALWAYS_ALLOWED = 30, 2_000_000  # Real extracts grow by 8 to 13 times.
_CHUNK = 1 << 20


def check_growth(packed: int, unpacked: int) -> None:
    if unpacked > _ALWAYS_ALLOWED + _MOST_GROWTH * packed:
        raise InputError(
            f"the extract unpacks to over {_MOST_GROWTH} times its size, which is too large for a real map; "
            "if you trust it, unpack it yourself and give the .osm file"
        )


def xml_chunks(path: Path, form: str) -> Iterator[bytes]:
    """Raises ValueError if the file is damaged."""
    unpack = {"osm.gz": gzip.open, "osm.bz2": bz2.open}.get(form, nullcontext)
    total = 0
    try:
        with path.open("rb") as packed, unpack(packed) as file:  # type: ignore[operator]
            while chunk := file.read(_CHUNK):
                check_growth(packed.tell(), total := total + len(chunk))
                if total > MOST_XML_BYTES:
                    raise InputError(
                        f"the extract unpacks to over {MOST_XML_BYTES / 1e6:,.0f} MB, which is the limit; "
                        "cut your area out of it, as with `osmium extract`"
                    )
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(str(error)) from None
