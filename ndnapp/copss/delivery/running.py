"""One order at a node: when it starts, repeats, is late and is held. No I/O and no clock."""

import math
from collections.abc import Iterator
from itertools import chain, repeat

from ndnapp.base import sealing, timers
from ndnapp.copss.delivery.wait import Wait
from ndnapp.copss.order import Order, Status, reply_id
from ndnapp.copss.publication import Publication

_QUICK_REPEATS, _MOST_REPLIES, _MOST_REFUSALS = 4, 4, 200
_NEW_ESTIMATE = 1.3  # A wait for a radio that has changed by this factor is news.
_UPKEEP_BYTES = 1000  # What an order costs in memory, beside its publications.


class RunningOrder:
    """An order, and how far it has got."""

    def __init__(self, order: Order, now: float) -> None:
        self.order, self.declared_at = order, now
        self.contents: dict[bytes, Publication] = {}
        self.started_at: float | None = None
        self.due = self.sent_at = self.replied_at = 0.0
        self.retry_at = 0.0  # After its client's share has run out.
        self.unsent: list[bytes] = []  # Companions that have yet to follow it.
        self.is_late = self.is_held = self.is_offered = False
        self.saved = -1  # How many of its publications the disk has. -1 if it is not on the disk.
        self.wake_at = math.inf
        self._replies: dict[bytes, bytes] = {}
        self._refused: set[bytes] = set()
        self._gaps = self._repeat_gaps()
        self.gap = 0.0
        self.wait = Wait()
        self._slow_from = 0.0  # When it started, or last waited for a radio.

    def _repeat_gaps(self) -> Iterator[float]:
        backoff = timers.REPEAT._replace(longest=self.order.repeat or 0)
        return chain(repeat(backoff.first, _QUICK_REPEATS - 1), backoff.gaps())

    @property
    def size(self) -> int:
        return _UPKEEP_BYTES + sum(len(each.payload) for each in self.contents.values())

    @property
    def lacks(self) -> list[bytes]:
        return [each for each in self.order.named if each not in self.contents]

    @property
    def companions(self) -> list[Publication]:
        return [self.contents[each] for each in self.order.companions if each in self.contents]

    @property
    def reply(self) -> bytes:
        """The first that its client has not refused."""
        return next(iter(self._replies.values()), b"")

    @property
    def is_finished(self) -> bool:
        return self.started_at is not None and (bool(self.reply) or self.order.repeat is None)

    @property
    def milestones(self) -> tuple[int, ...]:
        """A change in these is news for its client. That a new order has been sent at once is not."""
        is_sent = self.started_at is not None and (
            self.order.repeat is None or self.started_at > self.declared_at
        )
        radio = self.wait.is_for_radio and round(math.log(2 + self.wait.seconds, _NEW_ESTIMATE))
        return is_sent, self.is_late, self.is_held, self.is_offered, radio, self.wait.is_barred

    @property
    def repeat_at(self) -> float:
        """A repeat does not cross a radio for which it waits. It finds any other way, and renews the estimate."""
        if self.wait.is_for_radio:
            return self.sent_at + timers.RADIO_LOOK
        return max(self.due, self.sent_at) + self.gap

    @property
    def hold_at(self) -> float:
        """A refused reply shows that the tree leads to the wrong subscriber first, so holding starts at once."""
        if self.order.hold_after is None or self.is_held:
            return math.inf
        return 0 if self._refused or not self.order.hold_after else self.due + self.order.hold_after

    def start_after(self, ahead: "RunningOrder | None") -> float:
        """When it starts, given the order that its `unless` names."""
        if self.order.unless is None:
            return self.declared_at + self.order.not_before
        if not ahead or ahead.started_at is None:
            return math.inf
        if not ahead.reply:
            return ahead.due + self.order.not_before
        is_needless = self.order.unless_reply in (None, ahead.reply[sealing.SIGNATURE_BYTES :])
        return math.inf if is_needless else 0

    def note_start(self, now: float) -> None:
        self.started_at = self.due = self._slow_from = now
        self.note_sending(now)

    def note_sending(self, now: float) -> None:
        self.sent_at, self.gap = now, next(self._gaps)

    def note_wait(self, wait: Wait, now: float) -> None:
        if self.started_at is None:
            return
        self.wait = wait
        if wait.is_for_radio:
            self.due, self._slow_from = now + timers.RADIO_LOOK, now
        elif wait.seconds:
            self.due = max(self.due, min(now + wait.seconds, self._slow_from + timers.MOST_DUE))

    def has_waited_long_for_radio(self, now: float) -> bool:
        waited = now - (self.started_at or 0)
        return self.wait.is_for_radio and waited + self.wait.seconds > timers.RADIO_HOLD

    def take_reply(self, signed: bytes, now: float) -> bool:
        """True if it is now the order's reply."""
        if (key := reply_id(signed)) in self._refused or len(self._replies) >= _MOST_REPLIES:
            return False
        is_first = not self._replies
        self._replies[key] = signed
        if is_first:
            self.replied_at = now
        return is_first

    def refuse(self, reply: bytes) -> None:
        if self._replies.pop(reply, None):
            self.is_offered = False
            if len(self._refused) < _MOST_REFUSALS:
                self._refused.add(reply)

    def status(self, now: float) -> Status:
        due = 0 if self.started_at is None else max(self.due - now, 0)
        reply = self.reply if self.is_offered else b""
        flags, wait = (self.is_late, self.is_held), Wait() if self.reply else self.wait
        radio = wait.seconds if wait.is_for_radio else None
        return Status(
            self.order.id, self.lacks, self.started_at is not None, due, *flags, reply, radio, wait.is_barred
        )
