"""The routes by which the dispatcher's page changes a call.

Each names its call, and may carry the id of an `action`, so that a page which has lost an answer can ask again.
"""

from collections.abc import Callable
from typing import TypedDict, cast

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES
from ndnapp.call.messages.body import NOWHERE, Kind
from ndnapp.call.messages.details import Details
from ndnapp.call.office.dispatch import Dispatcher, Told
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.store import OfficeStore
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import location_of, only_match
from ndnapp.maps.map_file import MapFile
from ndnapp.responder.sending import Candidates, IncidentChoices, Sending
from ndnapp.web.server import Route, Visitor, upload_bytes

ACTING = ("dispatcher",)


class Done(TypedDict):
    pass


class Entered(TypedDict):
    number: int


class Offered(TypedDict):
    office: str


class Passed(TypedDict):
    unheard: bool  # The office's staff device is not on the network.


class Joined(Passed):
    id: str


class Point(TypedDict):
    lat: float
    lon: float
    accuracy_m: float | None


class DeskActions:
    def __init__(
        self,
        store: OfficeStore,
        map_file: MapFile | None,
        sending: Sending | None,
        changed: Callable[[], None],
    ) -> None:
        self._store, self._map, self._sending, self._changed = store, map_file, sending, changed

    def routes(self) -> dict[str, Route]:
        on_calls = (
            self.take,
            self.release,
            self.read,
            self.say,
            self.call_back,
            self.ask_for_photo,
            self.edit,
        )
        on_endings = (self.transfer, self.cancel_transfer, self.close, self.reopen)
        on_the_queue = (self.enter, self.prioritise, self.say_to_many)
        on_staff = (self.crews, self.send_crews, self.recall, self.name_unit)
        on_incidents = (self.incidents, self.open_incident, self.join_calls)
        every: tuple[Callable[..., object], ...] = (
            *on_calls,
            *on_endings,
            *on_the_queue,
            *on_staff,
            *on_incidents,
            *(self.begin_exercise, self.end_exercise),
        )
        photos = Route(self.send_photo, ACTING, upload_bytes(MAX_PHOTO_BYTES))
        return {each.__name__: Route(each, ACTING) for each in every} | {"send_photo": photos}

    def _once(
        self,
        visitor: Visitor,
        number: int,
        action: str,
        act: Callable[[Dispatcher], object],
        takes: bool = True,
    ) -> Done:
        """Whoever acts on a call takes it, so that no two dispatchers answer one caller."""
        desk = Dispatcher(self._store, visitor.name, action)
        with self._store.atomically():
            if not desk.has_done(number):
                if takes:
                    desk.take(number, visitor.name)
                act(desk)
        self._changed()
        return {}

    def take(self, visitor: Visitor, number: int, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda _: None)

    def release(self, visitor: Visitor, number: int, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.release(number))

    def read(
        self, visitor: Visitor, number: int, seen: list[int] | None = None, if_mine: bool = False
    ) -> Done:
        """A page reports what is on its screen `if_mine`, so that a late report takes no call back."""
        if if_mine and self._store.by_number(number).taken_by != visitor.name:
            return {}
        return self._once(visitor, number, "", lambda desk: desk.read(number, seen))

    def say(self, visitor: Visitor, number: int, text: str, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.say(number, text))

    def send_photo(self, visitor: Visitor, number: int, photo: str, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.send_photo(number, from_text(photo)))

    def call_back(self, visitor: Visitor, number: int, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.call_back(number))

    def ask_for_photo(
        self, visitor: Visitor, number: int, notice: int | None = None, action: str = ""
    ) -> Done:
        return self._once(visitor, number, action, lambda desk: desk.ask_for_photo(number, notice))

    def edit(
        self,
        visitor: Visitor,
        number: int,
        words: dict[str, str],
        place: Point | None = None,
        action: str = "",
    ) -> Done:
        location = Location(**place) if place else None
        return self._once(visitor, number, action, lambda desk: desk.correct(number, words, location))

    def transfer(
        self, visitor: Visitor, number: int, office: str, note: str = "", action: str = ""
    ) -> Offered:
        self._once(visitor, number, action, lambda desk: desk.transfer(number, office, note))
        return {"office": self._store.by_number(number).transfer_to or office}

    def cancel_transfer(self, visitor: Visitor, number: int, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.cancel_transfer(number))

    def close(self, visitor: Visitor, number: int, seen: list[int] | None = None, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.close(number, seen))

    def reopen(self, visitor: Visitor, number: int, action: str = "") -> Done:
        return self._once(visitor, number, action, lambda desk: desk.reopen(number), takes=False)

    def prioritise(self, visitor: Visitor, number: int, priority: str, action: str = "") -> Done:
        """It does not take the call: one dispatcher may sort the queue for the others."""
        return self._once(
            visitor, number, action, lambda desk: desk.prioritise(number, priority), takes=False
        )

    def enter(
        self,
        visitor: Visitor,
        text: str,
        by: str,
        kind: str,
        note: str,
        name: str,
        address: str,
        place: str | Point | None = None,
        floor: str = "",
        exercise: str | None = None,
        action: str = "",
    ) -> Entered:
        if kind.upper() not in Kind.__members__:
            raise InputError(f"{kind!r} is no kind of call", code="malformed")
        if isinstance(place, str):
            at = location_of(only_match(place, lambda: self._map))
        else:
            at = Location(**place) if place else NOWHERE
        desk = Dispatcher(self._store, visitor.name, action)
        with self._store.atomically():
            call = desk.enter(text, at, by, Kind[kind.upper()], note, Details(name, address, floor), exercise)
            if not call.taken_by and not call.finished:
                desk.take(call.number, visitor.name)
        self._changed()
        return {"number": call.number}

    def say_to_many(self, visitor: Visitor, numbers: list[int], text: str, action: str = "") -> Told:
        result = Dispatcher(self._store, visitor.name, action).say_to_many(numbers, text)
        self._changed()
        return result

    def name_unit(self, _: Visitor, name: str, staff: list[str]) -> Done:
        Dispatcher(self._store).name_unit(name, staff)
        return {}

    def begin_exercise(
        self, _: Visitor, exercise: str, name: str, offices: list[str], action: str = ""
    ) -> Done:
        """The page chooses its id, so that asking again begins no other."""
        Exercises(self._store).begin(name, offices, exercise)
        self._changed()
        return {}

    def end_exercise(self, _: Visitor, exercise: str, action: str = "") -> Done:
        Exercises(self._store).end(exercise)
        self._changed()
        return {}

    @property
    def _device(self) -> Sending:
        if not self._sending:
            raise InputError(
                "start the office with --staff-bundle to open incidents from here",
                code="cannot_open_incidents",
            )
        return self._sending

    async def open_incident(self, visitor: Visitor, number: int) -> Joined:
        device = self._device
        self.take(visitor, number)
        return cast(Joined, await device.join([number], separate=False))

    async def incidents(self, _: Visitor) -> IncidentChoices:
        return cast(IncidentChoices, await self._device.incidents())

    async def join_calls(
        self, visitor: Visitor, numbers: list[int], incident: str | None = None, action: str = ""
    ) -> Joined:
        desk = Dispatcher(self._store, visitor.name, action)
        if numbers and not incident and desk.has_done(numbers[0]):  # It must not open a second one.
            incident = self._store.by_number(numbers[0]).incident
        return cast(Joined, await self._device.join(numbers, incident, by=visitor.name, action=action))

    async def crews(self, _: Visitor, number: int) -> Candidates:
        return cast(Candidates, await self._device.candidates(number))

    async def send_crews(self, visitor: Visitor, number: int, to: list[str], action: str = "") -> Passed:
        """Those who are going already are not sent again."""
        self.take(visitor, number, action)
        return cast(Passed, await self._device.send(number, to, visitor.name, action))

    async def recall(self, visitor: Visitor, number: int, unit: str, action: str = "") -> Passed:
        """Also from a call that has ended."""
        if Dispatcher(self._store, visitor.name, action).has_done(number):
            return {"unheard": False}
        if not self._store.by_number(number).finished:
            self.take(visitor, number, action)
        return cast(Passed, await self._device.recall(number, unit, visitor.name, action))
