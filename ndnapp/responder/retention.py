"""A commander's device that erases its incidents once they have been closed for the town's retention time."""

import asyncio
import struct
from typing import NoReturn

from ndnapp.base import clock, timers
from ndnapp.base.retention import RetentionClock
from ndnapp.ledger import erasure
from ndnapp.ledger.device import Device

_CLOCK = struct.Struct("!dd")


async def keep_erasing(device: Device, days: float) -> NoReturn:
    store, looked_at = device.replica.store, None
    while True:
        if kept := store.private("retention").get(b""):
            before = RetentionClock(*_CLOCK.unpack(kept))
        else:
            before = RetentionClock(
                max((e.written_at for e in device.replica.graph.entries.values()), default=0), 0
            )
        elapsed = None if looked_at is None else clock.steady() - looked_at
        after = before.after(clock.now(), elapsed, days * erasure.DAY)
        store.keep_private("retention", b"", _CLOCK.pack(*after))
        looked_at = clock.steady()
        if not after.is_paused and device.me.role == "commander" and not device.is_revoked:
            ended = (each for each in device.mine() if each.ended_by and not each.erased_by)
            old = (
                e for e in ended if e.ended_by and e.ended_by.written_at < clock.now() - days * erasure.DAY
            )
            erasure.ask(device, [each for each in old if erasure.may_ask(device, each, days)])
        await asyncio.sleep(timers.HOUSEKEEPING)
