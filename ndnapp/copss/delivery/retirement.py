"""Letting parcels go once there is proof that they have done their work.

For a call, the proof is a release, which only its caller can give: an office next door must not be able to
stop a call that it has opened. For a frame of a conversation it is the reply, which only the other end can sign.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from ndnapp.base import timers
from ndnapp.base.tasks import Tasks
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.order import MOST_RELEASES
from ndnapp.copss.publication import Publication, lock_for
from ndnapp.copss.wire import KEY_ROOT, RELEASE, REPLY_ROOT, Type
from ndnapp.net import tlv
from ndnapp.net.connection import NoAnswer
from ndnapp.net.link import Tunnel
from ndnapp.net.urgency import Turn, Urgency


class Retirement:
    """Shortens the life of parcels that have been released or answered, and shows neighbours the proof."""

    def __init__(self, store: NodeStore, tasks: Tasks) -> None:
        self._store, self._tasks = store, tasks
        self._sweep: asyncio.Task[None] | None = None

    def take(self, releases: Sequence[bytes]) -> dict[bytes, list[bytes]]:
        """Gives those that fit a parcel here, each with its parcels. A node forwards no others."""
        retired = {}
        for release in releases:
            if parcels := self._store.locked_by(lock_for(release)):
                self._retire(parcels, release)
                retired[release] = parcels
        return retired

    def sift(self, offered: Sequence[bytes], neighbour: Tunnel) -> list[bytes]:
        """Those that are not retired. Whoever still offers the others is shown the proof."""
        releases = {each: self._store.release_of(each) for each in offered}
        self.tell(neighbour, list(dict.fromkeys(filter(None, releases.values()))))
        return [each for each, release in releases.items() if release is None]

    def note_arrival(self, publication: Publication) -> None:
        parcel = publication.id
        if (release := self._store.release_of(parcel)) is not None:
            self._retire([parcel], release)
        elif publication.descriptor[0] == REPLY_ROOT:
            answered = publication.answered_id
            held = self._store.get(answered)
            if not held or held.publication.reply_descriptor != publication.descriptor:
                return
            if release := self._store.release_of(answered):
                self._retire([parcel], release)
            else:
                self._retire_if_answered(held.publication)
        else:
            self._retire_if_answered(publication)

    def _retire_if_answered(self, publication: Publication) -> None:
        if publication.descriptor[0] == KEY_ROOT and self._store.under(publication.reply_descriptor):
            self._retire([publication.id], b"")

    def _retire(self, parcels: Sequence[bytes], release: bytes) -> None:
        async def sweep() -> None:
            await asyncio.sleep(timers.RETIREMENT + timers.GLANCE)
            self._store.expire()

        self._store.retire(parcels, release, timers.RETIREMENT)
        if self._sweep is None or self._sweep.done():
            self._sweep = self._tasks.spawn(sweep())

    def tell(self, neighbour: Tunnel, releases: Sequence[bytes]) -> None:
        async def send(batch: Sequence[bytes]) -> None:
            with suppress(NoAnswer):  # It will offer them again when it is back.
                parameters = b"".join(tlv.element(Type.RELEASE, each) for each in batch)
                await neighbour.call(RELEASE, parameters, Turn(Urgency.TEXT, "parcels"))

        for start in range(0, len(releases), MOST_RELEASES):
            self._tasks.spawn(send(releases[start : start + MOST_RELEASES]))
