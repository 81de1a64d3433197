"""The product's office, with its decryption measured."""

import asyncio
import multiprocessing
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from ndnapp.abe import group
from ndnapp.base import clock
from ndnapp.call.office.intake import Intake
from ndnapp.call.office.opener import Decision, Opener, Outcome, Step
from ndnapp.copss.last_hop import Delivery
from ndnapp.kgc.issuing import end_with_parent
from ndnapp.testbed.experiment.observing import Observer, Sighting

MakeOpener: TypeAlias = Callable[[], Opener]
_own: list[Opener] = []  # In an office's worker.


class Work(NamedTuple):
    decision: Decision
    pairings: int
    seconds: float


def _measured(opener: Opener, step: Step) -> Work:
    pairings, began = group.work["pairings"], time.process_time()
    decision = opener.decide(*step)
    return Work(decision, group.work["pairings"] - pairings, time.process_time() - began)


def _load(make: MakeOpener) -> None:
    end_with_parent()
    _own.append(make())


def _in_worker(steps: Sequence[Step]) -> list[Work]:
    return [_measured(_own[0], each) for each in steps]


class MeasuredIntake(Intake):
    """With one core: a process of its own, or in virtual time a wait of `pairing_ms` for each pairing."""

    def __init__(
        self,
        office: str,
        fields: Mapping[str, Any],
        make_opener: MakeOpener,
        observer: Observer,
        pairing_ms: float | None,
    ) -> None:
        super().__init__(fields, 0, Counter())
        self._office, self._make_opener, self._observer = office, make_opener, observer
        self._pairing_ms = pairing_ms

    async def _start(self) -> None:
        if self._pairing_ms is not None:
            self._tasks.keep_running(partial(self._work, partial(self._model, self._make_opener())))
            return
        starting = multiprocessing.get_context("forkserver")
        starting.set_forkserver_preload([__name__])
        pool = ProcessPoolExecutor(1, starting, partial(_load, self._make_opener))
        self._cleanup.callback(pool.shutdown, cancel_futures=True)

        async def decide(steps: Sequence[Step]) -> list[Decision]:
            done = await asyncio.get_running_loop().run_in_executor(pool, _in_worker, steps)
            return list(map(self._note, steps, done))

        await decide([])  # Its keys are loaded before any call is timed.
        self._tasks.keep_running(partial(self._work, decide))

    async def _model(self, opener: Opener, steps: Sequence[Step]) -> list[Decision]:
        done = [_measured(opener, each) for each in steps]
        done = [each._replace(seconds=each.pairings * (self._pairing_ms or 0) / 1000) for each in done]
        await asyncio.sleep(sum(each.seconds for each in done))
        return list(map(self._note, steps, done))

    def _note(self, step: Step, work: Work) -> Decision:
        if call := self._observer.call_of(step.publication):
            call.sightings[self._office].pairings += work.pairings
            call.sightings[self._office].seconds += work.seconds
        return work.decision

    async def decide(self, delivery: Delivery) -> Decision:
        arrived_at = clock.steady()
        if not (call := self._observer.call_of(delivery.publication)):
            return await super().decide(delivery)
        seen = call.sightings.setdefault(self._office, Sighting(arrived_at))
        decision = await super().decide(delivery)
        seen.has_read |= decision.outcome in (Outcome.OURS, Outcome.OUTSIDE)
        if seen.outcome is None or decision.outcome == Outcome.OURS != seen.outcome:
            seen.arrived_at, seen.decided_at, seen.outcome = arrived_at, clock.steady(), decision.outcome
        return decision
