"""Who a victim is, as far as anyone has said, and how a search matches that."""

import re
from collections.abc import Iterable
from typing import TypedDict

from ndnapp.base.spelling import Vocabulary
from ndnapp.exchange.numbers import plain

SEXES = ("female", "male", "other")
OLDEST = 130
STRUCK_OUT = "-"  # As a name or a paper tag, it removes the one before. A device of 0.2.0 shows the dash.
_SEX_WORDS = {"female": "f woman 女 女性", "male": "m man 男 男性", "other": "x その他"}
_VOCABULARY = Vocabulary("sex", _SEX_WORDS)
_AS_HIRAGANA = {code: code - 0x60 for code in range(ord("ァ"), ord("ヶ") + 1)}


class Details(TypedDict, total=False):
    name: str | None
    age: int | None  # In years.
    sex: str | None
    paper_tag: str | None  # The number on the service's own tag.


DETAILS = tuple(Details.__annotations__)


def read_sex(text: str) -> str:
    return _VOCABULARY.read(text)


def _folded(text: str) -> str:
    return re.sub(r"[\s-]", "", plain(text).casefold().translate(_AS_HIRAGANA))


def are_at_odds(one: Details, other: Details) -> bool:
    """Whether they seem to be of two people: they differ in sex, or their names have no word in common."""
    names = [_folded(each.get("name") or "") for each in (one, other)]
    words = [[_folded(word) for word in plain(each.get("name") or "").split()] for each in (one, other)]
    share_a_word = any(word in names[1] for word in words[0]) or any(word in names[0] for word in words[1])
    return len({one.get("sex"), other.get("sex")} - {None}) > 1 or (all(names) and not share_a_word)


def matches(wanted: str, texts: Iterable[str], age: int | None, sex: str | None) -> bool:
    """Each word must be their age, their sex or part of a text. pages/common/finding.js does the same."""
    known, words = "\n".join(map(_folded, texts)), map(_folded, plain(wanted).split())
    exact = [*([sex, *_SEX_WORDS[sex].split()] if sex else []), *([] if age is None else [str(age)])]
    return all(word in exact or word in known for word in words)
