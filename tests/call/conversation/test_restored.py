"""An end that is restored from a copy says new things under old numbers, and has lost what it acknowledged."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.geo import Location
from ndnapp.testbed.scenario.keys import ENROLLED
from ndnapp.testbed.scenario.schedule import links
from tests.support import draft
from tests.virtual import town, virtually

HERE = Location(lat=34.49, lon=135.31)


def copy(source, target):
    with closing(sqlite3.connect(source)) as one, closing(sqlite3.connect(target)) as other:
        one.backup(other)


def texts(messages, outgoing):
    return [each.text for each in messages if (each.kind, each.outgoing) == (MessageKind.TEXT, outgoing)]


def at_office(world):
    return world.store("Town").transcript(world.store("Town").by_number(1)).whole_call()


@virtually
async def test_a_restored_office_is_heard_and_is_told_again_what_it_lost():
    async with (
        town(links("core:station"), {"Town": "station"}) as world,
        world.call("core", draft(at=HERE)) as call,
    ):
        await call.until(lambda: call.record.confirmed)
        (desk := Dispatcher(world.store("Town"))).say(1, "We are coming")
        await asyncio.sleep(5)
        copy(world.database("Town"), world.folder / "copy")
        desk.say(1, "Stay where you are")
        call.say("I smell gas")
        await asyncio.sleep(5)
        world.programs["Town"].kill()
        copy(world.folder / "copy", world.database("Town"))
        world.programs["Town"].start()
        desk.say(1, "Gas leak, get out now")
        call.say("Hello?")
        await asyncio.sleep(30)
        assert texts(call.messages(), False) == [
            "We are coming",
            "Stay where you are",
            "Gas leak, get out now",
        ]
        assert texts(at_office(world), False) == ["I smell gas", "Hello?"]
        assert all(each.delivered for each in [*at_office(world), *call.messages()])


@virtually
async def test_a_restored_outbox_is_heard_and_is_told_again_what_it_lost():
    @asynccontextmanager
    async def resumed():
        with closing(Outbox(path)) as box:
            async with (
                world.client("core") as client,
                Call(client, world.keys.public[ENROLLED], client.attachment._trust, box, call_id) as call,
            ):
                yield call
                await asyncio.sleep(30)
                seen[:] = call.messages()

    async with town(links("core:station"), {"Town": "station"}) as world:
        path, seen = world.folder / "outbox.db", []
        with closing(Outbox(path)) as first:
            call_id = first.add(draft(at=HERE))
        async with resumed() as call:
            call.say("Third floor")
        copy(path, world.folder / "copy")
        async with resumed() as call:
            call.say("We are safe")
            (desk := Dispatcher(world.store("Town"))).say(1, "Use the stairs")
        copy(world.folder / "copy", path)
        async with resumed() as call:
            call.say("The fire has spread")
            desk.say(1, "Are you out?")
        assert texts(at_office(world), False) == ["Third floor", "We are safe", "The fire has spread"]
        assert texts(seen, False) == ["Use the stairs", "Are you out?"]
