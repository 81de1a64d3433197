"""Which of an alert's blocks say the same in different languages. CAP does not pair them, so in doubt they do not."""

from collections.abc import Hashable, Iterable
from typing import TypedDict, cast

from ndnapp.exchange.cap import Info


def _subject(info: Info) -> Hashable:
    rings = frozenset(tuple((each.lat, each.lon) for each in ring) for ring in info.polygons)
    return info.codes, rings, frozenset((each.lat, each.lon, each.accuracy_m) for each in info.circles)


def _rank(language: str, wanted: str) -> tuple[bool, ...]:
    family = (tag := language.lower()).partition("-")[0]
    return tag != wanted, family != wanted.partition("-")[0], family != "en", tag != family


def translations(infos: Iterable[Info], wanted: str) -> list[list[Info]]:
    """Each thing that the alert says, in all its languages, with the best for this reader first.

    Blocks are paired in their order, where two languages have equally many with the same codes and area.
    """
    alike: dict[Hashable, dict[str, list[Info]]] = {}
    for each in infos:
        alike.setdefault(_subject(each), {}).setdefault(each.language.lower(), []).append(each)
    found: list[list[Info]] = []
    for by_language in alike.values():
        by_count: dict[int, list[list[Info]]] = {}
        for language in sorted(by_language, key=lambda each: _rank(each, wanted.lower())):
            by_count.setdefault(len(by_language[language]), []).append(by_language[language])
        found += [list(row) for sequences in by_count.values() for row in zip(*sequences, strict=True)]
    return found


class Words(TypedDict):
    language: str
    event: str
    headline: str
    description: str
    instruction: str
    where: str
    audience: str
    sender_name: str


def words_of(info: Info) -> Words:
    return cast(Words, {name: getattr(info, name) for name in Words.__annotations__})
