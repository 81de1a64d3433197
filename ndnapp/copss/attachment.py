"""Which node a program uses: the agent beside its forwarder, or else one that it reaches by name."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError, NdnappError
from ndnapp.base.tasks import Service, first_of, nap, until
from ndnapp.copss.sessions.dialling import Pace, dial
from ndnapp.copss.sessions.handshake import Opened
from ndnapp.copss.sessions.link import SessionLink
from ndnapp.copss.status import read_status, version_problem
from ndnapp.copss.tree import hello
from ndnapp.copss.tree.hello import Greeting
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, Nacked, NoAnswer
from ndnapp.net.link import ROUTES, Link
from ndnapp.net.names import LOCALHOP, Name, to_uri
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)
_OWN_AGENT: Name = ()
_SHARE_OF_LINK = 1 / 10


@dataclass(frozen=True)
class Via:
    """Prefixes of nodes. The `named` are tried before a node nearby, and the `listed` after."""

    named: Sequence[Name] = ()
    listed: Sequence[Name] = ()


class _Found(NamedTuple):
    way: Name
    session: tuple[Opened, Certificate] | None


class Attachment(Service):
    """Finds a node for a program, keeps greeting it, and leaves it for another when it fails."""

    def __init__(
        self,
        connection: Connection,
        trust: Trust | None,
        via: Via,
        hello_seconds: float,
        on_greeting: Callable[[Link, Greeting | None], None],
    ) -> None:
        """Without `trust` no session can be opened."""
        super().__init__(connection.counters)
        self._connection, self._trust, self._hello_seconds = connection, trust, hello_seconds
        self._on_greeting = on_greeting
        ways = [*via.named, _OWN_AGENT, LOCALHOP, *via.listed] if trust else [_OWN_AGENT]
        self._ways = list(dict.fromkeys(ways))
        self._way: Name | None = None
        self._session: SessionLink | None = None
        self._stalled = self._left_on_purpose = False
        self._look_seconds, self._attached_at = timers.LOOK_ELSEWHERE.first, 0.0
        self._wake = asyncio.Event()
        self._chosen, self._informed = asyncio.Event(), asyncio.Event()
        self._may_cross_routers = bool(trust and (via.named or via.listed))
        if not self._may_cross_routers:
            self._chosen.set()
        self.attached = asyncio.Event()
        self.session = b""  # As the node last gave it. It changes when the node has lost our subscriptions.

    async def _start(self) -> None:
        self._connection.on_connect(self._on_new_face)
        self._cleanup.callback(self._switch, None)
        self._tasks.keep_running(self._stay_attached)

    @property
    def link(self) -> Link:
        return self._session.pipe if self._session else ROUTES

    @property
    def is_thin(self) -> bool:
        """Whether bytes that may never be needed are worth keeping off the way to the node."""
        return self._session is not None and self._session.pipe.estimator.crossing() > timers.THIN_LINK

    def pause(self, seconds: float) -> float:
        """Between routine questions: that long, or longer where they would take much of the link."""
        return max(seconds, self._session.pipe.estimator.crossing() / _SHARE_OF_LINK if self._session else 0)

    @property
    def is_attached(self) -> bool:
        return self.attached.is_set()

    async def informed(self) -> None:
        """Wait a moment for the node's revocations, if there is a node."""
        if self._trust and not self._informed.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(self.pause(timers.FIRST_CHOICE)):
                    await self._informed.wait()
            self._informed.set()

    @property
    def may_open_sessions(self) -> bool:
        return self._trust is not None

    async def chosen(self) -> None:
        """Wait a moment for a node, so that nothing goes to a router unsealed in the meantime."""
        if self._chosen.is_set():
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(timers.FIRST_CHOICE):
                await self._chosen.wait()
        self._chosen.set()

    def greet_again(self) -> None:
        self._wake.set()

    def note_stall(self) -> None:
        """The node answers, but nothing beyond it does. Another may do better, once this has had its chance."""
        self._stalled |= clock.steady() > self._attached_at + self.pause(0)

    async def _on_new_face(self) -> None:
        self._on_greeting(ROUTES, None)
        self._wake.set()

    async def _stay_attached(self) -> None:
        while True:
            self._left_on_purpose = False
            self._switch(await self._search(self._ways))
            await first_of(self._keep_greeting(), self._keep_looking(), self._leave_silent_nodes())
            self._switch(None)
            await asyncio.sleep(timers.HELLO_GAP)

    def _switch(self, found: _Found | None) -> None:
        if self._session:
            self._session.close()
        self._way, self._session = found.way if found else None, None
        self.attached.clear()
        self._on_greeting(ROUTES, None)
        if found:
            self._attached_at = clock.steady()
            self._chosen.set()
            self.attached.set()
        elif self._may_cross_routers:
            self._chosen.clear()
        if found and found.session:
            log.info("attached to the node at %s", to_uri(found.way))
            opened, node = found.session
            self._session = SessionLink(self._connection, opened, found.way, node)
            self._session.poll(timers.CALLERS_POLL)
        self._wake.set()

    async def _search(self, ways: Sequence[Name], silence: float = 0) -> _Found:
        pace = Pace(silence)
        return await first_of(
            *(self._try(way, n * timers.DIAL_HEAD_START, pace) for n, way in enumerate(ways))
        )

    async def _try(self, way: Name, delay: float, pace: Pace) -> _Found:
        await self._connection.ready()
        await asyncio.sleep(delay)
        pause, complaint = timers.RETRY.first, ""
        while True:
            await self._connection.ready()
            try:
                if way and self._trust:
                    return _Found(way, await dial(self._connection, self._trust, way, pace=pace))
                await hello.greet_own_agent(self._connection)
                return _Found(way, None)
            except (NoAnswer, DecodeError) as error:
                if way not in (_OWN_AGENT, LOCALHOP) and complaint != str(error):
                    log.warning("cannot reach a node at %s: %s. Still trying.", to_uri(way), error)
                if way == _OWN_AGENT and not isinstance(error, Nacked) and complaint != str(error):
                    await self._look_for_other_release()
                complaint = str(error)
            pause = timers.RETRY.after(pause) if way else timers.RETRY.first
            await asyncio.sleep(pause)

    async def _look_for_other_release(self) -> None:
        """Such a node takes a hello and does not answer it."""
        with suppress(NdnappError):
            if problem := version_problem(await read_status(self._connection)):
                log.warning("%s", problem)

    async def _keep_greeting(self) -> None:
        """Until the node is lost."""
        failing_since = None
        while not (self._session and self._session.closed.is_set()):
            await self._connection.ready()
            self._wake.clear()
            link, asked_at = self.link, clock.steady()
            try:
                await self._greet(link)
                failing_since, pause = None, self.pause(self._hello_seconds)
            except (NoAnswer, DecodeError) as error:
                failing_since, pause = failing_since or asked_at, timers.RETRY.first
                if link == self.link and (
                    isinstance(error, Nacked) or clock.steady() - failing_since > timers.LINK_SILENCE
                ):
                    return
            await first_of(nap(self._wake, pause), self._session_end())

    async def _session_end(self) -> None:
        await (self._session.closed if self._session else asyncio.Event()).wait()

    async def _greet(self, link: Link) -> None:
        greeting = await hello.greet_own_agent(self._connection, link)
        if link == self.link:
            self.session = greeting.session
            self._on_greeting(link, greeting)
        if self._trust:
            self._trust.time.hear(hello.OWN_NODE, greeting.time)
            await hello.catch_up(self._connection, self._trust, greeting, link)
            self._informed.set()
        if self._session and self._trust and self._session.peer:
            if self._session.peer.key_id in self._trust.revocations.key_ids:
                self._session.close()

    async def _keep_looking(self) -> None:
        """For a better node, while this one is still in use."""
        while True:
            await asyncio.sleep(timers.GLANCE)
            stalled = self._stalled
            if others := self._other_ways() if stalled else self._nearer():
                try:
                    async with asyncio.timeout(
                        self._look_seconds if stalled else timers.LOOK_ELSEWHERE.first
                    ):
                        found = await self._search(others)
                except TimeoutError:  # Over a thin link, opening a session takes longer than that.
                    if stalled:
                        self._look_seconds = timers.LOOK_ELSEWHERE.after(self._look_seconds)
                else:
                    self._switch(found)
                    self._left_on_purpose = stalled
            # Only now, so that a look goes on after this node has been lost and found again.
            self._stalled &= not stalled

    async def _leave_silent_nodes(self) -> None:
        """Its packets may only be in a queue behind other people's. Then no other node will answer sooner."""
        while True:
            await asyncio.sleep(timers.GLANCE)
            if (session := self._session) and session.pipe.in_doubt and session.silence > timers.LINK_SILENCE:
                await first_of(
                    self._replace(session),
                    until(partial(self._is_heard, session), math.inf, timers.HELLO_GAP),
                )

    async def _replace(self, silent: SessionLink) -> None:
        self._switch(await self._search(self._other_ways(), silent.silence))

    def _is_heard(self, session: SessionLink) -> bool:
        return session is not self._session or not session.pipe.in_doubt

    def _other_ways(self) -> list[Name]:
        at = self._ways.index(self._way or _OWN_AGENT)
        # With an agent beside the forwarder, /localhop leads to that same agent.
        return [each for each in self._ways[at + 1 :] + self._ways[:at] if each != LOCALHOP]

    def _nearer(self) -> list[Name]:
        is_second_best = self._ways.index(self._way or _OWN_AGENT) > self._ways.index(_OWN_AGENT)
        return [_OWN_AGENT] if is_second_best and not self._left_on_purpose else []
