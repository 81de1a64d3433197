"""What a link does to packets: a rate, a queue, delay, loss, duplication and reordering."""

import asyncio
import math
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ndnapp.base import clock

_HEADER_BYTES = 28  # UDP's and IPv4's.


@dataclass(frozen=True)
class Shape:
    rate: float | None = None  # Bits a second, each way.
    delay: float = 0  # Seconds, each way.
    loss: float = 0  # From 0 to 1, as is `duplication`.
    duplication: float = 0
    jitter: float = 0  # Up to this much more delay for each packet, which reorders them.
    queue: int = 100  # Packets that may wait for the rate.
    queue_bytes: float = math.inf
    is_half_duplex: bool = False  # Both ways share the rate.
    mtu: float = math.inf  # A longer packet goes in fragments, and is lost with any of them.

    def __str__(self) -> str:
        told = [f"{self.rate / 1000:g} kbit/s, queue {self.queue}"] if self.rate else []
        told += [
            f"{name} {value * 1000:g} ms" for name in ("delay", "jitter") if (value := getattr(self, name))
        ]
        told += [f"{name} {value:.0%}" for name in ("loss", "duplication") if (value := getattr(self, name))]
        told += ["half duplex"] * self.is_half_duplex
        return ", ".join(told) or "perfect"


class Captured(NamedTuple):
    source: str
    target: str
    wire: bytes


class Load(NamedTuple):
    """What one end has sent on a link, as a forwarder counts it: with no UDP or IP headers."""

    packets: int
    bytes: int
    dropped: int


class Link:
    def __init__(self, shape: Shape, seed: str) -> None:
        self.shape, self.loss = shape, shape.loss
        self.up = True
        self.muted: set[str] = set()  # Ends from which nothing gets through.
        self.capture: list[Captured] | None = None
        self.offered: Counter[str] = Counter()  # Bytes from each end, with their headers.
        self._packets, self._dropped = Counter[str](), Counter[str]()
        self._random = random.Random(seed)
        self._departures: dict[str, list[float]] = {}

    @property
    def dropped(self) -> int:
        return self._dropped.total()

    def load(self, source: str) -> Load:
        packets = self._packets[source]
        return Load(packets, self.offered[source] - packets * _HEADER_BYTES, self._dropped[source])

    def note_arrival(self, source: str, target: str, wire: bytes) -> None:
        if self.capture is not None:
            self.capture.append(Captured(source, target, wire))

    def backlog(self, source: str) -> int:
        now = clock.steady()
        self._departures[source] = waiting = [each for each in self._departures.get(source, ()) if each > now]
        return len(waiting)

    def _is_full(self, source: str, size: int) -> bool:
        if not (rate := self.shape.rate):
            return False
        packets, now = self.backlog(source), clock.steady()
        waiting = (max([now, *self._departures[source][-1:]]) - now) * rate / 8
        return packets >= self.shape.queue or waiting + size > self.shape.queue_bytes

    def carry(self, source: str, wire: bytes, deliver: Callable[[bytes], object]) -> None:
        shape, wait, fragments = self.shape, 0.0, max(math.ceil(len(wire) / self.shape.mtu), 1)
        self.offered[source] += len(wire) + _HEADER_BYTES
        self._packets[source] += 1
        if not self.up or source in self.muted or self._is_full(source, len(wire) + _HEADER_BYTES):
            self._dropped[source] += 1
            return
        if shape.rate:
            waiting, now = self._departures[source], clock.steady()
            ahead = [
                each[-1]
                for each in (self._departures.values() if shape.is_half_duplex else [waiting])
                if each
            ]
            waiting.append(max([now, *ahead]) + 8 * (len(wire) + fragments * _HEADER_BYTES) / shape.rate)
            wait = waiting[-1] - now
        if any(
            self._random.random() < self.loss for _ in range(fragments)
        ):  # It has used the link's time all the same.
            self._dropped[source] += 1
            return
        for _ in range(1 + (self._random.random() < shape.duplication)):
            if seconds := wait + shape.delay + self._random.uniform(0, shape.jitter):
                asyncio.get_running_loop().call_later(seconds, deliver, wire)
            else:
                deliver(wire)
