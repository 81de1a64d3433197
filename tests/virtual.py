"""Tests in virtual time, where minutes on a slow link cost no waiting."""

import asyncio
import functools
import tempfile
from contextlib import asynccontextmanager, closing
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.tasks import until
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.net.connection import Connection
from ndnapp.testbed.scenario.keys import ENROLLED, Keys
from ndnapp.testbed.scenario.schedule import Schedule
from ndnapp.testbed.simulation import hunt
from ndnapp.testbed.simulation.loop import VirtualLoop
from ndnapp.testbed.simulation.machine import Life, hand_in, life
from ndnapp.testbed.simulation.world import World


def run_virtually(work):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(work)


def virtually(test):
    async def seeded(**arguments):
        hand_in(test.__name__)
        life.set(Life("the test"))
        await test(**arguments)

    return functools.wraps(test)(lambda **arguments: run_virtually(seeded(**arguments)))


@functools.cache
def _keys():
    folder = tempfile.TemporaryDirectory()
    keys = Keys(Path(folder.name))
    keys.folder = folder  # It goes when they do.
    return keys


async def issued_keys():
    if not _keys().params().exists():
        await asyncio.create_task(hunt._issue(_keys()))
    return _keys()


class Town(World):
    """The simulator's world, to be played by hand."""

    async def settle(self, seconds=300):
        def is_settled():
            statuses = [each.status() for each in self._agents.values()]
            return (
                len(statuses) == len(self.nodes)
                and len({each["root"] for each in statuses}) == 1
                and all(each["subscribed_upstream"] for each in statuses)
                and all(
                    name in self._offices and self._offices[name].subscribed for name in self.schedule.offices
                )
            )

        assert await until(is_settled, seconds, 0.25)

    def store(self, office):
        if office not in (stores := vars(self).setdefault("stores", {})):
            stores[office] = self._cleanup.enter_context(closing(OfficeStore(self.database(office))))
        return stores[office]

    @asynccontextmanager
    async def client(self, host, era=ENROLLED):
        via = Via(listed=[each.prefix for each in self.reach.values() if each.prefix])
        trust = self.keys.public[era].new_trust()
        async with (
            Connection(self.transport(host), quiet=True) as connection,
            Client(connection, trust=trust, via=via) as client,
        ):
            yield client

    @asynccontextmanager
    async def call(self, host, draft, **options):
        public = self.keys.public[ENROLLED]
        with closing(Outbox(None)) as box:
            async with (
                self.client(host) as client,
                Call(client, public, client.attachment._trust, box, box.add(draft), **options) as call,
            ):
                yield call

    async def time_call(self, host, draft, seconds=300):
        began = clock.steady()
        async with self.call(host, draft, converse=False) as call, asyncio.timeout(seconds):
            await call.until(lambda: call.record.is_settled)
        return clock.steady() - began


@asynccontextmanager
async def town(links, offices, staff=None, seed=1, **more):
    async with Town(Schedule(seed, links, offices, [], staff or {}, **more), await issued_keys()) as world:
        await world.settle()
        yield world
