"""The routes for calls that are sealed on the phone. No field of theirs holds a place or a word."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, TypeAlias, TypedDict

from msgspec import Meta

from ndnapp.base import clock, timers
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.sealing import KEY_BYTES
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.tasks import Service
from ndnapp.call.caller.carrier_request import request_statement
from ndnapp.copss.client import Client
from ndnapp.copss.delivery.orders import Orders
from ndnapp.copss.order import Declaration, Report
from ndnapp.copss.publication import Crowding, Publication
from ndnapp.copss.wire import KEY_ROOT
from ndnapp.net.connection import NoAnswer
from ndnapp.net.link import Local
from ndnapp.net.names import name_of
from ndnapp.web.inbox import Inbox
from ndnapp.web.server import Route, Visitor

Listen: TypeAlias = Annotated[list[str], Meta(max_length=2)]
Receipts: TypeAlias = dict[
    Annotated[str, Meta(pattern=r"\A([0-9a-fA-F]{2})*\Z")], Annotated[str, Meta(max_length=100)]
]
MOST_CALLS, _MOST_ORDERS = 5000, 40


@dataclass(frozen=True)
class _Phone(Local):
    """The pages at one address. Their shares are kept here, since many phones may be behind that address."""

    address: str


class Exchanged(TypedDict):
    report: str
    attachment: str
    inbox: dict[str, str]


class Statement(TypedDict):
    answer: str


class SealedCalls(Service):
    """Carries a page's declarations to its node's agent, and its deliveries back."""

    def __init__(
        self,
        client: Client,
        orders: Orders,
        services: tuple[str, ...],
        is_carrier: bool,
        wake: Callable[[str], None],
    ) -> None:
        super().__init__(client.counters)
        self._client, self._orders, self._is_carrier, self._wake = client, orders, is_carrier, wake
        self._services = set(map(name_of, services))
        self._inboxes: dict[bytes, Inbox] = {}  # By the page's book.
        self._new_calls = RateLimit(1 / 3, 20, clock.steady)
        self._attempts = RateLimit(1, 30, clock.steady)
        self._publications = RateLimit(60, 400, clock.steady)
        self.routes = {
            "statement": Route(self._statement),
            "orders": Route(self._on_orders, max_bytes=400_000),
        }

    async def _start(self) -> None:
        self._orders.on_news.append(self._on_news)
        self._cleanup.callback(self._orders.on_news.remove, self._on_news)
        self._tasks.keep_running(self._tidy)

    def _on_news(self, book: bytes) -> None:
        if inbox := self._inboxes.get(book):
            inbox.on_change()

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(timers.SWEEP)
            too_old = clock.steady() - timers.PAGE_SILENCE
            for book in [book for book, inbox in self._inboxes.items() if inbox.heard_at < too_old]:
                self._inboxes.pop(book).listen(())
            for limit in (self._new_calls, self._attempts, self._publications):
                limit.forget_idle()

    def inbox_of(self, visitor: Visitor, book: bytes, listen: list[str], receipts: dict[str, str]) -> Inbox:
        seeds = list(map(from_text, listen))
        if any(len(each) != KEY_BYTES for each in seeds):
            raise InputError("a descriptor's key has the wrong length")
        if book not in self._inboxes:
            if len(self._inboxes) >= MOST_CALLS or not self._new_calls.allows(visitor.address):
                raise NdnappError("too many calls from this device in a minute; still trying")
            self._inboxes[book] = Inbox(self._client)
        inbox = self._inboxes[book]
        inbox.on_change = partial(self._wake, visitor.token)
        inbox.take_receipts({bytes.fromhex(key): from_text(each) for key, each in receipts.items()})
        inbox.listen(seeds)
        return inbox

    async def declare(self, visitor: Visitor, declaration: Declaration) -> Report:
        if len(declaration.orders) > _MOST_ORDERS:
            raise InputError("there are too many orders in one request")
        if not all(self._publications.allows(visitor.address) for _ in declaration.orders):
            raise NdnappError("too much from this device at once; still trying")
        publications = [self._checked(visitor, each) for each in declaration.publications]
        source = self._orders.source(_Phone(visitor.address))._replace(is_certified=False)
        wait = min(declaration.wait, timers.QUICK_REPORT)  # The page's socket tells it of later news.
        return await self._orders.declare(source, declaration._replace(wait=wait, publications=publications))

    def _checked(self, visitor: Visitor, publication: Publication) -> Publication:
        if publication.descriptor[0] != KEY_ROOT and publication.descriptor not in self._services:
            raise InputError("there is no such service")
        is_dear = publication.descriptor[0] != KEY_ROOT and bool(publication.reply_key)
        is_surplus = is_dear and not self._attempts.allows(visitor.address)
        return replace(publication, is_surplus=is_surplus, crowding=Crowding.NONE)

    async def _on_orders(
        self, visitor: Visitor, declaration: str, listen: Listen, receipts: Receipts
    ) -> Exchanged:
        declared = Declaration.from_bytes(from_text(declaration))
        inbox = self.inbox_of(visitor, declared.book, listen, receipts)
        report = await self.declare(visitor, declared)
        return {
            "report": to_text(report.to_bytes()),
            "attachment": inbox.attachment,
            "inbox": {key.hex(): to_text(each.to_element()) for key, each in inbox.waiting.items()},
        }

    async def _statement(self, _: Visitor, request: Annotated[str, Meta(max_length=100)]) -> Statement:
        """Empty if this node is no carrier."""
        with suppress(NoAnswer):
            if self._is_carrier:
                answer = await request_statement(
                    self._client.connection, from_text(request), timers.LOCAL_ANSWER
                )
                return {"answer": to_text(answer)}
        return {"answer": ""}
