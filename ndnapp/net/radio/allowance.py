"""A station's time on the air in any hour, which the law may limit."""

from collections import deque
from pathlib import Path
from typing import NamedTuple

from ndnapp.base import clock, timers
from ndnapp.base.fallback import FallbackDatabase
from ndnapp.base.storage import transaction

# Of the allowance. What messages may not use keeps the station answering, so that its neighbours wait for it.
_FOR_MESSAGES, _FOR_ANYTHING, _NOT_FOR_CALLS = 0.92, 0.99, 0.6
_SCHEMA = (
    "CREATE TABLE air (steady REAL NOT NULL, at REAL NOT NULL, seconds REAL NOT NULL, spare REAL NOT NULL)"
)


class _Use(NamedTuple):
    ends: float  # When it no longer counts.
    seconds: float
    spare: float  # Those that were not for calls.


class Allowance:
    """Each use is on the disk before it is made."""

    def __init__(self, seconds: float, path: Path | None) -> None:
        self._seconds, self._is_limited = seconds, seconds < timers.HOUR
        self.database = FallbackDatabase(path if self._is_limited else None, "radio", [_SCHEMA])
        self._uses: deque[_Use] = deque()
        self._used = self._spare = 0.0
        rows = self.database.execute("SELECT * FROM air ORDER BY rowid").fetchall()
        if rows:
            # Either clock may have been reset, so it counts only the time that both have seen pass.
            last, last_at = rows[-1]["steady"], rows[-1]["at"]
            shift = clock.steady() - last - max(min(clock.steady() - last, clock.now() - last_at), 0)
            self.database.execute("UPDATE air SET steady = steady + ?", (shift,))
            for row in rows:
                self._note(row["steady"] + shift, row["seconds"], row["spare"])

    def _note(self, at: float, seconds: float, spare: float) -> None:
        self._uses.append(_Use(at + seconds + timers.MODEM_DELAY + timers.HOUR, seconds, spare))
        self._used, self._spare = self._used + seconds, self._spare + spare

    def spend(self, seconds: float, spare: float) -> None:
        if self._is_limited:
            with transaction(self.database):
                self.database.execute("DELETE FROM air WHERE steady < ?", (clock.steady() - 2 * timers.HOUR,))
                self.database.execute(
                    "INSERT INTO air VALUES (?, ?, ?, ?)", (clock.steady(), clock.now(), seconds, spare)
                )
        self._note(clock.steady(), seconds, spare)

    @property
    def used(self) -> float:
        """In the last hour."""
        while self._uses and self._uses[0].ends <= clock.steady():
            use = self._uses.popleft()
            self._used, self._spare = self._used - use.seconds, self._spare - use.spare
        return max(self._used, 0)

    @property
    def left(self) -> float | None:
        """For messages. None if there is no limit."""
        return max(_FOR_MESSAGES * self._seconds - self.used, 0) if self._is_limited else None

    def may_answer(self, seconds: float) -> bool:
        return not self._is_limited or self.used + seconds <= _FOR_ANYTHING * self._seconds

    def wait_for(self, seconds: float, *, is_for_calls: bool) -> float:
        """Until messages that take so long can all have gone."""
        if not self._is_limited:
            return 0
        in_all = self._wait(seconds, self.used, _FOR_MESSAGES, is_spare=False)
        return (
            in_all
            if is_for_calls
            else max(in_all, self._wait(seconds, self._spare, _NOT_FOR_CALLS, is_spare=True))
        )

    def _wait(self, seconds: float, used: float, share: float, *, is_spare: bool) -> float:
        hours, seconds = divmod(seconds, limit := share * self._seconds)
        over, free_at = used + seconds - limit, clock.steady()
        for use in self._uses:
            if over <= 0:
                break
            over, free_at = over - (use.spare if is_spare else use.seconds), use.ends
        return hours * timers.HOUR + max(free_at - clock.steady(), 0)
