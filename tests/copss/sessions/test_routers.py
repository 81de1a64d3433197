"""Across plain routers, which have no agent and no route but to nodes' prefixes."""

import asyncio
import json
import random
import sys
from contextlib import suppress

import pytest

from ndnapp.call.caller.call import State
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.ownership import Standing
from ndnapp.copss.agent import Reach
from ndnapp.copss.publication import Publication, published_name
from ndnapp.copss.sessions.dialling import dial
from ndnapp.copss.sessions.link import SessionLink
from ndnapp.copss.tree import hello
from ndnapp.copss.wire import DOWN, STATUS
from ndnapp.geo import Location
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Member
from ndnapp.net import packets, tlv
from ndnapp.net.connection import NoAnswer
from ndnapp.net.names import from_uri, is_prefix, name_of, random_component
from ndnapp.net.urgency import Turn
from ndnapp.testbed.crew import Crew, Post, assemble
from ndnapp.triage.tag_id import id_of
from tests.call.conversation.test_conversations import at_office, bodies
from tests.call.test_capture import spellings
from tests.staff import start
from tests.support import (
    EAST,
    PNG,
    ROOT,
    bed_of,
    confirmed,
    draft,
    eventually,
    heard_by_offices,
    ndnapp,
    site,
)

R = from_uri("/ndn/one/r")


def reach(prefix="", *neighbours):
    return Reach(from_uri(prefix) if prefix else (), [from_uri(each) for each in neighbours])


async def command(bed, node, *arguments, **options):
    env = {"NDN_CLIENT_TRANSPORT": bed.network.transport(node)}
    return await asyncio.to_thread(ndnapp, *arguments, env=env, **options)


async def test_a_whole_call_crosses_and_the_router_sees_nothing_of_it(forwarder):
    """`a` is pushed to, `b` has no prefix and polls, and `leaf` hangs on `b` by one link."""
    offices = {"Misaki": site("a"), "Hannan": site("leaf", EAST)}
    named = {"r": reach("/ndn/one/r"), "a": reach("/ndn/two/a", "/ndn/one/r"), "b": reach("", "/ndn/two/a")}
    place, photo = Location(lat=34.491234, lon=135.312345), PNG + b"pixels" * 5000
    words = ["Fire in the kitchen", "Which floor?", "The third floor", "It is on your side", "Hannan here"]
    links = "phone:x x:y r:x a:y b:y b:leaf"
    bed = bed_of(forwarder, links, offices, routers=["phone", "x", "y"], reach=named)
    async with bed:
        captured = bed.network.record()
        async with bed.call("phone", draft(words[0], place), via=[R]) as call:
            assert await confirmed(call) == "Misaki"
            Dispatcher(bed.stores["Misaki"]).say(1, words[1])
            Dispatcher(bed.stores["Misaki"]).send_photo(1, photo)
            call.say(words[2])
            call.send_photo(photo)
            await eventually(lambda: bodies(call.messages(), MessageKind.PHOTO) == [photo])
            await eventually(lambda: bodies(at_office(bed, "Misaki"), MessageKind.PHOTO) == [photo])
            assert bodies(call.messages()) == [words[1].encode()]
            assert bodies(at_office(bed, "Misaki")) == [words[2].encode()]
            Dispatcher(bed.stores["Misaki"]).transfer(1, "Hannan", words[3])
            await eventually(lambda: call.record.answer.office == "Hannan" and call.record.confirmed)
        Dispatcher(bed.stores["Hannan"]).say(1, words[4])
        async with bed.call("y", call.record.id, via=[from_uri("/ndn/two/a")]) as call:
            await eventually(lambda: words[4].encode() in bodies(call.messages()))
        assert bed.stores["Misaki"].by_number(1).standing == Standing.TRANSFERRED
        assert [each["reaches_us"] for n in "ab" for each in bed.agents[n].status()["named_neighbours"]] == [
            True,
            False,
        ]
        certificates = [Bundle.load(bed.office_bundle(name)).identity.certificate for name in offices]

    at_routers = [each.wire for each in captured if {each.source, each.target} & {"x", "y"}]
    secrets = [each.encode() for each in (*words, *offices, "pixels", "office", "Rendezvous", "copss-key")]
    secrets += [*spellings(place), *(each.key_id for each in certificates), b"\x08\x03119"]
    everything = b"|".join(at_routers)
    assert len(everything) > 4 * len(photo)
    assert [each for each in secrets if each in everything] == []
    frames = [
        each for each in map(packets.parse_frame, at_routers) if each.packet[:1] == bytes([tlv.INTEREST])
    ]
    shown = {packets.parse_interest(each.packet).name[:5] for each in frames}
    routed = {each for each in shown if not is_prefix(name_of("localhop"), each)}
    assert routed and {each[3] for each in routed} == set(name_of("copss"))


@pytest.mark.slow
async def test_a_held_call_and_a_revocation_cross_when_the_router_returns(forwarder):
    named = {
        "r": reach("/ndn/one/r"),
        "van": reach("/ndn/two/van", "/ndn/one/r"),
        "o": reach("", "/ndn/one/r"),
    }
    async with bed_of(
        forwarder, "van:x r:x o:x", {"A": site("o")}, routers=["x"], reach=named, processes=True
    ) as bed:
        bed.network.link("van", "x").up = False
        async with bed.call("van", draft()) as call:
            while not (await bed.status("van"))["parcels"]:
                await asyncio.sleep(0.1)
            assert call.state == State.SENT
        bed.network.link("van", "x").up = True
        await eventually(lambda: bed.stores["A"].calls())

        bed.centre.revoke(Member("node", "", "van"))
        bed.node_processes["o"].kill()
        bed.node_processes["o"].start()
        async with asyncio.timeout(30):
            while (status := await bed.status("r"))["neighbours"] != ["o"] or not status["revocations"]:
                await asyncio.sleep(0.2)


@pytest.mark.virtual
async def test_nodes_that_name_each_other_keep_one_session_and_outlive_restarts(forwarder):
    both = ("/ndn/one/r", "/ndn/two/o")
    named = {"r": reach(both[0], *both), "o": reach(both[1], *both)}
    async with bed_of(forwarder, "r:x o:x", {"A": site("o")}, routers=["x"], reach=named) as bed:
        await eventually(lambda: all(len(each.tree.named_neighbours()) == 1 for each in bed.agents.values()))
        for node in "xro":
            await bed.network.restart_forwarder(node)
            await bed.settle()
            async with bed.call("x", draft(), via=[R], schedule=Schedule(spread_after=None)) as call:
                assert await confirmed(call) == "A"


@pytest.mark.slow
async def test_a_caller_moves_on_from_a_listed_node_that_is_dead_dies_or_leads_nowhere(forwarder, tmp_path):
    named = {name: reach(f"/ndn/{name}", "/ndn/one/r") for name in ("first", "second")}
    named |= {"r": reach("/ndn/one/r"), "alone": reach("/ndn/alone")}
    links = "phone:x r:x first:x second:x alone:x"
    plan = {"routers": ["phone", "x"], "reach": named, "processes": True}
    async with bed_of(forwarder, links, {"A": site("r")}, **plan) as bed:
        listed = ["/ndn/nobody", "/ndn/alone", "/ndn/first", "/ndn/second"]
        await command(bed, "phone", "kgc", "via", *listed, "--dir", bed.centre.folder)
        async with bed.call("phone", draft(), public=bed.centre.public) as call:
            assert await confirmed(call) == "A"
            assert (await bed.status("alone"))["parcels"]
            bed.node_processes["first"].kill()
            Dispatcher(bed.stores["A"]).say(1, "Still there?")
            await eventually(lambda: bodies(call.messages()) == [b"Still there?"])


@pytest.mark.slow
async def test_the_command_remembers_its_node_for_resume_and_is_shown_warnings(forwarder, tmp_path):
    named = {"r": reach("/ndn/one/r"), "o": reach("", "/ndn/one/r")}
    plan = {"routers": ["x"], "reach": named, "processes": True}
    async with bed_of(forwarder, "r:x o:x", {"A": site("o", may_warn="/jp")}, **plan) as bed:
        assert "ok   prefix: /ndn/one/r is reached from o" in (await command(bed, "r", "doctor")).stdout
        files = ("--params", bed.centre.public_path, "--outbox", tmp_path / "outbox.db")
        made = await command(
            bed, "x", "call", "help", "--at", "34.49,135.31", "--via", "no", "--via", "/ndn/one/r", *files
        )
        assert "Received by the office A." in made.stdout and "is not an NDN name" in made.stderr
        area = ("--at", "34.49,135.31", "--radius-m", 900)
        await command(
            bed, "o", "warning", "issue", "--event", "Tsunami", *area, "--bundle", bed.office_bundle("A")
        )
        Dispatcher(bed.stores["A"]).say(1, "We are coming")
        resumed = await command(bed, "x", "call", "--resume", "--timeout", 6, *files)
        assert "We are coming" in resumed.stdout and "Tsunami" in resumed.stdout


@pytest.mark.slow
async def test_a_flooder_with_many_sessions_does_not_starve_a_caller_behind_the_same_router(forwarder):
    plan = {"routers": ["x"], "reach": {"r": reach("/ndn/one/r")}, "processes": True}
    async with (
        bed_of(forwarder, "r:x", {"A": site("r")}, **plan) as bed,
        bed.network.connect("x") as connection,
    ):
        rng, faces, trust = random.Random(1), [], bed.public.new_trust()

        async def open_sessions():
            while True:
                with suppress(NoAnswer):
                    faces.append(SessionLink(connection, (await dial(connection, trust, R))[0], R))

        async def flood():
            while True:
                faces[:] = faces[-200:]
                for face in rng.sample(faces, min(len(faces), 20)):
                    junk = Publication(name_of("119"), rng.randbytes(1500), rng.randbytes(32))
                    face.pipe.send(packets.make_interest(published_name(junk), junk.parameters)[1], Turn())
                await asyncio.sleep(0.01)

        flooding = [asyncio.create_task(each()) for each in (open_sessions, flood)]
        try:
            async with asyncio.timeout(60):
                while not {"puzzles_set", "dropped_over_share"} <= (await bed.status("r"))["counters"].keys():
                    await asyncio.sleep(0.2)
            for _ in range(3):
                async with bed.call("x", draft(), via=[R]) as call:
                    assert await confirmed(call, 60) == "A"
        finally:
            for task in flooding:
                task.cancel()


@pytest.mark.virtual
async def test_a_stranger_with_a_session_gets_no_signed_hello_sends_nothing_down_and_is_not_hurt_by_replays(
    forwarder,
):
    plan = {"routers": ["x"], "reach": {"r": reach("/ndn/one/r")}}
    async with (
        bed_of(forwarder, "r:x", {"A": site("r")}, **plan) as bed,
        bed.network.connect("x") as connection,
    ):
        trust, heard = bed.public.new_trust(), heard_by_offices(bed)
        face = SessionLink(connection, (await dial(connection, trust, R))[0], R)
        with pytest.raises(NoAnswer):
            await hello.Greeter(face.pipe, trust).greet(b"state")
        with pytest.raises(NoAnswer):
            await connection.express(STATUS, can_be_prefix=True, link=face.pipe, lifetime=0.5)
        downward = (*name_of("119"), random_component())
        with pytest.raises(NoAnswer):
            await connection.express(
                downward, Publication(downward, b"").parameters, link=face.pipe, lifetime=0.5
            )
        with pytest.raises(NoAnswer):
            await face.pipe.call(
                (*DOWN, *name_of("119")), Publication(name_of("119"), b"").parameters, Turn()
            )
        assert not heard()
        captured = bed.network.record()
        await hello.greet_own_agent(connection, face.pipe)
        face.pipe.send(packets.make_interest(from_uri("/unanswered"))[1], Turn())
        await eventually(lambda: sum(b"sealed" in each.wire for each in captured) >= 3)
        request = packets.parse_interest(
            [e.wire for e in captured if b"sealed" in e.wire and e.source == "x"][-1]
        )
        async with bed.network.connect("r") as beside:
            for _ in range(200):
                beside.send(
                    packets.Frame(
                        packets.make_interest(request.name[:-1], request.parameters, lifetime=0.001)[1]
                    )
                )
                await asyncio.sleep(0.003)
        assert not bed.agents["r"].counters["dropped_over_share"]


@pytest.mark.slow
async def test_stock_python_ndn_publishes_subscribes_and_fetches_a_victim_across_routers(forwarder):
    named = {"r": reach("/ndn/one/r"), "a": reach("/ndn/two/a", "/ndn/one/r"), "b": reach("", "/ndn/one/r")}
    plan = {"routers": ["x"], "reach": named, "processes": True, "carry_incidents": True}
    staff, tag = {"ann": Post("a"), "ben": Post("b"), "late": Post("b")}, id_of(1111)
    async with bed_of(forwarder, "r:x a:x b:x", **plan) as bed, Crew(bed.network, staff, bed.centre) as crew:

        def example(node, name, *arguments):
            script = ROOT / "testbed/examples" / f"{name}.py"
            return bed.network.launch(
                node, [sys.executable, script, *arguments], {"HOME": str(bed.network.folder)}
            )

        subscriber = example("b", "subscribe", bed.node_bundle("b"), "/news")
        await eventually(lambda: "subscribed" in subscriber.log.read_text())
        await bed.settle()
        example("a", "publish", "/news/osaka", "beside a node")
        example("x", "publish", "/news", "by a hint", "/ndn/two/a")
        heard = ["/news/osaka b'beside a node'", "/news b'by a hint'"]
        await eventually(lambda: all(each in subscriber.log.read_text() for each in heard))

        await assemble(crew, *staff)
        await crew.stop("late")
        crew.do("ann", "add_victim", tag=tag, note="fractured femur", **start("red"))
        await eventually(lambda: crew.do("ben", "victims", category="red")["victims"])
        for node, hint in (("b", []), ("x", ["/ndn/one/r"]), ("x", ["/ndn/two/a"])):
            fetching = example(node, "fetch_victim", crew.bundle("late"), crew.database("late"), tag, *hint)
            await eventually(lambda fetching=fetching: not fetching.running)
            assert json.loads(fetching.log.read_text()) == crew.do("ben", "victim", victim=tag)


@pytest.mark.slow
@pytest.mark.parametrize("agent_beyond", [True, False])
async def test_an_office_with_a_default_route_and_no_agent_is_subscribed_only_if_it_hears(
    forwarder, agent_beyond
):
    async with bed_of(forwarder, "r:o", {"A": site("o")}, processes=True) as bed:
        await bed.network.advertise((), ["r"])
        office = bed.office_processes["A"]
        for node in ("o",) if agent_beyond else ("o", "r"):
            bed.node_processes[node].kill()
        office.kill()
        office.log.write_text("")
        office.start()
        await eventually(
            lambda: ("is taking calls" if agent_beyond else "not subscribed") in office.log.read_text()
        )
        if agent_beyond:
            async with bed.call("r", draft()) as call:
                assert await confirmed(call) == "A"


@pytest.mark.virtual
async def test_a_call_is_not_sent_until_a_node_has_taken_it(forwarder):
    async with bed_of(forwarder, "c:r", {"A": site("r", EAST)}, routers=["c"]) as bed:
        await bed.network.advertise(name_of("Rendezvous"), ["r"])
        bed.network.link("c", "r").up = False
        async with bed.call("c", draft()) as call:
            await eventually(lambda: bed.network.link("c", "r").dropped > 5)
            assert call.state == State.QUEUED
            bed.network.link("c", "r").up = True
            await eventually(lambda: call.state == State.SENT)


@pytest.mark.virtual
async def test_hellos_to_a_face_with_no_agent_die_down(forwarder):
    async with bed_of(forwarder, "r:x r:mute", routers=["x", "mute"]) as bed:
        bed.network.link("r", "mute").up = False
        await asyncio.sleep(6)
        captured, before = bed.network.record(), bed.network.link("r", "mute").dropped
        await asyncio.sleep(5)
        assert sum(each.source == "r" for each in captured) <= 3
        assert 1 <= bed.network.link("r", "mute").dropped - before <= 3
