import asyncio
import random
from contextlib import AsyncExitStack, closing
from unittest import mock

import pytest

from ndnapp import NdnappError
from ndnapp.base import sealing
from ndnapp.base.timers import Timing
from ndnapp.call.caller.machine import Schedule
from ndnapp.compat import formats
from ndnapp.copss import PubSub, wire
from ndnapp.copss.order import BOOK_BYTES, Declaration, Order
from ndnapp.copss.publication import Publication
from ndnapp.copss.tree import hello
from ndnapp.copss.tree.subscribe import Authority, Subscribe, Verdict
from ndnapp.emulator.manager import NULL_FACE, Manager, _Refusal
from ndnapp.emulator.shaping import Shape
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Terms
from ndnapp.net import tlv
from ndnapp.net.fields import duration
from ndnapp.net.management import Management
from ndnapp.net.names import encode_name, name_of, random_component
from ndnapp.net.packets import Frame, make_interest
from ndnapp.testbed.placing import QUIET
from tests.support import bed_of, confirmed, draft, eventually, mutations, site
from tests.virtual import town, virtually

SERVICE = name_of("119")


class Inbox(list):
    async def __call__(self, descriptor, payload):
        self.append((descriptor, payload))


async def joined(stack, bed, node, bundle=True):
    loaded = Bundle.load(bed.node_bundle(node)) if bundle else None
    return await stack.enter_async_context(PubSub(loaded, transport=bed.network.transport(node)))


def subscriptions(bed, node):
    """Apart from every node's own, to public warnings."""
    listed = bed.agents[node].status()["subscriptions"]
    return sorted(
        (each["descriptor"], each["subscriber"]) for each in listed if each["descriptor"] != "/warning"
    )


@pytest.mark.virtual
async def test_descriptors_are_hierarchical_and_subscriptions_aggregate(forwarder):
    async with bed_of(forwarder, "p:r r:m m:a m:b", timing=QUIET) as bed, AsyncExitStack() as stack:
        publisher = await joined(stack, bed, "p", bundle=False)
        a, b, all_news, osaka = await joined(stack, bed, "a"), await joined(stack, bed, "b"), Inbox(), Inbox()
        await a.subscribe("/news", all_news)
        await b.subscribe("/news/osaka", osaka)
        await bed.settle()
        assert subscriptions(bed, "m") == [("/news", "a"), ("/news/osaka", "b")]
        assert subscriptions(bed, "r") == [("/news", "m")]
        sent = [
            ("/newsletter", b"0"),
            ("/news/tokyo", b"1"),
            ("/news/osaka/kita", b"2"),
            ("/news/osaka/kita", b"2"),
        ]
        for each in sent:
            await publisher.publish(*each)
        await eventually(lambda: len(all_news) == 3 and len(osaka) == 2)
        assert (all_news, osaka) == (sent[1:], sent[2:])
        a.unsubscribe("/news")
        await eventually(lambda: subscriptions(bed, "r") == [("/news/osaka", "m")])


@pytest.mark.virtual
async def test_a_default_route_is_not_part_of_the_tree(forwarder):
    async with bed_of(forwarder, "r:a r:gateway", timing=QUIET) as bed, AsyncExitStack() as stack:
        await bed.network.advertise((), ["gateway"])
        client, inbox = await joined(stack, bed, "a"), Inbox()
        await client.subscribe("/news/osaka", inbox)
        await bed.settle()
        captured = bed.network.record()
        await client.publish("/news/osaka", b"x")
        await eventually(lambda: inbox)
        assert {packet.target for packet in captured if b"osaka" in packet.wire} == {
            "r"
        }  # It comes back by digest.


@pytest.mark.virtual
async def test_subscriptions_are_refreshed_and_expire_without_their_node(forwarder):
    async with bed_of(forwarder, "r:o", {"A": site("o")}, timing=Timing(hello=100, lease=2)) as bed:
        await asyncio.sleep(3)
        async with bed.call("r", draft(), schedule=Schedule(spread_after=None)) as call:
            assert await confirmed(call) == "A"
        bed.network.link("r", "o").up = False
        await eventually(lambda: not subscriptions(bed, "r"))
        await bed.offices["A"].__aexit__()
        await eventually(lambda: not subscriptions(bed, "o"))
        await asyncio.sleep(1.1)
        async with bed.network.connect("o") as connection:
            assert set((await Management(connection).fib())[SERVICE]) == {NULL_FACE}


@pytest.mark.virtual
async def test_a_held_publication_reaches_a_subscriber_who_comes_later(forwarder):
    async with bed_of(forwarder, "p:r r:s") as bed, AsyncExitStack() as stack:
        await (await joined(stack, bed, "p", bundle=False)).publish("/alerts/osaka", b"tsunami", hold=True)
        await eventually(lambda: bed.agents["s"].status()["parcels"])
        inbox = Inbox()
        await (await joined(stack, bed, "s")).subscribe("/alerts", inbox)
        await eventually(lambda: inbox)
        assert inbox == [("/alerts/osaka", b"tsunami")]


@pytest.mark.virtual
async def test_subscribing_without_a_valid_certificate_fails(forwarder, tmp_path):
    async with bed_of(forwarder, "r") as bed, bed.network.connect("r") as connection:
        with closing(Centre.create(tmp_path)) as other:
            stranger = Bundle.load(other.bundle_path(other.enrol_node("r", Terms()))).identity
        expired = Bundle.load(
            bed.centre.bundle_path(bed.centre.enrol_node("old", Terms(days=-0.01)))
        ).identity
        bed.nodes["r"].trust.strict_dates = True
        good, seed = Bundle.load(bed.node_bundle("r")).identity, sealing.new_secret()
        cookie = (await hello.greet_own_agent(connection)).cookie

        async def verdict(signed, over=connection):
            return Verdict.from_bytes(
                (await over.express((*wire.SUBSCRIBE, random_component()), signed)).content
            )

        def message(authority=Authority.CERTIFICATE, descriptor=SERVICE):
            return Subscribe(cookie, 60, authority, (descriptor,))

        others_key = wire.key_descriptor(sealing.verifying_key(sealing.new_secret()))
        for signed, reason in [
            (message()._with(b""), "cut short"),
            (message().signed_by(stranger), "this deployment"),
            (message().signed_by(expired), "expired"),
            (message(Authority.KEYS).signed_with([seed]), "needs a certificate"),
            (message(Authority.KEYS, others_key).signed_with([seed]), "needs a certificate"),
            (message(descriptor=others_key).signed_by(good), "holder of a key"),
            (message(descriptor=name_of("localhost", "nfd")).signed_by(good), "reserved"),
        ]:
            assert reason in (await verdict(signed)).reason
        async with bed.network.connect("r") as eavesdropper:
            assert await verdict(message().signed_by(good), eavesdropper) == Verdict(is_stale=True)
        assert SERVICE not in await Management(connection).fib()
        assert await verdict(message().signed_by(good)) == Verdict()
        assert subscriptions(bed, "r") == [("/119", "r")]
        async with PubSub(transport=bed.network.transport("r")) as anonymous:
            with pytest.raises(NdnappError, match="needs the bundle"):
                await anonymous.subscribe("/119", Inbox())


@pytest.mark.virtual
async def test_malformed_packets_stop_no_node_and_no_office(forwarder):
    async with bed_of(forwarder, "r:o", {"A": site("o")}) as bed:
        rng, identity = random.Random(7), Bundle.load(bed.node_bundle("o")).identity
        async with bed.call("r", draft()) as call:
            await confirmed(call)
        attempt = bed.outbox.attempt(call.record.id, 0, bed.public.key.id)
        confirmation = Publication(SERVICE, b"E\x01\x03" + bed.stores["A"].calls()[0].tag + bytes(116))
        small = Publication(SERVICE, attempt.payload[:20], attempt.reply_key)
        orders = [Order.of(small, id=1, hold_after=0)]
        samples = [
            (wire.PROBE, b"H\x01\x02ab"),
            (wire.HELLO, hello.question()[1]),
            (wire.OFFER, tlv.element(wire.Type.PUBLICATION_ID, attempt.id)),
            (wire.PARCEL, encode_name(SERVICE) + small.parameters + duration(wire.Type.LIFETIME, 60)),
            (wire.ORDERS, Declaration(bytes(BOOK_BYTES), orders=orders, publications=[small]).to_bytes()),
            # As callers of 0.2.0 send them.
            ((*wire.AGENT, *name_of("hold")), bytes(4) + attempt.to_bytes()[:56]),
            ((*wire.AGENT, *name_of("replies")), bytes(18)),
            ((*wire.RENDEZVOUS, *SERVICE), formats.parameters_of(attempt)),
            (wire.REVOCATIONS, b"xy"),
            ((*wire.RENDEZVOUS, *SERVICE), attempt.parameters),
            (SERVICE, attempt.parameters[:300]),
            (SERVICE, confirmation.parameters),
            (wire.SUBSCRIBE, None),
        ]
        for name, sample in samples:
            async with bed.network.connect("o") as connection:
                cookie = (await hello.greet_own_agent(connection)).cookie
                valid = sample or Subscribe(cookie, 1, Authority.RELAY, (name_of("x"),)).signed_by(identity)
                for junk in (None, b"", *mutations(valid, rng, 60)):
                    connection.send(Frame(make_interest((*name, random_component()), junk, lifetime=0.3)[1]))
                    await asyncio.sleep(0.002)
        async with bed.call("r", draft()) as call:
            assert await confirmed(call) == "A"
        assert len(bed.stores["A"].calls()) == 2
        assert bed.agents["o"].counters["dropped_malformed"] > 30
        assert bed.offices["A"].counters["dropped_malformed"] > 60


@virtually
async def test_subscriptions_are_taken_where_the_null_face_has_an_ordinary_number():
    register = Manager._register

    def as_ndnd_does(self, parameters, requester):
        if parameters.face_id and parameters.face_id not in self._forwarder.faces:
            raise _Refusal(410, "Face does not exist")
        register(self, parameters, requester)

    with (
        mock.patch("ndnapp.emulator.manager.NULL_FACE", 2),
        mock.patch.object(Manager, "_register", as_ndnd_does),
    ):
        async with town({("access", "core"): Shape()}, {"Town": "core"}) as world:
            await world.time_call("access", draft())
            assert 2 in world.network.hosts["core"]._forwarder.rib.next_hops(SERVICE)
