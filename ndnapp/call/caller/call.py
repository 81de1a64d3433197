"""The caller's side of one call: find an office, confirm it, and talk until it ends the call."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from enum import StrEnum
from functools import partial

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Occasion, Service, first_of
from ndnapp.base.wire import Reader, mended
from ndnapp.call.caller.outbox import Outbox, OutgoingCall
from ndnapp.call.caller.search import Choice, Means, Schedule, Search
from ndnapp.call.conversation.channel import Channel
from ndnapp.call.conversation.transcript import Message, MessageKind, photo_body, text_body
from ndnapp.call.messages.answer import Answer
from ndnapp.call.messages.body import NOTE_BYTES, TEXT_BYTES, TEXT_IN_PARTS_BYTES
from ndnapp.call.messages.confirmation import Confirmation, Receipt, receipt_seed, seal_confirmation
from ndnapp.call.messages.envelope import Form
from ndnapp.call.messages.escalation import news_seed, open_news, seal_question, seal_unseen
from ndnapp.copss.client import Client, Delivery
from ndnapp.copss.due import Due
from ndnapp.copss.publication import Publication
from ndnapp.copss.requesting import Patience
from ndnapp.copss.watches import Watch
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.net.connection import NoAnswer
from ndnapp.net.trust import Trust


class State(StrEnum):
    QUEUED = "queued"
    SENT = "sent"
    RECEIVED = "received by the office"
    READ = "read by a dispatcher"


_LAST_WORDS_SECONDS, _CLAIM_EARLY_SECONDS = 20, 3
_LONGEST_UNSEEN_SECONDS = 3600
_TRANSFER_SECONDS = 8  # For its own office to say that it gave the call to the claimant.


class Call(Service):
    """Runs a call of the outbox from where it had got to. Only an office's signature moves it past SENT."""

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
        self._client, self._public, self._trust, self._outbox = client, public, trust, outbox
        self._schedule, self._has_reached = schedule or Schedule(), has_reached
        if outbox.get(call_id).body is None:
            outbox.fit(call_id, TEXT_IN_PARTS_BYTES if public.compact else TEXT_BYTES, NOTE_BYTES)
        self.record: OutgoingCall = outbox.get(call_id)
        self._converse = converse or bool(outbox.transcript(self.record).undelivered())
        self._search = Search(
            Means(client, public, trust, outbox, self._schedule), self.record, self._changed
        )
        self._resumed, self._holds_before = self.record.body is not None, client.holds_made
        self._channel: Channel | None = None
        self._claim: Choice | None = None
        self._change = Occasion()

    async def _start(self) -> None:
        self._tasks.keep_running(self._run)

    @property
    def state(self) -> State:
        if not self.record.answer:
            return State.SENT if self._search.sent.is_set() else State.QUEUED
        return State.RECEIVED if self._read_up_to() is None else State.READ

    @property
    def is_placeless(self) -> bool:
        """With no fix and no carrier, only an office of last resort can take it."""
        return self._search.is_placeless

    @property
    def is_unseen(self) -> bool:
        """No dispatcher is known to have seen it in time, so the backup offices are being shown it too."""
        return self.record.confirmed and not self.record.ended and self._is_unseen(0)

    def _is_unseen(self, seconds_early: float) -> bool:
        is_due = self.record.unseen_at is not None and self._unseen_in() <= seconds_early
        return is_due and self._read_up_to() is None

    def _unseen_in(self) -> float:
        """A wait longer than any office gives means that the clock has been set back. It then counts as over."""
        left = (self.record.unseen_at or 0) - clock.now()
        return left if left <= _LONGEST_UNSEEN_SECONDS else 0

    def state_of(self, message: Message) -> State:
        if message.number <= (self._read_up_to() or 0):
            return State.READ
        if message.delivered:
            return State.RECEIVED
        return State.SENT if self._channel and message.id in self._channel.sent else State.QUEUED

    def _read_up_to(self) -> int | None:
        receipts = self._outbox.transcript(self.record).received(MessageKind.READ)
        # A call that has come back to an office unseen was read there only before it left.
        since = self.record.chosen_after if self.record.unseen_at else 0
        return max((int.from_bytes(each.body, "big") for each in receipts if each.id > since), default=None)

    def messages(self) -> list[Message]:
        return self._outbox.transcript(self.record).whole_call()

    def say(self, text: str) -> None:
        self._send(MessageKind.TEXT, text_body(mended(text)))  # Half an emoji must not hold it back.

    def send_photo(self, photo: bytes) -> None:
        self._send(MessageKind.PHOTO, photo_body(photo))

    def move_to(self, fix: Location) -> None:
        self._send(MessageKind.POSITION, fix.to_bytes())

    def _send(self, kind: MessageKind, body: bytes) -> None:
        if self.record.ended:
            raise InputError("the office has ended this call; make a new one")
        self._outbox.transcript(self.record).append(kind, body)
        if self._channel:
            self._channel.send_pending()
        self._changed()

    def changes(self) -> AsyncGenerator[None, None]:
        """Yields now, and after each change."""
        return self._change.occurrences()

    async def until(self, condition: Callable[[], object]) -> None:
        await self._change.until(condition)

    def _changed(self) -> None:
        self.record = replace(self._outbox.get(self.record.id), keys=self.record.keys)  # Already derived.
        self._change.announce()

    async def _run(self) -> None:
        choice = None if self.record.answer else await self._search.find()
        if self._converse:
            news = self._client.listen_to_key(news_seed(self.record.keys.public), self._on_news)
            self._cleanup.callback(self._client.stop_listening, news, self._on_news)
        while not self.record.ended:
            if choice:
                self._outbox.choose(self.record.id, *choice)
                self._changed()
            if not (choice := await self._stay_with_office()):
                self._outbox.mark_ended(self.record.id)
                self._changed()

    async def _stay_with_office(self) -> Choice | None:
        """Until the call moves to another office, or ends (None)."""
        call = self.record
        assert call.answer
        async with AsyncExitStack() as stack:
            if self._converse:
                transcript, secret = self._outbox.transcript(call), call.keys.exchange_secret
                channel = Channel(
                    self._client,
                    transcript,
                    secret,
                    call.answer.office_key,
                    is_office=False,
                    on_change=self._changed,
                    has_reached=self._has_reached,
                )
                self._channel = await stack.enter_async_context(channel)
            ways = self._follow_office, self._leave_if_revoked, self._answer_claim
            return await first_of(*(each(call.answer) for each in ways))

    async def _follow_office(self, answer: Answer) -> Choice | None:
        if not self.record.confirmed:
            due = Due()
            outcome: Receipt | Choice = await first_of(
                self._confirm(answer, due), self._find_another(answer, due)
            )
            if isinstance(outcome, Choice):
                return outcome
            if outcome.unseen_in and self._schedule.backup_after is not None:
                await self._leave_watch(answer, outcome.unseen_in)
            await self._take_receipt(outcome)
        await first_of(
            self._complete(answer),
            self.until(lambda: self._transfer() or self._has_all_up_to(MessageKind.CLOSE)),
        )
        if self._transfer():
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_WORDS_SECONDS):
                    await self.until(lambda: self._has_all_up_to(MessageKind.TRANSFER))
        await asyncio.sleep(0.05)  # Lets the receipt for that last message out before the channel closes.
        return self._transfer()

    def _confirmation(self, answer: Answer) -> Publication:
        call = self.record
        return seal_confirmation(call.keys, call.draft.service, Confirmation(call.epoch, answer.office_key))

    def _receipt_seed(self, answer: Answer) -> bytes:
        return receipt_seed(self.record.keys.exchange_secret, answer.office_key)

    def _may_be_held(self) -> bool:
        return self._resumed or bool(self._claim) or self._client.holds_made != self._holds_before

    async def _confirm(self, answer: Answer, due: Due) -> Receipt:
        publication, patience = self._confirmation(answer), Patience(self._schedule.spread_after)
        # If nodes may be holding the call, they must hold its confirmation too, for offices that come later.
        if self._may_be_held():
            with suppress(NoAnswer), due.awaiting_node():
                await self._client.hold(publication)
        reading = partial(Receipt.open, seed=self._receipt_seed(answer))
        return await self._client.request(publication, reading, patience, due=due)

    async def _take_receipt(self, receipt: Receipt) -> None:
        if not receipt.lacks_parts and self._may_be_held():
            keys, epoch = self.record.keys, self.record.epoch
            unseen_before = [keys.release(Form.UNSEEN, each) for each in range(max(epoch - 4, 1), epoch)]
            with suppress(NoAnswer):
                await self._client.release([*self._search.give_up_attempts(), *unseen_before])
        self._outbox.mark_confirmed(self.record.id, receipt)
        self._changed()

    async def _leave_watch(self, answer: Answer, seconds: int) -> None:
        """The office would tell the backups itself, but it may die first."""
        call, service = self.record, self.record.draft.service
        question = seal_question(call.keys.public, service, call.epoch, self._receipt_seed(answer))
        release = call.keys.release(Form.UNSEEN, call.epoch)
        unseen = seal_unseen(self._public, service, self._search.signed, call.epoch, release)
        with suppress(NoAnswer):
            await self._client.leave_watch(
                Watch(seconds, question, [unseen]), self._search.parts(as_first_sent=True)
            )

    async def _complete(self, answer: Answer) -> None:
        """Send the parts again, and ask again, until the office has them. It never returns."""

        def if_whole(sealed: bytes) -> Receipt:
            if (receipt := Receipt.open(sealed, self._receipt_seed(answer))).lacks_parts:
                raise DecodeError("the office still lacks a part")
            return receipt

        if self.record.lacks_parts:
            patience, parts = Patience(self._schedule.spread_after, longest_gap=20), self._search.parts()
            receipt = await self._client.request(
                self._confirmation(answer), if_whole, patience, companions=parts
            )
            await self._take_receipt(receipt)
        if self.record.unseen_at:
            await asyncio.sleep(self._unseen_in() + 0.01)
            self._changed()
            if self.is_unseen:
                await self.until(lambda: not self.is_unseen)
                with suppress(NoAnswer):
                    await self._client.release([self.record.keys.release(Form.UNSEEN, self.record.epoch)])
        await asyncio.Event().wait()

    async def _on_news(self, delivery: Delivery) -> None:
        epoch, answer = open_news(delivery.publication.payload, self.record.keys.public)
        if not self._claim or epoch > self._claim.epoch:
            self._claim = Choice(self._search.check(answer), epoch)
            self._changed()

    async def _answer_claim(self, current: Answer) -> Choice:
        """The caller's word settles it: for the claimant only if its own office has left the call unseen."""
        await self.until(lambda: self._claim and self._claim.epoch > self.record.epoch)
        assert self._claim
        if not self.record.confirmed or self._is_unseen(_CLAIM_EARLY_SECONDS):
            return self._claim
        if self._claim.answer.office_key != current.office_key:
            await asyncio.sleep(_TRANSFER_SECONDS)
        if self._transfer():
            await asyncio.Event().wait()
        return Choice(current, self._claim.epoch)

    async def _find_another(self, silent: Answer, due: Due) -> Choice:
        """The office answered and then fell silent. Another may take over."""
        await due.passed_by(self._schedule.replace_silent_office_after)
        return Choice(await self._search.another(silent), self.record.epoch + 1)

    async def _leave_if_revoked(self, answer: Answer) -> Choice:
        await self._trust.new_revocations.until(partial(self._search.is_revoked, answer))
        if self._channel:  # It is told nothing more.
            await self._channel.__aexit__()
            self._channel = None
        return Choice(await self._search.another(answer), self.record.epoch + 1)

    def _transfer(self) -> Choice | None:
        for message in reversed(self._outbox.transcript(self.record).received(MessageKind.TRANSFER)):
            with suppress(DecodeError):
                reader = Reader(message.body, "the transfer")
                if (epoch := reader.uint(4)) > self.record.epoch:  # Or else it has been followed before.
                    return Choice(self._search.check(reader.rest()), epoch)
        return None

    def _has_all_up_to(self, kind: MessageKind) -> bool:
        """Whether such a message has come, and everything that the office said before it."""
        transcript = self._outbox.transcript(self.record)
        last = max((each.number for each in transcript.received(kind)), default=0)
        return 0 < last <= transcript.received_without_gap()
