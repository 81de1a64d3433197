"""For programs that do their own networking, with python-ndn or any other library. See docs/library.md.

Nothing here sends a packet: it makes and reads what goes into them.
"""

import sqlite3
import tempfile
from collections.abc import Awaitable, Callable, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.timers import Timing
from ndnapp.copss import pubsub, wire
from ndnapp.copss.publication import Publication, published_name
from ndnapp.copss.tree import hello
from ndnapp.copss.tree.subscribe import Authority, Subscribe, Verdict
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import NoAnswer
from ndnapp.net.names import Name, from_uri, is_prefix, random_component, to_uri

__all__ = ["Packet", "Received", "Subscription", "fetch_victim", "publication"]


class Packet(NamedTuple):
    """An Interest to send."""

    name: list[bytes]
    parameters: bytes


class Received(NamedTuple):
    descriptor: str
    payload: bytes
    held: bool  # Answer it with an empty Data, or it is brought again.


def publication(descriptor: str, payload: bytes) -> Packet:
    """Nothing answers it."""
    salted = pubsub.salted(descriptor, payload)
    return Packet(list(published_name(salted)), salted.parameters)


class Subscription:
    """To one descriptor, at the agent beside the forwarder. Repeat its two exchanges every `renew_s`."""

    renew_s = Timing().renewal

    def __init__(self, bundle: Bundle, descriptor: str) -> None:
        self._identity = bundle.identity
        self._descriptor = wire.check_descriptor(from_uri(descriptor))
        # Handle these, and do not register them: the agent makes the routes.
        self.prefixes = [to_uri(self._descriptor)]

    def hello(self) -> Packet:
        """Send it with a HopLimit of 1, so that no agent further away answers."""
        name, parameters = hello.question()
        return Packet(list(name), parameters)

    def request(self, answer_to_hello: bytes) -> Packet:
        cookie = hello.read_answer(bytes(answer_to_hello)).cookie
        message = Subscribe(cookie, Timing().lease, Authority.CERTIFICATE, (self._descriptor,))
        return Packet([*wire.SUBSCRIBE, random_component()], message.signed_by(self._identity))

    def confirm(self, answer_to_request: bytes) -> None:
        if any(verdict := Verdict.from_bytes(bytes(answer_to_request or b""))):
            reason = verdict.reason or "the hello was too long ago"
            raise NdnappError(f"cannot subscribe to {to_uri(self._descriptor)}: {reason}")

    def read(self, name: Sequence[bytes], parameters: bytes | None) -> Received:
        """An Interest that came under one of `prefixes`."""
        fields = wire.read(bytes(parameters or b""), "the delivery")
        found, held = Publication.from_fields(fields, tuple(map(bytes, name))[:-2]), wire.Type.HELD in fields
        if not is_prefix(self._descriptor, found.descriptor):
            raise InputError(f"the publication is not under {to_uri(self._descriptor)}")
        return Received(*pubsub.unsalted(found), held)


async def fetch_victim(
    bundle: str | PathLike[str],
    database: str | PathLike[str],
    tag: str,
    get: Callable[[list[bytes]], Awaitable[bytes | None]],
    incident: str | None = None,
) -> dict[str, Any]:
    """A victim's record, as `triage show --json` gives it, from whichever device of the incident answers.

    `get(name)` sends an Interest with MustBeFresh, and returns the Data's content, or None. The incident's
    keys come from the `database` of a member, which is only read, and may be in use.
    """
    from ndnapp.responder.responder import opened  # Slow to import.
    from ndnapp.triage.lookup import Lookup

    async def get_or_raise(name: Name, fresh: bool) -> bytes:
        if (content := await get(list(name))) is None:
            raise NoAnswer("nothing answered")
        return bytes(content)

    with (
        tempfile.TemporaryDirectory() as folder,
        opened(Path(bundle), _snapshot(Path(database), Path(folder, "copy.db"))) as commands,
    ):
        commands.lookup = Lookup(commands.casebook, get_or_raise)
        return await commands.perform("fetch_victim", {"victim": tag, "incident": incident})


def _snapshot(database: Path, copy: Path) -> Path:
    try:
        with (
            closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=ro", uri=True)) as source,
            closing(sqlite3.connect(copy)) as target,
        ):
            source.backup(target)
    except sqlite3.Error as error:
        raise InputError(f"cannot read the database {database}: {error}") from None
    return copy
