"""Words that name a datum other than WGS 84, from which it lies tens or hundreds of metres."""

import re
from collections.abc import Iterable

from ndnapp.base.errors import InputError
from ndnapp.exchange.numbers import plain

_TOKYO = re.compile(
    r"(日本|東京)測地系(?!\W{0,2}(jgd)?20[0-2]\d(?![\d年/.-]))|旧測地|tokyo[ _-]?(datum|97|1918)|datum\W*tokyo|\btky\b"
)
_OTHER = re.compile(
    r"ベッセル|火星坐标|百度坐标|北京54|西安80|(?<![a-z])((nad|ed|agd|sad|twd|nzgd|beijing|xian)[ -]?(19)?"
    r"(27|49|50|54|66|67|69|80|84)(?!\d)|osgb|gcj|bd-?09|pulkovo|bessel|dhdn|ch1903|wgs[ -]?72"
    r"|epsg\W*(?!4326|4612|6668|4269|4258|32[67]\d\d)\d+)"
)
_LIKE_WGS_84 = re.compile(r"wgs|世界測地系|測地系 ?20|jgd|nad[ -]?83|etrs|gda|itrf|4326|6668")


def refuse_other_datums(text: str) -> None:
    """Of a place in words, in lower case."""
    if _TOKYO.search(text) or "(tokyo)" in text:
        raise InputError("it is in the Tokyo datum, some 400 m from WGS 84; give it in 世界測地系")
    if _OTHER.search(text) or (re.search(r"\bdatum\b|測地系", text) and not _LIKE_WGS_84.search(text)):
        raise InputError("it names a datum other than WGS 84, which may be hundreds of metres from it")


def check_titles(titles: Iterable[str], what: str) -> None:
    """They speak of a whole table, where Tokyo may be the city and Datum a date."""
    for text in (plain(each).casefold() for each in dict.fromkeys(titles)):
        is_unknown = re.search(r"(\bdatum|測地系) ?[:=] ?[^\W\d]", text) and not _LIKE_WGS_84.search(text)
        if _TOKYO.search(text) or _OTHER.search(text) or is_unknown:
            raise InputError(
                f"{what} names a datum other than WGS 84, in {text[:60]!r}; give the coordinates in WGS 84 "
                "(世界測地系), or delete those words if they already are"
            )
