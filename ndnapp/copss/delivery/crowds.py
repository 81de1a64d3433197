"""Shares by source address and by neighbour, which a flooder cannot multiply by opening connections.

Many real callers may be behind one address or neighbour. So what exceeds these shares is never dropped. It is
only marked, and the mark matters only where there is a queue.
"""

import asyncio
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from ipaddress import IPv6Address, ip_address, ip_network
from typing import TypeVar
from urllib.parse import urlsplit

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Tasks
from ndnapp.copss.delivery import fates
from ndnapp.copss.publication import Crowding, Publication
from ndnapp.copss.wire import is_service
from ndnapp.net.connection import NoAnswer
from ndnapp.net.link import Face, Link
from ndnapp.net.management import FaceInfo

_K = TypeVar("_K", bound=Hashable)
_V = TypeVar("_V")
# Different publications to a service that ask for a reply. A call takes three.
_ADDRESS_PER_SECOND, _ADDRESS_BURST = 1, 12
_NEIGHBOUR_PER_SECOND, _NEIGHBOUR_BURST = 4, 40
_REMEMBERED = 20_000
_THIS_MACHINE, _WHOLE_NODE = "this machine", "the whole node"


def address_of(uri: str) -> str:
    """Of a face, without its port. One IPv6 subscriber has a whole /64."""
    if uri.startswith(("fd:", "unix:")):
        return _THIS_MACHINE
    with suppress(ValueError):
        address = ip_address((urlsplit(uri).hostname or "").partition("%")[0])
        if not isinstance(address, IPv6Address) or address.is_link_local:
            return str(address)
        return str(address.ipv4_mapped or ip_network((address, 64), strict=False))
    return uri


def _is_counted(publication: Publication) -> bool:
    return not publication.is_exercise and bool(publication.reply_key) and is_service(publication.descriptor)


class Crowds:
    def __init__(
        self, counters: Counter[str], faces: Callable[[int], Awaitable[list[FaceInfo]]], tasks: Tasks
    ) -> None:
        self._counters, self._faces, self._tasks = counters, faces, tasks
        self._by_address = RateLimit(_ADDRESS_PER_SECOND, _ADDRESS_BURST, clock.steady)
        self._by_neighbour = RateLimit(_NEIGHBOUR_PER_SECOND, _NEIGHBOUR_BURST, clock.steady)
        self._addresses: OrderedDict[Link, str] = OrderedDict()
        self._asking: dict[Link, asyncio.Task[None]] = {}
        # The first verdict stands, so that nobody can demote a call by replaying it.
        self._verdicts: OrderedDict[bytes, Crowding] = OrderedDict()

    async def locate(self, link: Link) -> None:
        """Asking the forwarder takes time. It is needless while all strangers together are well within one share."""
        face = link.came_by or link
        if not isinstance(face, Face) or face in self._addresses:
            return
        if face not in self._asking and not self._is_calm:
            self._asking[face] = self._tasks.spawn(self._ask(face))
        if asking := self._asking.get(face):
            await asyncio.wait([asking], timeout=timers.FACE_ADDRESS)

    async def _ask(self, face: Face) -> None:
        """Once for each face, however late the answer, since a node that is behind must not make itself more work."""
        found = []
        with suppress(NoAnswer, DecodeError):
            found = await self._faces(face.number)
        _remember(self._addresses, face, address_of(found[0].uri) if found else "")
        del self._asking[face]

    @property
    def _is_calm(self) -> bool:
        return self._by_address.left(_WHOLE_NODE) > _ADDRESS_BURST / 2

    def from_stranger(self, link: Link, publication: Publication) -> Publication:
        if not _is_counted(publication):
            return self._marked(publication, Crowding.NONE)
        if (verdict := self._verdicts.get(publication.digest)) is None:
            is_within = self._by_address.allows(_WHOLE_NODE)
            if address := self._addresses.get(link.came_by or link):
                is_within = self._by_address.allows(address)
            verdict = Crowding.NONE if is_within else Crowding.ADDRESS
            _remember(self._verdicts, publication.digest, verdict)
        return self._marked(publication, verdict)

    def from_neighbour(self, link: Link, publication: Publication) -> Publication:
        """What has been marked already uses up nothing of the neighbour's share."""
        if not _is_counted(publication) or publication.crowding or publication.is_surplus:
            return publication
        if (verdict := self._verdicts.get(publication.digest)) is None:
            verdict = Crowding.NONE if self._by_neighbour.allows(link) else Crowding.NEIGHBOUR
            _remember(self._verdicts, publication.digest, verdict)
        return self._marked(publication, min(verdict, Crowding.NEIGHBOUR))

    def _marked(self, publication: Publication, crowding: Crowding) -> Publication:
        if crowding == publication.crowding:
            return publication
        if crowding:
            self._counters["marked_crowded"] += 1
            fates.note(publication, "marked as one of a crowd")
        return replace(publication, crowding=crowding)

    async def forget_faces(self) -> None:
        """A forwarder that has restarted numbers them anew."""
        self._addresses.clear()

    def forget_idle(self) -> None:
        self._by_address.forget_idle()
        self._by_neighbour.forget_idle()


def _remember(memory: OrderedDict[_K, _V], key: _K, value: _V) -> None:
    memory[key] = value
    if len(memory) > _REMEMBERED:
        memory.popitem(last=False)
