"""The orders that a caller can want, before they are sealed. Two that are equal are the same order."""

from dataclasses import dataclass
from typing import TypeAlias

from ndnapp.call.messages.envelope import Form
from ndnapp.credentials.attributes import Audience


@dataclass(frozen=True)
class AskCarrier:
    """Go on asking for a statement, since a call with no place reaches only the last resort. It is no order."""


@dataclass(frozen=True)
class Confirm:
    """Tell every office which one was chosen, until that office acknowledges."""

    epoch: int
    parts: int | None  # If the office lacks some, the count of releases under which they go again.
    hold_after: float | None


@dataclass(frozen=True)
class Attempt:
    """Ask an audience, until one of its offices answers."""

    audience: Audience
    epoch: int
    released: int
    is_placeless: bool
    hold_after: float | None
    give_way: float
    behind: "Attempt | Confirm | None" = None
    after: float = 0  # Seconds after the reply to the order that it stands behind was due.


@dataclass(frozen=True)
class Relocate:
    """Ask for the office that covers a late fix, while another may have the call."""

    released: int
    epoch: int


@dataclass(frozen=True)
class Withdraw:
    """Have every office told that the caller takes the call back."""


@dataclass(frozen=True)
class Question:
    """After so many seconds, ask the office whether a dispatcher has seen the call."""

    epoch: int
    seconds: int


@dataclass(frozen=True)
class CopyForBackups:
    """Have the call held for the backups, unless the office replies that it has been seen."""

    epoch: int
    released: int
    behind: Question
    only_if_silent: bool  # An office that replies at all sends its own copy.


@dataclass(frozen=True)
class Ping:
    """Ask the office, in the conversation, whether it still has the call."""

    epoch: int
    quiet_since: float


@dataclass(frozen=True)
class Again:
    """Send the call again to that office alone, unless it answers the ping."""

    epoch: int
    behind: Ping


@dataclass(frozen=True)
class Release:
    """Let nodes drop what was sealed for these forms and counts."""

    releases: tuple[tuple[Form, int], ...]


Want: TypeAlias = (
    AskCarrier | Confirm | Attempt | Relocate | Withdraw | Question | CopyForBackups | Ping | Again | Release
)
