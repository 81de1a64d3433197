"""Placing a call, taking calls as an office, and reading victims. See docs/library.md."""

import asyncio
import copy
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, asynccontextmanager, closing, suppress
from os import PathLike
from pathlib import Path
from typing import TypeAlias, TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.locks import exclusive
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.conversation.transcript import Message, MessageKind
from ndnapp.call.office.damage import open_to_run
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.office import Office
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.views import SHOWN_KINDS, CallView, MessageView, call_fields, message_fields
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.credentials.attributes import check_service
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import database_beside
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.net.names import routable_name
from ndnapp.responder.commands import triage
from ndnapp.responder.control import Remote
from ndnapp.responder.victim_views import VictimSummary

__all__ = ["place_call", "read_victims", "take_calls"]
_File: TypeAlias = str | PathLike[str]
_POLL_SECONDS, _LAST_PART_SECONDS = 0.1, 60


class Said(MessageView):
    delivered: bool
    photo: bytes | None


class Progress(TypedDict):
    id: str
    state: str
    office: str | None
    confirmed: bool
    whole: bool
    unseen: bool
    ended: bool
    messages: list[Said]


class TakenCall(CallView):
    messages: list[Said]


def _said(messages: Sequence[Message]) -> list[Said]:
    return [
        {
            **message_fields(m),
            "delivered": bool(m.delivered),
            "photo": m.body if m.kind == MessageKind.PHOTO else None,
        }
        for m in messages
        if m.kind in SHOWN_KINDS
    ]


class PlacedCall:
    def __init__(self, call: Call) -> None:
        self._call = call
        self.say, self.send_photo = call.say, call.send_photo

    async def updates(self) -> AsyncIterator[Progress]:
        """Now, and after each change, until the office has ended the call."""
        call = self._call
        async with aclosing(call.changes()) as changes:
            async for _ in changes:
                record = call.record
                yield {
                    "id": record.id.hex(),
                    "state": call.state.name.lower(),
                    "office": record.answer and record.answer.office,
                    "confirmed": record.confirmed,
                    "whole": record.is_settled,
                    "unseen": call.is_unseen,
                    "ended": record.ended,
                    "messages": _said(call.messages()),
                }
                if record.ended:
                    return

    async def answered(self) -> str:
        """The name of the office that has taken the call as its own."""
        await self._call.until(lambda: self._call.record.confirmed)
        with suppress(TimeoutError):  # A program may well hang up next.
            async with asyncio.timeout(_LAST_PART_SECONDS):
                await self._call.until(lambda: self._call.record.is_settled)
        assert self._call.record.answer
        return self._call.record.answer.office


@asynccontextmanager
async def place_call(
    params: _File,
    text: str,
    at: Location | None = None,
    *,
    kind: str = "other",
    service: str | None = None,
    via: Sequence[str] = (),
    outbox: _File | None = None,
    transport: str | None = None,
) -> AsyncIterator[PlacedCall]:
    """It keeps trying, with or without a forwarder, for as long as the block lasts."""
    public, nodes = (
        PublicParameters.load(Path(params)),
        tuple(map(routable_name, [via] if isinstance(via, str) else via)),
    )
    draft = Draft.as_typed(check_service(service or public.services[0]), text, at, kind)
    trust, connection = public.new_trust(), Connection(transport)
    with closing(Outbox(Path(outbox) if outbox else None)) as box:
        box.set_via(call_id := box.add(draft), nodes)
        async with (
            connection,
            Client(connection, trust=trust, via=Via(nodes, public.via)) as client,
            Call(client, public, trust, box, call_id) as call,
        ):
            yield PlacedCall(call)


class Desk:
    def __init__(self, office: Office, store: OfficeStore) -> None:
        self._office, self._store = office, store
        self._desk = desk = Dispatcher(store)
        self.say, self.send_photo, self.transfer, self.close = (
            desk.say,
            desk.send_photo,
            desk.transfer,
            desk.close,
        )

    @property
    def subscribed(self) -> bool:
        return self._office.subscribed

    def mark_read(self, number: int) -> None:
        self._desk.read(number)

    async def updates(self) -> AsyncIterator[TakenCall]:
        """Each open call, then each call that arrives or changes. Its last update shows how it left."""
        told: dict[int, TakenCall] = {}
        run, seq = self._store.changes.run, self._store.changes.last
        calls = self._store.open_calls()
        while True:
            for call in (each for each in calls if each.is_open or each.number in told):
                now: TakenCall = {
                    **call_fields(call),
                    "messages": _said(self._store.transcript(call).whole_call()),
                }
                if told.pop(call.number, None) != now:
                    yield copy.deepcopy(now)
                if call.is_open:
                    told[call.number] = now
            await asyncio.sleep(_POLL_SECONDS)
            changes, since = self._store.changes, self._store.changes.still_holds(run, seq)
            run, seq = changes.run, changes.last
            changed = (self._store.by_id(each.key) for each in changes.after(since) if each.kind == "call")
            calls = sorted(filter(None, changed), key=lambda call: call.number)


@asynccontextmanager
async def take_calls(bundle: _File, database: _File, *, transport: str | None = None) -> AsyncIterator[Desk]:
    """Run the office, in place of `ndnapp office`. Each call is in the database before it is answered."""
    loaded, path, connection = Bundle.load(bundle, "office"), Path(database), Connection(transport)
    # The office watches for other connections' changes, so the desk has one of its own.
    with (
        exclusive(path),
        closing(open_to_run(path, (loaded.name, loaded.service))) as store,
        closing(OfficeStore(path)) as desk_store,
    ):
        async with connection, Office(connection, loaded, store, workers=1) as office:
            yield Desk(office, desk_store)


def read_victims(
    bundle: _File, database: _File | None = None, incident: str | None = None
) -> list[VictimSummary]:
    """As `triage list --json` gives them: from the running responder, or else from its database."""
    if not (path := Path(database or database_beside(Path(bundle)))).exists():
        raise InputError(f"there is no database {path}")
    return Remote(Path(bundle), path).ask(triage.victims, incident)["victims"]
