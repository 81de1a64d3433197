"""Traces across whole nodes."""

import asyncio
from dataclasses import replace

import pytest

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import NdnappError
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.copss import wire
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.copss.publication import Publication
from ndnapp.copss.trace import asking, findings
from ndnapp.copss.trace.hops import QUEUE_STEP
from ndnapp.copss.trace.probe import Probe
from ndnapp.copss.tree.hello import greet_own_agent
from ndnapp.copss.wire import Type
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.air import Waveform
from ndnapp.emulator.shaping import Shape
from ndnapp.net import tlv
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import LOCAL, ROUTES
from ndnapp.net.names import name_of
from ndnapp.testbed.scenario.keys import REVOKED
from ndnapp.testbed.scenario.schedule import links
from tests.call.parties import Tap
from tests.support import EAST, PNG, bed_of, draft, eventually, heard_by_offices, site
from tests.virtual import town, virtually

SERVICE = name_of("119")
FORK, OFFICES = "access:core core:station core:annex", {"Town": "station", "East": "annex"}
THIN = Shape(9600, 0.1)


async def trace_from(place, host, bundle, service=SERVICE, **options):
    loaded = Bundle.load(bundle)
    async with Connection(place.transport(host), quiet=True) as connection:
        await connection.require()
        return await asking.trace(connection, loaded.identity, loaded.public.new_trust(), service, **options)


async def traced(world, host="access", asker="access", **options):
    return await trace_from(world, host, world.bundle(asker), **options)


def hop_to(route, target, way="down"):
    (hop,) = (each for each in route.hops if (each.target, each.way) == (target, way))
    return hop


def offices_in(route):
    return sorted(each.target for each in route.offices)


@pytest.mark.virtual
async def test_a_trace_finds_the_slow_link_and_no_dispatcher_sees_it(forwarder):
    async with bed_of(forwarder, "c:r r:m m:a r:b", {"A": site("a"), "B": site("b", EAST)}) as bed:
        bed.network.link("m", "a").shape = Shape(delay=0.5)
        heard, refused = heard_by_offices(bed), bed.tally("dropped_malformed")
        route = await trace_from(bed.network, "c", bed.office_bundle("B"))
        assert [(each.way, each.source, each.target, each.depth) for each in route.hops] == [
            ("up", "this host", "c", 0),
            ("up", "c", "r", 0),
            ("down", "r", "b", 0),
            ("down", "b", "B", 1),
            ("down", "r", "m", 0),
            ("down", "m", "a", 1),
            ("down", "a", "A", 2),
        ]
        assert route.is_complete and route.top == "r" and offices_in(route) == ["A", "B"]
        assert not heard() and not refused()
        assert hop_to(route, "A").total_ms >= hop_to(route, "a").round_trip_ms >= 1000
        if forwarder == "virtual":  # A busy machine can make any hop slow.
            assert route.slowest == hop_to(route, "a") and route.slowest.round_trip_ms < 1010
            assert sum(each.round_trip_ms for each in route.hops) < 1020


@virtually
async def test_a_trace_crosses_routers_and_radios_from_a_host_with_no_node_whatever_the_clocks_say():
    wires = links("phone:router access:router router:core", Shape(delay=0.02))
    radio = {"in_earshot": [("core", "station")], "waveform": Waveform(7, 0.05)}
    async with town(wires, {"Town": "station"}, **radio) as world:
        world.machine("core").clock_wrong_by = -86_400 * 400
        await asyncio.sleep(60)
        route = await traced(world, "phone", via=Via([name_of("ndn", "access")]))
        assert [(each.target, each.link) for each in route.hops] == [
            ("access", "session"),
            ("core", "session"),
            ("station", "radio"),
            ("Town", "face"),
        ]
        assert route.is_complete and route.slowest.link == "radio"
        assert 80 <= hop_to(route, "core", "up").round_trip_ms < 100


@virtually
async def test_the_tree_has_every_node_and_office_and_a_trace_only_the_way_of_a_call():
    async with town(links(f"{FORK} access:relay station:annex"), OFFICES) as world:
        await world.time_call("access", draft())
        tree = await traced(world, "relay", "Town", service=())
        assert tree.is_complete and {(e.source, e.target) for e in tree.hops if e.way == "down"} == {
            *(("core", each) for each in ("access", "station", "annex")),
            *[("access", "relay"), ("station", "Town"), ("annex", "East")],
        }
        below = {each.target for each in (await traced(world, "relay")).hops if each.way == "down"}
        assert below == {"station", "annex", "Town", "East"}
        assert not (await traced(world, service=name_of("110"))).offices


@virtually
async def test_hundreds_of_subscribers_come_back_in_pages_and_a_slow_link_carries_only_one():
    async with town(links("access:core core:station"), {"Town": "core"}) as world:
        identity = Bundle.load(world.bundle("East")).identity
        for _ in range(250):
            connection = await world._cleanup.enter_async_context(Connection(world.transport("station")))
            (await world._cleanup.enter_async_context(Client(connection, identity))).listen(SERVICE, None)
        await eventually(lambda: len(world._agents["station"].tree.table.matching(SERVICE)) == 250)
        route = await traced(world)
        assert route.is_complete and len(route.offices) == 251
        world._agents["access"].tree.parent.estimator.forget()
        world.link("access", "core").shape = THIN
        route = await traced(world)
        assert 1 <= len(route.offices) < 251 and hop_to(route, "station").outcome == "unreported"


def cut(world):
    world.link("core", "annex").up = False


def deafen(world):
    world._nodes["annex"].connection.handle(wire.TRACE, None)


def stall(verb):
    return lambda world: world._nodes["annex"].connection.handle(verb, lambda _: asyncio.Event().wait())


def deafen_office(world):
    world._offices["East"]._connection.handle(wire.ECHO, None)


@pytest.mark.parametrize(
    ("fault", "target", "outcome"),
    [
        (cut, "annex", "silent"),
        (stall(wire.TRACE), "annex", "silent"),
        (stall(wire.FINDINGS), "annex", "unreported"),
        (deafen, "annex", "other_release"),
        (deafen_office, "East", "silent"),
    ],
)
@virtually
async def test_a_hop_that_fails_is_marked_and_the_rest_is_shown_in_time(fault, target, outcome):
    async with town(links(FORK, Shape(delay=0.05)), OFFICES) as world:
        fault(world)
        began, route = clock.steady(), await traced(world, seconds=10)
        assert clock.steady() - began <= 10 and not route.is_complete
        assert {e.target: e.outcome for e in route.hops if e.outcome != "answered"} == {target: outcome}
        assert offices_in(route) == ["Town"]


@virtually
async def test_a_probe_that_cannot_climb_shows_the_tree_below():
    async with town(links("core:annex annex:access annex:station"), {"Town": "station"}) as world:
        world._nodes["core"].connection.handle(wire.TRACE, None)
        route = await traced(world)
        assert (route.top, route.top_is_root, route.is_complete) == ("annex", False, False)
        assert offices_in(route) == ["Town"]


@virtually
async def test_a_node_refuses_all_but_a_fresh_probe_of_a_node_or_an_office():
    async with town(links("access:core"), {"Town": "core"}) as world, world.client("access") as client:
        connection, own = client.connection, Bundle.load(world.bundle("van")).identity
        await connection.ready()

        async def probe_by(identity, service=SERVICE, seconds=10):
            key, cookie = (
                sealing.exchange_key(sealing.new_secret()),
                (await greet_own_agent(connection)).cookie,
            )
            return Probe.create(identity, key, cookie, seconds, service)

        async def refusal(probe, by=connection, **marks):
            return (await findings.ask(by, ROUTES, wire.TRACE, probe.to_bytes(**marks), 2)).text(Type.REASON)

        good, other, late = [await probe_by(own) for _ in range(3)]
        outsider = Identity.create(
            own.certificate.subject, Identity.create(name_of("ndnapp", "x"), None, 1), 1
        )
        assert "needs the bundle" in await refusal(replace(good, proof=b""))
        assert "is wrong" in await refusal(replace(good, proof=other.proof))
        assert "not come from this deployment" in await refusal(await probe_by(outsider))
        assert "may not sign" in await refusal(await probe_by(Bundle.load(world.bundle("chief")).identity))
        assert "only a service" in await refusal(await probe_by(own, wire.key_descriptor(bytes(32))))
        assert "more than is allowed" in await refusal(await probe_by(own, seconds=timers.MOST_TRACE + 1))
        assert "parent" in await refusal(good, is_descending=True)
        assert not world._agents["core"].counters["traces_taken"]
        assert await refusal(good) == "" and "before" in await refusal(good)
        async with Connection(world.transport("access")) as stranger:
            await stranger.ready()
            assert "stale" in await refusal(other, stranger)
            asked = (
                tlv.element(Type.TRACE_KEY, good.key) + tlv.number(Type.WAIT, 0) + tlv.number(Type.SKIP, 0)
            )
            with pytest.raises(NoAnswer):
                await findings.ask(stranger, ROUTES, wire.FINDINGS, asked, 2)
        assert Type.FINDINGS in await findings.ask(connection, ROUTES, wire.FINDINGS, asked, 2)
        await asyncio.sleep(2 * timers.COOKIE)
        assert "stale" in await refusal(late)


@virtually
async def test_each_node_on_the_way_checks_for_revocation_itself():
    async with town(links(FORK), OFFICES) as world:
        revocations = Bundle.load(world.keys.bundle("core", REVOKED)).public.revocations
        world._nodes["annex"].trust.learn_revocations(revocations)
        hop = hop_to(route := await traced(world, asker="van"), "annex")
        assert hop.outcome == "refused" and "revoked" in hop.reason and offices_in(route) == ["Town"]
        world._nodes["access"].trust.learn_revocations(revocations)
        with pytest.raises(NdnappError, match=r"refused the trace.*revoked"):
            await traced(world, asker="van")


@virtually
async def test_an_eavesdropper_learns_who_traces_and_no_offices_name():
    async with town(links(FORK), OFFICES) as world:
        tap = Tap(world)
        assert offices_in(await traced(world, asker="van")) == ["East", "Town"]
        heard = b"".join(packet for *_, packet in tap.captured)
        assert Bundle.load(world.bundle("van")).identity.certificate.wire in heard
        assert b"Town" not in heard and b"East" not in heard


@virtually
async def test_a_trace_shows_neither_one_call_nor_a_conversation_in_a_queue_but_shows_a_surge():
    async with town({("access", "core"): THIN}, {"Town": "core"}) as world:
        pipe = world._agents["access"].tree.parent

        async def queue_shown():
            return hop_to(await traced(world, seconds=1), "core", "up").queue_bytes

        async with world.call("access", draft()) as call:
            await eventually(lambda: pipe.queued)
            assert await queue_shown() == 0
            await call.until(lambda: call.record.confirmed)
            call.send_photo(PNG + bytes(60_000))
            await eventually(lambda: sum(pipe.queued.values()) > QUEUE_STEP + 1000, 60)
            assert await queue_shown() == 0
        for number in range(20):
            world._agents["access"].relay.submit(Publication(SERVICE, bytes([number]) * 1000), LOCAL)
        await asyncio.sleep(0.1)
        assert await queue_shown() == 2 * QUEUE_STEP


@pytest.mark.parametrize("is_radio", [False, True], ids=["thin link", "radio"])
@virtually
async def test_traces_get_a_bounded_share_of_a_slow_link_and_wait_behind_a_call(is_radio):
    ends = "access", "core"
    way = {"in_earshot": [ends], "waveform": Waveform(7, 0)} if is_radio else {}
    async with town({} if is_radio else {ends: THIN}, {"Town": "core"}, **way) as world:
        await asyncio.sleep(60)
        alone = await world.time_call("access", draft())
        Dispatcher(world.store("Town")).close(1)
        await asyncio.sleep(120)
        flood = asyncio.gather(
            *(traced(world, asker=each, seconds=120) for each in ["van"] * 12 + ["West"] * 12),
            return_exceptions=True,
        )
        await asyncio.sleep(0.5)
        assert await world.time_call("access", draft()) < alone + 5
        routes = [each for each in await flood if "too many traces" not in str(each)]
        outcomes = [hop_to(each, "core", "up").outcome for each in routes]
        crossed = 3 if is_radio else 8
        assert sorted(outcomes) == ["answered"] * crossed + ["spared"] * (20 - crossed)
