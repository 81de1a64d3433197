"""The drills' stage: forwarders, nodes, offices and responders as processes, which are killed in earnest."""

import asyncio
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from ndnapp.base.typed import Json
from ndnapp.copss.status import read_status
from ndnapp.copss.wire import RENDEZVOUS
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP, Process
from ndnapp.emulator.shaping import Link
from ndnapp.responder.control import ask_responder
from ndnapp.testbed.bed import node_command
from ndnapp.testbed.drills import flooder
from ndnapp.testbed.scenario.keys import RENDEZVOUS_NODES, Keys
from ndnapp.testbed.scenario.schedule import Schedule, standby_of
from ndnapp.testbed.scenario.stage import CannotAct, ForwarderProgram, Stage


class Ground(Stage):
    calm_s = 2

    def __init__(self, schedule: Schedule, keys: Keys, forwarder: str) -> None:
        super().__init__(schedule, keys)
        self.network = Network(schedule.topology, forwarder, tapped=True, seed=schedule.seed)
        self.processes: dict[str, Process] = {}
        self.flooders: list[Process] = []
        self.megabytes: dict[str, int] = {}  # The most that each process had during a flood.

    async def _start(self) -> None:
        network, schedule = await self._cleanup.enter_async_context(self.network), self.schedule
        self.folder, self._captured = network.folder, network.record()
        routes = {each.prefix: [node] for node, each in self.reach.items() if each.prefix}
        await network.advertise_all(routes or {RENDEZVOUS: [n for n in self.nodes if n in RENDEZVOUS_NODES]})
        for host in schedule.topology:
            self.programs[f"{host} forwarder"] = ForwarderProgram(network, host, self._tasks.spawn)
        for node, reach in self.reach.items():
            self._launch(node, node, *node_command(reach, bool(schedule.staff)))
        for command, hosts in (("office", schedule.offices), ("responder", schedule.staff)):
            for name, host in hosts.items():
                self._launch(name, host, command)
        for office, host in schedule.standbys.items():
            self._launch(standby_of(office), host, "office", "--standby")

    def _launch(self, name: str, host: str, *command: str) -> None:
        files = f"--bundle={self.bundle(name)}", f"--db={self.database(name)}"
        self.programs[name] = self.processes[name] = self.network.launch(host, [*NDNAPP, *command, *files])

    def overheard(self) -> Mapping[str, bytes]:
        return {"a link": b"".join(each.wire for each in self._captured)}

    def transport(self, host: str) -> str:
        return self.network.transport(host)

    def link(self, a: str, b: str) -> Link:
        return self.network.link(a, b)

    async def status(self, node: str) -> Json:
        async with self.network.connect(node) as connection:
            return await read_status(connection)

    async def ask(self, name: str, command: str, /, **fields: Any) -> Json:
        files = self.bundle(name), self.database(name)
        if (result := await asyncio.to_thread(ask_responder, *files, command, fields)) is None:
            raise CannotAct(f"the device of {name} is not running")
        return result

    def flood(self, host: str, seconds: float) -> None:
        command = [sys.executable, "-m", flooder.__name__, str(self.keys.params()), str(seconds)]
        self.flooders.append(self.network.launch(host, command))
        self._tasks.spawn(self._watch_memory(self.flooders[-1], self.network.forwarders[host]))

    async def _watch_memory(self, flooding: Process, forwarder: Process) -> None:
        while flooding.running:
            for name, process in {"the flooded forwarder": forwarder, **self.processes}.items():
                listed = subprocess.run(
                    ["ps", "-o", "rss=", "-p", str(process.pid)], capture_output=True
                ).stdout
                self.megabytes[name] = max(self.megabytes.get(name, 0), int(listed or 0) // 1024)
            await asyncio.sleep(1)
