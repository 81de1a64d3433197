"""A town's other sites. The hall keeps a copy of each one's keys, and makes its folder from those."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
from cryptography import x509

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.base.locks import exclusive
from ndnapp.base.spelling import as_listed, folded
from ndnapp.base.storage import decode_document, replace_file, write_atomically
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.office_keys import areas_of
from ndnapp.credentials.public import KIND, PublicParameters
from ndnapp.geo.location import Location
from ndnapp.health.register import REGISTER_NAME, Listed, Register
from ndnapp.kgc.centre import DEFAULT_AGENCY, Centre, Member, Recruit, Terms
from ndnapp.kgc.renewal import enrolment_of
from ndnapp.kgc.web_authority import is_local
from ndnapp.net.names import check_name
from ndnapp.net.radio.settings import is_radio
from ndnapp.town.access_point import write_access_point
from ndnapp.town.old_keys import new_aside, set_aside
from ndnapp.town.pages_certificate import AUTHORITY, own_certificate
from ndnapp.town.renewing import take_from_centre
from ndnapp.town.settings import (
    EVERYWHERE,
    FILE_NAME,
    MAP_NAME,
    PAGES_PEM,
    Program,
    Settings,
    WiFi,
    add_program,
    change_setting,
    change_wifi,
    check_network,
    check_wifi,
    read_settings,
    settings_text,
)
from ndnapp.town.staff_cards import STAFF_BUNDLE
from ndnapp.web.certificate import ServerCertificate

GIVEN_FILES = "public.json", REGISTER_NAME, AUTHORITY, PAGES_PEM, MAP_NAME  # Besides the bundles.
HALL_PRIORITY, _STANDBY_PRIORITY = 100, 200
_FIRST_PORT, _NAME_BYTES = 8119, 58  # Its desk's id must fit too.


class SiteWishes(NamedTuple):
    name: str
    links: Sequence[str] = ()
    prefix: str = ""
    place: Location | None = None  # With the reach of its Wi-Fi as its accuracy.
    standby_for: Sequence[str] = ()
    interface: str = ""


def own_node(folder: Path, settings: Settings) -> Bundle:
    if not (node := settings.first("node")):
        raise InputError(f"{folder / FILE_NAME} runs no node")
    return Bundle.load(folder / node.bundle, "node")


def _offices(folder: Path, settings: Settings) -> dict[str, Program]:
    return {
        Bundle.load(folder / e.bundle, "office").name: e for e in settings.program if e.command == "office"
    }


def register_of(folder: Path, settings: Settings) -> Register:
    """A town of 0.2.0 has none, and is its own only site."""
    if (folder / REGISTER_NAME).exists():
        return Register.load(folder)
    hall = Listed(settings.name, own_node(folder, settings).identity.certificate.wire, links=settings.links)
    offices = (
        Bundle.load(folder / each.bundle, "office") for each in settings.program if each.command == "office"
    )
    areas = (areas_of(each.fields).get(Audience.FIRST) for each in offices)
    inside = next((each.shape.representative_point() for each in areas if each), None)
    return Register(sealing.new_secret(), [hall], (inside.y, inside.x) if inside else None)


def is_hall(folder: Path, settings: Settings) -> bool:
    return register_of(folder, settings).sites[0].node.holder == own_node(folder, settings).name


def has_other_sites(folder: Path) -> bool:
    """Whether it is a hall that has."""
    return (
        (folder / REGISTER_NAME).exists()
        and len(Register.load(folder).sites) > 1
        and is_hall(folder, read_settings(folder))
    )


def require_hall(folder: Path) -> Settings:
    if not is_hall(folder, settings := read_settings(folder)):
        raise InputError(f"{folder} is one of the town's other sites; run this on the hall's folder")
    return settings


def save_register(hall: Path, register: Register) -> None:
    register.edition += 1
    replace_file(hall / REGISTER_NAME, register.to_bytes())


def node_file(node: str) -> Path:
    return Centre.file_of(Member("node", "", node))


def _desk_of(site: Listed) -> Member:
    """A standby sends crews as a dispatcher of its own."""
    return Member("staff", "", f"{site.name} desk")


def files_of(hall: Path, site: Listed) -> dict[str, bytes]:
    """All that the hall gives a site, by its path there. The site's settings are its own."""
    settings = read_settings(hall)
    offices, node = _offices(hall, settings), node_file(site.node.holder)
    same: list[str | Path] = [node, "public.json", REGISTER_NAME, STAFF_BUNDLE, AUTHORITY]
    same += [offices[name].bundle for name in site.standby_for if name in offices]
    same += [Centre.file_of(_desk_of(site))] * bool(site.standby_for)
    sources = {Path(each).as_posix(): hall / each for each in same}
    own_pem = hall / node.with_suffix(".pem")
    sources[PAGES_PEM] = hall / settings.wifi.tls if settings.wifi and not own_pem.exists() else own_pem
    sources |= {MAP_NAME: hall / settings.map} if settings.map else {}
    return {name: path.read_bytes() for name, path in sources.items() if path.exists()}


def put_files(folder: Path, files: dict[str, bytes]) -> None:
    """A public certificate that the site has fetched for itself gives way only to a later one."""
    public = PublicParameters.from_fields(
        decode_document(files["public.json"], "public.json", KIND)["public"]
    )
    if (folder / FILE_NAME).exists() and (
        old := own_node(folder, read_settings(folder))
    ).public.anchor.key_id != public.anchor.key_id:
        with exclusive(
            folder / FILE_NAME, 0
        ):  # The town has new keys. An office's calls stay where they are.
            aside = new_aside(folder)
            for path in (
                folder / node_file(old.name),
                *folder.glob("bundles/staff/*.bundle"),
                *folder.glob(STAFF_BUNDLE),
            ):
                set_aside(path, folder, aside)
    for name, data in files.items():
        path = folder / name
        if name == PAGES_PEM and path.exists() and _is_better(path, data):
            continue
        if not path.exists() or path.read_bytes() != data:
            replace_file(path, data, 0o644 if name in ("public.json", AUTHORITY, MAP_NAME) else 0o600)


def _is_better(own: Path, offered: bytes) -> bool:
    try:
        held = ServerCertificate(own)
    except InputError:
        return False
    leaf = x509.load_pem_x509_certificate(offered)
    return held.is_public and (
        leaf.issuer == leaf.subject or leaf.not_valid_after_utc.timestamp() < held.expires_at
    )


def _settings_for(hall: Path, theirs: Settings, site: Listed, wishes: SiteWishes) -> Settings:
    """Its pages have the hall's name and ports, so that a phone finds there what it has stored."""
    node, staff, offices = theirs.first("node"), theirs.first("site"), _offices(hall, theirs)
    options = "--workers", "0", "--standby", "--staff-bundle", Centre.file_of(_desk_of(site)).as_posix()
    programs = [
        Program(
            site.name, "node", node_file(site.node.holder).as_posix(), node.port if node else _FIRST_PORT
        ),
        *(msgspec.structs.replace(offices[name], options=options) for name in site.standby_for),
        *([Program(staff.name, "site", STAFF_BUNDLE, staff.port)] if staff else []),
    ]
    wifi = msgspec.structs.replace(theirs.wifi or WiFi(), tls=PAGES_PEM, interface=wishes.interface)
    network = {"links": tuple(wishes.links), "prefix": wishes.prefix, "listen": EVERYWHERE}
    return msgspec.structs.replace(
        Settings(
            programs, site.name, MAP_NAME * bool(theirs.map), retention_days=theirs.retention_days, wifi=wifi
        ),
        **network,
    )


def _check_folder(out: Path, hall: Path, known: Listed | None) -> bool:
    """Whether it is this site's already."""
    if out.resolve() == hall.resolve():
        raise InputError("that is the hall's own folder; name a new one with --out")
    if not out.exists() or not any(out.iterdir()):
        return False
    if known and (out / FILE_NAME).exists():
        ours, theirs = (own_node(each, read_settings(each)) for each in (hall, out))
        anchors = ours.public.anchor.key_id, *Register.load(hall).earlier_anchors
        if theirs.name == known.node.holder and theirs.public.anchor.key_id in anchors:
            return True
    raise InputError(f"{out} is not empty, so it was left alone; name a new folder")


def _enrol(hall: Path, centre: Centre, node: str, place: Location | None, priority: int | None) -> bytes:
    """It keeps the keys that it has, unless it needs other powers. Gives its certificate."""
    member = Member("node", "", node)
    before = enrolment_of(centre, member) if member in centre.members() else None
    if not before or priority != before.rendezvous or (place and place != before.coverage):
        centre.enrol_node(
            node, Terms(renew=bool(before)), priority, place or (before.coverage if before else None)
        )
    replace_file(hall / node_file(node), centre.bundle_bytes(member))
    return Bundle.load(hall / node_file(node)).identity.certificate.wire


def add_site(hall: Path, centre: Centre, wishes: SiteWishes, out: Path) -> Listed:
    """Again for the same name, it changes what is given and keeps the rest. Its records are never touched."""
    settings = require_hall(hall)
    check_network(wishes.links, wishes.prefix)
    check_wifi(WiFi(interface=wishes.interface))
    register, offices = register_of(hall, settings), _offices(hall, settings)
    name = as_listed(
        check_name(wishes.name, "a site's name", _NAME_BYTES), [each.name for each in register.sites]
    )
    known = next((each for each in register.sites[1:] if each.name == name), None)
    taken = [register.sites[0].name, *(each.name for each in centre.members() if each.role == "node")]
    if not known and folded(name) in map(folded, taken):
        raise InputError(f"the hall, or another node, is called {name}; give the site another name")
    standby_for = tuple(dict.fromkeys(as_listed(each, offices) for each in wishes.standby_for))
    for each in (each for each in standby_for if each not in offices):
        raise InputError(f"the hall runs no office called {each}; it runs {', '.join(offices)}")
    is_theirs = _check_folder(out, hall, known)
    standby_for = standby_for or (known.standby_for if known else ())

    take_from_centre(hall, centre)
    certificate = _enrol(hall, centre, name, wishes.place, _STANDBY_PRIORITY if standby_for else None)
    at = (wishes.place.lat, wishes.place.lon) if wishes.place else known.at if known else None
    site = Listed(name, certificate, at, tuple(wishes.links) or (known.links if known else ()), standby_for)
    if standby_for:
        centre.enrol_staff([Recruit(_desk_of(site).name, "dispatcher", DEFAULT_AGENCY)], Terms())
        replace_file(hall / Centre.file_of(_desk_of(site)), centre.bundle_bytes(_desk_of(site)))
    web_name, own_pem = (settings.wifi or WiFi()).web_name, hall / node_file(name).with_suffix(".pem")
    if is_local(web_name) and not own_pem.exists():
        replace_file(own_pem, own_certificate(centre, web_name, hall))
    register.sites = [site if each is known else each for each in register.sites] + [site] * (not known)
    save_register(hall, register)
    if not settings.listen:
        change_setting(hall, "listen", EVERYWHERE)

    out.mkdir(parents=True, exist_ok=True, mode=0o700)
    put_files(out, files_of(hall, site))
    theirs = _settings_for(hall, settings, site, wishes._replace(links=site.links))
    if is_theirs:
        _change_settings(out, theirs, wishes)
    else:
        write_atomically(out / FILE_NAME, settings_text(theirs).encode(), 0o644)
    write_access_point(out, read_settings(out))
    return site


def _change_settings(folder: Path, wanted: Settings, wishes: SiteWishes) -> None:
    for key, value in (("links", wishes.links), ("prefix", wishes.prefix)):
        if value:
            change_setting(folder, key, value)
    if wishes.interface:
        change_wifi(
            folder, msgspec.structs.replace(read_settings(folder).wifi or WiFi(), interface=wishes.interface)
        )
    running = {each.bundle for each in read_settings(folder).program}
    for each in (each for each in wanted.program if each.bundle not in running):
        add_program(folder, each)


def change_hall(hall: Path, centre: Centre | None, wishes: SiteWishes) -> None:
    """A place needs the centre, and so does its first Wi-Fi."""
    settings = require_hall(hall)
    check_network(wishes.links, wishes.prefix)
    register = register_of(hall, settings)
    own, node = register.sites[0], settings.first("node")
    if wishes.place and centre and node:
        take_from_centre(hall, centre)
        priority = enrolment_of(centre, Member("node", "", own.node.holder)).rendezvous
        certificate = _enrol(hall, centre, own.node.holder, wishes.place, priority)
        replace_file(hall / node.bundle, (hall / node_file(own.node.holder)).read_bytes())
        own = Listed(own.name, certificate, (wishes.place.lat, wishes.place.lon), own.links)
    if wishes.interface and not settings.wifi and centre:
        check_wifi(WiFi(interface=wishes.interface))
        replace_file(hall / PAGES_PEM, own_certificate(centre, WiFi().web_name, hall))
    register.sites[0] = msgspec.structs.replace(own, links=tuple(wishes.links) or own.links)
    save_register(hall, register)
    _change_settings(hall, settings, wishes)
    if needs_listener(wishes.links) and not settings.listen:
        change_setting(hall, "listen", EVERYWHERE)


def needs_listener(links: Sequence[str]) -> bool:
    return not all(map(is_radio, links))
