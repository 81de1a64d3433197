"""A pipe's queue. It stays here, where it can be put in order, and the link gets only a window's worth."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ndnapp.base import clock
from ndnapp.base.fairness import FairQueue
from ndnapp.net.pipes.estimator import FRAME_BYTES, HEADER_BYTES, LinkEstimator
from ndnapp.net.pipes.flights import Flights
from ndnapp.net.pipes.wire import PIECE_BYTES, Ack, Kind, Piece
from ndnapp.net.urgency import Precedence, Turn, Urgency, bytes_before

_MOST_WAITING = 512  # Of each urgency.


@dataclass(eq=False)
class Message:
    kind: Kind
    id: int
    data: bytes
    turn: Turn
    # Its answer, if it has one. None if it was dropped.
    outcome: asyncio.Future[bytes | None]
    launched: int = 0
    landed: int = 0
    piece_bytes: int = PIECE_BYTES

    @property
    def pieces(self) -> int:
        return max(1, -(-len(self.data) // self.piece_bytes))

    @property
    def bytes_left(self) -> int:
        data_left = max(0, len(self.data) - self.launched * self.piece_bytes)
        return data_left + (self.pieces - self.launched) * HEADER_BYTES

    def settle(self, outcome: bytes | None) -> None:
        if not self.outcome.done():
            self.outcome.set_result(outcome)


class Outflow:
    """The messages that wait to cross a pipe, by urgency and then in turn by source."""

    def __init__(
        self,
        flights: Flights,
        estimator: LinkEstimator,
        on_arrival: Callable[[Message], None],
        counters: Counter[str],
    ) -> None:
        self.flights, self._estimator, self._on_arrival, self.counters = (
            flights,
            estimator,
            on_arrival,
            counters,
        )
        self._waiting: dict[Urgency, FairQueue[Message]] = {}
        self._begun: dict[Urgency, Message] = {}
        self._bytes: Counter[Urgency] = Counter()
        self._precedence, self._call_until = Precedence(FRAME_BYTES), 0.0

    def __len__(self) -> int:
        return sum(map(len, self._waiting.values())) + len(self._begun)

    @property
    def queued(self) -> Counter[Urgency]:
        return +self._bytes

    def bytes_before(self, urgency: Urgency) -> int:
        """What must cross before a new message would."""
        return self.flights.bytes + bytes_before(urgency, self._bytes)

    def put(self, message: Message) -> None:
        urgency = message.turn.urgency
        if urgency not in self._waiting:
            self._waiting[urgency] = FairQueue(_MOST_WAITING)
        self._bytes[urgency] += message.bytes_left
        if displaced := self._waiting[urgency].put(message.turn.source, message):
            self.counters["dropped_queue_full"] += 1
            self._drop(displaced)
        self.fill_window()

    def _drop(self, message: Message) -> None:
        self._bytes[message.turn.urgency] -= message.bytes_left
        message.settle(None)

    def fill_window(self) -> None:
        while self.flights.has_numbers and (waiting := +self._bytes):
            urgency = self._precedence.first(waiting)
            if self.flights.bytes >= self._window_for(min(waiting)):
                return
            message = self._begun.pop(urgency, None) or self._waiting[urgency].pop()
            if message.launched or (not message.outcome.done() and message.turn.is_wanted()):
                self._launch(message)
            else:
                self._drop(message)

    def _window_for(self, urgency: Urgency) -> float:
        """There is always room for a call, and bulk keeps out of the way of the steps that follow it."""
        if urgency <= Urgency.CALL:
            return self._estimator.window + FRAME_BYTES
        return self._estimator.window / (
            3 if urgency >= Urgency.PHOTO and clock.steady() < self._call_until else 1
        )

    def _launch(self, message: Message) -> None:
        def on_landing(ack: Ack) -> None:
            message.landed += 1
            if ack.answer:
                message.settle(ack.answer)
            elif message.landed == message.pieces:
                self._on_arrival(message)

        urgency, position = message.turn.urgency, message.launched
        data = message.data[position * message.piece_bytes :][: message.piece_bytes]
        message.launched += 1
        if urgency == Urgency.CALL:
            self._call_until = clock.steady() + 2 * self._estimator.patience(self.flights.bytes)
        self._bytes[urgency] -= len(data) + HEADER_BYTES
        self._precedence.note_sent(urgency, len(data) + HEADER_BYTES)
        if message.launched < message.pieces:
            self._begun[urgency] = message
        self.flights.launch(
            Piece(message.kind, urgency, message.id, position, message.pieces, data), on_landing
        )
