"""The moment from which a publisher's timers run."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ndnapp.base import clock

_MOST_DELAY_SECONDS = 90  # A node that lies about a slow way can keep a call from the backups only so long.


class Due:
    """When a reply should have come, if any was going to."""

    def __init__(self) -> None:
        self.at = 0.0
        self._latest: float | None = None
        self._awaited: dict[asyncio.Event, float] = {}  # Each with when it could have come.

    def put_off(self, seconds: float) -> None:
        self._latest = self._latest or clock.steady() + _MOST_DELAY_SECONDS
        if seconds:
            self.at = min(max(self.at, clock.steady() + seconds), self._latest)

    @contextmanager
    def awaiting_node(self, *, after: float = 0, is_a_step: bool = True) -> Iterator[None]:
        """Nothing is late while the node's own word is. What follows a step is allowed as long as that took."""
        came, began = asyncio.Event(), clock.steady()
        self._awaited[came] = began + after
        self.put_off(0)
        try:
            yield
            self.put_off((clock.steady() - began) * is_a_step)
        except asyncio.CancelledError:  # The reply has come, or the next node is about to be asked.
            self.put_off(clock.steady() - began)
            raise
        finally:
            del self._awaited[came]
            came.set()

    async def passed_by(self, seconds: float) -> None:
        """At the least, that long from now."""
        began, at = clock.steady(), None
        while at != self.at:
            while (left := max(self.at, began) + seconds - clock.steady()) > 0:
                await asyncio.sleep(left + 1e-6)
            at = self.at
            for came in [each for each, since in self._awaited.items() if since <= clock.steady()]:
                with suppress(TimeoutError):
                    async with asyncio.timeout((self._latest or 0) - clock.steady()):
                        await came.wait()
