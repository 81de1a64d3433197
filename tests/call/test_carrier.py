import asyncio
import time
from dataclasses import replace
from ipaddress import ip_network

import pytest

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.call.caller.carrier_request import ask_carrier
from ndnapp.call.carrier import Carrier
from ndnapp.call.messages.body import Body, CallerKeys, Kind
from ndnapp.call.messages.statement import CARRIER, Verdict, assess
from ndnapp.geo import Location
from ndnapp.kgc import Bundle
from ndnapp.net.management import FaceInfo, Management
from tests.support import EAST, IN_POSTER, bed_of, confirmed, draft, site

CIRCLE = replace(IN_POSTER, accuracy_m=1000)
NORTH = Location(lat=34.51, lon=135.31)  # 2.2 km from its centre


@pytest.mark.virtual
async def test_the_office_takes_verified_mismatched_and_unverified_calls(forwarder):
    async with bed_of(forwarder, "c:r", {"A": site("r")}, carriers={"c": CIRCLE}) as bed:
        cases = [
            ("c", IN_POSTER),
            ("c", NORTH),
            ("c", replace(NORTH, accuracy_m=50_000)),
            ("r", IN_POSTER),
            ("c", None),
        ]
        for node, fix in cases:
            async with bed.call(node, draft(at=fix)) as call:
                assert await confirmed(call) == "A"
        stored = bed.stores["A"].calls()
        assert [each.verdict for each in stored] == [
            "verified",
            "mismatched",
            "mismatched",
            "unverified",
            "verified",
        ]
        assert (stored[-1].body.location, stored[-1].body.has_fix) == (CIRCLE, False)


@pytest.mark.slow
async def test_a_caller_with_no_fix_waits_for_its_node_and_with_no_carrier_goes_to_the_last_resort(forwarder):
    offices = {"A": site("r"), "Last": site("r", EAST, last_resort=True)}
    async with bed_of(forwarder, "c:r", offices, carriers={"c": CIRCLE}, processes=True) as bed:
        bed.node_processes["c"].kill()
        async with bed.call("c", draft(at=None)) as call:
            await asyncio.sleep(5)
            bed.node_processes["c"].start()
            assert await confirmed(call) == "A"
        async with bed.call("r", draft(at=None)) as call:
            assert await confirmed(call) == "Last" and call.is_placeless
        assert [each.body.has_place for each in bed.stores["Last"].calls()] == [False]


async def test_a_statement_holds_only_for_its_own_call_and_time(forwarder):
    async with bed_of(forwarder, "r", carriers={"r": CIRCLE}) as bed, bed.network.connect("r") as connection:
        keys = CallerKeys(sealing.new_secret())
        thief = CallerKeys(sealing.new_secret())
        trust = bed.public.new_trust()
        body = Body(
            keys.public, Kind.OTHER, "x", "", IN_POSTER, True, 0, await ask_carrier(connection, keys, 5)
        )
        assert assess(body, trust, time.time()).verdict == Verdict.VERIFIED
        assert assess(body, trust, time.time() + 7200).verdict == Verdict.UNVERIFIED
        for moved_to in (thief.public, replace(thief.public, exchange_key=keys.public.exchange_key)):
            moved = Body.verified(replace(body, caller=moved_to).sign(thief))
            assert assess(moved, trust, time.time()).verdict == Verdict.UNVERIFIED
        with pytest.raises(DecodeError, match="wrong signature"):
            Body.verified(replace(body, text="another call under the same keys").sign(thief))


@pytest.mark.virtual
async def test_a_statement_cannot_be_had_from_afar(forwarder):
    async with bed_of(forwarder, "c:r r:far", carriers={"c": CIRCLE}) as bed:
        await bed.network.advertise(CARRIER, ["c"])
        keys, counters = CallerKeys(sealing.new_secret()), bed.agents["c"].counters
        for node, expected in (("far", False), ("r", False), ("c", True)):
            async with bed.network.connect(node) as connection:
                assert bool(await ask_carrier(connection, keys, 5 if expected else 0.6)) == expected
            assert bool(counters["statements_refused"]) == (node != "far")


async def test_access_networks_admit_their_callers_but_no_neighbouring_node():
    async with bed_of("embedded", "r", carriers={"r": CIRCLE}) as bed, bed.network.connect("r") as connection:
        Management(connection).use_local_fields()
        identity = Bundle.load(bed.node_bundle("r")).carrier
        carrier = Carrier(connection, identity, lambda face: face == 1, [ip_network("192.0.2.0/24")])
        faces = [
            (2, "tcp4://192.0.2.9:5000"),
            (1, "udp4://192.0.2.1:6363"),
            (3, "tcp4://198.51.100.1:1"),
            (4, "ether://[x]"),
        ]
        admitted = [carrier._is_access(FaceInfo(*each, False, True, True, 0, 0, 0, 0)) for each in faces]
        assert admitted == [True, False, False, False]
