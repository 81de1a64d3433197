"""Packets for a peer that has no routable name. They wait here until it asks for them."""

import asyncio
import itertools
from collections import OrderedDict

from ndnapp.base.wire import uint
from ndnapp.net.connection import NoAnswer

TICKET_BYTES = 6
_MOST_POLLS_HELD = 4


class Mailbox:
    """Pairs the packets that wait for a peer with the polls that the peer has left."""

    def __init__(self) -> None:
        self._tickets = itertools.count()
        self._waiting: OrderedDict[bytes, bytes] = OrderedDict()  # A pipe's window bounds it.
        self._answers: dict[bytes, asyncio.Future[bytes]] = {}
        self._polls: list[asyncio.Future[bytes]] = []

    async def ask(self, packet: bytes, lifetime: float) -> bytes:
        ticket = uint(next(self._tickets), TICKET_BYTES)
        answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._answers[ticket], self._waiting[ticket] = answer, packet
        try:
            if self._polls:  # The newest is likeliest to be remembered by every router.
                self._polls.pop().set_result(self.take())
            await asyncio.wait([answer], timeout=lifetime)
            if not answer.done():
                raise NoAnswer("nothing answered in time")
            return answer.result()
        finally:
            del self._answers[ticket]
            self._waiting.pop(ticket, None)

    def take(self) -> bytes:
        """How many more wait, a ticket and its packet; or nothing."""
        if not self._waiting:
            return b""
        ticket, packet = self._waiting.popitem(last=False)
        return uint(min(len(self._waiting), 255), 1) + ticket + packet

    async def collect(self, seconds: float) -> bytes:
        """The same, waiting that long for one, unless newer polls take this one's place."""
        if self._waiting:
            return self.take()
        poll: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._polls.append(poll)
        if len(self._polls) > _MOST_POLLS_HELD:
            self._polls.pop(0).set_result(b"")
        try:
            await asyncio.wait([poll], timeout=seconds)
            return poll.result() if poll.done() else b""
        finally:
            if not poll.done():
                self._polls.remove(poll)

    def answer(self, ticket_and_answer: bytes) -> None:
        waiting = self._answers.get(ticket_and_answer[:TICKET_BYTES])
        if waiting and not waiting.done():
            waiting.set_result(ticket_and_answer[TICKET_BYTES:])
