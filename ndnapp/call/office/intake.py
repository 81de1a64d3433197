"""The queue in front of an office's decryption: bounded, fair between faces, cheapest first, and deaf to replays.

What a call will cost is not known until it is decided. So each gets a short turn, and the next always goes to
one that has had least so far. What nodes have marked as crowded, or as surplus, comes after all the rest. A flooder
could keep any such order full ahead of some call, so part of the turns go by lot.
"""

import asyncio
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Awaitable, Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, TypeAlias

from ndnapp.base import chance, clock, timers
from ndnapp.base.fairness import FairQueue
from ndnapp.base.tasks import Service
from ndnapp.call.office.opener import Decision, Opener, Outcome, Step
from ndnapp.call.office.workers import Worker, WorkerDied
from ndnapp.copss.client import Busy
from ndnapp.copss.last_hop import Delivery

_QUEUE = 256
# Waking a worker is costly, so a long queue goes in batches. What a worker holds has left the fair queue.
_BATCH, _BATCHES_AHEAD = 6, 2
_REMEMBERED, _REMEMBERED_OPENED = 50_000, 2000


_TESTS_A_TURN, _TURNS_TOLD_APART = 12, 8
_LOT_EVERY = 8
_Rank: TypeAlias = tuple[bool, int, int]
# An answer leaves at a set time, which must also cover decrypting and storing (in tests' worth), and slow tests.
_OTHER_WORK, _MARGIN = 10, 1.2


@dataclass(eq=False)
class _Job:
    step: Step
    source: Hashable
    decision: asyncio.Future[Decision | None]
    turns: int = 0
    began: float = 0  # Its first turn.
    is_waiting: bool = False

    @property
    def rank(self) -> _Rank:
        return *self.step.publication.precedence, min(self.turns, _TURNS_TOLD_APART)


class Intake(Service):
    """Schedules an office's decryptions over its workers."""

    def __init__(self, bundle_fields: Mapping[str, Any], workers: int, counters: Counter[str]) -> None:
        """With no `workers`, it decrypts in this process."""
        super().__init__(counters)
        self._fields = bundle_fields
        self.workers = [Worker(bundle_fields) for _ in range(workers)]
        self._queues: dict[_Rank, FairQueue[_Job]] = defaultdict(partial(FairQueue, _QUEUE))
        self._has_work, self._takes_newest = asyncio.Event(), False
        self._turns_given = 0
        self._winner: _Job | None = None  # It has every turn of the lot until it is decided.
        self._in_hand: dict[bytes, _Job] = {}
        # By digest, not by time. A replay older than these is decrypted again, and found in the database.
        self._ignored: OrderedDict[bytes, Decision] = OrderedDict()
        self._opened: OrderedDict[bytes, Decision] = OrderedDict()
        self._answer_at: dict[bytes, float] = {}  # For each of those.
        self._pace: Callable[[], float] = lambda: max((each.pace for each in self.workers), default=0)

    @property
    def idle(self) -> bool:
        return not self._in_hand

    @property
    def waiting(self) -> int:
        return sum(map(len, self._queues.values()))

    async def _start(self) -> None:
        if not self.workers:
            opener = Opener(self._fields)
            self._pace = lambda: opener.pace.seconds

            async def decide_here(steps: Sequence[Step]) -> list[Decision]:
                await asyncio.sleep(0)
                return [opener.decide(*each) for each in steps]

            self._tasks.keep_running(partial(self._work, decide_here))
        for worker in self.workers:
            self._cleanup.push_async_callback(worker.stop)
        await asyncio.gather(*(worker.start() for worker in self.workers))
        for worker in self.workers * _BATCHES_AHEAD:
            self._tasks.keep_running(partial(self._work, worker.decide))

    async def decide(self, delivery: Delivery) -> Decision:
        """Raises Busy if it had to be dropped."""
        digest = delivery.publication.digest
        known = self._opened.get(digest) or self._ignored.get(digest)
        job = self._in_hand.get(digest)
        if known or job:
            self.counters["replays"] += 1
        if known:
            return known
        if not job:
            step, source = Step(delivery.publication, _TESTS_A_TURN), (delivery.link, delivery.was_held)
            job = self._in_hand[digest] = _Job(step, source, asyncio.get_running_loop().create_future())
            self._put(job)
        if decision := await asyncio.shield(job.decision):
            return decision
        raise Busy

    async def wait_out(self, delivery: Delivery) -> None:
        """Until the time at which an answer tells nothing of where in the area its caller is."""
        if (left := self._answer_at.get(delivery.publication.digest, 0) - clock.steady()) > 0:
            await asyncio.sleep(left)

    def _put(self, job: _Job) -> None:
        job.is_waiting = True
        displaced = self._queues[job.rank].put(job.source, job)
        if not displaced and self.waiting > _QUEUE:
            displaced = self._queues[max(self._ranks_waiting())].shed()
        if displaced:
            self.counters["dropped_queue_full"] += 1
            self._finish(displaced, None)
        self._has_work.set()

    def _ranks_waiting(self) -> Iterator[_Rank]:
        return (rank for rank, queue in self._queues.items() if queue)

    async def _work(self, decide: Callable[[Sequence[Step]], Awaitable[list[Decision]]]) -> None:
        while True:
            if (rank := min(self._ranks_waiting(), default=None)) is None:
                self._has_work.clear()
                await self._has_work.wait()
            elif winner := self._by_lot():
                self._queues[winner.rank].remove(winner.source, winner)
                await self._do([winner], decide)
            elif (queue := self._queues[rank]) and (rank[0] or rank[-1]):
                # The newest caller is likeliest to be waiting, and the oldest must not wait for ever.
                self._takes_newest = not self._takes_newest
                await self._do([queue.pop(newest=self._takes_newest)], decide)
            else:
                # Only a share of what waits, so that every worker has some.
                share = len(queue) // (_BATCHES_AHEAD * len(self.workers) + 1) if self.workers else 0
                await self._do([queue.pop() for _ in range(min(max(share, 1), _BATCH))], decide)

    def _by_lot(self) -> _Job | None:
        self._turns_given += 1
        if self._turns_given % _LOT_EVERY or self.waiting < 2:
            return None
        if not self._winner or self._winner.decision.done():
            self._winner = chance.source().choice(
                [each for each in self._in_hand.values() if each.is_waiting]
            )
        return self._winner if self._winner.is_waiting else None

    async def _do(
        self, jobs: list[_Job], decide: Callable[[Sequence[Step]], Awaitable[list[Decision]]]
    ) -> None:
        decisions = list[Decision]()
        for each in jobs:
            each.is_waiting, each.began = False, each.began if each.turns else clock.steady()
        try:
            decisions = await decide([each.step for each in jobs])
            self.counters.update(each.outcome.value for each in decisions)
        except WorkerDied:
            self.counters["dropped_worker_died"] += len(jobs)
        finally:
            for job, decision in zip_longest(jobs, decisions):
                if decision and decision.outcome == Outcome.PUT_OFF:
                    job.step, job.turns = job.step._replace(progress=decision.progress), job.turns + 1
                    self._put(job)
                else:
                    self._finish(job, decision)

    def _finish(self, job: _Job, decision: Decision | None) -> None:
        digest = job.step.publication.digest
        del self._in_hand[digest]
        job.decision.set_result(decision)
        if decision:
            memory, limit = (
                (self._opened, _REMEMBERED_OPENED) if decision.opened else (self._ignored, _REMEMBERED)
            )
            memory[digest] = decision
            if decision.tests_allowed:
                allowed = (decision.tests_allowed + _OTHER_WORK) * self._pace() * _MARGIN
                self._answer_at[digest] = job.began + min(allowed, timers.HIDING)
            if len(memory) > limit:
                self._answer_at.pop(memory.popitem(last=False)[0], None)
