"""What calls leave behind at nodes, and what a flood does to those beside it."""

import asyncio
from dataclasses import replace

import pytest

from ndnapp.base import chance, clock, timers
from ndnapp.base.tasks import until
from ndnapp.call.messages.envelope import Form, unwrap
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.opener import Opener
from ndnapp.copss.order import Order
from ndnapp.copss.wire import KEY_ROOT, REPLY_ROOT
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.scenario.schedule import links
from tests.support import PNG, draft
from tests.virtual import town, virtually

LINKS = links("access:core core:station core:relay relay:annex")
NODES = "access", "core", "station", "relay", "annex"


def held(world, node):
    store = world._agents[node].store
    return [parcel.publication for parcel in filter(None, map(store.get, store.under(())))]


def bulk(world, node):
    """All but confirmations and receipts."""
    return [each for each in held(world, node) if len(each.payload) > 300]


async def start_late(world, call):
    await asyncio.sleep(20)
    assert all(len(bulk(world, node)) >= 4 for node in NODES), "attempts for three audiences, and a part"
    world.link("core", "relay").muted.update(("core", "relay"))
    world.programs["Town"].start()
    await call.until(lambda: call.record.is_settled)
    Dispatcher(world.store("Town")).take(1, "ann")


@virtually
async def test_a_confirmed_call_leaves_every_node_and_does_not_come_back_from_one_that_was_cut_off():
    async with town(LINKS, {"Town": "station"}) as world:
        world.programs["Town"].kill()
        async with world.call("access", draft("火" * 500)) as call:
            await start_late(world, call)
        await asyncio.sleep(timers.RETIREMENT + 70)
        assert [bool(bulk(world, node)) for node in NODES] == [False, False, False, True, True]
        world.programs["core"].kill()
        world.programs["core"].start()
        world.link("core", "relay").muted.clear()
        for _ in range(timers.RETIREMENT + 30):
            await asyncio.sleep(1)
            assert not bulk(world, "core")
        for node in NODES:
            left = [each for each in held(world, node) if each.descriptor[0] != REPLY_ROOT]
            assert [unwrap(each)[0] for each in left] == [Form.CONFIRMATION] and not bulk(world, node)


@virtually
async def test_an_office_that_opened_a_call_cannot_have_it_retired():
    async with town(LINKS, {"Town": "station"}) as world:
        world.programs["Town"].kill()
        async with world.call("access", draft()) as call:
            await asyncio.sleep(3)
            attempt = call._sealer.attempt(Audience.FIRST, 0)
        opened = Opener(Bundle.load(world.bundle("Town")).fields).decide(attempt).opened
        async with world.client("core") as client:
            await client.connection.ready()
            await client.place(Order(releases=(opened.reply_seed, attempt.reply_key, attempt.digest)), bytes)
            await asyncio.sleep(timers.RETIREMENT + 5)
            assert attempt in held(world, "annex")
            await client.place(Order(releases=(call.record.keys.release(Form.FIRST, 0),)), bytes)
            await asyncio.sleep(timers.RETIREMENT + 5)
            assert attempt not in held(world, "annex")


@pytest.mark.slow
@virtually
async def test_a_retired_call_that_nobody_sees_still_comes_whole_to_a_backup():
    async with town(LINKS, {"Town": "station", "Region": "annex"}) as world:
        world.programs["Region"].kill()
        world.programs["Town"].kill()
        async with world.call("access", words := draft("火" * 500)) as call:
            await asyncio.sleep(3)
            world.programs["Town"].start()
            await call.until(lambda: call.record.is_settled)
        assert call.record.released
        world.programs["Town"].kill()
        await asyncio.sleep(600)
        world.programs["Region"].start()
        assert await until(
            lambda: [c.body.text for c in world.store("Region").open_calls()] == [words.text], 20, 1
        )


@virtually
async def test_the_frames_of_a_photo_go_once_they_are_acknowledged():
    async with town(LINKS, {"Town": "station"}) as world, world.call("access", draft()) as call:
        await call.until(lambda: call.record.is_settled)
        Dispatcher(world.store("Town")).take(1, "ann")
        world.programs["Town"].kill()
        call.send_photo(PNG + bytes(20_000))
        await asyncio.sleep(timers.RETIREMENT + 20)
        assert sum(each.descriptor[0] == KEY_ROOT for each in held(world, "annex")) >= 4
        world.programs["Town"].start()
        await asyncio.sleep(timers.RETIREMENT + 20)
        assert not any(
            each.descriptor[0] == KEY_ROOT and each.reply_key for n in NODES for each in held(world, n)
        )


@pytest.mark.slow
@pytest.mark.parametrize("is_held", [False, True])
@virtually
async def test_a_flood_beside_a_slow_link_holds_up_neither_a_call_nor_its_messages(is_held):
    shapes = {("access", "core"): Shape(), ("core", "station"): Shape(9600, 0.05)}
    async with town(shapes, {"Town": "station"}) as world, world.client("access") as flooder:
        async with world.call("access", draft()) as call:
            await call.until(lambda: call.record.is_settled)
            real = call._sealer.attempt(Audience.LAST_RESORT, call.record.released)
        for _ in range(200):
            junk = replace(real, payload=real.payload[:-200] + chance.token(8) + real.payload[-192:])
            await flooder.hold(junk) if is_held else flooder.publish(junk)
            await asyncio.sleep(1 / 8)
        began = clock.steady()
        async with world.call("access", draft()) as call:
            call.say("Third floor")
            await call.until(lambda: all(each.delivered for each in call.messages()))
        assert clock.steady() - began < 30, "the junk alone takes four minutes to cross"
