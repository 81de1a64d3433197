"""An office's sustained rate, and its memory."""

import asyncio
import os
import random
import re
import socket
import time
import urllib.request
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from ndnapp.call.office import Office
from ndnapp.call.office_store import OfficeStore
from ndnapp.call.opener import Outcome
from ndnapp.copss.publication import Publication
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.topology import topology_of
from ndnapp.errors import NdnappError
from ndnapp.geo.location import Location
from ndnapp.kgc.bundle import Bundle
from ndnapp.kgc.centre import OfficeOptions, Terms
from ndnapp.net.connection import Connection
from ndnapp.net.names import random_component
from ndnapp.net.packets import Frame, make_interest
from ndnapp.tasks import until
from ndnapp.testbed.bed import Bed, Plan
from ndnapp.testbed.bench_call import Stopwatch, random_place, sealed_call
from ndnapp.testbed.bench_network import TOWN

_IN_HAND = 160  # Within the office's queue, so that nothing is shed.


def _downward(publication: Publication) -> bytes:
    return make_interest((*publication.descriptor, random_component()), publication.parameters)[1]


def _distant(bed: Bed, count: int) -> Iterator[bytes]:
    """One call with its last bytes changed: they make it no replay, and a distant office never reads them."""
    call = sealed_call(bed.public.key, Location(lat=43.06, lon=141.35))[1]
    return (_downward(replace(call, payload=call.payload[:-8] + os.urandom(8))) for _ in range(count))


async def _feed(
    connection: Connection, packets: Iterable[bytes], decided: Callable[[], Awaitable[int]], pause: float
) -> float:
    """As the tree delivers them, and as fast as they are decided. Returns how many a second."""
    started, first, sent, done = time.perf_counter(), await decided(), 0, 0

    async def wait_for(count: int) -> int:
        try:
            async with asyncio.timeout(30):
                while (now := await decided() - first) < count:
                    await asyncio.sleep(pause)
        except TimeoutError:
            raise NdnappError("the office did not decide every call as it should") from None
        return now

    for packet in packets:
        if sent - done >= _IN_HAND:
            done = await wait_for(sent - _IN_HAND // 2)
        connection.send(Frame(packet))
        sent += 1
        if sent % 16 == 0:
            await asyncio.sleep(0)
    await wait_for(sent)
    return round(sent / (time.perf_counter() - started), 1)


def _enrolled(bed: Bed) -> Path:
    return bed.centre.bundle_path(bed.centre.enrol_offices({"A": TOWN}, OfficeOptions("119"), Terms())[0])


async def bench_rates(forwarder: str, own: int, distant: int) -> list[dict[str, float]]:
    """The office is this process, with its workers. Its own calls are stored and answered."""
    network, rng, rows = Network(topology_of(["a"]), forwarder), random.Random(1), []
    async with Bed(network, Plan(["a"], {})) as bed, network.connect("a") as tree:
        bundle = Bundle.load(_enrolled(bed))
        for workers in (1, 2):
            ours = [
                _downward(sealed_call(bed.public.key, random_place(rng, TOWN))[1])
                for _ in range(own + own // 10)
            ]
            theirs, watch = list(_distant(bed, distant)), Stopwatch()
            with closing(OfficeStore(network.folder / f"{workers}.db")) as store:
                async with (
                    network.connect("a") as link,
                    Office(link, bundle, store, workers=workers) as office,
                ):
                    await until(partial(getattr, office, "subscribed"), 10)
                    row: dict[str, float] = {"workers": workers}
                    for name, packets, counter in (
                        ("a_tenth_as_many_own_per_s", ours[own:], "calls_taken"),
                        ("own_per_s", ours[:own], "calls_taken"),
                        ("distant_per_s", theirs, Outcome.NOT_OURS),
                    ):

                        async def decided(counter: str = counter, office: Office = office) -> int:
                            return office.counters[counter]

                        row[name] = await _feed(tree, packets, decided, 0.01)
                        for _ in range(100):
                            watch.time_pairing()
            rows.append({**row, "pairings_per_s": round(1000 / watch.medians()["pairing_ms"])})
    return rows


def _megabytes(pid: int) -> int:
    """Resident, with its children."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6) + sum(_megabytes(int(each)) for each in children)


async def bench_memory(forwarder: str, calls: int) -> dict[str, int]:
    network = Network(topology_of(["a"]), forwarder)
    async with Bed(network, Plan(["a"], {}, processes=True)) as bed, network.connect("a") as tree:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        office = network.launch("a", [*NDNAPP, "office", "--bundle", _enrolled(bed), "--metrics", str(port)])
        await until(lambda: "taking calls" in office.log.read_text(), 30)
        figures = {
            "idle_node_mb": _megabytes(bed.node_processes["a"].pid),
            "new_office_mb": _megabytes(office.pid),
        }
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        async def decided() -> int:
            with await asyncio.to_thread(direct.open, f"http://127.0.0.1:{port}") as response:
                found = re.search(rf'"{Outcome.NOT_OURS}"}} (\S+)', response.read().decode())
            return int(float(found[1])) if found else 0

        await _feed(tree, _distant(bed, calls), decided, 0.05)
        return {**figures, "calls_passed": calls, "office_mb": _megabytes(office.pid)}
