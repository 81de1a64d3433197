"""A node's membership of the tree."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol
from weakref import WeakKeyDictionary

from ndnapp.base import chance, clock, sealing, timers
from ndnapp.base.tasks import Service, nap
from ndnapp.base.timers import Timing
from ndnapp.copss import wire
from ndnapp.copss.tree import hello
from ndnapp.copss.tree.election import ORDINARY_RANK, Election, Root
from ndnapp.copss.tree.generations import Generations
from ndnapp.copss.tree.hello import Greeted, Greeting
from ndnapp.copss.tree.key_exchange import KeyExchange
from ndnapp.copss.tree.neighbours import CHECK_BYTES, Neighbours
from ndnapp.copss.tree.subscribe import Authority
from ndnapp.copss.tree.subscribers import Subscribers
from ndnapp.copss.tree.table import Subscription
from ndnapp.copss.tree.upstream import Upstream
from ndnapp.copss.wire import KEY_ROOT, Type
from ndnapp.net.certificates import Identity, encode_chain
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.link import Face, Link, Tunnel
from ndnapp.net.management import Management
from ndnapp.net.names import text_of
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)


class TreeWatcher(Protocol):
    def neighbour_came(self, neighbour: Tunnel) -> None: ...

    def neighbour_went(self, neighbour: Tunnel) -> None: ...

    def subscription_changed(self, subscription: Subscription, started: bool) -> None: ...


class Membership(Service):
    """Answers hellos, follows the election's choice of parent, and subscribes there for all below."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        timing: Timing,
        generations: Generations,
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._identity, self._trust, self._timing = connection, identity, trust, timing
        self.watchers: list[TreeWatcher] = []
        self.on_revocations: Callable[[bytes], None] = lambda _: None
        certificate = identity.certificate
        itself = Root(hello.rank_of(certificate), certificate.holder, chance.token(8))
        self.election = Election[Pipe](certificate.key_id, itself, partial(hello.vouched, identity))
        self.neighbours = Neighbours(
            connection,
            certificate.key_id,
            trust,
            timing,
            self._state_for,
            lambda: self.election.path,
            self._on_neighbour,
        )
        self.subscribers = Subscribers(
            connection, trust, timing.lease, self._on_subscription, self.neighbours.chain_of
        )
        self._generations, self._keys = generations, KeyExchange(connection, generations, self.neighbours)
        self.subscribers.on_introduction = self._keys.hear_office
        generations.on_change.append(self._announce)
        self.table = table = self.subscribers.table
        self.upstream = Upstream(
            connection,
            lambda: dict.fromkeys(table.to_ask_for()),
            identity,
            Authority.RELAY,
            timing,
            self.neighbours.announce,
        )
        self._is_shaken, self._shaken = False, asyncio.Event()
        self._route_costs: dict[str, dict[int, int]] = {}
        self._state, self._revocations_applied = chance.token(8), b"none yet"
        self._own_state = chance.token(8)  # It changes with all news but that of the path.
        self._heartbeat_asked_at: WeakKeyDictionary[Link, float] = WeakKeyDictionary()
        self._has_had_other_way = False
        self.is_radio_meeting: Callable[[], bool] = lambda: False

    async def _start(self) -> None:
        self._apply_revocations()
        self._connection.on_connect(self._on_new_face)
        self._connection.on_connect(self._read_routes)
        self._connection.handle(wire.HELLO, self._on_hello)
        self._connection.handle(wire.CHECK, self._on_check)
        self._connection.handle(wire.CHAIN, self._on_chain)
        self._connection.handle(wire.NEWS, self._on_news)
        for part in (self._keys, self.subscribers, self.upstream, self.neighbours):
            await self._cleanup.enter_async_context(part)
        for work in (self._announce_clock_jumps, self._check_when_shaken, self._follow_routes):
            self._tasks.keep_running(work)

    async def _on_new_face(self) -> None:
        self.subscribers.forget_all()
        self.neighbours.forget_all()

    @property
    def parent(self) -> Pipe | None:
        return self.election.parent

    def is_neighbour(self, link: Link) -> bool:
        return self.neighbours.greeted(link) is not None

    @property
    def awaits_radio(self) -> bool:
        """No rendezvous node is in reach, and a radio may be about to lead to one."""
        return self.election.path.root.rank == ORDINARY_RANK and self.is_radio_meeting()

    def leads_on(self, link: Link) -> bool:
        """A child on a radio, beyond which there is, or has been, some other way."""
        greeted = self.neighbours.greeted(link)
        return bool(
            greeted and greeted.leads_on and greeted.path.nodes[-2:-1] == self.election.path.nodes[-1:]
        )

    @property
    def _leads_on(self) -> bool:
        return self._has_had_other_way or any(map(self.leads_on, self.neighbours.alive))

    def is_spare(self, link: Link) -> bool:
        """A slow session with a node that the tree joins to this one by another way."""
        if (
            link is self.parent
            or not self.neighbours.is_narrow(link)
            or not (greeted := self.neighbours.greeted(link))
        ):
            return False
        theirs, ours = greeted.path, self.election.path
        return theirs.root == ours.root and theirs.nodes[-2:-1] != ours.nodes[-1:]

    def named_neighbours(self) -> list[Pipe]:
        return [
            each for each in self.neighbours.alive if not self.neighbours.face_of(each) and not each.is_radio
        ]

    def thin_neighbours(self) -> list[Pipe]:
        pipes = map(self.neighbours.pipe_on, self.neighbours.thin_faces())
        radios = [each for each in self.neighbours.alive if each.is_radio]
        return [each for each in pipes if each and self.is_neighbour(each)] + radios

    def meeting(self, link: Link) -> bytes:
        """It changes whenever the neighbour beyond a pipe may have missed something. Empty if there is none."""
        greeted = self.neighbours.greeted(link) if isinstance(link, Tunnel) else None
        return greeted.greeting.session if greeted else b""

    def _state_for(self, link: Link) -> bytes:
        state, path = self._state, self.election.path
        if (
            link.is_radio
        ):  # A hello there is dear, so a heartbeat is news only to a station that has asked for one.
            is_asked = clock.steady() < self._heartbeat_asked_at.get(link, -math.inf) + timers.RADIO_HEARTBEAT
            facts = path.root, path.nodes, path.radio_hops, is_asked and path.heartbeat, self._leads_on
            state = sealing.digest("state", self._own_state, repr(facts).encode())[:8]
        return state + self.subscribers.session(link)[:4]

    def greeting_for(self, link: Link, time: float | None = None) -> Greeting:
        """It also renews the lease of that link's conversations."""
        self.subscribers.renew(link)
        time = time or self._trust.time.others_time() or clock.now()
        session, cookie = self.subscribers.session(link), self.subscribers.cookie(link)
        generations = self._generations.spread, self._generations.held
        revoked = self._trust.revocations
        return Greeting(session, cookie, revoked.serial, max(int(time), 0), *generations, revoked.digest)

    async def _on_hello(self, request: Request) -> bytes | None:
        link, asked = request.link, request.interest.parameters
        if not (state := wire.read(asked, "the hello").get(Type.STATE)):
            return self.greeting_for(link).to_elements()
        # With our signature, a stranger's session could pose as a link from here to any node.
        if not self.neighbours.hear_state(link, state):
            return None
        # A neighbour is told what our own clock says, or it would hear its own time back as ours.
        greeting = self.greeting_for(link, max(clock.now(), 1))
        return hello.answer_neighbour(
            asked,
            greeting,
            self._state_for(link),
            self.election.path,
            self._identity,
            link.is_radio and self._leads_on,
            link.is_radio,
        )

    async def _on_news(self, request: Request) -> bytes:
        self.neighbours.hear_state(
            request.link, wire.read(request.interest.parameters, "the news").one(Type.STATE)
        )
        return b""

    async def _on_chain(self, request: Request) -> bytes | None:
        if not request.link.is_radio:
            return None
        is_of_root = Type.ROOT_CHAIN in wire.read(request.interest.parameters, "the question")
        return hello.chain_in(self.election.path.proof) if is_of_root else encode_chain(self._identity.chain)

    async def _on_check(self, request: Request) -> bytes | None:
        if not self.is_neighbour(request.link):
            return None
        self._heartbeat_asked_at[request.link] = clock.steady()
        self._check(
            wire.read(request.interest.parameters, "the check").one(Type.NONCE, CHECK_BYTES), request.link
        )
        return b""

    def _check(self, token: bytes = b"", source: Link | None = None) -> None:
        def goes_by(pipe: Pipe) -> bool:
            is_for_heartbeat = pipe is self.parent or (source is None and self.election.needs_heartbeat)
            return pipe is not source and (is_for_heartbeat or not pipe.is_radio)

        if self.neighbours.check_all(token, goes_by):
            self.election.beat()
            self._elect()

    async def _check_when_shaken(self) -> None:
        """Idle links are seldom tried. So whoever finds the tree broken has all others look to theirs."""
        gap = 0.0
        while True:
            if not self._is_shaken and not self.election.needs_heartbeat:
                gap = 0
                await nap(self._shaken, timers.TREE_CHECK.longest)
                continue
            self._is_shaken, gap = False, timers.TREE_CHECK.after(gap)
            self._check()
            await asyncio.sleep(timers.TREE_CHECK.first)
            await nap(self._shaken, gap - timers.TREE_CHECK.first)

    def _on_subscription(self, subscription: Subscription, started: bool) -> None:
        self.upstream.changed()
        for each in self.watchers:
            each.subscription_changed(subscription, started)

    def _on_neighbour(self, pipe: Pipe, before: Greeted | None, now: Greeted | None) -> None:
        if known := now or before:
            self._trust.time.hear(known.certificate.key_id, now.greeting.time if now else None)
        same_run = before and now and before.greeting.session == now.greeting.session
        for each in self.watchers if before and not same_run else ():
            each.neighbour_went(pipe)
        if before and not now:
            log.info("lost the neighbour %s", before.certificate.holder)
            if any(each[0] != KEY_ROOT for each in self.table.of_link(pipe)):
                self._is_shaken = True
                self._shaken.set()
            self.subscribers.drop_link(pipe)
        if now and not now.has_true_root:
            self.counters["dropped_false_root"] += 1
        if now and not same_run:
            log.info("found the neighbour %s", now.certificate.holder)
            for each in self.watchers:
                each.neighbour_came(pipe)
        if now:
            self._keys.hear_neighbour(now.greeting)
        self._has_had_other_way |= bool(now) and not pipe.is_radio
        self._apply_revocations()
        self._elect()
        if any(each.is_radio for each in self.neighbours.alive):
            self.neighbours.announce()

    def _apply_revocations(self) -> None:
        revocations = self._trust.revocations
        if revocations.digest != self._revocations_applied:
            self.subscribers.drop_revoked()
            self._announce()
            self._revocations_applied = revocations.digest
            self.on_revocations(revocations.to_bytes())

    def _announce(self, *, is_of_path: bool = False) -> None:
        self._state = chance.token(8)
        self._own_state = self._own_state if is_of_path else self._state
        self.neighbours.announce()

    def _elect(self) -> None:
        neighbours, election, alive = self.neighbours, self.election, self.neighbours.alive
        root_before, needed = election.path.root, election.needs_heartbeat
        offers = {pipe: each.path for pipe, each in alive.items() if each.has_true_root}
        costs = {
            root: {pipe: cost for face, cost in hops.items() if (pipe := neighbours.pipe_on(Face(face)))}
            for root, hops in self._route_costs.items()
        }
        narrow, radios = list(filter(neighbours.is_narrow, alive)), [each for each in alive if each.is_radio]
        if election.choose(offers, costs, neighbours.guests, narrow, radios):
            self._announce(is_of_path=True)
        if election.needs_heartbeat and not needed:
            self._shaken.set()
        if election.path.root != root_before:
            log.info("the tree's root is now %s", election.path.root.name)
        if election.parent:
            self.upstream.point_at(election.parent, alive[election.parent].greeting)
        else:
            self.upstream.point_at()

    async def _announce_clock_jumps(self) -> None:
        jumps = clock.Jumps()
        while True:
            await asyncio.sleep(timers.SWEEP)
            if jumps.since_last_asked():
                self._announce()

    async def _read_routes(self) -> None:
        self._route_costs = {
            text_of(prefix[-1]): hops
            for prefix, hops in (await Management(self._connection).fib()).items()
            if prefix and prefix == wire.rendezvous_prefix(text_of(prefix[-1]))
        }

    async def _follow_routes(self) -> None:
        while True:
            await asyncio.sleep(max(timers.ROUTE_CHECK, self._timing.hello))
            with suppress(NoAnswer):
                await self._read_routes()
                self._elect()
