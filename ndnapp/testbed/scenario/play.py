"""Playing a schedule on a stage, letting it settle, and having it judged."""

import asyncio
import inspect
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Protocol

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service
from ndnapp.call.office.store import OfficeStore
from ndnapp.testbed.scenario.callers import Callers
from ndnapp.testbed.scenario.checker import calls, exercises, incidents, secrecy, states, upkeep, warnings
from ndnapp.testbed.scenario.checker.story import IncidentView, Problem, Refusal, Story
from ndnapp.testbed.scenario.dispatchers import Dispatchers
from ndnapp.testbed.scenario.exercises import Players
from ndnapp.testbed.scenario.faults import Faults
from ndnapp.testbed.scenario.keys import OFFICES, REVOCABLE
from ndnapp.testbed.scenario.schedule import Step, standby_of, step, when_due
from ndnapp.testbed.scenario.staff import Staff
from ndnapp.testbed.scenario.stage import CannotAct, Stage
from ndnapp.testbed.scenario.warners import Warners

_START_SECONDS, _STAFF_PATIENCE_SECONDS, _DRAIN_SECONDS = 30, 10, 150
_RADIO_START_SECONDS = 150
_SEAL_AHEAD_ABOVE, _SLOW_LINK_SECONDS = 30, 900
SLOW = "slow link"


class Mendable(Protocol):
    def end_all(self) -> None: ...


@dataclass
class Outcome:
    story: Story
    problems: list[Problem] = field(default_factory=list)
    trace: list[str] = field(default_factory=list)
    glances: list[list[IncidentView]] = field(default_factory=list)
    began_at: float = 0
    settling_s: float = 0  # From the end of the faults until every promise held.
    ended_at: float = 0

    @property
    def worst_delay_s(self) -> float:
        """An unanswered call counts as waiting to the end. With no calls, how long devices took to agree."""
        waits = ((each.answered_at or self.ended_at) - each.made_at for each in self.story.calls.values())
        return round(max(waits, default=self.settling_s), 3)

    def delays(self) -> list[float]:
        return sorted(round(c.answered_at - c.made_at, 3) for c in self.story.calls.values() if c.answered_at)

    def totals(self) -> dict[str, int]:
        """Of calls; in a schedule with none, of what responders wrote."""
        story = self.story
        written = sum(each.is_sure for each in story.chat) + sum(
            bool(each.record) for each in story.assessments
        )

        def count(*kinds: str) -> int:
            about = {each.about for each in self.problems if each.kind in kinds}
            return len(about & story.calls.keys() if story.calls else about)

        lost = count("lost", "hidden")
        return {
            "sent": len(story.calls) or written,
            "answered": len(self.delays()) if story.calls else written - lost,
            "lost": lost,
            "duplicated": count("duplicated"),
        }


class Play(Service):
    def __init__(self, stage: Stage, more_faults: Callable[[Stage, Story], Mendable] | None = None) -> None:
        """`more_faults` makes what has a method for each further verb that this stage can play."""
        super().__init__()
        self._stage, self._schedule = stage, stage.schedule
        databases = {name: stage.database(name) for name in self._schedule.offices}
        self.outcome = Outcome(
            story := Story(databases, OFFICES, self._schedule.is_calm), began_at=clock.steady()
        )
        story.standbys = {name: stage.database(standby_of(name)) for name in self._schedule.standbys}
        self._callers = Callers(stage, story, self.report, self.note)
        self._staff, self._faults = Staff(stage, story), Faults(stage, self._callers)
        self._warners, self._more_faults = (
            Warners(stage, story),
            more_faults(stage, story) if more_faults else None,
        )
        self.logged: list[str] = []  # By the programs, where the stage hears them.

    async def _start(self) -> None:
        story = self.outcome.story
        stores, spares = (
            {name: self._cleanup.enter_context(closing(OfficeStore(path))) for name, path in each.items()}
            for each in (story.databases, story.standbys)
        )
        self._dispatchers = Dispatchers(stores, spares, story)
        self._players = Players(self._stage, story, self._dispatchers.stores, self._warners)

    def note(self, line: str) -> None:
        self.outcome.trace.append(f"{clock.steady() - self.outcome.began_at:8.3f} {line}")

    def report(self, problem: Problem) -> None:
        if problem not in self.outcome.problems:
            self.outcome.problems.append(problem)
            self.note(f"PROBLEM {problem}")

    async def run(self) -> Outcome:
        planned = [each.arguments for each in self._schedule.steps if each.verb == "call"]
        for name, _, lat, lon, *_ in planned if len(planned) > _SEAL_AHEAD_ABOVE else ():
            self._callers.seal_ahead(str(name), float(lat), float(lon))
        await self._until_none(
            self._unready, _RADIO_START_SECONDS if self._schedule.stations else _START_SECONDS, 0
        )
        self.outcome.began_at = clock.steady()
        self.note("the schedule begins")
        taking = []
        if self._stage.watch_s:
            self._tasks.keep_running(self._watch_desks)
        async for each in when_due(self._schedule.steps, self.outcome.began_at):
            taking.append(self._tasks.spawn(self._take(each)))
        await asyncio.gather(*taking)
        self.note("all faults end")
        for faults in filter(None, (self._more_faults, self._faults)):
            faults.end_all()
        for problem in await self._settle():
            self.report(problem)
        self.outcome.ended_at = clock.steady()
        self._judge_the_whole()
        return self.outcome

    def hear(self) -> None:
        """By now, with the faults still there, every call and conversation must be whole."""
        self._dispatchers.look()
        for problem in calls.check_calls(self.outcome.story):
            self.report(problem)

    async def glance(self, name: str) -> None:
        """Keep what a device shows now."""
        self.outcome.glances.append(await self._staff.view(name))

    async def _watch_desks(self) -> None:
        while self._stage.watch_s:
            self._check_desks()
            await asyncio.sleep(self._stage.watch_s)

    def _check_desks(self) -> None:
        self._dispatchers.look()
        for problem in states.check_desks(self.outcome.story):
            self.report(problem)

    async def _take(self, step: Step) -> None:
        groups = (
            self._callers,
            self._dispatchers,
            self._staff,
            self._warners,
            self._players,
            self._faults,
            self._more_faults,
            self,
        )
        act: Callable[..., Any] = next(
            getattr(each, step.verb) for each in groups if hasattr(each, step.verb)
        )
        if self._stage.watch_s:
            self._check_desks()
        # A responder who is refused tries again, as news of the incident may be on its way.
        deadline = clock.steady() + _STAFF_PATIENCE_SECONDS * inspect.iscoroutinefunction(act)
        while True:
            try:
                if inspect.isawaitable(acting := act(*step.arguments)):
                    await acting
                if self.outcome.story.shaken:
                    self._dispatchers.look()
                return self.note(f"> {step}")
            except (NdnappError, sqlite3.Error) as error:
                if clock.steady() >= deadline:
                    if not isinstance(error, CannotAct):
                        code = error.code if isinstance(error, NdnappError) else "storage_failed"
                        self.outcome.story.refusals.append(
                            Refusal(step.verb, step.arguments, code, str(error))
                        )
                    return self.note(f"> {step}: not done, {error}")
            await asyncio.sleep(0.5)

    async def _settle(self) -> list[Problem]:
        """Every promise must come true, hold when everyone acts once more, and hold when every call is closed."""
        story, healed_at = self.outcome.story, clock.steady()
        problems = await self._until_kept(self._stage.calm_s)
        self.outcome.settling_s = self._last_found - healed_at
        if problems:
            return problems
        staying = [name for name, each in story.calls.items() if each.stays]
        again = [step(0, verb, name) for name in staying for verb in ("reply", "say")]
        if self._stage.tables():  # A drill's figures count only what its own steps wrote.
            for number, name in enumerate(self._schedule.staff):
                again += [step(0, "assess", name, 90 + number, "red"), step(0, "chat", name)]
        if again:
            await asyncio.gather(*map(self._take, again))
            problems = await self._until_kept(0)
        if problems or not self._stage.tables():
            return problems
        story.unattended.clear()
        if story.exercise.id:
            await self._take(step(0, "end_exercise"))
            self._players.hang_up()
            if problems := await self._until_kept(0):
                return problems
        if problems := await self._close_all():
            return problems
        for phone in self._callers.phones.values():
            phone.program.kill()
        self._players.go_home()
        return await self._until_none(self._undrained, _DRAIN_SECONDS, 0)

    async def _close_all(self) -> list[Problem]:
        """A backup's copy shows only once the call has gone unseen, so first whoever is at a desk looks."""
        if not (story := self.outcome.story).calls:
            return []
        if problems := await self._until_kept(0):
            return problems
        await asyncio.gather(*(self._take(step(0, "close", each)) for each in story.calls))
        return await self._until_kept(0)

    async def _until_kept(self, calm_s: float) -> list[Problem]:
        """What a slow link has only delayed is reported as that, and the play goes on."""
        problems = await self._until_none(self._broken_promises, self._schedule.settle_s, calm_s)
        if not problems or not self._schedule.has_slow_link or not self._stage.tables():
            return problems
        if lasting := await self._until_none(self._broken_promises, _SLOW_LINK_SECONDS, calm_s):
            return lasting
        for each in problems:
            self.report(each._replace(circumstance=SLOW))
        return []

    async def _until_none(
        self, find: Callable[[], Awaitable[list[Problem]]], seconds: float, calm_s: float
    ) -> list[Problem]:
        deadline, self._last_found = clock.steady() + seconds, clock.steady()
        while True:
            began = clock.steady()
            try:
                problems = await find()
            except NdnappError as error:
                problems = [Problem("down", "a program", f"does not answer: {error}")]
            self._last_found = clock.steady() if problems else self._last_found
            if clock.steady() > deadline or (not problems and clock.steady() >= self._last_found + calm_s):
                return problems
            # In a drill, phones and links share this process, and must have most of its time.
            rest = 0 if self._stage.watch_s else min(8 * (clock.steady() - began), self._stage.calm_s)
            await asyncio.sleep(max(self._stage.calm_s / 8, rest))

    async def _unready(self) -> list[Problem]:
        statuses = [await self._stage.status(each) for each in self._stage.nodes]
        subscribed = {each["subscriber"] for status in statuses for each in status["subscriptions"]}
        for name in self._schedule.staff:
            await self._stage.ask(name, "list")
        is_one_tree = all(
            s["ready"] and s["subscribed_upstream"] and s["root"] == statuses[0]["root"] for s in statuses
        )
        is_ready = is_one_tree and subscribed >= self._schedule.offices.keys()
        return [] if is_ready else [Problem("down", "the network", "has not settled")]

    async def _broken_promises(self) -> list[Problem]:
        story = self.outcome.story
        nodes = [each for each in self._stage.nodes if each != REVOCABLE or not self._faults.is_revoked]
        await self._staff.look()
        await self._warners.look(nodes)
        await self._players.look(nodes)
        self._dispatchers.take_unseen()
        self._check_desks()
        problems = [
            *calls.check_calls(story),
            *calls.check_standbys(story),
            *incidents.check_incidents(story),
            *warnings.check_warnings(story),
            *exercises.check_apart(story),
            *exercises.check_exercise(story),
        ]
        for node in nodes if self._faults.is_revoked else ():
            if REVOCABLE in (await self._stage.status(node))["neighbours"]:
                problems.append(Problem("revoked", node, f"still has {REVOCABLE} as a neighbour"))
        # These never mend, so they are no reason to wait.
        for each in (each for each in problems if each.kind in ("leaked", "invented", "mixed")):
            self.report(each)
        return [each for each in problems if each not in self.outcome.problems]

    def _judge_the_whole(self) -> None:
        story, stage = self.outcome.story, self._stage
        outside = {**stage.overheard(), **{f"the disk of {each}": stage.disk(each) for each in stage.nodes}}
        is_slow = self._schedule.has_slow_link and bool(stage.tables())
        for problem in (
            *(
                each._replace(circumstance=SLOW if is_slow else "")
                for each in calls.check_delays(story, self._schedule.answer_within_s)
            ),
            *upkeep.check_refusals(story),
            *secrecy.check_overheard(story, {**outside, "a log": "\n".join(self.logged).encode()}),
            *secrecy.check_offices_unnamed(story, outside, self._warners.offices),
            *secrecy.check_removed(story, stage.has_key_of),
            *secrecy.check_offices_disks(story, {each: stage.disk(each) for each in story.databases}),
        ):
            self.report(problem)

    async def _undrained(self) -> list[Problem]:
        return list(upkeep.check_drained(self.outcome.story, self._stage.tables()))
