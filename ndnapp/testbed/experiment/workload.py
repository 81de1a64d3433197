"""The calls of an experiment: from a table, or drawn from a seed."""

import asyncio
import itertools
import math
import random
from collections.abc import Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import shapely

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.exchange.tables import COORDINATES, Row, read_table
from ndnapp.geo.area import Area, polygons
from ndnapp.geo.location import Location
from ndnapp.testbed.experiment.layout import area_of
from ndnapp.testbed.experiment.settings import MOST_CALLS, CallsTable

T = TypeVar("T")
_OPTIONAL = {"at_s": ("at_s",), "node": ("node",)}


class Planned(NamedTuple):
    number: int
    at_s: float | None  # With none, it follows the call before.
    node: str
    place: Location


async def make_calls(
    calls: Sequence[Planned], began_at: float, make: Callable[[Planned], Coroutine[Any, Any, T]]
) -> list[T]:
    """Each at its time, or else when the one before is over."""
    making: dict[int, asyncio.Task[T]] = {}
    try:
        for each in sorted(calls, key=lambda each: each.at_s or 0):
            await asyncio.sleep(began_at + (each.at_s or 0) - clock.steady())
            making[each.number] = asyncio.create_task(make(each))
            if each.at_s is None:
                await making[each.number]
        return [await making[each.number] for each in calls]
    finally:
        for task in making.values():
            task.cancel()
        await asyncio.gather(*making.values(), return_exceptions=True)


def draw_calls(
    calls: CallsTable,
    areas: Mapping[str, Area],
    seed: int,
    file: Callable[[str], Path],
    calling_from: Sequence[str],
    nodes: Collection[str] | None,
) -> list[Planned]:
    """Times, nodes and places are drawn apart, so that a sweep of one leaves the others as they were.

    With no `nodes`, a table's own are ignored.
    """
    if not calls.table and not calls.count:
        raise InputError("give calls.table or calls.count")
    if calls.table and calls.within:
        raise InputError("give calls.table or calls.within, and not both")
    for_times, for_nodes, for_places = (
        random.Random(f"{seed} {each}") for each in ("times", "nodes", "places")
    )
    rate = calls.per_second
    gaps = (for_times.expovariate(rate or 1) for _ in itertools.count())
    times = itertools.accumulate(gaps) if rate else itertools.repeat(None)
    drawn = ((n, at, for_nodes.choice(calling_from)) for n, at in enumerate(times, 1))
    if not calls.table:
        within = [area_of(calls.within, "calls.within")] if calls.within else list(areas.values())
        places = itertools.islice(_places(within, for_places), calls.count)
        return [Planned(*each, place) for place, each in zip(places, drawn, strict=False)]
    rows = read_table(path := file(calls.table), COORDINATES, _OPTIONAL)[: calls.count]
    if not 0 < len(rows) <= MOST_CALLS:
        raise InputError(f"the table {path} has {len(rows)} calls; it needs 1 to {MOST_CALLS:,}")
    planned = []
    for row, (_, at, node) in zip(rows, drawn, strict=False):
        try:
            planned.append(_from_row(row, at, node, nodes))
        except InputError as error:
            raise InputError(f"row {row.number} of {path}: {error}") from None
    if len({each.at_s is None for each in planned}) > 1:
        raise InputError(f"the table {path} gives at_s for some calls, and not for all")
    return planned


def _from_row(row: Row, at: float | None, node: str, nodes: Collection[str] | None) -> Planned:
    if written := row.get("at_s"):
        try:
            at = float(written)
        except ValueError:
            at = math.nan
        if not 0 <= at <= 1_000_000:
            raise InputError(f"at_s is {written!r}, and not a number of seconds")
    if nodes is not None and (node := row.get("node") or node) not in nodes:
        raise InputError(f"{node!r} is no node of the network")
    return Planned(row.number, at, node, row.location())


def _places(areas: Sequence[Area], rng: random.Random) -> Iterator[Location]:
    """Evenly over the areas, by their size in degrees."""
    parts = polygons(shapely.union_all([each.shape for each in areas]))
    weights = list(itertools.accumulate(each.area for each in parts))
    while True:
        (part,) = rng.choices(parts, cum_weights=weights)
        west, south, east, north = part.bounds
        while not shapely.intersects_xy(part, x := rng.uniform(west, east), y := rng.uniform(south, north)):
            pass
        yield Location(lat=round(y, 6), lon=round(x, 6))
