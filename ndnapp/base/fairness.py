"""Sharing a limited resource between faces."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class FairQueue(Generic[T]):
    """Serves its sources in turn. When it is full, the source with most in it loses its oldest."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._lanes: OrderedDict[Hashable, deque[T]] = OrderedDict()
        self._available = asyncio.Event()
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def put(self, source: Hashable, item: T) -> T | None:
        """Returns the item that had to make room, if any."""
        self._lanes.setdefault(source, deque()).append(item)
        self._size += 1
        self._available.set()
        return self.shed() if self._size > self._capacity else None

    def shed(self) -> T:
        return self._take(max(self._lanes, key=lambda each: len(self._lanes[each])))

    async def get(self) -> T:
        while not self._size:
            self._available.clear()
            await self._available.wait()
        return self.pop()

    def pop(self, newest: bool = False) -> T:
        """The next source's oldest or newest, which must be there."""
        source = next(iter(self._lanes))
        self._lanes.move_to_end(source)
        return self._take(source, newest)

    def remove(self, source: Hashable, item: T) -> None:
        self._lanes[source].remove(item)
        self._note_gone(source)

    def _take(self, source: Hashable, newest: bool = False) -> T:
        item = self._lanes[source].pop() if newest else self._lanes[source].popleft()
        self._note_gone(source)
        return item

    def _note_gone(self, source: Hashable) -> None:
        self._size -= 1
        if not self._lanes[source]:
            del self._lanes[source]


class RateLimit:
    """A token bucket for each source."""

    def __init__(self, per_second: float, burst: float, clock: Callable[[], float]) -> None:
        self._rate, self._burst, self._clock = per_second, burst, clock
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def _tokens(self, source: Hashable, now: float) -> float:
        tokens, then = self._buckets.get(source, (self._burst, now))
        return min(self._burst, tokens + (now - then) * self._rate)

    def left(self, source: Hashable) -> float:
        return self._tokens(source, self._clock())

    def allows(self, source: Hashable) -> bool:
        now = self._clock()
        tokens = self._tokens(source, now)
        if tokens >= 1:
            self._buckets[source] = tokens - 1, now
        return tokens >= 1

    def forget_idle(self) -> None:
        now = self._clock()
        self._buckets = {
            key: each for key, each in self._buckets.items() if self._tokens(key, now) < self._burst
        }
