"""Calls over real forwarders: who takes them, and who ends up owning them."""

import asyncio
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import pytest
import shapely

from ndnapp.call.caller import outbox
from ndnapp.call.caller.call import State
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.messages.body import Kind
from ndnapp.call.office import intake
from ndnapp.call.office.opener import Outcome
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.client import Busy, Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.order import INCARNATION_BYTES, Report, Status
from ndnapp.copss.wire import ROUTED_ORDERS, Type
from ndnapp.geo import Area, Location
from ndnapp.kgc.centre import Centre, Terms
from ndnapp.net import tlv
from ndnapp.net.link import Face
from ndnapp.net.management import Management
from ndnapp.net.names import name_of
from ndnapp.net.trust import Trust
from tests.support import EAST, IN_EAST, IN_POSTER, bed_of, confirmed, draft, eventually, site

TREE_ONLY = Schedule(spread_after=None, backup_after=None)
WEST_POLYGON, EAST_POLYGON = (Area(shapely.box(x, 34.48, x + 0.01, 34.49)) for x in (135.30, 135.31))


def standings(bed):
    return {name: [call.standing for call in store.calls()] for name, store in bed.stores.items()}


@pytest.mark.virtual
async def test_each_service_and_area_gets_its_own_calls_whole(forwarder):
    offices = {
        "A": site("o"),
        "B": site("o", EAST),
        "Police": site("p", service="110"),
        "US": site("p", service="911"),
    }
    async with bed_of(forwarder, "c:r r:o r:p", offices) as bed:
        words = draft(
            "火事です'; DROP TABLE calls;--", replace(IN_POSTER, accuracy_m=12), kind=Kind.FIRE, note="Deaf"
        )
        for each, office in [
            (words, "A"),
            (draft(at=IN_EAST), "B"),
            (draft(service="110"), "Police"),
            (draft(service="911"), "US"),
        ]:
            async with bed.call("c", each, schedule=TREE_ONLY) as call:
                assert await confirmed(call) == office
            (stored,) = bed.stores[office].calls()
            body = stored.body
            assert (body.text, body.location, body.kind, body.note) == (
                each.text,
                each.fix,
                each.kind,
                each.note,
            )
        assert standings(bed) == {name: [Standing.OWNED] for name in offices}


@pytest.mark.virtual
async def test_a_neighbour_that_can_open_a_call_stays_silent_and_keeps_nothing(forwarder):
    async with bed_of(forwarder, "r", {"W": site("r", WEST_POLYGON), "E": site("r", EAST_POLYGON)}) as bed:
        async with bed.call("r", draft(at=Location(lat=34.485, lon=135.30999))) as call:
            assert await confirmed(call) == "W"
        await eventually(lambda: bed.offices["E"].counters[Outcome.OUTSIDE])
        assert standings(bed) == {"W": [Standing.OWNED], "E": []}


@pytest.mark.virtual
async def test_on_a_shared_border_one_office_owns_the_call_and_the_other_stands_down(forwarder):
    async with bed_of(
        forwarder, "r:w r:e", {"W": site("w", WEST_POLYGON), "E": site("e", EAST_POLYGON)}
    ) as bed:
        async with bed.call("r", draft(at=Location(lat=34.485, lon=135.31))) as call:
            owner = await confirmed(call)
        expected = {name: [Standing.OWNED if name == owner else Standing.STOOD_DOWN] for name in "WE"}
        await eventually(lambda: standings(bed) == expected)


@pytest.mark.virtual
async def test_an_office_that_cannot_store_a_call_does_not_answer(forwarder, monkeypatch):
    def full_disk(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async with bed_of(forwarder, "r", {"A": site("r")}) as bed:
        monkeypatch.setattr(OfficeStore, "add", full_disk)
        async with bed.call("r", draft()) as call:
            await eventually(lambda: bed.offices["A"].counters["dropped_store_failed"] >= 3)
            assert call.state == State.SENT
            monkeypatch.undo()
            assert await confirmed(call) == "A"


@pytest.mark.virtual
async def test_a_call_from_the_sea_goes_to_a_backup_that_could_not_open_the_first_attempt(forwarder):
    async with bed_of(forwarder, "r:o", {"A": site("o", backup_m=10_000)}) as bed:
        sea = draft(at=Location(lat=34.5, lon=135.2))
        async with bed.call("r", sea, schedule=Schedule(backup_after=0.5)) as call:
            assert await confirmed(call) == "A"
        counters = bed.offices["A"].counters
        assert (counters[Outcome.NOT_OURS], counters[Outcome.OURS]) == (1, 1)
        assert bed.stores["A"].calls()[0].came_as == "backup"


@pytest.mark.virtual
async def test_an_office_that_falls_silent_after_answering_is_replaced_and_later_stands_down(forwarder):
    async with bed_of(forwarder, "r:a r:b", {"A": site("a"), "B": site("b", backup_only=True)}) as bed:
        link = bed.network.link("r", "a")
        async with bed.call(
            "r", draft(), schedule=Schedule(backup_after=60, replace_silent_office_after=2)
        ) as call:
            await call.until(lambda: call.record.answer)
            link.up = False
            call.say("second floor")
            assert call.record.answer.office == "A"
            assert await confirmed(call) == "B"
            assert standings(bed)["A"] == [Standing.PROVISIONAL], (
                "an office that hears nothing still shows the call"
            )
            await call.until(lambda: call.messages()[0].delivered)
        link.up = True
        await eventually(lambda: standings(bed) == {"A": [Standing.STOOD_DOWN], "B": [Standing.OWNED]})


@pytest.mark.virtual
async def test_a_replay_makes_no_second_call_even_when_it_has_been_forgotten(forwarder):
    async with (
        bed_of(forwarder, "r", {"A": site("r")}) as bed,
        bed.network.connect("r") as connection,
        Client(connection) as client,
    ):
        async with bed.call("r", draft(), schedule=TREE_ONLY) as call:
            await confirmed(call)
        attempt, office = bed.outbox.attempt(call.record.id, 0, bed.public.key.id), bed.offices["A"]
        for times_opened in (1, 2):
            await asyncio.sleep(1)
            unanswered = office.counters["replays_unanswered"]
            client.publish(attempt)
            await eventually(lambda before=unanswered: office.counters["replays_unanswered"] > before)
            assert office.counters[Outcome.OURS] == times_opened and office.counters["replays"]
            office.intake._opened.clear()
        assert standings(bed) == {"A": [Standing.OWNED]}


@pytest.mark.parametrize("years", [-1, 1])
async def test_a_caller_whose_clock_is_a_year_off_gets_through(forwarder, years, monkeypatch):
    def wrong_clock():
        return time.time() + years * 365 * 86_400

    circle = replace(IN_POSTER, accuracy_m=500)
    async with bed_of(
        forwarder, "r:o", {"A": site("o")}, carriers={"r": circle}, terms=Terms(days=30)
    ) as bed:
        bed._trust = Trust(bed.public.anchor, wrong_clock)
        monkeypatch.setattr(outbox, "clock", SimpleNamespace(now=wrong_clock))
        async with bed.call("r", draft(at=None)) as call:
            assert await confirmed(call) == "A"
        (stored,) = bed.stores["A"].calls()
        assert round((stored.body.made_at - stored.received_at) / 86_400) == years * 365
        assert stored.verdict == "verified"


def forged_reply():
    return tlv.element(Type.REPLY, os.urandom(1168))


def forged_report():
    first_attempt = Status(1, is_sent=True, reply=os.urandom(1168))
    return Report(bytes(INCARNATION_BYTES), [first_attempt]).to_bytes()


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("node", "prefix", "forgery"),
    [("o", name_of("119"), forged_reply), ("c", ROUTED_ORDERS, forged_report)],
    ids=["tree", "access"],
)
async def test_a_caller_gets_past_a_node_that_forges_an_answer_to_every_attempt(
    forwarder, node, prefix, forgery
):
    async with bed_of(forwarder, "c:r r:m m:o", {"A": site("o")}) as bed, bed.network.connect(node) as forger:
        forged, decide = [], bed.offices["A"].intake.decide

        async def slower_than_the_forger(delivery):
            await asyncio.sleep(0.2)
            return await decide(delivery)

        bed.offices["A"].intake.decide = slower_than_the_forger

        async def forge(request):
            forged.append(request)
            await asyncio.sleep(0.01)  # Or virtual time would stand still.
            return forgery()

        Management(forger).serve(prefix, forge)
        await forger.ready()
        await asyncio.sleep(0.1)
        async with bed.call("c", draft()) as call:
            assert await confirmed(call) == "A"
            assert call.counters["replies_refused"] + bed.agents[node].counters["dropped_forged_reply"]
        assert forged


@pytest.mark.virtual
async def test_no_answer_from_another_deployments_office_is_believed(forwarder, tmp_path):
    async with bed_of(forwarder, "r", {"A": site("r")}) as bed:
        with closing(Centre.create(tmp_path)) as other:
            public = replace(bed.public, anchor=other.public.anchor)
        async with bed.call("r", draft(), public=public) as call:
            # The node passes on an answer only once, however often the office gives it.
            await eventually(
                lambda: call.counters["replies_refused"] and bed.offices["A"].counters["replays"] >= 3
            )
            assert call.state == State.SENT


@pytest.mark.virtual
async def test_a_queued_call_goes_out_when_the_forwarder_returns_even_after_a_restart(forwarder):
    async with bed_of(forwarder, "c:r", {"A": site("r")}) as bed:
        bed.network.kill_forwarder("c")
        async with bed.call("c", draft()) as call:
            call.say("written with no network")
            await asyncio.sleep(0.5)
            assert (call.state, call.state_of(call.messages()[0])) == (State.QUEUED, State.QUEUED)
        await bed.network.restart_forwarder("c")
        async with bed.call("c", call.record.id) as call:
            assert await confirmed(call) == "A"
            await call.until(lambda: call.state_of(call.messages()[0]) == State.RECEIVED)


@pytest.mark.slow
async def test_the_tree_mends_after_a_link_fails_and_an_agent_an_office_and_a_worker_restart(forwarder):
    async with bed_of(forwarder, "r:o r:m m:o", {"A": site("o")}, processes=True) as bed:

        async def call_by_the_tree():
            async with bed.call("r", draft(), schedule=TREE_ONLY) as call:
                assert await confirmed(call, 60) == "A"

        bed.network.link("r", "o").up = False
        await bed.settle(nx.restricted_view(bed.network.topology, [], [("r", "o")]))
        await call_by_the_tree()
        for process in (bed.node_processes["r"], bed.node_processes["o"], bed.office_processes["A"]):
            process.kill()
            process.start()
            await call_by_the_tree()
        listing = ["pgrep", "-P", str(bed.office_processes["A"].pid)]
        os.kill(int(subprocess.run(listing, capture_output=True, check=True).stdout), signal.SIGKILL)
        await call_by_the_tree()
        assert standings(bed) == {"A": [Standing.OWNED] * 5}


async def test_an_overloaded_office_drops_from_the_greedy_face_and_counts_it():
    async with bed_of("embedded", "r", {"A": site("r")}) as bed:
        async with bed.call("r", draft()) as call:
            await confirmed(call)
        attempt, office = bed.outbox.attempt(call.record.id, 0, bed.public.key.id), bed.offices["A"]
        office.intake._opened.clear()
        junk = [
            Delivery(replace(attempt, payload=b"%d" % n), Face(300), False)
            for n in range(intake._QUEUE + 100)
        ]
        deliveries = [*junk[:10], Delivery(attempt, Face(301), False), *junk[10:]]
        results = await asyncio.gather(*map(office.intake.decide, deliveries), return_exceptions=True)
        assert results[10].outcome == Outcome.OURS
        assert sum(isinstance(each, Busy) for each in results) == office.counters["dropped_queue_full"] >= 100
