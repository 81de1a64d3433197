"""A pipe to one station of a radio channel. Its radio decides when it may speak."""

import asyncio
import math
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ndnapp.base import chance, timers
from ndnapp.base.fairness import FairQueue
from ndnapp.net.connection import Connection
from ndnapp.net.link import Link
from ndnapp.net.pipes.outflow import Message
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.pipes.wire import Kind, Piece
from ndnapp.net.radio import frames
from ndnapp.net.radio.blobs import Blobs, cut
from ndnapp.net.radio.frames import BURST, ITEM_BYTES, SMALL_BYTES, Item, Lack, Report
from ndnapp.net.radio.settings import RadioSettings
from ndnapp.net.urgency import Turn, Urgency

_MOST_WAITING, _REMEMBERED, _PAST_EPOCHS = 4096, 512, 8
_ANSWER_BYTES, _MOST_EXTRAS, _LOSS_WEIGHT = 4, 3, 1 / 50


class Home(NamedTuple):
    """What all of a radio's pipes have in common."""

    connection: Connection
    settings: RadioSettings
    blobs: Blobs
    wake: Callable[[], None]
    lag: Callable[[Urgency], float]


@dataclass(eq=False)
class Offered:
    message: Message
    item: Item
    pieces: Sequence[bytes]
    left: int  # How many the peer is thought to lack.


class RadioPipe(Pipe):
    """Its queue is its part of the radio's one queue."""

    is_radio = True
    _answer_patience = timers.RADIO_ANSWER

    def __init__(self, home: Home, address: bytes) -> None:
        super().__init__(home.connection)
        self._home, self.address = home, address
        self.waiting: Counter[Urgency] = Counter()  # Bytes.
        self._queues: dict[Urgency, FairQueue[Message]] = {}
        self._begun: list[Offered] = []
        self._taken: OrderedDict[tuple[bool, int], asyncio.Future[bytes]] = OrderedDict()
        self.epoch = chance.token(frames.EPOCH_BYTES)
        self._past_epochs: deque[bytes] = deque(maxlen=_PAST_EPOCHS)
        self.failures = 0  # Offers in a row that had no report.
        self.loss = self.round_trip = self.peers_wait = 0.0
        self.peers_pipes: Collection[int] = ()  # Short addresses, from its last beacon.

    def restart(self) -> None:
        self._forget()
        self.epoch, self._peer_epoch = chance.token(frames.EPOCH_BYTES), b""

    def _forget(self) -> None:
        super()._forget()
        for each in (self.waiting, self._queues, self._begun):
            each.clear()

    def _forget_peer(self, epoch: bytes) -> None:
        self._taken.clear()
        self._past_epochs.append(epoch)

    def _room_in_ack(self, question: Piece) -> int:
        return _ANSWER_BYTES

    @property
    def queued(self) -> Mapping[Urgency, int]:
        return self.waiting

    @property
    def rate(self) -> float:
        return self._home.settings.bps / 8

    @property
    def least_quiet(self) -> float:
        """Beacons show that a station lives."""
        return timers.HOLD

    def lag(self, urgency: Urgency) -> float:
        return 0 if self._is_closed else self._home.lag(urgency) + self.peers_wait

    def reaches(self, other: Link) -> bool:
        """Addresses come from nodes' keys, so that holds even if we hear the other on a second radio."""
        return isinstance(other, RadioPipe) and frames.short(other.address) in self.peers_pipes

    def status(self) -> dict[str, Any]:
        return {
            "round_trip_ms": round(self.round_trip * 1000, 1),
            "rate_bps": round(8 * self.rate),
            "queue": sum(map(len, self._queues.values())) + len(self._begun),
            "queue_bytes": self.waiting.total(),
        }

    def note_frames(self, count: int, lost: int) -> None:
        if count:
            self.loss += (lost / count - self.loss) * (1 - math.pow(1 - _LOSS_WEIGHT, count))

    def check(self) -> None:
        if not self.waiting:
            self._post(Kind.NOTHING, b"", Turn(Urgency.CONTROL))

    def _put(self, message: Message) -> None:
        urgency = message.turn.urgency
        if urgency not in self._queues:
            self._queues[urgency] = FairQueue(_MOST_WAITING)
        self.waiting[urgency] += len(message.data) + ITEM_BYTES
        if displaced := self._queues[urgency].put(message.turn.source, message):
            self.counters["dropped_queue_full"] += 1
            self._drop(displaced)
        self._home.wake()

    def _uncount(self, message: Message) -> None:
        self.waiting -= Counter({message.turn.urgency: len(message.data) + ITEM_BYTES})

    def _drop(self, message: Message) -> None:
        self._uncount(message)
        message.settle(None)

    def _in_turn(self, urgency: Urgency) -> Iterator[Offered]:
        yield from [each for each in self._begun if each.item.urgency == urgency]
        while queue := self._queues.get(urgency):
            if (message := queue.pop()).outcome.done() or not message.turn.is_wanted():
                self._drop(message)
                continue
            is_small, room = (
                len(message.data) <= SMALL_BYTES,
                self._home.settings.frame - frames.PIECE_HEADER_BYTES,
            )
            pieces = [] if is_small else cut(message.data, room)
            data = message.data if is_small else frames.blob_id(pieces)
            item = Item(message.kind, urgency, message.id, data, len(pieces))
            self._begun.append(offered := Offered(message, item, pieces, len(pieces)))
            yield offered

    def to_offer(self, first: Urgency, allowed: Collection[Urgency]) -> list[Offered]:
        """A burst's worth of that class. A few short messages of other classes go along."""
        chosen: list[Offered] = []
        room, extras = min(self._home.settings.frame - frames.HEADER_BYTES, frames.MOST_ITEMS * ITEM_BYTES), 0
        for urgency in (first, *sorted(each for each in allowed if each != first)):
            for each in self._in_turn(urgency):
                size, is_extra = len(each.item.data) + 4, urgency != first
                is_too_much = (
                    each.left > 1 or extras == _MOST_EXTRAS
                    if is_extra
                    else sum(e.left for e in chosen) >= BURST
                )
                if (
                    is_too_much
                    or size > room
                    or len(chosen) == frames.MOST_ITEMS
                    or (is_extra and not chosen)
                ):
                    break
                chosen.append(each)
                room, extras = room - size, extras + is_extra
        return chosen

    def take_report(self, report: Report, offered: Sequence[Offered]) -> list[tuple[Offered, int]]:
        """Gives the pieces that it asks for."""
        self.failures, self.peers_wait, wanted = 0, report.wait, []
        for each, outcome in zip(offered, report.items, strict=False):
            if each not in self._begun:
                continue
            if isinstance(outcome, Lack):
                wanted += [(each, position) for position in outcome.pieces if position < len(each.pieces)]
                continue
            self._begun.remove(each)
            self._uncount(each.message)
            if outcome:
                each.message.settle(outcome)
            else:
                self._on_arrival(each.message)
        return wanted[:BURST]

    def is_current(self, epoch: bytes, *, is_proved: bool = False) -> bool:
        """False for the echo of a frame from before the peer's restart. A report on our latest offer is no echo."""
        if epoch in self._past_epochs:
            if not is_proved:
                return False
            # We took an echo for a restart, and forgot what the peer still awaits. A new epoch tells it so.
            self._past_epochs.remove(epoch)
            self.epoch = chance.token(frames.EPOCH_BYTES)
        self._note_epoch(epoch)
        return True

    def receive(self, item: Item) -> asyncio.Future[bytes] | None:
        """The answer that a report is to carry, once the message is whole. It is served only once."""
        if (key := (item.kind == Kind.ANSWER, item.message)) not in self._taken:
            data = self._home.blobs.whole(item.data, item.pieces) if item.pieces else item.data
            if data is None or self._is_closed:
                return None
            self._taken[key] = self._take_piece(Piece(item.kind, item.urgency, item.message, data=data), data)
            if len(self._taken) > _REMEMBERED:
                self._taken.popitem(last=False)
        return self._taken[key]
