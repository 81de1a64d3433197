"""The agent that runs beside each forwarder. A rendezvous node is an agent with a better rank."""

import asyncio
import json
import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.base.timers import Timing
from ndnapp.base.wire import counted, uint
from ndnapp.copss import wire
from ndnapp.copss.delivery.crowds import Crowds
from ndnapp.copss.delivery.custody import Custody
from ndnapp.copss.delivery.fates import Fates
from ndnapp.copss.delivery.orders import Orders
from ndnapp.copss.delivery.pending import PendingTable
from ndnapp.copss.delivery.relay import Relay
from ndnapp.copss.delivery.shares import Shares
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.sessions.link import SessionLink
from ndnapp.copss.sessions.listening import Sessions
from ndnapp.copss.sessions.peers import Peers
from ndnapp.copss.trace.tracer import Tracer
from ndnapp.copss.tree.election import ORDINARY_RANK
from ndnapp.copss.tree.generations import FIRST, Generations
from ndnapp.copss.tree.membership import Membership
from ndnapp.copss.tree.table import ALL_CONVERSATIONS
from ndnapp.copss.wire import KEY_ROOT
from ndnapp.net.call_key import CallKey
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, Request
from ndnapp.net.flooding import THIN_LINKS
from ndnapp.net.inlet import Inlet
from ndnapp.net.link import Face, Link
from ndnapp.net.management import Management
from ndnapp.net.names import Name, to_uri
from ndnapp.net.packets import Frame
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.segments import SegmentServer
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)


class Reach(NamedTuple):
    """A node's routable name, if it has one, and those of the nodes that it reaches by routing."""

    prefix: Name = ()
    neighbours: Sequence[Name] = ()


class Agent(Service):
    """COPSS at one node. It only joins its parts: the tree, sessions, the relay, custody, orders and traces."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        call_keys: Sequence[CallKey],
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
        self.store = store = NodeStore(store_path, self.counters)
        self._cleanup.callback(store.close)
        self.generations = Generations(trust.anchor, call_keys)
        self.generations.on_change.append(self._keep_call_key)
        self.tree = tree = Membership(connection, identity, trust, timing, self.generations)
        crowds = Crowds(self.counters, Management(connection).faces, self._tasks)
        self.shares = shares = Shares(
            self.counters, self._is_known, lambda link: self._sessions.end(link), crowds
        )
        pending, fates = PendingTable(), Fates(self.node_at)
        self.relay = Relay(connection, tree, pending, store, shares, fates)
        self.custody = Custody(connection, store, tree, pending, fates)
        self.relay.on_reply.append(fates.note_reply)
        self.custody.on_reply.append(fates.note_reply)
        self._tracer = Tracer(connection, identity.certificate, trust, tree)
        self.orders = Orders(connection, self.relay, self.custody, store, shares)
        tree.watchers.append(self.custody)
        tree.on_revocations = store.keep_revocations
        self._sessions: Sessions = Sessions(
            connection, identity, trust, reach.prefix, shares.admission, self._is_known, self._on_session
        )
        self._peers = Peers(
            connection, identity, trust, reach.prefix, reach.neighbours, self._sessions, self._on_session
        )
        self._inlets = Inlet(connection, wire.AGENT), Inlet(connection, wire.RENDEZVOUS)
        self._segments = SegmentServer(freshness=timers.STATUS_FRESHNESS)

    async def _start(self) -> None:
        try:
            if stored := self.store.revocations:
                self._trust.learn_revocations(stored)
        except DecodeError:
            log.warning("ignoring the stored revocations: they are damaged, or another deployment's")
        try:
            if stored := self.store.call_key:
                self.generations.learn(stored)
        except DecodeError:
            log.warning("ignoring the stored call key: it is damaged, or another deployment's")
        connection, management = self._connection, Management(self._connection)
        connection.admit = self.shares.allows_packet
        connection.on_connect(self.shares.crowds.forget_faces)
        management.use_local_fields()
        connection.handle(wire.REVOCATIONS, partial(self._serve, lambda: self._trust.revocations.wire))
        connection.handle(
            wire.ALL_REVOCATIONS, partial(self._serve, lambda: self._trust.revocations.to_bytes())
        )
        management.serve(wire.STATUS, partial(self._serve, lambda: json.dumps(self.status()).encode()))
        management.serve(THIN_LINKS, self._on_thin_links)
        for part in (
            self.relay,
            self.custody,
            self.tree,
            self.orders,
            self._tracer,
            *self._inlets,
            self._sessions,
            self._peers,
        ):
            await self._cleanup.enter_async_context(part)
        self._tasks.keep_running(self._tidy)

    def _keep_call_key(self) -> None:
        if self.generations.spread > FIRST:
            self.store.keep_call_key(self.generations.served.wire)

    def has_neighbour_at(self, face: int) -> bool:
        return self.tree.is_neighbour(Face(face))

    def thin_faces(self) -> list[int]:
        return [each.number for each in self.tree.neighbours.thin_faces()]

    def _is_known(self, link: Link) -> bool:
        return self.tree.is_neighbour(link) or self.tree.table.is_certified(link)

    def _on_session(self, session: SessionLink) -> None:
        self.on_pipe(session.pipe, is_open := not session.closed.is_set())
        if session.peer and not is_open:
            self.on_lost_session()

    def on_pipe(self, pipe: Pipe, is_open: bool) -> None:
        """One that the forwarder knows nothing of, and that may lead to a node."""
        if is_open:
            self.tree.neighbours.pipe_opened(pipe)
        else:
            self.tree.neighbours.pipe_closed(pipe)
            self.tree.subscribers.forget_link(pipe)

    def node_at(self, link: Link) -> str | None:
        greeted = self.tree.neighbours.greeted(link)
        return greeted.certificate.holder if greeted else None

    async def _serve(self, produce: Callable[[], bytes], request: Request) -> Frame | None:
        segment = self._segments.answer(request.interest.name, produce)
        return Frame(segment) if segment else None

    async def _on_thin_links(self, _: Request) -> bytes:
        return counted(uint(each, 8) for each in self.thin_faces())

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(timers.SWEEP)
            self.shares.forget_idle()

    def status(self) -> dict[str, Any]:
        """No descriptor of a conversation, and nothing of any call, is in it."""
        tree, path, now = self.tree, self.tree.election.path, clock.steady()
        parent = tree.parent and tree.neighbours.greeted(tree.parent)
        return {
            "node": self._identity.certificate.holder,
            "protocol": wire.VERSION,
            "anchor": self._trust.anchor.key_id.hex(),
            "key_id": self._identity.certificate.key_id.hex(),
            "ready": all(each.open for each in (*self._inlets, self._sessions)),
            "root": path.root.name,
            "root_is_rendezvous": path.root.rank != ORDINARY_RANK,
            "hops_to_root": len(path.nodes) - 1,
            "radio_hops_to_root": path.radio_hops,
            "parent": parent.certificate.holder if parent else None,
            "subscribed_upstream": not parent or tree.table.to_ask_for() == tree.upstream.held,
            **tree.neighbours.status(),
            "prefix": to_uri(self._reach.prefix) if self._reach.prefix else None,
            "named_neighbours": self._peers.status(tree.is_neighbour),
            "dialled_by": self._sessions.dialled_by(),
            "sessions": len(self._sessions.strangers()),
            "subscriptions": [
                {
                    "descriptor": to_uri(each.descriptor),
                    "face": (tree.neighbours.face_of(each.link) or each.link).number,
                    "subscriber": each.signer.holder,
                    "role": each.signer.role,
                    "expires_in_s": self._timing.lease
                    if math.isinf(each.expires)
                    else round(each.expires - now, 1),
                }
                for each in tree.table
                if each.signer and each.descriptor[0] != KEY_ROOT
            ],
            "conversations": 1
            if ALL_CONVERSATIONS in tree.table.conversations
            else len(tree.table.conversations),
            "orders": len(self.orders.core),
            "parcels": len(self.store),
            "revocations": len(self._trust.revocations.key_ids),
            "generation": self.generations.served.generation,
            "counters": dict(sorted((+self.counters).items())),
            **{field: report() for field, report in self.reports.items()},
        }
