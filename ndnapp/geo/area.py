"""The ground that an office answers for."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from ndnapp.abe.policy import Comparison, Or, Policy, parse_policy
from ndnapp.abe.schema import exact
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.wire import Reader, sized
from ndnapp.geo.location import METRES_PER_DEGREE, Location

_WIDENING = 1.05
_HEADER = b"A\x01"
_MAX_RECTANGLES = 64


class Rectangle(NamedTuple):
    """Holds its west and south sides but not its east and north ones, so neighbours leave no gap."""

    west: Fraction
    south: Fraction
    east: Fraction
    north: Fraction

    def overlap(self, other: "Rectangle") -> "Rectangle":
        return Rectangle(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))


_UNBOUNDED = Rectangle(*map(Fraction, (-1000, -1000, 1000, 1000)))


class Area:
    """Polygons in longitude and latitude, or the rectangles of a predicate."""

    def __init__(self, shape: BaseGeometry) -> None:
        self.shape = shape
        self._predicate = ""
        self.rectangles: Sequence[Rectangle] = ()
        shapely.prepare(shape)

    @classmethod
    def from_predicate(cls, text: str) -> Self:
        """Read `(135.28 < x < 135.33) and (34.46 < y < 34.53)`, where x is longitude and y latitude."""
        rectangles = _rectangles(parse_policy(text))
        if not rectangles:
            raise InputError("no place satisfies this predicate")
        for each in rectangles:
            if each.west < -180 or each.east > 180 or each.south < -90 or each.north > 90:
                raise InputError(
                    "a predicate must bound x (longitude) on both sides within -180 to 180, "
                    "and y (latitude) on both sides within -90 to 90"
                )
        boxes = [shapely.box(float(w), float(s), float(e), float(n)) for w, s, e, n in rectangles]
        area = cls(shapely.union_all(boxes))
        area._predicate, area.rectangles = text, rectangles
        return area

    def contains(self, location: Location) -> bool:
        if not self.rectangles:
            return bool(shapely.intersects_xy(self.shape, location.lon, location.lat))
        x, y = exact(location.lon), exact(location.lat)
        return any(
            (west <= x < east or x == east == 180) and (south <= y < north or y == north == 90)
            for west, south, east, north in self.rectangles
        )

    def metres_to(self, location: Location) -> float:
        """To its nearest point; 0 from inside."""
        narrowing = math.cos(math.radians(location.lat))

        squeezed = affinity.scale(self.shape, narrowing, 1, origin=(0, 0))
        turns = (shapely.Point((location.lon + turn) * narrowing, location.lat) for turn in (-360, 0, 360))
        return float(min(map(squeezed.distance, turns))) * METRES_PER_DEGREE

    def widened(self, metres: float) -> "Area":
        """This area and at least that distance around it."""
        reach = metres / METRES_PER_DEGREE
        parts = []
        for part in shapely.get_parts(self.shape):
            furthest = min(89.0, max(abs(part.bounds[1]), abs(part.bounds[3])) + reach)
            narrowing = math.cos(math.radians(furthest))
            squeezed = affinity.scale(part, narrowing, 1, origin=(0, 0)).simplify(reach / 50)
            # The extra twentieth makes up for simplifying, and for chords in place of arcs.
            parts.append(affinity.scale(squeezed.buffer(reach * _WIDENING), 1 / narrowing, 1, origin=(0, 0)))
        return Area(wrapped(shapely.union_all(parts)))

    def margin_to(self, wider: "Area") -> float:
        """About how many metres this was widened by, to give that."""
        ours, theirs = self.shape.bounds, wider.shape.bounds
        return round(max(ours[1] - theirs[1], theirs[3] - ours[3], 0) * METRES_PER_DEGREE / _WIDENING)

    def to_bytes(self) -> bytes:
        return _HEADER + sized(self._predicate, 4) + (b"" if self._predicate else self.shape.wkb)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader = Reader(data, "the area")
        reader.header(_HEADER)
        if predicate := reader.text(4):
            return cls.from_predicate(predicate)
        try:
            return cls(shapely.from_wkb(reader.rest()))
        except shapely.errors.GEOSException:
            raise DecodeError("the area's shape is malformed") from None


def polygons(shape: BaseGeometry) -> list[BaseGeometry]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def wrapped(shape: BaseGeometry) -> BaseGeometry:
    """Cut a shape at 180 degrees, and move what lies beyond to the other side."""
    west, south, east, north = shape.bounds
    if west >= -180 and east <= 180 and south >= -90 and north <= 90:
        return shape
    world = shapely.box(-180, -90, 180, 90)
    turns = [shapely.make_valid(affinity.translate(shape, turn)) & world for turn in (-360, 0, 360)]
    return shapely.union_all([part for each in turns for part in polygons(each)])


def _rectangles(policy: Policy) -> list[Rectangle]:
    if isinstance(policy, Comparison):
        if policy.name not in ("x", "y") or policy.operator == "=":
            raise InputError("an area's predicate compares x (longitude) and y (latitude), with < or >")
        sides = ("west", "east") if policy.name == "x" else ("south", "north")
        return [_UNBOUNDED._replace(**{sides[policy.operator.startswith("<")]: exact(policy.value)})]
    found = [] if isinstance(policy, Or) else [_UNBOUNDED]
    for term in map(_rectangles, policy.terms):
        found = found + term if isinstance(policy, Or) else [a.overlap(b) for a in found for b in term]
        found = [each for each in found if each.west < each.east and each.south < each.north]
        if len(found) > _MAX_RECTANGLES:
            raise InputError(f"the predicate makes over {_MAX_RECTANGLES} rectangles; use a boundary file")
    return found
