"""The order in which things cross a link that cannot take them all."""

from collections.abc import Callable, Hashable, Mapping
from enum import IntEnum
from typing import NamedTuple


class Urgency(IntEnum):
    CONTROL = 0  # Hellos and subscriptions to services, without which no call moves.
    CALL = 1
    HELD_CALL = 2
    TEXT = 3
    WARNING = 4
    TRIAGE = 5
    PHOTO = 6
    UPKEEP = 7
    EXERCISE = 8  # Whatever it is: all real work goes first.


class Turn(NamedTuple):
    urgency: Urgency = Urgency.TEXT
    source: Hashable = None  # Those of one urgency are served in turn.
    is_wanted: Callable[[], bool] = lambda: True  # Asked when its turn comes.


# What a class that waits is owed, for each byte that overtakes it.
_SHARES = {
    Urgency.CALL: 1,
    Urgency.HELD_CALL: 1 / 4,
    Urgency.TEXT: 1 / 2,
    Urgency.WARNING: 1 / 4,
    Urgency.TRIAGE: 1 / 4,
    Urgency.PHOTO: 1 / 8,
    Urgency.UPKEEP: 1 / 32,
    Urgency.EXERCISE: 1 / 32,
}


class Precedence:
    """The most urgent class goes first, but none starves: it is deficit round robin beneath a strict order."""

    def __init__(self, turn_bytes: int) -> None:
        self._turn_bytes = turn_bytes
        self._owed: dict[Urgency, float] = {}

    def first(self, waiting: Mapping[Urgency, int]) -> Urgency:
        """Of the classes that have so many bytes waiting."""
        self._owed = {each: self._owed.get(each, 0) for each in waiting}
        due = (each for each, owed in self._owed.items() if owed >= min(waiting[each], self._turn_bytes))
        return min(due, default=min(waiting))

    def note_sent(self, urgency: Urgency, size: int) -> None:
        for each in self._owed:
            if each > urgency:
                self._owed[each] += size * _SHARES[each]
        if urgency in self._owed:
            owed = self._owed[urgency] - size
            self._owed[urgency] = owed if urgency > min(self._owed) else max(owed, 0)


def bytes_before(urgency: Urgency, waiting: Mapping[Urgency, int]) -> int:
    """All that is as urgent, and what the rest is owed meanwhile."""
    ahead = sum(size for each, size in waiting.items() if each <= urgency)
    return ahead + sum(min(size, int(ahead * _SHARES[e])) for e, size in waiting.items() if e > urgency)
