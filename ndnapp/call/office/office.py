"""An emergency office: it opens the calls of its area, stores each, and only then answers."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ndnapp.base import clock, sealing, timers
from ndnapp.base.storage import why_unwritable
from ndnapp.base.tasks import Service
from ndnapp.base.timers import Timing
from ndnapp.base.troubles import Trouble, keep_reporting
from ndnapp.call.messages import handover
from ndnapp.call.messages.answer import make_answer
from ndnapp.call.messages.body import PART_BYTES, Body, Mark, split_body
from ndnapp.call.messages.confirmation import TAG_BYTES
from ndnapp.call.messages.envelope import Form, Opened, unwrap
from ndnapp.call.messages.escalation import labelled_epoch
from ndnapp.call.messages.parts import with_parts
from ndnapp.call.messages.statement import assess
from ndnapp.call.office.early import Early
from ndnapp.call.office.health import serve_troubles, storage_trouble
from ndnapp.call.office.intake import Intake
from ndnapp.call.office.outgoing import Outgoing
from ndnapp.call.office.ownership import Offered, OpenedAsUnseen, Standing
from ndnapp.call.office.ownership_news import OwnershipNews
from ndnapp.call.office.store import OfficeStore, StoredCall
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
    ) -> None:
        super().__init__(connection.counters)
        self.name, self.service, self.store = bundle.name, bundle.service, store
        self._connection, self._identity, self._on_call = connection, bundle.identity, on_call
        self.trust = bundle.public.new_trust(strict_dates=strict_dates)
        self._client = Client(connection, self._identity, self.trust, timing)
        self.intake = Intake(bundle.fields, workers, self.counters)
        self._news = OwnershipNews(store, self.trust, self.service, unseen_after, self.counters, self._review)
        self.outgoing = Outgoing(self._client, bundle, self.trust, store, self._news)
        self._parts = Early(3000, PART_BYTES + 2 * TAG_BYTES)
        self._untold: dict[bytes, asyncio.Task[None]] = {}
        self._last_failure = "", -math.inf  # Of the database, and when.
        self.more_troubles: Callable[[], Iterable[Trouble]] = tuple

    async def _start(self) -> None:
        self.store.claim(self.name, self.service)
        Management(self._connection).use_local_fields()
        for part in (self.intake, self._client, self.outgoing):
            await self._cleanup.enter_async_context(part)
        self._client.listen(name_of(self.service), self._on_delivery)
        # By a face of its own, so that a forwarder which refuses this route does not keep calls out.
        own = Connection(self._connection.transport.uri, quiet=True)
        serve_troubles(await self._cleanup.enter_async_context(own), self.service, self.name, self.troubles)
        self._tasks.keep_running(partial(keep_reporting, self.troubles))

    def troubles(self) -> Iterator[Trouble]:
        yield from standing_troubles(self._identity, self.trust)
        failure, failed_at = self._last_failure
        cause = why_unwritable(self.store.path) if self.store.path else ""
        if cause := cause or (failure if clock.steady() < failed_at + timers.FAILURE_SHOWN else ""):
            yield storage_trouble(self.name, cause)
        yield from self.more_troubles()

    def _review(self, call_id: bytes) -> None:
        self.outgoing.review(call_id)

    @property
    def subscribed(self) -> bool:
        return self._connection.connected and name_of(self.service) in self._client.upstream.held

    async def _on_delivery(self, delivery: Delivery) -> Reply | None:
        if len(delivery.publication.descriptor) > 1:  # Other traffic under the service's name.
            return None
        form, content = unwrap(delivery.publication)
        try:
            if form == Form.CONFIRMATION:
                return self._news.on_confirmation(content)
            if form == Form.QUESTION:
                return self._news.on_question(content, delivery.publication.reply_key)
            if form in (Form.PART, Form.CLAIM):
                (self._on_part if form == Form.PART else self._news.on_claim)(content)
                return None
            return await self._on_sealed(delivery, form, content)
        except sqlite3.Error as error:
            # With no answer the caller tries again, and then turns to a backup office.
            self.counters["dropped_store_failed"] += 1
            self._last_failure = str(error), clock.steady()
            log.error("cannot write to the database, so NOT answering: %s", error)
            raise Busy from None

    async def _on_sealed(self, delivery: Delivery, form: Form, content: bytes) -> Reply | None:
        if form == Form.UNSEEN:
            self._news.on_unseen(content)
        if (opened := (await self.intake.decide(delivery)).opened) is None:
            return None
        if form == Form.UNSEEN:
            self._on_unseen(opened, content)
            return None
        return self._on_transfer(opened) if form == Form.TRANSFER else self._on_attempt(form, opened)

    def _on_unseen(self, opened: Opened, label: bytes) -> None:
        body = Body.verified(opened.content)
        epoch = labelled_epoch(label, body.caller)
        with self.store.atomically():
            known = self.store.by_id(body.caller.call_id)
            call = known or self._add(body, opened.content, Form.UNSEEN, clock.now())
            call = self._news.catch_up(self._news.change(call, OpenedAsUnseen(epoch)))
        if not call.finished and (not known or known.finished):
            self._announce(call)

    def _on_attempt(self, form: Form, opened: Opened) -> Reply:
        body = Body.verified(opened.content)
        if not (call := self.store.by_id(body.caller.call_id)):
            with self.store.atomically():
                call = self._news.catch_up(self._add(body, opened.content, form, clock.now()))
            self._announce(call)
        elif body.has_place and not call.body.has_place:  # A carrier has since placed the caller.
            signed, body = with_parts(opened.content, body, self._parts.of)
            self._tell(self.store.grow(call, signed, assess(body, self.trust, clock.now())))
        return Reply(call.answer, opened.reply_seed)

    def _add(self, body: Body, signed: bytes, form: Form, first_received_at: float) -> StoredCall:
        signed, body = with_parts(signed, body, self._parts.of)
        assessment, secret = assess(body, self.trust, first_received_at), sealing.new_secret()
        answer = make_answer(self._identity, self.service, body.caller, secret)
        came_as = "near" if form.audience in NEAR else form.name.lower()
        call = self.store.add(body, signed, came_as, assessment, secret, answer)
        # It is answered like any other, and never enters the queue.
        return self.store.update(call, closed_at=clock.now()) if Mark.PRACTICE in body.marks else call

    def _announce(self, call: StoredCall) -> None:
        self.counters["calls_taken"] += 1
        self.outgoing.review(call.id)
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
