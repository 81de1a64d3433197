"""A node that is short of processor time finds timers and packets due together."""

import asyncio

from ndnapp.base import clock, timers
from ndnapp.call.caller.outbox import Draft
from tests.support import IN_POSTER, bed_of, site
from tests.virtual import virtually


@virtually
async def test_a_reply_is_passed_back_whenever_the_wait_for_it_ends():
    loop = asyncio.get_running_loop()

    def stall_after(turns):
        if turns:
            loop.call_soon(stall_after, turns - 1)
        else:
            loop._now += timers.QUICK_REPLY

    async with bed_of("virtual", "phone:r r:station", {"Misaki": site("station")}) as bed:
        seconds = []
        for turns in range(24):
            bed.offices["Misaki"]._announce = lambda _, turns=turns: stall_after(turns)
            began = clock.steady()
            async with bed.call("phone", Draft("119", "x", IN_POSTER), converse=False) as call:
                await call.until(lambda call=call: call.record.answer)
                seconds.append(clock.steady() - began)
                await call.until(lambda call=call: call.record.confirmed)
            await asyncio.sleep(5)
    assert max(seconds) < timers.REPEAT.first, seconds
