"""The dispatcher's page, on an office's database."""

import asyncio
import sqlite3
from contextlib import closing
from functools import lru_cache, partial

import shapely

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import to_text
from ndnapp.base.typed import Json
from ndnapp.call.office.board import Cursor, update_after
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.office import Office
from ndnapp.call.office.peers import Surroundings, outlines_of
from ndnapp.call.office.review import call_log_csv, matching
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import has_just_left, silent_calls
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.office_keys import areas_of
from ndnapp.health.asking import BoardWatcher
from ndnapp.maps.addresses import Whereabouts, find_places, location_of, whereabouts
from ndnapp.responder.sending import Sending
from ndnapp.web import desk_views
from ndnapp.web.common import File, MapSearch, photo_among
from ndnapp.web.desk_actions import ACTING, DeskActions
from ndnapp.web.desk_views import (
    Changes,
    Conversation,
    DeskCall,
    ExerciseList,
    Found,
    Offices,
    PlaceChoice,
    Places,
    SiteAlert,
    Sites,
    Standing,
    State,
)
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Route, Visitor, WebServer
from ndnapp.web.sign_ins import VIEWER, Person, SignIns
from ndnapp.web.warning_desk import WarningRoutes

_POLL_SECONDS = 0.1
_MOST_PAST_CALLS, _MOST_PLACES_REMEMBERED, _MOST_PLACES_LISTED = 200, 20_000, 20
_LOOKING = (*ACTING, VIEWER)


class DispatcherServer(WebServer):
    def __init__(
        self,
        options: WebOptions,
        sign_ins: SignIns,
        bundle: Bundle,
        store: OfficeStore,
        office: Office,
        sending: Sending | None = None,
        *,
        shows_sites: bool = False,
    ) -> None:
        """`store` must be a connection of its own, as the office watches for other connections' changes."""
        super().__init__(options, {"/": "dispatcher", "/sites": "sites"}, sign_ins, office.counters)
        self._bundle, self._store = bundle, store
        self._office, self._sending = office, sending
        self._whereabouts = lru_cache(_MOST_PLACES_REMEMBERED)(lambda place: whereabouts(self.map, place))
        self._surroundings = Surroundings(outlines_of(bundle))
        self._sites = BoardWatcher(office.transport, self.changed) if shows_sites else None
        self.routes = {
            "sites": Route(self._board, _LOOKING),
            "state": Route(self._state, _LOOKING),
            "changes": Route(self._changes, _LOOKING),
            "find": Route(self._find, _LOOKING),
            "area": Route(self._area, _LOOKING),
            "search": Route(MapSearch(self.map).search, _LOOKING),
            "conversation": Route(self._conversation, _LOOKING),
            "photo": Route(self._photo, _LOOKING),
            "places": Route(self._places, ACTING),
            "offices": Route(self._offices, ACTING),
            "exercises": Route(self._exercises, ACTING),
            "call_log": Route(self._call_log, ACTING),
            **DeskActions(store, self.map, sending, self.changed).routes(),
        }

    async def _start(self) -> None:
        warnings = WarningRoutes(self._bundle, self._office.transport, self._office.trust)
        self.routes |= (await self._cleanup.enter_async_context(warnings)).routes
        if self._sites:
            await self._cleanup.enter_async_context(self._sites)
        await super()._start()
        assert self.sign_ins
        self.sign_ins.announce(f"{self.address}/", "dispatcher")
        self._tasks.keep_running(self._watch)

    async def _watch(self) -> None:
        seen = None
        while True:
            if seen != (
                seen := (self._store.others_changes(), self._office.subscribed, self._office.is_standby)
            ):
                self.changed()
            await asyncio.sleep(_POLL_SECONDS)

    def _on_sign_out(self, person: Person, token: str) -> None:
        if (
            self.sign_ins
            and person.role in ACTING
            and not self.sign_ins.is_signed_in(person)
            and not self._store.is_standby
        ):
            Dispatcher(self._store).release_all(person.name)
            self.changed()

    def _near(self, call: StoredCall) -> Whereabouts:
        """The middle of a carrier's circle is nobody's address."""
        return self._whereabouts(call.facts.location if call.facts.has_fix else None)

    def _view(self, call: StoredCall) -> DeskCall:
        return desk_views.desk_call(self._store, call, self._near(call))

    def _board(self, _: Visitor) -> Sites:
        return {"board": self._sites.board if self._sites else None}

    def _site_alerts(self) -> list[SiteAlert] | None:
        if not self._sites or not (board := self._sites.board):
            return None
        return [
            {"name": e["name"], "up": e["up"], "problems": e["problems"]}
            for e in board["sites"]
            if e["problems"]
        ]

    def _standing(self, visitor: Visitor) -> Standing:
        return {
            "name": visitor.name,
            "role": visitor.role,
            "office": self._bundle.name,
            "service": self._bundle.service,
            "subscribed": self._office.subscribed,
            "standby": self._office.is_standby,
            "troubles": list(self._office.troubles()),
            "sites": self._site_alerts(),
            "opens_incidents": bool(self._sending),
            "has_map": bool(self.map),
            "exercises": list(map(desk_views.exercise_view, Exercises(self._store).going_on())),
            "now": clock.now(),
        }

    def _changes(self, visitor: Visitor, cursor: str = "") -> Changes:
        try:
            update = update_after(self._store, Cursor.parse(cursor))
            calls, gone = list(map(self._view, update.calls)), map(self._store.by_id, update.gone)
            left = [self._view(each) for each in gone if each and has_just_left(each)]
        except (sqlite3.Error, DecodeError):
            self._office.housekeeping.suspect()
            raise
        return {
            **self._standing(visitor),
            "cursor": str(update.cursor),
            "afresh": update.is_afresh,
            "more": bool(update.cursor.gap_before),
            "calls": calls,
            "gone": [each.hex() for each in update.gone],
            "left": left,
            "silent": silent_calls(self._store.crews_out()),
        }

    async def _find(
        self, _: Visitor, find: str = "", history: bool = False, terms: dict[str, str] | None = None
    ) -> Found:
        """It reads every call, so it does so beside the loop that answers them."""

        def search() -> tuple[list[int] | None, list[StoredCall]]:
            with closing(OfficeStore(self._store.path)) as store:
                among = partial(matching, store, wanted=find, near=self._near, terms=terms)
                found = [each.number for each in among(store.open_calls())] if find else None
                return found, among(reversed(store.ended_calls())) if history else []

        found, past = await asyncio.to_thread(search) if find or history else (None, [])
        return {
            "found": found,
            "past": list(map(self._view, past[:_MOST_PAST_CALLS])),
            "past_count": len(past),
        }

    async def _state(self, visitor: Visitor, find: str = "", history: bool = False) -> State:
        """All at once, for programs. `calls` is always all that are open."""
        found, calls = await self._find(visitor, find, history), self._store.open_calls()
        spots = desk_views.spots_of(calls)
        views: list[DeskCall] = [{**self._view(each), "spot": spots[each.number]} for each in calls]
        return {**self._standing(visitor), "calls": views, **found}

    def _area(self, _: Visitor) -> Json:
        shape = min(areas_of(self._bundle.fields).items())[1].shape
        return dict(shapely.geometry.mapping(shape.simplify(1e-5)))

    def _conversation(self, _: Visitor, number: int) -> Conversation:
        call = self._store.by_number(number)
        return desk_views.conversation_of(self._store, call, self._view(call))

    def _photo(self, _: Visitor, number: int, id: int) -> File:
        return photo_among(self._store.transcript(self._store.by_number(number)).whole_call(), id)

    def _places(self, _: Visitor, text: str) -> Places:
        """Those in this office's area first, each with its town and what is near it."""
        choices: list[PlaceChoice] = [
            {**each, **self._surroundings.coverage(location_of(each))}
            for each in find_places(text, lambda: self.map)
        ]
        listed = sorted(choices, key=lambda each: each["outside_m"])[:_MOST_PLACES_LISTED]
        for each in listed:
            each["nearest"] = self._whereabouts(location_of(each)).get("nearest")
        return {"matches": listed, "count": len(choices)}

    def _offices(self, _: Visitor, number: int | None = None) -> Offices:
        """Those that a call could go to, or else all the neighbours."""
        facts = None if number is None else self._store.by_number(number).facts
        peers = self._surroundings.peers(facts.location if facts and facts.has_place else None)
        exercise = Exercises(self._store).get(facts.exercise) if facts and facts.exercise else None
        return {"offices": [each for each in peers if not exercise or each["name"] in exercise.offices]}

    def _exercises(self, _: Visitor) -> ExerciseList:
        """With those that have ended, the latest first."""
        return {"exercises": list(map(desk_views.exercise_view, reversed(Exercises(self._store).all())))}

    async def _call_log(self, _: Visitor, exercise: str | None = None) -> File:
        def write() -> bytes:
            with closing(OfficeStore(self._store.path)) as store:
                return call_log_csv(store, exercise)

        return {"data": to_text(await asyncio.to_thread(write))}
