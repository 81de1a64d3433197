"""Running a town's programs, and starting again whichever stops."""

import asyncio
import logging
import math
import os
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.locks import exclusive
from ndnapp.base.storage import why_unwritable
from ndnapp.base.tasks import Service, until
from ndnapp.base.troubles import ATTENTION
from ndnapp.credentials.staff import role_of
from ndnapp.emulator.processes import NDNAPP, Process, stop_all
from ndnapp.net.connection import Connection
from ndnapp.net.transport import Transport, configured_transport
from ndnapp.site.keys import held_bundles
from ndnapp.town.journal import Journal
from ndnapp.town.settings import FILE_NAME, Program, read_settings
from ndnapp.web.sign_ins import SignIns, sign_ins_path

log = logging.getLogger(__name__)
_LONGEST_PAUSE_SECONDS, _STEADY_SECONDS, _START_SECONDS = 15, 60, 120
_MOST_SOCKET_PATH_BYTES, _ECHO_SECONDS = 100, 3600


def _is_free(host: str, port: int) -> bool:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError:
            return False
    return True


async def _answers(transport: str) -> bool:
    async with Connection(transport, quiet=True) as connection:
        try:
            await asyncio.wait_for(connection.ready(), 1)
        except TimeoutError:
            return False
    return True


class _Kept:
    """A process that is started again whenever it stops."""

    def __init__(
        self, name: str, words: Sequence[str], folder: Path, journal: Journal, transport: str
    ) -> None:
        self.name, self.said, self._journal = name, journal.said, journal
        # A setting of the user's shell, such as NDNAPP_DB, must not reach all of them.
        environment = {each: "" for each in os.environ if each.startswith("NDNAPP_")}
        environment["NDN_CLIENT_TRANSPORT"] = transport
        self.process = Process([*NDNAPP, *words], journal.descriptor, environment, folder)
        self.has_stopped = False

    async def keep(self) -> None:
        pause = 0.25
        while True:
            began = clock.steady()
            await until(lambda: not self.process.running, math.inf, 0.2)
            self.has_stopped = True
            pause = (
                0.5 if clock.steady() - began > _STEADY_SECONDS else min(2 * pause, _LONGEST_PAUSE_SECONDS)
            )
            log.warning(
                "%s stopped, and starts again in %g s. It said: %s",
                self.name,
                pause,
                self._journal.last_words(),
            )
            await asyncio.sleep(pause)
            self.process.start()


class Town(Service):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, self.settings = folder.resolve(), read_settings(folder)
        self._kept: dict[Program, _Kept] = {}
        self._processes: list[Process] = []
        self._echoed: dict[str, float] = {}
        self.is_embedded = False

    async def _start(self) -> None:
        self._cleanup.enter_context(exclusive(self._folder / FILE_NAME, 0))
        self._journals = self._cleanup.enter_context(ExitStack())
        self._cleanup.push_async_callback(stop_all, self._processes)
        await self._choose_forwarder()
        for each in self.settings.program:
            words = [each.command, "--bundle", each.bundle, *self._page_options(each)]
            words += [*self._keeping_options(each), *each.options]
            self._kept[each] = self._launch(each.name, words, f"{each.command}-{Path(each.bundle).stem}")
        await until(
            lambda: all(self._is_up(p) or k.has_stopped for p, k in self._kept.items()), _START_SECONDS, 0.3
        )

    def _launch(self, name: str, words: Sequence[str], log_name: str) -> _Kept:
        journal = Journal(self._folder / "logs" / f"{log_name}.log", self._echo)
        kept = _Kept(
            name, words, self._folder, self._journals.enter_context(closing(journal)), self.transport
        )
        self._processes.append(kept.process)
        self._tasks.spawn(kept.keep())
        return kept

    def _echo(self, line: str) -> None:
        """Shows a program's trouble on the terminal, and once only if all have the same, as with the clock."""
        detail = line.removeprefix(f"ndnapp: {ATTENTION}")
        if detail != line and clock.steady() > self._echoed.get(detail, -math.inf) + _ECHO_SECONDS:
            self._echoed[detail] = clock.steady()
            log.warning("%s%s", ATTENTION, detail)

    async def _choose_forwarder(self) -> None:
        """One that was asked for is waited for: on another, the town would be cut off without a word."""
        chosen = self.settings.forwarder or os.environ.get("NDN_CLIENT_TRANSPORT")
        self.transport = Transport(chosen or configured_transport()).uri
        if await _answers(self.transport):
            return
        if chosen:
            log.warning("waiting for the forwarder at %s", chosen)
            return
        path = self._folder / "ndn.sock"
        if len(bytes(path)) >= _MOST_SOCKET_PATH_BYTES or why_unwritable(self._folder):
            path = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()), path.name)
        self.transport, self.is_embedded = f"unix://{path}", True
        forwarder = self._launch("the forwarder", ["forwarder", "--socket", str(path)], "forwarder")
        await until(lambda: forwarder.said("Listening") or forwarder.has_stopped, _START_SECONDS, 0.1)

    def _keeping_options(self, program: Program) -> list[str]:
        settings, words = self.settings, []
        if settings.backups and program.command == "office":
            words.append(f"--backups={Path(settings.backups, Path(program.bundle).parent.name)}")
        if settings.retention_days and program.command in ("office", "responder", "site"):
            words.append(f"--retention-days={settings.retention_days}")
        return words + [f"--name={settings.name}"] * (program.command == "site")

    def _page_options(self, program: Program) -> list[str]:
        settings, port = self.settings, program.port
        words = ["--map", settings.map] if settings.map and program.command != "keygen" else []
        if port is None:
            return words
        wifi = settings.wifi if program.command in ("node", "site") else None
        host, tls = (wifi.host, wifi.tls) if wifi else (settings.host, settings.tls)
        if port and not _is_free(host, port):  # A page's port must not keep an office from its calls.
            log.warning("port %d cannot be had, so %s serves its page at another", port, program.name)
            port = 0
        words += ["--web", f"[{host}]:{port}", *["--web-tls", tls] * bool(tls)]
        return words + ([f"--web-name={wifi.web_name}"] if wifi else [])

    def _address(self, program: Program) -> str | None:
        found = self._kept[program].said(r"serving (https?://[^/\s]+)/")
        return found[1] if found else None

    def _is_up(self, program: Program) -> bool:
        kept = self._kept[program]
        is_taking_calls = program.command != "office" or kept.said("is taking calls|is the standby")
        return bool(
            kept.process.running and is_taking_calls and (program.port is None or self._address(program))
        )

    def _link(self, program: Program) -> str | None:
        if not (address := self._address(program)) or program.command in ("node", "site"):
            return address and f"{address}/"
        with closing(SignIns(sign_ins_path((self._folder / program.bundle).with_suffix(".db")))) as sign_ins:
            return sign_ins.new_link("Desk 1" if program.command == "office" else program.name)

    def _row(self, program: Program) -> dict[str, object]:
        return {
            "name": program.name,
            "command": program.command,
            "bundle": str(self._folder / program.bundle),
            "pid": self._kept[program].process.pid,
            "up": self._is_up(program),
            "link": self._link(program),
        }

    def _members_at(self, site: Program) -> Iterator[dict[str, object]]:
        """Those whose keys this machine holds. Each is listed as a responder, with a link for this machine's screen."""
        bundle, row = self._folder / site.bundle, self._row(site)
        for path, member in held_bundles(bundle).items():
            link, role = None, role_of(member)
            if row["link"]:
                with closing(SignIns(sign_ins_path(bundle.with_suffix(".db")))) as sign_ins:
                    link = sign_ins.new_link(member.name, member=member.name, role=role)
                if self.settings.wifi:  # Its name leads here only on the Wi-Fi.
                    link = link.replace(f"https://{self.settings.wifi.web_name}", "http://localhost", 1)
            yield row | {
                "name": member.name,
                "command": "responder",
                "role": role,
                "bundle": str(path),
                "link": link,
            }

    def report(self) -> list[dict[str, object]]:
        members = (row for each in self._kept if each.command == "site" for row in self._members_at(each))
        return [*map(self._row, self._kept), *members]
