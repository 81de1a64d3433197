"""Content too long for one packet, under `<prefix>/v=<version>/seg=<n>`, as NFD serves its datasets."""

from collections import OrderedDict
from collections.abc import Callable

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.net import tlv
from ndnapp.net.connection import Connection
from ndnapp.net.link import ROUTES, Link
from ndnapp.net.names import Name
from ndnapp.net.packets import make_data

_SEGMENT_BYTES = 4400
_MAX_SEGMENTS = 10_000
_VERSIONS_KEPT = 4


def _segment(number: int) -> bytes:
    return tlv.number(tlv.SEGMENT_COMPONENT, number)


class SegmentServer:
    def __init__(self, freshness: float) -> None:
        self._freshness = freshness
        self._versions: OrderedDict[Name, dict[bytes, bytes]] = OrderedDict()

    def answer(self, name: Name, produce: Callable[[], bytes]) -> bytes | None:
        """The Data for `name`: a segment of a recent version, or the first of a new one."""
        if name[-1][0] == tlv.SEGMENT_COMPONENT:
            return self._versions.get(name[:-1], {}).get(name[-1])
        content = produce()
        versioned = (*name, tlv.number(tlv.VERSION_COMPONENT, int(clock.now() * 1_000_000)))
        starts = range(0, max(len(content), 1), _SEGMENT_BYTES)
        self._versions[versioned] = {
            _segment(number): make_data(
                (*versioned, _segment(number)),
                content[start : start + _SEGMENT_BYTES],
                freshness=self._freshness,
                final_block=_segment(len(starts) - 1),
            )
            for number, start in enumerate(starts)
        }
        if len(self._versions) > _VERSIONS_KEPT:
            self._versions.popitem(last=False)
        return self._versions[versioned][_segment(0)]


async def fetch_segments(connection: Connection, prefix: Name, link: Link = ROUTES) -> bytes:
    data = await connection.express(prefix, can_be_prefix=True, must_be_fresh=True, resend=0.5, link=link)
    versioned, parts = data.name[:-1], {data.name[-1]: data}
    for number in range(_MAX_SEGMENTS):
        segment = _segment(number)
        if segment not in parts:
            parts[segment] = await connection.express((*versioned, segment), resend=0.5, link=link)
        if parts[segment].final_block == segment:
            return b"".join(parts[_segment(each)].content for each in range(number + 1))
    raise DecodeError("a dataset has no last segment")
