"""The members for whom a site acts at the moment, on its one copy of the logs."""

import asyncio
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.credentials.bundle import Bundle
from ndnapp.log.entry import DIRECTORY, LOG_ID_BYTES
from ndnapp.log.logs import Logs
from ndnapp.maps.map_file import MapFile
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, Request
from ndnapp.net.names import name_of
from ndnapp.responder.commands.by_name import Commands
from ndnapp.responder.duties import Duties
from ndnapp.responder.retention import keep_erasing
from ndnapp.responder.uplink import Uplink
from ndnapp.triage.lookup import VICTIMS, Lookup
from ndnapp.warning.watcher import Watcher

IDLE_SECONDS = 15 * 60
_SWEEP_SECONDS, _NEAR_SECONDS, _QUIET_LOG_SECONDS = 5, 30, 24 * 3600


@dataclass
class _Present:
    commands: Commands
    work: list[asyncio.Task[None]]
    used_at: float = -math.inf
    seen_at: float = -math.inf  # When their phone last asked.


class Members(Service):
    def __init__(
        self,
        connection: Connection,
        logs: Logs,
        map_file: MapFile | None = None,
        retention_days: float | None = None,
    ) -> None:
        super().__init__(connection.counters)
        self.logs, self._connection, self._map, self._retention_days = (
            logs,
            connection,
            map_file,
            retention_days,
        )
        # Its beacons open the way for logs. They name nobody, since a site is no member of staff.
        self._uplink = Uplink(connection, logs, Identity.create(name_of("ndnapp", "site"), None, 1))
        self._watcher = Watcher(connection, logs.trust, lambda _: None)
        self._present: dict[bytes, _Present] = {}  # By device.
        self._erased, self._overheard = set(logs.erased), set[bytes]()
        self.always: Collection[Bundle] = ()  # Those whose duties go on with no phone.

    async def _start(self) -> None:
        self._uplink.replication.on_other_log = self._overheard.add
        await self._cleanup.enter_async_context(self._uplink)
        await self._cleanup.enter_async_context(self._watcher)
        self._connection.handle(VICTIMS, self._look_up)
        self._tasks.keep_running(self._keep_sweeping)

    def kit(self, bundle: Bundle, *, by_phone: bool = False) -> Commands:
        """From now until it has not been asked for in IDLE_SECONDS, the site holds this member's keys."""
        if (device := bundle.identity.certificate.key_id) not in self._present:
            self._present[device] = self._take_in(bundle)
        present = self._present[device]
        present.used_at = clock.steady()
        if by_phone:
            present.seen_at = present.used_at
        return present.commands

    def _take_in(self, bundle: Bundle) -> _Present:
        commands, beacons = Commands(bundle, self.logs), self._uplink.beacons
        commands.map, commands.warnings = self._map, self._watcher.board
        commands.near = lambda: (beacons.near() | set(self._with_phones_here())) - {bundle.name}
        commands.call_roll, commands.hears_strangers = beacons.call_roll, beacons.hears_strangers
        commands.lookup = Lookup.over(self._connection, commands.casebook)
        work = [self._tasks.keep_running(partial(self._do_duties, commands))]
        if self._retention_days and commands.device.me.role == "commander":
            work.append(
                self._tasks.keep_running(partial(keep_erasing, commands.device, self._retention_days))
            )
        return _Present(commands, work)

    async def _do_duties(self, commands: Commands) -> None:
        async with Duties(commands.device, commands.chat, self._uplink, lambda: None):
            await asyncio.Event().wait()

    def let_go(self, device: bytes) -> None:
        if present := self._present.pop(device, None):
            present.commands.device.replica.leave()
            for each in present.work:
                each.cancel()

    def make_known(self, bundle: Bundle) -> None:
        """So that they can be sent to a call before they have ever signed in."""
        device = bundle.identity.certificate.key_id
        if not any(each.device == device for each in self.logs.graph.streams_of[DIRECTORY]):
            commands = Commands(bundle, self.logs)
            try:
                commands.device.announce()
            finally:
                commands.device.replica.leave()

    @property
    def names(self) -> set[str]:
        return {each.commands.device.me.name for each in self._present.values()}

    def _with_phones_here(self) -> Iterator[str]:
        lately = clock.steady() - _NEAR_SECONDS
        return (each.commands.device.me.name for each in self._present.values() if each.seen_at > lately)

    async def _look_up(self, request: Request) -> bytes | None:
        for each in list(self._present.values()):
            with suppress(DecodeError):
                if each.commands.lookup and (answer := await each.commands.lookup.answer(request)):
                    return answer
        return None

    async def _keep_sweeping(self) -> None:
        while True:
            # What one member's device erases, the others have opened too.
            has_erased, self._erased = self._erased != self.logs.erased, set(self.logs.erased)
            for device, each in list(self._present.items()):
                if has_erased or each.used_at < clock.steady() - IDLE_SECONDS:
                    self.let_go(device)
            for bundle in self.always:
                self.kit(bundle)
            await self._follow_logs()
            await asyncio.sleep(_SWEEP_SECONDS)

    async def _follow_logs(self) -> None:
        """Also those that nobody here is in: who wrote them may have left, and who needs them may walk in."""
        graph, replication = self.logs.graph, self._uplink.replication
        heard = self._overheard - self.logs.erased
        self._overheard.clear()
        if heard and not replication.has_slow_way():
            for log in heard.intersection(each.hash[:LOG_ID_BYTES] for each in graph.logs[DIRECTORY]):
                await replication.follow(log)
        in_use = {
            log
            for each in self._present.values()
            for one in each.commands.device.going_on()
            for log in one.logs
        }
        for log, entries in list(graph.logs.items()):
            if entries and log != DIRECTORY and log not in in_use:
                is_quiet = entries[-1].written_at < clock.now() - _QUIET_LOG_SECONDS
                if is_quiet or not replication.follows(log):
                    await replication.follow(log, idle=is_quiet)
