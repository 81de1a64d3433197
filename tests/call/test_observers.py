"""What someone with no key learns by timing an office's answers, or by replaying what they overheard."""

import asyncio
import random
import sqlite3
import statistics
from contextlib import closing, suppress

import pytest

from ndnapp.abe import Trapdoor, group
from ndnapp.base import clock
from ndnapp.base.tasks import until
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.messages.confirmation import Confirmation, seal_confirmation
from ndnapp.call.messages.envelope import Form, unwrap
from ndnapp.copss.order import Order
from ndnapp.geo.location import Location
from ndnapp.testbed.bench.delay import answer_delays, places_by_depth, share_slower
from ndnapp.testbed.bench.network import TOWN
from ndnapp.testbed.samples import sealed_call
from ndnapp.testbed.scenario.keys import ENROLLED
from ndnapp.testbed.scenario.schedule import links
from tests.support import bed_of, confirmed, draft, site
from tests.virtual import town, virtually

LINKS = links("access:core core:station core:annex")
TEST_SECONDS = 0.0017


def overheard(world, form):
    passed = (each.publication for each in world._agents["core"].relay.pending._entries.values())
    return next(each for each in passed if len(each.descriptor) == 1 and unwrap(each)[0] == form)


async def answer_time(world, node, publication, patience=10):
    """None if no answer comes."""
    async with world.client(node) as client:
        await client.connection.ready()
        await client.attachment.chosen()
        began = clock.steady()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await client.place(Order.of(publication, repeat=4), bytes)
            return clock.steady() - began
    return None


@virtually
async def test_a_replayed_attempt_gets_no_answer_once_its_call_is_confirmed_even_after_a_restart():
    async with town(LINKS, {"Town": "station"}) as world:
        await world.time_call("access", draft())
        attempt = overheard(world, Form.FIRST)
        assert [await answer_time(world, node, attempt) for node in world.nodes] == [None] * 4
        world.programs["Town"].kill()
        world.programs["Town"].start()
        await asyncio.sleep(5)
        await world.settle()
        assert await answer_time(world, "annex", attempt) is None
        assert len(world.store("Town").calls()) == 1


@virtually
async def test_an_older_caller_is_answered_again_after_it_has_confirmed():
    async with town(LINKS, {"Town": "station"}) as world:
        keys, attempt = sealed_call(world.keys.public[ENROLLED].key, draft().fix, epoch=None)
        assert await answer_time(world, "access", attempt)
        choice = Confirmation(1, world.store("Town").calls()[0].office_key)
        assert await answer_time(world, "access", seal_confirmation(keys, "119", choice))
        assert await answer_time(world, "access", attempt)


@virtually
async def test_replays_of_a_confirmation_are_answered_at_no_telling_time_and_ever_more_rarely():
    async with town(LINKS, {"Town": "station"}) as world:
        await world.time_call("access", draft())
        confirmation, times = overheard(world, Form.CONFIRMATION), []
        for _ in range(60):
            await asyncio.sleep(1)
            times.append(await answer_time(world, "station", confirmation, 1))
        answered = list(filter(None, times))
        assert 8 <= len(answered) <= 16 and statistics.stdev(answered[:7]) > 0.05


@virtually
async def test_a_caller_whose_outbox_is_a_copy_from_before_its_answer_is_answered_again(tmp_path):
    async with town(LINKS, {"Town": "station"}) as world:
        public, live, copy = world.keys.public[ENROLLED], tmp_path / "live.db", tmp_path / "copy.db"
        world.link("access", "core").up = False
        with closing(Outbox(live)) as box:
            call_id = box.add(draft())
            async with (
                world.client("access") as client,
                Call(client, public, public.new_trust(), box, call_id) as call,
            ):
                await asyncio.sleep(0.6)
                with closing(sqlite3.connect(live)) as source, closing(sqlite3.connect(copy)) as target:
                    source.backup(target)
                world.link("access", "core").up = True
                assert await until(lambda: call.record.is_settled, 60)
        await asyncio.sleep(120)
        with closing(Outbox(copy)) as box:
            async with (
                world.client("annex") as client,
                Call(client, public, public.new_trust(), box, call_id) as call,
            ):
                assert not call.record.answer and await until(lambda: call.record.is_settled, 60)


@pytest.fixture
def slow_tests(monkeypatch):
    """In virtual time a pairing would take none."""

    def slowed(work):
        def slowly(*arguments):
            asyncio.get_running_loop()._now += TEST_SECONDS
            return work(*arguments)

        return slowly

    monkeypatch.setattr(Trapdoor, "matches", slowed(Trapdoor.matches))
    monkeypatch.setattr(group, "idle_pairing", slowed(group.idle_pairing))


@pytest.mark.slow
@pytest.mark.parametrize("hides_delay", [True, False])
@virtually
async def test_the_delay_of_an_answer_is_alike_in_the_middle_of_an_area_and_at_its_edge(
    slow_tests, hides_delay
):
    rng = random.Random(1)
    async with bed_of("virtual", "c:r", {"A": site("r", TOWN)}, hides_delay=hides_delay) as bed:
        middle, edge = await answer_delays(bed, "c", *places_by_depth(rng, 30))
    assert (0.3 < share_slower(edge, middle) < 0.7) if hides_delay else share_slower(edge, middle) > 0.9


@pytest.mark.slow
@virtually
async def test_the_dispatchers_have_a_call_before_its_answer_leaves(slow_tests):
    middle = draft(at=Location(lat=34.4, lon=135.3))
    async with bed_of("virtual", "c:r", {"A": site("r", TOWN)}) as bed, bed.call("c", middle) as call:
        assert await until(bed.stores["A"].calls, 5, 0.001)
        await asyncio.sleep(10 * TEST_SECONDS)
        assert not call.record.answer and await confirmed(call) == "A"
