"""Connections to a testbed's NFD from many loopback addresses. That NFD does not listen, so it dials each."""

import asyncio
import socket

from ndnapp.net.connection import Connection
from ndnapp.net.management import Management
from ndnapp.net.stream import PacketStream
from ndnapp.net.transport import Transport


class _Dialled(Transport):
    def __init__(self, accepted: socket.socket) -> None:
        super().__init__("tcp://{}:{}".format(*accepted.getpeername()))
        self._accepted = accepted

    async def connect(self, stream: PacketStream) -> None:
        await asyncio.get_running_loop().create_connection(lambda: stream, sock=self._accepted)


async def connection_from(host: int, management: Management) -> Connection:
    """Each number of a `host` has an address of its own. The connection has yet to be entered."""
    with socket.create_server((f"127.1.{host // 250}.{host % 250 + 1}", 0)) as listener:
        await management.command("faces", "create", uri="tcp4://{}:{}".format(*listener.getsockname()))
        listener.settimeout(1)
        connection = Connection("unix:///unused", quiet=True)
        connection.transport = _Dialled(listener.accept()[0])
    return connection
