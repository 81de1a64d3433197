"""Anyone can replay what they overheard at several nodes, and find an office by timing its replies.

A repeat may also mean that a reply was lost. So it is answered, but at a random moment, and ever more rarely.
"""

import asyncio
from collections import Counter, OrderedDict
from dataclasses import dataclass

from ndnapp.base import chance, clock, timers
from ndnapp.call.messages.envelope import Form, unwrap
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import is_service

_FREE_REPEATS, _REMEMBERED = 8, 50_000


@dataclass(slots=True)
class _Answered:
    repeats: int = 0
    rest: float = 0
    rests_until: float = 0


def _seeks_an_office(publication: Publication) -> bool:
    if not is_service(publication.descriptor):
        return False
    form = unwrap(publication)[0]
    return form.audience is not None or form == Form.AGAIN


class Reticence:
    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._answered: OrderedDict[bytes, _Answered] = OrderedDict()

    async def may_reply(self, delivery: Delivery) -> bool:
        """A held copy comes once, and is always answered. So is a caller who may have no office yet."""
        publication = delivery.publication
        if not (answered := self._answered.get(publication.id)):
            self._answered[publication.id] = _Answered()
            if len(self._answered) > _REMEMBERED:
                self._answered.popitem(last=False)
        if not answered or delivery.was_held:
            return True
        if clock.steady() < answered.rests_until:
            self._counters["replays_unanswered"] += 1
            return False
        answered.repeats += 1
        if answered.repeats >= _FREE_REPEATS and not _seeks_an_office(publication):
            answered.rest = timers.REPLY_REST.after(answered.rest)
            answered.rests_until = clock.steady() + answered.rest
        await asyncio.sleep(chance.source().uniform(0, timers.REPEATED_REPLY))
        return True
