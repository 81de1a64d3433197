"""One end of a conversation: sealed frames under two random descriptors, each ordered until acknowledged."""

from collections.abc import Awaitable, Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

from ndnapp.base import chance, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES, Message, MessageKind, Transcript
from ndnapp.call.messages.frames import LARGE_ROOM, Direction, Frame
from ndnapp.copss.book import Book, Progress
from ndnapp.copss.client import Busy, Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import Order
from ndnapp.copss.publication import Reply

_MAX_PARTS = -(-MAX_PHOTO_BYTES // LARGE_ROOM)
_PHOTO_WINDOW, _MESSAGES_IN_FLIGHT = 4, 32
_FOR_A_PERSON = MessageKind.TEXT, MessageKind.PHOTO, MessageKind.CALLBACK, MessageKind.CLOSE
# Most callers have hung up by the time of these, and every node would store them.
_NEVER_HELD = MessageKind.HERE, MessageKind.PING, MessageKind.READ, MessageKind.CLOSE


class _Part(NamedTuple):
    uid: bytes
    salt: bytes
    part: int
    round: int  # Rises when the peer returns, so that the order starts again without its back-off.
    is_asked_for: bool


class Channel:
    """Sends a transcript's undelivered messages, and keeps those of the peer."""

    def __init__(
        self,
        client: Client,
        book: Book,
        transcript: Transcript,
        own_secret: bytes,
        peer_key: bytes,
        *,
        is_office: bool,
        on_change: Callable[[], None],
        has_reached: Callable[[], Awaitable[bool]] | None = None,
        has_whole_call: Callable[[], bool] = lambda: True,
        is_exercise: bool = False,
    ) -> None:
        """`on_change` is called when a message has arrived, been sent or been acknowledged.

        A person's message is signed for only once `has_reached` says that it will be shown.
        """
        self._client, self._book, self.transcript = client, book, transcript
        self._on_change, self._has_reached, self._has_whole_call = on_change, has_reached, has_whole_call
        secret = sealing.agree(own_secret, peer_key, "conversation")
        to_office, to_caller = Direction.derive(secret, "office"), Direction.derive(secret, "caller")
        self._inward, self._outward = (to_office, to_caller) if is_office else (to_caller, to_office)
        self._undelivered: dict[tuple[bytes, bytes], Message] = {}
        self._parts_done: dict[tuple[bytes, bytes], set[int]] = {}
        self._here: Frame | None = None
        self._round, self._last_here, self._is_open = 0, b"", True
        self._is_resting, self._is_office, self._is_exercise = False, is_office, is_exercise
        self._asked_for: set[bytes] = set()
        self._radio_waits: dict[bytes, float] = {}
        self.sent: set[bytes] = set()  # The uids of messages that a node has taken.
        self._descriptor = client.listen_to_key(self._inward.descriptor_seed, self._on_frame)

    def close(self, *, withdraw: bool) -> None:
        """Unless they are withdrawn, the node goes on with the frames that it has."""
        self._is_open = False
        self._client.stop_listening(self._descriptor, self._on_frame)
        if withdraw:
            self._book.want(self, {}, self._hear)

    @property
    def has_undelivered(self) -> bool:
        return bool(self._undelivered or self._here)

    def rest(self) -> None:
        """Stop repeating, until the next `send_pending`."""
        self._is_resting, self._here = True, None
        self._book.want(self, {}, self._hear)

    def radio_waits(self) -> list[float]:
        """The seconds that each message of a person's must still wait for a radio."""
        return [self._radio_waits[uid] for uid, _ in self._undelivered if uid in self._radio_waits]

    def ping(self) -> Order:
        return self._order(self.transcript.ping())

    def send_pending(self) -> None:
        self._is_resting = False
        self._undelivered = {(each.uid, each.salt): each for each in self.transcript.undelivered()}
        self._parts_done = {key: self._parts_done.get(key, set()) for key in self._undelivered}
        has_photo = any(each.kind == MessageKind.PHOTO for each in self._undelivered.values())
        self._asked_for = self.transcript.asked_for() if has_photo else set()
        self._order_frames()

    def say_here(self, forgot: bytes | None = None) -> None:
        """The peer then sends again at once, and need not wait out its back-off."""
        if forgot is not None or not self._here:
            data = chance.token(16) * self._is_office  # Callers of 0.2.0 tell a repeat by it.
            self._here = Frame(0, MessageKind.HERE, 0, 1, data, chance.token(8), forgot=forgot)
            self._order_frames()

    def _order_frames(self) -> None:
        if not self._is_open or self._is_resting:
            return
        words = (each for each in self._undelivered.values() if each.parts == 1)
        photos = [each for each in self._undelivered.values() if each.parts > 1]
        photos.sort(key=lambda each: each.uid not in self._asked_for)
        remaining = (
            (m, n) for m in photos for n in range(m.parts) if n not in self._parts_done[m.uid, m.salt]
        )
        parts = [
            *((each, 0) for each in islice(words, _MESSAGES_IN_FLIGHT)),
            *islice(remaining, _PHOTO_WINDOW),
        ]
        wanted: dict[_Part | Frame, Callable[[], Order]] = {
            _Part(each.uid, each.salt, part, self._round, each.uid in self._asked_for): partial(
                self._order, each.frame(part)
            )
            for each, part in parts
        }
        if self._here:
            wanted[self._here] = partial(self._order, self._here)
        self._book.want(self, wanted, self._hear)

    def _order(self, frame: Frame) -> Order:
        if frame.kind in _NEVER_HELD:
            return Order.of(self._outward.seal(frame), repeat=timers.REPEAT_RECEIPT).marked(self._is_exercise)
        return Order.of(
            self._outward.seal(frame),
            repeat=timers.REPEAT_MESSAGE,
            hold_after=timers.HOLD_MESSAGE,
            is_asked_for=frame.message_id in self._asked_for,
        ).marked(self._is_exercise)

    def _hear(self, key: _Part | Frame, progress: Progress) -> None:
        if isinstance(key, Frame):
            if progress.reply is not None:
                self._here = None
                self._order_frames()
            return
        message, done = self._undelivered[key[:2]], self._parts_done[key[:2]]
        is_news = progress.is_sent and message.uid not in self.sent
        if is_news:
            self.sent.add(message.uid)
        is_news |= progress.radio != self._radio_waits.pop(message.uid, None) and not self._is_office
        if progress.radio is not None:
            self._radio_waits[message.uid] = progress.radio
        if (
            progress.is_barred
            and message.kind == MessageKind.PHOTO
            and not self.transcript.has_waited(message)
        ):
            self.transcript.append_notice(message)
            self.send_pending()
            is_news = True
        if progress.reply is not None:
            if len(done | {key.part}) == message.parts:
                self.transcript.mark_delivered(message)
                del self._undelivered[key[:2]], self._parts_done[key[:2]]
                self.sent.discard(message.uid)
                is_news = True
            done.add(key.part)
            self._order_frames()
        if is_news:
            self._on_change()

    async def _on_frame(self, delivery: Delivery) -> Reply | None:
        frame, transcript = self._inward.open(delivery.publication), self.transcript
        if not frame.part < frame.parts <= (_MAX_PARTS if frame.kind == MessageKind.PHOTO else 1):
            raise DecodeError("the frame is of a message that is too long")
        if frame.kind == MessageKind.PING:
            self._on_ping(transcript.as_known(frame))
            # An office that has lost a part stays silent, so that the call is sent again.
            return Reply(b"", self._inward.receipt_seed) if self._has_whole_call() else None
        frame = transcript.as_known(frame)
        if frame.kind == MessageKind.HERE or not frame.number:
            self._on_here(frame)
            return Reply(b"", self._inward.receipt_seed)
        if transcript.has_received(frame.message_id):
            self._client.counters["frames_repeated"] += 1
        elif not transcript.has_room():
            self._client.counters["dropped_conversation_full"] += 1
            return None
        elif transcript.receive(frame):
            if frame.kind == MessageKind.PHOTO_WANTED:
                self.send_pending()
            self._on_change()
        if self._asks_for_forgotten(frame):
            raise Busy  # With no acknowledgement, the peer stays to send the rest.
        if self._has_reached and frame.kind in _FOR_A_PERSON and transcript.has_received(frame.message_id):
            if not await self._has_reached():
                raise Busy
        return Reply(b"", self._inward.receipt_seed)

    def _asks_for_forgotten(self, frame: Frame) -> bool:
        """This end lacks what it once acknowledged, if it has been restored from a copy."""
        if not frame.is_after_ack or self.transcript.has_all_up_to(frame.follows):
            return False
        if not self._here or self._here.forgot is None:
            self.say_here(self.transcript.last_without_gap())
            self._on_change()
        return True

    def _on_ping(self, frame: Frame) -> None:
        if not self._asks_for_forgotten(frame) and self._is_resting and self.transcript.has_undelivered():
            self._on_change()

    def _on_here(self, frame: Frame) -> None:
        if (token := frame.data or frame.message_id) == self._last_here:  # A repeat.
            return
        if frame.forgot is not None:
            self.transcript.send_anew_after(frame.forgot)
        self._last_here, self._round = token, self._round + 1
        self.send_pending()
        if frame.forgot is not None or self._undelivered:
            self._on_change()
