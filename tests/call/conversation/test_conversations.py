import asyncio
import random

import pytest

from ndnapp.base.errors import InputError
from ndnapp.call.caller.call import State
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES, MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.ownership import Standing
from ndnapp.copss.last_hop import Delivery
from ndnapp.net.link import Face
from tests.support import EAST, PNG, bed_of, confirmed, draft, eventually, site


def bodies(messages, kind=MessageKind.TEXT, outgoing=False):
    return [each.body for each in messages if each.kind == kind and each.outgoing == outgoing]


def at_office(bed, name):
    store = bed.stores[name]
    return store.transcript(store.by_number(1)).whole_call()


@pytest.mark.virtual
async def test_texts_and_photos_go_both_ways_over_a_lossy_link_until_the_office_ends_it(forwarder):
    photo = PNG + random.Random(8).randbytes(60_000)
    texts = [f"message {n} 助けて".encode() for n in range(6)]
    async with bed_of(forwarder, "c:r r:o", {"A": site("o")}) as bed, bed.call("c", draft()) as call:
        await confirmed(call)
        dispatcher = Dispatcher(bed.stores["A"])
        bed.network.link("c", "r").loss = 0.2
        call.send_photo(photo)
        for text in texts:
            call.say(text.decode())
        await eventually(lambda: all(call.state_of(each) == State.RECEIVED for each in call.messages()), 60)
        assert bodies(at_office(bed, "A")) == texts
        assert bodies(at_office(bed, "A"), MessageKind.PHOTO) == [photo]
        assert call.state == State.RECEIVED
        dispatcher.read(1)
        await eventually(lambda: call.state == State.READ)
        assert {call.state_of(each) for each in call.messages() if each.outgoing} == {State.READ}
        dispatcher.send_photo(1, photo[:20_000])
        dispatcher.say(1, "Goodbye")
        dispatcher.close(1)
        await eventually(lambda: call.record.ended, 60)
        assert bodies(call.messages()) == [b"Goodbye"]
        assert bodies(call.messages(), MessageKind.PHOTO) == [photo[:20_000]]
        with pytest.raises(InputError, match="ended"):
            call.say("more")
        with pytest.raises(InputError, match="closed"):
            dispatcher.say(1, "more")


@pytest.mark.virtual
async def test_a_node_that_holds_a_message_does_not_count_as_the_office(forwarder):
    async with bed_of(forwarder, "r:o", {"A": site("o")}) as bed, bed.call("r", draft()) as call:
        await confirmed(call)
        bed.network.link("r", "o").up = False
        call.say("hello?")
        await eventually(lambda: bed.agents["r"].status()["parcels"])
        assert call.state_of(call.messages()[0]) == State.SENT
        bed.network.link("r", "o").up = True
        await eventually(lambda: call.state_of(call.messages()[0]) == State.RECEIVED)


@pytest.mark.slow
async def test_a_callback_reaches_a_caller_who_restarted_at_another_node_after_the_office_restarted(
    forwarder,
):
    async with bed_of(forwarder, "c:r d:r", {"A": site("r")}, processes=True) as bed:
        async with bed.call("c", draft()) as call:
            await confirmed(call)
        bed.office_processes["A"].kill()
        Dispatcher(bed.stores["A"]).call_back(1)
        bed.office_processes["A"].start()
        async with bed.call("d", call.record.id) as call:
            await eventually(lambda: bodies(call.messages(), MessageKind.CALLBACK))
            call.say("I am here")
            await eventually(lambda: bodies(at_office(bed, "A")) == [b"I am here"])
            await eventually(lambda: all(each.delivered for each in at_office(bed, "A")))


@pytest.mark.virtual
@pytest.mark.parametrize("caller_stays", [True, False])
async def test_a_transfer_there_and_back_leaves_one_owner(forwarder, caller_stays):
    offices = {"A": site("a"), "B": site("b", EAST), "C": site("b", EAST)}
    async with bed_of(forwarder, "r:a r:b", offices) as bed:

        def standings():
            return [call.standing for store in bed.stores.values() for call in store.calls()]

        async with bed.call("r", draft("smoke")) as call:
            await confirmed(call)
            call.say("by the river")
            await eventually(lambda: bodies(at_office(bed, "A")))
            if not caller_stays:
                await call.__aexit__()
            Dispatcher(bed.stores["A"]).transfer(1, "B", "your side")
            await eventually(lambda: standings() == [Standing.TRANSFERRED, Standing.OWNED])
            moved = bed.stores["B"].by_number(1)
            assert (moved.body.text, moved.transfer_from) == ("smoke", "A")
            assert moved.history == "caller: by the river\nnote: your side"
        async with bed.call("r", call.record.id) as call:
            Dispatcher(bed.stores["B"]).say(1, "This is B")
            await eventually(lambda: bodies(call.messages()) == [b"This is B"])
            call.say("only B hears this")
            await eventually(lambda: b"only B hears this" in bodies(at_office(bed, "B")))
            assert bodies(at_office(bed, "A")) == [b"by the river"]
            Dispatcher(bed.stores["B"]).transfer(1, "A")
            await eventually(lambda: call.record.answer.office == "A" and call.record.confirmed)
            await eventually(lambda: standings() == [Standing.OWNED, Standing.TRANSFERRED])


@pytest.mark.virtual
async def test_a_transfer_that_nobody_accepts_leaves_the_call_where_it_is(forwarder):
    async with (
        bed_of(forwarder, "r", {"A": site("r"), "B": site("r", EAST)}) as bed,
        bed.call("r", draft()) as call,
    ):
        await confirmed(call)
        dispatcher = Dispatcher(bed.stores["A"])
        dispatcher.transfer(1, "b, misspelt")
        await asyncio.sleep(0.7)
        dispatcher.say(1, "still with you")
        await eventually(lambda: bodies(call.messages()))
        assert not bed.stores["A"].by_number(1).finished and not bed.stores["B"].calls()
        dispatcher.cancel_transfer(1)
        assert bed.stores["A"].by_number(1).standing == Standing.OWNED
        for bad in (b"<svg>", PNG + bytes(MAX_PHOTO_BYTES)):
            with pytest.raises(InputError, match="photo"):
                call.send_photo(bad)
        with pytest.raises(InputError, match="too long"):
            call.say("あ" * 401)


def standings_of(bed):
    return {name: call.standing for name, store in bed.stores.items() for call in store.calls()}


async def both_ways(bed, call, office):
    Dispatcher(bed.stores[office]).say(1, "ping")
    call.say("pong")
    await eventually(lambda: b"ping" in bodies(call.messages()) and b"pong" in bodies(at_office(bed, office)))


@pytest.mark.slow
async def test_a_call_sent_there_and_back_while_the_caller_is_away_loses_no_word():
    async with bed_of("embedded", "r", {"A": site("r"), "B": site("r", EAST)}) as bed:
        async with bed.call("r", draft()) as call:
            await confirmed(call)
        Dispatcher(bed.stores["A"]).send_photo(1, photo := PNG + bytes(300_000))
        for source, target in ("AB", "BA"):
            Dispatcher(bed.stores[source]).transfer(1, target)
            expected = {source: Standing.TRANSFERRED, target: Standing.OWNED}
            await eventually(lambda expected=expected: standings_of(bed) == expected)
        async with bed.call("r", call.record.id) as call:
            await eventually(lambda: call.record.epoch == 3 and call.record.confirmed)
            await both_ways(bed, call, "A")
            assert bodies(call.messages(), MessageKind.PHOTO) == [photo]


@pytest.mark.slow
async def test_if_the_new_office_dies_the_caller_returns_to_the_old_one_and_stays():
    async with bed_of("embedded", "r:b", {"A": site("r"), "B": site("b", EAST)}) as bed:
        async with bed.call("r", draft()) as call:
            await confirmed(call)
        Dispatcher(bed.stores["A"]).transfer(1, "B")
        await eventually(lambda: standings_of(bed)["A"] == Standing.TRANSFERRED)
        bed.network.link("r", "b").up = False
        async with bed.call("r", call.record.id, schedule=Schedule(replace_silent_office_after=0.5)) as call:
            await eventually(lambda: call.record.epoch == 3 and call.record.confirmed)
            await both_ways(bed, call, "A")
            assert call.record.epoch == 3
        bed.network.link("r", "b").up = True
        await eventually(lambda: standings_of(bed) == {"A": Standing.OWNED, "B": Standing.STOOD_DOWN})


@pytest.mark.parametrize("epoch", [0, 9], ids=["an unconfirmed copy", "a forged claim"])
async def test_another_offices_copy_cannot_disturb_the_owner(epoch):
    async with (
        bed_of("embedded", "r", {"A": site("r"), "B": site("r")}) as bed,
        bed.call("r", draft()) as call,
    ):
        owner = await confirmed(call)
        other = "AB".replace(owner, "")
        await eventually(lambda: standings_of(bed).get(other) == Standing.STOOD_DOWN)
        store = bed.stores[other]
        standing = Standing.OWNED if epoch else Standing.PROVISIONAL
        store._write(store.by_number(1), {"standing": standing, "epoch": epoch})  # No transition allows it.
        Dispatcher(store).transfer(1, owner)
        await eventually(lambda: standings_of(bed) == {owner: Standing.OWNED, other: Standing.TRANSFERRED})
        assert bed.stores[owner].by_number(1).epoch == (epoch + 1 if epoch else 1)
        await both_ways(bed, call, owner)


async def test_a_duplicate_that_was_closed_reopens_if_the_caller_turns_to_it():
    async with bed_of("embedded", "r:a r:b", {"A": site("a"), "B": site("b")}) as bed:
        bed.network.link("r", "b").up = False
        async with bed.call("r", draft(), schedule=Schedule(replace_silent_office_after=1)) as call:
            await call.until(lambda: call.record.answer)
            bed.network.link("r", "a").up = False
            attempt = bed.outbox.attempt(call.record.id, 0, bed.public.key.id)
            await bed.offices["B"]._on_delivery(Delivery(attempt, Face(0), True))
            Dispatcher(bed.stores["B"]).close(1)
            bed.network.link("r", "b").up = True
            assert await confirmed(call) == "B"
            await both_ways(bed, call, "B")
            assert not call.record.ended
