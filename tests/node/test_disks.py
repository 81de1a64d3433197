"""A node carries calls whatever has become of its disk."""

import asyncio
import random
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from ndnapp.base import storage
from ndnapp.base.errors import InputError
from ndnapp.base.fallback import FallbackDatabase
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.publication import Publication
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.shaping import Shape
from ndnapp.net.names import name_of
from tests.machines import small_disk
from tests.support import bed_of, confirmed, draft, eventually, ndnapp, site
from tests.virtual import town, virtually

SCHEMA = ["CREATE TABLE t (n INTEGER PRIMARY KEY, data BLOB)"]


def stocked(path):
    with closing(NodeStore(path, Counter())) as store:
        for number in range(40):
            store.add(Publication(name_of("news"), bytes([number]) * 1500), 3600, "a face")
        store.database.execute("INSERT INTO watches VALUES (?, ?)", (b"id", b"no watch"))
        store.save_orders([(b"book", 1, b"no order")])


@pytest.mark.slow
@virtually
async def test_a_node_starts_and_carries_a_call_however_its_database_is_damaged():
    rng = random.Random(1)
    async with town({("access", "core"): Shape()}, {"Town": "core"}) as world:
        path, node = world.database("access"), world.programs["access"]
        stocked(sound := world.folder / "sound.db")
        whole = sound.read_bytes()
        pages = [whole[:at] + bytes(4096) + whole[at + 4096 :] for at in range(0, 16 * 4096, 4096)]
        flipped = [
            bytes(b ^ 0x10 if rng.random() < 0.001 and n > 100 else b for n, b in enumerate(whole))
            for _ in range(8)
        ]
        for damaged in (b"", b"not a database" * 99, whole[: len(whole) // 2], *pages, *flipped):
            node.kill()
            await asyncio.sleep(1)
            for each in world.folder.glob("access.db*"):
                each.unlink()
            path.write_bytes(damaged)
            node.start()
            assert await world.time_call("access", draft(), 60) < 20
            troubles = (await world.status("access"))["troubles"]
            aside = [each.read_bytes() for each in world.folder.glob("access.db.damaged-1")]
            assert (aside, len(troubles)) == ([damaged], 1) or (damaged in (b"", *flipped) and not aside)


@virtually
async def test_a_node_whose_disk_fills_goes_on_holding_calls_and_writes_them_down_later():
    async with town({("access", "core"): Shape()}, {"Town": "core"}) as world:
        world.machine("access").is_full = True
        world.link("access", "core").muted.update(("access", "core"))
        async with world.call("access", draft()):
            await asyncio.sleep(30)
        (trouble,) = (await world.status("access"))["troubles"]
        assert "disk is full" in trouble["detail"]
        world.machine("access").is_full = False
        await asyncio.sleep(40)
        assert not (await world.status("access"))["troubles"]
        world.programs["access"].kill()
        await asyncio.sleep(1)
        world.programs["access"].start()
        world.link("access", "core").muted.clear()
        await eventually(world.store("Town").calls, 60)


def test_a_transaction_that_the_disk_cuts_short_is_finished_in_memory(tmp_path):
    with closing(FallbackDatabase(tmp_path / "x.db", "test", SCHEMA)) as database:
        database.execute("INSERT INTO t VALUES (1, x'')")
        database.execute("PRAGMA max_page_count = 4")
        with storage.transaction(database):
            database.execute("INSERT INTO t VALUES (2, x'')")
            database.execute("INSERT INTO t VALUES (3, ?)", (bytes(100_000),))
        assert "full" in database.fault
        with pytest.raises(sqlite3.IntegrityError):
            database.execute("INSERT INTO t VALUES (1, x'')")
        database.mend()
        assert not database.fault and not database.set_aside
    with closing(storage.open_database(tmp_path / "x.db", "test", SCHEMA)) as on_disk:
        assert [row[0] for row in on_disk.execute("SELECT n FROM t")] == [1, 2, 3]


def test_another_program_s_database_is_refused_and_left_alone(tmp_path):
    OfficeStore(path := tmp_path / "office.db").close()
    with pytest.raises(InputError, match="not an ndnapp node database"):
        NodeStore(path, Counter())
    assert [each.name for each in tmp_path.iterdir()] == ["office.db"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["full", "full before its first start", "read-only"])
async def test_a_node_starts_on_a_real_disk_that_it_cannot_write_to(fault, tmp_path):
    with small_disk(tmp_path) as disk:
        if fault != "full before its first start":
            stocked(disk.path / "node.db")
        disk.make_read_only() if fault == "read-only" else disk.fill()
        async with bed_of("embedded", "r", {"A": site("r")}) as bed:
            await bed.nodes["r"].__aexit__()
            options = "--bundle", bed.node_bundle("r"), "--db", disk.path / "node.db", "--web", "0"
            node = bed.network.launch("r", [*NDNAPP, "node", *options])
            async with bed.call("r", draft()) as call:
                assert await confirmed(call) == "A"
            del bed.agents["r"]
            assert (await bed.status("r"))["parcels"] >= 40 * (fault != "full before its first start")
            assert "ATTENTION" in node.log.read_text() and "node.db cannot be used" in node.log.read_text()
            env = {"NDN_CLIENT_TRANSPORT": bed.network.transport("r")}
            assert "FAIL storage" in (await asyncio.to_thread(ndnapp, "doctor", env=env, expect=1)).stdout
