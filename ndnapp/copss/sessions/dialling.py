"""Opening a session with the node at a prefix."""

import asyncio
from contextlib import suppress

from ndnapp.base import clock, timers
from ndnapp.base.tasks import Tasks, nap
from ndnapp.base.wire import Reader
from ndnapp.copss.sessions import admission
from ndnapp.copss.sessions.handshake import Dialling, Opened
from ndnapp.copss.sessions.link import OPEN, PING
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import LOCALHOP, Name, random_component
from ndnapp.net.trust import Trust

HEADER = b"O\x01"
BUSY, OPENED = b"\x00", b"\x01"
_BLIND_GAPS, _MOST_PUZZLES = 4, 8


class Pace:
    """Shared by the dials of which one is enough. They may all cross one thin link, with other people's."""

    def __init__(self, silence: float = 0) -> None:
        """`silence` is how long something else of ours has been unanswered."""
        self.round_trip, self._is_behind = silence, bool(silence)
        self._dialled: set[Name] = set()
        self._unanswered: dict[Name, float] = {}

    def is_clear(self, since: float | None = None) -> bool:
        """Whether nothing of ours may be ahead in a queue: at all, or of a ping that was asked then."""
        if since is None:
            return not (self._unanswered or self._is_behind)
        return all(since > each for each in self._unanswered.values())

    def note_opening(self, prefix: Name) -> None:
        if prefix not in self._dialled:  # Only its first, so that no node can keep the others waiting.
            self._dialled.add(prefix)
            self._unanswered[prefix] = clock.steady()

    def note_end(self, prefix: Name) -> None:
        self._unanswered.pop(prefix, None)


async def dial(
    connection: Connection, trust: Trust, prefix: Name, *, pace: Pace | None = None
) -> tuple[Opened, Certificate]:
    """Raises NoAnswer, or DecodeError if what answers is no node of this deployment."""
    dialling, solution, pace = Dialling(prefix), bytes(admission.SOLUTION_BYTES), pace or Pace()
    hop_limit = 2 if prefix == LOCALHOP else None  # It reaches zero at a node one link away.
    for _ in range(_MOST_PUZZLES):
        content, took = await _open(connection, prefix, HEADER + dialling.key + solution, hop_limit, pace)
        reader = Reader(content, "the answer to an opening")
        reader.header(HEADER)
        if reader.take(1) == OPENED:
            opened, node = dialling.finish(reader.rest(), trust)
            return opened._replace(took=took), node
        solution = await admission.solve(dialling.key, reader.rest())
    raise NoAnswer("the node is too busy to open a session")


async def _open(
    connection: Connection, prefix: Name, opening: bytes, hop_limit: int | None, pace: Pace
) -> tuple[bytes, float]:
    """The answer, and how long it took.

    Opening a session costs many bytes. A second is opened only if its node answers a ping before the first opens.
    """
    tasks, news = Tasks(connection.counters), asyncio.Event()
    outcomes: list[tuple[bytes, float] | NoAnswer] = []
    opened_at = passed_at = 0.0

    async def ask() -> None:
        name, asked_at = (*prefix, *OPEN, random_component()), clock.steady()
        try:
            data = await connection.express(
                name, opening, lifetime=timers.PACKET_LIFETIME, hop_limit=hop_limit
            )
            outcomes.append((data.content, clock.steady() - asked_at))
        except NoAnswer as failure:
            outcomes.append(failure)
        news.set()

    async def ping() -> None:
        nonlocal passed_at
        name, asked_at = (*prefix, *PING, random_component()), clock.steady()
        with suppress(NoAnswer):
            await connection.express(name, lifetime=timers.PACKET_LIFETIME, hop_limit=hop_limit)
            pace.round_trip = clock.steady() - asked_at
            if asked_at > opened_at:
                passed_at = asked_at
                news.set()

    try:
        gap, blind_since = timers.DIAL.first, clock.steady()
        while not outcomes:
            longest_gap = max(timers.DIAL.longest, pace.round_trip)
            is_its_turn = (
                pace.is_clear(passed_at) if passed_at > opened_at else not opened_at and pace.is_clear()
            )
            is_blind = clock.steady() > blind_since + _BLIND_GAPS * longest_gap  # A flooded node drops pings.
            if is_its_turn or is_blind:
                opened_at = blind_since = clock.steady()
                pace.note_opening(prefix)
                tasks.spawn(ask())
            else:
                tasks.spawn(ping())
            await nap(news, max(gap if opened_at else min(3 * gap, timers.DIAL.longest), pace.round_trip))
            gap = timers.DIAL.after(gap)
    finally:
        tasks.cancel()
        pace.note_end(prefix)
    if isinstance(outcomes[0], NoAnswer):
        raise outcomes[0]
    return outcomes[0]
