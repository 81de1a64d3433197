"""From an extract to a folder that `town run` can run."""

import itertools
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import shapely

from ndnapp.base.errors import InputError
from ndnapp.base.storage import write_atomically
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import DEFAULT_AGENCY, Centre, Member, OfficeOptions, Progress, Recruit, Terms
from ndnapp.maps.importing import import_extract
from ndnapp.maps.map_file import MapFile, open_map
from ndnapp.site.cards import Printed
from ndnapp.town.access_point import write_access_point
from ndnapp.town.coverage import PICTURE_NAME, Coverage, cover, draw_coverage, warn_of_gaps
from ndnapp.town.pages_certificate import given_certificate, own_certificate
from ndnapp.town.settings import (
    EVERYWHERE,
    FILE_NAME,
    MAP_NAME,
    PAGES_PEM,
    Program,
    Settings,
    WiFi,
    check_network,
    check_wifi,
    read_settings,
    settings_text,
)
from ndnapp.town.sites import HALL_PRIORITY, needs_listener, register_of, save_register
from ndnapp.town.staff_cards import issue_cards

LAST_RESORT = "Regional centre"
_BACKUP_M, _REGION_M = 3000, 10_000
_FIRST_STAFF = [Recruit(role, role, DEFAULT_AGENCY) for role in ("commander", "dispatcher", "paramedic")]


class Wishes(NamedTuple):
    extract: Path
    service: str
    first_port: int
    areas: Mapping[str, Area] | None = None
    roster: Sequence[Recruit] | None = None
    wifi: WiFi | None = None
    tls: Path | None = None
    only: Sequence[str] = ()  # Municipalities.
    links: Sequence[str] = ()
    prefix: str = ""
    place: Callable[[MapFile], Location] | None = None


class Founded(NamedTuple):
    settings: Settings
    cards: list[Printed]
    coverage: Coverage


@contextmanager
def filling(folder: Path) -> Iterator[None]:
    """All or nothing."""
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, so it was left alone; name a new folder")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    try:
        yield
    except BaseException:
        for each in [folder] if is_new else list(folder.iterdir()):
            shutil.rmtree(each) if each.is_dir() else each.unlink()
        raise


def _enrol(
    centre: Centre, coverage: Coverage, wishes: Wishes, place: Location | None, progress: Progress
) -> list[Program]:
    ports = itertools.count(wishes.first_port, 1 if wishes.first_port else 0)

    def bundle(member: Member) -> str:
        return centre.file_of(member).as_posix()

    areas, roster, terms = coverage.areas, wishes.roster or _FIRST_STAFF, Terms()
    node, keys = (
        centre.enrol_node("core", terms, HALL_PRIORITY, place),
        centre.enrol_key_generator("keys", terms),
    )
    centre.enrol_staff(roster, terms)
    options = OfficeOptions(wishes.service, backup_m=_BACKUP_M, may_warn="/")
    offices = centre.enrol_offices(areas, options, terms, progress)
    # Also over what lies between the municipalities, and those that the extract has cut.
    region = Area(shapely.union_all([coverage.ground, *(each.shape for each in areas.values())]).envelope)
    name = next(each for n in itertools.count() if (each := LAST_RESORT + f" {n}" * bool(n)) not in areas)
    options = OfficeOptions(wishes.service, backup_m=_REGION_M, backup_only=True, may_warn="/")
    offices += centre.enrol_offices({name: region}, options, terms)
    centre.reissue()  # So that every bundle's public parameters tell of the last resort.

    desks = [
        ("--staff-bundle", bundle(Member("staff", "", e.name))) for e in roster if e.role == "dispatcher"
    ]
    office_options = ("--workers", "0", *next(iter(desks), ()))
    return [
        Program(node.name, "node", bundle(node), next(ports)),
        *(Program(each.name, "office", bundle(each), next(ports), office_options) for each in offices),
        Program(keys.name, "keygen", bundle(keys)),
    ]


def found_town(folder: Path, wishes: Wishes, new_bar: Callable[[str], Progress]) -> Founded:
    """What runs has its own copies of its bundles, so that the centre can leave the machine."""
    if wifi := wishes.wifi:
        check_wifi(wifi)
    pem = given_certificate(wishes.tls, wifi.web_name) if wifi and wishes.tls else b""
    check_network(wishes.links, wishes.prefix)
    with filling(folder):
        import_extract(wishes.extract, folder / MAP_NAME, new_bar("Reading the extract"))
        coverage = cover(town := open_map(folder / MAP_NAME), wishes.areas, wishes.only)
        write_atomically(folder / PICTURE_NAME, draw_coverage(coverage, town), 0o644)
        with closing(Centre.create(folder / "kgc", [wishes.service])) as centre:
            place = wishes.place and wishes.place(town)
            programs = _enrol(centre, coverage, wishes, place, new_bar("Issuing keys"))
            for member, data in centre.bundles(centre.members()):
                write_atomically(folder / centre.file_of(member), data)
            write_atomically(folder / "public.json", centre.public_path.read_bytes(), 0o644)
            if wifi:
                write_atomically(folder / PAGES_PEM, pem or own_certificate(centre, wifi.web_name, folder))
        settings = Settings(programs, map=MAP_NAME, wifi=wifi)
        settings.links, settings.prefix = tuple(wishes.links), wishes.prefix
        settings.listen = EVERYWHERE if needs_listener(wishes.links) else ""
        register = register_of(folder, settings)
        register.sites[0].at = (place.lat, place.lon) if place else None
        save_register(folder, register)
        write_atomically(folder / FILE_NAME, settings_text(settings).encode(), 0o644)
        write_access_point(folder, settings)
        cards = issue_cards(folder, folder / "cards")
    warn_of_gaps(coverage, town)
    return Founded(read_settings(folder), cards, coverage)
