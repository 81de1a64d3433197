"""Responders on both sides of one link, each a process: how soon victims cross, and what is carried when idle."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import networkx as nx

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.typed import Json
from ndnapp.emulator.air import Air, Waveform
from ndnapp.emulator.channels import LOOPBACK
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.shaping import Shape
from ndnapp.emulator.topology import topology_of
from ndnapp.kgc.centre import Member, Terms
from ndnapp.net.links import UDP_MTU
from ndnapp.responder.control import ask_responder
from ndnapp.testbed.crew import Crew, Post
from ndnapp.testbed.samples import SCENE, START_ANSWERS

THIN = Shape(9600, 0.1, 0.02, queue=1000, queue_bytes=32_000)
_ENDS = "scene", "post"
_RED = {"protocol": "start", "answers": START_ANSWERS["red"]}
_QUIET_SECONDS, _GIVE_UP_SECONDS, _SECONDS_A_VICTIM = 30, 400, 26 / 30


class _Scene(NamedTuple):
    crew: Crew
    carried: Callable[[], int]  # Bytes so far, both ways.

    async def do(self, name: str, command: str, /, **fields: Any) -> Json:
        files = self.crew.bundle(name), self.crew.database(name)
        if (result := await asyncio.to_thread(ask_responder, *files, command, fields)) is None:
            raise NdnappError(f"the device of {name} is not running")
        return result


async def _insist(attempt: Callable[[], Awaitable[object]]) -> None:
    """Until it is neither refused nor false."""
    deadline = clock.steady() + _GIVE_UP_SECONDS
    while clock.steady() < deadline:
        with suppress(NdnappError):
            if await attempt():
                return
        await asyncio.sleep(0.5)
    raise NdnappError("the devices did not agree")


@asynccontextmanager
async def _scene(
    forwarder: str, way: Shape | Waveform, devices: int, has_nodes: bool
) -> AsyncIterator[_Scene]:
    """All start at once, and the incident is founded across the link as it is. Each then records one victim."""
    air = Air(way, "1") if isinstance(way, Waveform) else None
    topology = nx.empty_graph(_ENDS) if air else topology_of([":".join(_ENDS)])
    for ends in topology.edges:
        topology.edges[ends]["shape"] = way
    staff = {"chief": Post("post", "commander"), **{f"medic-{n}": Post("scene") for n in range(devices)}}
    async with (
        AsyncExitStack() as stack,
        Network(topology, forwarder, tapped=True, seed=1, mtu=UDP_MTU) as network,
        Crew(network, staff) as crew,
    ):
        for rank, end in enumerate(_ENDS * has_nodes):
            crew.centre.enrol_node(end, Terms(), rank, None)
            radio = [f"--link={air.uri(LOOPBACK, await air.serve(end, stack))}"] if air else []
            network.launch(
                end, [*NDNAPP, "node", "--bundle", crew.centre.bundle_path(Member("node", "", end)), *radio]
            )
        for name, post in staff.items():
            network.launch(post.node, [*NDNAPP, "responder", "--bundle", crew.bundle(name)])

        def carried() -> int:
            return (
                sum(len(e.frame) for e in air.transmissions) if air else network.link(*_ENDS).offered.total()
            )

        scene = _Scene(crew, carried)
        await _insist(lambda: scene.do("chief", "open", at=SCENE, kind="earthquake", risk=4, radius_m=500))
        await _insist(lambda: scene.do("chief", "assign", staff=list(staff)))
        for name in staff:
            await _insist(partial(scene.do, name, "add_victim", at=SCENE, **_RED))
        await _insist(partial(_lists, scene, len(staff)))
        yield scene


async def _lists(scene: _Scene, count: int) -> bool:
    return len((await scene.do("chief", "victims"))["victims"]) == count


async def _seconds_for_victims(scene: _Scene, count: int) -> float:
    medics, began = list(scene.crew.staff)[1:], clock.steady()
    for number in range(count):
        await asyncio.sleep(began + number * _SECONDS_A_VICTIM - clock.steady())
        await scene.do(medics[number % len(medics)], "add_victim", at=SCENE, **_RED)
    await _insist(partial(_lists, scene, len(scene.crew.staff) + count))
    return round(clock.steady() - began, 1)


async def bench_link(
    forwarder: str,
    way: Shape | Waveform,
    devices: int,
    has_nodes: bool,
    victims: int = 30,
    idle_s: float = 120,
) -> dict[str, Any]:
    """The idle time includes the checkpoints that devices write unasked."""
    async with _scene(forwarder, way, devices, has_nodes) as scene:
        await asyncio.sleep(min(_QUIET_SECONDS, idle_s))
        before = scene.carried()
        seconds = await _seconds_for_victims(scene, victims)
        spent = scene.carried() - before
        await asyncio.sleep(min(_QUIET_SECONDS, idle_s))
        before = scene.carried()
        await asyncio.sleep(idle_s)
        return {
            "link": str(way),
            "devices": devices + 1,
            "nodes": has_nodes,
            "victims_s": seconds,
            "victims_bytes": spent,
            "idle_bps": round(8 * (scene.carried() - before) / idle_s),
        }


async def bench_scene(forwarder: str, is_short: bool) -> list[dict[str, Any]]:
    """Side by side, since each mostly waits."""
    if is_short:
        return [await bench_link(forwarder, Shape(), 1, False, 2, 0.5)]
    cases: list[tuple[Shape | Waveform, int, bool]] = [
        (THIN, 4, False),
        (THIN, 4, True),
        (Waveform(7, 0.05), 4, True),
    ]
    cases += [(Shape(), 4, False), (Shape(), 4, True), (Shape(), 19, False)]
    async with asyncio.TaskGroup() as group:
        running = [group.create_task(bench_link(forwarder, *each)) for each in cases]
    return [each.result() for each in running]
