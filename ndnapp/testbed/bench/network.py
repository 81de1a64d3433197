"""What a call costs on a network: its round trip, its load on the links, and a caller's start-up."""

import asyncio
import os
import random
import statistics
import time
from contextlib import AsyncExitStack, closing
from functools import partial
from itertools import pairwise

from ndnapp.base import sealing
from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import until
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft
from ndnapp.call.messages.answer import check_answer, make_answer
from ndnapp.call.messages.body import Body
from ndnapp.call.office.opener import Opener
from ndnapp.copss.client import Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Reply
from ndnapp.copss.wire import RENDEZVOUS
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
from ndnapp.net.connection import Request
from ndnapp.net.management import Management
from ndnapp.net.names import name_of, random_component
from ndnapp.net.packets import Frame, make_interest
from ndnapp.testbed.bed import Bed, Plan, Site
from ndnapp.testbed.bench.call import Stopwatch
from ndnapp.testbed.placing import QUIET
from ndnapp.testbed.samples import random_place, sealed_call, town

TOWN = town(random.Random(1), 34.4, 135.3)


def _answer_of(call: Call) -> object:
    return call.record.answer


async def bench_round_trip(forwarder: str, hops: int, calls: int) -> dict[str, float]:
    """Nodes and the office are processes. The caller is connected, and the rendezvous node is halfway.

    The office answers at once. The section `delay` has what its usual wait adds.
    """
    nodes, rng, watch = [f"n{number}" for number in range(hops + 1)], random.Random(1), Stopwatch()
    network = Network(topology_of([f"{a}:{b}" for a, b in pairwise(nodes)]), forwarder)
    plan = Plan([nodes[(hops + 1) // 2]], {"A": Site(nodes[-1], TOWN)}, processes=True, hides_delay=False)
    async with (
        Bed(network, plan) as bed,
        network.connect(nodes[0]) as near,
        network.connect(nodes[-1]) as far,
        Client(near) as client,
    ):
        office, trust, bare = Bundle.load(bed.office_bundle("A")), bed.public.new_trust(), name_of("bare")
        opener = Opener(office.fields)

        def cryptography(place: Location) -> tuple[bytes, bytes]:
            keys, publication = sealed_call(bed.public.key, place)
            if not (opened := opener.decide(publication).opened):
                raise NdnappError("the office could not open the call")
            answer = make_answer(
                office.identity, "119", Body.verified(opened.content).caller, sealing.new_secret()
            )
            signed = publication.sign_reply(Reply(answer, opened.reply_seed))
            check_answer(publication.open_reply(signed), keys, "119", trust)
            return publication.parameters, signed

        async def answer_barely(_: Request) -> bytes:
            return reply

        Management(far).serve(bare, answer_barely)
        await network.advertise(bare, nodes[-1:])
        await far.ready()
        for _ in range(calls):
            watch.time_pairing()
            request, reply = watch.time(
                "cryptography_ms", partial(cryptography, place := random_place(rng, TOWN))
            )
            with watch.timing("bare_ms"):
                await near.express((*bare, random_component()), request)
            async with AsyncExitStack() as stack:
                with watch.timing("round_trip_ms"):
                    call = Call(
                        client, bed.public, trust, bed.outbox, bed.outbox.add(Draft("119", "Fire", place))
                    )
                    await (await stack.enter_async_context(call)).until(partial(_answer_of, call))
                await asyncio.sleep(0.35)  # For its confirmation, and to keep within a caller's share.
    figures = watch.medians()
    ratio = figures["round_trip_ms"] / (figures["cryptography_ms"] + figures["bare_ms"])
    return {"hops": hops, **figures, "ratio": round(ratio, 2)}


async def bench_links(forwarder: str, counts: tuple[int, ...]) -> list[dict[str, int]]:
    """One call, from a leaf of a binary tree of 15 nodes, to subscribers dealt round its leaves."""
    tree = topology_of([f"n{child // 2}:n{child}" for child in range(2, 16)])
    leaves, rows, received = [f"n{number}" for number in range(8, 16)], [], list[object]()

    async def take(arrival: Delivery | Request) -> None:
        received.append(arrival)

    def has_reached(offices: int) -> bool:
        return len(received) >= offices

    network = Network(tree, forwarder, tapped=True)
    async with Bed(network, Plan(["n1"], {}, timing=QUIET)) as bed, AsyncExitStack() as stack:
        (member,) = bed.centre.enrol_offices({"A": TOWN}, OfficeOptions("119"), Terms())
        identity = Bundle.load(bed.centre.bundle_path(member)).identity
        caller = await stack.enter_async_context(network.connect(leaves[0]))
        clients: list[Client] = []
        for leaf in leaves:
            await network.advertise(name_of("office", leaf), [leaf])
        for count in counts:
            for number in range(len(clients), count):
                connection = await stack.enter_async_context(
                    network.connect(leaf := leaves[-1 - number % len(leaves)])
                )
                Management(connection).serve(name_of("office", leaf, str(number)), take)
                clients.append(await stack.enter_async_context(Client(connection, identity, timing=QUIET)))
                clients[-1].listen(name_of("119"), take)
                await until(lambda: clients[-1].upstream.held, 20, 0.002)
            await bed.settle()
            publication = sealed_call(bed.public.key, random_place(random.Random(1), TOWN))[1]
            row = {"offices": count}
            for way in ("multicast", "unicast"):
                received.clear()
                captured = network.record()
                if way == "multicast":
                    Client(caller).publish(publication)
                for number in range(count * (way == "unicast")):
                    name = name_of("office", leaves[-1 - number % len(leaves)], str(number), os.urandom(12))
                    caller.send(Frame(make_interest(name, publication.parameters)[1]))
                    await until(partial(has_reached, number + 1), 5, 0.001)
                if not await until(partial(has_reached, count), 20) or len(received) != count:
                    raise NdnappError(f"{len(received)} copies reached {count} offices by {way}")
                row |= {
                    f"{way}_packets": len(captured),
                    f"{way}_bytes": sum(len(each.wire) for each in captured),
                }
            rows.append(row)
    return rows


async def bench_start(forwarder: str, rounds: int) -> dict[str, float]:
    """From starting `ndnapp call` to its packet's coming out of the forwarder, beside starting Python."""
    network, sent, times = Network(topology_of(["a"]), forwarder), asyncio.Event(), dict[str, list[float]]()

    async def notice(_: Request) -> None:
        sent.set()

    async with network, network.connect("a") as listener:
        with closing(Centre.create(network.folder / "kgc")) as centre:
            command = [*NDNAPP, "call", "Fire", "--at", "34.49,135.31", "--params", str(centre.public_path)]
        Management(listener).serve(RENDEZVOUS, notice)
        await listener.ready()
        for _ in range(rounds):
            started = time.perf_counter()
            await (await asyncio.create_subprocess_exec(NDNAPP[0], "-c", "")).wait()
            times.setdefault("bare_python_s", []).append(time.perf_counter() - started)
            sent.clear()
            started = time.perf_counter()
            caller = network.launch("a", [*command, "--outbox", network.folder / "outbox.db"])
            await asyncio.wait_for(sent.wait(), 20)
            times.setdefault("call_on_the_wire_s", []).append(time.perf_counter() - started)
            caller.kill()
    return {name: round(statistics.median(each), 3) for name, each in times.items()}
