"""A connection to the forwarder that outlives the forwarder."""

import asyncio
import itertools
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError, InputError, NdnappError
from ndnapp.base.tasks import Service, Tasks, first_of, nap
from ndnapp.net import packets, tlv
from ndnapp.net.link import ROUTES, Face, Link, Tunnel
from ndnapp.net.names import LOCALHOST, Name, is_prefix, prefixes
from ndnapp.net.packets import Data, Frame, Interest
from ndnapp.net.stream import PacketStream
from ndnapp.net.transport import Transport, configured_transport
from ndnapp.net.urgency import Turn

log = logging.getLogger(__name__)
_RECONNECT_SECONDS, _LONGEST_PAUSE_SECONDS, _REQUIRED_SECONDS = 0.2, 30, 1.5
# Well above NFD's limit, which it passes itself when it adds link fields to a stranger's largest packet.
_READ_BYTES = 1 << 17
_MAX_REQUESTS_IN_HAND = 16_384
_ORDINARY_TURN = Turn()
_FIRST_TUNNEL = 1 << 40  # Far above any number that a forwarder gives a face.


class NoAnswer(NdnappError):
    """An Interest brought no Data: it timed out, was Nacked, or there is no forwarder."""


class Nacked(NoAnswer):
    def __init__(self, reason: int) -> None:
        super().__init__("there is no route" if reason == packets.NACK_NO_ROUTE else f"Nack {reason}")
        self.reason = reason


@dataclass(frozen=True)
class Request:
    interest: Interest
    link: Link  # That it came in by.
    is_marked: bool = False


# Returns the content to answer with, a whole packet of its own making, or None to stay silent.
Handler: TypeAlias = Callable[[Request], Awaitable[bytes | Frame | None]]


class _Asked(NamedTuple):
    name: Name
    wire: bytes
    can_be_prefix: bool
    lifetime: float
    resend: float | None
    again: Callable[[], bytes]


@dataclass(eq=False)
class _Pending:
    can_be_prefix: bool
    result: asyncio.Future[Data | NoAnswer | None]  # None when it is time to ask again.


class Connection(Service):
    """Use as `async with Connection() as connection`. It connects, and reconnects, by itself.

    `transport` defaults to NDN_CLIENT_TRANSPORT, then to client.conf.

    It stands in for python-ndn's NDNApp, which discards the link fields that COPSS lives on, cannot
    shed load before parsing, and times Interests by the wall clock.
    """

    def __init__(
        self, transport: str | None = None, *, quiet: bool = False, counters: Counter[str] | None = None
    ) -> None:
        super().__init__(counters)
        self._report = log.debug if quiet else log.warning
        self.transport = Transport(transport or configured_transport())
        # Sees each Interest's link before any parsing, so that a flood is cheap to shed.
        self.admit: Callable[[Link], bool] = lambda _: True
        self._stream: PacketStream | None = None
        self._ready = asyncio.Event()
        self._setups: list[Callable[[], Awaitable[object]]] = []
        self._setup_added = asyncio.Event()
        self._handlers: dict[Name, Handler] = {}
        self._pending: dict[Name, list[_Pending]] = {}
        self._requests = Tasks(self.counters)
        self.tunnel_numbers = itertools.count(_FIRST_TUNNEL)
        self.trouble = ""  # Why it is not connected.

    async def _start(self) -> None:
        self._cleanup.push_async_callback(self._requests.close)
        self._tasks.keep_running(self._stay_connected)

    @property
    def connected(self) -> bool:
        return self._ready.is_set()

    async def ready(self) -> None:
        """Wait until connected, with every `on_connect` step done."""
        await self._ready.wait()

    async def require(self) -> None:
        """For commands that should fail, and not wait, when there is no forwarder."""
        try:
            await asyncio.wait_for(self.ready(), _REQUIRED_SECONDS)
        except TimeoutError:
            absent = f"no forwarder at {self.transport.uri}; start NFD, or set NDN_CLIENT_TRANSPORT"
            raise NoAnswer(self.trouble or absent) from None

    def on_connect(self, setup: Callable[[], Awaitable[object]]) -> None:
        """Run `setup` on this connection and on each later one: a new face has no routes or flags."""
        self._setups.append(setup)
        self._ready.clear()
        self._setup_added.set()

    def handle(self, prefix: Name, handler: Handler | None) -> None:
        """Give Interests under `prefix` to `handler`. This adds no route."""
        if handler:
            self._handlers[prefix] = handler
        else:
            self._handlers.pop(prefix, None)

    async def _stay_connected(self) -> None:
        complaint, pause = "", _RECONNECT_SECONDS
        while True:
            stream, refused = PacketStream(self._receive, _READ_BYTES), False
            try:
                await self.transport.connect(stream)
                if complaint.startswith(("no forwarder", "lost")):
                    self._report("connected to the forwarder at %s", self.transport.uri)
                    complaint = ""
                self._stream = stream
                await first_of(self._set_up(), self._closing(stream))
                problem = f"lost the forwarder at {self.transport.uri}"
            except OSError as error:
                problem = (
                    f"no forwarder at {self.transport.uri} ({error.strerror or 'no response'}); "
                    "start NFD, or set NDN_CLIENT_TRANSPORT"
                )
            except NdnappError as error:
                problem = f"the forwarder at {self.transport.uri} cannot be used: {error}"
                refused = not isinstance(error, NoAnswer)
            finally:
                self._disconnect(stream)
            if problem != complaint:
                self._report("%s. Still trying.", problem)
                self.trouble = complaint = problem
            # A refusal lasts until someone changes a key or a configuration.
            pause = min(max(4 * pause, 2), _LONGEST_PAUSE_SECONDS) if refused else _RECONNECT_SECONDS
            await asyncio.sleep(pause)

    @staticmethod
    async def _closing(stream: PacketStream) -> None:
        await stream.closed

    async def _set_up(self) -> None:
        done = 0
        while True:
            while done < len(self._setups):
                await self._setups[done]()
                done += 1
            self._ready.set()
            await nap(self._setup_added, 3600)

    def _disconnect(self, stream: PacketStream) -> None:
        stream.close()
        self._stream = None
        self._ready.clear()
        for waiting in self._pending.values():
            for pending in waiting:
                _settle(pending, NoAnswer("the forwarder has gone"))

    def send(self, frame: Frame, link: Link = ROUTES, turn: Turn = _ORDINARY_TURN) -> bool:
        if len(frame.packet) > packets.MAX_SEALED_BYTES:
            raise InputError(f"a packet of {len(frame.packet)} bytes is over {packets.MAX_SEALED_BYTES}")
        if isinstance(link, Tunnel):
            sent = link.send(frame.packet, turn)
        else:
            frame = frame._replace(next_hop=link.number) if isinstance(link, Face) else frame
            sent = self._stream is not None and self._stream.send(frame.encode())
        if not sent:
            self.counters["dropped_unsendable"] += 1
        return sent

    async def express(
        self,
        name: Name,
        parameters: bytes | None = None,
        *,
        lifetime: float = 2,
        resend: float | None = None,
        link: Link = ROUTES,
        can_be_prefix: bool = False,
        must_be_fresh: bool = False,
        hop_limit: int | None = None,
        signer: object = None,
        turn: Turn = _ORDINARY_TURN,
    ) -> Data:
        """Send an Interest, again every `resend` seconds, and return its Data or raise NoAnswer."""
        if isinstance(link, Tunnel) and parameters is not None and not signer:
            return Data(name, await link.call(name, parameters, turn), 0, None, b"")

        def make() -> tuple[Name, bytes]:
            return packets.make_interest(
                name,
                parameters,
                lifetime=lifetime,
                can_be_prefix=can_be_prefix,
                must_be_fresh=must_be_fresh,
                hop_limit=hop_limit,
                signer=signer,
            )

        asked = _Asked(*make(), can_be_prefix, lifetime, resend, lambda: make()[1])
        return await self._exchange(asked, link, turn)

    async def forward(self, interest: Interest, link: Link, turn: Turn = _ORDINARY_TURN) -> Data:
        """Pass on someone else's Interest, once. It keeps its nonce, so that forwarders can see a loop."""
        wire = interest.wire
        asked = _Asked(interest.name, wire, interest.can_be_prefix, interest.lifetime, None, lambda: wire)
        return await self._exchange(asked, link, turn)

    async def _exchange(self, asked: _Asked, link: Link, turn: Turn) -> Data:
        if isinstance(link, Tunnel):
            return await self._ask_through(asked, link, turn)
        loop = asyncio.get_running_loop()
        deadline, wire = clock.steady() + asked.lifetime, asked.wire
        pending = _Pending(asked.can_be_prefix, loop.create_future())
        self._pending.setdefault(asked.name, []).append(pending)
        try:
            while True:
                if not self.send(Frame(wire), link):
                    raise NoAnswer(f"no forwarder at {self.transport.uri}")
                patience = min(asked.resend or asked.lifetime, deadline - clock.steady())
                timer = loop.call_later(patience, _settle, pending, None)
                try:
                    outcome = await pending.result
                finally:
                    timer.cancel()
                if isinstance(outcome, NoAnswer):
                    raise outcome
                if outcome:
                    return outcome
                pending.result = loop.create_future()
                if not asked.resend or clock.steady() >= deadline:
                    raise NoAnswer("nothing answered in time")
                wire = asked.again()
        finally:
            self._pending[asked.name].remove(pending)
            if not self._pending[asked.name]:
                del self._pending[asked.name]

    async def _ask_through(self, asked: _Asked, tunnel: Tunnel, turn: Turn) -> Data:
        try:
            data = packets.parse_data(await tunnel.ask(asked.wire, turn))
        except DecodeError as error:
            self.counters["dropped_malformed"] += 1
            raise NoAnswer(str(error)) from None
        if not (is_prefix(asked.name, data.name) if asked.can_be_prefix else asked.name == data.name):
            raise NoAnswer("what came back has another name")
        return data

    def _receive(self, wire: bytes) -> None:
        try:
            frame = packets.parse_frame(wire)
            if not frame.packet:
                return
            if frame.nack is not None:
                for pending in self._pending.get(packets.parse_interest(frame.packet).name, ()):
                    _settle(pending, Nacked(frame.nack))
            elif frame.packet[0] != tlv.INTEREST:
                self._on_data(packets.parse_data(frame.packet)._replace(is_marked=frame.is_marked))
            elif self.admit(Face(frame.incoming_face or 0)):
                self.take_interest(packets.parse_interest(frame.packet), frame)
        except DecodeError:
            self.counters["dropped_malformed"] += 1

    def _on_data(self, data: Data) -> None:
        for prefix in prefixes(data.name):
            for pending in self._pending.get(prefix, ()):
                if pending.can_be_prefix or prefix == data.name:
                    _settle(pending, data)

    def take_interest(self, interest: Interest, frame: Frame) -> None:
        request = Request(interest, Face(frame.incoming_face or 0), frame.is_marked)
        if not (handler := self._handler_for(request, packets.MAX_SEALED_BYTES)):
            return
        if len(self._requests) >= _MAX_REQUESTS_IN_HAND:
            self.counters["dropped_too_many_requests"] += 1
        else:
            self._requests.spawn(self._reply(handler, request, frame.pit_token))

    async def _reply(self, handler: Handler, request: Request, pit_token: bytes | None) -> None:
        if answer := await self._answer(handler, request, packets.MAX_SEALED_BYTES):
            self.send(answer._replace(pit_token=pit_token))

    async def serve(self, interest: Interest, tunnel: Tunnel, *, whole: bool) -> bytes | None:
        """The answer to what came through a tunnel: a `whole` Data, or its content. Raises DecodeError."""
        request = Request(interest, tunnel)
        if is_prefix(LOCALHOST, interest.name):
            raise DecodeError("an Interest from afar is for this machine only")
        if not (handler := self._handler_for(request, packets.MAX_PACKET_BYTES)):
            return None
        if whole:
            frame = await self._answer(handler, request, packets.MAX_PACKET_BYTES)
            return frame.packet if frame else None
        content = await handler(request)
        return (
            None if isinstance(content, Frame) or len(content or b"") > packets.MAX_PACKET_BYTES else content
        )

    def _handler_for(self, request: Request, most_bytes: int) -> Handler | None:
        handler = next(filter(None, map(self._handlers.get, prefixes(request.interest.name))), None)
        if handler is None or len(request.interest.wire) > most_bytes:
            self.counters["dropped_unexpected"] += 1
            return None
        return handler

    async def _answer(self, handler: Handler, request: Request, most_bytes: int) -> Frame | None:
        try:
            answer = await handler(request)
        except DecodeError:
            self.counters["dropped_malformed"] += 1
            return None
        if answer is None:
            return None
        frame = (
            answer if isinstance(answer, Frame) else Frame(packets.make_data(request.interest.name, answer))
        )
        if len(frame.packet) > most_bytes:  # The asker chose a huge name.
            self.counters["dropped_oversize_answer"] += 1
            return None
        return frame


def _settle(pending: _Pending, outcome: Data | NoAnswer | None) -> None:
    if not pending.result.done():
        pending.result.set_result(outcome)
