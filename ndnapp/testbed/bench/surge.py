"""One office taking a surge of real calls, while a flooder sends the junk that costs it most."""

import asyncio
import os
import random
import statistics
from contextlib import AbstractAsyncContextManager, AsyncExitStack, closing, suppress
from typing import Any

from ndnapp.base import clock
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.copss.client import Client
from ndnapp.copss.publication import Publication
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.net.management import Management
from ndnapp.testbed.bed import Bed, Plan, Site
from ndnapp.testbed.bench.addresses import connection_from
from ndnapp.testbed.bench.network import TOWN
from ndnapp.testbed.samples import random_place, sealed_call, signed_body

_CALLS_A_SECOND, _JUNK_A_SECOND = 30, 21
_GIVE_UP_SECONDS = 60


def _tests_spent(opener: Opener, call: Publication) -> int:
    decision, tests = opener.decide(call, 1), 1
    while decision.outcome == Outcome.PUT_OFF:
        decision, tests = opener.decide(call, 1, decision.progress), tests + 1
    return tests


def _dearest_place(bed: Bed, rng: random.Random) -> tuple[int, Location]:
    """Outside the town, with how many tests its office spends on a call from there."""
    opener, rim = Opener(Bundle.load(bed.office_bundle("A")).fields), TOWN.widened(300)
    outside = [each for each in (random_place(rng, rim) for _ in range(150)) if not TOWN.contains(each)]
    costs = [(_tests_spent(opener, sealed_call(bed.public.key, each)[1]), each) for each in outside]
    return max(costs, key=lambda each: each[0])


def _seal_ahead(bed: Bed, outbox: Outbox, place: Location) -> bytes:
    keys, attempt = sealed_call(bed.public.key, place)
    call_id = outbox.add(Draft("119", "Fire", place), keys)
    outbox.set_body(call_id, signed_body(keys, place), Audience.FIRST, bed.public.key.id, attempt)
    return call_id


async def bench_surge(forwarder: str, seconds: int) -> dict[str, Any]:
    """Each connection has a share, so the flooder needs three. With a new one for each seven, none is surplus."""
    many = _JUNK_A_SECOND * seconds // 7
    figures = {
        "three_connections": await _surge(forwarder, seconds, 3),
        "ever_new_connections": await _surge(forwarder, seconds, many),
    }
    if forwarder == "nfd":  # The embedded forwarder's clients have no addresses.
        figures["ever_new_from_another_address"] = await _surge(forwarder, seconds, many, are_apart=True)
    return figures


async def _surge(forwarder: str, seconds: int, connections: int, are_apart: bool = False) -> dict[str, Any]:
    """The calls are sealed beforehand and leave no watch, as one process stands for all the callers.

    Unless they `are_apart`, they all have the flooder's address.
    """
    rng, waits = random.Random(1), list[float]()
    plan = Plan(["r"], {"A": Site("r", TOWN)}, processes=True)
    async with Bed(Network(topology_of(["c:r"]), forwarder), plan) as bed, AsyncExitStack() as stack:
        outbox, trust = stack.enter_context(closing(Outbox(None))), bed.public.new_trust()
        calls = [_seal_ahead(bed, outbox, random_place(rng, TOWN)) for _ in range(_CALLS_A_SECOND * seconds)]
        tests, place = _dearest_place(bed, rng)
        junk = [sealed_call(bed.public.key, place)[1] for _ in range(_JUNK_A_SECOND * seconds)]
        management = Management(await stack.enter_async_context(bed.network.connect("c")))

        async def connect(host: int) -> AbstractAsyncContextManager[Connection]:
            return await connection_from(host, management) if are_apart else bed.network.connect("c")

        flooders = [Client(await stack.enter_async_context(await connect(0))) for _ in range(connections)]
        lines = [await connect(1 + number) for number in range(len(calls))]

        async def flood(number: int, publication: Publication) -> None:
            await asyncio.sleep(number / _JUNK_A_SECOND)
            flooders[number % connections].publish(publication)

        async def call(number: int, call_id: bytes) -> None:
            await asyncio.sleep(number / _CALLS_A_SECOND)
            began, schedule = clock.steady(), Schedule(backup_after=None)
            async with (
                lines[number] as connection,
                Client(connection) as client,
                Call(client, bed.public, trust, outbox, call_id, converse=False, schedule=schedule) as made,
            ):
                with suppress(TimeoutError):
                    async with asyncio.timeout(_GIVE_UP_SECONDS):
                        await made.until(lambda: made.record.answer)
                        waits.append(clock.steady() - began)
                        await made.until(lambda: made.record.is_settled)

        await asyncio.gather(
            *(flood(*each) for each in enumerate(junk)), *(call(*each) for each in enumerate(calls))
        )
    return {
        "tests_for_junk": tests,
        "load_average": round(os.getloadavg()[0], 1),
        "calls": len(calls),
        "answered": len(waits),
        "answered_in_2_s": sum(each <= 2 for each in waits),
        "median_s": round(statistics.median(waits), 2),
        "slowest_s": round(max(waits), 2),
    }
