"""One link or session that may lead to a node: meeting it, hearing its news, and noticing when it goes."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Tasks, nap
from ndnapp.base.timers import Timing
from ndnapp.copss.tree import hello
from ndnapp.copss.tree.election import Path
from ndnapp.copss.tree.hello import Greeted, Greeter
from ndnapp.copss.tree.probe import OtherVersion, probe
from ndnapp.copss.wire import CHAIN, HELLO, NEWS, VERSION, Type
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, Nacked, NoAnswer
from ndnapp.net.link import Face
from ndnapp.net.names import Name, is_prefix
from ndnapp.net.pipes.estimator import FRAME_BYTES, HEADER_BYTES, LinkEstimator
from ndnapp.net.pipes.packet_pipe import PacketPipe
from ndnapp.net.pipes.pipe import Pipe
from ndnapp.net.trust import Trust
from ndnapp.net.urgency import Turn, Urgency

log = logging.getLogger(__name__)


class OwnNode(NamedTuple):
    """What all of a node's neighbours have in common."""

    connection: Connection
    key_id: bytes
    trust: Trust
    timing: Timing
    state_for: Callable[[Pipe], bytes]
    path: Callable[[], Path]
    on_news: Callable[[Pipe, Greeted | None], None]  # With what is now known of the node beyond it.


class Neighbour:
    """The adjacency with whatever is at the far end of one pipe."""

    def __init__(self, home: OwnNode, pipe: Pipe, face: Face | None) -> None:
        """A session or a radio has no `face`."""
        self._home, self.pipe, self.face = home, pipe, face
        self.greeter = Greeter(pipe, home.trust)
        self.incompatibility, self._is_thin, self._is_narrow = "", False, False
        self.probed_at = clock.steady()
        self._greeted: Greeted | None = None
        self._told = self._claimed = b""  # Our state as it knows it, and its own as it last gave it.
        self._must_check, self._must_probe = False, face is not None
        self._wake, self._judged = asyncio.Event(), asyncio.Event()
        self._tasks = Tasks(pipe.counters)
        pipe.on_peer_restart, pipe.before_serving = self.lose, self._wait_until_met
        if face and isinstance(pipe, PacketPipe):
            pipe.on_silence = self._on_silence
        self._tasks.keep_running(self._watch)

    @property
    def is_thin(self) -> bool:
        """Whether programs that flood a link must keep off this one. It stays so while the link is down."""
        self._is_thin = self._is_slower(timers.THIN_LINK, self._is_thin)
        return self._is_thin

    @property
    def is_narrow(self) -> bool:
        """A slow session. Other nodes' sessions may cross the same link, where no pipe can put its calls first."""
        is_session = self.face is None and not self.pipe.is_radio
        self._is_narrow = is_session and self._is_slower(timers.NARROW_SESSION, self._is_narrow)
        return self._is_narrow

    def _is_slower(self, seconds: float, was: bool) -> bool:
        rate = self.pipe.rate
        return FRAME_BYTES / rate > (seconds / 2 if was else seconds) if self._greeted and rate else was

    def close(self) -> None:
        self._tasks.cancel()
        self.lose()
        if self.face:
            self.pipe.close()

    def lose(self) -> None:
        self._judged.clear()
        self._wake.set()
        self._know(None)

    def _on_silence(self) -> None:
        self._must_probe = True
        self.lose()

    def _know(self, greeted: Greeted | None) -> None:
        self._greeted, self.pipe.is_trusted = greeted, greeted is not None
        self._home.on_news(self.pipe, greeted)

    def announce(self) -> None:
        if self._greeted:
            self._wake.set()
            # Whether or not it answers another hello.
            if self._greeted.certificate.key_id in self._home.trust.revocations.key_ids:
                asyncio.get_running_loop().call_soon(self.lose)

    def hear_state(self, state: bytes) -> None:
        self._claimed = state
        self.announce()

    def hear_probe(self, version: int) -> None:
        """It is there, and may have given up on us."""
        self.probed_at = clock.steady()
        if version != VERSION:
            self._note_incompatibility(OtherVersion(version))
        else:
            self._must_check = True
            self._wake.set()

    def _note_incompatibility(self, error: OtherVersion) -> None:
        if self.incompatibility != str(error):
            log.warning("cannot use the node on face %d: %s", (self.face or self.pipe).number, error)
        self.incompatibility = str(error)

    async def _wait_until_met(self, name: Name) -> None:
        """It may know us before we know it, and is not to be served as a stranger meanwhile."""
        if not self._judged.is_set() and not is_prefix(HELLO, name) and name[:1] not in (CHAIN, NEWS):
            with suppress(TimeoutError):
                async with asyncio.timeout(timers.MEETING):
                    await self._judged.wait()

    async def _watch(self) -> None:
        complaint, pause = "", 0.0
        while True:
            if self.face and self._must_probe and isinstance(self.pipe, PacketPipe):
                await self._probe_until_answered(self.face, self.pipe.estimator)
            try:
                await self._keep_in_touch()
            except NoAnswer:
                if self._greeted:  # The pipe has told us nothing, so the link is up and the node is at fault.
                    self.pipe.restart()
                    self.lose()
                await asyncio.sleep(timers.RETRY.first)
            except DecodeError as error:
                self.pipe.counters["hellos_refused"] += 1
                if complaint != str(error):
                    log.warning("ignoring the node on face %d: %s", (self.face or self.pipe).number, error)
                    complaint, pause = str(error), 0
                self._know(None)
                self._judged.set()
                await asyncio.sleep(timers.RETRY_IF_REFUSED.first)
                await nap(self._wake, pause := timers.RETRY_IF_REFUSED.after(pause))

    async def _probe_until_answered(self, face: Face, estimator: LinkEstimator) -> None:
        backoff, gap = timers.PROBE, 0.0
        if_refused = backoff._replace(longest=timers.RETRY_IF_REFUSED.longest)
        probes, is_open = Tasks(self.pipe.counters), asyncio.Event()

        async def probe_once() -> None:
            nonlocal backoff
            began = clock.steady()
            try:
                await probe(self._home.connection, face)
            except NoAnswer as silence:
                # A node of 0.2.0 answers no probe of ours, but goes on sending its own.
                if clock.steady() > self.probed_at + timers.MEETING:
                    self.incompatibility = ""
                backoff = if_refused if isinstance(silence, Nacked) or self.incompatibility else timers.PROBE
            except OtherVersion as error:
                self._note_incompatibility(error)
                backoff = if_refused
            else:
                estimator.observe(clock.steady() - began, 2 * HEADER_BYTES)
                self._is_thin |= clock.steady() - began > timers.THIN_LINK
                self.incompatibility, self._must_probe = "", False
                is_open.set()
                self._wake.set()

        sent_at, was_prompted = clock.steady(), False
        try:
            while self._must_probe:
                self._wake.clear()
                # The peer's probe brings ours forward only once while ours are unanswered. On a half-duplex link,
                # the two would otherwise prompt each other faster than the answers could cross.
                was_prompted = len(probes) > 0 and (was_prompted or self.probed_at > sent_at)
                probes.spawn(probe_once())
                sent_at = clock.steady()
                await nap(is_open, backoff.first)
                if self._must_probe:
                    await nap(
                        is_open if was_prompted else self._wake, (gap := backoff.after(gap)) - backoff.first
                    )
        finally:
            probes.cancel()

    async def _keep_in_touch(self) -> None:
        """Hellos only when either side has news. Checks between them thin out, as in Trickle (RFC 6206)."""
        liveness = self._home.timing.liveness
        quiet = liveness.first
        while not self._must_probe:
            self._wake.clear()
            greeted, state = self._greeted, self._home.state_for(self.pipe)
            lacks_news = not greeted or self._claimed not in (b"", greeted.state)
            if (
                self.pipe.is_radio and self._told != state and not lacks_news
            ):  # Its answer would tell us nothing.
                await self.pipe.call(NEWS, tlv.element(Type.STATE, state), Turn(Urgency.CONTROL))
                self._told = state
                continue
            if not greeted or lacks_news or self._told != state:
                await self._greet(state)
                quiet = liveness.first
                await asyncio.sleep(timers.HELLO_GAP)
                continue
            self._home.trust.check_chain(self.greeter.chain)
            if self._must_check:
                self._must_check = False
                await self.pipe.ping()
                continue
            # With jitter, one end's check comes first, and spares the other its own.
            wait = max(quiet, self.pipe.least_quiet) * chance.source().uniform(0.85, 1.15)
            heard_at = self.pipe.heard_at
            await nap(self._wake, heard_at + wait - clock.steady() + 1e-6)
            if clock.steady() >= heard_at + wait:
                self._must_check |= self.pipe.heard_at == heard_at
                quiet = liveness.after(quiet)

    async def _greet(self, state: bytes) -> None:
        home, self._claimed, self._must_check = self._home, b"", False
        greeted = await self.greeter.greet(state, home.path())
        if greeted.certificate.key_id == home.key_id:
            raise DecodeError("it answers with this node's own certificate")
        self.incompatibility = ""  # A node that is upgraded quickly is never probed again.
        self._know(greeted)
        self._judged.set()
        if await hello.catch_up(home.connection, home.trust, greeted.greeting, self.pipe):
            self._know(self._greeted)
        self._told = state
