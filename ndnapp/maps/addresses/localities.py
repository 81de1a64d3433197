"""Towns, districts and postcodes: what may be added to an address, and must then be true of it."""

import re
import sqlite3
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from ndnapp.maps.addresses.japanese import COUNTY, PREFECTURE
from ndnapp.maps.addresses.plane import Plane
from ndnapp.maps.addresses.spelling import joined, key_of, keys_of
from ndnapp.maps.addresses.tags import LOCALITY_TAGS, names_in
from ndnapp.maps.features import Feature
from ndnapp.maps.municipalities import level_of

# How far a place that is mapped as a point is taken to reach.
REACH_M = {"city": 8000, "town": 3000, "village": 1500, "hamlet": 500}
REACH_M |= {"borough": 3000, "suburb": 1500, "quarter": 700, "neighbourhood": 400}
_TOWNS = ("city", "town", "village")
_BEYOND_ITS_ADDRESSES_M = 300
_BOUNDARY, _CUT = "boundary", "cut"  # A cut boundary has no shape, and its level in place of a reach.
# The tags by which an address names its own area at each level.
_TAGS_AT_LEVEL = {2: ("addr:country",), 4: ("addr:province", "addr:state"), 6: ("addr:county",)}
_TAGS_AT_LEVEL |= {7: ("addr:city",), 8: ("addr:city", "addr:suburb")}
_MUNICIPAL_LEVEL, _SHORTEST_POSTCODE = 7, 3


class LocalityCollector:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._addresses = defaultdict[tuple[str, str], list[BaseGeometry]](list)
        self._cut: dict[int, tuple[list[str], int]] = {}
        self._whole = set[int]()
        database.execute(
            "CREATE TABLE localities (key TEXT, main_key TEXT, tag TEXT, reach_m REAL, shape BLOB)"
        )

    def _add(self, names: list[str], tag: str, reach_m: float, shape: BaseGeometry) -> None:
        # Only the first row has the shape: a country has hundreds of names, and a long border.
        main = key_of(names[0])
        rows = [(main, main, tag, reach_m, shape.wkb)]
        rows += [(key, main, tag, 0, b"") for key in sorted(keys_of(names) - {main})]
        self._database.executemany("INSERT INTO localities VALUES (?, ?, ?, ?, ?)", rows)

    def take(self, feature: Feature) -> None:
        tags = feature.tags
        for tag in LOCALITY_TAGS:
            if tag in tags:
                self._addresses[tag, tags[tag]].append(feature.shape)
        place = tags.get("place", "")
        if (place in REACH_M or tags.get("boundary") == "administrative") and (names := names_in(tags)):
            if feature.kind == "area":
                self._add(names, _BOUNDARY, 0, feature.shape)
                self._whole.add(feature.osm_id)
            elif feature.kind == "border" and (level := level_of(tags)) and level <= max(_TAGS_AT_LEVEL):
                self._cut[2 * feature.osm_id + 1] = names, level
            elif feature.kind == "point" and place in REACH_M:
                tag = "addr:city" if place in _TOWNS else "addr:neighbourhood"
                self._add(names, tag, REACH_M[place], feature.shape)

    def finish(self) -> None:
        for area_id, (names, level) in self._cut.items():
            if area_id not in self._whole:
                self._add(names, _CUT, level, shapely.GeometryCollection())
        for (tag, name), shapes in self._addresses.items():
            self._add([name], tag, _BEYOND_ITS_ADDRESSES_M, shapely.GeometryCollection(shapes).convex_hull)
        self._database.execute("CREATE INDEX localities_by_key ON localities (key)")


class _Extent(NamedTuple):
    tag: str
    reach_m: float
    shape: BaseGeometry


class Localities:
    def __init__(self, database: sqlite3.Connection, plane: Plane) -> None:
        self._database, self._plane = database, plane
        self._main_keys = defaultdict[str, set[str]](set)
        self._extents: dict[str, list[_Extent]] = {}
        self._cut = defaultdict[int, set[str]](set)
        for key, main, tag, level in database.execute("SELECT key, main_key, tag, reach_m FROM localities"):
            self._main_keys[key].add(main)
            if tag == _CUT and key == main:
                self._cut[int(level)].add(main)

    def __contains__(self, key: str) -> bool:
        return key in self._main_keys

    def _extents_of(self, main: str) -> list[_Extent]:
        """Its boundary if it has one, and otherwise the surroundings of whatever bears its name."""
        if main not in self._extents:
            query = "SELECT tag, reach_m, shape FROM localities WHERE key = ? AND length(shape) AND tag != ?"
            found = [
                _Extent(tag, reach_m, self._plane.shapes([shape])[0])
                for tag, reach_m, shape in self._database.execute(query, (main, _CUT))
            ]
            shapely.prepare([each.shape for each in found])
            self._extents[main] = [each for each in found if each.tag == _BOUNDARY] or found
        return self._extents[main]

    def holds(self, key: str, shape: BaseGeometry, own: Mapping[str, str]) -> bool:
        """`own` has the keys of its own addr:* tags. They count for more than being near."""
        mains = self._main_keys.get(key, set())
        return not mains.isdisjoint(own.values()) or any(
            each.tag not in own and shapely.dwithin(each.shape, shape, each.reach_m)
            for main in mains
            for each in self._extents_of(main)
        )

    @cached_property
    def _whole(self) -> list[tuple[int, BaseGeometry]]:
        rows = self._database.execute("SELECT level, shape FROM boundaries WHERE level <= 8").fetchall()
        return [(level, self._plane.shapes([shape])[0]) for level, shape in rows]

    def _cut_levels(self, key: str, shape: BaseGeometry, own: Mapping[str, str]) -> list[int]:
        """Of the cut boundaries of this name, where nothing says that the shape is outside them."""
        return [
            level
            for level, mains in self._cut.items()
            if not mains.isdisjoint(self._main_keys.get(key, ()))
            and not any(tag in own for tag in _TAGS_AT_LEVEL.get(level, ()) if tag != "addr:country")
            and not any(other <= level and area.intersects(shape) for other, area in self._whole)
        ]

    @cached_property
    def _names_a_prefecture(self) -> bool:
        return any(re.fullmatch(PREFECTURE, key) for key in self._main_keys)

    def _may_be_its_region(
        self, key: str, shape: BaseGeometry, own: Mapping[str, str], is_last: bool
    ) -> bool:
        if key in self:
            return any(level < _MUNICIPAL_LEVEL for level in self._cut_levels(key, shape, own))
        is_prefecture = re.fullmatch(PREFECTURE, key) and not self._names_a_prefecture
        return not is_last and bool(is_prefecture or (re.fullmatch(COUNTY, key) and "addr:county" not in own))

    def describe(self, words: list[str], shape: BaseGeometry, own: Mapping[str, str], postcode: int) -> bool:
        """Whether the words are wholly made up of its town, its postcode and the like.

        A region that the map cannot confirm is taken on trust, but only beside a town that the map does confirm.
        A number of at least `postcode` digits may be a postcode that the map lacks.
        """
        # For each count of words read: the pairs of whether they took a region on trust, and named a town.
        states = defaultdict[int, set[tuple[bool, bool]]](set, {0: {(False, False)}})
        for start in range(len(words)):
            for end in range(start + 1, len(words) + 1) if states[start] else ():
                key = joined(words[start:end])
                if key.isdigit() and len(key) < _SHORTEST_POSTCODE:  # A house's, whatever a mapper has put.
                    continue
                if key in own.values() or self.holds(key, shape, own):
                    states[end] |= {
                        (trusts, has_town or not key.isdigit()) for trusts, has_town in states[start]
                    }
                elif key.isdigit() and key not in self:
                    if 0 < postcode <= len(key) and "addr:postcode" not in own:
                        states[end] |= states[start]
                elif any(len(self._cut[level]) == 1 for level in self._cut_levels(key, shape, own)):
                    states[end] |= {(trusts, True) for trusts, _ in states[start]}
                elif self._may_be_its_region(key, shape, own, end == len(words)):
                    states[end] |= {(True, has_town) for _, has_town in states[start]}
        return any(has_town or not trusts for trusts, has_town in states[len(words)])
