"""When a station may speak. It cannot sense a carrier, and some stations cannot hear each other.

So it follows MACAW (Bharghavan, Demers, Shenker and Zhang, 1994): a short offer and a short report tell all
who hear either end how long the channel is taken.
"""

import math
from collections import deque

from ndnapp.base import chance, clock, timers
from ndnapp.net.radio.frames import BURST
from ndnapp.net.radio.settings import RadioSettings

_USUAL_OFFER_BYTES, _LONG_REPORT_BYTES = 32, 48
_SLOTS_ALONE, _SLOTS_IN_COMPANY, _GIVING_WAY = 3, 7, 2
_COMPANY_BURSTS, _MOST_DOUBLINGS, _SAMPLES = 6, 2, 12


class Access:
    """What a station knows of who has the channel, and the timers that follow from its rate."""

    def __init__(self, settings: RadioSettings) -> None:
        self._settings, self.frame_time = settings, settings.airtime(settings.frame)
        self._taken: dict[bytes, float] = {}  # Until when, by the station that said so.
        self._delays: deque[float] = deque([timers.ACK_DELAY], _SAMPLES)
        self._company_until = self._own_until = -math.inf
        self._left: float | None = None  # Of the wait for a turn.
        self._counting_from = math.inf

    @property
    def slack(self) -> float:
        """What modems add to a reply, by waiting for a clear channel and keying up."""
        return 1.2 * max(*self._delays, timers.ACK_DELAY) + timers.TURN_ROUND

    def note_delay(self, seconds: float) -> None:
        self._delays.append(min(seconds, timers.MODEM_DELAY))

    def pause(self, doublings: int = 0) -> float:
        """Before a reply, while its receiver turns from sending to listening."""
        return timers.TURN_ROUND * (1 << doublings)

    def report_time(self, doublings: int = 0) -> float:
        return (
            self.pause(doublings)
            + self.slack
            + self._settings.lead
            + self._settings.airtime(_LONG_REPORT_BYTES)
        )

    def burst_time(self, pieces: int, doublings: int = 0) -> float:
        return self.pause(doublings) + self.slack + self._settings.lead + pieces * self.frame_time

    @property
    def has_company(self) -> bool:
        return clock.steady() < self._company_until

    def note_taken(self, speaker: bytes, seconds: float) -> None:
        """Others' frames. A piece names no speaker, and any report outdates what pieces have said."""
        now = clock.steady()
        self._taken = {each: until for each, until in self._taken.items() if until > now}
        self._taken[speaker] = now + seconds
        self._company_until = now + _COMPANY_BURSTS * self.burst_time(BURST)
        self.freeze()

    def note_report(self, speaker: bytes, offerer: bytes, seconds: float) -> None:
        for each in (b"", offerer):
            self._taken.pop(each, None)
        self.note_taken(speaker, seconds)

    def taken_until(self, but_by: bytes | None = None) -> float:
        ignored = () if but_by is None else (but_by, b"")
        return max((until for each, until in self._taken.items() if each not in ignored), default=-math.inf)

    def note_own(self, ends_at: float) -> None:
        self._own_until = ends_at
        self.freeze()

    def draw_again(self) -> None:
        """The turn has been used, or is not needed."""
        self._left = None

    def freeze(self) -> None:
        """The wait counts down only while the channel is free, so whoever lost a turn is early for the next."""
        if self._left is not None:
            self._left = max(self._left - max(clock.steady() - self._counting_from, 0), 0)
        self._counting_from = math.inf

    def turn_at(self, *, is_urgent: bool, failures: int, has_just_spoken: bool) -> float:
        """After a random wait, which tends to be longer for what is less urgent."""
        slot = self._settings.airtime(_USUAL_OFFER_BYTES) + self._settings.lead + self.pause()
        if self._left is None:
            slots = (_SLOTS_IN_COMPANY if self.has_company else _SLOTS_ALONE) * (
                1 if is_urgent else _GIVING_WAY
            )
            self._left = slot * (
                has_just_spoken + chance.source().uniform(0, slots << min(failures, _MOST_DOUBLINGS))
            )
            self._counting_from = math.inf
        if math.isinf(self._counting_from):
            free_at = max(clock.steady(), self._own_until, self.taken_until())
            self._counting_from = free_at + self.pause() + slot * chance.source().random()
        return self._counting_from + self._left
