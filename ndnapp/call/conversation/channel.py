"""One end of a conversation: sealed frames under two random descriptors, each repeated until acknowledged."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, Self

from ndnapp.base import chance, sealing
from ndnapp.base.tasks import Service
from ndnapp.base.wire import Reader, padded, uint
from ndnapp.call.conversation.transcript import (
    MAX_PHOTO_BYTES,
    MAX_TEXT_BYTES,
    Message,
    MessageKind,
    Transcript,
)
from ndnapp.copss.client import Busy, Client, Delivery
from ndnapp.copss.protocol import key_descriptor
from ndnapp.copss.publication import Publication, Reply
from ndnapp.copss.requesting import Patience

# Two sizes, so an observer can tell a photo from words, but nothing about either.
_SMALL_ROOM, _LARGE_ROOM = MAX_TEXT_BYTES, 6000
_MAX_PARTS = -(-MAX_PHOTO_BYTES // _LARGE_ROOM)
_PHOTO_WINDOW, _MESSAGES_IN_FLIGHT = 4, 32
_HEADER = b"F\x01"
_INSISTENT = Patience(spread_after=3, longest_gap=20)
_TREE_ONLY = Patience(spread_after=None, longest_gap=120)


class Direction(NamedTuple):
    descriptor_seed: bytes
    key: bytes
    receipt_seed: bytes

    @classmethod
    def derive(cls, secret: bytes, towards: str) -> Self:
        return cls(
            *(sealing.derive(secret, f"{use} to {towards}") for use in ("descriptor", "key", "receipt"))
        )

    def seal(self, number: int, kind: int, part: int, parts: int, data: bytes) -> Publication:
        room = _SMALL_ROOM if parts == 1 and len(data) <= _SMALL_ROOM else _LARGE_ROOM
        frame = uint(number, 4) + uint(kind, 1) + uint(part, 2) + uint(parts, 2) + padded(data, room)
        descriptor = key_descriptor(sealing.verifying_key(self.descriptor_seed))
        sealed = _HEADER + sealing.seal_repeatably(self.key, frame)
        return Publication(descriptor, sealed, sealing.verifying_key(self.receipt_seed))


class Channel(Service):
    def __init__(
        self,
        client: Client,
        transcript: Transcript,
        own_secret: bytes,
        peer_key: bytes,
        *,
        is_office: bool,
        on_change: Callable[[], None],
        has_reached: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        """`on_change` is called when a message has arrived, been sent or been acknowledged.

        An end that stands in for a person's device signs for a message only if all so far `has_reached` that.
        """
        super().__init__(client.counters)
        self._client, self.transcript, self._on_change = client, transcript, on_change
        secret = sealing.agree(own_secret, peer_key, "conversation")
        to_office, to_caller = Direction.derive(secret, "office"), Direction.derive(secret, "caller")
        self._inward, self._outward = (to_office, to_caller) if is_office else (to_caller, to_office)
        self._is_office, self._has_reached = is_office, has_reached
        self._sending: dict[Message, asyncio.Task[None]] = {}
        self._photo_window = asyncio.Semaphore(_PHOTO_WINDOW)
        self._parts_done: dict[Message, set[int]] = {}
        self.sent: set[int] = set()  # The ids of messages that a node has taken.

    async def _start(self) -> None:
        descriptor = self._client.listen_to_key(self._inward.descriptor_seed, self._on_frame)
        self._cleanup.callback(self._client.stop_listening, descriptor, self._on_frame)
        if not self._is_office:
            self._tasks.keep_running(self._say_here)
        self.send_pending()

    def send_pending(self) -> None:
        """Messages are told apart by all that they hold, since the next takes the id of one that is withdrawn."""
        undelivered = self.transcript.undelivered()
        for withdrawn in self._sending.keys() - set(undelivered):
            self._sending.pop(withdrawn).cancel()
            self._parts_done.pop(withdrawn, None)
            self.sent.discard(withdrawn.id)
        pending = [each for each in undelivered if each not in self._sending]
        for message in sorted(pending, key=lambda each: each.kind == MessageKind.PHOTO):
            if len(self._sending) < _MESSAGES_IN_FLIGHT:
                self._sending[message] = self._tasks.keep_running(partial(self._send, message))

    async def _send(self, message: Message) -> None:
        starts = range(0, max(len(message.body), 1), _LARGE_ROOM)
        # Most callers have hung up by the time of a receipt or the end, and every node would store those.
        patience = _TREE_ONLY if message.kind in (MessageKind.READ, MessageKind.CLOSE) else _INSISTENT
        done = self._parts_done.setdefault(message, set())
        remaining = (part for part in range(len(starts)) if part not in done)

        def note_sent() -> None:
            if message.id not in self.sent:
                self.sent.add(message.id)
                self._on_change()

        async def send_parts() -> None:
            for part in remaining:
                data = message.body[starts[part] :][:_LARGE_ROOM]
                frame = self._outward.seal(message.number, message.kind, part, len(starts), data)
                async with self._photo_window if len(starts) > 1 else nullcontext():
                    await self._client.request(frame, bytes, patience, note_sent)
                done.add(part)

        async with asyncio.TaskGroup() as senders:
            for _ in range(min(len(starts), _PHOTO_WINDOW)):
                senders.create_task(send_parts())
        self.transcript.mark_delivered(message)
        del self._sending[message], self._parts_done[message]
        self.send_pending()
        self._on_change()

    async def _say_here(self) -> None:
        """Each time that the caller is attached anew, so the office need not wait out its back-off."""
        told = b""
        while True:
            await self._client.greeted.until(partial(self._has_other_session, told))
            told = self._client.session
            await self._client.request(
                self._outward.seal(0, MessageKind.HERE, 0, 1, chance.token(16)), bytes, _TREE_ONLY
            )

    def _has_other_session(self, session: bytes) -> bool:
        return self._client.session != session

    async def _on_frame(self, delivery: Delivery) -> Reply | None:
        outer = Reader(delivery.publication.payload, "the frame")
        outer.header(_HEADER)
        reader = Reader(sealing.unseal_repeatable(self._inward.key, outer.rest()), "the frame")
        number, kind, part, parts = reader.uint(4), reader.uint(1), reader.uint(2), reader.uint(2)
        data = reader.sized()
        if not part < parts <= (_MAX_PARTS if kind == MessageKind.PHOTO else 1):
            raise reader.fail("is of a message that is too long")
        if kind == MessageKind.HERE or not number:
            self._send_again()
        elif self.transcript.has_received(number):
            self.counters["frames_repeated"] += 1
        elif not self.transcript.has_room():
            self.counters["dropped_conversation_full"] += 1
            return None
        elif self.transcript.receive(number, kind, part, parts, data):
            self._on_change()
        is_for_a_person = kind in (
            MessageKind.TEXT,
            MessageKind.PHOTO,
            MessageKind.CALLBACK,
            MessageKind.CLOSE,
        )
        if self._has_reached and is_for_a_person and self.transcript.has_received(number):
            if not await self._has_reached():
                raise Busy
        return Reply(b"", self._inward.receipt_seed)

    def _send_again(self) -> None:
        for task in self._sending.values():
            task.cancel()
        self._sending.clear()
        self.send_pending()
