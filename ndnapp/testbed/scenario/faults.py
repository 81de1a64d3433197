"""What goes wrong on any stage. The simulator adds faults of disks and clocks."""

from collections.abc import Callable, Mapping

from ndnapp.emulator.shaping import Link
from ndnapp.testbed.scenario.callers import Callers
from ndnapp.testbed.scenario.keys import REVOCABLE, REVOKED, ROTATED
from ndnapp.testbed.scenario.stage import CannotAct, Killable, Stage


class Breakdowns:
    """Of links and programs, which experiments play too."""

    def __init__(self, link: Callable[[str, str], Link], programs: Mapping[str, Killable]) -> None:
        self._link, self._programs = link, programs

    def _program(self, name: str) -> Killable:
        if name not in self._programs:
            raise CannotAct("there is no such program")
        return self._programs[name]

    def cut(self, a: str, b: str, one_way: bool = False) -> None:
        self._link(a, b).muted.update((a,) if one_way else (a, b))

    def mend(self, a: str, b: str) -> None:
        self._link(a, b).muted.clear()

    def lose(self, a: str, b: str, share: float) -> None:
        """To the end."""
        self._link(a, b).loss = share

    def kill(self, name: str) -> None:
        self._program(name).kill()

    def start(self, name: str) -> None:
        if not (program := self._program(name)).running:
            program.start()


class Faults(Breakdowns):
    def __init__(self, stage: Stage, callers: Callers) -> None:
        super().__init__(stage.link, stage.programs)
        self._stage, self._callers = stage, callers
        self.is_revoked = False

    def wait(self) -> None:
        """The schedule lasts at least until now."""

    def start(self, name: str) -> None:
        if not self._program(name).running:
            super().start(name)
            self._callers.note_start(name)

    def restart(self, name: str) -> None:
        self.kill(name)
        self.start(name)

    def flood(self, host: str, seconds: float) -> None:
        self._stage.flood(host, seconds)

    def _renew(self, name: str, era: str) -> None:
        self._stage.eras[name] = era
        if self._program(name).running:
            self.restart(name)

    def rotate(self) -> None:
        """As the docs say: every office gets its new bundle, and only then do callers get the new parameters."""
        for office in self._stage.schedule.machines:
            self._renew(office, ROTATED)
        self._callers.era = ROTATED

    def revoke(self, told: str) -> None:
        """The van is revoked, and one node is given the list, with a generation that the offices may lack."""
        self.is_revoked = True
        self._renew(told, REVOKED)

    def end_all(self) -> None:
        for ends in (*self._stage.schedule.links, *self._stage.schedule.in_earshot):
            self.mend(*ends)
        for name, phone in self._callers.phones.items():
            if self.is_revoked and phone.host == REVOCABLE:  # Nothing can reach them there.
                self._callers.move(name, self._stage.nodes[0])
        for name in list(self._stage.programs):
            if name not in self._callers.phones or not self._callers.has_finished(name):
                self.start(name)
