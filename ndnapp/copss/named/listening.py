"""A node's sessions: it accepts them under its prefix and from one link away, and ends the dead ones."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ndnapp.base import clock, sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service, insist
from ndnapp.base.wire import Reader
from ndnapp.copss.named import handshake
from ndnapp.copss.named.admission import SOLUTION_BYTES, Admission
from ndnapp.copss.named.dialling import BUSY, HEADER, OPENED
from ndnapp.copss.named.face import GONE, OPEN, PING, SEALED, SessionFace
from ndnapp.copss.named.session import NUMBER_BYTES
from ndnapp.copss.protocol import INTRODUCE
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer, Request, is_named
from ndnapp.net.inlet import Inlet
from ndnapp.net.names import LOCALHOP, Name, value_of
from ndnapp.net.trust import Trust, Untrusted

UNREACHED, REACHED, REFUSED = b"\x00", b"\x01", b"\x02"  # How an introduction is answered.
_PING_SECONDS = 1.5
_MOST_STRANGERS, _STRANGER_SILENCE_SECONDS = 1000, 60
_DEPARTED_SECONDS, _EVICTION_LOAD = 10, 10
_MOST_SESSIONS_OF_A_NODE = 4
_UNSEALED_ANSWERS_PER_SECOND = 200
_KEEP_OPENING_SECONDS = 30


class Sessions(Service):
    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        trust: Trust,
        prefix: Name,
        admission: Admission,
        is_known: Callable[[int], bool],
        on_change: Callable[[SessionFace], None],
    ) -> None:
        """`on_change` hears of each face that turns out to lead to a node, and of each that closes."""
        super().__init__(connection.counters)
        self._connection, self._identity, self._trust = connection, identity, trust
        self._prefix, self._admission, self._on_change = prefix, admission, on_change
        self._is_known = is_known
        self._faces: dict[bytes, SessionFace] = {}  # By session id, oldest first.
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

    def nodes(self) -> list[SessionFace]:
        return [each for each in self._faces.values() if each.peer and not each.closed.is_set()]

    def dialled_by(self) -> list[str]:
        """The nodes that have reached this one by its prefix."""
        return sorted({each.peer.holder for each in self.nodes() if each.peer and each.came_by_prefix})

    def strangers(self) -> list[SessionFace]:
        return [each for each in self._faces.values() if not each.peer and not each.closed.is_set()]

    def end(self, number: int) -> None:
        for each in self.strangers():
            if each.number == number:
                each.close()

    def add(self, face: SessionFace) -> None:
        self._faces[face.opened.session.id] = face
        self._tasks.spawn(self._forget_when_closed(face))

    async def _forget_when_closed(self, face: SessionFace) -> None:
        try:
            await face.closed.wait()
        finally:
            face.close()
        del self._faces[face.opened.session.id]
        self._on_change(face)

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            for face in self._faces.values():
                is_revoked = face.peer and face.peer.key_id in self._trust.revocations.key_ids
                if is_revoked or (not face.peer and face.silence > _STRANGER_SILENCE_SECONDS):
                    face.close()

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
        if is_named(request.face):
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
        self.add(face := SessionFace(self._connection, opened))
        face.came_by_prefix = prefix != LOCALHOP
        self.counters["sessions_accepted"] += 1
        self._openings[key] = HEADER + OPENED + answer
        asyncio.get_running_loop().call_later(_KEEP_OPENING_SECONDS, self._openings.pop, key)
        return self._openings[key]

    def _make_room(self) -> None:
        if len(self._faces) < _MOST_STRANGERS:
            return
        strangers = [each for each in self.strangers() if not self._is_known(each.number)]
        if len(strangers) < _MOST_STRANGERS:
            return
        if departed := [each for each in strangers if each.silence > _DEPARTED_SECONDS]:
            for each in departed:
                each.close()
        else:  # It can dial again.
            self.counters["dropped_oldest_session"] += 1
            self._admission.add_load(_EVICTION_LOAD)
            strangers[0].close()

    async def _on_sealed(self, start: int, request: Request) -> bytes | None:
        parts = [value_of(each) for each in request.interest.name[start:-1]]
        if len(parts) != 2 or len(parts[1]) != NUMBER_BYTES or is_named(request.face):
            raise DecodeError("a session's packet is misnamed, or came through another session")
        if not (face := self._faces.get(parts[0])) or face.closed.is_set():
            return self._if_affordable("gone", GONE)

        def admit() -> bool:
            if face.peer or self._connection.admit(face.number):
                return True
            self._shed()
            return False

        number = int.from_bytes(parts[1], "big")
        try:
            return await face.answer(number, request.interest.parameters, request.is_marked, admit)
        except DecodeError:
            self._shed()
            raise

    async def _on_introduction(self, request: Request) -> bytes | None:
        face = next((each for each in self._faces.values() if each.number == request.face), None)
        return await self._meet(face, request.interest.parameters or face.introduction) if face else None

    async def _meet(self, face: SessionFace, introduction: bytes) -> bytes:
        patience = min(max(face.pipe.gauge.patience(), _PING_SECONDS), 20 * _PING_SECONDS)
        try:
            peer, prefix = face.opened.check_introduction(introduction, self._trust)
            if peer.key_id == self._identity.certificate.key_id:
                raise Untrusted("it is this node itself")
            if face.peer and face.peer.key_id != peer.key_id:
                raise Untrusted("this session is another node's")
        except DecodeError as error:
            self.counters["hellos_refused"] += 1
            asyncio.get_running_loop().call_later(2 * patience, face.close)  # Once it has heard why.
            return REFUSED + str(error).encode()[:500]
        if prefix and not face.remote:
            with suppress(NoAnswer, TimeoutError):
                async with asyncio.timeout(patience):
                    await insist(partial(face.ping, prefix), [patience / 3] * 2)
                face.remote = prefix
        if not face.peer:
            face.join_nodes(peer)
            face.introduction = introduction
            same_node = [each for each in self.nodes() if each.peer and each.peer.key_id == peer.key_id]
            for oldest in same_node[:-_MOST_SESSIONS_OF_A_NODE]:
                oldest.close()
            self._on_change(face)
        return REACHED if face.remote else UNREACHED
