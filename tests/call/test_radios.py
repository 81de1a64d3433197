"""Calls from villages on a radio channel, in virtual time. `ndnapp bench all --only radio` measures them on NFD."""

import asyncio
import itertools
from contextlib import AsyncExitStack

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.storage import to_text
from ndnapp.base.tasks import until
from ndnapp.call.caller.call import State
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.cli.doctor import _check_radio
from ndnapp.emulator.air import Waveform
from ndnapp.emulator.shaping import Shape
from ndnapp.geo import Location
from ndnapp.testbed.samples import SCENE, START_ANSWERS
from ndnapp.testbed.scenario.schedule import links
from tests.support import draft
from tests.virtual import town, virtually

HERE, VILLAGES = Location(lat=34.49, lon=135.31), ("access", "relay", "station")
PHOTO = b"\xff\xd8\xff" + bytes(range(256)) * 40
ONE_VILLAGE = [("core", "access")]


def on_radio(in_earshot, waveform=None, wires="", offices=None, staff=None):
    waveform = waveform or Waveform(7, 0.05)
    return town(links(wires), offices or {"Town": "core"}, staff, in_earshot=in_earshot, waveform=waveform)


def busiest_hour(air, station):
    sent = [each for each in air.transmissions if each.station == station]
    totals, last, most = [0, *itertools.accumulate(e.end - e.start for e in sent)], 0, 0
    for first, each in enumerate(sent):
        while last < len(sent) and sent[last].start < each.start + 3600:
            last += 1
        most = max(most, totals[last] - totals[first])
    return most


@pytest.mark.parametrize(
    "in_earshot",
    [
        [("core", each) for each in VILLAGES],
        pytest.param(list(itertools.combinations(("core", *VILLAGES), 2)), marks=pytest.mark.slow),
    ],
    ids=["hidden", "in earshot"],
)
@virtually
async def test_four_stations_meet_fall_quiet_and_carry_six_calls(in_earshot):
    async with on_radio(in_earshot, offices={"Town": "core", "Region": "core"}) as world:
        air, statuses = world.air, lambda: [each.status() for each in world._agents.values()]
        assert await until(
            lambda: sum(len(each["neighbours"]) for each in statuses()) == 2 * len(in_earshot), 99, 2
        )
        assert clock.steady() - air.transmissions[0].start < 120
        await asyncio.sleep(30)
        began = clock.steady()
        await asyncio.sleep(120)
        assert air.seconds_used(began) < 1.2
        began = clock.steady()
        seconds = await asyncio.gather(*(world.time_call(each, draft(at=HERE)) for each in VILLAGES * 2))
        assert max(seconds) < 90 and air.seconds_used(began) < 6 * 9
        assert {each.came_as for each in world.store("Region").calls()} <= {"unseen"}
        (radio,) = statuses()[0]["radios"]
        assert {each["node"] for each in radio["stations"]} == set(VILLAGES) and _check_radio(radio).ok
        assert 1 <= radio["air_last_hour_s"] / air.seconds_used(station="core") < 1.3


@pytest.mark.parametrize(
    ("in_earshot", "spreading", "within"),
    [(ONE_VILLAGE, 9, 60), ([("core", "relay"), ("relay", "access")], 7, 45)],
)
@virtually
async def test_one_call_crosses_a_slower_channel_or_a_relay(in_earshot, spreading, within):
    async with on_radio(in_earshot, Waveform(spreading, 0.05)) as world:
        await asyncio.sleep(60)
        assert await world.time_call("access", draft(at=HERE)) < within


@virtually
async def test_a_call_that_waits_says_so_troubles_no_backup_and_takes_a_way_that_appears():
    offices = {"Town": "core", "Region": "access"}
    async with (
        on_radio(ONE_VILLAGE, Waveform(7, duty=10), "core:access", offices) as world,
        AsyncExitStack() as stack,
    ):
        world.link("core", "access").up = False
        village = world._agents["access"]
        assert await until(lambda: village.tree.parent and village.tree.parent.is_radio, 200, 1)
        await asyncio.sleep(30)
        (allowance := world._nodes["access"].radios[0].allowance).spend(allowance.left, 0)
        call = await stack.enter_async_context(world.call("access", draft(at=HERE)))
        await asyncio.sleep(200)
        assert (
            call.state == State.SENT and 2000 < call.radio_wait < 4200 and not world.store("Region").calls()
        )
        assert "allowance is spent" in _check_radio(village.status()["radios"][0]).detail
        world.link("core", "access").up = True
        assert await until(lambda: call.record.is_settled, 15)
        assert call.record.answer.office == "Town" and call.radio_wait is None


@virtually
async def test_a_call_that_has_crossed_to_a_dead_office_does_go_to_the_backups():
    async with on_radio(ONE_VILLAGE, offices={"Town": "core", "Region": "core"}) as world:
        world.programs["Town"].kill()
        assert await world.time_call("access", draft(at=HERE)) < 90
        assert [each.came_as for each in world.store("Region").calls()] == ["backup"]


@virtually
async def test_a_photo_waits_until_it_is_asked_for_and_both_people_are_told():
    async with on_radio(ONE_VILLAGE) as world, world.call("access", draft(at=HERE)) as call:
        await call.until(lambda: call.record.is_settled)
        store, began = world.store("Town"), clock.steady()
        desk, at_office = Dispatcher(store), lambda: store.transcript(store.by_number(1)).whole_call()
        call.send_photo(PHOTO)
        call.say("The stairs are gone")
        await asyncio.sleep(60)
        notice, text = at_office()
        assert (notice.photo_bytes, text.text) == (len(PHOTO), "The stairs are gone")
        assert MessageKind.PHOTO_WAITS in [each.kind for each in call.messages()]
        assert world.air.seconds_used(began) < world.air.waveform.airtime(len(PHOTO))
        desk.read(1)
        await asyncio.sleep(30)
        states = {each.kind: call.state_of(each) for each in call.messages() if each.outgoing}
        assert (states[MessageKind.PHOTO], states[MessageKind.TEXT]) == (State.SENT, State.READ)
        desk.ask_for_photo(1)
        desk.send_photo(1, PHOTO[:5000])
        await asyncio.sleep(90)
        assert [each.body for each in at_office() if not each.outgoing][1:] == [PHOTO, b"The stairs are gone"]
        assert not any(each.kind == MessageKind.PHOTO and not each.outgoing for each in call.messages())
        call.ask_for_photos()
        assert await until(lambda: all(each.delivered for each in at_office()), 90, 1)


@pytest.mark.slow
@virtually
async def test_thirty_victims_cross_and_a_photo_of_one_waits():
    staff = {"chief": "core", **dict.fromkeys(("medic", "nurse", "rescuer"), "access")}
    async with on_radio(ONE_VILLAGE, staff=staff) as world:
        devices = [each.device for each in world._devices.values()]
        assert await until(lambda: len(world._devices["chief"].device.ledger.staff) == 4, 200, 1)
        await world.ask("chief", "open", at=SCENE, kind="earthquake", risk=4, radius_m=500)
        await world.ask("chief", "assign", staff=list(staff))
        assert await until(lambda: all(d.mine() and d.current_epoch(d.mine()[0]) for d in devices), 200, 1)
        await asyncio.sleep(20)
        began, red = clock.steady(), {"protocol": "start", "answers": START_ANSWERS["red"]}
        for number in range(30):
            photo = {} if number else {"photo": to_text(PHOTO)}
            await world.ask(list(staff)[1 + number % 3], "add_victim", at=SCENE, **red, **photo)
            await asyncio.sleep(26 / 30)
        while len(victims := (await world.ask("chief", "victims"))["victims"]) < 30:
            assert clock.steady() - began < 120
            await asyncio.sleep(1)
        await asyncio.sleep(90)
        (tag,) = (each["id"] for each in victims if each["photo_record"])
        with pytest.raises(InputError, match="only once asked for"):
            await world.ask("chief", "victim_photo", victim=tag, by_radio=True)
        await asyncio.sleep(150)
        assert (await world.ask("chief", "victim_photo", victim=tag))["data"] == to_text(PHOTO)


@pytest.mark.long
@pytest.mark.timeout(1800)
@virtually
async def test_two_hundred_calls_wait_for_an_allowance_that_is_never_passed():
    async with on_radio(
        ONE_VILLAGE, Waveform(7, 0.05, duty=10), offices={"Town": "core", "Region": "core"}
    ) as world:
        began = clock.steady()
        for number in range(200):  # Each hangs up, and leaves its orders.
            async with world.call("access", draft(f"Call {number}", HERE), converse=False) as call:
                await call.until(lambda call=call: call.radio_wait)
        await asyncio.sleep(1200)
        assert world._nodes["access"].radios[0].allowance.left < 10
        store = world.store("Town")
        assert await until(lambda: sum(not each.body.awaited for each in store.calls()) == 200, 6 * 3600, 120)
        hours = [busiest_hour(world.air, each) for each in ("access", "core")]
        print(f"all arrived in {clock.steady() - began:.0f} s; the busiest hours took {hours} s")
        assert hours[0] > 300 and max(hours) <= 360
        assert {each.came_as for each in world.store("Region").calls()} <= {"unseen"}


@pytest.mark.slow
@virtually
async def test_a_restart_gives_no_new_allowance():
    async with on_radio(ONE_VILLAGE, Waveform(7, duty=1)) as world:
        for _ in range(4):
            calls = [asyncio.create_task(world.time_call("access", draft(at=HERE), 100)) for _ in range(4)]
            await asyncio.gather(*calls, return_exceptions=True)
            world.programs["access"].kill()
            world.programs["access"].start()
        assert 27 < world.air.seconds_used(station="access") <= 36


@pytest.mark.parametrize("rate, loss", [(5470, 0), (5470, 0.05), (1758, 0)])
@virtually
async def test_nodes_meet_and_carry_a_call_on_a_half_duplex_link_of_which_they_know_nothing(rate, loss):
    shape, began = Shape(rate, 0.05, loss, queue=1000, is_half_duplex=True, mtu=480), clock.steady()
    async with town(links("core:access", shape), {"Town": "core"}) as world:
        link = world.link("core", "access")
        assert clock.steady() - began < 8 * 10_000 / rate and link.offered.total() < 10_000
        assert await world.time_call("access", draft(at=HERE)) < 8 * 15_000 / rate


@pytest.mark.parametrize("restarted", [["access"], ["access", "core"]])
@virtually
async def test_echoes_of_frames_from_before_a_restart_lose_no_call(restarted):
    async with on_radio(ONE_VILLAGE, Waveform(7)) as world:
        await world.time_call("access", draft(at=HERE))
        old = [each.frame for each in world.air.transmissions if each.station == "access"]
        for name in restarted:
            world.programs[name].kill()
            world.programs[name].start()
        await asyncio.sleep(60)
        calls = asyncio.gather(*(world.time_call("access", draft(at=HERE), 400) for _ in range(3)))
        for frame in old:
            await asyncio.sleep(1.3)
            world.air.send("a stranger", frame)
        assert max(await calls) < 200
