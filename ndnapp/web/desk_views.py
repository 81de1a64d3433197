"""What the dispatcher's page is given."""

import re
from typing import Literal, TypedDict

from ndnapp.base.troubles import Trouble
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.exercise import Exercise
from ndnapp.call.office.handing import owed
from ndnapp.call.office.peers import Coverage, Peer
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import (
    SHOWN_KINDS,
    CallView,
    Crews,
    LogEntry,
    MessageView,
    Position,
    call_fields,
    crew_fields,
    latest_place,
    log_fields,
    message_fields,
    moved_to,
    unread_words,
    unshown_history,
)
from ndnapp.health.board import Board, Problem
from ndnapp.maps.addresses import Match, Whereabouts

_SAME_SPOT_M, _ENOUGH_FOR_A_ROW = 100, 120


class DeskCall(CallView, Crews, Whereabouts):
    moved_to: Position | None
    follows_phone: bool  # Crews are sent to `moved_to`.
    spot: int
    unread: bool
    unread_words: int  # How many of the caller's texts and photos.
    last_words: str  # The caller's latest text.
    transfer_notes: list[str]
    entered_by: str | None  # How it came, if not over the network.
    is_open: bool
    is_record_owed: bool  # It has left, and the other office has yet to get its conversation.


class ExerciseView(TypedDict):
    id: str
    name: str
    offices: list[str]


class ExerciseList(TypedDict):
    exercises: list[ExerciseView]


class SiteAlert(TypedDict):
    name: str
    up: bool | None
    problems: list[Problem]


class Sites(TypedDict):
    board: Board | None


class Standing(TypedDict):
    name: str
    role: str
    office: str
    service: str
    subscribed: bool
    standby: bool
    troubles: list[Trouble]
    sites: list[SiteAlert] | None  # Those with problems. None outside a town.
    opens_incidents: bool
    has_map: bool
    exercises: list[ExerciseView]  # Those that are going on.
    now: float


class Changes(Standing):
    cursor: str
    afresh: bool
    more: bool
    calls: list[DeskCall]
    gone: list[str]
    left: list[DeskCall]
    silent: list[int]  # The numbers of calls, open or not, whose crews have not answered.


class Found(TypedDict):
    found: list[int] | None
    past: list[DeskCall]
    past_count: int


class State(Standing, Found):
    calls: list[DeskCall]


class DeskMessage(MessageView):
    state: Literal["delivered", "undelivered"]


class Conversation(TypedDict):
    number: int
    call: DeskCall
    history: str
    earlier: list[str]  # The lines of `history` that no message shows.
    messages: list[DeskMessage]
    log: list[LogEntry]
    askable: list[int]
    unread: list[int]


class PlaceChoice(Match, Coverage):
    pass


class Places(TypedDict):
    matches: list[PlaceChoice]
    count: int


class Offices(TypedDict):
    offices: list[Peer]


def exercise_view(exercise: Exercise) -> ExerciseView:
    return {"id": exercise.id, "name": exercise.name, "offices": list(exercise.offices)}


def desk_call(store: OfficeStore, call: StoredCall, near: Whereabouts) -> DeskCall:
    transcript = store.transcript(call)
    moved = moved_to(transcript)
    view: DeskCall = {
        **call_fields(call),
        **near,
        **crew_fields(store.sent(call.number).get(call.number, ())),
        "moved_to": moved,
        "follows_phone": bool(moved and latest_place(call, transcript)),
        "spot": call.number,
        "unread": call.is_open and call.read_up_to != transcript.received_without_gap(),
        "unread_words": len(unread_words(call, transcript)),
        "last_words": transcript.last_text()[:_ENOUGH_FOR_A_ROW],
        "transfer_notes": re.findall(r"(?m)^note: (.+)$", call.history),
        "entered_by": call.entered_by,
        "is_open": call.is_open,
        "is_record_owed": bool(owed(store, call)),
    }
    return view


def conversation_of(store: OfficeStore, call: StoredCall, view: DeskCall) -> Conversation:
    """A close that has been undone shows only in the log."""
    transcript = store.transcript(call)
    shown = [e for e in transcript.whole_call() if e.kind in SHOWN_KINDS]
    closing = transcript.closing()
    unread = transcript.received_in_order()[call.read_up_to or 0 :]
    return {
        "number": call.number,
        "call": view,
        "history": call.history,
        "earlier": unshown_history(call, shown),
        "messages": [
            {**message_fields(e), "state": "delivered" if e.delivered else "undelivered"}
            for e in shown
            if e.kind != MessageKind.CLOSE or e == closing
        ],
        "log": log_fields(call),
        "askable": [each.id for each in transcript.askable()],
        "unread": [key for key, kind in unread if kind in SHOWN_KINDS],
    }


def spots_of(calls: list[StoredCall]) -> dict[int, int]:
    """For each call, the oldest from the same spot. Those with no fix share a circle, not a spot."""
    firsts: dict[int, list[StoredCall]] = {}  # By band of latitude, each wider than a spot.
    spots = {call.number: call.number for call in calls}
    for call in calls:
        place = call.facts.location
        if call.facts.has_fix and (place.accuracy_m or 0) <= 3 * _SAME_SPOT_M:
            band = round(place.lat * 1000)
            near = (
                f
                for b in (band, band - 1, band + 1)
                for f in firsts.get(b, ())
                if f.exercise == call.exercise
            )
            if first := next((f for f in near if f.facts.location.distance_m(place) <= _SAME_SPOT_M), None):
                spots[call.number] = first.number
            else:
                firsts.setdefault(band, []).append(call)
    return spots
