"""The embedded forwarder as a program: a Unix socket for other programs, and channels for links."""

import asyncio
import socket
from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.base.tasks import Service
from ndnapp.emulator.channels import Channels
from ndnapp.emulator.faces import Face
from ndnapp.emulator.forwarder import Forwarder
from ndnapp.emulator.manager import Manager
from ndnapp.net.packets import FORWARDER_LIMIT
from ndnapp.net.stream import PacketStream

_HOUSEKEEPING_SECONDS = 10


class EmbeddedForwarder(Service):
    def __init__(self, socket_path: Path, udp_port: int = 0, host: str | None = None) -> None:
        super().__init__()
        self._path = socket_path
        self._port, self._host = udp_port, host

    async def _start(self) -> None:
        loop = asyncio.get_running_loop()
        self._forwarder = Forwarder()
        self.counters = self._forwarder.counters
        self.channels = Channels(self._forwarder, self._port, self._host)
        Manager(self._forwarder, self.channels)
        with socket.socket(socket.AF_UNIX) as probe:  # asyncio would take over a live forwarder's socket.
            if len(bytes(self._path)) < 100 and probe.connect_ex(str(self._path)) == 0:
                raise InputError(f"a forwarder is already listening at {self._path}")
        try:
            await self._cleanup.enter_async_context(self.channels)
            server = await loop.create_unix_server(self._accept, str(self._path), backlog=1024)
        except OSError as error:
            raise InputError(f"cannot listen at {self._path} and UDP port {self._port}: {error}") from None
        self._cleanup.callback(self._path.unlink, missing_ok=True)
        self._cleanup.callback(self._close_faces)
        self._cleanup.callback(server.close)
        self._tasks.keep_running(self._expire_routes)

    def _close_faces(self) -> None:
        for face in list(self._forwarder.faces.values()):
            face.close()

    async def _expire_routes(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            self._forwarder.rib.remove_where(lambda route: route.expires <= self._forwarder.now())

    def _accept(self) -> PacketStream:
        stream = PacketStream(lambda wire: self._forwarder.receive(face, wire), FORWARDER_LIMIT)
        face_id = self._forwarder.new_face_id()
        face = Face(face_id, f"fd://{face_id}", True, stream.send, stream.close)
        self._forwarder.faces[face_id] = face
        stream.closed.add_done_callback(lambda _: self._forwarder.remove_face(face))
        return stream
