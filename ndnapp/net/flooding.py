"""Routes that send a prefix down every link, for traffic that has no tree and no server."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress

from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.management import MULTICAST, Management
from ndnapp.net.names import Name
from ndnapp.tasks import Service, nap

_CHECK_SECONDS, _LEASE_SECONDS = 2, 60


class Flooding(Service):
    def __init__(
        self,
        connection: Connection,
        prefixes: Sequence[Name],
        links: Callable[[], Awaitable[Collection[int]]],
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._prefixes, self._links = connection, prefixes, links
        self._management = Management(connection)
        self._renew_at: dict[int, float] = {}
        self.wake = asyncio.Event()

    async def _start(self) -> None:
        self._connection.on_connect(self._prepare)
        self._tasks.keep_running(self._keep_routes)

    async def _prepare(self) -> None:
        self._renew_at.clear()
        self.wake.set()
        for prefix in self._prefixes:
            await self._management.set_strategy(prefix, MULTICAST)

    async def _keep_routes(self) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            await self._connection.ready()
            with suppress(NoAnswer):
                self._renew_at = {face: self._renew_at.get(face, 0) for face in await self._links()}
                for face in [face for face, due in self._renew_at.items() if due <= clock()]:
                    for prefix in self._prefixes:
                        await self._management.add_route(prefix, face, seconds=_LEASE_SECONDS)
                    self._renew_at[face] = clock() + _LEASE_SECONDS / 3
            await nap(self.wake, _CHECK_SECONDS)
