"""The agent that runs beside each forwarder. A rendezvous node is an agent with a better rank."""

import asyncio
import json
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service, nap
from ndnapp.base.wire import counted, uint
from ndnapp.copss import hello, protocol
from ndnapp.copss.election import ORDINARY_RANK, Election, Root
from ndnapp.copss.hello import Greeted, Greeting
from ndnapp.copss.named.face import SessionFace
from ndnapp.copss.named.listening import Sessions
from ndnapp.copss.named.peers import Peers
from ndnapp.copss.neighbours import Neighbours
from ndnapp.copss.node_store import NodeStore
from ndnapp.copss.protocol import KEY_ROOT, Timing
from ndnapp.copss.reception import Reception
from ndnapp.copss.relay import Relay, Tree
from ndnapp.copss.shares import Shares
from ndnapp.copss.spread import Spread
from ndnapp.copss.subscribe import Authority
from ndnapp.copss.subscribers import Subscribers
from ndnapp.copss.table import Subscription
from ndnapp.copss.trails import Trails
from ndnapp.copss.upstream import Upstream
from ndnapp.copss.watches import Hands, Watches
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.flooding import THIN_LINKS
from ndnapp.net.inlet import Inlet
from ndnapp.net.management import Management
from ndnapp.net.names import Name, text_of, to_uri
from ndnapp.net.packets import Frame
from ndnapp.net.segments import SegmentServer
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)
_ROUTE_CHECK_SECONDS = 30
_FIRST_CHECK_GAP_SECONDS, _LONGEST_CHECK_GAP_SECONDS = 1, 120


class Reach(NamedTuple):
    """A node's routable name, if it has one, and those of the nodes that it reaches by routing."""

    prefix: Name = ()
    neighbours: Sequence[Name] = ()


class Agent(Service):
    """COPSS at one node: its neighbours, its place in the tree, its subscribers, and the parcels that it holds."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        store_path: Path | None = None,
        timing: Timing | None = None,
        reach: Reach | None = None,
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._identity, self._trust = connection, identity, trust
        self._timing = timing = timing or Timing()
        self._reach = reach = reach or Reach()
        self.reports: dict[str, Callable[[], object]] = {}  # Further fields of the status.
        self.on_lost_session: Callable[[], None] = lambda: None
        self._management = Management(connection)
        self._store = NodeStore(store_path, self.counters)
        self._cleanup.callback(self._store.close)
        self.database = self._store.database
        certificate = identity.certificate
        itself = Root(hello.rank_of(certificate), certificate.holder, chance.token(8))
        self._election = Election(certificate.key_id, itself, partial(hello.vouched, identity))
        self._is_shaken, self._shaken = False, asyncio.Event()
        self._route_costs: dict[str, dict[int, int]] = {}
        self._state = chance.token(8)
        self._revocations_applied = -1
        self._segments = SegmentServer(freshness=0.1)
        self._shares = shares = Shares(self.counters, self._is_known, self._end_session)
        self._neighbours = Neighbours(
            connection, certificate.key_id, trust, timing, self._state_for, self._on_neighbour
        )
        self._subscribers = Subscribers(
            connection, trust, timing.lease, self._on_subscription, self._neighbours.chain_of
        )
        self._table = table = self._subscribers.table
        self._upstream = Upstream(
            connection,
            lambda: dict.fromkeys(table.to_ask_for()),
            identity,
            Authority.RELAY,
            timing.lease,
            self._neighbours.announce,
        )
        tree, trails = (
            Tree(table, lambda: self._election.parent, self.is_neighbour, shares.admit),
            Trails(),
        )
        self._relay = Relay(connection, tree, trails, self._store)
        self._spread = Spread(connection, self._store, table, trails, shares.admit, self._is_spare)
        self._reception = Reception(connection, self._relay, trails, self._spread.keep)
        hands = Hands(self._relay, trails, shares.admit, self._spread.keep)
        self._watches = Watches(connection, self._store, hands)
        self._sessions = Sessions(
            connection,
            identity,
            trust,
            reach.prefix,
            shares.admission,
            self._is_known,
            self._on_session,
        )
        self._peers = Peers(
            connection, identity, trust, reach.prefix, reach.neighbours, self._sessions, self._on_session
        )
        self._inlets = (
            Inlet(connection, protocol.AGENT),
            Inlet(connection, protocol.RENDEZVOUS, self._reception.on_publication),
        )

    async def _start(self) -> None:
        if self._store.revocations:
            try:
                self._trust.learn_revocations(self._store.revocations)
            except DecodeError:
                log.warning("ignoring the stored revocations: they are damaged, or another deployment's")
        self._apply_revocations()
        connection, management = self._connection, self._management
        connection.admit = self._shares.allows_packet
        connection.on_connect(self._on_new_face)
        management.use_local_fields()
        for name, handler in {
            protocol.HELLO: self._on_hello,
            protocol.SUBSCRIBE: self._subscribers.on_subscribe,
            protocol.REVOCATIONS: self._on_revocations,
            protocol.OFFER: self._spread.on_offer,
            protocol.HOLD: self._spread.on_hold,
            protocol.REPLIES: self._spread.on_replies,
            protocol.HOLD_KNOWN: self._spread.on_hold_known,
            protocol.RELEASE: self._spread.on_release,
            protocol.CHECK: self._on_check,
        }.items():
            connection.handle(name, handler)
        management.serve(protocol.STATUS, self._on_status)
        management.serve(THIN_LINKS, self._on_thin_links)
        connection.on_connect(self._read_routes)
        parts = self._subscribers, self._upstream, self._relay, self._spread, self._reception
        for part in (*parts, self._watches, *self._inlets, self._neighbours, self._sessions, self._peers):
            await self._cleanup.enter_async_context(part)
        self._tasks.keep_running(self._tidy)
        self._tasks.keep_running(self._check_when_shaken)
        self._tasks.keep_running(self._follow_routes)

    async def _on_new_face(self) -> None:
        self._subscribers.forget_all()
        self._neighbours.forget_all()

    def is_neighbour(self, face: int) -> bool:
        """By its pipe's number, or by the forwarder's face."""
        return self._neighbours.pipe_of(face) in self._neighbours.alive

    def _is_spare(self, pipe: int) -> bool:
        """A slow session with a node that the tree joins to this one by another way."""
        if pipe == self._election.parent or pipe not in self._neighbours.narrow:
            return False
        theirs, ours = self._neighbours.alive[pipe].greeting.path, self._election.path
        return theirs.root == ours.root and theirs.nodes[-2:-1] != ours.nodes[-1:]

    def named_neighbours(self) -> list[int]:
        return [each for each in self._neighbours.alive if self._neighbours.link_of(each) is None]

    def thin_links(self) -> list[int]:
        return self._neighbours.thin_links()

    def thin_neighbours(self) -> list[int]:
        pipes = map(self._neighbours.pipe_of, self._neighbours.thin_links())
        return [each for each in pipes if each in self._neighbours.alive]

    def meeting(self, pipe: int) -> bytes:
        """It changes whenever that neighbour may have missed something. Empty if it is none."""
        return self._neighbours.alive[pipe].greeting.session if pipe in self._neighbours.alive else b""

    async def _on_thin_links(self, _: Request) -> bytes:
        return counted(uint(each, 8) for each in self._neighbours.thin_links())

    def _is_known(self, face: int) -> bool:
        return self.is_neighbour(face) or self._table.is_certified(face)

    def _end_session(self, face: int) -> None:
        self._sessions.end(face)

    def _on_session(self, face: SessionFace) -> None:
        if face.closed.is_set():
            self._neighbours.session_closed(face.number)
            self._subscribers.forget_face(face.number)
            self._shares.forget(face.number)
            if face.peer:
                self.on_lost_session()
        else:
            self._neighbours.session_opened(face.pipe)

    def _state_for(self, face: int) -> bytes:
        return self._state + self._subscribers.session(face)[:4]

    async def _on_hello(self, request: Request) -> bytes | None:
        face, question = request.face, request.interest.parameters
        if hello.is_knock(question):
            return await self._neighbours.on_knock(face, question == hello.KNOCK)
        # With our signature, a stranger's session could pose as a link from here to any node.
        if (state := hello.asker_state(question)) and not self._neighbours.hear_state(face, state):
            return None
        session, cookie = self._subscribers.session(face), self._subscribers.cookie(face)
        serial, path = self._trust.revocations.serial, self._election.path
        # A neighbour is told what our own clock says, or it would hear its own time back as ours.
        time = (None if state else self._trust.time.others_time()) or clock.now()
        greeting = Greeting(session, cookie, self._state_for(face), serial, path, max(int(time), 0))
        return greeting.for_node(question, self._identity) if state else greeting.for_program()

    async def _on_check(self, request: Request) -> bytes | None:
        if not self.is_neighbour(request.face):
            return None
        self._check(request.interest.parameters, request.face)
        return b""

    def _check(self, token: bytes = b"", source: int | None = None) -> None:
        if self._neighbours.check_all(token, source):
            self._election.beat()
            self._elect()

    async def _check_when_shaken(self) -> None:
        """Idle links are seldom tried. So whoever finds the tree broken has all others look to theirs."""
        gap: float = _FIRST_CHECK_GAP_SECONDS
        while True:
            if not self._is_shaken and not self._election.needs_heartbeat:
                gap = _FIRST_CHECK_GAP_SECONDS
                await nap(self._shaken, _LONGEST_CHECK_GAP_SECONDS)
                continue
            self._is_shaken = False
            self._check()
            await asyncio.sleep(_FIRST_CHECK_GAP_SECONDS)
            await nap(self._shaken, gap - _FIRST_CHECK_GAP_SECONDS)
            gap = min(2 * gap, _LONGEST_CHECK_GAP_SECONDS)

    async def _on_revocations(self, request: Request) -> Frame | None:
        segment = self._segments.answer(request.interest.name, lambda: self._trust.revocations.wire)
        return Frame(segment) if segment else None

    async def _on_status(self, request: Request) -> Frame | None:
        segment = self._segments.answer(request.interest.name, lambda: json.dumps(self.status()).encode())
        return Frame(segment) if segment else None

    def _on_subscription(self, subscription: Subscription, started: bool) -> None:
        self._upstream.changed()
        self._spread.subscription_changed(subscription, started)

    def _on_neighbour(self, face: int, before: Greeted | None, now: Greeted | None) -> None:
        if known := now or before:
            self._trust.time.hear(known.certificate.key_id, now.greeting.time if now else None)
        same_run = before and now and before.greeting.session == now.greeting.session
        if before and not same_run:
            self._spread.neighbour_went(face)
        if before and not now:
            log.info("lost the neighbour %s", before.certificate.holder)
            if any(each[0] != KEY_ROOT for each in self._table.of_face(face)):
                self._is_shaken = True
                self._shaken.set()
            self._subscribers.drop_face(face)
        if now and not now.has_true_root:
            self.counters["dropped_false_root"] += 1
        if now and not same_run:
            log.info("found the neighbour %s", now.certificate.holder)
            self._spread.neighbour_came(face)
        self._apply_revocations()
        self._elect()

    def _apply_revocations(self) -> None:
        revocations = self._trust.revocations
        if revocations.serial != self._revocations_applied:
            self._subscribers.drop_revoked()
            self._announce()
            self._revocations_applied = revocations.serial
            self._store.revocations = revocations.wire

    def _announce(self) -> None:
        self._state = chance.token(8)
        self._neighbours.announce()

    def _elect(self) -> None:
        alive, election = self._neighbours.alive, self._election
        root_before = election.path.root
        offers = {face: each.greeting.path for face, each in alive.items() if each.has_true_root}
        pipe_of, needed = self._neighbours.pipe_of, election.needs_heartbeat
        costs = {
            root: {pipe_of(f): cost for f, cost in hops.items()} for root, hops in self._route_costs.items()
        }
        if election.choose(offers, costs, self._neighbours.guests, self._neighbours.narrow):
            self._announce()
        if election.needs_heartbeat and not needed:
            self._shaken.set()
        if election.path.root != root_before:
            log.info("the tree's root is now %s", election.path.root.name)
        parent = election.parent
        self._upstream.point_at(parent, None if parent is None else alive[parent].greeting)

    async def _tidy(self) -> None:
        jumps = clock.Jumps()
        while True:
            await asyncio.sleep(5)
            self._shares.forget_idle()
            if jumps.since_last_asked():
                self._announce()

    async def _read_routes(self) -> None:
        fib = await self._management.fib()
        self._route_costs = {
            text_of(prefix[-1]): hops
            for prefix, hops in fib.items()
            if prefix and prefix == protocol.rendezvous_prefix(text_of(prefix[-1]))
        }

    async def _follow_routes(self) -> None:
        while True:
            await asyncio.sleep(max(_ROUTE_CHECK_SECONDS, self._timing.hello))
            with suppress(NoAnswer):
                await self._read_routes()
                self._elect()

    def status(self) -> dict[str, Any]:
        """No descriptor of a conversation, and nothing of any call, is in it."""
        names = {face: each.certificate.holder for face, each in self._neighbours.alive.items()}
        path, now = self._election.path, clock.steady()
        wanted = self._table.aggregated()
        return {
            "node": self._identity.certificate.holder,
            "anchor": self._trust.anchor.key_id.hex(),
            "key_id": self._identity.certificate.key_id.hex(),
            "ready": all(each.open for each in (*self._inlets, self._sessions)),
            "root": path.root.name,
            "root_is_rendezvous": path.root.rank != ORDINARY_RANK,
            "hops_to_root": len(path.nodes) - 1,
            "parent": names.get(self._election.parent or 0),
            "subscribed_upstream": self._election.parent is None
            or self._table.to_ask_for() == self._upstream.held,
            **self._neighbours.status(),
            "prefix": to_uri(self._reach.prefix) if self._reach.prefix else None,
            "named_neighbours": self._peers.status(self.is_neighbour),
            "dialled_by": self._sessions.dialled_by(),
            "sessions": len(self._sessions.strangers()),
            "subscriptions": [
                {
                    "descriptor": to_uri(each.descriptor),
                    "face": self._neighbours.link_of(each.face) or each.face,
                    "subscriber": each.signer.holder,
                    "role": each.signer.role,
                    "expires_in_s": self._timing.lease
                    if math.isinf(each.expires)
                    else round(each.expires - now, 1),
                }
                for each in self._table
                if each.signer and each.descriptor[0] != KEY_ROOT
            ],
            "conversations": sum(each[0] == KEY_ROOT for each in wanted),
            "parcels": len(self._store),
            "revocations": self._trust.revocations.serial,
            "counters": dict(sorted((+self.counters).items())),
            **{field: report() for field, report in self.reports.items()},
        }
