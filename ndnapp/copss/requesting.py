"""Publishing until there is a reply. The node says how slow the way is, and every timer allows for that."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks, first_of
from ndnapp.base.wire import Reader
from ndnapp.copss import protocol, spread
from ndnapp.copss.attachment import Attachment
from ndnapp.copss.due import Due
from ndnapp.copss.node_store import parcel_id
from ndnapp.copss.publication import Publication
from ndnapp.copss.reception import LONGEST_FOLLOW_SECONDS, Follow
from ndnapp.copss.relay import LIFETIME_SECONDS, Word
from ndnapp.net.connection import Connection, Nacked, NoAnswer
from ndnapp.net.names import Name, random_component
from ndnapp.net.packets import Frame, make_interest
from ndnapp.net.urgency import Turn, Urgency

T = TypeVar("T")
_FIRST_FOLLOW_SECONDS, _FIRST_STALL_SECONDS, _LONGEST_STALL_SECONDS = 0.15, 6, 60
_FIRST_BLIND_SECONDS, _LONGEST_BLIND_SECONDS = 2, 16


@dataclass(frozen=True)
class Patience:
    """How a request is repeated, in seconds after its reply was due. With `spread_after` None it keeps to the tree."""

    spread_after: float | None
    longest_gap: float = 4
    companions_first: bool = True  # Or else they go only with a repeat.

    def gaps(self) -> Iterator[float]:
        yield from [0.5] * 4
        gap = 0.5
        while True:
            yield (gap := min(gap * 1.5, self.longest_gap))


class Errand(NamedTuple):
    publication: Publication
    companions: Sequence[Publication]
    patience: Patience
    due: Due


def upward_name(publication: Publication) -> Name:
    """A new name for each try, or a cache would answer with whatever came first, even a forgery."""
    return (*protocol.RENDEZVOUS, *publication.descriptor, random_component())


class Access:
    """Questions to whichever node a program is attached to."""

    def __init__(self, connection: Connection, attachment: Attachment) -> None:
        self.connection, self.attachment = connection, attachment
        self.holds_made = 0

    def lag(self, urgency: Urgency) -> float:
        return self.connection.lag(self.attachment.face, urgency)

    def publish(self, publication: Publication) -> bool:
        _, wire = make_interest(upward_name(publication), publication.parameters, lifetime=LIFETIME_SECONDS)
        return self.connection.send(Frame(wire, next_hop=self.attachment.face), Turn(publication.urgency))

    async def ask(
        self,
        name: Name,
        parameters: bytes,
        urgency: Urgency,
        lifetime: float = 2,
        resend: float | None = None,
    ) -> bytes:
        """Under a name that is new each time. Raises NoAnswer."""
        await self.attachment.chosen()
        # A node one link away gets a session. Until then, nothing is to be repeated blindly across that link.
        stays_here = self.attachment.may_open_sessions and name[:1] != protocol.RENDEZVOUS
        data = await self.connection.express(
            (*name, random_component()),
            parameters,
            lifetime=lifetime,
            resend=resend,
            next_hop=self.attachment.face,
            hop_limit=1 if stays_here else None,
            turn=Turn(urgency),
        )
        return data.content

    async def hold(self, publication: Publication) -> None:
        self.holds_made += 1
        if self.attachment.face is not None:
            with suppress(NoAnswer):
                await self.ask(protocol.HOLD_KNOWN, parcel_id(publication), publication.urgency)
                return
        parameters = spread.hold_request(publication, protocol.HOLD_SECONDS)
        await self.ask(protocol.HOLD, parameters, publication.urgency, resend=0.5)


class Requesting(Generic[T]):
    def __init__(
        self, access: Access, errand: Errand, accept: Callable[[bytes], T], on_sent: Callable[[], None] | None
    ) -> None:
        self._access, self._accept, self._on_sent = access, accept, on_sent
        self._publication, companions, self._patience, self._due = errand
        self._all, self._urgency = [*companions, errand.publication], errand.publication.urgency
        self._tasks = Tasks(access.connection.counters)
        self._sending: dict[Publication, asyncio.Task[None]] = {}
        self._unsent: list[Publication] = []
        self._tree_failed = asyncio.Event()
        self._result: asyncio.Future[T] = asyncio.get_running_loop().create_future()

    async def run(self) -> T:
        try:
            await self._access.connection.ready()
            await self._access.attachment.chosen()
            self._tasks.keep_running(self._repeat)
            self._tasks.keep_running(self._report_stalls)
            result = await self._result
            for each in self._unsent:
                self._access.publish(each)
            return result
        finally:
            await self._tasks.close()

    def _consider(self, signed: bytes) -> None:
        if self._result.done():
            return
        try:
            self._result.set_result(self._accept(signed))
        except DecodeError:
            self._access.connection.counters["replies_refused"] += 1
            self._tree_failed.set()

    async def _repeat(self) -> None:
        while True:
            await first_of(self._repeat_at_one_node(), self._spread(), self._moving())
            self._sending.clear()
            self._tree_failed.clear()

    async def _moving(self) -> None:
        await self._access.attachment.moved.wait()

    def _send(self, publications: Sequence[Publication]) -> None:
        """Whole, unless it is still crossing our own link."""
        for each in publications:
            if (
                self._access.attachment.face is None
                or each not in self._sending
                or self._sending[each].done()
            ):
                self._sending[each] = self._tasks.spawn(self._try_tree(each))

    async def _try_tree(self, publication: Publication) -> None:
        name = (*protocol.RENDEZVOUS, *publication.descriptor)
        try:
            reply = await self._access.ask(name, publication.parameters, self._urgency, LIFETIME_SECONDS)
            if publication is self._publication:
                self._consider(reply)
        except NoAnswer as failure:
            if isinstance(failure, Nacked):
                self._tree_failed.set()

    async def _repeat_at_one_node(self) -> None:
        await self._access.connection.ready()
        self._send([self._publication])
        self._unsent = self._all[:-1] * self._patience.companions_first
        sent_at, blind = clock.steady(), _FIRST_BLIND_SECONDS
        await asyncio.sleep(_FIRST_FOLLOW_SECONDS)  # Most replies come sooner, with nothing in their way.
        self._send(self._unsent)
        self._unsent = []
        await asyncio.sleep(0)  # They go ahead of the question about them.
        self._due.put_off(self._access.lag(self._urgency))
        is_heard = await self._follow(0, repeats=False)
        for gap in self._patience.gaps():
            began, pause = clock.steady(), gap + self._access.lag(self._urgency) - _FIRST_FOLLOW_SECONDS
            while (left := max(self._due.at, began) + pause - clock.steady()) > 0.01:
                # Until just when it is due, so as to hear in time if that has been put off.
                wait = min(
                    self._due.at - clock.steady() + 0.1 if self._due.at > clock.steady() else left, left
                )
                is_heard = await self._follow(min(wait, LONGEST_FOLLOW_SECONDS), repeats=False)
            await self._access.connection.ready()
            is_heard = await self._follow(_FIRST_FOLLOW_SECONDS, repeats=True) or is_heard
            if not is_heard and clock.steady() > sent_at + blind:  # A node of 0.1.0, or a very lossy way.
                self._send(self._all)
                sent_at, blind = clock.steady(), min(2 * blind, _LONGEST_BLIND_SECONDS)

    async def _follow(self, wait: float, *, repeats: bool) -> bool:
        """Wait at the node for the reply, for all of that time. False if no node answers."""
        lapses = clock.steady() + wait
        follow = Follow(
            list(map(parcel_id, self._all)), wait, repeats, self._patience.spread_after is not None
        )
        answer = b""
        with suppress(NoAnswer, DecodeError), self._due.awaiting_node(after=wait, is_a_step=not wait):
            answer = await self._access.ask(protocol.FOLLOW, follow.to_bytes(), self._urgency, wait + 1)
            self._hear(Reader(answer, "the node's word"), repeats)
        await asyncio.sleep(lapses - clock.steady())
        return bool(answer)

    def _hear(self, reader: Reader, repeats: bool) -> None:
        unknown = [each for each in self._all if reader.uint(1)]
        if repeats:
            self._send(unknown)
        if (word := reader.uint(1)) == Word.REPLY:
            self._consider(reader.rest())
        elif word == Word.TAKEN and (lag := reader.uint(2) / 10):
            self._due.put_off(lag + self._access.lag(self._urgency))
        if word != Word.UNKNOWN and not self._result.done():
            self._note_sent()

    def _note_sent(self) -> None:
        on_sent, self._on_sent = self._on_sent, None
        if on_sent:
            on_sent()

    async def _report_stalls(self) -> None:
        patience = _FIRST_STALL_SECONDS
        while True:
            await self._due.passed_by(patience)
            self._access.attachment.note_stall()
            patience = min(2 * patience, _LONGEST_STALL_SECONDS)

    async def _spread(self) -> None:
        if (delay := self._patience.spread_after) is None:
            await asyncio.Event().wait()
            return
        await first_of(self._due.passed_by(delay), self._failing())
        await self._access.attachment.attached.wait()
        while True:
            with suppress(NoAnswer):
                for each in reversed(self._all):
                    await self._access.hold(each)
                self._note_sent()
                await self._collect_replies()
            await asyncio.sleep(0.5)

    async def _failing(self) -> None:
        await self._tree_failed.wait()

    async def _collect_replies(self) -> None:
        """Until the agent says that it no longer holds the parcel."""
        seen = 0
        while seen < 1000:
            seconds = round(self._access.attachment.pause(spread.LONG_POLL_SECONDS))
            parameters = spread.replies_request(self._publication, seen, seconds)
            answer = await self._access.ask(protocol.REPLIES, parameters, self._urgency, seconds + 1)
            if answer.startswith(spread.REPLY):
                seen += 1
                self._consider(answer[1:])
            elif answer != spread.NO_REPLY_YET:
                return
