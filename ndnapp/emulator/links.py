"""Links that pass through the launcher, so that it can record, drop or cut their packets."""

import asyncio
import random
import socket
from typing import NamedTuple

from ndnapp.emulator.server import LOOPBACK


class Captured(NamedTuple):
    source: str
    target: str
    wire: bytes


class TappedLink:
    def __init__(self, ports: dict[str, int], seed: str) -> None:
        """`ports` holds the UDP port of the forwarder at each of the two ends."""
        self.up = True
        self.loss = 0.0
        self.dropped = 0
        self.capture: list[Captured] | None = None
        self._random = random.Random(seed)
        self._ports = ports
        self._sockets = {node: socket.socket(type=socket.SOCK_DGRAM) for node in ports}
        for source, target in zip(ports, reversed(ports), strict=True):
            facing = self._sockets[source]
            facing.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
            facing.bind((LOOPBACK, 0))
            facing.setblocking(False)
            asyncio.get_running_loop().add_reader(facing, self._carry, source, target)

    def port_facing(self, node: str) -> int:
        return int(self._sockets[node].getsockname()[1])

    def _carry(self, source: str, target: str) -> None:
        try:
            for _ in range(64):
                wire = self._sockets[source].recv(65535)
                if not self.up or self._random.random() < self.loss:
                    self.dropped += 1
                    continue
                if self.capture is not None:
                    self.capture.append(Captured(source, target, wire))
                self._sockets[target].sendto(wire, (LOOPBACK, self._ports[target]))
        except (BlockingIOError, ConnectionError):
            pass

    def close(self) -> None:
        for each in self._sockets.values():
            asyncio.get_running_loop().remove_reader(each)
            each.close()
