"""The office's outgoing work: it keeps conversations, transfers and claims in step with the database."""

import asyncio
import heapq
import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from ndnapp.base import clock, sealing, timers
from ndnapp.base.tasks import Service, first_of, nap
from ndnapp.base.wire import uint
from ndnapp.call.conversation.channel import Channel
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages import handover
from ndnapp.call.messages.answer import key_in
from ndnapp.call.messages.body import Body, is_in_parts, split_body
from ndnapp.call.messages.envelope import Opened, seal_transfer
from ndnapp.call.messages.escalation import Claim, seal_claim, seal_news, seal_unseen
from ndnapp.call.messages.late_fix import better_placed, head_in
from ndnapp.call.messages.parts import seal_parts
from ndnapp.call.messages.statement import assess
from ndnapp.call.office import call_log, ownership
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.handing import Handing, owed
from ndnapp.call.office.ownership_news import OwnershipNews
from ndnapp.call.office.rota import Rota
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import unshown_history
from ndnapp.copss.book import Progress
from ndnapp.copss.client import Client
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Publication
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.trust import Trust


class Outgoing(Service):
    """Turns what the office's database calls for into orders, all in one book."""

    def __init__(
        self, client: Client, bundle: Bundle, trust: Trust, store: OfficeStore, news: OwnershipNews
    ) -> None:
        super().__init__(client.counters)
        self._client, self._bundle, self._trust, self._store = client, bundle, trust, store
        self._book, self._news = client.new_book(), news
        self.handing = Handing(client, self._book, bundle, trust, store, self.review)
        self.channels: dict[bytes, Channel] = {}
        self._jobs: dict[tuple[bytes, str], tuple[object, asyncio.Task[None]]] = {}
        self._seq, self._rota = store.changes.last, Rota()
        self._lapses: list[tuple[float, bytes]] = []  # When each conversation must next be looked at.
        self._lapses_at: dict[bytes, float] = {}
        self._lingers_until: dict[bytes, float] = {}
        # By the steady clock, so that setting the time ends no conversation.
        quiet = store.recently_touched(earliest=bundle.public.anchor.not_before)
        self._active_at = {each: clock.steady() - seconds for each, seconds in quiet.items()}
        self._to_review, self._untouched = dict.fromkeys(quiet), set(quiet)  # Since the start.
        self._reviewed: dict[bytes, int] = {}  # The revision at which each was last looked at.
        self._wake, self._sealing = asyncio.Event(), asyncio.Lock()

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._book)
        self._cleanup.callback(self._close_channels)
        self._cleanup.callback(self.handing.close)
        self._tasks.keep_running(self._follow_store)

    def _close_channels(self) -> None:
        for channel in self.channels.values():
            channel.close(withdraw=False)

    def review(self, call_id: bytes) -> None:
        self._to_review[call_id], self._active_at[call_id] = None, clock.steady()
        self._untouched.discard(call_id)
        self._wake.set()

    def listen_again(self, call_id: bytes) -> None:
        """Even if the call has ended. Its caller may have lost the word of that, and will say so."""
        self._lingers_until[call_id] = clock.steady() + timers.REPEAT_RECEIPT + timers.SWEEP
        self.review(call_id)

    def _on_activity(self, call_id: bytes) -> None:
        self._store.note_activity(call_id)
        self.review(call_id)

    def _is_whole(self, call_id: bytes) -> bool:
        return not (call := self._store.by_id(call_id)) or not call.body.awaited

    async def _has_reached(self, call_id: bytes) -> bool:
        """Words that cross a close are acknowledged only once the caller knows that the call goes on."""
        if not (call := self._store.by_id(call_id)):
            return True
        Exercises(self._store).close_if_over(self._store.reopen_if_written_to(call))
        return not self._store.transcript(call).is_on_the_way(MessageKind.REOPEN)

    def notice_changes(self) -> None:
        """Another connection has written."""
        changes = self._store.changes.after(self._seq)
        for each in changes:
            call = self._store.by_id(each.key) if each.kind == "call" else None
            if call.revision != self._reviewed.get(call.id) if call else each.key in self.channels:
                self.review(each.key)
        self._seq = changes[-1].seq if changes else self._seq

    async def _follow_store(self) -> None:
        while True:
            while self._lapses and self._lapses[0][0] <= clock.steady():
                at, call_id = heapq.heappop(self._lapses)
                if self._lapses_at.get(call_id) == at:
                    del self._lapses_at[call_id]
                    self._to_review[call_id] = None
            self._take_turns()
            if self._to_review:
                self._review(self._to_review.popitem()[0])
                await asyncio.sleep(0)
            else:
                wake_at = min(self._rota.deadline, self._lapses[0][0] if self._lapses else math.inf)
                await nap(self._wake, min(wake_at - clock.steady(), timers.SLOW_SWEEP))

    def _take_turns(self) -> None:
        ending, beginning = self._rota.step(clock.steady())
        for call_id in ending:
            if not self.channels[call_id].has_undelivered:
                self._rota.remove(call_id)
            self.channels[call_id].rest()
        for call_id in beginning:
            self.channels[call_id].send_pending()

    def _with_late_fix(self, call: StoredCall) -> StoredCall:
        for each in self._store.transcript(call).received(MessageKind.POSITION):
            if placed := better_placed(call.signed_body, head_in(each.body)):
                return self._store.grow(call, placed, assess(Body.verified(placed), self._trust, clock.now()))
        return call

    def _review(self, call_id: bytes) -> None:
        if call := self._store.by_id(call_id):
            call = Exercises(self._store).close_if_over(self._store.reopen_if_written_to(call))
        if call and not call.body.has_fix:
            call = self._with_late_fix(call)
        quiet_for = clock.steady() - self._active_at.get(call_id, -math.inf)
        lingers = self._lingers_until.get(call_id, -math.inf) - clock.steady()
        if call and call.standing == ownership.Standing.STOOD_DOWN:
            lingers = 0
        if call and (seconds := max(self._store.conversation_left(call, quiet_for), lingers)) > 0:
            self._converse(call, seconds)
        else:
            self._rota.remove(call_id)
            for each in (self._active_at, self._lapses_at, self._lingers_until, self._reviewed):
                each.pop(call_id, None)
            if channel := self.channels.pop(call_id, None):
                channel.close(withdraw=True)
        if call:
            self._review_jobs(call)

    def _converse(self, call: StoredCall, seconds: float) -> None:
        self._reviewed[call.id] = call.revision
        if (lapses_at := clock.steady() + seconds + timers.GLANCE) < self._lapses_at.get(
            call.id, math.inf
        ) - timers.GLANCE:
            self._lapses_at[call.id] = lapses_at
            heapq.heappush(self._lapses, (lapses_at, call.id))
        if (channel := self.channels.get(call.id)) and channel.transcript.conversation != call.office_key:
            self.channels.pop(call.id).close(withdraw=True)  # The caller chose the other machine's answer.
        if call.id not in self.channels:
            self.channels[call.id] = Channel(
                self._client,
                self._book,
                self._store.transcript(call),
                call.secret,
                call.body.caller.exchange_key,
                is_office=True,
                on_change=partial(self._on_activity, call.id),
                has_reached=partial(self._has_reached, call.id),
                has_whole_call=partial(self._is_whole, call.id),
                is_exercise=bool(call.exercise),
            )
        channel, transcript = self.channels[call.id], self._store.transcript(call)
        if not channel.has_undelivered and not transcript.has_undelivered():
            self._rota.remove(call.id)
        elif call.id in self._untouched and not transcript.has_undelivered(but_for=MessageKind.READ):
            channel.rest()  # Nearly every call has such a receipt, and a start should not repeat them all.
            self._rota.join(call.id, clock.steady())
        else:
            self._rota.ask(call.id)

    def _review_jobs(self, call: StoredCall) -> None:
        may_go_unseen = self._news.may_escalate(call) and not call.is_escalated
        self._keep(call, self._transfer, call.offer)
        self._keep(call, self.handing.give, owed(self._store, call))
        self._keep(call, self._claim, call.must_claim and (call.epoch, call.rank))
        self._keep(call, self._escalate, may_go_unseen and (call.epoch, call.waiting_since))

    def _keep(self, call: StoredCall, job: Callable[[StoredCall], Awaitable[None]], purpose: object) -> None:
        """Run the job while it has a purpose, and anew when that changes."""
        key = call.id, job.__name__
        if key in self._jobs and (self._jobs[key][0] != purpose or self._jobs[key][1].done()):
            self._jobs.pop(key)[1].cancel()
        if purpose and key not in self._jobs:
            self._jobs[key] = purpose, self._tasks.keep_running(partial(job, call))

    async def _hold(
        self, call: StoredCall, publication: Publication, companions: Sequence[Publication] = ()
    ) -> None:
        await self._book.place(
            Order.of(publication, companions, hold_after=0).marked(bool(call.exercise)), bytes
        )

    async def _escalate(self, call: StoredCall) -> None:
        service, seconds = self._bundle.service, self._news.unseen_in(call)
        if seconds and call.epoch and not call.rank and is_in_parts(call.signed_body):
            # The caller's node has a copy ready. Where the confirmation was slow to come, that will be too.
            seconds += timers.OFFICES_WATCH + min(
                max(3 * (clock.now() - call.waiting_since), 0), timers.MOST_DUE / 2
            )
        await asyncio.sleep(seconds)
        async with self._sealing:  # Thousands may fall due at once, and new calls must get in between.
            await asyncio.sleep(timers.SEALING_GAP)
            call = self._store.by_id(call.id) or call
            if not call.is_waiting or call.is_escalated:
                return
            unseen = seal_unseen(self._bundle.public, service, call.signed_body, call.epoch)
        await self._hold(call, unseen, seal_parts(call.body.caller, service, call.signed_body))
        self._news.change(call, ownership.Escalated(call.epoch, is_overdue=True))

    async def _claim(self, call: StoredCall) -> None:
        caller, answer = call.body.caller, b"" if is_in_parts(call.signed_body) else call.answer
        claim = Claim(call.epoch, call.rank, call.office_key, answer)
        to_offices = seal_claim(claim, caller, self._bundle.identity, self._bundle.service)
        await self._hold(call, to_offices, [seal_news(caller, call.epoch, call.answer)])
        self._news.change(call, ownership.ClaimSent(call.epoch))

    def _seal_offer(self, call: StoredCall, offer: ownership.Offer, seed: bytes) -> Order:
        bundle = self._bundle
        messages = self._store.transcript(call).whole_call(has_photos=False)
        said = [
            f"{(each.via or bundle.name) if each.outgoing else 'caller'}: {each.text}"
            for each in messages
            if each.kind == MessageKind.TEXT
        ]
        history = "\n".join(filter(None, [*said, *unshown_history(call, messages)]))
        head, parts = (
            split_body(call.signed_body)[0],
            seal_parts(call.body.caller, bundle.service, call.signed_body),
        )
        log = call_log.essentials(call.entries, handover.LOG_ROOM)
        offered = handover.Handover(head, offer.epoch, int(call.received_at), history, len(parts), log)
        signed = handover.sign_handover(offered, bundle.identity, bundle.service, offer.office)
        publication = seal_transfer(bundle.public.key, bundle.service, offer.office, Opened(seed, signed))
        order = Order.of(publication, parts, repeat=timers.REPEAT_MESSAGE, hold_after=timers.HOLD_MESSAGE)
        return order.marked(bool(call.exercise))

    async def _transfer(self, call: StoredCall) -> None:
        offer = call.offer
        assert offer
        seed, is_sent, is_late = sealing.new_secret(), asyncio.Event(), asyncio.Event()

        def accepted(wire: bytes) -> bytes:
            return handover.open_acceptance(wire, self._trust, self._bundle.service, seed, offer.office)

        def note(progress: Progress) -> None:
            for event, has_happened in ((is_sent, progress.is_sent), (is_late, progress.is_late)):
                if has_happened:
                    event.set()

        async def lapse() -> bytes:
            """The time runs from when the acceptance was due, or from now if no node takes the offer."""
            with suppress(TimeoutError):
                await asyncio.wait_for(is_sent.wait(), timers.OFFER)
                await asyncio.wait_for(is_late.wait(), timers.MOST_DUE + timers.OFFER)
                await asyncio.sleep(timers.OFFER - timers.LATE)
            return b""

        answer = await first_of(
            self._book.place(self._seal_offer(call, offer, seed), accepted, note), lapse()
        )
        with self._store.atomically():
            if answer and (current := self._store.by_number(call.number)).offer == offer and call.has_caller:
                self._store.transcript(current).append(MessageKind.TRANSFER, uint(offer.epoch, 4) + answer)
            acceptance = ownership.TransferAccepted(offer, key_in(answer))
            self._news.change(call, acceptance if answer else ownership.TransferLapsed(offer))
