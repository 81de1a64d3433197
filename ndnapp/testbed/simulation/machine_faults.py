"""What only the simulator can do to a program: faults of its disk and its clock."""

import sqlite3
from contextlib import closing

from ndnapp.testbed.scenario.checker.story import Story
from ndnapp.testbed.scenario.stage import CannotAct, Stage
from ndnapp.testbed.simulation.machine import Machine
from ndnapp.testbed.simulation.world import World

_PAGE_BYTES = 4096


class MachineFaults:
    def __init__(self, world: Stage, story: Story) -> None:
        assert isinstance(world, World)
        self._world, self._story, self._touched = world, story, list[Machine]()
        self._copies: dict[str, tuple[sqlite3.Connection, list[bytes], int, int, int]] = {}

    def _machine(self, name: str) -> Machine:
        self._touched.append(self._world.machine(name))
        return self._touched[-1]

    def _disk(self, name: str) -> Machine:
        self._story.disk_faults.add(name)
        return self._machine(name)

    def crash(self, name: str, after_commits: int, keeps_last: bool) -> None:
        machine = self._disk(name)
        machine.commits_to_live, machine.keeps_last_commit = after_commits, keeps_last

    def fill(self, name: str) -> None:
        self._disk(name).is_full = True

    def free(self, name: str) -> None:
        self._machine(name).is_full = False

    def skew(self, name: str, seconds: float) -> None:
        """It stays wrong to the end, unless it is skewed again."""
        self._machine(name).clock_wrong_by = seconds

    def back_up(self, name: str) -> None:
        if not self._world.database(name).exists():
            raise CannotAct("it has no database")
        with closing(sqlite3.connect(self._world.database(name))) as live:
            live.backup(copy := sqlite3.connect(":memory:"))
        story = self._story
        said = [each.body for each in story.calls[name].said] if name in story.calls else []
        self._copies[name] = copy, said, len(story.assessments), len(story.chat), len(story.admissions)

    def restore(self, name: str) -> None:
        """From its last copy."""
        if name not in self._copies:
            raise CannotAct("it has no copy")
        (machine := self._disk(name)).kill()
        copy, said, *counts = self._copies.pop(name)
        with closing(copy), closing(sqlite3.connect(self._world.database(name))) as live:
            copy.backup(live)
        machine.start()
        self._story.shaken.update({name} & self._story.databases.keys())
        if call := self._story.calls.get(name):
            call.heard_before_restore.update(call.screen.heard)
            call.forget("", said)
        self._doubt_writings(name, *counts)

    def unplug(self, station: str) -> None:
        self._world.modems.unplug(station)

    def plug_in(self, station: str) -> None:
        self._world.modems.plug_in(station)

    def chatter(self, count: float) -> None:
        """Someone whom all stations hear sends frames of their own, and repeats some of ours."""
        self._world.chatter(int(count))

    def damage(self, name: str, where: float) -> None:
        """One page of its database becomes zeros. `where` is from 0 to 1."""
        self._disk(name)
        with closing(sqlite3.connect(path := self._world.database(name))) as live:
            live.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with path.open("r+b") as file:
            file.seek(int(where * path.stat().st_size / _PAGE_BYTES) * _PAGE_BYTES)
            file.write(bytes(_PAGE_BYTES))
        self._story.damaged.add(name)
        self._story.shaken.add(name)

    def destroy(self, name: str) -> None:
        """It is killed, and comes back with an empty disk."""
        self._disk(name).kill()
        for each in self._world.folder.glob(f"{self._world.database(name).name}*"):
            each.unlink()

    def _doubt_writings(self, name: str, assessments: int, chat: int, admissions: int) -> None:
        """What a responder wrote after the copy is gone, unless it had reached a colleague."""
        story = self._story
        story.assessments[assessments:] = [
            each._replace(record=None) if each.by == name else each
            for each in story.assessments[assessments:]
        ]
        story.chat[chat:] = [
            each._replace(is_sure=each.is_sure and each.by != name) for each in story.chat[chat:]
        ]
        story.admissions[admissions:] = [each for each in story.admissions[admissions:] if each.by != name]

    def end_all(self) -> None:
        for each in self._touched:
            each.commits_to_live, each.is_full = None, False
