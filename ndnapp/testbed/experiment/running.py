"""Running every trial of an experiment: side by side in virtual time, or in turn on real forwarders."""

import asyncio
import gc
import json
import logging
import multiprocessing
import os
import tempfile
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from ndnapp.base import tasks
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.issuing import end_with_parent
from ndnapp.testbed.bed import enrol
from ndnapp.testbed.experiment.layout import Layout, areas_of, lay_out
from ndnapp.testbed.experiment.reading import Experiment
from ndnapp.testbed.experiment.settings import MOST_RUNS
from ndnapp.testbed.experiment.trial import Run, Tables, Trial
from ndnapp.testbed.experiment.workload import draw_calls
from ndnapp.testbed.simulation.hunt import hand_in_for_keys
from ndnapp.testbed.simulation.loop import VirtualLoop
from ndnapp.testbed.simulation.machine import Life, hand_in, life
from ndnapp.testbed.simulation.network import VIRTUAL

log = logging.getLogger(__name__)


def swept_labels(values: Mapping[str, Any]) -> dict[str, Any]:
    """A swept seed has its column already."""
    return {
        key: each if isinstance(each, str | int | float) else json.dumps(each, ensure_ascii=False)
        for key, each in values.items()
        if key not in ("seed", "methods")
    }


def trials_of(experiment: Experiment) -> list[Trial]:
    """All are checked before any runs. Every method meets the same calls."""
    trials: list[Trial] = []
    for values, settings in experiment.points():
        try:
            if len(trials) + settings.repeats * len(settings.methods) > MOST_RUNS:
                raise InputError(f"it has more than {MOST_RUNS:,} runs")
            areas = areas_of(settings.offices, experiment.file)
            layout = lay_out(settings, areas, experiment.file)
            for seed in range(settings.seed, settings.seed + settings.repeats):
                calls = draw_calls(
                    settings.calls, areas, seed, experiment.file, layout.calling_from, layout.topology
                )
                for method in dict.fromkeys(settings.methods):
                    labels = {"run": len(trials) + 1, "method": method, "seed": seed, **swept_labels(values)}
                    trials.append(
                        Trial(layout, calls, method, seed, settings.calls.patience_s, labels=labels)
                    )
        except InputError as error:
            raise InputError(f"cannot use {experiment.path}: {error}") from None
    return trials


def issue_keys(layout: Layout, folder: Path) -> None:
    with closing(Centre.create(folder)) as centre:
        enrol(centre, layout.plan, (each for each in layout.topology if each not in layout.plan.routers))


def _cast(layout: Layout) -> object:
    """Trials with the same cast share their keys."""
    plan = layout.plan
    offices = tuple((name, each.area.to_bytes(), each.options) for name, each in plan.offices.items())
    return (
        tuple(each for each in layout.topology if each not in plan.routers),
        tuple(plan.rendezvous),
        offices,
    )


def _prepare_worker(is_verbose: bool) -> None:
    end_with_parent()
    logging.basicConfig(level=logging.ERROR)  # Warnings are the expected effects of faults.
    logging.getLogger(tasks.__name__).setLevel(logging.DEBUG if is_verbose else logging.ERROR)


def _issue(layout: Layout, folder: Path, forwarder: str) -> None:
    async def seeded() -> None:
        hand_in_for_keys()
        issue_keys(layout, folder)

    if forwarder != VIRTUAL:
        return issue_keys(layout, folder)
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(seeded())


async def _play(
    trial: Trial, forwarder: str, keys: Path, on_call: Callable[[], None] = lambda: None
) -> Tables:
    which = "".join(f"{name} {value}, " for name, value in trial.labels.items()).removesuffix(", ")
    try:
        async with Run(trial, forwarder, keys) as run:
            calls, links, doubts = await run.play(on_call)
    except NdnappError as error:
        raise NdnappError(f"{which}: {error}" if which else str(error)) from None
    labelled = [[{**trial.labels, **row} for row in each] for each in (calls, links)]
    return Tables(labelled[0], labelled[1], [f"{which}: {each}" for each in doubts])


def _play_virtually(trial: Trial, keys: Path) -> Tables:
    async def seeded() -> Tables:
        hand_in(f"experiment {trial.seed}")
        life.set(Life("the experiment"))
        return await _play(trial, VIRTUAL, keys)

    gc.collect()
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(seeded())


async def run_trials(
    trials: Sequence[Trial], forwarder: str, progress: Callable[[int, int], None] = lambda *_: None
) -> AsyncIterator[Tables]:
    """Each trial's tables, in order. `progress` counts calls."""
    starting, done, total = (
        multiprocessing.get_context("forkserver"),
        0,
        sum(len(each.calls) for each in trials),
    )
    starting.set_forkserver_preload([__name__])

    def count(calls: int = 1) -> None:
        nonlocal done
        progress(done := done + calls, total)

    with tempfile.TemporaryDirectory(prefix="ndnapp-") as temporary:
        pool = ProcessPoolExecutor(None, starting, partial(_prepare_worker, log.isEnabledFor(logging.DEBUG)))

        def submit(work: Callable[..., Any], *arguments: object) -> "asyncio.Future[Any]":
            with patch.dict(os.environ, PYTHONHASHSEED="0"):  # The order of a set of names follows this.
                return asyncio.wrap_future(pool.submit(work, *arguments))

        try:
            count(0)
            casts = [_cast(each.layout) for each in trials]
            layouts = {cast: each.layout for cast, each in zip(casts, trials, strict=True)}
            folders = {cast: Path(temporary, str(number)) for number, cast in enumerate(layouts)}
            await asyncio.gather(
                *(submit(_issue, layouts[each], folders[each], forwarder) for each in layouts)
            )
            runs = list(zip(trials, map(folders.__getitem__, casts), strict=True))
            for playing in [submit(_play_virtually, *each) for each in runs if forwarder == VIRTUAL]:
                yield (tables := await playing)
                count(len(tables.calls))
            for trial, keys in runs if forwarder != VIRTUAL else ():
                yield await _play(trial, forwarder, keys, count)
        finally:
            for worker in list(pool._processes.values()):  # noqa: SLF001 - Only Python 3.14 offers this.
                worker.kill()
            pool.shutdown(cancel_futures=True)
