"""The municipalities that an extract holds whole.

Countries put them at different levels, and one country may use several, so the level is chosen place by place.
"""

import sqlite3
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from ndnapp.geo.area import Area
from ndnapp.maps.features import Feature
from ndnapp.maps.map_file import MapFile

# Most countries' are at level 8, and Japan's, Sweden's and Denmark's at 7. A city that is its own county or state
# is higher. An area stands for itself while the smaller ones within it cover less than this share of it.
_SHARES = {8: 0.05, 7: 0.5, 6: 0.05, 5: 0.05, 4: 0.05}


class _Boundary(NamedTuple):
    name: str
    osm_id: int
    shape: BaseGeometry


def level_of(tags: Mapping[str, str]) -> int | None:
    """Of an administrative boundary that has a name."""
    level = tags.get("admin_level", "")
    is_named = tags.get("boundary") == "administrative" and tags.get("name", "").strip()
    return int(level) if is_named and level.isascii() and level.isdigit() and len(level) < 3 else None


class MunicipalityCollector:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.execute("CREATE TABLE boundaries (level INTEGER, name TEXT, osm_id INTEGER, shape BLOB)")
        database.execute("CREATE TABLE cut_boundaries (level INTEGER, name TEXT, osm_id INTEGER)")

    def take(self, feature: Feature) -> None:
        if (level := level_of(feature.tags)) is None:
            return
        name = feature.tags["name"].strip()
        if feature.kind == "area":
            row = level, name, feature.osm_id, feature.shape.wkb
            self._database.execute("INSERT INTO boundaries VALUES (?, ?, ?, ?)", row)
        elif feature.kind == "border":  # With the id that its area has, if it turns out to be whole.
            self._database.execute(
                "INSERT INTO cut_boundaries VALUES (?, ?, ?)", (level, name, 2 * feature.osm_id + 1)
            )

    def finish(self) -> Mapping[str, int]:
        self._database.execute("DELETE FROM cut_boundaries WHERE osm_id IN (SELECT osm_id FROM boundaries)")
        return {"municipalities": len(_municipalities(self._database))}


def _at_level(database: sqlite3.Connection, level: int) -> list[_Boundary]:
    query = "SELECT name, osm_id, shape FROM boundaries WHERE level = ? ORDER BY osm_id"
    found = [_Boundary(row[0], row[1], shapely.from_wkb(row[2])) for row in database.execute(query, (level,))]
    # A border's own way may be closed, and bear the name too. A relation's area has an odd id.
    return [
        each
        for each in found
        if each.osm_id % 2
        or not any(o.name == each.name and o.osm_id % 2 and o.shape.intersects(each.shape) for o in found)
    ]


def _municipalities(database: sqlite3.Connection) -> dict[str, Area]:
    chosen = list[_Boundary]()
    for level, share in _SHARES.items():
        smaller, tree = list(chosen), shapely.STRtree([each.shape.representative_point() for each in chosen])
        for area in _at_level(database, level):
            within = [smaller[each] for each in tree.query(area.shape, "contains")]
            # What lies within a Japanese municipality is a ward or a district, and has no fire service of its own.
            is_japanese = level == 7 and area.name.endswith(tuple("市区町村"))
            is_divided = sum(each.shape.area for each in within) >= share * area.shape.area
            if not within or is_japanese or (level == 7 and not is_divided):
                chosen = [*(each for each in chosen if each not in within), area]
            elif not is_divided:  # A city around an enclave.
                rest = area.shape.difference(shapely.union_all([each.shape for each in within]))
                chosen.append(area._replace(shape=rest))
    namesakes = Counter(each.name for each in chosen)
    return {
        f"{name} {osm_id // 2}" if namesakes[name] > 1 else name: Area(shape)
        for name, osm_id, shape in chosen
    }


def municipalities(map_file: MapFile) -> dict[str, Area]:
    """By name. Two that share one have their number in OpenStreetMap after it."""
    return dict(sorted(_municipalities(map_file.database).items()))


def cut_municipalities(map_file: MapFile) -> list[str]:
    """Those that the extract names, but whose borders its edge has cut."""
    query = "SELECT DISTINCT name FROM cut_boundaries WHERE level IN (7, 8) ORDER BY name"
    return [name for (name,) in map_file.database.execute(query)]
