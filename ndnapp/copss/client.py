"""A program's side of COPSS."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias, TypeVar

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Occasion, Service
from ndnapp.copss import protocol
from ndnapp.copss.attachment import Attachment, Via
from ndnapp.copss.due import Due
from ndnapp.copss.hello import Greeting
from ndnapp.copss.protocol import Timing
from ndnapp.copss.publication import Publication, Reply
from ndnapp.copss.requesting import Access, Errand, Patience, Requesting
from ndnapp.copss.subscribe import Authority
from ndnapp.copss.upstream import Upstream
from ndnapp.copss.watches import Watch, watch_request
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, Request
from ndnapp.net.names import Name, prefixes
from ndnapp.net.packets import MAX_PACKET_BYTES
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Urgency

T = TypeVar("T")


class Delivery(NamedTuple):
    publication: Publication
    face: int
    was_held: bool  # It came by store and forward, not down the tree.


class Busy(Exception):
    """Raised by a listener that cannot take a delivery now. A held one is brought again."""


class Signed(NamedTuple):
    """A reply whose key is elsewhere."""

    wire: bytes


Listener: TypeAlias = Callable[[Delivery], Awaitable[Reply | Signed | None]]


class Client(Service):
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
        hello_seconds = timing.hello * (1 if identity else 3)
        self.attachment = Attachment(connection, trust, via or Via(), hello_seconds, self._on_greeting)
        self.upstream = Upstream(
            connection,
            self._seeds.copy,
            identity,
            Authority.CERTIFICATE,
            timing.lease,
            self.attachment.greet_again,
        )
        self.session, self.greeted = b"", Occasion()
        self._access = Access(connection, self.attachment)

    async def _start(self) -> None:
        self.connection.handle((), self._on_publication)
        self.connection.handle(protocol.DELIVER, self._on_parcel)
        await self._cleanup.enter_async_context(self.attachment)
        self._cleanup.push_async_callback(self._leave)
        await self._cleanup.enter_async_context(self.upstream)

    async def _leave(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self.upstream.withdraw_all(), 0.3)

    def _on_greeting(self, face: int | None, greeting: Greeting | None) -> None:
        self.session = greeting.session if greeting else self.session
        self.upstream.point_at(face, greeting)
        self.greeted.announce()

    def listen(self, descriptor: Name, listener: Listener) -> None:
        """Subscribe, in the background and for as long as this client runs."""
        if not self._identity:
            raise InputError("subscribing needs the bundle of an office or a node")
        self._add(protocol.check_descriptor(descriptor), listener, None)

    def listen_to_key(self, seed: bytes, listener: Listener) -> Name:
        """It takes the place of any earlier listener to that key."""
        descriptor = protocol.key_descriptor(sealing.verifying_key(seed))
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

    async def _on_publication(self, request: Request) -> bytes | None:
        # A hint brings it past the tree, and so past the shares that agents keep.
        if request.interest.hint is not None or len(request.interest.wire) > MAX_PACKET_BYTES:
            self.counters["dropped_unexpected"] += 1
            return None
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
        return reply.wire if isinstance(reply, Signed) else publication.sign_reply(reply) if reply else None

    def publish(self, publication: Publication) -> bool:
        """Send once, up the tree. False if there is no forwarder to take it."""
        return self._access.publish(publication)

    @property
    def holds_made(self) -> int:
        return self._access.holds_made

    async def hold(self, publication: Publication) -> None:
        """Give it to this node's agent, to store and forward. Raises NoAnswer."""
        await self._access.hold(publication)

    async def release(self, releases: Sequence[bytes]) -> None:
        """Let nodes stop holding what these fit. Raises NoAnswer."""
        await self._access.ask(protocol.RELEASE, b"".join(releases), Urgency.HELD_CALL, 1, resend=0.3)

    async def leave_watch(self, watch: Watch, sent_before: Sequence[Publication]) -> None:
        """Raises NoAnswer."""
        await self._access.ask(
            protocol.WATCH, watch_request(watch, sent_before), Urgency.HELD_CALL, 1, resend=0.3
        )

    async def request(
        self,
        publication: Publication,
        accept: Callable[[bytes], T],
        patience: Patience,
        on_sent: Callable[[], None] | None = None,
        *,
        companions: Sequence[Publication] = (),
        due: Due | None = None,
    ) -> T:
        """Publish until there is a reply that `accept` does not refuse with DecodeError.

        `on_sent` is called if a node says, before then, that it has taken the publication. `companions` are
        repeated and held with it, and `due` is kept up with when its reply should come.
        """
        errand = Errand(publication, companions, patience, due or Due())
        return await Requesting(
            self._access, errand, lambda signed: accept(publication.open_reply(signed)), on_sent
        ).run()

    async def request_signed(
        self,
        publication: Publication,
        check: Callable[[bytes], None],
        patience: Patience,
        on_sent: Callable[[], None],
        *,
        companions: Sequence[Publication],
        due: Due,
    ) -> bytes:
        """The same for someone else, who is to check the reply's signature too."""

        def accept(signed: bytes) -> bytes:
            check(publication.open_reply(signed))
            return signed

        return await Requesting(
            self._access, Errand(publication, companions, patience, due), accept, on_sent
        ).run()
