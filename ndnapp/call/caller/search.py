"""Finding an office: the one that covers the caller, or else those near it, its backups, and the last resort."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import first_of
from ndnapp.call.caller.carrier_request import ask_carrier
from ndnapp.call.caller.outbox import Outbox, OutgoingCall
from ndnapp.call.messages.answer import Answer, check_answer
from ndnapp.call.messages.body import NOWHERE, Body
from ndnapp.call.messages.envelope import Form, seal_attempt
from ndnapp.call.messages.parts import seal_parts
from ndnapp.call.messages.statement import check_statement
from ndnapp.copss.client import Client
from ndnapp.copss.due import Due
from ndnapp.copss.publication import Publication, lock_for
from ndnapp.copss.requesting import Patience
from ndnapp.credentials.attributes import Audience, near_audience
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.net.trust import Trust

_CARRIER_SECONDS, _CARRIER_PATIENCE_SECONDS, _NODE_PATIENCE_SECONDS = 0.3, 3, 60
_GRACE_SECONDS = 0.25  # When a link returns all may answer at once. Each audience gives way to those before.
_LAST_RESORT_TIMES = 3  # As long as the backups are waited for.


class Schedule(NamedTuple):
    """In seconds after a reply was due. None leaves that step out, and those after it."""

    spread_after: float | None = 1
    backup_after: float | None = 5
    replace_silent_office_after: float = 10


class Choice(NamedTuple):
    answer: Answer
    epoch: int  # 1 only for an answer to the first attempt, so that other offices can tell.


class Means(NamedTuple):
    client: Client
    public: PublicParameters
    trust: Trust
    outbox: Outbox
    schedule: Schedule


class Search:
    def __init__(self, means: Means, call: OutgoingCall, on_change: Callable[[], None]) -> None:
        self._client, self._public, self._trust, self._outbox, self._schedule = means
        self._id, self._keys, self._draft, self._made_at = call.id, call.keys, call.draft, call.made_at
        self._on_change, self.signed = on_change, call.body or b""
        self._location = Body.verified(call.body).location if call.body else None
        self._released, self.sent = call.released, asyncio.Event()

    @property
    def is_placeless(self) -> bool:
        return self._location == NOWHERE

    @property
    def location(self) -> Location:
        return self._location or NOWHERE

    async def find(self) -> Choice:
        while True:
            if not self._location:
                await self._compose()
            if not (choice := await first_of(self._ask_in_turn(), self._until_placed())):
                continue
            await self._client.attachment.informed()
            if not self.is_revoked(choice.answer):
                return choice

    def is_revoked(self, answer: Answer) -> bool:
        return answer.signer in self._trust.revocations.key_ids

    async def _compose(self) -> None:
        await self._client.connection.ready()
        if self._draft.fix:
            self._sign(
                self._draft.fix, await ask_carrier(self._client.connection, self._keys, _CARRIER_SECONDS)
            )
            return
        began = absent_at = clock.steady()
        while not await self._take_carriers_word():
            if not self._client.attachment.is_attached:  # It may be the carrier, and about to come back.
                absent_at = clock.steady()
            if clock.steady() > min(absent_at + _CARRIER_PATIENCE_SECONDS, began + _NODE_PATIENCE_SECONDS):
                self._sign(NOWHERE, b"")
                return

    async def _take_carriers_word(self) -> bool:
        statement = await ask_carrier(self._client.connection, self._keys, 1)
        with suppress(DecodeError):
            self._sign(check_statement(statement, self._keys.public, self._trust)[0], statement)
            return True
        await asyncio.sleep(_CARRIER_SECONDS)
        return False

    async def _until_placed(self) -> None:
        while self.is_placeless:
            if await self._take_carriers_word():
                return
            await asyncio.sleep(_CARRIER_PATIENCE_SECONDS)
        await asyncio.Event().wait()

    def _sign(self, location: Location, statement: bytes) -> None:
        keys, draft = self._keys, self._draft
        words = draft.kind, draft.text, draft.note
        body = Body(
            keys.public, *words, location, bool(draft.fix), int(self._made_at), statement, marks=draft.marks
        )
        signed = body.sign_in_parts(keys) if self._public.compact else body.sign(keys)
        self._outbox.set_body(self._id, signed)
        self.signed, self._location = signed, location
        self._on_change()

    def _attempt(self, audience: Audience) -> Publication:
        key, service = self._public.key, self._draft.service
        if not (attempt := self._outbox.attempt(self._id, audience, key.id)):
            compact, release = self._public.compact, self._release_of(Form(audience))
            attempt = seal_attempt(
                key, service, audience, self.location, self.signed, compact, release=release
            )
            self._outbox.keep_attempt(self._id, audience, key.id, attempt)
        return attempt

    def parts(self, *, as_first_sent: bool = False) -> list[Publication]:
        lock = lock_for(self._keys.release(Form.PART, 0 if as_first_sent else self._released))
        return seal_parts(self._keys.public, self._draft.service, self.signed, lock)

    def _release_of(self, form: Form) -> bytes:
        return self._keys.release(form, self._released)

    def give_up_attempts(self) -> list[bytes]:
        """The releases of all that has been sent. They let anyone reply, so it is sealed anew if needed again."""
        forms = Form.PART, *map(Form, dict.fromkeys([*self._audiences(), Audience.LAST_RESORT]))
        releases = list(map(self._release_of, forms))
        self._outbox.note_release(self._id)
        self._released += 1
        return releases

    def check(self, wire: bytes) -> Answer:
        return check_answer(wire, self._keys, self._draft.service, self._trust)

    def _audiences(self) -> dict[Audience, float]:
        """Each with how long after the first answer was due it is asked."""
        if self.is_placeless:
            return {Audience.LAST_RESORT: 0}
        if (after := self._schedule.backup_after) is None:
            return {Audience.FIRST: 0}
        later = {near_audience(self.location): after, Audience.BACKUP: after}
        asked = {audience: seconds for audience, seconds in later.items() if audience is not None}
        return {Audience.FIRST: 0, **asked, Audience.LAST_RESORT: _LAST_RESORT_TIMES * after}

    def _note_sent(self) -> None:
        if not self.sent.is_set():
            self.sent.set()
            self._on_change()

    async def _ask_in_turn(self) -> Choice | None:
        patience, parts, due = Patience(self._schedule.spread_after), self.parts(), Due()

        async def ask(place: int, audience: Audience, after: float) -> Choice:
            epoch = 1 if audience == Audience.FIRST else 2
            if not place:
                attempt = self._attempt(audience)
                asking = self._client.request(
                    attempt, self.check, patience, self._note_sent, companions=parts, due=due
                )
                return Choice(await asking, epoch)
            await self.sent.wait()  # Time spent with no network is no reason to tell more offices.
            await due.passed_by(after)
            again = replace(patience, companions_first=False)
            answer = await self._client.request(self._attempt(audience), self.check, again, companions=parts)
            await asyncio.sleep(_GRACE_SECONDS * (place + 1))
            return Choice(answer, epoch)

        return await first_of(*(ask(place, *each) for place, each in enumerate(self._audiences().items())))

    async def another(self, left: Answer) -> Answer:
        """Any other office that can be reached right now."""

        def different(wire: bytes) -> Answer:
            if (answer := self.check(wire)).office_key == left.office_key:
                raise DecodeError("this is the answer of the office that was left")
            return answer

        async def ask(audience: Audience) -> Answer:
            if audience == Audience.LAST_RESORT and not self.is_placeless:
                await asyncio.sleep(self._schedule.replace_silent_office_after)
            # A revoked office may well answer first on the tree, every time.
            patience = Patience(self._schedule.spread_after if self.is_revoked(left) else None)
            return await self._client.request(self._attempt(audience), different, patience)

        return await first_of(*map(ask, self._audiences()))
