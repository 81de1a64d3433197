"""One spelling for the many ways of typing a name. The map's names and the typed text both go through it."""

import re
import unicodedata
from collections.abc import Iterable

_SHORT_FORMS = {
    "n": "north",
    "s": "south",
    "e": "east",
    "w": "west",
    "ne": "northeast",
    "nw": "northwest",
    "se": "southeast",
    "sw": "southwest",
    "st": "street saint sankt",
    "ste": "sainte",
    "ave": "avenue av",
    "blvd": "boulevard bd bld",
    "rd": "road",
    "dr": "drive doctor doktor",
    "ln": "lane",
    "ct": "court",
    "pl": "place",
    "sq": "square",
    "ter": "terrace",
    "cir": "circle",
    "cres": "crescent",
    "aly": "alley",
    "hwy": "highway",
    "pkwy": "parkway",
    "mt": "mount",
    "ft": "fort",
    "rte": "route",
    "and": "&",
}
_SHORTENED = {word: short for short, words in _SHORT_FORMS.items() for word in words.split()}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
_AS_FIGURES = {word: [str(number), word[-2:]] for number, word in enumerate(_ORDINALS.split(), 1)}
# Letters that Japanese place names use interchangeably, such as old and new forms of one character.
_SAME_IN_JAPANESE = str.maketrans(
    "ヶヵがガノ之乃ッつっ澤邊邉﨑嵜髙龍嶋嶌濱區驛國櫻廣曾檜籠舘條冨惠藪淵槇螢",
    "ケケケケのののツツツ沢辺辺崎崎高竜島島浜区駅国桜広曽桧篭館条富恵薮渕槙蛍",
)
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ı": "i"})
_WRITTEN_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})
_KANJI_DIGITS = "〇一二三四五六七八九"
_KANJI_POWERS = {"十": 10, "百": 100, "千": 1000}
_KANJI = f"[{_KANJI_DIGITS}{''.join(_KANJI_POWERS)}]"
DASH = "[-\u2010-\u2015\u2212\u2500\u30fcの]"
# Not the 三 of 2番三井ビル.
_KANJI_NUMBER = re.compile(
    rf"{_KANJI}+(?=丁目|丁(?:\d|$)|番|号|条|{DASH}(?:\d|{_KANJI}))"
    rf"|(?:(?<=(?:\d|{_KANJI}){DASH})|(?<=丁目|番地)|(?<=番)){_KANJI}+(?![\u3040-\u30fb\u3400-\u9fff])"
)
_COUNTER = re.compile(rf"(?<=\d) ?(?:丁目|番地|番(?![町丁])|号|-?chome\b)の?|(?<=\d){DASH}(?=\d)")
_IDEOGRAPHS = "\u3040-\u30fa\u30fc-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"\d+|[{_IDEOGRAPHS}&]|[^\W\d_{_IDEOGRAPHS}]+")


def is_japanese(text: str) -> bool:
    return bool(re.search(f"[{_IDEOGRAPHS}]", text))


def _figures(kanji: re.Match[str]) -> str:
    total = digits = 0
    for each in kanji[0][:12]:
        if each in _KANJI_POWERS:
            total, digits = total + (digits or 1) * _KANJI_POWERS[each], 0
        else:
            digits = 10 * digits + _KANJI_DIGITS.index(each)
    return str(total + digits)


def in_one_spelling(japanese: str) -> str:
    text = re.sub("(.)々", r"\1\1", japanese.translate(_SAME_IN_JAPANESE)).replace("通り", "通")
    return re.sub("(?<=[\u3400-\u9fff])[かカ](?=[\u3400-\u9fff])", "ケ", text)


def plain_text(text: str) -> str:
    """In small letters with no accents, and with Japanese numerals as figures."""
    text = text.casefold()
    if text.isascii():
        return text
    bare = re.sub("[\u0300-\u036f\u200b-\u200f\ufe00-\ufe0f]", "", unicodedata.normalize("NFKD", text))
    text = unicodedata.normalize("NFC", bare).casefold().translate(_PLAIN_LETTERS)
    text = in_one_spelling(text).replace("ニ丁目", "二丁目")  # The katakana looks the same.
    text = re.sub(r"\d", lambda digit: str(int(digit[0])), _KANJI_NUMBER.sub(_figures, text))
    return re.sub(r"([北南]\d+)(?=[東西]\d)", r"\1条", text)  # In Hokkaido, 北7西4 is short for 北7条西4.


def words_of(text: str) -> list[str]:
    """Numbers, words, and single characters of Japanese, which has no spaces to go by."""
    text = _COUNTER.sub("-", plain_text(text).replace("大字", ""))
    text = re.sub(r"(?:^|〒) ?(\d{3})-(\d{4})\b", r"\1\2", text, flags=re.ASCII)  # Japan's postcodes.
    text = re.sub(r"\b(\d{5})-\d{4}\b", r"\1", text)  # ZIP+4.
    text = re.sub(r"\b(?:no|nr|n°)\.? ?(?=\d)", "", text)
    words = []
    for word in _WORD.findall(text):
        words += _AS_FIGURES.get(word) or [re.sub("strasse$", "str", _SHORTENED.get(word, word))]
    return words


def joined(words: Iterable[str]) -> str:
    """Spaces and hyphens do not count, except between two numbers."""
    key = ""
    for word in words:
        key += f"-{word}" if key[-1:].isdigit() and word.isdigit() else word
    return key


def key_of(text: str) -> str:
    return joined(words_of(text))


def keys_of(names: Iterable[str]) -> set[str]:
    """Also as typed on a keyboard with no umlauts."""
    forms = {form for name in names for form in (name, name.lower().translate(_WRITTEN_OUT))}
    return {key_of(each) for each in {form.lower() for form in forms}} - {""}
