"""Looking over the machine on which a site runs, for its report."""

import asyncio
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.storage import why_unwritable
from ndnapp.call.office.health import ask_troubles
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import SITE_BUNDLE
from ndnapp.credentials.standing import expires_at
from ndnapp.health.register import REGISTER_NAME, Register
from ndnapp.health.report import Fault
from ndnapp.health.reporter import Machine
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.site.keys import held_bundles
from ndnapp.town import access_point
from ndnapp.town.settings import Program, Settings
from ndnapp.town.sites import register_of
from ndnapp.web.certificate import ServerCertificate

_MISSES, _START_SECONDS = 3, 45  # A busy program may miss one question.


class Watching:
    def __init__(self, folder: Path, settings: Settings, is_running: Callable[[Program], bool]) -> None:
        """It reads the bundles as the programs did, at the start. New ones do nothing until a restart."""
        self._folder, self._settings, self._is_running = folder, settings, is_running
        self._register, self._register_state = register_of(folder, settings), self._state_of(REGISTER_NAME)
        self._offices: dict[Program, tuple[str, str]] = {}
        self._began, self._has_answered = clock.steady(), set[Program]()
        self._misses: dict[Program, int] = {}
        self._pages: dict[str, tuple[int, int]] = {}  # By file: its state, and when it lapses.
        ends = []
        for program in settings.program:
            with suppress(NdnappError):  # Its program then stops, and says why.
                path = folder / program.bundle
                for each in held_bundles(path).values() if path.name == SITE_BUNDLE else [Bundle.load(path)]:
                    ends.append(expires_at(each.identity, each.public.new_trust()))
                    self._offices |= {program: (each.service, each.name)} if each.role == "office" else {}
        self._keys_expire_at = min(ends, default=0)

    def _state_of(self, name: str) -> int:
        with suppress(OSError):
            return (self._folder / name).stat().st_mtime_ns
        return 0

    def register(self) -> Register:
        """A new site shows at once."""
        if (state := self._state_of(REGISTER_NAME)) != self._register_state:
            with suppress(NdnappError):
                self._register, self._register_state = Register.load(self._folder), state
        return self._register

    async def _faults_of(self, connection: Connection, program: Program) -> list[Fault]:
        found, is_answering = [], self._is_running(program)
        if is_answering and program in self._offices:
            try:
                troubles = await ask_troubles(connection, *self._offices[program])
                found = [
                    Fault(each["check"], program.name) for each in troubles if each["check"] != "certificate"
                ]
            except NoAnswer:
                is_answering = False
        self._has_answered |= {program} if is_answering else set()
        is_starting = program not in self._has_answered and clock.steady() < self._began + _START_SECONDS
        self._misses[program] = 0 if is_answering or is_starting else self._misses.get(program, 0) + 1
        return [Fault("stopped", program.name)] if self._misses[program] >= _MISSES else found

    def _pages_expire_at(self) -> int | None:
        for name in filter(
            None, (self._settings.tls, self._settings.wifi.tls if self._settings.wifi else "")
        ):
            if (state := self._state_of(name)) != self._pages.get(name, (None,))[0]:
                with suppress(NdnappError):  # The servers keep the one before, too.
                    self._pages[name] = state, int(ServerCertificate(self._folder / name).expires_at)
        return min((end for _, end in self._pages.values()), default=None)

    def _backed_up_at(self) -> int | None:
        with suppress(OSError):
            if self._settings.backups:
                made = (self._folder / self._settings.backups).glob("*/*.db")
                return max((int(each.stat().st_mtime) for each in made), default=None)
        return None

    async def look(self, connection: Connection) -> Machine:
        found = await asyncio.gather(*(self._faults_of(connection, each) for each in self._settings.program))
        wifi = self._settings.wifi
        if wifi and wifi.interface and not access_point.serves_dns(wifi):
            found.append([Fault("stopped", "dnsmasq")])
        disk = shutil.disk_usage(self._folder)
        return Machine(
            disk.free // 1_000_000,
            disk.total // 1_000_000,
            not why_unwritable(self._folder),
            self._keys_expire_at,
            self._pages_expire_at(),
            self._backed_up_at(),
            [each for some in found for each in some],
        )
