"""Packets over a stream socket, for both ends of it."""

import asyncio
from collections.abc import Callable
from typing import cast

from ndnapp.net import tlv
from ndnapp.net.packets import FORWARDER_LIMIT

_MAX_UNSENT_BYTES = 4_000_000


class PacketStream(asyncio.Protocol):
    def __init__(self, on_packet: Callable[[bytes], None]) -> None:
        self.on_packet = on_packet
        self.closed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._transport: asyncio.Transport | None = None
        self._partial = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, _: Exception | None) -> None:
        self._transport = None
        if not self.closed.done():
            self.closed.set_result(None)

    def data_received(self, data: bytes) -> None:
        buffer, offset = self._partial + data, 0
        while found := tlv.header(buffer, offset):
            end = found[2]
            if end - offset > FORWARDER_LIMIT:  # There is no way to find the next packet's start.
                self.close()
                return
            if end > len(buffer):
                break
            self.on_packet(buffer[offset:end])
            offset = end
        self._partial = buffer[offset:]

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
