"""A call has one record, which goes where the call goes, and no word of its caller's is left unseen."""

import asyncio
import csv
import io

import pytest

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.base.tasks import until
from ndnapp.call.caller.call import State
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages import record
from ndnapp.call.messages.details import Details
from ndnapp.call.messages.escalation import Claim, seal_claim
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.review import call_log_csv
from ndnapp.call.office.views import call_fields
from ndnapp.copss.order import Order
from ndnapp.credentials.bundle import Bundle
from ndnapp.testbed.scenario.schedule import links
from tests.support import IN_EAST, IN_POSTER, PNG, draft, eventually
from tests.virtual import town, virtually

LINKS = links("access:core core:station core:annex core:spare")
OFFICES = {"Town": "station", "East": "annex", "Region": "spare"}
PHOTO = PNG + bytes(20_000)


def said(store):
    shown = (MessageKind.TEXT, MessageKind.PHOTO)
    return [each for each in store.transcript(store.by_number(1)).whole_call() if each.kind in shown]


def bodies(store):
    return [each.body for each in said(store)] if store.calls() else []


async def write(call, *texts):
    await call.until(lambda: call.record.is_settled)
    for each in texts:
        call.send_photo(each) if each == PHOTO else call.say(each)
    await asyncio.wait_for(call.until(lambda: all(each.delivered for each in call.messages())), 60)


@pytest.mark.parametrize("offline_s", [0, 5, pytest.param(3700, marks=pytest.mark.slow)])
@virtually
async def test_words_that_cross_a_close_bring_the_call_back(offline_s):
    async with town(LINKS, {"Town": "station"}) as world, world.call("access", draft()) as call:
        store, link = world.store("Town"), world.link("access", "core")
        await write(call)
        Dispatcher(store).take(1, "ann")
        link.up = not offline_s
        Dispatcher(store).close(1)
        call.say("He stopped breathing")
        await asyncio.sleep(offline_s)
        link.up = True
        await eventually(lambda: call.state_of(call.messages()[0]) == State.RECEIVED, 900)
        await asyncio.sleep(60)
        (back,) = store.open_calls()
        assert (back.taken_by, back.alert, call.record.ended) == (None, "wrote_again", False)
        assert MessageKind.CLOSE not in [each.kind for each in call.messages()]
        Dispatcher(store).say(1, "Start pressing on his chest")
        Dispatcher(store).close(1)
        await eventually(lambda: call.record.ended)
        assert b"Start pressing on his chest" in [each.body for each in call.messages()]
        assert not store.open_calls()


@virtually
async def test_a_close_is_refused_while_words_are_unseen_and_can_be_undone():
    async with town(LINKS, {"Town": "station"}) as world, world.call("access", draft()) as call:
        store = world.store("Town")
        await write(call, "one", "two")
        first, second = (each.id for each in said(store))
        with pytest.raises(InputError, match="nobody has read"):
            Dispatcher(store).close(1, seen=[first])
        world.link("access", "core").up = False
        Dispatcher(store, "ann").close(1, seen=[first, second])
        await asyncio.sleep(2)
        Dispatcher(store, "ben").reopen(1)
        world.link("access", "core").up = True
        await write(call, "three")
        assert (store.open_calls()[0].taken_by, call.record.ended) == ("ben", False)


@pytest.mark.parametrize("is_cut_off", [False, pytest.param(True, marks=pytest.mark.slow)])
@virtually
async def test_a_backup_gets_what_the_caller_wrote_before_leaving(is_cut_off):
    async with town(LINKS, OFFICES) as world:
        async with world.call("access", draft()) as call:
            await write(call, "Flat 12, baby inside", PHOTO)
        first, backup = world.store("Town"), world.store("Region")
        world.link("core", "station").up = not is_cut_off
        await eventually(backup.open_calls, 60)
        Dispatcher(backup).take(1, "ann")
        if is_cut_off:  # The words then come to a call that has long been closed.
            Dispatcher(backup).close(1)
            await asyncio.sleep(600)
            world.link("core", "station").up = True
        await eventually(lambda: len(bodies(backup)) == 2, 200)
        assert [(e.body, e.at) for e in said(backup)] == [(e.body, e.at) for e in said(first)]
        await asyncio.sleep(1)
        assert backup.open_calls()[0].read_up_to is None
        outcome = call_fields(first.by_number(1))["outcome"]
        assert (outcome["how"], outcome["who"]) == ("taken_elsewhere", "Region")
        assert not bodies(world.store("East"))


@pytest.mark.parametrize("stays", [True, False])
@virtually
async def test_a_transfer_keeps_the_priority_the_clock_the_photo_and_who_handled_it(stays):
    async with town(LINKS, OFFICES) as world, world.call("access", draft()) as call:
        here, there = world.store("Town"), world.store("East")
        await write(call, "Yes", PHOTO)
        Dispatcher(here).take(1, "ann")
        Dispatcher(here).prioritise(1, "urgent")
        Dispatcher(here).say(1, "Which floor?")
        await asyncio.sleep(5)
        await write(call, "Third")
        await asyncio.sleep(150)
        world.link("access", "core").up = stays
        Dispatcher(here).transfer(1, "east")
        await until(there.calls, 30, 0.001)
        assert there.by_number(1).priority == "urgent"
        await eventually(lambda: len(bodies(there)) >= 4)
        Dispatcher(there).take(1, "ben")
        Dispatcher(there).say(1, "Is he breathing?")
        await asyncio.sleep(20)
        assert bodies(there) == [*bodies(here), b"Is he breathing?"]
        assert [each.at for each in said(there)[:4]] == [each.at for each in said(here)]
        assert abs(there.by_number(1).received_at - here.by_number(1).received_at) < 1
        (row,) = csv.DictReader(io.StringIO(call_log_csv(there).decode("utf-8-sig")))
        assert row["handled_by"] == "ann (Town); ben (East)"
        assert call_fields(here.by_number(1))["outcome"]["who"] == "East"

        Dispatcher(there).prioritise(1, "low")
        Dispatcher(there).transfer(1, "Town")
        await eventually(lambda: b"Is he breathing?" in bodies(here))
        await asyncio.sleep(20)
        assert bodies(here) == bodies(there)
        assert (here.by_number(1).priority, here.by_number(1).taken_by) == ("low", None)


@virtually
async def test_an_entered_call_is_corrected_and_transferred():
    async with town(LINKS, OFFICES) as world:
        here, there = world.store("Town"), world.store("East")
        desk = Dispatcher(here, "ann")
        desk.enter("A fall", IN_POSTER, by="radio", details=Details("Mrs Sato"))
        desk.correct(1, {"text": "A fall from a roof. " * 100, "floor": "2"}, IN_EAST)
        desk.transfer(1, "East")
        await until(there.calls, 30, 0.001)
        assert call_fields(there.by_number(1))["lon"] == IN_EAST.lon
        await asyncio.sleep(10)
        shown = call_fields(there.by_number(1))
        assert (shown["text"], shown["floor"], shown["name"]) == (
            "A fall from a roof. " * 100,
            "2",
            "Mrs Sato",
        )
        assert (shown["standing"], shown["has_caller"], here.open_calls()) == ("owned", False, [])
        Dispatcher(there).close(1)
        await asyncio.sleep(60)
        assert not there.open_calls() and not here.open_calls()


@virtually
async def test_only_an_office_can_add_to_a_record():
    """A caller knows where the pieces go, and a node has a certificate."""
    async with town(LINKS, OFFICES) as world, world.call("access", draft()) as call:
        await write(call)
        stored = (store := world.store("Town")).by_number(1)
        caller, key = stored.body.caller, stored.office_key
        forged = record.Said(
            False, "East", clock.now(), True, 1, MessageKind.TEXT, b"12345678", b"", b"No need"
        )
        for signer, expected in (("access", []), ("East", [b"No need"])):
            identity = Bundle.load(world.bundle(signer)).identity
            signed = record.sign_record(record.Record(0, said=[forged]), caller, key, identity, "119")
            async with world.client("access") as client:
                await client.place(Order.of(record.seal_notice(caller, key, "119")), bytes)
                await asyncio.sleep(2)
                pieces = record.seal_pieces(signed, caller, key, is_photo=False)
                placed = (client.place(Order.of(each, repeat=4), bytes) for each in pieces)
                await asyncio.wait([asyncio.ensure_future(each) for each in placed], timeout=10)
            assert bodies(store) == expected


@virtually
async def test_an_action_that_is_repeated_is_done_once():
    async with town(LINKS, {"Town": "station"}) as world, world.call("access", draft()) as call:
        await write(call)
        store = world.store("Town")
        for text in ("A fall", "A bad fall"):
            Dispatcher(store, "ann", "first").say(1, "Stay there")
            Dispatcher(store, "ann", "second").say_to_many([1], "Keep away")
            Dispatcher(store, "ann", "third").enter(text, IN_POSTER)
        assert bodies(store) == [b"Stay there", b"Keep away"]
        assert [each.facts.text for each in store.calls()] == ["help", "A bad fall"]


@virtually
async def test_an_office_that_claims_a_call_for_no_reason_gets_none_of_its_record():
    async with town(LINKS, OFFICES) as world:
        async with world.call("access", draft()) as call:
            await write(call, "Flat 12")
        Dispatcher(store := world.store("Town")).take(1, "ann")
        caller, key, pieces = store.by_number(1).body.caller, sealing.exchange_key(sealing.new_secret()), []

        async def keep(delivery):
            pieces.append(delivery)

        async with world.client("annex") as client:
            client.listen_to_key(record.descriptor_seed(caller, key), keep)
            claim = seal_claim(Claim(9, b"x", key), caller, Bundle.load(world.bundle("East")).identity, "119")
            await client.place(Order.of(claim), bytes)
            await asyncio.sleep(30)
        assert (store.open_calls()[0].alert, pieces) == ("taken_elsewhere", [])
