"""A call across real modems, and across a half-duplex link under a real forwarder."""

import asyncio

import networkx as nx
import pytest

from ndnapp.base import clock
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.emulator.network import Network
from ndnapp.emulator.shaping import Shape
from ndnapp.emulator.topology import topology_of
from ndnapp.geo import Location
from ndnapp.testbed.bed import Bed, Plan, Site
from ndnapp.testbed.bench.network import TOWN
from tests.dire_wolf import dire_wolves, needs_dire_wolf
from tests.support import draft

ENDS, HERE = ("town", "village"), Location(lat=34.4, lon=135.3)
pytestmark = pytest.mark.timeout(900)


async def converse(bed, began):
    met = clock.steady()
    async with bed.call("village", draft(at=HERE)) as call, asyncio.timeout(400):
        await call.until(lambda: call.record.is_settled)
        settled = clock.steady()
        Dispatcher(bed.stores["A"]).say(1, "Stay outside")
        await call.until(lambda: "Stay outside" in [each.text for each in call.messages()])
    print(
        f"met in {met - began:.0f} s, confirmed in {settled - met:.0f} s, replied in {clock.steady() - settled:.0f} s"
    )
    assert [each.came_as for each in bed.stores["A"].calls()] == ["first"]


@needs_dire_wolf
@pytest.mark.parametrize(
    "baud", [pytest.param(9600, marks=pytest.mark.slow), pytest.param(1200, marks=pytest.mark.long)]
)
async def test_a_call_and_a_reply_cross_two_dire_wolves_on_serial_ports(forwarder, tmp_path, baud):
    with dire_wolves(tmp_path, baud) as ports:
        radios = {end: f"kiss://{port}?bps={baud}&frame=255" for end, port in zip(ENDS, ports, strict=True)}
        plan, began = (
            Plan(["town"], {"A": Site("town", TOWN)}, radios=radios, in_earshot=[ENDS], settle_s=400),
            clock.steady(),
        )
        async with Bed(Network(nx.empty_graph(ENDS), forwarder), plan) as bed:
            await converse(bed, began)


@pytest.mark.slow
async def test_a_call_and_a_reply_cross_a_half_duplex_link_under_the_forwarder(forwarder):
    topology, began = topology_of([":".join(ENDS)]), clock.steady()
    topology.edges[ENDS]["shape"] = Shape(5000, 0.05, 0.05, queue=1000, is_half_duplex=True)
    plan = Plan(["town"], {"A": Site("town", TOWN)}, settle_s=120)
    async with Bed(Network(topology, forwarder, tapped=True, mtu=480), plan) as bed:
        await converse(bed, began)
