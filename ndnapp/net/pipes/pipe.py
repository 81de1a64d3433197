"""A pipe as a link. What is asked through it is answered by the far end's handlers, or fails with the link."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks
from ndnapp.base.wire import Reader, sized
from ndnapp.net import packets
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import Tunnel
from ndnapp.net.names import Name
from ndnapp.net.pipes.estimator import FRAME_BYTES, LinkEstimator
from ndnapp.net.pipes.flights import Exchange, Flights, Listeners
from ndnapp.net.pipes.inflow import Inflow
from ndnapp.net.pipes.outflow import Message, Outflow
from ndnapp.net.pipes.wire import Ack, Kind, Packet, Piece
from ndnapp.net.urgency import Turn, Urgency

_UNANSWERED, _ANSWERED = b"\x00", b"\x01"
_SMALL_ANSWER_BYTES = 450
_IDS = 1 << 16
# What the peer can have us keep: pieces of unfinished messages, and questions in hand.
_ROOM_FOR_STRANGERS, _ROOM_FOR_FRIENDS = 48, 2048


class Pipe(Tunnel):
    """A reliable, prioritised link to one peer. It alone sends again what that link loses."""

    def __init__(self, connection: Connection, exchange: Exchange) -> None:
        self._connection, self._exchange, self.counters = connection, exchange, connection.counters
        self.number = next(connection.tunnel_numbers)
        self.on_silence: Callable[[], None] = lambda: None
        self.on_peer_restart: Callable[[], None] = lambda: None
        self.before_serving: Callable[[Name], Awaitable[None]] | None = None
        self.is_trusted = False
        self.heard_at = clock.steady()
        self._is_closed, self._pieces_taken = False, 0
        self._last_id = chance.source().randrange(_IDS)
        self._unsettled: dict[Message, None] = {}
        self._questions: dict[int, Message] = {}
        self._past_epochs: deque[bytes] = deque(maxlen=4)
        self._serving = Tasks(self.counters)
        self.estimator = LinkEstimator()
        self._begin()

    def _begin(self) -> None:
        listeners = Listeners(
            self._on_ack, lambda: self._outflow.fill_window(), self._fall_silent, lambda: self.heard_at
        )
        self._flights = Flights(self._exchange, self.estimator, listeners, self.counters)
        self._outflow = Outflow(self._flights, self.estimator, self._on_arrival, self.counters)
        self._inflow, self._peer_epoch = Inflow(), b""

    def _forget(self) -> None:
        self._flights.abandon()
        self._serving.cancel()
        for message in list(self._unsettled):
            message.settle(None)

    def restart(self) -> None:
        """Give up all that is under way. The peer will see that, and do the same."""
        self._forget()
        self.estimator.forget()
        self._begin()

    def _fall_silent(self) -> None:
        self.restart()
        self.on_silence()

    def close(self) -> None:
        self._is_closed = True
        self._forget()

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

    def _post(self, kind: Kind, data: bytes, turn: Turn, answering: int | None = None) -> Message:
        def on_settled(_: object) -> None:
            del self._unsettled[message]
            if self._questions.get(message.id) is message:
                del self._questions[message.id]

        self._last_id = (self._last_id + 1) % _IDS
        outcome: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        message = Message(kind, self._last_id if answering is None else answering, data, turn, outcome)
        self._unsettled[message] = None
        outcome.add_done_callback(on_settled)
        if kind in (Kind.CALL, Kind.INTEREST):
            self._questions[message.id] = message
        if self._is_closed:
            message.settle(None)
        else:
            self._outflow.put(message)
        return message

    def _on_arrival(self, message: Message) -> None:
        if self._questions.get(message.id) is not message:
            message.settle(_ANSWERED)
        else:
            self._await_answer(message, -1)

    def _await_answer(self, message: Message, taken_before: int) -> None:
        """For as long as other things come, it may be waiting its turn behind them."""
        if taken_before == self._pieces_taken:
            message.settle(None)
        elif not message.outcome.done():
            loop = asyncio.get_running_loop()
            timer = loop.call_later(timers.ABANDON, self._await_answer, message, self._pieces_taken)
            message.outcome.add_done_callback(lambda _: timer.cancel())

    async def _answer_to(self, kind: Kind, data: bytes, turn: Turn) -> bytes:
        outcome = await self._post(kind, data, turn).outcome
        if not outcome or not outcome.startswith(_ANSWERED):
            raise NoAnswer("nothing answered in time")
        return outcome[1:]

    async def call(self, name: Name, parameters: bytes, turn: Turn) -> bytes:
        return await self._answer_to(Kind.CALL, sized(b"".join(name), 1) + parameters, turn)

    async def ask(self, interest: bytes, turn: Turn) -> bytes:
        return await self._answer_to(Kind.INTEREST, interest, turn)

    def send(self, interest: bytes, turn: Turn) -> bool:
        outcome = self._post(Kind.NOTICE, interest, turn).outcome
        return not outcome.done()

    async def ping(self) -> None:
        await self._answer_to(Kind.NOTHING, b"", Turn(Urgency.CONTROL))

    def _on_ack(self, ack: Ack) -> bool:
        return self._note_epoch(ack.epoch)

    def _note_epoch(self, epoch: bytes) -> bool:
        """False for one that is over."""
        if epoch in self._past_epochs:
            return False
        self.heard_at, before, self._peer_epoch = clock.steady(), self._peer_epoch, epoch
        if before not in (b"", epoch):
            self._past_epochs.append(before)
            self._inflow = Inflow()
            self._serving.cancel()
            for message in list(self._unsettled):
                message.settle(None)
            self.on_peer_restart()
        return True

    async def take(self, wire: bytes, is_marked: bool) -> bytes | None:
        """The acknowledgement of a packet of the peer's. Raises DecodeError."""
        packet, arrived_at = Packet.from_bytes(wire), clock.steady()
        if self._is_closed or not self._note_epoch(packet.epoch) or self._inflow.is_stale(packet):
            return None
        kind, answers = packet.piece.kind, self._inflow.answers
        if packet.number not in answers:
            if kind in (Kind.QUERY, Kind.REMINDER):
                return Ack(self._flights.epoch, False, is_marked).to_bytes()
            answers[packet.number] = self._take_piece(packet.piece)
        answer = await asyncio.shield(answers[packet.number])
        ack = Ack(self._flights.epoch, True, is_marked, clock.steady() - arrived_at, answer)
        if kind == Kind.QUERY and len(answer) > _SMALL_ANSWER_BYTES:
            ack = ack._replace(answer=b"", withholds=True)
        return ack.to_bytes()

    def _take_piece(self, piece: Piece) -> asyncio.Future[bytes]:
        """What its acknowledgement will carry."""
        loop, room = asyncio.get_running_loop(), _ROOM_FOR_FRIENDS if self.is_trusted else _ROOM_FOR_STRANGERS
        carried: asyncio.Future[bytes] = loop.create_future()

        def acknowledge(answer: bytes = b"") -> None:
            if not carried.done():
                carried.set_result(answer)

        data = self._inflow.join(piece, room)
        self._pieces_taken += bool(piece.data)
        if data is None or piece.kind == Kind.NOTHING:
            acknowledge()
        elif piece.kind == Kind.ANSWER:
            if question := self._questions.get(piece.message):
                question.settle(data)
            acknowledge()
        elif len(self._serving) >= room:
            self.counters["dropped_too_many_requests"] += 1
            acknowledge(_UNANSWERED)
        else:
            if piece.kind == Kind.NOTICE:
                acknowledge()
            timer = loop.call_later(timers.ACK_DELAY, acknowledge)
            carried.add_done_callback(lambda _: timer.cancel())
            self._serving.spawn(self._serve(piece, data, carried))
        return carried

    async def _serve(self, piece: Piece, data: bytes, carried: asyncio.Future[bytes]) -> None:
        content = None
        try:
            content = await self._content_for(piece.kind, data)
        except DecodeError:
            self.counters["dropped_malformed"] += 1
        except Exception:  # Not for a cancellation, after which nothing may be sent.
            self._answer(piece, _UNANSWERED, carried)
            raise
        self._answer(piece, _UNANSWERED if content is None else _ANSWERED + content, carried)

    def _answer(self, piece: Piece, answer: bytes, carried: asyncio.Future[bytes]) -> None:
        # What an acknowledgement carries skips our queue, so it may be no larger than what it answers.
        if not carried.done() and len(answer) <= max(len(piece.data), _SMALL_ANSWER_BYTES):
            carried.set_result(answer)
        elif piece.kind != Kind.NOTICE:
            if not carried.done():
                carried.set_result(b"")
            turn = Turn(Urgency(min(piece.urgency, max(Urgency))), "answers")
            self._post(Kind.ANSWER, answer, turn, piece.message)

    async def _content_for(self, kind: int, data: bytes) -> bytes | None:
        if kind == Kind.CALL:
            reader = Reader(data, "a call through a pipe")
            interest = packets.unsent_interest(reader.sized(1), reader.rest())
        else:
            interest = packets.parse_interest(data)
        if self.before_serving:
            await self.before_serving(interest.name)
        return await self._connection.serve(interest, self, whole=kind != Kind.CALL)
