"""Which parcels are worth a radio's time. On any other link, every parcel is offered to every neighbour."""

import asyncio
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn, Protocol

from ndnapp.base import clock, timers
from ndnapp.base.tasks import Tasks, nap
from ndnapp.copss.delivery.parcel_queue import ParcelQueue
from ndnapp.copss.delivery.pending import PendingTable
from ndnapp.copss.delivery.store import MAX_PARCELS, NodeStore
from ndnapp.copss.tree.table import SubscriberTable
from ndnapp.copss.wire import REPLY_ROOT
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.names import Name
from ndnapp.net.urgency import Urgency


class Bearings(Protocol):
    """What a node knows of where its neighbours lead."""

    table: SubscriberTable

    @property
    def parent(self) -> Tunnel | None: ...

    def is_spare(self, link: Link) -> bool: ...

    def leads_on(self, link: Link) -> bool: ...


class _Deferred(NamedTuple):
    urgency: Urgency
    descriptor: Name
    answered: bytes  # Of a reply: the id of what it answers.
    since: float


class Sparing:
    """The offers to one station.

    A parcel goes at once towards the root or a subscriber, and a reply back to where its parcel was. It goes last, and
    late, if the tree has already taken it there, or if some vehicle may call at that station. A photo never goes.
    """

    def __init__(
        self,
        tasks: Tasks,
        neighbour: Tunnel,
        offers: ParcelQueue,
        tree: Bearings,
        store: NodeStore,
        pending: PendingTable,
    ) -> None:
        self._neighbour, self._offers, self._tree = neighbour, offers, tree
        self._store, self._pending = store, pending
        self._deferred: dict[bytes, _Deferred] = {}
        self.shared: OrderedDict[bytes, None] = OrderedDict()  # Those that either end has offered.
        self._added, self._wake = list[bytes](), asyncio.Event()
        self.close = tasks.keep_running(self._keep_looking).cancel

    def note_shared(self, parcels: Iterable[bytes]) -> None:
        self.shared.update(dict.fromkeys(parcels))
        while len(self.shared) > MAX_PARCELS:
            self.shared.popitem(last=False)

    def add(self, parcels: Mapping[Urgency, Sequence[bytes]]) -> None:
        for urgency, keys in parcels.items():
            for key in keys if urgency != Urgency.PHOTO else ():
                if (held := self._store.get(key)) and not held.publication.is_photo:
                    descriptor = held.publication.descriptor
                    answered = held.publication.answered_id if descriptor[0] == REPLY_ROOT else b""
                    self._deferred[key] = _Deferred(urgency, descriptor, answered, clock.steady())
                    self._added.append(key)
        self._wake.set()

    async def _keep_looking(self) -> NoReturn:
        look_at = 0.0
        while True:
            await nap(self._wake, timers.RADIO_LOOK if self._deferred else None)
            keys, self._added = self._added, []
            if clock.steady() >= look_at:
                keys, look_at = list(self._deferred), clock.steady() + timers.RADIO_LOOK
            self._look_at(keys)

    def _look_at(self, keys: Sequence[bytes]) -> None:
        due: dict[Urgency, list[bytes]] = {}
        for key in keys:
            if not (parcel := self._deferred.get(key)):
                continue
            if clock.steady() > parcel.since + timers.HOLD:
                del self._deferred[key]
            elif (urgency := self._urgency_now(key, parcel)) is not None:
                del self._deferred[key]
                if self._store.release_of(key) is None and self._store.has(key):
                    due.setdefault(urgency, []).append(key)
        self._offers.add(due)

    def _urgency_now(self, key: bytes, parcel: _Deferred) -> Urgency | None:
        tree, neighbour, entry = self._tree, self._neighbour, self._pending.get(key)
        if (record := entry and entry.record_at(neighbour)) and record.is_busy and not record.has_crossed:
            return None
        if parcel.answered:
            is_needed = parcel.answered in self.shared
        else:
            is_needed = neighbour is tree.parent or any(
                e.link is neighbour for e in tree.table.matching(parcel.descriptor)
            )
        has_served = entry and record and (entry.checked_reply or not entry.publication.reply_key)
        if is_needed and not has_served:
            return parcel.urgency
        may_help = is_needed or neighbour is tree.parent or tree.leads_on(neighbour)
        return (
            max(Urgency.UPKEEP, parcel.urgency)
            if may_help and clock.steady() >= parcel.since + timers.RADIO_PARCEL
            else None
        )
