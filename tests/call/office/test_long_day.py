"""The figures for an office with thousands of open calls. Run with `-s -m long`."""

import asyncio
import json
import os
import random
import re
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from ndnapp.base.tasks import until
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.machine import Schedule as Steps
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.client import Client
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.testbed.scenario.keys import AREAS, ENROLLED, Keys
from ndnapp.web.sign_ins import SignIns, sign_ins_path
from tests.support import free_port
from tests.web.browsing import Browsing, browsing, chromiums, shows  # noqa: F401  `browsing` shares the loop.

pytestmark = [
    pytest.mark.long,
    pytest.mark.timeout(3600),
    pytest.mark.parametrize("forwarder", ["nfd"], indirect=True),
]
SIZES = json.loads(os.environ.get("OPEN_CALLS", "[1000, 10000]"))


def processor_seconds(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(map(processor_seconds, children))


async def place(public, transport, text, trust, then_say=None):
    west, south, east, north = AREAS["Town"]
    at = Location(lat=random.uniform(south, north), lon=random.uniform(west, east), accuracy_m=20)
    with closing(Outbox(None)) as box:
        call_id, steps = box.add(Draft("119", text, at)), Steps(backup_after=None)
        async with (
            Connection(transport, quiet=True) as connection,
            Client(connection, trust=trust) as client,
            Call(client, public, trust, box, call_id, converse=bool(then_say), schedule=steps) as call,
        ):
            await call.until(lambda: call.record.is_settled)
            if then_say:
                call.say(then_say)
                await call.until(lambda: call.messages()[-1].delivered)


async def test_an_office_with_thousands_of_open_calls(forwarder, tmp_path):
    await asyncio.to_thread((keys := Keys(tmp_path)).issue)
    public, database, port = keys.public[ENROLLED], tmp_path / "town.db", free_port()
    trust, browser = public.new_trust(), await chromiums().browser(())
    async with Network(topology_of(["core:station"]), forwarder) as network:
        transport = network.transport("core")
        node = network.launch(
            "core", [*NDNAPP, "node", f"--bundle={keys.bundle('core', ENROLLED)}", f"--db={tmp_path}/n.db"]
        )
        options = f"--bundle={keys.bundle('Town', ENROLLED)}", f"--db={database}", f"--web=127.0.0.1:{port}"
        office = network.launch("core", [*NDNAPP, "office", *options])

        async def until_taking_calls(times):
            assert await until(
                lambda: len(re.findall("is taking calls", office.log.read_text())) >= times, 60
            )

        async def time_calls(page, count, gap):
            seconds = []
            for _ in range(count):
                text, began = f"Newcomer {random.random()}", time.monotonic()
                calling = asyncio.create_task(place(public, transport, text, trust, "Second floor"))
                await page.wait_for_function(
                    "(text) => document.querySelector('.queue').textContent.includes(text)",
                    arg=text,
                    polling=50,
                )
                shown = time.monotonic() - began
                await calling
                seconds.append((round(shown, 2), round(time.monotonic() - began, 2)))
                await asyncio.sleep(gap)
            return seconds

        await until_taking_calls(starts := 1)
        with closing(OfficeStore(database)) as store, closing(SignIns(sign_ins_path(database))) as sign_ins:
            for size in SIZES:
                numbers = iter(range(store.last_number(), size))

                async def keep_calling(numbers=numbers):
                    for number in numbers:
                        await place(public, transport, f"Call {number}", trust)
                        # Each caller has hung up by then, so its receipt for reading is never acknowledged.
                        for (unread,) in store.database.execute(
                            "SELECT number FROM calls WHERE number > ? AND seen_at IS NULL AND epoch",
                            (number - 30,),
                        ).fetchall():
                            Dispatcher(store).read(unread)

                await asyncio.gather(*(keep_calling() for _ in range(6)))
                assert len(store.open_calls()) >= size
                page = await Browsing(None, browser).open("Misaki", url=sign_ins.new_link("Desk 1"))
                await shows(page, re.compile(f"{store.last_number():,} open|{store.last_number()} open"))
                await asyncio.sleep(30)
                pids = {"office": office.pid, "node": node.pid, "nfd": network.forwarders["core"].pid}
                before = {name: processor_seconds(pid) for name, pid in pids.items()}
                await asyncio.sleep(60)
                idle = {
                    name: round((processor_seconds(pid) - before[name]) / 0.6, 2)
                    for name, pid in pids.items()
                }
                running = await time_calls(page, 8, 0.5)
                office.kill()
                office.start()
                await until_taking_calls(starts := starts + 1)
                restarted = await time_calls(page, 15, 3)
                began = time.monotonic()
                listing = [sys.executable, "-m", "ndnapp", "dispatch", "list", f"--db={database}"]
                await asyncio.to_thread(subprocess.run, listing, capture_output=True, check=True)
                print(f"\n{size} open: idle % {idle}, list {time.monotonic() - began:.1f} s")
                print(
                    f"seconds until shown, and until a message arrived: {running}\nafter a restart: {restarted}",
                    flush=True,
                )
                await page.context.close()
