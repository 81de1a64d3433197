"""A session as a link: a pipe whose packets go sealed, in both directions."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks, nap
from ndnapp.base.timers import Backoff
from ndnapp.base.wire import uint
from ndnapp.copss.sessions.handshake import Opened
from ndnapp.copss.sessions.mailbox import TICKET_BYTES, Mailbox
from ndnapp.copss.sessions.session import NUMBER_BYTES, Kind
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import Name, name_of
from ndnapp.net.pipes.estimator import FRAME_BYTES
from ndnapp.net.pipes.packet_pipe import PacketPipe

OPEN, SEALED, PING = (name_of("copss", verb) for verb in ("open", "sealed", "ping"))  # After a prefix.
GONE = b""  # In place of a sealed answer: there is no such session. Believing a forged one costs a redial.
_MOST_FETCHES = 32


class SessionLink:
    """One end of a session, and the pipe that runs through it."""

    def __init__(
        self, connection: Connection, opened: Opened, remote: Name = (), peer: Certificate | None = None
    ) -> None:
        """`remote` is the peer's prefix. With none, the peer must poll. `peer` is None for a stranger."""
        self._connection, self._session = connection, opened.session
        self.opened, self.remote, self.peer = opened, remote, peer
        self.pipe = PacketPipe(connection, self._exchange)
        self.pipe.on_silence, self.pipe.is_trusted = self.close, peer is not None
        self.pipe.estimator.may_be_crowded = True
        if opened.took:
            self.pipe.estimator.observe(opened.took, FRAME_BYTES)
        self.came_by_prefix, self.introduction = False, b""
        self.closed = asyncio.Event()
        self._mailbox = Mailbox()
        self._tasks = Tasks(connection.counters)
        self._polling: asyncio.Task[None] | None = None
        self._collected, self._fetches = asyncio.Event(), 0

    @property
    def silence(self) -> float:
        return clock.steady() - self.pipe.heard_at

    def join_nodes(self, peer: Certificate) -> None:
        """Both ends are nodes. Their tree must heal at once, so it does not wait out other people's queues."""
        self.peer, self.pipe.estimator.may_be_crowded = peer, False

    def close(self) -> None:
        self.pipe.close()
        self._tasks.cancel()
        self.closed.set()

    async def _exchange(self, packet: bytes) -> tuple[bytes, bool]:
        if not self.remote:
            return await self._mailbox.ask(packet, timers.PACKET_LIFETIME), False
        return await self._request(Kind.PACKET, packet, self.remote)

    async def _request(self, kind: Kind, body: bytes, prefix: Name) -> tuple[bytes, bool]:
        number, sealed = self._session.seal_request(kind, body)
        name = (*prefix, *SEALED, *name_of(self._session.id, uint(number, NUMBER_BYTES)))
        data = await self._connection.express(name, sealed, lifetime=timers.PACKET_LIFETIME)
        if data.content == GONE:
            if prefix == self.remote:  # Another node may hold a prefix that is only being tried.
                self.close()
            raise NoAnswer("the session has ended")
        try:
            answer = self._session.open_answer(number, data.content)
        except DecodeError as error:
            self._connection.counters["dropped_malformed"] += 1
            raise NoAnswer(str(error)) from None
        self.pipe.heard_at = clock.steady()
        return answer, data.is_marked

    async def ping(self, prefix: Name) -> None:
        """Raises NoAnswer unless the peer is at that prefix."""
        await self._request(Kind.PING, b"", prefix)

    async def answer(
        self, number: int, sealed: bytes, is_marked: bool, admit: Callable[[], bool]
    ) -> bytes | None:
        """The sealed answer to the peer's request, if it has one."""
        kind, body = self._session.open_request(number, sealed)
        # Anyone can replay it, so one that was seen must not use up the peer's share.
        if self._session.has_seen(number) or not admit() or not self._session.is_first(number):
            return None
        if not self.pipe.estimator.rate:  # Our answer to its opening, about a frame, has gone there since.
            self.pipe.estimator.observe(self.silence, FRAME_BYTES)
        self.pipe.heard_at = clock.steady()
        answer = await self._act(kind, body, is_marked)
        return None if answer is None else self._session.seal_answer(number, answer)

    async def _act(self, kind: int, body: bytes, is_marked: bool) -> bytes | None:
        if kind == Kind.PACKET:
            return await self.pipe.take(body, is_marked)
        if kind == Kind.POLL:
            return await self._mailbox.collect(timers.POLL_HELD)
        if kind == Kind.FETCH:
            return self._mailbox.take()
        if kind == Kind.ANSWER:
            self._mailbox.answer(body)
        return b""

    def poll(self, backoff: Backoff) -> None:
        """Keep Interests waiting at the peer, for what it has to send us."""
        if not self._polling and not self.closed.is_set():
            self._polling = self._tasks.keep_running(lambda: self._keep_polling(backoff))

    def stop_polling(self) -> None:
        if self._polling:
            self._polling.cancel()
        self._polling = None

    async def _keep_polling(self, backoff: Backoff) -> None:
        gap = 0.0
        while True:
            self._tasks.spawn(self._collect(Kind.POLL))
            gap = max(backoff.after(gap), min(self.pipe.estimator.patience(), timers.NODES_POLL.longest))
            lapses = clock.steady() + gap
            await nap(self._collected, gap)
            if clock.steady() < lapses:
                gap = 0

    async def _collect(self, kind: Kind) -> None:
        collected = b""
        try:
            with suppress(NoAnswer, TimeoutError):
                async with asyncio.timeout(
                    2 * self.pipe.estimator.patience() if kind == Kind.FETCH else None
                ):
                    collected, is_marked = await self._request(kind, b"", self.remote)
        finally:
            if kind == Kind.FETCH:
                self._fetches -= 1
        if not collected:
            return
        if kind == Kind.POLL:
            self._collected.set()
        while self._fetches < min(collected[0], _MOST_FETCHES):
            self._fetches += 1
            self._tasks.spawn(self._collect(Kind.FETCH))
        ticket, packet = collected[1:][:TICKET_BYTES], collected[1 + TICKET_BYTES :]
        with suppress(NoAnswer, DecodeError):
            if ack := await self.pipe.take(packet, is_marked):
                await self._request(Kind.ANSWER, ticket + ack, self.remote)
