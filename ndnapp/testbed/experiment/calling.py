"""The product's own caller, observed."""

from collections.abc import Sequence
from contextlib import aclosing

from ndnapp.base import clock
from ndnapp.call.caller.call import Call, State
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.caller.outbox import Outbox
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.credentials.public import PublicParameters
from ndnapp.net.connection import Connection
from ndnapp.net.names import Name
from ndnapp.testbed.experiment.observing import Observed


async def follow_call(
    connection: Connection,
    public: PublicParameters,
    via: Sequence[Name],
    outbox: Outbox,
    call_id: bytes,
    observed: Observed,
    schedule: Schedule | None = None,
    kind: type[Call] = Call,
) -> None:
    """Until an office has all of it, and has been told that it was chosen."""
    trust = public.new_trust()
    async with (
        Client(connection, trust=trust, via=Via(via, public.via)) as client,
        kind(client, public, trust, outbox, call_id, converse=False, schedule=schedule) as call,
        aclosing(call.changes()) as changes,
    ):
        async for _ in changes:
            observed.is_sent = call.state != State.QUEUED
            if (answer := call.record.answer) and answer.office != observed.office:
                observed.office, observed.answered_at = answer.office, clock.steady()
            if call.record.is_settled:
                observed.confirmed_at = clock.steady()
                return
