"""The board of the town in a folder, whether it runs or not."""

import asyncio
from contextlib import suppress
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.locks import is_in_use
from ndnapp.base.tasks import until
from ndnapp.health.asking import ask_board
from ndnapp.health.board import Board, Viewpoint, board_of
from ndnapp.health.memory import Memory
from ndnapp.health.register import node_id
from ndnapp.net.connection import Connection
from ndnapp.town.forwarders import likely_transports
from ndnapp.town.settings import FILE_NAME, read_settings
from ndnapp.town.sites import own_node, register_of

_PATIENCE_SECONDS = 10


async def _ask_at(transport: str) -> Board | None:
    async with Connection(transport, quiet=True) as connection:
        with suppress(NdnappError):
            if await until(lambda: connection.connected, 0.5):
                return await ask_board(connection)
    return None


async def board_in(folder: Path) -> Board:
    settings = read_settings(folder)
    register = register_of(folder, settings)
    own = register.with_id(node_id(own_node(folder, settings).name)) or register.sites[0]
    if not is_in_use(folder / FILE_NAME):
        return board_of(register, Memory.load(folder).heard, Viewpoint(own, clock.now(), is_running=False))
    deadline = clock.steady() + _PATIENCE_SECONDS
    while clock.steady() < deadline:
        for transport in likely_transports(folder, settings):
            if (board := await _ask_at(transport)) and board["seen_from"] == own.name:
                return board
        await asyncio.sleep(0.5)
    raise NdnappError(
        f"the town in {folder} runs, and does not answer. It may be starting, or its forwarder may be down. "
        "If it was started with NDN_CLIENT_TRANSPORT, set that here too"
    )
