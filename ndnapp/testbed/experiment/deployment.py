"""An experiment's deployment: a bed whose programs can be stopped, and whose calls are observed."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, closing
from functools import partial
from pathlib import Path
from typing import ClassVar

import networkx as nx

from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import first_of, until
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.office.office import Office
from ndnapp.call.office.opener import Opener
from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import Topology
from ndnapp.kgc.centre import Centre
from ndnapp.net.connection import Connection
from ndnapp.testbed.bed import Bed
from ndnapp.testbed.experiment.calling import follow_call
from ndnapp.testbed.experiment.layout import Layout, office_program
from ndnapp.testbed.experiment.observing import Observed, Observer
from ndnapp.testbed.experiment.offices import MakeOpener, MeasuredIntake
from ndnapp.testbed.scenario.stage import ForwarderProgram, Killable, Program
from ndnapp.testbed.simulation.network import VirtualNetwork


class Deployment(Bed):
    """The method "copss", which is the product as it is. Each baseline replaces a part of it."""

    office_class: ClassVar[type[Office]] = Office
    call_class: ClassVar[type[Call]] = Call

    def __init__(
        self, network: Network, layout: Layout, keys: Path, schedule: Schedule | None = None
    ) -> None:
        """`keys` is the folder of a centre that has enrolled the layout's nodes and offices."""
        super().__init__(network, layout.plan)
        self.layout, self.observer, self._keys, self._schedule = layout, Observer(), keys, schedule
        self.programs: dict[str, Killable] = {
            f"{host} forwarder": ForwarderProgram(network, host, self._tasks.spawn)
            for host in layout.topology
        }

    def _open_centre(self) -> Centre:
        return self._cleanup.enter_context(closing(Centre(self._keys, trust_clock=True)))

    async def _keep(self, name: str, running: Callable[[AsyncExitStack], Awaitable[object]]) -> None:
        """As a program, which starts afresh on its old disk after each stop."""
        has_started, last_run = asyncio.Event(), asyncio.Lock()

        async def main() -> None:
            async with last_run, AsyncExitStack() as stack:
                await running(stack)
                has_started.set()
                await asyncio.Event().wait()

        self.programs[name] = program = Program(main, self._tasks.spawn)
        program.start()
        await first_of(has_started.wait(), until(lambda: not program.running, float("inf")))
        if not has_started.is_set():
            raise NdnappError(f"the {name} could not start")

    async def _start_node(self, node: str) -> None:
        database = self.network.folder / f"node-{len(self.programs)}.db"
        await self._keep(
            f"{node} node", lambda stack: stack.enter_async_context(self._new_node(node, database))
        )

    async def _start_office(self, name: str, database: Path) -> None:
        bundle = Bundle.load(self.office_bundle(name))
        pairing_ms = self.layout.pairing_ms if isinstance(self.network, VirtualNetwork) else None

        async def run(stack: AsyncExitStack) -> None:
            store = stack.enter_context(closing(OfficeStore(database)))
            connection = await stack.enter_async_context(self.connect(self.plan.offices[name].node))
            office = self.offices[name] = self.office_class(
                connection, bundle, store, timing=self.plan.timing, unseen_after=self.plan.unseen_after
            )
            office.intake = MeasuredIntake(
                name, bundle.fields, self._opener(bundle), self.observer, pairing_ms
            )
            await stack.enter_async_context(office)

        await self._keep(office_program(name), run)

    def connect(self, node: str) -> AbstractAsyncContextManager[Connection]:
        return Connection(self.network.transport(node), quiet=True)

    def _opener(self, bundle: Bundle) -> MakeOpener:
        return partial(Opener, dict(bundle.fields))

    def _callers_parameters(self) -> PublicParameters:
        return self.public

    async def place(self, connection: Connection, outbox: Outbox, call_id: bytes, observed: Observed) -> None:
        is_behind_routers = observed.planned.node in self.plan.routers
        via = [self.plan.reach[each].prefix for each in self.plan.rendezvous if is_behind_routers]
        public = self._callers_parameters()
        await follow_call(connection, public, via, outbox, call_id, observed, self._schedule, self.call_class)

    def is_decided(self, observed: Observed) -> bool:
        """By every office that this method gives it to."""
        return sum(each.outcome is not None for each in observed.sightings.values()) == len(self.offices)

    def working(self) -> Topology:
        """The nodes that run, and the links that are not cut."""
        graph = self.network.topology.copy()
        graph.remove_edges_from([ends for ends in graph.edges if self.network.link(*ends).muted])
        graph.remove_nodes_from([each for each in graph if not self.network.is_up(each)])
        return graph

    def obstacle(self, node: str, office: str) -> str:
        """What stands between a caller's node and an office now, if anything does."""
        graph = self.working()
        if node not in graph:
            return f"the caller's node {node} was stopped"
        if not self.programs[office_program(office)].running:
            return f"the covering office {office} was stopped"
        for target in self._way_to(office):
            if target not in graph:
                return f"the node {target} was stopped"
            if not nx.has_path(graph, node, target):
                return f"there was no path from {node} to {target}"
        return ""

    def _way_to(self, office: str) -> list[str]:
        """The nodes without which a call cannot reach it."""
        return [self.plan.offices[office].node]
