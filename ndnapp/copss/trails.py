"""What a node remembers of recent publications: their bytes, who has them too, and who awaits a reply."""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, field

from ndnapp.base import clock
from ndnapp.copss.node_store import parcel_id
from ndnapp.copss.publication import Publication

_MOST_BYTES, _UPKEEP_BYTES, _KEEP_SECONDS = 8_000_000, 1500, 300


@dataclass(eq=False, slots=True)
class Leg:
    """A publication's way to one next hop."""

    is_busy: bool = False
    has_crossed: bool = False
    due: float = 0  # When a reply to its first crossing should be back.
    rests_until: float = 0


@dataclass(eq=False, slots=True)
class Journey:
    """Its way through this node, up or down."""

    legs: dict[int | None, Leg] = field(default_factory=dict)
    askers: dict[int, None] = field(default_factory=dict)  # Neighbours that are owed a reply.
    waiting: list[asyncio.Future[bytes]] = field(default_factory=list)
    is_client_owed: bool = False
    unclaimed: bytes = b""  # A reply that came between a client's questions.

    @property
    def has_crossed(self) -> bool:
        return any(each.has_crossed for each in self.legs.values())


@dataclass(eq=False, slots=True)
class Trail:
    publication: Publication
    asked_at: float = 0
    up: Journey = field(default_factory=Journey)
    down: Journey = field(default_factory=Journey)
    holders: set[int] = field(default_factory=set)
    # The last reply that each neighbour was sent, and that each sent.
    told: dict[int, bytes] = field(default_factory=dict)
    heard: dict[int, bytes] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.publication.payload) + _UPKEEP_BYTES


class Trails:
    def __init__(self) -> None:
        self._trails: OrderedDict[bytes, Trail] = OrderedDict()
        self._bytes = 0

    def get(self, parcel: bytes) -> Trail | None:
        return self._trails.get(parcel)

    def note(self, publication: Publication) -> Trail:
        """It is new, or has been asked for again."""
        if not (trail := self._trails.get(parcel := parcel_id(publication))):
            trail = self._trails[parcel] = Trail(publication)
            self._bytes += trail.size
        elif trail.publication.is_surplus:  # Or a flooder could demote a call by sending a copy.
            trail.publication = publication
        self._trails.move_to_end(parcel)
        trail.asked_at = clock.steady()
        self.expire()
        return trail

    def expire(self) -> None:
        too_old = clock.steady() - _KEEP_SECONDS
        while self._bytes > _MOST_BYTES or (
            self._trails and next(iter(self._trails.values())).asked_at < too_old
        ):
            self._bytes -= self._trails.popitem(last=False)[1].size
