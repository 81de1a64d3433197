"""An emergency office: it opens the calls of its area, stores each, and only then answers."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack, suppress
from functools import partial

from ndnapp.base import clock, sealing, timers
from ndnapp.base.storage import why_unwritable
from ndnapp.base.tasks import Service, until
from ndnapp.base.timers import Timing
from ndnapp.base.troubles import Trouble, keep_reporting, trouble
from ndnapp.call.messages import handover
from ndnapp.call.messages.again import open_again
from ndnapp.call.messages.answer import make_answer
from ndnapp.call.messages.body import PART_BYTES, Body, Mark, split_body
from ndnapp.call.messages.confirmation import TAG_BYTES
from ndnapp.call.messages.envelope import Form, Opened, unwrap
from ndnapp.call.messages.erased import open_erasure_notice
from ndnapp.call.messages.escalation import labelled_epoch
from ndnapp.call.messages.late_fix import better_placed
from ndnapp.call.messages.parts import with_parts
from ndnapp.call.messages.statement import assess
from ndnapp.call.office import call_log
from ndnapp.call.office.early import Early
from ndnapp.call.office.erasure import erase_copies
from ndnapp.call.office.exercise_news import ExerciseNews
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.health import serve_troubles, storage_trouble
from ndnapp.call.office.housekeeping import Housekeeping, Keeping
from ndnapp.call.office.intake import Intake
from ndnapp.call.office.outgoing import Outgoing
from ndnapp.call.office.ownership import Offered, OpenedAsUnseen, Standing
from ndnapp.call.office.ownership_news import OwnershipNews
from ndnapp.call.office.peers import outlines_of
from ndnapp.call.office.reticence import Reticence
from ndnapp.call.office.standby import Pairing, make_standby
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.copss.client import Busy, Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Reply
from ndnapp.credentials.attributes import NEAR
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.standing import standing_troubles
from ndnapp.net.connection import Connection
from ndnapp.net.management import Management
from ndnapp.net.names import name_of

log = logging.getLogger(__name__)


class _Erased(Exception):
    """A replay of a call that has been erased."""


class _NoPart(Exception):
    """A call of an exercise that this office takes no part in, as far as it has heard."""


class Office(Service):
    """One running office: a subscriber to its service, with the keys of its area and its database."""

    def __init__(
        self,
        connection: Connection,
        bundle: Bundle,
        store: OfficeStore,
        *,
        workers: int = 0,
        timing: Timing | None = None,
        unseen_after: float = timers.UNSEEN,
        strict_dates: bool = False,
        on_call: Callable[[StoredCall], None] = lambda _: None,
        keeping: Keeping | None = None,
        standby: bool = False,
        hides_delay: bool = True,
    ) -> None:
        super().__init__(connection.counters)
        self.name, self.service, self.store = bundle.name, bundle.service, store
        self._connection, self._identity, self._on_call = connection, bundle.identity, on_call
        self.trust = bundle.public.new_trust(strict_dates=strict_dates)
        self.transport = connection.transport.uri
        self._client = Client(connection, self._identity, self.trust, timing)
        self._client.upstream.call_keys = bundle.call_keys
        self._client.may_reply, self._hides_delay = Reticence(self.counters).may_reply, hides_delay
        self.intake = Intake(bundle.fields, workers, self.counters)
        self._bundle, self._starts_as_standby = bundle, standby
        self._way_back = bundle.identity.secret("way back")
        way_back = sealing.exchange_key(self._way_back)
        self._news = OwnershipNews(
            store, self.trust, self.service, unseen_after, self.counters, self._review, way_back
        )
        self._pairing = Pairing(self._client, bundle, store, self._on_copied)
        self.housekeeping = Housekeeping(self._client, bundle, store, keeping or Keeping(), self._begin_run)
        self._exercise_news = ExerciseNews(self._client, bundle, self.trust, store, self._notice_changes)
        self._outgoing: Outgoing | None = None  # A standby has none.
        self._duty, self._changing_role = AsyncExitStack(), asyncio.Lock()
        self._parts = Early(3000, PART_BYTES + 2 * TAG_BYTES)
        self._untold: dict[bytes, asyncio.Task[None]] = {}
        self._last_failure = "", -math.inf  # Of the database, and when.
        self.more_troubles: Callable[[], Iterable[Trouble]] = tuple

    async def _start(self) -> None:
        Management(self._connection).use_local_fields()
        await self.housekeeping.scrub()
        self.store.claim(self.name, self.service)
        self.store.marks.set("gives_way", 0)
        if self._starts_as_standby:
            make_standby(self.store)
        for part in (self.intake, self._client):
            await self._cleanup.enter_async_context(part)
        self._cleanup.push_async_callback(self._duty.aclose)
        await self._begin_run()
        for keeper in (self._pairing, self.housekeeping, self._exercise_news):
            await self._cleanup.enter_async_context(keeper)
        self._tasks.keep_running(self._watch_store)
        self._tasks.spawn(self._say_we_are_here())
        # By a face of its own, so that a forwarder which refuses this route does not keep calls out.
        own = Connection(self._connection.transport.uri, quiet=True)
        serve_troubles(await self._cleanup.enter_async_context(own), self.service, self.name, self.troubles)
        self._tasks.keep_running(partial(keep_reporting, self.troubles))

    async def _begin_run(self) -> None:
        """On a database that may be another than before."""
        store, self._last_failure = self.store, ("", -math.inf)
        with store.atomically():
            store.claim(self.name, self.service)
            store.outlines = outlines_of(self._bundle)
            store.marks.set("born_at", store.marks.get("born_at") or clock.now())
            if store.high_water.seq > store.changes.last and not store.is_standby:
                log.warning(
                    "%s has lost its latest changes; callers who are there send them again", store.path
                )
                store.claim_anew()
            store.changes.begin_run()
        store.high_water.seq = store.changes.last
        await self._take_role(afresh=True)

    async def _take_role(self, afresh: bool = False) -> None:
        async with self._changing_role:
            if self._outgoing and (afresh or self.store.is_standby):
                self._outgoing = None
                await self._duty.aclose()
            if self.store.is_standby:
                self._client.stop_listening(name_of(self.service))
            elif not self._outgoing:
                outgoing = Outgoing(self._client, self._bundle, self.trust, self.store, self._news)
                self._outgoing = await self._duty.enter_async_context(outgoing)
                self._client.listen(name_of(self.service), self._on_delivery)

    async def _watch_store(self) -> None:
        """For what dispatchers have done."""
        store, others, own = self.store, None, None
        while True:
            try:
                has_news = others != (version := store.others_changes())
                if has_news:
                    await self._take_role()
                    self._notice_changes()
                if has_news or own != store.own_changes():
                    store.high_water.seq = store.changes.last
                    self.housekeeping.note_change()
                    self._exercise_news.note_change()
                others, own = version, store.own_changes()
            except sqlite3.Error as error:
                self._note_failure(error)
            await asyncio.sleep(timers.STORE_POLL if store.is_shared else timers.SLOW_SWEEP)

    def _notice_changes(self) -> None:
        if self._outgoing:
            self._outgoing.notice_changes()

    async def _on_copied(self, calls: list[bytes]) -> None:
        await self._take_role()
        for call in filter(None, map(self.store.by_id, calls if self._outgoing else ())):
            self._review(self._news.catch_up(call).id)

    async def _say_we_are_here(self) -> None:
        await until(lambda: self.subscribed, math.inf, timers.GLANCE)
        self._pairing.send_beacon()

    def _note_failure(self, error: Exception) -> None:
        self._last_failure = str(error), clock.steady()
        self.housekeeping.suspect()

    def troubles(self) -> Iterator[Trouble]:
        yield from standing_troubles(self._identity, self.trust)
        if (
            greeting := self._client.upstream.greeting
        ) and greeting.generation > self._bundle.public.generation:
            yield trouble(
                "generation",
                f"nodes give callers generation {greeting.generation} of the call key, and the office {self.name} "
                "cannot open those calls. Restart it with its new bundle",
            )
        failure, failed_at = self._last_failure
        cause = self.housekeeping.damage or (why_unwritable(self.store.path) if self.store.path else "")
        if cause := cause or (failure if clock.steady() < failed_at + timers.FAILURE_SHOWN else ""):
            yield storage_trouble(self.name, cause)
        with suppress(sqlite3.Error):
            yield from self.housekeeping.troubles()
            yield from self._pairing.troubles()
        yield from self.more_troubles()

    def _review(self, call_id: bytes) -> None:
        if self._outgoing:
            self._outgoing.review(call_id)

    @property
    def is_standby(self) -> bool:
        return not self._outgoing

    @property
    def conversations(self) -> int:
        return len(self._outgoing.channels) if self._outgoing else 0

    @property
    def subscribed(self) -> bool:
        return self._connection.connected and name_of(self.service) in self._client.upstream.held

    async def _on_delivery(self, delivery: Delivery) -> Reply | None:
        if len(delivery.publication.descriptor) > 1:  # Other traffic under the service's name.
            return None
        form, content = unwrap(delivery.publication)
        if self.housekeeping.damage:  # No dispatcher could be shown the call.
            raise Busy
        try:
            return await self._take(delivery, form, content)
        except _Erased:
            self.counters["dropped_erased"] += 1
            return None
        except _NoPart:
            self.counters["dropped_others_exercise"] += 1
            return None
        except sqlite3.Error as error:
            # With no answer the caller tries again, and then turns to a backup office.
            self.counters["dropped_store_failed"] += 1
            self._note_failure(error)
            log.error("cannot write to the database, so NOT answering: %s", error)
            raise Busy from None

    async def _take(self, delivery: Delivery, form: Form, content: bytes) -> Reply | None:
        match form:
            case Form.CONFIRMATION:
                return self._on_confirmation(content)
            case Form.QUESTION:
                return self._news.on_question(content, delivery.publication.reply_key)
            case Form.AGAIN:
                return self._on_again(content)
            case Form.PART:
                self._on_part(content)
            case Form.CLAIM:
                self._news.on_claim(content)
            case Form.WITHDRAWAL:
                self._news.on_withdrawal(content)
            case Form.RECORD:
                if self._outgoing:
                    self._outgoing.handing.on_notice(content)
            case Form.BEACON:
                self._pairing.on_beacon(content)
            case Form.EXERCISE:
                self._exercise_news.on_notice(content)
            case Form.ERASED:
                erase_copies(self.store, erased := open_erasure_notice(content, self.trust, self.service))
                for each in filter(self.store.is_erased, erased):
                    self._review(each)
            case _:
                return await self._on_sealed(delivery, form, content)
        return None

    def _on_confirmation(self, content: bytes) -> Reply | None:
        if not (reply := self._news.on_confirmation(content)):
            call = self.store.by_tag(content[:TAG_BYTES])
            if call and (call.came_as, call.standing, call.epoch) == ("first", Standing.STOOD_DOWN, 1):
                self._pairing.send_beacon()  # Whoever answered first may be another machine with our bundle.
        return reply

    def _on_again(self, content: bytes) -> Reply | None:
        if not (found := open_again(content, self._way_back)):
            return None
        opened, choice = found
        call = self.store.by_id(Body.as_stored(opened.content).caller.call_id)
        if not call or call.office_key != choice.office_key:
            return self._on_attempt(Form.AGAIN, opened)
        self._news.change(call, choice)
        if self._outgoing:
            self._outgoing.listen_again(call.id)
        return None

    async def _on_sealed(self, delivery: Delivery, form: Form, content: bytes) -> Reply | None:
        if form == Form.UNSEEN:
            self._news.on_unseen(content)
        if (opened := (await self.intake.decide(delivery)).opened) is None:
            return None
        if self.is_standby:  # It has given way meanwhile.
            raise Busy
        if form == Form.UNSEEN:
            self._on_unseen(opened, content)
            return None
        reply = self._on_transfer(opened) if form == Form.TRANSFER else self._on_attempt(form, opened)
        if reply and self._hides_delay:  # The dispatchers have the call already.
            await self.intake.wait_out(delivery)
        return reply

    def _on_unseen(self, opened: Opened, label: bytes) -> None:
        body = Body.verified(opened.content)
        epoch = labelled_epoch(label, body.caller)
        with self.store.atomically():
            known = self.store.by_id(body.caller.call_id)
            call = known or self._add(body, opened.content, Form.UNSEEN, clock.now())
            call = self._news.catch_up(self._news.change(call, OpenedAsUnseen(epoch)))
        if not call.finished and (not known or known.finished):
            self._announce(call)

    def _on_attempt(self, form: Form, opened: Opened) -> Reply | None:
        body = Body.verified(opened.content)
        if not (call := self.store.by_id(body.caller.call_id)):
            with self.store.atomically():
                call = self._news.catch_up(self._add(body, opened.content, form, clock.now()))
            self._announce(call)
        elif not call.body.has_fix and (placed := better_placed(call.signed_body, opened.content)):
            # A carrier, or a late fix, has since placed the caller.
            signed, body = with_parts(placed, Body.verified(placed), self._parts.of)
            self._tell(self.store.grow(call, signed, assess(body, self.trust, clock.now())))
        if opened.epoch is not None and opened.epoch < call.chosen_epoch:
            # Its caller has since chosen an office, and would seal anew. An answer would show a replayer where we are.
            self.counters["replays_unanswered"] += 1
            return None
        return Reply(call.answer, opened.reply_seed)

    def _add(self, body: Body, signed: bytes, form: Form, first_received_at: float) -> StoredCall:
        if self.store.is_erased(body.caller.call_id):
            raise _Erased
        if body.exercise and not Exercises(self.store).get(body.exercise):
            raise _NoPart
        signed, body = with_parts(signed, body, self._parts.of)
        assessment, secret = assess(body, self.trust, first_received_at), sealing.new_secret()
        answer = make_answer(self._identity, self.service, body.caller, secret)
        came_as = "near" if form.audience in NEAR else form.name.lower()
        call = self.store.add(body, signed, came_as, assessment, secret, answer)
        if body.exercise:
            return Exercises(self.store).close_if_over(call)
        # It is answered like any other, and never enters the queue.
        return self.store.update(call, closed_at=clock.now()) if Mark.PRACTICE in body.marks else call

    def _announce(self, call: StoredCall) -> None:
        self.counters["exercise_calls_taken" if call.exercise else "calls_taken"] += 1
        self._review(call.id)
        self._tell(call)

    def _tell(self, call: StoredCall) -> None:
        """After the answer has left, where a broken terminal cannot hold it back. Again if parts come late."""

        async def tell() -> None:
            await asyncio.sleep(timers.PARTS if call.body.awaited else 0)
            del self._untold[call.id]
            self._on_call(call)

        if call.id in self._untold:
            self._untold[call.id].cancel()
        self._untold[call.id] = self._tasks.spawn(tell())

    def _on_part(self, content: bytes) -> None:
        def heard(tag: bytes) -> tuple[bytes, ...]:
            return (content,) if content.startswith(tag) else self._parts.of(tag)

        self._parts.add(content)
        if call := self.store.awaiting(content[:TAG_BYTES]):
            self._grow(call, *with_parts(call.signed_body, call.body, heard))

    def _grow(self, call: StoredCall, signed: bytes, body: Body) -> None:
        if len(signed) > len(call.signed_body) and signed.startswith(call.signed_body):
            self._tell(self.store.grow(call, signed, assess(body, self.trust, call.received_at)))

    def _on_transfer(self, opened: Opened) -> Reply | None:
        offer, sender = handover.check_handover(opened.content, self.trust, self.service, self.name)
        body = Body.verified(offer.body)
        known = self.store.by_id(body.caller.call_id)
        signed, grown = with_parts(
            *(known.signed_body, known.body) if known else (offer.body, body), self._parts.of
        )
        if grown.awaited and len(split_body(signed)[1]) < offer.parts:
            raise Busy
        with self.store.atomically():
            known = self.store.by_id(body.caller.call_id)
            call = known or self._add(body, offer.body, Form.TRANSFER, offer.received_at)
            offered = Offered(offer.epoch, sender.holder, clock.now(), is_first_sight=not known)
            is_news, call = not known or known.comes_anew(offered), self._news.change(call, offered)
            if is_news:
                call = self.store.update(call, history=offer.history)
                call = self.store.note_earlier_arrival(call, offer.received_at)
                call = self.store.unite_log(call, call_log.decode(offer.log))
            call = self._news.catch_up(call)
        if is_news:
            self._announce(call)
        self._grow(call, signed, grown)
        # It accepts what it holds, or has already passed on.
        if (
            call.standing not in (Standing.OWNED, Standing.PROVISIONAL)
            and not 0 < offer.epoch == call.epoch < call.transfer_epoch
        ):
            return None
        return Reply(
            handover.seal_acceptance(call.answer, self._identity, self.service, opened.reply_seed),
            opened.reply_seed,
        )
