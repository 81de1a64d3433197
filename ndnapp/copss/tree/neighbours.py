"""A node's neighbours, each behind a pipe: across one of the forwarder's links, a session or a radio."""

import asyncio
import logging
import math
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ndnapp.base import chance, clock, timers
from ndnapp.base.tasks import Service, nap
from ndnapp.base.timers import Timing
from ndnapp.copss.tree import probe
from ndnapp.copss.tree.election import Path
from ndnapp.copss.tree.hello import Greeted
from ndnapp.copss.tree.neighbour import Neighbour, OwnNode
from ndnapp.copss.tree.probe import OtherVersion
from ndnapp.copss.wire import AGENT, CHECK, PROBE, Type
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.link import Face, Link
from ndnapp.net.management import FaceInfo, Management
from ndnapp.net.pipes.packet_pipe import PacketPipe
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.pipes.wire import piece_bytes
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Turn, Urgency

log = logging.getLogger(__name__)
_CHECKS_REMEMBERED, CHECK_BYTES = 256, 8


class Neighbours(Service):
    """The neighbour table: it finds faces that may lead to nodes, and keeps an adjacency on each."""

    def __init__(
        self,
        connection: Connection,
        own_key_id: bytes,
        trust: Trust,
        timing: Timing,
        state_for: Callable[[Pipe], bytes],
        path: Callable[[], Path],
        on_news: Callable[[Pipe, Greeted | None, Greeted | None], None],
    ) -> None:
        """`on_news` gets a pipe, with what was known of its neighbour before and what is known now."""
        super().__init__(connection.counters)
        self._connection, self._management, self._on_news = connection, Management(connection), on_news
        self._home = OwnNode(connection, own_key_id, trust, timing, state_for, path, self._update)
        self._alive: dict[Link, Greeted] = {}
        self._by_pipe: dict[Link, Neighbour] = {}
        self._by_face: dict[Link, Neighbour] = {}
        self._faces: dict[Link, FaceInfo] = {}
        self._checks: OrderedDict[bytes, None] = OrderedDict()
        self._look_again = asyncio.Event()
        self._has_probed_guests = False
        self._refused_session: tuple[float, str] = -math.inf, ""

    async def _start(self) -> None:
        self._connection.handle(AGENT, self._on_packet)
        self._connection.handle(PROBE, self.on_probe)
        self._cleanup.callback(self._close_all)
        self._tasks.keep_running(self._discover)

    def _close_all(self) -> None:
        self._on_news = lambda *_: None
        for each in list(self._by_pipe.values()):
            self._forget(each)

    @property
    def alive(self) -> dict[Pipe, Greeted]:
        """Oldest pipe first."""
        return {each.pipe: self._alive[pipe] for pipe, each in self._by_pipe.items() if pipe in self._alive}

    def greeted(self, link: Link) -> Greeted | None:
        """The neighbour beyond a pipe, or beyond the face that the pipe runs on."""
        return self._alive.get(self._by_face[link].pipe if link in self._by_face else link)

    def pipe_on(self, face: Face) -> Pipe | None:
        return self._by_face[face].pipe if face in self._by_face else None

    def face_of(self, pipe: Link) -> Face | None:
        return self._by_pipe[pipe].face if pipe in self._by_pipe else None

    def chain_of(self, pipe: Link) -> bytes:
        """A neighbour's certificates, which it does not send twice."""
        return self._by_pipe[pipe].greeter.chain if pipe in self._alive else b""

    @property
    def guests(self) -> list[Pipe]:
        return [each.pipe for face, each in self._by_face.items() if self._faces[face].on_demand]

    def is_narrow(self, pipe: Link) -> bool:
        return pipe in self._alive and self._by_pipe[pipe].is_narrow

    def thin_faces(self) -> list[Face]:
        return [each.face for each in self._by_face.values() if each.face and each.is_thin]

    def announce(self) -> None:
        for each in self._by_pipe.values():
            each.announce()

    def hear_state(self, link: Link, state: bytes) -> bool:
        """False if that link is a stranger's."""
        if neighbour := self._by_pipe.get(link):
            neighbour.hear_state(state)
        return neighbour is not None

    def check_all(self, token: bytes, goes_by: Callable[[Pipe], bool]) -> bool:
        """Have every link of the network tried, and its root beat. False if this check has passed before."""
        if (token := token or chance.token(CHECK_BYTES)) in self._checks:
            return False
        self._checks[token] = None
        if len(self._checks) > _CHECKS_REMEMBERED:
            self._checks.popitem(last=False)
        for pipe in self.alive:
            if goes_by(pipe):
                self._tasks.spawn(self._pass_check(pipe, token))
        return True

    async def _pass_check(self, pipe: Pipe, token: bytes) -> None:
        def is_latest() -> bool:
            return token == next(reversed(self._checks))

        with suppress(NoAnswer):
            await pipe.call(CHECK, tlv.element(Type.NONCE, token), Turn(Urgency.CONTROL, None, is_latest))

    def pipe_opened(self, pipe: Pipe) -> None:
        if pipe not in self._by_pipe:
            self._by_pipe[pipe] = Neighbour(self._home, pipe, None)

    def pipe_closed(self, pipe: Pipe) -> None:
        if pipe in self._by_pipe:
            self._forget(self._by_pipe[pipe])

    def forget_all(self) -> None:
        """The forwarder has restarted. Sessions outlive that, but their neighbours must be met anew."""
        for each in list(self._by_pipe.values()):
            if each.face:
                self._forget(each)
            else:
                each.pipe.restart()
                each.lose()
        self._has_probed_guests = False
        self._look_again.set()

    async def on_probe(self, request: Request) -> bytes | None:
        """A node of 0.1.0 gets no answer, since it would then send what we do not take."""
        version = probe.version_of(request.interest.parameters)
        if version is None or not (neighbour := await self._at_face(request.link)):
            return None
        neighbour.hear_probe(version)
        return probe.ANSWER if version > 1 else None

    async def _on_packet(self, request: Request) -> bytes | None:
        is_of_pipe = [each[0] for each in request.interest.name[len(AGENT) : -1]] == [tlv.SEQUENCE_COMPONENT]
        if is_of_pipe and (neighbour := await self._at_face(request.link)):
            assert isinstance(neighbour.pipe, PacketPipe)
            return await neighbour.pipe.take(request.interest.parameters, request.is_marked)
        self.counters["dropped_unexpected"] += 1
        return None

    async def _at_face(self, link: Link) -> Neighbour | None:
        if link not in self._by_face and isinstance(link, Face):
            with suppress(NoAnswer):
                for each in await self._management.faces(link.number):
                    if each.point_to_point and not each.local:
                        self._open(each)
        return self._by_face.get(link)

    def _open(self, info: FaceInfo) -> None:
        async def exchange(packet: bytes) -> tuple[bytes, bool]:
            name = (*AGENT, tlv.element(tlv.SEQUENCE_COMPONENT, chance.token(4)))
            data = await self._connection.express(name, packet, lifetime=timers.PACKET_LIFETIME, link=face)
            return data.content, data.is_marked

        if (face := Face(info.id)) not in self._by_face:
            self._faces[face] = info
            neighbour = Neighbour(self._home, PacketPipe(self._connection, exchange), face)
            self._by_face[face] = self._by_pipe[neighbour.pipe] = neighbour
        if isinstance(pipe := self._by_face[face].pipe, PacketPipe):
            pipe.piece_bytes = piece_bytes(info.mtu)

    def _forget(self, neighbour: Neighbour) -> None:
        neighbour.close()
        del self._by_pipe[neighbour.pipe]
        if neighbour.face:
            del self._by_face[neighbour.face], self._faces[neighbour.face]

    async def _discover(self) -> None:
        while True:
            await self._connection.ready()
            asked_at = clock.steady()
            try:
                listed = {each.id: each for each in await self._management.faces() if each.point_to_point}
            except NoAnswer:
                await asyncio.sleep(timers.RETRY.first)
                continue
            for face, each in list(self._by_face.items()):
                unheard = asked_at - each.probed_at  # The list of faces may be a second old.
                has_left = (
                    self._faces[face].on_demand and each.pipe not in self._alive and unheard > timers.MEETING
                )
                if has_left or (face.number not in listed and unheard > timers.DISCOVERY):
                    self._forget(each)
            for info in listed.values():  # Nodes that knew our last run may by now probe only seldom.
                if not info.on_demand or not self._has_probed_guests:
                    self._open(info)
            self._has_probed_guests = True
            await nap(self._look_again, max(timers.DISCOVERY, self._home.timing.hello))

    def _update(self, pipe: Pipe, now: Greeted | None) -> None:
        before = self._alive.pop(pipe, None)
        if now:
            self._alive[pipe] = now
        if before or now:
            self._on_news(pipe, before, now)

    def note_refused_session(self, error: OtherVersion) -> None:
        """Anyone can open a session, so only the last is remembered."""
        if self._refused_session[0] < clock.steady():
            log.warning("cannot use a node that has opened a session: %s", error)
        self._refused_session = clock.steady() + timers.FAILURE_SHOWN, str(error)

    def status(self) -> dict[str, Any]:
        shown_until, problem = self._refused_session
        by_session = {"face": None, "uri": "the far end of a session", "problem": problem}
        links = [
            {
                "node": greeted.certificate.holder,
                "face": (face := self.face_of(pipe)) and face.number,
                **pipe.status(),
            }
            for pipe, greeted in self.alive.items()
        ]
        return {
            "neighbours": sorted({each["node"] for each in links}),
            "neighbour_links": sorted(links, key=lambda each: each["node"]),
            "incompatible": [
                {"face": link.number, "uri": self._faces[link].uri, "problem": each.incompatibility}
                for link, each in self._by_face.items()
                if each.incompatibility
            ]
            + [by_session] * (clock.steady() < shown_until),
        }
