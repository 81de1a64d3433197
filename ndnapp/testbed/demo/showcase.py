"""A small deployment with all four pages, for the demo and the tests."""

from contextlib import closing
from pathlib import Path

from ndnapp.base.errors import NdnappError
from ndnapp.base.tasks import Service
from ndnapp.base.typed import Json
from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.emulator.network import Network
from ndnapp.emulator.topology import topology_of
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import OfficeOptions
from ndnapp.maps.map_file import open_map
from ndnapp.responder.sending import Sending
from ndnapp.testbed.bed import POSTER_PREDICATE, Bed, Plan, Site
from ndnapp.testbed.crew import Crew, Post, assemble
from ndnapp.web.caller import CallerServer
from ndnapp.web.dispatcher import DispatcherServer
from ndnapp.web.options import WebOptions
from ndnapp.web.server import WebServer
from ndnapp.web.sign_ins import SignIns
from ndnapp.web.staff import StaffServer

COVERAGE = Location(lat=34.49, lon=135.315, accuracy_m=1500)
STAFF = {
    "chief": Post("core", "commander", "fire"),
    "medic-1": Post("access"),
    "medic-2": Post("access"),
    "doctor-1": Post("access", "doctor", "hospital"),
    "stretcher-1": Post("access", "stretcher", "fire"),
    "desk": Post("core", "dispatcher", "fire"),
}
_AREAS = {"Misaki": POSTER_PREDICATE, "East": "135.33 < x < 135.38 and 34.46 < y < 34.53"}


class Showcase(Service):
    def __init__(
        self,
        forwarder: str,
        tiles: Path | None = None,
        backup_m: float | None = None,
        map_path: Path | None = None,
        tapped: bool = False,
    ) -> None:
        super().__init__()
        self._backup_m, self._tapped = backup_m, tapped
        self._forwarder, self._options = forwarder, WebOptions(tiles=tiles, map=map_path)
        self.servers: dict[str, WebServer] = {}  # "caller", and those of offices and staff by their names.
        self.sending: dict[str, Sending] = {}  # By office.

    async def _start(self) -> None:
        enter = self._cleanup.enter_async_context
        warns = OfficeOptions("119", backup_m=self._backup_m, may_warn="/demo")
        offices = {name: Site("core", Area.from_predicate(each), warns) for name, each in _AREAS.items()}
        network = Network(topology_of(["access:core"]), self._forwarder, tapped=self._tapped)
        bed = self.bed = await enter(Bed(network, Plan(["core"], offices, {"access": COVERAGE})))
        crew = self.crew = await enter(Crew(network, STAFF, bed.centre))
        await assemble(crew, *STAFF)
        self.servers["caller"] = await self.new_caller_server(self._options)
        map_file = open_map(self._options.map) if self._options.map else None
        for name, office in bed.offices.items():
            store = self._cleanup.enter_context(closing(OfficeStore(bed.stores[name].path)))
            self.sending[name] = await enter(Sending(store, self._at_the_desk, map_file))
            self.servers[name] = DispatcherServer(
                self._options,
                self._sign_ins(),
                Bundle.load(bed.office_bundle(name)),
                self._cleanup.enter_context(closing(OfficeStore(bed.stores[name].path))),
                office,
                self.sending[name],
            )
        for name, responder in crew.responders.items():
            responder.commands.map = open_map(self._options.map) if self._options.map else None
            self.servers[name] = StaffServer(self._options, self._sign_ins(), responder.commands)
        if self._options.map:
            crew.do("chief", "use_map")
        for server in self.servers.values():
            await enter(server)

    async def _at_the_desk(self, command: str, fields: Json) -> Json:
        if not (desk := self.crew.responders.get("desk")):
            raise NdnappError("the desk's device is not running")
        return await desk.commands.perform(command, fields)

    async def new_caller_server(self, options: WebOptions, at: str = "access") -> CallerServer:
        return await self.bed.nodes[at].new_page(options, self.bed.network.folder / "web.db")

    def _sign_ins(self) -> SignIns:
        return self._cleanup.enter_context(closing(SignIns(None)))

    def link(self, server: str, name: str = "Desk 1", *, view_only: bool = False) -> str:
        found = self.servers[server]
        return found.sign_ins.new_link(name, view_only=view_only) if found.sign_ins else f"{found.address}/"
