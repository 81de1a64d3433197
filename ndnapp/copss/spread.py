"""Store and forward: what the tree could not deliver is held by every node that can be reached.

A parcel crosses each link with its own acknowledgement, so it needs no rendezvous node, no route and no
path that exists all at once. Replies travel back as parcels too.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Service, until
from ndnapp.base.wire import Reader, uint
from ndnapp.copss.lanes import Lanes
from ndnapp.copss.node_store import PARCEL_ID_BYTES, NodeStore, Parcel, parcel_id
from ndnapp.copss.protocol import DELIVER, HOLD, HOLD_SECONDS, OFFER, urgency_of
from ndnapp.copss.publication import Publication
from ndnapp.copss.retirement import Retirement
from ndnapp.copss.shares import Admit
from ndnapp.copss.table import SubscriberTable, Subscription
from ndnapp.copss.trails import Trails
from ndnapp.net.connection import Connection, NoAnswer, Request, is_named
from ndnapp.net.names import Name, random_component
from ndnapp.net.urgency import Turn, Urgency

NOT_HELD, NO_REPLY_YET, REPLY = b"\x00", b"\x01", b"\x02"
LONG_POLL_SECONDS, _LONGEST_POLL_SECONDS = 1.5, 30
_OFFERED_AT_ONCE = 75  # They fill one packet.
_WINDOW = 8
_HEAD_START_SECONDS, _BULK_HEAD_START_SECONDS = 45, 180  # That the tree's links have on a spare one.
_SWEEP_SECONDS, _HOUR = 60, 3600


def hold_request(publication: Publication, seconds: float) -> bytes:
    """In whole hours, and whole for the first, or the time left would tell how far it has come."""
    if seconds > _HOUR:
        seconds = HOLD_SECONDS if seconds > HOLD_SECONDS - _HOUR else round(seconds / _HOUR) * _HOUR
    return uint(int(seconds), 4) + publication.to_bytes()


def replies_request(publication: Publication, already_seen: int, seconds: int) -> bytes:
    return parcel_id(publication) + uint(already_seen, 2) + uint(min(seconds, _LONGEST_POLL_SECONDS), 1)


class Spread(Service):
    def __init__(
        self,
        connection: Connection,
        store: NodeStore,
        table: SubscriberTable,
        trails: Trails,
        admit: Admit,
        is_spare: Callable[[int], bool] = lambda _: False,
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._store, self._table, self._trails = connection, store, table, trails
        self._admit, self._is_spare = admit, is_spare
        self._retirement = Retirement(store, self._tasks, self._ask)
        self._neighbours: dict[int, tuple[Lanes, Lanes]] = {}
        self._subscribers: dict[int, Lanes] = {}
        self._awaited: dict[Name, list[asyncio.Event]] = {}

    async def _start(self) -> None:
        self._tasks.keep_running(self._sweep)

    async def _sweep(self) -> None:
        dropped = 0
        while True:
            self._store.expire()
            self._trails.expire()
            if dropped != (dropped := self.counters["dropped_parcel_store_full"]):
                for face in self._neighbours:
                    self._tasks.spawn(self._ask_for_all(face))
            await asyncio.sleep(_SWEEP_SECONDS)

    async def _ask_for_all(self, face: int) -> None:
        """An empty offer says that we have had to let parcels go."""
        with suppress(NoAnswer):
            await self._ask(face, OFFER, b"", Urgency.UPKEEP)

    def neighbour_came(self, face: int) -> None:
        transfers = Lanes(self._tasks, partial(self._transfer, face), _WINDOW)
        offers = Lanes(self._tasks, partial(self._offer, face, transfers), 1, _OFFERED_AT_ONCE)
        self._neighbours[face] = offers, transfers
        offers.add(self._store.by_urgency(()))

    def neighbour_went(self, face: int) -> None:
        for lanes in self._neighbours.pop(face, ()):
            lanes.close()

    def subscription_changed(self, subscription: Subscription, started: bool) -> None:
        face = subscription.face
        if started and not subscription.relayed:
            self._subscriber(face).add(self._store.by_urgency(subscription.descriptor))
        elif not self._table.of_face(face) and face in self._subscribers:
            self._subscribers.pop(face).close()

    def _subscriber(self, face: int) -> Lanes:
        if face not in self._subscribers:
            self._subscribers[face] = Lanes(self._tasks, partial(self._deliver, face), _WINDOW)
        return self._subscribers[face]

    def keep(self, publication: Publication, source: int, seconds: float = HOLD_SECONDS) -> None:
        # Sessions come and go, and each must not bring a share of its own.
        share = "sessions" if is_named(source) and source not in self._neighbours else str(source)
        if not publication.is_surplus:
            self._store.forget_if_surplus(parcel_id(publication))  # A flooder may have sent a copy first.
        if not self._store.add(publication, min(seconds, HOLD_SECONDS), share):
            return
        self.counters["parcels_taken"] += 1
        self._retirement.note_arrival(publication)
        size, surplus = len(publication.payload), publication.is_surplus
        urgency = urgency_of(publication.descriptor, size, held=True, surplus=surplus)
        parcel: Mapping[Urgency, list[bytes]] = {urgency: [parcel_id(publication)]}
        for face, (offers, _) in self._neighbours.items():
            if face != source:
                offers.add(parcel)
        for face in {each.face for each in self._table.matching(publication.descriptor) if not each.relayed}:
            self._subscriber(face).add(parcel)
        for waiter in self._awaited.get(publication.descriptor, ()):
            waiter.set()

    async def on_hold(self, request: Request) -> bytes | None:
        reader = Reader(request.interest.parameters, "the parcel")
        seconds, publication = reader.uint(4), Publication.from_bytes(reader.rest())
        if not (admitted := self._admit(request.face, publication)):
            return None
        # A stranger could otherwise plant a copy of a call that is about to expire.
        self.keep(admitted, request.face, seconds if request.face in self._neighbours else HOLD_SECONDS)
        return b""

    async def on_hold_known(self, request: Request) -> bytes | None:
        """For a client that has sent the bytes up the tree, and is at the far end of a link."""
        trail = self._trails.get(request.interest.parameters)
        if not trail or not (admitted := self._admit(request.face, trail.publication)):
            return None
        self.keep(admitted, request.face)
        return b""

    async def on_release(self, request: Request) -> bytes:
        others = [face for face in self._neighbours if face != request.face and not self._is_spare(face)]
        self._retirement.take(request.interest.parameters, others)
        return b""

    async def on_offer(self, request: Request) -> bytes:
        reader, lanes = Reader(request.interest.parameters, "the offer"), self._neighbours.get(request.face)
        offered = [reader.take(PARCEL_ID_BYTES) for _ in range(reader.remaining // PARCEL_ID_BYTES)]
        if lanes and not offered:
            lanes[0].add(self._store.by_urgency(()))
        live = self._retirement.sift(offered, request.face) if lanes else []
        for trail in filter(None, map(self._trails.get, live)):
            self.keep(trail.publication, request.face)  # Its bytes have just passed on the tree.
        return bytes(parcel in live and not self._store.has(parcel) for parcel in offered)

    async def on_replies(self, request: Request) -> bytes:
        """Tell a publisher the next reply to its parcel, waiting a moment for one to come."""
        reader = Reader(request.interest.parameters, "the request for replies")
        held, already_seen = self._store.get(reader.take(PARCEL_ID_BYTES)), reader.uint(2)
        if held is None:
            return NOT_HELD
        seconds = min(reader.uint(1), _LONGEST_POLL_SECONDS) if reader.remaining else LONG_POLL_SECONDS
        descriptor, arrived = held.publication.reply_descriptor, asyncio.Event()
        if len(self._store.under(descriptor)) <= already_seen:
            self._awaited.setdefault(descriptor, []).append(arrived)
            try:
                with suppress(TimeoutError):
                    await asyncio.wait_for(arrived.wait(), seconds)
            finally:
                self._awaited[descriptor].remove(arrived)
                if not self._awaited[descriptor]:
                    del self._awaited[descriptor]
        reply = next(iter(self._held(self._store.under(descriptor)[already_seen:][:1])), None)
        return REPLY + reply.publication.carried_reply if reply else NO_REPLY_YET

    def _held(self, parcels: list[bytes]) -> list[Parcel]:
        return list(filter(None, map(self._store.get, parcels)))

    async def _ask(self, face: int, verb: Name, parameters: bytes, urgency: Urgency) -> bytes:
        name, turn = verb if is_named(face) else (*verb, random_component()), Turn(urgency, "parcels")
        return (await self._connection.express(name, parameters, resend=1, next_hop=face, turn=turn)).content

    async def _offer(self, face: int, transfers: Lanes, urgency: Urgency, parcels: list[bytes]) -> None:
        head_start = _HEAD_START_SECONDS if urgency < Urgency.PHOTO else _BULK_HEAD_START_SECONDS
        await until(lambda: not self._is_spare(face), head_start, 1)
        wanted = await self._ask(face, OFFER, b"".join(parcels), urgency)
        if len(wanted) != len(parcels):
            raise DecodeError("the answer to an offer has the wrong length")
        transfers.add({urgency: [parcel for parcel, want in zip(parcels, wanted, strict=True) if want]})
        for trail in filter(None, map(self._trails.get, parcels)):
            trail.holders.add(face)

    async def _transfer(self, face: int, urgency: Urgency, parcels: list[bytes]) -> None:
        for publication, seconds_left in self._held(parcels):
            await self._ask(face, HOLD, hold_request(publication, seconds_left), urgency)

    async def _deliver(self, face: int, urgency: Urgency, parcels: list[bytes]) -> None:
        for publication, _ in self._held(parcels):
            if not any(each.face == face for each in self._table.matching(publication.descriptor)):
                continue
            if reply := await self._ask(face, DELIVER, publication.to_bytes(), urgency):
                try:
                    self.keep(publication.carry_reply(reply), face)
                except InputError:
                    self.counters["dropped_forged_reply"] += 1
