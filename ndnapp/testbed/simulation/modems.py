"""The line between a node and its modem, with memory in place of a socket."""

import asyncio
from contextvars import Context, copy_context

from ndnapp.emulator.air import Air
from ndnapp.testbed.simulation.loop import VirtualLoop
from ndnapp.testbed.simulation.machine import life

_PORT = 8001


class _End(asyncio.Transport):
    def __init__(self, protocol: asyncio.Protocol, context: Context) -> None:
        super().__init__({})
        self._protocol, self.context, self._loop = protocol, context, asyncio.get_running_loop()
        self.other, self._is_closed = self, False

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._loop.call_soon(self.other.deliver, bytes(data), context=self.other.context)

    def deliver(self, data: bytes) -> None:
        if not self._is_closed:
            self._protocol.data_received(data)

    def get_write_buffer_size(self) -> int:
        return 0

    def abort(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._loop.call_soon(self._protocol.connection_lost, None, context=self.context)
            self.other.abort()


class Modems:
    def __init__(self, air: Air) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, VirtualLoop)
        self._air, self._sockets, self._context = air, loop.sockets, copy_context()

    def uri(self, station: str) -> str:
        return self._air.uri(station, _PORT)

    def plug_in(self, station: str) -> None:
        def accept(protocol: asyncio.Protocol) -> asyncio.Transport:
            if life.get().is_over:
                raise ConnectionRefusedError
            near, far = _End(protocol, copy_context()), _End(modem := self._air.modem(station), self._context)
            near.other, far.other = far, near
            modem.connection_made(far)
            life.get().sockets.append(near)
            return near

        self._sockets[f"{station}:{_PORT}"] = accept

    def unplug(self, station: str) -> None:
        self._sockets.pop(f"{station}:{_PORT}", None)
        self._air.unplug(station)
