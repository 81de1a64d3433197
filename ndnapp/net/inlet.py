"""A face of its own for a prefix that strangers can flood.

NFD reads from a flooder faster than it writes to us, and queues the difference without limit. Only closing
the face frees that queue. So the prefix's Interests come in by a face that does nothing else, which is
replaced while a flood lasts. Answers leave by the main connection.
"""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack

from ndnapp.base.tasks import Service
from ndnapp.net.connection import Connection, Handler
from ndnapp.net.link import Face, Link
from ndnapp.net.management import CAPTURE, CHILD_INHERIT, Management
from ndnapp.net.names import Name, is_prefix
from ndnapp.net.packets import Frame, Interest

_FLOOD_PACKETS = 1000
_SHORTEST_LIFE_SECONDS = 0.2


class _InletFace(Connection):
    def __init__(self, main: Connection, prefix: Name, flags: int, admit: Callable[[Link], bool]) -> None:
        super().__init__(main.transport.uri, quiet=True, counters=main.counters)
        self._main, self._prefix, self._admit_face = main, prefix, admit
        self.flooded, self._shed = asyncio.Event(), 0
        self.admit = self._admit
        management = Management(self)
        management.use_local_fields()
        self.on_connect(lambda: management.add_route(prefix, flags=flags))

    def _admit(self, face: Link) -> bool:
        if self._main.connected and self._admit_face(face):
            return True
        self.note_shed()
        return False

    def note_shed(self) -> None:
        self._shed += 1
        if self._shed == _FLOOD_PACKETS:
            self.flooded.set()

    def take_interest(self, interest: Interest, frame: Frame) -> None:
        # Under any other name it has come by a forwarding hint, and only its face tells who sent it.
        if is_prefix(self._prefix, interest.name) or self._main.admit(Face(frame.incoming_face or 0)):
            self._main.take_interest(interest, frame)
        else:
            self.note_shed()


class Inlet(Service):
    def __init__(
        self, main: Connection, prefix: Name, handler: Handler | None = None, *, routed: bool = False
    ) -> None:
        """Interests go to `main`'s handlers, after its `admit`.

        A `routed` prefix is one that routers bring everyone's Interests to, all by one face. Its
        handlers tell the senders apart, and call `note_shed`.
        """
        super().__init__(main.counters)
        self._main, self._prefix = main, prefix
        # Other programs may have names under a routed prefix, and must not inherit our route.
        self._flags = CAPTURE if routed else CAPTURE | CHILD_INHERIT
        self._admit: Callable[[Link], bool] = lambda face: routed or main.admit(face)
        self._face: _InletFace | None = None
        if handler:
            main.handle(prefix, handler)

    def note_shed(self) -> None:
        if self._face:
            self._face.note_shed()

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
                    face = await opening.enter_async_context(
                        _InletFace(self._main, self._prefix, self._flags, self._admit)
                    )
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
