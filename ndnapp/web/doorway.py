"""Accepting connections within the limit of open files. A phone that walks away closes none of its own."""

import asyncio
import errno
import resource
import socket
import ssl
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ndnapp.base.tasks import Service

_WANTED_FILES, _KEPT_BACK_FILES = 20_000, 128  # Kept back for databases, the forwarder and the pages' files.
_BACKLOG, _HANDSHAKE_SECONDS, _PAUSE_SECONDS = 1024, 20, 0.1
_TLS_HANDSHAKE = b"\x16"
_OUT_OF_FILES = errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM


def _room_for_connections() -> int:
    """After raising the soft limit as far as is allowed and useful."""
    soft, hard = (
        _WANTED_FILES if each == resource.RLIM_INFINITY else min(each, _WANTED_FILES)
        for each in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    with suppress(ValueError, OSError):
        if soft < hard:
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            soft = hard
    return soft - min(_KEPT_BACK_FILES, soft // 2)


async def _first_byte(accepted: socket.socket) -> bytes:
    """It is left to be read. If none comes, the socket is closed."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(accepted, readable.set)
    try:
        try:
            await asyncio.wait_for(readable.wait(), _HANDSHAKE_SECONDS)
        finally:
            loop.remove_reader(accepted)
        return accepted.recv(1, socket.MSG_PEEK)
    except BaseException:
        accepted.close()
        raise


class _Watched(asyncio.Protocol):
    """Passes everything on to the server's own protocol, and notes when the peer was last heard."""

    def __init__(self, inner: asyncio.Protocol, by_silence: "OrderedDict[_Watched, None]") -> None:
        self.inner, self._by_silence = inner, by_silence
        self.transport: asyncio.Transport | None = None
        self.opening: asyncio.Task[None] | None = None
        self.pause_writing, self.resume_writing = inner.pause_writing, inner.resume_writing  # type: ignore[method-assign]
        self.eof_received = inner.eof_received  # type: ignore[method-assign]

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        self.inner.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if self in self._by_silence:
            self._by_silence.move_to_end(self)
        self.inner.data_received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._by_silence.pop(self, None)
        if self.transport:
            self.inner.connection_lost(error)

    def abort(self) -> None:
        self._by_silence.pop(self, None)
        if self.transport:
            self.transport.abort()
        elif self.opening:
            self.opening.cancel()


class Doorway(Service):
    """It never refuses a new connection: the one that has been silent for longest makes room."""

    def __init__(self, counters: Counter[str]) -> None:
        super().__init__(counters)
        self.room = _room_for_connections()
        self._by_silence: OrderedDict[_Watched, None] = OrderedDict()
        self._spared: set[object] = set()

    async def _start(self) -> None:
        pass

    def listen(
        self,
        host: str,
        port: int,
        protocol: Callable[[], asyncio.Protocol],
        tls: ssl.SSLContext | None,
        *,
        plain_too: bool = False,
    ) -> int:
        """Gives the port. Raises OSError. With `plain_too`, a connection's first byte says whether it is TLS."""
        listeners: list[socket.socket] = []
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        try:
            for family, address in dict.fromkeys((each[0], each[4]) for each in found):
                try:
                    where = (address[0], port, *address[2:])
                    listeners.append(socket.create_server(where, family=family, backlog=_BACKLOG))
                    port = listeners[-1].getsockname()[1]
                except OSError as error:  # A name may have an address of a family that this machine lacks.
                    if len(found) == 1 or error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                        raise
            if not listeners:
                raise OSError(errno.EADDRNOTAVAIL, "this machine has no such address")
        except OSError:
            for each in listeners:
                each.close()
            raise
        for each in listeners:
            self._cleanup.enter_context(each).setblocking(False)
            self._tasks.spawn(self._accept(each, protocol, tls, plain_too))
        return port

    @contextmanager
    def sparing(self, transport: object) -> Iterator[None]:
        """For a connection that is in use though silent. At most half of the room may be so spared."""
        self._spared.add(transport)
        try:
            yield
        finally:
            self._spared.discard(transport)

    def _shed(self) -> None:
        for _ in range(len(self._by_silence)):
            if (quietest := next(iter(self._by_silence))).transport not in self._spared:
                self.counters["shed_connections"] += 1
                quietest.abort()
                return
            self._by_silence.move_to_end(quietest)

    async def _accept(
        self,
        listener: socket.socket,
        protocol: Callable[[], asyncio.Protocol],
        tls: ssl.SSLContext | None,
        plain_too: bool,
    ) -> None:
        while True:
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                if error.errno in _OUT_OF_FILES:  # Something else has taken what was kept back.
                    self.room = max(len(self._by_silence) - _KEPT_BACK_FILES // 4, self.room // 2, 8)
                    self._shed()
                await asyncio.sleep(_PAUSE_SECONDS)
                continue
            for _ in range(len(self._by_silence) + 1 - self.room):
                self._shed()
            self._by_silence[watched := _Watched(protocol(), self._by_silence)] = None
            watched.opening = self._tasks.spawn(self._open(watched, accepted, tls, plain_too))
            await asyncio.sleep(0)  # Lets what was shed close, and calls be served during a rush.

    @staticmethod
    async def _open(
        watched: _Watched, accepted: socket.socket, tls: ssl.SSLContext | None, plain_too: bool
    ) -> None:
        try:
            if tls and plain_too and await _first_byte(accepted) != _TLS_HANDSHAKE:
                tls = None
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: watched, accepted, ssl=tls, ssl_handshake_timeout=_HANDSHAKE_SECONDS if tls else None
            )
        except OSError:  # A phone that does not trust the certificate hangs up.
            watched.abort()
