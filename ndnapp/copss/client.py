"""A program's side of COPSS."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ndnapp import sealing
from ndnapp.copss import hello, protocol, spread
from ndnapp.copss.protocol import RENDEZVOUS, RESEND_SECONDS, Timing
from ndnapp.copss.publication import Publication, Reply
from ndnapp.copss.relay import LIFETIME_SECONDS, send_unanswered
from ndnapp.copss.subscribe import Authority
from ndnapp.copss.upstream import Upstream
from ndnapp.errors import DecodeError, InputError
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, Nacked, NoAnswer, Request
from ndnapp.net.names import Name, prefixes, random_component
from ndnapp.net.trust import Trust
from ndnapp.tasks import Service, Tasks, nap

T = TypeVar("T")


class Delivery(NamedTuple):
    publication: Publication
    face: int
    was_held: bool  # It came by store and forward, not down the tree.


class Busy(Exception):
    """Raised by a listener that cannot take a delivery now. A held one is brought again."""


Listener: TypeAlias = Callable[[Delivery], Awaitable[Reply | None]]


@dataclass(frozen=True)
class Patience:
    """How a request is repeated, in seconds. With `spread_after` None it keeps to the tree."""

    spread_after: float | None
    longest_gap: float = 4

    def gaps(self) -> Iterator[float]:
        yield from [0.5] * 4
        gap = 0.5
        while True:
            yield (gap := min(gap * 1.5, self.longest_gap))


class Client(Service):
    def __init__(
        self,
        connection: Connection,
        identity: Identity | None = None,
        trust: Trust | None = None,
        timing: Timing | None = None,
    ) -> None:
        """Only subscribing to a service needs an `identity`. `trust` is kept up with revocations."""
        super().__init__(connection.counters)
        self.connection, self._identity, self._trust = connection, identity, trust
        self._timing = timing or Timing()
        self._listeners: dict[Name, Listener] = {}
        self._seeds: dict[Name, bytes | None] = {}
        self._greet = asyncio.Event()
        self.upstream = Upstream(
            connection, self._seeds.copy, identity, Authority.CERTIFICATE, self._timing.lease, self._greet.set
        )
        self.session = b""
        self.holds_made = 0

    async def _start(self) -> None:
        self.connection.handle((), self._on_publication)
        self.connection.handle(protocol.DELIVER, self._on_parcel)
        self.connection.on_connect(self._on_new_face)
        self._cleanup.push_async_callback(self._leave)
        await self._cleanup.enter_async_context(self.upstream)
        self._tasks.keep_running(self._stay_attached)

    async def _leave(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self.upstream.withdraw_all(), 0.3)

    async def _on_new_face(self) -> None:
        self.upstream.point_at(None, None)
        self._greet.set()

    async def _stay_attached(self) -> None:
        while True:
            await self.connection.ready()
            pause = self._timing.hello * (1 if self._identity else 3)
            try:
                if self._listeners:
                    greeting = await hello.greet_own_agent(self.connection)
                    self.session = greeting.session
                    self.upstream.point_at(None, greeting)
                    if self._trust:
                        await hello.catch_up(self.connection, self._trust, greeting, None)
            except (NoAnswer, DecodeError):
                pause = RESEND_SECONDS
            await nap(self._greet, pause)

    def listen(self, descriptor: Name, listener: Listener) -> None:
        """Subscribe, in the background and for as long as this client runs."""
        if not self._identity:
            raise InputError("subscribing needs the bundle of an office or a node")
        self._add(protocol.check_descriptor(descriptor), listener, None)

    def listen_to_key(self, seed: bytes, listener: Listener) -> Name:
        descriptor = protocol.key_descriptor(sealing.verifying_key(seed))
        self._add(descriptor, listener, seed)
        return descriptor

    def _add(self, descriptor: Name, listener: Listener, seed: bytes | None) -> None:
        if not self._listeners:
            self._greet.set()
        self._listeners[descriptor], self._seeds[descriptor] = listener, seed
        self.upstream.changed()

    def stop_listening(self, descriptor: Name) -> None:
        self._listeners.pop(descriptor, None)
        self._seeds.pop(descriptor, None)
        self.upstream.changed()

    async def _on_publication(self, request: Request) -> bytes | None:
        publication = Publication.from_parameters(request.interest.name[:-2], request.interest.parameters)
        with suppress(Busy):
            return await self._dispatch(Delivery(publication, request.face, False))
        return None

    async def _on_parcel(self, request: Request) -> bytes | None:
        publication = Publication.from_bytes(request.interest.parameters)
        with suppress(Busy):
            return await self._dispatch(Delivery(publication, request.face, True)) or b""
        return None

    async def _dispatch(self, delivery: Delivery) -> bytes | None:
        publication, reply = delivery.publication, None
        listeners = list(filter(None, map(self._listeners.get, prefixes(publication.descriptor))))
        self.counters["received" if listeners else "dropped_not_subscribed"] += 1
        for listener in listeners:
            try:
                reply = await listener(delivery) or reply
            except DecodeError:
                self.counters["dropped_malformed"] += 1
        return publication.sign_reply(reply) if reply else None

    def publish(self, publication: Publication) -> bool:
        """Send once, up the tree. False if there is no forwarder to take it."""
        return send_unanswered(self.connection, upward_name(publication), publication, None)

    async def hold(self, publication: Publication) -> None:
        """Give it to this node's agent, to store and forward. Raises NoAnswer."""
        self.holds_made += 1
        parameters = spread.hold_request(publication, protocol.HOLD_SECONDS)
        await self.connection.express((*protocol.HOLD, random_component()), parameters, resend=0.5)

    async def request(
        self,
        publication: Publication,
        accept: Callable[[bytes], T],
        patience: Patience,
        on_sent: Callable[[], None] = lambda: None,
    ) -> T:
        """Publish until there is a reply that `accept` does not refuse with DecodeError."""
        return await _Request(self, publication, accept, on_sent).run(patience)


def upward_name(publication: Publication) -> Name:
    """A new name for each try, or a cache would answer with whatever came first, even a forgery."""
    return (*RENDEZVOUS, *publication.descriptor, random_component())


class _Request(Generic[T]):
    def __init__(
        self,
        client: Client,
        publication: Publication,
        accept: Callable[[bytes], T],
        on_sent: Callable[[], None],
    ) -> None:
        self._client, self._connection = client, client.connection
        self._publication, self._accept, self._on_sent = publication, accept, on_sent
        self._tasks = Tasks(client.counters)
        self._tree_failed = asyncio.Event()
        self._result: asyncio.Future[T] = asyncio.get_running_loop().create_future()

    async def run(self, patience: Patience) -> T:
        try:
            await self._connection.ready()
            self._tasks.keep_running(lambda: self._repeat(patience))
            if (delay := patience.spread_after) is not None:
                self._tasks.keep_running(lambda: self._spread(delay))
            return await self._result
        finally:
            await self._tasks.close()

    def _consider(self, signed: bytes) -> None:
        if self._result.done():
            return
        try:
            self._result.set_result(self._accept(self._publication.open_reply(signed)))
        except DecodeError:
            self._client.counters["replies_refused"] += 1
            self._tree_failed.set()

    async def _repeat(self, patience: Patience) -> None:
        for gap in patience.gaps():
            await self._connection.ready()
            self._tasks.spawn(self._try_tree())
            await asyncio.sleep(gap)

    async def _try_tree(self) -> None:
        # A forwarder with nowhere to send it says so at once.
        taken = asyncio.get_running_loop().call_later(0.1, self._on_sent)
        try:
            name, parameters = upward_name(self._publication), self._publication.parameters
            self._consider(
                (await self._connection.express(name, parameters, lifetime=LIFETIME_SECONDS)).content
            )
        except NoAnswer as failure:
            if isinstance(failure, Nacked):
                self._tree_failed.set()
        finally:
            taken.cancel()

    async def _spread(self, delay: float) -> None:
        await nap(self._tree_failed, delay)
        while True:
            with suppress(NoAnswer):
                await self._client.hold(self._publication)
                self._on_sent()
                await self._collect_replies()
            await asyncio.sleep(0.5)

    async def _collect_replies(self) -> None:
        """Until the agent says that it no longer holds the parcel."""
        seen = 0
        while seen < 1000:
            name = (*protocol.REPLIES, random_component())
            parameters = spread.replies_request(self._publication, seen)
            answer = await self._connection.express(name, parameters, lifetime=spread.LONG_POLL_SECONDS + 1)
            if answer.content.startswith(spread.REPLY):
                seen += 1
                self._consider(answer.content[1:])
            elif answer.content != spread.NO_REPLY_YET:
                return
