"""Replaying a table of places as real calls, with one office for each area."""

import itertools
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import networkx as nx

from ndnapp.base import clock
from ndnapp.base.tasks import until
from ndnapp.base.timers import Timing
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Draft
from ndnapp.call.office.opener import Outcome
from ndnapp.copss.agent import Reach
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import Topology, topology_of
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.net.names import name_of
from ndnapp.testbed.bed import Bed, Plan, Site

log = logging.getLogger(__name__)
# Nothing fails during a replay, so links can be left to carry calls alone, and their counters show it.
QUIET = Timing(hello=900, lease=3000)
_ONLY_THE_TREE = Schedule(spread_after=None, backup_after=None)
_PATIENCE_SECONDS, _STRAGGLER_SECONDS = 60, 10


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
    offices = {name: Site(next(hosts), area) for name, area in areas.items()}
    # Nobody is at the desks. Earlier calls would go to the backups, and be counted as the one in hand.
    return Plan([centre], offices, timing=QUIET, unseen_after=0)


def behind_plain_routers(topology: Topology, plan: Plan) -> tuple[Topology, Plan]:
    """The same offices and rendezvous node, each on a host of its own beside its router.

    A host names the first host on its router's way to the rendezvous node, so that copies share links.
    """
    (centre,), graph = plan.rendezvous, topology.copy()
    sites = dict.fromkeys([centre, *(site.node for site in plan.offices.values())])
    mark = "+" * (1 + max(node.count("+") for node in topology))  # So that no router has a host's name.
    hosts = {router: f"{router}{mark}host" for router in sites}
    prefixes = {router: name_of("ndn", f"site-{number}", "node") for number, router in enumerate(sites)}
    graph.add_edges_from(hosts.items(), cost=1)
    paths = nx.single_source_dijkstra_path(topology, centre, weight="cost")
    reach = {
        hosts[router]: Reach(
            prefixes[router], [prefixes[each] for each in paths[router][:-1] if each in sites][-1:]
        )
        for router in sites
    }
    offices = {name: replace(site, node=hosts[site.node]) for name, site in plan.offices.items()}
    return graph, replace(
        plan, rendezvous=[hosts[centre]], offices=offices, routers=set(topology), reach=reach
    )


async def packets_on_links(network: Network) -> Counter[tuple[str, str]]:
    """Interests and Data so far, both ways together."""
    faces = await network.face_counters()
    return Counter(
        {
            (a, b): sum(faces[ends].out_interests + faces[ends].out_data for ends in ((a, b), (b, a)))
            for a, b in network.topology.edges
        }
    )


async def replay_call(bed: Bed, node: str, text: str, location: Location) -> Result:
    """One call, followed until every office has decided on it."""
    decided, took = bed.tally(*set(Outcome) - {Outcome.PUT_OFF}), bed.tally(Outcome.OURS)
    opened = bed.tally(Outcome.OURS, Outcome.OUTSIDE)
    started = clock.now()
    via = [bed.plan.reach[each].prefix for each in bed.plan.rendezvous if node in bed.plan.routers]
    draft = Draft("119", text, location)
    async with bed.call(node, draft, converse=False, schedule=_ONLY_THE_TREE, via=via) as call:

        def is_over() -> bool:
            return len(decided()) == len(bed.offices) and (call.record.confirmed or not took())

        await until(lambda: call.record.confirmed or is_over(), _PATIENCE_SECONDS, 0.005)
        # Once answered it is not repeated, so on a lossy link some offices never get a copy.
        if not await until(is_over, _STRAGGLER_SECONDS, 0.005):
            log.warning("a call reached only %d of the %d offices", len(decided()), len(bed.offices))
    answer, answered_at = call.record.answer, call.record.answered_at
    latency = round((answered_at - started) * 1000, 1) if answered_at else None
    return Result(answer.office if answer else None, opened(), latency)
