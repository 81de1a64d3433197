"""From a point to the address, landmark or street that tells someone where it is."""

from functools import lru_cache
from typing import NamedTuple

import shapely

from ndnapp.maps.addresses import Kind, Nearest
from ndnapp.maps.addresses.plane import Plane
from ndnapp.maps.addresses.upgrading import upgrade
from ndnapp.maps.map_file import MapFile

_FARTHEST_M = 2000
_CLOSE_M = 60  # An address or landmark within this says more than a street does, however near.
_ADDRESS_ADVANTAGE_M = 15
_LARGEST_LANDMARK_M2 = 250_000  # To be somewhere in a forest says little.
_PLACES_REMEMBERED = 20_000


class _Found(NamedTuple):
    distance_m: float
    kind: Kind
    name: str
    name_ja: str | None


class _Layer:
    def __init__(self, map_file: MapFile, plane: Plane, kind: Kind) -> None:
        query = "SELECT name, name_ja, shape FROM places WHERE kind = ? ORDER BY id"
        rows = map_file.database.execute(query, (kind,)).fetchall()
        shapes = plane.shapes([each[2] for each in rows])
        shapes[shapely.area(shapes) > _LARGEST_LANDMARK_M2] = None
        self._kind, self._names, self._tree = kind, [each[:2] for each in rows], shapely.STRtree(shapes)

    def nearest(self, point: shapely.Point) -> _Found | None:
        if (index := self._tree.nearest(point)) is None:
            return None
        distance_m = float(point.distance(self._tree.geometries[index]))
        return _Found(distance_m, self._kind, *self._names[index]) if distance_m <= _FARTHEST_M else None


class NearestIndex:
    def __init__(self, map_file: MapFile) -> None:
        upgrade(map_file)
        self._plane = Plane((map_file.bounds[1] + map_file.bounds[3]) / 2)
        kinds: tuple[Kind, ...] = "address", "landmark", "street"
        self._layers = [_Layer(map_file, self._plane, each) for each in kinds]
        self.to = lru_cache(_PLACES_REMEMBERED)(self._to)

    def _to(self, lat: float, lon: float) -> Nearest | None:
        point = self._plane.point(lat, lon)
        address, landmark, street = (each.nearest(point) for each in self._layers)
        best = address
        if landmark and (not address or landmark.distance_m + _ADDRESS_ADVANTAGE_M < address.distance_m):
            best = landmark
        if street and (not best or best.distance_m > max(_CLOSE_M, street.distance_m)):
            best = street
        if not best:
            return None
        name, name_ja = best.name, best.name_ja
        if best is landmark and street and street.distance_m <= 2 * _CLOSE_M and street.name != name:
            if name_ja or street.name_ja:
                name_ja = f"{name_ja or name}、{street.name_ja or street.name}"
            name = f"{name}, {street.name}"
        return {"name": name, "name_ja": name_ja, "kind": best.kind, "distance_m": round(best.distance_m)}
