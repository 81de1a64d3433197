"""A pipe as a link. What is asked through it is answered by the far end's handlers, or fails with the link."""

import asyncio
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks
from ndnapp.base.wire import Reader, sized
from ndnapp.net import packets
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import Tunnel
from ndnapp.net.names import Name
from ndnapp.net.pipes.outflow import Message
from ndnapp.net.pipes.wire import Kind, Piece
from ndnapp.net.urgency import Turn, Urgency

_UNANSWERED, _ANSWERED = b"\x00", b"\x01"
_IDS = 1 << 16
# What the peer can have us keep: pieces of unfinished messages, and questions in hand.
_ROOM_FOR_STRANGERS, _ROOM_FOR_FRIENDS = 48, 2048


class Pipe(Tunnel):
    """A reliable, prioritised link to one peer. It alone sends again what that link loses."""

    _answer_patience: float = timers.ABANDON

    def __init__(self, connection: Connection) -> None:
        self._connection, self.counters = connection, connection.counters
        self.number = next(connection.tunnel_numbers)
        self.on_peer_restart: Callable[[], None] = lambda: None
        self.before_serving: Callable[[Name], Awaitable[None]] | None = None
        self.is_trusted = False
        self.heard_at = clock.steady()
        self._is_closed, self._pieces_taken = False, 0
        self._last_id = chance.source().randrange(_IDS)
        self._unsettled: dict[Message, None] = {}
        self._questions: dict[int, Message] = {}
        self._serving = Tasks(self.counters)
        self._peer_epoch = b""

    @abstractmethod
    def restart(self) -> None:
        """Give up all that is under way. The peer will see that, and do the same."""

    @abstractmethod
    def status(self) -> dict[str, Any]: ...

    @property
    @abstractmethod
    def queued(self) -> Mapping[Urgency, int]:
        """The bytes that wait for their turn."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """Bytes a second. 0 if that is unknown."""

    @property
    @abstractmethod
    def least_quiet(self) -> float:
        """How long it must have been idle before it is worth checking."""

    @abstractmethod
    def _put(self, message: Message) -> None: ...

    @abstractmethod
    def _room_in_ack(self, question: Piece) -> int:
        """For an answer. What an acknowledgement carries skips our queue."""

    @property
    def _room(self) -> int:
        return _ROOM_FOR_FRIENDS if self.is_trusted else _ROOM_FOR_STRANGERS

    def _forget(self) -> None:
        self._serving.cancel()
        for message in list(self._unsettled):
            message.settle(None)

    def close(self) -> None:
        self._is_closed = True
        self._forget()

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
            self._put(message)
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
            timer = loop.call_later(self._answer_patience, self._await_answer, message, self._pieces_taken)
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

    def _note_epoch(self, epoch: bytes) -> None:
        self.heard_at, before, self._peer_epoch = clock.steady(), self._peer_epoch, epoch
        if before not in (b"", epoch):
            self._forget_peer(before)
            self._forget()
            self.on_peer_restart()

    @abstractmethod
    def _forget_peer(self, epoch: bytes) -> None:
        """All that it had sent in an epoch that is over."""

    def _take_piece(self, piece: Piece, data: bytes | None) -> asyncio.Future[bytes]:
        """What its acknowledgement will carry. `data` is the message, if this piece completes it."""
        loop = asyncio.get_running_loop()
        carried: asyncio.Future[bytes] = loop.create_future()

        def acknowledge(answer: bytes = b"") -> None:
            if not carried.done():
                carried.set_result(answer)

        self._pieces_taken += bool(piece.data)
        if data is None or piece.kind == Kind.NOTHING:
            acknowledge()
        elif piece.kind == Kind.ANSWER:
            if question := self._questions.get(piece.message):
                question.settle(data)
            acknowledge()
        elif len(self._serving) >= self._room:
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
        if not carried.done() and len(answer) <= self._room_in_ack(piece):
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
