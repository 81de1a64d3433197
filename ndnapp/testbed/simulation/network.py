"""The launcher's network with no processes or sockets, for whatever runs in virtual time."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

from ndnapp.emulator.network import Network, Route
from ndnapp.emulator.shaping import Link
from ndnapp.emulator.topology import Topology
from ndnapp.net.management import FaceInfo
from ndnapp.testbed.simulation.host import Host

VIRTUAL = "virtual"


class VirtualNetwork(Network):
    """Simulated hosts, joined by links that always have their shape."""

    def __init__(self, topology: Topology, *, seed: int = 0) -> None:
        super().__init__(topology, VIRTUAL, tapped=True, seed=seed)
        self.hosts: dict[str, Host] = {}
        self.listeners: list[Callable[[str, str, bytes], None]] = []  # To all that enters a link.
        for a, b in topology.edges:
            self._links[frozenset((a, b))] = Link(*self._shape_and_seed(a, b))

    async def _start(self) -> None:
        self.folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ndnapp-")))
        for node in self.topology:
            host = Host(node, {peer: partial(self._send, node, peer) for peer in self.topology[node]})
            host.routes, self.hosts[node] = self._routes[node], host
            host.start()
            self._cleanup.callback(host.kill)
            self.faces |= {(node, peer): face.id for peer, face in host.faces.items()}

    def _send(self, source: str, target: str, wire: bytes) -> bool:
        for listener in self.listeners:
            listener(source, target, wire)
        self.link(source, target).carry(source, wire, partial(self._arrive, source, target))
        return True

    def _arrive(self, source: str, target: str, wire: bytes) -> None:
        self.link(source, target).note_arrival(source, target, wire)
        self.hosts[target].receive(source, wire)

    def transport(self, node: str) -> str:
        return f"unix:///{node}"

    def launch(self, *_: object) -> NoReturn:
        raise NotImplementedError("no process can run in virtual time")

    async def _change_routes(self, node: str, added: Sequence[Route], removed: Sequence[Route] = ()) -> None:
        self.hosts[node].change_routes(added, removed)

    def is_up(self, node: str) -> bool:
        return self.hosts[node].running

    def kill_forwarder(self, node: str) -> None:
        self.hosts[node].kill()

    async def restart_forwarder(self, node: str) -> None:
        self.hosts[node].kill()
        self.hosts[node].start()

    def counters_at_rest(self) -> Mapping[tuple[str, str], FaceInfo]:
        return {}  # Its forwarders hand packets straight to the links, so there is nothing to compare.


def network_of(topology: Topology, forwarder: str, *, tapped: bool = False, seed: int = 0) -> Network:
    """`forwarder` is "virtual", "embedded" or "nfd"."""
    if forwarder == VIRTUAL:
        return VirtualNetwork(topology, seed=seed)
    return Network(topology, forwarder, tapped=tapped, seed=seed)
