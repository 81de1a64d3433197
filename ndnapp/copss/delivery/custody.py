"""Store and forward: what the tree could not deliver is held by every node that can be reached.

A parcel crosses each link with its own acknowledgement, so it needs no rendezvous node, no route and no
path that exists all at once. Replies travel back as parcels too.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import InputError
from ndnapp.base.storage import transaction
from ndnapp.base.tasks import Service, until
from ndnapp.copss import wire
from ndnapp.copss.delivery.fates import Fates
from ndnapp.copss.delivery.parcel_queue import ParcelQueue
from ndnapp.copss.delivery.pending import PendingTable
from ndnapp.copss.delivery.retirement import Retirement
from ndnapp.copss.delivery.sparing import Bearings, Sparing
from ndnapp.copss.delivery.store import NodeStore, Parcel
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import ID_BYTES, Publication
from ndnapp.copss.tree.table import Subscription
from ndnapp.copss.wire import OFFER, PARCEL, RELEASE, REPLY_ROOT, Type
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.fields import Fields, duration
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.names import encode_name
from ndnapp.net.urgency import Turn, Urgency

_OFFERED_AT_ONCE = 70  # They fill one packet.
_WINDOW, _MOST_REPLIES = 8, 200


def told_lifetime(seconds: float) -> float:
    """In whole hours, and whole for the first, or the time left would tell how far a parcel has come."""
    if seconds > timers.HOLD - timers.HOLD_ROUNDING:
        return timers.HOLD
    unit = timers.HOLD_ROUNDING if seconds > timers.HOLD_ROUNDING else 1
    return round(seconds / unit) * unit


class _Outgoing(NamedTuple):
    offers: ParcelQueue
    transfers: ParcelQueue
    sparing: Sparing | None  # For a radio.

    def offer(self, parcels: Mapping[Urgency, Sequence[bytes]]) -> None:
        (self.sparing or self.offers).add(parcels)


class Custody(Service):
    """Keeps parcels on disk, offers them to every neighbour, and delivers them to subscribers."""

    def __init__(
        self,
        connection: Connection,
        store: NodeStore,
        tree: Bearings,
        pending: PendingTable,
        fates: Fates | None = None,
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._store, self._table, self._pending = connection, store, tree.table, pending
        self._tree, self._is_spare = tree, tree.is_spare
        self._fates = fates or Fates(lambda _: None)
        # Each hears every reply that comes as a parcel, after the id of the publication that it answers.
        self.on_reply: list[Callable[[bytes, bytes], None]] = []
        self._retirement = Retirement(store, self._tasks)
        self._neighbours: dict[Tunnel, _Outgoing] = {}
        self._subscribers: dict[Link, ParcelQueue] = {}

    async def _start(self) -> None:
        for name, handler in {
            OFFER: self._on_offer,
            PARCEL: self._on_parcel,
            RELEASE: self._on_release,
        }.items():
            self._connection.handle(name, partial(self._from_neighbour, handler))
        self._tasks.keep_running(self._sweep)

    async def _sweep(self) -> None:
        dropped = 0
        while True:
            self._store.expire()
            self._pending.expire(clock.steady())
            if dropped != (dropped := self.counters["dropped_parcel_store_full"]):
                for neighbour in self._neighbours:
                    self._tasks.spawn(_ask_for_all(neighbour))
            await asyncio.sleep(timers.SLOW_SWEEP)

    def neighbour_came(self, neighbour: Tunnel) -> None:
        transfers = ParcelQueue(self._tasks, partial(self._transfer, neighbour), _WINDOW)
        offers = ParcelQueue(self._tasks, partial(self._offer, neighbour, transfers), 1, _OFFERED_AT_ONCE)
        sparing = (
            Sparing(self._tasks, neighbour, offers, self._tree, self._store, self._pending)
            if neighbour.is_radio
            else None
        )
        outgoing = self._neighbours[neighbour] = _Outgoing(offers, transfers, sparing)
        outgoing.offer(self._store.by_urgency(()))

    def neighbour_went(self, neighbour: Tunnel) -> None:
        if outgoing := self._neighbours.pop(neighbour, None):
            outgoing.offers.close()
            outgoing.transfers.close()
            if outgoing.sparing:
                outgoing.sparing.close()

    @property
    def has_other_way(self) -> bool:
        return any(not each.is_radio for each in self._neighbours)

    def subscription_changed(self, subscription: Subscription, started: bool) -> None:
        link = subscription.link
        if started and not subscription.relayed:
            self._subscriber(link).add(self._store.by_urgency(subscription.descriptor))
        elif not self._table.of_link(link) and link in self._subscribers:
            self._subscribers.pop(link).close()

    def _subscriber(self, link: Link) -> ParcelQueue:
        if link not in self._subscribers:
            self._subscribers[link] = ParcelQueue(self._tasks, partial(self._deliver, link), _WINDOW)
        return self._subscribers[link]

    def keep(self, publication: Publication, source: Link, seconds: float = timers.HOLD) -> None:
        """The one way into the store."""
        # Sessions come and go, and each must not bring a share of its own.
        is_session = isinstance(source, Tunnel) and source not in self._neighbours
        share = "sessions" if is_session else str(source.number)
        if not publication.is_surplus:
            self._store.forget_if_surplus(publication.id)  # A flooder may have sent a copy first.
        if not self._store.add(publication, min(seconds, timers.HOLD), share):
            self._fates.note_arrival(publication, "duplicate parcel", source)
            return
        self._fates.note_arrival(publication, "held", source)
        self.counters["parcels_taken"] += 1
        self._retirement.note_arrival(publication)
        parcel = {publication.urgency_if(held=True): [publication.id]}
        for neighbour, outgoing in self._neighbours.items():
            if neighbour is not source:
                outgoing.offer(parcel)
        for each in self._table.matching(publication.descriptor):
            if not each.relayed:
                self._subscriber(each.link).add(parcel)
        if publication.descriptor[0] == REPLY_ROOT:
            self._tell_of_reply(publication)

    def _tell_of_reply(self, carried: Publication) -> None:
        """Anyone can sign a parcel with a key of their own, so the key must be that of what it answers."""
        known = self._store.get(carried.answered_id) or self._pending.get(carried.answered_id)
        if known and known.publication.reply_descriptor == carried.descriptor:
            for listener in self.on_reply:
                listener(carried.answered_id, carried.carried_reply)

    def replies_to(self, publication: Publication) -> list[bytes]:
        """Those that are held here, oldest first."""
        held = self._store.under(publication.reply_descriptor)[:_MOST_REPLIES] if len(self._store) else []
        return [each.publication.carried_reply for each in self._held(held)]

    def release(self, releases: Sequence[bytes], source: Link | None = None) -> None:
        retired = self._retirement.take(releases)
        for neighbour, (_, _, sparing) in self._neighbours.items():
            if neighbour is not source and not self._is_spare(neighbour):
                fitting = [
                    r for r, parcels in retired.items() if not sparing or sparing.shared.keys() & parcels
                ]
                self._retirement.tell(neighbour, fitting)

    def _held(self, parcels: list[bytes]) -> list[Parcel]:
        return list(filter(None, map(self._store.get, parcels)))

    async def _from_neighbour(
        self, handler: Callable[[Tunnel, Fields], bytes], request: Request
    ) -> bytes | None:
        if not isinstance(request.link, Tunnel) or request.link not in self._neighbours:
            self.counters["dropped_unexpected"] += 1
            return None
        return handler(request.link, wire.read(request.interest.parameters, "a neighbour's message"))

    def _on_parcel(self, neighbour: Tunnel, fields: Fields) -> bytes:
        self.keep(Publication.from_fields(fields), neighbour, fields.number(Type.LIFETIME) / 1000)
        return b""

    def _on_release(self, neighbour: Tunnel, fields: Fields) -> bytes:
        self.release(fields.all(Type.RELEASE, sealing.KEY_BYTES), neighbour)
        return b""

    def _on_offer(self, neighbour: Tunnel, fields: Fields) -> bytes:
        """The answer has a byte for each parcel, which is 1 if it is wanted."""
        if not (offered := fields.all(Type.PUBLICATION_ID, ID_BYTES)):
            self._neighbours[neighbour].offer(self._store.by_urgency(()))
        self._note_shared(neighbour, offered)
        live = self._retirement.sift(offered, neighbour)
        with transaction(self._store.database):
            for entry in filter(None, map(self._pending.get, live)):
                self.keep(entry.publication, neighbour)  # Its bytes have just passed on the tree.
        return tlv.element(Type.WANTED, bytes(each in live and not self._store.has(each) for each in offered))

    def _note_shared(self, neighbour: Tunnel, parcels: Sequence[bytes]) -> None:
        if (outgoing := self._neighbours.get(neighbour)) and outgoing.sparing:
            outgoing.sparing.note_shared(parcels)

    async def _offer(
        self, neighbour: Tunnel, transfers: ParcelQueue, urgency: Urgency, parcels: list[bytes]
    ) -> None:
        delay = timers.SPARE_LINK_DELAY if urgency < Urgency.PHOTO else timers.SPARE_LINK_BULK_DELAY
        await until(lambda: not self._is_spare(neighbour), delay, timers.GLANCE)
        self._note_shared(neighbour, parcels)
        offer = b"".join(tlv.element(Type.PUBLICATION_ID, each) for each in parcels)
        answer = wire.read(await neighbour.call(OFFER, offer, _turn(urgency)), "the answer to an offer")
        wanted = answer.one(Type.WANTED, len(parcels))
        transfers.add({urgency: [parcel for parcel, want in zip(parcels, wanted, strict=True) if want]})
        for entry in filter(None, map(self._pending.get, parcels)):
            entry.holders.add(neighbour)

    async def _transfer(self, neighbour: Tunnel, urgency: Urgency, parcels: list[bytes]) -> None:
        for publication, seconds_left in self._held(parcels):
            lifetime = duration(Type.LIFETIME, told_lifetime(seconds_left))
            parameters = encode_name(publication.descriptor) + publication.parameters + lifetime
            turn = Turn(urgency, "parcels", partial(self._is_worth_sending, neighbour, publication.id))
            if turn.is_wanted():
                await neighbour.call(PARCEL, parameters, turn)

    def _is_worth_sending(self, neighbour: Tunnel, parcel: bytes) -> bool:
        return not neighbour.is_radio or self._store.release_of(parcel) is None

    async def _deliver(self, link: Link, urgency: Urgency, parcels: list[bytes]) -> None:
        for publication, _ in self._held(parcels):
            subscriptions = [
                each for each in self._table.matching(publication.descriptor) if each.link == link
            ]
            if not subscriptions:
                continue
            delivery = Delivery(publication, link, True)
            if reply := await subscriptions[0].deliver(self._connection, delivery, _turn(urgency)):
                try:
                    self.keep(publication.carry_reply(reply), link)
                except InputError:
                    self.counters["dropped_forged_reply"] += 1


def _turn(urgency: Urgency) -> Turn:
    return Turn(urgency, "parcels")


async def _ask_for_all(neighbour: Tunnel) -> None:
    """An empty offer says that we have had to let parcels go."""
    with suppress(NoAnswer):
        await neighbour.call(OFFER, b"", _turn(Urgency.UPKEEP))
