"""Throwaway staff and their devices, on an emulated network."""

from collections.abc import Mapping
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service, until
from ndnapp.emulator.network import Network
from ndnapp.kgc.centre import Centre, Member, Recruit, Terms
from ndnapp.ledger.device import Device
from ndnapp.responder.responder import Responder, opened
from ndnapp.responder.uplink import Uplink
from ndnapp.testbed.samples import SCENE


class Post(NamedTuple):
    node: str
    role: str = "paramedic"
    agency: str = "ambulance"


class Crew(Service):
    def __init__(self, network: Network, staff: Mapping[str, Post], centre: Centre | None = None) -> None:
        """The network must be running. Nobody's device is, until `start`."""
        super().__init__()
        self.network, self.staff, self._given_centre = network, staff, centre
        self.responders: dict[str, Responder] = {}
        self._running: dict[str, AsyncExitStack] = {}

    async def _start(self) -> None:
        folder = self.network.folder / "kgc"
        self.centre = self._given_centre or self._cleanup.enter_context(closing(Centre.create(folder)))
        self.centre.enrol_staff(
            [Recruit(name, each.role, each.agency) for name, each in self.staff.items()], Terms()
        )

    def bundle(self, name: str) -> Path:
        return self.centre.bundle_path(Member("staff", "", name))

    def database(self, name: str) -> Path:
        return self.bundle(name).with_suffix(".db")

    async def start(self, *names: str) -> None:
        """In this process; by default, everyone."""
        for name in names or self.staff:
            stack = self._running[name] = await self._cleanup.enter_async_context(AsyncExitStack())
            commands = stack.enter_context(opened(self.bundle(name), self.database(name)))
            connection = await stack.enter_async_context(self.network.connect(self.staff[name].node))
            responder = Responder(commands, Uplink.of(connection, commands.device.replica))
            self.responders[name] = await stack.enter_async_context(responder)

    async def stop(self, name: str) -> None:
        del self.responders[name]
        await self._running.pop(name).aclose()

    def do(self, name: str, command: str, /, **arguments: Any) -> dict[str, Any]:
        return self.responders[name].commands.run(command, arguments)


async def assemble(crew: Crew, *names: str) -> list[Device]:
    """Start these devices, as the members of one incident."""
    await crew.start(*names)
    crew.do(names[0], "open", at=SCENE, kind="earthquake", risk=4, radius_m=500)
    crew.do(names[0], "assign", staff=list(crew.staff))
    devices = [crew.responders[name].device for name in names]
    if not await until(lambda: all(d.mine() and d.current_epoch(d.mine()[0]) for d in devices), 60, 0.1):
        raise NdnappError("the incident's keys did not reach everyone")
    return devices
