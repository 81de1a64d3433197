"""From an extract to a folder that `town run` can run."""

import itertools
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import shapely

from ndnapp.base.errors import InputError
from ndnapp.base.storage import write_atomically
from ndnapp.geo.area import Area
from ndnapp.kgc.centre import DEFAULT_AGENCY, Centre, Member, OfficeOptions, Progress, Recruit, Terms
from ndnapp.maps.importing import import_extract
from ndnapp.maps.map_file import MapFile, open_map
from ndnapp.maps.municipalities import municipalities
from ndnapp.site.cards import Printed
from ndnapp.town.pages_certificate import given_certificate, own_certificate
from ndnapp.town.settings import (
    FILE_NAME,
    MAP_NAME,
    PAGES_PEM,
    Program,
    Settings,
    WiFi,
    read_settings,
    settings_text,
)
from ndnapp.town.staff_cards import issue_cards

log = logging.getLogger(__name__)
LAST_RESORT = "Regional centre"
_BACKUP_M, _REGION_M = 3000, 10_000
_MOST_OFFICES = 60  # Each is a process on one machine.
_FIRST_STAFF = [Recruit(role, role, DEFAULT_AGENCY) for role in ("commander", "dispatcher", "paramedic")]


class Wishes(NamedTuple):
    extract: Path
    service: str
    first_port: int
    areas: Mapping[str, Area] | None = None
    roster: Sequence[Recruit] | None = None
    web_name: str | None = None
    tls: Path | None = None


class Founded(NamedTuple):
    settings: Settings
    cards: list[Printed]


@contextmanager
def _filling(folder: Path) -> Iterator[None]:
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


def _areas(town: MapFile, wishes: Wishes) -> Mapping[str, Area]:
    if not (areas := wishes.areas or municipalities(town)):
        log.warning("the extract holds no whole municipality, so one office covers it; --areas gives borders")
        return {"Town": Area(shapely.box(*town.bounds))}
    if len(areas) > _MOST_OFFICES:
        raise InputError(
            f"that makes {len(areas)} offices, and one machine runs {_MOST_OFFICES} at most; "
            "give a smaller extract, or fewer --areas"
        )
    if not any(each.shape.intersects(shapely.box(*town.bounds)) for each in areas.values()):
        raise InputError("none of the areas is on the extract's map; are they of the same town?")
    return areas


def _enrol(centre: Centre, town: MapFile, wishes: Wishes, progress: Progress) -> list[Program]:
    ports = itertools.count(wishes.first_port, 1 if wishes.first_port else 0)

    def bundle(member: Member) -> str:
        return centre.bundle_path(member).relative_to(centre.folder).as_posix()

    areas, roster, terms = _areas(town, wishes), wishes.roster or _FIRST_STAFF, Terms()
    node, keys = centre.enrol_node("core", terms, rendezvous=100), centre.enrol_key_generator("keys", terms)
    centre.enrol_staff(roster, terms)
    options = OfficeOptions(wishes.service, backup_m=_BACKUP_M, may_warn="/")
    offices = centre.enrol_offices(areas, options, terms, progress)
    # Also over what lies between the municipalities, and those that the extract has cut.
    region = Area(
        shapely.union_all([shapely.box(*town.bounds), *(each.shape for each in areas.values())]).envelope
    )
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
    pem = wishes.web_name and wishes.tls and given_certificate(wishes.tls, wishes.web_name)
    with _filling(folder):
        import_extract(wishes.extract, folder / MAP_NAME, new_bar("Reading the extract"))
        with closing(Centre.create(folder / "kgc", [wishes.service])) as centre:
            programs = _enrol(centre, open_map(folder / MAP_NAME), wishes, new_bar("Issuing keys"))
            for member, data in centre.bundles(centre.members()):
                write_atomically(folder / centre.bundle_path(member).relative_to(centre.folder), data)
            write_atomically(folder / "public.json", centre.public_path.read_bytes(), 0o644)
            if wishes.web_name:
                write_atomically(folder / PAGES_PEM, pem or own_certificate(centre, wishes.web_name, folder))
        settings = Settings(programs, map=MAP_NAME, wifi=WiFi(wishes.web_name) if wishes.web_name else None)
        write_atomically(folder / FILE_NAME, settings_text(settings).encode(), 0o644)
        cards = issue_cards(folder, folder / "cards")
    return Founded(read_settings(folder), cards)
