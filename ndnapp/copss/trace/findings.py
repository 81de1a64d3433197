"""What one node measured for a trace, and how that travels back to the asker.

Findings are sealed: in the clear they would tell an eavesdropper which office is behind which link.
"""

from collections.abc import AsyncIterator, Sequence
from enum import StrEnum
from typing import Literal

import msgspec

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.copss import wire
from ndnapp.copss.wire import Type
from ndnapp.net import tlv
from ndnapp.net.connection import Connection
from ndnapp.net.fields import Fields, duration, flag
from ndnapp.net.link import Link
from ndnapp.net.names import Name, random_component
from ndnapp.net.urgency import Turn, Urgency

PAGE_BYTES, MOST_PAGES = 4000, 64
_LAST = Turn(Urgency.UPKEEP, "traces")
Way = Literal["up", "down", "aside"]


class Outcome(StrEnum):
    ANSWERED = "answered"
    SILENT = "silent"
    REFUSED = "refused"
    SPARED = "spared"  # The link has had its share of probes, so this one was not sent.
    OTHER_RELEASE = "other_release"
    UNREPORTED = "unreported"  # The node took the probe, and its own findings did not all come back.


class Measurement(msgspec.Struct, array_like=True):
    """One next hop of a node."""

    way: Way
    name: str
    role: str
    node_id: bytes  # Empty unless it is a neighbour.
    link: str
    outcome: Outcome = Outcome.SILENT
    round_trip_us: int | None = None
    least_round_trip_us: int | None = None
    queue_bytes: int | None = None
    reason: str = ""


class Findings(msgspec.Struct, array_like=True):
    """Some or all of the next hops of one node, for a probe that came to it in one direction."""

    name: str
    node_id: bytes
    is_descending: bool
    is_root: bool
    hops_in_all: int
    hops: list[Measurement]

    def seal(self, key: bytes) -> list[bytes]:
        """In as many pieces as it takes for each to fit a page."""
        secret = sealing.new_secret()
        shared = sealing.agree(secret, key, "findings")
        sealed = sealing.exchange_key(secret) + sealing.seal(shared, msgspec.msgpack.encode(self))
        if len(sealed) <= PAGE_BYTES or not (half := len(self.hops) // 2):
            return [sealed]
        halves = (msgspec.structs.replace(self, hops=each) for each in (self.hops[:half], self.hops[half:]))
        return [piece for each in halves for piece in each.seal(key)]

    @classmethod
    def open(cls, secret: bytes, sealed: bytes) -> "Findings":
        shared = sealing.agree(secret, sealed[: sealing.KEY_BYTES], "findings")
        try:
            return msgspec.msgpack.decode(sealing.unseal(shared, sealed[sealing.KEY_BYTES :]), type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise DecodeError(f"a node's findings are malformed: {error}") from None


def page_of(pieces: Sequence[bytes], skip: int) -> tuple[bytes, bool]:
    """The answer that follows the first `skip` pieces, and whether it is the last."""
    page, size = [], 0
    for each in pieces[skip:]:
        if (size := size + len(each)) > PAGE_BYTES:
            break
        page.append(tlv.element(Type.FINDINGS, each))
    is_last = not page or skip + len(page) >= len(pieces)
    return b"".join(page) + flag(Type.MORE, not is_last), is_last


async def ask(connection: Connection, link: Link, verb: Name, parameters: bytes, seconds: float) -> Fields:
    """Behind all else that waits for the link. Raises NoAnswer or DecodeError."""
    name = (*verb, random_component())
    data = await connection.express(name, parameters, lifetime=seconds, link=link, hop_limit=1, turn=_LAST)
    return wire.read(data.content, "the answer to a trace")


async def fetch(
    connection: Connection,
    link: Link,
    key: bytes,
    deadline: float,
    round_trip: float,
    pages: int = MOST_PAGES,
) -> AsyncIterator[bytes]:
    """The sealed findings of the node beyond a link, and of all that it passed the probe to."""
    skip = 0
    for _ in range(pages):
        left = max(deadline - clock.steady(), 0)
        # That node must give up on a silent hop soon enough for the rest to come back in time.
        wait = max(left - 3 * round_trip - timers.TRACE_MARGIN, 0)
        asked = tlv.element(Type.TRACE_KEY, key) + duration(Type.WAIT, wait) + tlv.number(Type.SKIP, skip)
        answer = await ask(connection, link, wire.FINDINGS, asked, left)
        for each in answer.all(Type.FINDINGS):
            skip += 1
            yield each
        if Type.MORE not in answer:
            return
