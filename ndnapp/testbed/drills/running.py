"""Running a drill, and what it reports."""

import asyncio
import statistics
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ndnapp.base.tasks import until
from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.drills.ground import Ground
from ndnapp.testbed.scenario.checker.story import Problem
from ndnapp.testbed.scenario.keys import Keys
from ndnapp.testbed.scenario.play import Outcome, Play
from ndnapp.testbed.scenario.schedule import Schedule

_LEAST_JUNK_SHED = 500


class Report(NamedTuple):
    outcome: Outcome
    details: dict[str, object]


async def run_drill(schedule: Schedule, forwarder: str, shape: Shape | None = None) -> Report:
    """With a `shape`, every link has it."""
    schedule = replace(schedule, links=dict.fromkeys(schedule.links, shape)) if shape else schedule
    with tempfile.TemporaryDirectory(prefix="ndnapp-") as folder:
        await asyncio.to_thread((keys := Keys(Path(folder))).issue)
        async with Ground(schedule, keys, forwarder) as ground, Play(ground) as play:
            outcome = await play.run()
            details = _of_calls(outcome) if outcome.story.calls else {}
            details["packets_dropped"] = sum(ground.link(*ends).dropped for ends in schedule.links)
            return Report(outcome, details | await _of_flood(ground, play) if ground.flooders else details)


def _of_calls(outcome: Outcome) -> dict[str, object]:
    story, delays = outcome.story, outcome.delays() or [0]
    return {
        "median_delay_s": round(statistics.median(delays), 3),
        "p95_delay_s": delays[int(0.95 * len(delays))],
        "open_at": dict(
            Counter(office for office, rows in story.desks.items() for row in rows if row.is_open)
        ),
    }


async def _of_flood(ground: Ground, play: Play) -> dict[str, object]:
    """Calls that got through prove nothing if the flood was not there."""
    await until(lambda: not any(each.running for each in ground.flooders), 30)
    statuses = [await ground.status(each) for each in ground.nodes]
    if (shed := sum(each["counters"].get("dropped_over_share", 0) for each in statuses)) < _LEAST_JUNK_SHED:
        play.report(Problem("no flood", "the flooder", f"made nodes shed only {shed} packets"))
    sent = ground.flooders[0].last_words().removeprefix("flooding ")
    return {"junk_sent": sent, "junk_shed": shed, "most_megabytes": ground.megabytes}
