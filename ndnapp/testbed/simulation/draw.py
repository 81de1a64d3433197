"""Drawing a schedule from a seed. Each leaves out some kinds of trouble, so that the rest is not drowned."""

import random
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Any

from ndnapp.emulator.air import Waveform
from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.samples import START_ANSWERS
from ndnapp.testbed.scenario.keys import AREAS, CARRIER, COVERAGE, NODES, OFFICES, REVOCABLE, STAFF
from ndnapp.testbed.scenario.schedule import Schedule, Step, step
from ndnapp.testbed.simulation.draw_exercise import with_exercise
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
_FAULTS = ("cut", "kill", "crash", "fill", "skew", "age", "flood", "rotate", "revoke", "ignore", "restore")
_FAST = Shape(), Shape(10e6, 0.005), Shape(2e6, 0.04)
_RADIO_PACE, _RADIO_SECONDS = 3, 600
_ANSWER_SECONDS, _LEG_SECONDS, _HELD_OFFER_SECONDS = 75, 10, 2.5


def draw(seed: int) -> Schedule:
    """One in eight has an exercise beside its real work."""
    return draw_exercise(seed) if seed % 16 in (8, 12) else _Drawing(seed).of_its_kind()


def draw_exercise(seed: int) -> Schedule:
    drawing = _Drawing(seed)
    drawing.bring_commander()
    return with_exercise(drawing.of_its_kind())


def draw_incident(seed: int) -> Schedule:
    """Responders alone, who are often cut off from each other."""
    return _Drawing(seed).incident_schedule()


def draw_radios(seed: int) -> Schedule:
    """A town and its villages, on one radio channel."""
    return _Drawing(seed).radio_schedule()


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

    def bring_commander(self) -> None:
        self._staff = {name: self._random.choice(self._nodes) for name in ("chief", "medic")} | self._staff

    def of_its_kind(self) -> Schedule:
        """One in eight is calm, one in eight wrecks an office, and one in sixteen has a path that is never whole."""
        if (seed := self._seed) % 8 == 7:
            return self.wrecked()
        return self.calm() if seed % 8 == 2 else self.ferried() if seed % 16 == 4 else self.schedule()

    def schedule(self) -> Schedule:
        rng = self._random
        steps, kinds = (
            [*self._calls(), *self._incident(), *self._warnings()],
            rng.sample(_FAULTS, rng.randint(1, 4)),
        )
        faults = [
            s
            for _ in range(rng.randint(1, 6))
            for s in self._fault(rng.choice(kinds), rng.uniform(0, _SECONDS))
        ]
        # A fault that is not undone by a step lasts until the last.
        return self._of(
            [*steps, *faults], answer_within_s=max(s.at for s in steps + faults) + _ANSWER_SECONDS
        )

    def _of(self, steps: list[Step], **promises: Any) -> Schedule:
        ordered = sorted(steps, key=lambda each: each.at)
        return Schedule(self._seed, self._links, self._offices, ordered, self._staff, **promises)

    def calm(self) -> Schedule:
        self._links = {ends: self._random.choice(_FAST) for ends in self._links}
        self._callers = self._callers[:4]
        steps = [*self._calls(), *self._incident(), *self._warnings()]
        steps = [each for each in steps if each.verb not in ("move", "kill", "start")]
        # One call is seen at once and stays open, with a backup that must not be shown it.
        # A caller who has hung up hears of no reading, so then it rests on the office's word to the node.
        self._offices = {"Town": self._nodes[0], "Region": self._nodes[-1], **self._offices}
        steps += [
            step(0, "call", "caller-0", self._hosts[0], 34.47, 135.29, self._seed % 16 == 2),
            step(5, "take", "caller-0"),
        ]
        # Long enough for a call to go to the backups, if it wrongly would.
        return self._of([*steps, step(2 * _SECONDS, "wait")], answer_within_s=_SECONDS, is_calm=True)

    def ferried(self) -> Schedule:
        """A van goes to and fro between the callers and the offices, and is never in reach of both."""
        village, town = ("access", "relay"), ("relay", "core")
        self._links = {ends: self._random.choice(_FAST) for ends in (village, town)}
        self._hosts = self._nodes = ["access"]
        self._offices, self._staff = dict.fromkeys(self._offices, "core"), {}
        steps = [step(0, "cut", *town), *self._calls()]
        for leg in range(10):
            leaving, reaching = (town, village) if leg % 2 else (village, town)
            steps += [step(at := _LEG_SECONDS * (leg + 1), "cut", *leaving), step(at + 1, "mend", *reaching)]
        return self._of(steps, answer_within_s=6 * _LEG_SECONDS)

    def wrecked(self) -> Schedule:
        """The office with the most calls is restored, is damaged, or fails over."""
        rng, self._staff = self._random, {}
        steps, at, standbys = [*self._calls()], rng.uniform(5, _SECONDS), {}
        places = [(float(s.arguments[2]), float(s.arguments[3])) for s in steps if s.verb == "call"]
        office = max(self._offices, key=lambda name: sum(OFFICES[name].covers(*each) for each in places))
        kind = rng.choice(["restore", "damage", "damage", "kill", "destroy", "cut"])
        if kind == "restore":
            steps += [step(rng.uniform(0, at), "back_up", office), step(at, "restore", office)]
        elif kind == "damage":
            steps.append(step(at, "damage", office, round(rng.uniform(0, 0.999), 3)))
            steps += [step(at, "restart", office)] * (rng.random() < 0.3)
        else:
            standbys[office], host = rng.choice(self._nodes), self._offices[office]
            cuts = [step(at, "cut", *ends) for ends in self._links if host in ends]
            steps += cuts if kind == "cut" else [step(at, kind, office)]
            steps += [
                step(at + rng.uniform(0, 10), "promote", office),
                step(at + rng.uniform(10, 40), "wait"),
            ]
        steps += self._fault(rng.choice(["cut", "skew", "flood"]), rng.uniform(0, _SECONDS))
        return self._of(steps, answer_within_s=max(s.at for s in steps) + _ANSWER_SECONDS, standbys=standbys)

    def _radio_network(self) -> list[tuple[str, str]]:
        """Gives who hears whom. A wire may lead on from either end, or stand beside the radio."""
        rng = self._random
        villages = rng.sample(["access", "relay", CARRIER], rng.choice([1, 2, 2, 3]))
        stations, shape = ["core", *villages], rng.choice(["all", "hidden", "line"])
        in_earshot = {
            "all": list(combinations(stations, 2)),
            "hidden": [("core", each) for each in villages],
            "line": list(pairwise(stations[:3])) + [("core", each) for each in stations[3:]],
        }[shape]
        wires = [("core", "station"), (villages[-1], "annex"), ("core", villages[0])]
        self._links = {ends: rng.choice(_FAST) for ends in wires if rng.random() < 0.2}
        self._hosts = self._nodes = list(
            dict.fromkeys([*stations, *(each for ends in self._links for each in ends)])
        )
        return in_earshot

    def radio_schedule(self) -> Schedule:
        rng, in_earshot = self._random, self._radio_network()
        in_town = [each for each in self._nodes if each in ("core", "station")]
        names = rng.sample(list(OFFICES), rng.randint(1, 2))
        self._offices = {name: rng.choice(self._nodes if rng.random() < 0.15 else in_town) for name in names}
        self._staff = {name: rng.choice(self._nodes) for name in list(self._staff)[:2]}
        self._callers, self._is_surge = self._callers[: rng.randint(1, 3)], False
        steps = [*self._calls(), *self._incident(), *self._warnings()]
        # People wait for each other on a radio. A photo is small, and in a call that stays where it is.
        ending = {each.arguments[0] for each in steps if each.verb in ("close", "transfer")}
        for number, (at, verb, given) in enumerate(steps):
            if verb in ("say", "reply") and given[1]:
                given = given[0], 0 if given[0] in ending else rng.choice([2000, 7000])
            steps[number] = step(at * _RADIO_PACE, verb, *given)
        for _ in range(rng.randint(0, 3)):
            steps += self._radio_fault(in_earshot, rng.uniform(0, _SECONDS * _RADIO_PACE))
        if any(each.verb == "ignore" for each in steps):  # Nobody would ask for a photo.
            steps = [step(e.at, e.verb, e.arguments[0], 0) if e.verb == "say" else e for e in steps]
        waveform = Waveform(
            7, rng.choice([0, 0.05, 0.05, 0.1]), rng.choice([0.005, 0.02, 0.05]), rng.random() < 0.5
        )
        within = max(each.at for each in steps) + _RADIO_SECONDS
        return self._of(
            steps, in_earshot=in_earshot, waveform=waveform, settle_s=_RADIO_SECONDS, answer_within_s=within
        )

    def _radio_fault(self, in_earshot: list[tuple[str, str]], at: float) -> Iterator[Step]:
        rng = self._random
        ends, later = rng.sample(rng.choice([*in_earshot, *self._links]), 2), at + rng.choice([5, 40, 90])
        kind = rng.choice(
            ["cut", "cut", "unplug", "chatter", "kill", "crash", "fill", "skew", "restore", "ignore"]
        )
        if kind == "cut":
            yield from (step(at, "cut", *ends, rng.random() < 0.3), step(later, "mend", *ends))
        elif kind == "unplug":
            station = rng.choice(rng.choice(in_earshot))
            yield from (step(at, "unplug", station), step(later, "plug_in", station))
        else:
            yield from [step(at, "chatter", 20)] if kind == "chatter" else self._fault(kind, at)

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
                    at + rng.choice([0, rng.uniform(0, 3)]),  # At once, they cannot yet have heard.
                    "assess",
                    other,
                    rng.randint(1, 6),
                    rng.choice(list(START_ANSWERS)),
                )
            )
        for _ in range(rng.randint(2, 6)):
            kind = rng.choice(["cut", "cut", "cut", "kill", "crash", "fill", "skew", "restore"])
            steps += self._fault(kind, rng.uniform(0, _SECONDS))
        return self._of(steps)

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
            stays, place = rng.random() < (0.2 if crowd else 0.85), self._place()
            manners = [each for each, share in (("page", 0.25), ("long", 0.25)) if rng.random() < share]
            if "page" in manners and (crowd or host not in self._nodes):
                manners.remove("page")
            if CARRIER in self._nodes and not crowd and rng.random() < 0.5:
                host = CARRIER
                if "Region" in self._offices and rng.random() < 0.4:  # In case the carrier is down.
                    manners, place = [*manners, "no-fix"], COVERAGE[:2]
            yield step(at, "call", caller, host, *place, stays, *manners)
            said = list(self._conversation(caller, at, "page" in manners)) if stays else []
            yield from (*said, *self._leaving(caller, said))

    def _leaving(self, caller: str, steps: list[Step]) -> Iterator[Step]:
        """One who has written something hangs up, and then only the offices can pass those words on."""
        rng = random.Random(
            f"{self._seed} {caller} leaves"
        )  # Its own, so that each seed keeps its other steps.
        if (times := [each.at for each in steps if each.verb == "say"]) and rng.random() < 0.25:
            yield step(at := max(times) + rng.uniform(0.5, 3), "leave", caller)
            if rng.random() < 0.6:
                yield step(at + rng.uniform(0, 5), "transfer", caller, rng.choice(list(self._offices)))

    def _conversation(self, caller: str, at: float, is_on_page: bool) -> Iterator[Step]:
        rng = self._random
        for _ in range(rng.randint(0, 7)):
            at += rng.expovariate(1 / 2)
            verbs = "say", "reply", "take", "move", "reload", "transfer", "close"
            if (verb := rng.choices(verbs, [5, 4, 1, 2, 1, 3, 1])[0]) in ("say", "reply"):
                for _ in range(rng.choice([1, 1, 2])):  # Two at once may overtake each other.
                    yield step(at, verb, caller, rng.choice([0, 0, 0, 15_000]))
            elif verb == "move":
                yield step(at, verb, caller, rng.choice(self._nodes if is_on_page else self._hosts))
            elif verb == "transfer":
                yield (offer := step(at, verb, caller, to := rng.choice(list(self._offices))))
                if rng.random() < 0.4:
                    yield step(at := at + rng.expovariate(rng.choice([1 / 3, 2])), "cancel", caller)
                    if at - offer.at > _HELD_OFFER_SECONDS:  # So that the offer arrives after that.
                        yield from (step(offer.at, "kill", to), step(at + 1, "start", to))
            else:
                yield step(at, verb, caller)
            if verb == "close" and rng.random() < 0.3:
                yield step(at, "say", caller, 0)
            if verb == "reload" and is_on_page:  # The node takes a minute to tidy up after the old page.
                yield step(at + 80, "reply", caller, 0)

    def _warnings(self) -> Iterator[Step]:
        rng = self._random
        for number in range(rng.choice([0, 0, 1, 2])):
            office, at = rng.choice(list(self._offices)), rng.uniform(0, _SECONDS)
            yield step(at, "warn", office, event := f"Flood {number + 1}")
            if rng.random() < 0.4:
                yield step(at + rng.uniform(1, 10), "unwarn", office, event)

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
            verb = rng.choices(
                ["assess", "chat", "whisper", "read", "claim", "merge", "remove"], [8, 2, 1, 1, 2, 1, 0.7]
            )[0]
            more = {
                "assess": (rng.randint(1, 4), rng.choice(list(START_ANSWERS))),
                "remove": (other,),
                "whisper": (other,),
            }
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
        elif kind == "restore":
            yield from (step(at / 2, "back_up", program), step(at + 1, "restore", program))
        elif kind == "flood":
            yield step(at, "flood", rng.choice(self._hosts), 4)
        elif kind == "ignore":
            yield step(at / 4, "ignore", rng.choice(list(self._offices)))
        elif kind == "rotate":
            yield step(at, "rotate")
        elif REVOCABLE in self._hosts:
            yield step(at, "revoke", rng.choice(self._nodes))
