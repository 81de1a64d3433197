"""Links that pass through the launcher, so that it can record, shape or cut their packets."""

import asyncio
import socket
from contextlib import suppress
from functools import partial

from ndnapp.emulator.channels import LOOPBACK
from ndnapp.emulator.shaping import Link, Shape


class TappedLink(Link):
    def __init__(self, ports: dict[str, int], shape: Shape, seed: str) -> None:
        """`ports` holds the UDP port of the forwarder at each of the two ends."""
        super().__init__(shape, seed)
        self._ports = ports
        self._sockets = {node: socket.socket(type=socket.SOCK_DGRAM) for node in ports}
        for source, target in zip(ports, reversed(ports), strict=True):
            facing = self._sockets[source]
            facing.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
            facing.bind((LOOPBACK, 0))
            facing.setblocking(False)
            asyncio.get_running_loop().add_reader(facing, self._receive, source, target)

    def port_facing(self, node: str) -> int:
        return int(self._sockets[node].getsockname()[1])

    def drain(self) -> None:
        """Take all that the forwarders have sent so far."""
        for source, target in zip(self._ports, reversed(self._ports), strict=True):
            self._receive(source, target, most=100_000)

    def _receive(self, source: str, target: str, most: int = 64) -> None:
        with suppress(BlockingIOError, ConnectionError):
            for _ in range(most):
                self.carry(source, self._sockets[source].recv(65535), partial(self._deliver, source, target))

    def _deliver(self, source: str, target: str, wire: bytes) -> None:
        self.note_arrival(source, target, wire)
        with suppress(OSError):  # Also when the link has been closed meanwhile.
            self._sockets[target].sendto(wire, (LOOPBACK, self._ports[target]))

    def close(self) -> None:
        for each in self._sockets.values():
            asyncio.get_running_loop().remove_reader(each)
            each.close()
