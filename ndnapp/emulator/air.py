"""A radio channel that stations share, with a KISS modem for each."""

import asyncio
import math
import random
from collections import deque
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ndnapp.base import clock
from ndnapp.emulator.channels import LOOPBACK
from ndnapp.net.radio.kiss import KissStream

_BANDWIDTH_HZ, _CODED_BITS, _PREAMBLE_SYMBOLS = 125_000, 5, 8
_SLOT_SECONDS, _PERSISTENCE = 0.05, 0.5


@dataclass(frozen=True)
class Waveform:
    """LoRa at 125 kHz with a coding rate of 4/5."""

    spreading: int = 7
    loss: float = 0  # Of each frame, at each station that hears it.
    turn_round: float = 0.02  # Seconds between sending and listening, either way.
    senses_carrier: bool = False  # Whether a modem waits for a channel that it hears to be busy.
    duty: float = 100  # What its stations are told.
    frame: int = 255

    @property
    def _bits_a_symbol(self) -> int:
        return self.spreading - 2 * (self.spreading > 10)

    @property
    def _symbol(self) -> float:
        return (1 << self.spreading) / _BANDWIDTH_HZ

    @property
    def bps(self) -> int:
        return round(self._bits_a_symbol * 4 / _CODED_BITS / self._symbol)

    def airtime(self, size: int) -> float:
        """By Semtech's formula, with an explicit header and a CRC. What is over a frame goes as several."""
        if size > self.frame:
            return self.airtime(self.frame) + self.airtime(size - self.frame)
        blocks = max(math.ceil((8 * size - 4 * self.spreading + 44) / (4 * self._bits_a_symbol)), 0)
        return (_PREAMBLE_SYMBOLS + 4.25 + 8 + blocks * _CODED_BITS) * self._symbol

    def __str__(self) -> str:
        told = [f"SF{self.spreading}", f"loss {self.loss:.0%}", f"turn-round {self.turn_round * 1000:g} ms"]
        return ", ".join(
            told + ["carrier sense"] * self.senses_carrier + [f"duty {self.duty:g}%"] * (self.duty < 100)
        )


class Transmission(NamedTuple):
    station: str
    start: float
    end: float
    frame: bytes


class Air:
    """A frame is lost to a station that is sending, or that hears another at any time during it."""

    def __init__(
        self, waveform: Waveform, seed: str, hears: Callable[[str, str], bool] = lambda source, target: True
    ) -> None:
        self.waveform, self._hears, self._random = waveform, hears, random.Random(seed)
        self.transmissions: list[Transmission] = []
        self.collisions = self.oversize = self.longest_queue = 0
        self.most_bytes = waveform.frame
        self._modems: dict[str, KissStream] = {}
        self._queues: dict[str, deque[bytes]] = {}

    def modem(self, station: str) -> KissStream:
        """The far end of a new line to that station's modem."""
        self.unplug(station)
        self._modems[station] = KissStream(partial(self.send, station))
        return self._modems[station]

    def unplug(self, station: str) -> None:
        if modem := self._modems.pop(station, None):
            modem.close()

    async def serve(self, station: str, stack: AsyncExitStack) -> int:
        """Gives the TCP port of that station's modem."""
        server = await asyncio.get_running_loop().create_server(partial(self.modem, station), LOOPBACK, 0)
        stack.callback(server.close)
        stack.callback(self.unplug, station)
        return int(server.sockets[0].getsockname()[1])

    def uri(self, host: str, port: int) -> str:
        duty = f"&duty={self.waveform.duty:g}" * (self.waveform.duty < 100)
        return f"kiss+tcp://{host}:{port}?bps={self.waveform.bps}&frame={self.waveform.frame}{duty}"

    def seconds_used(self, since: float = -math.inf, station: str | None = None) -> float:
        return sum(
            e.end - e.start for e in self.transmissions if e.start >= since and station in (None, e.station)
        )

    def send(self, station: str, frame: bytes) -> None:
        if len(frame) > self.most_bytes:
            self.oversize += 1
            return
        (queue := self._queues.setdefault(station, deque())).append(frame)
        self.longest_queue = max(self.longest_queue, len(queue))
        if len(queue) == 1:
            self._key_up(station)

    def _during(self, start: float, end: float) -> list[Transmission]:
        return [
            each for each in self.transmissions[-64:] if each.start < end - 1e-9 and each.end > start + 1e-9
        ]

    def _key_up(self, station: str) -> None:
        now = clock.steady()
        if self.waveform.senses_carrier:
            is_busy = any(
                e.station != station and self._hears(e.station, station) for e in self._during(now, now)
            )
            if is_busy or self._random.random() > _PERSISTENCE:
                asyncio.get_running_loop().call_later(_SLOT_SECONDS, self._key_up, station)
                return
        self._begin(station, now + self.waveform.turn_round)

    def _begin(self, station: str, start: float) -> None:
        frame = self._queues[station][0]
        self.transmissions.append(
            sent := Transmission(station, start, start + self.waveform.airtime(len(frame)), frame)
        )
        asyncio.get_running_loop().call_later(sent.end - clock.steady(), self._end, sent)

    def _end(self, sent: Transmission) -> None:
        (queue := self._queues[sent.station]).popleft()
        turn = self.waveform.turn_round
        deaf = {each.station for each in self._during(sent.start - turn, sent.end + turn)}
        others = {each.station for each in self._during(sent.start, sent.end)} - {sent.station}
        if queue:
            self._begin(sent.station, sent.end)
        for station, modem in list(self._modems.items()):
            if station == sent.station or not self._hears(sent.station, station):
                continue
            if station in deaf or any(self._hears(each, station) for each in others):
                self.collisions += 1
            elif self._random.random() >= self.waveform.loss:
                modem.send(sent.frame)
