"""The real responder code, on a simulated clock and a hostile simulated medium."""

import asyncio
import random
import selectors
import time
from contextlib import AsyncExitStack

import pytest

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.storage import to_text
from ndnapp.log.store import LogStore
from ndnapp.net.connection import Connection
from ndnapp.responder.commands.by_name import Commands
from ndnapp.responder.responder import Responder
from ndnapp.responder.uplink import Uplink
from tests.log.test_replica import fork
from tests.staff import NEXT_DOOR, SCENE, Person, bundles
from tests.support import PNG


class SimulatedLoop(asyncio.SelectorEventLoop):
    """Jumps over every wait."""

    def __init__(self):
        self.now = 1000.0
        selector = selectors.DefaultSelector()
        selector.select = lambda timeout: setattr(self, "now", self.now + timeout) or []
        super().__init__(selector)

    def time(self):
        return self.now


class Radio(Connection):
    def __init__(self, world, name):
        super().__init__("unix:///unused")
        self.world, self.name = world, name

    async def _stay_connected(self):
        self._ready.set()

    def send(self, frame, *_):
        world, rng = self.world, self.world.rng
        for name, radio in world.radios.items():
            if name != self.name and world.side[name] == world.side[self.name]:
                for _ in range(rng.choices([0, 1, 2], [world.loss, 1 - world.loss, 0.1])[0]):
                    asyncio.get_running_loop().call_later(
                        rng.uniform(0.001, 0.25), world.arrive, name, radio, frame
                    )
        return True


class RadioUplink(Uplink):
    async def _join_network(self):
        pass


class World:
    def __init__(self, seed, names):
        self.rng, self.loss, self.names = random.Random(seed), 0.25, names
        self.side, self.radios, self.people, self.stacks = dict.fromkeys(names, 0), {}, {}, {}
        self.stores = {name: LogStore(None) for name in names}

    def arrive(self, name, radio, frame):
        if self.radios.get(name) is radio:
            radio._receive(frame.packet)

    async def start(self, name):
        """From nothing but its database, with a clock that is wrong by up to thirty years."""
        await self.stop(name)
        commands, error = Commands(bundles()[name], self.stores[name]), self.rng.uniform(-1e9, 1e9)
        commands.device.replica.clock = lambda: 1.7e9 + error + asyncio.get_running_loop().time()
        stack = self.stacks[name] = AsyncExitStack()
        radio = self.radios[name] = await stack.enter_async_context(Radio(self, name))
        await stack.enter_async_context(Responder(commands, RadioUplink.of(radio, commands.device.replica)))
        self.people[name] = commands

    async def stop(self, name):
        if self.radios.pop(name, None):
            await self.stacks.pop(name).aclose()

    def do(self, name, command, **arguments):
        return self.people[name].run(command, arguments)


def simulate(story, seed, names):
    async def run():
        clock.handed.set(clock.Clock(time.time, asyncio.get_running_loop().time))
        world = World(seed, names)
        try:
            for name in names:
                await world.start(name)
            await story(world)
        finally:
            for name in names:
                await world.stop(name)

    with asyncio.Runner(loop_factory=SimulatedLoop) as runner:
        runner.run(run())


def shared_view(world, name):
    incidents = world.do(name, "list", everything=True)["incidents"]
    if not world.people[name].device.mine():
        return incidents, None, None
    messages = world.do(name, "messages", mark_read=False)["messages"]
    chat = [
        (m["id"], m["from"], m["text"], m["attachment"], m["provisional"])
        for m in messages
        if m["to"] == "everyone"
    ]
    return incidents, {**world.do(name, "show"), "key_epoch": None}, chat


async def chaos(world):
    rng, names, answers, sent = world.rng, world.names, {}, set()
    world.side = {name: number % 2 for number, name in enumerate(names)}
    for name, place in zip(names, (SCENE, NEXT_DOOR), strict=False):
        world.do(name, "open", at=place, kind="fire", risk=2, radius_m=400)
    for step in range(70):
        await asyncio.sleep(rng.uniform(0, 0.8))
        name, choice = rng.choice(names), rng.random()
        try:
            if choice < 0.1:
                world.side = {each: rng.randrange(2) for each in names}
            elif choice < 0.2:
                await world.start(name)
            elif not world.people[name].device.mine():
                for incident in world.do(name, "list")["incidents"][:1]:
                    world.do(name, "ratify", incident=incident["id"], at=SCENE)
            elif choice < 0.3:
                world.do(name, rng.choice(["checkpoint", "here"]))
            elif choice < 0.4:
                world.do(name, "update", risk=rng.randint(1, 5))
            elif choice < 0.5:
                world.do(name, "send", text="aside", to=rng.choice(names))
            else:
                seen = [each for each in world.do(name, "messages")["messages"] if each["to"] == "everyone"]
                question = rng.choice(seen)["id"] if seen else None
                photo = to_text(PNG + rng.randbytes(9000)) if choice > 0.95 else None
                sent.add(
                    reply := world.do(name, "send", text=str(step), reply_to=question, attachment=photo)["id"]
                )
                answers[reply] = question
        except InputError:
            continue
        for each in names:
            shown = [message[0] for message in shared_view(world, each)[2] or ()]
            assert all(answers[m] in (None, *shown[:at]) for at, m in enumerate(shown)), "a reply came first"
    world.side = dict.fromkeys(names, 0)
    await asyncio.sleep(20)
    for name in names:
        if not world.people[name].device.mine():
            world.do(name, "join", incident=world.do(name, "list")["incidents"][0]["id"])
    for _ in range(20):
        await asyncio.sleep(10)
        views = [shared_view(world, name) for name in names]
        if all(each == views[0] for each in views):
            break
    assert all(each == views[0] for each in views)
    incidents, _, chat = views[0]
    assert [len(each["reports"]) for each in incidents] == [2]
    assert {each[0] for each in chat} == sent and len(sent) > 5
    assert all(each[3] is None or each[3]["complete"] for each in chat)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_loss_reordering_duplication_partitions_restarts_and_wrong_clocks_end_in_one_view(seed):
    simulate(chaos, seed, ["chief", "ann", "doc", "cop"])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5, 45))
def test_many_more_seeds(seed):
    simulate(chaos, seed, ["chief", "ann", "doc", "cop", "ben"][: 3 + seed % 3])


def test_a_fork_that_state_vectors_cannot_see_is_found():
    async def story(world):
        world.side["ann"] = 1
        forker = Person("cop")
        for name, text in (("ann", b"{}"), ("doc", b"{ }")):
            replica = world.people[name].device.replica
            replica.logs.add_writer(forker.replica.device, forker.replica.store.chain(forker.replica.device))
            replica.logs.take([fork(forker, text)])
        world.side["ann"] = 0
        await asyncio.sleep(60)
        assert [len(world.people[name].device.replica.graph.forks) for name in ("ann", "doc")] == [1, 1]

    simulate(story, 1, ["ann", "doc"])
