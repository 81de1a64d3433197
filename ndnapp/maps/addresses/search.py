"""From typed text to places. Every word must be accounted for, and nothing is matched by likeness."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import networkx
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.ops import nearest_points

from ndnapp.maps.addresses import Kind, Match
from ndnapp.maps.addresses.localities import Localities
from ndnapp.maps.addresses.plane import Plane
from ndnapp.maps.addresses.spelling import joined, key_of, words_of
from ndnapp.maps.map_file import MapFile
from ndnapp.maps.municipalities import municipalities

_MOST_CHARACTERS, _MOST_WORDS, _MOST_WORDS_IN_A_NUMBER = 300, 60, 8
_BESIDE_ITS_STREET_M = 500
# Namesakes with no wider gap between them are one place: a building and its doors, or a street's pieces.
_SAME_PLACE_M = {"address": 100, "street": 100, "district": 100, "landmark": 40}
_RANKS = {"district": 0, "street": 1, "address": 2, "landmark": 2}


class _Place(NamedTuple):
    kind: Kind
    name: str
    name_ja: str | None
    town: str | None
    main_key: str
    reach_m: float
    own: dict[str, str]
    shape: BaseGeometry
    is_exact: bool


class _Reading(NamedTuple):
    """A place that some of the words name, and the words on either side of those."""

    place: _Place
    number: str
    before: list[str]
    after: list[str]


def _number_spans(count: int, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Just before a street's name, or just after."""
    for length in range(1, _MOST_WORDS_IN_A_NUMBER + 1):
        if start - length >= 0:
            yield start - length, start
        if end + length <= count:
            yield end, end + length


def _clusters(places: list[_Place]) -> Iterator[list[_Place]]:
    shapes, graph = [each.shape for each in places], networkx.empty_graph(len(places))
    gaps = [max(_SAME_PLACE_M[each.kind], each.reach_m / 2) for each in places]
    for one, other in shapely.STRtree(shapes).query(shapes, "dwithin", gaps).T.tolist():
        towns = {places[each].own.get("addr:city") for each in (one, other)} - {None}
        if len(towns) < 2 or shapes[one].intersects(shapes[other]):
            graph.add_edge(one, other)
    for members in networkx.connected_components(graph):
        yield [places[each] for each in sorted(members)]


def _heart(cluster: list[_Place]) -> list[_Place]:
    """What stands for the rest: the building and not its shops, the street and not its bus stop."""

    def rank(place: _Place) -> tuple[bool, int, bool, bool]:
        is_tenant = place.kind == "address" and "name" in place.own and not place.shape.area
        is_point = isinstance(place.shape, shapely.Point)
        return not place.is_exact, _RANKS[place.kind], is_point, is_tenant

    best = min(map(rank, cluster))
    return [each for each in cluster if rank(each) == best]


class AddressBook:
    def __init__(self, map_file: MapFile) -> None:
        self._map, self._plane = map_file, Plane((map_file.bounds[1] + map_file.bounds[3]) / 2)
        self._localities = Localities(map_file.database, self._plane)

    def _places(self, key: str, number: str = "") -> list[_Place]:
        rows = self._map.database.execute(
            "SELECT kind, name, name_ja, town, main_key, reach_m, own, shape, is_exact"
            " FROM place_keys JOIN places ON id = place WHERE key = ? AND number = ?",
            (key, number),
        ).fetchall()
        if not rows:
            return []
        shapes = self._plane.shapes([row[7] for row in rows])
        return [
            _Place._make([*row[:6], json.loads(row[6]), shape, bool(row[8])])
            for row, shape in zip(rows, shapes, strict=True)
        ]

    def _addresses(self, key: str, number: str, named: list[_Place]) -> Iterator[_Place]:
        """An address names its street in one way. The street itself may have other names."""
        yield from self._places(key, number)
        streets = [each for each in named if each.kind != "landmark" and each.main_key != key]
        for main_key in sorted({each.main_key for each in streets}):
            for found in self._places(main_key, number):
                if any(
                    each.main_key == main_key
                    and each.shape.dwithin(found.shape, _BESIDE_ITS_STREET_M + each.reach_m)
                    for each in streets
                ):
                    yield found

    def _readings(self, words: list[str]) -> Iterator[_Reading]:
        for place in self._places("", whole := joined(words)):
            yield _Reading(place, whole, [], [])
        for start in range(len(words)):
            for end in range(start + 1, len(words) + 1):
                named = self._places(key := joined(words[start:end]))
                yield from (_Reading(each, "", words[:start], words[end:]) for each in named)
                for first, last in _number_spans(len(words), start, end):
                    if any(map(str.isdigit, words[first:last])):
                        number = joined(words[first:last])
                        for each in self._addresses(key, number, named):
                            yield _Reading(each, number, words[: min(start, first)], words[max(end, last) :])

    def _is_true_of(self, place: _Place, words: list[str], shortest_postcode: int) -> bool:
        """Whether the words are wholly made up of its town, its postcode and the like."""

        def fits(key: str) -> bool:
            if key in place.own.values():
                return True
            if key in self._localities:
                return self._localities.holds(key, place.shape, place.own)
            # Many maps have no postcodes. Beside a street alone, though, a number is a house's.
            can_be_unknown = place.kind == "address" and "addr:postcode" not in place.own
            return can_be_unknown and key.isdigit() and len(key) >= shortest_postcode

        ends = [0]
        for end in range(1, len(words) + 1):
            if any(fits(joined(words[start:end])) for start in ends):
                ends.append(end)
        return ends[-1] == len(words)

    @cached_property
    def _towns(self) -> dict[str, BaseGeometry]:
        return {name: area.shape for name, area in municipalities(self._map).items()}

    def _match(self, cluster: list[_Place]) -> Match:
        heart = _heart(cluster)
        whole = shapely.GeometryCollection([each.shape for each in heart])
        middle, corners = whole.centroid, shapely.points(shapely.get_coordinates(whole))
        chosen = min(heart, key=lambda each: each.shape.distance(middle))
        point = nearest_points(chosen.shape, middle)[0]
        radius = max(chosen.reach_m, shapely.distance(point, corners).max())
        return self._described(cluster, chosen, point, radius)

    def _described(self, cluster: list[_Place], chosen: _Place, point: shapely.Point, radius: float) -> Match:
        at = self._plane.location(point)
        around = (name for name, shape in self._towns.items() if shapely.intersects_xy(shape, at.lon, at.lat))
        town = next((each.town for each in (chosen, *cluster) if each.town), None) or next(around, None)
        return {
            "name": chosen.name,
            "name_ja": chosen.name_ja,
            "kind": chosen.kind,
            "town": None if town == chosen.name else town,
            "lat": at.lat,
            "lon": at.lon,
            "accuracy_m": round(radius) or None,
        }

    def _lone_matches(self, places: list[_Place]) -> Iterator[Match]:
        """As `_match` of each by itself, but many times as fast."""
        shapes = [each.shape for each in places]
        points = shapely.get_point(shapely.shortest_line(shapes, shapely.centroid(shapes)), 0)
        radii = shapely.hausdorff_distance(points, shapes).tolist()
        for place, point, radius in zip(places, points, radii, strict=True):
            yield self._described([place], place, point, max(place.reach_m, radius))

    def every_place(self) -> Iterator[tuple[Match, set[str]]]:
        """Each once, with every key that it is known by."""
        database, keys = self._map.database, defaultdict[int, set[str]](set)
        for place_id, *both in database.execute("SELECT place, key, number FROM place_keys"):
            keys[place_id].update(both)
        rows = database.execute(
            "SELECT kind, name, name_ja, town, main_key, reach_m, own, shape, id FROM places ORDER BY id"
        ).fetchall()
        if not rows:
            return
        namesakes, known_by = defaultdict[str, list[_Place]](list), dict[int, set[str]]()
        for row, shape in zip(rows, self._plane.shapes([row[7] for row in rows]), strict=True):
            place = _Place._make([*row[:6], json.loads(row[6]), shape, True])
            localities = {key for tag, key in place.own.items() if tag != "name"}
            known_by[id(place)] = keys[row[8]] | localities
            namesakes[key_of(place.name) if place.kind == "address" else place.main_key].append(place)
        lone = [places[0] for places in namesakes.values() if len(places) == 1]
        if lone:
            yield from zip(self._lone_matches(lone), (known_by[id(each)] for each in lone), strict=True)
        for places in namesakes.values():
            for cluster in _clusters(places) if len(places) > 1 else ():
                yield self._match(cluster), {key for each in cluster for key in known_by[id(each)]}

    def find(self, text: str) -> list[Match]:
        words = words_of(text) if len(text) <= _MOST_CHARACTERS else []
        if not 0 < len(words) <= _MOST_WORDS:
            return []
        readings = [
            each
            for each in self._readings(words)
            # Only Japan's postcode, of seven digits, comes first.
            if self._is_true_of(each.place, each.before, 7) and self._is_true_of(each.place, each.after, 4)
        ]
        # "Vaduz Post" is the stop of that name, and not every Post in Vaduz.
        whole = [each for each in readings if not each.before and not each.after]
        namesakes = defaultdict[tuple[str, str], list[_Place]](list)
        for place, number, *_ in whole or [each for each in readings if each.number] or readings:
            namesakes[place.main_key if number else "", number].append(place)
        matches = [self._match(each) for places in namesakes.values() for each in _clusters(places)]
        return sorted(matches, key=lambda each: (each["town"] or "", each["name"], each["lat"], each["lon"]))
