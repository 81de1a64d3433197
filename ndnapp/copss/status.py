"""Asking the local agent how it is."""

import json
from typing import Any

from ndnapp.copss.wire import STATUS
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
