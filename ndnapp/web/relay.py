"""What a node does for a call that is sealed on the phone: it repeats, holds and times sealed bytes.

It keeps nothing on disk. The page says at each request all that it wants, so it can go on at any other node.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Occasion, Tasks, first_of
from ndnapp.copss.client import Busy, Client, Delivery, Signed
from ndnapp.copss.due import Due
from ndnapp.copss.node_store import parcel_id
from ndnapp.copss.publication import Publication
from ndnapp.copss.requesting import Patience
from ndnapp.net.connection import NoAnswer
from ndnapp.net.names import Name

_RECEIPT_SECONDS = 1.8  # Within the lifetime of a delivery.
_MOST_WAITING, _MOST_RECEIPTS = 40, 1000
_LISTEN_SECONDS, _ERRAND_SECONDS = 60, 900  # After the page has fallen silent. Parcels outlast both.


class Order(NamedTuple):
    publication: Publication
    companions: Sequence[Publication]
    patience: Patience
    behind: str | None  # Another errand, whose reply makes this one needless.
    after: float  # Seconds after that one's reply was due, or else from now.
    hold_first: bool
    refused: Collection[bytes]


@dataclass
class _Errand:
    due: Due = field(default_factory=Due)
    sent: asyncio.Event = field(default_factory=asyncio.Event)
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    sent_at: float = 0
    reply: bytes | None = None
    task: asyncio.Task[None] | None = None

    @property
    def late(self) -> float:
        return max(clock.steady() - max(self.due.at, self.sent_at), 0) if self.sent.is_set() else 0


class Relayed:
    def __init__(self, client: Client, tasks: Tasks) -> None:
        self._client, self._tasks, self._holds_before = client, tasks, client.holds_made
        self._id, self._heard_at = chance.token(4), clock.steady()
        self.on_change: Callable[[], None] = lambda: None
        self.errands: dict[str, _Errand] = {}
        self.inbox: OrderedDict[bytes, Publication] = OrderedDict()
        self._receipts: OrderedDict[bytes, bytes] = OrderedDict()
        self._listening: dict[bytes, Name] = {}
        self._news = Occasion()

    @property
    def has_held(self) -> bool:
        """It may be another page's call that was, which costs only a needless hold."""
        return self._client.holds_made != self._holds_before

    @property
    def attachment(self) -> str:
        """It changes whenever the office may have been unable to reach the page."""
        return (self._id + self._client.session[:4]).hex()

    def update(self, keep: Collection[str], start: Mapping[str, Order], seeds: Collection[bytes]) -> None:
        self._heard_at = clock.steady()
        self._drop([each for each in self.errands if each not in keep])
        for name, order in start.items():
            if name in keep and name not in self.errands:
                errand = self.errands[name] = _Errand()
                errand.task = self._tasks.spawn(
                    self._run(errand, order, self.errands.get(order.behind or ""))
                )
        self._listen(seeds)

    def _drop(self, names: Sequence[str]) -> None:
        for task in filter(None, (self.errands.pop(each).task for each in names)):
            task.cancel()

    def _listen(self, seeds: Collection[bytes]) -> None:
        """A reload or a second tab asks for the same keys. Whichever page spoke last is the one that hears."""
        for seed in [each for each in self._listening if each not in seeds]:
            self._client.stop_listening(self._listening.pop(seed), self._on_delivery)
        for seed in seeds:
            self._listening[seed] = self._client.listen_to_key(seed, self._on_delivery)

    def tidy(self) -> bool:
        """True once the page has been silent for so long that nothing is left."""
        if (silence := clock.steady() - self._heard_at) > _LISTEN_SECONDS and self._listening:
            self._listen(())
            self.inbox.clear()
            self._id = chance.token(4)
        if silence > _ERRAND_SECONDS:
            self._drop(list(self.errands))
        return silence > _ERRAND_SECONDS

    def _changed(self) -> None:
        self._news.announce()
        self.on_change()

    async def pause(self, seconds: float, until: Callable[[], object]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.until(until)

    async def _run(self, errand: _Errand, order: Order, ahead: _Errand | None) -> None:
        async def ask() -> None:
            if ahead:
                await ahead.sent.wait()  # Time spent with no network is no reason to tell more offices.
            await (ahead.due if ahead else Due()).passed_by(order.after)
            if order.hold_first:
                with suppress(NoAnswer):
                    await self._client.hold(order.publication)
            errand.reply = await self._client.request_signed(
                order.publication,
                accept,
                order.patience,
                note_sent,
                companions=order.companions,
                due=errand.due,
            )
            errand.answered.set()
            note_sent()

        async def be_needless(other: _Errand) -> None:
            await other.answered.wait()

        def accept(payload: bytes) -> None:
            if payload in order.refused:
                raise DecodeError("the page has refused this reply")

        def note_sent() -> None:
            errand.sent_at = errand.sent_at or clock.steady()
            errand.sent.set()
            self._changed()

        await (first_of(ask(), be_needless(ahead)) if ahead else ask())

    def take_receipts(self, receipts: Mapping[bytes, bytes]) -> None:
        for parcel, signed in receipts.items():
            if self.inbox.pop(parcel, None):
                self._receipts[parcel] = signed
                self._news.announce()
        while len(self._receipts) > _MOST_RECEIPTS:
            self._receipts.popitem(last=False)

    async def _on_delivery(self, delivery: Delivery) -> Signed | None:
        """Only the phone can sign for it, so the office is never told that it has what it has not."""
        if (parcel := parcel_id(delivery.publication)) not in self._receipts:
            if len(self.inbox) < _MOST_WAITING:
                self.inbox[parcel] = delivery.publication
                self.on_change()
            await self.pause(_RECEIPT_SECONDS, partial(self._receipts.__contains__, parcel))
        if (signed := self._receipts.get(parcel)) is None:
            raise Busy
        return Signed(signed) if signed else None
