"""A victim, as their records make them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ndnapp.geo.location import Location
from ndnapp.triage.events import Event
from ndnapp.triage.vocabulary import CATEGORIES, STAGES

OVERDUE_MINUTES: Mapping[str, float] = {"red": 10, "yellow": 30, "green": 60, "grey": 30}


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
    def score(self) -> int | None:
        scores = [each.assessment.score for each in self.standing if each.assessment]
        return next((each for each in reversed(scores) if each is not None), None)

    def is_overdue(self, now: float, minutes: Mapping[str, float] = OVERDUE_MINUTES) -> bool:
        if self.stage in ("evacuated", "at_hospital") or self.category == "black":
            return False
        # A time in the future comes from a wrong clock, and must not hide someone for hours.
        return not self.category or abs(now - self.assessed[0].at) > 60 * minutes[self.category]


def _current(live: list[Event], by_id: Mapping[str, Event], has: Callable[[Event], object]) -> list[Event]:
    """Of the records that have some part, those that no other of them had seen."""
    having = list(filter(has, live))
    if len(having) < 2:
        return having
    superseded, pending = set(), [earlier for each in having for earlier in each.seen]
    while pending:
        if (earlier := pending.pop()) in by_id and earlier not in superseded:
            superseded.add(earlier)
            pending += by_id[earlier].seen
    return [each for each in having if each.id not in superseded]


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
    return Victim(event.tag, [event.tag], [], [event], set(), assessed, stage, *state)


def fold_victim(events: list[Event], retracted: set[str]) -> Victim | None:
    """None if every record of them has been retracted."""
    if len(events) == 1 and not retracted and not (events[0].same_as or events[0].retracts):
        return _seen_once(events[0])
    history = sorted(events, key=lambda each: each.order)
    by_id = {each.id: each for each in history}
    live = [
        each for each in history if not (each.id in retracted or each.retracts or each.stands_for in by_id)
    ]
    if all(each.same_as for each in live):
        return None
    tags = list(dict.fromkeys(tag for each in live for tag in (each.tag, each.same_as) if tag))
    lost = [each.tag for each in live if each.is_lost]
    assessed = _current(live, by_id, lambda each: each.assessment)[::-1]
    assessed.sort(key=lambda each: CATEGORIES.index(each.assessment.category) if each.assessment else 0)
    staged = _current(live, by_id, lambda each: each.stage)[::-1]
    furthest = max(staged, key=lambda each: STAGES.index(each.stage or "found"), default=None)
    located = _current(live, by_id, lambda each: each.location)
    last_located = furthest if furthest in located else next(reversed(located), None)
    return Victim(
        id=next((tag for tag in tags if tag not in lost), tags[0]),
        tags=tags,
        lost_tags=lost,
        history=history,
        retracted=retracted,
        assessed=assessed,
        stage=(furthest and furthest.stage) or "found",
        place=furthest.place if furthest else "",
        location=last_located.location if last_located else None,
        level=min((each.level or 5 for each in _current(live, by_id, lambda each: each.level)), default=None),
        label=next((each.label for each in live if each.label), ""),
        is_provisional=any(each.stands_for for each in live),
    )


def evacuation_order(victim: Victim) -> tuple[int, int, int, tuple[int, bytes]]:
    """By category, then the lowest trauma score, then MAT/SET level, then who reached the post first."""
    category = CATEGORIES.index(victim.category or "red")
    arrival = next((each.order for each in victim.standing if each.stage == "at_post"), (0, b""))
    # Someone not yet scored goes after those of the same category who are known to be in danger.
    return category, 11 if victim.score is None else victim.score, victim.level or 6, arrival
