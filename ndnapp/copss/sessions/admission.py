"""Client puzzles (Juels and Brainard, NDSS 1999), which cost nothing until a node is pressed.

Behind a router everyone shares one face, and a new session gets a new share. So under pressure a session
costs work, and a flooder gets shares only in proportion to its processors.
"""

import asyncio
import hashlib
import itertools
from collections.abc import Callable

from ndnapp.base import chance, timers
from ndnapp.base.wire import Reader, uint

SOLUTION_BYTES = 16
MOST_BITS = 20  # About a second of a laptop.
_SEED_BYTES = 8
_FREE_LOAD, _LOAD_PER_SECOND = 100, 20
_FEWEST_BITS, _LOAD_PER_BIT = 8, 10
_TRIES_PER_TURN = 4096


class Admission:
    """Sets puzzles as hard as a node's load calls for, and checks their solutions."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._load, self._load_at = 0.0, clock()
        self._seeds, self._seeded_at = [chance.token(_SEED_BYTES)], clock()
        self._spent: dict[bytes, set[bytes]] = {}

    def add_load(self, amount: float = 1) -> None:
        """One for each session, and for each thing that a stranger makes every office work on."""
        now = self._clock()
        drained = max(0, self._load - (now - self._load_at) * _LOAD_PER_SECOND)
        most = _FREE_LOAD + (MOST_BITS - _FEWEST_BITS) * _LOAD_PER_BIT
        self._load, self._load_at = min(drained + amount, most), now

    def _bits(self) -> int:
        self.add_load(0)
        excess = self._load - _FREE_LOAD
        return 0 if excess < 0 else min(_FEWEST_BITS + int(excess / _LOAD_PER_BIT), MOST_BITS - 1)

    def admits(self, key: bytes, solution: bytes) -> bool:
        if bits := self._bits():
            seed = solution[:_SEED_BYTES]
            if seed not in self._current_seeds() or not _solves(key, solution, bits):
                return False
            if key in self._spent.setdefault(seed, set()):
                return False
            self._spent[seed].add(key)
        self.add_load()
        return True

    def puzzle(self) -> bytes:
        """A bit harder than need be, since the pressure may rise while it is solved."""
        return self._current_seeds()[0] + uint(self._bits() + 1, 1)

    def _current_seeds(self) -> list[bytes]:
        if (age := self._clock() - self._seeded_at) > timers.OPENING_MEMORY:
            kept = self._seeds[:1] if age < 2 * timers.OPENING_MEMORY else []
            self._seeds, self._seeded_at = [chance.token(_SEED_BYTES), *kept], self._clock()
            self._spent = {seed: keys for seed, keys in self._spent.items() if seed in kept}
        return self._seeds


def _solves(key: bytes, solution: bytes, bits: int) -> bool:
    return not int.from_bytes(hashlib.sha256(key + solution).digest()[:4], "big") >> (32 - bits)


async def solve(key: bytes, puzzle: bytes) -> bytes:
    reader = Reader(puzzle, "the puzzle")
    seed, bits = reader.take(_SEED_BYTES), reader.uint(1)
    if bits > MOST_BITS:
        raise reader.fail("is harder than any node sets")
    for attempt in itertools.count():
        if _solves(key, solution := seed + uint(attempt, SOLUTION_BYTES - _SEED_BYTES), bits):
            break
        if not attempt % _TRIES_PER_TURN:
            await asyncio.sleep(0)
    return solution
