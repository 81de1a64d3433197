"""Text files, in the encodings that editors and spreadsheets save."""

import codecs
import json
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.base.storage import read_bytes
from ndnapp.base.wire import mended
from ndnapp.exchange.code_pages import LEGACY, legacy_encoding

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_DOTS, _TOML_STRING = 50, re.compile(r'"(?:[^"\\]|\\.)*+"?|' r"'[^']*+'?")
_HALF = re.compile(r"\\u[dD][89a-fA-F]")
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,60}encoding\s*=\s*[\"']([\w-]{1,30})")
_FENCE_OPENS, _FENCE_CLOSES = re.compile(r"\s*```[\w+-]*[ \t]*(?=\n)"), "\n```"
# An unended one takes all the rest, so that nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\]|\\.)*+"?|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_JSON_OBJECT = re.compile(r"(?:\s|//[^\n]*|/\*.*?\*/)*+\{", re.DOTALL)


def _unfenced(text: str) -> str:
    """As it was before a chat wrapped it. Its lines keep their numbers."""
    if (fence := _FENCE_OPENS.match(text)) and (rest := text[fence.end() :].rstrip()).endswith(_FENCE_CLOSES):
        return "\n" * fence[0].count("\n") + rest.removesuffix("```")
    return text


def _has_stray_nuls(raw: bytes) -> bool:
    """Too few for UTF-16, in what is otherwise UTF-8."""
    start = raw[:1_000_000].rstrip(b"\x00")
    return 0 < start.count(0) < len(start) / 20 and legacy_encoding(start, ()) is not None


def decode_text(raw: bytes, what: str, legacy: Sequence[str] = LEGACY) -> str:
    """With plain line ends."""
    encoding = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    if not encoding and b"\x00" in raw[:4096].rstrip(b"\x00") and not _has_stray_nuls(raw):
        encoding = "utf-16-be" if raw[:4096:2].count(0) > raw[1:4096:2].count(0) else "utf-16-le"
    if (declared := _DECLARED.match(raw)) and not declared[1].lower().startswith((b"utf", b"shift")):
        legacy = [declared[1].decode(), *legacy]
    if encoding := encoding or legacy_encoding(raw, legacy):
        with suppress(UnicodeDecodeError):
            # Windows lets a program save half of an emoji.
            text = raw.decode(encoding, "surrogatepass" if encoding.startswith("utf-16") else "strict")
            if "\x00" not in (text := text.rstrip("\x00\x1a")):
                return _unfenced(re.sub(r"\r{1,2}\n|\r", "\n", mended(text).lstrip("\ufeff")))
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{what} is a workbook, a document or an archive; save it as plain text")
    if _has_stray_nuls(raw):
        line = raw.count(b"\n", 0, raw.index(0)) + 1
        raise InputError(f"{what} has a NUL character in line {line}; remove it, and save it as UTF-8")
    raise InputError(f"{what} is not text in an encoding that we know; save it as UTF-8")


def read_text(path: Path, what: str, limit: int, legacy: Sequence[str] = LEGACY) -> str:
    return decode_text(read_bytes(path, what, limit), f"{what} {path}", legacy)


def is_json_object(text: str) -> bool:
    return bool(_JSON_OBJECT.match(text))


def _without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda it: it[0] if it[0][0] == '"' else re.sub(".", " ", it[0]), text)


def parse_json(text: str, expected: str) -> Any:
    try:
        try:
            value = json.loads(text)
        except ValueError:
            value = json.loads(_without_comments(text))
        # An escape can stand for half of a character, which nothing could store or write.
        return json.loads(mended(json.dumps(value, ensure_ascii=False))) if _HALF.search(text) else value
    except ValueError as error:
        raise InputError(f"it is not {expected}: {error}") from None
    except RecursionError:
        raise InputError("it nests hundreds of levels deep") from None


def parse_toml(text: str) -> dict[str, Any]:
    # The parser takes time and memory by the square of a key's parts.
    for number, line in enumerate(text.split("\n"), 1):
        pieces = re.split(r"[=,]", _TOML_STRING.sub("", line).partition("#")[0])
        if any(each.count(".") > _MOST_DOTS for each in pieces):
            raise InputError(f"line {number} has more than the limit of {_MOST_DOTS} dots in a key")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it nests hundreds of levels deep") from None
    except ValueError as error:
        raise InputError(str(error)) from None
