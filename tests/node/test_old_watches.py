"""A node of 0.2.0 kept its callers' watches in a table of their own."""

import asyncio
import sqlite3
from contextlib import closing

from ndnapp.base import sealing
from ndnapp.base.wire import counted, sized, uint
from ndnapp.copss.publication import Publication
from ndnapp.net.names import name_of
from ndnapp.testbed.scenario.schedule import links
from tests.virtual import town, virtually


@virtually
async def test_a_stored_watch_is_kept_after_the_upgrade():
    question, copy = (
        Publication(name_of("110"), each, sealing.verifying_key(bytes(32))) for each in (b"?", b"!")
    )
    watch = uint(30, 2) + counted([sized(question.to_bytes()), sized(copy.to_bytes())], 1)
    async with town(links("core:station"), {}) as world:
        world.programs["core"].kill()
        with closing(sqlite3.connect(world.database("core"))) as database, database:
            database.execute("INSERT INTO watches (id, watch) VALUES (?, ?)", (b"id", watch))
        for _ in range(2):  # It must outlast the restart after that too.
            world.programs["core"].start()
            await asyncio.sleep(10)
            world.programs["core"].kill()
        world.programs["core"].start()
        await asyncio.sleep(25)
        assert not world._agents["station"].store.has(copy.id)
        await asyncio.sleep(15)
        assert world._agents["station"].store.has(copy.id)
