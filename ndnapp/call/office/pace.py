"""How long a test of a call's index takes on this machine, as it is loaded now."""

from collections import deque

from ndnapp.abe import Ciphertext, Trapdoor, group
from ndnapp.base import clock

_KEPT, _FEWEST = 256, 8


class Pace:
    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_KEPT)
        self._last: Ciphertext | None = None

    def matches(self, trapdoor: Trapdoor, ciphertext: Ciphertext) -> bool:
        began, is_hit = clock.steady(), trapdoor.matches(ciphertext)
        # A hit also checks a proof, and a first test also decodes the call.
        if not is_hit and ciphertext is self._last:
            self._times.append(clock.steady() - began)
        self._last = ciphertext
        return is_hit

    def prime(self) -> None:
        """An office whose calls have all been cheap has timed nothing yet."""
        while len(self._times) < _FEWEST:
            began = clock.steady()
            group.idle_pairing()
            self._times.append(clock.steady() - began)

    @property
    def seconds(self) -> float:
        return sum(self._times) / len(self._times) if self._times else 0
