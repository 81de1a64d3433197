"""What a dispatcher does to a call. Each action is one commit, which the running office then carries out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypedDict

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.base.exercises import require_alike
from ndnapp.base.spelling import as_listed, folded
from ndnapp.base.wire import utf8
from ndnapp.call.conversation.transcript import UID_BYTES, MessageKind, photo_body, text_body
from ndnapp.call.messages.body import NOWHERE, Body, CallerKeys, Kind, Mark, exercise_field
from ndnapp.call.messages.details import NO_DETAILS, Details
from ndnapp.call.messages.statement import Assessment, Verdict
from ndnapp.call.office import ownership
from ndnapp.call.office.call_log import DETAILS, OFF_THE_NETWORK, PRIORITIES, Act
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.peers import Surroundings
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import Sent, StoredCall
from ndnapp.call.office.views import SHOWN_KINDS, crew_fields, unread_words
from ndnapp.geo.location import Location
from ndnapp.net.names import check_name

# Plain text, which a caller of any release shows. A call does not say which language its caller reads.
HELP_IS_COMING = "Help is on its way to you. 救助がそちらに向かっています。"

_MOST_NAMED_AS_READ = 20  # So that they fit the offer.
_MOST_BYTES = {**dict.fromkeys(DETAILS, 400), "text": 6000, "medical_note": 1500, "kind": 20}


class Told(TypedDict):
    told: list[int]
    skipped: list[int]


def _require_caller(call: StoredCall) -> None:
    if not call.has_caller:
        raise InputError(
            f"call {call.number} was entered here, so nothing can be sent for it over the network",
            code="no_caller",
        )


class Dispatcher:
    """The actions of a dispatcher, on an office's database."""

    def __init__(self, store: OfficeStore, name: str = "", action: str = "") -> None:
        """`name` is the dispatcher's. With the id of an `action`, doing that action again changes nothing."""
        self._store, self._name, self._action = store, name, action

    def _token(self, *what: str) -> bytes:
        """Empty with no action's id."""
        parts = (each.encode(errors="replace") for each in (self._name, self._action, *what))
        return sealing.digest("action", *parts)[:UID_BYTES] if self._action else b""

    def _note(self, call: StoredCall, act: Act, value: str = "", place: Location | None = None) -> StoredCall:
        return self._store.note(call, act, value, by=self._name, id=self._token(act).hex(), place=place)

    def has_done(self, number: int) -> bool:
        """Whether this action has already been carried out on that call."""
        if not self._action:
            return False
        call, ids = (
            self._store.by_number(number),
            {self._token(each).hex() for each in Act if each != Act.TAKEN},
        )
        return any(e.id in ids for e in call.entries) or self._store.transcript(call).has_written(
            self._token()
        )

    def _open_call(self, number: int) -> StoredCall:
        call = self._store.by_number(number)
        if call.finished:
            raise InputError(
                f"call {number} is {'closed' if call.closed_at else call.standing}", code="call_finished"
            )
        return self._see(call)

    def _see(self, call: StoredCall) -> StoredCall:
        return self._store.transition(call, ownership.Seen(clock.now())) if call.is_waiting else call

    def _is_only_an_alert(self, number: int) -> bool:
        return (call := self._store.by_number(number)).finished and call.alert is not None

    def take(self, number: int, name: str) -> None:
        """From now on it is this dispatcher's, and the caller sees that it has been read."""
        utf8(name, "the name", 1000)
        with self._store.acting():
            if self._is_only_an_alert(number):
                return
            call = self._open_call(number)
            if call.taken_by not in (None, name):
                raise InputError(
                    f"{call.taken_by} has already taken call {number}", code="call_taken", name=call.taken_by
                )
            if not call.taken_by:
                self._store.update(self.read(number, seen=()), taken_by=name)
                self._store.note(call, Act.TAKEN, by=name)

    def release(self, number: int) -> None:
        with self._store.acting():
            if (call := self._open_call(number)).taken_by:
                self._note(self._store.update(call, taken_by=None), Act.RELEASED, call.taken_by)

    def release_all(self, name: str) -> list[int]:
        """The calls of a dispatcher who has signed out."""
        with self._store.acting():
            theirs = [each for each in self._store.open_calls() if each.taken_by == name]
            for each in theirs:
                self._store.note(self._store.update(each, taken_by=None), Act.RELEASED, name, by=name)
            return [each.number for each in theirs]

    def read(self, number: int, seen: Sequence[int] | None = None) -> StoredCall:
        """Tell the caller that a dispatcher has seen the call and its messages so far.

        With `seen`, only as far as the first message whose id is not there.
        """
        with self._store.acting():
            call = self._see(self._store.by_number(number))
            transcript = self._store.transcript(call)
            up_to = transcript.received_without_gap()
            if seen is not None:
                messages = list(enumerate(transcript.received_in_order()))[call.read_up_to or 0 : up_to]
                unseen = (at for at, (key, kind) in messages if kind in SHOWN_KINDS and key not in seen)
                up_to = next(unseen, up_to)
            if (call.finished and not call.alert) or call.read_up_to == up_to:
                return call
            if not call.finished and call.has_caller:
                transcript.append_read(up_to)
            return self._store.update(call, read_up_to=up_to)

    def _send(self, number: int, kind: MessageKind, body: bytes = b"", **changes: object) -> None:
        with self._store.acting():
            _require_caller(call := self._open_call(number))
            if call.read_up_to is None:
                self.read(number, seen=())
            self._store.transcript(call).append(kind, body, uid=self._token())
            self._store.update(self._store.transition(call, ownership.AlertCleared()), **changes)

    def say(self, number: int, text: str) -> None:
        self._send(number, MessageKind.TEXT, text_body(text))

    def say_to_many(self, numbers: Sequence[int], text: str) -> Told:
        """Nobody has read these calls by it, so they still wait, and may still go to the backups."""
        body, result = text_body(text), Told(told=[], skipped=[])
        if not numbers:
            raise InputError("name the calls to write to", code="none_chosen")
        with self._store.acting():
            calls = list(map(self._store.by_number, dict.fromkeys(numbers)))
            require_alike("the calls that get one reply", *(each.exercise for each in calls))
            for call in calls:
                result["told" if self._tell(call, body) else "skipped"].append(call.number)
        return result

    def _tell(self, call: StoredCall, text: bytes) -> bool:
        if call.finished or not call.has_caller:
            return False
        self._store.transcript(call).append(MessageKind.TEXT, text, uid=self._token())
        self._store.update(call)
        return True

    def enter(
        self,
        text: str,
        place: Location,
        by: str = "phone",
        kind: Kind = Kind.OTHER,
        note: str = "",
        details: Details = NO_DETAILS,
        exercise: str | None = None,
    ) -> StoredCall:
        """A call that came some other way. It is seen and has no epoch, so the office sends nothing for it."""
        if by not in OFF_THE_NETWORK:
            raise InputError(f"a call cannot come by {by!r}; choose from {', '.join(OFF_THE_NETWORK)}")
        if not text.strip():
            raise InputError("say what has happened", code="bad_text")
        for each in details[:3]:
            utf8(each, "the name or the address", 400)
        keys, now = CallerKeys(sealing.new_secret()), clock.now()
        body = Body(keys.public, kind, text, note, place, place != NOWHERE, int(now), b"", details=details)
        if exercise:
            Exercises(self._store).require_going_on(exercise)
            body = replace(body, marks=Mark.PRACTICE, fields=exercise_field(exercise))
        signed, assessment = (
            body.sign_in_parts(keys),
            Assessment(Verdict.UNVERIFIED, "a dispatcher entered it", None),
        )
        with self._store.acting():
            # A form that was changed between real and exercise is another call.
            own = Dispatcher(self._store, self._name, self._action and self._action + (exercise or ""))
            if self._action and (known := self._store.with_entry(own._token(Act.ENTERED).hex())):
                # Its answer was lost, and the dispatcher may have changed the form since.
                words = {"text": text, "kind": kind.name.lower(), "medical_note": note}
                words |= dict(zip(DETAILS, details[:3], strict=True))
                again = Dispatcher(self._store, self._name)
                return (
                    known
                    if known.finished
                    else again.correct(known.number, words, None if place == NOWHERE else place)
                )
            call = self._store.add(body, signed, by, assessment, sealing.new_secret(), b"")
            return own._note(self._store.transition(call, ownership.Entered(now)), Act.ENTERED, by)

    def correct(self, number: int, words: Mapping[str, str], place: Location | None = None) -> StoredCall:
        """Set its place, kind, address, floor or name. Only an entered call's text and note can be rewritten."""
        with self._store.acting():
            facts = (call := self._open_call(number)).facts
            now = {"kind": facts.kind.name.lower(), "text": facts.text, "medical_note": facts.note}
            now |= dict(zip(DETAILS, facts.details[:3], strict=True))
            for name, value in words.items():
                if name not in now:
                    raise InputError(
                        f"a call has no {name!r}; choose from {', '.join(now)}", code="malformed"
                    )
                if value != now[name]:
                    self._check_correction(call, name, value)
                    call = self._note(call, Act(name), value)
            if place and (place != facts.location or not facts.has_fix):
                call = self._note(call, Act.PLACE, place=place)
            return call

    def _check_correction(self, call: StoredCall, name: str, value: str) -> None:
        utf8(value, f"the {name.replace('_', ' ')}", _MOST_BYTES[name])
        if name in ("text", "medical_note") and call.has_caller:
            raise InputError("a caller's own words cannot be changed", code="callers_own_words")
        if name == "text" and not value.strip():
            raise InputError("say what has happened", code="bad_text")
        if name == "kind" and value not in (each.name.lower() for each in Kind):
            raise InputError(f"{value!r} is no kind of call", code="malformed")

    def prioritise(self, number: int, priority: str) -> None:
        if priority not in PRIORITIES:
            raise InputError(f"{priority!r} is no priority; choose from {', '.join(PRIORITIES)}")
        with self._store.acting():
            if (call := self._store.by_number(number)).priority != priority:
                self._note(call, Act.PRIORITY, priority)

    def name_unit(self, name: str, staff: Sequence[str]) -> None:
        """With no staff, it is disbanded."""
        name = as_listed(name, self._store.units())
        if not staff and name not in self._store.units():
            raise InputError(f"no unit is called {name}", code="no_crew", name=name)
        names = sorted({check_name(each, "a staff id") for each in staff})
        with self._store.acting():
            self._store.keep_unit(check_name(name, "a unit's name"), names)

    def placed_call(self, number: int) -> StoredCall:
        """One that staff can be sent to."""
        with self._store.acting():
            if not (call := self._open_call(number)).facts.has_place:
                raise InputError(
                    f"call {number} has no place; ask the caller, and set it with `dispatch edit --at`",
                    code="call_has_no_place",
                )
            return call

    def note_sent(self, number: int, sent: Sent, incident: str) -> None:
        """The caller is told only once someone has accepted, since an order may reach nobody."""
        with self._store.acting():
            call, before = self._store.by_number(number), self._store.sent(number).get(number, [])
            if sent.is_out and sent.has_accepted and not any(s.is_out and s.has_accepted for s in before):
                self._tell(call, text_body(HELP_IS_COMING))
            self._store.keep_sent(call, sent)
            if all(each.id != sent.id for each in before):
                self._store.update(call, incident=incident)
            after = crew_fields(self._store.sent(number)[number])["crew_alert"]
            # It was closed in the belief that someone was going.
            if (
                after == "gave_up" != crew_fields(before)["crew_alert"]
                and call.closed_at
                and not call.has_left
            ):
                self._store.note(self._store.transition(call, ownership.Reopened(None)), Act.REOPENED, "crew")
            Exercises(self._store).close_if_over(call)

    def note_order(self, number: int, act: Act, units: Sequence[str]) -> None:
        """That crews were sent or recalled."""
        with self._store.acting():
            self._note(self._store.by_number(number), act, ", ".join(units))

    def note_joined(self, number: int, incident: str) -> None:
        with self._store.acting():
            self._note(
                self._store.update(self._store.by_number(number), incident=incident), Act.JOINED, incident
            )

    def send_photo(self, number: int, photo: bytes) -> None:
        self._send(number, MessageKind.PHOTO, photo_body(photo))

    def ask_for_photo(self, number: int, notice: int | None = None) -> None:
        """One that waits for a better link may then cross a radio. With no `notice`, all of them may."""
        with self._store.acting():
            request = self._store.transcript(self._open_call(number)).photo_request(notice)
            self._send(number, MessageKind.PHOTO_WANTED, request)

    def call_back(self, number: int) -> None:
        self._send(number, MessageKind.CALLBACK)

    def close(self, number: int, seen: Sequence[int] | None = None) -> None:
        """`seen` has the ids of the messages that were on the screen. It refuses if any other is unread."""
        with self._store.acting():
            if self._is_only_an_alert(number):
                self._store.transition(self._store.by_number(number), ownership.AlertCleared())
                return
            if (call := self._open_call(number)).standing == Standing.TRANSFERRING:
                raise InputError(
                    f"call {number} is being transferred; cancel that first", code="being_transferred"
                )
            if seen is not None and not set(unread_words(call, self._store.transcript(call))) <= set(seen):
                raise InputError(
                    f"the caller of call {number} has written something that nobody has read",
                    code="unread_words",
                    number=number,
                )
            if call.has_caller:
                self._send(number, MessageKind.CLOSE, closed_at=clock.now())
            else:
                self._store.update(
                    self._store.transition(call, ownership.AlertCleared()), closed_at=clock.now()
                )
            self._note(call, Act.CLOSED)

    def reopen(self, number: int) -> None:
        with self._store.acting():
            if (call := self._store.by_number(number)).has_left:
                raise InputError(f"call {number} is with another office", code="call_finished")
            if call.exercise:
                Exercises(self._store).require_going_on(call.exercise)
            if call.closed_at is not None:
                self._note(self._store.transition(call, ownership.Reopened(self._name or None)), Act.REOPENED)

    def transfer(self, number: int, office: str, note: str = "") -> str:
        """The call stays here until that office has accepted it. Gives the office's name as it is enrolled."""
        utf8(office, "the office's name", 120)
        with self._store.acting():
            call, own = self._open_call(number), self._store.owner[0] if self._store.owner else ""
            office = as_listed(office.strip(), [own, *Surroundings(self._store.outlines).names])
            if not folded(office) or office == own:
                raise InputError("name another office to transfer the call to", code="same_office")
            if call.exercise and office not in Exercises(self._store).named(call.exercise).offices:
                raise InputError(f"{office} takes no part in this exercise", code="no_part", name=office)
            # Earlier releases kept these two outside the log.
            if not call.has_caller and not call.last(Act.ENTERED):
                call = self._store.note(call, Act.ENTERED, call.came_as)
            if call.priority != "normal" and not call.last(Act.PRIORITY):
                call = self._store.note(call, Act.PRIORITY, call.priority)
            transcript = self._store.transcript(call)
            unread = unread_words(call, transcript)
            if read := [uid for key, _, uid in transcript.peers_words() if key not in unread]:
                call = self._store.note(call, Act.READ, " ".join(read[-_MOST_NAMED_AS_READ:]), by=self._name)
            history = "\n".join(filter(None, [call.history, note and f"note: {text_body(note).decode()}"]))
            call = self._store.transition(call, ownership.TransferBegun(office, call.has_caller))
            self._note(self._store.update(call, history=history), Act.OFFERED, office)
            return office

    def cancel_transfer(self, number: int) -> None:
        """Stop offering it. If the offer had already arrived, that office stands down when it hears."""
        with self._store.acting():
            call = self._open_call(number)
            if call.standing != Standing.TRANSFERRING:
                raise InputError(f"call {number} is not being transferred", code="not_being_transferred")
            self._store.transition(call, ownership.TransferCancelled())
