"""The cast that every scenario draws on, and their keys: as enrolled, after a rotation, and after a revocation."""

import shutil
from contextlib import closing
from functools import cached_property
from pathlib import Path

import shapely

from ndnapp.credentials.public import PublicParameters
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, Recruit, Terms
from ndnapp.testbed.scenario.checker.story import Box, Circle, Rights

RENDEZVOUS_NODES, CARRIER, REVOCABLE = ("core", "spare"), "mast", "van"
COVERAGE = Circle(34.5, 135.3, 3000)
NODES = (*RENDEZVOUS_NODES, "access", "relay", "station", "annex", CARRIER, REVOCABLE)
_SOUTH, _NORTH = 34.46, 34.53
AREAS = {
    "West": Box(135.23, _SOUTH, 135.28, _NORTH),
    "Town": Box(135.28, _SOUTH, 135.33, _NORTH),
    "East": Box(135.33, _SOUTH, 135.38, _NORTH),
}
_REGION = Box(135.1, 34.3, 135.5, 34.7)
_EAST_BACKS_UP_M = 12_000  # To the far side of Town, and part of West.
OFFICES = {
    "West": Rights(AREAS["West"], None),
    "Town": Rights(AREAS["Town"], None),
    "East": Rights(AREAS["East"], AREAS["East"], _EAST_BACKS_UP_M),
    "Region": Rights(None, _REGION),
}
STAFF = {
    "chief": ("commander", "fire"),
    "medic": ("paramedic", "ambulance"),
    "nurse": ("nurse", "ambulance"),
    "rescuer": ("rescuer", "fire"),
}
ENROLLED, ROTATED, REVOKED = "enrolled", "rotated", "revoked"
_COARSE_LEVEL = 14  # Cells of 2 km, so that a neighbour can often open a call that is not its own.


class Keys:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def issue(self) -> None:
        with closing(Centre.create(self._folder / "kgc")) as centre:
            for node in NODES:
                rank = RENDEZVOUS_NODES.index(node) if node in RENDEZVOUS_NODES else None
                circle = Location(lat=COVERAGE.lat, lon=COVERAGE.lon, accuracy_m=COVERAGE.radius_m)
                centre.enrol_node(node, Terms(), rank, circle if node == CARRIER else None)
            for name, (first, backup, around_m) in OFFICES.items():
                area = Area(shapely.box(*(first or backup or _REGION)))
                options = OfficeOptions(
                    "119", 11, _COARSE_LEVEL, around_m or None, backup_only=not first, may_warn="/"
                )
                centre.enrol_offices({name: area}, options, Terms())
            centre.enrol_staff([Recruit(name, *each) for name, each in STAFF.items()], Terms())
            self._keep(ENROLLED)
            centre.rotate()
            self._keep(ROTATED)
            centre.revoke(Member("node", "", REVOCABLE))
            self._keep(REVOKED)

    def _keep(self, era: str) -> None:
        shutil.copytree(self._folder / "kgc", self._folder / era, ignore=shutil.ignore_patterns("kgc.db*"))

    def bundle(self, name: str, era: str = ENROLLED) -> Path:
        kind = "node" if name in NODES else "119" if name in OFFICES else "staff"
        return self._folder / era / "bundles" / kind / f"{name}.bundle"

    def params(self, era: str = ENROLLED) -> Path:
        return self._folder / era / "public.json"

    @cached_property
    def public(self) -> dict[str, PublicParameters]:
        return {era: PublicParameters.load(self.params(era)) for era in (ENROLLED, ROTATED)}
