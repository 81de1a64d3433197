"""A Japanese address, parsed into its parts.

    〒060-0807  北海道  札幌市  北区  北7条西  4丁目  1番  2号  コーポ青空203
    postcode    prefecture, city and ward, then the town, the chome, the block, the house, and the rest

Where there is no chome, the numbers are those of a lot. So 松尾2丁目3番 and 松尾2番地3 are different places,
and 松尾2-3 may be either.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ndnapp.maps.addresses.spelling import DASH, key_of, plain_text

_OPENING = re.compile(
    rf"[\s,、]*(?:日本国?[\s,、]+)?(?:(?:〒 ?)?(\d{{3}}){DASH}?(\d{{4}})(?!\d|{DASH}\d))?[\s,、]*"
)
_CHOME = r"丁目|丁(?![\u3400-\u9fff])|-? ?chome\b"
_NUMBER = re.compile(
    rf"(\d{{1,6}})(?!\d| ?(?:号?[室棟館]|番[館街]|階|f\b)) ?(?:({_CHOME})|(番地|番(?![町丁]))|(号))?"
)
_GAP = re.compile(rf" *({DASH})? *(?=\d)")
_START = re.compile(rf"(?<!\d)(?<!\d{DASH})\d")
_PART_OF_A_NAME = re.compile(r"[条線町丁番区通街]|地割|[./]\d")  # As in 北7条 and 3番町.
_ENDS_IN_A_CHOME = re.compile(rf"(.*?)(\d{{1,2}}) ?(?:{_CHOME})?")
_HIGHEST_CHOME = 99
PREFECTURE = r"東京都|北海道|京都府|大阪府|[^\W\d]{2}県|(?:神奈川|和歌山|鹿児島)県"
COUNTY = r"(?:[余高]市|[^\W\d市区]{1,4})郡"
# These names hold a character that otherwise ends a name.
_ODD_TOWNS = "[上下余]市町|市(?:川|貝|川三郷)町|(?:玉村|大町)町"
_CITY = r"(?:[四廿]日市|野々市|[^\W\d][^\W\d区]{0,6}?)市"
_TOWN = rf"{_ODD_TOWNS}|[^\W\d市区]{{1,6}}?[町村]"
_WARD = r"[^\W\d]{1,4}?区"


class Reading(NamedTuple):
    postcode: str
    area: str  # From the prefecture to the town.
    numbers: tuple[str, ...]
    has_chome: bool | None  # Whether the first number is one. None if the text does not say.
    rest: str


def numbers_at(text: str, at: int = 0) -> tuple[tuple[str, ...], bool | None, str]:
    """The run of numbers in plain text, whether its first is a chome, and what follows. It may be empty."""
    numbers, has_chome, has_dashes, end = list[str](), None, False, at
    while number := _NUMBER.match(text, at):
        figures, chome, lot, house = number.groups()
        if chome and numbers:  # What came before was part of the town's name, as in 麻布十番1丁目.
            return (), None, text
        if not numbers and (chome or lot):
            has_chome = bool(chome)
        numbers.append(str(int(figures)))
        end = number.end() - number[0].endswith(" ")
        gap = _GAP.match(text, end)
        if house or not gap or (has_dashes and not gap[1]):
            break
        at, has_dashes = gap.end(), has_dashes or bool(gap[1])
    return tuple(numbers), has_chome, text[end:]


def readings_of(text: str) -> Iterator[Reading]:
    """A town's name may hold a number, so there is a reading for each place where the numbers may start."""
    text = re.sub(r"\s+", " ", plain_text(text))
    opening = _OPENING.match(text)
    assert opening  # All of it is optional.
    postcode, text = "".join(opening.groups("")), text[opening.end() :]
    for start in _START.finditer(text):
        area = text[: start.start()].strip()
        numbers, has_chome, rest = numbers_at(text, start.start())
        is_in_a_name = _PART_OF_A_NAME.match(rest) or (has_chome is False and len(numbers) > 3)
        if numbers and not is_in_a_name:
            if has_chome is None and ("大字" in area or int(numbers[0]) > _HIGHEST_CHOME):
                has_chome = False
            yield Reading(postcode, area, numbers, has_chome, rest.strip())


def as_mapped(line: str) -> Reading | None:
    """The one reading of an address that a map gives in one line. Three numbers start with a chome."""
    if not (reading := next(readings_of(line), None)) or reading.has_chome is not None:
        return reading
    is_on_a_grid = bool(re.search("条[東西南北]?$", reading.area))
    return reading._replace(has_chome=len(reading.numbers) > 2 or is_on_a_grid)


def town_and_chome(name: str) -> tuple[str, str]:
    """From such as 若葉三丁目. The chome may be empty."""
    found = _ENDS_IN_A_CHOME.fullmatch(text := plain_text(name).strip())
    return (found[1], str(int(found[2]))) if found and not found[1][-1:].isdigit() else (text, "")


def without_aza(area: str) -> str:
    """People leave out 大字 and 字, which only say that a village's or a hamlet's name follows."""
    return re.sub("[大小]?字", "", area)


def town_key(town: str) -> str:
    return key_of(without_aza(town))


def split_area(area: str, tags: Mapping[str, str]) -> tuple[dict[str, str], str]:
    """The addr:* tags that its start stands for, and the town that is left. `tags` are the object's own."""
    parts, rest = dict[str, str](), area.replace(" ", "")

    def take(tag: str, pattern: str | None) -> bool:
        nonlocal rest
        own = plain_text(tags.get(tag, ""))
        found = re.match(re.escape(own), rest) if own else pattern and re.match(pattern, rest)
        if found:
            parts[tag], rest = found[0], rest[found.end() :]
        return bool(found)

    has_prefecture = take("addr:province", PREFECTURE)
    has_county = take("addr:county", rf"{COUNTY}(?={_TOWN})")
    # With nothing before it, 元町 is a town within a city, and no municipality.
    cities = (
        [_TOWN]
        if has_county
        else [_CITY, _WARD, _TOWN]
        if has_prefecture
        else [_CITY, f"(?:{_TOWN})(?=大字)"]
    )
    any(take("addr:city", each) for each in cities)
    take("addr:suburb", _WARD if parts.get("addr:city", "市").endswith("市") else None)
    return parts, rest
