"""The tree: a publication climbs from agent to agent to the root, is copied down, and its reply comes back.

Each hop takes custody. The bytes cross a link once, and a repeat only names them.
"""

import asyncio
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import FairQueue
from ndnapp.base.tasks import Service
from ndnapp.base.wire import Reader, uint
from ndnapp.copss.node_store import PARCEL_ID_BYTES, NodeStore, parcel_id
from ndnapp.copss.protocol import BACK, DOWN, KEY_ROOT, REPLY_ROOT, UP
from ndnapp.copss.publication import Publication
from ndnapp.copss.shares import Admit
from ndnapp.copss.table import SubscriberTable, Subscription
from ndnapp.copss.trails import Journey, Leg, Trail, Trails
from ndnapp.net.connection import Connection, NoAnswer, Request, is_named
from ndnapp.net.names import Name, random_component
from ndnapp.net.pipes.wire import ACK_DELAY_SECONDS
from ndnapp.net.urgency import Turn

LIFETIME_SECONDS = 2  # The same at every hop: a countdown would tell how far away the caller is.
_PER_SECOND, _BURST_SECONDS = 1000, 0.01
_QUEUE = 512
_REPEAT_SECONDS, _WANTED_SECONDS, _SURPLUS_WANTED_SECONDS = 0.2, 120, 8  # Since it was last asked for.
_QUICK_REPLY_SECONDS = 0.8 * ACK_DELAY_SECONDS  # One that comes so soon rides on the acknowledgement.


class Word(IntEnum):
    """What a node says of a publication."""

    UNKNOWN = 0
    TAKEN = 1  # Then how long a reply may take, in tenths of a second.
    REPLY = 2  # Then the reply. Between nodes, nothing stands for the same as last time.


def taken(lag: float) -> bytes:
    return uint(Word.TAKEN, 1) + uint(min(round(lag * 10), 0xFFFF), 2)


class Tree(NamedTuple):
    table: SubscriberTable
    parent: Callable[[], int | None]
    is_neighbour: Callable[[int], bool]
    admit: Admit


class Relay(Service):
    def __init__(self, connection: Connection, tree: Tree, trails: Trails, store: NodeStore) -> None:
        super().__init__(connection.counters)
        self._connection, self._tree, self._trails, self._store = connection, tree, trails, store
        self._turns: FairQueue[asyncio.Future[bool]] = FairQueue(_QUEUE)
        self._next_turn = 0.0

    async def _start(self) -> None:
        for name, handler in {UP: self._on_passed, DOWN: self._on_passed, BACK: self._on_back}.items():
            self._connection.handle(name, handler)
        self._tasks.keep_running(self._pace)

    async def _pace(self) -> None:
        while True:
            turn = await self._turns.get()
            if not turn.done():
                turn.set_result(True)
            if (ahead := self._take_turn()) > _BURST_SECONDS:
                await asyncio.sleep(ahead)

    def _take_turn(self) -> float:
        """How far ahead of the rate that leaves us."""
        self._next_turn = max(self._next_turn, clock.steady()) + 1 / _PER_SECOND
        return self._next_turn - clock.steady()

    async def _wait_for_turn(self, source: Hashable) -> bool:
        if not self._turns and self._next_turn <= clock.steady():
            self._take_turn()
            return True
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        if (displaced := self._turns.put(source, turn)) and not displaced.done():
            self.counters["dropped_queue_full"] += 1
            displaced.set_result(False)
        return await turn

    async def send_up(self, publication: Publication, face: int) -> Trail | None:
        """None if it had to be dropped."""
        if publication.descriptor[:1] == (REPLY_ROOT,):
            raise DecodeError("replies are not published on the tree")
        admitted = self._tree.admit(face, publication)
        if not admitted or not await self._wait_for_turn(_source_of(admitted, face)):
            return None
        return self.pass_up(admitted, face)

    def pass_up(self, publication: Publication, face: int) -> Trail:
        trail = self._trails.note(publication)
        if (parent := self._tree.parent()) is not None and (near := self._short_cut(trail, face)):
            self.counters["published_down"] += self._pass_on(trail, trail.down, DOWN, near, face)
        elif parent is not None:
            self.counters["relayed_up"] += self._pass_on(trail, trail.up, UP, [parent], face)
        elif hops := self._hops_down(publication.descriptor):
            self.counters["published_down"] += self._pass_on(trail, trail.up, DOWN, hops, face)
        else:
            self.counters["dropped_no_subscriber"] += 1
        return trail

    def _short_cut(self, trail: Trail, source: int) -> list[int | None]:
        """A conversation has one listener. If that is below, only a repeat climbs, in case it has moved."""
        descriptor, has_been_tried = trail.publication.descriptor, trail.up.legs or trail.down.has_crossed
        if descriptor[0] != KEY_ROOT or not trail.publication.reply_key or has_been_tried:
            return []
        listeners = self._tree.table.matching(descriptor)
        return _hops(each for each in listeners if each.descriptor == descriptor and each.face != source)

    def _hops_down(self, descriptor: Name) -> list[int | None]:
        return _hops(self._tree.table.matching(descriptor))

    def lag(self, trail: Trail, journey: Journey) -> float:
        """Until the nearest hop's reply is due. A slow branch elsewhere must not keep a caller from a backup."""

        def of(hop: int | None, leg: Leg) -> float:
            if leg.is_busy and not leg.has_crossed:
                return self._connection.lag(hop, trail.publication.urgency)
            return max(leg.due - clock.steady(), 0)

        return min((of(*each) for each in (journey.legs or trail.down.legs).items()), default=0)

    async def next_reply(self, journey: Journey, seconds: float) -> bytes:
        """Or nothing, if none comes in that time."""
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        journey.waiting.append(reply)
        timer = reply.get_loop().call_later(seconds, _give, reply, b"")
        try:
            return await reply
        finally:
            timer.cancel()
            journey.waiting.remove(reply)

    async def _on_passed(self, request: Request) -> bytes | None:
        face, body, is_up = request.face, request.interest.parameters, request.interest.name[:1] == UP
        if not is_named(face) or not (is_up or face == self._tree.parent()):
            self.counters["dropped_unexpected"] += 1
            return None
        is_repeat = len(body) == PARCEL_ID_BYTES
        if not (publication := self._known(body) if is_repeat else Publication.from_bytes(body)):
            return uint(Word.UNKNOWN, 1)
        if not (trail := await self.send_up(publication, face) if is_up else self._trails.note(publication)):
            return None
        journey = trail.up if is_up else trail.down
        trail.holders.add(face)
        if not is_repeat:
            trail.told.pop(face, None)
        if not is_up:
            self._pass_on(trail, journey, DOWN, self._hops_down(publication.descriptor), face)
        if publication.reply_key:
            journey.askers.pop(face, None)
            if reply := await self.next_reply(journey, _QUICK_REPLY_SECONDS):
                return uint(Word.REPLY, 1) + _as_told(trail, face, reply)
            journey.askers[face] = None
        return taken(self.lag(trail, journey))

    def _known(self, parcel: bytes) -> Publication | None:
        found = self._trails.get(parcel) or self._store.get(parcel)
        return found.publication if found else None

    def _pass_on(
        self, trail: Trail, journey: Journey, verb: Name, hops: list[int | None], source: int
    ) -> bool:
        """False if it is still on its way to each. That also stops a loop while the tree is mending."""
        journey.legs = legs = {hop: journey.legs.get(hop) or Leg() for hop in hops}
        ready = {
            hop: leg for hop, leg in legs.items() if not leg.is_busy and leg.rests_until <= clock.steady()
        }
        wanted = _SURPLUS_WANTED_SECONDS if trail.publication.is_surplus else _WANTED_SECONDS
        turn = Turn(
            trail.publication.urgency,
            _source_of(trail.publication, source),
            lambda: clock.steady() < trail.asked_at + wanted,
        )
        for hop, leg in ready.items():
            leg.is_busy, leg.rests_until = hop is not None, clock.steady() + _REPEAT_SECONDS
            self._tasks.spawn(self._travel(trail, journey, verb, hop, leg, turn))
        self.counters["dropped_repeat"] += bool(legs and not ready)
        return bool(ready)

    async def _travel(
        self, trail: Trail, journey: Journey, verb: Name, hop: int | None, leg: Leg, turn: Turn
    ) -> None:
        publication, lag = trail.publication, 0.0
        try:
            if hop is not None and self._tree.is_neighbour(hop):
                lag = await self._to_neighbour(trail, journey, verb, hop, turn)
            else:
                name = (*publication.descriptor, random_component())
                data = await self._connection.express(
                    name, publication.parameters, lifetime=LIFETIME_SECONDS, next_hop=hop, turn=turn
                )
                self._on_reply(trail, journey, data.content)
        except (NoAnswer, DecodeError):
            self.counters["unanswered"] += bool(publication.reply_key)
        finally:
            now, back = clock.steady(), self._connection.lag(hop, turn.urgency)
            if lag or not leg.has_crossed:
                leg.due = now + lag + back
            leg.is_busy, leg.has_crossed, leg.rests_until = False, True, max(leg.rests_until, now + back)

    async def _to_neighbour(self, trail: Trail, journey: Journey, verb: Name, hop: int, turn: Turn) -> float:
        """How long it says that a reply may take."""
        publication, face = trail.publication, self._connection.named_face(hop)
        word = await face.call(verb, parcel_id(publication), turn) if hop in trail.holders else b""
        if word in (b"", uint(Word.UNKNOWN, 1)):
            word = await face.call(verb, publication.to_bytes(), turn)
        trail.holders.add(hop)
        reader = Reader(word, "a neighbour's word")
        if reader.uint(1) == Word.TAKEN:
            return reader.uint(2) / 10
        self._on_reply(trail, journey, _as_heard(trail, hop, reader.rest()))
        return 0

    async def _on_back(self, request: Request) -> bytes:
        reader = Reader(request.interest.parameters, "the reply")
        parcel, told = reader.take(PARCEL_ID_BYTES), reader.rest()
        if trail := self._trails.get(parcel):
            for journey in (trail.up, trail.down):
                if request.face in journey.legs:
                    self._on_reply(trail, journey, _as_heard(trail, request.face, told))
        return b""

    def _on_reply(self, trail: Trail, journey: Journey, reply: bytes) -> None:
        if not reply or not trail.publication.reply_key:
            return
        try:
            trail.publication.open_reply(reply)
        except DecodeError:
            self.counters["dropped_forged_reply"] += 1
            return
        if trail.up.is_client_owed or trail.up.askers or trail.up.waiting:
            journey = trail.up  # It came from below, so the reply need not go to the root and back.
        for waiting in journey.waiting:
            _give(waiting, reply)
        if journey.is_client_owed:
            journey.is_client_owed, journey.unclaimed = False, reply
        askers, journey.askers = journey.askers, {}
        for face in askers:
            self._tasks.spawn(self._send_back(trail, face, reply))

    async def _send_back(self, trail: Trail, face: int, reply: bytes) -> None:
        publication = trail.publication
        body = parcel_id(publication) + _as_told(trail, face, reply)
        with suppress(NoAnswer):
            await self._connection.named_face(face).call(BACK, body, Turn(publication.urgency, "replies"))


def _hops(subscriptions: Iterable[Subscription]) -> list[int | None]:
    """None stands for the forwarder, which makes the copies for the programs beside it."""
    return list(dict.fromkeys(each.face if is_named(each.face) else None for each in subscriptions))


def _source_of(publication: Publication, face: int) -> Hashable:
    return "surplus" if publication.is_surplus else face


def _give(waiting: asyncio.Future[bytes], reply: bytes) -> None:
    if not waiting.done():
        waiting.set_result(reply)


def _as_told(trail: Trail, face: int, reply: bytes) -> bytes:
    is_repeat, trail.told[face] = trail.told.get(face) == reply, reply
    return b"" if is_repeat else reply


def _as_heard(trail: Trail, face: int, reply: bytes) -> bytes:
    if reply:
        trail.heard[face] = reply
    elif (
        face not in trail.heard
    ):  # It was lost. Sending the publication whole makes the neighbour start afresh.
        trail.holders.discard(face)
    return trail.heard.get(face, b"")
