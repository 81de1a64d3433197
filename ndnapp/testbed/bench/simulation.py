"""How fast the simulator is."""

import time

from ndnapp.testbed.scenario.schedule import Schedule, links, step
from ndnapp.testbed.simulation.draw import draw
from ndnapp.testbed.simulation.hunt import simulator


def bench_simulation(quiet_seconds: float, schedules: int) -> dict[str, float]:
    quiet = Schedule(
        1, links("core:access core:relay relay:station station:annex"), {}, [step(quiet_seconds, "wait")]
    )
    with simulator() as simulating:
        started = time.perf_counter()
        list(simulating.run([quiet]))
        rested = time.perf_counter()
        failed = sum(bool(each.unexpected) for each in simulating.run(map(draw, range(1, schedules + 1))))
        return {
            "quiet_hour_s": round((rested - started) * 3600 / quiet_seconds, 1),
            "schedules_a_minute": round(60 * schedules / (time.perf_counter() - rested), 1),
            "failed": failed,
        }
