"""A call as an office has stored it, and the crews that were sent to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ndnapp.base import sealing, timers
from ndnapp.base.wire import Reader
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.statement import Assessment, Verdict
from ndnapp.call.office import call_log
from ndnapp.call.office.call_log import OFF_THE_NETWORK, Act, Entry
from ndnapp.call.office.ownership import Ownership
from ndnapp.geo.location import Location


class Sent(NamedTuple):
    """A unit, or one member of staff, who was sent to a call."""

    id: str
    unit: str
    staff: list[str]
    times: dict[str, float]  # Of each step so far.

    @property
    def is_out(self) -> bool:
        return self.times.keys().isdisjoint(("clear", "recalled"))

    @property
    def has_accepted(self) -> bool:
        return not self.times.keys().isdisjoint(("accepted", "on_the_way", "arrived"))


@dataclass(frozen=True)
class StoredCall(Ownership):
    """A row of an office's calls."""

    number: int
    id: bytes
    tag: bytes
    received_at: float
    touched_at: float
    verdict: str
    verdict_reason: str
    circle: bytes | None
    secret: bytes
    answer: bytes
    signed_body: bytes
    history: str
    part_tag: bytes | None  # Of the part that it lacks next.
    priority: str
    incident: str | None
    revision: int  # Rises with each change.
    withdrawn_at: float | None  # When word came that its caller takes it back.
    log: str
    handed_to: bytes  # The successor that has its record, with so many of its texts and photos.
    handed_count: int

    @property
    def is_open(self) -> bool:
        """In the dispatchers' queue."""
        return not self.finished or (self.closed_at is None and self.alert is not None)

    @property
    def made_at(self) -> float | None:
        """By the caller's clock. None if that cannot be right."""
        age = self.received_at - self.body.made_at
        if not -timers.CLOCKS_AGREE <= age <= timers.LONGEST_JOURNEY:
            return None
        return self.body.made_at if age > timers.CLOCKS_AGREE else self.received_at

    @property
    def exercise(self) -> str | None:
        return self.body.exercise

    @property
    def has_caller(self) -> bool:
        return not self.entered_by

    @property
    def entered_by(self) -> str | None:
        """How it came, if a dispatcher of any office entered it."""
        if self.came_as in OFF_THE_NETWORK:
            return self.came_as
        return entry.value if (entry := self.last(Act.ENTERED)) else None

    @cached_property
    def body(self) -> Body:
        """As the caller signed it."""
        return Body.as_stored(self.signed_body)

    @cached_property
    def entries(self) -> list[Entry]:
        return call_log.decode(self.log)

    def last(self, *acts: Act) -> Entry | None:
        return next((each for each in reversed(self.entries) if each.act in acts), None)

    @property
    def read_before_offer(self) -> list[str]:
        """The short uids of the caller's messages that the office which offered it had read."""
        return entry.value.split() if (entry := self.last(Act.READ)) else []

    @cached_property
    def facts(self) -> Body:
        """With what dispatchers have corrected. Every screen shows this."""
        return call_log.corrected(self.body, self.entries) if self.log else self.body

    @cached_property
    def office_key(self) -> bytes:
        return sealing.exchange_key(self.secret)

    @property
    def assessment(self) -> Assessment:
        circle = Location.read(Reader(self.circle, "the circle")) if self.circle else None
        if self.last(Act.PLACE):
            return Assessment(Verdict.UNVERIFIED, "a dispatcher set it", circle)
        return Assessment(Verdict(self.verdict), self.verdict_reason, circle)
