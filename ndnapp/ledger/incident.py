"""An incident, as the ledger's entries make it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from ndnapp.credentials.staff import AGENCY_DETAIL, ROLE_DETAIL
from ndnapp.geo.location import Location
from ndnapp.ledger.fields import Fields
from ndnapp.log.entry import Entry
from ndnapp.log.exercises import log_id
from ndnapp.net.certificates import Certificate
from ndnapp.net.names import value_of

KINDS = ("fire", "weather", "earthquake", "volcano", "flood", "pollution", "accident", "medical", "other")
MAX_MEMBERS, MAX_REPORTS = 250, 100
LARGEST_RADIUS_M = 50_000
NEARBY_M = 1000  # Beyond an incident's own radius.
# How an exercise's founding is written. A release that knows no exercises skips it, and so has no such incident.
FOUND_EXERCISE = "found_exercise"


class State(StrEnum):
    CREATED = "created"
    VERIFIED = "verified"
    INACTIVE = "inactive"


class Staff(NamedTuple):
    name: str
    agency: str
    role: str
    enrolled: bytes  # The certificate's time of issue, which its holder cannot choose.
    is_guest: bool = False

    @property
    def seniority(self) -> tuple[bool, bytes, str]:
        """Lower is senior: commanders, then the longest enrolled. Nothing that a member writes can raise it."""
        return self.role != "commander", self.enrolled, self.name

    @property
    def may_dispatch(self) -> bool:
        """To send staff, and to begin and end exercises."""
        return self.role in ("dispatcher", "commander") and not self.is_guest

    @classmethod
    def of(cls, certificate: Certificate) -> "Staff":
        role = certificate.details.get(ROLE_DETAIL, certificate.role)
        enrolled = value_of(certificate.name[-1])
        if certificate.role != "guest":
            return cls(certificate.holder, certificate.agency, role, enrolled)
        # Whoever certified them wrote all of this, so it gives no rank.
        agency, role = certificate.details.get(AGENCY_DETAIL, ""), role.replace("commander", "rescuer")
        return cls(certificate.holder, agency, role, b"\xff" * 9, True)


def newest_of_each(certified: Iterable[Staff]) -> dict[str, Staff]:
    return {each.name: each for each in sorted(set(certified), key=lambda each: each[::-1])}


class Act(NamedTuple):
    """An entry of the directory."""

    entry: Entry
    author: Staff
    fields: Fields

    @property
    def verb(self) -> str:
        return "found" if self.founds_exercise else str(self.fields.values.get("verb", ""))

    @property
    def founds_exercise(self) -> bool:
        return self.fields.values.get("verb") == FOUND_EXERCISE

    @property
    def report(self) -> str:
        """The id of what it founds."""
        return log_id(self.entry.hash, self.founds_exercise).hex()

    @property
    def device(self) -> bytes:
        return self.entry.stream.device


class Exercise(NamedTuple):
    id: str
    name: str
    begun_by: Act
    ended_by: Act | None = None


class Report(NamedTuple):
    """One founding. It names a log of its own; an incident reads those of all its reports."""

    act: Act
    location: Location
    radius_m: float

    @property
    def founder(self) -> Staff:
        return self.act.author


@dataclass
class Incident:
    id: str  # That of its first report. Any other report's id names it too.
    kind: str
    location: Location
    radius_m: float
    risk: int
    summary: str
    agencies: frozenset[str] | None  # Whose staff may join by themselves; None is everyone's.
    invite_only: bool
    reports: dict[str, Report]
    members: dict[str, Act]  # With the act that admitted each.
    exercise: str | None = None  # The id of the one that it, and all that is recorded in it, belongs to.
    state: State = State.CREATED
    aborted: bool = False
    ended_by: Entry | None = None
    erased_by: Act | None = None  # Each device decides for itself whether to obey.
    ratified_by: str | None = None
    resources: dict[str, int] = field(default_factory=dict)
    removed: dict[str, Act] = field(default_factory=dict)
    keyed: dict[str, str] = field(default_factory=dict)  # The report whose identity a member can use.
    generators: dict[str, str] = field(default_factory=dict)  # The one that made each such key.
    epochs: dict[bytes, frozenset[str]] = field(default_factory=dict)  # With the reports of each.
    granted: dict[bytes, set[str]] = field(default_factory=dict)
    history: list[Act] = field(default_factory=list)
    served: set[str] = field(
        default_factory=set
    )  # All who were ever members, if only for all that they knew.
    expelled: dict[bytes, list[Act]] = field(default_factory=dict)  # Revoked devices.
    guests: dict[str, str] = field(default_factory=dict)  # With the identity of each.
    hosts: dict[str, bytes] = field(default_factory=dict)  # The device that made each guest's keys.
    guest_devices: set[bytes] = field(default_factory=set)
    confirmed: set[str] = field(default_factory=set)  # Reports that a manager has said belong to it.
    kin: set[str] = field(default_factory=set)  # Reports that were once worked as one with it.
    colleagues: set[str] = field(default_factory=set)  # The members of those.

    @property
    def generator(self) -> Staff:
        return self.reports[self.id].founder

    @property
    def founders(self) -> set[str]:
        return {report.founder.name for report in self.reports.values()}

    @property
    def logs(self) -> list[bytes]:
        """The first is the one that is written to."""
        return list(map(bytes.fromhex, [*self.reports, *sorted(self.kin)]))

    @property
    def strays(self) -> list[str]:
        """Reports that joined it by themselves, though their area does not touch the first one's."""
        first = self.reports[self.id]
        return [
            name
            for name, each in self.reports.items()
            if name not in self.confirmed
            and each.location.distance_m(first.location) > each.radius_m + first.radius_m
        ]

    def admits(self, staff: Staff) -> bool:
        by_policy = not self.invite_only and (self.agencies is None or staff.agency in self.agencies)
        return staff.name in self.members or (by_policy and staff.name not in self.removed)

    def is_managed_by(self, staff: Staff) -> bool:
        return staff.name in self.members and (staff.role == "commander" or staff.name in self.founders)

    def is_near(self, place: Location) -> bool:
        circles = [(self.location, self.radius_m), *((r.location, r.radius_m) for r in self.reports.values())]
        return any(place.distance_m(centre) <= radius + NEARBY_M for centre, radius in circles)
