"""Renewing a town from its centre, and putting the new files where the town reads them."""

import logging
import tempfile
from pathlib import Path

import shapely

from ndnapp.base.errors import InputError
from ndnapp.base.storage import replace_file
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import SITE_BUNDLE
from ndnapp.kgc.centre import Centre, Member, Progress
from ndnapp.kgc.renewal import renew_all
from ndnapp.kgc.web_authority import is_same_server, recertify_server
from ndnapp.maps.importing import import_extract
from ndnapp.maps.map_file import open_map
from ndnapp.town.settings import MAP_NAME, change_setting, read_settings
from ndnapp.town.staff_cards import STAFF_BUNDLE, resealed_cards

log = logging.getLogger(__name__)


def _holders(folder: Path, centre: Centre) -> dict[Path, Member]:
    holders, programs = dict[Path, Member](), read_settings(folder).program
    for path in sorted({*folder.glob("bundles/**/*.bundle"), *(folder / each.bundle for each in programs)}):
        if path.name != SITE_BUNDLE:
            bundle = Bundle.load(path)
            if bundle.public.anchor.key_id != centre.public.anchor.key_id:
                raise InputError(
                    f"{path} was not issued by the centre in {centre.folder}, so nothing was changed"
                )
            holders[path] = Member(
                bundle.role, bundle.service if bundle.role == "office" else "", bundle.name
            )
    return holders


def take_from_centre(folder: Path, centre: Centre) -> list[Path]:
    """Give the folder the newest of each bundle that it has. Gives the files that it replaced."""
    holders, enrolled, replaced = _holders(folder, centre), set(centre.members()), [folder / "public.json"]
    newest = dict(centre.bundles(enrolled.intersection(holders.values())))
    in_use = {folder / each.bundle for each in read_settings(folder).program}
    for path, member in holders.items():
        if member in newest:
            replace_file(path, newest[member])
            replaced.append(path)
        elif member.role == "staff" and path not in in_use:
            path.unlink()
            log.warning("%s has been revoked, so their keys and their card were withdrawn", member.name)
        else:
            log.warning("the %s %s has been revoked, so %s was left as it is", member.role, member.name, path)
    replace_file(folder / "public.json", centre.public.to_bytes(), 0o644)
    if resealed := resealed_cards(folder):
        replace_file(folder / STAFF_BUNDLE, resealed)
        replaced.append(folder / STAFF_BUNDLE)
    return replaced


def renew_town(folder: Path, centre: Centre, days: float | None) -> list[Path]:
    """Gives the files of the town that it replaced."""
    settings = read_settings(folder)
    _holders(folder, centre)
    renew_all(centre, days)
    replaced = take_from_centre(folder, centre)
    own = {folder / each for each in (settings.tls, settings.wifi and settings.wifi.tls) if each}
    for path in sorted({*own, *folder.glob("bundles/node/*.pem")}):
        old = path.read_bytes()
        kept = (each for each in centre.servers().values() if path in own and is_same_server(each, old))
        if (new := next(kept, None) or recertify_server(centre.web_authority(), old, days)) != old:
            replace_file(path, new)
            replaced.append(path)
    return replaced


def take_map(folder: Path, extract: Path, progress: Progress) -> None:
    settings = read_settings(folder)
    path = folder / (settings.map or MAP_NAME)
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        import_extract(extract, made := Path(temporary, MAP_NAME), progress)
        if settings.map and not shapely.box(*open_map(made).bounds).intersects(
            shapely.box(*open_map(path).bounds)
        ):
            raise InputError(f"{extract} is of another place than the town's map, so nothing was changed")
        replace_file(path, made.read_bytes(), 0o644)
    if not settings.map:
        change_setting(folder, "map", MAP_NAME)
