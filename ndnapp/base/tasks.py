"""Background tasks that end with their owner, and whose failure never ends it."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Iterable
from contextlib import AsyncExitStack, aclosing, suppress
from typing import Any, Self, TypeVar

from ndnapp.base import clock

T = TypeVar("T")
log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._running: dict[asyncio.Task[Any], None] = {}  # In order, so that a simulation repeats.

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running[task] = None
        task.add_done_callback(self._finished)
        return task

    def keep_running(self, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Run a loop, and start it again if it fails, say on a full disk."""

        async def supervise() -> None:
            while True:
                try:
                    return await work()
                except Exception as error:
                    self._report(error)
                    await asyncio.sleep(1)

        return self.spawn(supervise())

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.pop(task, None)
        if not task.cancelled() and (error := task.exception()):
            self._report(error)

    def _report(self, error: BaseException) -> None:
        self._counters["internal_errors"] += 1
        log.error("carrying on after %s: %s", type(error).__name__, error)
        log.debug("its traceback", exc_info=error)

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    async def close(self) -> None:
        while self._running:
            running = set(self._running)
            self.cancel()
            # Again if need be: Python 3.11's wait_for swallows a cancellation that comes with its result.
            for task in (await asyncio.wait(running, timeout=2))[0]:
                self._running.pop(task, None)


class Service:
    """Something that runs in the background for the length of an `async with`."""

    def __init__(self, counters: Counter[str] | None = None) -> None:
        self.counters: Counter[str] = Counter() if counters is None else counters
        self._tasks = Tasks(self.counters)
        self._cleanup = AsyncExitStack()

    async def _start(self) -> None:
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        try:
            await self._start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            await self._tasks.close()
        finally:
            await self._cleanup.aclose()


class Occasion:
    """Something that happens again and again. Unlike an Event, it is tied to no one event loop."""

    def __init__(self) -> None:
        self._waiting: list[asyncio.Event] = []

    def announce(self) -> None:
        for each in self._waiting:
            each.set()

    async def occurrences(self) -> AsyncGenerator[None, None]:
        """Yields now, and after each announcement."""
        self._waiting.append(woken := asyncio.Event())
        try:
            while True:
                yield
                await woken.wait()
                woken.clear()
        finally:
            self._waiting.remove(woken)

    async def until(self, condition: Callable[[], object]) -> None:
        async with aclosing(self.occurrences()) as occurrences:
            async for _ in occurrences:
                if condition():
                    return


async def nap(wake: asyncio.Event, seconds: float | None) -> None:
    """Sleep until `wake` is set or the time is up, and leave it clear."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await wake.wait()
    wake.clear()


async def first_of(*work: Coroutine[Any, Any, T]) -> T:
    """The outcome of whichever finishes first. The rest are cancelled."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task in done).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def insist(attempt: Callable[[], Coroutine[Any, Any, T]], gaps: Iterable[float]) -> T:
    """The first outcome of any attempt. A new one starts after each gap, and the earlier ones stay open."""
    attempts: list[asyncio.Task[T]] = []
    try:
        for gap in (*gaps, None):
            attempts.append(asyncio.create_task(attempt()))
            if done := (await asyncio.wait(attempts, timeout=gap, return_when=asyncio.FIRST_COMPLETED))[0]:
                break
        return next(each for each in attempts if each in done).result()
    finally:
        for each in attempts:
            each.cancel()
        await asyncio.gather(*attempts, return_exceptions=True)


async def until(condition: Callable[[], object], seconds: float, every: float = 0.02) -> bool:
    """Poll for a condition; False if the time ran out."""
    deadline = clock.steady() + seconds
    while not condition():
        if clock.steady() > deadline:
            return False
        await asyncio.sleep(every)
    return True
