"""Counting the nodes that have a warning: it is never too high, and costs a radio next to nothing."""

import asyncio

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import until
from ndnapp.copss import wire
from ndnapp.copss.tree.hello import COOKIE_BYTES
from ndnapp.copss.wire import Type
from ndnapp.credentials.bundle import Bundle
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import random_component
from ndnapp.testbed.scenario.schedule import links
from ndnapp.warning.census import Question, take_census
from ndnapp.warning.desk import WarningDesk
from tests.call.parties import Tap
from tests.call.test_radios import VILLAGES, on_radio
from tests.support import bed_of, eventually, site
from tests.test_old_programs import old, only_0_2_0  # noqa: F401
from tests.virtual import town, virtually
from tests.warning.test_desk import desk_of, flood


async def counted(desk, seconds=30):
    await desk.refresh()
    await desk.tally.count(desk.to_count(), seconds, by_slow_links=True)
    return counts(desk)


def counts(desk):
    found = {each["id"]: each["nodes"] for each in desk.listing()["warnings"]}
    return {name: each and (each["at_least"], each["lacking"]) for name, each in found.items()}


def holders(world):
    return sum(bool(each.station.board.posted) for each in world._nodes.values())


@virtually
async def test_each_node_is_counted_once_and_only_if_it_has_that_warning():
    ring = links("core:relay relay:access access:station station:core")
    async with town(ring, {"Town": "access"}) as world, desk_of(world) as desk:
        deaf = world._nodes["station"].station
        await desk.issue(flood("first"))
        await asyncio.sleep(5)
        deaf._client.stop_listening(deaf._prefix)
        await desk.issue(flood("second"))
        await asyncio.sleep(5)
        assert await counted(desk) == {"first": (4, 0), "second": (3, 1)}
        parent = world._agents["access"].status()["parent"]
        world.link("access", parent).muted.update(("access", parent))
        assert await until(lambda: world._agents["access"].status()["parent"] not in (parent, None), 120, 1)
        assert await counted(desk) == {"first": (4, 0), "second": (3, 1)}


@virtually
async def test_more_warnings_than_one_question_holds_are_all_counted():
    async with town(links("core:access"), {"Town": "core"}) as world, desk_of(world) as desk:
        for number in range(18):
            await desk.issue(flood(f"flood-{number}"))
        await asyncio.sleep(5)
        assert list((await counted(desk)).values()) == [(2, 0)] * 18


@pytest.mark.parametrize("is_silent", [False, True], ids=["of an earlier release", "silent"])
@virtually
async def test_a_node_that_does_not_answer_hides_only_its_own_branch(is_silent):
    async with (
        town(links("core:relay relay:access access:station"), {"Town": "core"}) as world,
        desk_of(world) as desk,
    ):
        world._nodes["access"].connection.handle(
            wire.ROLL_CALL, (lambda _: asyncio.sleep(99)) if is_silent else None
        )
        await desk.issue(flood())
        await asyncio.sleep(5)
        assert (await counted(desk, 4), holders(world)) == ({"flood-1": (2, 0)}, 4)


@virtually
async def test_an_office_whose_own_node_cannot_count_is_shown_no_number():
    async with town(links("core:access"), {"Town": "core"}) as world, desk_of(world) as desk:
        world._nodes["core"].connection.handle(wire.CENSUS, None)
        await desk.issue(flood())
        await desk.tally.count_if_due(desk.to_count())
        assert counts(desk) == {"flood-1": None}


@virtually
async def test_only_an_office_or_a_node_may_ask_and_not_too_often():
    async with (
        town(links("core:access"), {"Town": "core"}) as world,
        Connection(world.transport("core"), quiet=True) as connection,
    ):
        await connection.ready()
        office, question = Bundle.load(world.bundle("Town")), Question(b"1234", [bytes(8)], 4, True)
        with pytest.raises(NdnappError, match="refused to count"):
            await take_census(connection, office.warner, [bytes(8)], 4, True)
        stale = tlv.element(Type.CENSUS, question.to_bytes() + tlv.element(Type.COOKIE, bytes(COOKIE_BYTES)))
        answer = await connection.express((*wire.CENSUS, random_component()), stale, hop_limit=1)
        assert b"stale" in answer.content
        with pytest.raises(NoAnswer):
            await connection.express(wire.ROLL_CALL, question.to_bytes())
        for _ in range(10):
            assert list((await take_census(connection, office.identity, [bytes(8)], 4, True)).values()) == [
                0,
                0,
            ]
        with pytest.raises(NdnappError, match="too often"):
            for _ in range(10):
                await take_census(connection, office.identity, [bytes(8)], 4, True)


@virtually
async def test_an_eavesdropper_learns_which_warning_is_counted_and_a_digest_of_each_node():
    async with town(links("core:access"), {"Town": "core"}) as world, desk_of(world) as desk:
        await desk.issue(flood())
        await asyncio.sleep(5)
        tap, office = Tap(world), Bundle.load(world.bundle("Town"))
        async with Connection(world.transport("core"), quiet=True) as connection:
            await connection.ready()
            _, beyond = await take_census(connection, office.identity, desk.to_count(), 4, True)
        (asked,), heard = tap.messages(wire.ROLL_CALL), b"".join(packet for *_, packet in tap.captured)
        assert Question.from_fields(asked).warnings == desk.to_count()
        assert beyond + b"\x01" in heard and b"Town" not in heard


@pytest.mark.slow
@virtually
async def test_villages_on_a_radio_are_counted_in_a_few_seconds_of_air_whoever_keeps_asking():
    async with on_radio([("core", each) for each in VILLAGES]) as world, desk_of(world) as desk:

        async def air_in(seconds, work):
            began = clock.steady()
            while clock.steady() < began + seconds:
                await work()
                await asyncio.sleep(5)
            return world.air.seconds_used(began)

        await asyncio.sleep(120)
        await desk.issue(flood())
        assert await counted(desk, 1) == {"flood-1": (1, 0)}
        assert await until(lambda: holders(world) == 4, 300, 1)
        await asyncio.sleep(60)
        idle = await air_in(900, lambda: asyncio.sleep(0))
        watched = await air_in(900, lambda: desk.tally.count_if_due(desk.to_count()))
        assert counts(desk) == {"flood-1": (4, 0)}
        pestered = await air_in(900, lambda: counted(desk))
        assert max(watched, pestered) - idle < 9  # A hundredth of the time.


@pytest.mark.slow
@only_0_2_0
async def test_a_node_of_0_2_0_is_not_counted_and_gives_no_count(old):  # noqa: F811
    async with bed_of("embedded", "r:v", {"A": site("r", may_warn="/")}, processes=True) as bed:
        bed.node_processes["v"].kill()
        elder = old(bed, "v", "node", "--bundle", bed.node_bundle("v"), "--db", bed.network.folder / "old.db")
        await eventually(lambda: "upgrade this node" in elder.log.read_text())
        office = Bundle.load(bed.office_bundle("A"))
        async with bed.network.connect("r") as here, bed.network.connect("v") as there:
            desk = WarningDesk(office, here, office.public.new_trust())
            await desk.issue(flood())
            assert await counted(desk) == {"flood-1": (1, 0)}
            with pytest.raises(NdnappError):
                await take_census(there, office.identity, desk.to_count(), 1, True)
