"""What can happen to a call. Whatever needs a signature has been checked before it becomes one of these."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ndnapp.call.messages.answer import Answer
from ndnapp.call.messages.envelope import Form
from ndnapp.credentials.attributes import Audience


class Choice(NamedTuple):
    answer: Answer
    epoch: int


@dataclass(frozen=True)
class Signed:
    """The call has its place, or is known to have none."""

    audiences: tuple[Audience, ...]


@dataclass(frozen=True)
class Placed:
    """A call that had no fix of its own has been signed again with one."""

    audiences: tuple[Audience, ...]


@dataclass(frozen=True)
class Withdrew:
    """The caller takes the call back."""


@dataclass(frozen=True)
class WithdrawalTaken:
    """A node holds the word of that, for the offices."""


@dataclass(frozen=True)
class Resumed:
    """A call that was signed earlier is taken up again."""


@dataclass(frozen=True)
class Sent:
    """A node has sent an attempt."""

    by_thin_link: bool  # That node is beyond one, so further attempts would cost time that they may not need.


@dataclass(frozen=True)
class Late:
    """The reply to an attempt or to the confirmation is late."""


@dataclass(frozen=True)
class ByRadio:
    """A publication of this call has had to wait for a radio."""


@dataclass(frozen=True)
class MayBeHeld:
    """Some node may be holding a publication of this call."""


@dataclass(frozen=True)
class Answered:
    """An office has answered the attempt for that audience."""

    audience: Audience
    answer: Answer


@dataclass(frozen=True)
class Receipted:
    """The chosen office has acknowledged the confirmation."""

    epoch: int
    lacks_parts: bool
    unseen_in: int
    way_back: bytes = b""


@dataclass(frozen=True)
class Wrote:
    """The caller has written a message."""


@dataclass(frozen=True)
class Pinged:
    """The office has answered the ping, or else its answer is late."""

    is_answered: bool


@dataclass(frozen=True)
class WatchTaken:
    """A node has the question, and the copy for the backups."""


@dataclass(frozen=True)
class WatchEnded:
    """The office has said that the call was seen, or else the node holds the copy for the backups."""

    is_seen: bool


@dataclass(frozen=True)
class Released:
    """A node has taken these releases."""

    releases: tuple[tuple[Form, int], ...]


@dataclass(frozen=True)
class Heard:
    """What the conversation with the chosen office now shows."""

    is_read: bool
    is_closed: bool  # With all that the office said before that, and it has all that the caller wrote.
    transfer: Choice | None
    has_last_words: bool  # All that the office said before the transfer has come.


@dataclass(frozen=True)
class Claimed:
    """An office says that its dispatcher has taken the call."""

    choice: Choice


@dataclass(frozen=True)
class Revoked:
    """The chosen office's certificate has been revoked."""


@dataclass(frozen=True)
class Tick:
    """Time has passed."""


Event: TypeAlias = (
    Signed
    | Placed
    | Withdrew
    | WithdrawalTaken
    | Resumed
    | Sent
    | Late
    | ByRadio
    | MayBeHeld
    | Answered
    | Receipted
    | Wrote
    | Pinged
    | WatchTaken
    | WatchEnded
    | Released
    | Heard
    | Claimed
    | Revoked
    | Tick
)
