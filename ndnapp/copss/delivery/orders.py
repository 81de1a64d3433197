"""The delivery core's edge: it brings in declarations and the time, and carries out what the core decides."""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import transaction
from ndnapp.base.tasks import Service
from ndnapp.copss import wire
from ndnapp.copss.delivery.core import DeliveryCore, Hold, Notify, Publish, Release, Save, Source
from ndnapp.copss.delivery.custody import Custody
from ndnapp.copss.delivery.relay import Relay
from ndnapp.copss.delivery.shares import Shares
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.delivery.wait import Wait
from ndnapp.copss.order import INCARNATION_BYTES, Declaration, Report
from ndnapp.copss.publication import Publication
from ndnapp.net.connection import Connection, Request
from ndnapp.net.link import LOCAL, Link

_MOST_WAITING = 16  # Declarations of one book.


class Orders(Service):
    """Takes clients' orders at a node, and reports on them."""

    def __init__(
        self, connection: Connection, relay: Relay, custody: Custody, store: NodeStore, shares: Shares
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._relay, self._custody = connection, relay, custody
        self._store, self._shares = store, shares
        self.core = DeliveryCore(self, self.counters)
        self.on_news: list[Callable[[bytes], None]] = []  # Each hears of every book that has news.
        self._waiting: dict[bytes, list[asyncio.Future[None]]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    async def _start(self) -> None:
        for name in (wire.ORDERS, wire.ROUTED_ORDERS):
            self._connection.handle(name, self._on_declaration)
        self._relay.on_reply.append(self._on_reply)
        self._custody.on_reply.append(self._on_reply)
        self._cleanup.callback(self._stop)
        self._tasks.keep_running(self._restore)
        self._tasks.keep_running(self._sweep)

    def _stop(self) -> None:
        self._relay.on_reply.remove(self._on_reply)
        self._custody.on_reply.remove(self._on_reply)
        self._set_timer(math.inf)

    async def _restore(self) -> None:
        """Their timers start afresh, so the tree has that long to form."""
        for stored in self._store.orders():
            with suppress(DecodeError):  # If the disk has changed it, its client or the office still acts.
                self.core.on_restored(self.source(LOCAL), Declaration.from_bytes(stored), clock.steady())
        self._act()

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(timers.SLOW_SWEEP)
            self.core.sweep(clock.steady())
            self._act()

    def source(self, link: Link) -> Source:
        return Source(link, partial(self._admit, link), self._shares.is_exempt(link))

    def _admit(self, link: Link, publication: Publication) -> Publication | None:
        """Nothing starts while the forwarder is down, so no time is counted against an office."""
        return self._shares.admit(link, publication) if self._connection.connected else None

    async def _on_declaration(self, request: Request) -> bytes:
        declaration = Declaration.from_bytes(request.interest.parameters)
        await self._shares.locate(request.link)
        return (await self.declare(self.source(request.link), declaration)).to_bytes()

    async def declare(self, source: Source, declaration: Declaration) -> Report:
        """Whatever the report shows as taken is on the disk."""
        book = declaration.book
        self.core.on_declaration(source, declaration, clock.steady())
        self._act()
        if declaration.wait and not self.core.has_news(book):
            await self._wait_for_news(book, declaration.wait)
        report = self.core.report(book, clock.steady())
        self._act()
        return report

    async def _wait_for_news(self, book: bytes, seconds: float) -> None:
        loop, waiting = asyncio.get_running_loop(), self._waiting.setdefault(book, [])
        waiting.append(news := loop.create_future())
        timer = loop.call_later(seconds if len(waiting) <= _MOST_WAITING else 0, _wake, news)
        try:
            await news
        finally:
            timer.cancel()
            waiting.remove(news)
            if not waiting:
                del self._waiting[book]

    def _on_reply(self, publication: bytes, signed: bytes) -> None:
        self.core.on_reply(publication, signed, clock.steady())
        self._act()

    def _on_timer(self, at: float) -> None:
        self._timer, self._timer_at = None, math.inf
        self._tasks.spawn(self._on_time(at))

    async def _on_time(self, at: float) -> None:
        self.core.on_time(max(clock.steady(), at))
        self._act()

    def _act(self) -> None:
        if self.core.deadline != self._timer_at:  # First, so that one action's failure stops no other order.
            self._set_timer(self.core.deadline)
        writes: list[Hold | Release | Save] = []
        for action in self.core.take_actions():
            match action:
                case Publish(publication, link):
                    self._relay.submit(publication, link)
                case Notify(book):
                    self._notify(book)
                case _:
                    writes.append(action)
        if writes:
            self._write(writes)

    def _write(self, writes: Sequence[Hold | Release | Save]) -> None:
        """In one commit, since a busy machine makes the node wait for its turn again after each."""
        with transaction(self._store.database):
            self._store.save_orders([each for each in writes if isinstance(each, Save)])
            for each in writes:
                if isinstance(each, Hold):
                    self._custody.keep(*each)
                elif isinstance(each, Release):
                    self._custody.release(*each)

    def _notify(self, book: bytes) -> None:
        """The oldest question gets the news. It is the client's standing one, which is never slowed by a photo."""
        for oldest in self._waiting.get(book, [])[:1]:
            _wake(oldest)
        for listener in self.on_news:
            listener(book)

    def _set_timer(self, at: float) -> None:
        if self._timer:
            self._timer.cancel()
        loop, self._timer_at = asyncio.get_running_loop(), at
        self._timer = None if math.isinf(at) else loop.call_later(at - clock.steady(), self._on_timer, at)

    def recent(self, publication: bytes) -> Publication | None:
        entry = self._relay.pending.get(publication)
        return entry.publication if entry else None

    def wait(self, publication: bytes) -> Wait:
        return self._relay.wait(publication)

    def has_other_way(self) -> bool:
        return self._custody.has_other_way

    def held_replies(self, publication: Publication) -> Sequence[bytes]:
        return self._custody.replies_to(publication)

    def new_incarnation(self) -> bytes:
        return chance.token(INCARNATION_BYTES)


def _wake(waiting: asyncio.Future[None]) -> None:
    if not waiting.done():
        waiting.set_result(None)
