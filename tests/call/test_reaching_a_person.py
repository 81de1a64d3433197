"""Whatever happens to its first office, a call is shown to a dispatcher, and one office ends up owning it."""

import asyncio
from dataclasses import replace

import pytest

from ndnapp.base.tasks import until
from ndnapp.call.caller.call import State
from ndnapp.call.caller.wants import Confirm
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.views import call_fields
from ndnapp.geo import Location
from ndnapp.testbed.scenario.schedule import links
from tests.support import IN_POSTER, draft
from tests.virtual import town, virtually

LINKS = links("access:core core:station core:annex core:spare")
OFFICES = {"Town": "station", "East": "annex", "Region": "spare"}  # East and Region back Town up.


def shown(world):
    """What each office's queue shows."""
    listed = {
        name: [call_fields(each) for each in world.store(name).open_calls()]
        for name in world.schedule.offices
    }
    return {name: (calls[0]["standing"], calls[0]["alert"]) for name, calls in listed.items() if calls}


async def comes_to(world, expected, seconds):
    await until(lambda: shown(world) == expected, seconds, 1)
    assert shown(world) == expected
    await asyncio.sleep(10)
    assert shown(world) == expected


def desk(world, office):
    return Dispatcher(world.store(office))


def heard(call):
    return [each.text for each in call.messages() if each.kind == MessageKind.TEXT and not each.outgoing]


@pytest.mark.slow
@pytest.mark.parametrize(
    "dies", [(), ("Town",), ("Town", "station", "station forwarder"), ("access",)], ids=str
)
@virtually
async def test_an_unseen_call_comes_whole_to_the_backups_though_its_caller_has_gone(dies):
    async with town(LINKS, OFFICES) as world:
        await world.time_call("access", words := draft("火" * 400, note="deaf"))
        for each in dies:
            world.programs[each].kill()
        await asyncio.sleep(27)
        assert shown(world).keys() == {"Town"}
        await asyncio.sleep(13)
        for backup in ("East", "Region"):
            (call,) = world.store(backup).open_calls()
            assert (call.body.text, call.body.note, call.came_as) == (words.text, "deaf", "unseen")
        desk(world, "Region").take(1, "ann")
        for each in reversed(dies):
            world.programs[each].start()
        await until(
            lambda: shown(world).keys() <= {"Region", "Town"} and "owned" not in shown(world).get("Town", ()),
            60,
            1,
        )
        assert (
            shown(world).items()
            <= {"Region": ("owned", None), "Town": ("stood down", "taken_elsewhere")}.items()
        )
        assert "Region" in shown(world) and ("Town" not in shown(world) or "Town" in dies)


@virtually
async def test_a_call_that_is_seen_in_time_goes_nowhere_else():
    async with town(LINKS, OFFICES) as world:
        await world.time_call("access", draft())
        await asyncio.sleep(20)
        desk(world, "Town").read(1)
        await asyncio.sleep(100)
        assert not world.store("East").calls() and not (await world.status("core"))["parcels"]


@pytest.mark.slow
@pytest.mark.parametrize("takers", [["East"], ["Town"], ["East", "Region", "Town"]], ids=str)
@virtually
async def test_the_caller_is_told_and_ends_up_talking_to_the_one_owner(takers):
    async with town(LINKS, OFFICES) as world, world.call("access", draft()) as call:
        call.say("hurry")
        await asyncio.sleep(25)
        assert not call.is_unseen
        await asyncio.sleep(10)
        assert call.is_unseen and shown(world)["Town"] == ("owned", "unseen")
        for each in takers:
            desk(world, each).take(1, "ann")
        await asyncio.sleep(10)
        (owner,) = [name for name, (standing, _) in shown(world).items() if standing == "owned"]
        others = {name: ("stood down", "taken_elsewhere") for name in takers if name != owner}
        assert owner in takers and shown(world) == {owner: ("owned", None), **others}
        desk(world, owner).say(1, "On our way")
        for each in others:
            desk(world, each).close(1)
        await asyncio.sleep(5)
        assert (call.record.answer.office, call.state, heard(call)) == (owner, State.READ, ["On our way"])
        store = world.store(owner)
        assert not call.is_unseen and store.transcript(store.by_number(1)).received(MessageKind.TEXT)
        assert shown(world).keys() == {owner}


@virtually
async def test_a_backup_that_takes_a_call_in_a_partition_gives_way_to_who_took_it_first():
    async with town(LINKS, OFFICES) as world:
        await world.time_call("access", draft())
        desk(world, "Town").take(1, "ann")
        world.link("core", "station").up = False
        await asyncio.sleep(45)
        desk(world, "East").take(1, "ben")
        world.link("core", "station").up = True
        await comes_to(world, {"Town": ("owned", None), "East": ("stood down", "taken_elsewhere")}, 30)


@pytest.mark.slow
@pytest.mark.parametrize("then", ["nothing", "again", "onward", "back"])
@pytest.mark.parametrize("stays", [True, False])
@virtually
async def test_a_cancelled_transfer_leaves_one_owner_whatever_follows(stays, then):
    async with town(LINKS, OFFICES) as world, world.call("access", draft()) as call:
        await call.until(lambda: call.record.is_settled)
        if not stays:
            await call.__aexit__()
        world.link("core", "annex").up = False
        desk(world, "Town").transfer(1, "East")
        await asyncio.sleep(5)
        if then in (
            "onward",
            "back",
        ):  # East gets the offer and acts on it, before it hears of the cancelling.
            world.link("core", "station").up, world.link("core", "annex").up = False, True
            await asyncio.sleep(15)
            desk(world, "East").transfer(1, "Region" if then == "onward" else "Town")
        desk(world, "Town").cancel_transfer(1)
        await asyncio.sleep(3)
        if then == "again":
            desk(world, "Town").transfer(1, "East")
        world.link("core", "station").up = world.link("core", "annex").up = True
        await asyncio.sleep(25)
        (owner,) = [name for name, (standing, _) in shown(world).items() if standing != "stood down"]
        assert shown(world)[owner][0] == "owned" and owner == {"nothing": "Town", "again": "East"}.get(
            then, owner
        )
        desk(world, owner).say(1, "still here")
        assert not stays or await until(lambda: heard(call) == ["still here"], 30)


@virtually
async def test_an_offer_that_nobody_accepts_comes_back_with_an_alert():
    async with town(LINKS, OFFICES) as world:
        await world.time_call("access", draft())
        world.programs["East"].kill()
        desk(world, "Town").transfer(1, "East")
        await comes_to(world, {"Town": ("owned", "not_accepted")}, 50)
        world.programs["East"].start()
        await asyncio.sleep(10)
        desk(world, "Town").say(1, "We will handle it")
        assert shown(world) == {"Town": ("owned", None)}


@pytest.mark.parametrize(
    ("outside_m", "accuracy_m"), [(9, 100), (900, 2000), (1990, 2000), (7000, 9000), (110, 100)]
)
@virtually
async def test_an_office_that_the_accuracy_circle_touches_takes_a_call_that_nobody_covers(
    outside_m, accuracy_m
):
    fix = replace(Location(lat=34.53, lon=135.3).moved(outside_m, 0), accuracy_m=accuracy_m)
    async with town(LINKS, {"Town": "station"}) as world, world.call("access", draft(at=fix)) as call:
        assert await until(lambda: call.record.confirmed, 30) == (outside_m <= accuracy_m)
        assert [each.came_as for each in world.store("Town").calls()] == ["near"] * (outside_m <= accuracy_m)


@pytest.mark.parametrize("fix", [None, Location(lat=-40, lon=20)])
@virtually
async def test_a_call_from_nowhere_or_from_far_away_goes_to_the_last_resort(fix):
    async with town(LINKS, OFFICES) as world:
        assert await world.time_call("access", draft(at=fix)) < 20
        (call,) = map(call_fields, world.store("Region").calls())
        assert (call["came_as"], call["has_place"]) == ("last_resort", bool(fix))
        assert not world.store("Town").calls() and not world.store("East").calls()


@virtually
async def test_all_of_a_long_text_arrives_and_goes_with_a_transfer():
    text = "".join(f"{number}階で火事です。" for number in range(500))
    async with (
        town(LINKS, OFFICES) as world,
        world.call("access", draft(text, IN_POSTER), converse=False) as call,
    ):
        await call.until(lambda: call.record.is_settled and all(each.delivered for each in call.messages()))
        taken = (store := world.store("Town")).by_number(1)
        later = "".join(each.text for each in store.transcript(taken).whole_call())
        assert len(taken.body.text) > 2000 and taken.body.text + later.removeprefix("Continued: ") == text
        await call.__aexit__()
        desk(world, "Town").transfer(1, "East")
        await comes_to(world, {"East": ("owned", None)}, 5)
        assert world.store("East").by_number(1).body.text == taken.body.text


@virtually
async def test_redirecting_an_offer_that_has_arrived_leaves_one_owner():
    async with town(LINKS, OFFICES) as world:
        await world.time_call("access", draft())
        world.link("core", "annex").up = False
        desk(world, "Town").transfer(1, "East")
        await asyncio.sleep(5)
        desk(world, "Town").transfer(1, "Region")
        await asyncio.sleep(3)
        desk(world, "Region").take(1, "ann")
        world.link("core", "annex").up = True
        await comes_to(world, {"Region": ("owned", None)}, 20)


@virtually
async def test_a_transfer_to_an_office_that_had_closed_its_copy_is_shown_there():
    async with town(LINKS, OFFICES) as world:
        world.link("core", "station").up = False
        async with world.call("access", draft()) as call:

            def all_but_confirming(owner, orders, hear, want=call._book.want):
                want(owner, {key: each for key, each in orders.items() if not isinstance(key, Confirm)}, hear)

            call._book.want = all_but_confirming  # The caller dies before it confirms.
            await call.until(lambda: call.record.answer)
        await asyncio.sleep(1)
        desk(world, "Region").close(1)
        desk(world, "East").transfer(1, "Region")
        await comes_to(world, {"Region": ("provisional", None)}, 10)


@pytest.mark.slow
@virtually
async def test_a_call_that_comes_back_to_an_empty_desk_goes_on_to_a_backup():
    async with town(LINKS, OFFICES) as world, world.call("access", draft()) as call:
        await call.until(lambda: call.record.confirmed)
        for source, target in (("Town", "East"), ("East", "Town")):
            desk(world, source).read(1)
            desk(world, source).transfer(1, target)
            await asyncio.sleep(5)
        assert call.state == State.RECEIVED
        await asyncio.sleep(40)
        world.programs["East"].kill()
        world.programs["East"].start()
        await asyncio.sleep(5)
        assert shown(world)["East"] == ("provisional", None)
        desk(world, "Region").take(1, "ann")
        await comes_to(world, {"Region": ("owned", None)}, 20)
        assert call.record.answer.office == "Region"


@virtually
async def test_a_call_unseen_at_its_backup_is_shown_again_at_the_covering_office_that_had_stood_down():
    async with town(LINKS, {"Town": "station", "East": "annex"}) as world:
        world.programs["Town"].kill()
        await world.time_call("access", draft())
        world.programs["Town"].start()
        await comes_to(world, {"East": ("owned", None)}, 10)
        await comes_to(world, {"East": ("owned", "unseen"), "Town": ("provisional", None)}, 30)
