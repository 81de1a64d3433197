"""A practice call, by the path that a real one takes. The office answers it, and shows it to no dispatcher."""

import asyncio
from contextlib import closing, suppress

from ndnapp.base import clock
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.messages.body import Mark
from ndnapp.copss.client import Client
from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.location import Location
from ndnapp.health.report import Practice
from ndnapp.net.connection import Connection

_PATIENCE_SECONDS, _MOST_RADIO_SECONDS = 45, 3600


async def practise(transport: str, public: PublicParameters, site: str, at: Location | None) -> Practice:
    began, trust, made = clock.steady(), public.new_trust(), Practice(int(clock.now()), "")
    draft = Draft(public.services[0], f"PRACTICE: the daily test from {site}.", at, marks=Mark.PRACTICE)
    with closing(Outbox(None)) as outbox:
        async with (
            Connection(transport, quiet=True) as connection,
            Client(connection, trust=trust) as client,
            Call(client, public, trust, outbox, outbox.add(draft), converse=False) as call,
        ):
            while not call.record.is_settled:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_PATIENCE_SECONDS):
                        await call.until(lambda: call.record.answer)
                        if not made.office and (answer := call.record.answer):
                            made = Practice(made.at, answer.office, round(1000 * (clock.steady() - began)))
                        await call.until(lambda: call.record.is_settled)
                if call.radio_wait is None or clock.steady() > began + _MOST_RADIO_SECONDS:
                    break
    return made
