"""Keeping a session open with each node that this one names."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.copss.named.dialling import dial
from ndnapp.copss.named.face import QUIET_POLL_GAP_SECONDS, SessionFace
from ndnapp.copss.named.listening import REACHED, REFUSED, Sessions
from ndnapp.copss.protocol import INTRODUCE
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import Name, to_uri
from ndnapp.net.trust import Trust, Untrusted
from ndnapp.net.urgency import Turn, Urgency

log = logging.getLogger(__name__)
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 4
_LONGEST_PAUSE_IF_REFUSED_SECONDS, _LONGEST_PAUSE_BETWEEN_PINGS_SECONDS = 30, 600
_LOOK_SECONDS = 1


@dataclass
class _Peer:
    prefix: Name
    face: SessionFace | None = None
    reaches_us: bool = False
    problem: str = "it has not answered yet"


class Peers(Service):
    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        own_prefix: Name,
        prefixes: Sequence[Name],
        sessions: Sessions,
        on_open: Callable[[SessionFace], None],
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._identity, self._trust = connection, identity, trust
        self._own_prefix, self._sessions, self._on_open = own_prefix, sessions, on_open
        # One list of neighbours can then serve every node.
        self._peers = [_Peer(each) for each in dict.fromkeys(prefixes) if each != own_prefix]

    async def _start(self) -> None:
        for peer in self._peers:
            self._tasks.keep_running(partial(self._keep, peer))

    def status(self, is_alive: Callable[[int], bool]) -> list[dict[str, Any]]:
        return [
            {
                "prefix": to_uri(each.prefix),
                "node": each.face.peer.holder if each.face and each.face.peer else None,
                "answers": each.face is not None and is_alive(each.face.number),
                "reaches_us": each.face is not None and each.reaches_us,
                "problem": each.problem,
            }
            for each in self._peers
        ]

    async def _keep(self, peer: _Peer) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while True:
            await self._connection.ready()
            try:
                await self._hold_session(peer)
                peer.problem, pause = "its session has ended", _FIRST_PAUSE_SECONDS
            except (NoAnswer, DecodeError) as error:
                self.counters["hellos_refused"] += isinstance(error, DecodeError)
                if peer.problem != str(error):
                    log.warning(
                        "the neighbour %s is out of reach: %s. Still trying.", to_uri(peer.prefix), error
                    )
                # A refusal costs a whole opening, which a thin link can ill spare.
                if isinstance(error, DecodeError):
                    pause = min(3 * pause, _LONGEST_PAUSE_IF_REFUSED_SECONDS)
                else:
                    pause = min(1.5 * pause, _LONGEST_PAUSE_SECONDS)
                peer.problem = str(error)
            peer.face = None
            await asyncio.sleep(pause)

    async def _hold_session(self, peer: _Peer) -> None:
        opened, certificate = await dial(self._connection, self._trust, peer.prefix)
        face = SessionFace(self._connection, opened, peer.prefix, certificate)
        face.join_nodes(certificate)
        self._sessions.add(face)
        try:
            await self._introduce(peer, face)
            peer.face, peer.problem = face, ""
            self._on_open(face)
            pause = max(_LOOK_SECONDS, face.pipe.gauge.patience())
            ping_at = clock.steady() + pause
            while not await _is_set_within(face.closed, _LOOK_SECONDS):
                if theirs := self._their_session(face):
                    face.close()
                    peer.face, peer.reaches_us = theirs, bool(self._own_prefix)
                    await theirs.closed.wait()
                elif self._own_prefix and not peer.reaches_us and clock.steady() >= ping_at:
                    with suppress(NoAnswer):  # Our routes may take a while to spread.
                        await self._introduce(peer, face)
                    pause = min(3 * pause, _LONGEST_PAUSE_BETWEEN_PINGS_SECONDS)
                    ping_at = clock.steady() + pause
        finally:
            face.close()

    async def _introduce(self, peer: _Peer, face: SessionFace) -> None:
        """An empty one, after the first, only asks it to try our prefix again."""
        introduction = (
            b"" if peer.face is face else face.opened.introduction(self._identity, self._own_prefix)
        )
        face.poll(QUIET_POLL_GAP_SECONDS)
        verdict = await face.pipe.call(INTRODUCE, introduction, Turn(Urgency.CONTROL))
        if verdict.startswith(REFUSED):
            raise Untrusted(f"it refuses this node: {verdict[1:].decode(errors='replace')!r}")
        peer.reaches_us = verdict == REACHED
        if peer.reaches_us:
            face.stop_polling()

    def _their_session(self, ours: SessionFace) -> SessionFace | None:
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
