"""What people do in an exercise, and how the screens mark it."""

import sqlite3
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from functools import partial

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.review import call_log
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.views import call_fields
from ndnapp.copss.client import Client
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.testbed.samples import SCENE, START_ANSWERS
from ndnapp.testbed.scenario.callers import words_of
from ndnapp.testbed.scenario.checker.story import PLAYED, MarkedCall, MarkedScene, MarkedWarning, Story
from ndnapp.testbed.scenario.keys import ENROLLED
from ndnapp.testbed.scenario.stage import CannotAct, Stage
from ndnapp.testbed.scenario.warners import Warners
from ndnapp.triage.tag_id import id_of
from ndnapp.warning.issuing import read_board

_ID, _NAME, _COMMANDER = "0e0e0e0e", "Drill", "chief"


class Players:
    """No office here has a staff device, so the commander begins and ends the exercise for the staff."""

    def __init__(
        self, stage: Stage, story: Story, stores: Mapping[str, OfficeStore], warners: Warners
    ) -> None:
        self._stage, self._story, self._stores, self._warners = stage, story, stores, warners
        self._played, self._calls = story.exercise, dict[str, Call]()

    def _require_begun(self) -> None:
        if not self._played.id:
            raise CannotAct("no exercise has begun")

    def begin_exercise(self, office: str, *others: str) -> None:
        Exercises(self._stores[office]).begin(_NAME, others, _ID)
        self._played.id, self._played.offices = _ID, {office, *others}

    async def tell_staff(self) -> None:
        await self._stage.ask(_COMMANDER, "begin_exercise", name=_NAME, exercise=_ID)

    def play_call(self, name: str, host: str, lat: float, lon: float) -> None:
        self._require_begun()
        draft = Draft("119", words_of(name), Location(lat=lat, lon=lon)).for_exercise(_ID)
        self._played.calls.add(draft.text)
        self._stage.program(name, partial(self._run, name, host, draft)).start()

    async def _run(self, name: str, host: str, draft: Draft) -> None:
        public = self._stage.keys.public[ENROLLED]
        trust = public.new_trust()
        with closing(Outbox(None)) as box:
            async with (
                Connection(self._stage.transport(host), quiet=True) as connection,
                Client(connection, trust=trust) as client,
                Call(client, public, trust, box, box.add(draft)) as call,
            ):
                self._calls[name] = call
                call.say(words_of(name, "says more"))
                await call.until(lambda: False)

    def _desk_with(self, name: str) -> tuple[Dispatcher, int]:
        for office in (each for each in self._stores if each not in self._story.unattended):
            for call in self._stores[office].open_calls():
                if words_of(name) in call.facts.text and not call.finished:
                    return Dispatcher(self._stores[office]), call.number
        raise CannotAct("no dispatcher is shown it")

    def play_reply(self, name: str) -> None:
        desk, number = self._desk_with(name)
        desk.say(number, words_of(name, "is answered"))

    def play_transfer(self, name: str, to: str) -> None:
        desk, number = self._desk_with(name)
        desk.transfer(number, to)

    async def play_fire(self, name: str, north_m: float) -> None:
        at = [SCENE[0] + north_m / 111_195, SCENE[1]]
        await self._stage.ask(
            name, "open", at=at, kind="fire", risk=4, radius_m=500, summary=PLAYED, exercise=_ID
        )

    async def play_victim(self, name: str, victim: int) -> None:
        """A dummy may wear the tag of a real victim."""
        listed = (await self._stage.ask(name, "list"))["incidents"]
        ours = (
            e
            for e in listed
            if name in e["participants"] and any(r["summary"] == PLAYED for r in e["reported"])
        )
        if not (incident := next(ours, None)):
            raise CannotAct("they are in no incident of the exercise")
        observed = {"protocol": "start", "answers": START_ANSWERS["red"], "note": PLAYED, "at": SCENE}
        with suppress(InputError):  # A colleague has recorded that tag.
            await self._stage.ask(name, "add_victim", incident=incident["id"], tag=id_of(victim), **observed)

    async def play_warning(self, office: str) -> None:
        if not Exercises(self._stores[office]).going_on():
            raise CannotAct("that office is in no exercise")
        await self._warners.warn_for_exercise(office)

    async def end_exercise(self) -> None:
        """Once at an office, and once for the staff. Where disks have failed, each desk ends what it still shows."""
        self._require_begun()
        story, self._played.may_have_ended = self._story, True
        is_whole = not (story.disk_faults or story.damaged or story.promoted)
        showing = [each for each in map(Exercises, self._stores.values()) if each.going_on()]
        for book in showing[: not self._played.has_ended] if is_whole else showing:
            book.end(_ID)
        if _COMMANDER in self._stage.schedule.staff:
            await self.tell_staff()
            await self._stage.ask(_COMMANDER, "end_exercise", exercise=_ID)
        self._played.has_ended = True

    def hang_up(self) -> None:
        for each in self._calls.values():
            if not each.record.answer:
                each.withdraw()

    def go_home(self) -> None:
        for name in self._calls:
            self._stage.programs[name].kill()

    def _marked_calls(self, store: OfficeStore) -> list[MarkedCall]:
        exports = {
            name: {e["number"] for e in call_log(store, key)}
            for name, key in (("real", None), ("exercise", _ID))
        }
        return [
            MarkedCall(
                (shown := call_fields(call))["text"],
                shown["text"].startswith(PLAYED),
                shown["exercise"],
                shown["practice"],
                call.is_open,
                [name for name, numbers in exports.items() if call.number in numbers],
            )
            for call in store.calls()
        ]

    async def _marked_scenes(self, name: str) -> list[MarkedScene]:
        scenes, ask = [], self._stage.ask
        for each in (await ask(name, "list", everything=True))["incidents"]:
            victims, total = [], 0
            if name in each["participants"]:
                victims = (await ask(name, "victims", incident=each["id"]))["victims"]
                total = (await ask(name, "counts", incident=each["id"]))["total"]
            played = {report["summary"] == PLAYED for report in each["reported"]}
            marks = [(PLAYED in (victim["note"] or ""), victim["exercise"]) for victim in victims]
            scenes.append(MarkedScene(each["exercise"], played, each["state"] == "inactive", marks, total))
        return scenes

    async def look(self, nodes: Collection[str]) -> None:
        played = self._played
        if not played.id:
            return
        for office, store in self._stores.items():
            try:
                played.desks[office] = self._marked_calls(store)
            except (sqlite3.Error, NdnappError, ValueError):
                if office not in self._story.damaged:
                    raise
        for name in self._stage.schedule.staff:
            played.scenes[name] = await self._marked_scenes(name)
        for node in nodes:
            async with Connection(self._stage.transport(node), quiet=True) as connection:
                shown = (await read_board(connection, self._stage.keys.public[ENROLLED])).in_force(
                    clock.now(), None
                )
            played.warnings_shown[node] = [
                MarkedWarning(e["event"].startswith(PLAYED), e["exercise"]) for e in shown
            ]
