"""Calls across a modelled LoRa channel, with every program a process and every modem a KISS port."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import combinations
from typing import Any

import networkx as nx

from ndnapp.base import clock
from ndnapp.emulator.air import Air, Waveform
from ndnapp.emulator.channels import LOOPBACK
from ndnapp.emulator.network import Network
from ndnapp.testbed.bed import Bed, Plan, Site
from ndnapp.testbed.bench.network import TOWN
from ndnapp.testbed.bench.reticulum import time_reticulum_on_air
from ndnapp.testbed.bench.thin import time_calls

_VILLAGES = "east", "north", "west"
LAYOUTS: dict[str, Sequence[tuple[str, str]]] = {
    "all in earshot": list(combinations(("town", *_VILLAGES), 2)),
    "villages hidden": [("town", each) for each in _VILLAGES],
    "relayed": [("town", "north"), ("town", "west"), ("north", "east")],
}
_GIVE_UP_SECONDS = 400
_CALL_BYTES = (
    1290,
    1250,
    1168,
    180,
    115,
)  # An attempt, its part, the answer, the confirmation and the receipt.


def air_of(waveform: Waveform, in_earshot: Sequence[tuple[str, str]], seed: int) -> Air:
    pairs = set(map(frozenset, in_earshot))
    return Air(waveform, str(seed), lambda source, target: frozenset((source, target)) in pairs)


@asynccontextmanager
async def on_the_air(forwarder: str, air: Air, in_earshot: Sequence[tuple[str, str]]) -> AsyncIterator[Bed]:
    """An office at the town, once all stations have met."""
    stations = nx.empty_graph(list(nx.Graph(in_earshot)))
    async with AsyncExitStack() as stack:
        radios = {each: air.uri(LOOPBACK, await air.serve(each, stack)) for each in stations}
        offices = {"A": Site("town", TOWN)}
        plan = Plan(
            ["town"], offices, processes=True, settle_s=_GIVE_UP_SECONDS, radios=radios, in_earshot=in_earshot
        )
        yield await stack.enter_async_context(Bed(Network(stations, forwarder), plan))


async def bench_channel(
    forwarder: str, waveform: Waveform, layout: str, calls: int, idle_s: float, seed: int = 1
) -> dict[str, Any]:
    """The calls come from the villages in turn, and the first from the furthest."""
    air, hosts = air_of(waveform, LAYOUTS[layout], seed), (_VILLAGES * calls)[:calls]
    async with on_the_air(forwarder, air, LAYOUTS[layout]) as bed:
        met_s = clock.steady() - air.transmissions[0].start
        await asyncio.sleep(idle_s / 6)
        began = clock.steady()
        await asyncio.sleep(idle_s)
        idle, began = air.seconds_used(began) / idle_s, clock.steady()
        times = await time_calls(bed, hosts)
        hops = nx.shortest_path_length(nx.Graph(LAYOUTS[layout]), target="town")
        return {
            "channel": str(waveform),
            "layout": layout,
            "met_s": round(met_s),
            "idle_percent": round(100 * idle, 2),
            "calls": calls,
            "confirmed": len(times),
            "last_s": max(times, default=None),
            "air_s_a_call": round(air.seconds_used(began) / calls, 1),
            "bare_air_s_a_call": round(sum(map(waveform.airtime, _CALL_BYTES)) * hops[hosts[0]], 1),
        }


async def _beside_reticulum(forwarder: str, waveform: Waveform, layout: str, calls: int) -> dict[str, Any]:
    ours = await bench_channel(forwarder, waveform, layout, calls, 120)
    if layout == "relayed":  # Its sender would need a path, which the other rows leave out.
        return ours
    senders = _VILLAGES[:calls]
    seconds = await time_reticulum_on_air(
        air := air_of(waveform, LAYOUTS[layout], 1), senders, calls // len(senders)
    )
    return {
        **ours,
        "reticulum_s": seconds,
        "reticulum_air_s_each": seconds and round(air.seconds_used() / calls, 2),
    }


async def bench_radio(forwarder: str, is_short: bool) -> list[dict[str, Any]]:
    """Side by side, since each mostly waits."""
    if is_short:
        return [await bench_channel(forwarder, Waveform(5, turn_round=0.001), "villages hidden", 1, 0.5)]
    sf7, sf9 = Waveform(7, 0.05), Waveform(9, 0.05)
    cases = [
        (sf7, "all in earshot", 6),
        (sf7, "villages hidden", 6),
        (sf7, "relayed", 1),
        (sf9, "villages hidden", 1),
    ]
    async with asyncio.TaskGroup() as group:
        running = [group.create_task(_beside_reticulum(forwarder, *each)) for each in cases]
    return [each.result() for each in running]
