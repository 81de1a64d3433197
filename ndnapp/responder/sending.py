"""What an office does through its staff device: incidents, sending staff, and following their answers."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypedDict

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.exercises import require_alike
from ndnapp.base.spelling import as_listed, folded
from ndnapp.base.tasks import Service
from ndnapp.base.typed import Json
from ndnapp.call.office.call_log import Act
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import Sent
from ndnapp.call.office.views import incident_fields, latest_place
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import Whereabouts, whereabouts
from ndnapp.maps.map_file import MapFile
from ndnapp.responder.card import card_of

log = logging.getLogger(__name__)
_POLL_SECONDS, _IDLE_SECONDS, _FOLLOWED_SECONDS = 1, 30, 24 * 3600
_READIEST_FIRST = ("free", "unknown", "travelling", "treating", "on_a_call", "away")


class Crew(TypedDict):
    """A unit, or a member of staff."""

    name: str
    role: str
    state: str
    staff: list[str]
    lat: float | None
    lon: float | None
    distance_m: int | None


class Candidates(TypedDict):
    crews: list[Crew]


class IncidentChoice(Whereabouts):
    """With all that `incident list` gives."""

    id: str
    kind: str
    summary: str
    lat: float
    lon: float
    calls: list[int]
    words: str
    exercise: str | None


class IncidentChoices(TypedDict):
    incidents: list[IncidentChoice]


class Sending(Service):
    """The log is the record. The office's database keeps a copy, for when the device cannot be asked."""

    def __init__(
        self,
        store: OfficeStore,
        perform: Callable[[str, Json], Awaitable[Json]],
        map_file: MapFile | None = None,
    ) -> None:
        """`store` must be a connection of its own, as the office and its page watch for others' changes."""
        super().__init__()
        self._store, self._perform, self._map = store, perform, map_file
        self._cards: dict[str, Json] = {}  # By callout, as the device was last given them.
        self._exercises, self._known_ended = Exercises(store), set[str]()  # To the device too.

    async def _start(self) -> None:
        self._tasks.keep_running(self._follow)
        self._tasks.keep_running(self._follow_exercises)

    async def _follow_exercises(self) -> None:
        while True:
            try:
                if not self._store.is_standby:
                    await self.share_exercises()
            except NdnappError as error:
                log.warning("staff cannot be told of the exercise: %s", error)
                await asyncio.sleep(_IDLE_SECONDS)
            await asyncio.sleep(2 * _POLL_SECONDS)

    async def share_exercises(self) -> Json:
        """The staff hear that the office's has begun. Whichever side ends it, it ends for the other too."""
        for each in (each for each in self._exercises.all() if each.id not in self._known_ended):
            theirs = await self._perform("begin_exercise", {"name": each.name, "exercise": each.id})
            if theirs["ended_at"] is not None:
                self._exercises.end(each.id)
                self._known_ended.add(each.id)
            elif not each.is_going_on:
                await self._perform("end_exercise", {"exercise": each.id})
        return {}

    async def _follow(self) -> None:
        due = 0.0
        while True:
            is_awaited = any(
                each.times["dispatched"] >= clock.now() - _FOLLOWED_SECONDS
                for sent in self._store.crews_out().values()
                for each in sent
            )
            if is_due := clock.steady() >= due:
                due = clock.steady() + _IDLE_SECONDS
            if (is_awaited or is_due) and not self._store.is_standby:
                try:
                    if (await self.catch_up())["unheard"]:  # Each question then opens its database.
                        await asyncio.sleep(5 * _POLL_SECONDS)
                    elif is_due:
                        await self.end_incidents()
                except NdnappError as error:
                    log.warning("the answers of staff cannot be read: %s", error)
                    await asyncio.sleep(_IDLE_SECONDS)
            await asyncio.sleep(_POLL_SECONDS)

    async def catch_up(self) -> Json:
        sent = await self._perform("callouts", {"sent": True, "recent": True})
        kept = self._keep(sent)
        before, self._cards = self._cards, {}
        for each in sent["callouts"]:
            is_out = each["times"].keys().isdisjoint(("clear", "recalled"))
            if call := is_out and self._store.by_id(bytes.fromhex(each["call"])):
                if (card := card_of(self._store, call, self._map)) != before.get(each["id"]):
                    await self._perform("complete_callout", {"callout": each["id"], "call": card})
                self._cards[each["id"]] = card
        return kept

    async def end_incidents(self) -> None:
        """Those whose calls have all ended here. The device knows whether anyone is still at work."""
        for each in (await self.incidents())["incidents"]:
            if each["calls"] and not any(self._store.by_number(n).is_open for n in each["calls"]):
                await self._perform("end_if_done", {"incident": each["id"]})

    def _keep(self, result: Json) -> Json:
        for each in result["callouts"]:
            if not (call := self._store.by_id(bytes.fromhex(each["call"]))):
                continue
            kept = {sent.id: sent.times for sent in self._store.sent(call.number).get(call.number, ())}
            times = kept.get(each["id"], {}) | each["times"]  # An older answer may come after a newer.
            if times != kept.get(each["id"]):
                sent = Sent(each["id"], each["unit"], each["staff"], times)
                Dispatcher(self._store).note_sent(call.number, sent, each["incident"])
        return {"unheard": result["unheard"]}

    async def candidates(self, number: int) -> Json:
        """Units and staff: the readiest first, and of those the nearest."""
        call = self._store.by_number(number)
        moved = latest_place(call, self._store.transcript(call))
        scene = moved[0] if moved else call.facts.location if call.facts.has_place else None

        def distance_m(each: Json) -> int | None:
            if each["lat"] is None or not scene:
                return None
            return round(scene.distance_m(Location(lat=each["lat"], lon=each["lon"])))

        staff: dict[str, Json] = {
            each["name"]: {**each, "staff": [], "distance_m": distance_m(each)}
            for each in (await self._perform("colleagues", {"exercise": call.exercise}))["staff"]
        }
        units, alike = [], {folded(name): each for name, each in staff.items()}
        for name, names in self._store.units().items():
            known = [found for each in names if (found := staff.get(each) or alike.get(folded(each)))]
            states = {each["state"] for each in known} - {"unknown"}
            distances = [each["distance_m"] for each in known if each["distance_m"] is not None]
            state = max(states, key=_READIEST_FIRST.index, default="unknown")
            place = {"lat": None, "lon": None, "distance_m": min(distances, default=None)}
            units.append({"name": name, "role": "unit", "state": state, "staff": names, **place})

        def order(each: Json) -> tuple[Any, ...]:
            far = float("inf") if each["distance_m"] is None else each["distance_m"]
            return _READIEST_FIRST.index(each["state"]), far, not each["staff"], each["name"]

        return {"crews": sorted([*units, *staff.values()], key=order)}

    async def send(self, number: int, to: Sequence[str], by: str = "", action: str = "") -> Json:
        if not to:
            raise InputError("name a unit or a member of staff to send", code="none_chosen")
        call, units = Dispatcher(self._store).placed_call(number), self._store.units()
        if call.exercise:
            await self.share_exercises()
        fields = {
            "call": card_of(self._store, call, self._map),
            "crews": {name: units.get(name, [name]) for name in (as_listed(each, units) for each in to)},
            "incident": call.incident,
        }
        result = self._keep(await self._perform("call_out", fields))
        Dispatcher(self._store, by, action).note_order(number, Act.SENT, to)
        return result

    async def recall(self, number: int, unit: str, by: str = "", action: str = "") -> Json:
        call = self._store.by_number(number)
        result = self._keep(await self._perform("recall", {"call": call.id.hex(), "unit": unit}))
        Dispatcher(self._store, by, action).note_order(number, Act.RECALLED, [unit])
        return result

    async def incidents(self) -> Json:
        """Those that are going on, each with what tells it apart: its address, and its calls here."""
        found = await self._perform("list", {})
        for each in found["incidents"]:
            calls = [call for report in each["reports"] for call in self._store.in_incident(report)]
            each |= whereabouts(self._map, Location(lat=each["lat"], lon=each["lon"]))
            each |= {"calls": [c.number for c in calls], "words": calls[0].facts.text if calls else ""}
        return found

    async def join(
        self,
        numbers: Sequence[int],
        incident: str | None = None,
        separate: bool = True,
        by: str = "",
        action: str = "",
    ) -> Json:
        """With no incident, one is opened from the first call. Unless it is `separate`, it joins any near it."""
        if not (calls := [self._store.by_number(each) for each in numbers]):
            raise InputError("name the calls to join", code="none_chosen")
        require_alike("the calls of one incident", *(each.exercise for each in calls))
        if calls[0].exercise:
            await self.share_exercises()
        if not incident:
            found = await self._perform(
                "open", {**incident_fields(calls[0]), "risk": 3, "separate": separate}
            )
        elif (found := await self._perform("show", {"incident": incident}))["state"] == "inactive":
            raise InputError(f"the incident {found['id']} has ended", code="incident_ended")
        require_alike("a call and its incident", calls[0].exercise, found["exercise"])
        with self._store.atomically():
            for call in calls:
                Dispatcher(self._store, by, action).note_joined(call.number, found["id"])
        return {**found, **await self.catch_up()}
