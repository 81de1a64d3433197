"""The sockets by which pages hear when to ask again."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from aiohttp import WSCloseCode, web

from ndnapp.base.tasks import first_of
from ndnapp.web.doorway import Doorway

_HEARTBEAT_SECONDS, _SHORTEST_GAP_SECONDS = 2, 0.1
_MOST_FEEDS, _SIGNED_OUT = 2500, 4401


@dataclass(eq=False)
class _Feed:
    token: str
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    has_own_news: bool = False  # As the page of a caller with a call has.
    is_displaced: bool = False


class Feeds:
    def __init__(self, doorway: Doorway, is_allowed: Callable[[str], object]) -> None:
        self._doorway, self._is_allowed = doorway, is_allowed
        self._feeds: dict[_Feed, None] = {}  # Oldest first.

    def changed(self, token: str | None) -> None:
        for feed in self._feeds:
            if token in (None, feed.token):
                feed.has_own_news |= token is not None
                feed.wake.set()

    def _make_room(self) -> None:
        """A page that loses its socket still asks every few seconds."""
        if len(self._feeds) >= min(self._doorway.room // 2, _MOST_FEEDS):
            oldest = next((each for each in self._feeds if not each.has_own_news), next(iter(self._feeds)))
            del self._feeds[oldest]
            oldest.is_displaced = True
            oldest.wake.set()

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        """The page sends its token. It then hears "changed", or "alive" when nothing has."""
        socket, feed = web.WebSocketResponse(max_msg_size=1000, compress=False, heartbeat=20), _Feed("")
        code: int = WSCloseCode.OK

        async def speak() -> int:
            while self._is_allowed(feed.token) and not feed.is_displaced:
                is_news = feed.wake.is_set()
                feed.wake.clear()
                await socket.send_str("changed" if is_news else "alive")
                await asyncio.sleep(_SHORTEST_GAP_SECONDS)
                with suppress(TimeoutError):
                    await asyncio.wait_for(feed.wake.wait(), _HEARTBEAT_SECONDS)
            return WSCloseCode.TRY_AGAIN_LATER if feed.is_displaced else _SIGNED_OUT

        async def listen() -> int:
            await socket.receive()
            return WSCloseCode.OK

        await socket.prepare(request)
        try:
            with suppress(TimeoutError, TypeError, ConnectionError):
                feed.token = await socket.receive_str(timeout=10)
                if self._is_allowed(feed.token):
                    self._make_room()
                    self._feeds[feed] = None
                feed.wake.set()
                with self._doorway.sparing(request.transport):
                    code = await first_of(speak(), listen())
        finally:
            self._feeds.pop(feed, None)
        await socket.close(code=code)
        return socket
