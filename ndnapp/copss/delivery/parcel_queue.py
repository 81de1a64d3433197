"""Work on parcels, in a lane for each urgency, so that no backlog stands in front of a call."""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial

from ndnapp.base import timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks
from ndnapp.net.connection import NoAnswer
from ndnapp.net.urgency import Urgency

_IN_ORDER = 16  # So that a call mostly comes before its confirmation.


class ParcelQueue:
    """Does a job for each parcel id that it is given, a few at a time, until the job succeeds."""

    def __init__(
        self,
        tasks: Tasks,
        job: Callable[[Urgency, list[bytes]], Awaitable[None]],
        window: int,
        batch: int = 1,
    ) -> None:
        self._tasks, self._job, self._window, self._batch = tasks, job, window, batch
        self._waiting: dict[Urgency, OrderedDict[bytes, None]] = {}
        self._workers: dict[Urgency, list[asyncio.Task[None]]] = {}

    def add(self, parcels: Mapping[Urgency, Sequence[bytes]]) -> None:
        """Given oldest first. The newest few go first, as their senders are likeliest to be waiting."""
        for urgency, added in sorted(parcels.items()):
            waiting = self._waiting.setdefault(urgency, OrderedDict())
            for end in reversed(range(len(added), 0, -_IN_ORDER)):
                for parcel in reversed(added[max(end - _IN_ORDER, 0) : end]):
                    waiting[parcel] = None
                    waiting.move_to_end(parcel, last=False)
            workers = self._workers[urgency] = [
                each for each in self._workers.get(urgency, ()) if not each.done()
            ]
            for _ in range(min(len(waiting), self._window - len(workers))):
                workers.append(self._tasks.keep_running(partial(self._work, urgency)))

    async def _work(self, urgency: Urgency) -> None:
        waiting, pause = self._waiting[urgency], 0.0
        while waiting:
            parcels = [waiting.popitem(last=False)[0] for _ in range(min(self._batch, len(waiting)))]
            try:
                await self._job(urgency, parcels)
                pause = 0
            except Exception as error:
                waiting.update(dict.fromkeys(parcels))
                if not isinstance(error, NoAnswer | DecodeError):
                    raise
                await asyncio.sleep(pause := timers.RETRY.after(pause))

    def close(self) -> None:
        for workers in self._workers.values():
            for worker in workers:
                worker.cancel()
