"""What is noted of each call, at its caller and at every office, and the row that follows from that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ndnapp.base import clock
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.office.opener import Outcome
from ndnapp.copss.publication import Publication
from ndnapp.testbed.experiment.workload import Planned

STAGES = "seal_ms", "deliver_ms", "open_ms", "answer_ms"


@dataclass
class Sighting:
    """One office's work on one call. The times are of the attempt that it took, or else of the first."""

    arrived_at: float
    decided_at: float | None = None
    outcome: Outcome | None = None
    has_read: bool = False
    pairings: int = 0
    seconds: float = 0


@dataclass
class Observed:
    """One call. Times are by `clock.steady`."""

    planned: Planned
    made_at: float
    sealed_at: float | None = None
    is_sent: bool = False
    office: str | None = None
    answered_at: float | None = None
    confirmed_at: float | None = None
    sightings: dict[str, Sighting] = field(default_factory=dict)
    read_on_the_way: list[str] = field(default_factory=list)
    reason: str = ""

    def row(self, began_at: float) -> dict[str, Any]:
        taken = self.sightings.get(self.office or "")
        at_office = (taken.arrived_at, taken.decided_at) if taken else (None, None)
        marks = self.made_at, self.sealed_at, *at_office
        ends = *marks[1:], self.answered_at
        return {
            "call": self.planned.number,
            "made_s": round(self.made_at - began_at, 3),
            "node": self.planned.node,
            "lat": self.planned.place.lat,
            "lon": self.planned.place.lon,
            "office": self.office,
            "latency_ms": _between(self.made_at, self.answered_at),
            **dict(zip(STAGES, map(_between, marks, ends), strict=True)),
            "confirm_ms": _between(self.answered_at, self.confirmed_at),
            "reason": self.reason,
        }

    def work(self, offices: Mapping[str, object]) -> dict[str, Any]:
        readers = [name for name in offices if name in self.sightings and self.sightings[name].has_read]
        return {
            "offices_reached": len(self.sightings),
            "read_by": [*self.read_on_the_way, *readers],
            "pairings": sum(each.pairings for each in self.sightings.values()),
            "office_ms": round(1000 * sum(each.seconds for each in self.sightings.values()), 3),
        }


def _between(start: float | None, end: float | None) -> float | None:
    return None if start is None or end is None else round(1000 * (end - start), 3)


class Observer:
    """Tells which call a sealed publication belongs to. Only an experiment, which holds both ends, can."""

    def __init__(self) -> None:
        self._by_digest: dict[bytes, Observed] = {}

    def note_sealed(self, call: Observed, publication: Publication) -> None:
        call.sealed_at = call.sealed_at or clock.steady()
        self._by_digest[publication.digest] = call

    def call_of(self, publication: Publication) -> Observed | None:
        return self._by_digest.get(publication.digest)


class ObservedOutbox(Outbox):
    """Every attempt passes through an outbox before it is sent."""

    def __init__(self, observer: Observer, call: Observed) -> None:
        super().__init__(None)
        self._observer, self._call = observer, call

    def keep_attempt(self, call_id: bytes, audience: int, key_id: bytes, publication: Publication) -> None:
        super().keep_attempt(call_id, audience, key_id, publication)
        self._observer.note_sealed(self._call, publication)
