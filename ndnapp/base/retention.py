"""When a retention time has run out, by a clock that may be wrong."""

from typing import NamedTuple, Self

from ndnapp.base import timers


class RetentionClock(NamedTuple):
    """A jump makes records look older than they are. So erasure then pauses for as long as the jump was."""

    seen_at: float
    paused_until: float

    def after(self, now: float, elapsed: float | None, kept_for: float) -> Self:
        """`elapsed` is the steady time since the last look. It is None at a program's first."""
        jump = now - self.seen_at - (elapsed or 0)
        allowed = timers.LONGEST_STOP if elapsed is None else timers.CLOCK_DRIFT
        if not self.seen_at or -timers.CLOCK_DRIFT <= jump <= allowed:
            return type(self)(now, self.paused_until)
        owed = max(self.paused_until - self.seen_at, 0)
        return type(self)(now, now + min(owed + abs(jump), kept_for))

    @property
    def is_paused(self) -> bool:
        return self.seen_at < self.paused_until
