"""Which generation of the call key a node gives to its pages, through a rotation."""

import asyncio
import shutil
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import replace

import pytest

from ndnapp.base.storage import from_text
from ndnapp.call.office.office import Office
from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
from ndnapp.net.call_key import CallKey
from ndnapp.node.node import Node, NodeOptions
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Visitor, WebServer
from tests.support import EAST, IN_EAST, IN_POSTER, POSTER, ROOT, eventually, network_of

VISITOR = Visitor("a" * 64, "127.0.0.1")
pytestmark = pytest.mark.virtual


class Town:
    """Nodes in a line, a-r-b. The office A is at a, and the office B at b."""

    def __init__(self, network, centre):
        self.network, self.centre, self.running, self.stacks = network, centre, {}, {}
        self.members = {each: centre.enrol_node(each, Terms(), 0 if each == "r" else None) for each in "arb"}
        offices = centre.enrol_offices({"A": POSTER, "B": EAST}, OfficeOptions("119", level=14), Terms())
        self.members |= {each.name: each for each in offices}
        self.bundles = {}

    async def stop(self, *names):
        for name in names:
            await self.stacks.pop(name, AsyncExitStack()).aclose()

    async def start(self, *names, new_bundle=True):
        for name in names:
            await self.stop(name)
            stack = self.stacks[name] = AsyncExitStack()
            if new_bundle:
                self.bundles[name] = Bundle.load(self.centre.bundle_path(self.members[name]))
            database = self.network.folder / f"{name}-{name.isupper()}.db"
            if name.islower():
                options = NodeOptions(self.network.transport(name), database, web=WebOptions())
                program = Node(self.bundles[name], options)
            else:
                connection = await stack.enter_async_context(self.network.connect(name.lower()))
                store = stack.enter_context(closing(OfficeStore(database)))
                program = Office(connection, self.bundles[name], store)
            self.running[name] = await stack.enter_async_context(program)

    def offer(self, node):
        return self.running[node].page.routes["deployment"].run(VISITOR)

    def served(self):
        return [self.offer(each)["generation"] for each in "arb"]

    def call(self, node, place):
        self.running[node].page.routes["call"].run(VISITOR, "fire", "Fire", fix=vars(place))


@asynccontextmanager
async def running_town(forwarder):
    async with network_of(forwarder, "a:r r:b") as network:
        with closing(Centre.create(network.folder / "kgc")) as centre:
            town = Town(network, centre)
            try:
                await town.start(*"arbAB")
                yield town
            finally:
                await town.stop(*"ABarb")


@pytest.fixture(autouse=True)
def pages_need_no_port(monkeypatch):
    monkeypatch.setattr(WebServer, "_start", lambda _: asyncio.sleep(0))


async def test_a_new_generation_spreads_from_one_node_and_outlasts_a_restart(forwarder):
    async with running_town(forwarder) as town:
        town.centre.rotate()
        await town.start("A")
        await asyncio.sleep(3)
        assert town.served() == [1, 1, 1]  # B could not open a call yet.
        await town.start("B", "a")
        await eventually(lambda: town.served() == [2, 2, 2])
        offer, public = town.offer("b"), town.centre.public
        assert from_text(offer["key"]) == public.encoded_key and offer["key_signature"]
        await town.stop(*"ABar")
        await town.start("b", new_bundle=False)
        assert town.offer("b")["key_signature"] == offer["key_signature"]


async def test_a_node_that_is_ahead_of_the_offices_keeps_to_what_they_hold(forwarder):
    async with running_town(forwarder) as town:
        town.centre.rotate()
        await town.start("A", "B")
        town.centre.rotate()
        await town.start("r")
        await eventually(lambda: town.served() == [2, 2, 2])
        town.call("r", IN_POSTER)
        await eventually(town.running["A"].store.calls)
        assert town.served() == [2, 2, 2]
        await town.start("A")
        await eventually(lambda: town.served() == [3, 3, 3])
        await eventually(lambda: "generation" in [each["check"] for each in town.running["B"].troubles()])
        assert "generation" not in [each["check"] for each in town.running["A"].troubles()]


async def test_a_call_that_waited_through_a_retirement_is_sealed_again(forwarder):
    async with running_town(forwarder) as town:
        await town.stop("A", "B")
        town.call("a", IN_EAST)
        await asyncio.sleep(1)
        town.centre.rotate()
        town.centre.retire(1)
        await town.start("B")  # No node has a new bundle.
        await eventually(town.running["B"].store.calls)
        assert town.served() == [2, 2, 2]


async def test_a_neighbour_cannot_spread_a_key_that_the_anchor_did_not_sign(forwarder):
    async with running_town(forwarder) as town:
        await town.stop("a")
        bundle = town.bundles["a"]
        bundle.call_keys = [replace(bundle.public.call_key, generation=7)]
        await town.start("a", new_bundle=False)
        town.running["a"].agent.generations.note_held(7)
        await eventually(lambda: town.running["r"].counters["dropped_false_key"])
        assert town.served() == [7, 1, 1]
        town.centre.rotate()
        await town.start("A", "B", "b")
        await eventually(lambda: town.served() == [7, 2, 2])


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_older_centre_signs_its_key_when_it_reissues(release, tmp_path):
    shutil.copy(ROOT / "tests/fixtures" / release / "kgc.db", tmp_path)
    before = PublicParameters.load(ROOT / "tests/fixtures" / release / "public.json")
    with closing(Centre(tmp_path)) as centre:
        centre.reissue()
        paths = [centre.bundle_path(each) for each in centre.members() if each.role in ("node", "office")]
    assert not before.key_signature
    for public in map(PublicParameters.load, [tmp_path / "public.json", *paths]):
        assert CallKey.verified(before.anchor, public.call_key.wire).encoded_key == before.encoded_key
