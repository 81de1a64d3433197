"""A caller's or responder's part: it asks its node for every warning, and checks each for itself."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.copss.attachment import Attachment
from ndnapp.copss.publication import Publication
from ndnapp.copss.tree import hello
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import ROUTES
from ndnapp.net.names import Name, component, random_component
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Turn, Urgency
from ndnapp.warning.board import Board
from ndnapp.warning.parts import verify_part
from ndnapp.warning.station import AGE, AGE_BYTES, IDS_AT_ONCE, LIST, PART

_POLL_SECONDS, _ID_BYTES, _MOST_PAGES = 2, 16, 10
_TIME_CHECK_SECONDS = 60


class Watcher(Service):
    def __init__(
        self,
        connection: Connection,
        trust: Trust,
        on_poll: Callable[[bool], None] = lambda _: None,
        attachment: Attachment | None = None,
    ) -> None:
        """`on_poll` is told whether anything changed. What is known stays so when the node is out of reach."""
        super().__init__(connection.counters)
        self._connection, self._trust, self._on_poll = connection, trust, on_poll
        self._attachment = attachment
        self.board = Board(trust)
        self._time_asked_at = -math.inf

    async def _start(self) -> None:
        self._tasks.keep_running(self._keep_asking)

    async def _ask(self, verb: Name, argument: bytes) -> bytes:
        name = (*verb, component(argument), random_component())
        link = self._attachment.link if self._attachment else ROUTES
        return (
            await self._connection.express(
                name, lifetime=1.5, resend=0.5, link=link, turn=Turn(Urgency.WARNING)
            )
        ).content

    async def _ask_the_time(self) -> None:
        if self._attachment:
            await self._attachment.informed()
        elif clock.steady() > self._time_asked_at + _TIME_CHECK_SECONDS:
            self._time_asked_at = clock.steady()
            with suppress(NoAnswer, DecodeError):
                self._trust.time.hear(hello.OWN_NODE, (await hello.greet_own_agent(self._connection)).time)

    async def refresh(self) -> None:
        """Raises NoAnswer if no node answers."""
        await self._ask_the_time()
        after = b"\x00"
        for _ in range(_MOST_PAGES):
            listing = await self._ask(LIST, after)
            for after in (listing[at : at + _ID_BYTES] for at in range(0, len(listing), _ID_BYTES)):
                if after not in self.board.parts:
                    with suppress(DecodeError):
                        part = verify_part(Publication.from_bytes(await self._ask(PART, after)), self._trust)
                        age = await self._ask(AGE, after)  # A node of 0.2.0 answers with the part again.
                        self.board.add(part, int.from_bytes(age, "big") if len(age) == AGE_BYTES else 0)
            if len(listing) < IDS_AT_ONCE * _ID_BYTES:
                break

    async def _keep_asking(self) -> None:
        while True:
            await self._connection.ready()
            before = set(self.board.parts)
            with suppress(NoAnswer):
                await self.refresh()
            self.board.forget(self.board.lapsed(clock.now()))
            self._on_poll(before != self.board.parts.keys())
            await asyncio.sleep(self._attachment.pause(_POLL_SECONDS) if self._attachment else _POLL_SECONDS)
