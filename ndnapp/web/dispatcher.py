"""The dispatcher's page, on an office's database."""

import asyncio
import sqlite3
from collections.abc import Callable
from contextlib import closing
from functools import lru_cache, wraps

import shapely

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.typed import Json
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES
from ndnapp.call.messages.body import Kind
from ndnapp.call.messages.details import Details
from ndnapp.call.office.board import Cursor, update_after
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.office import Office
from ndnapp.call.office.peers import peers_for
from ndnapp.call.office.review import call_log_csv, matching
from ndnapp.call.office.store import OfficeStore, StoredCall
from ndnapp.call.office.views import (
    SHOWN_KINDS,
    call_fields,
    crew_fields,
    message_fields,
    moved_to,
)
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.office_keys import areas_of
from ndnapp.maps.addresses import location_of, only_match, whereabouts
from ndnapp.responder.sending import Sending
from ndnapp.web.common import File, MapSearch, photo_among
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Route, Visitor, WebServer, upload_bytes
from ndnapp.web.sign_ins import VIEWER, Person, SignIns
from ndnapp.web.warning_desk import WarningRoutes

_SAME_SPOT_M, _POLL_SECONDS = 100, 0.1
_MOST_PAST_CALLS, _MOST_PLACES_REMEMBERED = 200, 20_000
_ACTING, _LOOKING = ("dispatcher",), ("dispatcher", VIEWER)
_ACTIONS: tuple[Callable[..., object], ...] = (
    Dispatcher.release,
    Dispatcher.read,
    Dispatcher.say,
    Dispatcher.call_back,
    Dispatcher.ask_for_photo,
    Dispatcher.transfer,
    Dispatcher.cancel_transfer,
    Dispatcher.close,
)


def _send_photo(desk: Dispatcher, number: int, photo: str) -> None:
    desk.send_photo(number, from_text(photo))


def _spots(calls: list[StoredCall]) -> dict[int, int]:
    """For each call, the oldest from the same spot. Those with no fix share a circle, not a spot."""
    firsts: dict[int, list[StoredCall]] = {}  # By band of latitude, each wider than a spot.
    spots = {call.number: call.number for call in calls}
    for call in calls:
        place = call.body.location
        if call.body.has_fix and (place.accuracy_m or 0) <= 3 * _SAME_SPOT_M:
            band = round(place.lat * 1000)
            near = (f for b in (band, band - 1, band + 1) for f in firsts.get(b, ()))
            if first := next((f for f in near if f.body.location.distance_m(place) <= _SAME_SPOT_M), None):
                spots[call.number] = first.number
            else:
                firsts.setdefault(band, []).append(call)
    return spots


class DispatcherServer(WebServer):
    def __init__(
        self,
        options: WebOptions,
        sign_ins: SignIns,
        bundle: Bundle,
        store: OfficeStore,
        office: Office,
        sending: Sending | None = None,
    ) -> None:
        """`store` must be a connection of its own, as the office watches for other connections' changes."""
        super().__init__(options, {"/": "dispatcher"}, sign_ins, office.counters)
        self._bundle, self._store = bundle, store
        self._office, self._sending = office, sending
        self._whereabouts = lru_cache(_MOST_PLACES_REMEMBERED)(lambda place: whereabouts(self.map, place))
        self.routes = {
            "state": Route(self._state, _LOOKING),
            "changes": Route(self._changes, _LOOKING),
            "find": Route(self._find, _LOOKING),
            "area": Route(self._area, _LOOKING),
            "search": Route(MapSearch(self.map).search, _LOOKING),
            "conversation": Route(self._conversation, _LOOKING),
            "photo": Route(self._photo, _LOOKING),
            "open_incident": Route(self._incident, _ACTING),
            "incidents": Route(self._incidents, _ACTING),
            "join_calls": Route(self._join, _ACTING),
            "crews": Route(self._crews, _ACTING),
            "send_crews": Route(self._send_crews, _ACTING),
            "recall": Route(self._recall, _ACTING),
            "name_unit": Route(self._name_unit, _ACTING),
            "enter": Route(self._enter, _ACTING),
            "prioritise": Route(self._prioritise, _ACTING),
            "say_to_many": Route(self._say_to_many, _ACTING),
            "offices": Route(self._offices, _ACTING),
            "call_log": Route(self._call_log, _ACTING),
            "take": Route(self._take, _ACTING),
            "send_photo": Route(self._action(_send_photo), _ACTING, upload_bytes(MAX_PHOTO_BYTES)),
            **{act.__name__: Route(self._action(act), _ACTING) for act in _ACTIONS},
        }

    async def _start(self) -> None:
        warnings = WarningRoutes(self._bundle, self._office.transport, self._office.trust)
        self.routes |= (await self._cleanup.enter_async_context(warnings)).routes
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

    def _on_sign_out(self, person: Person) -> None:
        if (
            self.sign_ins
            and person.role in _ACTING
            and not self.sign_ins.is_signed_in(person)
            and not self._store.is_standby
        ):
            Dispatcher(self._store).release_all(person.name)
            self.changed()

    def _take(self, visitor: Visitor, number: int) -> Json:
        Dispatcher(self._store).take(number, visitor.name)
        self.changed()
        return {}

    def _action(self, act: Callable[..., object]) -> Callable[..., Json]:
        @wraps(act)
        def run(visitor: Visitor, number: int, **fields: object) -> Json:
            with self._store.atomically():
                self._take(visitor, number)
                act(Dispatcher(self._store), number, **fields)
            return {}

        return run

    def _view(self, call: StoredCall) -> Json:
        transcript = self._store.transcript(call)
        return {
            **call_fields(call),
            **self._whereabouts(call.body.location if call.body.has_fix else None),
            **crew_fields(self._store.sent(call.number).get(call.number, ())),
            "moved_to": moved_to(transcript),
            "spot": call.number,
            "unread": call.is_open and call.read_up_to != transcript.received_without_gap(),
        }

    def _standing(self, visitor: Visitor) -> Json:
        return {
            "name": visitor.name,
            "role": visitor.role,
            "office": self._bundle.name,
            "service": self._bundle.service,
            "subscribed": self._office.subscribed,
            "standby": self._office.is_standby,
            "troubles": list(self._office.troubles()),
            "opens_incidents": bool(self._sending),
            "has_map": bool(self.map),
            "now": clock.now(),
        }

    def _changes(self, visitor: Visitor, cursor: str = "") -> Json:
        try:
            update = update_after(self._store, Cursor.parse(cursor))
            calls = list(map(self._view, update.calls))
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
        }

    async def _find(self, _: Visitor, find: str = "", history: bool = False) -> Json:
        """It reads every call, so it does so beside the loop that answers them."""

        def search() -> tuple[list[int] | None, list[StoredCall]]:
            with closing(OfficeStore(self._store.path)) as store:
                found = [each.number for each in matching(store, store.open_calls(), find)] if find else None
                return found, matching(store, reversed(store.ended_calls()), find) if history else []

        found, past = await asyncio.to_thread(search) if find or history else (None, [])
        return {
            "found": found,
            "past": list(map(self._view, past[:_MOST_PAST_CALLS])),
            "past_count": len(past),
        }

    async def _state(self, visitor: Visitor, find: str = "", history: bool = False) -> Json:
        """All at once, for programs. `calls` is always all that are open."""
        found, spots = await self._find(visitor, find, history), _spots(calls := self._store.open_calls())
        views = [self._view(each) | {"spot": spots[each.number]} for each in calls]
        return {**self._standing(visitor), "calls": views, **found}

    def _area(self, _: Visitor) -> Json:
        shape = min(areas_of(self._bundle.fields).items())[1].shape
        return dict(shapely.geometry.mapping(shape.simplify(1e-5)))

    def _conversation(self, _: Visitor, number: int) -> Json:
        call = self._store.by_number(number)
        shown = (each for each in self._store.transcript(call).whole_call() if each.kind in SHOWN_KINDS)
        messages = [
            {**message_fields(m), "state": "delivered" if m.delivered else "undelivered"} for m in shown
        ]
        unread = self._store.transcript(call).received_in_order()[call.read_up_to or 0 :]
        return {
            "number": number,
            "history": call.history,
            "messages": messages,
            "askable": [each.id for each in self._store.transcript(call).askable()],
            "unread": [key for key, kind in unread if kind in SHOWN_KINDS],
        }

    def _photo(self, _: Visitor, number: int, id: int) -> File:
        return photo_among(self._store.transcript(self._store.by_number(number)).whole_call(), id)

    def _enter(
        self, visitor: Visitor, text: str, place: str, by: str, kind: str, note: str, name: str, address: str
    ) -> Json:
        if kind.upper() not in Kind.__members__:
            raise InputError(f"{kind!r} is no kind of call", code="malformed")
        location = location_of(only_match(place, lambda: self.map))
        with self._store.atomically():
            call = Dispatcher(self._store).enter(
                text, location, by, Kind[kind.upper()], note, Details(name, address)
            )
            self._take(visitor, call.number)
        return {"number": call.number}

    def _prioritise(self, _: Visitor, number: int, priority: str) -> Json:
        """It does not take the call: one dispatcher may sort the queue for the others."""
        Dispatcher(self._store).prioritise(number, priority)
        self.changed()
        return {}

    def _say_to_many(self, _: Visitor, numbers: list[int], text: str) -> Json:
        result = Dispatcher(self._store).say_to_many(numbers, text)
        self.changed()
        return result

    def _name_unit(self, _: Visitor, name: str, staff: list[str]) -> Json:
        Dispatcher(self._store).name_unit(name, staff)
        return {}

    def _offices(self, _: Visitor, number: int) -> Json:
        return {"offices": peers_for(self._bundle, self._store.by_number(number).body)}

    async def _call_log(self, _: Visitor) -> Json:
        def write() -> bytes:
            with closing(OfficeStore(self._store.path)) as store:
                return call_log_csv(store)

        return {"data": to_text(await asyncio.to_thread(write))}

    @property
    def _device(self) -> Sending:
        if not self._sending:
            raise InputError(
                "start the office with --staff-bundle to open incidents from here",
                code="cannot_open_incidents",
            )
        return self._sending

    async def _incident(self, visitor: Visitor, number: int) -> Json:
        device = self._device
        self._take(visitor, number)
        return await device.join([number])

    async def _incidents(self, _: Visitor) -> Json:
        return await self._device.incidents()

    async def _join(self, _: Visitor, numbers: list[int], incident: str | None = None) -> Json:
        return await self._device.join(numbers, incident)

    async def _crews(self, _: Visitor, number: int) -> Json:
        return await self._device.candidates(number)

    async def _send_crews(self, visitor: Visitor, number: int, to: list[str]) -> Json:
        self._take(visitor, number)
        return await self._device.send(number, to)

    async def _recall(self, visitor: Visitor, number: int, unit: str) -> Json:
        self._take(visitor, number)
        return await self._device.recall(number, unit)
