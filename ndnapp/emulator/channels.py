"""The embedded forwarder's links to other forwarders, over IPv4."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.emulator.faces import Face
from ndnapp.emulator.forwarder import Forwarder
from ndnapp.emulator.fragments import Fragments
from ndnapp.net.links import UDP_MTU
from ndnapp.net.packets import FORWARDER_LIMIT
from ndnapp.net.stream import PacketStream

LOOPBACK = "127.0.0.1"
_MOST_STRANGERS, _IDLE_SECONDS = 500, 600


class _Accepted(PacketStream):
    def __init__(self, on_packet: Callable[[bytes], None], on_connected: Callable[[str, int], None]) -> None:
        super().__init__(on_packet, FORWARDER_LIMIT)
        self._on_connected = on_connected

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._on_connected(*transport.get_extra_info("peername") or ("0.0.0.0", 0))


class Channels(Service, asyncio.DatagramProtocol):
    def __init__(self, forwarder: Forwarder, port: int, host: str | None) -> None:
        """With a `host` it listens there to anyone, by UDP and TCP. With none it keeps to its own loopback links."""
        super().__init__(forwarder.counters)
        self._forwarder, self.port, self._host = forwarder, port, host
        self._faces: dict[str, Face] = {}  # By URI.
        self._fragments: dict[Face, Fragments] = {}
        self._heard_at: dict[Face, float] = {}  # Of those that the other end made, longest silent first.

    async def _start(self) -> None:
        loop = asyncio.get_running_loop()
        self._udp, _ = await loop.create_datagram_endpoint(lambda: self, (self._host or LOOPBACK, self.port))
        self._cleanup.callback(self._udp.close)
        self._udp.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        self.port = self._udp.get_extra_info("sockname")[1]
        if self._host:
            server = await loop.create_server(self._accept, self._host, self.port, family=socket.AF_INET)
            self._cleanup.callback(server.close)
            self._tasks.keep_running(self._close_idle)

    def may_reach(self, protocol: str, host: str) -> bool:
        return bool(self._host) or (protocol, host) == ("udp", LOOPBACK)

    def connect(self, protocol: str, host: str, port: int) -> Face:
        """A permanent face. If the other end has made it already, it becomes so."""
        if not (face := self._faces.get(f"{protocol}4://{host}:{port}")):
            face = self._udp_face(host, port) if protocol == "udp" else self._tcp_face(host, port)
        face.permanent = True
        self._heard_at.pop(face, None)
        return face

    def _add(self, face: Face) -> Face:
        close = face.close

        def forget() -> None:
            if self._faces.get(face.uri) is face:
                del self._faces[face.uri]
            self._fragments.pop(face, None)
            self._heard_at.pop(face, None)
            close()

        face.close = forget
        self._faces[face.uri] = self._forwarder.faces[face.id] = face
        self._fragments[face] = Fragments()
        return face

    def _udp_face(self, host: str, port: int) -> Face:
        def transmit(wire: bytes) -> bool:
            for each in (
                self._fragments[face].cut(wire, face.mtu) if face.mtu and face in self._fragments else [wire]
            ):
                self._udp.sendto(each, (host, port))
            return True

        mtu = UDP_MTU if self._host else None
        return self._add(
            face := Face(self._forwarder.new_face_id(), f"udp4://{host}:{port}", False, transmit, mtu=mtu)
        )

    def _tcp_face(self, host: str, port: int) -> Face:
        async def connect_once() -> None:
            stream = PacketStream(partial(self._receive, face), FORWARDER_LIMIT)
            with suppress(OSError), closing(stream):
                transport, _ = await asyncio.get_running_loop().create_connection(lambda: stream, host, port)
                _give_up_soon(transport)
                face.transmit = stream.send
                await asyncio.shield(stream.closed)

        async def stay_connected() -> None:
            for gap in timers.RETRY.gaps():
                await connect_once()
                await asyncio.sleep(gap)

        face = Face(self._forwarder.new_face_id(), f"tcp4://{host}:{port}", False, lambda _: False)
        face.close = self._tasks.spawn(stay_connected()).cancel
        return self._add(face)

    def _accept(self) -> PacketStream:
        def on_connected(host: str, port: int) -> None:
            face.uri = f"tcp4://{host}:{port}"
            self._take_stranger(self._add(face))

        stream = _Accepted(lambda wire: self._receive(face, wire), on_connected)
        face = Face(self._forwarder.new_face_id(), "", False, stream.send, stream.close)
        stream.closed.add_done_callback(lambda _: self._forwarder.remove_face(face))
        return stream

    def _take_stranger(self, face: Face) -> Face:
        if len(self._heard_at) >= _MOST_STRANGERS:
            self._forwarder.remove_face(next(iter(self._heard_at)))
        self._heard_at[face] = clock.steady()
        return face

    async def _close_idle(self) -> None:
        while True:
            await asyncio.sleep(timers.SLOW_SWEEP)
            for face in [each for each, at in self._heard_at.items() if at < clock.steady() - _IDLE_SECONDS]:
                self._forwarder.remove_face(face)

    def datagram_received(self, data: bytes, peer: tuple[str, int]) -> None:
        face = self._faces.get(f"udp4://{peer[0]}:{peer[1]}")
        if face := face or (self._take_stranger(self._udp_face(*peer)) if self._host else None):
            self._receive(face, data)
        else:
            self.counters["dropped_unknown_peer"] += 1

    def _receive(self, face: Face, wire: bytes) -> None:
        if self._heard_at.pop(face, None):
            self._heard_at[face] = clock.steady()
        try:
            whole = self._fragments[face].join(wire) if self._host and face in self._fragments else wire
        except DecodeError:
            self.counters["dropped_malformed"] += 1
            return
        if whole:
            self._forwarder.receive(face, whole)


def _give_up_soon(transport: asyncio.BaseTransport) -> None:
    """Or TCP would retry a cut link at ever longer gaps, and come back minutes after it does."""
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 20_000)
