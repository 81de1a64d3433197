"""The tree: a publication climbs from agent to agent to the root, and the forwarders copy it down."""

import asyncio
import time
from collections.abc import Callable

from ndnapp.copss.fairness import FairQueue
from ndnapp.copss.protocol import RENDEZVOUS, REPLY_ROOT
from ndnapp.copss.publication import Publication
from ndnapp.copss.table import SubscriberTable
from ndnapp.errors import DecodeError
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.names import Name, random_component
from ndnapp.net.packets import Frame, make_interest
from ndnapp.tasks import Service

LIFETIME_SECONDS = 2  # The same at every hop: a countdown would tell how far away the caller is.
_PER_SECOND, _BURST_SECONDS = 1000, 0.01
_QUEUE = 512
_REPEAT_SECONDS = 0.2


def send_unanswered(connection: Connection, name: Name, publication: Publication, face: int | None) -> bool:
    _, wire = make_interest(name, publication.parameters, lifetime=LIFETIME_SECONDS)
    return connection.send(Frame(wire, next_hop=face))


class Relay(Service):
    def __init__(
        self,
        connection: Connection,
        table: SubscriberTable,
        parent: Callable[[], int | None],
        within_share: Callable[[int, Publication], bool],
    ) -> None:
        super().__init__(connection.counters)
        self._connection = connection
        self._table = table
        self._parent = parent
        self._within_share = within_share
        self._turns: FairQueue[asyncio.Future[bool]] = FairQueue(_QUEUE)
        self._recent: set[tuple[int, bytes]] = set()

    async def _start(self) -> None:
        self._tasks.keep_running(self._pace)

    async def _pace(self) -> None:
        next_turn = 0.0
        while True:
            turn = await self._turns.get()
            if not turn.done():
                turn.set_result(True)
            next_turn = max(next_turn, time.monotonic()) + 1 / _PER_SECOND
            if (ahead := next_turn - time.monotonic()) > _BURST_SECONDS:
                await asyncio.sleep(ahead)

    async def on_publication(self, request: Request) -> bytes | None:
        descriptor = request.interest.name[len(RENDEZVOUS) : -2]
        if descriptor[:1] == (REPLY_ROOT,):
            raise DecodeError("replies are not published on the tree")
        publication = Publication.from_parameters(descriptor, request.interest.parameters)
        if not self._within_share(request.face, publication) or not await self._admit(
            request.face, publication
        ):
            return None
        parent = self._parent()
        if parent is None and not self._table.matching(descriptor):
            self.counters["dropped_no_subscriber"] += 1
            return None
        self.counters["published_down" if parent is None else "relayed_up"] += 1
        name = (*(() if parent is None else RENDEZVOUS), *descriptor, random_component())
        if not publication.reply_key:
            send_unanswered(self._connection, name, publication, parent)
            return None
        try:
            reply = await self._connection.express(
                name, publication.parameters, lifetime=LIFETIME_SECONDS, next_hop=parent
            )
            publication.open_reply(reply.content)
        except NoAnswer:
            self.counters["unanswered"] += 1
        except DecodeError:
            self.counters["dropped_forged_reply"] += 1
        else:
            return reply.content
        return None

    async def _admit(self, face: int, publication: Publication) -> bool:
        loop = asyncio.get_running_loop()
        # Names change at each hop, so the forwarders cannot see a loop while the tree is mending.
        if (seen := (face, publication.digest)) in self._recent:
            self.counters["dropped_repeat"] += 1
            return False
        self._recent.add(seen)
        loop.call_later(_REPEAT_SECONDS, self._recent.discard, seen)
        turn: asyncio.Future[bool] = loop.create_future()
        if (displaced := self._turns.put(face, turn)) and not displaced.done():
            self.counters["dropped_queue_full"] += 1
            displaced.set_result(False)
        return await turn
