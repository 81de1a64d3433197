"""Finding the deployment's other nodes on the networks that this machine is on, by multicast.

An announcement proves nothing. It only has a face made, on which the two nodes then prove who they are.
"""

import asyncio
import logging
import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress

from ndnapp.base import chance
from ndnapp.base.tasks import Service
from ndnapp.net.certificates import KEY_ID_BYTES

log = logging.getLogger(__name__)
GROUP, PORT, GAP_SECONDS = "239.255.63.63", 56364, 5
_MAGIC = b"ndnapp\x01"
_ANNOUNCEMENT = struct.Struct(f"!{len(_MAGIC)}s{KEY_ID_BYTES}s{KEY_ID_BYTES}sH")


def _interfaces() -> Iterator[bytes]:
    """Each as a request about the group. They are listed anew each time, since a van's come and go."""
    for index, name in socket.if_nameindex():
        if name not in ("lo", "lo0"):
            yield socket.inet_aton(GROUP) + bytes(4) + struct.pack("@i", index)


class Discovery(Service, asyncio.DatagramProtocol):
    def __init__(self, anchor: bytes, node: bytes, port: int, on_found: Callable[[str], None]) -> None:
        """`port` is where this node's forwarder listens. `on_found` is given a link's URI, again and again."""
        super().__init__()
        self._anchor, self._node, self._port, self._on_found = anchor, node, port, on_found

    async def _start(self) -> None:
        self._socket = self._cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind((GROUP, PORT))
        except OSError as error:  # The links that were named still work.
            log.warning("cannot look for neighbours at UDP port %d: %s", PORT, error.strerror)
            return
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, sock=self._socket
        )
        self._cleanup.callback(transport.close)
        self._tasks.keep_running(self._announce)

    async def _announce(self) -> None:
        announcement = _ANNOUNCEMENT.pack(_MAGIC, self._anchor, self._node, self._port)
        while True:
            for request in _interfaces():
                with suppress(OSError):  # It has been joined already.
                    self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
                with suppress(OSError):  # It is down, or has no address.
                    self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, request)
                    self._socket.sendto(announcement, (GROUP, PORT))
            await asyncio.sleep(GAP_SECONDS * chance.source().uniform(0.8, 1))

    def datagram_received(self, data: bytes, peer: tuple[str, int]) -> None:
        if len(data) >= _ANNOUNCEMENT.size:
            magic, anchor, node, port = _ANNOUNCEMENT.unpack_from(data)
            if (
                (magic, anchor) == (_MAGIC, self._anchor)
                and node != self._node
                and port
                and peer[0] != "0.0.0.0"
            ):
                self._on_found(f"udp4://{peer[0]}:{port}")
