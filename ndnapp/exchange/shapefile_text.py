"""The text in a Shapefile's table, whose encoding its files often leave out or get wrong."""

import codecs
import logging
import re
import unicodedata
from collections.abc import Collection

from ndnapp.base.errors import InputError
from ndnapp.base.wire import mended
from ndnapp.exchange.code_pages import is_another_script, legacy_encoding

log = logging.getLogger(__name__)
# By the table's "language driver". Those for Windows-1252 say nothing, since programs write them by default.
_DRIVERS = {
    0x13: "cp932",
    0x7B: "cp932",
    0x4D: "gbk",
    0x7A: "gbk",
    0x4E: "cp949",
    0x79: "cp949",
    0x4F: "cp950",
    0x78: "cp950",
    0x50: "cp874",
    0x7C: "cp874",
    0x7D: "cp1255",
    0x7E: "cp1256",
    0xC8: "cp1250",
    0xC9: "cp1251",
    0xCA: "cp1254",
    0xCB: "cp1253",
    0xCC: "cp1257",
    0x01: "cp437",
    0x02: "cp850",
    0x64: "cp852",
    0x26: "cp866",
    0x65: "cp866",
}
_SIGN_IN_A_WORD = re.compile(
    rb"[\xa1-\xbf][\x80-\xff]|[\xa4-\xa9\xac-\xaf\xb1-\xb3\xb5-\xb9\xbc-\xbe][A-Za-z]"
)
_SPELLINGS = {
    r"(iso\W?)?(8859\W?1|28591)|latin\W?1": "cp1252",
    r"(iso\W?)?(?:8859\W?|2859)(\d+)": r"iso8859-\2",
    r"(cp)?65001": "utf-8",
    r"(x-)?s(hift)?[\W_]?jis|windows-31j": "cp932",
    r"(ansi|oem|windows|cp)?\W?(\d+)": r"cp\2",
}


def _named(cpg: str) -> str | None:
    spelt = (
        found.expand(name) for form, name in _SPELLINGS.items() if (found := re.fullmatch(form, cpg.lower()))
    )
    try:
        name = codecs.lookup(next(spelt, cpg)).name
        return name if b"a 1".decode(name) == "a 1" else None
    except (LookupError, ValueError):
        return None


def decoded(raw: bytes, encoding: str, may_be_cut: bool) -> str:
    """A text that fills its field may end in the middle of a character."""
    return mended(codecs.getincrementaldecoder(encoding)().decode(raw, final=not may_be_cut))


def _whole(texts: Collection[tuple[bytes, bool]], encoding: str) -> bytes | None:
    """All of them without any cut characters, if they are in this encoding."""
    try:
        return "\n".join(decoded(raw, encoding, is_full) for raw, is_full in texts).encode(encoding)
    except ValueError:
        return None


def _is_utf_8(texts: Collection[tuple[bytes, bool]]) -> bool:
    """Only a few Chinese characters are valid UTF-8 by chance, and then as a jumble of alphabets."""
    if (raw := _whole(texts, "utf-8") or b"").isascii():
        return False
    if re.search(rb"[A-Za-z]{2}|[\x80-\xa0]", raw) or _whole(texts, "gb2312") is None:
        return True
    scripts = {unicodedata.name(each, "?").split()[0] for each in raw.decode() if not each.isascii()}
    return len(scripts) == 1 and not scripts & {"LATIN", "COMBINING", "MODIFIER"}


def _may_be_chinese(texts: Collection[tuple[bytes, bool]], raw: bytes, seen: str) -> bool:
    """GBK, Big5 and Korean also decode as accents and signs, or as half-width katakana."""
    if all(_whole(texts, each) is None for each in ("gbk", "cp950", "cp949")):
        return False
    if seen == "cp1252":
        return len(re.findall(rb"[A-Za-z]", raw)) <= len(re.findall(rb"[\x80-\xff]", raw)) or bool(
            _SIGN_IN_A_WORD.search(raw)
        )
    wide = re.sub(r"[\0-\x7f]", "", raw.decode(seen, "ignore"))
    return 4 * len(re.findall("[\uff61-\uff9f]", wide)) >= len(wide)


def encoding_of(texts: Collection[tuple[bytes, bool]], cpg: bytes, driver: int) -> str:
    """`texts` are the field names and values that are not ASCII, each with whether it fills its field."""
    said = cpg.decode("utf-8-sig", "replace").strip()[:40]
    named, raw = _named(said), b"\n".join(each for each, _ in texts)
    if not texts or _is_utf_8(texts):
        if texts and named not in (None, "utf-8"):
            log.warning("the Shapefile's .cpg says %s, but its text is UTF-8, and was read as that", said)
        return "utf-8"
    japanese = _whole(texts, "cp932")
    seen = "cp932" if japanese and legacy_encoding(japanese) == "cp932" else legacy_encoding(raw)
    if named:
        is_belied = is_another_script(raw) if named == "cp1252" else (named, seen) == ("cp932", "cp1252")
        if is_belied or _whole(texts, named) is None:
            guess = f", and seems to be {seen.upper()}" if seen and seen != named else ""
            raise InputError(
                f"its text is not in the encoding {said}, which its .cpg names{guess}; correct the .cpg"
            )
        return named
    if (marked := _DRIVERS.get(driver)) and _whole(texts, marked) is not None:
        return marked
    if seen and (seen == "utf-8" or _may_be_chinese(texts, raw, seen)):
        seen = None
    if seen == "cp1252":
        log.warning(
            "the Shapefile's text was taken as Windows-1252; if that is wrong, name its encoding in a .cpg"
        )
    if seen:
        return seen
    if said:
        raise InputError(f"its .cpg names an encoding that we do not know, {said!r}")
    raise InputError(
        "the encoding of its text is not clear; name it in a .cpg file beside it, as in CP932, GBK, Big5 or 1251"
    )
