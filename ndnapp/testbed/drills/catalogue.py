"""The drills: schedules that are played on real processes and sockets, with a real kill and a real flood."""

import itertools
import random
from collections.abc import Callable, Iterable, Iterator

from ndnapp.testbed.samples import START_ANSWERS
from ndnapp.testbed.scenario.keys import AREAS
from ndnapp.testbed.scenario.schedule import Schedule, Step, links, step

_LINE = "access:core core:station"
_STAFF = {"chief": "access", "medic": "access", "nurse": "core", "rescuer": "station"}
_ANSWER_IN_A_FLOOD_SECONDS = 10


class Drills:
    def __init__(self, seed: int, is_short: bool) -> None:
        self._seed, self._is_short, self._random = seed, is_short, random.Random(seed)
        self._numbers = itertools.count(1)

    def _either(self, short: int, full: int) -> int:
        return short if self._is_short else full

    def _calls(self, host: str, start: float, per_second: float, seconds: float) -> Iterator[Step]:
        """From Town. Each caller is named after its host."""
        (west, south, east, north), rng = AREAS["Town"], self._random
        for number in range(round(per_second * seconds)):
            at, place = (
                start + (number + rng.random() / 2) / per_second,
                (rng.uniform(south, north), rng.uniform(west, east)),
            )
            yield step(at, "call", f"{host}-{next(self._numbers)}", host, *place, False)

    def _of_calls(
        self, written: str, *steps: Step, backup: bool = False, within_s: float | None = None
    ) -> Schedule:
        offices = {"Town": "station", **({"East": "annex"} if backup else {})}
        return Schedule(
            self._seed,
            links(written + " core:annex" * backup),
            offices,
            steps,
            settle_s=40,
            answer_within_s=within_s,
        )

    def _of_staff(self, *steps: Step) -> Schedule:
        return Schedule(self._seed, links(_LINE), {}, steps, _STAFF, settle_s=60)

    def _talk(self, names: Iterable[str], start: float, count: int) -> Iterator[Step]:
        listed = list(names)
        return (step(start + n * 0.05, "chat", self._random.choice(listed)) for n in range(count))

    def rendezvous_down(self) -> Schedule:
        return self._of_calls(
            f"{_LINE} access:spare spare:station",
            *self._calls("access", 0, 3, self._either(5, 14)),
            *(step(self._either(1, 3), "kill", each) for each in ("core", "core forwarder")),
        )

    def partition(self) -> Schedule:
        """The office's side has no rendezvous node; the other side has no office."""
        seconds = self._either(4, 10)
        return self._of_calls(
            f"{_LINE} annex:station",
            step(0, "cut", "core", "station"),
            *self._calls("annex", 0, 1, seconds),
            *self._calls("access", 0, 1, seconds),
            step(seconds + 6, "mend", "core", "station"),
        )

    def office_down(self) -> Schedule:
        """The dead office comes back at the end, and is brought the calls that its backup now owns."""
        seconds = self._either(2, 8)
        calls = [*self._calls("core", 0, 2, 1), *self._calls("access", 3, 2, seconds)]
        steps = step(2.5, "kill", "Town"), step(seconds + 12, "start", "Town"), step(seconds + 16, "wait")
        return self._of_calls(_LINE, *calls, *steps, backup=True)

    def office_kill(self) -> Schedule:
        """Each time just as a call arrives, so that some are caught between the commit and the confirmation."""
        calls = list(self._calls("access", 0, 6, 3 * self._either(1, 4)))
        kills = (step(each.at + self._random.uniform(0.03, 0.08), "restart", "Town") for each in calls[4::18])
        return self._of_calls(_LINE, *calls, *kills, backup=True)

    def standby(self) -> Schedule:
        """The office's whole machine dies in mid-conversation, and comes back long after the takeover."""
        west, south, *_ = AREAS["Town"]
        callers = [f"talker-{n + 1}" for n in range(self._either(2, 5))]
        steps = [step(0, "call", each, "access", south + 0.01, west + 0.01, True) for each in callers]
        for at, verb in ((2, "say"), (3, "reply"), (7, "say"), (9, "reply"), (10, "say")):
            steps += [step(at, verb, each) for each in callers]
        steps += [step(6, "kill", each) for each in ("Town", "station", "station forwarder")]
        steps += [
            step(8, "promote", "Town"),
            *self._calls("access", 9, 1, 2),
            step(self._either(16, 30), "hear"),
        ]
        return Schedule(
            self._seed, links(f"{_LINE} core:annex"), {"Town": "station"}, steps, standbys={"Town": "annex"}
        )

    def forwarder_restart(self) -> Schedule:
        hosts = ["station", "core", "access"][: self._either(1, 3)]
        return self._of_calls(
            _LINE,
            *self._calls("access", 0, 3, 5 * len(hosts) - 2),
            *(step(5 * n + 0.5, "kill", f"{host} forwarder") for n, host in enumerate(hosts)),
            *(step(5 * n + 1.5, "start", f"{host} forwarder") for n, host in enumerate(hosts)),
        )

    def lossy(self) -> Schedule:
        path = "access:relay relay:core core:station"
        losses = (step(0, "lose", *ends, 0.2) for ends in links(path))
        return self._of_calls(path, *losses, *self._calls("access", 0, 3, self._either(3, 20)))

    def mule(self) -> Schedule:
        """The van is never in reach of both sides at once, and its node is killed on the first way out."""
        village, town, seconds = ("access", "van"), ("van", "station"), self._either(2, 5)
        steps = [
            step(0, "cut", *town),
            *self._calls("access", 0, 2, seconds),
            step(seconds + 3.1, "restart", "van"),
        ]
        for leg in range(6):
            leaving, reaching = (town, village) if leg % 2 else (village, town)
            steps += [step(at := seconds + 3 + 5 * leg, "cut", *leaving), step(at + 0.5, "mend", *reaching)]
        return self._of_calls("access:van van:station station:core", *steps)

    def surge(self) -> Schedule:
        return self._of_calls(_LINE, *self._calls("access", 0, 20, self._either(2, 30)))

    def flood(self) -> Schedule:
        """The flooder shares the callers' node, and takes a moment to start."""
        seconds = self._either(4, 20)
        steps = step(0, "flood", "access", seconds), *self._calls("access", 2, 4, seconds - 1)
        return self._of_calls(_LINE, *steps, within_s=_ANSWER_IN_A_FLOOD_SECONDS)

    def incident_partition(self) -> Schedule:
        """Two sides found the incident apart, and meet. Then a writer leaves before the far side has heard it."""
        west, east, count = ("access", "core"), ("core", "station"), self._either(8, 60)
        return self._of_staff(
            step(0, "cut", *west),
            *(step(0.1, "found", each, "earthquake") for each in ("chief", "rescuer")),
            step(0.5, "assign", "chief", "medic"),
            step(0.5, "assign", "rescuer", "nurse"),
            *self._talk(["chief", "medic"], 2, count),
            *self._talk(["nurse", "rescuer"], 2, count),
            step(6, "mend", *west),
            step(12, "cut", *east),
            *self._talk(["chief"], 12.1, count // 2),
            step(17, "kill", "chief"),
            step(17, "cut", *west),
            step(17, "mend", *east),
            step(24, "glance", "rescuer"),
        )

    def incident_kill(self) -> Schedule:
        rng, steps = (
            self._random,
            [step(0, "found", "chief", "earthquake"), step(0.5, "assign", "chief", *_STAFF)],
        )
        for at in range(3, 3 + 3 * self._either(2, 6), 3):
            victim, host = rng.choice(list(_STAFF)), rng.choice(list(_STAFF.values()))
            steps += [*self._talk([victim], at, 10), *self._talk(_STAFF, at, 20)]
            steps += [
                step(at + rng.uniform(0.1, 0.6), "restart", each) for each in (victim, f"{host} forwarder")
            ]
        return self._of_staff(*steps)

    def triage_partition(self) -> Schedule:
        """Two teams, cut off from each other, each assess two thirds of the victims. Then they meet."""
        third, choose = self._either(4, 40), self._random.choice
        steps = [step(0, "found", "chief", "earthquake"), step(0.5, "assign", "chief", *_STAFF)]
        steps.append(step(5, "cut", "access", "core"))
        for name, first, disputed in (("medic", 0, "black"), ("rescuer", third, "yellow")):
            for victim in range(first, first + 2 * third):
                category = disputed if victim == third else choose(list(START_ANSWERS))
                steps.append(step(5.5 + victim * 0.02, "assess", name, victim, category))
        return self._of_staff(*steps)


DRILLS: dict[str, Callable[[Drills], Schedule]] = {
    name.replace("_", "-"): drill for name, drill in vars(Drills).items() if not name.startswith("_")
}
