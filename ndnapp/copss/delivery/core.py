"""The delivery core: all the repeating, holding and timing that a node does for its clients.

It does no I/O and reads no clock. Declarations, replies and the time go in. Actions and the next deadline come out.
"""

import heapq
import itertools
import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeAlias

from ndnapp.base import timers
from ndnapp.copss.delivery.running import RunningOrder
from ndnapp.copss.delivery.wait import Wait
from ndnapp.copss.order import Declaration, Report, Status
from ndnapp.copss.publication import Publication, lock_for
from ndnapp.net.link import Link

_MOST_STRANGERS_BYTES, _BOOK_BYTES = 50_000_000, 1000
_REPORT_BYTES = 7600
_MOST_RELEASED = 20_000


class Source(NamedTuple):
    """Where a book's declarations come from."""

    link: Link
    # Gives a publication as it is to be passed on, or None if it must wait.
    admit: Callable[[Publication], Publication | None]
    is_certified: bool = False


class Surroundings(Protocol):
    """What the core may ask about the rest of its node."""

    def recent(self, publication: bytes) -> Publication | None:
        """The one with that id, if it has passed here of late."""

    def wait(self, publication: bytes) -> Wait:
        """How much longer a reply to it may take."""

    def has_other_way(self) -> bool:
        """A neighbour that is not beyond a radio."""

    def held_replies(self, publication: Publication) -> Sequence[bytes]:
        """Those that have come as parcels."""

    def new_incarnation(self) -> bytes: ...


class Publish(NamedTuple):
    publication: Publication
    link: Link


class Hold(NamedTuple):
    publication: Publication
    link: Link


class Release(NamedTuple):
    releases: Sequence[bytes]


class Save(NamedTuple):
    """An empty declaration erases the order."""

    book: bytes
    order: int
    declaration: bytes


class Notify(NamedTuple):
    """That book's client has news."""

    book: bytes


Action: TypeAlias = Publish | Hold | Release | Save | Notify


@dataclass(eq=False)
class _Book:
    id: bytes
    incarnation: bytes
    source: Source
    present_until: float = 0
    expires: float = 0
    size: int = 0  # What it is counted as, against the strangers' room.
    orders: dict[int, RunningOrder] = field(default_factory=dict)
    untold: dict[int, bool] = field(
        default_factory=dict
    )  # Each with whether it is worth waking the client for.
    behind: dict[int, dict[int, None]] = field(default_factory=dict)  # By the order that they stand behind.
    paused: dict[int, None] = field(default_factory=dict)  # Those that wait for the client to return.


class DeliveryCore:
    """The books of orders at one node."""

    def __init__(self, surroundings: Surroundings, counters: Counter[str]) -> None:
        self._surroundings, self._counters = surroundings, counters
        self._books: dict[bytes, _Book] = {}  # The one that was heard from least lately comes first.
        self._awaiting: dict[bytes, dict[RunningOrder, _Book]] = {}  # By publication.
        self._deadlines: list[tuple[float, int, bytes, int]] = []
        self._arrivals = itertools.count()
        self._room_used: Counter[Link] = Counter()
        self._strangers_bytes = 0
        self._actions: list[Action] = []
        self._released_at: OrderedDict[bytes, float] = OrderedDict()  # By lock.

    def __len__(self) -> int:
        """The orders that have work left."""
        return sum(not each.is_finished for book in self._books.values() for each in book.orders.values())

    def take_actions(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions

    @property
    def deadline(self) -> float:
        """When `on_time` must next be called."""
        return self._deadlines[0][0] if self._deadlines else math.inf

    def on_declaration(self, source: Source, declaration: Declaration, now: float) -> None:
        book = self._open(source, declaration, now)
        changed, book.paused = book.paused, {}
        for order_id in declaration.withdrawals:
            self._remove(book, order_id)
        for refusal in declaration.refusals:
            if running := book.orders.get(refusal.order):
                running.refuse(refusal.reply)
                self._take_held_replies(running, now)
                changed[refusal.order] = None
        given = {each.id: each for each in declaration.publications}
        for order in declaration.orders:
            if order.id not in book.orders:
                book.orders[order.id] = RunningOrder(order, now)
                if order.unless is not None:
                    book.behind.setdefault(order.unless, {})[order.id] = None
                book.expires = max(book.expires, now + order.not_before + timers.BOOK_LIFETIME)
            self._supply(book, book.orders[order.id], given)
            book.untold[order.id] = book.untold.get(order.id, False) or book.orders[order.id].is_offered
            changed[order.id] = None
        for order_id in changed:
            self._advance(book, order_id, now)
        self._count_room(book, source)

    def on_restored(self, source: Source, declaration: Declaration, now: float) -> None:
        """As a Save gave it, before the node restarted."""
        self.on_declaration(source, declaration, now)
        for running in (self._books[declaration.book].orders[each.id] for each in declaration.orders):
            running.saved = len(running.contents)
            self._save(self._books[declaration.book], running)

    def on_reply(self, publication: bytes, signed: bytes, now: float) -> None:
        """It has been checked against the publication's reply key."""
        for running, book in list(self._awaiting.get(publication, {}).items()):
            if running.take_reply(signed, now):
                self._advance(book, running.order.id, now)

    def on_time(self, now: float) -> None:
        while self.deadline <= now:
            at, _, book_id, order_id = heapq.heappop(self._deadlines)
            book = self._books.get(book_id)
            if book and (running := book.orders.get(order_id)) and running.wake_at == at:
                running.wake_at = math.inf
                self._advance(book, order_id, now)

    def sweep(self, now: float) -> None:
        for book in [each for each in self._books.values() if each.expires <= now]:
            self._close(book)

    def has_news(self, book_id: bytes) -> bool:
        return book_id not in self._books or any(self._books[book_id].untold.values())

    def report(self, book_id: bytes, now: float) -> Report:
        """On as many orders as fit one packet. The actions that follow must be taken before it is sent."""
        if not (book := self._books.get(book_id)):
            return Report(self._surroundings.new_incarnation())
        statuses, room = list[Status](), _REPORT_BYTES
        for order_id in list(book.untold):
            status = (running := book.orders[order_id]).status(now)
            if (room := room - len(status.to_element())) < 0 and statuses:
                book.untold = dict.fromkeys(book.untold, True)
                self._actions.append(Notify(book_id))
                break
            del book.untold[order_id]
            statuses.append(status)
            self._save(book, running)
        return Report(book.incarnation, statuses)

    def _open(self, source: Source, declaration: Declaration, now: float) -> _Book:
        book = self._books.pop(declaration.book, None)
        book = book or _Book(declaration.book, self._surroundings.new_incarnation(), source)
        self._books[book.id] = book
        self._uncount_room(book)
        book.source = source
        book.present_until = max(book.present_until, now + declaration.wait + timers.CLIENT_ABSENT)
        book.expires = max(book.expires, now + timers.BOOK_LIFETIME)
        if declaration.incarnation != book.incarnation:
            book.untold = {
                key: each.is_offered or book.untold.get(key, False) for key, each in book.orders.items()
            }
        return book

    def _supply(self, book: _Book, running: RunningOrder, given: dict[bytes, Publication]) -> None:
        for key in running.lacks:
            recent = self._surroundings.recent(key)
            if not (publication := given.get(key) or recent):
                continue
            is_asked_for = running.order.is_asked_for
            running.contents[key] = replace(publication, is_asked_for=True) if is_asked_for else publication
            if key != running.order.publication:
                running.is_held = False
                if not recent:  # One that has passed here before goes again only with a repeat.
                    running.unsent.append(key)

    def _remove(self, book: _Book, order_id: int) -> None:
        if not (running := book.orders.pop(order_id, None)):
            return
        book.untold.pop(order_id, None)
        _discard(self._awaiting, running.order.publication, running)
        _discard(book.behind, running.order.unless, order_id)
        if running.saved >= 0:
            self._actions.append(Save(book.id, order_id, b""))

    def _close(self, book: _Book) -> None:
        for order_id in list(book.orders):
            self._remove(book, order_id)
        self._uncount_room(book)
        del self._books[book.id]
        self._actions.append(Notify(book.id))

    def _uncount_room(self, book: _Book) -> None:
        self._strangers_bytes -= book.size
        self._room_used[book.source.link] -= book.size
        if not self._room_used[book.source.link]:
            del self._room_used[book.source.link]
        book.size = 0

    def _count_room(self, book: _Book, source: Source) -> None:
        """When strangers have filled their room, the link that uses most of it loses its stalest book."""
        if source.is_certified:
            return
        book.size = _BOOK_BYTES + sum(each.size for each in book.orders.values())
        self._room_used[source.link] += book.size
        self._strangers_bytes += book.size
        while self._strangers_bytes > _MOST_STRANGERS_BYTES:
            greediest = max(self._room_used, key=self._room_used.__getitem__)
            self._close(next(e for e in self._books.values() if e.source.link == greediest and e.size))
            self._counters["dropped_order_book"] += 1

    def _advance(self, book: _Book, order_id: int, now: float) -> None:
        """Do what is due for an order, and for those that stand behind it."""
        for each in (order_id, *book.behind.get(order_id, ())):
            if not (running := book.orders.get(each)):
                continue
            if self._is_released(running):
                self._remove(book, each)
                continue
            before = running.milestones
            wake_at = min(self._act(book, running, now), self._save_when_due(book, running, now))
            if before != running.milestones:
                book.untold[each] = True
                self._actions.append(Notify(book.id))
            if wake_at < running.wake_at:
                running.wake_at = wake_at
                heapq.heappush(self._deadlines, (wake_at, next(self._arrivals), book.id, each))

    def _is_released(self, running: RunningOrder) -> bool:
        """Since it was declared. Its client may have left it in another book, before a reload."""
        publication = running.contents.get(running.order.publication)
        return bool(publication and self._released_at.get(publication.lock, -math.inf) > running.declared_at)

    def _note_releases(self, releases: Sequence[bytes], now: float) -> None:
        self._released_at.update(dict.fromkeys(map(lock_for, releases), now))
        while len(self._released_at) > _MOST_RELEASED:
            self._released_at.popitem(last=False)

    def _act(self, book: _Book, running: RunningOrder, now: float) -> float:
        """When it next has something to do."""
        if running.started_at is None:
            if (start_at := self._start_time(book, running, now)) > now:
                return start_at
            if not self._start(book, running, now):
                running.retry_at = now + timers.REPEAT.first
                return running.retry_at
        wake_at = self._send_companions(book, running, now)
        if running.order.repeat is None:
            return min(wake_at, self._hold(book, running, now))
        if running.reply:
            offer_at = running.replied_at + running.order.give_way
            running.is_offered = offer_at <= now
            return wake_at if running.is_offered else min(wake_at, offer_at)
        return min(wake_at, self._insist(book, running, now))

    def _start_time(self, book: _Book, running: RunningOrder, now: float) -> float:
        order = running.order
        if order.publication and order.publication not in running.contents:
            return math.inf
        ahead = None if order.unless is None else book.orders.get(order.unless)
        if ahead and not ahead.reply:
            ahead.note_wait(self._surroundings.wait(ahead.order.publication), now)
        return max(running.start_after(ahead), running.retry_at)

    def _start(self, book: _Book, running: RunningOrder, now: float) -> bool:
        """False if its client's share has no room for it."""
        order = running.order
        if order.releases:
            self._actions.append(Release(order.releases))
            self._note_releases(order.releases, now)
        elif order.repeat is None and order.hold_after is not None:
            running.unsent.clear()
            if not self._hand_to_custody(book, running):
                return False
        elif not self._publish(book, running.contents[order.publication]):
            return False
        running.note_start(now)
        book.untold.setdefault(order.id, False)
        if order.repeat is not None:
            self._awaiting.setdefault(order.publication, {})[running] = book
            self._hold(book, running, now)
            self._take_held_replies(running, now)
        return True

    def _publish(self, book: _Book, publication: Publication) -> bool:
        if admitted := book.source.admit(publication):
            self._actions.append(Publish(admitted, book.source.link))
        return admitted is not None

    def _hand_to_custody(self, book: _Book, running: RunningOrder) -> bool:
        contents = [running.contents[running.order.publication], *running.companions]
        admitted = list(filter(None, map(book.source.admit, contents)))
        self._actions += [Hold(each, book.source.link) for each in admitted]
        running.is_held = len(admitted) == len(contents)
        return running.is_held

    def _take_held_replies(self, running: RunningOrder, now: float) -> None:
        if running.started_at is not None and (
            publication := running.contents.get(running.order.publication)
        ):
            for signed in self._surroundings.held_replies(publication):
                running.take_reply(signed, now)

    def _send_companions(self, book: _Book, running: RunningOrder, now: float) -> float:
        if not running.unsent:
            return math.inf
        if not running.reply and (send_at := (running.started_at or 0) + timers.COMPANIONS_DELAY) > now:
            return send_at
        running.unsent = [each for each in running.unsent if not self._publish(book, running.contents[each])]
        return now + timers.REPEAT.first if running.unsent else math.inf

    def _hold(self, book: _Book, running: RunningOrder, now: float) -> float:
        hold_at = running.hold_at
        if (
            running.has_waited_long_for_radio(now)
            and hold_at < math.inf
            and self._surroundings.has_other_way()
        ):
            hold_at = now
        if (hold_at := max(hold_at, running.retry_at)) > now:
            return hold_at
        if self._hand_to_custody(book, running):
            return math.inf
        running.retry_at = now + timers.REPEAT.first
        return running.retry_at

    def _insist(self, book: _Book, running: RunningOrder, now: float) -> float:
        """For an order that awaits its reply. Every timer runs from when that reply is due."""
        running.note_wait(self._surroundings.wait(running.order.publication), now)
        if is_on_radio := running.wait.is_for_radio:
            book.expires = max(book.expires, now + timers.BOOK_LIFETIME)
        running.is_late |= running.due + timers.LATE <= now
        if running.repeat_at <= now and (is_on_radio or now <= book.present_until):
            for each in (
                *(() if is_on_radio else running.companions),
                running.contents[running.order.publication],
            ):
                self._publish(book, each)
            running.note_sending(now)
        if running.repeat_at <= now:
            book.paused[running.order.id] = None
        # Just after it is due, the way is looked at again, in case the next hop has put that off.
        times = running.repeat_at, running.due + timers.COMPANIONS_DELAY, running.due + timers.LATE
        return min(self._hold(book, running, now), *(each for each in times if each > now), math.inf)

    def _save_when_due(self, book: _Book, running: RunningOrder, now: float) -> float:
        """Most replies come within a moment, and then the order never costs a write."""
        if (save_at := running.declared_at + timers.QUICK_REPORT) > now and running.saved < 0:
            return math.inf if running.is_finished else save_at
        self._save(book, running)
        return math.inf

    def _save(self, book: _Book, running: RunningOrder) -> None:
        """An order is on the disk while it may have something to do without its client."""
        order = running.order
        ahead = None if order.unless is None else book.orders.get(order.unless)
        is_needless = running.started_at is None and ahead and ahead.reply and running.start_after(ahead) > 0
        outlives_client = order.hold_after is not None or (order.not_before and order.unless is None)
        saved = (
            len(running.contents) if outlives_client and not running.is_finished and not is_needless else -1
        )
        if saved != running.saved:
            running.saved = saved
            declaration = Declaration(book.id, orders=[order], publications=list(running.contents.values()))
            self._actions.append(Save(book.id, order.id, declaration.to_bytes() if saved >= 0 else b""))


def _discard(index: dict[Any, dict[Any, Any]], key: object, member: object) -> None:
    if key in index:
        index[key].pop(member, None)
        if not index[key]:
            del index[key]
