"""A client's side of its orders. It declares them at whichever node it has, and again if that node loses them."""

import asyncio
import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import aclosing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Occasion, Service, Tasks, nap
from ndnapp.copss import wire
from ndnapp.copss.attachment import Attachment
from ndnapp.copss.order import BOOK_BYTES, Declaration, Order, Refusal, Report, Status, reply_id
from ndnapp.copss.publication import Publication
from ndnapp.net.connection import Connection, Nacked, NoAnswer
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.names import random_component
from ndnapp.net.urgency import Turn, Urgency

Key = TypeVar("Key", bound=Hashable)
T = TypeVar("T")
_PACKED_BYTES, _MOST_AT_ONCE, _MOST_REMEMBERED = 4400, 12, 256
_MOST_EXCHANGES = 64


class Progress(NamedTuple):
    """What the owner of an order hears, once the node has all of that order."""

    is_sent: bool
    is_late: bool
    reply: bytes | None  # Its payload, whose signature is good. To refuse it, raise DecodeError.
    radio: float | None = None  # It is waiting for a radio, for about so many seconds.
    is_barred: bool = False  # A photo whose only way is a radio.


@dataclass(eq=False)
class _Entry:
    order: Order
    hear: Callable[[Progress], None]
    stalls_at: float = math.inf
    stall_gaps: Iterator[float] = field(default_factory=timers.STALL.gaps)
    is_late: bool = False


class Book(Service):
    """A set of orders under one secret. When it closes, the node goes on with those that were not withdrawn."""

    def __init__(self, connection: Connection, attachment: Attachment, greeted: Occasion) -> None:
        super().__init__(connection.counters)
        self._connection, self._attachment, self._greeted = connection, attachment, greeted
        self._id, self._order_ids = chance.token(BOOK_BYTES), itertools.count(1)
        self._owned: dict[Hashable, dict[Any, int]] = {}
        self._entries: dict[int, _Entry] = {}
        self._unfinished: dict[int, None] = {}
        self._undeclared: dict[int, None] = {}
        self._withdrawals: list[int] = []
        self._refusals: list[Refusal] = []
        self._given: OrderedDict[bytes, bool] = OrderedDict()  # Each with whether it is still on its way.
        self._incarnation, self._is_in_step = b"", False
        self._is_pressing = False  # A withdrawal stops work at the node, so it does not wait for company.
        self._exchanges, self._wake = Tasks(self.counters), asyncio.Event()
        self._link: Link = attachment.link
        self._timeout, self._pause, self._paused_until = timers.REPORT_TIMEOUT.first, 0.0, 0.0
        self._is_routed, self._may_have_arrived = True, False
        self.may_be_held = False  # Some node may be holding one of its publications, or may yet.

    async def _start(self) -> None:
        self._cleanup.push_async_callback(self._exchanges.close)
        self._tasks.keep_running(self._keep_declaring)
        self._tasks.keep_running(self._follow_node)

    def want(
        self,
        owner: Hashable,
        wanted: Mapping[Key, Callable[[], Order]],
        hear: Callable[[Key, Progress], None],
    ) -> None:
        """Make these the orders of `owner`. An order is made only when its key is new."""
        ids = self._owned.setdefault(owner, {})
        for key in [each for each in ids if each not in wanted]:
            self._withdraw(ids.pop(key))
        for key, make in wanted.items():
            if key not in ids:
                order = replace(make(), id=next(self._order_ids))
                ids[key], self._entries[order.id] = order.id, _Entry(order, partial(hear, key))
                self._unfinished[order.id] = self._undeclared[order.id] = None
        if not ids:
            del self._owned[owner]
        self._wake.set()

    def id_of(self, owner: Hashable, key: Hashable) -> int:
        """For the `unless` of an order that stands behind this one."""
        return self._owned[owner][key]

    async def place(
        self,
        order: Order,
        accept: Callable[[bytes], T],
        on_progress: Callable[[Progress], None] = lambda _: None,
    ) -> T:
        """What `accept` makes of the first reply that it does not refuse. An order that wants none gives it b""."""
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()

        def hear(_: object, progress: Progress) -> None:
            on_progress(progress)
            if not outcome.done() and (
                progress.reply is not None or (progress.is_sent and order.repeat is None)
            ):
                outcome.set_result(accept(progress.reply or b""))

        self.want(outcome, {None: lambda: order}, hear)
        try:
            return await outcome
        finally:
            self.want(outcome, {}, hear)

    def _withdraw(self, order_id: int) -> None:
        del self._entries[order_id]
        self._undeclared.pop(order_id, None)
        self._is_pressing |= order_id in self._unfinished
        self._unfinished.pop(order_id, None)
        self._withdrawals.append(order_id)

    async def _follow_node(self) -> None:
        """A new session means another node, or one that has restarted, so no answer that is awaited will come."""
        session = self._attachment.session
        async with aclosing(self._greeted.occurrences()) as greetings:
            async for _ in greetings:
                before, session = session, self._attachment.session
                if before not in (b"", session) or self._link is not self._attachment.link:
                    self._start_afresh()
                self._paused_until = 0
                self._wake.set()

    def _start_afresh(self) -> None:
        self._exchanges.cancel()
        self.may_be_held |= self._may_have_arrived and bool(self._unfinished)
        self._link, self._is_in_step, self._is_routed = self._attachment.link, False, True
        self._timeout, self._pause = timers.REPORT_TIMEOUT.first, 0
        if not self._incarnation:
            self._given.clear()

    async def _keep_declaring(self) -> None:
        while True:
            await self._connection.ready()
            if self._undeclared or self._unfinished or self._is_pressing:
                await self._attachment.chosen()
            self._wake.clear()
            if self._link is not self._attachment.link:
                self._start_afresh()
            if self._paused_until <= clock.steady():
                self._declare()
            paused_until = self._paused_until if self._paused_until > clock.steady() else math.inf
            wake_at = min(self._leave_if_stalled(), paused_until)
            await nap(self._wake, None if math.isinf(wake_at) else wake_at - clock.steady())

    def _leave_if_stalled(self) -> float:
        """The one timer. It gives when it must next be looked at."""
        waiting = [self._entries[each] for each in self._unfinished]
        for entry in waiting:
            if entry.stalls_at <= clock.steady():
                self._attachment.note_stall()
                entry.stalls_at = clock.steady() + next(entry.stall_gaps)
        return min((each.stalls_at for each in waiting), default=math.inf)

    def _declare(self) -> None:
        while (self._undeclared or self._refusals or self._is_pressing) and len(
            self._exchanges
        ) < _MOST_EXCHANGES:
            for declaration in self._next_declarations():
                self._send(declaration)
        if self._unfinished and not self._exchanges:
            wait = timers.LONG_POLL if self._is_in_step else 0
            self._send(Declaration(self._id, self._incarnation if self._is_in_step else b"", wait))

    def _send(self, declaration: Declaration) -> None:
        def conclude(exchange: asyncio.Task[bool]) -> None:
            """Not in the exchange itself, which may be cancelled before it has begun."""
            if exchange.cancelled() or exchange.exception() or not exchange.result():
                self._note_failure(declaration, should_pause=not exchange.cancelled())
            self._wake.set()

        self._exchanges.spawn(self._exchange(declaration)).add_done_callback(conclude)

    def _next_declarations(self) -> list[Declaration]:
        """For the next order, and what may go with it. In a tunnel, each publication crosses by itself."""
        orders, contents = list[Order](), dict[bytes, Publication]()
        for order_id in list(itertools.islice(self._undeclared, _MOST_AT_ONCE)):
            entry = self._entries[order_id]
            lacking = {each.id: each for each in entry.order.contents if each.id not in self._given}
            if orders and (lacking or contents) and not self._fits_one_packet(contents | lacking):
                break
            del self._undeclared[order_id]
            orders.append(entry.order)
            contents |= lacking
            self._given.update(dict.fromkeys(lacking, True))
            if entry.order.unless is None and not entry.is_late:
                entry.stalls_at = clock.steady() + entry.order.not_before + timers.MOST_DUE
        awaits_reply = any(each.repeat and each.unless is None and not each.not_before for each in orders)
        withdrawals, self._withdrawals = self._withdrawals[:_MOST_AT_ONCE], self._withdrawals[_MOST_AT_ONCE:]
        refusals, self._refusals = self._refusals[:_MOST_AT_ONCE], self._refusals[_MOST_AT_ONCE:]
        self._is_pressing &= bool(self._withdrawals)
        incarnation = self._incarnation if self._is_in_step else b""
        first = Declaration(
            self._id, incarnation, timers.QUICK_REPORT if awaits_reply else 0, withdrawals, refusals, orders
        )
        if len(contents) < 2 or self._fits_one_packet(contents):
            return [first._replace(publications=list(contents.values()))]
        leading, *others = contents.values()
        rest = (
            Declaration(
                self._id, incarnation, orders=[e for e in orders if p.id in e.named], publications=[p]
            )
            for p in others
        )
        return [first._replace(publications=[leading]), *rest]

    def _fits_one_packet(self, contents: Mapping[bytes, Publication]) -> bool:
        is_small = sum(len(each.parameters) for each in contents.values()) <= _PACKED_BYTES
        return is_small and (len(contents) < 2 or not isinstance(self._link, Tunnel))

    async def _exchange(self, declaration: Declaration) -> bool:
        """False if no report came."""
        try:
            report = await self._ask(declaration)
            self._note_arrival(declaration)
            if any(each.reply for each in report.statuses):
                # A revoked office must be known as one before it is chosen.
                await self._attachment.informed()
            self._take(report)
        except (NoAnswer, DecodeError):
            # A flood or a forger may have taken one of the two names.
            self._is_routed = not (self._is_routed and self._attachment.is_attached)
            self._timeout = timers.REPORT_TIMEOUT.after(self._timeout)
            return False
        self._pause = 0
        return True

    async def _ask(self, declaration: Declaration) -> Report:
        is_routed = self._is_routed and not isinstance(self._link, Tunnel)
        name = wire.ROUTED_ORDERS if is_routed else wire.ORDERS
        urgency = min((each.urgency for each in declaration.publications), default=Urgency.CALL)
        had_arrived, self._may_have_arrived = self._may_have_arrived, True
        try:
            data = await self._connection.express(
                name if isinstance(self._link, Tunnel) else (*name, random_component()),
                declaration.to_bytes(),
                lifetime=declaration.wait + self._timeout,
                link=self._link,
                hop_limit=None if is_routed else 1,
                turn=Turn(urgency),
            )
        except Nacked:
            self._may_have_arrived = had_arrived
            raise
        return Report.from_bytes(data.content)

    def _note_arrival(self, declaration: Declaration) -> None:
        """Or its loss. What was given is then only named, and the node says if it lacks any."""
        for each in declaration.publications:
            if each.id in self._given:
                self._given[each.id] = False
        while len(self._given) > _MOST_REMEMBERED:
            self._given.popitem(last=False)

    def _note_failure(self, declaration: Declaration, should_pause: bool) -> None:
        self._note_arrival(declaration)
        self._undeclared |= {each.id: None for each in declaration.orders if each.id in self._entries}
        self._withdrawals += declaration.withdrawals
        self._is_pressing |= bool(declaration.withdrawals)
        self._is_in_step = False
        if should_pause and self._paused_until <= clock.steady():
            self._pause = timers.RETRY.after(self._pause)
            self._paused_until = clock.steady() + self._pause

    def _take(self, report: Report) -> None:
        if self._incarnation not in (b"", report.incarnation):
            self.may_be_held |= bool(self._unfinished)
            self._given = OrderedDict((key, True) for key, is_crossing in self._given.items() if is_crossing)
            self._undeclared = dict.fromkeys(sorted({*self._unfinished, *self._undeclared}))
        self._incarnation, self._is_in_step = report.incarnation, True
        self.may_be_held |= any(each.is_held for each in report.statuses)
        for status in sorted(report.statuses):
            if entry := self._entries.get(status.order):
                self._hear(entry, status)
            elif status.order not in self._withdrawals:  # Its withdrawal may have overtaken it.
                self._withdrawals.append(status.order)

    def _hear(self, entry: _Entry, status: Status) -> None:
        order = entry.order
        for lost in [each for each in status.lacks if not self._given.get(each)]:
            self._given.pop(lost, None)
            self._undeclared[order.id] = None
        if order.id not in self._unfinished or (status.lacks and not status.reply and not status.is_late):
            return
        if status.is_late and not entry.is_late:
            entry.is_late, entry.stalls_at = True, clock.steady() + next(entry.stall_gaps)
        try:
            reply = order.contents[0].open_reply(status.reply) if status.reply and order.contents else None
        except DecodeError:  # A node checks every reply, so this report is a forger's.
            self.counters["replies_refused"] += 1
            raise
        progress = Progress(status.is_sent, status.is_late, reply, status.radio, status.is_barred)
        try:
            entry.hear(progress)
        except DecodeError:
            self.counters["replies_refused"] += 1
            self._refusals.append(Refusal(order.id, reply_id(status.reply)))
            entry.hear(progress._replace(reply=None))
            return
        if reply is not None or (status.is_sent and order.repeat is None):
            self._unfinished.pop(order.id, None)
