"""A pipe whose pieces travel as NDN packets, on one of the forwarder's links or in a session."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from ndnapp.base import clock
from ndnapp.net.connection import Connection
from ndnapp.net.pipes.estimator import FRAME_BYTES, LinkEstimator
from ndnapp.net.pipes.flights import Exchange, Flights, Listeners
from ndnapp.net.pipes.inflow import Inflow
from ndnapp.net.pipes.outflow import Message, Outflow
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.pipes.wire import PIECE_BYTES, Ack, Kind, Packet, Piece
from ndnapp.net.urgency import Urgency

_SMALL_ANSWER_BYTES = 450


class PacketPipe(Pipe):
    """Its window and timers follow what the link is seen to do."""

    def __init__(self, connection: Connection, exchange: Exchange) -> None:
        super().__init__(connection)
        self._exchange, self.estimator = exchange, LinkEstimator()
        self.on_silence: Callable[[], None] = lambda: None
        self.piece_bytes = PIECE_BYTES
        self._past_epochs: deque[bytes] = deque(maxlen=4)
        self._begin()

    def _begin(self) -> None:
        listeners = Listeners(
            self._on_ack, lambda: self._outflow.fill_window(), self._fall_silent, lambda: self.heard_at
        )
        self._flights = Flights(self._exchange, self.estimator, listeners, self.counters)
        self._outflow = Outflow(self._flights, self.estimator, self._on_arrival, self.counters)
        self._inflow, self._peer_epoch = Inflow(), b""

    def restart(self) -> None:
        self._flights.abandon()
        self._forget()
        self.estimator.forget()
        self._begin()

    def _fall_silent(self) -> None:
        self.restart()
        self.on_silence()

    def close(self) -> None:
        self._flights.abandon()
        super().close()

    @property
    def queued(self) -> Mapping[Urgency, int]:
        return self._outflow.queued

    @property
    def rate(self) -> float:
        return self.estimator.rate

    @property
    def least_quiet(self) -> float:
        return 2 * self.estimator.patience()

    @property
    def in_doubt(self) -> bool:
        return self._flights.in_doubt

    def lag(self, urgency: Urgency) -> float:
        """About how long until all that is as urgent has crossed and been answered. 0 if it may never."""
        if self.in_doubt or self._is_closed:
            return 0
        return self.estimator.crossing(self._outflow.bytes_before(urgency) + FRAME_BYTES)

    def status(self) -> dict[str, Any]:
        return {
            "round_trip_ms": round((self.estimator.round_trip or 0) * 1000, 1),
            "rate_bps": round(8 * self.estimator.rate),
            "queue": len(self._outflow),
            "queue_bytes": self._outflow.bytes_before(max(Urgency)),
        }

    def _put(self, message: Message) -> None:
        message.piece_bytes = self.piece_bytes
        self._outflow.put(message)

    def _room_in_ack(self, question: Piece) -> int:
        return min(max(len(question.data), _SMALL_ANSWER_BYTES), self.piece_bytes)

    def _forget_peer(self, epoch: bytes) -> None:
        self._past_epochs.append(epoch)
        self._inflow = Inflow()

    def _on_ack(self, ack: Ack) -> bool:
        return self._is_current(ack.epoch)

    def _is_current(self, epoch: bytes) -> bool:
        if is_current := epoch not in self._past_epochs:
            self._note_epoch(epoch)
        return is_current

    async def take(self, wire: bytes, is_marked: bool) -> bytes | None:
        """The acknowledgement of a packet of the peer's. Raises DecodeError."""
        packet, arrived_at = Packet.from_bytes(wire), clock.steady()
        if self._is_closed or not self._is_current(packet.epoch) or self._inflow.is_stale(packet):
            return None
        kind, answers = packet.piece.kind, self._inflow.answers
        if packet.number not in answers:
            if kind in (Kind.QUERY, Kind.REMINDER):
                return Ack(self._flights.epoch, False, is_marked).to_bytes()
            answers[packet.number] = self._take_piece(
                packet.piece, self._inflow.join(packet.piece, self._room)
            )
        answer = await asyncio.shield(answers[packet.number])
        ack = Ack(self._flights.epoch, True, is_marked, clock.steady() - arrived_at, answer)
        if kind == Kind.QUERY and len(answer) > _SMALL_ANSWER_BYTES:
            ack = ack._replace(answer=b"", withholds=True)
        return ack.to_bytes()
