"""What a running office does for its exercises: it tells the other offices, and withdraws its warnings at the end."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from ndnapp.base import timers
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import Service, nap
from ndnapp.call.messages.exercise import exercise_notice, open_exercise_notice
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.client import Client
from ndnapp.copss.order import Order
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.trust import Trust, Untrusted


class ExerciseNews(Service):
    def __init__(
        self, client: Client, bundle: Bundle, trust: Trust, store: OfficeStore, on_end: Callable[[], None]
    ) -> None:
        super().__init__(client.counters)
        self._client, self._bundle, self._trust, self._store = client, bundle, trust, store
        self._exercises, self._on_end = Exercises(store), on_end
        self._wake = asyncio.Event()
        self.note_change = self._wake.set

    async def _start(self) -> None:
        self._tasks.keep_running(self._keep_telling)

    def on_notice(self, content: bytes) -> None:
        """An office that takes no part keeps nothing. Only one that takes part is heeded."""
        word, office = open_exercise_notice(content, self._trust, self._bundle.service)
        taking_part = (self._exercises.get(word.id) or word).offices
        if office not in taking_part:
            raise Untrusted(f"{office} takes no part in that exercise")
        # Each office passes on the end, as each has warnings of its own to withdraw.
        if self._bundle.name in taking_part and self._exercises.take(word, is_told=word.is_going_on):
            self._wake.set()
            self._on_end()

    async def _keep_telling(self) -> None:
        bundle = self._bundle
        while True:
            for each in () if self._store.is_standby else self._exercises.untold():
                if len(each.offices) > 1:
                    notice = exercise_notice(each, bundle.identity, bundle.service)
                    await self._client.place(Order.of(notice, hold_after=0), bytes)
                while not each.is_going_on and not await self._withdraw_warnings():
                    await asyncio.sleep(timers.SWEEP)
                self._exercises.note_told(each)
            await nap(self._wake, None)

    async def _withdraw_warnings(self) -> bool:
        """Those of this office that are marked as an exercise. False if its node did not answer."""
        from ndnapp.warning.issuing import Issuer, read_board  # Slow to import.

        if not self._bundle.warner or self._exercises.going_on():
            return True
        try:
            async with Connection(self._client.connection.transport.uri, quiet=True) as connection:
                for alert, (part, *_) in (await read_board(connection, self._bundle.public)).standing():
                    if alert.status == "Exercise" and part.signer.holder == self._bundle.name:
                        with suppress(InputError):  # A dispatcher has just cancelled it.
                            await Issuer(self._bundle, connection).cancel(alert.identifier)
        except NoAnswer:
            return False
        return True
