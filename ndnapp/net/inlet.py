"""A face of its own for a prefix that strangers can flood.

NFD reads from a flooder faster than it writes to us, and queues the difference without limit. Only closing
the face frees that queue. So the prefix's Interests come in by a face that does nothing else, which is
replaced while a flood lasts. Answers leave by the main connection.
"""

import asyncio
from contextlib import AsyncExitStack

from ndnapp.net.connection import Connection, Handler
from ndnapp.net.management import CAPTURE, CHILD_INHERIT, Management
from ndnapp.net.names import Name
from ndnapp.net.packets import Frame, Interest
from ndnapp.tasks import Service

_FLOOD_PACKETS = 1000
_SHORTEST_LIFE_SECONDS = 0.2


class _InletFace(Connection):
    def __init__(self, main: Connection, prefix: Name) -> None:
        super().__init__(main.transport.uri, quiet=True)
        self.counters, self._main = main.counters, main
        self.flooded, self._shed = asyncio.Event(), 0
        self.admit = self._admit
        management = Management(self)
        management.use_local_fields()
        self.on_connect(lambda: management.add_route(prefix, flags=CHILD_INHERIT | CAPTURE))

    def _admit(self, face: int) -> bool:
        if self._main.connected and self._main.admit(face):
            return True
        self._shed += 1
        if self._shed == _FLOOD_PACKETS:
            self.flooded.set()
        return False

    def _on_interest(self, interest: Interest, frame: Frame) -> None:
        self._main._on_interest(interest, frame)


class Inlet(Service):
    def __init__(self, main: Connection, prefix: Name, handler: Handler | None = None) -> None:
        """Interests go to `main`'s handlers, after its `admit`."""
        super().__init__(main.counters)
        self._main, self._prefix = main, prefix
        self._face: _InletFace | None = None
        if handler:
            main.handle(prefix, handler)

    @property
    def open(self) -> bool:
        return self._face is not None and self._face.connected

    async def _start(self) -> None:
        self._tasks.keep_running(self._keep_open)

    async def _keep_open(self) -> None:
        previous = AsyncExitStack()
        try:
            while True:
                async with AsyncExitStack() as opening:
                    face = await opening.enter_async_context(_InletFace(self._main, self._prefix))
                    await face.ready()
                    self._face = face
                    # NFD confirms a route before using it, and in a gap the flood would follow other routes.
                    await asyncio.sleep(_SHORTEST_LIFE_SECONDS / 2)
                    await previous.aclose()
                    previous = opening.pop_all()
                await asyncio.sleep(_SHORTEST_LIFE_SECONDS / 2)
                await face.flooded.wait()
                self.counters["dropped_flooded_queues"] += 1
        finally:
            await previous.aclose()
