"""The cells that cover a shape."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ndnapp.geo.cells import COARSEST, Cell, side

_QUARTERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


@dataclass(frozen=True)
class Cover:
    """Cells that do not overlap and hold every point of the shape. Those on its border are of `level`."""

    cells: frozenset[Cell]
    level: int


def cover(shape: BaseGeometry, finest: int, max_cells: int) -> Cover:
    """Refine down to `finest`, or stop at the last level that keeps within `max_cells`."""
    shapely.prepare(shape)
    across = 1 << COARSEST
    candidates = np.indices((across, across // 2)).reshape(2, -1).T
    west, south, east, north = shape.bounds
    corners = candidates * side(COARSEST) - (180, 90)
    near = (corners <= (east, north)) & (corners + side(COARSEST) >= (west, south))
    candidates = candidates[near.all(axis=1)]
    inside: set[Cell] = set()
    best: Cover | None = None
    for level in range(COARSEST, finest + 1):
        x, y = (candidates * side(level) - (180, 90)).T
        boxes = shapely.box(x, y, x + side(level), y + side(level))
        within = shapely.contains_properly(shape, boxes)
        border = candidates[shapely.intersects(shape, boxes) & ~within]
        inside.update(Cell(level, column, row) for column, row in candidates[within].tolist())
        cells = _merged(inside | {Cell(level, column, row) for column, row in border.tolist()}, level)
        if best and len(cells) > max_cells:
            break
        best = Cover(frozenset(cells), level)
        candidates = (border[:, None] * 2 + _QUARTERS).reshape(-1, 2)
    assert best
    return best


def _merged(cells: set[Cell], finest: int) -> set[Cell]:
    """Replace each four siblings with their parent."""
    for level in range(finest, COARSEST, -1):
        parents = {cell: cell.ancestor(level - 1) for cell in cells if cell.level == level}
        whole = {parent for parent, count in Counter(parents.values()).items() if count == 4}
        cells = {cell for cell in cells if parents.get(cell) not in whole} | whole
    return cells
