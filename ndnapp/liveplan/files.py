"""Tables of victims, staff and posts to plan with, and plans as GeoJSON."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TypeVar

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import Ids
from ndnapp.exchange.numbers import plain
from ndnapp.exchange.points import feature, point_feature, read_points, write_features
from ndnapp.exchange.tables import COORDINATES, Columns, Row
from ndnapp.geo.location import Location
from ndnapp.ledger.fields import place_fields
from ndnapp.planning.field import Casualty, Helper, Post
from ndnapp.planning.picture import Base
from ndnapp.triage.files import CATEGORY, ID, category_in
from ndnapp.triage.vocabulary import read_category

T = TypeVar("T")
_BESIDE_A_COUNT = re.compile(
    r"(?<=\d) (?=\d{3}\b)| ?(beds?|people|persons?|patients?|[人名床])$", re.IGNORECASE
)
_NAMED = {"id": ("id", "staff_id", "staff", "post_id", "post", "name", "番号", "氏名", "名称")}
# Japan's lists of shelters put these words together in many ways. The national standard has 想定収容人数.
_CAPACITY = (
    *(
        "capacity",
        "beds",
        "max_capacity",
        "maximum_capacity",
        "evacuation_capacity",
        "定員",
        "定員数",
        "病床数",
    ),
    *(
        "".join(words)
        for words in product(
            ("", "想定", "最大", "避難者"),
            ("収容", "収容可能", "受入", "受入可能", "受入れ", "受入れ可能", "受け入れ", "受け入れ可能"),
            ("人数", "人員", "定員", "者数", "数"),
        )
    ),
)


def _read(path: Path, required: Columns, optional: Columns, make: Callable[[str, Row], T]) -> list[T]:
    found, ids = [], Ids()
    for row in read_points(path, {**required, **COORDINATES}, optional):
        try:
            found.append(make(ids.add(row.get("id")), row))
        except InputError as error:
            raise InputError(f"row {row.number} of {path}: {error}") from None
    return found


def read_casualties(path: Path) -> list[Casualty]:
    return _read(
        path,
        {**ID, **CATEGORY},
        {},
        lambda n, row: Casualty(n, row.location(), category_in(row) or read_category("")),
    )


def read_helpers(path: Path) -> list[Helper]:
    return _read(path, _NAMED, {}, lambda name, row: Helper(name, row.location()))


def _capacity(text: str) -> int | None:
    whole, _, fraction = _BESIDE_A_COUNT.sub("", plain(text)).replace(",", ".").partition(".")
    # Not "1.000" or "1,000", which may be a thousand.
    if text and not (whole.isascii() and whole.isdigit() and len(whole) < 8 and fraction in ("", "0", "00")):
        raise InputError(
            f"the capacity {text!r} must be a whole number with no separators, or empty for no limit"
        )
    return int(whole) if text else None


def read_posts(path: Path) -> list[Post]:
    optional = {"capacity": _CAPACITY}
    return _read(
        path, _NAMED, optional, lambda name, row: Post(name, row.location(), _capacity(row.get("capacity")))
    )


def _cut_at_180(line: Sequence[Location]) -> list[list[list[float]]]:
    """As RFC 7946 asks, or a map draws it round the world."""
    parts = [[[line[0].lon, line[0].lat]]]
    for each in line[1:]:
        lon, lat = parts[-1][-1]
        if abs(each.lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            crossing = lat + (each.lat - lat) * (edge - lon) / (each.lon + 2 * edge - lon or 1)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([each.lon, each.lat])
    return parts


def plan_geojson(
    victims: Sequence[Casualty], bases: Sequence[Base], kind: str, more: Mapping[str, Mapping[str, object]]
) -> bytes:
    """`kind` names the bases, and `more` has further properties for each victim."""
    features = [
        point_feature(
            {
                "kind": "victim",
                "id": v.id,
                "category": v.category,
                **more.get(v.id, {}),
                **place_fields(v.location),
            }
        )
        for v in victims
    ]
    for base in bases:
        features.append(point_feature({"kind": kind, "id": base.id, **place_fields(base.location)}))
        if parts := [part for line in base.lines if len(line) > 1 for part in _cut_at_180(line)]:
            features.append(
                feature({"type": "MultiLineString", "coordinates": parts}, {"kind": "route", kind: base.id})
            )
    return write_features("plan", features)
