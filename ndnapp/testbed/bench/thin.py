"""Calls across one thin link, from a village's node to the office's, with every program a process."""

import asyncio
import random
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ndnapp.base import chance, clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import insist, until
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.conversation.transcript import MAX_PHOTO_BYTES
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP, Process
from ndnapp.emulator.shaping import Link, Shape
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.location import Location
from ndnapp.net.connection import NoAnswer, Request
from ndnapp.net.links import UDP_MTU
from ndnapp.net.management import Management
from ndnapp.net.names import name_of, random_component
from ndnapp.testbed.bed import Bed, Plan, Site
from ndnapp.testbed.bench.network import TOWN
from ndnapp.testbed.bench.reticulum import time_reticulum


def _shape(kbps: float, delay_ms: float, loss_percent: float) -> Shape:
    return Shape(kbps * 1000, delay_ms / 1000, loss_percent / 100, queue=1000, queue_bytes=32_000)


# Each with the calls that are made at once.
LINKS = {_shape(256, 300, 1): 10, _shape(50, 50, 5): 10, _shape(9.6, 100, 2): 10, _shape(1.2, 200, 2): 1}
_ENDS = "village", "town"
_PLACE = Location(lat=34.4, lon=135.3)
_GIVE_UP_SECONDS = 150
_BARE_BYTES = 1256, 1168  # What an attempt and its answer carry.


def _network(forwarder: str, shape: Shape, seed: int) -> Network:
    topology = topology_of([":".join(_ENDS)])
    topology.edges[_ENDS]["shape"] = shape
    return Network(topology, forwarder, tapped=True, seed=seed, mtu=UDP_MTU)


@asynccontextmanager
async def _village(forwarder: str, shape: Shape, seed: int) -> AsyncIterator[tuple[Bed, Link]]:
    """The nodes meet across the link as it is."""
    carriers = {"village": replace(_PLACE, accuracy_m=2000)}
    plan = Plan(["town"], {"A": Site("town", TOWN)}, carriers, processes=True, settle_s=_GIVE_UP_SECONDS)
    async with Bed(_network(forwarder, shape, seed), plan) as bed:
        link = bed.network.link(*_ENDS)
        await _calm(link)
        yield bed, link


async def _calm(link: Link) -> None:
    """Until nothing has entered the link for a while, and it is empty."""
    deadline, before = clock.steady() + _GIVE_UP_SECONDS, -1
    while before != (before := link.offered.total()) or any(map(link.backlog, _ENDS)):
        if clock.steady() > deadline:
            raise NdnappError("the link never fell quiet")
        await asyncio.sleep(3)


def _start_call(bed: Bed, host: str, name: str, *options: str | Path) -> tuple[Process, Path]:
    outbox, at = bed.network.folder / f"{name}.db", f"{_PLACE.lat},{_PLACE.lon}"
    command: list[str | Path] = [*NDNAPP, "call", "Fire on the second floor", "--at", at, "--json"]
    command += ["--params", bed.centre.public_path, "--outbox", outbox, *options]
    return bed.network.launch(host, command), outbox


async def time_calls(bed: Bed, hosts: Sequence[str]) -> list[float]:
    """From starting `ndnapp call` on each to its ending with a confirmation, for those that do."""
    began, times = clock.steady(), list[float]()

    async def follow(caller: Process, outbox: Path) -> None:
        if await until(lambda: not caller.running, _GIVE_UP_SECONDS):
            took = round(clock.steady() - began, 1)
            with closing(Outbox(outbox)) as box:
                times.extend(took for each in box.calls() if each.is_settled)

    await asyncio.gather(*(follow(*_start_call(bed, each, chance.token(4).hex())) for each in hosts))
    return times


async def _time_bare(forwarder: str, shape: Shape, calls: int, seed: int) -> float:
    """Interests and Data of a call's sizes, repeated by one who knows the link's rate."""
    assert shape.rate
    round_trip = 2 * shape.delay + 8 * (calls + 1) * UDP_MTU / shape.rate

    async def answer(_: Request) -> bytes:
        return bytes(_BARE_BYTES[1])

    async with (
        _network(forwarder, shape, seed) as network,
        network.connect("village") as near,
        network.connect("town") as far,
    ):
        Management(far).serve(name_of("bare"), answer)
        await network.advertise(name_of("bare"), ["town"])
        await far.ready()

        async def ask() -> object:
            name = (*name_of("bare"), random_component())
            return await near.express(name, bytes(_BARE_BYTES[0]), lifetime=_GIVE_UP_SECONDS)

        began = clock.steady()
        with suppress(NoAnswer):
            await asyncio.gather(*(insist(ask, [1.2 * round_trip] * 10) for _ in range(calls)))
        return round(clock.steady() - began, 1)


async def bench_calls(forwarder: str, shape: Shape, calls: int, seed: int = 1) -> dict[str, Any]:
    async with _village(forwarder, shape, seed) as (bed, link):
        before = link.offered.total()
        times = await time_calls(bed, ["village"] * calls)
        await _calm(link)
        stored = bed.stores["A"].calls()
        return {
            "link": str(shape),
            "calls": calls,
            "confirmed": len(times),
            "verified": sum(each.verdict == "verified" for each in stored),
            "first_s": min(times, default=None),
            "last_s": max(times, default=None),
            "bytes_a_call": (link.offered.total() - before) // calls,
        }


async def bench_beside_others(forwarder: str, shape: Shape, calls: int) -> dict[str, Any]:
    return {
        **await bench_calls(forwarder, shape, calls),
        "bare_s": await _time_bare(forwarder, shape, calls, 1),
        "reticulum_s": await time_reticulum(shape, calls),
    }


async def bench_idle(forwarder: str, quiet_s: float, measured_s: float) -> dict[str, float]:
    """After a call, whose conversation the office keeps open."""
    async with _village(forwarder, _shape(9.6, 100, 0), 1) as (bed, link):
        await time_calls(bed, ["village"])
        await asyncio.sleep(quiet_s)
        before = link.offered.copy()
        await asyncio.sleep(measured_s)
        return {f"from_{end}_bps": round(8 * (link.offered[end] - before[end]) / measured_s) for end in _ENDS}


async def bench_behind_a_photo(forwarder: str, calls: int, seed: int = 1) -> dict[str, Any]:
    """One call after another, while a photo of the largest size crosses."""
    async with _village(forwarder, shape := _shape(50, 50, 5), seed) as (bed, link):
        photo = bed.network.folder / "photo.jpg"
        photo.write_bytes(b"\xff\xd8\xff" + random.Random(1).randbytes(MAX_PHOTO_BYTES - 3))
        before, (sender, outbox) = (
            link.offered["village"],
            _start_call(bed, "village", "photographer", "--photo", photo),
        )
        await until(lambda: link.offered["village"] > before + 50_000, _GIVE_UP_SECONDS)
        before, began = link.offered["village"], clock.steady()
        times = [each for _ in range(calls) for each in await time_calls(bed, ["village"])]
        with closing(Outbox(outbox)) as box:
            if not sender.running or not box.transcript(box.calls()[0]).undelivered():
                raise NdnappError("the photo was not crossing")
        assert shape.rate
        used = 8 * (link.offered["village"] - before) / (clock.steady() - began) / shape.rate
        return {"confirmed": len(times), "seconds": sorted(times), "share_of_link_used": round(used, 2)}


async def bench_thin(forwarder: str, is_short: bool) -> dict[str, Any]:
    links = dict.fromkeys(list(LINKS)[:1], 1) if is_short else LINKS
    figures: dict[str, Any] = {
        "links": [await bench_beside_others(forwarder, *each) for each in links.items()]
    }
    if not is_short:
        figures["clean"] = [await bench_calls(forwarder, replace(each, loss=0), 1) for each in links]
        figures["idle"] = await bench_idle(forwarder, 90, 120)
        figures["behind_a_photo"] = await bench_behind_a_photo(forwarder, 20)
    return figures
