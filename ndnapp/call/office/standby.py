"""An office on two machines. Each asks the other for its changes, by sealed publications, and one of them acts.

Both have the same bundle, and the keys for this come from it. A machine that has never met another says once, to
its service, that it is there. Only an answer to its own question changes what a machine does, so no replay can.
"""

import asyncio
import logging
import math
import zlib
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import NoReturn, TypeVar

import msgspec

from ndnapp.base import chance, clock, sealing, timers
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.tasks import Service, first_of, nap
from ndnapp.base.troubles import Trouble, trouble
from ndnapp.call.messages.envelope import Form, wrap
from ndnapp.call.office.copying import Batch, Merge, batch_after
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.client import Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Publication, Reply
from ndnapp.copss.wire import key_descriptor
from ndnapp.credentials.bundle import Bundle

T = TypeVar("T")
log = logging.getLogger(__name__)
_SLICE_BYTES, _BATCHES_KEPT = 6000, 4
_NUMBERS_SKIPPED = 1000  # For the calls that the other machine may take before the two meet.


class _Machine(msgspec.Struct):
    run: bytes
    is_acting: bool
    term: float
    born_at: float
    started_at: float
    gives_way: bool

    @property
    def rank(self) -> tuple[float, float, float, bytes]:
        return self.term, -self.born_at, -self.started_at, self.run


class _Question(msgspec.Struct):
    asker: _Machine
    run: bytes  # With `seq`, how far the asker has followed.
    seq: int
    batch: bytes = b""  # One that it has begun to fetch, and how much of it.
    offset: int = 0


class _Answer(msgspec.Struct):
    machine: _Machine
    batch: bytes
    offset: int
    size: int
    data: bytes


def make_standby(store: OfficeStore) -> None:
    """Unless it has been promoted since, as its service unit will not know."""
    with store.atomically():
        if not store.marks.get("was_promoted"):
            store.marks.set("is_standby", 1)
            store.marks.set("is_paired", 1)


def promote(store: OfficeStore, *, alone: bool = False) -> None:
    """The running office takes the calls from then on. The other machine becomes its standby when they meet."""
    marks = store.marks
    with store.atomically():
        if store.is_standby:
            marks.set("term", marks.get("term") + 1)
            marks.set("last_number", (store.last_number() // _NUMBERS_SKIPPED + 2) * _NUMBERS_SKIPPED)
            marks.set("was_promoted", 1)
            marks.set("is_standby", 0)
            marks.set("gives_way", 0)
            store.claim_anew()
        elif not alone:
            raise InputError("this machine is not a standby: it takes the office's calls already")
        if alone:
            marks.set("is_paired", 0)


class Pairing(Service):
    """One machine's dealings with the other, if there is one."""

    def __init__(
        self,
        client: Client,
        bundle: Bundle,
        store: OfficeStore,
        on_change: Callable[[list[bytes]], Awaitable[None]],
    ) -> None:
        """`on_change` hears of the calls that the other machine has changed, and of any change of role."""
        super().__init__(client.counters)
        self._client, self._bundle, self._store, self._on_change = client, bundle, store, on_change
        self._key, self._seed, self._reply_seed = (
            bundle.identity.secret(f"{each} of an office's machines")
            for each in ("key", "descriptor", "reply")
        )
        self._descriptor = key_descriptor(sealing.verifying_key(self._seed))
        self._book, self._wake = client.new_book(), asyncio.Event()
        self._started_at, self._heard_at = clock.now(), clock.steady()
        self._beacon_heard_at = self._beacon_sent_at = -math.inf
        self._beacon_gap, self._has_adopted = 0.0, False
        self._batches: dict[bytes, bytes] = {}
        self._is_behind = self._has_rival = False

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._book)
        self._tasks.keep_running(self._keep_asking)

    @property
    def _me(self) -> _Machine:
        store, marks = self._store, self._store.marks
        return _Machine(
            store.changes.run,
            not store.is_standby,
            marks.get("term"),
            marks.get("born_at"),
            self._started_at,
            bool(marks.get("gives_way")),
        )

    @property
    def _is_unheard(self) -> bool:
        return clock.steady() - self._heard_at > timers.MACHINE_SILENCE

    def troubles(self) -> Iterator[Trouble]:
        name, marks = self._bundle.name, self._store.marks
        if self._has_rival and not self._is_unheard:
            detail = (
                f"two machines run the office {name}, so one gives way; stop it, or start it with --standby"
            )
            yield trouble("twin", detail)
        if marks.get("is_paired") and self._is_unheard:
            if self._store.is_standby:
                mend = "if it has stopped, use `ndnapp dispatch promote` here"
                yield trouble(
                    "twin", f"the standby of {name} does not hear the machine that takes its calls; {mend}"
                )
            else:
                mend = "start it, or use `ndnapp dispatch promote --alone`"
                yield trouble("twin", f"the office {name} does not hear its standby; {mend}")
        elif self._is_behind and self._store.is_standby:
            yield trouble("twin", f"the standby of {name} does not have all its calls yet")

    def _seal(self, message: object) -> bytes:
        return sealing.seal(self._key, msgspec.msgpack.encode(message))

    def _open(self, sealed: bytes, kind: type[T]) -> T:
        try:
            return msgspec.msgpack.decode(sealing.unseal(self._key, sealed), type=kind)
        except msgspec.DecodeError:
            raise DecodeError(
                "the office's other machine runs a release that this one cannot follow"
            ) from None

    def send_beacon(self) -> None:
        if clock.steady() - self._beacon_sent_at > timers.MACHINE_SILENCE:
            self._beacon_sent_at = clock.steady()
            self._client.publish(
                wrap(self._bundle.service, Form.BEACON, self._seal(self._store.changes.run), b"")
            )

    def on_beacon(self, content: bytes) -> None:
        with suppress(DecodeError):  # It is another office's.
            if self._open(content, bytes) != self._store.changes.run and not self._is_looking:
                self._beacon_heard_at, self._beacon_sent_at = clock.steady(), -math.inf
                self.send_beacon()
                self._wake.set()

    @property
    def _is_looking(self) -> bool:
        return clock.steady() - self._beacon_heard_at < timers.MACHINE_SILENCE

    async def _on_question(self, delivery: Delivery) -> Reply | None:
        question, me = self._open(delivery.publication.payload, _Question), self._me
        if question.asker.run == me.run or not (me.is_acting or question.asker.is_acting):
            return None
        if me.is_acting == question.asker.is_acting:
            self._wake.set()
        name, offset = question.batch, question.offset
        if name not in self._batches:
            seq = self._store.changes.still_holds(question.run, question.seq)
            batch = zlib.compress(msgspec.msgpack.encode(batch_after(self._store, seq, question.asker.run)))
            name, offset = chance.token(8), 0
            if len(batch) > _SLICE_BYTES:
                self._batches = dict([*self._batches.items(), (name, batch)][-_BATCHES_KEPT:])
        data = self._batches.get(name) or batch
        return Reply(
            self._seal(_Answer(me, name, offset, len(data), data[offset:][:_SLICE_BYTES])), self._reply_seed
        )

    async def _ask(self, question: _Question) -> _Answer:
        publication = Publication(
            self._descriptor, self._seal(question), sealing.verifying_key(self._reply_seed)
        )
        async with asyncio.timeout(timers.MACHINE_SILENCE):
            order = Order.of(publication, repeat=timers.REPEAT.longest)
            answer = self._book.place(order, lambda sealed: self._open(sealed, _Answer))
            return await first_of(answer, self._call_out())

    async def _call_out(self) -> NoReturn:
        """While a question is unanswered, since a machine that knows of no other is not listening for one."""
        while True:
            await asyncio.sleep(timers.LOOK_FOR_MACHINE.first)
            if clock.steady() - self._beacon_sent_at < self._beacon_gap:
                continue
            self._beacon_gap = timers.LOOK_FOR_MACHINE.after(self._beacon_gap)
            self._beacon_sent_at = -math.inf
            self.send_beacon()

    async def _keep_asking(self) -> None:
        marks = self._store.marks
        while True:
            if not marks.get("is_paired") and not self._is_looking:
                self._client.stop_listening(self._descriptor)
                await nap(self._wake, None)
                continue
            self._client.listen_to_key(self._seed, self._on_question)
            await self._client.attachment.chosen()
            try:
                await self._follow()
            except TimeoutError:
                if marks.get("gives_way"):
                    marks.set("gives_way", 0)
                    await self._on_change([])
                continue
            if not self._is_behind:
                await nap(self._wake, timers.FOLLOW if self._store.is_standby else timers.WATCH_STANDBY)

    async def _follow(self) -> None:
        """Take one batch."""
        store, data = self._store, b""
        run, seq = next(iter(store.database.execute("SELECT * FROM followed").fetchall()), (b"", 0))
        question = _Question(self._me, run, seq)
        while True:
            answer = await self._ask(question)
            await self._meet(answer.machine)
            if len(data := data[: answer.offset] + answer.data) >= answer.size:
                break
            question = _Question(self._me, run, seq, answer.batch, len(data))
        batch = msgspec.msgpack.decode(zlib.decompress(data), type=Batch)
        merge = Merge(store, answer.machine.run)
        if (answer.machine.run, batch.seq) != (run, seq):
            with store.atomically():
                for record in batch.records:
                    merge.take(record)
                store.database.execute("DELETE FROM followed")
                store.database.execute("INSERT INTO followed VALUES (?, ?)", (answer.machine.run, batch.seq))
        self._is_behind = not batch.is_last
        if batch.is_last and abs(clock.now() - store.marks.get("heard_at")) > timers.WATCH_STANDBY:
            store.marks.set("heard_at", clock.now())
        self._has_adopted |= bool(merge.calls) and not store.is_standby
        if self._has_adopted and batch.is_last:  # Another office may have taken them meanwhile.
            merge.calls += store.claim_anew()
            self._has_adopted = False
        await self._on_change(merge.calls)

    async def _meet(self, other: _Machine) -> None:
        me, marks, self._heard_at, self._beacon_gap = self._me, self._store.marks, clock.steady(), 0
        self._has_rival = me.gives_way or other.gives_way
        if other.is_acting and other.term > me.term:
            with self._store.atomically():
                marks.set("term", other.term)
                marks.set("is_standby", 1)
                marks.set("gives_way", 0)
        elif other.is_acting and me.is_acting and other.rank > me.rank:
            marks.set("gives_way", 1)
        elif other.term > me.term and me.is_acting:  # Our file is new, or an old copy.
            marks.set("term", other.term)
        marks.set("is_paired", 1)
        if me.is_acting and self._store.is_standby:
            log.warning("the office's other machine takes its calls, so this one is now its standby")
            await self._on_change([])
