"""The sockets by which pages hear when to ask again."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import WSCloseCode, web

from ndnapp.base.tasks import first_of
from ndnapp.web.doorway import Doorway

_HEARTBEAT_SECONDS, _SHORTEST_GAP_SECONDS = 2, 0.1
_MOST_FEEDS, _SIGNED_OUT = 2500, 4401


@dataclass
class _Feed:
    token: str
    has_own_news: bool = False  # As the page of a caller with a call has.


class Feeds:
    def __init__(self, doorway: Doorway, is_allowed: Callable[[str], object]) -> None:
        self._doorway, self._is_allowed = doorway, is_allowed
        self._feeds: dict[asyncio.Event, _Feed] = {}  # Oldest first.

    def changed(self, token: str | None) -> None:
        for wake, feed in self._feeds.items():
            if token in (None, feed.token):
                feed.has_own_news |= token is not None
                wake.set()

    def add(self, token: str, wake: asyncio.Event) -> None:
        """When there is no room, an old one goes. A page that loses its socket still asks every few seconds."""
        if wake not in self._feeds and len(self._feeds) >= min(self._doorway.room // 2, _MOST_FEEDS):
            idle = (each for each, feed in self._feeds.items() if not feed.has_own_news)
            del self._feeds[oldest := next(idle, next(iter(self._feeds)))]
            oldest.set()
        self._feeds.setdefault(wake, _Feed(token))

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        """The page sends its token. It then hears "changed", or "alive" when nothing has."""
        socket, wake = web.WebSocketResponse(max_msg_size=1000, compress=False, heartbeat=20), asyncio.Event()
        code: int = WSCloseCode.OK

        async def speak(token: str) -> int:
            while self._is_allowed(token) and wake in self._feeds:
                is_news = wake.is_set()
                wake.clear()
                await socket.send_str("changed" if is_news else "alive")
                await asyncio.sleep(_SHORTEST_GAP_SECONDS)
                with suppress(TimeoutError):
                    await asyncio.wait_for(wake.wait(), _HEARTBEAT_SECONDS)
            return WSCloseCode.TRY_AGAIN_LATER if self._is_allowed(token) else _SIGNED_OUT

        async def listen() -> int:
            await socket.receive()
            return WSCloseCode.OK

        await socket.prepare(request)
        try:
            with suppress(TimeoutError, TypeError, ConnectionError):
                token = await socket.receive_str(timeout=10)
                if self._is_allowed(token):
                    self.add(token, wake)
                wake.set()
                with self._doorway.sparing(request.transport):
                    code = await first_of(speak(token), listen())
        finally:
            self._feeds.pop(wake, None)
        await socket.close(code=code)
        return socket
