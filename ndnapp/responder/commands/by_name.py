"""Commands as they come by a socket: a name, and fields that are as yet unchecked."""

import asyncio
import inspect
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.base.typed import Json, checked_request
from ndnapp.responder.commands import (  # noqa: F401  For the table.
    callouts,
    chat,
    exercises,
    incidents,
    plans,
    review,
    situation,
    streets,
    tags,
    transport,
    triage,
    waiting,
)
from ndnapp.responder.commands.kit import COMMANDS, Kit


class Commands(Kit):
    def _begin(self, name: str, fields: Json) -> Any:
        if not (function := COMMANDS.get(name)):
            raise InputError(f"this responder does not know the command {name}; restart it")
        return function(self, **checked_request(function, fields))

    def run(self, name: str, fields: Json) -> Json:
        """Inside an event loop, commands that wait need `perform` instead."""
        result = self._begin(name, fields)
        return dict(asyncio.run(result) if inspect.iscoroutine(result) else result)

    async def perform(self, name: str, fields: Json) -> Json:
        result = self._begin(name, fields)
        return dict(await result if inspect.isawaitable(result) else result)
