"""Asking the town that runs on this machine for its board."""

import asyncio
import json
from collections.abc import Callable

from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service
from ndnapp.health.board import Board
from ndnapp.net.connection import Connection
from ndnapp.net.names import name_of
from ndnapp.net.packets import parsing
from ndnapp.net.segments import fetch_segments

BOARD = name_of("localhost", "ndnapp", "sites")
_LOOK_SECONDS = 3


async def ask_board(connection: Connection) -> Board:
    """Raises NoAnswer."""
    content = await fetch_segments(connection, BOARD)
    with parsing("the board"):
        board: Board = json.loads(content)
    return board


class BoardWatcher(Service):
    def __init__(self, transport: str, on_change: Callable[[], None]) -> None:
        super().__init__()
        self._connection, self._on_change = Connection(transport, quiet=True), on_change
        self.board: Board | None = None  # None while the town does not answer.

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._connection)
        self._tasks.keep_running(self._watch)

    async def _watch(self) -> None:
        told = None
        while True:
            await self._connection.ready()
            try:
                self.board = await ask_board(self._connection)
            except NdnappError:
                self.board = None
            if told != (told := self.board and [(e["up"], e["problems"]) for e in self.board["sites"]]):
                self._on_change()
            await asyncio.sleep(_LOOK_SECONDS)
