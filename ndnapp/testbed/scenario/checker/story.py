"""All that the checker is given: what people did, and what their screens showed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

_METRES_A_DEGREE = 111_195
PLAYED = "(EXERCISE) "  # It starts all that people write for an exercise.
MARK = b"[secret "  # It starts all that people write, so that one search finds any of it.


class Box(NamedTuple):
    west: float
    south: float
    east: float
    north: float

    def metres_to(self, lat: float, lon: float) -> float:
        across = max(self.west - lon, 0, lon - self.east) * math.cos(math.radians(lat))
        return _METRES_A_DEGREE * math.hypot(across, max(self.south - lat, 0, lat - self.north))


class Circle(NamedTuple):
    lat: float
    lon: float
    radius_m: float

    def metres_beyond(self, lat: float, lon: float) -> float:
        """Negative inside it."""
        return Box(self.lon, self.lat, self.lon, self.lat).metres_to(lat, lon) - self.radius_m


class Rights(NamedTuple):
    first: Box | None
    backup: Box | None
    around_m: float = 0

    def covers(self, lat: float, lon: float) -> bool:
        return self.first is not None and not self.first.metres_to(lat, lon)

    def reach(self, lat: float, lon: float, slack: float) -> bool:
        """`slack` widens, or narrows, the curved border of a backup area."""
        backs_up = self.backup is not None and self.backup.metres_to(lat, lon) <= self.around_m * slack
        return backs_up or self.covers(lat, lon)


class Problem(NamedTuple):
    kind: str
    about: str
    detail: str
    circumstance: str = ""  # Something done to its subject that may explain it.

    def __str__(self) -> str:
        return f"{self.kind}: {self.about} {self.detail}" + (
            f" ({self.circumstance})" if self.circumstance else ""
        )


class Said(NamedTuple):
    by: str  # An office, or empty for the caller.
    body: bytes
    is_sure: bool  # False if the device failed while it was being saved.
    is_forgotten: bool = False  # By its writer, which was restored or failed over.


class PhoneScreen(NamedTuple):
    state: str = "queued"
    office: str | None = None
    is_settled: bool = False
    has_ended: bool = False
    mine: Sequence[tuple[bytes, str]] = ()  # The caller's own messages, each with its state.
    heard: Sequence[bytes] = ()


class DeskRow(NamedTuple):
    """One call, as a dispatcher's screen has it in the queue or in the history."""

    text: str
    note: str
    place: tuple[float, float] | None
    location_status: str
    standing: str
    is_closed: bool
    is_listed: bool  # In the queue.
    taken_by: str | None
    heard: Sequence[bytes]
    mine: Sequence[tuple[bytes, bool]]  # Each with whether it shows as delivered.

    @property
    def is_open(self) -> bool:
        return (
            self.is_listed
            and self.standing in ("provisional", "owned", "transferring")
            and not self.is_closed
        )


@dataclass
class CallStory:
    words: str  # Its first words, which no other call has.
    text: str
    note: str
    lat: float  # With no fix, the centre of the carrier's circle.
    lon: float
    made_at: float
    stays: bool
    has_fix: bool = True
    carrier: Circle | None = None  # Of any node at which the caller has been.
    was_offline: bool = False  # Since it was made, its phone has had no forwarder.
    said: list[Said] = field(default_factory=list)
    looked: dict[str, set[bytes]] = field(
        default_factory=dict
    )  # By office: what a dispatcher had on the screen.
    first_looked_at: float = math.inf
    closed_at: dict[str, float] = field(default_factory=dict)
    taken_at: set[str] = field(default_factory=set)
    offered_to: set[str] = field(default_factory=set)
    last_offer: str | None = None  # Unless it was cancelled.
    forgotten_at: set[str] = field(default_factory=set)  # Offices that a fault has made lose some of it.
    heard_before_restore: set[bytes] = field(default_factory=set)  # Of the phone, from a copy.
    screen: PhoneScreen = field(default_factory=PhoneScreen)
    answered_at: float | None = None
    received_at: dict[bytes, float] = field(default_factory=dict)  # When each message was first shown so.
    shown_at: dict[str, float] = field(default_factory=dict)  # When each office first showed it.

    @property
    def ever_heard(self) -> set[bytes]:
        return {*self.screen.heard, *self.heard_before_restore}

    def forget(self, by: str, kept: Sequence[bytes]) -> None:
        self.said = [
            each._replace(is_sure=False, is_forgotten=True)
            if each.by == by and each.body not in kept
            else each
            for each in self.said
        ]

    @property
    def has_gone(self) -> bool:
        return not self.stays or self.screen.has_ended

    @property
    def office(self) -> str | None:
        return self.screen.office


class Assessment(NamedTuple):
    tag: str
    category: str
    place: tuple[float, float]
    reports: frozenset[str]  # Of the incident that the writer had open.
    record: str | None  # None if the device failed, and may not have kept it.
    had_seen: frozenset[str]
    by: str


class Chat(NamedTuple):
    text: str
    incident: str
    by: str
    to: str | None = None
    is_sure: bool = True


class Admission(NamedTuple):
    name: str
    incident: str
    by: str


class IncidentView(NamedTuple):
    reports: frozenset[str]
    has_ended: bool
    victims: Mapping[str, Mapping[str, Any]]  # Those in the list, by tag.
    counts: Mapping[str, int]  # By category.
    chat: Sequence[str]  # To everyone.


class Warned(NamedTuple):
    event: str
    area: Circle
    is_sure: bool
    is_cancelled: bool | None = False  # None if the cancellation may not have been kept.


class Refusal(NamedTuple):
    verb: str
    arguments: Sequence[object]
    code: str
    words: str


class MarkedCall(NamedTuple):
    words: str
    is_played: bool  # By its words, which its caller chose.
    exercise: str | None
    is_practice: bool
    is_open: bool
    exported_as: list[str]


class MarkedScene(NamedTuple):
    exercise: str | None
    reports_played: set[bool]  # By their summaries.
    has_ended: bool
    victims: list[tuple[bool, str | None]]  # Whether each is a dummy, by their note, and their mark.
    total: int


class MarkedWarning(NamedTuple):
    is_played: bool
    is_marked: bool


@dataclass
class ExerciseStory:
    id: str = ""
    offices: set[str] = field(default_factory=set)
    calls: set[str] = field(default_factory=set)  # The words of each.
    may_have_ended: bool = False
    has_ended: bool = False
    desks: dict[str, list[MarkedCall]] = field(default_factory=dict)  # With the real calls too.
    scenes: dict[str, list[MarkedScene]] = field(default_factory=dict)
    warnings_shown: dict[str, list[MarkedWarning]] = field(default_factory=dict)


@dataclass
class Story:
    databases: Mapping[str, Path]  # By office.
    rights: Mapping[str, Rights]
    is_calm: bool = False  # Nothing went wrong, and the links are fast.

    calls: dict[str, CallStory] = field(default_factory=dict)
    unattended: set[str] = field(default_factory=set)
    assessments: list[Assessment] = field(default_factory=list)
    chat: list[Chat] = field(default_factory=list)
    admissions: list[Admission] = field(default_factory=list)
    managed: set[str] = field(default_factory=set)  # The verbs by which anyone has changed an incident.
    removed: set[str] = field(default_factory=set)
    kept_from: dict[str, set[str]] = field(default_factory=dict)  # By record: whom its writer had removed.
    had_read: set[tuple[str, str]] = field(default_factory=set)  # Who, and which chat.
    warnings: dict[str, Warned] = field(default_factory=dict)
    disk_faults: set[str] = field(
        default_factory=set
    )  # The programs whose disks were filled, crashed or restored.
    promoted: set[str] = field(default_factory=set)
    damaged: set[str] = field(default_factory=set)
    shaken: set[str] = field(default_factory=set)  # Offices whose desks may show less at the next look.
    standbys: Mapping[str, Path] = field(default_factory=dict)  # By office.
    refusals: list[Refusal] = field(default_factory=list)

    desks: dict[str, Sequence[DeskRow]] = field(default_factory=dict)
    spare_desks: dict[str, Sequence[DeskRow]] = field(default_factory=dict)  # At each office's other machine.
    acting: dict[str, int] = field(default_factory=dict)  # How many of its two machines take calls.
    devices: dict[str, list[IncidentView]] = field(default_factory=dict)
    shown_as_read: set[tuple[str, str]] = field(default_factory=set)
    private_chat: dict[str, list[str]] = field(default_factory=dict)
    warnings_shown: dict[tuple[str, float, float], list[str]] = field(
        default_factory=dict
    )  # By node and place.

    exercise: ExerciseStory = field(default_factory=ExerciseStory)

    def disks_of(self, office: str) -> list[Path]:
        return [each[office] for each in (self.databases, self.standbys) if office in each]

    def may_hold(self, office: str, call: CallStory) -> bool:
        """A caller with no fix may be anywhere in the carrier's circle, so each office that it reaches may."""
        rights, doubt_m = (
            self.rights[office],
            call.carrier.radius_m if call.carrier and not call.has_fix else 0,
        )
        is_near = rights.first is not None and rights.first.metres_to(call.lat, call.lon) <= doubt_m
        return office in call.offered_to or is_near or rights.reach(call.lat, call.lon, 1.02)

    def rows_of(self, call: CallStory) -> list[tuple[str, DeskRow]]:
        return [(o, row) for o, rows in self.desks.items() for row in rows if row.text.startswith(call.words)]
