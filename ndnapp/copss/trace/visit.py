"""One probe at one node: passing it on, timing each next hop, and gathering the findings from beyond."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks
from ndnapp.copss import wire
from ndnapp.copss.trace import findings, hops
from ndnapp.copss.trace.findings import MOST_PAGES, PAGE_BYTES, Findings, Outcome
from ndnapp.copss.trace.hops import NextHop
from ndnapp.copss.trace.probe import Probe
from ndnapp.copss.tree.membership import Membership
from ndnapp.copss.wire import Type
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import Link

_MOST_REASON = 200


class Home(NamedTuple):
    """What all the visits at a node have in common."""

    connection: Connection
    certificate: Certificate
    tree: Membership
    may_probe: Callable[[Link], bool]


class Visit:
    """The probe goes on at once, as a call would. Findings are fetched only when this node is asked for its own.

    Every time is a round trip on this node's own clock.
    """

    def __init__(self, home: Home, probe: Probe, is_descending: bool) -> None:
        self._home, self._probe, self._is_descending = home, probe, is_descending
        self._tasks = Tasks(home.connection.counters)
        self._hops: list[NextHop] = []
        self._beyond: list[bytes] = []
        self._is_root, self._is_asked, self._deadline = not home.tree.parent, asyncio.Event(), 0.0
        self._sealed: list[bytes] | None = None
        self._work = self._tasks.spawn(self._pass_on())

    def close(self) -> None:
        self._tasks.cancel()

    async def findings(self, wait: float) -> list[bytes]:
        """This node's own come first, so that they are the last to be cut off."""
        if not self._is_asked.is_set():
            self._deadline = clock.steady() + wait
            self._is_asked.set()
        await asyncio.wait([self._work], timeout=max(self._deadline - clock.steady(), 0))
        if self._sealed is None:
            self.close()
            pieces = [*self._own_findings().seal(self._probe.key), *self._beyond]
            self._sealed = pieces[
                : sum(each <= MOST_PAGES * PAGE_BYTES for each in accumulate(map(len, pieces)))
            ]
        return self._sealed

    def _own_findings(self) -> Findings:
        own = self._home.certificate
        measured = [*(each.measured for each in self._hops), *hops.unusable(self._home.tree)]
        return Findings(own.holder, own.key_id, self._is_descending, self._is_root, len(measured), measured)

    async def _pass_on(self) -> None:
        tree = self._home.tree
        if not self._is_descending and (parent := hops.upward(tree)) and await self._measure(parent):
            await self._gather(parent)
            return
        # Also where the way up is broken, so that the asker still sees this part of the tree.
        below = [self._tasks.spawn(self._descend(each)) for each in hops.downward(tree, self._probe.service)]
        if below:
            await asyncio.wait(below)

    async def _descend(self, hop: NextHop) -> None:
        if await self._measure(hop) and hop.measured.node_id:
            await self._gather(hop)

    async def _measure(self, hop: NextHop) -> bool:
        """Whether it took the probe."""
        self._hops.append(hop)
        (link, measured), home, began = hop, self._home, clock.steady()
        if not home.may_probe(link):
            measured.outcome = Outcome.SPARED
            return False
        verb = wire.TRACE if measured.node_id else wire.ECHO
        parameters = self._probe.to_bytes(is_descending=measured.way == "down")
        try:
            async with asyncio.timeout(self._probe.seconds / 2):
                answer = await findings.ask(home.connection, link, verb, parameters, timers.INTEREST_LIFETIME)
        except TimeoutError:
            return False
        except (NoAnswer, DecodeError):
            if measured.node_id and home.tree.is_neighbour(
                link
            ):  # Its pipe works, and it left us unanswered.
                measured.outcome, measured.reason = Outcome.OTHER_RELEASE, "it carries calls, but not traces"
            return False
        measured.round_trip_us = round((clock.steady() - began) * 1e6)
        measured.reason = answer.text(Type.REASON)[:_MOST_REASON]
        measured.outcome = Outcome.REFUSED if measured.reason else Outcome.ANSWERED
        return not measured.reason

    async def _gather(self, hop: NextHop) -> None:
        await self._is_asked.wait()
        round_trip, pages = (
            (hop.measured.round_trip_us or 0) / 1e6,
            1 if hops.is_slow(hop.link) else MOST_PAGES,
        )
        with suppress(NoAnswer, DecodeError):
            async for each in findings.fetch(
                self._home.connection, hop.link, self._probe.key, self._deadline, round_trip, pages
            ):
                if len(each) <= PAGE_BYTES:
                    self._beyond.append(each)
