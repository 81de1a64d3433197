"""Who owns a call, as one transition function. No I/O and no clock.

Every change of hands has a higher epoch, so news may arrive in any order. Within an epoch the caller's choice
holds, then a transfer, then whoever took the call first. docs/protocol.md has the state chart.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, TypeAlias, assert_never

from ndnapp.call.messages.confirmation import Confirmation
from ndnapp.call.messages.escalation import Claim, rank_of


class Standing(StrEnum):
    PROVISIONAL = "provisional"  # Answered, but the caller has not said whose answer it took.
    OWNED = "owned"
    STOOD_DOWN = "stood down"
    TRANSFERRING = "transferring"
    TRANSFERRED = "transferred"


class Alert(StrEnum):
    TAKEN_ELSEWHERE = "taken_elsewhere"
    NOT_ACCEPTED = "not_accepted"
    UNSEEN = "unseen"
    WROTE_AGAIN = "wrote_again"


_GIVING_AWAY = (Standing.TRANSFERRING, Standing.TRANSFERRED)
_HOLDING = (Standing.OWNED, Standing.TRANSFERRING)


@dataclass(frozen=True, kw_only=True)
class Ownership:
    """What one office believes about who has a call."""

    standing: str = Standing.PROVISIONAL
    epoch: int = 0
    chosen_epoch: int = 0  # The highest that the caller has confirmed, whichever office it chose.
    rank: bytes = b""  # Of the claim that decided its epoch.
    must_claim: bool = False  # The others have yet to be told that it is ours.
    escalated_epoch: int = -1  # The last in which it went to the backups as unseen.
    transfer_to: str | None = None
    transfer_epoch: int = 0
    transfer_from: str | None = None
    successor: bytes = b""  # The key of the office that last got it, and so is owed its record.
    came_as: str = "first"  # Or backup, near, last_resort, unseen, transfer, or how a dispatcher heard of it.
    waiting_since: float = 0
    seen_at: float | None = None  # When a dispatcher first looked at it or acted on it.
    alert: str | None = None
    # A dispatcher sets these three, and a change of hands may clear them.
    read_up_to: int | None = None
    taken_by: str | None = None
    closed_at: float | None = None

    @property
    def finished(self) -> bool:
        return self.closed_at is not None or self.has_left

    @property
    def has_left(self) -> bool:
        """For another office."""
        return self.standing in (Standing.STOOD_DOWN, Standing.TRANSFERRED)

    @property
    def is_waiting(self) -> bool:
        """For a dispatcher of this office to see it."""
        return self.seen_at is None and not self.finished

    @property
    def is_escalated(self) -> bool:
        """Several offices show it, and none has taken it."""
        return self.is_waiting and self.escalated_epoch >= self.epoch

    @property
    def offer(self) -> "Offer | None":
        return (
            Offer(self.transfer_epoch, self.transfer_to or "")
            if self.standing == Standing.TRANSFERRING
            else None
        )

    def comes_anew(self, offered: "Offered") -> bool:
        """Whether an offer puts a call that this office already knows before its dispatchers again."""
        if offered.epoch > max(self.epoch, self.escalated_epoch):
            return self.standing != Standing.OWNED or self.closed_at is not None
        is_unconfirmed = not offered.epoch and not self.epoch
        return is_unconfirmed and self.closed_at is not None and self.transfer_from != offered.sender


class Offer(NamedTuple):
    """A transfer that this office has begun."""

    epoch: int
    office: str


@dataclass(frozen=True)
class Entered:
    """A dispatcher has entered a call that came some other way."""

    at: float


@dataclass(frozen=True)
class Seen:
    """A dispatcher has looked at it. If several offices show it, that makes it this one's."""

    at: float


@dataclass(frozen=True)
class AlertCleared:
    """A dispatcher has acted on its alert."""


@dataclass(frozen=True)
class Reopened:
    """Its close is undone. Unless a dispatcher did that, it waits for any desk."""

    by: str | None
    alert: str | None = None


@dataclass(frozen=True)
class ClaimSent:
    """The claim of that epoch is with a node."""

    epoch: int


@dataclass(frozen=True)
class Escalated:
    """It has gone to the backups as unseen, and this office held it before that."""

    epoch: int
    is_overdue: bool  # By this office's own clock.


@dataclass(frozen=True)
class OpenedAsUnseen:
    """This office has opened the copy for the backups."""

    epoch: int


@dataclass(frozen=True)
class TransferBegun:
    """A dispatcher offers it to that office."""

    office: str
    has_caller: bool = True


@dataclass(frozen=True)
class TransferCancelled:
    """A dispatcher takes the offer back."""


@dataclass(frozen=True)
class TransferLapsed:
    """Nobody has accepted that offer in time."""

    offer: Offer


@dataclass(frozen=True)
class TransferAccepted:
    """The other office has accepted that offer."""

    offer: Offer
    office_key: bytes = b""


@dataclass(frozen=True)
class Offered:
    """Another office offers it to this one. Epoch 0 offers a copy that was never confirmed."""

    epoch: int
    sender: str
    at: float
    is_first_sight: bool


Event: TypeAlias = (
    Confirmation
    | Claim
    | Entered
    | Seen
    | AlertCleared
    | Reopened
    | ClaimSent
    | Escalated
    | OpenedAsUnseen
    | TransferBegun
    | TransferCancelled
    | TransferLapsed
    | TransferAccepted
    | Offered
)


def transition(call: Ownership, event: Event, own_key: bytes) -> Ownership:
    """`own_key` is the key in this office's answer to the call."""
    match event:
        case Confirmation():
            call = replace(call, chosen_epoch=max(call.chosen_epoch, event.epoch))
            return _succeeded(call, _confirmed(call, event, own_key), event.office_key)
        case Claim():
            return _succeeded(
                call, _claimed(call, event, own_key), event.office_key if event.is_warranted else b""
            )
        case Entered(at):
            return replace(call, standing=Standing.OWNED, seen_at=at, read_up_to=0)
        case Seen(at):
            return _seen(call, at, own_key)
        case AlertCleared():
            return replace(call, alert=None)
        case Reopened(by, alert):
            return replace(call, closed_at=None, taken_by=by, alert=alert)
        case ClaimSent(epoch):
            return replace(call, must_claim=False) if call.epoch == epoch else call
        case Escalated():
            return _escalated(call, event, own_key)
        case OpenedAsUnseen(epoch):
            return _as_backup(call, epoch)
        case TransferBegun(office, has_caller):
            call = (
                call if has_caller else replace(call, epoch=max(call.epoch, 1))
            )  # No caller will confirm it.
            call = _withdrawn(call, own_key) if call.offer else call  # The earlier offer may yet arrive.
            epoch = max(call.epoch, call.transfer_epoch) + 1 if call.epoch else 0
            return replace(
                call, standing=Standing.TRANSFERRING, transfer_to=office, transfer_epoch=epoch, alert=None
            )
        case TransferCancelled():
            return _withdrawn(call, own_key) if call.offer else call
        case TransferLapsed(offer):
            if call.offer != offer:
                return call
            return replace(_withdrawn(call, own_key), alert=Alert.NOT_ACCEPTED, read_up_to=None)
        case TransferAccepted(offer, key):
            return (
                replace(call, standing=Standing.TRANSFERRED, successor=key) if call.offer == offer else call
            )
        case Offered():
            return _offered(call, event, own_key)
    assert_never(event)


def _succeeded(before: Ownership, after: Ownership, office_key: bytes) -> Ownership:
    has_moved = (before.standing, before.epoch, before.rank) != (after.standing, after.epoch, after.rank)
    return replace(after, successor=office_key) if has_moved and after.has_left else after


def _stood_down(call: Ownership, epoch: int, rank: bytes, is_explained: bool) -> Ownership:
    """A call does not just vanish from a dispatcher who has seen it, nor from the office whose area it is in."""
    if not call.finished and (call.seen_at is not None or (call.came_as == "first" and not is_explained)):
        call = replace(call, alert=Alert.TAKEN_ELSEWHERE, read_up_to=None)
    return replace(call, standing=Standing.STOOD_DOWN, epoch=epoch, rank=rank, must_claim=False)


def _confirmed(call: Ownership, confirmation: Confirmation, own_key: bytes) -> Ownership:
    epoch = confirmation.epoch
    if epoch < max(call.epoch, call.escalated_epoch):
        return call
    if confirmation.office_key != own_key:
        if call.standing in _GIVING_AWAY and epoch >= call.transfer_epoch:
            return replace(call, standing=Standing.TRANSFERRED, epoch=epoch, rank=b"")
        if call.standing == Standing.PROVISIONAL and epoch <= call.escalated_epoch:
            return call  # That office is the one that left it unseen.
        return _stood_down(call, epoch, b"", is_explained=epoch > 1)
    if call.standing in _GIVING_AWAY and epoch < call.transfer_epoch:
        return replace(call, epoch=epoch, rank=b"")
    if call.offer and not call.transfer_epoch:  # It was offered before the caller's choice had come.
        return replace(call, epoch=epoch, rank=b"", transfer_epoch=epoch + 1)
    alert = None if call.alert == Alert.TAKEN_ELSEWHERE else call.alert
    return replace(call, standing=Standing.OWNED, epoch=epoch, rank=b"", alert=alert)


def _offered(call: Ownership, offered: Offered, own_key: bytes) -> Ownership:
    """An offer proves only that its sender opened the call, so it never takes it from its owner."""
    is_news = offered.is_first_sight or call.comes_anew(offered)
    if offered.epoch > max(call.epoch, call.escalated_epoch):
        call = replace(call, standing=Standing.OWNED, epoch=offered.epoch, rank=rank_of(0, own_key))
    if not is_news:
        return call
    call = replace(call, came_as="transfer", transfer_from=offered.sender, transfer_to=None, closed_at=None)
    return replace(call, waiting_since=offered.at, seen_at=None, alert=None, read_up_to=None, taken_by=None)


def _claiming(call: Ownership, epoch: int, taken_at: float, own_key: bytes) -> Ownership:
    return replace(call, epoch=epoch, rank=rank_of(taken_at, own_key), must_claim=True)


def _seen(call: Ownership, at: float, own_key: bytes) -> Ownership:
    if not call.is_waiting:
        return call
    if not call.is_escalated:
        return replace(call, seen_at=at)
    return _claiming(
        replace(call, seen_at=at, standing=Standing.OWNED), call.escalated_epoch + 1, at, own_key
    )


def _withdrawn(call: Ownership, own_key: bytes) -> Ownership:
    """The offer may have arrived, or arrive yet, so this outbids it."""
    if not call.transfer_epoch:
        return replace(
            call, standing=Standing.OWNED if call.epoch else Standing.PROVISIONAL, transfer_to=None
        )
    call = replace(call, standing=Standing.OWNED, transfer_to=None)
    return _claiming(call, max(call.transfer_epoch, call.epoch) + 1, 1, own_key)


def _defending(call: Ownership, epoch: int, own_key: bytes) -> Ownership:
    """Others think that the call is to be had in that epoch, and a dispatcher here has it already."""
    if call.epoch >= epoch:
        return replace(call, must_claim=True)
    if call.standing == Standing.TRANSFERRING and call.transfer_epoch >= epoch:
        return call  # The transfer's outcome will outbid them.
    return _claiming(call, epoch, call.seen_at or 0, own_key)


def _escalated(call: Ownership, event: Escalated, own_key: bytes) -> Ownership:
    epoch = event.epoch
    is_given_away = call.standing == Standing.TRANSFERRED and epoch >= call.transfer_epoch
    if (
        is_given_away or call.standing == Standing.STOOD_DOWN
    ):  # The office that has it has nobody at its desk.
        return _as_backup(call, epoch)
    if call.standing in _HOLDING and (call.seen_at is not None or call.epoch > epoch):
        return _defending(call, epoch + 1, own_key)
    if call.standing == Standing.PROVISIONAL and call.seen_at is not None:
        return replace(_defending(call, epoch + 1, own_key), standing=Standing.OWNED)
    if call.is_waiting and event.is_overdue and call.epoch in (0, epoch) and epoch > call.escalated_epoch:
        return replace(call, escalated_epoch=epoch)
    return call


def _as_backup(call: Ownership, epoch: int) -> Ownership:
    is_owner = call.standing in _HOLDING and (epoch == call.epoch or not call.is_waiting)
    if epoch < call.epoch or epoch <= call.escalated_epoch or is_owner:
        return call
    if call.standing == Standing.PROVISIONAL:
        return replace(call, escalated_epoch=epoch)
    call = replace(call, standing=Standing.PROVISIONAL, epoch=0, escalated_epoch=epoch, came_as="unseen")
    return replace(call, alert=None, seen_at=None, read_up_to=None, taken_by=None)


def _claimed(call: Ownership, claim: Claim, own_key: bytes) -> Ownership:
    if claim.office_key == own_key or (claim.epoch <= call.escalated_epoch and not call.epoch):
        return call
    if call.offer and (claim.epoch, claim.rank) == (call.transfer_epoch, rank_of(0, claim.office_key)):
        return call  # It is our own transfer, whose acceptance is on its way.
    epoch, rank = call.epoch, call.rank
    if call.standing == Standing.OWNED and call.seen_at is not None and claim.epoch == call.epoch + 1:
        epoch, rank = claim.epoch, rank_of(call.seen_at, own_key)  # It went to the backups unknown to us.
    if (-epoch, rank) <= (-claim.epoch, claim.rank):
        return replace(call, epoch=epoch, rank=rank, must_claim=True) if call.standing in _HOLDING else call
    if call.standing == Standing.TRANSFERRED and claim.epoch >= call.transfer_epoch:
        return replace(call, epoch=claim.epoch, rank=claim.rank)
    beaten = _stood_down(call, claim.epoch, claim.rank, is_explained=call.escalated_epoch >= 0)
    if claim.answer and call.standing == Standing.OWNED and call.escalated_epoch >= 0:
        # A caller of 0.1.0 hears of the claimant only as a transfer from the office that it has.
        return replace(beaten, standing=Standing.TRANSFERRED, transfer_epoch=claim.epoch)
    return beaten
