"""What callers do, and what their screens show."""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import aclosing, closing
from dataclasses import dataclass, field
from functools import partial

from ndnapp.base import clock
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.caller.sealer import Sealer, audiences_of
from ndnapp.call.conversation.transcript import Message, MessageKind
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.testbed.scenario.checker.states import check_claim, check_phone
from ndnapp.testbed.scenario.checker.story import MARK, CallStory, PhoneScreen, Problem, Said, Story
from ndnapp.testbed.scenario.keys import CARRIER, COVERAGE, ENROLLED
from ndnapp.testbed.scenario.stage import CannotAct, Page, Program, Stage

_PNG = b"\x89PNG\r\n\x1a\n"
_MORE_WORDS = " 火事です" * 100  # They need two parts.


def words_of(writer: str, what: str = "needs help") -> str:
    return f"{MARK.decode()}of {writer}, {what}]"


def shown(messages: Iterable[Message], *, outgoing: bool) -> list[Message]:
    kinds = MessageKind.TEXT, MessageKind.PHOTO
    return [each for each in messages if each.kind in kinds and bool(each.outgoing) == outgoing]


def next_body(story: CallStory, photo_bytes: float) -> bytes:
    """One that no other message has."""
    text = f"{story.words} message {len(story.said)}".encode()
    return _PNG + text + bytes(int(photo_bytes)) if photo_bytes else text


@dataclass
class _Phone:
    host: str
    era: str
    program: Program
    page: Page | None
    call: Call | None = None
    claims: set[tuple[str, bytes | None, str | None]] = field(default_factory=set)


class Callers:
    def __init__(
        self, stage: Stage, story: Story, report: Callable[[Problem], None], note: Callable[[str], None]
    ) -> None:
        self._stage, self._story, self._report, self._note = stage, story, report, note
        self.phones: dict[str, _Phone] = {}
        self.era = ENROLLED

    def seal_ahead(self, name: str, lat: float, lon: float) -> None:
        """Each caller has a phone to do it. One process could not seal a surge as fast as it sends it."""
        public, place = self._stage.keys.public[self.era], Location(lat=lat, lon=lon)
        with closing(Outbox(self._stage.database(name))) as box:
            sealer = Sealer(
                public, public.new_trust(), box, box.get(box.add(Draft("119", words_of(name), place)))
            )
            sealer.sign(place, b"")
            for audience in audiences_of(place):
                sealer.attempt(audience, 0)

    def call(self, name: str, host: str, lat: float, lon: float, stays: bool, *manners: str) -> None:
        """One who does not stay hangs up when an office has it all. The manners are page, long and no-fix."""
        words, is_long, has_fix = words_of(name), "long" in manners, "no-fix" not in manners
        text, note = (words + _MORE_WORDS, words_of(name, "asthma")) if is_long else (words, "")
        place = (lat, lon) if has_fix else COVERAGE[:2]
        story = self._story.calls[name] = CallStory(words, text, note, *place, clock.steady(), stays, has_fix)
        story.was_offline = not self._stage.programs[f"{host} forwarder"].running
        program = self._stage.program(name, partial(self._run, name))
        self.phones[name] = _Phone(
            host, self.era, program, self._stage.page(name) if "page" in manners else None
        )
        program.start()

    def move(self, name: str, host: str) -> None:
        self._phone(name).host, self._story.calls[name].was_offline = host, False
        self.reload(name)

    def reload(self, name: str) -> None:
        """The page, or else the command is run again with --resume."""
        (program := self._phone(name).program).kill()
        program.start()

    def say(self, name: str, photo_bytes: float = 0) -> None:
        phone, story = self._phone(name), self._story.calls[name]
        if not phone.program.running or story.has_gone:
            raise CannotAct("the phone is off, or shows that the call has ended")
        story.said.append(Said("", body := next_body(story, photo_bytes), True))
        try:
            if phone.page:
                phone.page.write(body, bool(photo_bytes))
            elif call := phone.call:
                phone.program.do(lambda: call.send_photo(body) if photo_bytes else call.say(body.decode()))
            else:
                story.said.pop()
                raise CannotAct("the phone is still starting")
        except sqlite3.Error:
            story.said[-1] = Said("", body, False)
            raise

    def leave(self, name: str) -> None:
        """For good, once the phone shows that an office has all that was written."""
        phone, story = self._phone(name), self._story.calls[name]
        written = sum(not each.by for each in story.said)
        has_arrived = sum(state in ("received", "read") for _, state in story.screen.mine) == written
        if not (story.screen.is_settled and has_arrived) or story.screen.has_ended:
            raise CannotAct("the caller is still waiting, or the call has ended")
        story.stays = False
        phone.program.kill()

    def note_start(self, program: str) -> None:
        for name, phone in self.phones.items():
            if program == f"{phone.host} forwarder":
                self._story.calls[name].was_offline = False

    def has_finished(self, name: str) -> bool:
        story = self._story.calls[name]
        return story.screen.has_ended or (story.screen.is_settled and not story.stays)

    def _phone(self, name: str) -> _Phone:
        if name not in self.phones:
            raise CannotAct("there is no such caller")
        return self.phones[name]

    async def _run(self, name: str) -> None:
        phone, story = self.phones[name], self._story.calls[name]
        story.carrier = COVERAGE if phone.host == CARRIER else story.carrier
        if not phone.page:
            return await self._run_command(name, phone, story)
        return await phone.page.run(phone.host, story, partial(self._look, name))

    async def _run_command(self, name: str, phone: _Phone, story: CallStory) -> None:
        public, phone.call = self._stage.keys.public[phone.era], None
        via = Via(listed=[each.prefix for each in self._stage.reach.values() if each.prefix])
        connection, trust = Connection(self._stage.transport(phone.host), quiet=True), public.new_trust()
        with closing(Outbox(self._stage.database(name))) as box:
            fix = Location(lat=story.lat, lon=story.lon) if story.has_fix else None
            call_id = next((e.id for e in box.calls()), None) or box.add(
                Draft("119", story.text, fix, note=story.note)
            )
            async with (
                connection,
                Client(connection, trust=trust, via=via) as client,
                Call(client, public, trust, box, call_id, converse=story.stays) as call,
                aclosing(call.changes()) as changes,
            ):
                phone.call = call
                async for _ in changes:
                    if not call.record.ended and box.transcript(call.record).askable():
                        call.ask_for_photos()
                    if self._look(name, _screen_of(call)):
                        return

    def _look(self, name: str, screen: PhoneScreen) -> bool:
        """True if the caller now puts the phone away."""
        story, phone = self._story.calls[name], self.phones[name]
        story.screen = screen
        story.answered_at = story.answered_at or (clock.steady() if screen.office else None)
        claims = [(None, screen.state), *screen.mine, *([(None, "ended")] if screen.has_ended else [])]
        for message, state in claims:
            if (claim := (state, message, screen.office)) not in phone.claims:
                phone.claims.add(claim)
                if message and state in ("received", "read"):
                    story.received_at.setdefault(message, clock.steady())
                words = {"received": "received by the office", "read": "read by a dispatcher"}.get(
                    state, state
                )
                self._note(
                    f"{name} sees {'a message' if message else 'the call'} {words}: {screen.office or '-'}"
                )
                for problem in check_claim(self._story, name, state, message):
                    self._report(problem)
        for problem in check_phone(self._story, name):
            self._report(problem)
        return self.has_finished(name)


def _screen_of(call: Call) -> PhoneScreen:
    record, messages = call.record, call.messages()
    return PhoneScreen(
        call.state.name.lower(),
        record.answer.office if record.answer else None,
        record.is_settled,
        record.ended,
        [(each.body, call.state_of(each).name.lower()) for each in shown(messages, outgoing=True)],
        [each.body for each in shown(messages, outgoing=False)],
    )
