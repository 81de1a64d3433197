"""Running schedules in worker processes, and shrinking those that fail."""

import asyncio
import gc
import hashlib
import logging
import multiprocessing
import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from ndnapp.base.errors import DecodeError
from ndnapp.emulator.shaping import Shape
from ndnapp.kgc.issuing import end_with_parent
from ndnapp.testbed.scenario.checker.story import Problem
from ndnapp.testbed.scenario.keys import Keys
from ndnapp.testbed.scenario.play import Play
from ndnapp.testbed.scenario.schedule import Schedule
from ndnapp.testbed.simulation.expected import is_expected
from ndnapp.testbed.simulation.loop import VirtualLoop
from ndnapp.testbed.simulation.machine import Life, hand_in, life
from ndnapp.testbed.simulation.machine_faults import MachineFaults
from ndnapp.testbed.simulation.world import World

_MOST_SHRINKING_RUNS = 40
_KEYS_ISSUED_DAYS_BEFORE = 2


class Result(NamedTuple):
    schedule: Schedule
    totals: dict[str, int]
    problems: list[Problem]
    trace: list[str]
    digest: str

    @property
    def unexpected(self) -> list[Problem]:
        return [each for each in self.problems if not is_expected(each)]

    @property
    def kinds(self) -> set[str]:
        return {each.kind for each in self.unexpected}


class _Listener(logging.Handler):
    """Puts what programs log into the trace. An error that no fault explains is a problem."""

    def __init__(self, play: Play) -> None:
        super().__init__(logging.INFO)
        self._play = play

    def emit(self, record: logging.LogRecord) -> None:
        speaker, arguments = (
            life.get(Life("the simulator")),
            record.args if isinstance(record.args, tuple) else (),
        )
        if speaker.is_over:
            return
        self._play.logged.append(record.getMessage())
        is_damaged = speaker.name in self._play.outcome.story.shaken
        explained = (sqlite3.Error, DecodeError) if is_damaged else sqlite3.OperationalError
        if record.levelno < logging.ERROR or any(isinstance(each, explained) for each in arguments):
            self._play.note(f"{speaker.name}: {record.getMessage()}")
        else:
            self._play.report(Problem("error", speaker.name, record.getMessage().splitlines()[0]))


async def _play(schedule: Schedule, keys: Keys) -> Result:
    hand_in(str(schedule.seed))
    life.set(Life("the simulator"))
    async with World(schedule, keys) as world, Play(world, MachineFaults) as play:
        world.note = play.note
        with patch.object(logging.root, "handlers", [_Listener(play)]):
            outcome = await play.run()
        digest = hashlib.sha256(world.packets.digest() + "\n".join(outcome.trace).encode()).hexdigest()
        return Result(schedule, outcome.totals(), outcome.problems, outcome.trace, digest)


def hand_in_for_keys() -> None:
    hand_in("keys", lambda: -86_400.0 * _KEYS_ISSUED_DAYS_BEFORE)


async def _issue(keys: Keys) -> None:
    hand_in_for_keys()
    keys.issue()


@cache
def _keys(folder: Path) -> Keys:
    return Keys(folder)


def _run(folder: Path, schedule: Schedule) -> Result:
    gc.collect()  # The last schedule's programs refer to each other, and would pile up by the gigabyte.
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(_play(schedule, _keys(folder)))


def _prepare_worker(alter: Callable[[], None] | None) -> None:
    end_with_parent()
    gc.freeze()
    gc.set_threshold(50_000)  # Nearly all that a schedule makes is freed by its count of references.
    logging.root.handlers = [logging.NullHandler()]
    logging.getLogger("ndnapp").setLevel(logging.INFO)
    if alter:
        alter()


class Simulator:
    def __init__(self, pool: ProcessPoolExecutor, folder: Path) -> None:
        self._pool, self._folder = pool, folder

    def run(self, schedules: Iterable[Schedule]) -> Iterator[Result]:
        # The order of a set of names follows this, and new workers inherit it.
        with patch.dict(os.environ, PYTHONHASHSEED="0"):
            return self._pool.map(partial(_run, self._folder), schedules)

    def shrink(self, failed: Result) -> Result:
        """A smaller schedule that fails in the same first way."""
        kind, runs = failed.unexpected[0].kind, 0

        def attempt(smaller: Schedule) -> bool:
            nonlocal failed, runs
            if smaller == failed.schedule or (runs := runs + 1) > _MOST_SHRINKING_RUNS:
                return False
            (result,) = self.run([smaller])
            failed = result if kind in result.kinds else failed
            return failed is result

        crew = failed.schedule.staff
        of_callers = [each for each in failed.schedule.steps if not crew.keys() & each.arguments]
        attempt(replace(failed.schedule, staff={}, steps=of_callers))
        attempt(replace(failed.schedule, links=dict.fromkeys(failed.schedule.links, Shape())))
        size = len(failed.schedule.steps)
        while size := size // 2:
            start = 0
            while start < len(steps := failed.schedule.steps):
                if not attempt(replace(failed.schedule, steps=[*steps[:start], *steps[start + size :]])):
                    start += size
        return failed


@contextmanager
def simulator(
    alter: Callable[[], None] | None = None, workers: int | None = None, keys: Path | None = None
) -> Iterator[Simulator]:
    """`alter` runs first in each worker, for a test to plant a fault there. `keys` is a folder to keep them in."""
    # Workers are forked from a clean process that has already loaded the product.
    starting = multiprocessing.get_context("forkserver")
    starting.set_forkserver_preload([__name__, "ndnapp.web.caller"])
    with tempfile.TemporaryDirectory(prefix="ndnapp-") as temporary:
        if not Keys(folder := keys or Path(temporary)).params().exists():
            with asyncio.Runner(loop_factory=VirtualLoop) as runner:
                runner.run(_issue(Keys(folder)))
        pool = ProcessPoolExecutor(workers, starting, partial(_prepare_worker, alter))
        try:
            yield Simulator(pool, folder)
        finally:
            pool.shutdown(cancel_futures=True)
