"""Getting each piece across once. One that may be lost is asked after, and sent again only if it was."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks, nap
from ndnapp.net.connection import NoAnswer
from ndnapp.net.pipes.estimator import FRAME_BYTES, HEADER_BYTES, LinkEstimator
from ndnapp.net.pipes.wire import EPOCH_BYTES, SPAN, Ack, Kind, Packet, Piece

# Sends a packet once. Gives what came back and whether it bore a congestion mark, or raises NoAnswer.
Exchange: TypeAlias = Callable[[bytes], Awaitable[tuple[bytes, bool]]]
_SILENT_QUERIES, _DOUBTFUL_QUERIES, _BACK_OFF = 4, 2, 1.25


class Listeners(NamedTuple):
    on_ack: Callable[[Ack], bool]  # Hears each first. False if it is not to be believed.
    on_room: Callable[[], None]
    on_silence: Callable[[], None]
    heard_at: Callable[[], float]


@dataclass(eq=False)
class _Flight:
    number: int
    piece: Piece
    on_landing: Callable[[Ack], None]
    tries: Tasks
    last_try: int = 0  # Tries are counted over all flights, so that they can be put in order.
    last_whole_try: int = 0
    sent_at: float = 0
    to_send: Piece | None = None  # Once it is known what was lost.
    wake: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def size(self) -> int:
        return len(self.piece.data) + HEADER_BYTES


class Flights:
    """All that is on the link, for one epoch."""

    def __init__(
        self, exchange: Exchange, estimator: LinkEstimator, listeners: Listeners, counters: Counter[str]
    ) -> None:
        self._exchange, self._estimator, self._listeners, self.counters = (
            exchange,
            estimator,
            listeners,
            counters,
        )
        self.epoch = chance.token(EPOCH_BYTES)
        self.bytes, self._is_abandoned = 0, False
        self._flights: dict[int, _Flight] = {}  # Oldest first.
        self._tasks = Tasks(counters)
        self._next_number = self._tries = self._newest_answered = self._delivered = 0
        self._unanswered_queries, self._waiting_since = 0, 0.0
        self._newest_answered_sent_at = 0.0

    def abandon(self) -> None:
        """What was sent is still listened for, as it may show that the link was only slow."""
        self._tasks.cancel()
        self._flights.clear()
        self._is_abandoned = True

    @property
    def _oldest(self) -> int:
        return next(iter(self._flights), self._next_number)

    @property
    def has_numbers(self) -> bool:
        return self._next_number - self._oldest < SPAN

    @property
    def in_doubt(self) -> bool:
        return self._unanswered_queries >= _DOUBTFUL_QUERIES

    def launch(self, piece: Piece, on_landing: Callable[[Ack], None]) -> None:
        if not self._flights:
            self._waiting_since = clock.steady()
        flight = self._flights[self._next_number] = _Flight(
            self._next_number, piece, on_landing, Tasks(self.counters)
        )
        self._next_number += 1
        self.bytes += flight.size
        self._send(flight, piece)
        self._tasks.spawn(self._watch(flight, self.bytes))

    async def _watch(self, flight: _Flight, bytes_ahead: int) -> None:
        deadline = clock.steady() + self._estimator.expected(
            bytes_ahead + flight.size
        )  # With as long an answer.
        while flight.number in self._flights:
            is_overtaken = self._newest_answered > flight.last_try
            if is_overtaken:
                lead = self._newest_answered_sent_at - flight.sent_at
                deadline = min(deadline, clock.steady() + self._estimator.disorder - lead)
            if flight.to_send:
                self.counters["pieces_sent_again"] += 1
                self._send(flight, flight.to_send)
                deadline = clock.steady() + self._estimator.expected(self.bytes + flight.size)
            elif clock.steady() < deadline:
                await nap(flight.wake, deadline - clock.steady() + 1e-6)
            elif is_overtaken or flight.number == self._oldest:  # In a silence, one asks for all.
                if not is_overtaken and self._has_waited_enough():
                    self._listeners.on_silence()
                    return
                self._send(flight, Piece(Kind.QUERY))
                deadline = clock.steady() + self._estimator.expected(FRAME_BYTES) * _BACK_OFF ** min(
                    self._unanswered_queries, 8
                )
                self._unanswered_queries += not is_overtaken
            else:
                deadline = clock.steady() + self._estimator.patience()

    def _has_waited_enough(self) -> bool:
        # While the peer is heard, its own packets may be what holds up our acknowledgements.
        silence = clock.steady() - max(self._waiting_since, self._listeners.heard_at())
        return self._unanswered_queries >= _SILENT_QUERIES and silence >= self._estimator.longest_wait

    def _send(self, flight: _Flight, piece: Piece) -> None:
        self._tries += 1
        flight.last_try, flight.to_send, flight.sent_at = self._tries, None, clock.steady()
        if piece.kind != Kind.QUERY:
            flight.last_whole_try = self._tries
        packet = Packet(self.epoch, flight.number, self._oldest, piece)
        flight.tries.spawn(self._try(flight, packet, self._tries))

    async def _try(self, flight: _Flight, packet: Packet, this_try: int) -> None:
        started, delivered_before = clock.steady(), self._delivered
        head_start = started - self._waiting_since
        with suppress(NoAnswer, DecodeError):
            content, is_marked = await self._exchange(packet.to_bytes())
            ack = Ack.from_bytes(content)
            if self._is_abandoned:
                self._estimator.note_false_silence(clock.steady() - started)
            if flight.number not in self._flights or not self._listeners.on_ack(ack):
                return
            # Among others, the time that it was held was not idle.
            others, sent = self._delivered - delivered_before, len(packet.piece.data) + HEADER_BYTES
            seconds = clock.steady() - started - (0 if others else ack.held)
            self._estimator.observe(seconds, sent + len(content) + HEADER_BYTES, others, head_start)
            self._delivered += sent
            if is_marked or ack.was_marked:
                self._estimator.slow_down()
            self._note_answered(this_try, started)
            if ack.has_it and not ack.withholds:
                self._land(flight, ack)
            elif this_try > flight.last_whole_try:
                flight.to_send = Piece(Kind.REMINDER) if ack.has_it else flight.piece
            flight.wake.set()

    def _note_answered(self, this_try: int, sent_at: float) -> None:
        self._unanswered_queries, self._waiting_since = 0, clock.steady()
        self._newest_answered_sent_at = max(self._newest_answered_sent_at, sent_at)
        before, self._newest_answered = self._newest_answered, max(self._newest_answered, this_try)
        for flight in self._flights.values():
            if before <= flight.last_try < this_try:
                flight.wake.set()

    def _land(self, flight: _Flight, ack: Ack) -> None:
        del self._flights[flight.number]
        self.bytes -= flight.size
        flight.tries.cancel()
        flight.on_landing(ack)
        self._listeners.on_room()
