"""Packets over a stream socket, for both ends of it."""

import asyncio
from collections.abc import Callable
from typing import cast

from ndnapp.net import tlv

_MAX_UNSENT_BYTES = 4_000_000


class PacketStream(asyncio.BufferedProtocol):
    def __init__(self, on_packet: Callable[[bytes], None], limit: int) -> None:
        """It reads up to `limit` bytes at a time, and closes on a packet longer than that."""
        self._on_packet = on_packet
        self.closed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._transport: asyncio.Transport | None = None
        self._buffer = memoryview(bytearray(limit))
        self._partial = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, _: Exception | None) -> None:
        self._transport = None
        if not self.closed.done():
            self.closed.set_result(None)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        received, offset = self._partial + self._buffer[:nbytes], 0
        while found := tlv.header(received, offset):
            end = found[2]
            if end - offset > len(self._buffer):
                self.close()
                return
            if end > len(received):
                break
            self._on_packet(received[offset:end])
            offset = end
        self._partial = received[offset:]

    def send(self, wire: bytes) -> bool:
        """False if the packet was dropped, because the peer has gone or has stopped reading."""
        transport = self._transport
        if not transport or transport.is_closing() or transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            return False
        transport.write(wire)
        return True

    def close(self) -> None:
        if self._transport:
            self._transport.abort()
