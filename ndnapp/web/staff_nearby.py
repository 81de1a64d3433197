"""The node's side of telling the staff at a cut-off site. It cannot read what it passes on."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NotRequired, TypedDict

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.tasks import Service
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import name_of, random_component
from ndnapp.web.server import Visitor

STAFF_HERE = name_of("localhost", "ndnapp", "staff")
IS_ANSWERED, IS_SHOWN = b"answered", b"shown"
_LOOK_SECONDS, _TELLINGS_A_SECOND, _BURST = 2, 2, 20


class SiteNews(TypedDict):
    is_cut_off: NotRequired[bool]
    staff_key: NotRequired[str]  # To seal for the staff here. With none, none are here.


class StaffsAnswer(TypedDict):
    is_answered: bool


class StaffNearby(Service):
    def __init__(
        self, connection: Connection, is_cut_off: Callable[[], bool], on_change: Callable[[], None]
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._is_cut_off, self._on_change = connection, is_cut_off, on_change
        self._tellings = RateLimit(_TELLINGS_A_SECOND, _BURST, clock.steady)
        self.news: SiteNews = {}

    async def _start(self) -> None:
        self._tasks.keep_running(self._watch)

    async def _ask(self, sealed: bytes = b"") -> bytes:
        return (await self._connection.express((*STAFF_HERE, random_component()), sealed, lifetime=2)).content

    async def _watch(self) -> None:
        while True:
            news: SiteNews = {}
            if self._is_cut_off():
                news["is_cut_off"] = True
                with suppress(NoAnswer):
                    news["staff_key"] = to_text(await self._ask())
            if self.news != news:
                self.news = news
                self._on_change()
            self._tellings.forget_idle()
            await asyncio.sleep(_LOOK_SECONDS)

    async def tell_staff(self, visitor: Visitor, sealed: str) -> StaffsAnswer:
        answer = await self._ask(from_text(sealed)) if self._tellings.allows(visitor.address) else b""
        if answer not in (IS_ANSWERED, IS_SHOWN):
            raise NdnappError("the staff here have not been told; still trying")
        return {"is_answered": answer == IS_ANSWERED}
