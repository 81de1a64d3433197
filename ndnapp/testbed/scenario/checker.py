"""The judge. It imports nothing of ndnapp: it reads offices' databases, and what people did and saw."""

import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

_BY_URGENCY = ("red", "yellow", "green", "black")
_HOLDING, _OWNING = ("provisional", "owned", "transferring"), ("owned", "transferring")
_METRES_A_DEGREE = 111_195


class Box(NamedTuple):
    west: float
    south: float
    east: float
    north: float

    def metres_to(self, lat: float, lon: float) -> float:
        across = max(self.west - lon, 0, lon - self.east) * math.cos(math.radians(lat))
        return _METRES_A_DEGREE * math.hypot(across, max(self.south - lat, 0, lat - self.north))


class Rights(NamedTuple):
    first: Box | None
    backup: Box | None
    around_m: float = 0

    def reach(self, lat: float, lon: float, slack: float) -> bool:
        """`slack` widens, or narrows, the curved border of a backup area."""
        covers = self.first is not None and not self.first.metres_to(lat, lon)
        return covers or (
            self.backup is not None and self.backup.metres_to(lat, lon) <= self.around_m * slack
        )


class Problem(NamedTuple):
    kind: str
    about: str
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.about} {self.detail}"


class Said(NamedTuple):
    by: str  # An office, or empty for the caller.
    body: bytes
    is_sure: bool  # False if the device failed while it was being saved.


@dataclass
class CallStory:
    words: bytes  # Its text, which no other call has.
    lat: float
    lon: float
    made_at: float
    stays: bool
    answered_at: float | None = None
    office: str | None = None  # As the caller was last shown.
    is_confirmed: bool = False
    has_ended: bool = False
    said: list[Said] = field(default_factory=list)
    heard: list[bytes] = field(
        default_factory=list
    )  # The offices' messages, as the caller's screen lists them.
    read_at: set[str] = field(default_factory=set)
    offered_to: set[str] = field(default_factory=set)


class Assessment(NamedTuple):
    tag: str
    category: str
    incident: str
    record: str | None  # None if the device failed while it was being saved.
    had_seen: frozenset[str]


class IncidentView(NamedTuple):
    reports: frozenset[str]
    victims: Mapping[str, Mapping[str, Any]]  # By tag.
    chat: Sequence[str]
    related: frozenset[str] = frozenset()  # Incidents that were once worked as one with it.


@dataclass
class Story:
    """Everything that people did, and what their screens showed."""

    databases: Mapping[str, Path]  # By office.
    rights: Mapping[str, Rights]
    calls: dict[str, CallStory] = field(default_factory=dict)
    unattended: set[str] = field(default_factory=set)
    screens: dict[tuple[str, str], list[bytes]] = field(default_factory=dict)  # By office and caller.
    assessments: list[Assessment] = field(default_factory=list)
    chat: list[tuple[str, str, str]] = field(default_factory=list)  # Each with its incident.
    devices: dict[str, list[IncidentView]] = field(default_factory=dict)


class Copy(NamedTuple):
    standing: str
    is_closed: bool

    @property
    def is_open(self) -> bool:
        return self.standing in _HOLDING and not self.is_closed


def _query(database: Path, query: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as reading:
        return reading.execute(query, values).fetchall()


def copies(story: Story, call: CallStory) -> dict[str, Copy]:
    query = "SELECT standing, closed_at IS NOT NULL FROM calls WHERE instr(signed_body, ?)"
    return {
        office: Copy(*row)
        for office, path in story.databases.items()
        for row in _query(path, query, call.words)
    }


def check_shown(story: Story, caller: str, state: str, message: bytes | None = None) -> Iterator[Problem]:
    """At the moment when a caller's screen first says so, of the call or of a message."""
    call = story.calls[caller]
    if state == "read" and not call.read_at:
        yield Problem("false state", caller, "was shown as read, and no dispatcher had looked")
    if state not in ("received", "read") or not call.office:
        return
    if message is None and call.office not in copies(story, call):
        yield Problem("false state", caller, f"was shown as received, and is not on {call.office}'s disk")
    held = "SELECT 1 FROM messages WHERE NOT outgoing AND body = ?"
    if message is not None and not _query(story.databases[call.office], held, message):
        yield Problem(
            "false state", caller, f"had a message shown as received that is not on {call.office}'s disk"
        )


def check_calls(story: Story, answer_within_s: float | None) -> Iterator[Problem]:
    for caller, call in story.calls.items():
        held = copies(story, call)
        for office in held.keys() - call.offered_to:
            if not story.rights[office].reach(call.lat, call.lon, 1.02):
                yield Problem("leaked", caller, f"is held by {office}, which has no right to that place")
        if answer_within_s and call.answered_at and call.answered_at - call.made_at > answer_within_s:
            yield Problem("late", caller, f"was answered after {call.answered_at - call.made_at:.1f} s")
        yield from _check_ownership(story, caller, held)


def _check_ownership(story: Story, caller: str, held: Mapping[str, Copy]) -> Iterator[Problem]:
    call = story.calls[caller]
    where = ", ".join(f"{each.standing} at {office}" for office, each in held.items()) or "at no office"
    owners = [office for office, each in held.items() if each.standing in _OWNING]
    showing = [office for office, each in held.items() if each.is_open]
    # One who read it and then transferred it no longer counts.
    is_read = not call.read_at.isdisjoint(office for office in owners if office in showing)
    is_at_empty_desks = story.unattended.issuperset(showing) and not is_read
    if not owners or not call.answered_at:
        yield Problem("lost", caller, f"is {where}, and its caller was shown {call.office or 'no answer'}")
    elif sum(office in showing for office in owners) > 1:
        yield Problem("duplicated", caller, f"is {where}")
    elif any(held[office].standing != "owned" for office in showing) and not is_at_empty_desks:
        yield Problem("unsettled", caller, f"is {where}")
    elif showing and call.stays and (call.office not in showing or call.has_ended):
        yield Problem("unreachable", caller, f"is {where}, and its caller has left that conversation")
    elif showing:
        helpers = (o for o in story.databases if is_at_empty_desks and o not in story.unattended)
        if helper := next((o for o in helpers if story.rights[o].reach(call.lat, call.lon, 0.98)), None):
            yield Problem(
                "unseen", caller, f"is {where}, where nobody is at the desk, and not shown at {helper}"
            )
        if call.stays:
            office = call.office or ""
            yield from _check_messages(caller, "", call.said, story.screens.get((office, caller), []))
            yield from _check_messages(caller, office, call.said, call.heard)


def _check_messages(caller: str, by: str, said: Sequence[Said], shown: Sequence[bytes]) -> Iterator[Problem]:
    theirs = [each for each in said if each.by == by]
    arrived = [each for each in shown if any(each == one.body for one in theirs)]
    expected = [each.body for each in theirs if each.is_sure or each.body in arrived]
    if arrived != expected:
        what = f"{len(arrived)} of the {len(expected)} messages of {by or 'the caller'}"
        yield Problem(
            "messages", caller, f"has {what}" + " out of order" * (sorted(arrived) == sorted(expected))
        )


def check_incidents(story: Story) -> Iterator[Problem]:
    views = [(name, view) for name, each in story.devices.items() for view in each]
    for name, view in views:
        if other := next((n for n, v in views if v.reports & view.reports and v != view), None):
            yield Problem("divergent", name, f"does not show the incident as {other} does")
    for text, incident, author in story.chat:
        counts = {name: view.chat.count(text) for name, view in views if incident in view.reports}
        # The words of someone who is no longer a member may have come too late to count.
        if wrong := [name for name, count in counts.items() if count > 1 or (not count and author in counts)]:
            kind = "lost" if not counts[wrong[0]] else "duplicated"
            yield Problem(kind, f"chat {text}", f"is shown {counts[wrong[0]]} times to {wrong[0]}")
    for each in story.assessments:
        watching = [(name, view) for name, view in views if each.incident in view.reports]
        if each.record and not watching:
            yield Problem("hidden", each.tag, "is in an incident that no device shows")
        for name, view in watching if each.record else ():
            beside = (v for _, v in views if v.reports & view.related)
            if each.record in _records(view, each.tag) or not any(
                each.record in _records(v, each.tag) for v in beside
            ):
                yield from _check_victim(story, each, name, view)


def _records(view: IncidentView, tag: str) -> set[str]:
    return {each["record"] for each in view.victims[tag]["history"]} if tag in view.victims else set()


def _check_victim(story: Story, made: Assessment, name: str, view: IncidentView) -> Iterator[Problem]:
    alike = [each for each in story.assessments if each.tag == made.tag]
    if view.related:  # Each of their records is looked for in one of them.
        alike = [each for each in alike if each.record in _records(view, made.tag)]
    else:
        alike = [each for each in alike if each.incident in view.reports]
    standing = {
        e.category for e in alike if e.record and not any(e.record in later.had_seen for later in alike)
    }
    if not (victim := view.victims.get(made.tag)):
        yield Problem("hidden", made.tag, f"is not shown to {name}")
    elif standing and _BY_URGENCY.index(victim["category"]) > min(map(_BY_URGENCY.index, standing)):
        yield Problem("downgraded", made.tag, f"is shown to {name} as {victim['category']}")
    elif len(standing) > 1 and not victim["conflict"]:
        yield Problem("unflagged", made.tag, f"has assessments that differ, and {name} is not told")
    elif made.record not in _records(view, made.tag):
        yield Problem("hidden", made.tag, f"has a record that is not shown to {name}")


def check_drained(story: Story, sizes: Mapping[str, Mapping[str, int]]) -> Iterator[Problem]:
    """When every call has been closed and every caller has gone. `sizes` has each program's tables."""
    # An office goes on listening for a caller whom it still has something to tell.
    owed = "SELECT count(DISTINCT call) FROM messages WHERE NOT delivered"
    allowed = {"conversations": sum(_query(path, owed)[0][0] for path in story.databases.values())}
    for owner, tables in sizes.items():
        for table, size in tables.items():
            if size > allowed.get(table, 0):
                yield Problem("undrained", owner, f"still has {size} {table}")
