"""Who is still at work. Someone who falls silent must not keep victims waiting."""

from bisect import bisect_right
from collections import defaultdict

from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import CLINICAL, Record
from ndnapp.triage.events import Event
from ndnapp.triage.vocabulary import BEARERS

LAPSE_SECONDS = 30 * 60


def _state_after(visit: Event, presences: list[Record]) -> object:
    at = bisect_right(presences, visit.order, key=lambda each: each.entry.order)
    return presences[at].fields.values.get("state") if at < len(presences) else None


class Attendance:
    def __init__(self, device: Device, incident: Incident) -> None:
        records, self._now = device.records(incident), device.replica.clock()
        self._members = incident.members
        self._presences: dict[str, list[Record]] = defaultdict(list)
        self._breaks: dict[str, list[Record]] = defaultdict(list)  # Those that say anything but `treating`.
        self._quiet_for: dict[str, float] = {}
        for record in records.ordered("presence"):
            self._presences[record.author.name].append(record)
            if record.fields.values.get("state") != "treating":
                self._breaks[record.author.name].append(record)
        # Only what a person does. A device left in a vehicle still signs receipts and checkpoints.
        for kind in ("presence", "claim", CLINICAL):
            for record in records.of_kind[kind]:
                name, age = record.author.name, abs(self._now - record.entry.written_at)
                self._quiet_for[name] = min(age, self._quiet_for.get(name, age))

    def is_present(self, name: str) -> bool:
        return self._quiet_for.get(name, LAPSE_SECONDS) < LAPSE_SECONDS

    def is_still_at(self, visit: Event) -> bool:
        """Its writer began treating then, and has said nothing else since."""
        name = visit.author.name
        has_begun = _state_after(visit, self._presences[name]) == "treating"
        return has_begun and _state_after(visit, self._breaks[name]) is None

    def gave_care(self, visit: Event) -> bool:
        """Not a bearer, nor someone who went away, or fell silent, in the middle of it."""
        if visit.author.role in BEARERS:
            return False
        name = visit.author.name
        if _state_after(visit, self._presences[name]) != "treating":
            return True
        if (ending := _state_after(visit, self._breaks[name])) is None:
            return self.is_present(name) and name in self._members
        return bool(ending != "away")
