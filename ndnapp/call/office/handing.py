"""A call's record goes where the call goes: by a transfer, to a backup, or to another office that its caller chose."""

import asyncio
from collections.abc import Callable, Iterator
from functools import partial

from ndnapp.base import clock, timers
from ndnapp.base.tasks import first_of
from ndnapp.call.conversation.transcript import WORDS, Message, MessageKind
from ndnapp.call.messages import record
from ndnapp.call.messages.confirmation import TAG_BYTES
from ndnapp.call.messages.frames import Frame
from ndnapp.call.messages.record import Record, Said
from ndnapp.call.office import call_log
from ndnapp.call.office.call_log import Act
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.copss.book import Book
from ndnapp.copss.client import Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Publication, Reply
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.names import Name
from ndnapp.net.trust import Trust

_CALLS_AT_ONCE, _PIECES_AT_ONCE, _MOST_ENTRIES = 40, 8, 2000


def owed(store: OfficeStore, call: StoredCall) -> tuple[bytes, int] | None:
    """To whom the record is still owed, and how many texts and photos it has."""
    if not call.has_left or not call.successor:
        return None
    count = store.transcript(call).count_words()
    has_any = count or any(each.act != Act.TAKEN_ELSEWHERE for each in call.entries)
    is_handed = (call.handed_to, call.handed_count) == (call.successor, count)
    return (call.successor, count) if has_any and not is_handed else None


class Handing:
    """Gives the records of calls that have left, and takes those of calls that have come."""

    def __init__(
        self,
        client: Client,
        book: Book,
        bundle: Bundle,
        trust: Trust,
        store: OfficeStore,
        on_change: Callable[[bytes], None],
    ) -> None:
        self._client, self._book, self._bundle, self._trust = client, book, bundle, trust
        self._store, self._on_change = store, on_change
        self._turns = asyncio.Semaphore(_CALLS_AT_ONCE)
        self._listening: dict[Name, asyncio.TimerHandle] = {}

    async def give(self, call: StoredCall) -> None:
        """The other office may be dead, so it rests between tries."""
        if not (debt := owed(self._store, call)):
            return
        rest, records = timers.RECORD_REST.first, self._records(call)
        pieces: list[Publication] = []
        is_first = True
        while True:
            try:
                async with self._turns:
                    await first_of(self._send(call, pieces, records), self._give_notice(call, is_first))
                break
            except TimeoutError:
                if clock.now() - call.touched_at > timers.OPEN_CONVERSATION:
                    return
                await asyncio.sleep(rest)
                rest, is_first = timers.RECORD_REST.after(rest), False
        if self._store.by_id(call.id):
            self._store.update(call, handed_to=debt[0], handed_count=debt[1])

    async def _give_notice(self, call: StoredCall, is_held: bool) -> None:
        gap = timers.RECORD_NOTICE.first
        while True:
            notice = record.seal_notice(call.body.caller, call.successor, self._bundle.service)
            await self._book.place(Order.of(notice).marked(bool(call.exercise)), bytes)
            await asyncio.sleep(gap)
            if is_held:  # With the pieces, for an office that is out of reach.
                notice = record.seal_notice(call.body.caller, call.successor, self._bundle.service)
                await self._book.place(Order.of(notice, hold_after=0).marked(bool(call.exercise)), bytes)
            gap, is_held = timers.RECORD_NOTICE.after(gap), False

    def _said(self, message: Message, frame: Frame) -> Said:
        origin = not message.outgoing, message.via or self._bundle.name, message.at, bool(message.delivered)
        return Said(*origin, message.number, frame.kind, frame.message_id, frame.follows, frame.data)

    def _records(self, call: StoredCall) -> Iterator[tuple[Record, bool]]:
        """The words first, and then each photo alone, so that no photo holds up a word."""
        transcript = self._store.transcript(call)
        said = [self._said(*each) for each in transcript.as_first_written()]
        words = [each for each in said if each.kind != MessageKind.PHOTO]
        yield Record(call.received_at, call.log, words), False
        yield from ((Record(call.received_at, said=[each]), True) for each in said if each not in words)

    async def _send(
        self, call: StoredCall, pieces: list[Publication], records: Iterator[tuple[Record, bool]]
    ) -> None:
        """`pieces` has those of the current record that have not arrived, from one try to the next."""
        caller, key, bundle = call.body.caller, call.successor, self._bundle
        while pieces or (following := next(records, None)):
            if not pieces and following:
                signed = record.sign_record(following[0], caller, key, bundle.identity, bundle.service)
                pieces += record.seal_pieces(signed, caller, key, is_photo=following[1])
            async with asyncio.timeout(timers.PRESSING):
                await asyncio.gather(*(self._place(call, each, pieces) for each in pieces[:_PIECES_AT_ONCE]))

    async def _place(self, call: StoredCall, piece: Publication, pieces: list[Publication]) -> None:
        order = Order.of(piece, repeat=timers.REPEAT_MESSAGE, hold_after=timers.HOLD_MESSAGE)
        await self._book.place(order.marked(bool(call.exercise)), bytes)
        pieces.remove(piece)

    def on_notice(self, content: bytes) -> None:
        """Even of a closed call: an office that was cut off may bring words that nobody has read."""
        call = self._store.by_tag(content[:TAG_BYTES])
        if call and record.open_notice(content, call.body.caller) == call.office_key:
            self._listen(call)

    def _listen(self, call: StoredCall) -> None:
        seed = record.descriptor_seed(call.body.caller, call.office_key)
        descriptor = self._client.listen_to_key(seed, partial(self._on_piece, call.id))
        if known := self._listening.get(descriptor):
            known.cancel()
        later = asyncio.get_running_loop().call_later
        self._listening[descriptor] = later(timers.RECORD_LISTENING, self._stop_listening, descriptor)

    def _stop_listening(self, descriptor: Name) -> None:
        self._listening.pop(descriptor).cancel()
        self._client.stop_listening(descriptor)

    def close(self) -> None:
        for each in list(self._listening):
            self._stop_listening(each)

    async def _on_piece(self, call_id: bytes, delivery: Delivery) -> Reply | None:
        if not (call := self._store.by_id(call_id)):
            return None
        piece, transcript = record.open_piece(delivery.publication, call.secret), self._store.transcript(call)
        self._listen(call)
        if not transcript.has_room():
            self._client.counters["dropped_conversation_full"] += 1
            return None
        with self._store.atomically():
            if signed := transcript.gather(piece.record, piece.part, piece.parts, piece.data):
                service = self._bundle.service
                self._take(
                    call, record.check_record(signed, call.body.caller, call.office_key, self._trust, service)
                )
                self._on_change(call_id)
        return Reply(b"", piece.receipt_seed)

    def _take(self, call: StoredCall, given: Record) -> None:
        store, transcript, now = self._store, self._store.transcript(call), clock.now()
        before, has_news = call.facts, False
        call = store.unite_log(
            store.note_earlier_arrival(call, given.received_at), call_log.decode(given.log)[-_MOST_ENTRIES:]
        )
        for each in given.said:
            if each.kind not in (*WORDS, MessageKind.POSITION) or not 0 < each.number < 1 << 32:
                continue
            frame, at = Frame(each.number, each.kind, 0, 1, each.body, each.uid, each.follows), each.at
            at = at if 0 <= at <= now else now
            if each.is_callers:
                has_news |= transcript.take_earlier(frame, at, each.office)
            elif each.office != self._bundle.name:
                transcript.keep_earlier(frame, at, each.office, each.delivered)
        if has_news or call.facts != before:
            store.update(call, read_up_to=None)
