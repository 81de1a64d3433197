"""Finding where two streets meet."""

import re
from collections.abc import Iterator

import shapely

from ndnapp.maps.addresses.places import Place, Places
from ndnapp.maps.addresses.spelling import joined, words_of

_AROUND = re.compile(
    r"^\W*(?:(?:at |on )?(?:the )?(?:corner|junction|intersection|crossing) of|ecke|kreuzung|angle)\b"
    r"|(?:の|が交わる|との)?(?:交差点|交点|角)$|\b(?:corner|junction|intersection)$",
    re.IGNORECASE,
)
_BETWEEN = re.compile(r"[&＆/／×@+,、・と]|\b(?:and|at|x|und|ecke|et|y|ja)\b", re.IGNORECASE)
_UNSAID = "", "st", "ave", "rd", "blvd", "dr", "ln", "通"  # People say "Alder and Birch".
_MOST_JOINTS = 6
_REACH_M = 20


def _streets(places: Places, words: list[str]) -> list[Place]:
    named = ([e for e in places.at(joined([*words, each])) if e.kind == "street"] for each in _UNSAID)
    return (next(named) or [each for found in named for each in found]) if words else []


def _meetings(one: Place, other: Place) -> Iterator[Place]:
    """Only at a point of both, since a bridge crosses a street without meeting it."""
    corners = [set(map(tuple, shapely.get_coordinates(each.shape).tolist())) for each in (one, other)]
    name = f"{one.name} & {other.name}"
    name_ja = f"{one.name_ja}と{other.name_ja}の交差点" if one.name_ja and other.name_ja else None
    for point in sorted(corners[0] & corners[1]) if one.main_key != other.main_key else ():
        yield Place(
            "street", name, name_ja, None, name, _REACH_M, None, name, "", True, {}, shapely.Point(point)
        )


def find_crossings(places: Places, text: str) -> list[Place]:
    """A town may come before the first street, or after the second."""
    text, found = _AROUND.sub("", text.strip()), []
    for joint in list(_BETWEEN.finditer(text))[:_MOST_JOINTS]:
        left, right = words_of(text[: joint.start()]), words_of(_AROUND.sub("", text[joint.end() :]))
        firsts = [(e, left[:cut]) for cut in range(len(left)) for e in _streets(places, left[cut:])]
        cuts = range(1, len(right) + 1) if firsts else ()
        seconds = [(e, right[cut:]) for cut in cuts for e in _streets(places, right[:cut])]
        found += [
            meeting
            for one, before in firsts
            for other, after in seconds
            if one.shape.intersects(other.shape)
            for meeting in _meetings(one, other)
            if places.are_true_of(meeting, before, 7) and places.are_true_of(meeting, after, 4)
        ]
    return found
