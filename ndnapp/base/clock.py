"""The one clock. Whoever starts a program may hand it another, which its tasks and timers inherit."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple


class Clock(NamedTuple):
    now: Callable[[], float]
    steady: Callable[[], float]  # It must be the event loop's too.


# The start of 2001. A machine that has lost the time starts in 1970, 1980 or 2000.
EARLIEST = 978_307_200.0
_JUMP_SECONDS = 60
_SYSTEM = Clock(lambda: time.time(), time.monotonic)
handed = ContextVar("clock", default=_SYSTEM)


def now() -> float:
    """Seconds since 1970. It may be wrong, and may jump."""
    return handed.get().now()


def steady() -> float:
    """Seconds from no particular moment, for measuring waits."""
    return handed.get().steady()


def day_of(moment: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(moment))


class Jumps:
    """Notices when the clock is set."""

    def __init__(self) -> None:
        self._lead = now() - steady()

    def since_last_asked(self) -> float:
        """How far it has jumped forward, or back if negative. 0 if it has only run."""
        before, self._lead = self._lead, now() - steady()
        return jump if abs(jump := self._lead - before) > _JUMP_SECONDS else 0
