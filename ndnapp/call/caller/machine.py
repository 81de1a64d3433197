"""The caller as a state machine, with no I/O, clock or cryptography.

`wanted` gives the orders that a state calls for, and `apply` gives the state that follows an event. The page has
the same in web/pages/sealing/machine.js, and traces that are recorded here are replayed there.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ndnapp.base import timers
from ndnapp.call.caller import events, wants
from ndnapp.call.caller.events import Choice, Event
from ndnapp.call.caller.wants import Want
from ndnapp.call.messages.answer import Answer
from ndnapp.call.messages.envelope import ANY_EPOCH, Form
from ndnapp.credentials.attributes import Audience

_LAST_RESORT_TIMES = 3  # As long as the backups are waited for.
_EPOCHS_RELEASED = 4
_MOST_RELEASES = 16  # In one order.


class Schedule(NamedTuple):
    """In seconds after a reply was due. None leaves that step out."""

    spread_after: float | None = timers.HOLD_CALL
    backup_after: float | None = timers.BACKUPS
    replace_silent_office_after: float = timers.SILENT_OFFICE


class Notice(NamedTuple):
    """Word that the call is to change hands, and when it came."""

    choice: Choice
    at: float


class Watch(NamedTuple):
    seconds: int
    is_taken: bool = False


@dataclass(frozen=True)
class CallState:
    """All that decides what a caller does next. Times are by the caller's own clock."""

    schedule: Schedule = Schedule()  # noqa: RUF009
    is_practice: bool = False
    audiences: tuple[Audience, ...] = ()  # In the order of asking. Empty until the call has been signed.
    is_sent: bool = False
    is_pressing: bool = False  # The further attempts are worth sealing, and handing to the node.
    may_be_held: bool = False
    is_resumed: bool = False  # From what may be an old copy, and it has chosen no office since.
    is_by_radio: bool = False  # Then it asks less of the way.
    released: int = 0  # How often it has let nodes drop what it had sent.
    releases: tuple[tuple[Form, int], ...] = ()  # Those that no node has taken yet.
    answer: Answer | None = None
    epoch: int = 0
    is_revoked: bool = False
    holds_confirmation: bool = False  # Offices that get a held call later must get its confirmation too.
    has_receipt: bool = False
    office_lacks_parts: bool = False
    # These two follow the receipt only once a node has all that it calls for, so the caller may then hang up.
    confirmed: bool = False
    lacks_parts: bool = False
    unseen_from: float = 0
    unseen_at: float | None = None  # When it goes to the backups too, unless a dispatcher has seen it.
    watch: Watch | None = None
    way_back: bytes = b""  # From the receipt. An office that gives none takes no pings.
    quiet_since: float = 0
    ping_gap: float = timers.PING.first
    is_pinging: bool = False
    is_unanswered: bool = False  # The answer to the ping is late.
    is_read: bool = False
    is_closed: bool = False
    transfer: Notice | None = None
    has_last_words: bool = False
    claim: Notice | None = None
    ended: bool = False
    is_relocating: bool = False  # Its office answered before it had a fix, and so may be the wrong one.
    withdrawn: Literal["asked", "told"] | None = None  # It is told once a node has the word.

    @property
    def is_placeless(self) -> bool:
        return self.audiences == (Audience.LAST_RESORT,)

    @property
    def sealing_epoch(self) -> int:
        """Offices do not answer an attempt of an earlier epoch than they know the caller to have confirmed."""
        return ANY_EPOCH if self.is_resumed and self.answer else self.epoch

    @property
    def first_ping_gap(self) -> float:
        return timers.RADIO_PING if self.is_by_radio else timers.PING.first

    @property
    def is_given_up(self) -> bool:
        """Withdrawn before any answer. A call that an office has answered goes on until that office ends it."""
        return self.withdrawn is not None and not self.answer

    def is_unseen(self, now: float, seconds_early: float = 0) -> bool:
        """No dispatcher is known to have seen it in the time that its office gave."""
        if self.unseen_at is None or self.is_read:
            return False
        return not self.unseen_from <= now < self.unseen_at - seconds_early

    def accepts(self, answer: Answer) -> bool:
        """As the reply to an attempt."""
        return not self.answer or answer.office_key != self.answer.office_key


def wanted(state: CallState) -> list[Want]:
    """An order that stands behind another comes after it."""
    releases: list[Want] = [wants.Release(state.releases)] if state.releases else []
    if state.ended or not state.audiences:
        return releases
    if state.is_given_up:
        return releases or [wants.Withdraw()]
    if not state.answer:
        return [*([wants.AskCarrier()] if state.is_placeless else []), *_search(state), *releases]
    withdrawal: list[Want] = [wants.Withdraw()] if state.withdrawn == "asked" else []
    if state.is_revoked:
        return [*releases, *withdrawal, *_replacements(state, None)]
    relocation: list[Want] = (
        [wants.Relocate(state.released, state.sealing_epoch)] if state.is_relocating else []
    )
    return [*releases, *withdrawal, *_with_office(state), *relocation]


def _with_office(state: CallState) -> list[Want]:
    if state.has_receipt and not state.office_lacks_parts:
        return [*_watch(state), *_pings(state)]
    hold_after = 0 if state.holds_confirmation else state.schedule.spread_after
    confirm = wants.Confirm(state.epoch, state.released if state.has_receipt else None, hold_after)
    others = _replacements(state, confirm) if state.is_pressing and not state.has_receipt else []
    return [confirm, *others, *_watch(state), *_pings(state)]


def _audiences(state: CallState) -> tuple[Audience, ...]:
    return state.audiences[:1] if state.schedule.backup_after is None else state.audiences


def _attempt(state: CallState, audience: Audience, hold_after: float | None) -> wants.Attempt:
    place = state.audiences.index(audience)
    give_way = timers.GIVE_WAY * (place + 1) if place else 0
    return wants.Attempt(
        audience, state.sealing_epoch, state.released, state.is_placeless, hold_after, give_way
    )


def _search(state: CallState) -> list[Want]:
    first, *others = (_attempt(state, each, state.schedule.spread_after) for each in _audiences(state))
    after = state.schedule.backup_after or 0
    later = [
        replace(
            each,
            behind=first,
            after=after * (_LAST_RESORT_TIMES if each.audience == Audience.LAST_RESORT else 1),
        )
        for each in others
    ]
    if state.is_resumed:
        # It may have forgotten an answer. What it sealed before stays too, since a vehicle may bring the reply.
        wait = timers.BACKUPS * _LAST_RESORT_TIMES
        later += [
            replace(each, epoch=ANY_EPOCH, hold_after=None, behind=first, after=each.after + wait)
            for each in (first, *later)
        ]
    return [first, *later] if state.is_pressing else [first]


def _replacements(state: CallState, confirm: wants.Confirm | None) -> list[Want]:
    """Attempts for any other office: behind an unanswered confirmation, or at once if the office is revoked."""
    silence = state.schedule.replace_silent_office_after
    # A revoked office may well answer first on the tree, every time. Against a silent one, the tree will do.
    first, *others = (
        _attempt(state, each, None if confirm else state.schedule.spread_after) for each in _audiences(state)
    )
    if confirm:
        first = replace(first, behind=confirm, after=silence)
    later = [
        replace(
            each,
            behind=confirm or first,
            after=first.after + (silence if each.audience == Audience.LAST_RESORT else 0),
        )
        for each in others
    ]
    return [first, *later]


def _watch(state: CallState) -> list[Want]:
    """The office would tell the backups itself, but it may die first."""
    if not state.watch or state.is_read:
        return []
    question = wants.Question(state.epoch, state.watch.seconds)
    return [question, wants.CopyForBackups(state.epoch, state.released, question, state.is_by_radio)]


def _pings(state: CallState) -> list[Want]:
    """An office that has been restored, or has failed over, cannot know whom it has forgotten."""
    ping = wants.Ping(state.epoch, state.quiet_since)
    if state.is_unanswered:
        return [ping, wants.Again(state.epoch, ping)]
    return [ping] if state.is_pinging else []


def apply(state: CallState, event: Event, now: float) -> CallState:
    state = _change_hands(_hand_over(_take(state, event, now)), now)
    is_due = state.way_back and not state.quiet_since <= now < state.quiet_since + state.ping_gap
    return replace(state, is_pinging=True) if is_due else state


def deadline(state: CallState, now: float) -> float:
    """When time alone next changes the state, or what it shows."""
    times = (
        []
        if state.unseen_at is None or state.is_read
        else [state.unseen_at - timers.WATCH_MARGIN, state.unseen_at]
    )
    times += [state.quiet_since + state.ping_gap] if state.way_back else []
    times += [state.transfer.at + timers.LAST_WORDS] if state.transfer else []
    times += [state.claim.at + timers.CLAIM] if state.claim else []
    return min((each for each in times if each > now), default=math.inf)


def _take(state: CallState, event: Event, now: float) -> CallState:
    match event:
        case events.Signed(audiences):
            return replace(state, audiences=audiences)
        case events.Placed(audiences) if not state.ended and not state.is_given_up:
            # What was sealed with the old place gets no further, and the new attempts are other orders.
            releases = (*state.releases, *_releases_of(state, state.released))[-_MOST_RELEASES:]
            state = replace(state, releases=releases, released=state.released + 1)
            return replace(state, audiences=audiences, is_relocating=bool(state.answer))
        case events.Withdrew() if not state.withdrawn and not state.ended:
            if not state.audiences:  # Nothing has left, so there is nobody to tell.
                return replace(state, withdrawn="told", ended=True)
            return _give_up(replace(state, withdrawn="asked"))
        case events.WithdrawalTaken() if state.withdrawn == "asked":
            return replace(state, withdrawn="told", ended=state.ended or not state.answer)
        case events.Resumed():
            return _give_up(_resume(state, now))
        case events.Sent(by_thin_link):
            is_pressing = state.is_pressing or (not state.answer and not by_thin_link)
            return replace(state, is_sent=True, is_pressing=is_pressing)
        case events.Late():
            return replace(state, is_pressing=True)
        case events.ByRadio():
            return replace(state, is_by_radio=True)
        case events.MayBeHeld():
            return replace(state, may_be_held=True)
        case events.Answered(audience, answer) if state.accepts(answer) and not (
            state.ended or state.is_given_up
        ):
            # Epoch 1 is only for an answer to the first attempt, so that other offices can tell.
            epoch = state.epoch + 1 if state.answer or audience == Audience.FIRST else 2
            return _choose(state, Choice(answer, epoch))
        case events.Answered() if state.answer:  # Its own office covers the late fix.
            return replace(state, is_relocating=False)
        case events.Receipted(epoch, lacks_parts, unseen_in, way_back) if epoch == state.epoch:
            state = replace(_after_word(state, state.first_ping_gap, now), way_back=way_back)
            return _take_receipt(state, lacks_parts, unseen_in, now)
        case events.Wrote() if state.ping_gap > state.first_ping_gap and not state.is_pinging:
            return _after_word(state, state.first_ping_gap, now)
        case events.Pinged(is_answered) if state.is_pinging:
            if is_answered:
                return _after_word(state, timers.PING.after(state.ping_gap), now)
            return replace(state, is_unanswered=True)
        case events.WatchTaken() if state.watch:
            return replace(state, watch=state.watch._replace(is_taken=True))
        case events.WatchEnded(is_seen) if state.unseen_at is not None:
            return replace(
                state, watch=None, unseen_at=state.unseen_at if is_seen else min(state.unseen_at, now)
            )
        case events.Released(releases) if releases == state.releases:
            return replace(state, releases=())
        case events.Heard():
            return _hear(state, event, now)
        case events.Claimed(choice) if choice.epoch > (
            state.claim.choice.epoch if state.claim else state.epoch
        ):
            return replace(state, claim=Notice(choice, now), may_be_held=True)
        case events.Revoked():
            return replace(state, is_revoked=True)
    return state


def _after_word(state: CallState, gap: float, now: float) -> CallState:
    return replace(state, quiet_since=now, ping_gap=gap, is_pinging=False, is_unanswered=False)


def _resume(state: CallState, now: float) -> CallState:
    """Another run, or another tab, may have left the call with some node."""
    is_waiting = state.confirmed and state.unseen_at is not None and not state.is_unseen(now)
    seconds = math.ceil((state.unseen_at or 0) - now)
    watch = Watch(seconds) if is_waiting and seconds > 0 and state.schedule.backup_after is not None else None
    state = replace(_after_word(state, state.first_ping_gap, now), is_resumed=True)
    return replace(state, may_be_held=True, holds_confirmation=True, has_receipt=state.confirmed, watch=watch)


def _choose(state: CallState, choice: Choice) -> CallState:
    claim = state.claim if state.claim and state.claim.choice.epoch > choice.epoch else None
    lasting = CallState(state.schedule, state.is_practice, state.audiences, True, False, state.may_be_held)
    return replace(
        lasting,
        is_by_radio=state.is_by_radio,
        released=state.released,
        releases=state.releases,
        answer=choice.answer,
        epoch=choice.epoch,
        holds_confirmation=state.may_be_held,
        unseen_from=state.unseen_from,
        unseen_at=state.unseen_at,
        claim=claim,
        withdrawn=state.withdrawn,
    )


def _take_receipt(state: CallState, lacks_parts: bool, unseen_in: int, now: float) -> CallState:
    watch = Watch(unseen_in) if unseen_in and state.schedule.backup_after is not None else None
    state = replace(state, has_receipt=True, office_lacks_parts=lacks_parts, watch=watch)
    state = replace(state, unseen_from=now, unseen_at=now + unseen_in if unseen_in else None)
    return _release(state, state.epoch - 1) if state.may_be_held and not lacks_parts else state


def _releases_of(state: CallState, count: int) -> list[tuple[Form, int]]:
    forms = dict.fromkeys([Form.PART, *map(Form, _audiences(state)), Form.LAST_RESORT])
    return [(each, count) for each in forms]


def _give_up(state: CallState) -> CallState:
    """With the count before too, whose releases a late fix may have left waiting."""
    if not state.is_given_up or state.ended:
        return state
    counts = range(max(state.released - 1, 0), state.released + 1)
    return replace(state, releases=tuple(each for count in counts for each in _releases_of(state, count)))


def _release(state: CallState, last_epoch: int) -> CallState:
    """A release lets anyone reply, so what it fits is sealed anew if it is needed again."""
    copies = (
        (Form.UNSEEN, each) for each in range(max(last_epoch - _EPOCHS_RELEASED + 1, 1), last_epoch + 1)
    )
    return replace(
        state, releases=(*_releases_of(state, state.released), *copies), released=state.released + 1
    )


def _hear(state: CallState, heard: events.Heard, now: float) -> CallState:
    if heard.is_read and state.has_receipt and state.is_unseen(now):
        state = _release(state, state.epoch)
    transfer = None
    if heard.transfer and heard.transfer.epoch > state.epoch:
        is_known = state.transfer and state.transfer.choice == heard.transfer
        transfer = state.transfer if is_known else Notice(heard.transfer, now)
    return replace(
        state,
        is_read=heard.is_read,
        is_closed=heard.is_closed,
        ended=state.ended
        and (heard.is_closed or state.is_practice or not state.answer),  # A close can be undone.
        transfer=transfer,
        has_last_words=heard.has_last_words,
    )


def _hand_over(state: CallState) -> CallState:
    is_watch_owed = state.watch and not state.watch.is_taken and not state.is_read
    if not state.has_receipt or state.releases or is_watch_owed:
        return state
    return replace(
        state, confirmed=True, lacks_parts=state.office_lacks_parts, ended=state.ended or state.is_practice
    )


def _has_waited(notice: Notice, seconds: float, now: float) -> bool:
    return not notice.at <= now < notice.at + seconds


def _change_hands(state: CallState, now: float) -> CallState:
    if not state.answer or state.ended:
        return state
    if state.transfer and not state.is_revoked:
        may_go = state.has_last_words or _has_waited(state.transfer, timers.LAST_WORDS, now)
        return _choose(state, state.transfer.choice) if may_go else state
    if state.confirmed and state.is_closed and not state.is_revoked:
        return replace(state, ended=True)
    if not state.claim:
        return state
    # The caller's word settles a claim: for the claimant only if its own office has left the call unseen.
    claimed = state.claim.choice
    if not state.has_receipt or state.is_revoked or state.is_unseen(now, timers.WATCH_MARGIN):
        return replace(_choose(state, claimed), is_relocating=state.is_relocating)
    if not state.accepts(claimed.answer) or _has_waited(state.claim, timers.CLAIM, now):
        return replace(_choose(state, Choice(state.answer, claimed.epoch)), is_relocating=state.is_relocating)
    return state
