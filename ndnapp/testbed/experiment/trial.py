"""One run: one method, one seed and one point of the sweep."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ndnapp.base import clock, tasks
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service, first_of, until
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Draft
from ndnapp.call.office.opener import Outcome
from ndnapp.emulator.shaping import Load
from ndnapp.testbed.experiment.baselines.central import Central
from ndnapp.testbed.experiment.baselines.poster import Poster
from ndnapp.testbed.experiment.baselines.unicast import Unicast
from ndnapp.testbed.experiment.deployment import Deployment
from ndnapp.testbed.experiment.layout import SERVICE, Layout
from ndnapp.testbed.experiment.observing import Observed, ObservedOutbox
from ndnapp.testbed.experiment.settings import Method
from ndnapp.testbed.experiment.workload import Planned, make_calls
from ndnapp.testbed.scenario.faults import Breakdowns
from ndnapp.testbed.scenario.schedule import when_due
from ndnapp.testbed.scenario.stage import CannotAct
from ndnapp.testbed.simulation.network import network_of

METHODS: Mapping[Method, type[Deployment]] = {
    "copss": Deployment,
    "unicast": Unicast,
    "central": Central,
    "poster": Poster,
}
_WARM_UP_SECONDS, _STRAGGLER_SECONDS, _LAST_PACKETS_SECONDS, _GLANCE_SECONDS = 2, 10, 1, 0.02
_LATENESS_SECONDS, _BUSY_SECONDS = 0.25, 0.01


@dataclass(frozen=True)
class Trial:
    layout: Layout
    calls: Sequence[Planned]
    method: Method = "copss"
    seed: int = 0
    patience_s: float = 60
    schedule: Schedule | None = None  # The callers' own, if not the product's.
    labels: Mapping[str, Any] = field(default_factory=dict)  # The first columns of its rows.


class Tables(NamedTuple):
    calls: list[dict[str, Any]]
    links: list[dict[str, Any]]
    doubts: Sequence[str] = ()  # What whoever reads the rows should know.


class _Errors(logging.Handler):
    """Programs carry on after an internal error, and a run in which one did measures nothing."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


class Run(Service):
    """Plays a trial's calls and faults on its deployment."""

    def __init__(self, trial: Trial, forwarder: str, keys: Path) -> None:
        super().__init__()
        self._trial, self._network = (
            trial,
            network_of(trial.layout.topology, forwarder, tapped=True, seed=trial.seed),
        )
        self.deployment = METHODS[trial.method](self._network, trial.layout, keys, trial.schedule)
        self._restarted: set[str] = set()
        self._errors, self._lateness = _Errors(), list[float]()

    async def _start(self) -> None:
        (of_tasks := logging.getLogger(tasks.__name__)).addHandler(self._errors)
        self._cleanup.callback(of_tasks.removeHandler, self._errors)
        await self._cleanup.enter_async_context(self.deployment)
        await asyncio.sleep(_WARM_UP_SECONDS)  # What programs say as they start is no cost of a call.

    async def play(self, on_call: Callable[[], None] = lambda: None) -> Tables:
        began_at, before = clock.steady(), self._loads()
        self._tasks.spawn(self._play_faults(began_at))
        self._tasks.spawn(self._watch_lateness())

        async def make(planned: Planned) -> Observed:
            observed = await self._make(planned)
            on_call()
            return observed

        calls = await make_calls(self._trial.calls, began_at, make)
        await asyncio.sleep(_LAST_PACKETS_SECONDS)
        offices = self.deployment.plan.offices
        for each in (each for each in calls if each.reason):
            each.reason += self._sequel(each)
        rows = [
            {**each.row(began_at), "covering": self._covering(each), **each.work(offices)} for each in calls
        ]
        if errors := self._errors.messages:
            raise NdnappError(f"a program met an internal error, which `ndnapp -v` shows: {errors[0]}")
        seconds = clock.steady() - began_at
        return Tables(rows, self._link_rows(before, seconds), list(self._doubts(seconds)))

    async def _watch_lateness(self) -> None:
        while True:
            due = clock.steady() + _LATENESS_SECONDS
            await asyncio.sleep(_LATENESS_SECONDS)
            self._lateness.append(clock.steady() - due)

    def _doubts(self, seconds: float) -> Iterator[str]:
        if late := [each.at for each in self._trial.layout.faults if each.at > seconds]:
            yield f"it ended after {seconds:.0f} s, so the faults from {min(late):g} s on were not played"
        if (mean := sum(self._lateness) / max(len(self._lateness), 1)) > _BUSY_SECONDS:
            yield f"this machine was busy, and timers ran {1000 * mean:.0f} ms late on average; times include that"

    async def _play_faults(self, began_at: float) -> None:
        faults, rerouting = Breakdowns(self._network.link, self.deployment.programs), asyncio.Lock()

        async def reroute() -> None:
            await asyncio.sleep(self._trial.layout.reroute_s)
            async with rerouting:
                await self._network.reroute(self.deployment.working())

        async for each in when_due(self._trial.layout.faults, began_at):
            with suppress(CannotAct):  # A plain router has no agent to stop.
                getattr(faults, each.verb)(*each.arguments)
            if each.verb == "kill":
                self._restarted.add(str(each.arguments[0]))
            self._tasks.spawn(reroute())

    async def _make(self, planned: Planned) -> Observed:
        deployment, observed = self.deployment, Observed(planned, clock.steady())

        def is_for_nobody() -> bool:
            """With backups, a later attempt may yet be taken."""
            sightings, offices = observed.sightings.values(), deployment.plan.offices.values()
            is_refused = deployment.is_decided(observed) and all(
                each.outcome != Outcome.OURS for each in sightings
            )
            return (
                is_refused and not self._covering(observed) and not any(e.options.backup_m for e in offices)
            )

        with closing(ObservedOutbox(deployment.observer, observed)) as outbox:
            call_id = outbox.add(Draft(SERVICE, f"Call {planned.number}", planned.place))
            async with deployment.connect(planned.node) as connection:
                await first_of(
                    deployment.place(connection, outbox, call_id, observed),
                    until(is_for_nobody, self._trial.patience_s, 5 * _GLANCE_SECONDS),
                )
        if not observed.office:
            observed.reason = self._why_unanswered(observed)
        else:  # Once answered it is not repeated, so on a lossy link some offices never get a copy.
            await until(lambda: deployment.is_decided(observed), _STRAGGLER_SECONDS, _GLANCE_SECONDS)
        return observed

    def _covering(self, observed: Observed) -> list[str]:
        sites = self.deployment.plan.offices
        return [name for name, each in sites.items() if each.area.contains(observed.planned.place)]

    def _why_unanswered(self, observed: Observed) -> str:
        if not (covering := self._covering(observed)):
            return "no office covers the place"
        office, patience = covering[0], f"{self._trial.patience_s:g} s"
        if not (seen := observed.sightings.get(office)):
            fate = f"it did not reach {office}" if observed.is_sent else "no node took it"
        elif seen.outcome is None:
            fate = f"{office} got it, and had no time to open it"
        else:
            fate = f"{office} opened it, and the answer did not come back"
        obstacle = self.deployment.obstacle(observed.planned.node, office)
        return f"{fate} in {patience}: {obstacle}" if obstacle else f"{fate} in {patience}"

    def _sequel(self, observed: Observed) -> str:
        """Nodes go on carrying a call whose caller has given up."""
        taken = (
            (n, each.arrived_at) for n, each in observed.sightings.items() if each.outcome == Outcome.OURS
        )
        office, arrived_at = next(taken, ("", 0))
        seconds = arrived_at - observed.made_at
        return (
            f"; {office} got it after {seconds:.0f} s" if office and seconds > self._trial.patience_s else ""
        )

    def _loads(self) -> dict[tuple[str, str], Load]:
        ways = (way for ends in self._network.topology.edges for way in (ends, ends[::-1]))
        return {(a, b): self._network.link(a, b).load(a) for a, b in ways}

    def _link_rows(self, before: Mapping[tuple[str, str], Load], seconds: float) -> list[dict[str, Any]]:
        faces, rows = self._network.counters_at_rest(), []
        for (a, b), total in self._loads().items():
            face = None if f"{a} forwarder" in self._restarted else faces.get((a, b))
            rows.append(
                {
                    "from": a,
                    "to": b,
                    **{
                        name: now - then
                        for name, now, then in zip(Load._fields, total, before[a, b], strict=True)
                    },
                    "seconds": round(seconds, 3),
                    "total_packets": total.packets,
                    "total_bytes": total.bytes,
                    "forwarder_packets": face and face.out_interests + face.out_data + face.out_nacks,
                    "forwarder_bytes": face and face.out_bytes,
                }
            )
        return rows
