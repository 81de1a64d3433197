"""The map's places, looked up by key. Namesakes that lie together are given as one match."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import networkx
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.ops import nearest_points

from ndnapp.maps.addresses import Kind, Match
from ndnapp.maps.addresses.collecting import CHOME_REACH_M
from ndnapp.maps.addresses.localities import Localities
from ndnapp.maps.addresses.plane import Plane
from ndnapp.maps.addresses.spelling import key_of
from ndnapp.maps.addresses.upgrading import upgrade
from ndnapp.maps.map_file import MapFile
from ndnapp.maps.municipalities import municipalities

# Namesakes with no wider gap between them are one place: a building and its doors, or a street's pieces.
_SAME_PLACE_M = {"address": 100, "street": 100, "district": 100, "landmark": 40}
_RANKS = {"district": 0, "street": 1, "address": 2, "landmark": 2}
_STANDS_IN_M = 500


class Place(NamedTuple):
    """With one of the keys that it is filed under."""

    kind: Kind
    name: str
    name_ja: str | None
    town: str | None
    main_key: str
    reach_m: float
    has_chome: (
        bool | None
    )  # Whether its number starts with a chome. None unless it is a Japanese block address.
    key: str
    number: str
    is_exact: bool
    own: dict[str, str]
    shape: BaseGeometry


def _as_wide_as_its_name(place: Place) -> Place:
    """A bus stop or a junction may be named for a chome. Someone who says only that name may be anywhere in it."""
    is_chome = place.kind == "landmark" and place.name.endswith("丁目") and place.key == place.main_key
    return place._replace(reach_m=CHOME_REACH_M) if is_chome else place


def _gap_m(place: Place) -> float:
    """A station takes in its bus stops, and the few mapped buildings of a chome may lie far apart."""
    is_scattered = place.kind == "landmark" or not place.is_exact
    return max(_SAME_PLACE_M[place.kind], place.reach_m * (2 if is_scattered else 0.5))


def _clusters(namesakes: list[Place]) -> Iterator[list[Place]]:
    exact = shapely.GeometryCollection([each.shape for each in namesakes if each.is_exact])
    places = [each for each in namesakes if each.is_exact or not exact.dwithin(each.shape, _STANDS_IN_M)]
    shapes, graph = [each.shape for each in places], networkx.empty_graph(len(places))
    for one, other in shapely.STRtree(shapes).query(shapes, "dwithin", list(map(_gap_m, places))).T.tolist():
        towns = {places[each].own.get("addr:city") for each in (one, other)} - {None}
        if len(towns) < 2 or shapes[one].intersects(shapes[other]):
            graph.add_edge(one, other)
    for members in networkx.connected_components(graph):
        yield [places[each] for each in sorted(members)]


def _heart(cluster: list[Place]) -> list[Place]:
    """What stands for the rest: the building and not its shops, the street and not its bus stop."""

    def rank(place: Place) -> tuple[bool, int, bool, bool, bool]:
        is_tenant = place.kind == "address" and "name" in place.own and not place.shape.area
        is_point = isinstance(place.shape, shapely.Point)
        is_station = place.kind == "landmark" and place.reach_m > 0
        return not place.is_exact, _RANKS[place.kind], not is_station, is_point, is_tenant

    best = min(map(rank, cluster))
    return [each for each in cluster if rank(each) == best]


class Places:
    def __init__(self, map_file: MapFile) -> None:
        upgrade(map_file)
        self._map, self._plane = map_file, Plane((map_file.bounds[1] + map_file.bounds[3]) / 2)
        self.localities = Localities(map_file.database, self._plane)

    def _where(self, condition: str, *values: str) -> list[Place]:
        rows = self._map.database.execute(
            "SELECT kind, name, name_ja, town, main_key, reach_m, has_chome, key, number, is_exact, own, shape"
            f" FROM place_keys JOIN places ON id = place WHERE {condition}",
            values,
        ).fetchall()
        shapes = self._plane.shapes([row[-1] for row in rows]) if rows else ()
        return [
            _as_wide_as_its_name(Place._make([*row[:-2], json.loads(row[-2]), shape]))
            for row, shape in zip(rows, shapes, strict=True)
        ]

    def at(self, key: str, number: str = "") -> list[Place]:
        return self._where("key = ? AND number = ?", key, number)

    def under(self, key: str, number: str) -> list[Place]:
        """Those whose number goes on from this one, as 3-8-1 does from 3-8."""
        return self._where("key = ? AND number > ? AND number < ?", key, f"{number}-", f"{number}.")

    def are_true_of(self, place: Place, words: list[str], shortest_postcode: int) -> bool:
        # Many maps have no postcodes. Beside a street alone, though, a number is a house's.
        digits = shortest_postcode * (place.kind == "address" or place.has_chome is not None)
        return self.localities.describe(words, place.shape, place.own, digits)

    def matches(self, groups: Iterable[list[Place]]) -> list[Match]:
        """Each group is of namesakes."""
        matches = [self._match(each) for places in groups for each in _clusters(places)]
        return sorted(matches, key=lambda each: (each["town"] or "", each["name"], each["lat"], each["lon"]))

    @cached_property
    def _towns(self) -> dict[str, BaseGeometry]:
        return {name: area.shape for name, area in municipalities(self._map).items()}

    def _match(self, cluster: list[Place]) -> Match:
        heart = _heart(cluster)
        whole = shapely.GeometryCollection([each.shape for each in heart])
        middle, corners = whole.centroid, shapely.points(shapely.get_coordinates(whole))
        chosen = min(heart, key=lambda each: each.shape.distance(middle))
        point = nearest_points(chosen.shape, middle)[0]
        radius = max(chosen.reach_m, shapely.distance(point, corners).max())
        return self._described(cluster, chosen, point, radius)

    def _described(self, cluster: list[Place], chosen: Place, point: shapely.Point, radius: float) -> Match:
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

    def _lone_matches(self, places: list[Place]) -> Iterator[Match]:
        """As `_match` of each by itself, but many times as fast."""
        shapes = [each.shape for each in places]
        points = shapely.get_point(shapely.shortest_line(shapes, shapely.centroid(shapes)), 0)
        radii = shapely.hausdorff_distance(points, shapes).tolist()
        for place, point, radius in zip(places, points, radii, strict=True):
            yield self._described([place], place, point, max(place.reach_m, radius))

    def every_place(self) -> Iterator[tuple[Match, list[Place]]]:
        """Each once, with all that it stands for, under every key."""
        filed = defaultdict[tuple[str, str, bytes], list[Place]](list)
        for place in self._where("1 ORDER BY id, is_exact DESC, key != main_key"):
            filed[place.kind, place.name, place.shape.wkb].append(place)
        namesakes = defaultdict[tuple[str, str], list[Place]](list)
        for first, *_ in filed.values():
            if first.kind != "address":
                namesakes[first.main_key, ""].append(first)
            elif first.has_chome is None:
                namesakes[key_of(first.name), ""].append(first)
            else:
                namesakes[first.main_key, f"{first.has_chome} {first.number}"].append(first)
        under_every_key = {id(places[0]): places for places in filed.values()}
        lone = [places[0] for places in namesakes.values() if len(places) == 1]
        if lone:
            yield from zip(
                self._lone_matches(lone), (under_every_key[id(each)] for each in lone), strict=True
            )
        for places in namesakes.values():
            for cluster in _clusters(places) if len(places) > 1 else ():
                yield self._match(cluster), [each for one in cluster for each in under_every_key[id(one)]]
