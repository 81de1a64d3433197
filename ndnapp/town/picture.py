"""The board as a picture: the sites and their links, on the town's streets."""

import math
from collections.abc import Iterator, Sequence

from ndnapp.exchange.svg import svg_document, svg_text
from ndnapp.geo.location import METRES_PER_DEGREE, Location
from ndnapp.health.board import Board, SiteView
from ndnapp.maps.map_file import MapFile
from ndnapp.maps.streets import Streets

_SIDE, _MARGIN, _ASIDE, _LEAST_REACH_M, _MOST_STREETS = 800, 70, 190, 600, 30_000
_GREEN, _RED, _AMBER, _GREY = "#17733a", "#c01d1d", "#b36b00", "#636b74"


def state_of(site: SiteView) -> str:
    return {None: "not known here", False: "DOWN", True: "NEEDS ATTENTION" if site["problems"] else "up"}[
        site["up"]
    ]


def _colour(site: SiteView) -> str:
    return {None: _GREY, False: _RED, True: _AMBER if site["problems"] else _GREEN}[site["up"]]


class _Sheet:
    def __init__(self, places: Sequence[tuple[float, float]]) -> None:
        lats, lons = zip(*places, strict=True)
        self.centre = Location(lat=(min(lats) + max(lats)) / 2, lon=(min(lons) + max(lons)) / 2)
        self.reach_m = max(_LEAST_REACH_M, *(abs(each) for place in places for each in self._metres(*place)))

    def _metres(self, lat: float, lon: float) -> tuple[float, float]:
        east = ((lon - self.centre.lon + 180) % 360 - 180) * math.cos(math.radians(self.centre.lat))
        return east * METRES_PER_DEGREE, (lat - self.centre.lat) * METRES_PER_DEGREE

    def point(self, lat: float, lon: float) -> tuple[float, float]:
        (east, north), scale = self._metres(lat, lon), (_SIDE / 2 - _MARGIN) / self.reach_m
        return round(_SIDE / 2 + east * scale, 1), round(_SIDE / 2 - north * scale, 1)


def _streets(sheet: _Sheet, map_file: MapFile) -> Iterator[str]:
    lines = map_file.part(Streets).lines_near(sheet.centre, 1.8 * sheet.reach_m)[:_MOST_STREETS]
    path = "".join("M" + "L".join("{} {}".format(*sheet.point(e.lat, e.lon)) for e in line) for line in lines)
    yield f'<path d="{path}" fill="none" stroke="#d4d8dd"/>'
    yield f'<text x="8" y="{_SIDE - 8}" fill="{_GREY}">{svg_text(map_file.credit)}</text>'


def draw_board(board: Board, map_file: MapFile | None) -> bytes:
    """Sites with no place stand in a column beside the map."""
    placed = {
        e["name"]: (e["lat"], e["lon"])
        for e in board["sites"]
        if e["lat"] is not None and e["lon"] is not None
    }
    parts, points = list[str](), dict[str, tuple[float, float]]()
    if placed:
        sheet = _Sheet(list(placed.values()))
        points = {name: sheet.point(*place) for name, place in placed.items()}
        parts += _streets(sheet, map_file) if map_file else ()
    parts.append(f'<rect x="{_SIDE}" width="{_ASIDE}" height="{_SIDE}" fill="#f2f4f7"/>')
    aside = [each["name"] for each in board["sites"] if each["name"] not in placed]
    points |= {name: (_SIDE + _ASIDE / 2, _SIDE * (n + 1) / (len(aside) + 1)) for n, name in enumerate(aside)}
    for link in board["links"]:
        (x1, y1), (x2, y2) = map(points.__getitem__, link["sites"])
        look = (
            f'stroke="{_GREEN if link["up"] else _RED}" stroke-dasharray="{"none" if link["up"] else "8 6"}"'
        )
        parts.append(f'<path d="M{x1} {y1}L{x2} {y2}" stroke-width="3" {look}/>')
        parts.append(f'<text x="{(x1 + x2) / 2 + 6}" y="{(y1 + y2) / 2 - 6}">{link["kind"]}</text>')
    for site in board["sites"]:
        x, y = points[site["name"]]
        parts.append(
            f'<circle cx="{x}" cy="{y}" r="10" fill="{_colour(site)}" stroke="#fff" stroke-width="2"/>'
        )
        for above, words in ((30, site["name"]), (15, state_of(site))):
            parts.append(
                f'<text x="{x}" y="{y - above}" text-anchor="middle" font-weight="bold">{svg_text(words)}</text>'
            )
    return svg_document(_SIDE + _ASIDE, _SIDE, "".join(parts))
