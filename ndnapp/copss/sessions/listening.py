"""A node's sessions: it accepts them under its prefix and from one link away, and ends the dead ones."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service, insist
from ndnapp.base.wire import Reader
from ndnapp.copss import wire
from ndnapp.copss.sessions import handshake
from ndnapp.copss.sessions.admission import SOLUTION_BYTES, Admission
from ndnapp.copss.sessions.dialling import BUSY, HEADER, OPENED
from ndnapp.copss.sessions.link import GONE, OPEN, PING, SEALED, SessionLink
from ndnapp.copss.sessions.session import NUMBER_BYTES
from ndnapp.copss.wire import INTRODUCE, Type
from ndnapp.net import tlv
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.fields import flag
from ndnapp.net.inlet import Inlet
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.names import LOCALHOP, Name, value_of
from ndnapp.net.trust import Trust, Untrusted

_MOST_STRANGERS, _EVICTION_LOAD = 1000, 10
_MOST_SESSIONS_OF_A_NODE = 4
_UNSEALED_ANSWERS_PER_SECOND = 200


class Sessions(Service):
    """The sessions that end at this node, whoever opened them."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        prefix: Name,
        admission: Admission,
        is_known: Callable[[Link], bool],
        on_change: Callable[[SessionLink], None],
    ) -> None:
        """`on_change` hears of each session that turns out to lead to a node, and of each that closes."""
        super().__init__(connection.counters)
        self._connection, self._identity, self._trust = connection, identity, trust
        self._prefix, self._admission, self._on_change = prefix, admission, on_change
        self._is_known = is_known
        self._sessions: dict[bytes, SessionLink] = {}  # By session id, oldest first.
        self._openings: dict[bytes, bytes] = {}  # Recent answers by the dialler's key, for when it repeats.
        self._unsealed = RateLimit(_UNSEALED_ANSWERS_PER_SECOND, _UNSEALED_ANSWERS_PER_SECOND, clock.steady)
        self._inlet = Inlet(connection, prefix, routed=True) if prefix else None

    async def _start(self) -> None:
        for prefix in filter(None, (LOCALHOP, self._prefix)):
            self._connection.handle((*prefix, *OPEN), partial(self._on_opening, prefix))
            self._connection.handle((*prefix, *SEALED), partial(self._on_sealed, len(prefix) + len(SEALED)))
            self._connection.handle((*prefix, *PING), self._on_ping)
        self._connection.handle(INTRODUCE, self._on_introduction)
        if self._inlet:
            await self._cleanup.enter_async_context(self._inlet)
        self._tasks.keep_running(self._sweep)

    @property
    def open(self) -> bool:
        return not self._inlet or self._inlet.open

    def nodes(self) -> list[SessionLink]:
        return [each for each in self._sessions.values() if each.peer and not each.closed.is_set()]

    def dialled_by(self) -> list[str]:
        """The nodes that have reached this one by its prefix."""
        return sorted({each.peer.holder for each in self.nodes() if each.peer and each.came_by_prefix})

    def strangers(self) -> list[SessionLink]:
        return [each for each in self._sessions.values() if not each.peer and not each.closed.is_set()]

    def end(self, link: Link) -> None:
        for each in self.strangers():
            if each.pipe is link:
                each.close()

    def add(self, session: SessionLink) -> None:
        self._sessions[session.opened.session.id] = session
        self._tasks.spawn(self._forget_when_closed(session))

    async def _forget_when_closed(self, session: SessionLink) -> None:
        try:
            await session.closed.wait()
        finally:
            session.close()
        del self._sessions[session.opened.session.id]
        self._on_change(session)

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(timers.GLANCE)
            for session in self._sessions.values():
                is_revoked = session.peer and session.peer.key_id in self._trust.revocations.key_ids
                if is_revoked or (not session.peer and session.silence > timers.STRANGER_SILENCE):
                    session.close()

    def _shed(self) -> None:
        if self._inlet:
            self._inlet.note_shed()

    def _if_affordable(self, purpose: str, answer: bytes) -> bytes | None:
        """For what anyone can ask, with no session."""
        if self._unsealed.allows(purpose):
            return answer
        self.counters["dropped_over_share"] += 1
        self._shed()
        return None

    async def _on_ping(self, request: Request) -> bytes | None:
        return self._if_affordable("ping", self._identity.certificate.key_id)

    async def _on_opening(self, prefix: Name, request: Request) -> bytes | None:
        reader = Reader(request.interest.parameters, "the opening")
        reader.header(HEADER)
        key, solution = reader.take(sealing.KEY_BYTES), reader.take(SOLUTION_BYTES)
        if isinstance(request.link, Tunnel):
            raise reader.fail("came through another session")
        if prefix == LOCALHOP and request.interest.hop_limit:  # A program beside this forwarder needs none.
            return None
        if key in self._openings:
            return self._if_affordable("repeat", self._openings[key])
        if not self._admission.admits(key, solution):
            # Never rationed: a flooder could use up the ration, and no caller would learn the puzzle.
            self.counters["puzzles_set"] += 1
            self._shed()
            return HEADER + BUSY + self._admission.puzzle()
        opened, answer = handshake.accept(key, self._identity, prefix)
        self._make_room()
        self.add(session := SessionLink(self._connection, opened))
        session.came_by_prefix, session.pipe.came_by = prefix != LOCALHOP, request.link
        self.counters["sessions_accepted"] += 1
        self._openings[key] = HEADER + OPENED + answer
        asyncio.get_running_loop().call_later(timers.OPENING_MEMORY, self._openings.pop, key)
        return self._openings[key]

    def _make_room(self) -> None:
        if len(self._sessions) < _MOST_STRANGERS:
            return
        strangers = [each for each in self.strangers() if not self._is_known(each.pipe)]
        if len(strangers) < _MOST_STRANGERS:
            return
        if departed := [each for each in strangers if each.silence > timers.STRANGER_DEPARTED]:
            for each in departed:
                each.close()
        else:  # It can dial again.
            self.counters["dropped_oldest_session"] += 1
            self._admission.add_load(_EVICTION_LOAD)
            strangers[0].close()

    async def _on_sealed(self, start: int, request: Request) -> bytes | None:
        parts = [value_of(each) for each in request.interest.name[start:-1]]
        if len(parts) != 2 or len(parts[1]) != NUMBER_BYTES or isinstance(request.link, Tunnel):
            raise DecodeError("a session's packet is misnamed, or came through another session")
        if not (session := self._sessions.get(parts[0])) or session.closed.is_set():
            return self._if_affordable("gone", GONE)

        def admit() -> bool:
            if session.peer or self._connection.admit(session.pipe):
                return True
            self._shed()
            return False

        number = int.from_bytes(parts[1], "big")
        try:
            return await session.answer(number, request.interest.parameters, request.is_marked, admit)
        except DecodeError:
            self._shed()
            raise

    async def _on_introduction(self, request: Request) -> bytes | None:
        session = next((each for each in self._sessions.values() if each.pipe is request.link), None)
        introduction = wire.read(request.interest.parameters, "the introduction").get(Type.PROOF)
        return await self._meet(session, introduction or session.introduction) if session else None

    async def _meet(self, session: SessionLink, introduction: bytes) -> bytes:
        patience = min(max(session.pipe.estimator.patience(), timers.FIRST_TIMEOUT), timers.PROBE_LIFETIME)
        try:
            peer, prefix = session.opened.check_introduction(introduction, self._trust)
            if peer.key_id == self._identity.certificate.key_id:
                raise Untrusted("it is this node itself")
            if session.peer and session.peer.key_id != peer.key_id:
                raise Untrusted("this session is another node's")
        except DecodeError as error:
            self.counters["hellos_refused"] += 1
            asyncio.get_running_loop().call_later(2 * patience, session.close)  # Once it has heard why.
            return tlv.element(Type.REASON, str(error).encode()[:500])
        if prefix and not session.remote:
            with suppress(NoAnswer, TimeoutError):
                async with asyncio.timeout(patience):
                    await insist(partial(session.ping, prefix), [patience / 3] * 2)
                session.remote = prefix
        if not session.peer:
            session.join_nodes(peer)
            session.introduction = introduction
            same_node = [each for each in self.nodes() if each.peer and each.peer.key_id == peer.key_id]
            for oldest in same_node[:-_MOST_SESSIONS_OF_A_NODE]:
                oldest.close()
            self._on_change(session)
        return flag(Type.REACHED, bool(session.remote))
