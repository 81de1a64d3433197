"""What a dispatcher does to a call. Each action is one commit, which the running office then carries out."""

from collections.abc import Sequence

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.base.wire import utf8
from ndnapp.call.conversation.transcript import MessageKind, photo_body, text_body
from ndnapp.call.messages.body import Body, CallerKeys, Kind
from ndnapp.call.messages.details import NO_DETAILS, Details
from ndnapp.call.messages.statement import Assessment, Verdict
from ndnapp.call.office import ownership
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.store import OFF_THE_NETWORK, PRIORITIES, OfficeStore, Sent, StoredCall
from ndnapp.call.office.views import SHOWN_KINDS
from ndnapp.geo.location import Location
from ndnapp.net.names import check_name

# Plain text, which a caller of any release shows. A call does not say which language its caller reads.
HELP_IS_COMING = "Help is on its way to you. 救助がそちらに向かっています。"


def _require_caller(call: StoredCall) -> None:
    if not call.has_caller:
        raise InputError(
            f"call {call.number} was entered here, so nothing can be sent for it over the network",
            code="no_caller",
        )


class Dispatcher:
    """The actions of a dispatcher, on an office's database."""

    def __init__(self, store: OfficeStore) -> None:
        self._store = store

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

    def release(self, number: int) -> None:
        with self._store.acting():
            self._store.update(self._open_call(number), taken_by=None)

    def release_all(self, name: str) -> list[int]:
        """The calls of a dispatcher who has signed out."""
        with self._store.acting():
            theirs = [each for each in self._store.open_calls() if each.taken_by == name]
            return [self._store.update(each, taken_by=None).number for each in theirs]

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
            self._store.transcript(call).append(kind, body)
            self._store.update(self._store.transition(call, ownership.AlertCleared()), **changes)

    def say(self, number: int, text: str) -> None:
        self._send(number, MessageKind.TEXT, text_body(text))

    def say_to_many(self, numbers: Sequence[int], text: str) -> dict[str, list[int]]:
        """Nobody has read these calls by it, so they still wait, and may still go to the backups."""
        body, result = text_body(text), {"told": list[int](), "skipped": list[int]()}
        if not numbers:
            raise InputError("name the calls to write to", code="none_chosen")
        with self._store.acting():
            for call in map(self._store.by_number, dict.fromkeys(numbers)):
                result["told" if self._tell(call, body) else "skipped"].append(call.number)
        return result

    def _tell(self, call: StoredCall, text: bytes) -> bool:
        if call.finished or not call.has_caller:
            return False
        self._store.transcript(call).append(MessageKind.TEXT, text)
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
    ) -> StoredCall:
        """A call that came some other way. It is seen and has no epoch, so the office sends nothing for it."""
        if by not in OFF_THE_NETWORK:
            raise InputError(f"a call cannot come by {by!r}; choose from {', '.join(OFF_THE_NETWORK)}")
        if not text.strip():
            raise InputError("say what has happened", code="bad_text")
        for words in details[:3]:
            utf8(words, "the name or the address", 400)
        keys, now = CallerKeys(sealing.new_secret()), clock.now()
        body = Body(keys.public, kind, text, note, place, True, int(now), b"", details=details)
        signed, assessment = (
            body.sign_in_parts(keys),
            Assessment(Verdict.UNVERIFIED, "a dispatcher entered it", None),
        )
        with self._store.acting():
            call = self._store.add(body, signed, by, assessment, sealing.new_secret(), b"")
            return self._store.transition(call, ownership.Entered(now))

    def prioritise(self, number: int, priority: str) -> None:
        if priority not in PRIORITIES:
            raise InputError(f"{priority!r} is no priority; choose from {', '.join(PRIORITIES)}")
        with self._store.acting():
            self._store.update(self._store.by_number(number), priority=priority)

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
            if not (call := self._open_call(number)).body.has_place:
                raise InputError(
                    f"call {number} has no place; ask the caller, and enter it with `dispatch add`",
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

    def send_photo(self, number: int, photo: bytes) -> None:
        self._send(number, MessageKind.PHOTO, photo_body(photo))

    def ask_for_photo(self, number: int, notice: int | None = None) -> None:
        """One that waits for a better link may then cross a radio. With no `notice`, all of them may."""
        with self._store.acting():
            request = self._store.transcript(self._open_call(number)).photo_request(notice)
            self._send(number, MessageKind.PHOTO_WANTED, request)

    def call_back(self, number: int) -> None:
        self._send(number, MessageKind.CALLBACK)

    def close(self, number: int) -> None:
        with self._store.acting():
            if self._is_only_an_alert(number):
                self._store.transition(self._store.by_number(number), ownership.AlertCleared())
                return
            if self._open_call(number).standing == Standing.TRANSFERRING:
                raise InputError(
                    f"call {number} is being transferred; cancel that first", code="being_transferred"
                )
            if (call := self._store.by_number(number)).has_caller:
                self._send(number, MessageKind.CLOSE, closed_at=clock.now())
            else:
                self._store.update(call, closed_at=clock.now())

    def transfer(self, number: int, office: str, note: str = "") -> None:
        """The call stays here until that office has accepted it."""
        utf8(office, "the office's name", 120)
        with self._store.acting():
            call, owner = self._open_call(number), self._store.owner
            _require_caller(call)
            if not office.strip() or (owner and office == owner[0]):
                raise InputError("name another office to transfer the call to", code="same_office")
            history = "\n".join(filter(None, [call.history, note and f"note: {text_body(note).decode()}"]))
            self._store.update(self._store.transition(call, ownership.TransferBegun(office)), history=history)

    def cancel_transfer(self, number: int) -> None:
        """Stop offering it. If the offer had already arrived, that office stands down when it hears."""
        with self._store.acting():
            call = self._open_call(number)
            if call.standing != Standing.TRANSFERRING:
                raise InputError(f"call {number} is not being transferred", code="not_being_transferred")
            self._store.transition(call, ownership.TransferCancelled())
