"""The pending publication table. It is to publications what a forwarder's PIT is to Interests."""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, field

from ndnapp.base import timers
from ndnapp.copss.delivery.wait import Wait, of_branches
from ndnapp.copss.publication import Publication
from ndnapp.net.link import Link, Tunnel

_MOST_BYTES, _UPKEEP_BYTES = 8_000_000, 1500


@dataclass(eq=False, slots=True)
class OutRecord:
    """A publication's way to one next hop."""

    is_busy: bool = False
    has_crossed: bool = False
    due: float = 0  # When a reply to its first crossing should be back.
    suppressed_until: float = 0
    gap: float = 0  # Between crossings of a radio.
    said: Wait = Wait()  # By the next hop, when it was last asked.  # noqa: RUF009
    said_at: float = 0

    def note_crossing(self, hop: Link, said: Wait, back: float, now: float) -> None:
        """`back` is how long a reply would take from that hop."""
        if hop.is_radio:  # Any reply would have come with the answer.
            self.due, self.gap = now, timers.RADIO_REPEAT.after(self.gap)
        elif said.seconds or not self.has_crossed or self.said.is_for_radio:
            self.due = now + said.seconds + back
        self.is_busy, self.has_crossed, self.said, self.said_at = False, True, said, now
        self.suppressed_until = max(self.suppressed_until, now + (self.gap or back))

    def wait(self, hop: Link, publication: Publication, now: float) -> Wait:
        if not publication.may_cross(hop) or self.said.is_barred:
            return Wait(is_barred=True)
        if self.is_busy and not self.has_crossed:
            lag = hop.lag(publication.urgency)  # That of the queue's end, where this once was.
            return Wait(min(self.due - now, lag) if hop.is_radio and self.due > now else lag, hop.is_radio)
        if self.said.is_for_radio:
            is_current = now < self.said_at + timers.RADIO_WORD + hop.lag(publication.urgency)
            return self.said if is_current else Wait()
        return Wait(max(self.due - now, 0))


@dataclass(eq=False, slots=True)
class Flow:
    """A publication's way through this node in one direction: up to the root, or down from it."""

    out_records: dict[Link, OutRecord] = field(default_factory=dict)
    in_records: dict[Tunnel, None] = field(default_factory=dict)  # Neighbours that are owed a reply.
    waiting: dict[asyncio.Future[None], bytes] = field(
        default_factory=dict
    )  # Acknowledgements that could carry it.
    is_client_owed: bool = False

    @property
    def has_crossed(self) -> bool:
        return any(each.has_crossed for each in self.out_records.values())

    @property
    def awaits_reply(self) -> bool:
        return bool(self.is_client_owed or self.in_records or self.waiting)


@dataclass(eq=False, slots=True)
class PendingEntry:
    """A recent publication: its bytes, who has them too, and who awaits a reply."""

    publication: Publication
    asked_at: float = 0
    up: Flow = field(default_factory=Flow)
    down: Flow = field(default_factory=Flow)
    holders: set[Link] = field(default_factory=set)
    # The last reply that each neighbour was sent, and that each sent. Neither crosses a link twice.
    told: dict[Link, bytes] = field(default_factory=dict)
    heard: dict[Link, bytes] = field(default_factory=dict)
    checked_reply: bytes = b""  # The last whose signature was found good.

    @property
    def size(self) -> int:
        return len(self.publication.payload) + _UPKEEP_BYTES

    def wait(self, flow: Flow, now: float) -> Wait:
        records = flow.out_records or self.down.out_records
        return of_branches([record.wait(hop, self.publication, now) for hop, record in records.items()])

    def record_at(self, hop: Link) -> OutRecord | None:
        return self.up.out_records.get(hop) or self.down.out_records.get(hop)

    def tell(self, neighbour: Link, reply: bytes) -> bytes:
        """The reply as it is sent. An empty one stands for the same as last time."""
        is_repeat, self.told[neighbour] = self.told.get(neighbour) == reply, reply
        return b"" if is_repeat else reply

    def hear(self, neighbour: Link, reply: bytes) -> bytes:
        if reply:
            self.heard[neighbour] = reply
        elif (
            neighbour not in self.heard
        ):  # It was lost. The whole publication makes the neighbour start afresh.
            self.holders.discard(neighbour)
        return self.heard.get(neighbour, b"")


class PendingTable:
    """Recent publications by id, within a limit of bytes."""

    def __init__(self) -> None:
        self._entries: OrderedDict[bytes, PendingEntry] = OrderedDict()
        self._bytes = 0

    def get(self, publication: bytes) -> PendingEntry | None:
        return self._entries.get(publication)

    def note(self, publication: Publication, now: float) -> PendingEntry:
        """It is new, or has been asked for again."""
        if not (entry := self._entries.get(key := publication.id)):
            entry = self._entries[key] = PendingEntry(publication)
            self._bytes += entry.size
        elif entry.publication.is_surplus or publication.precedence < entry.publication.precedence:
            entry.publication = publication  # Or a flooder could demote a call by sending a copy.
        elif publication.is_asked_for and not entry.publication.is_asked_for:
            entry.publication, entry.holders = publication, set()  # They have it without the mark.
        self._entries.move_to_end(key)
        entry.asked_at = now
        self.expire(now)
        return entry

    def expire(self, now: float) -> None:
        too_old = now - timers.PENDING_LIFETIME
        while self._bytes > _MOST_BYTES or (
            self._entries and next(iter(self._entries.values())).asked_at < too_old
        ):
            self._bytes -= self._entries.popitem(last=False)[1].size
