"""Whole nodes on slow links, in virtual time. `ndnapp bench all --only thin` measures the same on NFD."""

import asyncio
import random
from collections import Counter

import pytest

from ndnapp.base import clock
from ndnapp.base.tasks import until
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import key_descriptor
from ndnapp.emulator.shaping import Shape
from ndnapp.net.link import LOCAL
from ndnapp.net.names import name_of
from ndnapp.testbed.bench.thin import LINKS
from ndnapp.testbed.scenario.schedule import links
from tests.staff import SCENE, start
from tests.support import PNG, draft
from tests.virtual import town, virtually

THIN, OFFICE = ("access", "core"), {"Town": "core"}
WITHIN = dict(zip(LINKS, (20, 30, 60, 75), strict=True)) | {Shape(2e6, 0.6): 20}
# The thin link is the caller's node's first, or further on; or the root is on the caller's side of it.
WAYS = {
    "first": ("access", {}, OFFICE),
    "further on": ("van", links("van:access core:station"), {"Town": "station"}),
    "down": ("core", {}, {"Town": "access"}),
}


async def bytes_in(link, seconds):
    before = link.offered.copy()
    await asyncio.sleep(seconds)
    return link.offered - before


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("shape", WITHIN, ids=str)
@virtually
async def test_calls_are_confirmed_in_time_and_within_their_bytes(shape, way):
    """The bytes are a mean over ten calls, at once or in separate towns. Each call must be in time."""
    (host, others, offices), at_once, spent = WAYS[way], LINKS.get(shape, 10), 0
    for seed in range(1, 1 + 10 // at_once):
        async with town({THIN: shape, **others}, offices, seed=seed) as world:
            await asyncio.sleep(150)
            before = (link := world.link(*THIN)).offered.total()
            times = await asyncio.gather(*(world.time_call(host, draft()) for _ in range(at_once)))
            await asyncio.sleep(15)
            assert max(times) < WITHIN[shape]
            spent += link.offered.total() - before
    assert spent / 10 < (10_000 if shape.loss else 6000)


@pytest.mark.parametrize("shape", [Shape(9600, 0.1, 0.02), Shape(2e6, 0.6), Shape(1200, 0.2)], ids=str)
@pytest.mark.parametrize("host", ["access", "phone"])
@virtually
async def test_a_thin_link_to_a_router_serves_a_node_and_a_caller_with_none(shape, host):
    async with town({(host, "router"): shape, **links("router:core")}, OFFICE) as world:
        assert await world.time_call(host, draft()) < (150 if shape.rate < 2000 else 25)


@pytest.mark.slow
@pytest.mark.parametrize("written", ["access:core", "access:router router:core"])
@pytest.mark.parametrize("polls", [False, True])
@virtually
async def test_links_fall_quiet_with_conversations_open_and_parcels_held(written, polls):
    async with town(links(written, Shape(1e6, 0.01)), {"Town": "access"}) as world:
        if polls and "router" in written:
            for host in world.network.hosts.values():
                host.routes = [
                    each
                    for each in host.routes
                    if each[0]
                    != name_of("ndn", next(each for each, reach in world.reach.items() if reach.neighbours))
                ]
                host.kill()
                host.start()
            await asyncio.sleep(60)
            await world.settle()
        async with world.call("core", draft(), schedule=Schedule(spread_after=0)) as call:
            await call.until(lambda: call.record.is_settled)
        await asyncio.sleep(90)
        each_link = await asyncio.gather(*(bytes_in(world.link(*ends), 120) for ends in world.schedule.links))
        assert 0 < max(8 * size / 120 for sizes in each_link for size in sizes.values()) <= 100
        assert await world.time_call("core", draft()) < 1


@pytest.mark.slow
@pytest.mark.parametrize("dead", ["relay", "station"])
@virtually
async def test_after_a_long_quiet_a_call_gets_round_a_dead_node_and_the_tree_mends(dead):
    ways = "access:relay relay:core access:van van:spare spare:core core:station station:annex spare:annex"
    async with town(links(ways, Shape(1e6, 0.02)), {"Town": "annex"}) as world:
        await asyncio.sleep(200)
        world._agents["annex"].tree._route_costs = {
            "core": {world.network.hosts["annex"].faces["station"].id: 1}
        }
        world._agents["annex"].tree._elect()
        await asyncio.sleep(200)
        assert [(await world.status(each))["parent"] for each in ("access", "annex")] == ["relay", "station"]
        world.programs[f"{dead} forwarder"].kill()
        assert await world.time_call("access", draft()) < 5
        await asyncio.sleep(8)
        assert await world.time_call("access", draft()) < 1


@pytest.mark.slow
@virtually
async def test_a_photo_does_not_hold_up_a_call():
    async with (
        town({THIN: Shape(50e3, 0.05, 0.05)}, OFFICE) as world,
        world.call("access", draft()) as sender,
    ):
        sender.send_photo(PNG + bytes(MAX_PHOTO_BYTES - len(PNG)))
        await asyncio.sleep(20)
        assert max([await world.time_call("access", draft()) for _ in range(8)]) < 4.5
        assert not sender.messages()[0].delivered
        assert await until(lambda: sender.messages()[0].delivered, 560, 5)


@pytest.mark.slow
@pytest.mark.parametrize("descriptor", [key_descriptor(b"k"), name_of("warning", "jp"), name_of("119")])
@virtually
async def test_a_backlog_of_parcels_does_not_hold_up_a_call(descriptor):
    async with town({THIN: Shape(256e3, 0.3, 0.01)}, OFFICE) as world:
        rng, village = random.Random(1), world._agents["access"]
        for _ in range(500):
            world.machine("access").do(
                lambda: village.custody.keep(Publication(descriptor, rng.randbytes(6000)), LOCAL)
            )
        await asyncio.sleep(10)
        assert max(await asyncio.gather(*(world.time_call("access", draft()) for _ in range(10)))) < 8
        assert 10 < (await world.status("core"))["parcels"] < 400
        assert await until(lambda: len(world._agents["core"].store) >= 500, 400, 5)


@virtually
async def test_a_call_that_its_caller_left_on_a_slow_link_is_held_when_the_link_dies():
    async with town({THIN: Shape(1200, 0.2)}, OFFICE) as world:
        await asyncio.sleep(100)
        world.link(*THIN).up = False
        async with world.call("access", draft("x" * 400, note="deaf")):
            await asyncio.sleep(3)
        await asyncio.sleep(400)
        world.link(*THIN).up, store = True, world.store("Town")
        assert await until(lambda: [each for each in store.calls() if not each.body.awaited], 200, 1)
        assert (store.calls()[0].body.text, store.calls()[0].body.note) == ("x" * 400, "deaf")


@virtually
async def test_a_slow_link_is_no_reason_to_tell_the_backups_and_a_dead_office_is():
    async with town({THIN: Shape(1200, 0.2)}, {"Town": "core", "East": "core"}) as world:
        await world.time_call("access", draft())
        assert not world.store("East").calls()
        world.programs["Town"].kill()
        assert await world.time_call("access", draft()) < 120
        assert [each.came_as for each in world.store("East").calls()] == ["backup"]


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1200, 9600])
@virtually
async def test_responders_share_a_thin_link_with_calls_and_leave_it_nearly_quiet(rate):
    async with town({THIN: Shape(rate, 0.1)}, OFFICE, {"chief": "core", "medic": "access"}) as world:
        await asyncio.sleep(120)
        await world.ask("chief", "open", at=SCENE, kind="fire", risk=4, radius_m=500)
        await world.ask("chief", "assign", staff=["medic"])
        await world.ask("chief", "add_victim", at=SCENE, **start("red"))
        assert await world.time_call("access", draft()) < 75 * 1200 / rate
        seen, began = Counter(), clock.steady()
        while not seen and clock.steady() < began + 400:
            await asyncio.sleep(5)
            if (
                world._devices["medic"].device.replica.graph.entries.keys()
                >= world._devices["chief"].device.replica.graph.entries.keys()
            ):
                seen = Counter(each["category"] for each in (await world.ask("medic", "victims"))["victims"])
        assert seen == {"red": 1}
        await asyncio.sleep(90)
        # With no key generator in reach, members go on asking for one.
        assert max((await bytes_in(world.link(*THIN), 300)).values()) * 8 / 300 <= 200
