"""The shape of a map's streets.

Their stretches are laid end to end, so one whole number, the centimetres along them all, names any point: a *mark*.
Beyond a rounded cosine, it uses only arithmetic that IEEE 754 fixes, so that every device finds the same marks.
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from ndnapp.base.errors import InputError
from ndnapp.geo.location import METRES_PER_DEGREE, Location
from ndnapp.maps.map_file import MapFile

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
UNITS_PER_DEGREE = 10_000_000
REACH_M = 150  # Further than this from every street is in the open.
_CM_PER_UNIT = 100 * METRES_PER_DEGREE / UNITS_PER_DEGREE


class Foothold(NamedTuple):
    """Where a place joins the streets."""

    mark: int
    away_cm: int


def _narrowing(latitudes: Floats) -> Floats:
    return np.asarray(np.round(np.cos(np.radians(latitudes / UNITS_PER_DEGREE)), 6))


def _length(east: Floats, north: Floats) -> Ints:
    return np.asarray(np.rint(np.sqrt(east * east + north * north)), np.int64)


def segment_lengths(points: Ints) -> Ints:
    """In centimetres, and never nothing, so that no two vertices share a mark."""
    east, north = np.diff(points, axis=0).T * _CM_PER_UNIT
    return np.maximum(_length(east * _narrowing((points[1:, 1] + points[:-1, 1]) / 2), north), 1)


class Streets:
    def __init__(self, map_file: MapFile) -> None:
        self._database = map_file.database
        try:
            stored = dict(self._database.execute("SELECT name, numbers FROM street_arrays"))
        except sqlite3.Error as error:
            raise InputError(
                f"cannot read the streets of {map_file.path}: {error}; import it again"
            ) from None
        points, counts, ends, self._ways, is_covered = (
            np.frombuffer(stored.get(name, b""), "<i4").astype(np.int64)
            for name in ("points", "counts", "ends", "ways", "is_covered")
        )
        self._points, self.junctions = points.reshape(-1, 2), ends.reshape(-1, 2)
        middle = np.array((map_file.bounds[1] + map_file.bounds[3]) / 2 * UNITS_PER_DEGREE)
        self._scale = np.array([_narrowing(middle), 1]) * _CM_PER_UNIT
        self._flat = self._points * self._scale
        lasts, lengths = np.cumsum(counts) - 1, segment_lengths(self._points)
        lengths[lasts[:-1]] = 1
        self._marks = np.append(0, np.cumsum(lengths))
        self.starts, self.stops = self._marks[lasts - counts + 1], self._marks[lasts]  # Of each stretch.
        self._is_covered = np.repeat(is_covered > 0, counts)
        self._segments = np.delete(np.arange(len(self._points)), lasts)  # Each by its first vertex.
        pairs = np.stack([self._flat[self._segments], self._flat[self._segments + 1]], 1)
        self._tree = shapely.STRtree(np.asarray(shapely.linestrings(pairs)))

    def flat(self, place: Location) -> Floats:
        """Centimetres east and north."""
        return np.asarray(np.rint(np.array([place.lon, place.lat]) * UNITS_PER_DEGREE) * self._scale)

    def _around(self, centre: Floats, reach_cm: float) -> Ints:
        box = shapely.box(*(centre - reach_cm - 1), *(centre + reach_cm + 1))
        return np.asarray(self._segments[np.sort(self._tree.query(box))])

    def _abreast(self, segments: Ints, point: Floats) -> tuple[Floats, Floats, Floats]:
        """For each, the share of it at which its line passes the point; and its run, and the point, from its start."""
        run, to_point = (self._flat[segments + 1] - self._flat[segments]).T, (point - self._flat[segments]).T
        share = (run[0] * to_point[0] + run[1] * to_point[1]) / np.maximum(
            run[0] * run[0] + run[1] * run[1], 1
        )
        return share, run, to_point

    def _mark_at(self, segments: Ints, share: Floats) -> Ints:
        low, high = self._marks[segments], self._marks[segments + 1]
        return np.asarray(low + np.rint(np.clip(share, 0, 1) * (high - low)), np.int64)

    def foothold(self, place: Location) -> Foothold | None:
        """The nearest point, but not of a way that is underground, indoors or on another floor."""
        segments = self._around(point := self.flat(place), 100 * REACH_M)
        if not len(segments := segments[~self._is_covered[segments]]):
            return None
        share, run, to_point = self._abreast(segments, point)
        away = _length(*(to_point - np.clip(share, 0, 1) * run))
        best = away.argmin()
        found = Foothold(int(self._mark_at(segments, share)[best]), int(away[best]))
        return found if found.away_cm <= 100 * REACH_M else None

    def within(self, circle: Location) -> list[tuple[int, int]]:
        """From which mark to which a street lies in the circle, whose radius is the place's accuracy."""
        radius = 100 * (circle.accuracy_m or 0)
        segments = self._around(centre := self.flat(circle), radius)
        share, run, to_centre = self._abreast(segments, centre)
        away = _length(*(to_centre - share * run))
        half = np.sqrt(np.maximum(radius * radius - away * away, 0)) / np.maximum(_length(*run), 1)
        spans = zip(*(self._mark_at(segments, share + each).tolist() for each in (-half, half)), strict=True)
        return [(low, high) for low, high in spans if low < high]

    def _units_at(self, marks: Ints) -> Floats:
        vertex = np.minimum(np.searchsorted(self._marks, marks, "right"), len(self._marks) - 1) - 1
        share = (marks - self._marks[vertex]) / (self._marks[vertex + 1] - self._marks[vertex])
        return np.asarray(
            self._points[vertex] + share[:, None] * (self._points[vertex + 1] - self._points[vertex])
        )

    def centimetres_to(self, marks: Ints, place: Location) -> Ints:
        return _length(*(self._units_at(marks) * self._scale - self.flat(place)).T)

    def places_at(self, marks: Sequence[int]) -> list[Location]:
        degrees = np.rint(self._units_at(np.array(marks))) / UNITS_PER_DEGREE
        return [Location(lat=lat, lon=lon) for lon, lat in degrees.tolist()]

    def marks_between(self, start: int, stop: int) -> list[int]:
        """With both, which are on one stretch, and with each bend."""
        low, high = np.searchsorted(self._marks, [min(start, stop) + 1, max(start, stop)])
        return [start, *self._marks[low:high].tolist()[:: 1 if start < stop else -1], stop]

    def name_at(self, mark: int) -> str | None:
        way = int(self._ways[np.searchsorted(self.stops, mark)])
        found = self._database.execute("SELECT name FROM street_names WHERE way = ?", (way,)).fetchone()
        return found[0] if found else None

    def lines_near(self, centre: Location, reach_m: float) -> list[list[Location]]:
        near = np.unique(
            np.searchsorted(self.stops, self._marks[self._around(self.flat(centre), 100 * reach_m)])
        )
        return [self.places_at(self.marks_between(self.starts[n], self.stops[n])) for n in near]
