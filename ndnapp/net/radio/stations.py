"""The stations that a radio hears, and the beacons by which they find each other."""

from collections.abc import Callable
from dataclasses import dataclass

from ndnapp.base import chance, clock, timers
from ndnapp.net.radio.frames import Beacon, short
from ndnapp.net.radio.pipe import Home, RadioPipe

_MOST_STATIONS, _BEACON_HEADER_BYTES = 24, 10
# What all stations' beacons may take of the channel, and one station's of its allowance.
_SHARE_OF_CHANNEL, _SHARE_OF_ALLOWANCE = 0.005, 0.02
_GAPS_UNHEARD, _FAILURES_UNHEARD, _MOST_FAILURES = 2.5, 8, 24


@dataclass
class Station:
    first_heard_at: float
    heard_at: float
    gap: float
    pipe: RadioPipe | None = None


class Stations:
    """A station gets a pipe once it has shown that it hears us too. Any frame of its own shows that it lives."""

    def __init__(self, home: Home, address: bytes, on_pipe: Callable[[RadioPipe, bool], None]) -> None:
        """`on_pipe` hears of each that opens (True) or closes (False)."""
        self._home, self._address, self._on_pipe = home, address, on_pipe
        self.heard: dict[bytes, Station] = {}
        self._gap = self.beacon_at = 0.0
        self.hurry()

    @property
    def pipes(self) -> list[RadioPipe]:
        return [each.pipe for each in self.heard.values() if each.pipe]

    @property
    def _beacon_time(self) -> float:
        return (
            self._home.settings.airtime(_BEACON_HEADER_BYTES + 2 * len(self.heard)) + self._home.settings.lead
        )

    @property
    def longest_gap(self) -> float:
        own = self._beacon_time / (_SHARE_OF_ALLOWANCE * self._home.settings.duty / 100)
        return max(timers.BEACON.longest, own, self._beacon_time * (1 + len(self.heard)) / _SHARE_OF_CHANNEL)

    def hurry(self) -> None:
        """Beacons thin out from here, as in Trickle (RFC 6206)."""
        self._gap = self.longest_gap * timers.BEACON.first / timers.BEACON.longest
        soon = clock.steady() + self._gap * chance.source().uniform(0.1, 1)
        self.beacon_at = soon if self.beacon_at < clock.steady() - self._gap else min(self.beacon_at, soon)

    def beacon(self, wait: float) -> Beacon:
        self._gap = min(self._gap * timers.BEACON.factor, self.longest_gap)
        self.beacon_at = clock.steady() + self._gap * chance.source().uniform(0.75, 1)
        heard = {short(address): bool(each.pipe) for address, each in self.heard.items()}
        return Beacon(self._address, self.longest_gap, wait, heard)

    def hear(self, address: bytes) -> Station:
        if not (station := self.heard.get(address)):
            if len(self.heard) >= _MOST_STATIONS:
                known = self.heard.items()
                self._remove(
                    min(known, key=lambda e: (bool(e[1].pipe and e[1].pipe.is_trusted), e[1].heard_at))[0]
                )
            station = self.heard[address] = Station(clock.steady(), 0, self.longest_gap)
            self.hurry()
        station.heard_at = clock.steady()
        return station

    def hear_beacon(self, beacon: Beacon) -> None:
        station, has_pipe = self.hear(beacon.source), beacon.heard.get(short(self._address))
        station.gap = beacon.gap
        if station.pipe:
            station.pipe.peers_wait = beacon.wait
            if not has_pipe:  # It has restarted, or has given up on us.
                station.pipe.check()
        elif has_pipe is not None:
            self.pipe_to(beacon.source)
        if station.pipe:
            station.pipe.peers_pipes = {each for each, is_piped in beacon.heard.items() if is_piped}

    def pipe_to(self, address: bytes) -> RadioPipe:
        station = self.hear(address)
        if not station.pipe:
            station.pipe = RadioPipe(self._home, address)
            self._on_pipe(station.pipe, True)
        return station.pipe

    def serve_last(self, pipe: RadioPipe) -> None:
        self.heard[pipe.address] = self.heard.pop(pipe.address)

    def note_failure(self, pipe: RadioPipe, busy_for: float) -> None:
        """A station that is taking a burst from one whom we cannot hear is silent for `busy_for`."""
        if (station := self.heard.get(pipe.address)) and station.pipe is pipe:
            pipe.failures += 1
            pipe.note_frames(2, 1)
            is_unheard = clock.steady() - station.heard_at > busy_for
            if pipe.failures >= (_FAILURES_UNHEARD if is_unheard else _MOST_FAILURES):
                self._remove(pipe.address)

    def sweep(self) -> None:
        for address, station in list(self.heard.items()):
            if clock.steady() - station.heard_at > _GAPS_UNHEARD * station.gap:
                station.pipe.check() if station.pipe else self._remove(address)

    def forget_all(self) -> None:
        for address in list(self.heard):
            self._remove(address)

    def _remove(self, address: bytes) -> None:
        if pipe := self.heard.pop(address).pipe:
            pipe.close()
            self._on_pipe(pipe, False)
