"""What the baselines with no COPSS share: Interests that plain routes take to one named receiver."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

from ndnapp.base.wire import Reader, counted, sized
from ndnapp.call.office.office import Office
from ndnapp.copss.client import Busy
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Publication
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.management import Management
from ndnapp.net.names import Name, name_of, random_component
from ndnapp.testbed.experiment.deployment import Deployment

# A repeat is a new Interest, and the earlier ones stay open, so that a slow path costs copies and not the call.
_FIRST_GAP, _LONGEST_GAP, _LIFETIME = 1.0, 8.0, 30.0
Receiver: TypeAlias = Callable[[list[Publication], Request], Awaitable[bytes | None]]


def prefix_of(receiver: str) -> Name:
    return name_of("baseline", receiver)


async def ask_once(connection: Connection, receiver: str, publications: Sequence[Publication]) -> bytes:
    """All in one Interest. It gives the answer, which is empty if they were not for that receiver."""
    parameters = counted(sized(each.to_bytes()) for each in publications)
    name = (*prefix_of(receiver), random_component())
    return (await connection.express(name, parameters, lifetime=_LIFETIME)).content


async def ask(connection: Connection, receiver: str, publications: Sequence[Publication]) -> bytes:
    """Again and again, until there is an answer."""
    answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

    async def attempt() -> None:
        with suppress(NoAnswer):
            content = await ask_once(connection, receiver, publications)
            if not answer.done():
                answer.set_result(content)

    attempts, gap = [], _FIRST_GAP
    try:
        while not answer.done():
            attempts.append(asyncio.create_task(attempt()))
            await asyncio.wait([answer], timeout=gap)
            gap = min(2 * gap, _LONGEST_GAP)
        return answer.result()
    finally:
        for each in attempts:
            each.cancel()


async def serve(connection: Connection, name: str, receiver: Receiver) -> None:
    async def handle(request: Request) -> bytes | None:
        reader = Reader(request.interest.parameters, "the call")
        return await receiver(list(reader.counted(lambda: Publication.from_bytes(reader.sized()))), request)

    connection.handle(prefix_of(name), handle)
    connection.on_connect(lambda: Management(connection).add_route(prefix_of(name)))
    await connection.ready()


class DirectOffice(Office):
    """It opens, stores and answers as ours does, and subscribes to nothing."""

    async def _start(self) -> None:
        self.store.claim(self.name, self.service)
        await self._cleanup.enter_async_context(self.intake)
        await serve(self._connection, f"office {self.name}", self._receive)

    @property
    def is_standby(self) -> bool:
        return False

    async def _receive(self, publications: list[Publication], request: Request) -> bytes | None:
        with suppress(Busy):
            replies = [await self._on_delivery(Delivery(each, request.link, False)) for each in publications]
            return replies[-1].payload if replies[-1] else b""
        return None


class DirectDeployment(Deployment):
    """With no agents, and a route to each office on every forwarder."""

    office_class = DirectOffice

    async def _deploy(self) -> None:
        sites = self.plan.offices
        await self.network.advertise_all({prefix_of(f"office {n}"): [each.node] for n, each in sites.items()})
        for number, name in enumerate(sites):
            await self._start_office(name, self.network.folder / f"office-{number}.db")
