"""Deliveries for a page, which can only ask for them. The node keeps them in memory, and cannot read them."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial

from ndnapp.base import chance, clock, timers
from ndnapp.base.tasks import Occasion
from ndnapp.copss.client import Busy, Client, Signed
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Publication
from ndnapp.net.names import Name

_MOST_WAITING, _MOST_RECEIPTS = 40, 1000


class Inbox:
    """Subscribes in one page's place, and keeps each delivery until the page has signed for it."""

    def __init__(self, client: Client) -> None:
        self._client, self._id, self.heard_at = client, chance.token(4), clock.steady()
        self.on_change: Callable[[], None] = lambda: None
        self.waiting: OrderedDict[bytes, Publication] = OrderedDict()
        self._receipts: OrderedDict[bytes, bytes] = OrderedDict()
        self._listening: dict[bytes, Name] = {}
        self._signed = Occasion()

    @property
    def attachment(self) -> str:
        """It changes whenever the office may have been unable to reach the page."""
        return (self._id + self._client.attachment.session[:4]).hex()

    def listen(self, seeds: Collection[bytes]) -> None:
        """A reload or a second tab asks for the same keys. Whichever page spoke last is the one that hears."""
        self.heard_at = clock.steady()
        for seed in [each for each in self._listening if each not in seeds]:
            self._client.stop_listening(self._listening.pop(seed), self._on_delivery)
        for seed in seeds:
            self._listening[seed] = self._client.listen_to_key(seed, self._on_delivery)

    def take_receipts(self, receipts: Mapping[bytes, bytes]) -> None:
        for key, signed in receipts.items():
            if self.waiting.pop(key, None):
                self._receipts[key] = signed
                self._signed.announce()
        while len(self._receipts) > _MOST_RECEIPTS:
            self._receipts.popitem(last=False)

    async def _on_delivery(self, delivery: Delivery) -> Signed | None:
        """Only the phone can sign for it, so the office is never told that it has what it has not."""
        if (key := delivery.publication.id) not in self._receipts:
            if len(self.waiting) < _MOST_WAITING:
                self.waiting[key] = delivery.publication
                self.on_change()
            with suppress(TimeoutError):
                async with asyncio.timeout(timers.PAGE_RECEIPT):
                    await self._signed.until(partial(self._receipts.__contains__, key))
        if (signed := self._receipts.get(key)) is None:
            raise Busy
        return Signed(signed) if signed else None
