"""The state of an incident, in brief."""

from collections import Counter
from typing import TypedDict

from ndnapp.responder import views
from ndnapp.responder.commands import chat, plans, transport, triage
from ndnapp.responder.commands.kit import Kit, command
from ndnapp.responder.victim_views import Counts
from ndnapp.triage.hospitals import BEDS


class HospitalLoad(TypedDict):
    name: str
    beds: dict[str, int]
    taken: dict[str, int]


class SituationReport(plans.Posts):
    incident: views.Summary
    at: float
    by: str
    counts: Counts
    overdue: int
    not_breathing: int  # Who wait for a clinician.
    awaiting_transport: int
    without_bed: int
    beds_free: dict[str, int]
    hospitals: list[HospitalLoad]
    ambulances_free: int
    ambulances_carrying: int
    staff: dict[str, int]  # By role.
    needing_support: list[str]


@command
def situation_report(kit: Kit, incident: str | None = None) -> SituationReport:
    """It names no victim."""
    found, now = kit.joined(incident), kit.device.replica.clock()
    waiting = triage.evacuation_queue(kit, found).values()
    hospitals = transport.hospitals(kit, incident)["hospitals"]
    ambulances = transport.ambulances(kit, incident)["ambulances"]
    roles = Counter(each["role"] or "other" for each in views.roster(kit.device, found))
    return {
        "incident": views.incident_summary(found),
        "at": now,
        "by": kit.device.me.name,
        "counts": triage.counts(kit, incident),
        "overdue": sum(each.is_overdue(now) for each in kit.casebook.register(found).victims.values()),
        "not_breathing": sum(
            bool(each.not_breathing) for each in kit.casebook.register(found).victims.values()
        ),
        "awaiting_transport": len(waiting),
        "without_bed": sum(each is None for each in waiting),
        "beds_free": {c: sum(max(each["beds"][c] - each["taken"][c], 0) for each in hospitals) for c in BEDS},
        "hospitals": [{"name": h["name"], "beds": h["beds"], "taken": h["taken"]} for h in hospitals],
        "ambulances_free": sum(each["in_service"] and not each["aboard"] for each in ambulances),
        "ambulances_carrying": sum(bool(each["aboard"]) for each in ambulances),
        **plans.posts(kit, incident),
        "staff": dict(sorted(roles.items())),
        "needing_support": [each["by"] for each in chat.support_requests(kit, incident)["requests"]],
    }
