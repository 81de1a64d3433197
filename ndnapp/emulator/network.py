"""The launcher: one forwarder process for each node of a topology, linked over loopback UDP."""

import asyncio
import socket
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeAlias

from ndnapp.base import chance
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service, until
from ndnapp.emulator import nfd
from ndnapp.emulator.channels import LOOPBACK
from ndnapp.emulator.links import TappedLink
from ndnapp.emulator.processes import NDNAPP, Process, stop_all
from ndnapp.emulator.shaping import Captured, Link, Shape
from ndnapp.emulator.topology import Topology, shortest_routes
from ndnapp.net.connection import Connection
from ndnapp.net.management import ORIGIN_STATIC, FaceInfo, Management
from ndnapp.net.names import Name

# Below the range that the system gives to other sockets, so a restarted forwarder finds its port free.
_PORTS = range(20_000, 32_000)
_STARTING_AT_ONCE = 8
Route: TypeAlias = tuple[Name, str, int]  # A prefix, the next hop and the cost.


class Network(Service):
    def __init__(
        self,
        topology: Topology,
        forwarder: str,
        *,
        tapped: bool = False,
        seed: int = 0,
        mtu: int | None = None,
    ) -> None:
        """`forwarder` is "embedded" or "nfd". Only `tapped` links have their `shape`, and can be cut or recorded."""
        super().__init__()
        self.topology = topology
        self.forwarders: dict[str, Process] = {}
        self.faces: dict[tuple[str, str], int] = {}  # (node, neighbour): the node's face to it
        self.environments: dict[
            str, Mapping[str, str]
        ] = {}  # For all that runs on a node, as with a faked clock.
        self._kind, self._tapped, self._seed, self._mtu = forwarder, tapped, seed, mtu
        self._processes: list[Process] = []
        self._links: dict[frozenset[str], Link] = {}
        self._taps: dict[frozenset[str], TappedLink] = {}
        self._origins: dict[Name, Sequence[str]] = {}
        self._routes: dict[str, list[Route]] = {node: [] for node in topology}

    def _shape_and_seed(self, a: str, b: str) -> tuple[Shape, str]:
        edge = self.topology[a][b]
        return edge.get("shape", Shape()), edge.get("seed", f"{self._seed} {a} {b}")

    async def _start(self) -> None:
        # A Unix socket's path must be short, and TMPDIR need not be.
        self.folder = Path(
            self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ndnapp-", dir="/tmp"))
        )
        self._cleanup.push_async_callback(stop_all, self._processes)
        self._sockets = {node: self.folder / f"{n}.sock" for n, node in enumerate(self.topology)}
        self._ports = {node: self._reserve_port() for node in self.topology}
        for a, b in self.topology.edges if self._tapped else ():
            link = TappedLink({a: self._ports[a], b: self._ports[b]}, *self._shape_and_seed(a, b))
            self._links[frozenset((a, b))] = self._taps[frozenset((a, b))] = link
            self._cleanup.callback(link.close)
        nodes = list(self.topology)
        for first in range(0, len(nodes), _STARTING_AT_ONCE):
            batch = nodes[first : first + _STARTING_AT_ONCE]
            for node in batch:
                self.forwarders[node] = self._launch_forwarder(node)
            for node in batch:
                await self._configure(node)

    def _reserve_port(self) -> int:
        """NFD reports no clash of UDP ports, so launchers hold the TCP port of that number as a lock."""
        for port in chance.source().sample(_PORTS, 1000):
            lock = socket.socket()
            try:
                lock.bind((LOOPBACK, port))
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind((LOOPBACK, port))
            except OSError:
                lock.close()
                continue
            self._cleanup.callback(lock.close)
            return port
        raise NdnappError("found no free UDP port on loopback")

    def _launch_forwarder(self, node: str) -> Process:
        path, port = self._sockets[node], self._ports[node]
        if self._kind == "nfd":
            return self.launch(node, nfd.nfd_command(path, port), nfd.ENVIRONMENT)
        return self.launch(node, [*NDNAPP, "forwarder", "--socket", path, "--udp-port", str(port)])

    def launch(
        self, node: str, command: Sequence[str | Path], environment: Mapping[str, str] | None = None
    ) -> Process:
        """Start a program on a node. It is stopped with the network."""
        environment = {
            **self.environments.get(node, {}),
            **(environment or {}),
            "NDN_CLIENT_TRANSPORT": self.transport(node),
        }
        self._processes.append(Process(command, self.folder / f"{len(self._processes)}.log", environment))
        return self._processes[-1]

    def transport(self, node: str) -> str:
        return f"unix://{self._sockets[node]}"

    @asynccontextmanager
    async def connect(self, node: str) -> AsyncIterator[Connection]:
        async with Connection(self.transport(node)) as connection:
            try:
                await asyncio.wait_for(connection.ready(), 10)
            except TimeoutError:
                raise NdnappError(f"the forwarder of {node} is not running") from None
            yield connection

    def _listening(self, node: str) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self._sockets[node])) == 0

    async def _configure(self, node: str) -> None:
        process = self.forwarders[node]
        await until(lambda: self._listening(node) or not process.running, 60)
        if not self._listening(node):
            raise NdnappError(f"the forwarder of {node} did not start: {process.last_words()}")
        async with self.connect(node) as connection:
            management = Management(connection)
            await management.wait_for_rib()
            for peer in self.topology[node]:
                tap = self._taps.get(frozenset((node, peer)))
                port = tap.port_facing(node) if tap else self._ports[peer]
                self.faces[node, peer] = await management.create_face(f"udp4://{LOOPBACK}:{port}", self._mtu)
        await self._change_routes(node, self._routes[node])

    async def _change_routes(self, node: str, added: Sequence[Route], removed: Sequence[Route] = ()) -> None:
        async with self.connect(node) as connection:
            management = Management(connection)
            for prefix, peer, _ in removed:
                await management.remove_route(prefix, self.faces[node, peer], ORIGIN_STATIC)
            for prefix, peer, cost in added:
                await management.add_route(prefix, self.faces[node, peer], cost=cost, origin=ORIGIN_STATIC)

    async def add_routes(self, node: str, routes: Sequence[Route]) -> None:
        self._routes[node] += routes
        await self._change_routes(node, routes)

    async def advertise(self, prefix: Name, origins: Sequence[str]) -> None:
        await self.advertise_all({prefix: origins})

    async def advertise_all(self, origins: Mapping[Name, Sequence[str]]) -> None:
        """Route each prefix by shortest paths to its nearest origin. Only `reroute` follows failures."""
        self._origins |= origins
        for node, routes in shortest_routes(self.topology, origins).items():
            await self.add_routes(node, routes)

    async def reroute(self, working: Topology) -> None:
        """Route what has been advertised over these nodes and links alone, as a routing protocol would."""
        origins = {prefix: [n for n in nodes if n in working] for prefix, nodes in self._origins.items()}
        routes = shortest_routes(working, {prefix: nodes for prefix, nodes in origins.items() if nodes})
        for node in filter(self.is_up, working):
            old = [each for each in self._routes[node] if each[0] in origins]
            new = routes.get(node, [])
            self._routes[node][:] = [*(each for each in self._routes[node] if each not in old), *new]
            if old != new:
                await self._change_routes(
                    node, [e for e in new if e not in old], [e for e in old if e not in new]
                )

    def is_up(self, node: str) -> bool:
        return self.forwarders[node].running

    def kill_forwarder(self, node: str) -> None:
        self.forwarders[node].kill()

    async def restart_forwarder(self, node: str) -> None:
        """Kill it if it still runs, and bring it back with its faces and routes, as a service unit would."""
        self.forwarders[node].kill()
        self.forwarders[node].start()
        await self._configure(node)

    def link(self, a: str, b: str) -> Link:
        return self._links[frozenset((a, b))]

    def record(self) -> list[Captured]:
        """A list that grows with every packet on every link from now on."""
        captured: list[Captured] = []
        for link in self._links.values():
            link.capture = captured
        return captured

    async def face_counters(self) -> dict[tuple[str, str], FaceInfo]:
        """Each forwarder's own counters, by (node, neighbour)."""
        await asyncio.sleep(1.1)  # Datasets are cached for a second.
        counters: dict[tuple[str, str], FaceInfo] = {}
        for node in filter(self.is_up, self.topology):
            async with self.connect(node) as connection:
                faces = {face.id: face for face in await Management(connection).faces()}
            counters |= {(node, peer): faces[self.faces[node, peer]] for peer in self.topology[node]}
        return counters

    def counters_at_rest(self) -> Mapping[tuple[str, str], FaceInfo]:
        """`face_counters`, at a moment that the links' own counts share. It holds up this process meanwhile."""
        with ThreadPoolExecutor(1) as aside:
            counters = aside.submit(asyncio.run, self.face_counters()).result()
        for tap in self._taps.values():
            tap.drain()
        return counters
