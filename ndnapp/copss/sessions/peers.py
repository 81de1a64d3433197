"""Keeping a session open with each node that this one names."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.copss import wire
from ndnapp.copss.sessions.dialling import dial
from ndnapp.copss.sessions.link import SessionLink
from ndnapp.copss.sessions.listening import Sessions
from ndnapp.copss.tree.probe import OtherVersion
from ndnapp.copss.wire import INTRODUCE, Type
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.fields import optional
from ndnapp.net.link import Link
from ndnapp.net.names import Name, to_uri
from ndnapp.net.trust import Trust, Untrusted
from ndnapp.net.urgency import Turn, Urgency

log = logging.getLogger(__name__)


@dataclass
class _Peer:
    prefix: Name
    session: SessionLink | None = None
    reaches_us: bool = False
    problem: str = "it has not answered yet"


class Peers(Service):
    """Dials each neighbour that is configured by prefix, and dials again when its session ends."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        own_prefix: Name,
        prefixes: Sequence[Name],
        sessions: Sessions,
        on_open: Callable[[SessionLink], None],
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._identity, self._trust = connection, identity, trust
        self._own_prefix, self._sessions, self._on_open = own_prefix, sessions, on_open
        # One list of neighbours can then serve every node.
        self._peers = [_Peer(each) for each in dict.fromkeys(prefixes) if each != own_prefix]

    async def _start(self) -> None:
        for peer in self._peers:
            self._tasks.keep_running(partial(self._keep, peer))

    def status(self, is_alive: Callable[[Link], bool]) -> list[dict[str, Any]]:
        return [
            {
                "prefix": to_uri(each.prefix),
                "node": each.session.peer.holder if each.session and each.session.peer else None,
                "answers": each.session is not None and is_alive(each.session.pipe),
                "reaches_us": each.session is not None and each.reaches_us,
                "problem": each.problem,
            }
            for each in self._peers
        ]

    async def _keep(self, peer: _Peer) -> None:
        pause = 0.0
        while True:
            await self._connection.ready()
            try:
                await self._hold_session(peer)
                peer.problem, pause = "its session has ended", timers.RETRY.first
            except (NoAnswer, DecodeError) as error:
                if peer.problem != str(error):
                    log.warning(
                        "the neighbour %s is out of reach: %s. Still trying.", to_uri(peer.prefix), error
                    )
                # A refusal costs a whole opening, which a thin link can ill spare.
                if isinstance(error, DecodeError):
                    self.counters["hellos_refused"] += 1
                    pause = timers.RETRY_IF_REFUSED.after(pause)
                else:
                    pause = timers.RETRY.after(pause)
                peer.problem = str(error)
            peer.session = None
            await asyncio.sleep(pause)

    async def _hold_session(self, peer: _Peer) -> None:
        opened, certificate = await dial(self._connection, self._trust, peer.prefix)
        session = SessionLink(self._connection, opened, peer.prefix, certificate)
        session.join_nodes(certificate)
        self._sessions.add(session)
        try:
            await self._introduce(peer, session)
            peer.session, peer.problem = session, ""
            self._on_open(session)
            pause = max(timers.PREFIX_TRIAL.first, session.pipe.estimator.patience())
            ping_at = clock.steady() + pause
            while not await _is_set_within(session.closed, timers.PREFIX_TRIAL.first):
                if theirs := self._their_session(session):
                    session.close()
                    peer.session, peer.reaches_us = theirs, bool(self._own_prefix)
                    await theirs.closed.wait()
                elif self._own_prefix and not peer.reaches_us and clock.steady() >= ping_at:
                    with suppress(NoAnswer):  # Our routes may take a while to spread.
                        await self._introduce(peer, session)
                    pause = timers.PREFIX_TRIAL.after(pause)
                    ping_at = clock.steady() + pause
        finally:
            session.close()

    async def _introduce(self, peer: _Peer, session: SessionLink) -> None:
        """An empty one, after the first, only asks it to try our prefix again."""
        introduction = (
            b"" if peer.session is session else session.opened.introduction(self._identity, self._own_prefix)
        )
        session.poll(timers.NODES_POLL)
        try:
            answer = await session.pipe.call(
                INTRODUCE, optional(Type.PROOF, introduction), Turn(Urgency.CONTROL)
            )
        except NoAnswer:
            if session.closed.is_set() or not introduction:
                raise
            raise OtherVersion(2) from None  # Its pipe works, and it does not know the name.
        if reason := (verdict := wire.read(answer, "the answer to an introduction")).text(Type.REASON):
            raise Untrusted(f"it refuses this node: {reason!r}")
        peer.reaches_us = Type.REACHED in verdict
        if peer.reaches_us:
            session.stop_polling()

    def _their_session(self, ours: SessionLink) -> SessionLink | None:
        """Of two nodes that name each other, the one with the greater key id gives up its session."""
        assert ours.peer
        if self._identity.certificate.key_id < ours.peer.key_id:
            return None
        return next(
            (
                each
                for each in self._sessions.nodes()
                if not each.opened.session.dialled and each.peer and each.peer.key_id == ours.peer.key_id
            ),
            None,
        )


async def _is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
