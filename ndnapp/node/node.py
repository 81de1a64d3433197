"""The one assembly of a node."""

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import TYPE_CHECKING

from ndnapp.base.fallback import FallbackDatabase
from ndnapp.base.tasks import Service
from ndnapp.base.timers import Timing
from ndnapp.base.troubles import Trouble, keep_reporting, trouble
from ndnapp.call.carrier import Carrier
from ndnapp.compat.callers import OldCallers
from ndnapp.copss.agent import Agent, Reach
from ndnapp.copss.tree.election import ORDINARY_RANK
from ndnapp.copss.wire import RENDEZVOUS
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.standing import standing_troubles
from ndnapp.credentials.warners import WARNINGS
from ndnapp.log.bridge import Bridge
from ndnapp.net.connection import Connection
from ndnapp.net.discovery import Discovery
from ndnapp.net.flooding import Flooding
from ndnapp.net.links import Links
from ndnapp.net.names import INCIDENTS, Name, name_of
from ndnapp.net.radio.radio import Radio
from ndnapp.net.radio.settings import is_radio, radios_among
from ndnapp.net.registration import Registration
from ndnapp.warning.census import CensusTaker
from ndnapp.warning.station import STATION, Station
from ndnapp.web.options import WebOptions

if TYPE_CHECKING:
    from ndnapp.web.caller import CallerServer

_MEND_SECONDS = 5


@dataclass(frozen=True)
class NodeOptions:
    transport: str | None = None
    database: Path | None = None  # With none, it keeps everything in memory.
    reach: Reach = field(default_factory=Reach)
    links: Sequence[str] = ()
    access_networks: Sequence[IPv4Network | IPv6Network] = ()
    carry_incidents: bool = False
    announced_port: int | None = None  # Of its forwarder, for nodes on the same networks to find.
    warnings: Name = WARNINGS
    strict_dates: bool = False
    is_a_site: bool = False  # Of a town. Its page then says when it is cut off.
    web: WebOptions | None = None
    timing: Timing = field(default_factory=Timing)

    def beside_database(self, suffix: str) -> Path | None:
        return self.database and self.database.with_name(f"{self.database.name}.{suffix}")


class Node(Service):
    """All that runs beside one forwarder: the COPSS agent, its links, the carrier, warnings and the caller's page."""

    def __init__(self, bundle: Bundle, options: NodeOptions) -> None:
        self.connection = Connection(options.transport)
        super().__init__(self.connection.counters)
        self.bundle, self._options = bundle, options
        self.trust = bundle.public.new_trust(strict_dates=options.strict_dates)
        self.trust.time.note_past(bundle.identity.certificate.not_before)
        self.agent = Agent(
            self.connection,
            bundle.identity,
            self.trust,
            bundle.call_keys,
            options.database,
            options.timing,
            options.reach,
        )
        self.agent.reports["troubles"] = lambda: list(self.troubles())
        self.page: CallerServer | None = None
        self._databases: list[FallbackDatabase] = [self.agent.store.database]

    async def _start(self) -> None:
        for part in (self.connection, self.agent, *self._joining(), *self._serving()):
            await self._cleanup.enter_async_context(part)
        await self._start_station()
        if self._options.web:
            page = await self.new_page(self._options.web, self._options.beside_database("callers"))
            self._databases.append(page.database)
            self.page = await self._cleanup.enter_async_context(page)
        self._tasks.keep_running(self._mend_databases)
        self._tasks.keep_running(lambda: keep_reporting(self.troubles))

    def _joining(self) -> Iterator[Service]:
        connection, agent = self.connection, self.agent
        uris = [each for each in self._options.links if not is_radio(each)]
        links = Links(connection, uris, agent.has_neighbour_at, RENDEZVOUS)
        agent.reports["links"] = links.status
        yield links
        if port := self._options.announced_port:
            yield Discovery(
                self.trust.anchor.key_id, self.bundle.identity.certificate.key_id, port, links.note_found
            )
        self.radios = self._radios()
        yield from self.radios
        if prefix := self._options.reach.prefix:
            registration = Registration(connection, prefix, agent.has_neighbour_at)
            agent.reports["routers"], agent.on_lost_session = registration.status, registration.hurry
            yield registration

    def _radios(self) -> list[Radio]:
        agent, ids = self.agent, (self.trust.anchor.key_id, self.bundle.identity.certificate.key_id)
        radios = [
            Radio(
                self.connection, settings, *ids, self._options.beside_database(f"air-{number}"), agent.on_pipe
            )
            for number, settings in enumerate(radios_among(self._options.links), 1)
        ]
        self._databases += [each.allowance.database for each in radios]
        agent.reports["radios"] = lambda: [each.status(agent.node_at) for each in radios]
        agent.tree.is_radio_meeting = lambda: any(each.is_meeting for each in radios)
        return radios

    def _serving(self) -> Iterator[Service]:
        connection, agent, options = self.connection, self.agent, self._options
        yield OldCallers(connection, agent)
        if self.bundle.carrier:
            yield Carrier(connection, self.bundle.carrier, agent.has_neighbour_at, options.access_networks)
        if options.carry_incidents:
            yield Flooding(connection, [INCIDENTS], agent.has_neighbour_at, agent.thin_faces)
        yield Bridge(connection, agent.tree, options.carry_incidents)

    async def new_connection(self) -> Connection:
        """For a part that is a client of the agent."""
        connection = Connection(self._options.transport, quiet=True, counters=self.counters)
        return await self._cleanup.enter_async_context(connection)

    async def _start_station(self) -> None:
        bundle, options = self.bundle, self._options
        trust, path = (
            bundle.public.new_trust(strict_dates=options.strict_dates),
            options.beside_database("warnings"),
        )
        self.station = Station(await self.new_connection(), bundle.identity, trust, options.warnings, path)
        self._databases.append(self.station.database)
        self.connection.handle(STATION, self.station.answer)  # For callers that come by a session.
        await self._cleanup.enter_async_context(self.station)
        await self._cleanup.enter_async_context(
            CensusTaker(
                self.connection, bundle.identity.certificate, self.trust, self.agent.tree, self.station.board
            )
        )

    async def new_page(self, web: WebOptions, outbox: Path | None) -> "CallerServer":
        """Not yet started."""
        from ndnapp.compat.pages import OldPages  # Both are slow to import.
        from ndnapp.web.caller import CallerServer

        bundle, connection = self.bundle, await self.new_connection()
        is_cut_off = self._is_cut_off if self._options.is_a_site else None
        page = CallerServer(
            web, connection, self.agent.orders, bundle, outbox, self.agent.generations, is_cut_off
        )
        page.routes |= OldPages(page.sealed).routes
        return page

    def _is_cut_off(self) -> bool:
        """A town's offices are all beside its rendezvous nodes, and a root knows of every subscriber."""
        tree = self.agent.tree
        may_be_above = tree.parent and tree.election.path.root.rank != ORDINARY_RANK
        return not may_be_above and not any(
            tree.table.matching(name_of(e)) for e in self.bundle.public.services
        )

    async def _mend_databases(self) -> None:
        while True:
            await asyncio.sleep(_MEND_SECONDS)
            for each in self._databases:
                each.mend()

    def troubles(self) -> Iterator[Trouble]:
        yield from standing_troubles(self.bundle.identity, self.trust)
        for each in self._databases:
            if each.fault:
                yield trouble(
                    "storage",
                    f"{each.path} cannot be used ({each.fault}). The node carries calls, but a restart would lose "
                    "what it holds. It goes back to the disk by itself when that can be written to",
                )
            if each.set_aside and each.set_aside.exists():
                yield trouble(
                    "storage",
                    f"{each.path} could not be read whole, and the node goes on with what was left. "
                    f"Check the disk, and then remove the old file, {each.set_aside}",
                )
        yield from self.page.troubles() if self.page else ()
