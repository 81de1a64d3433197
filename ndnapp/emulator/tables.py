"""The pending Interest table's entries, the dead nonce list and the content store."""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ndnapp.emulator.faces import Face
from ndnapp.net.names import Name, is_prefix
from ndnapp.net.packets import Data, Interest

PitKey: TypeAlias = tuple[Name, bool, bool]
_DEAD_NONCE_SECONDS = 6
_CACHED_PACKETS = 1024


def pit_key(interest: Interest) -> PitKey:
    return interest.name, interest.can_be_prefix, interest.must_be_fresh


class InRecord(NamedTuple):
    interest: Interest
    expires: float
    pit_token: bytes | None


@dataclass
class OutRecord:
    nonce: int | None
    sent: float
    expires: float
    suppression: float
    nack: int | None = None


@dataclass(eq=False)
class PitEntry:
    key: PitKey
    downstream: dict[Face, InRecord] = field(default_factory=dict)
    upstream: dict[Face, OutRecord] = field(default_factory=dict)
    timer: asyncio.TimerHandle | None = None

    def has_looped(self, nonce: int | None, face: Face) -> bool:
        came_before = self.downstream.get(face)
        if came_before and came_before.interest.nonce == nonce:
            return False
        return any(record.interest.nonce == nonce for record in self.downstream.values()) or any(
            record.nonce == nonce for record in self.upstream.values()
        )


class DeadNonces:
    def __init__(self) -> None:
        self._expiries: OrderedDict[int, float] = OrderedDict()

    def add(self, name: Name, nonce: int | None, now: float) -> None:
        self._expiries.setdefault(hash((name, nonce)), now + _DEAD_NONCE_SECONDS)

    def has(self, name: Name, nonce: int | None, now: float) -> bool:
        while self._expiries and next(iter(self._expiries.values())) < now:
            self._expiries.popitem(last=False)
        return hash((name, nonce)) in self._expiries


class ContentStore:
    def __init__(self) -> None:
        self._packets: OrderedDict[Name, tuple[Data, float]] = OrderedDict()

    def add(self, data: Data, now: float) -> None:
        self._packets[data.name] = data, now + data.freshness
        self._packets.move_to_end(data.name)
        if len(self._packets) > _CACHED_PACKETS:
            self._packets.popitem(last=False)

    def find(self, interest: Interest, now: float) -> Data | None:
        if interest.can_be_prefix:
            names = sorted(name for name in self._packets if is_prefix(interest.name, name))
        else:
            names = [interest.name] if interest.name in self._packets else []
        for name in names:
            data, stale_at = self._packets[name]
            if stale_at > now or not interest.must_be_fresh:
                return data
        return None
