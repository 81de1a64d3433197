"""Which conversations an office is repeating its messages in. Most callers hang up, and never acknowledge.

No I/O and no clock. However many calls are open, the work in a second is bounded.
"""

import math

from ndnapp.base import timers

_MOST_AT_ONCE, _BURST = 400, 20
_START_GAP = timers.SHORTEST_TURN / _MOST_AT_ONCE


class Rota:
    def __init__(self) -> None:
        self._asking: dict[bytes, None] = {}  # The newest goes first.
        self._in_turn: dict[bytes, float] = {}  # Each with when its turn ends, the oldest first.
        self._in_further_turn: dict[bytes, float] = {}
        self._resting: dict[bytes, float] = {}  # Each with when it may have another.
        self._start_at = self._further_at = -math.inf

    def remove(self, call: bytes) -> None:
        for each in (self._asking, self._in_turn, self._in_further_turn, self._resting):
            each.pop(call, None)

    def ask(self, call: bytes) -> None:
        """Something has happened in it."""
        self.remove(call)
        self._asking[call] = None

    def join(self, call: bytes, now: float) -> None:
        """It can wait for a further turn."""
        self.remove(call)
        self._resting[call] = now

    @property
    def deadline(self) -> float:
        return min(
            self._start_at if self._asking else math.inf,
            next(iter(self._in_turn.values()), math.inf),
            next(iter(self._in_further_turn.values()), math.inf),
            max(next(iter(self._resting.values()), math.inf), self._further_at),
        )

    def step(self, now: float) -> tuple[list[bytes], list[bytes]]:
        """Those whose turns end now, and those whose turns begin."""
        ending, beginning = [], []
        while self._asking and self._start_at <= now:
            self._start_at = max(self._start_at, now - _BURST * _START_GAP) + _START_GAP
            beginning.append(call := self._asking.popitem()[0])
            self._in_turn[call] = now + timers.PRESSING
        for turns in (self._in_turn, self._in_further_turn):
            while turns and (len(turns) > _MOST_AT_ONCE or next(iter(turns.values())) <= now):
                ending.append(call := next(iter(turns)))
                del turns[call]
                self._resting[call] = now + timers.REST
        if max(next(iter(self._resting.values()), math.inf), self._further_at) <= now:
            beginning.append(call := next(iter(self._resting)))
            del self._resting[call]
            self._in_further_turn[call], self._further_at = now + timers.SHORTEST_TURN, now + timers.TURN_GAP
        return ending, beginning
