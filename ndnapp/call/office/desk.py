"""The office's outgoing work: it keeps conversations, transfers and claims in step with the database."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from ndnapp.base import clock, sealing
from ndnapp.base.tasks import Service, first_of, nap
from ndnapp.base.wire import uint
from ndnapp.call.conversation.channel import Channel
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages import handover
from ndnapp.call.messages.body import is_in_parts, split_body
from ndnapp.call.messages.envelope import Opened, seal_transfer
from ndnapp.call.messages.escalation import Claim, seal_claim, seal_news, seal_unseen
from ndnapp.call.messages.parts import seal_parts
from ndnapp.call.office.ownership import Changes, after_escalation, after_withdrawal
from ndnapp.call.office.store import OPEN_SECONDS, Alert, OfficeStore, Standing, StoredCall
from ndnapp.call.office.title import Title
from ndnapp.copss.client import Client
from ndnapp.copss.due import Due
from ndnapp.copss.publication import Publication
from ndnapp.copss.requesting import Patience
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import NoAnswer
from ndnapp.net.trust import Trust

_POLL_SECONDS, _SWEEP_SECONDS = 0.1, 60
_OFFER_SECONDS, _SLOW_WAY_SECONDS = 45, 45
_CALLERS_NODE_SECONDS = 8  # It has a copy ready for the backups, and gets this long to send it.


class Desk(Service):
    def __init__(
        self, client: Client, bundle: Bundle, trust: Trust, store: OfficeStore, title: Title
    ) -> None:
        super().__init__(client.counters)
        self._client, self._bundle, self._trust, self._store = client, bundle, trust, store
        self.channels: dict[bytes, Channel] = {}
        self._title = title
        self._jobs: dict[tuple[bytes, str], tuple[object, asyncio.Task[None]]] = {}
        self._revision = store.revision
        # By the steady clock, so that setting the time ends no conversation.
        quiet = store.recently_touched(earliest=bundle.public.anchor.not_before)
        self._active_at = {each: clock.steady() - seconds for each, seconds in quiet.items()}
        self._to_review = set(quiet)
        self._wake = asyncio.Event()

    async def _start(self) -> None:
        self._cleanup.push_async_callback(self._close_channels)
        self._tasks.keep_running(self._follow_store)

    async def _close_channels(self) -> None:
        for channel in self.channels.values():
            await channel.__aexit__()

    def review(self, call_id: bytes) -> None:
        self._to_review.add(call_id)
        self._active_at[call_id] = clock.steady()
        self._wake.set()

    def _on_activity(self, call_id: bytes) -> None:
        self._store.note_activity(call_id)
        self.review(call_id)

    async def _follow_store(self) -> None:
        version, next_sweep = None, 0.0
        while True:
            if clock.steady() > next_sweep:
                self._to_review.update(self.channels)
                next_sweep, oldest = clock.steady() + _SWEEP_SECONDS, clock.steady() - OPEN_SECONDS
                self._active_at = {each: at for each, at in self._active_at.items() if at > oldest}
            if version != (version := self._store.others_changes()):
                changed = self._store.changed_since(self._revision)
                self._revision = max(changed.values(), default=self._revision)
                self._active_at |= dict.fromkeys(changed, clock.steady())
                self._to_review.update(changed)
            while self._to_review:
                if call := self._store.by_id(self._to_review.pop()):
                    await self._review_conversation(call)
                    self._review_jobs(call)
                await asyncio.sleep(0)
            await nap(self._wake, _POLL_SECONDS if self._store.is_shared else _SWEEP_SECONDS)

    async def _review_conversation(self, call: StoredCall) -> None:
        wanted = self._store.in_conversation(call, clock.steady() - self._active_at.get(call.id, -math.inf))
        if call.id in self.channels and not wanted:
            await self.channels.pop(call.id).__aexit__()
        if call.id in self.channels:
            self.channels[call.id].send_pending()
        elif wanted:
            transcript, peer = self._store.transcript(call), call.body.caller.exchange_key
            on_change = partial(self._on_activity, call.id)
            channel = Channel(
                self._client, transcript, call.secret, peer, is_office=True, on_change=on_change
            )
            self.channels[call.id] = await channel.__aenter__()

    def _review_jobs(self, call: StoredCall) -> None:
        is_offered = call.standing == Standing.TRANSFERRING
        may_go_unseen = self._title.may_escalate(call) and not call.is_escalated
        self._keep(call, self._transfer, is_offered and _offer(call))
        self._keep(call, self._claim, call.must_claim and (call.epoch, call.rank))
        self._keep(call, self._escalate, may_go_unseen and (call.epoch, call.waiting_since))

    def _keep(self, call: StoredCall, job: Callable[[StoredCall], Awaitable[None]], purpose: object) -> None:
        """Run the job while it has a purpose, and anew when that changes."""
        key = call.id, job.__name__
        if key in self._jobs and (self._jobs[key][0] != purpose or self._jobs[key][1].done()):
            self._jobs.pop(key)[1].cancel()
        if purpose and key not in self._jobs:
            self._jobs[key] = purpose, self._tasks.keep_running(partial(job, call))

    async def _hold(self, publications: Sequence[Publication]) -> None:
        for each in publications:
            while True:
                with suppress(NoAnswer):
                    await self._client.hold(each)
                    break
                await asyncio.sleep(1)

    async def _escalate(self, call: StoredCall) -> None:
        service, is_watched = (
            self._bundle.service,
            call.epoch and not call.rank and is_in_parts(call.signed_body),
        )
        # Where the confirmation was slow to come, that will be too.
        grace = _CALLERS_NODE_SECONDS + min(max(3 * (clock.now() - call.waiting_since), 0), _SLOW_WAY_SECONDS)
        await asyncio.sleep(
            self._title.unseen_in(call) + grace * bool(is_watched and self._title.unseen_in(call))
        )
        call = self._store.by_number(call.number)
        if call.is_waiting and not call.is_escalated:
            unseen = seal_unseen(self._bundle.public, service, call.signed_body, call.epoch)
            await self._hold([*seal_parts(call.body.caller, service, call.signed_body), unseen])
            self._title.change(call, partial(after_escalation, epoch=call.epoch, is_overdue=True))

    async def _claim(self, call: StoredCall) -> None:
        caller, answer = call.body.caller, b"" if is_in_parts(call.signed_body) else call.answer
        claim = Claim(call.epoch, call.rank, call.office_key, answer)
        to_offices = seal_claim(claim, caller, self._bundle.identity, self._bundle.service)
        await self._hold([to_offices, seal_news(caller, call.epoch, call.answer)])
        self._title.change(call, lambda now: {"must_claim": False} if now.epoch == call.epoch else {})

    async def _lapse(self, call: StoredCall, due: Due) -> bytes:
        def coming_back(now: StoredCall) -> Changes:
            if now.standing != Standing.TRANSFERRING or _offer(now) != _offer(call):
                return {}
            return {**after_withdrawal(now), "alert": Alert.NOT_ACCEPTED, "read_up_to": None}

        await due.passed_by(_OFFER_SECONDS)
        self._title.change(call, coming_back)
        return b""

    async def _transfer(self, call: StoredCall) -> None:
        bundle, target, seed = self._bundle, call.transfer_to or "", sealing.new_secret()
        said = [
            f"{bundle.name if each.outgoing else 'caller'}: {each.text}"
            for each in self._store.transcript(call).whole_call()
            if each.kind == MessageKind.TEXT
        ]
        history = "\n".join(filter(None, [*said, call.history]))
        head, parts = (
            split_body(call.signed_body)[0],
            seal_parts(call.body.caller, bundle.service, call.signed_body),
        )
        offer = handover.Handover(head, call.transfer_epoch, int(call.received_at), history, len(parts))
        signed = handover.sign_handover(offer, bundle.identity, bundle.service, target)
        publication = seal_transfer(bundle.public.key, bundle.service, target, Opened(seed, signed))

        def accepted(wire: bytes) -> bytes:
            return handover.open_acceptance(wire, self._trust, bundle.service, seed, target)

        for part in parts:
            self._client.publish(part)
        patience = Patience(spread_after=2, longest_gap=20, companions_first=False)
        due = Due()
        asking = self._client.request(publication, accepted, patience, companions=parts, due=due)
        if not (answer := await first_of(asking, self._lapse(call, due))):
            return
        with self._store.atomically():
            current = self._store.by_number(call.number)
            if current.standing == Standing.TRANSFERRING and _offer(current) == _offer(call):
                self._store.transcript(current).append(
                    MessageKind.TRANSFER, uint(call.transfer_epoch, 4) + answer
                )
                self._store.update(current, standing=Standing.TRANSFERRED)
                self.counters["calls_transferred"] += 1
        self.review(call.id)


def _offer(call: StoredCall) -> tuple[int, str | None]:
    return call.transfer_epoch, call.transfer_to
