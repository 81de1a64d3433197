"""Victims, as plain JSON values."""

from collections.abc import Mapping

from ndnapp.ledger.fields import place_fields
from ndnapp.responder.views import Json
from ndnapp.triage.events import Event
from ndnapp.triage.register import Register
from ndnapp.triage.victim import OVERDUE_MINUTES, Victim
from ndnapp.triage.vocabulary import CATEGORIES, STAGES


def victim_summary(victim: Victim, now: float, minutes: Mapping[str, float] = OVERDUE_MINUTES) -> Json:
    shown = victim.assessed[0] if victim.assessed else None
    return {
        "id": victim.id,
        "label": victim.label or None,
        "category": victim.category,
        "stage": victim.stage,
        "place": victim.place or None,
        **place_fields(victim.location),
        "protocol": shown and shown.assessment and shown.assessment.protocol,
        "score": victim.score,
        "level": victim.level,
        "assessed_at": shown and shown.at,
        "assessed_by": shown and shown.author.name,
        "conflict": victim.conflict,
        "overdue": victim.is_overdue(now, minutes),
        "provisional": victim.is_provisional,
        "note": victim.note or None,
    }


def _event(event: Event, victim: Victim) -> Json:
    return {
        "record": event.id,
        "tag": event.tag,
        "by": event.author.name,
        "at": event.at,
        "assessment": event.assessment and event.assessment._asdict(),
        "level": event.level,
        "stage": event.stage,
        "place": event.place or None,
        **place_fields(event.location),
        "note": event.note or None,
        "same_as": event.same_as,
        "retracts": event.retracts,
        "retracted": event.id in victim.retracted,
        "from_tag": bool(event.stands_for),
    }


def victim_detail(victim: Victim, now: float) -> Json:
    return {
        **victim_summary(victim, now),
        "tags": victim.tags,
        "lost_tags": victim.lost_tags,
        "history": [_event(each, victim) for each in victim.history],
    }


def counts(register: Register) -> Json:
    table = {c or "unassessed": {s: register.tally[c, s] for s in STAGES} for c in (*CATEGORIES, None)}
    return {
        "total": len(register.victims),
        "by_category": {category: sum(row.values()) for category, row in table.items()},
        "by_stage": {stage: sum(row[stage] for row in table.values()) for stage in STAGES},
        "by_category_and_stage": table,
    }
