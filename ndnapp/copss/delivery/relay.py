"""Forwarding on the tree: a publication climbs to the root, is copied down, and its reply comes back.

The bytes cross a link once, and a repeat only names them. The relay itself repeats nothing.
"""

import asyncio
from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress
from functools import partial
from typing import Protocol

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import FairQueue
from ndnapp.base.tasks import Service
from ndnapp.copss import wire
from ndnapp.copss.delivery.fates import Fates, note
from ndnapp.copss.delivery.pending import Flow, OutRecord, PendingEntry, PendingTable
from ndnapp.copss.delivery.shares import Shares
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.delivery.wait import Wait
from ndnapp.copss.last_hop import Deliver, Delivery, deliver
from ndnapp.copss.publication import ID_BYTES, Crowding, Publication
from ndnapp.copss.tree.table import SubscriberTable, Subscription
from ndnapp.copss.wire import BACK, DOWN, KEY_ROOT, RENDEZVOUS, UP, Type
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.fields import Fields, flag
from ndnapp.net.link import ROUTES, Link, Tunnel
from ndnapp.net.names import Name
from ndnapp.net.urgency import Turn

_PER_SECOND, _QUEUE = 1000, 512


class Position(Protocol):
    """A node's place in the tree."""

    table: SubscriberTable

    @property
    def parent(self) -> Tunnel | None: ...

    @property
    def awaits_radio(self) -> bool: ...

    def is_neighbour(self, link: Link) -> bool: ...


class Relay(Service):
    """Passes publications up and down the tree at a bounded rate, and their replies back."""

    def __init__(
        self,
        connection: Connection,
        tree: Position,
        pending: PendingTable,
        store: NodeStore,
        shares: Shares,
        fates: Fates,
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._tree, self._store, self._shares = connection, tree, store, shares
        self.pending, self._fates = pending, fates
        # Each hears every good reply, after the id of the publication that it answers.
        self.on_reply: list[Callable[[bytes, bytes], None]] = []
        self._turns: FairQueue[asyncio.Future[bool]] = FairQueue(_QUEUE)
        self._next_turn = 0.0

    async def _start(self) -> None:
        handlers = {
            RENDEZVOUS: self.on_published,
            UP: self._on_passed,
            DOWN: self._on_passed,
            BACK: self._on_back,
        }
        for name, handler in handlers.items():
            self._connection.handle(name, handler)
        self._tasks.keep_running(self._pace)

    async def _pace(self) -> None:
        while True:
            turn = await self._turns.get()
            if not turn.done():
                turn.set_result(True)
            if (ahead := self._take_turn()) > timers.RELAY_BURST:
                await asyncio.sleep(ahead)

    def _take_turn(self) -> float:
        """How far ahead of the rate that leaves us."""
        self._next_turn = max(self._next_turn, clock.steady()) + 1 / _PER_SECOND
        return self._next_turn - clock.steady()

    def _takes_free_turn(self) -> bool:
        if is_free := not self._turns and self._next_turn <= clock.steady() + timers.RELAY_BURST:
            self._take_turn()
        return is_free

    async def _gets_turn(self, publication: Publication, source: Link) -> bool:
        if self._takes_free_turn():
            return True
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        if (displaced := self._turns.put(_sharer(publication, source), turn)) and not displaced.done():
            self.counters["dropped_queue_full"] += 1
            displaced.set_result(False)
        if not (has_turn := await turn):
            note(publication, "dropped: the node's queue is full")
        return has_turn

    def submit(self, publication: Publication, client: Link) -> None:
        """Send a client's publication, which has been admitted, up the tree once."""

        def send() -> None:
            self._pass_up(publication, client).up.is_client_owed = bool(publication.reply_key)

        async def send_in_turn() -> None:
            if await self._gets_turn(publication, client):
                send()

        if self._takes_free_turn():
            send()
        else:
            self._tasks.spawn(send_in_turn())

    def wait(self, publication: bytes) -> Wait:
        """For the reply to a client's publication."""
        if not (entry := self.pending.get(publication)):
            return Wait()
        wait = entry.wait(entry.up, clock.steady())
        has_nobody = not wait.seconds and not self._tree.table.matching(entry.publication.descriptor)
        return Wait(timers.MEETING, is_for_radio=True) if has_nobody and self._tree.awaits_radio else wait

    async def on_published(self, request: Request) -> bytes | None:
        """With no order: it goes once, and nothing answers it."""
        descriptor = wire.check_published(request.interest.name[len(RENDEZVOUS) : -2])
        publication = Publication.from_parameters(descriptor, request.interest.parameters)
        await self._shares.locate(request.link)
        if admitted := self._shares.admit(request.link, publication):
            self.submit(admitted, request.link)
        return None

    def _pass_up(self, publication: Publication, source: Link) -> PendingEntry:
        known = self.pending.get(publication.id)
        self._fates.note_arrival(publication, "duplicate" if known else "taken", source)
        entry, parent = self.pending.note(publication, clock.steady()), self._tree.parent
        if parent and (near := self._short_cut(entry, source)):
            self.counters["published_down"] += self._pass_on(entry, entry.down, DOWN, near, source)
        elif parent:
            self.counters["relayed_up"] += self._pass_on(entry, entry.up, UP, {parent: deliver}, source)
            if parent.is_radio and (below := _hops(self._tree.table.matching(publication.descriptor))):
                self._pass_on(
                    entry, entry.down, DOWN, below, source
                )  # They need not wait for the root's copy.
        elif hops := _hops(self._tree.table.matching(publication.descriptor)):
            self.counters["published_down"] += self._pass_on(entry, entry.up, DOWN, hops, source)
        else:
            self.counters["dropped_no_subscriber"] += 1
            note(publication, "dropped: nobody subscribes")
        return entry

    def _short_cut(self, entry: PendingEntry, source: Link) -> dict[Link, Deliver]:
        """A conversation has one listener. If that is below, only a repeat climbs, in case it has moved."""
        descriptor = entry.publication.descriptor
        has_been_tried = entry.up.out_records or entry.down.has_crossed
        if descriptor[0] != KEY_ROOT or not entry.publication.reply_key or has_been_tried:
            return {}
        listeners = self._tree.table.matching(descriptor)
        return _hops(each for each in listeners if each.descriptor == descriptor and each.link != source)

    async def _on_passed(self, request: Request) -> bytes | None:
        link, name = request.link, request.interest.name
        is_up = name[:1] == UP
        if not isinstance(link, Tunnel) or not (
            self._tree.is_neighbour(link) if is_up else link is self._tree.parent
        ):
            self.counters["dropped_unexpected"] += 1
            return None
        fields = wire.read(request.interest.parameters, "the publication")
        if repeated := fields.get(Type.PUBLICATION_ID, ID_BYTES):
            if not (known := self.pending.get(repeated) or self._store.get(repeated)):
                return flag(Type.UNKNOWN, True)
            publication = known.publication
        else:
            publication = Publication.from_fields(fields, wire.check_published(name[1:-1]))
            publication = self._shares.crowds.from_neighbour(link, publication) if is_up else publication
        if is_up and not await self._gets_turn(publication, link):
            return None
        entry = self._pass_up(publication, link) if is_up else self._pass_down(publication, link)
        entry.holders.add(link)
        if not repeated:
            entry.told.pop(link, None)
        flow = entry.up if is_up else entry.down
        if publication.reply_key:
            flow.in_records.pop(link, None)
            if reply := await (self._last_word(entry, flow) if link.is_radio else _reply_within(flow)):
                return tlv.element(Type.REPLY, entry.tell(link, reply))
            flow.in_records[link] = None
        return entry.wait(flow, clock.steady()).to_elements() if publication.reply_key else b""

    async def _last_word(self, entry: PendingEntry, flow: Flow) -> bytes:
        """Over a radio the question stays open while a reply may come. So its asker knows to wait, at no cost."""
        while True:
            was_due = not entry.wait(flow, clock.steady()).seconds
            reply = await _reply_within(flow, timers.RADIO_REPLY)
            if reply or was_due:
                return reply
            self.pending.note(entry.publication, clock.steady())

    def _pass_down(self, publication: Publication, parent: Link) -> PendingEntry:
        known = self.pending.get(publication.id)
        self._fates.note_arrival(
            publication, "duplicate" if known and known.down.out_records else "taken", parent
        )
        entry = self.pending.note(publication, clock.steady())
        if not (hops := _hops(self._tree.table.matching(publication.descriptor))):
            note(publication, "dropped: nobody subscribes")
        self._pass_on(entry, entry.down, DOWN, hops, parent)
        return entry

    def _pass_on(
        self, entry: PendingEntry, flow: Flow, verb: Name, hops: dict[Link, Deliver], source: Link
    ) -> bool:
        """False if it is still on its way to each. That also stops a loop while the tree is mending."""
        publication, now = entry.publication, clock.steady()
        flow.out_records = {hop: flow.out_records.get(hop) or OutRecord() for hop in hops}
        ready = {
            h: each
            for h, each in flow.out_records.items()
            if not each.is_busy and each.suppressed_until <= now and publication.may_cross(h)
        }
        patience = timers.SURPLUS_ABANDON if publication.is_surplus else timers.ABANDON

        def is_wanted(hop: Link) -> bool:
            if hop.is_radio and not publication.is_surplus:  # Nobody asks again while that is waited for.
                return hop in flow.out_records and self._store.release_of(publication.id) is None
            return clock.steady() < entry.asked_at + patience

        for hop, record in ready.items():
            turn = Turn(publication.urgency, _sharer(publication, source), partial(is_wanted, hop))
            record.is_busy, record.suppressed_until = isinstance(hop, Tunnel), now + timers.REPEAT_SUPPRESSION
            self._tasks.spawn(self._send(entry, flow, verb, hop, hops[hop], record, turn))
        if hops and not ready:
            self.counters["dropped_repeat"] += 1
            note(publication, "dropped: an earlier copy is still on its way")
        elif ready:
            note(
                publication,
                "forwarded up" if verb == UP else f"forwarded down to {self._copies(entry, ready)}",
            )
        return bool(ready)

    def _copies(self, entry: PendingEntry, hops: Collection[Link]) -> int:
        """One hop stands for all the programs that have routes."""
        if ROUTES not in hops:
            return len(hops)
        routed = {
            each.link for each in self._tree.table.matching(entry.publication.descriptor) if each.is_routed
        }
        return len(hops) - 1 + len(routed)

    async def _send(
        self,
        entry: PendingEntry,
        flow: Flow,
        verb: Name,
        hop: Link,
        hand: Deliver,
        record: OutRecord,
        turn: Turn,
    ) -> None:
        said = Wait()
        if hop.is_radio and not record.has_crossed:
            record.due = clock.steady() + hop.lag(turn.urgency)
        is_neighbour = self._tree.is_neighbour(hop)
        try:
            if isinstance(hop, Tunnel) and is_neighbour:
                said = await self._to_neighbour(entry, flow, verb, hop, turn)
            else:
                self._take_reply(
                    entry, flow, await hand(self._connection, Delivery(entry.publication, hop, False), turn)
                )
        except (NoAnswer, DecodeError):
            if is_neighbour:  # An office's silence is not logged, since it says who did not answer.
                note(entry.publication, "dropped: a neighbour did not take its copy")
            if entry.publication.reply_key:
                self.counters["unanswered"] += 1
        finally:
            record.note_crossing(hop, said, hop.lag(turn.urgency), clock.steady())

    async def _to_neighbour(
        self, entry: PendingEntry, flow: Flow, verb: Name, hop: Tunnel, turn: Turn
    ) -> Wait:
        """How long the neighbour says that a reply may take."""

        async def ask(name: Name, parameters: bytes) -> Fields:
            return wire.read(await hop.call(name, parameters, turn), "a neighbour's answer")

        publication = entry.publication
        answer = (
            await ask(verb, tlv.element(Type.PUBLICATION_ID, publication.id))
            if hop in entry.holders
            else None
        )
        if answer is None or Type.UNKNOWN in answer:
            answer = await ask((*verb, *publication.descriptor), publication.parameters)
        entry.holders.add(hop)
        if Type.REPLY in answer:
            self._take_reply(entry, flow, entry.hear(hop, answer.one(Type.REPLY)))
        return Wait.from_fields(answer)

    async def _on_back(self, request: Request) -> bytes:
        fields = wire.read(request.interest.parameters, "the reply")
        if entry := self.pending.get(fields.one(Type.PUBLICATION_ID)):
            for flow in (entry.up, entry.down):
                if request.link in flow.out_records:
                    self._take_reply(entry, flow, entry.hear(request.link, fields.one(Type.REPLY)))
        return b""

    def _take_reply(self, entry: PendingEntry, flow: Flow, reply: bytes) -> None:
        if not reply or not entry.publication.reply_key:
            return
        if reply != entry.checked_reply:
            try:
                entry.publication.open_reply(reply)
            except DecodeError:
                self.counters["dropped_forged_reply"] += 1
                note(entry.publication, "had a forged reply, which was dropped")
                return
            entry.checked_reply = reply
        if entry.up.awaits_reply:
            flow = entry.up  # It came from below, so the reply need not go to the root and back.
        for waiting in flow.waiting:
            flow.waiting[waiting] = reply
            _wake(waiting)
        owed, flow.in_records, flow.is_client_owed = flow.in_records, {}, False
        for neighbour in owed:
            self._tasks.spawn(_send_back(entry, neighbour, reply))
        for listener in self.on_reply:
            listener(entry.publication.id, reply)


async def _reply_within(flow: Flow, seconds: float = timers.QUICK_REPLY) -> bytes:
    """Or else nothing."""
    woken: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    flow.waiting[woken] = b""
    timer = woken.get_loop().call_later(seconds, _wake, woken)
    try:
        await woken
        return flow.waiting[woken]  # On a busy node it may have come after the timer, and before this turn.
    finally:
        timer.cancel()
        del flow.waiting[woken]


async def _send_back(entry: PendingEntry, neighbour: Tunnel, reply: bytes) -> None:
    named = tlv.element(Type.PUBLICATION_ID, entry.publication.id)
    parameters = named + tlv.element(Type.REPLY, entry.tell(neighbour, reply))
    with suppress(NoAnswer):
        await neighbour.call(BACK, parameters, Turn(entry.publication.urgency, "replies"))


def _hops(subscriptions: Iterable[Subscription]) -> dict[Link, Deliver]:
    """The forwarder makes the copies for the programs that have routes."""
    return {ROUTES if each.is_routed else each.link: each.deliver for each in subscriptions}


def _sharer(publication: Publication, source: Link) -> Hashable:
    if publication.is_surplus:
        return "surplus"
    return "crowded" if publication.crowding == Crowding.ADDRESS else source


def _wake(waiting: asyncio.Future[None]) -> None:
    if not waiting.done():
        waiting.set_result(None)
