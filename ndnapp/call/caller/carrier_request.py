"""Asking the access node to vouch for where the caller is."""

import asyncio
from contextlib import suppress

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.call.messages.body import NOWHERE, CallerKeys
from ndnapp.call.messages.statement import CARRIER, check_statement, open_statement, statement_request
from ndnapp.copss.client import Client
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import random_component
from ndnapp.net.trust import Trust


async def request_statement(connection: Connection, request: bytes, seconds: float) -> bytes:
    """Still sealed to the caller. Raises NoAnswer."""
    name, resend = (*CARRIER, random_component()), timers.CARRIER_WITH_FIX / 3
    return (await connection.express(name, request, lifetime=seconds, resend=resend)).content


async def ask_carrier(connection: Connection, keys: CallerKeys, seconds: float) -> bytes:
    """The statement, or nothing: a call goes out either way."""
    with suppress(NoAnswer, DecodeError):
        return open_statement(
            await request_statement(connection, statement_request(keys.public), seconds), keys
        )
    return b""


async def carriers_circle(connection: Connection, keys: CallerKeys, trust: Trust) -> tuple[Location, bytes]:
    """With its statement. NOWHERE if no carrier answers."""
    statement = await ask_carrier(connection, keys, timers.LOCAL_ANSWER)
    with suppress(DecodeError):
        return check_statement(statement, keys.public, trust)[0], statement
    return NOWHERE, b""


async def first_place(
    client: Client, keys: CallerKeys, trust: Trust, fix: Location | None
) -> tuple[Location, bytes]:
    """Where a new call is from, with the carrier's statement if there is one."""
    await client.connection.ready()
    if fix:
        return fix, await ask_carrier(client.connection, keys, timers.CARRIER_WITH_FIX)
    began = absent_at = clock.steady()
    while (found := await carriers_circle(client.connection, keys, trust))[0] == NOWHERE:
        await asyncio.sleep(timers.CARRIER_WITH_FIX)
        if not client.attachment.is_attached:  # It may be the carrier, and about to come back.
            absent_at = clock.steady()
        if clock.steady() > min(absent_at + timers.CARRIER, began + timers.CARRIER_WITH_NO_NODE):
            break
    return found
