"""What responders do, and what their devices show."""

import itertools
import sqlite3
from contextlib import suppress
from typing import Any

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.testbed.samples import SCENE, START_ANSWERS
from ndnapp.testbed.scenario.callers import words_of
from ndnapp.testbed.scenario.checker.story import PLAYED, Admission, Assessment, Chat, IncidentView, Story
from ndnapp.testbed.scenario.stage import CannotAct, Stage
from ndnapp.triage.tag_id import id_of

_PRIVATE = "in private"


class Staff:
    def __init__(self, stage: Stage, story: Story) -> None:
        self._stage, self._ask, self._story = stage, stage.ask, story
        self._messages = itertools.count(1)
        self._removals: set[tuple[str, str, str]] = set()  # By whom, of whom, and from which incident.

    async def _incidents(self, name: str, *, joined: bool, everything: bool = False) -> list[Any]:
        listed = (await self._ask(name, "list", everything=everything))["incidents"]
        real = (each for each in listed if any(report["summary"] != PLAYED for report in each["reported"]))
        return [each for each in real if (name in each["participants"]) == joined]

    async def _open(self, name: str, *, joined: bool = True) -> Any:
        if not (incidents := await self._incidents(name, joined=joined)):
            raise CannotAct("they know of no such incident")
        return incidents[0]

    async def _first(self, name: str, *, joined: bool = True) -> str:
        return str((await self._open(name, joined=joined))["id"])

    async def _manage(self, verb: str, name: str, command: str, **fields: Any) -> None:
        """A device that fails may have kept it, so only a refusal counts as not done."""
        was_done = verb in self._story.managed
        self._story.managed.add(verb)
        try:
            await self._ask(name, command, **fields)
        except InputError:
            if not was_done:
                self._story.managed.discard(verb)
            raise

    async def found(
        self, name: str, kind: str, invite_only: bool = False, north_m: float = 0, agency: str = ""
    ) -> None:
        at, policy = (
            [SCENE[0] + north_m / 111_195, SCENE[1]],
            {"invite_only": invite_only, "agencies": agency.split()},
        )
        founded = await self._ask(name, "open", at=at, kind=kind, risk=4, radius_m=500, **policy)
        self._story.admissions.append(Admission(name, founded["id"], name))

    async def restrict(self, name: str) -> None:
        await self._manage("restrict", name, "update", invite_only=True, incident=await self._first(name))

    async def end(self, name: str) -> None:
        await self._ask(name, "keep", incident=(incident := await self._first(name)))
        await self._manage("end", name, "close", incident=incident)

    async def split(self, name: str) -> None:
        merged = [each for each in await self._incidents(name, joined=True) if len(each["reports"]) > 1]
        if not merged:
            raise CannotAct("they know of no incident with two reports")
        await self._manage("split", name, "split", report=merged[0]["reports"][-1])

    async def assign(self, name: str, *others: str) -> None:
        await self._ask(name, "assign", staff=others, incident=(incident := await self._first(name)))
        self._story.admissions += [Admission(each, incident, name) for each in others]

    async def join(self, name: str) -> None:
        await self._ask(name, "join", incident=(incident := await self._first(name, joined=False)))
        self._story.admissions.append(Admission(name, incident, name))

    async def merge(self, name: str) -> None:
        ours, listed = await self._first(name), (await self._ask(name, "list"))["incidents"]
        await self._manage("merge", name, "merge", incident=ours, other=listed[-1]["id"])

    async def remove(self, name: str, other: str) -> None:
        incident, was_removed = await self._first(name), other in self._story.removed
        self._story.removed.add(other)
        try:
            await self._ask(name, "remove", staff=other, incident=incident)
        except InputError:
            if not was_removed:
                self._story.removed.discard(other)
            raise
        self._removals.add((name, other, incident))

    async def read(self, name: str) -> None:
        within = {"incident": await self._first(name)}
        # Before they are marked, as a device that fails may have marked some.
        for mark_read in (False, True):
            shown = (await self._ask(name, "messages", mark_read=mark_read, **within))["messages"]
            self._story.had_read |= {(name, each["text"]) for each in shown}

    async def claim(self, name: str) -> None:
        await self._ask(name, "here", at=SCENE)
        await self._ask(name, "go", incident=await self._first(name))

    async def chat(self, name: str) -> None:
        await self._write(name, None)

    async def whisper(self, name: str, to: str) -> None:
        await self._write(name, to)

    async def _write(self, name: str, to: str | None) -> None:
        what = f"{_PRIVATE if to else 'chat'} {next(self._messages)}"
        said = Chat(words_of(name, what), await self._first(name), name, to)
        try:
            await self._ask(name, "send", text=said.text, incident=said.incident, to=to)
        except sqlite3.Error:
            self._story.chat.append(said._replace(is_sure=False))
            raise
        except NdnappError as error:
            self._story.chat += [] if isinstance(error, InputError) else [said._replace(is_sure=False)]
            raise
        self._story.chat.append(said)

    async def assess(self, name: str, victim: int, category: str) -> None:
        incident, tag, known = await self._open(name), id_of(victim), None
        within, place = {"incident": incident["id"]}, (round(34.4811 + victim * 1e-4, 6), 135.31237)
        with suppress(InputError):
            known = await self._ask(name, "victim", victim=tag, **within)
        seen = frozenset(each["record"] for each in known["history"]) if known else frozenset()
        made = Assessment(tag, category, place, frozenset(incident["reports"]), None, seen, name)
        command, whom = ("update_victim", {"victim": tag}) if known else ("add_victim", {"tag": tag})
        observed = {"protocol": "start", "answers": START_ANSWERS[category], "at": place}
        try:
            saved = await self._ask(name, command, note=words_of(name, "burns"), **within, **whom, **observed)
        except (NdnappError, sqlite3.Error) as error:
            self._story.assessments += [] if isinstance(error, InputError) else [made]
            raise
        *earlier, written = (each["record"] for each in saved["history"])
        self._story.assessments.append(made._replace(record=written, had_seen=frozenset(earlier)))
        ousted = {other for by, other, of in self._removals if (by, of) == (name, incident["id"])}
        self._story.kept_from[written] = ousted - set(incident["participants"])

    async def view(self, name: str) -> list[IncidentView]:
        views, private = [], []
        await self._ask(name, "alerts")  # It must not fail, whatever has happened.
        for incident in await self._incidents(name, joined=True, everything=True):
            within, victims = {"incident": incident["id"]}, {}
            for each in (await self._ask(name, "victims", **within))["victims"]:
                history = (await self._ask(name, "victim", victim=each["id"], **within))["history"]
                # Whether one is overdue goes by the device's own clock.
                victims[each["id"]] = {**each, "history": history, "overdue": None}
            messages = (await self._ask(name, "messages", mark_read=False, **within))["messages"]
            texts = [each["text"] for each in messages]
            self._story.shown_as_read |= {(by, m["text"]) for m in messages for by in m["read_by"] or ()}
            private += [each for each in texts if _PRIVATE in each]
            counts = (await self._ask(name, "counts", **within))["by_category"]
            reports, chat = frozenset(incident["reports"]), [each for each in texts if _PRIVATE not in each]
            views.append(IncidentView(reports, incident["state"] == "inactive", victims, counts, chat))
        self._story.private_chat[name] = list(dict.fromkeys(private)) if len(views) > 1 else private
        return views

    async def look(self) -> None:
        for name in self._stage.schedule.staff:
            self._story.devices[name] = await self.view(name)
