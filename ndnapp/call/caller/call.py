"""The caller's side of one call: the state machine, joined to its outbox, its node and its conversation."""

import asyncio
import math
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from dataclasses import replace
from enum import StrEnum
from functools import partial
from typing import ClassVar

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Occasion, Service, nap
from ndnapp.base.wire import mended
from ndnapp.call.caller import events, machine, wants
from ndnapp.call.caller.carrier_request import carriers_circle, first_place
from ndnapp.call.caller.machine import CallState, Schedule
from ndnapp.call.caller.outbox import Outbox, OutgoingCall
from ndnapp.call.caller.sealer import Sealer, audiences_of
from ndnapp.call.caller.wants import Want
from ndnapp.call.conversation.channel import Channel
from ndnapp.call.conversation.transcript import Message, MessageKind, Transcript, photo_body, text_body
from ndnapp.call.messages.body import NOTE_IN_PARTS_BYTES, NOWHERE, Mark, is_in_parts, room_for_text
from ndnapp.call.messages.escalation import IS_SEEN, news_seed
from ndnapp.call.messages.late_fix import position_with
from ndnapp.copss.book import Progress
from ndnapp.copss.client import Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import Order
from ndnapp.copss.wire import key_descriptor
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.net.trust import Trust


class State(StrEnum):
    """What a caller is shown of a call, or of a message."""

    QUEUED = "queued"
    SENT = "sent"
    RECEIVED = "received by the office"
    READ = "read by a dispatcher"


class Call(Service):
    """Runs a call of the outbox from where it had got to. Only an office's signature moves it past SENT."""

    sealer_class: ClassVar[type[Sealer]] = Sealer

    def __init__(
        self,
        client: Client,
        public: PublicParameters,
        trust: Trust,
        outbox: Outbox,
        call_id: bytes,
        *,
        converse: bool = True,
        schedule: Schedule | None = None,
        has_reached: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        super().__init__(client.counters)
        self._client, self._trust, self._outbox, self._has_reached = client, trust, outbox, has_reached
        self.record: OutgoingCall = outbox.get(call_id)
        text_room = room_for_text(self.record.draft.note)
        if self.record.body is None and outbox.fit(self.record, text_room, NOTE_IN_PARTS_BYTES):
            self.record = outbox.get(call_id)
        self._converse = converse or bool(self._transcript.undelivered())
        self._sealer, self._book = self.sealer_class(public, trust, outbox, self.record), client.new_book()
        self._is_exercise = bool(self.record.draft.exercise)  # Its caller talks on, as in a real call.
        is_practice = Mark.PRACTICE in self.record.draft.marks and not self._is_exercise
        fresh = CallState(schedule or Schedule(), is_practice)
        self._state = replace(self.record.state(fresh), is_read=self._read_up_to() is not None)
        if self.record.body:
            for event in (events.Signed(audiences_of(self._sealer.location)), events.Resumed()):
                self._state = machine.apply(self._state, event, clock.now())
        self._channel: Channel | None = None
        self._channel_is_for: object = None
        self._radio_waits: dict[Want, float] = {}
        self._is_key_new = False
        self._was_resumed = self.record.body is not None
        self._change, self._wake = Occasion(), asyncio.Event()

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._book)
        self._cleanup.callback(self._hang_up)
        for work in (self._follow_revocations, self._find_place, self._keep_in_step, self._follow_node):
            self._tasks.keep_running(work)

    @property
    def _transcript(self) -> Transcript:
        return self._outbox.transcript(self.record)

    @property
    def state(self) -> State:
        if not self.record.answer:
            return State.SENT if self._state.is_sent else State.QUEUED
        return State.RECEIVED if self._read_up_to() is None else State.READ

    @property
    def is_placeless(self) -> bool:
        """With no fix and no carrier, only an office of last resort can take it."""
        return self._state.is_placeless

    @property
    def is_unseen(self) -> bool:
        """No dispatcher is known to have seen it in time, so the backup offices are being shown it too."""
        is_waiting = self.record.confirmed and not self.record.ended and self._read_up_to() is None
        return is_waiting and self._state.is_unseen(clock.now())

    @property
    def is_unanswered(self) -> bool:
        """Its office is late in answering a ping."""
        return self._state.is_unanswered

    @property
    def radio_wait(self) -> float | None:
        """About how many seconds the call, or a message, must still wait for a radio. None if nothing waits."""
        waits = [*self._radio_waits.values(), *(self._channel.radio_waits() if self._channel else ())]
        return None if self.record.ended else min(waits, default=None)

    def state_of(self, message: Message) -> State:
        # A receipt that has passed a photo which waited may be only for the word that it did.
        is_passed = message.outgoing and message.id <= (self._read_up_to() or 0)
        if is_passed and not (message.kind == MessageKind.PHOTO and self._transcript.has_waited(message)):
            return State.READ
        if message.delivered:
            return State.RECEIVED
        return State.SENT if self._channel and message.uid in self._channel.sent else State.QUEUED

    def _read_up_to(self) -> int | None:
        # A call that has come back to an office unseen was read there only before it left.
        return self._transcript.read_up_to(self.record.chosen_after if self.record.unseen_at else 0)

    def messages(self) -> list[Message]:
        """A close is among them only while it holds."""
        closing, endings = self._closing(), (MessageKind.CLOSE, MessageKind.REOPEN)
        return [e for e in self._transcript.whole_call() if e.kind not in endings or e == closing]

    def _closing(self) -> Message | None:
        """Words that the office has not acknowledged will bring the call back, so they keep it open."""
        closing = self._transcript.closing()
        return (
            closing if closing and closing.position and not self._transcript.has_words_on_the_way() else None
        )

    def say(self, text: str) -> None:
        self._send(MessageKind.TEXT, text_body(mended(text)))  # Half an emoji must not hold it back.

    def send_photo(self, photo: bytes) -> None:
        self._send(MessageKind.PHOTO, photo_body(photo))

    def ask_for_photos(self) -> None:
        """Those of the office that wait for a better link than a radio."""
        self._send(MessageKind.PHOTO_WANTED, self._transcript.photo_request())

    def move_to(self, fix: Location) -> None:
        """The first fix of a call that had none also places it, and so may bring it to another office."""
        signed, state = self._sealer.signed, self._state
        if self.record.draft.fix or state.ended or state.is_given_up or (signed and not is_in_parts(signed)):
            self._send(MessageKind.POSITION, fix.to_bytes())
            return
        with self._outbox.atomically():
            self._outbox.set_fix(self.record.id, fix)
            if signed:
                self._apply(events.Placed(audiences_of(fix)))
            self._sealer.place(self._outbox.get(self.record.id), fix)
            self.record = self._outbox.get(self.record.id)
            self._send(MessageKind.POSITION, position_with(fix, self._sealer.signed))

    def withdraw(self) -> None:
        """If an office has answered already, it is told, and the call goes on until that office ends it."""
        self._apply(events.Withdrew())

    def use(self, public: PublicParameters) -> None:
        """Seal to another generation from now on. What still awaits an office is sealed again."""
        self._sealer.use(public)
        self._is_key_new = True
        self._wake.set()

    def _send(self, kind: MessageKind, body: bytes) -> None:
        if self.record.ended:
            raise InputError("the office has ended this call; make a new one")
        self._transcript.append(kind, body)
        if self._channel:
            self._channel.send_pending()
        self._apply(events.Wrote())
        self._change.announce()

    def changes(self) -> AsyncGenerator[None, None]:
        """Yields now, and after each change."""
        return self._change.occurrences()

    async def until(self, condition: Callable[[], object]) -> None:
        await self._change.until(condition)

    def _apply(self, event: events.Event) -> None:
        """A state is on the disk before it is shown or acted on."""
        state = machine.apply(self._state, event, clock.now())
        if self.record.is_behind(state):
            self._outbox.keep_state(self.record, state)
            self.record = replace(self._outbox.get(self.record.id), keys=self.record.keys)  # Already derived.
        if state != self._state:
            self._state = state
            self._change.announce()
            self._wake.set()

    async def _find_place(self) -> None:
        keys, connection = self.record.keys, self._client.connection
        if not self._state.audiences:
            place, statement = await first_place(self._client, keys, self._trust, self.record.draft.fix)
            if not self._state.ended:  # Meanwhile it may have been withdrawn, or have had a fix.
                self._sign(self.record.draft.fix or place, statement)
        while wants.AskCarrier() in machine.wanted(self._state):
            await asyncio.sleep(timers.CARRIER)
            circle, statement = await carriers_circle(connection, keys, self._trust)
            if circle != NOWHERE and wants.AskCarrier() in machine.wanted(self._state):
                self._sign(circle, statement)

    def _sign(self, location: Location, statement: bytes) -> None:
        self._sealer.sign(location, statement)
        self.record = replace(self.record, body=self._sealer.signed)
        self._apply(events.Signed(audiences_of(location)))

    async def _keep_in_step(self) -> None:
        while True:
            self._wake.clear()
            self._apply(self._heard() if self.record.answer else events.Tick())
            orders = self._orders()
            if self._is_key_new:
                self._is_key_new, sealed_to_it = False, (wants.Attempt, wants.Relocate, wants.CopyForBackups)
                others = {want: make for want, make in orders.items() if not isinstance(want, sealed_to_it)}
                self._book.want(self, others, self._hear)
            self._book.want(self, orders, self._hear)
            self._keep_channel()
            self._change.announce()
            seconds = machine.deadline(self._state, clock.now()) - clock.now()
            await nap(self._wake, None if math.isinf(seconds) else seconds)

    def _orders(self) -> dict[Want, Callable[[], Order]]:
        orders: dict[Want, Callable[[], Order]] = {}
        id_of = partial(self._book.id_of, self)
        self._radio_waits = {
            each: s for each, s in self._radio_waits.items() if each in machine.wanted(self._state)
        }
        for want in machine.wanted(self._state):
            if isinstance(want, wants.Ping) and self._channel:
                orders[want] = self._channel.ping
            elif not isinstance(want, wants.AskCarrier | wants.Ping):
                orders[want] = partial(self._order, want, self._state, id_of)
        return orders

    def _order(self, want: Want, state: CallState, id_of: Callable[[Want], int]) -> Order:
        return self._sealer.order(want, state, id_of).marked(self._is_exercise)

    def _hear(self, want: Want, progress: Progress) -> None:
        if self._book.may_be_held:
            self._apply(events.MayBeHeld())
        if want not in machine.wanted(self._state):  # The state has moved on, and its orders are about to.
            return
        self._note_radio(want, progress.radio)
        match want, progress.reply:
            case wants.Attempt() | wants.Again(), bytes(reply):
                audience = want.audience if isinstance(want, wants.Attempt) else Audience.FIRST
                if not self._state.accepts(answer := self._sealer.read_answer(reply)):
                    raise DecodeError("this is the answer of the office that is being left")
                self._apply(events.Answered(audience, answer))
            case wants.Relocate(), bytes(reply):
                self._apply(events.Answered(Audience.FIRST, self._sealer.read_answer(reply)))
            case wants.Withdraw(), _ if progress.is_sent:
                self._apply(events.WithdrawalTaken())
            case wants.Confirm(epoch, parts), bytes(reply) if self._state.answer:
                receipt = self._sealer.read_receipt(reply, self._state.answer.office_key)
                if receipt.lacks_parts and parts is not None:
                    raise DecodeError("the office still lacks a part")
                self._apply(events.Receipted(epoch, *receipt))
            case wants.Attempt() | wants.Confirm(), None if progress.is_sent:
                self._apply(events.Sent(self._client.attachment.is_thin))
                self._apply(events.Late() if progress.is_late else events.Tick())
            case wants.Question(), reply if reply == IS_SEEN:
                self._apply(events.WatchEnded(is_seen=True))
            case wants.CopyForBackups(), _:
                self._apply(events.WatchEnded(is_seen=False) if progress.is_sent else events.WatchTaken())
            case wants.Ping(), reply if reply is not None or progress.is_late:
                self._apply(events.Pinged(is_answered=reply is not None))
            case wants.Release(releases), _:
                self._apply(events.Released(releases))

    def _note_radio(self, want: Want, seconds: float | None) -> None:
        if isinstance(want, wants.Attempt | wants.Confirm) and seconds != self._radio_waits.pop(want, None):
            self._change.announce()
        if isinstance(want, wants.Attempt | wants.Confirm) and seconds is not None:
            self._radio_waits[want] = seconds
            self._apply(events.ByRadio())

    def _heard(self) -> events.Heard:
        transcript = self._transcript
        offers = (
            (self._sealer.read_transfer(each), each)
            for each in reversed(transcript.received(MessageKind.TRANSFER))
        )
        transfer, offer = next(((choice, each) for choice, each in offers if choice), (None, None))
        is_closed = bool(self._closing())
        return events.Heard(
            self._read_up_to() is not None, is_closed, transfer, bool(offer and offer.position)
        )

    def _keep_channel(self) -> None:
        """A revoked office is told nothing more."""
        state, keys = self._state, self.record.keys
        answer = state.answer if self._converse and not state.is_revoked and not state.ended else None
        if self._channel_is_for == (purpose := answer and (answer, state.epoch)):
            return
        if self._channel:
            self._channel.close(withdraw=True)
        self._channel = self._channel_is_for = None
        if answer:
            self._client.listen_to_key(news_seed(keys.public), self._on_news)
            self._channel = Channel(
                self._client,
                self._book,
                self._transcript,
                keys.exchange_secret,
                answer.office_key,
                is_office=False,
                on_change=self._wake.set,
                has_reached=self._has_reached,
                is_exercise=self._is_exercise,
            )
            self._channel.send_pending()
            # The outbox may be an old copy, so the office learns how much it has.
            self._channel.say_here(self._transcript.last_without_gap() if self._was_resumed else None)
            self._channel_is_for = purpose

    def _hang_up(self) -> None:
        news = key_descriptor(sealing.verifying_key(news_seed(self.record.keys.public)))
        self._client.stop_listening(news, self._on_news)
        if self._channel:
            self._channel.close(withdraw=False)

    async def _on_news(self, delivery: Delivery) -> None:
        self._apply(events.Claimed(self._sealer.read_claim(delivery.publication.payload)))

    async def _follow_revocations(self) -> None:
        async with aclosing(self._trust.new_revocations.occurrences()) as lists:
            async for _ in lists:
                if self._state.answer and self._state.answer.signer in self._trust.revocations.key_ids:
                    self._apply(events.Revoked())

    async def _follow_node(self) -> None:
        """At each new node the office is told that the caller is back."""
        session = self._client.attachment.session
        async with aclosing(self._client.greeted.occurrences()) as greetings:
            async for _ in greetings:
                if session != (session := self._client.attachment.session) and self._channel:
                    self._channel.say_here()
