"""A client may leave a question to be asked later, and what is to be held unless the reply says that all is well.

So a call goes on to the backups even if both its caller and its office have gone.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.base.wire import Reader, counted, sized, uint
from ndnapp.copss.node_store import PARCEL_ID_BYTES, NodeStore, parcel_id
from ndnapp.copss.protocol import WATCH
from ndnapp.copss.publication import Publication
from ndnapp.copss.relay import Relay
from ndnapp.copss.shares import Admit
from ndnapp.copss.trails import Trails
from ndnapp.net.connection import Connection, Request

_MOST_WATCHES, _LONGEST_SECONDS, _MOST_PARCELS = 10_000, 3600, 8
_TRIES, _REPLY_SECONDS = 4, 1


class Watch(NamedTuple):
    seconds: int
    question: Publication  # All is well if it gets an empty reply.
    otherwise: Sequence[Publication]

    @property
    def id(self) -> bytes:
        """Not the question's alone, or an office that opened the call could leave a useless watch in its place."""
        return parcel_id(self.question) + parcel_id(self.otherwise[-1])

    def to_bytes(self) -> bytes:
        return uint(self.seconds, 2) + counted(
            (sized(each.to_bytes()) for each in (self.question, *self.otherwise)), 1
        )

    @classmethod
    def read(cls, reader: Reader) -> Self:
        seconds, listed = reader.uint(2), reader.counted(lambda: Publication.from_bytes(reader.sized()), 1)
        if not 2 <= len(listed) <= _MOST_PARCELS + 1 or seconds > _LONGEST_SECONDS:
            raise reader.fail("asks for more than is allowed, or for nothing")
        return cls(seconds, listed[0], listed[1:])


def watch_request(watch: Watch, sent_before: Sequence[Publication]) -> bytes:
    """Those `sent_before` are held too, if the node still has them."""
    return watch.to_bytes() + b"".join(map(parcel_id, sent_before))


class Hands(NamedTuple):
    relay: Relay
    trails: Trails
    admit: Admit
    hold: Callable[[Publication, int], None]


class Watches(Service):
    def __init__(self, connection: Connection, store: NodeStore, hands: Hands) -> None:
        super().__init__(connection.counters)
        self._connection, self._store = connection, store
        self._relay, self._trails, self._admit, self._hold = hands
        self._watching: dict[bytes, asyncio.Task[None]] = {}
        self._surplus: dict[bytes, None] = {}  # Oldest first.

    async def _start(self) -> None:
        self._connection.handle(WATCH, self._on_watch)
        for each in self._store.watches():
            with suppress(DecodeError):  # If the disk has changed it, the office's own timer remains.
                self._begin(Watch.read(Reader(each, "a stored watch")), 0)

    async def _on_watch(self, request: Request) -> bytes | None:
        watch = Watch.read(reader := Reader(request.interest.parameters, "the watch"))
        named = [reader.take(PARCEL_ID_BYTES) for _ in range(reader.remaining // PARCEL_ID_BYTES)]
        if watch.id in self._watching:
            return b""
        if len(self._watching) >= _MOST_WATCHES and self._surplus:
            self._end(next(iter(self._surplus))).cancel()
        if len(self._watching) >= _MOST_WATCHES or len(watch.otherwise) > 1:
            self.counters["dropped_too_many_requests"] += 1
            return None
        # With the parts, not with the attempts: it is sent only later, if at all.
        if not (admitted := self._admit(request.face, replace(watch.question, reply_key=b""))):
            return None
        known = [each.publication for each in map(self._trails.get, named[: _MOST_PARCELS - 1]) if each]
        # They are held under its lock, since their own is about to be released.
        parts = [replace(each, own_lock=watch.otherwise[0].lock) for each in known]
        question, *held = (
            replace(each, is_surplus=admitted.is_surplus)
            for each in (watch.question, *parts, *watch.otherwise)
        )
        watch = Watch(watch.seconds, question, held)
        self._store.add_watch(watch.id, watch.to_bytes())
        self._begin(watch, request.face)
        return b""

    def _begin(self, watch: Watch, face: int) -> None:
        async def keep() -> None:
            await asyncio.sleep(watch.seconds)
            self._tasks.keep_running(partial(self._conclude, watch, face))

        self._watching[watch.id] = self._tasks.spawn(keep())
        if watch.question.is_surplus:
            self._surplus[watch.id] = None

    def _end(self, watch_id: bytes) -> asyncio.Task[None]:
        self._store.end_watch(watch_id)
        self._surplus.pop(watch_id, None)
        return self._watching.pop(watch_id)

    async def _conclude(self, watch: Watch, face: int) -> None:
        if not await self._is_all_well(watch.question):
            for each in watch.otherwise:
                self._hold(each, face)
        if watch.id in self._watching:
            self._end(watch.id)

    async def _is_all_well(self, question: Publication) -> bool:
        for _ in range(_TRIES):
            trail = self._relay.pass_up(question, 0)
            await asyncio.sleep(0)
            if reply := await self._relay.next_reply(
                trail.up, _REPLY_SECONDS + self._relay.lag(trail, trail.up)
            ):
                return not question.open_reply(reply)
        return False
