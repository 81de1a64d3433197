"""The routes with which the dispatcher's page lists, issues and cancels public warnings."""

import asyncio
from contextlib import suppress
from typing import TypedDict

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service, nap
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection
from ndnapp.net.trust import Trust
from ndnapp.warning.desk import Draft, Listing, Preview, WarningDesk
from ndnapp.warning.ready import LANGUAGES, READY, ReadyText
from ndnapp.web.server import Route, Visitor
from ndnapp.web.sign_ins import VIEWER

_ACTING, _LOOKING = ("dispatcher",), ("dispatcher", VIEWER)
_FRESH_SECONDS = 0.5


class WarningState(Listing):
    may_act: bool  # Whoever asked is no mere viewer.
    is_current: bool  # Otherwise the node did not answer, and this is what it said last.


class ReadyTexts(TypedDict):
    languages: dict[str, str]
    texts: dict[str, ReadyText]


class Shapes(TypedDict):
    polygons: list[list[tuple[float, float]]]
    circles: list[tuple[float, float, float]]  # Latitude, longitude and metres.


class Sent(TypedDict):
    id: str


class WarningRoutes(Service):
    """It does nothing until a page asks, and counts nodes only while someone is looking at the list."""

    def __init__(self, office: Bundle, transport: str, trust: Trust) -> None:
        super().__init__()
        self._connection = Connection(transport, quiet=True)
        self._desk = WarningDesk(office, self._connection, trust)
        self._watched = asyncio.Event()
        self.routes = {
            "warnings": Route(self._warnings, _LOOKING),
            "warning_area": Route(self._area, _LOOKING),
            "ready_warnings": Route(self._ready, _LOOKING),
            "preview_warning": Route(self._preview, _ACTING),
            "warn": Route(self._warn, _ACTING),
            "cancel_warning": Route(self._cancel, _ACTING),
        }

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._connection)
        self._tasks.keep_running(self._count)

    async def _count(self) -> None:
        while True:
            await nap(self._watched, None)
            await self._desk.tally.count_if_due(self._desk.to_count())

    async def _warnings(self, visitor: Visitor, count: bool = False) -> WarningState:
        is_current = clock.steady() < self._desk.refreshed_at + _FRESH_SECONDS
        if not is_current:
            with suppress(NdnappError):
                await self._desk.refresh()
                is_current = True
        if count and is_current:
            self._watched.set()
        return {**self._desk.listing(), "may_act": visitor.role in _ACTING, "is_current": is_current}

    def _area(self, _: Visitor, id: str = "") -> Shapes:
        polygons, circles = self._desk.outline(id)
        return {
            "polygons": [[(each.lat, each.lon) for each in ring] for ring in polygons],
            "circles": [(each.lat, each.lon, each.accuracy_m or 0) for each in circles],
        }

    def _ready(self, _: Visitor) -> ReadyTexts:
        return {"languages": LANGUAGES, "texts": READY}

    def _preview(self, _: Visitor, draft: Draft) -> Preview:
        return self._desk.preview(draft)

    async def _warn(self, _: Visitor, draft: Draft) -> Sent:
        return {"id": (await self._desk.issue(draft)).id}

    async def _cancel(self, _: Visitor, id: str) -> Sent:
        return {"id": (await self._desk.cancel(id)).id}
