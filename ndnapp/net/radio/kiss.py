"""KISS (Chepponis and Karn, 1987): frames to and from a modem, over a serial port or TCP."""

import asyncio
import logging
import socket
from collections.abc import Callable
from typing import cast

from ndnapp.base import clock, timers
from ndnapp.base.tasks import Service
from ndnapp.net.radio.settings import RadioSettings

log = logging.getLogger(__name__)
_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_DATA = b"\x00"  # On the modem's first port.
_LONGEST_BYTES = 8192


def encode(frame: bytes) -> bytes:
    return _END + _DATA + frame.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class KissStream(asyncio.Protocol):
    """Either end of the line. It skips the modem's other commands, and whatever is no frame."""

    def __init__(self, on_frame: Callable[[bytes], None]) -> None:
        self._on_frame, self._begun = on_frame, b""
        self._transport: asyncio.WriteTransport | None = None
        self.closed = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.WriteTransport, transport)

    def connection_lost(self, _: Exception | None) -> None:
        self._transport = None
        self.closed.set()

    def data_received(self, data: bytes) -> None:
        *whole, begun = (self._begun + data).split(_END)
        self._begun = begun[:_LONGEST_BYTES]
        for each in whole:
            if each.startswith(_DATA):
                self._on_frame(each[1:].replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE))

    def send(self, frame: bytes) -> None:
        if self._transport and self._transport.get_write_buffer_size() > _LONGEST_BYTES:
            self.close()  # The far end has hung. It must not send all that at once when it wakes.
        elif self._transport:
            self._transport.write(encode(frame))

    def close(self) -> None:
        if self._transport:
            self._transport.abort()


class Modem(Service):
    """It is opened again whenever it has been unplugged."""

    def __init__(
        self, settings: RadioSettings, on_frame: Callable[[bytes], None], on_change: Callable[[], None]
    ) -> None:
        super().__init__()
        self._settings, self._on_frame, self._on_change = settings, on_frame, on_change
        self._stream: KissStream | None = None
        self.problem, self.changed_at = "it is not open yet", clock.steady()

    async def _start(self) -> None:
        self._tasks.keep_running(self._keep_open)

    def send(self, frame: bytes) -> None:
        if self._stream:
            self._stream.send(frame)

    async def _keep_open(self) -> None:
        pause = 0.0
        while True:
            stream = KissStream(self._on_frame)
            try:
                async with asyncio.timeout(timers.MODEM_OPENING):
                    await self._open(stream)
                self._stream, pause = stream, 0
                self._note("")
                await stream.closed.wait()
                self._note("the modem has gone")
            except OSError as error:
                self._note(f"the modem cannot be opened ({error.strerror or str(error) or 'no response'})")
            finally:
                self._stream = None
                stream.close()
            await asyncio.sleep(pause := timers.RETRY.after(pause))

    def _note(self, problem: str) -> None:
        if problem and problem != self.problem:
            log.warning("the link %s is down: %s. Still trying.", self._settings.uri, problem)
        elif not problem:
            log.info("made the link %s", self._settings.uri)
        if bool(problem) != bool(self.problem):
            self.changed_at = clock.steady()
        self.problem = problem
        self._on_change()

    async def _open(self, stream: KissStream) -> None:
        loop, settings = asyncio.get_running_loop(), self._settings
        if settings.port:
            transport, _ = await loop.create_connection(lambda: stream, settings.place, settings.port)
            if line := transport.get_extra_info("socket"):
                line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            return
        import termios

        import serialx  # Most nodes have no use for it.

        try:
            await serialx.create_serial_connection(loop, lambda: stream, settings.place, settings.baud)
        except (serialx.SerialException, termios.error, ValueError) as error:
            raise OSError(str(error)) from None
