"""Conversations that outlast a page, a closing and a long silence."""

import asyncio
from unittest import mock

import pytest

from ndnapp.base import clock
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.ownership import Offered
from ndnapp.geo import Location
from ndnapp.testbed.scenario.schedule import Schedule, links, step
from ndnapp.testbed.simulation import pages
from ndnapp.testbed.simulation.hunt import simulator
from tests.support import draft
from tests.virtual import town, virtually

TOWN = 34.49, 135.31
HERE = Location(lat=TOWN[0], lon=TOWN[1])


@pytest.mark.slow
@pytest.mark.skipif(not pages.can_run_pages(), reason="the page's code needs Node.js and its libraries")
def test_a_reply_reaches_a_page_long_after_it_was_reloaded():
    steps = [step(0, "call", "caller", "core", *TOWN, True, "page"), step(5, "take", "caller")]
    steps += [step(10, "reload", "caller"), step(90, "reply", "caller")]
    with simulator(workers=1) as simulating:
        (result,) = simulating.run([Schedule(1, links("core:station"), {"Town": "station"}, steps)])
    assert result.problems == []


@virtually
async def test_a_close_that_was_withdrawn_is_not_sent_and_displaces_nothing():
    async with (
        town(links("core:station"), {"Town": "station"}) as world,
        world.call("core", draft(at=HERE)) as call,
    ):
        await call.until(lambda: call.record.confirmed)
        (desk := Dispatcher(store := world.store("Town"))).read(1)
        await asyncio.sleep(2)
        world.link("core", "station").up = False
        desk.close(1)
        await asyncio.sleep(2)
        offered_back = Offered(epoch=2, sender="East", at=clock.now(), is_first_sight=False)
        assert store.transition(store.by_number(1), offered_back).closed_at is None
        desk.say(1, "Get out now")
        await asyncio.sleep(2)
        world.link("core", "station").up = True
        await asyncio.sleep(200)
        assert [each.text for each in call.messages() if each.kind != MessageKind.READ] == ["Get out now"]
        assert not call.record.ended


@virtually
async def test_an_open_call_in_which_nothing_happens_sets_no_timer_but_for_the_caller_s_rare_pings():
    async with (
        town(links("core:station"), {"Town": "station"}) as world,
        world.call("core", draft(at=HERE)) as call,
    ):
        await call.until(lambda: call.record.confirmed)
        Dispatcher(world.store("Town")).read(1)
        await asyncio.sleep(700)  # Until just after a ping. The next is ten minutes on.
        loop, owners = asyncio.get_running_loop(), []

        def call_at(*arguments, real=loop.call_at, **options):
            owners.append(asyncio.current_task())
            return real(*arguments, **options)

        with mock.patch.object(loop, "call_at", call_at):
            await asyncio.sleep(60)
        stacks = [" ".join(modules_of(each.get_coro())) for each in owners if each]
        assert stacks and not [
            each for each in stacks if "call/caller" in each or "call/conversation" in each
        ]


def modules_of(coroutine):
    while frame := getattr(coroutine, "cr_frame", None):
        yield frame.f_code.co_filename
        coroutine = coroutine.cr_await
