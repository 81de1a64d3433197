"""What a client with no certificate must not be able to do to a node."""

import asyncio
import math
import socket
import time
from contextlib import AsyncExitStack

import pytest
from ndn import encoding

from ndnapp.base import clock, sealing, timers
from ndnapp.base.tasks import until
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.copss.delivery.custody import told_lifetime
from ndnapp.copss.order import BOOK_BYTES, Declaration, Order
from ndnapp.copss.publication import Publication
from ndnapp.copss.tree import hello
from ndnapp.copss.tree.election import Root
from ndnapp.copss.tree.subscribe import Authority, Subscribe, Verdict
from ndnapp.copss.wire import AGENT, ORDERS, SUBSCRIBE, key_descriptor
from ndnapp.net import packets, tlv
from ndnapp.net.management import Management
from ndnapp.net.names import name_of, random_component
from ndnapp.net.packets import Frame, make_interest
from ndnapp.testbed.scenario.schedule import links
from tests.support import bed_of, confirmed, draft, eventually, site
from tests.virtual import town, virtually


@pytest.mark.virtual
async def test_outsize_deep_and_hinted_interests_are_dropped_and_counted(forwarder):
    async with bed_of(forwarder, "r", {"A": site("r")}) as bed, bed.network.connect("r") as stranger:
        office = bed.offices["A"]
        name = (*name_of("119"), random_component())
        padding = packets.FORWARDER_LIMIT - len(make_interest(name, bytes(300), lifetime=600)[1]) + 300
        hinted = encoding.InterestParam(nonce=1, forwarding_hint=["/119"])
        stream = office._connection._stream
        stranger._stream.send(make_interest(name, bytes(padding), lifetime=600)[1])
        stranger.send(Frame(bytes(encoding.make_interest("/119/x", hinted, b"U\x01\x00"))))
        await eventually(lambda: office.counters["dropped_unexpected"] == 2)
        stranger.send(Frame(make_interest(name_of("119", *[""] * 3000))[1]))
        async with bed.call("r", draft(), schedule=Schedule(spread_after=None)) as call:
            assert await confirmed(call) == "A"
        assert office._connection._stream is stream
        assert office.counters["dropped_malformed"] == (forwarder == "nfd")  # Ours drops it itself.


async def test_reflecting_a_nodes_hello_makes_no_neighbour(forwarder):
    async with bed_of(forwarder, "r") as bed, bed.network.connect("r") as operator:
        with socket.socket(type=socket.SOCK_DGRAM) as mirror:
            mirror.bind(("127.0.0.1", 0))

            asked = {}

            def reflect():
                wire, peer = mirror.recvfrom(9000)
                if (packet := packets.parse_frame(wire).packet)[0] == tlv.INTEREST:
                    probe = packets.parse_interest(packet)
                    other = probe.name[-2][:-1] + bytes([probe.name[-2][-1] ^ 1])
                    name, echo = make_interest((*probe.name[:-2], other), probe.parameters)
                    asked[name] = probe.name
                    mirror.sendto(echo, peer)
                else:
                    data = packets.parse_data(packet)
                    mirror.sendto(packets.make_data(asked[data.name], data.content), peer)

            asyncio.get_running_loop().add_reader(mirror, reflect)
            await Management(operator).create_face(f"udp4://127.0.0.1:{mirror.getsockname()[1]}")
            await eventually(lambda: bed.agents["r"].counters["hellos_refused"])
            asyncio.get_running_loop().remove_reader(mirror)
        assert bed.agents["r"].status()["neighbours"] == []


@pytest.mark.virtual
async def test_subscriptions_and_parcel_lifetimes_are_the_nodes_to_set(forwarder):
    async with bed_of(forwarder, "r") as bed, bed.network.connect("r") as stranger:
        cookie, agent = (await hello.greet_own_agent(stranger)).cookie, bed.agents["r"]

        async def grab():
            seeds = [sealing.new_secret() for _ in range(16)]
            descriptors = tuple(key_descriptor(sealing.verifying_key(each)) for each in seeds)
            wire = Subscribe(cookie, 3600, Authority.KEYS, descriptors).signed_with(seeds)
            answer = await stranger.express((*SUBSCRIBE, random_component()), wire, lifetime=10)
            return Verdict.from_bytes(answer.content)

        assert (await asyncio.gather(*(grab() for _ in range(6)))).count(Verdict()) == 1
        leases = agent.tree.subscribers._leases
        ends = [min(each.expires, leases.get(each.link, math.inf)) for each in agent.tree.table]
        assert max(ends) <= clock.steady() + 60
        new, old = (Publication(name_of("119"), each) for each in (b"a call", b"a call of 0.2.0"))
        held = Declaration(bytes(BOOK_BYTES), orders=[Order.of(new, id=1, hold_after=0)], publications=[new])
        await stranger.express((*ORDERS, random_component()), held.to_bytes())
        # Only an earlier release can name a lifetime at all. This one is of no seconds.
        await stranger.express((*AGENT, *name_of("hold"), random_component()), bytes(4) + old.to_bytes())
        agent.store.expire()
        assert agent.status()["parcels"] == 2
        assert all(agent.store.get(each.id).seconds_left > timers.HOLD - 60 for each in (new, old))


async def test_commands_work_after_the_clock_is_set_back(forwarder, monkeypatch):
    async with bed_of(forwarder, "r") as bed, bed.network.connect("r") as connection:
        management, real = Management(connection), time.time
        monkeypatch.setattr(time, "time", lambda: real() + 90)
        await management.add_route(name_of("before"))
        monkeypatch.undo()
        await management.add_route(name_of("after"))
        await asyncio.sleep(1.1)
        assert name_of("after") in await management.fib()


@pytest.mark.parametrize("name", ["core", "access", ""])
@virtually
async def test_an_enrolled_node_that_announces_a_false_root_is_not_followed(name):
    async with town(links("access:relay relay:core core:station"), {"Town": "station"}) as world:
        liar = world._agents["access"].tree
        liar.election._itself = Root(0, name, bytes(8))
        world.machine("access").do(liar._elect)
        await asyncio.sleep(10)
        statuses = [await world.status(each) for each in ("relay", "core", "station")]
        assert [each["hops_to_root"] for each in statuses] == [1, 0, 1]
        assert statuses[0]["counters"]["dropped_false_root"]
        assert await world.time_call("relay", draft()) < 0.5


def test_a_parcels_lifetime_does_not_count_its_hops():
    day = timers.HOLD
    assert {told_lifetime(day - age) for age in (0, 0.01, 3, 3000)} == {day}
    assert [told_lifetime(day - age) for age in (4000, 5000, 7000)] == [day - 3600, day - 3600, day - 7200]
    assert told_lifetime(90) == 90


@virtually
async def test_strangers_conversations_fill_no_table_and_keep_no_caller_from_its_office(monkeypatch):
    monkeypatch.setattr("ndnapp.copss.tree.table._MOST_NAMED_UPSTREAM", 20)
    monkeypatch.setattr("ndnapp.copss.tree.subscribers._MAX_UNCERTIFIED_IN_ALL", 40)
    async with town(links("access:core"), {"Town": "core"}) as world, AsyncExitStack() as stack:
        for _ in range(4):
            stranger = await stack.enter_async_context(world.client("access"))
            for _ in range(16):
                stranger.listen_to_key(sealing.new_secret(), asyncio.sleep)
        await asyncio.sleep(2)
        async with world.call("access", draft()) as call:
            await call.until(lambda: call.record.confirmed)
            Dispatcher(world.store("Town")).say(1, "We hear you")
            assert await until(lambda: [each for each in call.messages() if each.text == "We hear you"], 1)
        assert len(world._agents["access"].tree.table.uncertified) <= 40
        assert (await world.status("core"))["conversations"] == 1
