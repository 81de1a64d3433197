"""The embedded forwarder, with memory in place of its sockets."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from functools import partial

from ndnapp.emulator.faces import Face
from ndnapp.emulator.forwarder import Forwarder
from ndnapp.emulator.manager import Manager
from ndnapp.emulator.rib import Route
from ndnapp.net.management import CHILD_INHERIT, ORIGIN_STATIC
from ndnapp.net.names import Name
from ndnapp.net.stream import PacketStream
from ndnapp.testbed.simulation.loop import VirtualLoop
from ndnapp.testbed.simulation.machine import life


class _Socket(asyncio.Transport):
    def __init__(self, forwarder: Forwarder, stream: PacketStream, host: "Host") -> None:
        super().__init__()
        self._forwarder, self._stream, self._is_closed = forwarder, stream, False
        self._loop, self._program, self._host = asyncio.get_running_loop(), copy_context(), host.context
        number = forwarder.new_face_id()
        self._face = forwarder.faces[number] = Face(
            number, f"fd://{number}", True, self._transmit, self.abort
        )

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._loop.call_soon(self._forward, bytes(data), context=self._host)

    def _forward(self, wire: bytes) -> None:
        if self._face.id in self._forwarder.faces:
            self._forwarder.receive(self._face, wire)

    def _transmit(self, wire: bytes) -> bool:
        self._loop.call_soon(self._deliver, wire, context=self._program)
        return True

    def _deliver(self, wire: bytes) -> None:
        if not self._is_closed:
            self._stream.get_buffer(0)[: len(wire)] = wire
            self._stream.buffer_updated(len(wire))

    def is_closing(self) -> bool:
        return self._is_closed

    def get_write_buffer_size(self) -> int:
        return 0

    def abort(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._loop.call_soon(self._stream.connection_lost, None, context=self._program)
            self._loop.call_soon(self._forwarder.remove_face, self._face, context=self._host)


class Host:
    def __init__(self, name: str, senders: Mapping[str, Callable[[bytes], bool]]) -> None:
        """`senders` has, for each linked host, what sends it a packet."""
        loop = asyncio.get_running_loop()
        assert isinstance(loop, VirtualLoop)
        self._path, self._senders, self._sockets = f"/{name}", senders, loop.sockets
        self.context = copy_context()
        self.routes: list[tuple[Name, str, int]] = []
        self._forwarder: Forwarder | None = None
        self.faces: dict[str, Face] = {}

    @property
    def running(self) -> bool:
        return self._forwarder is not None

    def start(self) -> None:
        self._forwarder = forwarder = Forwarder()
        Manager(forwarder)
        for peer, send in self._senders.items():
            face = Face(forwarder.new_face_id(), f"udp4://{peer}:6363", False, send, permanent=True)
            self.faces[peer] = forwarder.faces[face.id] = face
        self.change_routes(self.routes)
        self._sockets[self._path] = partial(self._accept, forwarder)

    def change_routes(
        self, added: Sequence[tuple[Name, str, int]], removed: Sequence[tuple[Name, str, int]] = ()
    ) -> None:
        if forwarder := self._forwarder:
            for prefix, peer, _ in removed:
                forwarder.rib.remove(prefix, self.faces[peer].id, ORIGIN_STATIC)
            for prefix, peer, cost in added:
                forwarder.add_route(prefix, Route(self.faces[peer].id, ORIGIN_STATIC, cost, CHILD_INHERIT))

    def kill(self) -> None:
        self._sockets.pop(self._path, None)
        for face in list(self._forwarder.faces.values()) if self._forwarder else ():
            face.transmit = lambda _: False
            face.close()
        self._forwarder = None

    def receive(self, peer: str, wire: bytes) -> None:
        if self._forwarder:
            asyncio.get_running_loop().call_soon(self._forwarder.receive, self.faces[peer], wire)

    def _accept(self, forwarder: Forwarder, stream: PacketStream) -> asyncio.Transport:
        if life.get().is_over:
            raise ConnectionRefusedError
        life.get().sockets.append(socket := _Socket(forwarder, stream, self))
        return socket
