"""Asking for Data no faster than the path brings it, be that a LAN or a radio of a few kbit/s."""

import asyncio
import itertools
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from ndnapp.base import clock
from ndnapp.log.entry import MAX_ENTRY_BYTES
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import Name
from ndnapp.net.packets import Data
from ndnapp.net.pipes.estimator import FRAME_BYTES, HEADER_BYTES, LinkEstimator

_LIFETIME_SECONDS = 60  # Long, so that Data that was queued behind much else still counts.
_QUEUE_PATIENCE_SECONDS, _LONGEST_BACKOFF_SECONDS, _TRIES = 8, 20, 5
_FIRST_WINDOW_BYTES, _STALE_SECONDS = 1000, 10
_FRAGMENT_SECONDS, _RUN_PAUSES = 0.25, 20
_SLOW_SECONDS, _SLOW_MEMORY_SECONDS = 0.5, 600
_IN_FLIGHT, _BULK_IN_FLIGHT, _LULL_SECONDS = 32, 8, 0.05


class Path:
    """The way to one device's entries. Others may serve them, so it can change at any time."""

    def __init__(self, longest_backoff: float = _LONGEST_BACKOFF_SECONDS) -> None:
        self._estimator, self._longest_backoff = LinkEstimator(), longest_backoff
        self._limit, self._answered_at = float(MAX_ENTRY_BYTES), -math.inf
        self.delivered = 0
        self.backoff, self._run_lost_at, self._run_pause = 0.0, -math.inf, 0.0

    @property
    def takes_runs(self) -> bool:
        """A run goes in fragments, and NFD drops a packet whose fragments come over 0.5 s apart."""
        is_fast = self._estimator.rate * _FRAGMENT_SECONDS > FRAME_BYTES
        return is_fast and clock.steady() > self._run_lost_at + self._run_pause

    def note_lost_run(self, seconds: float) -> None:
        self._run_lost_at, self._run_pause = clock.steady(), _RUN_PAUSES * seconds

    @property
    def window(self) -> float:
        """The bytes that may be on their way."""
        if clock.steady() > self._answered_at + _STALE_SECONDS:
            self._limit = min(self._limit, MAX_ENTRY_BYTES)
        return min(self._estimator.window if self._estimator.rate else _FIRST_WINDOW_BYTES, self._limit)

    def fits(self, size: float) -> int:
        return max(int(self.window // size), 1)

    def patience(self, size: float) -> float:
        """The gauge allows for a whole queue, but ours is counted from when the queue last moved."""
        crossing = size / self._estimator.rate if self._estimator.rate else 0
        return min(self._estimator.patience(size), _QUEUE_PATIENCE_SECONDS + crossing)

    def note_answer(self, seconds: float, size: int, delivered_before: int, tries: int) -> None:
        if tries == 1:
            self._estimator.observe(seconds, size + HEADER_BYTES, self.delivered - delivered_before)
        # Karn's rule: it may answer any of the tries, so it only shows how long is surely enough.
        self.backoff = 0 if tries == 1 else min(self.backoff, 1.25 * seconds)
        self.delivered += size + HEADER_BYTES
        self._limit, self._answered_at = self._limit + size, clock.steady()

    def note_silence(self, seconds: float, tries: int) -> None:
        self.backoff = max(self.backoff, min(2 * seconds, self._longest_backoff))
        if tries > 1:  # One loss is no sign of congestion on a radio.
            self._limit = _FIRST_WINDOW_BYTES


@dataclass(eq=False)
class _Question:
    number: int  # In the order of sending.
    since: float  # When it was sent, or when the answer to an earlier one last came.
    answer: asyncio.Task[Data]


class Pacer:
    """All paths may share one queue, so nothing is overdue while what was asked before it is still coming."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._numbers, self._slow_until = itertools.count(), -math.inf
        self._open: dict[_Question, None] = {}
        self._slots = asyncio.Semaphore(_IN_FLIGHT)
        self._urgent, self._urgent_at = 0, -math.inf
        self._bulk, self._bulk_turn, self._bulk_left = 0, asyncio.Lock(), asyncio.Event()

    @property
    def is_busy(self) -> bool:
        """With entries that are not yet overdue, so that those which never come hold nothing up."""
        return bool(self._urgent) or clock.steady() < self._urgent_at + _LULL_SECONDS

    @property
    def has_slow_way(self) -> bool:
        """Some entry has lately come by a link that vectors could fill."""
        return clock.steady() < self._slow_until

    @asynccontextmanager
    async def _urgent_slot(self) -> AsyncIterator[None]:
        async with self._slots:
            self._urgent += 1
            try:
                yield
            finally:
                self._urgent, self._urgent_at = self._urgent - 1, clock.steady()

    @asynccontextmanager
    async def _bulk_slot(self, path: Path, size: float) -> AsyncIterator[None]:
        async with self._bulk_turn:
            while self._bulk >= min(path.fits(size), _BULK_IN_FLIGHT):
                self._bulk_left.clear()
                await self._bulk_left.wait()
            while self.is_busy:
                await asyncio.sleep(_LULL_SECONDS)
            self._bulk += 1
        try:
            yield
        finally:
            self._bulk -= 1
            self._bulk_left.set()

    async def ask(
        self,
        name: Name,
        path: Path,
        size: float,
        *,
        is_bulk: bool = False,
        is_run: bool = False,
        is_needed: Callable[[], bool] = lambda: True,
    ) -> Data:
        """`size` is what the answer is thought to take. Raises NoAnswer."""
        question = None
        try:
            async with self._bulk_slot(path, size) if is_bulk else self._urgent_slot():
                if not is_needed():
                    raise NoAnswer("it came by another way")
                began, delivered, tries = clock.steady(), path.delivered, 1
                question, seconds = self._send(name), max(path.patience(size), path.backoff)
                first = question.number
                await self._wait(question, path.patience(size))
            while not await self._wait(question, seconds):
                path.note_silence(seconds, tries)
                if is_run:
                    path.note_lost_run(seconds)
                if tries == _TRIES or is_run or not is_needed():
                    raise NoAnswer("nothing answered in time")
                self._close(question)
                question, seconds, tries = self._send(name), max(seconds, path.backoff), tries + 1
            data = question.answer.result()
            path.note_answer(clock.steady() - began, len(data.wire), delivered, tries)
            if tries == 1 and not is_run and not is_bulk and clock.steady() - began > _SLOW_SECONDS:
                self._slow_until = clock.steady() + _SLOW_MEMORY_SECONDS
            for later in self._open:
                if later.number > first:
                    later.since = clock.steady()
            return data
        finally:
            if question:
                self._close(question)

    def _send(self, name: Name) -> _Question:
        answer = asyncio.create_task(self._connection.express(name, lifetime=_LIFETIME_SECONDS))
        self._open[question := _Question(next(self._numbers), clock.steady(), answer)] = None
        return question

    def _close(self, question: _Question) -> None:
        del self._open[question]
        if not question.answer.cancel() and not question.answer.cancelled():
            question.answer.exception()

    @staticmethod
    async def _wait(question: _Question, seconds: float) -> bool:
        while not question.answer.done() and (left := question.since + seconds - clock.steady()) > 1e-6:
            await asyncio.wait([question.answer], timeout=left)
        return question.answer.done()
