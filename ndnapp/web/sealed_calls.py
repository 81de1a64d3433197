"""The routes for calls that are sealed on the phone. No field of theirs holds a place or a word."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.sealing import KEY_BYTES
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.tasks import Service
from ndnapp.base.typed import Json
from ndnapp.call.messages.statement import CARRIER
from ndnapp.copss.client import Client
from ndnapp.copss.protocol import KEY_ROOT
from ndnapp.copss.publication import Publication
from ndnapp.copss.requesting import Patience
from ndnapp.copss.watches import Watch
from ndnapp.net.connection import NoAnswer
from ndnapp.net.names import name_of, random_component
from ndnapp.web.relay import Order, Relayed
from ndnapp.web.server import Route, Visitor

Id: TypeAlias = Annotated[str, Meta(max_length=80)]
Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=300)]
Few: TypeAlias = Annotated[list[str], Meta(max_length=16)]
_MOST_CALLS, _MOST_ERRANDS = 5000, 40
_CARRIER_SECONDS, _QUICK_REPLY_SECONDS = 0.5, 0.25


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


class SealedCalls(Service):
    def __init__(
        self, client: Client, services: tuple[str, ...], is_carrier: bool, wake: Callable[[str], None]
    ) -> None:
        super().__init__(client.counters)
        self._client, self._is_carrier, self._wake = client, is_carrier, wake
        self._services = set(map(name_of, services))
        self._calls: dict[str, Relayed] = {}
        # By address. The node's own face has no share, so these stand in for one.
        self._new_calls = RateLimit(1 / 3, 20, clock.steady)
        self._attempts = RateLimit(1, 30, clock.steady)
        self._publications = RateLimit(60, 400, clock.steady)
        self.routes = {
            "statement": Route(self._statement),
            "relay": Route(self._relay, max_bytes=400_000),
            "watch": Route(self._watch),
            "release": Route(self._release),
        }

    async def _start(self) -> None:
        self._tasks.keep_running(self._tidy)

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(10)
            self._calls = {name: each for name, each in self._calls.items() if not each.tidy()}
            for limit in (self._new_calls, self._attempts, self._publications):
                limit.forget_idle()

    def _admit(self, visitor: Visitor, text: str) -> Publication:
        publication = Publication.from_bytes(from_text(text))
        if publication.descriptor[0] != KEY_ROOT and publication.descriptor not in self._services:
            raise InputError("there is no such service")
        if not self._publications.allows(visitor.address):
            raise NdnappError("too much from this device at once; still trying")
        is_dear = publication.descriptor[0] != KEY_ROOT and bool(publication.reply_key)
        return replace(publication, is_surplus=is_dear and not self._attempts.allows(visitor.address))

    def _order(self, visitor: Visitor, errand: Errand) -> Order:
        behind = errand.get("behind")
        return Order(
            self._admit(visitor, errand["publication"]),
            [self._admit(visitor, each) for each in errand.get("companions", ())],
            Patience(errand["spread_after"], errand.get("longest_gap", 4), companions_first=not behind),
            behind,
            errand.get("after", 0),
            errand.get("hold_first", False),
            set(map(from_text, errand.get("refused", ()))),
        )

    async def _relay(
        self,
        visitor: Visitor,
        call: Id,
        keep: Annotated[list[Id], Meta(max_length=_MOST_ERRANDS)],
        start: Annotated[list[Errand], Meta(max_length=_MOST_ERRANDS)],
        listen: Annotated[list[str], Meta(max_length=2)],
        receipts: dict[
            Annotated[str, Meta(pattern=r"\A([0-9a-fA-F]{2})*\Z")], Annotated[str, Meta(max_length=100)]
        ],
    ) -> Json:
        seeds = list(map(from_text, listen))
        if any(len(each) != KEY_BYTES for each in seeds):
            raise InputError("a descriptor's key has the wrong length")
        orders = {each["id"]: self._order(visitor, each) for each in start}
        if is_new := call not in self._calls:
            if len(self._calls) >= _MOST_CALLS or not self._new_calls.allows(visitor.address):
                raise NdnappError("too many calls from this device in a minute; still trying")
            self._calls[call] = Relayed(self._client, self._tasks)
        relayed = self._calls[call]
        relayed.on_change = partial(self._wake, visitor.token)
        relayed.take_receipts({bytes.fromhex(parcel): from_text(each) for parcel, each in receipts.items()})
        relayed.update(keep, orders, seeds)
        if orders:  # Most replies come by then, which spares the page a request.
            await relayed.pause(_QUICK_REPLY_SECONDS, lambda: any(e.reply for e in relayed.errands.values()))
        return {
            "is_new": is_new,
            "has_held": relayed.has_held,
            "attachment": relayed.attachment,
            "errands": {
                name: {
                    "sent": each.sent.is_set(),
                    "late": each.late,
                    "reply": each.reply and to_text(each.reply),
                }
                for name, each in relayed.errands.items()
            },
            "inbox": {parcel.hex(): to_text(each.to_bytes()) for parcel, each in relayed.inbox.items()},
        }

    async def _statement(self, _: Visitor, request: Annotated[str, Meta(max_length=100)]) -> Json:
        """Empty if this node is no carrier."""
        with suppress(NoAnswer):
            if self._is_carrier:
                name, connection = (*CARRIER, random_component()), self._client.connection
                data = await connection.express(
                    name, from_text(request), lifetime=_CARRIER_SECONDS, resend=0.1
                )
                return {"answer": to_text(data.content)}
        return {"answer": ""}

    async def _watch(
        self,
        visitor: Visitor,
        seconds: Annotated[int, Meta(ge=0, le=3600)],
        question: str,
        otherwise: str,
        parts: Few,
    ) -> Json:
        watch = Watch(seconds, self._admit(visitor, question), [self._admit(visitor, otherwise)])
        with suppress(NoAnswer):
            await self._client.leave_watch(watch, [Publication.from_bytes(from_text(each)) for each in parts])
        return {}

    async def _release(self, visitor: Visitor, releases: Few) -> Json:
        with suppress(NoAnswer):
            if self._publications.allows(visitor.address):
                await self._client.release(list(map(from_text, releases)))
        return {}
