"""Whether this machine's clock can be believed, by the certificates and the other clocks that it has seen."""

from collections.abc import Callable, Hashable

from ndnapp.base import clock

_AGREEMENT_SECONDS = 3600  # A carrier's statement allows as much.


class Timekeeping:
    """Evidence about the clock. It never sets the clock, and nothing on the path of a call depends on it."""

    def __init__(self, now: Callable[[], float] = clock.now) -> None:
        self.now = now
        self.earliest = clock.EARLIEST  # It cannot be earlier than this.
        self._witnesses: dict[
            Hashable, float
        ] = {}  # Each clock less our steady one, so our jumps spoil none.

    def note_past(self, moment: float) -> None:
        self.earliest = max(self.earliest, moment)

    def hear(self, witness: Hashable, their_time: float | None) -> None:
        """None withdraws that witness."""
        if their_time is None:
            self._witnesses.pop(witness, None)
        else:
            self._witnesses[witness] = their_time - clock.steady()

    @property
    def is_plainly_wrong(self) -> bool:
        return self.now() < self.earliest

    def others_time(self) -> float | None:
        """The time by the other clocks, if most of those that could be right disagree with ours."""
        now, told = self.now(), sorted(each + clock.steady() for each in self._witnesses.values())
        possible = [each for each in told if each >= self.earliest]
        differing = [each for each in possible if abs(each - now) > _AGREEMENT_SECONDS]
        return differing[len(differing) // 2] if 2 * len(differing) > len(possible) else None

    @property
    def is_in_doubt(self) -> bool:
        return self.is_plainly_wrong or self.others_time() is not None
