"""How much three known leaks give away. docs/security.md states them. Networks here are simulated."""

import asyncio
import logging
import random
import statistics
import tempfile
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Coroutine, Iterator, Mapping
from contextlib import asynccontextmanager, closing, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch

import networkx as nx
import numpy as np
import shapely

from ndnapp.base import clock, timers
from ndnapp.base.wire import Reader
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.messages.confirmation import Confirmation, seal_confirmation
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss import wire as copss
from ndnapp.copss.client import Client
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import AGENT, PARCEL, UP, Type
from ndnapp.credentials.area_key import DEFAULT_GATE, DEFAULT_LEVEL, key_cover
from ndnapp.credentials.attributes import Audience
from ndnapp.emulator.shaping import Shape
from ndnapp.geo.area import Area
from ndnapp.geo.cells import COARSEST, Cell, cells_holding, side
from ndnapp.geo.location import METRES_PER_DEGREE, Location
from ndnapp.net import packets, tlv
from ndnapp.net.connection import Connection
from ndnapp.net.names import Name, decode_components, is_prefix
from ndnapp.net.pipes.inflow import Inflow
from ndnapp.net.pipes.wire import Kind, Packet
from ndnapp.testbed.samples import random_place, sealed_call, town
from ndnapp.testbed.scenario.keys import ENROLLED, Keys
from ndnapp.testbed.scenario.schedule import Schedule, links
from ndnapp.testbed.simulation.loop import VirtualLoop
from ndnapp.testbed.simulation.machine import Life, hand_in, life
from ndnapp.testbed.simulation.world import World

T = TypeVar("T")
_ROOT, _LEAVES = "core", ("access", "van", "station", "annex")
_TREE = "core:spare core:relay spare:access spare:van relay:station relay:annex"
_CHAIN = "access", "core", "relay", "station", "annex"
_IN_TOWN = Location(lat=34.49, lon=135.31)
_RATE, _DELAYS, _JITTERS, _ROUNDS = 10e6, (0.002, 0.015), (0.002, 0.01), (1, 5)
_SETTLE_SECONDS, _MEND_SECONDS, _PATIENCE_SECONDS = 20, 90, 10


class _Heard(NamedTuple):
    source: str
    verb: Name
    body: bytes


class _Tapped(World):
    """With an observer on every link, who holds no key."""

    def __init__(self, schedule: Schedule, keys: Keys) -> None:
        super().__init__(schedule, keys)
        self.heard: list[_Heard] = []
        self._inflows: dict[tuple[str, str], Inflow] = defaultdict(Inflow)
        self.network.listeners.append(self._overhear)

    def _overhear(self, source: str, target: str, wire: bytes) -> None:
        frame = packets.parse_frame(wire)
        if frame.nack is None and frame.packet[:1] == bytes([tlv.INTEREST]):
            self._listen(source, target, packets.parse_interest(frame.packet))

    def _listen(self, source: str, target: str, interest: packets.Interest) -> None:
        if is_prefix(AGENT, interest.name) and interest.name[len(AGENT)][0] == tlv.SEQUENCE_COMPONENT:
            piece = Packet.from_bytes(interest.parameters).piece
            if piece.kind == Kind.CALL and (data := self._inflows[source, target].join(piece, 1000)):
                reader = Reader(data, "a message")
                self.heard.append(_Heard(source, decode_components(reader.sized(1)), reader.rest()))

    @asynccontextmanager
    async def client(self, host: str) -> AsyncIterator[Client]:
        async with Connection(self.transport(host), quiet=True) as connection, Client(connection) as client:
            await connection.ready()
            await client.attachment.chosen()
            yield client


def _virtually(seed: object, work: Coroutine[Any, Any, T]) -> T:
    async def seeded() -> T:
        hand_in(f"leaks {seed}")
        life.set(Life("the benchmark"))
        return await work

    # Each node would say that it has lost its forwarder when its world ends.
    with (
        patch.object(logging.getLogger("ndnapp.net.connection"), "disabled", True),
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        return runner.run(seeded())


async def _issue(keys: Keys) -> None:
    hand_in("keys", lambda: -2 * 86_400.0)  # So that they are valid from the start.
    keys.issue()


async def _time_replays(schedule: Schedule, keys: Keys) -> tuple[dict[str, list[float]], int]:
    """Of an attempt that is not confirmed. Then how many are answered, one at each node, once it is."""

    async def timed(node: str, publication: Publication) -> float:
        async with world.client(node) as client, asyncio.timeout(_PATIENCE_SECONDS):
            await asyncio.sleep(1)
            began = clock.steady()
            await client.place(Order.of(publication, repeat=timers.REPEAT.longest), bytes)
            return clock.steady() - began

    async with _Tapped(schedule, keys) as world:
        await asyncio.sleep(_SETTLE_SECONDS)
        caller, attempt = sealed_call(keys.public[ENROLLED].key, _IN_TOWN)
        await timed("access", attempt)  # The call itself.
        times = {node: [await timed(node, attempt) for _ in range(max(_ROUNDS))] for node in world.nodes}
        with closing(OfficeStore(world.database("Town"))) as store:
            await timed(
                "access", seal_confirmation(caller, "119", Confirmation(1, store.calls()[0].office_key))
            )
        answered = 0
        for node in world.nodes:
            with suppress(TimeoutError):
                await timed(node, attempt)
                answered += 1
        return times, answered


def _likeliest_host(schedule: Schedule, times: Mapping[str, float]) -> str:
    """A replay goes by the root, and its answer comes straight back."""
    graph = nx.Graph((*ends, {"weight": s.delay + s.jitter / 2}) for ends, s in schedule.links.items())
    delay = dict(nx.all_pairs_dijkstra_path_length(graph))

    def misfit(host: str) -> float:
        left = [t - delay[node][_ROOT] - delay[host][node] for node, t in times.items()]
        # About the median, since the office's own time is unknown, and a few replays are repeated.
        return float(sum(abs(each - statistics.median(left)) for each in left))

    return min(times, key=misfit)


def _replays(keys: Keys, trees: int, jitter: float) -> Iterator[dict[str, float]]:
    found, answered = Counter[int](), 0
    for seed in range(trees):
        rng = random.Random(seed)
        shapes = {ends: Shape(_RATE, rng.uniform(*_DELAYS), jitter=jitter) for ends in links(_TREE)}
        nodes = sorted({node for ends in shapes for node in ends})
        schedule = Schedule(seed, shapes, {"Town": (host := nodes[seed % len(nodes)])}, [])
        times, late = _virtually(seed, _time_replays(schedule, keys))
        answered += late
        for rounds in _ROUNDS:
            usual = {node: statistics.median(each[:rounds]) for node, each in times.items()}
            found[rounds] += _likeliest_host(schedule, usual) == host
    for rounds in _ROUNDS:
        yield {
            "jitter_ms": jitter * 1000,
            "replays": rounds * len(nodes),
            "trees": trees,
            "found": found[rounds],
            "answered_once_confirmed": answered,
            "by_chance": round(trees / len(nodes), 1),
        }


async def _lifetimes(keys: Keys, minutes: int) -> dict[str, object]:
    """A parcel waits at a node that is cut off, and then crosses a chain."""
    async with _Tapped(
        Schedule(1, dict.fromkeys(pairwise(_CHAIN), Shape(_RATE, 0.01)), {}, []), keys
    ) as world:
        await asyncio.sleep(_SETTLE_SECONDS)
        world.link(*_CHAIN[:2]).up = False
        async with world.client(_CHAIN[0]) as client:
            await client.hold(sealed_call(keys.public[ENROLLED].key, _IN_TOWN)[1])
        await asyncio.sleep(60 * minutes)
        world.link(*_CHAIN[:2]).up = True
        await asyncio.sleep(_MEND_SECONDS)
    told = {
        each.source: copss.read(each.body, "a parcel").number(Type.LIFETIME) / 1000
        for each in world.heard
        if is_prefix(PARCEL, each.verb)
    }
    return {"waited_min": minutes, "hours_told_by_link": [told[node] / 3600 for node in _CHAIN[:-1]]}


async def _moves(keys: Keys, callers: int) -> dict[str, int]:
    """No office answers. Each caller tries again later, and every other one has moved by then."""
    rng, public, counts = random.Random(1), keys.public[ENROLLED], Counter[str]()
    async with _Tapped(Schedule(1, links(_TREE, Shape(_RATE, 0.01)), {}, []), keys) as world:
        await asyncio.sleep(_SETTLE_SECONDS)
        with closing(Outbox(None)) as box:
            routes = {
                box.add(Draft("119", "Fire", _IN_TOWN)): rng.sample(_LEAVES, 1 + number % 2)
                for number in range(callers)
            }
            for stop in (0, -1):
                for call_id, route in routes.items():
                    async with (
                        world.client(route[stop]) as client,
                        Call(client, public, public.new_trust(), box, call_id),
                    ):
                        await asyncio.sleep(3)
                await asyncio.sleep(600)
            entered = defaultdict[bytes, dict[str, None]](dict)
            for source, verb, body in world.heard:
                if is_prefix(UP, verb) and source in _LEAVES:
                    repeated = copss.read(body, "a publication").get(Type.PUBLICATION_ID)
                    entered[repeated or Publication.from_parameters(verb[1:], body).id][source] = None
            for call_id, route in routes.items():
                attempt = box.attempt(call_id, Audience.FIRST, public.key.id)
                assert attempt
                kind = "moved" if len(route) > 1 else "stayed"
                counts[kind] += 1
                counts[f"{kind}_and_traced"] += list(entered[attempt.id]) == route
    return dict(counts)


def _km2(cell: Cell) -> float:
    lat = (cell.row + 0.5) * side(cell.level) - 90
    return float((side(cell.level) * METRES_PER_DEGREE / 1000) ** 2 * np.cos(np.radians(lat)))


def pieces_of(area: Area) -> tuple[frozenset[Cell], dict[Cell, float]]:
    """The cells that an office opens, and the km² left over in each gate cell that it can recognise."""
    cells, within = key_cover(area, DEFAULT_LEVEL).cells, defaultdict[Cell, list[Cell]](list)
    for cell in cells:
        if cell.level > DEFAULT_GATE:
            within[cell.ancestor(DEFAULT_GATE)].append(cell)
    return cells, {
        gate: _km2(gate) * (1 - sum(4.0 ** (DEFAULT_GATE - each.level) for each in own))
        for gate, own in within.items()
        if len(own) > 1  # A key has no trapdoor for a gate cell with one cell in it.
    }


def _spread(of: str, km2: list[float]) -> dict[str, object]:
    least, fifth, median = (round(float(each), 2) for each in np.percentile(km2, (0, 5, 50)))
    return {
        "of": of,
        "count": len(km2),
        "median_km2": median,
        "5th_percentile_km2": fifth,
        "least_km2": least,
    }


def _gate_pieces(areas: Mapping[str, Area] | None, callers: int) -> list[dict[str, object]]:
    """Callers are spread evenly over all the areas, or else around one made-up town."""
    rng = random.Random(1)
    offices = list(areas.values()) if areas else [town(rng, 34.49, 135.31)]
    ground = Area(shapely.union_all([each.shape for each in offices]))
    if len(offices) == 1:
        ground = ground.widened(5000)
    at_gate = defaultdict[Cell, list[tuple[frozenset[Cell], float]]](list)
    for opened, pieces in map(pieces_of, offices):
        for gate, km2 in pieces.items():
            at_gate[gate].append((opened, km2))
    smallest = []
    for cells in map(cells_holding, (random_place(rng, ground) for _ in range(callers))):
        near = at_gate.get(cells[DEFAULT_GATE - COARSEST], ())
        if left := [km2 for opened, km2 in near if opened.isdisjoint(cells)]:
            smallest.append(min(left))
    return [
        _spread(f"those of {callers} callers whom some office can narrow, at the best placed", smallest),
        _spread("pieces, each counted once", [km2 for each in at_gate.values() for _, km2 in each]),
    ]


def bench_leaks(is_short: bool, areas: Mapping[str, Area] | None = None) -> dict[str, object]:
    trees, callers, places, waits = (1, 2, 200, (1,)) if is_short else (35, 20, 20_000, (50, 90, 210))
    with tempfile.TemporaryDirectory(prefix="ndnapp-") as folder:
        _virtually("keys", _issue(keys := Keys(Path(folder))))
        return {
            "replays": [row for jitter in _JITTERS for row in _replays(keys, trees, jitter)],
            "lifetimes": [_virtually(each, _lifetimes(keys, each)) for each in waits],
            "moves": _virtually("moves", _moves(keys, callers)),
            "gate_pieces": _gate_pieces(areas, places),
        }
