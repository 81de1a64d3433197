"""Where nodes and offices stand in a topology, unless someone says."""

import itertools
import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

import networkx as nx

from ndnapp.base.timers import Timing
from ndnapp.copss.agent import Reach
from ndnapp.emulator.topology import Topology, topology_of
from ndnapp.geo.area import Area
from ndnapp.net.names import name_of
from ndnapp.testbed.bed import Plan, Site

log = logging.getLogger(__name__)
# Where nothing fails, links can be left to carry calls alone, and their counters show it.
QUIET = Timing(hello=900, lease=3000)


def default_topology() -> Topology:
    return topology_of(["core:west", "core:east", "west:w1", "west:w2", "east:e1", "east:e2"])


def largest_part(topology: Topology) -> Topology:
    part = max(nx.connected_components(topology), key=len)
    if len(part) < len(topology):
        log.warning("the topology is in pieces; using the largest, of %d nodes", len(part))
    kept = topology.copy()
    kept.remove_nodes_from(set(topology) - part)
    return kept


def most_central(topology: Topology, among: Iterable[str]) -> str:
    closeness = nx.closeness_centrality(topology, distance="cost")
    return max(among, key=closeness.__getitem__)


def quiet_plan(topology: Topology, areas: Mapping[str, Area]) -> Plan:
    """The rendezvous node is the most central one, and the offices are dealt round the others."""
    centre = most_central(topology, topology)
    hosts = itertools.cycle([node for node in topology if node != centre] or [centre])
    offices = {name: Site(next(hosts), area) for name, area in areas.items()}
    # Nobody is at the desks, and earlier calls would otherwise go on to the backups.
    return Plan([centre], offices, timing=QUIET, unseen_after=0)


def behind_plain_routers(topology: Topology, plan: Plan) -> tuple[Topology, Plan]:
    """The same offices and rendezvous nodes, each on a host of its own beside its router.

    A host names the first host on its router's way to each rendezvous node, so that copies share links.
    """
    graph = topology.copy()
    sites = dict.fromkeys([*plan.rendezvous, *(site.node for site in plan.offices.values())])
    mark = "+" * (1 + max(node.count("+") for node in topology))  # So that no router has a host's name.
    hosts = {router: f"{router}{mark}host" for router in sites}
    prefixes = {router: name_of("ndn", f"site-{number}", "node") for number, router in enumerate(sites)}
    graph.add_edges_from(hosts.items(), cost=1)
    trees = [nx.single_source_dijkstra_path(topology, each, weight="cost") for each in plan.rendezvous]

    def named_by(router: str) -> Reach:
        ways = ([prefixes[each] for each in paths[router][:-1] if each in sites] for paths in trees)
        return Reach(prefixes[router], list(dict.fromkeys(way[-1] for way in ways if way)))

    return graph, replace(
        plan,
        rendezvous=[hosts[each] for each in plan.rendezvous],
        offices={name: replace(site, node=hosts[site.node]) for name, site in plan.offices.items()},
        routers=set(topology),
        reach={hosts[router]: named_by(router) for router in sites},
    )
