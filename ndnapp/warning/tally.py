"""An office's running count of the nodes that have each warning, and how often it asks."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypedDict

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection
from ndnapp.warning.census import MOST_WARNINGS, take_census

log = logging.getLogger(__name__)
SLOW_SECONDS, _QUICK_SECONDS = 30, 4


class Count(TypedDict):
    at_least: int  # Nodes that have said that they have it.
    lacking: int  # Others, which did not have it when they last answered.
    as_of: float


@dataclass
class _Answers:
    as_of: float = 0
    holders: set[bytes] = field(default_factory=set)
    respondents: set[bytes] = field(default_factory=set)


class _Schedule:
    """Gaps that grow, since a warning spreads at first and then seldom."""

    def __init__(self, delay: float, gap: float, growth: float, longest: float) -> None:
        self._due_at, self._gap, self._growth, self._longest = clock.steady() + delay, gap, growth, longest

    def take_turn(self) -> bool:
        if is_due := clock.steady() >= self._due_at:
            self._due_at, self._gap = clock.steady() + self._gap, min(self._gap * self._growth, self._longest)
        return is_due


class Tally:
    """It adds up the answers to every census, so a node beyond a radio need not be asked each time."""

    def __init__(self, connection: Connection, identity: Identity) -> None:
        self._connection, self._identity = connection, identity
        self._answers: dict[bytes, _Answers] = {}
        self._begin()

    def _begin(self) -> None:
        self._quick = _Schedule(delay=0, gap=1, growth=1.5, longest=30)
        self._slow = _Schedule(delay=20, gap=60, growth=4, longest=3600)

    def of(self, warning: bytes) -> Count | None:
        if not (known := self._answers.get(warning)) or not known.respondents:
            return None
        lacking = known.respondents - known.holders
        return {"at_least": len(known.holders), "lacking": len(lacking), "as_of": known.as_of}

    async def count_if_due(self, warnings: Sequence[bytes]) -> None:
        if not self._answers.keys() >= set(warnings):
            self._begin()
        self._answers = {each: self._answers.get(each, _Answers()) for each in warnings}
        try:
            if self._quick.take_turn():
                await self.count(warnings, _QUICK_SECONDS, by_slow_links=False)
            if self._slow.take_turn():
                await self.count(warnings, SLOW_SECONDS, by_slow_links=True)
        except NdnappError as error:  # The last count stands, with its time.
            log.debug("could not count the nodes that have a warning: %s", error)

    async def count(self, warnings: Sequence[bytes], seconds: float, *, by_slow_links: bool) -> None:
        for start in range(0, len(warnings), MOST_WARNINGS):
            some = warnings[start : start + MOST_WARNINGS]
            found = await take_census(self._connection, self._identity, some, seconds, by_slow_links)
            for at, warning in enumerate(some):
                known = self._answers.setdefault(warning, _Answers())
                known.as_of = clock.now()
                known.respondents.update(found)
                known.holders.update(node for node, bits in found.items() if bits >> at & 1)
