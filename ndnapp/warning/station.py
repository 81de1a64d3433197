"""A node's part: it verifies warnings, keeps them while they matter, and gives them to whoever asks."""

import asyncio
import itertools
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.fallback import FallbackDatabase
from ndnapp.base.storage import transaction
from ndnapp.base.tasks import Service
from ndnapp.base.timers import Timing
from ndnapp.base.wire import uint
from ndnapp.copss.client import Busy, Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Publication
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.management import Management
from ndnapp.net.names import Name, name_of, value_of
from ndnapp.net.trust import Trust
from ndnapp.warning import history
from ndnapp.warning.board import Board
from ndnapp.warning.parts import verify_part

STATION = name_of("localhop", "warnings")
LIST, PART, AGE = ((*STATION, *name_of(verb)) for verb in ("list", "part", "age"))
IDS_AT_ONCE, AGE_BYTES = 400, 4
_TIMING = Timing(hello=3)  # Its agent cannot restart without it.
_MOST_PARTS, _SWEEP_SECONDS, _SWEEPS_TO_A_RENEWAL, _SWEEPS_TO_A_SAVE = 4000, 2, 1800, 30
_SCHEMA = "CREATE TABLE parts (id BLOB PRIMARY KEY, arrived REAL NOT NULL, publication BLOB NOT NULL)"
_ADD_AGE = "ALTER TABLE parts ADD COLUMN age REAL NOT NULL DEFAULT 0"  # By the time that the node has run.


class Station(Service):
    def __init__(
        self, connection: Connection, identity: Identity, trust: Trust, prefix: Name, path: Path | None
    ) -> None:
        """`connection` must be its own."""
        super().__init__(connection.counters)
        self._connection, self._trust, self._prefix = connection, trust, prefix
        self._client, self.board = Client(connection, identity, trust, _TIMING), Board(trust)
        self.database = FallbackDatabase(path, "warning", [_SCHEMA, _ADD_AGE, history.SCHEMA])
        self._cleanup.callback(self.database.close)

    async def _start(self) -> None:
        for part_id, wire, age in self.database.execute("SELECT id, publication, age FROM parts").fetchall():
            try:
                self.board.add(verify_part(Publication.from_bytes(wire), self._trust), age)
            except (DecodeError, TypeError):
                self.database.execute("DELETE FROM parts WHERE id = ?", (part_id,))
        await self._cleanup.enter_async_context(self._client)
        self._client.listen(self._prefix, self._on_delivery)
        Management(self._connection).serve(STATION, self.answer)
        self._tasks.keep_running(self._sweep)

    async def _on_delivery(self, delivery: Delivery) -> None:
        part = verify_part(delivery.publication, self._trust)
        if part.id in self.board.parts:
            return
        if len(self.board.parts) >= _MOST_PARTS:
            self.counters["dropped_too_many_warnings"] += 1
            raise Busy
        self.board.add(part)
        self.database.execute(
            "REPLACE INTO parts VALUES (?, ?, ?, 0)", (part.id, clock.now(), part.publication.to_bytes())
        )
        for posted in (each for each in self.board.posted if part in each.parts):
            history.note(self.database, posted)

    async def answer(self, request: Request) -> bytes | None:
        """`list/<after>/<nonce>` gives ids, and `part` or `age`, with `<id>/<nonce>`, one part's. No place is told."""
        if len(name := request.interest.name) != len(LIST) + 2:
            return None
        if name[:-2] == LIST:
            return b"".join(
                sorted(each for each in self.board.parts if each > value_of(name[-2]))[:IDS_AT_ONCE]
            )
        if not (part := self.board.parts.get(value_of(name[-2]))):
            return None
        return (
            uint(int(self.board.age(part.id)), AGE_BYTES) if name[:-2] == AGE else part.publication.to_bytes()
        )

    async def _sweep(self) -> None:
        await self._client.attachment.informed()  # Of the time, by the other nodes' clocks.
        for sweep in itertools.count(1):
            if lapsed := self.board.lapsed(clock.now()):
                self.board.forget(lapsed)
                self.database.executemany("DELETE FROM parts WHERE id = ?", zip(lapsed))
            await asyncio.sleep(_SWEEP_SECONDS)
            is_renewal = not sweep % _SWEEPS_TO_A_RENEWAL
            if is_renewal or (not sweep % _SWEEPS_TO_A_SAVE and self.board.has_doubts(clock.now())):
                with transaction(self.database):
                    ages = [(self.board.age(each), each) for each in self.board.parts]
                    self.database.executemany("UPDATE parts SET age = ? WHERE id = ?", ages)
            if is_renewal:
                await self._hold_again()

    async def _hold_again(self) -> None:
        """Agents hold a parcel for a day, and a warning may last longer."""
        ended = self.board.ended(clock.now())
        marked = {p.id for each in self.board.posted if each.alert.status == "Exercise" for p in each.parts}
        for part in [each for name, each in self.board.parts.items() if name not in ended]:
            with suppress(NoAnswer):
                await self._client.hold(replace(part.publication, is_exercise=part.id in marked))
