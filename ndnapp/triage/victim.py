"""A victim, as their records make them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations, takewhile
from typing import NamedTuple, cast

from ndnapp.geo.location import Location
from ndnapp.ledger.standing import Doubt
from ndnapp.triage.details import STRUCK_OUT, Details, are_at_odds, matches
from ndnapp.triage.events import Event
from ndnapp.triage.protocols import result_of
from ndnapp.triage.vocabulary import CATEGORIES, CLINICIANS, STAGES

OVERDUE_MINUTES: Mapping[str, float] = {"red": 10, "yellow": 30, "green": 60, "grey": 30}
OFF_THE_SCENE = ("evacuated", "at_hospital")
_ONE_PERSON_M = 50


class Ride(NamedTuple):
    ambulance: str
    hospital: str
    left_at: int
    arrived_at: int | None
    is_under_way: bool


@dataclass(slots=True, eq=False)
class Victim:
    id: str
    tags: list[str]
    lost_tags: list[str]
    history: list[Event]
    retracted: set[str]
    assessed: list[Event]  # Those that nothing has superseded. The first is the one that shows.
    stage: str
    place: str
    location: Location | None
    level: int | None
    label: str
    is_provisional: bool
    score: int | None = None
    has_outdated_score: bool = False  # They have been assessed since, and may be worse.
    # Each lasts until a member assesses them again.
    doubted: tuple[str, ...] = ()  # Writers who have been removed or revoked.
    unread: tuple[str, ...] = ()  # Fields that this release does not understand.
    sightings: tuple[Event, ...] = ()  # First records under one tag that may be of different people.
    disputed_hospitals: tuple[str, ...] = ()  # Named by writers who did not know of each other.

    @property
    def category(self) -> str | None:
        return assessment.category if self.assessed and (assessment := self.assessed[0].assessment) else None

    @property
    def conflict(self) -> list[str]:
        """The categories that assessors gave without knowing of each other, if they differ."""
        categories = list(
            dict.fromkeys(each.assessment.category for each in self.assessed if each.assessment)
        )
        return categories if len(categories) > 1 else []

    @property
    def standing(self) -> list[Event]:
        return [each for each in self.history if each.id not in self.retracted]

    @property
    def heads(self) -> list[str]:
        """What a new record cites, to supersede all of these."""
        seen = {earlier for each in self.history for earlier in each.seen}
        return [each.id for each in self.history if each.id not in seen]

    @property
    def note(self) -> str:
        return "\n".join(each.note for each in self.standing if each.note and not each.retracts)

    @property
    def _most_trusted_last(self) -> list[Event]:
        """Of two people under one tag, the one whose category shows is the one who is described."""
        shown = self.assessed[:1] if self.sightings else []
        theirs = self.seen_by(shown) | {each.id for each in shown} if shown else ()
        return sorted(self.standing, key=lambda each: (not each.doubt, each.id in theirs))

    @property
    def details(self) -> Details:
        """The latest of each."""
        given = (pair for each in self._most_trusted_last for pair in each.details.items())
        latest = {name: value for name, value in given if value is not None}
        return cast(Details, {name: value for name, value in latest.items() if value != STRUCK_OUT})

    @property
    def age_months(self) -> int | None:
        aged = (each for each in reversed(self._most_trusted_last) if each.details.get("age") is not None)
        return next((each.age_months for each in aged), None)

    @property
    def not_breathing(self) -> list[Event]:
        """Records with that label, by a protocol that never says dead, until a clinician assesses them."""
        labelled = [each for each in self.standing if _has_label(each)]
        reviews = (e for e in self.standing if e.assessment and e.author.role in CLINICIANS and not e.doubt)
        reviewed = self.seen_by(reviews) if labelled else ()
        return [each for each in labelled if each.id not in reviewed]

    @property
    def rival_firsts(self) -> list[Event]:
        """First records under one tag, while there is reason to ask whether they are of one person."""
        if self.sightings or not self.conflict:
            return list(self.sightings)
        by_id = {each.id: each for each in self.history}
        for alike in _unsettled_firsts([each for each in self.standing if not each.retracts], by_id):
            if not any(self.seen_by([each]) >= {e.id for e in alike} for each in self.assessed):
                return alike
        return []

    def merges_of(self, first: Event) -> list[Event]:
        """The records that made one victim of this first record's person and of someone with another tag."""
        standing, tags = [each for each in self.standing if each.same_as], {first.tag}
        for each in standing:
            tags |= {each.same_as} if each.same_as and each.is_lost and each.tag in tags else set()
        return [e for e in standing if not e.is_lost and (e.tag in tags) != (e.same_as in tags)]

    def line_of(self, first: Event) -> list[Event]:
        """A first record, and what was then recorded by those who knew of no other."""
        others = {each.id for each in self.standing if is_first(each) and each is not first}
        return [
            each
            for each in self.standing
            if first.id in (line := self.seen_by([each]) | {each.id}) and line.isdisjoint(others)
            if not (each.retracts or each.same_as)
        ]

    @property
    def photographed(self) -> Event | None:
        return next((e for e in reversed(self._most_trusted_last) if e.photo_key and e.attachment), None)

    @property
    def known_as(self) -> list[str]:
        """Every id, name and number that stands, so that a later or rival record hides none from a search."""
        given = (text for e in self.standing for text in (e.details.get("name"), e.details.get("paper_tag")))
        return list(dict.fromkeys(filter(None, [*self.tags, self.label, *given])))

    def is_found_by(self, wanted: str) -> bool:
        details = self.details
        return matches(wanted, [*self.known_as, self.place], details.get("age"), details.get("sex"))

    @property
    def hospital(self) -> str:
        """Where they are, or are going."""
        if self.stage not in OFF_THE_SCENE:
            return ""
        named = (e.place for e in reversed(self._most_trusted_last) if e.stage in OFF_THE_SCENE and e.place)
        return self.place or next(named, "")

    @property
    def rides(self) -> list[Ride]:
        """A later record that names no other ambulance corrects the ride, and any other stage ends it."""
        moves, rides, corrections = [each for each in self.standing if each.stage], [], set[Event]()
        for start in (each for each in moves if each.ambulance and each.stage == "evacuated"):
            if start in corrections:
                continue
            later = [each for each in moves if start.id in self.seen_by([each])]
            # Where two were recorded as taking them, the other's arrival is not this one's.
            ours = list(takewhile(partial(_goes_on, start.ambulance), later))
            arrival = next((each for each in ours if each.stage == "at_hospital"), None)
            on_the_way = list(takewhile(lambda each: each.stage == "evacuated", ours))
            at_the_end = takewhile(lambda each: each.stage == "at_hospital", ours[len(on_the_way) :])
            corrections.update(on_the_way)
            named = (each.place for each in reversed([*on_the_way, *at_the_end]) if each.place)
            is_under_way = on_the_way == later and self.stage == "evacuated"
            rides.append(
                Ride(
                    start.ambulance,
                    next(named, start.place),
                    start.at,
                    arrival.at if arrival else None,
                    is_under_way,
                )
            )
        return rides

    def seen_by(self, events: Iterable[Event]) -> set[str]:
        return _seen_by(events, {each.id: each for each in self.history})

    def is_overdue(self, now: float, minutes: Mapping[str, float] = OVERDUE_MINUTES) -> bool:
        if self.stage in OFF_THE_SCENE or self.category == "black":
            return False
        # A time in the future comes from a wrong clock, and must not hide someone for hours.
        return not self.category or abs(now - self.assessed[0].at) > 60 * minutes[self.category]


def _goes_on(ambulance: str, event: Event) -> bool:
    return event.stage in OFF_THE_SCENE and event.ambulance in ("", ambulance)


def _has_label(event: Event) -> bool:
    result = event.assessment and result_of(event.assessment.protocol, event.assessment.answers)
    return bool(result and result.label and event.assessment and not event.assessment.reason)


def is_first(event: Event) -> bool:
    return not (event.seen or event.same_as or event.retracts)


def urgency(event: Event) -> int:
    """Lower is more urgent."""
    return CATEGORIES.index(event.assessment.category) if event.assessment else 0


def _progress(event: Event) -> int:
    return STAGES.index(event.stage or "found")


def _seen_by(events: Iterable[Event], by_id: Mapping[str, Event]) -> set[str]:
    seen, pending = set(), [earlier for each in events for earlier in each.seen]
    while pending:
        if (earlier := pending.pop()) in by_id and earlier not in seen:
            seen.add(earlier)
            pending += by_id[earlier].seen
    return seen


def _current(live: list[Event], by_id: Mapping[str, Event], has: Callable[[Event], object]) -> list[Event]:
    """Of the records that have some part, those that no other of them had seen."""
    having = list(filter(has, live))
    superseded = _seen_by(having, by_id) if len(having) > 1 else ()
    return [each for each in having if each.id not in superseded]


def _assessed(live: list[Event], by_id: Mapping[str, Event], sightings: list[Event]) -> list[Event]:
    """Most urgent first.

    One whose writer is in doubt, or that may be of either of two people, can make a victim more urgent, and never less.
    """
    having, firsts = [each for each in live if each.assessment], {each.id for each in sightings}
    unsure = [e for e in having if e.doubt or (firsts and len(firsts & _seen_by([e], by_id)) > 1)]
    superseded = _seen_by((each for each in having if each not in unsure), by_id)
    for rank in set(map(urgency, unsure)):
        seen = _seen_by((each for each in unsure if urgency(each) == rank), by_id)
        superseded |= {each.id for each in having if each.id in seen and urgency(each) >= rank}
    return sorted((each for each in reversed(having) if each.id not in superseded), key=urgency)


def _score(live: list[Event], by_id: Mapping[str, Event], assessed: list[Event]) -> tuple[int | None, bool]:
    """The lowest that stands, and whether there is only an outdated one."""
    scores = [e.assessment.score for e in assessed if e.assessment and e.assessment.score is not None]
    if not (scored := _current(live, by_id, lambda e: e.assessment and e.assessment.score is not None)):
        return None, False
    worst = min(scored, key=lambda each: each.assessment.score or 0 if each.assessment else 0)
    if scores and urgency(assessed[0]) >= min(
        urgency(e) for e in assessed if e.assessment and e.assessment.score is not None
    ):
        return min(scores), False
    return None, urgency(assessed[0]) <= urgency(worst)


def _unsettled_firsts(live: list[Event], by_id: Mapping[str, Event]) -> list[list[Event]]:
    """For each tag that has several first records, unless someone has said that those are of one person."""
    settled = _seen_by((each for each in live if each.same_as == each.tag), by_id)
    firsts: dict[str, list[Event]] = {}
    for each in filter(is_first, live):
        firsts.setdefault(each.tag, []).append(each)
    return [alike for alike in firsts.values() if len(alike) > 1 and not settled >= {e.id for e in alike}]


def _sightings(live: list[Event], by_id: Mapping[str, Event]) -> list[Event]:
    """Two who record one tag without knowing of each other usually have one person before them, but not always."""
    for alike in _unsettled_firsts(live, by_id):
        ids, places = {each.id for each in alike}, [each.location for each in alike if each.location]
        moves = [each for each in live if each.seen and _progress(each) > 1]
        if (
            len({(each.stage, each.label) for each in alike}) > 1
            or any(are_at_odds(one.details, other.details) for one, other in combinations(alike, 2))
            or any(each.distance_m(places[0]) > _ONE_PERSON_M for each in places)
            or any(not _seen_by([each], by_id) >= ids for each in _current(moves, by_id, bool))
            or (moves and not _seen_by(moves[:1], by_id) >= ids)
        ):
            return alike
    return []


def _seen_once(event: Event) -> Victim:
    """The usual case, and most of the cost of loading a large register."""
    assessed, stage = [event] if event.assessment else [], event.stage or "found"
    state = (
        event.place if event.stage else "",
        event.location,
        event.level,
        event.label,
        bool(event.stands_for),
    )
    score = event.assessment.score if event.assessment else None
    return Victim(
        event.tag, [event.tag], [], [event], set(), assessed, stage, *state, score, unread=event.unread
    )


def _whereabouts(
    live: list[Event], by_id: Mapping[str, Event], may_be_two: bool
) -> tuple[Event | None, Location | None]:
    """The record whose stage shows, and their position. Where there is doubt, they have not left."""
    believed = [each for each in live if each.doubt != Doubt.LATE]
    if staged := _current(believed, by_id, lambda each: each.stage)[::-1]:
        shown: Event | None = (
            min(staged, key=lambda e: (_progress(e), urgency(e)))
            if may_be_two
            else max(staged, key=_progress)
        )
    else:
        shown = min((each for each in live if each.stage), key=_progress, default=None)
    located = _current(believed, by_id, lambda each: each.location) or [e for e in live if e.location][:1]
    if may_be_two and shown and not shown.location:
        theirs = _seen_by([shown], by_id)
        located = [each for each in located if each.id in theirs] or located
    last = shown if shown in located else next(reversed(located), None)
    return shown, last.location if last else None


def _disputed_hospitals(live: list[Event], by_id: Mapping[str, Event]) -> tuple[str, ...]:
    staged = _current([each for each in live if each.doubt != Doubt.LATE], by_id, lambda each: each.stage)
    named = {each.place for each in staged if each.stage in OFF_THE_SCENE and each.place}
    return tuple(sorted(named)) if len(named) > 1 else ()


def fold_victim(events: list[Event], retracted: set[str], unheeded: set[str]) -> Victim | None:
    """None if every record of them has been retracted. `unheeded` are retractions and merges that are in doubt."""
    if (
        len(events) == 1
        and not retracted
        and not (events[0].same_as or events[0].retracts or events[0].doubt)
    ):
        return _seen_once(events[0])
    history = sorted(events, key=lambda each: each.order)
    by_id = {each.id: each for each in history}
    live = [
        e
        for e in history
        if not (e.id in retracted or e.id in unheeded or e.retracts or e.stands_for in by_id)
    ]
    if all(each.same_as for each in live):
        return None
    tags = list(dict.fromkeys(tag for each in live for tag in (each.tag, each.same_as) if tag))
    lost = [each.tag for each in live if each.is_lost]
    sightings = _sightings(live, by_id)
    assessed = _assessed(live, by_id, sightings)
    staged, location = _whereabouts(live, by_id, bool(sightings))
    reviewed = _seen_by((each for each in live if each.assessment and not each.doubt), by_id)
    doubted = [each for each in live if each.doubt == Doubt.LATE] + [e for e in history if e.id in unheeded]
    doubted += [each for each in assessed if each.doubt and urgency(each) > urgency(assessed[0])]
    doubted += [staged] if staged and staged.doubt and staged.stage in OFF_THE_SCENE else []
    return Victim(
        next((tag for tag in tags if tag not in lost), tags[0]),
        tags,
        lost,
        history,
        retracted,
        assessed,
        (staged and staged.stage) or "found",
        staged.place if staged else "",
        location,
        min((each.level or 5 for each in _current(live, by_id, lambda each: each.level)), default=None),
        next((each.label for each in live if each.label), ""),
        any(each.stands_for for each in live),
        *_score(live, by_id, assessed),
        doubted=tuple(sorted({each.author.name for each in doubted if each.id not in reviewed})),
        unread=tuple(sorted({name for each in live if each.id not in reviewed for name in each.unread})),
        sightings=tuple(sightings),
        disputed_hospitals=_disputed_hospitals(live, by_id),
    )


def evacuation_order(victim: Victim) -> tuple[int, int, int, tuple[int, bytes]]:
    """By category, then the lowest trauma score, then MAT/SET level, then who reached the post first."""
    category = CATEGORIES.index(victim.category or "red")
    arrival = next((each.order for each in victim.standing if each.stage == "at_post"), (0, b""))
    # Someone not yet scored goes after those who are known to be in danger. Someone who may have got worse since
    # their score goes before them.
    score = -1 if victim.has_outdated_score else 11 if victim.score is None else victim.score
    return category, score, victim.level or 6, arrival
