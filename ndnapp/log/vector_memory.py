"""Devices repeat their state vectors. A pipe loses nothing, so it need carry each only once."""

from collections import OrderedDict

from ndnapp.base import clock
from ndnapp.net.names import Name

_REFRESH_SECONDS, _SHORTEST_GAP_SECONDS, _SHARE_OF_LINK = 300, 0.4, 1 / 5
_RADIO_REFRESH_SECONDS = 7200  # Every 300 s, four idle sites would take 1.5% of a LoRa channel.
_TOGETHER_SECONDS, _PAGES_SECONDS, _MOST_KEPT = 0.01, 0.1, 10_000


class VectorMemory:
    """A vector's name is its group's, and then its digest. A `meeting` stands for a neighbour."""

    def __init__(self) -> None:
        self._sent: OrderedDict[tuple[bytes, Name], float] = OrderedDict()  # With when.
        self._differed: OrderedDict[tuple[bytes, Name], float] = OrderedDict()  # By group.
        self._latest: OrderedDict[tuple[bytes, Name], float] = OrderedDict()
        self._offered: OrderedDict[tuple[bytes, Name], float] = OrderedDict()  # By vector, and by group.

    def note_offered(self, meeting: bytes, name: Name) -> None:
        _note(self._offered, (meeting, name[:-1]))
        _note(self._offered, (meeting, name))

    def is_newest(self, meeting: bytes, name: Name) -> bool:
        """Or one of its pages."""
        return (
            self._offered.get((meeting, name), 0)
            >= self._offered.get((meeting, name[:-1]), 0) - _PAGES_SECONDS
        )

    def note_heard(self, meeting: bytes, name: Name) -> None:
        """One that is not what we last sent may be from a device that lacks ours."""
        # The pages of a long vector are sent together.
        if (
            self._latest.get((meeting, name[:-1]), 0)
            > self._sent.get((meeting, name), -1) + _TOGETHER_SECONDS
        ):
            _note(self._differed, (meeting, name[:-1]))

    def is_due(self, meeting: bytes, name: Name, lag: float, is_radio: bool) -> bool:
        if (sent_at := self._sent.get((meeting, name))) is None:
            return True
        is_asked_for = self._differed.get((meeting, name[:-1]), 0) > sent_at
        refresh = _RADIO_REFRESH_SECONDS if is_radio else _REFRESH_SECONDS
        gap = max(_SHORTEST_GAP_SECONDS, lag / _SHARE_OF_LINK) if is_asked_for else refresh
        return clock.steady() >= sent_at + gap

    def take_turn(self, meeting: bytes, name: Name, lag: float, is_radio: bool) -> bool:
        if is_due := self.is_due(meeting, name, lag, is_radio):
            _note(self._latest, (meeting, name[:-1]))
            _note(self._sent, (meeting, name))
        return is_due


def _note(times: OrderedDict[tuple[bytes, Name], float], key: tuple[bytes, Name]) -> None:
    times[key] = clock.steady()
    times.move_to_end(key)
    if len(times) > _MOST_KEPT:
        times.popitem(last=False)
