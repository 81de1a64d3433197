"""What a link can do, as its acknowledgements show: its round trip, its rate, and so its window and timers."""

from collections import deque

from ndnapp.base import clock, timers

FRAME_BYTES = 1400
HEADER_BYTES = 115  # Of NDN, UDP and IP, around a pipe's packet or its acknowledgement.
_CROWD_FRAMES, _RATES_KEPT = 32, 16
_CLOCK_RESOLUTION = 1e-4


class LinkEstimator:
    """An estimator of one link's round trip and rate, from which its window and timeouts follow."""

    def __init__(self) -> None:
        self._slowest, self._slowest_until = 0.0, 0.0
        self.may_be_crowded = False  # Other people's pipes may fill its link's queue with no warning.
        self.forget()

    def forget(self) -> None:
        """A link that comes back may be another."""
        self.round_trip: float | None = None  # The least that was seen.
        self._rates: deque[float] = deque(maxlen=_RATES_KEPT)
        # RFC 6298's two averages, of what is left of a round trip once its bytes are allowed for.
        self._delay = self._deviation = 0.0
        self._slowed_until = 0.0

    @property
    def rate(self) -> float:
        """Bytes a second: the best of late, as in BBR. A link that was never filled may do more."""
        return max(self._rates, default=0)

    def observe(self, seconds: float, own_bytes: int, bytes_ahead: int = 0, head_start: float = 0) -> None:
        """An exchange took so long. So many bytes of others, with a head start, were acknowledged meanwhile."""
        seconds, total = max(seconds, _CLOCK_RESOLUTION), own_bytes + bytes_ahead
        self.round_trip = min(seconds, self.round_trip or seconds)
        rate = max(total / (seconds + head_start), own_bytes / seconds)
        if rate > self.rate or 2 * own_bytes > FRAME_BYTES:  # A small one cannot show a fall.
            self._rates.append(rate)
        error = seconds - total / self.rate - self._delay
        self._deviation += (abs(error) - self._deviation) / 4
        self._delay += error / 8

    def note_false_silence(self, seconds: float) -> None:
        """An acknowledgement came after the link was given up: it has slowed, or lets only bursts through."""
        self._slowest = max(seconds, self._recent_slowest)
        self._slowest_until = clock.steady() + timers.FALSE_SILENCE_MEMORY

    @property
    def _recent_slowest(self) -> float:
        return self._slowest if clock.steady() < self._slowest_until else 0

    @property
    def longest_wait(self) -> float:
        """The least silence that counts as the link's end."""
        crowd = (
            min(_CROWD_FRAMES * self.crossing(), timers.CROWDED_LINK_SILENCE) if self.may_be_crowded else 0
        )
        return max(timers.LINK_SILENCE, 3 * self.patience(), 2 * self._recent_slowest, crowd)

    def slow_down(self) -> None:
        """For a congestion mark, once in a round trip. Loss is no such sign on a radio."""
        if clock.steady() >= self._slowed_until:
            self._rates = deque((each / 2 for each in self._rates), _RATES_KEPT)
            self._slowed_until = clock.steady() + self.crossing(self.window)

    @property
    def window(self) -> float:
        return max(self.rate * (2 * (self.round_trip or 0) + timers.LINK_QUEUE), 1)

    def crossing(self, size: float = FRAME_BYTES) -> float:
        """About how long so many bytes take, with their acknowledgement."""
        return max(self._delay + size / self.rate, self.round_trip) if self.round_trip else 0

    def expected(self, size: float) -> float:
        """When to start asking after them. Asking is cheap, so this allows for less."""
        soon = self.crossing(size) + self.disorder + min(self._deviation, self.crossing(size) / 8)
        return (
            min(max(soon, timers.LEAST_TIMEOUT), self.patience(size)) if self.round_trip else self.patience()
        )

    def patience(self, size: float = 0) -> float:
        """How long to wait for them. The acknowledgement may carry a frame, or stand behind one."""
        if not self.round_trip:
            return timers.FIRST_TIMEOUT
        expected = self.crossing(size + FRAME_BYTES) + self.disorder
        return max(expected + 4 * self._deviation, timers.LEAST_TIMEOUT)

    @property
    def disorder(self) -> float:
        """How long after a later one an acknowledgement may still come."""
        return timers.ACK_DELAY + (self.round_trip or 0) / 4
