"""Where people live, so that no part of a town is left without an office unnoticed."""

import sqlite3
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from ndnapp.maps.features import Feature
from ndnapp.maps.map_file import MapFile

_SPOTS_PER_DEGREE = 2000  # One point is kept for each 50 m or so.
_CELLS_PER_DEGREE = 200  # Spots in neighbouring cells, of about 500 m, are of one part.
_SETTLEMENTS = ("city", "town", "village", "borough", "suburb", "quarter", "hamlet", "neighbourhood")
_SETTLEMENTS_NAMED = 8


class Part(NamedTuple):
    names: list[str]  # Of its settlements, or else of a street. It may have none.
    lat: float
    lon: float
    spots: list[tuple[float, float]]  # Longitude and latitude.


class InhabitedCollector:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._spots: dict[tuple[int, int, str], tuple[float, float, str, str]] = {}

    def take(self, feature: Feature) -> None:
        tags = feature.tags
        is_settlement = tags.get("place") in _SETTLEMENTS
        is_street = tags.get("highway") in ("residential", "living_street")
        is_home = tags.get("building", "no") != "no" or tags.get("landuse") == "residential"
        has_address = any(f"addr:{each}" in tags for each in ("housenumber", "block_number", "full"))
        if feature.shape.is_empty or not (is_settlement or is_street or is_home or has_address):
            return
        if feature.kind == "line" and not is_street and feature.nodes[0] == feature.nodes[-1]:
            return  # It comes again as an area.
        is_line = feature.kind == "line"
        point = (
            feature.shape.interpolate(0.5, normalized=True) if is_line else feature.shape.point_on_surface()
        )
        lon, lat = point.coords[0]
        settlement = tags.get("name" if is_settlement else "addr:city", "")
        street = tags.get("name" if is_street else "addr:street", "")
        cell = round(lon * _SPOTS_PER_DEGREE), round(lat * _SPOTS_PER_DEGREE), settlement
        if street or cell not in self._spots:
            self._spots[cell] = lon, lat, settlement, street

    def finish(self) -> Mapping[str, int]:
        self._database.execute("CREATE TABLE inhabited (lon REAL, lat REAL, settlement TEXT, street TEXT)")
        self._database.executemany("INSERT INTO inhabited VALUES (?, ?, ?, ?)", self._spots.values())
        return {}


def inhabited_spots(map_file: MapFile) -> list[tuple[float, float]]:
    return map_file.database.execute("SELECT lon, lat FROM inhabited").fetchall()


def _part(rows: list[tuple[float, float, str, str]]) -> Part:
    settlements = Counter(settlement for _, _, settlement, _ in rows if settlement)
    streets = Counter(street for *_, street in rows if street)
    names = [name for name, _ in settlements.most_common(_SETTLEMENTS_NAMED) or streets.most_common(1)]
    lon, lat = sorted(rows)[len(rows) // 2][:2]
    return Part(names, lat, lon, [row[:2] for row in rows])


def parts_outside(map_file: MapFile, covered: BaseGeometry) -> list[Part]:
    """The largest first."""
    shapely.prepare(covered)
    cells: dict[tuple[int, int], list[tuple[float, float, str, str]]] = {}
    for row in map_file.database.execute("SELECT lon, lat, settlement, street FROM inhabited"):
        if not shapely.intersects_xy(covered, *row[:2]):
            cell = round(row[0] * _CELLS_PER_DEGREE), round(row[1] * _CELLS_PER_DEGREE)
            cells.setdefault(cell, []).append(row)
    parts = []
    while cells:
        waiting, rows = [next(iter(cells))], []
        while waiting:
            x, y = waiting.pop()
            if (x, y) in cells:
                rows += cells.pop((x, y))
                waiting += [(x + east, y + north) for east in (-1, 0, 1) for north in (-1, 0, 1)]
        parts.append(_part(rows))
    return sorted(parts, key=lambda each: -len(each.spots))
