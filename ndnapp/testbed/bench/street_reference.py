"""A second way to walk an extract's streets, which shares no code with `maps`: networkx, and geodesic lengths."""

import math
from itertools import pairwise
from pathlib import Path

import networkx as nx
import osmium
import pyproj
import shapely

from ndnapp.geo.location import Location

_NOT_FOR_WALKING = {"motorway", "motorway_link", "construction", "proposed", "raceway", "abandoned", "razed"}
_EARTH = pyproj.Geod(ellps="WGS84")


def _is_apart(tags: osmium.osm.TagList) -> bool:
    """In a tunnel, indoors or on another floor, so that no place joins it directly."""
    is_on_another_floor = "0" not in (tags.get("level") or "0").split(";")
    return is_on_another_floor or "yes" in (tags.get("tunnel"), tags.get("indoor"))


class Survey:
    def __init__(self, extract: Path) -> None:
        self.buildings: list[Location] = []
        graph: nx.Graph[object] = nx.Graph()
        where: dict[object, tuple[float, float]] = {}
        for way in osmium.FileProcessor(extract).with_locations().with_filter(osmium.filter.EmptyTagFilter()):
            if not isinstance(way, osmium.osm.Way):
                continue
            here = {each.ref: (each.lon, each.lat) for each in way.nodes if each.location.valid()}
            if "building" in way.tags and here:
                middle = shapely.MultiPoint(list(here.values())).centroid
                self.buildings.append(Location(lat=middle.y, lon=middle.x))
            is_barred = way.tags.get("foot", way.tags.get("access")) == "no"
            if "highway" in way.tags and way.tags["highway"] not in _NOT_FOR_WALKING and not is_barred:
                where.update(here.items())
                for a, b in pairwise(each.ref for each in way.nodes):
                    if a in here and b in here:
                        metres = _EARTH.inv(*here[a], *here[b])[2]
                        graph.add_edge(a, b, metres=metres, is_apart=_is_apart(way.tags))
        self._graph = graph.subgraph(max(nx.connected_components(graph), key=len)).copy()
        lon, lat = where[next(iter(self._graph))]
        self._project = pyproj.Proj(proj="aeqd", lat_0=lat, lon_0=lon)
        flat = {node: self._project(*where[node]) for node in self._graph}
        self._edges = [(a, b) for a, b, edge in self._graph.edges(data=True) if not edge["is_apart"]]
        self._tree = shapely.STRtree([shapely.LineString([flat[a], flat[b]]) for a, b in self._edges])

    def metres(self, origin: Location, end: Location) -> float:
        """To the nearest street, along the streets, and from there."""
        joins = []
        for name, place in (("origin", origin), ("end", end)):
            point = shapely.Point(self._project(place.lon, place.lat))
            line = self._tree.geometries[edge := int(self._tree.nearest(point))]
            along, away = line.project(point), line.distance(point)
            for node, metres in zip(self._edges[edge], (along, line.length - along), strict=True):
                self._graph.add_edge(name, node, metres=metres)
            joins.append((edge, along, away))
        (edge, along, away), (end_edge, end_along, end_away) = joins
        walked = nx.bidirectional_dijkstra(self._graph, "origin", "end", "metres")[0]
        self._graph.remove_nodes_from(["origin", "end"])
        return float(away + min(walked, abs(along - end_along) if edge == end_edge else math.inf) + end_away)
