"""An office whose database is restored, damaged, erased, or kept on two machines."""

import asyncio
import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import asynccontextmanager, closing

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.retention import RetentionClock
from ndnapp.base.tasks import until
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office import backups, erasure
from ndnapp.call.office.board import Cursor, update_after
from ndnapp.call.office.damage import damage_in, mend, open_to_look, open_to_run
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.housekeeping import Keeping
from ndnapp.call.office.office import Office
from ndnapp.call.office.review import call_log
from ndnapp.call.office.rota import Rota
from ndnapp.call.office.standby import promote
from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.processes import NDNAPP
from ndnapp.geo import Location
from ndnapp.net.connection import Connection
from ndnapp.testbed.scenario.schedule import Schedule, links
from tests.support import PNG, draft, ndnapp_here
from tests.virtual import Town, issued_keys, town, virtually

HERE, OWNER, DAY = Location(lat=34.49, lon=135.31), ("Town", "119"), 86_400
LINE = "access:core core:station core:annex"


def filled(path, count, text="Call"):
    store = OfficeStore(path)
    store.claim(*OWNER)
    store.changes.begin_run()
    with store.atomically():
        for number in range(count):
            Dispatcher(store).enter(f"{text} {number}", HERE)
    return store


def texts(store, number):
    return [
        e.text for e in store.transcript(store.by_number(number)).whole_call() if e.kind == MessageKind.TEXT
    ]


def zero_page(path, number):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with path.open("r+b") as file:
        file.seek((number - 1) * 4096)
        file.write(bytes(4096))


def root_page(path, table):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,)).fetchone()[0]


def holding(folder, words):
    return [e.name for e in folder.rglob("*") if e.is_file() and words in e.read_bytes()]


@asynccontextmanager
async def pair():
    schedule = Schedule(1, links(LINE), {"Town": "station"}, [], standbys={"Town": "annex"})
    async with Town(schedule, await issued_keys()) as world:
        await world.settle()
        yield world


@asynccontextmanager
async def another_office(world, path, **options):
    with closing(open_to_run(path, OWNER)) as store:
        async with (
            Connection(world.transport("annex")) as connection,
            Office(connection, Bundle.load(world.bundle("Town")), store, **options) as office,
        ):
            yield office


@virtually
async def test_a_restored_office_takes_a_forgotten_caller_again_under_a_new_number(tmp_path):
    async with town(links(LINE), {"Town": "station"}) as world:
        store = world.store("Town")
        backups.back_up(store, tmp_path / "copy.db")
        async with world.call("access", draft("Trapped", HERE)) as call:
            await call.until(lambda: call.record.confirmed)
            call.say("Second floor")
            await asyncio.sleep(2)
            Dispatcher(store).read(1)
            assert await until(lambda: call.state.name == "READ", 5)
            world.programs["Town"].kill()
            await asyncio.sleep(1)
            assert backups.restore(tmp_path / "copy.db", world.database("Town")) == 0
            world.programs["Town"].start()
            assert await until(lambda: call.state.name == "RECEIVED" and call.record.confirmed, 60)
            await asyncio.sleep(2)
            (again,) = store.open_calls()
            assert (again.number, again.came_as, again.standing) == (2, "again", "owned")
            assert (again.body.text, texts(store, 2)) == ("Trapped", ["Second floor"])


@pytest.mark.parametrize("keeps_disk", [True, False])
def test_a_backup_of_a_running_office_is_whole_and_no_number_is_used_twice(tmp_path, keeps_disk):
    with closing(filled(live := tmp_path / "a" / "office.db", 12)) as store:
        assert (
            json.loads(ndnapp_here(f"dispatch backup --db {live} {tmp_path}/copy.db --json"))["calls"] == 12
        )
        later = Dispatcher(store).enter("Later", HERE).number
        ndnapp_here(f"dispatch backup --db {live} {live}", expect=2)
    if not keeps_disk:
        shutil.rmtree(live.parent)
    ndnapp_here(f"dispatch restore --db {live} {tmp_path}/copy.db")
    with closing(OfficeStore(live)) as store:
        assert len(store.calls()) == 12 and Dispatcher(store).enter("New", HERE).number > later
    assert (tmp_path / "a" / "office.db.replaced-1").exists() == keeps_disk


def test_whichever_page_is_lost_the_office_starts_with_nearly_all_its_calls(tmp_path):
    filled(whole := tmp_path / "whole.db", 6).close()
    losses = []
    for page in range(1, whole.stat().st_size // 4096 + 1):
        zero_page(path := shutil.copy(whole, tmp_path / f"{page}.db"), page)
        if cause := damage_in(path):
            mend(path, cause, OWNER)
            assert path.with_name(f"{page}.db.damaged-1").exists()
        with closing(open_to_run(path, OWNER)) as store:
            store.claim(*OWNER)
            losses.append(6 - len({each.body.text for each in store.open_calls()}))
            assert not damage_in(path, thorough=True) and store.units() == {}
    assert max(losses) <= 2 and losses[0] == losses[root_page(whole, "calls") - 1] == 0


@virtually
async def test_a_running_office_mends_a_zeroed_page_and_its_conversations_go_on():
    async with (
        town(links(LINE), {"Town": "station"}) as world,
        world.call("access", draft("Fire", HERE)) as call,
    ):
        await call.until(lambda: call.record.confirmed)
        zero_page(path := world.database("Town"), root_page(path, "calls"))
        assert await until(lambda: not damage_in(path), 15, 1)
        call.say("Hurry")
        store = world.store("Town")
        assert await until(
            lambda: [e for e in store.open_calls() if texts(store, e.number) == ["Hurry"]], 60, 1
        )
        assert "damage" in {each["check"] for each in world._offices["Town"].troubles()}


def test_an_empty_file_is_no_new_office(tmp_path):
    filled(path := tmp_path / "office.db", 3).close()
    path.write_bytes(b"")
    with pytest.raises(InputError, match="is empty"):
        open_to_look(path)
    with closing(open_to_run(path, OWNER)) as store:
        assert store.marks.get("mended_at") and Dispatcher(store).enter("New", HERE).number == 4


@pytest.mark.skipif(os.system("unshare -rm true 2>/dev/null") != 0, reason="it needs mount namespaces")
def test_calls_can_be_listed_and_exported_from_a_read_only_disk(tmp_path):
    with closing(filled(tmp_path / "live" / "office.db", 3)):  # Its calls are still in the write-ahead log.
        disk = shutil.copytree(tmp_path / "live", tmp_path / "disk", ignore=shutil.ignore_patterns("*-shm"))
    script = 'mount --bind -o ro "$0" "$0" && "$@" list --db "$0/office.db" && "$@" export --db "$0/office.db" out.csv'
    command = "unshare", "-rm", "sh", "-c", script, disk, *NDNAPP, "dispatch"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Call 2" in done.stdout and "read-only" in done.stderr
    assert "Call 2" in (tmp_path / "out.csv").read_text()


@virtually
async def test_a_standby_takes_over_and_the_first_machine_returns_as_its_standby():
    async with pair() as world, world.call("access", draft("Fire", HERE)) as call:
        first, second = world.store("Town"), world.store("Town-standby")
        await call.until(lambda: call.record.confirmed)
        call.send_photo(PNG + os.urandom(30_000))
        Dispatcher(first).say(1, "Stay low")
        assert await until(
            lambda: second.calls() and len(second.transcript(second.by_number(1)).whole_call()) == 3, 20
        )
        with pytest.raises(InputError, match="standby"):
            Dispatcher(second).close(1)
        world.link("core", "annex").up = False
        call.say("Not copied")
        assert await until(lambda: "Not copied" in texts(first, 1), 5)
        Dispatcher(first).enter("Taken in the last second", HERE)
        world.programs["Town"].kill()
        world.link("core", "annex").up = True
        promote(second)
        Dispatcher(second).say(1, "We are nearly there")
        assert await until(lambda: "Not copied" in texts(second, 1), 60)
        assert call.messages()[-1].text == "We are nearly there" and call.record.epoch == 1
        world.programs["Town"].start()
        assert await until(lambda: first.is_standby and len(second.calls()) == 2, 20)
        assert await until(lambda: sorted(texts(first, 1)) == sorted(texts(second, 1)), 20)
        assert await until(lambda: not world._offices["Town"].subscribed, 2)


@virtually
async def test_of_two_copies_of_a_bundle_one_gives_way_until_the_other_stops(tmp_path):
    async with town(links(LINE), {"Town": "station"}) as world:
        await asyncio.sleep(5)
        async with another_office(world, tmp_path / "copy.db") as copy:
            assert await until(lambda: copy.is_standby, 20)
            for _ in range(3):
                await world.time_call("access", draft(at=HERE))
            assert [each.standing for each in world.store("Town").calls()] == ["owned"] * 3
            first = world._offices["Town"]
            assert await until(lambda: any("two machines" in each["detail"] for each in first.troubles()), 15)
            await asyncio.sleep(3)
            world.programs["Town"].kill()
            assert await until(lambda: copy.subscribed, 40) and len(copy.store.open_calls()) == 3


@virtually
async def test_erasure_reaches_every_copy_of_a_closed_call_and_no_open_one():
    schedule = Schedule(1, links(LINE), {"Town": "station", "Region": "core"}, [], standbys={"Town": "annex"})
    async with Town(schedule, await issued_keys()) as world:
        await world.settle()
        store, region = world.store("Town"), world.store("Region")
        async with world.call("access", draft("Closed words", HERE)) as call:
            await call.until(lambda: call.record.confirmed)
            call.send_photo(PNG + b"Closed photo" * 2000)
            attempt = call._sealer.attempt(0, 0)
            await world.time_call("access", draft("Open words", HERE))
            assert await until(lambda: len(region.calls()) == 2, 60)  # Both have gone unseen.
            Dispatcher(store).close(1)
            await call.until(lambda: call.record.ended)
        backups.back_up(store, world.folder / "backups" / "copy.db")
        assert {"Region.db-wal", "Town-standby.db-wal", "copy.db"} <= set(
            holding(world.folder, b"Closed words")
        )
        await asyncio.sleep(5)
        erasure.erase(store, erasure.ended_before(store, clock.now()))
        assert erasure.purge(store) == []
        await asyncio.sleep(20)
        async with world.client("access") as replayer:
            world.programs["Town"].kill()
            world.programs["Town"].start()
            await asyncio.sleep(5)
            replayer.publish(attempt)
            await asyncio.sleep(2)
        assert world._offices["Town"].counters["dropped_erased"]
        assert holding(world.folder, b"Closed words") == holding(world.folder, b"Closed photo") == []
        assert [each.body.text for each in (*store.calls(), *region.calls())] == ["Open words"] * 2
        assert [row["standing"] for row in call_log(store)] == ["erased", "owned"]
        # A node keeps sealed parcels for a day. Then no file has anything that an office's key would open.
        sealed = [e.publication.payload[-64:] for a in world._agents.values() for e in parcels_at(a)]
        assert sealed
        for agent in world._agents.values():
            agent.store._epoch -= DAY
        await asyncio.sleep(61)
        assert [name for each in sealed for name in holding(world.folder, each)] == []


def parcels_at(agent):
    return filter(None, map(agent.store.get, agent.store.under(())))


def test_erasing_asks_first_and_what_is_erased_does_not_come_back_with_a_backup(tmp_path):
    with closing(filled(path := tmp_path / "office.db", 2, "Secret")) as store:
        backups.back_up(store, tmp_path / "copy.db")
        shutil.copy(tmp_path / "copy.db", unknown := tmp_path.parent / f"{tmp_path.name}-elsewhere.db")
        Dispatcher(store).close(1)
    erase = f"dispatch erase --db {path} --json --older-than"
    assert json.loads(ndnapp_here(f"{erase} 1 --yes"))["erased"] == 0
    ndnapp_here(f"{erase} 0", expect=2)
    assert json.loads(ndnapp_here(f"{erase} 0 --yes")) == {"erased": 1, "left": []}
    ndnapp_here(f"dispatch restore --db {path} {unknown}")
    assert holding(tmp_path, b"Secret 0") == [] != holding(tmp_path, b"Secret 1")


@virtually
async def test_retention_erases_in_time_but_not_by_a_clock_that_has_jumped(tmp_path):
    async with town(links(LINE), {}) as world:
        with closing(filled(path := tmp_path / "office.db", 2)) as store:
            Dispatcher(store).close(1)
            steady, ahead = asyncio.get_running_loop().time, [clock.now() - asyncio.get_running_loop().time()]
            clock.handed.set(clock.Clock(lambda: steady() + ahead[0], steady))
            async with another_office(world, path, keeping=Keeping(tmp_path / "backups", 0.02)) as office:
                await asyncio.sleep(10)
                ahead[0] += 400 * DAY
                await asyncio.sleep(1300)
                assert len(store.calls()) == 2 and "retention" in {e["check"] for e in office.troubles()}
                assert await until(lambda: len(store.calls()) == 1, 1900, 60)
                assert (
                    holding(tmp_path, b"Call 0") == [] and len(holding(tmp_path / "backups", b"Call 1")) == 1
                )


def test_a_stop_of_a_night_pauses_no_erasure_and_a_longer_one_does_for_as_long():
    seen = RetentionClock(100 * DAY, 0)
    assert not seen.after(101 * DAY, None, 30 * DAY).is_paused
    assert seen.after(105 * DAY, None, 30 * DAY).paused_until == 110 * DAY
    assert seen.after(0.5, 600, 30 * DAY).after(100 * DAY, 600, 30 * DAY).paused_until == 130 * DAY


def test_a_page_gets_the_newest_calls_first_and_then_only_changes():
    with closing(filled(None, 450)) as store:
        first = update_after(store, Cursor())
        assert first.is_afresh and first.calls[0].number == 450 and len(first.calls) == 200
        Dispatcher(store).enter("While it loads", HERE)
        cursor, numbers = first.cursor, [each.number for each in first.calls]
        while cursor.gap_before:
            update = update_after(store, Cursor.parse(str(cursor)))
            cursor, numbers = update.cursor, numbers + [each.number for each in update.calls]
        assert numbers[200] == 451 and sorted(numbers) == list(range(1, 452))
        Dispatcher(store).close(7)
        assert update_after(store, cursor)[1:] == (False, [], [store.by_number(7).id])


@pytest.mark.parametrize("age, is_believed", [(0, True), (3 * 3600, True), (-DAY, False), (400 * DAY, False)])
def test_a_call_shows_when_it_was_made_unless_its_clock_cannot_be_right(age, is_believed):
    with closing(filled(None, 1)) as store:
        made_at = store.by_number(1).body.made_at
        store.database.execute("UPDATE calls SET received_at = ?", (made_at + age,))
        assert store.by_number(1).made_at == (made_at if is_believed else None)
        assert bool(call_log(store)[0]["made_at"]) == is_believed


def test_every_absent_caller_has_a_turn_and_then_their_number_costs_nothing():
    rota, now, turns, running = Rota(), 0.0, [], set()
    for each in range(5000):
        rota.ask(each)
    while (now := max(now, rota.deadline)) < 1000:
        ending, beginning = rota.step(now)
        running = (running | set(beginning)) - set(ending)
        turns += [(now, each) for each in beginning]
        assert len(running) <= 410
    assert turns[0][1] == 4999 and len({each for at, each in turns if at < 70}) == 5000
    assert 0 < sum(at > 500 for at, _ in turns) <= 251


@virtually
async def test_a_restart_repeats_words_at_once_and_old_receipts_in_turn():
    async with town(links(LINE), {"Town": "station"}) as world:
        store = world.store("Town")
        for number in range(1, 13):
            await world.time_call("access", draft(f"Call {number}", HERE))
        for number in range(1, 13):
            Dispatcher(store).read(number)
        Dispatcher(store).say(1, "Stay where you are")
        world.programs["Town"].kill()
        world.programs["Town"].start()
        await asyncio.sleep(3)
        channels = world._offices["Town"]._outgoing.channels
        repeating = {store.by_id(key).number for key, each in channels.items() if each.has_undelivered}
        assert len(channels) == 12 and 1 in repeating and len(repeating) <= 3
        await asyncio.sleep(30)
        assert all(each.has_undelivered for each in channels.values())
