"""A throwaway deployment, with keys, nodes, offices and callers, on an emulated network."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import networkx as nx

from ndnapp.base import clock, timers
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service
from ndnapp.base.timers import Timing
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.office.office import Office
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.agent import Agent, Reach
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.copss.status import read_status
from ndnapp.copss.wire import RENDEZVOUS, rendezvous_prefix
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP, Process
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, Progress, Terms
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import Name, to_uri
from ndnapp.node.node import Node, NodeOptions

POSTER_PREDICATE = "(135.28 < x < 135.33) and (34.46 < y < 34.53)"


@dataclass(frozen=True)
class Site:
    node: str
    area: Area
    options: OfficeOptions = field(default_factory=lambda: OfficeOptions("119"))


@dataclass(frozen=True)
class Plan:
    rendezvous: Sequence[str]  # Best first.
    offices: Mapping[str, Site]
    carriers: Mapping[str, Location] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)
    terms: Terms = field(default_factory=Terms)
    # Nodes and offices as processes of their own, which can be killed, or else all in this one.
    processes: bool = False
    routers: Collection[str] = ()  # Other people's: no agent, and routes to nodes' prefixes alone.
    reach: Mapping[str, Reach] = field(default_factory=dict)
    carry_incidents: bool = False
    settle_s: float = 60
    unseen_after: float = timers.UNSEEN  # Without `processes` only.
    hides_delay: bool = True
    radios: Mapping[str, str] = field(default_factory=dict)  # Each node's, as `--link` takes it.
    in_earshot: Sequence[tuple[str, str]] = ()


def enrol(centre: Centre, plan: Plan, nodes: Iterable[str], progress: Progress | None = None) -> None:
    for node in nodes:
        rank = plan.rendezvous.index(node) if node in plan.rendezvous else None
        centre.enrol_node(node, plan.terms, rank, plan.carriers.get(node))
    for options in dict.fromkeys(site.options for site in plan.offices.values()):
        areas = {name: site.area for name, site in plan.offices.items() if site.options == options}
        centre.enrol_offices(areas, options, plan.terms, progress)


def node_command(reach: Reach, carry_incidents: bool) -> list[str]:
    words = ["node", *(f"--neighbour={to_uri(each)}" for each in reach.neighbours)]
    words += [f"--prefix={to_uri(reach.prefix)}"] if reach.prefix else []
    return [*words, "--carry-incidents"] if carry_incidents else words


class Bed(Service):
    def __init__(self, network: Network, plan: Plan, progress: Progress | None = None) -> None:
        super().__init__()
        self.network, self.plan, self._progress = network, plan, progress
        self.nodes: dict[str, Node] = {}
        self.agents: dict[str, Agent] = {}
        self.offices: dict[str, Office] = {}
        self.node_processes: dict[str, Process] = {}
        self.office_processes: dict[str, Process] = {}
        self.stores: dict[str, OfficeStore] = {}

    async def _start(self) -> None:
        network = await self._cleanup.enter_async_context(self.network)
        self.centre = self._open_centre()
        self.public: PublicParameters = self.centre.public
        self.outbox = self._cleanup.enter_context(closing(Outbox(network.folder / "outbox.db")))
        self._trust = self.public.new_trust()
        await self._deploy()

    async def _deploy(self) -> None:
        network, plan = self.network, self.plan
        await network.advertise_all({each.prefix: [node] for node, each in plan.reach.items() if each.prefix})
        if plan.rendezvous and not plan.routers:
            steering = {rendezvous_prefix(node): [node] for node in plan.rendezvous}
            await network.advertise_all({RENDEZVOUS: plan.rendezvous, **steering})
        for node in self._overlay(network.topology):
            await self._start_node(node)
        for number, name in enumerate(plan.offices):
            await self._start_office(name, network.folder / f"office-{number}.db")
        await self.settle(seconds=plan.settle_s)

    def _overlay(self, links: "nx.Graph[str]") -> "nx.Graph[str]":
        """The nodes that have an agent, joined where they should be neighbours."""
        graph = links.copy()
        graph.remove_nodes_from(self.plan.routers)
        graph.add_edges_from(each for each in self.plan.in_earshot if all(node in graph for node in each))
        owners = {each.prefix: node for node, each in self.plan.reach.items()}
        for node, reach in self.plan.reach.items():
            for other in (owners.get(each) for each in reach.neighbours):
                if (
                    other
                    and other != node
                    and node in graph
                    and other in graph
                    and nx.has_path(links, node, other)
                ):
                    graph.add_edge(node, other)
        return graph

    def _open_centre(self) -> Centre:
        centre = Centre.create(self.network.folder / "kgc")
        self._cleanup.callback(centre.close)
        enrol(centre, self.plan, self._overlay(self.network.topology), self._progress)
        return centre

    def node_bundle(self, node: str) -> Path:
        return self.centre.bundle_path(Member("node", "", node))

    def office_bundle(self, name: str) -> Path:
        return self.centre.bundle_path(Member("office", self.plan.offices[name].options.service, name))

    async def _connection(self, node: str) -> Connection:
        return await self._cleanup.enter_async_context(self.network.connect(node))

    async def _start_node(self, node: str) -> None:
        path, reach = self.node_bundle(node), self.plan.reach.get(node, Reach())
        links = [self.plan.radios[node]] if node in self.plan.radios else []
        if self.plan.processes:
            command = [*node_command(reach, self.plan.carry_incidents), *(f"--link={each}" for each in links)]
            self.node_processes[node] = self.network.launch(node, [*NDNAPP, *command, "--bundle", path])
            return
        await self._cleanup.enter_async_context(self._new_node(node, None, links))

    def _new_node(self, name: str, database: Path | None, links: Sequence[str] = ()) -> Node:
        options = NodeOptions(
            self.network.transport(name),
            database,
            self.plan.reach.get(name, Reach()),
            links,
            carry_incidents=self.plan.carry_incidents,
            timing=self.plan.timing,
        )
        node = self.nodes[name] = Node(Bundle.load(self.node_bundle(name)), options)
        self.agents[name] = node.agent
        return node

    async def _start_office(self, name: str, database: Path) -> None:
        node, path = self.plan.offices[name].node, self.office_bundle(name)
        self.stores[name] = self._cleanup.enter_context(closing(OfficeStore(database)))
        if self.plan.processes:
            command: list[str | Path] = [*NDNAPP, "office", "--bundle", path, "--db", database]
            command += [] if self.plan.hides_delay else ["--answer-at-once"]
            self.office_processes[name] = self.network.launch(node, command)
            return
        own_store = self._cleanup.enter_context(closing(OfficeStore(database)))
        connection, plan = await self._connection(node), self.plan
        office = Office(
            connection,
            Bundle.load(path),
            own_store,
            timing=plan.timing,
            unseen_after=plan.unseen_after,
            hides_delay=plan.hides_delay,
        )
        self.offices[name] = await self._cleanup.enter_async_context(office)

    async def status(self, node: str) -> dict[str, Any]:
        if node in self.agents:
            return self.agents[node].status()
        async with self.network.connect(node) as connection:
            return await read_status(connection)

    async def settle(self, topology: "nx.Graph[str] | None" = None, seconds: float = 60) -> None:
        """Wait until the nodes of `topology` (by default, all) agree on trees that reach their offices."""
        graph = self._overlay(self.network.topology if topology is None else topology)
        deadline, calm = clock.steady() + seconds, 0
        while calm < 2:
            try:
                problem = self._unsettled(graph, {node: await self.status(node) for node in graph})
            except NoAnswer:
                problem = "a node does not answer"
            calm = 0 if problem else calm + 1
            if problem and clock.steady() > deadline:
                raise NdnappError(f"the network did not settle: {problem}")
            await asyncio.sleep(1 if self.plan.radios else 0.12)

    def _unsettled(self, graph: "nx.Graph[str]", statuses: Mapping[str, Mapping[str, Any]]) -> str | None:
        for part in nx.connected_components(graph):
            root = next((node for node in self.plan.rendezvous if node in part), min(part))
            for node in part:
                status = statuses[node]
                parent = statuses.get(status["parent"], {"hops_to_root": -1})
                below = {each["subscriber"] for each in status["subscriptions"] if each["role"] == "node"}
                if (
                    not status["ready"]
                    or status["neighbours"] != sorted(graph[node])
                    or status["root"] != root
                ):
                    return f"{node} has not found all its neighbours and the root"
                if status["hops_to_root"] != parent["hops_to_root"] + 1 or not status["subscribed_upstream"]:
                    return f"{node} has not joined the tree"
                if any(statuses.get(child, {}).get("parent") != node for child in below - {node}):
                    return f"{node} still serves a node that has moved away"
        for name, site in self.plan.offices.items():
            subscribers = (
                each["subscriber"] for each in statuses.get(site.node, {}).get("subscriptions", ())
            )
            running = name in self.offices or self.office_processes[name].running
            if running and site.node in graph and name not in subscribers:
                return f"the office {name} has not subscribed"
        return None

    @asynccontextmanager
    async def call(
        self,
        node: str,
        draft: Draft | bytes,
        *,
        converse: bool = True,
        schedule: Schedule | None = None,
        public: PublicParameters | None = None,
        via: Sequence[Name] = (),
    ) -> AsyncIterator[Call]:
        """Make a call from a node, or resume the one with this id."""
        call_id = draft if isinstance(draft, bytes) else self.outbox.add(draft)
        trust = public.new_trust() if public else self._trust
        nodes = Via(via, (public or self.public).via)
        async with (
            Connection(self.network.transport(node), quiet=True) as connection,
            Client(connection, trust=trust, via=nodes) as client,
        ):
            call = Call(
                client,
                public or self.public,
                trust,
                self.outbox,
                call_id,
                converse=converse,
                schedule=schedule,
            )
            async with call:
                yield call

    def tally(self, *counters: str) -> Callable[[], list[str]]:
        """A function that lists the offices in which one of these counters has risen since now."""

        def totals() -> dict[str, int]:
            return {name: sum(each.counters[c] for c in counters) for name, each in self.offices.items()}

        before = totals()
        return lambda: [name for name, total in totals().items() if total > before[name]]
