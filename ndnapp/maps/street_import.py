"""Collecting the ways that a responder on foot can use, as stretches from junction to junction."""

import re
import sqlite3
from collections.abc import Mapping

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ndnapp.maps.features import Feature
from ndnapp.maps.streets import UNITS_PER_DEGREE, segment_lengths

_FOR_WALKERS = {
    *("trunk", "trunk_link", "primary", "primary_link", "secondary", "secondary_link", "tertiary"),
    *("tertiary_link", "unclassified", "residential", "living_street", "service", "road", "track", "busway"),
    *("pedestrian", "footway", "path", "steps", "cycleway", "bridleway", "corridor", "platform", "elevator"),
}
_ONLY_IF_SIGNED = {"motorway", "motorway_link"}
_ALLOWED = {"yes", "designated", "permissive", "official"}
_ALLOWED_TO_SOME = {"private", "destination", "customers", "permit", "emergency"}
_CLIMBS = {"demanding_alpine_hiking", "difficult_alpine_hiking"}
_LEAST_NETWORK_CM = 200_000


def _is_walkable(tags: Mapping[str, str]) -> bool:
    """A private road counts, since help may use it. So does one that is closed to all but emergencies."""
    kind, foot = tags.get("highway"), tags.get("foot")
    if foot in _ALLOWED:
        return kind in _FOR_WALKERS or kind in _ONLY_IF_SIGNED
    is_for_help = tags.get("service") == "emergency_access" or any(
        tags.get(each) in _ALLOWED for each in ("emergency", "access:emergency", "ambulance")
    )
    is_closed = foot == "no" or (tags.get("access") == "no" and foot not in _ALLOWED_TO_SOME)
    is_unsafe = tags.get("motorroad") == "yes" or tags.get("sac_scale") in _CLIMBS
    return kind in _FOR_WALKERS and (is_for_help or not is_closed) and not is_unsafe


def _is_off_the_ground(tags: Mapping[str, str]) -> bool:
    """Someone who seems to stand on such a way is above it, below it or outside its walls."""
    levels = re.findall(r"-?\d+(?:\.\d+)?", tags.get("level", ""))
    return (
        tags.get("tunnel", "no") not in ("no", "building_passage")
        or tags.get("indoor", "no") != "no"
        or tags.get("highway") == "corridor"
        or tags.get("location") in ("underground", "indoor", "roof", "rooftop")
        or (tags.get("covered") == "yes" and tags.get("layer", "").startswith("-"))
        or (bool(levels) and all(map(float, levels)))
    )


class StreetCollector:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._nodes, self._points = list[np.ndarray](), list[np.ndarray]()
        self._names, self._is_covered = list[str](), list[bool]()
        database.execute("CREATE TABLE street_arrays (name TEXT PRIMARY KEY, numbers BLOB)")
        database.execute("CREATE TABLE street_names (way INTEGER PRIMARY KEY, name TEXT)")

    def take(self, feature: Feature) -> None:
        if feature.kind == "line" and _is_walkable(tags := feature.tags):
            self._nodes.append(np.array(feature.nodes))
            self._points.append(shapely.get_coordinates(feature.shape))
            self._names.append(tags.get("name", ""))
            self._is_covered.append(_is_off_the_ground(tags))

    def finish(self) -> Mapping[str, int]:
        if not self._nodes:
            return {"km_to_walk": 0}
        points = np.rint(np.concatenate(self._points) * UNITS_PER_DEGREE).astype(np.int64)
        way = np.repeat(np.arange(len(self._nodes)), [len(each) for each in self._nodes])
        _, node, uses = np.unique(np.concatenate(self._nodes), return_inverse=True, return_counts=True)
        is_first, is_last = np.diff(way, prepend=-1) != 0, np.diff(way, append=-1) != 0
        is_junction = (uses[node] > 1) | is_first | is_last
        firsts, lasts = np.flatnonzero(is_junction & ~is_last), np.flatnonzero(is_junction & ~is_first)

        # Scraps that join nothing, such as platforms and what the extract's edge has cut off, would trap a place.
        along = np.append(0, np.cumsum(segment_lengths(points)))
        links = coo_array((np.ones(len(firsts)), (node[firsts], node[lasts])), (len(uses), len(uses)))
        network = connected_components(links, directed=False)[1][node[firsts]]
        sizes = np.bincount(network, along[lasts] - along[firsts])
        kept = sizes[network] >= min(_LEAST_NETWORK_CM, sizes.max())
        firsts, lasts = firsts[kept], lasts[kept]

        counts = lasts - firsts + 1
        vertices = np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
        ends = np.unique(np.column_stack([node[firsts], node[lasts]]).ravel(), return_inverse=True)[1]
        arrays = {
            "points": points[vertices],
            "counts": counts,
            "ends": ends,
            "ways": way[firsts],
            "is_covered": np.array(self._is_covered)[way[firsts]],
        }
        rows = ((name, each.astype("<i4").tobytes()) for name, each in arrays.items())
        self._database.executemany("INSERT INTO street_arrays VALUES (?, ?)", rows)
        named = (each for each in enumerate(self._names) if each[1])
        self._database.executemany("INSERT INTO street_names VALUES (?, ?)", named)
        return {"km_to_walk": round((along[lasts] - along[firsts]).sum() / 100_000)}
