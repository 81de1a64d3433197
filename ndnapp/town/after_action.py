"""The after-action report: calls, crews, incidents, victims and warnings on one timeline, with their times."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, TypedDict

from ndnapp.call.office.call_log import Act
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.review import calls_of
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import Sent, StoredCall
from ndnapp.responder.commands.review import IncidentStory
from ndnapp.triage.vocabulary import CATEGORIES
from ndnapp.warning.history import PastWarning

Topic: TypeAlias = Literal["call", "crew", "incident", "victim", "warning"]
STEPS = ("to_answer", "to_send", "to_arrive")
_WARNING_STEPS = {"Alert": "issued", "Update": "updated", "Cancel": "cancelled", "AllClear": "all_clear"}


class Scope(NamedTuple):
    """An exercise, or else what was real between two times."""

    title: str
    since: float
    until: float | None
    exercise: str | None = None

    def spans(self, moment: float) -> bool:
        return math.floor(self.since) <= moment and (self.until is None or moment < self.until)

    def covers(self, moment: float) -> bool:
        """What bears an exercise's id belongs to it, whatever a clock said."""
        return bool(self.exercise) or self.spans(moment)


class Moment(TypedDict):
    at: float
    topic: Topic
    subject: str
    event: str
    detail: str
    personal: str  # Words, names and places. Nothing else here may hold any.


class CallRow(TypedDict):
    call: str
    office: str
    kind: str
    received_at: float
    to_answer: float | None  # Seconds from its first arrival at an office, until a dispatcher had seen it.
    to_send: float | None
    to_arrive: float | None
    personal: str


class Spread(TypedDict):
    count: int
    median_s: float | None
    p90_s: float | None
    longest_s: float | None


class Report(TypedDict):
    after_action: str  # Its title.
    exercise: str | None
    since: float
    until: float | None
    anonymous: bool
    times: dict[str, Spread]
    unanswered: int
    victims: dict[str, int]  # By category.
    calls: list[CallRow]
    timeline: list[Moment]
    gaps: list[str]  # What it lacks, and why.


class _Copy(NamedTuple):
    """A call as one office has it."""

    office: str
    call: StoredCall
    sent: Sequence[Sent]


def _spread(seconds: Sequence[float]) -> Spread:
    ordered = sorted(seconds)
    return {
        "count": len(ordered),
        "median_s": round(statistics.median(ordered), 1) if ordered else None,
        "p90_s": ordered[math.ceil(0.9 * len(ordered)) - 1] if ordered else None,
        "longest_s": ordered[-1] if ordered else None,
    }


def _seen_at(copies: Sequence[_Copy]) -> float | None:
    """A change of hands clears the column, and the log remembers."""
    logged = (e.at for each in copies for e in each.call.entries if e.act in (Act.TAKEN, Act.OFFERED))
    return min((*logged, *filter(None, (each.call.seen_at for each in copies))), default=None)


class _Compiler:
    def __init__(self, scope: Scope, anonymous: bool) -> None:
        self._scope, self._is_anonymous = scope, anonymous
        self.timeline: list[Moment] = []
        self._numbers: dict[Topic, dict[str, int]] = defaultdict(dict)

    def _subject(self, topic: Topic, name: str) -> str:
        """With no personal data, a number stands for each, since an id leads back to its record."""
        if not self._is_anonymous:
            return name
        return f"{topic.title()} {self._numbers[topic].setdefault(name, len(self._numbers[topic]) + 1)}"

    def _personal(self, *words: str) -> str:
        return "" if self._is_anonymous else " · ".join(filter(None, words))

    def _note(
        self, at: float | None, topic: Topic, subject: str, event: str, detail: str = "", personal: str = ""
    ) -> None:
        if at is not None:
            self.timeline.append(
                {
                    "at": at,
                    "topic": topic,
                    "subject": subject,
                    "event": event,
                    "detail": detail,
                    "personal": personal,
                }
            )

    def call(self, copies: Sequence[_Copy]) -> CallRow:
        office, call, _ = max(
            copies, key=lambda e: (not e.call.has_left, e.call.standing != Standing.PROVISIONAL, e.call.epoch)
        )
        facts, received_at, seen_at = (
            call.facts,
            min(each.call.received_at for each in copies),
            _seen_at(copies),
        )
        subject, kind = self._subject("call", f"{office} {call.number}"), facts.kind.name.lower()
        place = f"{facts.location.lat:.5f}, {facts.location.lon:.5f}" if facts.has_place else ""
        words = self._personal(facts.text, facts.details.name, facts.details.address, place)
        self._note(received_at, "call", subject, "received" if call.has_caller else "entered", kind, words)
        taken = next((e for each in copies for e in each.call.entries if e.act == Act.TAKEN), None)
        seen_at = seen_at if call.has_caller else None  # Nobody had to answer one that was entered.
        self._note(seen_at, "call", subject, "answered", "", self._personal(taken.by if taken else ""))
        for entry in {
            e.id: e for each in copies for e in each.call.entries if e.act == Act.TRANSFERRED
        }.values():
            self._note(entry.at, "call", subject, "transferred", entry.value)
        last = call.last(Act.CLOSED, Act.EXERCISE_ENDED)
        self._note(
            call.closed_at,
            "call",
            subject,
            last.act if last else "closed",
            "",
            self._personal(last.by if last else ""),
        )
        sent = sorted(
            (each for copy in copies for each in copy.sent), key=lambda each: each.times["dispatched"]
        )
        for each in sent:
            for step, at in each.times.items():
                if step != "called":
                    self._note(at, "crew", self._subject("crew", each.unit), step, subject)

        def after(moment: float | None) -> float | None:
            return None if moment is None else round(max(moment - received_at, 0), 1)

        def first(step: str) -> float | None:
            return after(min((each.times[step] for each in sent if step in each.times), default=None))

        return {
            "call": subject,
            "office": office,
            "kind": kind,
            "received_at": received_at,
            "to_answer": after(seen_at),
            "to_send": first("dispatched"),
            "to_arrive": first("arrived"),
            "personal": words,
        }

    def incident(self, story: IncidentStory) -> Iterator[str]:
        """Gives the category of each victim who was found within the scope."""
        subject, covers = self._subject("incident", story["id"]), self._scope.covers
        if covers(story["opened_at"]):
            words = self._personal(
                story["summary"], f"{story['lat']:.5f}, {story['lon']:.5f}", story["opened_by"]
            )
            self._note(story["opened_at"], "incident", subject, "opened", story["kind"], words)
        if story["ended_at"] is not None and covers(story["ended_at"]):
            self._note(story["ended_at"], "incident", subject, "ended")
        for victim in story["victims"] or ():
            for each in (each for each in victim["changes"] if covers(each["at"])):
                name = self._subject("victim", f"{victim['id']} ({story['id'][:4]})")
                words = self._personal(victim["name"], each["place"], each["by"])
                self._note(each["at"], "victim", name, each["what"], subject, words)
            if any(covers(each["at"]) for each in victim["changes"][:1]):
                yield victim["category"] or "unassessed"

    def warnings(self, past: Iterable[PastWarning]) -> None:
        """A warning has the mark and no id, so an exercise's are those of its time, with their cancellations."""
        events, shown = dict[str, str](), set[str]()
        for each in sorted(set(past), key=lambda each: (each.at, each.kind == "Cancel")):
            event = events[each.identifier] = each.event or events.get(each.identifier, "")
            is_in_time = self._scope.spans(each.at) or (self._scope.exercise and each.identifier in shown)
            if each.is_exercise == bool(self._scope.exercise) and is_in_time:
                shown.add(each.identifier)
                self._note(each.at, "warning", event, _WARNING_STEPS[each.kind], each.office)


def _copies(stores: Mapping[str, OfficeStore], scope: Scope) -> list[list[_Copy]]:
    """Of each call, the oldest call first."""
    found: dict[bytes, list[_Copy]] = defaultdict(list)
    for office, store in stores.items():
        sent = store.sent()
        for call in calls_of(store, scope.exercise):
            found[call.id].append(_Copy(office, call, sent.get(call.number, ())))
    arrivals = {key: min(each.call.received_at for each in copies) for key, copies in found.items()}
    return [found[key] for key in sorted(found, key=arrivals.__getitem__) if scope.covers(arrivals[key])]


def _erased(stores: Mapping[str, OfficeStore], scope: Scope) -> int:
    query = "SELECT id, received_at FROM erased WHERE exercise IS ?"
    rows = [
        (row, store) for store in stores.values() for row in store.database.execute(query, (scope.exercise,))
    ]
    return len(
        {key for (key, at), _ in rows if scope.covers(at) and not any(s.by_id(key) for s in stores.values())}
    )


def compile_report(
    scope: Scope,
    stores: Mapping[str, OfficeStore],
    incidents: Iterable[IncidentStory],
    warnings: Iterable[PastWarning],
    *,
    anonymous: bool = False,
    gaps: Sequence[str] = (),
) -> Report:
    """A call that several offices hold counts once, and so does an incident that several devices tell of."""
    compiler, stories = _Compiler(scope, anonymous), dict[str, IncidentStory]()
    copies = _copies(stores, scope)
    calls = list(map(compiler.call, copies))
    for each in sorted(
        incidents, key=lambda e: -1 if e["victims"] is None else sum(len(v["changes"]) for v in e["victims"])
    ):
        stories[each["id"]] = each
    in_order = sorted(stories.values(), key=lambda each: each["opened_at"])
    victims = Counter(category for each in in_order for category in compiler.incident(each))
    compiler.warnings(warnings)
    gaps = list(gaps)
    if unread := sum(each["victims"] is None for each in in_order):
        gaps.append(
            f"Incidents whose victims no device here can read: {unread}. Give a member's --staff-bundle."
        )
    if erased := _erased(stores, scope):
        gaps.append(f"Calls that have been erased, and are left out: {erased}.")
    seconds = zip(
        STEPS,
        zip(*((c["to_answer"], c["to_send"], c["to_arrive"]) for c in calls), strict=True),
        strict=False,
    )
    times = {step: _spread(()) for step in STEPS} | {
        step: _spread([s for s in some if s is not None]) for step, some in seconds
    }
    return {
        "after_action": scope.title,
        "exercise": scope.exercise,
        "since": scope.since,
        "until": scope.until,
        "anonymous": anonymous,
        "times": times,
        "unanswered": sum(each[0].call.has_caller and _seen_at(each) is None for each in copies),
        "victims": {each: victims[each] for each in (*CATEGORIES, "unassessed")},
        "calls": calls,
        "timeline": sorted(compiler.timeline, key=lambda each: each["at"]),
        "gaps": gaps,
    }
