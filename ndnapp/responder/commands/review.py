"""What happened in incidents, for an after-action report."""

from collections.abc import Iterator
from typing import TypedDict

from ndnapp.ledger.incident import Incident
from ndnapp.responder.commands.kit import Kit, command
from ndnapp.triage.victim import Victim


class Change(TypedDict):
    at: float
    by: str
    what: str  # A category or a stage.
    place: str


class VictimStory(TypedDict):
    id: str
    name: str
    category: str | None
    changes: list[Change]


class IncidentStory(TypedDict):
    id: str
    kind: str
    summary: str
    lat: float
    lon: float
    opened_by: str
    opened_at: float
    ended_at: float | None
    victims: list[VictimStory] | None  # None if this device cannot read them all.


class Stories(TypedDict):
    incidents: list[IncidentStory]


def _changes(victim: Victim) -> Iterator[Change]:
    category = stage = None
    for each in victim.standing:
        if each.stage and each.stage != stage:
            stage = each.stage
            yield {"at": each.at, "by": each.author.name, "what": stage, "place": each.place or ""}
        if each.assessment and each.assessment.category != category:
            category = each.assessment.category
            yield {"at": each.at, "by": each.author.name, "what": category, "place": ""}


def _victims(kit: Kit, incident: Incident) -> list[VictimStory] | None:
    if (
        kit.device.me.name not in incident.members
        or incident.erased_by
        or kit.device.records(incident).locked
    ):
        return None
    return [
        {
            "id": each.id,
            "name": each.details.get("name") or "",
            "category": each.category,
            "changes": list(_changes(each)),
        }
        for each in kit.casebook.register(incident).in_order()
    ]


@command
def stories(kit: Kit, exercise: str | None = None, since: float = 0, until: float | None = None) -> Stories:
    """The incidents of that exercise, or else the real ones, that were going on at some time between those."""
    found: list[IncidentStory] = []
    for each in (each for each in kit.device.ledger.incidents.values() if each.exercise == exercise):
        opened_at, end = each.reports[each.id].act.entry.written_at, each.ended_by
        if (until is None or opened_at < until) and (not end or end.written_at >= since):
            found.append(
                {
                    "id": each.id,
                    "kind": each.kind,
                    "summary": each.summary,
                    "lat": each.location.lat,
                    "lon": each.location.lon,
                    "opened_by": each.generator.name,
                    "opened_at": opened_at,
                    "ended_at": end.written_at if end else None,
                    "victims": _victims(kit, each),
                }
            )
    return {"incidents": found}
