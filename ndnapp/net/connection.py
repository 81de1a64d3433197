"""A connection to the forwarder that outlives the forwarder."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeAlias

from ndnapp.errors import DecodeError, InputError, NdnappError
from ndnapp.net import packets, tlv
from ndnapp.net.names import Name, prefixes
from ndnapp.net.packets import Data, Frame, Interest
from ndnapp.net.stream import PacketStream
from ndnapp.net.transport import Transport, configured_transport
from ndnapp.tasks import Service, Tasks, first_of, nap

log = logging.getLogger(__name__)
_RECONNECT_SECONDS = 0.2
# Well above NFD's limit, which it passes itself when it adds link fields to a stranger's largest packet.
_READ_BYTES = 1 << 17
_MAX_REQUESTS_IN_HAND = 4096


class NoAnswer(NdnappError):
    """An Interest brought no Data: it timed out, was Nacked, or there is no forwarder."""


class Nacked(NoAnswer):
    def __init__(self, reason: int) -> None:
        super().__init__("there is no route" if reason == packets.NACK_NO_ROUTE else f"Nack {reason}")
        self.reason = reason


@dataclass(frozen=True)
class Request:
    interest: Interest
    face: int  # The forwarder's face that it came in by; 0 without local fields.


# Returns the content to answer with, a whole packet of its own making, or None to stay silent.
Handler: TypeAlias = Callable[[Request], Awaitable[bytes | Frame | None]]


@dataclass(eq=False)
class _Pending:
    can_be_prefix: bool
    result: asyncio.Future[Data | NoAnswer]


class Connection(Service):
    """Use as `async with Connection() as connection`. It connects, and reconnects, by itself.

    `transport` defaults to NDN_CLIENT_TRANSPORT, then to client.conf.

    It stands in for python-ndn's NDNApp, which discards the link fields that COPSS lives on, cannot
    shed load before parsing, and times Interests by the wall clock.
    """

    def __init__(self, transport: str | None = None, *, quiet: bool = False) -> None:
        super().__init__()
        self._report = log.debug if quiet else log.warning
        self.transport = Transport(transport or configured_transport())
        # Sees each Interest's face before any parsing, so that a flood is cheap to shed.
        self.admit: Callable[[int], bool] = lambda _: True
        self._stream: PacketStream | None = None
        self._ready = asyncio.Event()
        self._setups: list[Callable[[], Awaitable[object]]] = []
        self._setup_added = asyncio.Event()
        self._handlers: dict[Name, Handler] = {}
        self._pending: dict[Name, list[_Pending]] = {}
        self._requests = Tasks(self.counters)

    async def _start(self) -> None:
        self._cleanup.push_async_callback(self._requests.close)
        self._tasks.keep_running(self._stay_connected)

    @property
    def connected(self) -> bool:
        return self._ready.is_set()

    async def ready(self) -> None:
        """Wait until connected, with every `on_connect` step done."""
        await self._ready.wait()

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
        complaint = ""
        while True:
            stream = PacketStream(self._receive, _READ_BYTES)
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
            finally:
                self._disconnect(stream)
            if problem != complaint:
                self._report("%s. Still trying.", problem)
                complaint = problem
            await asyncio.sleep(_RECONNECT_SECONDS)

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

    def send(self, frame: Frame) -> bool:
        if len(frame.packet) > packets.MAX_PACKET_BYTES:
            raise InputError(f"a packet of {len(frame.packet)} bytes is over {packets.MAX_PACKET_BYTES}")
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
        next_hop: int | None = None,
        can_be_prefix: bool = False,
        must_be_fresh: bool = False,
        signer: object = None,
    ) -> Data:
        """Send an Interest, again every `resend` seconds, and return its Data or raise NoAnswer."""

        def make() -> tuple[Name, bytes]:
            return packets.make_interest(
                name,
                parameters,
                lifetime=lifetime,
                can_be_prefix=can_be_prefix,
                must_be_fresh=must_be_fresh,
                signer=signer,
            )

        loop = asyncio.get_running_loop()
        deadline = loop.time() + lifetime
        final_name, wire = make()
        pending = _Pending(can_be_prefix, loop.create_future())
        self._pending.setdefault(final_name, []).append(pending)
        try:
            while True:
                if not self.send(Frame(wire, next_hop=next_hop)):
                    raise NoAnswer(f"no forwarder at {self.transport.uri}")
                await asyncio.wait([pending.result], timeout=min(resend or lifetime, deadline - loop.time()))
                if pending.result.done():
                    if isinstance(outcome := pending.result.result(), NoAnswer):
                        raise outcome
                    return outcome
                if not resend or loop.time() >= deadline:
                    raise NoAnswer("nothing answered in time")
                _, wire = make()
        finally:
            self._pending[final_name].remove(pending)
            if not self._pending[final_name]:
                del self._pending[final_name]

    def _receive(self, wire: bytes) -> None:
        try:
            frame = packets.parse_frame(wire)
            if not frame.packet:
                return
            if frame.nack is not None:
                for pending in self._pending.get(packets.parse_interest(frame.packet).name, ()):
                    _settle(pending, Nacked(frame.nack))
            elif frame.packet[0] != tlv.INTEREST:
                self._on_data(packets.parse_data(frame.packet))
            elif self.admit(frame.incoming_face or 0):
                self._on_interest(packets.parse_interest(frame.packet), frame)
        except DecodeError:
            self.counters["dropped_malformed"] += 1

    def _on_data(self, data: Data) -> None:
        for prefix in prefixes(data.name):
            for pending in self._pending.get(prefix, ()):
                if pending.can_be_prefix or prefix == data.name:
                    _settle(pending, data)

    def _on_interest(self, interest: Interest, frame: Frame) -> None:
        handler = next(filter(None, map(self._handlers.get, prefixes(interest.name))), None)
        # We send no forwarding hints. With one, a stranger could steer a publication round every agent.
        if handler is None or interest.has_hint or len(interest.wire) > packets.MAX_PACKET_BYTES:
            self.counters["dropped_unexpected"] += 1
        elif len(self._requests) >= _MAX_REQUESTS_IN_HAND:
            self.counters["dropped_too_many_requests"] += 1
        else:
            self._requests.spawn(self._answer(handler, interest, frame))

    async def _answer(self, handler: Handler, interest: Interest, frame: Frame) -> None:
        try:
            answer = await handler(Request(interest, frame.incoming_face or 0))
        except DecodeError:
            self.counters["dropped_malformed"] += 1
            return
        if isinstance(answer, bytes):
            answer = Frame(packets.make_data(interest.name, answer))
        if answer and len(answer.packet) > packets.MAX_PACKET_BYTES:  # The asker chose a huge name.
            self.counters["dropped_oversize_answer"] += 1
        elif answer:
            self.send(answer._replace(pit_token=frame.pit_token))


def _settle(pending: _Pending, outcome: Data | NoAnswer) -> None:
    if not pending.result.done():
        pending.result.set_result(outcome)
