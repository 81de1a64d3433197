"""Playing a scenario's callers. Each is the product's own caller, whose call carries the exercise's mark."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing, closing, suppress
from typing import NamedTuple

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import Service, until
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.copss.client import Client
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.town.scenario import Caller

_TYPING_SECONDS, _LAST_WORD_SECONDS = 3, 10


class Staging(NamedTuple):
    public: PublicParameters
    service: str
    exercise: str
    language: str = "en"
    speed: float = 1


class Players(Service):
    def __init__(
        self,
        connection: Connection,
        staging: Staging,
        parts: Sequence[tuple[Caller, Location]],
        tell: Callable[[int, str, str], None],
    ) -> None:
        """`tell` is given a caller's number, what has happened, and its words."""
        super().__init__(connection.counters)
        self._staging, self._parts, self._tell = staging, parts, tell
        self._trust = staging.public.new_trust()
        self._client = Client(connection, trust=self._trust)
        self._calls: list[Call] = []
        self._is_over = False

    async def _start(self) -> None:
        self._outbox = self._cleanup.enter_context(closing(Outbox(None)))
        await self._cleanup.enter_async_context(self._client)
        self._began_at = clock.steady()
        self._playing = [self._tasks.spawn(self._play(n, *each)) for n, each in enumerate(self._parts, 1)]

    @property
    def have_finished(self) -> bool:
        """Every call has been made and closed."""
        return all(each.done() for each in self._playing)

    async def wind_up(self) -> None:
        """Nobody else calls. Those who have called stay a moment to hear the end, so that no office repeats it."""
        self._is_over = True
        for each in (each for each in self._calls if not each.record.answer and not each.record.ended):
            each.withdraw()
        await until(
            lambda: all(e.record.ended or not e.record.answer for e in self._calls), _LAST_WORD_SECONDS
        )

    async def _wait_for(self, at_s: float) -> None:
        await asyncio.sleep(self._began_at + at_s / self._staging.speed - clock.steady())

    async def _play(self, number: int, caller: Caller, place: Location) -> None:
        public, service, exercise, language, speed = self._staging
        await self._wait_for(caller.at_s)
        if self._is_over:
            return
        draft = Draft.as_typed(service, caller.said_in(language), place, caller.kind).for_exercise(exercise)

        async def say(at_s: float, text: str) -> None:
            await self._wait_for(at_s)
            with suppress(InputError):  # The call has been closed.
                if not self._is_over:
                    call.say(text)
                    self._tell(number, "writes", text)

        async with (
            Call(self._client, public, self._trust, self._outbox, self._outbox.add(draft)) as call,
            aclosing(call.changes()) as changes,
        ):
            self._calls.append(call)
            self._tell(number, "calls", draft.text)
            for each in caller.later:
                self._tasks.spawn(say(each.at_s, each.said_in(language)))
            office, heard = None, set[bytes]()
            async for _ in changes:
                if call.record.confirmed and call.record.answer and office != call.record.answer.office:
                    self._tell(number, "reaches", office := call.record.answer.office)
                for message in call.messages():
                    if not message.outgoing and message.kind == MessageKind.TEXT and message.uid not in heard:
                        heard.add(message.uid)
                        self._tell(number, "reads", message.text)
                        if answer := caller.answer_to(message.text):
                            self._tasks.spawn(
                                say((clock.steady() - self._began_at) * speed + _TYPING_SECONDS, answer)
                            )
                if call.record.ended:
                    self._tell(number, "ends", "")
                    await asyncio.sleep(1)  # For its last receipt to leave.
                    return
