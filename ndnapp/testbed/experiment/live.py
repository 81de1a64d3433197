"""An experiment's calls, made as practice calls to a running deployment."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.call.caller.outbox import Draft
from ndnapp.call.messages.body import Mark
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.area import Area
from ndnapp.net.connection import Connection
from ndnapp.net.names import Name
from ndnapp.testbed.experiment.calling import follow_call
from ndnapp.testbed.experiment.layout import areas_of
from ndnapp.testbed.experiment.observing import Observed, ObservedOutbox, Observer
from ndnapp.testbed.experiment.reading import Experiment
from ndnapp.testbed.experiment.running import swept_labels
from ndnapp.testbed.experiment.trial import Tables
from ndnapp.testbed.experiment.workload import Planned, draw_calls, make_calls

LIVE = "live"
_WORDS = "Practice call {} of an experiment. No help is needed."


class Round(NamedTuple):
    labels: Mapping[str, Any]
    calls: Sequence[Planned]
    areas: Mapping[str, Area]
    patience_s: float


def rounds_of(experiment: Experiment) -> list[Round]:
    """A running deployment has its own network, faults and method, so only what changes the calls is swept."""
    rounds: dict[str, Round] = {}
    for values, settings in experiment.points():
        swept = swept_labels({key: each for key, each in values.items() if key.startswith("calls")})
        try:
            areas = areas_of(settings.offices, experiment.file)
            for seed in range(settings.seed, settings.seed + settings.repeats):
                labels = {"run": len(rounds) + 1, "method": "copss", "seed": seed, **swept}
                calls = draw_calls(settings.calls, areas, seed, experiment.file, [""], None)
                rounds.setdefault(repr((seed, swept)), Round(labels, calls, areas, settings.calls.patience_s))
        except InputError as error:
            raise InputError(f"cannot use {experiment.path}: {error}") from None
    return list(rounds.values())


async def run_rounds(
    rounds: Sequence[Round],
    public: PublicParameters,
    via: Sequence[Name],
    progress: Callable[[int, int], None],
) -> AsyncIterator[Tables]:
    async with Connection() as connection:
        await connection.require()
    done, total = 0, sum(len(each.calls) for each in rounds)
    for labels, calls, areas, patience_s in rounds:

        async def make(planned: Planned, patience_s: float = patience_s) -> Observed:
            nonlocal done
            observed = await _practise(planned, public, via, patience_s)
            progress(done := done + 1, total)
            return observed

        rows, began_at = [], clock.steady()
        for each in await make_calls(calls, began_at, make):
            covering = [name for name, area in areas.items() if area.contains(each.planned.place)]
            if each.reason and each.is_sent and not covering:
                each.reason += ": no office of the file covers the place"
            rows.append({**labels, **each.row(began_at), "covering": covering})
        yield Tables(rows, [])


async def _practise(
    planned: Planned, public: PublicParameters, via: Sequence[Name], seconds: float
) -> Observed:
    observed = Observed(planned, clock.steady())
    draft = Draft(public.services[0], _WORDS.format(planned.number), planned.place, marks=Mark.PRACTICE)
    with closing(ObservedOutbox(Observer(), observed)) as outbox, suppress(TimeoutError):
        async with Connection(quiet=True) as connection, asyncio.timeout(seconds):
            await follow_call(connection, public, via, outbox, outbox.add(draft), observed)
    if not observed.office:
        fate = "a node took it, and no office answered" if observed.is_sent else "no node took it"
        observed.reason = f"{fate} in {seconds:g} s"
    return observed
