"""How an office tells `doctor`, on the same machine, what is wrong with it."""

import json
from collections.abc import Callable, Iterable

from ndnapp.base import timers
from ndnapp.base.troubles import Trouble, trouble
from ndnapp.net.connection import Connection, Request
from ndnapp.net.management import Management
from ndnapp.net.names import Name, name_of, random_component
from ndnapp.net.packets import parsing


def storage_trouble(office: str, cause: str) -> Trouble:
    return trouble(
        "storage", f"the office {office} answers no call that it cannot store: {cause}; mend that disk"
    )


def _name(service: str, office: str) -> Name:
    return name_of("localhost", "ndnapp", "office", service, office)


def serve_troubles(
    connection: Connection, service: str, office: str, find: Callable[[], Iterable[Trouble]]
) -> None:
    async def answer(_: Request) -> bytes:
        return json.dumps(list(find()), ensure_ascii=False).encode(errors="replace")

    Management(connection).serve(_name(service, office), answer)


async def ask_troubles(connection: Connection, service: str, office: str) -> list[Trouble]:
    """Raises NoAnswer if that office is not beside this forwarder, or is of release 0.2.0."""
    data = await connection.express((*_name(service, office), random_component()), resend=timers.GLANCE)
    with parsing("the office's report"):
        return list(json.loads(data.content))
