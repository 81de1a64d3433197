"""Serving the `ndnapp call` of 0.1.0 and 0.2.0, which does its own repeating, holding and timing."""

import asyncio
from contextlib import suppress

from ndnapp.base import sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.base.wire import Reader
from ndnapp.compat import formats
from ndnapp.compat.formats import Watch
from ndnapp.copss import wire
from ndnapp.copss.agent import Agent
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import MOST_RELEASES
from ndnapp.copss.publication import ID_BYTES, Publication
from ndnapp.copss.tree.probe import OtherVersion
from ndnapp.copss.tree.subscribe import Authority, Verdict
from ndnapp.net.connection import Connection, Request
from ndnapp.net.link import LOCAL
from ndnapp.net.names import Name, component, random_component
from ndnapp.net.urgency import Turn

_POLL_SECONDS, _LONGEST_POLL_SECONDS = 1.5, 30


def _name(verb: str) -> Name:
    return (*wire.AGENT, component(verb))


async def _deliver(connection: Connection, delivery: Delivery, turn: Turn) -> bytes:
    publication = delivery.publication
    if delivery.was_held:
        name, parameters = _name("deliver"), publication.to_bytes()
    else:
        name, parameters = publication.descriptor, formats.parameters_of(publication)
    name = (*name, random_component())
    return (await connection.express(name, parameters, link=delivery.link, turn=turn)).content


class OldCallers(Service):
    """Answers the names that those releases ask, with today's agent. Their `follow` goes unanswered."""

    def __init__(self, connection: Connection, agent: Agent) -> None:
        super().__init__(connection.counters)
        self._connection, self._agent = connection, agent
        self._awaited: dict[bytes, list[asyncio.Future[bytes]]] = {}

    async def _start(self) -> None:
        handlers = {
            wire.PROBE: self._on_hello,
            wire.RENDEZVOUS: self._on_published,
            _name("subscribe"): self._on_subscribe,
            _name("hold"): self._on_hold,
            _name("replies"): self._on_replies,
            _name("release"): self._on_release,
            _name("watch"): self._on_watch,
            _name("introduce"): self._on_introduction,
        }
        for name, handler in handlers.items():
            self._connection.handle(name, handler)
        self._agent.relay.on_reply.append(self._on_reply)
        self._agent.custody.on_reply.append(self._on_reply)
        await self._take_over_watches()

    async def _take_over_watches(self) -> None:
        """Those that a node of 0.2.0 left in this database."""
        orders, database = self._agent.orders, self._agent.store.database
        for key, stored in database.execute("SELECT id, watch FROM watches ORDER BY rowid").fetchall():
            with suppress(DecodeError):
                await orders.declare(
                    orders.source(LOCAL), Watch.read(Reader(stored, "a stored watch")).declaration()
                )
            database.execute("DELETE FROM watches WHERE id = ?", (key,))

    async def _on_hello(self, request: Request) -> bytes | None:
        if request.interest.parameters == formats.HELLO:
            return formats.greeting_bytes(self._agent.tree.greeting_for(request.link))
        return await self._agent.tree.neighbours.on_probe(request)

    async def _on_introduction(self, _: Request) -> bytes:
        self._agent.tree.neighbours.note_refused_session(OtherVersion(2))
        return formats.REFUSED_NODE

    async def _on_subscribe(self, request: Request) -> bytes | None:
        message = formats.read_subscribe(request.interest.parameters)
        if message.authority != Authority.KEYS:
            return formats.verdict_bytes(Verdict(formats.REFUSED_PROGRAM))
        verdict = await self._agent.tree.subscribers.take(message, request, _deliver)
        return None if verdict is None else formats.verdict_bytes(verdict)

    async def _on_published(self, request: Request) -> bytes | None:
        name, parameters = request.interest.name, request.interest.parameters
        if name[1:3] == (component("copss"), component("follow")):
            return None
        if not parameters.startswith(b"U"):
            return await self._agent.relay.on_published(request)
        publication = formats.read_parameters(wire.check_published(name[1:-2]), parameters)
        await self._agent.shares.locate(request.link)
        if not (admitted := self._agent.shares.admit(request.link, publication)):
            return None
        self._agent.relay.submit(admitted, request.link)
        return (
            await self._next_reply(publication, timers.INTEREST_LIFETIME) if publication.reply_key else None
        )

    def _on_reply(self, publication: bytes, signed: bytes) -> None:
        for each in self._awaited.get(publication, ()):
            if not each.done():
                each.set_result(signed)

    async def _next_reply(self, publication: Publication, seconds: float) -> bytes | None:
        awaited = self._awaited.setdefault(publication.id, [])
        awaited.append(reply := asyncio.get_running_loop().create_future())
        try:
            await asyncio.wait([reply], timeout=seconds)
            return reply.result() if reply.done() else None
        finally:
            awaited.remove(reply)
            if not awaited:
                del self._awaited[publication.id]

    async def _on_hold(self, request: Request) -> bytes | None:
        publication = Publication.from_bytes(request.interest.parameters[4:])
        await self._agent.shares.locate(request.link)
        if not (admitted := self._agent.shares.admit(request.link, publication)):
            return None
        self._agent.custody.keep(admitted, request.link)
        return b""

    async def _on_replies(self, request: Request) -> bytes:
        reader, custody = Reader(request.interest.parameters, "the request for replies"), self._agent.custody
        held, seen = self._agent.store.get(reader.take(ID_BYTES)), reader.uint(2)
        if held is None:
            return formats.NOT_HELD
        if len(custody.replies_to(held.publication)) <= seen:
            seconds = min(reader.uint(1), _LONGEST_POLL_SECONDS) if reader.remaining else _POLL_SECONDS
            await self._next_reply(held.publication, seconds)
        unseen = custody.replies_to(held.publication)[seen:]
        return formats.REPLY + unseen[0] if unseen else formats.NO_REPLY_YET

    async def _on_release(self, request: Request) -> bytes:
        reader = Reader(request.interest.parameters, "the releases")
        count = min(reader.remaining // sealing.KEY_BYTES, MOST_RELEASES)
        self._agent.custody.release([reader.take(sealing.KEY_BYTES) for _ in range(count)])
        return b""

    async def _on_watch(self, request: Request) -> bytes:
        orders, watch = (
            self._agent.orders,
            Watch.read(reader := Reader(request.interest.parameters, "the watch")),
        )
        wire.check_published(watch.question.descriptor)
        parts = filter(
            None, (orders.recent(reader.take(ID_BYTES)) for _ in range(reader.remaining // ID_BYTES))
        )
        await orders.declare(orders.source(request.link), watch.with_parts(list(parts)).declaration())
        return b""
