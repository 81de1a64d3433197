"""Keeping a set of subscriptions alive at an agent: a program's at its own, a node's at its parent."""

import asyncio
import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, islice
from typing import NamedTuple
from weakref import WeakValueDictionary

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service, nap
from ndnapp.base.timers import Timing
from ndnapp.copss.tree.hello import Greeting
from ndnapp.copss.tree.subscribe import (
    MAX_DESCRIPTORS,
    Authority,
    Introduction,
    Subscribe,
    Verdict,
    relay_cookie,
)
from ndnapp.copss.wire import KEY_ROOT, SUBSCRIBE
from ndnapp.net.call_key import CallKey
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import ROUTES, Link, Tunnel
from ndnapp.net.names import Name, random_component, to_uri
from ndnapp.net.urgency import Turn, Urgency

log = logging.getLogger(__name__)
_BATCHES_A_TURN = 4


class _Target(NamedTuple):
    link: Link
    greeting: Greeting


class Upstream(Service):
    """Keeps the subscriptions that an agent holds for us equal to those that we want."""

    def __init__(
        self,
        connection: Connection,
        wanted: Callable[[], Mapping[Name, bytes | None]],
        identity: Identity | None,
        authority: Authority,
        timing: Timing,
        greet_again: Callable[[], None],
    ) -> None:
        """`wanted` maps each descriptor to the seed of its key, or to None where `identity` signs."""
        super().__init__(connection.counters)
        self._connection, self._wanted, self._identity = connection, wanted, identity
        self._authority, self._timing, self._greet_again = authority, timing, greet_again
        self._target: _Target | None = None
        self._due: dict[Name, float] = {}
        self._wake, self._count = asyncio.Event(), count(1)
        # A parent keeps a node's subscriptions until told otherwise, so it must hear of them in order.
        self._turns: WeakValueDictionary[Link, asyncio.Lock] = WeakValueDictionary()
        # An unanswered Subscribe may have arrived, so this, not `held`, is what must be withdrawn.
        self._asked: dict[Name, bytes | None] = {}
        self.call_keys: Sequence[CallKey] = ()  # An office's, which it introduces as it subscribes.
        self.held: set[Name] = set()
        self.refusals: dict[Name, str] = {}

    async def _start(self) -> None:
        self._tasks.keep_running(self._keep)

    @property
    def greeting(self) -> Greeting | None:
        return self._target.greeting if self._target else None

    def changed(self) -> None:
        self._wake.set()

    def point_at(self, link: Link = ROUTES, greeting: Greeting | None = None) -> None:
        """Subscribe at the agent that sent `greeting`, or nowhere."""
        before, self._target = self._target, _Target(link, greeting) if greeting else None
        if (before and before.greeting.session) == (greeting and greeting.session):
            return
        if before and isinstance(before.link, Tunnel) and before.link is not link:
            self._tasks.spawn(self._withdraw(before, self._asked))
        self.held, self._asked, self._due = set(), {}, {}
        self._wake.set()

    async def withdraw_all(self) -> None:
        if self._target:
            await self._withdraw(self._target, self._asked)

    async def _withdraw(self, target: _Target, asked: Mapping[Name, bytes | None]) -> None:
        with suppress(NoAnswer, DecodeError):  # They also end with their lease, or with the link.
            async with self._turn_at(target):
                for batch in list(_batches(asked, asked)):
                    await self._send(target, batch, 0)

    def _turn_at(self, target: _Target) -> asyncio.Lock:
        return self._turns.setdefault(target.link, asyncio.Lock())

    async def _keep(self) -> None:
        while True:
            pause = self._timing.lease
            try:
                await self._reconcile()
                pause = min(min(self._due.values(), default=math.inf) - clock.steady(), pause)
            except (NoAnswer, DecodeError):
                pause = timers.RETRY.first
            await nap(self._wake, pause)

    async def _reconcile(self) -> None:
        wanted, asked, schedule = self._wanted(), self._asked, self._due
        now = clock.steady()
        # Refreshing those that are nearly due as well keeps them in few messages.
        soon = now + self._timing.renewal / 4 if any(due <= now for due in schedule.values()) else now
        due = [each for each in wanted if schedule.get(each, now) <= soon]
        unwanted = [each for each in asked if each not in wanted]
        # A few at a time and the newest first, so that no backlog stands before a new conversation.
        jobs = [(batch, self._timing.lease) for batch in islice(_batches(due[::-1], wanted), _BATCHES_A_TURN)]
        jobs += [(batch, 0) for batch in islice(_batches(unwanted, asked), _BATCHES_A_TURN)]
        for batch, lease in jobs:
            if not self._target or self._asked is not asked:
                return
            if lease:
                self._asked.update(batch)
            target = self._target
            async with self._turn_at(target):
                verdict = await self._send(target, batch, lease)
            if verdict.is_stale:
                self._greet_again()
                raise NoAnswer("the cookie is stale")
            if self._asked is not asked:
                return
            self._record(batch, lease, verdict)
        if len(jobs) >= _BATCHES_A_TURN:
            self._wake.set()

    def _record(self, batch: Mapping[Name, bytes | None], lease: float, verdict: Verdict) -> None:
        for descriptor in batch:
            self.held.discard(descriptor)
            self._due.pop(descriptor, None)
            earlier = self.refusals.pop(descriptor, None)
            if not lease:
                del self._asked[descriptor]
            elif not verdict.reason:
                self.held.add(descriptor)
                has_own_lease = self._authority == Authority.CERTIFICATE and descriptor[0] != KEY_ROOT
                self._due[descriptor] = clock.steady() + self._timing.renewal if has_own_lease else math.inf
            else:
                self.refusals[descriptor] = reason = verdict.reason
                self._due[descriptor] = clock.steady() + timers.RETRY.longest
                if earlier != reason:
                    log.warning("the subscription to %s was refused: %r", to_uri(descriptor[:1]), reason)

    async def _send(self, target: _Target, batch: Mapping[Name, bytes | None], lease: float) -> Verdict:
        if seeds := [seed for seed in batch.values() if seed]:
            wire = Subscribe(target.greeting.cookie, lease, Authority.KEYS, tuple(batch)).signed_with(seeds)
        else:
            assert self._identity
            cookie = target.greeting.cookie
            if self._authority == Authority.RELAY:
                cookie = relay_cookie(target.greeting.session, next(self._count))
            introduction = Introduction.of(self.call_keys, target.greeting)
            message = Subscribe(cookie, lease, self._authority, tuple(batch), introduction=introduction)
            wire = message.signed_by(self._identity)
        name = (*SUBSCRIBE, random_component())
        turn = Turn(Urgency.TEXT if next(iter(batch))[0] == KEY_ROOT else Urgency.CONTROL, "subscriptions")
        data = await self._connection.express(
            name, wire, lifetime=timers.LOCAL_ANSWER, resend=timers.RETRY.first, link=target.link, turn=turn
        )
        return Verdict.from_bytes(data.content)


def _batches(
    descriptors: Collection[Name], seeds: Mapping[Name, bytes | None]
) -> Iterator[dict[Name, bytes | None]]:
    """Services before conversations, and never both in one message."""
    for is_key in (False, True):
        alike = [each for each in descriptors if (each[0] == KEY_ROOT) == is_key]
        for start in range(0, len(alike), MAX_DESCRIPTORS):
            yield {each: seeds[each] for each in alike[start : start + MAX_DESCRIPTORS]}
