"""Carrying logs through a node's pipes: across other people's routers, and across links too thin to flood.

A node needs no key for it: all that passes is sealed.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import filterfalse
from typing import Protocol

from ndnapp.base import clock
from ndnapp.base.tasks import Service
from ndnapp.log.exercises import is_of_exercise
from ndnapp.log.origins import Origins
from ndnapp.log.serving import ASKED_FOR, CHUNK
from ndnapp.log.vector_memory import VectorMemory
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.link import ROUTES, Link, Tunnel
from ndnapp.net.management import Management
from ndnapp.net.names import INCIDENTS, Name, is_prefix
from ndnapp.net.packets import MAX_PACKET_BYTES, Data, Frame, Interest
from ndnapp.net.urgency import Turn, Urgency

_REMEMBER_SECONDS = 6
# A forwarder may lose a question, and a repeat must not join that for long. A pipe only delays it.
_LONGEST_WAIT_SECONDS, _PIPE_WAIT_SECONDS = 4, 30
_LOOK_SECONDS, _LINGER_SECONDS, _LONG_QUESTION_SECONDS = 0.5, 60, 30
_RESPONDER_SECONDS = 300  # An idle one says little.


def _is_vector(interest: Interest) -> bool:
    """Nobody answers one."""
    return bool(interest.parameters) and interest.name[-2:][0][0] == tlv.VERSION_COMPONENT


def _urgency_of(interest: Interest) -> Urgency:
    if is_of_exercise(interest.name):
        return Urgency.EXERCISE
    return Urgency.PHOTO if is_prefix(CHUNK, interest.name) else Urgency.TRIAGE


class Node(Protocol):
    def named_neighbours(self) -> Sequence[Link]: ...

    def thin_neighbours(self) -> Sequence[Link]: ...

    def meeting(self, link: Link) -> bytes: ...


class Bridge(Service):
    def __init__(self, connection: Connection, node: Node, carries: bool) -> None:
        """A node that `carries` passes on everyone's logs. Any other serves only the responders beside it."""
        super().__init__(connection.counters)
        self._connection, self._node, self._carries = connection, node, carries
        self._seen: set[tuple[Name, int | None]] = set()
        self._asking: dict[tuple[Name, Link], asyncio.Task[Data | None]] = {}
        self._vectors, self._origins = VectorMemory(), Origins()
        self._responder_until = 0.0

    async def _start(self) -> None:
        self._connection.handle(INCIDENTS, self._from_afar)
        self._tasks.keep_running(self._listen_while_needed)

    def _pipes(self) -> Sequence[Link]:
        return [*self._node.thin_neighbours(), *(self._node.named_neighbours() if self._carries else ())]

    async def _listen_while_needed(self) -> None:
        while True:
            if self._carries or self._pipes():
                # A forwarder sends nothing back by the face that it came from, so serving needs its own.
                own = Connection(self._connection.transport.uri, quiet=True, counters=self.counters)
                Management(own).serve(INCIDENTS, self._from_forwarder)
                async with own:
                    while self._carries or self._pipes():
                        await asyncio.sleep(_LINGER_SECONDS)
            await asyncio.sleep(_LOOK_SECONDS)

    async def _from_forwarder(self, request: Request) -> Frame | None:
        if not self._is_new(request.interest):
            return None
        self._responder_until = clock.steady() + _RESPONDER_SECONDS
        return await self._copy(request.interest, self._pipes(), ROUTES)

    async def _from_afar(self, request: Request) -> Frame | None:
        interest, link = request.interest, request.link
        if self._node.meeting(link) and interest.wire:
            if not self._is_new(interest):
                return None
            if _is_vector(interest):
                self._vectors.note_heard(self._node.meeting(link), interest.name)
            onward = self._pipes() if self._carries or clock.steady() < self._responder_until else ()
            return await self._copy(interest, [ROUTES, *(each for each in onward if each != link)], link)
        if self._carries and interest.hint and not interest.parameters and not isinstance(link, Tunnel):
            return await self._fetch_for_hint(interest)
        self.counters["dropped_unexpected"] += 1
        return None

    def _is_new(self, interest: Interest) -> bool:
        """False for one that has come round a loop, or that no pipe could carry."""
        if (key := (interest.name, interest.nonce)) in self._seen or len(interest.wire) > MAX_PACKET_BYTES:
            return False
        self._seen.add(key)
        asyncio.get_running_loop().call_later(_PIPE_WAIT_SECONDS, self._seen.discard, key)
        return True

    async def _copy(self, interest: Interest, hops: Sequence[Link], came_by: Link) -> Frame | None:
        """What a multicast strategy does."""
        interest = interest._replace(lifetime=min(interest.lifetime, _PIPE_WAIT_SECONDS))
        if _is_vector(interest):
            self._origins.note_vector(interest, came_by)
            for hop in filterfalse(came_by.reaches, hops):
                self._pass_vector(interest, hop)
            return None
        hops = self._origins.worth_asking(interest.name, hops, came_by)
        if is_prefix(CHUNK, interest.name) and ASKED_FOR not in interest.name:
            hops = [each for each in hops if not each.is_radio]
        asking = [self._ask(interest, hop) for hop in hops]
        with suppress(TimeoutError):
            for outcome in asyncio.as_completed(asking, timeout=interest.lifetime):
                if data := await outcome:
                    for hop in hops:
                        self._forget((interest.name, hop))
                    return Frame(data.wire)
        return None

    def _pass_vector(self, interest: Interest, hop: Link) -> None:
        meeting, lapses = self._node.meeting(hop), clock.steady() + interest.lifetime

        def is_wanted() -> bool:
            # The newest waits for as long as it takes, since its repeat may be long in coming.
            is_current = clock.steady() < lapses or self._vectors.is_newest(meeting, interest.name)
            return is_current and self._vectors.take_turn(meeting, interest.name, lag, hop.is_radio)

        lag = hop.lag(Urgency.CONTROL)
        if hop is ROUTES or self._vectors.is_due(meeting, interest.name, lag, hop.is_radio):
            self._vectors.note_offered(meeting, interest.name)
            self._connection.send(Frame(interest.wire), hop, Turn(_urgency_of(interest), None, is_wanted))

    def _ask(self, interest: Interest, hop: Link) -> asyncio.Task[Data | None]:
        """A pipe may take longer than the asker waits. A repeat joins what is crossing, or has just come."""
        if hop is ROUTES:
            interest = interest._replace(lifetime=min(interest.lifetime, _LONGEST_WAIT_SECONDS))
        lapses = clock.steady() + interest.lifetime
        urgency = _urgency_of(interest)

        async def ask() -> Data | None:
            with suppress(NoAnswer):
                return await self._connection.forward(
                    interest, hop, Turn(urgency, None, lambda: clock.steady() < lapses)
                )
            return None

        def keep_a_while(task: asyncio.Task[Data | None]) -> None:
            has_data = not task.cancelled() and not task.exception() and task.result()
            # One with parameters is long, and has a new name when it is worth asking again.
            seconds = _LONG_QUESTION_SECONDS if interest.parameters else _REMEMBER_SECONDS if has_data else 0
            task.get_loop().call_later(seconds, self._forget, key)

        if hop is ROUTES:
            return self._tasks.spawn(ask())
        if (key := (interest.name, hop)) not in self._asking:
            self._asking[key] = self._tasks.spawn(ask())
            self._asking[key].add_done_callback(keep_a_while)
        return self._asking[key]

    def _forget(self, key: tuple[Name, Link]) -> None:
        if key in self._asking and self._asking[key].done():
            del self._asking[key]

    async def _fetch_for_hint(self, interest: Interest) -> Frame | None:
        """With other selectors, or the forwarder would merge it with the hinted one and route it back here."""
        with suppress(NoAnswer):
            data = await self._connection.express(
                interest.name,
                lifetime=min(interest.lifetime, _LONGEST_WAIT_SECONDS),
                must_be_fresh=True,
                can_be_prefix=interest.must_be_fresh and not interest.can_be_prefix,
            )
            return Frame(data.wire)
        return None
