"""Drawing a schedule from a seed. Each leaves out some kinds of trouble, so that the rest is not drowned."""

import random
from collections.abc import Iterator

from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.samples import START_ANSWERS
from ndnapp.testbed.scenario.keys import AREAS, NODES, OFFICES, REVOCABLE, STAFF
from ndnapp.testbed.scenario.schedule import Schedule, Step, step
from ndnapp.testbed.simulation.machine import EPOCH

_SECONDS, _DAY = 30, 86_400
_YEAR = 365 * _DAY
_SHAPES = {  # Each with its weight.
    Shape(): 4,
    Shape(10e6, 0.005): 6,
    Shape(2e6, 0.04, 0.01, jitter=0.005): 4,
    Shape(1e6, 0.02, 0.1, 0.05, 0.05): 2,
    Shape(256e3, 0.1, 0.02, queue=30): 1,
}
_THIN = Shape(9600, 0.05, 0.02), Shape(50e3, 0.02, 0.05), Shape(2e6, 0.6)
_FAULTS = ("cut", "kill", "crash", "fill", "skew", "age", "flood", "rotate", "revoke", "ignore")


def draw(seed: int) -> Schedule:
    return _Drawing(seed).schedule()


def draw_incident(seed: int) -> Schedule:
    """Responders alone, who are often cut off from each other."""
    return _Drawing(seed).incident_schedule()


class _Drawing:
    def __init__(self, seed: int) -> None:
        self._seed, self._random = seed, random.Random(seed)
        rng = self._random
        self._nodes = ["core", *rng.sample(NODES[1:-1], rng.randint(1, 4))]
        self._hosts = [*self._nodes, *(f"router-{n}" for n in range(rng.choice([0, 0, 1, 2])))]
        rng.shuffle(self._hosts)
        pairs = [(rng.choice(self._hosts[:n]), host) for n, host in enumerate(self._hosts) if n]
        if (extra := rng.sample(self._hosts, 2)) and set(extra) not in map(set, pairs):
            pairs.append((extra[0], extra[1]))
        if rng.random() < 0.3:  # Only ever a leaf, so that the rest stays whole when it is revoked.
            pairs.append((rng.choice(self._hosts), REVOCABLE))
            self._hosts.append(REVOCABLE)
        self._links = {ends: rng.choices(list(_SHAPES), list(_SHAPES.values()))[0] for ends in pairs}
        if rng.random() < 0.15:
            self._links[rng.choice(pairs)] = rng.choice(_THIN)
        self._offices = {
            name: rng.choice(self._nodes) for name in rng.sample(list(OFFICES), rng.randint(2, 4))
        }
        crew = rng.sample(list(STAFF), rng.randint(2, 4)) if rng.random() < 0.3 else []
        self._staff = {name: rng.choice(self._nodes) for name in crew}
        self._is_surge = rng.random() < 0.2
        self._callers = [f"caller-{n + 1}" for n in range(10 if self._is_surge else rng.randint(1, 4))]

    def schedule(self) -> Schedule:
        rng = self._random
        steps = [*self._calls(), *self._incident()]
        kinds = rng.sample(_FAULTS, rng.randint(1, 4))
        for _ in range(rng.randint(0, 6)):
            steps += self._fault(rng.choice(kinds), rng.uniform(0, _SECONDS))
        return Schedule(
            self._seed, self._links, self._offices, sorted(steps, key=lambda s: s.at), self._staff
        )

    def incident_schedule(self) -> Schedule:
        rng = self._random
        self._offices, self._callers = {}, []
        self._staff = {name: rng.choice(self._nodes) for name in rng.sample(list(STAFF), rng.randint(3, 4))}
        crew, steps = list(self._staff), [*self._incident()]
        for _ in range(rng.randint(2, 8)):
            at, (name, other) = rng.uniform(2, _SECONDS), rng.sample(crew, 2)
            name = rng.choice([name, crew[0], "chief" if "chief" in crew else name])
            verb = rng.choices(
                ["found", "join", "assign", "restrict", "remove", "split", "end"], [4, 3, 2, 1, 2, 2, 2]
            )[0]
            report = "fire", False, rng.choice([0, 1200]), rng.choice(["", STAFF[name][1]])
            steps.append(
                step(at, verb, name, *{"found": report, "assign": (other,), "remove": (other,)}.get(verb, ()))
            )
            steps.append(
                step(
                    at + rng.uniform(0, 3),
                    "assess",
                    other,
                    rng.randint(1, 6),
                    rng.choice(list(START_ANSWERS)),
                )
            )
        for _ in range(rng.randint(2, 6)):
            kind = rng.choice(["cut", "cut", "cut", "kill", "crash", "fill", "skew"])
            steps += self._fault(kind, rng.uniform(0, _SECONDS))
        return Schedule(self._seed, self._links, {}, sorted(steps, key=lambda s: s.at), self._staff)

    def _place(self) -> tuple[float, float]:
        """One that some office here has the right to answer."""
        rng = self._random
        while True:
            west, south, east, north = rng.choice(list(AREAS.values()))
            lat, lon = round(rng.uniform(south, north + 0.01), 5), round(rng.uniform(west, east), 5)
            if any(OFFICES[each].reach(lat, lon, 0.9) for each in self._offices):
                return lat, lon

    def _calls(self) -> Iterator[Step]:
        rng = self._random
        crowd = (rng.uniform(0, _SECONDS / 2), rng.choice(self._hosts)) if self._is_surge else None
        for caller in self._callers:
            at, host = crowd or (rng.uniform(0, _SECONDS / 2), rng.choice(self._hosts))
            stays = rng.random() < (0.2 if crowd else 0.85)
            yield step(at, "call", caller, host, *self._place(), stays)
            for _ in range(rng.randint(0, 7) * stays):
                at += rng.expovariate(1 / 2)
                verb = rng.choices(
                    ["say", "reply", "take", "move", "transfer", "close"], [5, 4, 1, 2, 3, 0.5]
                )[0]
                if verb in ("say", "reply"):
                    yield step(at, verb, caller, rng.choice([0, 0, 0, 15_000]))
                elif verb == "move":
                    yield step(at, verb, caller, rng.choice(self._hosts))
                elif verb == "transfer":
                    yield step(at, verb, caller, rng.choice(list(self._offices)))
                    if rng.random() < 0.4:
                        yield step(at := at + rng.expovariate(1 / 3), "cancel", caller)
                else:
                    yield step(at, verb, caller)

    def _incident(self) -> Iterator[Step]:
        rng, crew = self._random, list(self._staff)
        if not crew:
            return
        yield step(0, "found", crew[0], "fire")
        for name in crew[1:]:
            at = rng.uniform(0.5, 8)
            yield rng.choice(
                [
                    step(at, "join", name),
                    step(at, "assign", crew[0], name),
                    step(at, "found", name, rng.choice(["fire", "medical"]), rng.random() < 0.2),
                ]
            )
        for _ in range(rng.randint(4, 14)):
            at, (name, other) = rng.uniform(3, _SECONDS), rng.sample(crew, 2)
            verb = rng.choices(["assess", "chat", "claim", "merge", "remove"], [8, 2, 2, 1, 0.7])[0]
            more = {"assess": (rng.randint(1, 4), rng.choice(list(START_ANSWERS))), "remove": (other,)}
            yield step(at, verb, name, *more.get(verb, ()))

    def _fault(self, kind: str, at: float) -> Iterator[Step]:
        rng = self._random
        later, serving = at + rng.choice([1, 5, 15, 25]), [*self._nodes, *self._offices, *self._offices]
        program = rng.choice([*serving, *self._staff, *self._callers[:2]])
        if kind == "cut":
            ends = rng.sample(rng.choice(list(self._links)), 2)
            yield from (step(at, "cut", *ends, rng.random() < 0.3), step(later, "mend", *ends))
        elif kind == "kill":
            program = rng.choice([program, program, f"{rng.choice(self._hosts)} forwarder"])
            yield from (step(at, "kill", program), step(later, "start", program))
        elif kind == "crash":
            yield step(at / 2, "crash", program, rng.randint(0, 5), rng.random() < 0.5)
        elif kind == "fill":
            yield from (step(at, "fill", program), step(later, "free", program))
        elif kind == "skew":
            wrong_by = rng.choice([-EPOCH, -2 * _DAY, 10 * _YEAR, round(rng.uniform(-1, 1) * _YEAR)])
            yield step(rng.choice([0, at]), "skew", program, wrong_by)
            if rng.random() < 0.3:  # It finds a time server.
                yield step(later, "skew", program, 0)
        elif kind == "age":  # The deployment has lain unused.
            yield from (
                step(0, "skew", each, 10 * _YEAR) for each in (*self._nodes, *self._offices, *self._staff)
            )
        elif kind == "flood":
            yield step(at, "flood", rng.choice(self._hosts), 4)
        elif kind == "ignore":
            yield step(at / 4, "ignore", rng.choice(list(self._offices)))
        elif kind == "rotate":
            yield step(at, "rotate")
        elif REVOCABLE in self._hosts:
            yield step(at, "revoke", rng.choice(self._nodes))
