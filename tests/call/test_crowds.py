"""A flooder who opens ever new connections, so that none exceeds its own share."""

import asyncio
from collections import Counter
from dataclasses import replace

import pytest

from ndnapp.base import chance
from ndnapp.call.office.intake import Intake
from ndnapp.copss.client import Client
from ndnapp.copss.delivery.crowds import address_of
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Crowding, Publication
from ndnapp.credentials.bundle import Bundle
from ndnapp.geo.location import Location
from ndnapp.net.link import Face
from ndnapp.net.management import Management
from ndnapp.testbed.bench.addresses import connection_from
from ndnapp.testbed.samples import sealed_call
from tests.support import IN_POSTER, bed_of, eventually, site
from tests.virtual import issued_keys, virtually

FAR = Location(lat=31, lon=131)


def junk_like(real):
    return replace(real, payload=real.payload[:-200] + chance.token(8) + real.payload[-192:])


def watch(office):
    """The mark with which each publication first reaches it."""
    marks, decide = {}, office.intake.decide

    async def noting(delivery):
        marks.setdefault(delivery.publication.id, delivery.publication.crowding)
        return await decide(delivery)

    office.intake.decide = noting
    return marks


async def send(connection, publications, marks):
    async with connection as opened:
        await opened.ready()
        for each in publications:
            Client(opened).publish(each)
        await eventually(lambda: all(each.id in marks for each in publications))
    return [marks[each.id] for each in publications]


@pytest.mark.parametrize("forwarder", ["nfd"], indirect=True)
async def test_new_connections_from_one_address_get_one_share_and_other_addresses_keep_theirs(forwarder):
    async with bed_of(forwarder, "r", {"A": site("r")}) as bed, bed.network.connect("r") as own:
        marks, management = watch(bed.offices["A"]), Management(own)
        template, (_, real) = sealed_call(bed.public.key, FAR)[1], sealed_call(bed.public.key, IN_POSTER)
        flood = []
        for _ in range(12):
            flood += await send(
                await connection_from(0, management), [junk_like(template) for _ in range(7)], marks
            )
        assert (
            flood.count(Crowding.ADDRESS) > len(flood) / 2 and not bed.agents["r"].counters["marked_surplus"]
        )
        assert await send(await connection_from(1, management), [real], marks) == [Crowding.NONE]


@virtually
async def test_a_flood_from_many_addresses_behind_one_neighbour_leaves_other_neighbours_their_share():
    async with bed_of("virtual", "r:bad r:good", {"A": site("r")}) as bed:
        marks, template = watch(bed.offices["A"]), sealed_call(bed.public.key, FAR)[1]
        bed.agents["bad"].shares.crowds.from_stranger = lambda _, publication: publication
        flood = []
        for _ in range(20):
            flood += await send(bed.network.connect("bad"), [junk_like(template) for _ in range(7)], marks)
        assert flood.count(Crowding.NEIGHBOUR) > len(flood) / 2
        real = sealed_call(bed.public.key, IN_POSTER)[1]
        assert await send(bed.network.connect("good"), [real], marks) == [Crowding.NONE]


@virtually
async def test_marked_junk_waits_behind_a_call_and_a_marked_call_still_gets_turns_by_lot():
    keys = await issued_keys()
    key, fields = keys.public["enrolled"].key, Bundle.load(keys.bundle("Town")).fields
    template, decided = sealed_call(key, FAR)[1], Counter()
    async with Intake(fields, 0, Counter()) as intake:

        async def flood(crowding):
            while True:
                await intake.decide(Delivery(replace(junk_like(template), crowding=crowding), Face(1), False))
                decided[crowding] += 1

        for junk, real, most in (
            (Crowding.ADDRESS, Crowding.NONE, 3),
            (Crowding.NONE, Crowding.ADDRESS, 1000),
        ):
            flooders = [asyncio.create_task(flood(junk)) for _ in range(12)]
            await asyncio.sleep(0)
            call = replace(sealed_call(key, IN_POSTER)[1], crowding=real)
            opening = asyncio.create_task(intake.decide(Delivery(call, Face(1), False)))
            while not opening.done():
                assert decided[junk] <= most
                await asyncio.sleep(0)
            assert opening.result().opened
            for each in flooders:
                each.cancel()


@pytest.mark.parametrize("crowding", Crowding)
def test_the_mark_travels_and_is_stored_and_is_no_part_of_a_call(crowding):
    plain = Publication((b"\x08\x03119",), b"call", bytes(32))
    marked = replace(plain, crowding=crowding)
    assert Publication.from_parameters(plain.descriptor, marked.parameters).crowding == crowding
    assert Publication.from_bytes(marked.to_bytes()).crowding == crowding and marked.digest == plain.digest


def test_ports_and_the_addresses_of_one_subscriber_are_one_source():
    assert (
        address_of("udp4://10.0.0.7:1") == address_of("tcp4://10.0.0.7:2") != address_of("udp4://10.0.0.8:1")
    )
    assert address_of("udp6://[2001:db8::1]:1") == address_of("udp6://[2001:db8::2]:1")
    assert address_of("udp6://[fe80::1%eth0]:1") != address_of("udp6://[fe80::2%eth0]:1")
    assert address_of("fd://30") == address_of("fd://31")
