"""Asking the local agent how it is."""

import json
from collections.abc import Mapping
from typing import Any

from ndnapp.copss.wire import STATUS, VERSION
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.packets import parsing
from ndnapp.net.segments import fetch_segments


async def read_status(connection: Connection) -> dict[str, Any]:
    try:
        content = await fetch_segments(connection, STATUS)
    except NoAnswer:
        raise NoAnswer(
            f"no agent runs beside the forwarder at {connection.transport.uri}; start `ndnapp node`"
        ) from None
    with parsing("the agent's status"):
        return dict(json.loads(content))


def version_problem(status: Mapping[str, Any]) -> str | None:
    """Why this release's programs cannot use the node that gave this status."""
    if (version := status.get("protocol", 0)) < VERSION:
        return "the node on this machine runs ndnapp 0.2.0 or earlier, which cannot serve this program; upgrade it"
    return (
        "the node on this machine is of a later release; upgrade this program" if version > VERSION else None
    )
