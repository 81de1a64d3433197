"""A warning's area: an office's own, one that was drawn, or that of an earlier warning."""

from collections.abc import Sequence

import shapely

from ndnapp.base.errors import InputError
from ndnapp.exchange.cap import Info
from ndnapp.geo.area import Area, polygons, wrapped
from ndnapp.geo.location import Location
from ndnapp.warning.issuing import Outline

MOST_CORNERS = 100  # More would cost a radio as much as the words do.
_FINEST_DEGREES = 2e-5  # About 2 m.
_WORLD = shapely.box(-180, -90, 180, 90)


def of_area(area: Area) -> Outline:
    """It holds all of the area, and as little more as so few corners allow. CAP has no holes."""
    slack = _FINEST_DEGREES
    while True:
        wider = area.shape.buffer(2 * slack, join_style="mitre", mitre_limit=2).simplify(slack) & _WORLD
        rings = [
            shapely.get_coordinates(each).tolist() for each in shapely.get_exterior_ring(polygons(wider))
        ]
        if sum(map(len, rings)) <= MOST_CORNERS:
            return Outline([[Location(lat=round(y, 5), lon=round(x, 5)) for x, y in each] for each in rings])
        slack *= 1.5


def _shape(ring: Sequence[Location]) -> shapely.Polygon:
    """All on the same side of 180° as its first corner."""
    return shapely.Polygon(
        [(each.lon + 360 * round((ring[0].lon - each.lon) / 360), each.lat) for each in ring]
    )


def of_corners(corners: Sequence[Location]) -> Outline:
    if not 3 <= len(corners) <= MOST_CORNERS or not _shape(corners).is_valid:
        raise InputError(
            f"a shape needs from 3 to {MOST_CORNERS} corners, in order, and its sides must not cross",
            code="bad_shape",
            most=MOST_CORNERS,
        )
    return Outline([corners])


def of_infos(infos: Sequence[Info]) -> Outline:
    """With no shape, and so for everyone, if any of them is for everyone."""
    if any(each.is_unbounded for each in infos):
        return Outline()
    rings = dict.fromkeys(tuple(ring) for each in infos for ring in each.polygons)
    return Outline(list(rings), list(dict.fromkeys(circle for each in infos for circle in each.circles)))


def leaves(corners: Sequence[Location], area: Area) -> bool:
    return not area.shape.covers(wrapped(_shape(corners)))
