"""Renewing a town from its centre, and putting the new files where the town reads them."""

import logging
import os
from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.base.storage import write_atomically
from ndnapp.credentials.bundle import Bundle
from ndnapp.kgc.centre import Centre, Member
from ndnapp.kgc.renewal import renew_all
from ndnapp.kgc.web_authority import is_same_server
from ndnapp.town.settings import read_settings

log = logging.getLogger(__name__)


def _replace(path: Path, source: Path) -> None:
    """It keeps its owner, since the town may run as another user than the centre."""
    path, before = path.resolve(), path.stat() if path.exists() else None
    write_atomically(path, source.read_bytes(), source.stat().st_mode & 0o777)
    if before and before.st_uid != path.stat().st_uid:
        os.chown(path, before.st_uid, before.st_gid)


def renew_town(folder: Path, centre: Centre, days: float | None) -> list[Path]:
    """Gives the files of the town that it replaced."""
    settings, holders = read_settings(folder), dict[Path, Member]()
    for path in sorted({*folder.glob("bundles/**/*.bundle"), *(folder / e.bundle for e in settings.program)}):
        bundle = Bundle.load(path)
        if bundle.public.anchor.key_id != centre.public.anchor.key_id:
            raise InputError(
                f"{path} was not issued by the centre in {centre.folder}, so nothing was renewed"
            )
        holders[path] = Member(bundle.role, bundle.service if bundle.role == "office" else "", bundle.name)
    enrolled, sources = set(renew_all(centre, days)), dict[Path, Path]()
    for path, member in holders.items():
        if member in enrolled:
            sources[path] = centre.bundle_path(member)
        else:
            log.warning("the %s %s has been revoked, so %s was left as it is", member.role, member.name, path)
    for pem in centre.folder.glob("https/*.pem") if settings.tls else ():
        if is_same_server(pem.read_bytes(), (folder / settings.tls).read_bytes()):
            sources[folder / settings.tls] = pem
    sources[folder / "public.json"] = centre.public_path
    for path, source in sources.items():
        _replace(path, source)
    return list(sources)
