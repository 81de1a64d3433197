"""Responders on both sides of one link, in virtual time. `ndnapp bench all --only scene` measures it on NFD."""

import asyncio
import random
from contextlib import asynccontextmanager

import pytest

from ndnapp.base import clock
from ndnapp.base.storage import to_text
from ndnapp.base.tasks import until
from ndnapp.chat.beacons import ROLL_CALL_SECONDS
from ndnapp.emulator.shaping import Shape
from ndnapp.ledger.key_delivery import fetch_key
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.responder.commands.chat import near
from ndnapp.responder.uplink import Uplink
from ndnapp.testbed.bench.scene import THIN
from ndnapp.testbed.scenario.schedule import Schedule
from tests.staff import SCENE, Person, start
from tests.support import PNG
from tests.virtual import Town, issued_keys, virtually

MEDICS = "medic", "nurse", "rescuer"
ENDS = {"nodes": ("access", "core"), "no nodes": ("here", "there")}


def entries(world, name):
    return world._devices[name].device.replica.graph.entries.keys()


async def agreed(world, seconds):
    assert await until(
        lambda: all(entries(world, each) == entries(world, "chief") for each in MEDICS), seconds, 0.1
    )


@asynccontextmanager
async def scene(ends, shape, seed=1):
    site, post = ENDS[ends]
    schedule = Schedule(seed, {(site, post): shape}, {}, [], {"chief": post, **dict.fromkeys(MEDICS, site)})
    async with Town(schedule, await issued_keys()) as world:
        await asyncio.sleep(1)
        assert await until(lambda: len(world._devices["chief"].device.ledger.staff) == 4, 300, 1)
        await world.ask("chief", "open", at=SCENE, kind="fire", risk=4, radius_m=500)
        await world.ask("chief", "assign", staff=list(MEDICS))
        await asyncio.sleep(5)
        await agreed(world, 300)
        yield world, world.link(site, post)


async def add_victims(world, count):
    for number in range(count):
        await world.ask(MEDICS[number % 3], "add_victim", at=SCENE, **start("red"))
        await asyncio.sleep(0.2)


async def seconds_until_chief_has(world, count, seconds):
    began = clock.steady()
    while len((await world.ask("chief", "victims"))["victims"]) < count and clock.steady() < began + seconds:
        await asyncio.sleep(0.5)
    return clock.steady() - began


@pytest.mark.slow
@pytest.mark.parametrize("shape", [Shape(), THIN], ids=str)
@pytest.mark.parametrize("ends", ENDS)
@virtually
async def test_victims_cross_in_time_and_then_the_link_falls_quiet(ends, shape):
    async with scene(ends, shape) as (world, link):
        await add_victims(world, 30)
        seconds = await seconds_until_chief_has(world, 30, 69)
        await asyncio.sleep(30)
        before = link.offered.total()
        await asyncio.sleep(120)
        assert seconds < 69
        assert 8 * (link.offered.total() - before) / 120 <= 1000


@pytest.mark.slow
@pytest.mark.parametrize("ends", ENDS)
@virtually
async def test_a_backlog_crosses_a_thin_link_about_once_after_a_long_partition(ends):
    async with scene(ends, THIN) as (world, link):
        link.up = False
        await add_victims(world, 150)
        await asyncio.sleep(200)
        link.up, before = True, link.offered[ENDS[ends][0]]
        seconds = await seconds_until_chief_has(world, 150, 200)
        assert seconds < 180  # The entries alone take 100 s, at 800 bytes each.
        assert link.offered[ENDS[ends][0]] - before < 150 * 800 * 1.6


@pytest.mark.slow
@pytest.mark.parametrize("ends", ENDS)
@virtually
async def test_a_photo_crosses_a_thin_link_behind_the_victims(ends):
    async with scene(ends, THIN) as (world, _):
        await world.ask(
            "medic", "send", text="look", attachment=to_text(PNG + random.Random(1).randbytes(150_000))
        )
        await asyncio.sleep(30)
        await add_victims(world, 6)
        assert await seconds_until_chief_has(world, 6, 60) < 40

        async def has_photo():
            return (await world.ask("chief", "messages", mark_read=False))["messages"][0]["attachment"][
                "complete"
            ]

        assert not await has_photo()
        await asyncio.sleep(240)
        assert await has_photo()


@pytest.mark.parametrize(("cut_s", "within_s"), [(3, 3), (300, 23)])
@virtually
async def test_a_partition_heals_within_half_its_length_or_one_quiet_period(cut_s, within_s):
    async with scene("no nodes", Shape()) as (world, link):
        link.up = False
        await add_victims(world, 1)
        await asyncio.sleep(cut_s)
        link.up = True
        assert await seconds_until_chief_has(world, 1, 60) < within_s


@virtually
async def test_a_long_delay_does_not_make_a_thin_link():
    async with scene("no nodes", Shape(2e6, 0.6)) as (world, _):
        device = world._devices["medic"].device
        world.machine("medic").do(lambda: device.write(device.incident(None), "note", *[bytes(150)] * 1000))
        await agreed(world, 20)


@virtually
async def test_with_no_key_generator_in_reach_no_long_request_is_sent():
    async with scene("no nodes", Shape()) as (world, _), Connection(world.transport("here")) as connection:
        await asyncio.sleep(200)
        device, before = (
            world._devices["medic"].device,
            len(crossed := world.offered[frozenset(ENDS["no nodes"])]),
        )
        with pytest.raises(NoAnswer):
            await fetch_key(connection, device, device.incident(None).id, 3)
        assert 0 < max(len(each) for each in crossed[before:] if b"keygen" in each) < 100


@pytest.mark.slow
@virtually
async def test_beacons_that_a_queue_has_held_up_raise_no_storm_of_answers():
    async with scene("no nodes", Shape()) as (_, link):
        await asyncio.sleep(200)
        link.shape = Shape(delay=100, jitter=30)
        await asyncio.sleep(700)
        before = link.offered.total()
        await asyncio.sleep(200)
        assert 8 * (link.offered.total() - before) / 200 < 1500


@pytest.mark.slow
@virtually
async def test_near_is_passive_for_pages_and_a_roll_call_finds_who_has_gone():
    async with scene("no nodes", THIN) as (world, link):
        await asyncio.sleep(300)
        world.programs["nurse"].kill()
        chief, before = world._devices["chief"], link.offered.total()
        for _ in range(20):
            assert near(chief)["near"] == sorted(MEDICS)
            await asyncio.sleep(0.5)
        assert link.offered.total() - before < 2000
        await world.ask("chief", "near")
        await asyncio.sleep(ROLL_CALL_SECONDS + 0.1)
        assert (await world.ask("chief", "near"))["near"] == ["medic", "rescuer"]
        world.programs["nurse"].start()
        assert await until(lambda: "nurse" in chief.near(), 8, 0.1)
        link.up = False
        assert await until(lambda: not chief.near(), 150, 1)


@virtually
async def test_beacons_of_another_deployment_are_noticed_while_they_last():
    async with scene("no nodes", Shape()) as (world, _), Connection(world.transport("there")) as ours:
        uplink = Uplink.of(ours, Person("ann").replica)  # Of a centre of its own.
        for name in (*MEDICS, "chief"):
            world.programs[name].kill()
        async with (
            uplink,
            Connection(world.transport("here")) as theirs,
            Uplink.of(theirs, Person("ben").replica),
        ):
            await asyncio.sleep(60)
            assert uplink.beacons.faces() and not uplink.beacons.hears_strangers()
            world.programs["medic"].start()
            assert await until(uplink.beacons.hears_strangers, 3)
            for _ in range(30):
                await asyncio.sleep(10)
                assert uplink.beacons.hears_strangers()
            world.programs["medic"].kill()
            assert await until(lambda: not uplink.beacons.hears_strangers(), 150, 1)
