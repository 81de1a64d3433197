"""How a command reaches a device's database: through the running responder, or else by itself.

Only one process may write a database, or two would sign entries under one name.
"""

import asyncio
import hashlib
import inspect
import json
import logging
import os
import socket
import sqlite3
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar, overload

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError, ServerFault
from ndnapp.base.locks import InUse
from ndnapp.base.storage import read_document
from ndnapp.base.typed import Json, checked_result
from ndnapp.maps.map_file import MapFile
from ndnapp.responder.commands.kit import Kit, name_of

log = logging.getLogger(__name__)
P = ParamSpec("P")
R = TypeVar("R")
Perform: TypeAlias = Callable[[str, Json], Awaitable[Json]]
_MAX_REQUEST_BYTES, _MOST_ADDRESS_BYTES = 64_000_000, 100
_PATIENCE_SECONDS = 20


def _socket_paths(database: Path) -> list[Path]:
    """Beside the database, which whoever may use it can reach. The second is for a disk that holds no sockets."""
    database, runtime = database.resolve(), os.environ.get("XDG_RUNTIME_DIR")
    beside = database.with_name(f".ndnapp-{hashlib.sha256(os.fsencode(database.name)).hexdigest()[:12]}.sock")
    spare = f"ndnapp-{hashlib.sha256(bytes(database)).hexdigest()[:24]}.sock"
    return [beside, Path(runtime, spare)] if runtime else [beside]


@contextmanager
def _short_name(path: Path) -> Iterator[str]:
    """A socket's address holds about 100 bytes, so a deep folder is reached by a short way."""
    if len(bytes(path)) < _MOST_ADDRESS_BYTES:
        yield str(path)
    elif os.path.isdir("/proc/self/fd"):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            yield f"/proc/self/fd/{folder}/{path.name}"
        finally:
            os.close(folder)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            (way := Path(temporary, "d")).symlink_to(path.parent)
            yield str(way / path.name)


def _bind(listener: socket.socket, database: Path) -> Path:
    for path in _socket_paths(database):
        try:
            path.unlink(missing_ok=True)  # We hold the database's lock, so it is a dead responder's.
            with _short_name(path) as name:
                listener.bind(name)
            path.chmod(0o600)  # Before it listens.
            return path
        except OSError as error:
            cause = error.strerror
    raise NdnappError(
        f"cannot make a socket beside {database} ({cause}); set XDG_RUNTIME_DIR to a private folder"
    )


def _connect(link: socket.socket, database: Path) -> bool:
    for path in _socket_paths(database):
        with suppress(OSError), _short_name(path) as name:
            # In a folder that others may write to, anyone could have put a socket there.
            if path.lstat().st_uid in (os.getuid(), database.stat().st_uid):
                link.connect(name)
                return True
    return False


def _refusal(error: Exception, command: str) -> Json:
    if isinstance(error, sqlite3.Error):
        error = NdnappError(error, code="storage_failed")
    known = (
        error if isinstance(error, NdnappError) else ServerFault.logged(log, f"the command {command}", error)
    )
    is_input = isinstance(known, InputError)
    return {"error": str(known), "is_input": is_input, "code": known.code, "values": known.values}


def _owner(bundle: Path) -> str:
    return owner_of(read_document(bundle, "staff bundle"))


def owner_of(fields: Mapping[str, Any]) -> str:
    return f"{fields['name']} {fields['public']['anchor']}"


@asynccontextmanager
async def serving(bundle: Path, database: Path, run: Perform) -> AsyncIterator[None]:
    async with serving_all(database, {_owner(bundle): run}.get):
        yield


@asynccontextmanager
async def serving_all(database: Path, find: Callable[[str], Perform | None]) -> AsyncIterator[None]:
    """`find` is given what `owner_of` gives for the asker's bundle."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        response: Json
        command = ""
        try:
            asker, command, arguments = json.loads(await reader.readline())
            if not (run := find(asker)):
                raise InputError(f"{database} belongs to someone else, or to another deployment")
            response = {"result": await run(command, arguments)}
        except Exception as error:
            response = _refusal(error, command)
        with suppress(ConnectionError):
            writer.write(json.dumps(response).encode())
            writer.close()
            await writer.wait_closed()

    with socket.socket(socket.AF_UNIX) as listener:
        path = _bind(listener, database)
        server = await asyncio.start_unix_server(answer, sock=listener, limit=_MAX_REQUEST_BYTES)
        try:
            yield
        finally:
            server.close()
            path.unlink(missing_ok=True)


def ask_responder(bundle: Path, database: Path, command: str, arguments: Json) -> Json | None:
    """None if no responder is running."""
    with socket.socket(socket.AF_UNIX) as link:
        if not _connect(link, database):
            return None
        try:
            link.sendall(json.dumps([_owner(bundle), command, arguments]).encode() + b"\n")
            response = json.load(link.makefile("rb"))
        except (ValueError, ConnectionError):
            raise NdnappError(
                "the responder stopped before it answered; check whether this was recorded"
            ) from None
    if "error" in response:
        kind = (
            InputError
            if response["is_input"]
            else ServerFault
            if response["code"] == ServerFault.code
            else NdnappError
        )
        raise kind(response["error"], code=response["code"], **response["values"])
    return dict(response["result"])


class Remote:
    def __init__(self, bundle: Path, database: Path, map_file: MapFile | None = None) -> None:
        self.bundle, self.database = bundle, database
        self._map = map_file  # A running responder uses its own.
        self.was_running = False  # Whether a running responder gave the last result.

    @overload
    def ask(
        self, command: Callable[Concatenate[Kit, P], Awaitable[R]], /, *_: P.args, **fields: P.kwargs
    ) -> R: ...

    @overload
    def ask(self, command: Callable[Concatenate[Kit, P], R], /, *_: P.args, **fields: P.kwargs) -> R: ...

    def ask(self, command: Callable[..., Any], /, *ordered: Any, **fields: Any) -> Any:
        fields |= zip(list(inspect.signature(command).parameters)[1:], ordered, strict=False)
        return checked_result(command, self._perform(name_of(command), fields))

    async def perform(self, name: str, fields: Json) -> Json:
        return await asyncio.to_thread(self._perform, name, fields)

    def _perform(self, name: str, fields: Json) -> Json:
        deadline = clock.steady() + _PATIENCE_SECONDS
        while (result := ask_responder(self.bundle, self.database, name, fields)) is None:
            from ndnapp.responder.responder import opened  # Slow to import, and not needed while one runs.

            try:
                with opened(self.bundle, self.database, patience=0) as commands:
                    self.was_running, commands.map = False, self._map
                    return commands.run(name, json.loads(json.dumps(fields)))
            except InUse:  # By a responder that is starting, or by another command.
                if clock.steady() > deadline:
                    raise
                time.sleep(0.05)
        self.was_running = True
        return result
