"""The public publish/subscribe API."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Protocol

from ndnapp.base import chance
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.tasks import Service, until
from ndnapp.copss.client import Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import MAX_PAYLOAD_BYTES, Publication
from ndnapp.copss.wire import check_descriptor
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import from_uri, to_uri

_SALT_BYTES = 8  # Relays drop repeats, and two publications may well say the same thing.


def salted(descriptor: str, payload: bytes) -> Publication:
    if len(payload) > MAX_PAYLOAD_BYTES - _SALT_BYTES:
        raise InputError(f"a payload holds at most {MAX_PAYLOAD_BYTES - _SALT_BYTES} bytes")
    return Publication(check_descriptor(from_uri(descriptor)), chance.token(_SALT_BYTES) + payload)


def unsalted(publication: Publication) -> tuple[str, bytes]:
    return to_uri(publication.descriptor), publication.payload[_SALT_BYTES:]


class _Enrolled(Protocol):
    @property
    def identity(self) -> Identity: ...


class PubSub(Service):
    """Use with `async with`. Publishing needs no bundle; subscribing needs an office's or a node's.

    `transport` defaults to NDN_CLIENT_TRANSPORT, then to client.conf.
    """

    def __init__(self, bundle: _Enrolled | None = None, *, transport: str | None = None) -> None:
        super().__init__()
        self._connection = Connection(transport)
        self._client = Client(self._connection, bundle.identity if bundle else None)

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._connection)
        await self._cleanup.enter_async_context(self._client)

    async def subscribe(
        self, descriptor: str, handler: Callable[[str, bytes], Awaitable[None]], *, timeout: float = 5
    ) -> None:
        """Have `handler(descriptor, payload)` called for everything published at or under `descriptor`.

        Returns when this node's agent has accepted. The subscription then survives restarts of the
        agent and the forwarder. Anyone can publish, so a payload must prove its own origin.
        """

        async def listener(delivery: Delivery) -> None:
            await handler(*unsalted(delivery.publication))

        name, upstream = from_uri(descriptor), self._client.upstream
        self._client.listen(name, listener)
        await until(lambda: name in upstream.held or name in upstream.refusals, timeout)
        if name not in upstream.held:
            self._client.stop_listening(name)
            if not self._connection.connected:
                raise NoAnswer(f"no forwarder at {self._connection.transport.uri}")
            reason = upstream.refusals.get(name, "no agent answered; is `ndnapp node` running?")
            raise NdnappError(f"cannot subscribe to {descriptor}: {reason}")

    def unsubscribe(self, descriptor: str) -> None:
        self._client.stop_listening(from_uri(descriptor))

    async def publish(
        self, descriptor: str, payload: bytes, *, hold: bool = False, timeout: float = 5
    ) -> None:
        """Send once down the tree, with no acknowledgement.

        With `hold`, every node stores it for a day instead, and gives it to each subscriber at least
        once, also to those who come later.
        """
        publication = salted(descriptor, payload)
        try:
            await asyncio.wait_for(self._connection.ready(), timeout)
        except TimeoutError:
            raise NoAnswer(f"no forwarder at {self._connection.transport.uri}") from None
        if hold:
            await self._client.hold(publication)
        elif not self._client.publish(publication):
            raise NoAnswer("the forwarder did not take the publication")
