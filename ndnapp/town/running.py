"""Running a town's programs, and starting again whichever stops."""

import asyncio
import logging
import math
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.locks import exclusive
from ndnapp.base.tasks import Service, until
from ndnapp.base.troubles import ATTENTION
from ndnapp.credentials.staff import role_of
from ndnapp.emulator.processes import NDNAPP, Process, stop_all
from ndnapp.health.reporter import Reporter
from ndnapp.net.connection import Connection
from ndnapp.net.transport import Transport, configured_transport
from ndnapp.site.keys import held_bundles
from ndnapp.town import access_point
from ndnapp.town.forwarders import asked_for, embedded_socket
from ndnapp.town.journal import Journal
from ndnapp.town.settings import FILE_NAME, Program, is_prefix_link, read_settings
from ndnapp.town.sites import own_node
from ndnapp.town.watching import Watching
from ndnapp.web.sign_ins import SignIns, sign_ins_path

log = logging.getLogger(__name__)
_LONGEST_PAUSE_SECONDS, _STEADY_SECONDS, _START_SECONDS = 15, 60, 120
_SETTLED_SECONDS, _ECHO_SECONDS = 5, 3600


def _any_free_port(host: str) -> int:
    with socket.socket() as probe:
        try:
            probe.bind((host, 0))
        except OSError as error:
            raise InputError(
                f"cannot listen at {host}: {error.strerror}; change `listen` in {FILE_NAME}"
            ) from None
        return int(probe.getsockname()[1])


def _is_free(host: str, port: int, kind: socket.SocketKind = socket.SOCK_STREAM) -> bool:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        try:
            probe.bind((host, port))
        except OSError:
            return False
    return True


async def answers(transport: str) -> bool:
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
        self.process = Process(words, journal.descriptor, environment, folder)
        self.has_stopped, self.started_again_at = False, -math.inf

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
            self.started_again_at = clock.steady()


class Town(Service):
    def __init__(self, folder: Path, *, is_service: bool = False) -> None:
        """A service has a unit of its own for dnsmasq, which needs root."""
        super().__init__()
        self._is_service = is_service
        self._folder, self.settings = folder.resolve(), read_settings(folder)
        self._kept: dict[Program, _Kept] = {}
        self._processes: list[Process] = []
        self._echoed: dict[str, float] = {}
        self.is_embedded, self._listening = False, self.settings.listening

    async def _start(self) -> None:
        self._cleanup.enter_context(exclusive(self._folder / FILE_NAME, 0))
        self._journals = self._cleanup.enter_context(ExitStack())
        self._cleanup.push_async_callback(stop_all, self._processes)
        await self._choose_forwarder()
        self._serve_wifi()
        for each in self.settings.program:
            words = [each.command, "--bundle", each.bundle, *self._page_options(each)]
            words += [*self._keeping_options(each), *self._network_options(each), *each.options]
            self._kept[each] = self._launch(each.name, words, f"{each.command}-{Path(each.bundle).stem}")
        await self._start_reporting()
        await until(
            lambda: all(self._is_up(p) or k.has_stopped for p, k in self._kept.items()), _START_SECONDS, 0.3
        )

    def _serve_wifi(self) -> None:
        """Calls from elsewhere must go on without it."""
        wifi = self.settings.wifi
        try:
            with suppress(OSError):
                access_point.write_access_point(self._folder, self.settings)
            if wifi and wifi.interface and not self._is_service:
                command = access_point.dnsmasq_command(self._folder / access_point.DNSMASQ)
                access_point.prepare_interface(wifi)
                self._launch("dnsmasq", command, "dnsmasq", program=())
        except NdnappError as error:
            log.warning("%sphones cannot join this site's Wi-Fi: %s", ATTENTION, error)

    async def _start_reporting(self) -> None:
        """Calls must go on without it."""
        try:
            node = own_node(self._folder, self.settings)
            watching = Watching(self._folder, self.settings, self._is_steady)
        except NdnappError as error:
            log.warning("%sthis site makes no reports, and has no board: %s", ATTENTION, error)
            return
        reporter = Reporter(self.transport, node, watching.register, watching.look, self._folder)
        await self._cleanup.enter_async_context(reporter)

    def _is_steady(self, program: Program) -> bool:
        """One that stops again and again is running for most of each try."""
        kept = self._kept[program]
        return kept.process.running and clock.steady() > kept.started_again_at + _SETTLED_SECONDS

    def _network_options(self, program: Program) -> list[str]:
        settings = self.settings
        if program != settings.first("node"):
            return ["--sites"] * (program.command == "office")
        words = [f"--{'neighbour' if is_prefix_link(each) else 'link'}={each}" for each in settings.links]
        words += [
            "--site",
            *[f"--web-probes={access_point.PROBE_PORT}"]
            * bool(settings.wifi and program.port is not None and settings.wifi.host == "0.0.0.0"),
        ]
        words += [f"--prefix={settings.prefix}"] * bool(settings.prefix)
        if self._listening and self._listening[0] == "0.0.0.0":
            words.append(f"--find-neighbours={self._listening[1]}")
        return words + ["--carry-incidents"] * (
            bool(settings.prefix) or any(map(is_prefix_link, settings.links))
        )

    def _launch(
        self, name: str, words: Sequence[str], log_name: str, program: Sequence[str] = NDNAPP
    ) -> _Kept:
        journal = Journal(self._folder / "logs" / f"{log_name}.log", self._echo)
        kept = _Kept(
            name,
            [*program, *words],
            self._folder,
            self._journals.enter_context(closing(journal)),
            self.transport,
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
        chosen = asked_for(self.settings)
        self.transport = Transport(chosen or configured_transport()).uri
        if await answers(self.transport):
            return
        if chosen:
            log.warning("waiting for the forwarder at %s", chosen)
            return
        path, words = embedded_socket(self._folder, self._journals), []
        if self._listening:
            host, port = self._listening
            if not (_is_free(host, port) and _is_free(host, port, socket.SOCK_DGRAM)):
                log.warning(
                    "port %d cannot be had, so only sites that find this one by themselves can link to it",
                    port,
                )
                self._listening = host, port = host, _any_free_port(host)
            words = [f"--listen={host}", f"--udp-port={port}"]
        self.transport, self.is_embedded = f"unix://{path}", True
        forwarder = self._launch("the forwarder", ["forwarder", "--socket", str(path), *words], "forwarder")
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

    def _row(self, program: Program, link: str | None) -> dict[str, object]:
        return {
            "name": program.name,
            "command": program.command,
            "bundle": str(self._folder / program.bundle),
            "pid": self._kept[program].process.pid,
            "up": self._is_up(program),
            "link": link,
        }

    def _members_at(self, site: Program) -> Iterator[dict[str, object]]:
        """Those whose keys this machine holds. Each is listed as a responder, with a link for this machine's screen."""
        bundle, row = self._folder / site.bundle, self._row(site, self._link(site))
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

    def report(self, *, with_links: bool = True) -> list[dict[str, object]]:
        if not with_links:
            return [self._row(each, None) for each in self._kept]
        members = (row for each in self._kept if each.command == "site" for row in self._members_at(each))
        return [*(self._row(each, self._link(each)) for each in self._kept), *members]
