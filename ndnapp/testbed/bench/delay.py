"""What the delay of an office's answer tells of where the caller is, and what hiding that costs."""

import asyncio
import random
import statistics
from collections.abc import Sequence

import shapely

from ndnapp.base import clock, timers
from ndnapp.copss.client import Client
from ndnapp.copss.order import Order
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.area import Area
from ndnapp.geo.location import METRES_PER_DEGREE, Location
from ndnapp.testbed.bed import Bed, Plan, Site
from ndnapp.testbed.bench.call import Stopwatch
from ndnapp.testbed.bench.network import TOWN
from ndnapp.testbed.samples import random_place, sealed_call

_MIDDLE_M, _EDGE_M = 1000, 50


def places_by_depth(rng: random.Random, count: int) -> tuple[list[Location], list[Location]]:
    """So many places deep inside the town, and as many beside its border."""
    middle, inner = (TOWN.shape.buffer(-metres / METRES_PER_DEGREE) for metres in (_MIDDLE_M, _EDGE_M))
    deep, edge = Area(middle), Area(shapely.difference(TOWN.shape, inner))
    return [random_place(rng, deep) for _ in range(count)], [random_place(rng, edge) for _ in range(count)]


async def answer_delays(bed: Bed, node: str, *groups: Sequence[Location]) -> list[list[float]]:
    """From each sealed attempt's leaving to its answer. The groups take turns, so that drift touches all alike."""
    delays: list[list[float]] = [[] for _ in groups]
    for places in zip(*groups, strict=True):
        for times, place in zip(delays, places, strict=True):
            attempt = sealed_call(bed.public.key, place)[1]
            async with bed.network.connect(node) as connection, Client(connection) as client:
                await connection.ready()
                await client.attachment.chosen()
                began = clock.steady()
                await client.place(Order.of(attempt, repeat=timers.REPEAT.longest), bytes)
                times.append(clock.steady() - began)
            await asyncio.sleep(0.02)
    return delays


def share_slower(these: Sequence[float], those: Sequence[float]) -> float:
    """How often an observer is right who takes the slower of two calls to be one of `these`. A guess gives 0.5."""
    return statistics.mean((a > b) + (a == b) / 2 for a in these for b in those)


async def bench_delay(forwarder: str, calls: int, hides_delay: bool) -> dict[str, float]:
    rng, watch = random.Random(1), Stopwatch()
    plan = Plan(["r"], {"A": Site("r", TOWN)}, processes=True, hides_delay=hides_delay)
    places = [random_place(rng, TOWN) for _ in range(calls)], *places_by_depth(rng, calls)
    async with Bed(Network(topology_of(["c:r"]), forwarder), plan) as bed:
        anywhere, middle, edge = await answer_delays(bed, "c", *places)
    for _ in range(100):
        watch.time_pairing()
    groups = {"anywhere": anywhere, "middle": middle, "edge": edge}
    return {
        "hides_delay": hides_delay,
        **watch.medians(),
        **{f"{name}_ms": round(1000 * statistics.median(each), 1) for name, each in groups.items()},
        "95th_percentile_ms": round(1000 * sorted(anywhere)[int(0.95 * calls)], 1),
        "observer_is_right": round(share_slower(edge, middle), 2),
    }
