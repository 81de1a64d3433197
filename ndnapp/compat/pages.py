"""Serving a caller's page of 0.2.0 that is installed on a phone. Each of its errands becomes an order."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Annotated, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from ndnapp.base import chance, clock, sealing, timers
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.typed import Json
from ndnapp.compat.formats import Watch
from ndnapp.copss.order import BOOK_BYTES, Declaration, Order, Refusal, Status, reply_id
from ndnapp.copss.publication import Publication
from ndnapp.web.sealed_calls import MOST_CALLS, Listen, Receipts, SealedCalls
from ndnapp.web.server import Route, Visitor

Id: TypeAlias = Annotated[str, Meta(max_length=80)]
Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=300)]
Few: TypeAlias = Annotated[list[str], Meta(max_length=16)]
_MOST_ERRANDS = 40


class Errand(TypedDict):
    id: Id
    publication: str
    spread_after: Seconds | None
    companions: NotRequired[Annotated[list[str], Meta(max_length=7)]]
    longest_gap: NotRequired[Annotated[float, Meta(ge=4, le=300)]]
    behind: NotRequired[Id]
    after: NotRequired[Seconds]
    hold_first: NotRequired[bool]
    refused: NotRequired[Few]


@dataclass
class _Errand:
    status: Status
    refused: set[bytes]
    late_since: float | None = None

    def to_json(self) -> Json:
        late = 0 if self.late_since is None else clock.steady() - self.late_since
        reply = to_text(self.status.reply) if self.status.reply else None
        return {"sent": self.status.is_sent, "late": late, "reply": reply}

    @property
    def is_refused(self) -> bool:
        return bool(self.status.reply) and self.status.reply[sealing.SIGNATURE_BYTES :] in self.refused


@dataclass
class _Page:
    book: bytes = field(default_factory=lambda: chance.token(BOOK_BYTES))
    errands: dict[str, _Errand] = field(default_factory=dict)
    incarnation: bytes = b""
    last_id: int = 0
    has_held: bool = False


def _publication(text: str) -> Publication:
    return Publication.from_bytes(from_text(text))


class OldPages:
    """The routes `relay`, `watch` and `release`."""

    def __init__(self, sealed: SealedCalls) -> None:
        self._sealed = sealed
        self._pages: OrderedDict[str, _Page] = OrderedDict()
        self.routes = {
            "relay": Route(self._relay, max_bytes=400_000),
            "watch": Route(self._watch),
            "release": Route(self._release),
        }

    async def _relay(
        self,
        visitor: Visitor,
        call: Id,
        keep: Annotated[list[Id], Meta(max_length=_MOST_ERRANDS)],
        start: Annotated[list[Errand], Meta(max_length=_MOST_ERRANDS)],
        listen: Listen,
        receipts: Receipts,
    ) -> Json:
        is_new, page = call not in self._pages, self._pages.get(call) or _Page()
        errands = {name: each for name, each in page.errands.items() if name in keep}
        withdrawals = [each.status.order for name, each in page.errands.items() if name not in keep]
        orders = [
            self._order(page, errands, each)
            for each in start
            if each["id"] in keep and each["id"] not in errands
        ]
        contents = [publication for each in orders for publication in each.contents]
        wait = timers.QUICK_REPORT if orders else 0
        inbox = self._sealed.inbox_of(visitor, page.book, listen, receipts)
        self._pages[call] = page
        self._pages.move_to_end(call)
        if len(self._pages) > MOST_CALLS:
            self._pages.popitem(last=False)
        await self._declare(
            visitor, page, errands, Declaration(page.book, b"", wait, withdrawals, (), orders, contents)
        )
        if refusals := [
            Refusal(e.status.order, reply_id(e.status.reply)) for e in errands.values() if e.is_refused
        ]:
            await self._declare(visitor, page, errands, Declaration(page.book, refusals=refusals))
        return {
            "is_new": is_new,
            "has_held": page.has_held,
            "attachment": inbox.attachment,
            "errands": {name: each.to_json() for name, each in page.errands.items()},
            "inbox": {key.hex(): to_text(each.to_bytes()) for key, each in inbox.waiting.items()},
        }

    @staticmethod
    def _order(page: _Page, errands: dict[str, _Errand], errand: Errand) -> Order:
        page.last_id += 1
        ahead = errands.get(errand.get("behind", ""))
        errands[errand["id"]] = _Errand(Status(page.last_id), set(map(from_text, errand.get("refused", ()))))
        return Order.of(
            _publication(errand["publication"]),
            list(map(_publication, errand.get("companions", ()))),
            id=page.last_id,
            not_before=errand.get("after", 0),
            unless=ahead.status.order if ahead else None,
            repeat=errand.get("longest_gap", timers.REPEAT.longest),
            hold_after=0 if errand.get("hold_first") else errand["spread_after"],
        )

    async def _declare(
        self, visitor: Visitor, page: _Page, errands: dict[str, _Errand], declaration: Declaration
    ) -> None:
        report = await self._sealed.declare(visitor, declaration._replace(incarnation=page.incarnation))
        if page.incarnation not in (b"", report.incarnation):  # The page starts again whatever is not listed.
            declared = {each.id for each in declaration.orders}
            errands = {name: each for name, each in errands.items() if each.status.order in declared}
        page.incarnation, page.errands = report.incarnation, errands
        by_id = {each.status.order: each for each in errands.values()}
        for status in report.statuses:
            page.has_held |= status.is_held
            if errand := by_id.get(status.order):
                errand.status = status
                if status.is_late and errand.late_since is None:
                    errand.late_since = clock.steady() - timers.LATE

    async def _watch(
        self,
        visitor: Visitor,
        seconds: Annotated[int, Meta(ge=0, le=3600)],
        question: str,
        otherwise: str,
        parts: Few,
    ) -> Json:
        watch = Watch(seconds, _publication(question), [_publication(otherwise)])
        await self._sealed.declare(visitor, watch.with_parts(list(map(_publication, parts))).declaration())
        return {}

    async def _release(self, visitor: Visitor, releases: Few) -> Json:
        given = tuple(each for each in map(from_text, releases) if len(each) == sealing.KEY_BYTES)
        orders = [Order(1, releases=given)] if given else []
        await self._sealed.declare(visitor, Declaration(chance.token(BOOK_BYTES), orders=orders))
        return {}
