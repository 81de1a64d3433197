"""Replaying a table of places: an experiment with one office for each area, and one call after another."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from ndnapp.call.caller.machine import Schedule
from ndnapp.emulator.topology import Topology
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.testbed.experiment.layout import Layout
from ndnapp.testbed.experiment.running import run_trials
from ndnapp.testbed.experiment.trial import Trial
from ndnapp.testbed.experiment.workload import Planned
from ndnapp.testbed.placing import behind_plain_routers, quiet_plan

log = logging.getLogger(__name__)
_ONLY_THE_TREE = Schedule(spread_after=None, backup_after=None)


def replay_trial(
    topology: Topology, areas: Mapping[str, Area], places: Mapping[int, Location], plain_routers: bool = False
) -> Trial:
    """`places` are by the numbers of their rows, and callers stand at each node in turn."""
    nodes, plan = list(topology), quiet_plan(topology, areas)
    if plain_routers:
        topology, plan = behind_plain_routers(topology, plan)
    calls = [Planned(number, None, nodes[number % len(nodes)], place) for number, place in places.items()]
    return Trial(Layout(topology, plan, plan.rendezvous[0], nodes), calls, schedule=_ONLY_THE_TREE)


async def replay(
    trial: Trial, forwarder: str, progress: Callable[[int, int], None]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """What became of each call, and the packets on each link, both ways together."""
    (tables,) = [each async for each in run_trials([trial], forwarder, progress)]
    packets, offices = Counter[frozenset[str]](), len(trial.layout.plan.offices)
    for link in tables.links:
        packets[frozenset((link["from"], link["to"]))] += link["packets"]
    for call in (each for each in tables.calls if each["offices_reached"] < offices):
        log.warning("a call reached only %d of the %d offices", call["offices_reached"], offices)
    calls = [
        {
            "row": each["call"],
            "office": each["office"],
            "opened_by": each["read_by"],
            "latency_ms": each["latency_ms"] and round(each["latency_ms"], 1),
            "reason": each["reason"] or None,
        }
        for each in tables.calls
    ]
    return calls, [
        {"ends": list(ends), "packets": packets[frozenset(ends)]} for ends in trial.layout.topology.edges
    ]
