"""Turning settings into a network, a deployment and its faults. Whatever cannot run is refused here."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx

from ndnapp.base.errors import InputError
from ndnapp.base.timers import Timing
from ndnapp.copss.agent import Reach
from ndnapp.emulator.shaping import Shape
from ndnapp.emulator.topology import MAX_NODES, Topology, read_topology, topology_of
from ndnapp.exchange.boundaries import read_areas
from ndnapp.geo.area import Area
from ndnapp.kgc.centre import OfficeOptions
from ndnapp.net.names import check_name, name_of
from ndnapp.testbed.bed import Plan, Site
from ndnapp.testbed.experiment.settings import Fault, LinkShape, NetworkTable, OfficesTable, Settings, meant
from ndnapp.testbed.placing import behind_plain_routers, default_topology, largest_part, most_central
from ndnapp.testbed.scenario.schedule import Step, step

SERVICE = "119"


@dataclass(frozen=True)
class Layout:
    topology: Topology
    plan: Plan
    central: str  # Where the central router of that baseline stands.
    calling_from: Sequence[str]
    faults: Sequence[Step] = ()
    reroute_s: float = 10
    pairing_ms: float = 1


def lay_out(settings: Settings, areas: Mapping[str, Area], file: Callable[[str], Path]) -> Layout:
    network = settings.network
    graph = _topology(network, file)
    rendezvous = _nodes(graph, network.rendezvous, "network.rendezvous")
    routers = [] if network.routers == "all" else _nodes(graph, network.routers, "network.routers")
    if not (agents := [each for each in graph if each not in routers]):
        raise InputError('network.routers leaves no node with an agent; write routers = "all" for that')
    rendezvous = rendezvous or [most_central(graph, agents)]
    offices = _sites(settings.offices, areas, graph, [n for n in agents if n != rendezvous[0]] or agents)
    if plain := next((n for n in (*rendezvous, *(s.node for s in offices.values())) if n in routers), None):
        raise InputError(f"{plain} is a plain router, so no office or rendezvous node can stand there")
    plan = Plan(rendezvous, offices, timing=Timing(network.hello_s, network.lease_s), unseen_after=0)
    calling_from = _nodes(graph, settings.calls.at, "calls.at") or list(graph)
    central = _nodes(graph, [network.central or rendezvous[0]], "network.central")[0]
    if network.routers == "all":
        if network.sessions:
            raise InputError('network.sessions needs a list of routers; routers = "all" chooses its own')
        graph, plan = behind_plain_routers(graph, plan)
    elif routers or network.sessions:
        plan = replace(plan, routers=set(routers), reach=_reach(graph, agents, rendezvous, network.sessions))
    faults = [each for fault in settings.faults for each in _steps(fault, graph, plan)]
    plan = replace(plan, settle_s=_settling_seconds(graph))
    return Layout(graph, plan, central, calling_from, faults, network.reroute_s, settings.offices.pairing_ms)


def _settling_seconds(graph: Topology) -> float:
    """Two nodes exchange tens of kilobits to meet."""
    shapes: list[Shape] = [shape for *_, shape in graph.edges.data("shape", Shape())]
    return 120 + max((1e6 / (each.rate or math.inf) + 100 * each.delay for each in shapes), default=0)


def _nodes(graph: Topology, names: Iterable[str], key: str) -> list[str]:
    for each in (listed := list(names)):
        if each not in graph:
            raise InputError(f"{key} names {each!r}, which is no node of the network{meant(each, graph)}")
    return listed


def _ends(graph: Topology, written: str, key: str, *, is_link: bool = True) -> tuple[str, str]:
    """A node's own name may hold a colon."""
    splits = ((written[:at].strip(), written[at + 1 :].strip()) for at, c in enumerate(written) if c == ":")
    for a, b in splits:
        if graph.has_edge(a, b) if is_link else a in graph and b in graph and a != b:
            return a, b
    what = "no link of the network" if is_link else "no pair of its nodes"
    links = (f"{a}:{b}" for a, b in graph.edges)
    raise InputError(f"{key} names {written!r}, which is {what}{meant(written, links if is_link else ())}")


def _shaped(shape: Shape, written: LinkShape) -> Shape:
    return replace(
        shape,
        rate=shape.rate if written.rate_kbps is None else 1000 * written.rate_kbps,
        delay=shape.delay if written.delay_ms is None else written.delay_ms / 1000,
        jitter=shape.jitter if written.jitter_ms is None else written.jitter_ms / 1000,
        loss=shape.loss if written.loss_percent is None else written.loss_percent / 100,
        queue=written.queue or shape.queue,
    )


def _topology(network: NetworkTable, file: Callable[[str], Path]) -> Topology:
    if network.file and network.links:
        raise InputError("give network.file or network.links, and not both")
    links = [[name.strip() for name in each.split(":")] for each in network.links]
    for written, names in zip(network.links, links, strict=True):
        if not all(names) or any(a == b for a, b in itertools.pairwise(names)):
            raise InputError(f'network.links has {written!r}, which is not like "a:b" or "a:b:c"')
    graph = largest_part(read_topology(file(network.file))) if network.file else default_topology()
    graph = topology_of(":".join(map(check_name, each)) for each in links) if links else graph
    if len(graph) > MAX_NODES:
        raise InputError(f"network.links has more than {MAX_NODES} nodes")
    if not nx.is_connected(graph):
        apart = " and ".join(min(each) for each in itertools.islice(nx.connected_components(graph), 2))
        raise InputError(f"network.links gives no path between {apart}; to part them, cut a link at 0 s")
    own = [(_ends(graph, name, "network.shapes"), each) for name, each in network.shapes.items()]
    for ends, written_shape in (*((ends, network) for ends in graph.edges), *own):
        edge = graph.edges[ends]
        edge["shape"] = shape = _shaped(edge.get("shape", Shape()), written_shape)
        edge["cost"] = max(math.ceil(round(shape.delay * 1000, 6)), 1)
    return graph


def _reach(
    graph: Topology, agents: Sequence[str], rendezvous: Sequence[str], sessions: Sequence[str]
) -> dict[str, Reach]:
    """Unless `sessions` say otherwise, each agent names the next agent on its way to each rendezvous node."""
    pairs = [_ends(graph, each, "network.sessions", is_link=False) for each in sessions]
    if plain := next((each for pair in pairs for each in pair if each not in agents), None):
        raise InputError(f"network.sessions names {plain}, which is a plain router")
    for root in () if sessions else rendezvous:
        paths = nx.single_source_dijkstra_path(graph, root, weight="cost")
        ways = ([each for each in reversed(paths[node]) if each in agents] for node in agents)
        pairs += [(way[0], way[1]) for way in ways if len(way) > 1 and not graph.has_edge(*way[:2])]
    prefixes = {node: name_of("ndn", f"site-{number}", "node") for number, node in enumerate(agents)}
    once = {frozenset(pair): pair for pair in pairs}.values()
    return {node: Reach(prefixes[node], [prefixes[b] for a, b in once if a == node]) for node in agents}


def area_of(predicate: str, key: str) -> Area:
    try:
        return Area.from_predicate(predicate)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def areas_of(offices: OfficesTable, file: Callable[[str], Path]) -> dict[str, Area]:
    if sum(map(bool, (offices.file, offices.areas, offices.count))) != 1:
        raise InputError("give exactly one of offices.file, offices.areas and offices.count")
    if bool(offices.count) != bool(offices.within):
        raise InputError("offices.count and offices.within go together")
    if offices.file:
        return read_areas(file(offices.file), offices.name_field)
    if offices.count:
        return dict(_grid(area_of(offices.within, "offices.within"), offices.count))
    return {check_name(name): area_of(each, f"offices.areas.{name}") for name, each in offices.areas.items()}


def _grid(whole: Area, count: int) -> Iterator[tuple[str, Area]]:
    """Rows of equal height, each cut into as many rectangles as fall to it."""
    west, south, east, north = whole.shape.bounds
    rows, numbers = math.isqrt(count), itertools.count(1)

    def side(name: str, low: float, high: float, place: int, parts: int) -> str:
        start, end = (low + (high - low) * each / parts for each in (place, place + 1))
        return f"({start:.6f} < {name} < {end:.6f})"

    for row in range(rows):
        columns = (count + row) // rows
        for column in range(columns):
            sides = side("x", west, east, column, columns), side("y", south, north, row, rows)
            yield f"office-{next(numbers)}", area_of(" and ".join(sides), "offices.within")


def _sites(
    offices: OfficesTable, areas: Mapping[str, Area], graph: Topology, others: Sequence[str]
) -> dict[str, Site]:
    named = offices.at if isinstance(offices.at, dict) else {}
    if stray := next((name for name in named if name not in areas), None):
        raise InputError(f"offices.at names {stray!r}, which is no office")
    listed = _nodes(graph, named.values() if named else offices.at, "offices.at")
    hosts = itertools.cycle(others if named else listed or others)
    options = OfficeOptions(SERVICE, backup_m=offices.backup_km and 1000 * offices.backup_km)
    return {name: Site(named.get(name) or next(hosts), area, options) for name, area in areas.items()}


def office_program(name: str) -> str:
    return f"{name} office"


def _programs(name: str, nodes: Collection[str], plan: Plan, key: str) -> list[str]:
    """A node stops with all that stands there."""
    if (name in nodes) == (name in plan.offices):
        what = "both a node and an office" if name in nodes else "no node or office"
        raise InputError(
            f"{key} names {name!r}, which is {what}{meant(name, {*nodes, *plan.offices} - {name})}"
        )
    if name in plan.offices:
        return [office_program(name)]
    offices = (office_program(each) for each, site in plan.offices.items() if site.node == name)
    return [f"{name} forwarder", f"{name} node", *offices]


def _steps(fault: Fault, graph: Topology, plan: Plan) -> list[Step]:
    verbs = [each for each in ("cut", "mend", "lose", "stop", "start") if getattr(fault, each)]
    if len(verbs) != 1:
        raise InputError(
            f"the fault at {fault.at_s:g} s needs exactly one of cut, mend, lose, stop and start"
        )
    (verb,), share = verbs, [] if fault.percent is None else [fault.percent / 100]
    if (verb == "lose") != bool(share):
        raise InputError(f"in the fault at {fault.at_s:g} s, lose and percent go together")
    if verb in ("stop", "start"):
        programs = _programs(getattr(fault, verb), graph, plan, f"faults.{verb}")
        return [step(fault.at_s, "kill" if fault.stop else "start", each) for each in programs]
    return [step(fault.at_s, verb, *_ends(graph, getattr(fault, verb), f"faults.{verb}"), *share)]
