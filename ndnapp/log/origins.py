"""Where each stream's entries come from, so that a question for one need not cross every slow link."""

from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.log.entry import Stream, parse_entry_name
from ndnapp.log.serving import ENTRY_NAME_LENGTH
from ndnapp.log.svs import decode_vector
from ndnapp.net import tlv
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.names import Name, value_of
from ndnapp.net.packets import Interest, parse_data, parsing
from ndnapp.net.urgency import Urgency

_MOST_KEPT, _PATIENCE_SECONDS = 10_000, 3


class Origins:
    """It reads state vectors, and cannot check them. A false one only delays a question until it is repeated."""

    def __init__(self) -> None:
        self._streams: OrderedDict[Stream, tuple[int, Link]] = OrderedDict()
        self._asked_at: OrderedDict[Name, float] = OrderedDict()

    def note_vector(self, interest: Interest, link: Link) -> None:
        with suppress(DecodeError), parsing("a Sync Interest"):
            data = parse_data(tlv.element(tlv.DATA, dict(tlv.elements(interest.parameters))[tlv.DATA]))
            for (writer, boot), seq in decode_vector(data.content).items():
                stream = Stream(value_of(interest.name[1]), value_of(writer[-1]), boot)
                if seq > self._streams.get(stream, (0,))[0]:
                    self._streams[stream] = seq, link
                    self._streams.move_to_end(stream)
        while len(self._streams) > _MOST_KEPT:
            self._streams.popitem(last=False)

    def worth_asking(self, name: Name, hops: Sequence[Link], came_by: Link) -> Sequence[Link]:
        """Only the way that first told of the stream's newest entry, until that has had its time."""
        unasked = [each for each in hops if not came_by.reaches(each)]
        try:
            _, origin = self._streams[parse_entry_name(b"".join(name[:ENTRY_NAME_LENGTH]))[0]]
        except (DecodeError, KeyError):
            return unasked
        waited = clock.steady() - self._asked_at.setdefault(name, clock.steady())
        if len(self._asked_at) > _MOST_KEPT:
            self._asked_at.popitem(last=False)
        if waited > _PATIENCE_SECONDS + 4 * origin.lag(Urgency.TRIAGE) or origin not in (*hops, came_by):
            return [each for each in hops if each is origin or each in unasked]
        return [each for each in hops if each is origin or not isinstance(each, Tunnel)]
