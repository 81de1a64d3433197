"""A program's side of COPSS."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias, TypeVar

from ndnapp.base import sealing, timers
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Occasion, Service
from ndnapp.base.timers import Timing
from ndnapp.copss import wire
from ndnapp.copss.attachment import Attachment, Via
from ndnapp.copss.book import Book
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Publication, Reply, published_name
from ndnapp.copss.tree.hello import Greeting
from ndnapp.copss.tree.subscribe import Authority
from ndnapp.copss.tree.upstream import Upstream
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.link import Link
from ndnapp.net.names import Name, prefixes
from ndnapp.net.packets import MAX_PACKET_BYTES, Frame, make_interest
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Turn

T = TypeVar("T")


class Busy(Exception):
    """Raised by a listener that cannot take a delivery now. A held one is brought again."""


class Signed(NamedTuple):
    """A reply whose key is elsewhere."""

    wire: bytes


Listener: TypeAlias = Callable[[Delivery], Awaitable[Reply | Signed | None]]


class Client(Service):
    """A program's tie to its node: it subscribes there, takes deliveries, and opens books of orders."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity | None = None,
        trust: Trust | None = None,
        timing: Timing | None = None,
        via: Via | None = None,
    ) -> None:
        """Only subscribing to a service needs an `identity`.

        `trust` is kept up with revocations, and lets the client use a node that is not beside its forwarder.
        """
        super().__init__(connection.counters)
        self.connection, self._identity = connection, identity
        timing = timing or Timing()
        self._listeners: dict[Name, Listener] = {}
        self._seeds: dict[Name, bytes | None] = {}
        hello_seconds = timing.hello if identity else timing.callers_hello
        self.attachment = Attachment(connection, trust, via or Via(), hello_seconds, self._on_greeting)
        self.upstream = Upstream(
            connection, self._seeds.copy, identity, Authority.CERTIFICATE, timing, self.attachment.greet_again
        )
        self.greeted = Occasion()
        self.may_reply: Callable[[Delivery], Awaitable[bool]] | None = None  # It may also take its time.

    async def _start(self) -> None:
        self.connection.handle((), self._on_delivery)
        if self._identity:
            self.connection.handle(wire.ECHO, self._on_echo)
        await self._cleanup.enter_async_context(self.attachment)
        self._cleanup.push_async_callback(self._leave)
        await self._cleanup.enter_async_context(self.upstream)

    async def _leave(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self.upstream.withdraw_all(), timers.FAREWELL)

    def _on_greeting(self, link: Link, greeting: Greeting | None) -> None:
        self.upstream.point_at(link, greeting)
        self.greeted.announce()

    def listen(self, descriptor: Name, listener: Listener) -> None:
        """Subscribe, in the background and for as long as this client runs."""
        if not self._identity:
            raise InputError("subscribing needs the bundle of an office or a node")
        self._add(wire.check_descriptor(descriptor), listener, None)

    def listen_to_key(self, seed: bytes, listener: Listener) -> Name:
        """It takes the place of any earlier listener to that key."""
        descriptor = wire.key_descriptor(sealing.verifying_key(seed))
        self._add(descriptor, listener, seed)
        return descriptor

    def _add(self, descriptor: Name, listener: Listener, seed: bytes | None) -> None:
        if descriptor not in self._seeds:
            self.upstream.changed()
        self._listeners[descriptor], self._seeds[descriptor] = listener, seed

    def stop_listening(self, descriptor: Name, listener: Listener | None = None) -> None:
        """With a `listener`, only if no other has taken its place."""
        if descriptor in self._listeners and listener in (None, self._listeners[descriptor]):
            del self._listeners[descriptor], self._seeds[descriptor]
            self.upstream.changed()

    async def _on_echo(self, _: Request) -> bytes:
        """The last hop of a trace, which the node has checked. No listener sees it."""
        return b""

    async def _on_delivery(self, request: Request) -> bytes | None:
        # A hint brings it past the tree, and so past the shares that agents keep.
        if request.interest.hint is not None or len(request.interest.wire) > MAX_PACKET_BYTES:
            self.counters["dropped_unexpected"] += 1
            return None
        delivery = Delivery.read(request)
        with suppress(Busy):
            return delivery.answer(await self._dispatch(delivery))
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
        if reply and self.may_reply and not await self.may_reply(delivery):
            return None
        return reply.wire if isinstance(reply, Signed) else publication.sign_reply(reply) if reply else None

    def new_book(self) -> Book:
        return Book(self.connection, self.attachment, self.greeted)

    def publish(self, publication: Publication) -> bool:
        """Send once up the tree, with no order and no word back. False if there is no forwarder to take it."""
        name, lifetime = published_name(publication), timers.INTEREST_LIFETIME
        _, interest = make_interest(name, publication.parameters, lifetime=lifetime)
        return self.connection.send(Frame(interest), self.attachment.link, Turn(publication.urgency))

    async def place(self, order: Order, accept: Callable[[bytes], T]) -> T:
        """One order, in a book of its own."""
        async with self.new_book() as book:
            return await book.place(order, accept)

    async def hold(self, publication: Publication) -> None:
        """Have the node store and forward it. Raises NoAnswer if no node has taken it soon."""
        try:
            async with asyncio.timeout(self.attachment.pause(timers.LINK_SILENCE)):
                await self.place(Order.of(publication, hold_after=0), bytes)
        except TimeoutError:
            raise NoAnswer("no node answered; is `ndnapp node` running?") from None
