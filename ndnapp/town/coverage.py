"""Which ground a new town's offices answer for, and which inhabited parts are left without one."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.exchange.svg import svg_document, svg_text
from ndnapp.geo.area import Area
from ndnapp.maps.inhabited import Part, inhabited_spots, parts_outside
from ndnapp.maps.map_file import MapFile
from ndnapp.maps.municipalities import cut_municipalities, municipalities

log = logging.getLogger(__name__)
PICTURE_NAME = "offices.svg"
_MOST_OFFICES = 60  # Each is a process on one machine.
_MARGIN_DEGREES = 0.001
_SIDE, _BORDER, _LEGEND = 900, 30, 50
_FILLS = "#cfe3f7", "#d5ecd0", "#fbe8bf", "#e4d9f3", "#cdeeea", "#eee3d3"
_RED, _GREY = "#c01d1d", "#636b74"


class Coverage(NamedTuple):
    areas: Mapping[str, Area]  # Of the offices.
    left_out: Mapping[str, Area]  # On purpose.
    without_office: list[Part]
    ground: BaseGeometry  # A box around all that the extract holds.


def _chosen(areas: Mapping[str, Area], only: Sequence[str]) -> Mapping[str, Area]:
    names = [as_listed(each.strip(), areas) for each in only]
    for name in (each for each in names if each not in areas):
        raise InputError(f"no municipality is called {name}; there are: {', '.join(areas) or 'none'}")
    return {name: area for name, area in areas.items() if name in names or not names}


def cover(town: MapFile, given: Mapping[str, Area] | None, only: Sequence[str]) -> Coverage:
    corners = shapely.MultiPoint([town.bounds[:2], town.bounds[2:], *inhabited_spots(town)])
    ground = corners.envelope.buffer(_MARGIN_DEGREES).envelope
    if not (known := given or municipalities(town)) and not only:
        log.warning("the extract holds no whole municipality, so one office covers it; --areas gives borders")
        known = {"Town": Area(ground)}
    areas = _chosen(known, only)
    if len(areas) > _MOST_OFFICES:
        raise InputError(
            f"that makes {len(areas)} offices, and one machine runs {_MOST_OFFICES} at most; "
            "choose some with --municipality"
        )
    if not any(each.shape.intersects(ground) for each in areas.values()):
        raise InputError("none of the areas is on the extract's map; are they of the same town?")
    left_out = {name: area for name, area in known.items() if name not in areas}
    parts = parts_outside(town, shapely.union_all([each.shape for each in known.values()]))
    return Coverage(areas, left_out, parts, ground)


def warn_of_gaps(coverage: Coverage, town: MapFile) -> None:
    if coverage.left_out:
        log.warning("left without an office, as --municipality asks: %s", ", ".join(coverage.left_out))
    for number, part in enumerate(coverage.without_office, 1):
        names = ", ".join(part.names) or "an unnamed part"
        log.warning("no office covers part %d: %s, at %.4f,%.4f", number, names, part.lat, part.lon)
    if coverage.without_office:
        if cut := cut_municipalities(town):
            log.warning("the extract's edge cuts the borders of %s", ", ".join(cut))
        log.warning(
            "people live in those parts, which %s shows in red. Their calls wait for a nearby office or the "
            "office of last resort. To give a part its own office, use a wider extract, or --areas",
            PICTURE_NAME,
        )


def draw_coverage(coverage: Coverage, town: MapFile) -> bytes:
    west, south, east, north = shapely.total_bounds(
        [coverage.ground, *(each.shape for each in coverage.areas.values())]
    )
    narrowing = math.cos(math.radians((south + north) / 2))
    scale = (_SIDE - 2 * _BORDER) / max((east - west) * narrowing, north - south)
    height = (north - south) * scale + 2 * _BORDER

    def at(lon: float, lat: float) -> tuple[int, int]:
        return round(_BORDER + (lon - west) * narrowing * scale), round(_BORDER + (north - lat) * scale)

    def outline(area: Area, fill: str) -> str:
        rings = shapely.get_rings(shapely.get_parts(area.shape.simplify(0.5 / scale)))
        path = "".join(
            "M" + "L".join("{} {}".format(*at(*e[:2])) for e in ring.coords) + "Z" for ring in rings
        )
        return f'<path d="{path}" fill="{fill}" fill-rule="evenodd" stroke="{_GREY}"/>'

    def dots(spots: Iterable[tuple[float, float]], colour: str, width: int) -> str:
        path = "".join(f"M{x} {y}h0" for x, y in sorted({at(*each) for each in spots}))
        return f'<path d="{path}" stroke="{colour}" stroke-width="{width}" stroke-linecap="round"/>'

    def label(words: str, lon: float, lat: float, colour: str) -> str:
        x, y = at(lon, lat)
        look = f'fill="{colour}" stroke="#fff" stroke-width="3" paint-order="stroke" font-weight="bold"'
        return f'<text x="{x}" y="{y - 6}" text-anchor="middle" {look}>{svg_text(words)}</text>'

    parts = [outline(area, fill) for area, fill in zip(coverage.areas.values(), cycle(_FILLS))]
    parts += [outline(area, "none") for area in coverage.left_out.values()]
    parts.append(dots(inhabited_spots(town), "#8d959e", 2))
    parts.append(dots((spot for part in coverage.without_office for spot in part.spots), _RED, 4))
    for areas, colour in ((coverage.left_out, _GREY), (coverage.areas, "#000")):
        for name, area in areas.items():
            largest = max(shapely.get_parts(area.shape), key=lambda each: each.area)
            middle = largest.point_on_surface()
            parts.append(label(name, middle.x, middle.y, colour))
    for number, part in enumerate(coverage.without_office, 1):
        parts.append(label(" ".join([f"{number}.", *part.names[:1]]), part.lon, part.lat, _RED))
    legend = "Each coloured area has an office. Dots show where people live, and red dots have no office."
    parts.append(f'<rect y="{height:.0f}" width="{_SIDE}" height="{_LEGEND}" fill="#f2f4f7"/>')
    for down, words in ((20, legend), (40, town.credit)):
        parts.append(f'<text x="{_BORDER}" y="{height + down:.0f}">{svg_text(words)}</text>')
    return svg_document(_SIDE, height + _LEGEND, "".join(parts))
