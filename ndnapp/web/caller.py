"""The caller's page. For a browser that cannot seal its call, this node makes it, and so sees all of it."""

import asyncio
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import aclosing, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.fallback import FallbackDatabase
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.tasks import until
from ndnapp.base.troubles import Trouble, trouble
from ndnapp.base.typed import Json
from ndnapp.base.wire import mended
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import MIGRATIONS, Draft, Outbox
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES
from ndnapp.call.messages.body import CallerKeys, Mark, may_be_cut
from ndnapp.call.messages.details import Details
from ndnapp.call.office.views import circle_fields
from ndnapp.copss.client import Client
from ndnapp.copss.delivery.orders import Orders
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.tree.generations import Generations
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.coverage import coverage_of
from ndnapp.exchange.angles import location_from
from ndnapp.exchange.locations import parse_location
from ndnapp.exchange.photos import fit_to_show
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.net.names import name_of
from ndnapp.warning.watcher import Watcher
from ndnapp.web import libraries
from ndnapp.web.caller_views import CallerState, Deployment, Placed, Withdrawn, own_call, public_warning
from ndnapp.web.common import File, locate, photo_among
from ndnapp.web.options import WebOptions
from ndnapp.web.sealed_calls import SealedCalls
from ndnapp.web.server import Route, Visitor, WebServer, upload_bytes
from ndnapp.web.staff_nearby import StaffNearby

_KEEP_SECONDS, _DOUBT_SECONDS, _FETCH_SECONDS = 24 * 3600, 3600, 1.5
_MOST_TOLD_BYTES = 10_000  # In base 64, so that it fits a packet.
_CALLS_A_MINUTE, _MOST_SENT_BYTES = 20, 20_000_000  # From one address; in one call.


def _keys(token: str) -> CallerKeys:
    """The page's own random token is the call's secret. So asking twice makes one call."""
    if not re.fullmatch("[0-9a-f]{64}", token):
        raise InputError("the page's token is missing; load it again")
    return CallerKeys(sealing.derive(bytes.fromhex(token), "web caller"))


def _location(fields: Json) -> Location:
    try:
        return location_from(**fields)
    except TypeError:
        raise InputError(
            "a place has the numbers lat, lon and perhaps accuracy_m", code="malformed"
        ) from None


def _age(seconds: float) -> float:
    """No age is a reason to refuse a call."""
    return min(seconds, clock.now()) if seconds > 0 else 0


def _in_words(details: Details, marks: Mark) -> dict[str, str]:
    fix, unable = details.fix, [each.name or "" for each in marks & (Mark.CANNOT_HEAR | Mark.CANNOT_SPEAK)]
    return {
        **dict(zip(("Name", "Address", "Floor"), details[:3], strict=True)),
        "The place was set by hand. The phone's own fix": f"{fix.lat:.6f}, {fix.lon:.6f}" if fix else "",
        "The caller": ", ".join(unable).lower().replace("_", " "),
    }


async def _ignore(_: Delivery) -> None:
    pass


class CallerServer(WebServer):
    """Serves the caller's page, beside a node's agent."""

    takes_plain_http = True

    def __init__(
        self,
        options: WebOptions,
        connection: Connection,
        orders: Orders,
        bundle: Bundle,
        outbox: Path | None,
        generations: Generations | None = None,
        is_cut_off: Callable[[], bool] | None = None,
    ) -> None:
        super().__init__(options, {"/": "caller"}, None, connection.counters)
        self._connection, self._trust = connection, bundle.public.new_trust()
        self._generations = generations or Generations(bundle.public.anchor, bundle.call_keys)
        self._public = bundle.public.with_key(self._generations.served)
        self.database = FallbackDatabase(outbox, "outbox", MIGRATIONS)
        self._outbox = self._cleanup.enter_context(closing(Outbox(self.database)))
        self._coverage = coverage_of(bundle.carrier.certificate) if bundle.carrier else None
        self._lacks_libraries = not libraries.are_present()
        self._client = Client(connection, bundle.identity, self._trust)
        self.sealed = SealedCalls(
            self._client, orders, self._public.services, bool(self._coverage), self.changed
        )
        self._calls: dict[bytes, tuple[Call, asyncio.Task[None]]] = {}
        self._tokens: dict[bytes, str] = {}
        self._recent: Counter[str] = Counter()
        self._fetched: dict[bytes, int] = {}  # The last message that each call's page has been given.
        self._nearby, self._is_a_site = (
            StaffNearby(connection, is_cut_off or bool, self.changed),
            bool(is_cut_off),
        )
        self.routes = {
            "tell_staff": Route(self._nearby.tell_staff, max_bytes=_MOST_TOLD_BYTES),
            "deployment": Route(self._deployment),
            "state": Route(self._state),
            "locate": Route(locate),
            "call": Route(self._place),
            "say": Route(self._say, max_bytes=upload_bytes(MAX_PHOTO_BYTES)),
            "photo": Route(self._photo),
            "withdraw": Route(self._withdraw),
            **self.sealed.routes,
        }

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._client)
        # This shows the node's certificate, without which all of the page's callers would have one caller's share.
        self._client.listen(name_of("pages", chance.token(8).hex()), _ignore)
        await self._cleanup.enter_async_context(self.sealed)
        watcher = Watcher(self._connection, self._trust, lambda is_news: self.changed() if is_news else None)
        self._warnings = (await self._cleanup.enter_async_context(watcher)).board
        self._generations.on_change.append(self._follow_generation)
        self._cleanup.callback(self._generations.on_change.remove, self._follow_generation)
        self._follow_generation()
        for each in self._outbox.calls():
            self._follow(each.id)
        self._tasks.keep_running(self._forget_old_calls)
        if self._is_a_site:
            await self._cleanup.enter_async_context(self._nearby)
        await super()._start()

    def troubles(self) -> Iterator[Trouble]:
        yield from super().troubles()
        if self._lacks_libraries:
            yield trouble("sealing", libraries.MISSING)

    def _follow_generation(self) -> None:
        if (key := self._generations.served) != self._public.call_key:
            self._public = self._public.with_key(key)
            for call, _ in self._calls.values():
                call.use(self._public)
            self.changed()

    def _follow(self, call_id: bytes) -> None:
        async def has_reached() -> bool:
            latest = max(each.id for each in call.messages())
            return await until(lambda: self._fetched.get(call_id, 0) >= latest, _FETCH_SECONDS, 0.1)

        call = Call(self._client, self._public, self._trust, self._outbox, call_id, has_reached=has_reached)

        async def follow() -> None:
            if call.record.ended:
                return
            async with call, aclosing(call.changes()) as changes:
                async for _ in changes:
                    self.changed(self._tokens.get(call_id, "-"))
                    if call.record.ended:
                        return

        self._calls[call_id] = call, self._tasks.spawn(follow())

    async def _forget_old_calls(self) -> None:
        jumps, doubt_until = clock.Jumps(), clock.steady() + _DOUBT_SECONDS
        while True:
            await asyncio.sleep(60)
            self._recent.clear()
            if jumps.since_last_asked():
                doubt_until = clock.steady() + _DOUBT_SECONDS
            if clock.steady() < doubt_until:  # A call may only look old, because the clock has been set.
                continue
            for call_id, (call, task) in list(self._calls.items()):
                if call.record.answer or call.record.ended:  # One that no office has is never given up.
                    if clock.now() - self._outbox.last_activity(call_id) > _KEEP_SECONDS:
                        task.cancel()
                        del self._calls[call_id]
                        self._tokens.pop(call_id, None)
                        self._fetched.pop(call_id, None)
                        self._outbox.forget(call_id)

    def _find(self, visitor: Visitor) -> Call | None:
        if not (found := self._calls.get(call_id := _keys(visitor.token).public.call_id)):
            return None
        self._tokens[call_id] = visitor.token
        return found[0]

    def _call_of(self, visitor: Visitor) -> Call:
        if not (call := self._find(visitor)):
            raise InputError("there is no call")
        return call

    def _deployment(self, _: Visitor, language: str = "en") -> Deployment:
        """The same for every phone, wherever it is."""
        public, warnings = self._public, self._warnings.with_infos(clock.now(), None, language)
        return {
            "anchor": to_text(public.anchor.wire),
            "key": to_text(public.encoded_key) if public.compact else "",
            "generation": public.generation,
            "key_signature": to_text(public.key_signature) if public.compact else "",
            "revocations": [to_text(each.wire) for each in self._trust.revocations.lists],
            "services": list(public.services),
            "coverage": circle_fields(self._coverage) if self._coverage else None,
            "warnings": [public_warning(*each) for each in warnings],
            "now": clock.now(),
            "site": self._nearby.news,
            "certificate_ends_at": self._certificate.expires_at if self._certificate else None,
        }

    def _state(self, visitor: Visitor, place: Json | None = None, language: str = "en") -> CallerState:
        call = self._find(visitor)
        here = (call and call.record.draft.fix) or (_location(place) if place else self._coverage)
        if call:
            self._fetched[call.record.id] = max((each.id for each in call.messages()), default=0)
        return {
            "services": list(self._public.services),
            "coverage": circle_fields(self._coverage) if self._coverage else None,
            "warnings": self._warnings.in_force(clock.now(), here, language),
            "call": own_call(call) if call else None,
        }

    def _place(
        self,
        visitor: Visitor,
        kind: str,
        text: str = "",
        note: str = "",
        typed: str = "",
        fix: Json | None = None,
        service: str | None = None,
        marks: Sequence[str] = (),
        details: Json | None = None,
        fix_age_s: float | None = None,
        age_s: float | None = None,
    ) -> Placed:
        """The ages are in seconds: of the phone's own fix, and of the call, which may have waited on the phone."""
        if self._find(visitor):
            return {"problem": None}
        if self._recent[visitor.address] >= _CALLS_A_MINUTE:
            raise NdnappError("too many calls from this device in a minute; still trying")
        if (service := service or self._public.services[0]) not in self._public.services:
            raise InputError(f"there is no service {service}")
        place, problem = None, None
        with suppress(InputError):
            place = _location(fix) if fix else None
        try:
            place = parse_location(typed) if typed else place
        except InputError as error:  # The call goes on, and the dispatcher may make sense of the words.
            problem = str(error)
        flags = Mark(sum({Mark.__members__.get(each.upper(), 0) for each in marks}))
        flags |= Mark.BY_HAND if typed and not problem else 0
        text = f"(PRACTICE) {text}" if Mark.PRACTICE in flags else text  # An older office knows no such mark.
        if age_s is None and may_be_cut(mended(note).encode()):  # Only an older page gives no age.
            note += "…"
        fix_at = None if fix_age_s is None else clock.now() - _age(fix_age_s)
        draft = replace(Draft.as_typed(service, text, place, kind, note), marks=flags, fix_at=fix_at)
        call_id = self._outbox.add(draft, _keys(visitor.token), _age(age_s or 0))
        given = Details.from_fields(
            {"fix": fix if Mark.BY_HAND in flags and typed else None, **(details or {})}
        )
        for what, words in {"Place as typed": typed if problem else "", **_in_words(given, flags)}.items():
            if words:
                self._outbox.pass_on(call_id, what, words)
        self._recent[visitor.address] += 1
        self._tokens[call_id] = visitor.token
        self._follow(call_id)
        return {"problem": problem}

    def _withdraw(self, visitor: Visitor) -> Withdrawn:
        if call := self._find(visitor):
            call.withdraw()
        return {"withdrawn": call.record.withdrawn if call else None}

    def _photo(self, visitor: Visitor, id: int) -> File:
        return photo_among(self._call_of(visitor).messages(), id)

    def _say(
        self,
        visitor: Visitor,
        text: str = "",
        photo: str | None = None,
        place: Json | None = None,
        id: Annotated[str, Meta(max_length=64)] = "",
    ) -> Json:
        """With an `id`, asking twice writes one message."""
        call = self._call_of(visitor)
        if (
            sum(len(each.body) + 4000 for each in call.messages())
            > _MOST_SENT_BYTES - bool(photo) * 4_000_000
        ):
            raise InputError("this call has no room for more photos" if photo else "this call is full")
        with self._outbox.atomically():
            if id and not self._outbox.note_written(call.record.id, mended(id)):
                return {}
            if place:
                call.move_to(_location(place))
            else:
                call.send_photo(fit_to_show(from_text(photo))) if photo else call.say(text)
        return {}
