"""Text files, in the encodings that editors and spreadsheets save."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ndnapp.errors import InputError
from ndnapp.storage import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 often decodes as Shift_JIS too, but then gives lone rare kanji among Latin letters.
_JAPANESE = re.compile(r"[\u3040-\u30ff]|[\u4e00-\u9fff]{2}|(?<![A-Za-z])[赤黄緑黒]")


def read_text(path: Path, what: str, limit: int, legacy: Sequence[str] = ("cp932", "cp1252")) -> str:
    """The file's text with plain line ends. `legacy` lists the code pages to try if it is not Unicode."""
    raw = read_bytes(path, what, limit)
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\x00" in raw[:4096].rstrip(b"\x00"):
        encodings = ["utf-16-be" if raw[:4096:2].count(0) > raw[1:4096:2].count(0) else "utf-16-le"]
    for encoding in encodings or ("utf-8", *legacy):
        with suppress(UnicodeDecodeError):
            text = raw.decode(encoding).rstrip("\x00\x1a")
            if "\x00" not in text and (encoding != "cp932" or _JAPANESE.search(text)):
                return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff"))
    raise InputError(f"{what} {path} is not text in an encoding that we know; save it as UTF-8")
