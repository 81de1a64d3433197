"""Which generation of the call key a node hands to callers, and tells its neighbours of.

A key that no office holds would lose every call, and one office's word does not show that the others are ready.
So a generation is taken up when both are true: some office says that it holds it, and some node has been given it in
a bundle, which operators do last. An office hands over only its oldest key, since all before that are retired.
"""

from collections.abc import Callable, Sequence

from ndnapp.net.call_key import CallKey
from ndnapp.net.certificates import Certificate

FIRST = 1  # Every bundle has it or a later one, so it need not be spoken of.


class Generations:
    def __init__(self, anchor: Certificate, in_bundle: Sequence[CallKey]) -> None:
        self._anchor = anchor
        self._keys = {each.generation: each for each in in_bundle}
        self._oldest = min(self._keys)
        self.held = FIRST  # The highest that some office is said to hold.
        self.on_change: list[Callable[[], None]] = []

    @property
    def served(self) -> CallKey:
        """Until an office has been heard of, it is the oldest that is not retired, which all of them hold."""
        return self._keys[max((each for each in self._keys if each <= self.held), default=self._oldest)]

    @property
    def spread(self) -> int:
        """The generation that neighbours may fetch."""
        key = self.served
        return key.generation if key.signature and key.generation <= self.held else FIRST

    def lacks(self, generation: int) -> bool:
        return generation > self.spread and generation >= self._oldest

    def note_held(self, generation: int) -> None:
        if generation > self.held:
            self.held = generation
            self._announce()

    def learn(self, wire: bytes) -> None:
        """A key that is in use elsewhere. Raises DecodeError unless the anchor signed it."""
        key = CallKey.verified(self._anchor, wire)
        if self.lacks(key.generation):
            self._keys[key.generation], self.held = key, max(self.held, key.generation)
            self._announce()

    def _announce(self) -> None:
        for each in self.on_change:
            each()
