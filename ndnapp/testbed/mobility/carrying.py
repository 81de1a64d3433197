"""The product's own store-and-forward, on every walker, over links that last as long as a contact.

Forwarders and hellos are left out, which at their idle rates would be most of the work. So a contact counts only
from when two nodes would have found each other.
"""

import asyncio
import random
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing

from ndnapp.base import clock
from ndnapp.copss.delivery.custody import Custody
from ndnapp.copss.delivery.pending import PendingTable
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.publication import Publication
from ndnapp.copss.tree.table import SubscriberTable
from ndnapp.emulator.shaping import Link, Shape
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import LOCAL, Tunnel
from ndnapp.net.names import Name, name_of
from ndnapp.net.packets import unsent_interest
from ndnapp.net.urgency import Turn
from ndnapp.testbed.mobility.walks import OFFICES, SECONDS, Contact
from ndnapp.testbed.simulation.machine import hand_in

RADIO = Shape(rate=250e3, delay=0.01)
FINDING_SECONDS = 2
_CALL_BYTES = 3900


class _Node:
    """It is in no tree."""

    def __init__(self, stack: AsyncExitStack) -> None:
        self.table, self.parent = SubscriberTable(), None
        self.connection = Connection("unix:///none")
        self.store = stack.enter_context(closing(NodeStore(None, self.connection.counters)))
        self.custody = Custody(self.connection, self.store, self, PendingTable())

    def is_spare(self, link: object) -> bool:
        return False

    def leads_on(self, link: object) -> bool:
        return True


class _Radio(Tunnel):
    peer: "_Radio"

    def __init__(self, node: _Node, link: Link, end: str) -> None:
        self.node, self._link, self._end = node, link, end
        self.number = next(node.connection.tunnel_numbers)

    def send(self, interest: bytes, turn: Turn) -> bool:
        raise NotImplementedError("every parcel is acknowledged")

    async def ask(self, interest: bytes, turn: Turn) -> bytes:
        raise NotImplementedError("a parcel needs no whole Interest")

    async def transmit(self, wire: bytes) -> None:
        arrived = asyncio.Event()
        self._link.carry(self._end, wire, lambda _: arrived.set())
        await arrived.wait()
        if not self._link.up:
            raise NoAnswer("out of range")

    async def call(self, name: Name, parameters: bytes, turn: Turn) -> bytes:
        await self.transmit(parameters)
        interest = unsent_interest(b"".join(name), parameters)
        data = await self.peer.node.connection.serve(interest, self.peer, whole=False) or b""
        await self.peer.transmit(data)
        return data


async def carry(people: int, callers: Sequence[int], contacts: Sequence[Contact], seed: int) -> list[float]:
    """Each of `callers` calls at the start. Gives when each call that reaches an office first does."""
    hand_in(str(seed))
    rng, began, arrivals = random.Random(seed), clock.steady(), dict[bytes, float]()
    calls = {each: Publication(name_of("119"), rng.randbytes(_CALL_BYTES)) for each in callers}

    async def meet(contact: Contact) -> None:
        await asyncio.sleep(contact.start + FINDING_SECONDS)
        link = Link(RADIO, "")
        one, other = (_Radio(nodes[each], link, str(each)) for each in (contact.a, contact.b))
        one.peer, other.peer = other, one
        for face in (one, other):
            face.node.custody.neighbour_came(face)
        while (left := began + contact.end - clock.steady()) > 0:
            await asyncio.sleep(min(left, 1) if contact.b >= people else left)
            for parcel in other.node.store.under(()) if contact.b >= people else ():
                arrivals.setdefault(parcel, clock.steady() - began)
        link.up = False
        for face in (one, other):
            face.node.custody.neighbour_went(face)

    async with AsyncExitStack() as stack:
        nodes = [_Node(stack) for _ in range(people + len(OFFICES))]
        for node in nodes:
            await stack.enter_async_context(node.custody)
        for caller, call in calls.items():
            nodes[caller].custody.keep(call, LOCAL, SECONDS)
        await asyncio.gather(*(meet(each) for each in contacts if each.end - each.start > FINDING_SECONDS))
    return [arrivals[each.id] for each in calls.values() if each.id in arrivals]
