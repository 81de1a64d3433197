"""A node's neighbours, each behind a pipe: across one of the forwarder's links, or across a session."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ndnapp.base import chance, clock
from ndnapp.base.tasks import Service, nap
from ndnapp.copss.hello import NODE_HEADER, Greeted
from ndnapp.copss.neighbour import Home, Neighbour
from ndnapp.copss.protocol import AGENT, CHECK, Timing
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer, Request, is_named
from ndnapp.net.management import FaceInfo, Management
from ndnapp.net.pipes.pipe import LONGEST_FLIGHT_SECONDS, Pipe
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Turn, Urgency

_DISCOVERY_SECONDS, _GUEST_SECONDS = 2, 60
_CHECKS_REMEMBERED, _CHECK_BYTES = 256, 8


class Neighbours(Service):
    def __init__(
        self,
        connection: Connection,
        own_key_id: bytes,
        trust: Trust,
        timing: Timing,
        state_for: Callable[[int], bytes],
        on_news: Callable[[int, Greeted | None, Greeted | None], None],
    ) -> None:
        """`on_news` gets a pipe's number, with what was known of its neighbour before and what is known now."""
        super().__init__(connection.counters)
        self._connection, self._management, self._on_news = connection, Management(connection), on_news
        self._home = Home(connection, own_key_id, trust, timing, state_for, self._update)
        self.alive: dict[int, Greeted] = {}
        self._by_pipe: dict[int, Neighbour] = {}
        self._by_link: dict[int, Neighbour] = {}
        self._faces: dict[int, FaceInfo] = {}
        self._checks: OrderedDict[bytes, None] = OrderedDict()
        self._look_again = asyncio.Event()
        self._has_knocked_at_guests = False

    async def _start(self) -> None:
        self._connection.handle(AGENT, self._on_packet)
        self._cleanup.callback(self._close_all)
        self._tasks.keep_running(self._discover)

    def _close_all(self) -> None:
        self._on_news = lambda *_: None
        for each in list(self._by_pipe.values()):
            self._forget(each)

    def pipe_of(self, face: int) -> int:
        """The number of the pipe on one of the forwarder's faces. Any other number stays as it is."""
        return self._by_link[face].pipe.number if face in self._by_link else face

    def link_of(self, pipe: int) -> int | None:
        return self._by_pipe[pipe].link if pipe in self._by_pipe else None

    def chain_of(self, pipe: int) -> bytes:
        """A neighbour's certificates, which it does not send twice."""
        return self._by_pipe[pipe].greeter.chain if pipe in self.alive else b""

    @property
    def guests(self) -> set[int]:
        return {each.pipe.number for link, each in self._by_link.items() if self._faces[link].on_demand}

    @property
    def narrow(self) -> set[int]:
        return {pipe for pipe in self.alive if self._by_pipe[pipe].is_narrow}

    def thin_links(self) -> list[int]:
        return [link for link, each in self._by_link.items() if each.is_thin]

    def announce(self) -> None:
        for each in self._by_pipe.values():
            each.announce()

    def hear_state(self, pipe: int, state: bytes) -> bool:
        """False if that pipe is a stranger's."""
        if neighbour := self._by_pipe.get(pipe):
            neighbour.hear_state(state)
        return neighbour is not None

    def check_all(self, token: bytes = b"", source: int | None = None) -> bool:
        """Have every link of the network tried, and its root beat. False if this check has passed before."""
        if (token := token[:_CHECK_BYTES] or chance.token(_CHECK_BYTES)) in self._checks:
            return False
        self._checks[token] = None
        if len(self._checks) > _CHECKS_REMEMBERED:
            self._checks.popitem(last=False)
        for pipe in self.alive:
            if pipe != source:
                self._tasks.spawn(self._pass_check(pipe, token))
        return True

    async def _pass_check(self, pipe: int, token: bytes) -> None:
        def is_latest() -> bool:
            return token == next(reversed(self._checks))

        with suppress(NoAnswer):
            await self._connection.express(
                CHECK, token, next_hop=pipe, turn=Turn(Urgency.CONTROL, None, is_latest)
            )

    def session_opened(self, pipe: Pipe) -> None:
        if pipe.number not in self._by_pipe:
            self._by_pipe[pipe.number] = Neighbour(self._home, pipe, None)

    def session_closed(self, pipe: int) -> None:
        if pipe in self._by_pipe:
            self._forget(self._by_pipe[pipe])

    def forget_all(self) -> None:
        """The forwarder has restarted. Sessions outlive that, but their neighbours must be met anew."""
        for each in list(self._by_pipe.values()):
            if each.link is None:
                each.pipe.restart()
                each.lose()
            else:
                self._forget(each)
        self._has_knocked_at_guests = False
        self._look_again.set()

    async def on_knock(self, face: int, is_alike: bool) -> bytes | None:
        """A node of 0.1.0 gets no answer, since it would then send what we do not take."""
        if not (neighbour := await self._at_link(face)):
            return None
        if is_alike or not neighbour.incompatibility:
            neighbour.hear_knock()
        neighbour.knocked_at = clock.steady()
        return NODE_HEADER if is_alike else None

    async def _on_packet(self, request: Request) -> bytes | None:
        is_of_pipe = [each[0] for each in request.interest.name[len(AGENT) : -1]] == [tlv.SEQUENCE_COMPONENT]
        if is_of_pipe and (neighbour := await self._at_link(request.face)):
            return await neighbour.pipe.take(request.interest.parameters, request.is_marked)
        self.counters["dropped_unexpected"] += 1
        return None

    async def _at_link(self, face: int) -> Neighbour | None:
        if face not in self._by_link and not is_named(face):
            with suppress(NoAnswer):
                for each in await self._management.faces(face):
                    if each.point_to_point and not each.local:
                        self._open(each)
        return self._by_link.get(face)

    def _open(self, face: FaceInfo) -> None:
        async def exchange(packet: bytes) -> tuple[bytes, bool]:
            name = (*AGENT, tlv.element(tlv.SEQUENCE_COMPONENT, chance.token(4)))
            data = await self._connection.express(
                name, packet, lifetime=LONGEST_FLIGHT_SECONDS, next_hop=face.id
            )
            return data.content, data.is_marked

        if face.id not in self._by_link:
            neighbour, self._faces[face.id] = (
                Neighbour(self._home, Pipe(self._connection, exchange), face.id),
                face,
            )
            self._by_link[face.id] = self._by_pipe[neighbour.pipe.number] = neighbour

    def _forget(self, neighbour: Neighbour) -> None:
        neighbour.close()
        del self._by_pipe[neighbour.pipe.number]
        if neighbour.link is not None:
            del self._by_link[neighbour.link], self._faces[neighbour.link]

    async def _discover(self) -> None:
        while True:
            await self._connection.ready()
            asked_at = clock.steady()
            try:
                links = {face.id: face for face in await self._management.faces() if face.point_to_point}
            except NoAnswer:
                await asyncio.sleep(0.2)
                continue
            for link, each in list(self._by_link.items()):
                unheard = asked_at - each.knocked_at  # The list of faces may be a second old.
                has_left = (
                    self._faces[link].on_demand
                    and each.pipe.number not in self.alive
                    and unheard > _GUEST_SECONDS
                )
                if has_left or (link not in links and unheard > _DISCOVERY_SECONDS):
                    self._forget(each)
            for face in links.values():  # Nodes that knew our last run may by now knock only seldom.
                if not face.on_demand or not self._has_knocked_at_guests:
                    self._open(face)
            self._has_knocked_at_guests = True
            await nap(self._look_again, max(_DISCOVERY_SECONDS, self._home.timing.hello))

    def _update(self, pipe: int, now: Greeted | None) -> None:
        before = self.alive.pop(pipe, None)
        if now:
            self.alive[pipe] = now
        if before or now:
            self._on_news(pipe, before, now)

    def status(self) -> dict[str, Any]:
        gauged = [
            {
                "node": greeted.certificate.holder,
                "face": self.link_of(pipe),
                **self._by_pipe[pipe].pipe.status(),
            }
            for pipe, greeted in self.alive.items()
        ]
        return {
            "neighbours": sorted({each["node"] for each in gauged}),
            "neighbour_links": sorted(gauged, key=lambda each: each["node"]),
            "incompatible": [
                {"face": link, "uri": self._faces[link].uri, "problem": each.incompatibility}
                for link, each in self._by_link.items()
                if each.incompatibility
            ],
        }
