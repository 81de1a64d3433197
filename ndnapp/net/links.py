"""Links that a node owns: it makes their faces, and makes them again when the host's network changes.

NFD cannot make a face with no IP route, and a UDP face keeps the local address that it was made with.
"""

import asyncio
import logging
import math
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.tasks import Service
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.management import ORIGIN_STATIC, Management
from ndnapp.net.names import Name

log = logging.getLogger(__name__)
UDP_MTU = 1400  # NFD's own fragments pass tunnels and firewalls that drop IP's.
_CHECK_SECONDS, _RESOLVE_SECONDS = 1, 30
_FAMILIES = {"": socket.AF_UNSPEC, "4": socket.AF_INET, "6": socket.AF_INET6}
_NDN_PORT = 6363
_MOST_FOUND, _FOUND_SECONDS = 64, 60
_TOWARDS_NODE_COST, _DEFAULT_ROUTE_COST = 10, 1000


class Address(NamedTuple):
    protocol: str
    family: socket.AddressFamily
    host: str
    port: int

    @classmethod
    def parse(cls, uri: str) -> Self:
        with suppress(ValueError, KeyError):
            parts = urlsplit(uri.strip())
            protocol, family = parts.scheme[:3], _FAMILIES[parts.scheme[3:]]
            extras = parts.path.strip("/") or parts.query or parts.username
            if protocol in ("udp", "tcp") and parts.hostname and parts.port != 0 and not extras:
                parts.hostname.encode("idna")
                return cls(protocol, family, parts.hostname, parts.port or _NDN_PORT)
        raise InputError(
            f"cannot use the link {uri!r}; write udp://HOST[:PORT] or tcp://HOST[:PORT], or kiss… for a radio"
        )

    @property
    def uri(self) -> str:
        """Of a resolved address, in the one form that NFD takes."""
        if self.family == socket.AF_INET6:
            return f"{self.protocol}6://[{self.host}]:{self.port}"
        return f"{self.protocol}4://{self.host}:{self.port}"

    async def resolve(self) -> list["Address"]:
        """IPv4 first: more routers and radios carry it."""
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(self.host, self.port, family=self.family, type=socket.SOCK_DGRAM)
        return sorted(self._replace(family=family, host=str(where[0])) for family, *_, where in found)

    def source(self) -> str | None:
        """The address from which this host would send there now; None with no route. Nothing is sent."""
        with suppress(OSError), socket.socket(self.family, socket.SOCK_DGRAM) as probe:
            probe.connect((self.host, self.port))
            return str(probe.getsockname()[0]).partition("%")[0]
        return None


@dataclass
class _Link:
    uri: str
    address: Address
    resolved: Sequence[Address] = ()
    resolve_at: float = 0
    face: int | None = None
    made_for: tuple[Address, str] | None = None  # Its remote and local addresses.
    has_agent: bool | None = None  # As its routes have it.
    problem: str = ""
    found_at: float | None = None  # When it was last announced, if nobody named it.


class Links(Service):
    def __init__(
        self, connection: Connection, uris: Sequence[str], has_agent: Callable[[int], bool], upward: Name
    ) -> None:
        """A link to another node gets a route for `upward`, and any other link a default route."""
        super().__init__(connection.counters)
        self._connection, self._has_agent, self._upward = connection, has_agent, upward
        self._management = Management(connection)
        self._links = [_Link(uri, Address.parse(uri)) for uri in dict.fromkeys(uris)]

    async def _start(self) -> None:
        self._connection.on_connect(self._forget_faces)
        for link in self._links:
            self._tasks.keep_running(partial(self._keep, link))

    def note_found(self, uri: str) -> None:
        """It is kept while it is announced, or leads to a node. Anyone may announce, so it gets no default route."""
        address = Address.parse(uri)
        if known := next(
            (
                each
                for each in self._links
                if address.uri in (e.uri for e in each.resolved) or each.uri == uri
            ),
            None,
        ):
            known.found_at = known.found_at and clock.steady()
            return
        found = [each for each in self._links if each.found_at]
        if len(found) >= _MOST_FOUND:
            if spare := [each for each in found if not each.has_agent]:
                spare[0].found_at = -math.inf
            return
        self._links.append(link := _Link(uri, address, found_at=clock.steady()))
        self._tasks.keep_running(partial(self._keep, link))

    async def _drop(self, link: _Link) -> None:
        self._links.remove(link)
        with suppress(NdnappError):
            if link.face:
                await self._management.destroy_face(link.face)

    async def _forget_faces(self) -> None:
        for link in self._links:
            link.face = None

    def status(self) -> list[dict[str, Any]]:
        return [
            {"uri": each.uri, "face": each.face, "problem": each.problem}
            for each in self._links
            if not each.found_at or each.has_agent
        ]

    async def _keep(self, link: _Link) -> None:
        pause: float = _CHECK_SECONDS
        while True:
            await self._connection.ready()
            is_lapsed = link.found_at and link.found_at < clock.steady() - _FOUND_SECONDS
            if is_lapsed and not (link.face and self._has_agent(link.face)):
                return await self._drop(link)
            try:
                await self._mend(link)
                link.problem, pause = "", _CHECK_SECONDS
            except NdnappError as error:
                if link.problem != str(error):
                    log.warning("the link %s is down: %s. Still trying.", link.uri, error)
                link.problem, pause = str(error), min(1.2 * pause, 5 * _CHECK_SECONDS)
            await asyncio.sleep(pause)

    async def _mend(self, link: _Link) -> None:
        remote, source = wanted = await self._way(link)
        if link.face and link.made_for != wanted:
            await self._management.destroy_face(link.face)
            link.face = None
        if not link.face or not await self._management.faces(link.face):
            link.face, link.has_agent = None, None
            link.face, link.made_for = await self._make(remote, source), wanted
            log.info("made the link %s", link.uri)
        if link.has_agent != (has_agent := self._has_agent(link.face)):
            if has_agent or not link.found_at:
                await self._route(link.face, has_agent)
            link.has_agent = has_agent

    async def _way(self, link: _Link) -> tuple[Address, str]:
        """The remote address to use, and the local one that leads to it."""
        if not link.resolved or link.resolve_at <= clock.steady():
            link.resolve_at = clock.steady() + _RESOLVE_SECONDS
            with suppress(OSError):  # The name service may fail long before the link does.
                link.resolved = await link.address.resolve()
        if not link.resolved:
            raise NoAnswer(f"the name {link.address.host} does not resolve")
        in_use = link.made_for and link.made_for[0]
        for remote in sorted(link.resolved, key=lambda each: each != in_use):
            if source := remote.source():
                return remote, source
        raise NoAnswer(f"this machine has no IP route to {link.address.host}")

    async def _make(self, remote: Address, source: str) -> int:
        for face in await self._management.faces():  # An earlier run may have left one with an old address.
            if face.uri == remote.uri and (urlsplit(face.local_uri).hostname or source) != source:
                await self._management.destroy_face(face.id)
        return await self._management.create_face(remote.uri, UDP_MTU if remote.protocol == "udp" else None)

    async def _route(self, face: int, has_agent: bool) -> None:
        if has_agent:  # It outlives this node, so that the forwarder then passes calls on by itself.
            await self._management.add_route(
                self._upward, face, cost=_TOWARDS_NODE_COST, origin=ORIGIN_STATIC
            )
            await self._management.remove_route((), face)
        else:
            await self._management.add_route((), face, cost=_DEFAULT_ROUTE_COST)
