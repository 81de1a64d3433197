"""The simulator's stage: the product's own nodes, offices and responders, on simulated hosts and links."""

import asyncio
import hashlib
import itertools
import json
import struct
from collections.abc import Callable, Coroutine, Mapping
from contextlib import closing
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

from ndnapp.base import chance, clock
from ndnapp.base.typed import Json
from ndnapp.call.office.damage import open_to_run
from ndnapp.call.office.office import Office
from ndnapp.copss.agent import Agent
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.copss.publication import Publication
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.air import Air
from ndnapp.emulator.shaping import Link, Shape
from ndnapp.geo.location import Location
from ndnapp.log.store import LogStore
from ndnapp.net.connection import Connection
from ndnapp.net.management import ROUTER
from ndnapp.node.node import Node, NodeOptions
from ndnapp.responder.commands.by_name import Commands
from ndnapp.responder.responder import Responder
from ndnapp.responder.uplink import Uplink
from ndnapp.testbed.samples import sealed_call
from ndnapp.testbed.scenario.keys import ENROLLED, Keys
from ndnapp.testbed.scenario.schedule import Schedule, office_of
from ndnapp.testbed.scenario.stage import CannotAct, Main, Page, Stage
from ndnapp.testbed.simulation import pages
from ndnapp.testbed.simulation.machine import Machine
from ndnapp.testbed.simulation.modems import Modems
from ndnapp.testbed.simulation.network import VirtualNetwork
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Visitor

if TYPE_CHECKING:
    from ndnapp.web.caller import CallerServer

T = TypeVar("T")
_JUNK_A_SECOND, _CHATTER_SECONDS, _STRANGER = 200, 2, "a stranger"
_load_bundle = cache(Bundle.load)


class World(Stage):
    calm_s, watch_s = 12, 1

    def __init__(self, schedule: Schedule, keys: Keys) -> None:
        super().__init__(schedule, keys)
        self.note: Callable[[str], None] = lambda _: None
        self.network = VirtualNetwork(schedule.topology)
        self.network.listeners.append(self._note_packet)
        self.packets = hashlib.sha256()  # Of everything that enters a link, and when.
        self.offered = {frozenset(ends): list[bytes]() for ends in schedule.links}
        self._earshot = {
            frozenset(ends): Link(Shape(), "") for ends in schedule.in_earshot
        }  # Only to be cut.
        self.air = Air(schedule.waveform, f"{schedule.seed} air", self._hears)
        self.modems = Modems(self.air)
        self._machines: dict[str, Machine] = {}
        self._nodes: dict[str, Node] = {}
        self._agents: dict[str, Agent] = {}
        self._offices: dict[str, Office] = {}
        self._devices: dict[str, Commands] = {}
        self._serves_pages = schedule.has_pages and pages.can_run_pages()
        self._floods = itertools.count()

    async def _start(self) -> None:
        network = await self._cleanup.enter_async_context(self.network)
        self.folder = network.folder
        if self._serves_pages:
            pages.forget_phones()
        await network.advertise_all({each.prefix: [node] for node, each in self.reach.items() if each.prefix})
        for node in self.nodes:  # As a host of the testbed has, and as registering a prefix leaves.
            routers = [peer for peer in network.topology[node] if peer not in self.nodes]
            await network.add_routes(node, [(ROUTER, each, 1) for each in routers])
        self.programs |= {f"{name} forwarder": host for name, host in network.hosts.items()}
        for station in self.schedule.stations:
            self.modems.plug_in(station)
        for names, run in (
            (self.nodes, self._run_node),
            (self.schedule.machines, self._run_office),
            (self.schedule.staff, self._run_device),
        ):
            for name in names:
                self.program(name, partial(run, name))
        for program in self._machines.values():
            program.start()

    async def __aexit__(self, *_: object) -> None:
        for program in self.programs.values():
            program.kill()
        self._machines.clear()
        await super().__aexit__()

    def _note_packet(self, source: str, target: str, wire: bytes) -> None:
        self.packets.update(struct.pack("d", clock.steady()) + wire)
        self.offered[frozenset((source, target))].append(wire)

    def program(self, name: str, main: Main) -> Machine:
        machine = Machine(name, main, self.schedule.seed, self._tasks.spawn, lambda line: self.note(line))
        self.programs[name] = self._machines[name] = machine
        return machine

    def machine(self, name: str) -> Machine:
        if name not in self._machines:
            raise CannotAct("there is no such program")
        return self._machines[name]

    def transport(self, host: str) -> str:
        return self.network.transport(host)

    def link(self, a: str, b: str) -> Link:
        return (
            self.network.link(a, b)
            if self.network.topology.has_edge(a, b)
            else self._earshot[frozenset((a, b))]
        )

    def _hears(self, source: str, target: str) -> bool:
        way = self._earshot.get(frozenset((source, target)))
        return source == _STRANGER or (way is not None and source not in way.muted)

    def chatter(self, count: int) -> None:
        async def talk() -> None:
            rng = chance.source()
            for _ in range(count):
                await asyncio.sleep(rng.expovariate(1 / _CHATTER_SECONDS))
                heard = rng.choice(self.air.transmissions).frame if self.air.transmissions else b""
                self.air.send(_STRANGER, rng.choice([heard, heard[:-1], chance.token(rng.randrange(256))]))

        self._tasks.spawn(talk())

    async def _run_node(self, name: str) -> None:
        options = NodeOptions(
            self.transport(name),
            self.database(name),
            self.reach[name],
            [self.modems.uri(name)] * (name in self.schedule.stations),
            carry_incidents=bool(self.schedule.staff),
            web=WebOptions(port=None) if self._serves_pages else None,
        )
        async with Node(_load_bundle(self.bundle(name)), options) as node:
            self._nodes[name], self._agents[name] = node, node.agent
            try:
                await asyncio.Event().wait()
            finally:
                if self._nodes.get(name) is node:
                    del self._nodes[name]

    async def _run_office(self, name: str) -> None:
        connection = Connection(self.transport(self.schedule.machines[name]))
        bundle, is_standby = _load_bundle(self.bundle(name)), name != office_of(name)
        with closing(open_to_run(self.database(name), (bundle.name, bundle.service))) as store:
            async with (
                connection,
                Office(connection, bundle, store, standby=is_standby) as self._offices[name],
            ):
                await asyncio.Event().wait()

    async def _run_device(self, name: str) -> None:
        connection = Connection(self.transport(self.schedule.staff[name]))
        with closing(LogStore(self.database(name))) as store:
            commands = Commands(_load_bundle(self.bundle(name)), store)
            async with connection, Responder(commands, Uplink.of(connection, commands.device.replica)):
                self._devices[name] = commands
                try:
                    await asyncio.Event().wait()
                finally:
                    if self._devices.get(name) is commands:
                        del self._devices[name]

    async def status(self, node: str) -> Json:
        if not self.programs[node].running or node not in self._agents:
            raise CannotAct(f"the node {node} is not running")
        return self._agents[node].status()

    async def ask(self, name: str, command: str, /, **fields: Any) -> Json:
        if not self.programs[name].running or name not in self._devices:
            raise CannotAct(f"the device of {name} is not running")
        return await self.at_machine_of(name, self._devices[name].perform(command, fields))

    async def at_machine_of(self, name: str, work: Coroutine[Any, Any, T]) -> T:
        return await self._machines[name].do(partial(asyncio.create_task, work))

    def overheard(self) -> Mapping[str, bytes]:
        links = {f"the link {':'.join(sorted(ends))}": b"".join(each) for ends, each in self.offered.items()}
        return {**links, "the radio": b"".join(each.frame for each in self.air.transmissions)}

    def has_key_of(self, name: str, record: str) -> bool:
        devices = {holder: each.device for holder, each in self._devices.items()}
        entries = (entry for each in devices.values() for entry in each.replica.graph.entries.values())
        sealed_under = {each.epoch for each in entries if each.hash.hex().startswith(record)}
        if not (device := devices.get(name)):
            return False
        return any(sealed_under & device.keyring.keys_for(each).keys() for each in device.ledger.by_report)

    def page(self, caller: str) -> Page | None:
        return pages.SimulatedPage(caller, self) if self._serves_pages else None

    def _page_server(self, node: str) -> "CallerServer | None":
        return self._nodes[node].page if self.programs[node].running and node in self._nodes else None

    async def ask_page(self, node: str, caller: str, route: str, fields: Json) -> Json:
        if not (server := self._page_server(node)):
            raise CannotAct(f"the node {node} is not running")
        result = await self.at_machine_of(node, server.perform(route, Visitor(caller, caller), fields))
        if self._page_server(node) is not server:
            raise CannotAct(f"the node {node} stopped before it answered")
        return dict(json.loads(json.dumps(result)))

    def feed(self, node: str, caller: str, wake: asyncio.Event) -> None:
        if server := self._page_server(node):
            server.feeds.add(caller, wake)

    def flood(self, host: str, seconds: float) -> None:
        async def send_junk() -> None:
            public, connection = self.keys.public[ENROLLED], Connection(self.transport(host))
            via = Via(listed=[each.prefix for each in self.reach.values() if each.prefix])
            real = sealed_call(public.key, Location(lat=31, lon=131))[1]
            async with connection, Client(connection, trust=public.new_trust(), via=via) as client:
                for _ in range(int(seconds * _JUNK_A_SECOND)):
                    # With new bytes in its body it is no replay, and only a pairing tells it from a distant call.
                    payload = real.payload[:-200] + chance.token(8) + real.payload[-192:]
                    client.publish(Publication(real.descriptor, payload, real.reply_key))
                    await asyncio.sleep(1 / _JUNK_A_SECOND)

        Machine(
            f"flooder {next(self._floods)}", send_junk, self.schedule.seed, self._tasks.spawn, self.note
        ).start()

    def tables(self) -> Mapping[str, Mapping[str, int]]:
        statuses = {name: agent.status() for name, agent in self._agents.items()}
        return {
            **{
                name: {each: status[each] for each in ("conversations", "sessions")}
                for name, status in statuses.items()
            },
            **{name: {"queued calls": each.intake.waiting} for name, each in self._offices.items()},
            **{
                f"the link {a}:{b}": {
                    "dozens of packets waiting": sum(map(self.link(a, b).backlog, (a, b))) // 12
                }
                for a, b in self.schedule.links
            },
        }
