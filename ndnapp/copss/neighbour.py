"""One link or session that may lead to a node: meeting it, hearing its news, and noticing when it goes."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks, nap
from ndnapp.copss import hello
from ndnapp.copss.hello import Greeted, Greeter, OtherVersion
from ndnapp.copss.protocol import HELLO, Timing
from ndnapp.net.connection import Connection, Nacked, NoAnswer
from ndnapp.net.names import Name, is_prefix
from ndnapp.net.pipes.gauge import FRAME_BYTES, HEADER_BYTES
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)
_SHORTEST_GAP_SECONDS, _FIRST_CHECK_SECONDS, _MEETING_SECONDS = 0.03, 1, 60
_THIN_SECONDS, _NARROW_SECONDS = 0.08, 0.4  # For a frame to cross and be acknowledged.
# Where no agent answers. One that starts knocks itself, so only a link that returns needs these.
_SHORTEST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS, _LONGEST_WAIT_IF_REFUSED_SECONDS = 0.5, 5, 30


class Home(NamedTuple):
    """What all of a node's neighbours have in common."""

    connection: Connection
    key_id: bytes
    trust: Trust
    timing: Timing
    state_for: Callable[[int], bytes]
    on_news: Callable[[int, Greeted | None], None]  # With what is now known of the face.


class Neighbour:
    def __init__(self, home: Home, pipe: Pipe, link: int | None) -> None:
        """`link` is the forwarder's face, or None for a session."""
        self._home, self.pipe, self.link = home, pipe, link
        self.greeter = Greeter(home.connection, pipe.number, home.trust)
        self.incompatibility, self._is_thin, self._is_narrow = "", False, False
        self.knocked_at = clock.steady()
        self._greeted: Greeted | None = None
        self._told = self._claimed = b""  # Our state as it knows it, and its own as it last gave it.
        self._must_check, self._must_knock = False, link is not None
        self._wake, self._judged = asyncio.Event(), asyncio.Event()
        self._tasks = Tasks(pipe.counters)
        pipe.on_peer_restart, pipe.before_serving = self.lose, self._wait_until_met
        if link is not None:
            pipe.on_silence = self._on_silence
        self._tasks.keep_running(self._watch)

    @property
    def is_thin(self) -> bool:
        """Whether programs that flood a link must keep off this one. It stays so while the link is down."""
        self._is_thin = self._is_slower(_THIN_SECONDS, self._is_thin)
        return self._is_thin

    @property
    def is_narrow(self) -> bool:
        """A slow session. Other nodes' sessions may cross the same link, where no pipe can put its calls first."""
        self._is_narrow = self.link is None and self._is_slower(_NARROW_SECONDS, self._is_narrow)
        return self._is_narrow

    def _is_slower(self, seconds: float, was: bool) -> bool:
        rate = self.pipe.gauge.rate
        return FRAME_BYTES / rate > seconds / (1 + was) if self._greeted and rate else was

    def close(self) -> None:
        self._tasks.cancel()
        self.lose()
        if self.link is not None:
            self.pipe.close()

    def lose(self) -> None:
        self._judged.clear()
        self._wake.set()
        self._know(None)

    def _on_silence(self) -> None:
        self._must_knock = True
        self.lose()

    def _know(self, greeted: Greeted | None) -> None:
        self._greeted, self.pipe.is_trusted = greeted, greeted is not None
        self._home.on_news(self.pipe.number, greeted)

    def announce(self) -> None:
        if self._greeted:
            self._wake.set()
            # Whether or not it answers another hello.
            if self._greeted.certificate.key_id in self._home.trust.revocations.key_ids:
                asyncio.get_running_loop().call_soon(self.lose)

    def hear_state(self, state: bytes) -> None:
        self._claimed = state
        self.announce()

    def hear_knock(self) -> None:
        """It is there, and may have given up on us."""
        self.knocked_at, self._must_check = clock.steady(), True
        self._wake.set()

    async def _wait_until_met(self, name: Name) -> None:
        """It may know us before we know it, and is not to be served as a stranger meanwhile."""
        if not self._judged.is_set() and not is_prefix(HELLO, name):
            with suppress(TimeoutError):
                async with asyncio.timeout(_MEETING_SECONDS):
                    await self._judged.wait()

    async def _watch(self) -> None:
        complaint, pause = "", _SHORTEST_WAIT_SECONDS
        while True:
            if self.link is not None and self._must_knock:
                await self._knock_until_answered(self.link)
            try:
                await self._keep_in_touch()
            except NoAnswer:
                if self._greeted:  # The pipe has told us nothing, so the link is up and the node is at fault.
                    self.pipe.restart()
                    self.lose()
                await asyncio.sleep(_SHORTEST_WAIT_SECONDS / 4)
            except DecodeError as error:
                self.pipe.counters["hellos_refused"] += 1
                if complaint != str(error):
                    log.warning("ignoring the node on face %d: %s", self.link or self.pipe.number, error)
                    complaint, pause = str(error), _SHORTEST_WAIT_SECONDS
                self._know(None)
                self._judged.set()
                await asyncio.sleep(_SHORTEST_WAIT_SECONDS)
                await nap(self._wake, pause := min(2 * pause, _LONGEST_WAIT_IF_REFUSED_SECONDS))

    async def _knock_until_answered(self, link: int) -> None:
        began, longest = clock.steady(), _LONGEST_WAIT_SECONDS
        knocks, is_open = Tasks(self.pipe.counters), asyncio.Event()

        async def knock() -> None:
            nonlocal longest
            sent_at = clock.steady()
            try:
                await hello.knock(self._home.connection, link)
            except NoAnswer as silence:
                self.incompatibility = ""
                longest = (
                    _LONGEST_WAIT_IF_REFUSED_SECONDS if isinstance(silence, Nacked) else _LONGEST_WAIT_SECONDS
                )
            except OtherVersion as error:
                if self.incompatibility != str(error):
                    log.warning("cannot use the node on face %d: %s", link, error)
                self.incompatibility, longest = str(error), _LONGEST_WAIT_IF_REFUSED_SECONDS
            else:
                self.pipe.gauge.observe(clock.steady() - sent_at, 2 * HEADER_BYTES)
                self._is_thin |= clock.steady() - sent_at > _THIN_SECONDS
                self.incompatibility, self._must_knock = "", False
                is_open.set()
                self._wake.set()

        try:
            while self._must_knock:
                self._wake.clear()
                knocks.spawn(knock())
                await nap(is_open, _SHORTEST_WAIT_SECONDS)
                await nap(self._wake, min((clock.steady() - began) / 3, longest) - _SHORTEST_WAIT_SECONDS)
        finally:
            knocks.cancel()

    async def _keep_in_touch(self) -> None:
        """Hellos only when either side has news. Checks between them thin out, as in Trickle (RFC 6206)."""
        quiet: float = _FIRST_CHECK_SECONDS
        while not self._must_knock:
            self._wake.clear()
            greeted, state = self._greeted, self._home.state_for(self.pipe.number)
            if not greeted or self._told != state or self._claimed not in (b"", greeted.greeting.state):
                await self._greet(state)
                quiet = _FIRST_CHECK_SECONDS
                await asyncio.sleep(_SHORTEST_GAP_SECONDS)
                continue
            self._home.trust.check_chain(self.greeter.chain)
            if self._must_check:
                self._must_check = False
                await self.pipe.ping()
                continue
            # With jitter, one end's check comes first, and spares the other its own.
            wait = max(quiet, 2 * self.pipe.gauge.patience()) * chance.source().uniform(0.85, 1.15)
            heard_at = self.pipe.heard_at
            await nap(self._wake, heard_at + wait - clock.steady() + 1e-6)
            if clock.steady() >= heard_at + wait:
                self._must_check |= self.pipe.heard_at == heard_at
                quiet = min(2 * quiet, self._home.timing.quiet)

    async def _greet(self, state: bytes) -> None:
        home, self._claimed, self._must_check = self._home, b"", False
        greeted = await self.greeter.greet(state)
        if greeted.certificate.key_id == home.key_id:
            raise DecodeError("it answers with this node's own certificate")
        self._know(greeted)
        self._judged.set()
        if await hello.catch_up(home.connection, home.trust, greeted.greeting, self.pipe.number):
            self._know(self._greeted)
        self._told = state
