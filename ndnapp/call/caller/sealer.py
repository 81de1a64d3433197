"""A caller's cryptography: it makes the order for each want, and checks each reply."""

from collections.abc import Callable
from contextlib import suppress

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, uint
from ndnapp.call.caller import wants
from ndnapp.call.caller.events import Choice
from ndnapp.call.caller.machine import CallState
from ndnapp.call.caller.outbox import Outbox, OutgoingCall
from ndnapp.call.caller.wants import Want
from ndnapp.call.conversation.transcript import Message
from ndnapp.call.messages.again import seal_again
from ndnapp.call.messages.answer import Answer, check_answer
from ndnapp.call.messages.body import NOWHERE, Body, age_field, exercise_field
from ndnapp.call.messages.confirmation import Confirmation, Receipt, receipt_seed, seal_confirmation
from ndnapp.call.messages.envelope import Form, seal_attempt
from ndnapp.call.messages.escalation import IS_SEEN, open_news, seal_question, seal_unseen
from ndnapp.call.messages.late_fix import with_fix
from ndnapp.call.messages.parts import seal_parts
from ndnapp.call.messages.withdrawal import seal_withdrawal
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Publication, lock_for
from ndnapp.credentials.attributes import Audience, near_audience
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.net.trust import Trust


def audiences_of(location: Location) -> tuple[Audience, ...]:
    """In the order of asking."""
    if location == NOWHERE:
        return (Audience.LAST_RESORT,)
    near = near_audience(location)
    return (Audience.FIRST, *([near] if near else []), Audience.BACKUP, Audience.LAST_RESORT)


class Sealer:
    """Holds one call's keys and its signed body."""

    def __init__(self, public: PublicParameters, trust: Trust, outbox: Outbox, call: OutgoingCall) -> None:
        self._public, self._trust, self._outbox, self._call = public, trust, outbox, call
        self._keys, self._service = call.keys, call.draft.service
        self.signed = call.body or b""
        self.location = Body.verified(call.body).location if call.body else NOWHERE

    def use(self, public: PublicParameters) -> None:
        self._public = public

    def sign(self, location: Location, statement: bytes) -> None:
        """The body and its first attempt reach the disk in one commit, before anything is sent."""
        keys, draft = self._keys, self._call.draft
        fields = b"" if draft.fix_at is None else age_field(clock.now() - draft.fix_at)
        words, made_at = (draft.kind, draft.text, draft.note), int(self._call.made_at)
        signed = Body(
            keys.public,
            *words,
            location,
            bool(draft.fix),
            made_at,
            statement,
            marks=draft.marks,
            fields=fields + exercise_field(draft.exercise),
        ).sign_in_parts(keys)
        self._keep(signed, location)

    def place(self, call: OutgoingCall, fix: Location) -> None:
        """`call` is as the outbox has it, now that it has this fix."""
        self._call = call
        if self.signed:
            self._keep(with_fix(self.signed, self._keys, fix, 0), fix)

    def _keep(self, signed: bytes, location: Location) -> None:
        audience, epoch = audiences_of(location)[0], self._call.epoch
        attempt = self._seal_attempt(audience, location, signed, self._call.released, epoch)
        self._outbox.set_body(self._call.id, signed, audience, self._kept_as(epoch), attempt)
        self.signed, self.location = signed, location

    def _seal_attempt(
        self, audience: Audience, location: Location, signed: bytes, released: int, epoch: int
    ) -> Publication:
        public, release = self._public, self._keys.release(audience, released)
        return seal_attempt(
            public.key,
            self._service,
            audience,
            location,
            signed,
            public.compact,
            release=release,
            epoch=epoch,
        )

    def _kept_as(self, epoch: int) -> bytes:
        return self._public.key.id + (uint(epoch, 4) if epoch else b"")

    def attempt(self, audience: Audience, released: int, epoch: int = 0) -> Publication:
        """Offices ignore it once the caller has confirmed a later `epoch`."""
        key_id = self._kept_as(epoch)
        if not (attempt := self._outbox.attempt(self._call.id, audience, key_id)):
            attempt = self._seal_attempt(audience, self.location, self.signed, released, epoch)
            self._outbox.keep_attempt(self._call.id, audience, key_id, attempt)
        return attempt

    def _parts(self, released: int) -> list[Publication]:
        lock = lock_for(self._keys.release(Form.PART, released))
        return seal_parts(self._keys.public, self._service, self.signed, lock)

    def _receipt_seed(self, office_key: bytes) -> bytes:
        return receipt_seed(self._keys.exchange_secret, office_key)

    def order(self, want: Want, state: CallState, id_of: Callable[[Want], int]) -> Order:
        keys, service, repeat = self._keys, self._service, timers.REPEAT.longest
        office_key = state.answer.office_key if state.answer else b""
        match want:
            case wants.Attempt():
                return Order.of(
                    self.attempt(want.audience, want.released, want.epoch),
                    self._parts(want.released),
                    unless=id_of(want.behind) if want.behind else None,
                    not_before=want.after,
                    give_way=want.give_way,
                    repeat=repeat,
                    hold_after=want.hold_after,
                )
            case wants.Relocate(released, epoch):
                # It is not held: an office has the call, and a copy must not turn up after that has ended.
                attempt = self.attempt(Audience.FIRST, released, epoch)
                return Order.of(attempt, self._parts(released), repeat=timers.REPEAT_MESSAGE)
            case wants.Withdraw():
                return Order.of(seal_withdrawal(keys, service), hold_after=0)
            case wants.Confirm(epoch, released, hold_after):
                confirmation = seal_confirmation(keys, service, Confirmation(epoch, office_key))
                if released is None:
                    return Order.of(confirmation, repeat=repeat, hold_after=hold_after)
                return Order.of(
                    confirmation, self._parts(released), repeat=timers.REPEAT_MESSAGE, hold_after=hold_after
                )
            case wants.Question(epoch, seconds):
                question = seal_question(keys.public, service, epoch, self._receipt_seed(office_key))
                return Order.of(question, not_before=seconds, repeat=repeat)
            case wants.CopyForBackups(epoch, released, question_asked, only_if_silent):
                copy = seal_unseen(
                    self._public, service, self.signed, epoch, keys.release(Form.UNSEEN, epoch)
                )
                needless = None if only_if_silent else IS_SEEN
                terms = {
                    "unless": id_of(question_asked),
                    "unless_reply": needless,
                    "not_before": timers.WATCH,
                }
                return Order.of(copy, self._parts(released), hold_after=0, **terms)
            case wants.Again(epoch, ping):
                again = seal_again(
                    keys, service, state.way_back, self.signed, Confirmation(epoch, office_key)
                )
                return Order.of(
                    again,
                    self._parts(state.released),
                    unless=id_of(ping),
                    not_before=timers.SILENT_OFFICE,
                    repeat=timers.REPEAT_RECEIPT,
                )
            case wants.Release(releases):
                return Order(releases=tuple(keys.release(*each) for each in releases))
        raise ValueError(f"{want} is no order")

    def read_answer(self, wire: bytes) -> Answer:
        return check_answer(wire, self._keys, self._service, self._trust)

    def read_receipt(self, sealed: bytes, office_key: bytes) -> Receipt:
        return Receipt.open(sealed, self._receipt_seed(office_key))

    def read_claim(self, payload: bytes) -> Choice:
        epoch, answer = open_news(payload, self._keys.public)
        return Choice(self.read_answer(answer), epoch)

    def read_transfer(self, message: Message) -> Choice | None:
        with suppress(DecodeError):
            epoch = (reader := Reader(message.body, "the transfer")).uint(4)
            return Choice(self.read_answer(reader.rest()), epoch)
        return None
