"""One copy of the same sealed call to each office."""

import asyncio

from ndnapp.base import clock
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.caller.sealer import Sealer
from ndnapp.call.messages.confirmation import Confirmation, seal_confirmation
from ndnapp.call.messages.parts import seal_parts
from ndnapp.credentials.attributes import Audience
from ndnapp.net.connection import Connection
from ndnapp.testbed.experiment.baselines.direct import DirectDeployment, ask
from ndnapp.testbed.experiment.layout import SERVICE
from ndnapp.testbed.experiment.observing import Observed


class Unicast(DirectDeployment):
    async def place(self, connection: Connection, outbox: Outbox, call_id: bytes, observed: Observed) -> None:
        await connection.ready()
        record = outbox.get(call_id)
        sealer = Sealer(self.public, self.public.new_trust(), outbox, record)
        sealer.sign(observed.planned.place, b"")
        whole = [*seal_parts(record.keys.public, SERVICE, sealer.signed), sealer.attempt(Audience.FIRST, 0)]
        copies = [asyncio.create_task(ask(connection, f"office {each}", whole)) for each in self.offices]
        observed.is_sent = True
        try:
            for copy in asyncio.as_completed(copies):
                if reply := await copy:
                    break
            else:
                return
        finally:
            for each in copies:
                each.cancel()
        answer = sealer.read_answer(reply)
        observed.office, observed.answered_at = answer.office, clock.steady()
        # Only to the office that answered, which favours this baseline.
        confirmation = seal_confirmation(record.keys, SERVICE, Confirmation(1, answer.office_key))
        sealer.read_receipt(
            await ask(connection, f"office {answer.office}", [confirmation]), answer.office_key
        )
        observed.confirmed_at = clock.steady()
