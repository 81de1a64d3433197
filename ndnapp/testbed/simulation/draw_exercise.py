"""An exercise, laid over a schedule of real work."""

import random
from collections.abc import Iterator
from dataclasses import replace

from ndnapp.testbed.scenario.keys import AREAS, NODES, OFFICES, REVOCABLE
from ndnapp.testbed.scenario.schedule import Schedule, Step, step

_SECONDS, _NEXT_DOOR = 25, 0.0002  # Degrees.


def _calls(rng: random.Random, real: Schedule, offices: list[str]) -> Iterator[Step]:
    nodes = [each for each in NODES if each in real.topology and each != REVOCABLE]
    # Some are next door to a real call. Each has an office that takes part and may answer it.
    places = [
        (float(s.arguments[2]) + _NEXT_DOOR, float(s.arguments[3]) + _NEXT_DOOR)
        for s in real.steps
        if s.verb == "call"
    ]
    places += [(round((a.south + a.north) / 2, 5), round((a.west + a.east) / 2, 5)) for a in AREAS.values()]
    places = [each for each in places if any(OFFICES[name].reach(*each, 0.9) for name in offices)]
    for name in (f"player-{number + 1}" for number in range(rng.randint(1, 3))):
        yield step(
            at := rng.uniform(0.1, _SECONDS), "play_call", name, rng.choice(nodes), *rng.choice(places)
        )
        if rng.random() < 0.5:
            yield step(at + rng.uniform(1, 8), "play_reply", name)
        if rng.random() < 0.4:
            yield step(at + rng.uniform(1, 8), "play_transfer", name, rng.choice(list(real.offices)))


def with_exercise(real: Schedule) -> Schedule:
    rng = random.Random(f"{real.seed} exercise")
    offices = rng.sample(list(real.offices), rng.randint(1, len(real.offices)))
    steps = [step(0, "begin_exercise", *offices), *_calls(rng, real, offices)]
    if rng.random() < 0.5:
        steps.append(step(rng.uniform(1, 8), "play_warning", offices[0]))
    if "chief" in real.staff:
        steps.append(step(0, "tell_staff"))
        for name in rng.sample(list(real.staff), 2):
            steps.append(step(at := rng.uniform(0.1, 10), "play_fire", name, rng.choice([0, 280])))
            steps.append(step(at + rng.uniform(0, 8), "play_victim", name, rng.randint(1, 4)))
    if rng.random() < 0.5:
        steps.append(step(rng.uniform(20, _SECONDS + 5), "end_exercise"))
    return replace(real, steps=sorted([*steps, *real.steps], key=lambda each: each.at))
