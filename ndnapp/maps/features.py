"""What an extract holds, as the parts of a map file are given it."""

import sqlite3
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from shapely.geometry.base import BaseGeometry


class Feature(NamedTuple):
    """A point, a line or an area, in longitude and latitude. A closed way comes as a line and as an area.

    An administrative relation comes as a "border" with no shape, and also as an area if the extract holds it whole.
    """

    kind: str
    tags: Mapping[str, str]
    shape: BaseGeometry
    osm_id: int  # Unique only within its kind. A way that the extract's edge has cut comes in pieces.
    nodes: tuple[int, ...] = ()  # Of a line's vertices, or of a point.


class Collector(Protocol):
    """It makes its own tables, and fills them."""

    def __init__(self, database: sqlite3.Connection) -> None: ...

    def take(self, feature: Feature) -> None: ...

    def finish(self) -> Mapping[str, int]:
        """Counts, for whoever is importing."""
