"""Replaying a table of places as real calls, with one office for each area."""

import itertools
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass

import networkx as nx

from ndnapp.call.caller import Schedule
from ndnapp.call.opener import Outcome
from ndnapp.call.outbox import Draft
from ndnapp.copss.protocol import Timing
from ndnapp.emulator.topology import Topology, topology_of
from ndnapp.errors import NdnappError
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.tasks import until
from ndnapp.testbed.bed import Bed, Plan, Site

log = logging.getLogger(__name__)
# Nothing fails during a replay, so links can be left to carry calls alone, and their counters show it.
QUIET = Timing(hello=900, lease=3000)
_ONLY_THE_TREE = Schedule(spread_after=None, backup_after=None)
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Result:
    office: str | None
    opened_by: list[str]
    latency_ms: float | None


def default_topology() -> Topology:
    return topology_of(["core:west", "core:east", "west:w1", "west:w2", "east:e1", "east:e2"])


def largest_part(topology: Topology) -> Topology:
    part = max(nx.connected_components(topology), key=len)
    if len(part) < len(topology):
        log.warning("the topology is in pieces; using the largest, of %d nodes", len(part))
    kept = topology.copy()
    kept.remove_nodes_from(set(topology) - part)
    return kept


def replay_plan(topology: Topology, areas: Mapping[str, Area]) -> Plan:
    """The rendezvous node is the most central one, and the offices are dealt round the others."""
    closeness = nx.closeness_centrality(topology, distance="cost")
    centre = max(topology, key=closeness.__getitem__)
    hosts = itertools.cycle([node for node in topology if node != centre] or [centre])
    return Plan([centre], {name: Site(next(hosts), area) for name, area in areas.items()}, timing=QUIET)


async def replay_call(bed: Bed, node: str, text: str, location: Location) -> Result:
    """One call, followed until every office has decided on it."""
    decided, took = bed.tally(*Outcome), bed.tally(Outcome.OURS)
    opened = bed.tally(Outcome.OURS, Outcome.OUTSIDE)
    started = time.time()
    async with bed.call(node, Draft("119", text, location), converse=False, schedule=_ONLY_THE_TREE) as call:
        if not await until(lambda: len(decided()) == len(bed.offices), _PATIENCE_SECONDS, 0.005):
            raise NdnappError(f"a call reached only {len(decided())} of the {len(bed.offices)} offices")
        if took():
            await until(lambda: call.record.confirmed, _PATIENCE_SECONDS, 0.005)
    answer, answered_at = call.record.answer, call.record.answered_at
    latency = round((answered_at - started) * 1000, 1) if answered_at else None
    return Result(answer.office if answer else None, opened(), latency)
