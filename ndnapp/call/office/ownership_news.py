"""What an office hears of who owns its calls: confirmations, claims, withdrawals, and calls that go unseen."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import uint
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages import escalation
from ndnapp.call.messages.confirmation import TAG_BYTES, Receipt, open_confirmation, receipt_seed
from ndnapp.call.messages.withdrawal import check_withdrawal
from ndnapp.call.office import ownership
from ndnapp.call.office.call_log import Act
from ndnapp.call.office.early import Early
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.copss.publication import Reply
from ndnapp.net.trust import Trust


class OwnershipNews:
    """Checks such news, turns it into transitions, and keeps what comes before its call."""

    def __init__(
        self,
        store: OfficeStore,
        trust: Trust,
        service: str,
        unseen_after: float,
        counters: Counter[str],
        on_change: Callable[[bytes], None],
        way_back: bytes,
    ) -> None:
        self._store, self._trust, self._service, self.counters = store, trust, service, counters
        self._unseen_after, self._on_change, self._way_back = unseen_after, on_change, way_back
        self._confirmations, self._claims = Early(20_000, 200), Early(2000, escalation.MOST_CLAIM_BYTES)
        self._withdrawals = Early(20_000, 200)

    def may_escalate(self, call: StoredCall) -> bool:
        return bool(self._unseen_after) and call.is_waiting and call.body.has_place

    def unseen_in(self, call: StoredCall) -> float:
        """Never more than the whole wait, even if the clock has been set back."""
        return min(max(call.waiting_since + self._unseen_after - clock.now(), 0), self._unseen_after)

    def change(self, call: StoredCall, event: ownership.Event) -> StoredCall:
        with self._store.atomically():
            before = self._store.by_number(call.number)
            changed = self._note_change(before, self._store.transition(call, event), event)
        if changed.standing != call.standing and not call.exercise:
            self.counters[f"calls_{changed.standing}".replace(" ", "_")] += 1
        if changed.revision != call.revision:
            self._on_change(call.id)
        return changed

    def _note_change(self, before: StoredCall, call: StoredCall, event: ownership.Event) -> StoredCall:
        """So that the desks can say where a call has gone."""
        if isinstance(event, ownership.TransferLapsed) and before.offer and not call.offer:
            return self._store.note(call, Act.NOT_ACCEPTED, event.offer.office)
        claimant = event.office if isinstance(event, escalation.Claim) else ""
        if not call.has_left:
            return call
        if before.has_left:  # The caller's word, which names no office, may have come before the claim.
            last = call.last(Act.TAKEN_ELSEWHERE, Act.TRANSFERRED)
            is_named_now = (
                claimant and last and not last.value and call.successor == getattr(event, "office_key", b"")
            )
            return self._store.note(call, Act.TAKEN_ELSEWHERE, claimant) if is_named_now else call
        if before.offer and call.standing == Standing.TRANSFERRED:
            return self._store.note(call, Act.TRANSFERRED, before.offer.office)
        return self._store.note(call, Act.TAKEN_ELSEWHERE, claimant)

    def catch_up(self, call: StoredCall) -> StoredCall:
        """With what came before the call itself."""
        for early, apply in (
            (self._confirmations, self._confirm),
            (self._claims, self._claim),
            (self._withdrawals, self._withdraw),
        ):
            for content in early.of(call.tag):
                with suppress(DecodeError):
                    call = apply(call, content)
        return call

    def _confirm(self, call: StoredCall, content: bytes) -> StoredCall:
        confirmation = open_confirmation(content, call.body.caller)
        return self.change(call, confirmation)

    def _is_warranted(self, call: StoredCall, claimant: str) -> bool:
        """Any office that opened a call can claim it. That alone must not get it the conversation."""
        is_overdue = self.may_escalate(call) and self.unseen_in(call) <= timers.WATCH_MARGIN
        parties = {call.transfer_from, *(each.value for each in call.entries if each.act == Act.OFFERED)}
        return call.escalated_epoch >= 0 or is_overdue or claimant in parties

    def _claim(self, call: StoredCall, content: bytes) -> StoredCall:
        claim = escalation.open_claim(content, call.body.caller, self._trust, self._service)
        claim = claim._replace(is_warranted=self._is_warranted(call, claim.office))
        with self._store.atomically():
            before, call = call, self.change(call, claim)
            if (before.standing, call.standing) == (Standing.OWNED, Standing.TRANSFERRED) and call.has_caller:
                self._store.transcript(call).append(MessageKind.TRANSFER, uint(claim.epoch, 4) + claim.answer)
        return call

    def _withdraw(self, call: StoredCall, content: bytes) -> StoredCall:
        """It stays open: the phone may be in other hands, so ending it is for a dispatcher."""
        check_withdrawal(content, call.body.caller)
        if call.withdrawn_at is not None:
            return call
        call = self._store.update(call, withdrawn_at=clock.now(), read_up_to=None)
        self._on_change(call.id)
        return call

    def on_withdrawal(self, content: bytes) -> None:
        if call := self._store.by_tag(content[:TAG_BYTES]):
            self._withdraw(call, content)
        else:
            self._withdrawals.add(content)

    def on_confirmation(self, content: bytes) -> Reply | None:
        if not (call := self._store.by_tag(content[:TAG_BYTES])):
            self._confirmations.add(content)
            return None
        chosen, call = open_confirmation(content, call.body.caller).office_key, self._confirm(call, content)
        if chosen != call.office_key or call.standing == Standing.STOOD_DOWN:
            return None
        unseen_in = max(round(self.unseen_in(call)), 1) if self.may_escalate(call) else 0
        seed = receipt_seed(call.secret, call.body.caller.exchange_key)
        return Reply(Receipt(bool(call.body.awaited), unseen_in, self._way_back).seal(seed), seed)

    def on_claim(self, content: bytes) -> None:
        if call := self._store.by_tag(content[:TAG_BYTES]):
            self._claim(call, content)
        else:
            self._claims.add(content)

    def on_question(self, content: bytes, reply_key: bytes) -> Reply | None:
        if not (call := self._store.by_tag(content[:TAG_BYTES])):
            return None
        epoch = escalation.labelled_epoch(content, call.body.caller)
        seed = receipt_seed(call.secret, call.body.caller.exchange_key)
        if sealing.verifying_key(seed) != reply_key:
            return None
        is_unseen = call.is_waiting and call.escalated_epoch < call.epoch <= epoch
        return Reply(escalation.IS_UNSEEN if is_unseen else escalation.IS_SEEN, seed)

    def on_unseen(self, content: bytes) -> None:
        if call := self._store.by_tag(content[:TAG_BYTES]):
            epoch, is_overdue = (
                escalation.labelled_epoch(content, call.body.caller),
                self.unseen_in(call) <= timers.WATCH_MARGIN,
            )
            self.change(call, ownership.Escalated(epoch, is_overdue))
