"""Victims, as plain JSON values."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict, cast

from ndnapp.ledger.fields import Place, place_fields
from ndnapp.maps.addresses import Whereabouts, whereabouts
from ndnapp.maps.map_file import MapFile
from ndnapp.triage.answers import Answers
from ndnapp.triage.details import Details
from ndnapp.triage.events import AssessmentFields, Event
from ndnapp.triage.protocols import result_of
from ndnapp.triage.register import Register
from ndnapp.triage.victim import OVERDUE_MINUTES, Victim, fold_victim
from ndnapp.triage.vocabulary import CATEGORIES, STAGES


class VictimSummary(Place, Whereabouts):
    id: str
    label: str | None
    category: str | None
    stage: str
    place: str | None
    protocol: str | None
    score: int | None
    level: int | None
    assessed_at: int | None
    assessed_by: str | None
    conflict: list[str]
    overdue: bool
    provisional: bool
    note: str | None
    doubted: Sequence[str]
    unread: Sequence[str]
    shared_tag: bool
    name: str | None
    age: int | None
    sex: str | None
    paper_tag: str | None
    photo_record: str | None
    known_as: list[str]
    ambulance: str | None
    disputed_hospitals: list[str]
    age_months: int | None
    answers: Answers  # Of the assessment that shows.
    cautions: list[str]  # Its protocol's warnings.
    not_breathing: bool
    exercise: str | None


class EventView(Place):
    record: str
    tag: str
    by: str
    at: int
    assessment: AssessmentFields | None
    level: int | None
    stage: str | None
    place: str | None
    note: str | None
    same_as: str | None
    lost: bool  # `same_as` replaces its tag.
    retracts: Sequence[str]
    retracted: bool
    from_tag: bool
    details: Details
    age_months: int | None
    has_photo: bool
    ambulance: str | None
    doubted: bool
    unread: Sequence[str]


class Sighting(VictimSummary):
    """One of the people who may share a tag. A record that cites only `records` is of that person alone."""

    records: list[str]


class VictimDetail(VictimSummary):
    sightings: list[Sighting]
    tags: list[str]
    lost_tags: list[str]
    history: list[EventView]


class Counts(TypedDict):
    total: int
    unreadable: int
    by_category: dict[str, int]
    by_stage: dict[str, int]
    by_category_and_stage: dict[str, dict[str, int]]
    exercise: NotRequired[str]


def victim_summary(
    victim: Victim,
    now: float,
    map_file: MapFile | None = None,
    minutes: Mapping[str, float] = OVERDUE_MINUTES,
) -> VictimSummary:
    shown = victim.assessed[0] if victim.assessed else None
    assessment = shown.assessment if shown else None
    result = assessment and not assessment.reason and result_of(assessment.protocol, assessment.answers)
    details, rides, photographed = victim.details, victim.rides, victim.photographed
    return {
        "id": victim.id,
        "label": victim.label or None,
        "category": victim.category,
        "stage": victim.stage,
        "place": victim.place or None,
        **place_fields(victim.location),
        **whereabouts(map_file, victim.location),
        "protocol": assessment.protocol if assessment else None,
        "score": victim.score,
        "level": victim.level,
        "assessed_at": shown.at if shown else None,
        "assessed_by": shown.author.name if shown else None,
        "conflict": victim.conflict,
        "overdue": victim.is_overdue(now, minutes),
        "provisional": victim.is_provisional,
        "note": victim.note or None,
        "doubted": list(victim.doubted),
        "unread": list(victim.unread),
        "shared_tag": bool(victim.sightings),
        "name": details.get("name"),
        "age": details.get("age"),
        "sex": details.get("sex"),
        "paper_tag": details.get("paper_tag"),
        "photo_record": photographed.id if photographed else None,
        "known_as": victim.known_as,
        "ambulance": rides[-1].ambulance if rides else None,
        "disputed_hospitals": list(victim.disputed_hospitals),
        "age_months": victim.age_months,
        "answers": assessment.answers if assessment else {},
        "cautions": list(result.warnings) if result and victim.category != "red" else [],
        "not_breathing": bool(victim.not_breathing),
        "exercise": victim.history[0].exercise,
    }


def _event(event: Event, victim: Victim) -> EventView:
    return {
        "record": event.id,
        "tag": event.tag,
        "by": event.author.name,
        "at": event.at,
        "assessment": event.assessment and cast(AssessmentFields, event.assessment._asdict()),
        "level": event.level,
        "stage": event.stage,
        "place": event.place or None,
        **place_fields(event.location),
        "note": event.note or None,
        "same_as": event.same_as,
        "lost": bool(event.is_lost),
        "retracts": event.retracts,
        "retracted": event.id in victim.retracted,
        "from_tag": bool(event.stands_for),
        "details": event.details,
        "age_months": event.age_months,
        "has_photo": bool(event.photo_key),
        "ambulance": event.ambulance or None,
        "doubted": bool(event.doubt),
        "unread": list(event.unread),
    }


def victim_detail(victim: Victim, now: float, map_file: MapFile | None = None) -> VictimDetail:
    people = filter(None, (fold_victim(victim.line_of(each), set(), set()) for each in victim.rival_firsts))
    return {
        **victim_summary(victim, now, map_file),
        "sightings": [
            {**victim_summary(each, now, map_file), "records": [e.id for e in each.history]}
            for each in people
        ],
        "tags": victim.tags,
        "lost_tags": victim.lost_tags,
        "history": [_event(each, victim) for each in victim.history],
    }


def counts(register: Register) -> Counts:
    table = {c or "unassessed": {s: register.tally[c, s] for s in STAGES} for c in (*CATEGORIES, None)}
    return {
        "total": len(register.victims),
        "unreadable": register.unreadable,
        "by_category": {category: sum(row.values()) for category, row in table.items()},
        "by_stage": {stage: sum(row[stage] for row in table.values()) for stage in STAGES},
        "by_category_and_stage": table,
    }
