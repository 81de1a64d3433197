"""New keys for a whole town, after its centre was stolen or lost. Its calls, map and settings stay."""

import itertools
import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ndnapp.base.locks import exclusive
from ndnapp.base.storage import write_atomically
from ndnapp.credentials.bundle import Bundle
from ndnapp.kgc import web_authority
from ndnapp.kgc.centre import Centre, Member, Progress
from ndnapp.kgc.rekeying import bundles_in, member_of, refound, standing_members
from ndnapp.site.cards import Printed
from ndnapp.site.keys import SiteKeys
from ndnapp.town.pages_certificate import AUTHORITY
from ndnapp.town.settings import FILE_NAME, Settings, read_settings
from ndnapp.town.staff_cards import STAFF_BUNDLE, issue_cards


class Rekeyed(NamedTuple):
    members: list[Member]
    aside: Path  # What belongs to the old keys.
    cards: list[Printed]


def rekey_town(folder: Path, elsewhere: Sequence[Path], progress: Progress | None = None) -> Rekeyed:
    """`elsewhere` are the bundles of members that `folder` lacks. If it is cut short, it can be run again."""
    settings = read_settings(folder)
    with exclusive(folder / FILE_NAME, 0):
        own = [folder / "bundles", *(folder / each.bundle for each in settings.program)]
        held = {path: Bundle.load(path) for path in bundles_in(own)}
        centres = [each for each in [folder / "kgc/bundles"] if each.is_dir()]
        members = standing_members([*held.values(), *map(Bundle.load, bundles_in([*centres, *elsewhere]))])
        aside = next(each for n in itertools.count(1) if not (each := folder / f"old-keys-{n}").exists())
        aside.mkdir(mode=0o700)
        refound(fresh := aside / "new centre", members, progress).close()
        for name in ("kgc", "cards"):
            _move(folder / name, folder, aside)
        fresh.rename(folder / "kgc")
        with closing(Centre(folder / "kgc")) as centre:
            _replace_certificates(folder, settings, centre, {e.public.anchor.holder for e in held.values()})
            _replace_bundles(folder, centre, held, aside)
        return Rekeyed(list(members), aside, _replace_cards(folder, aside))


def _move(path: Path, folder: Path, aside: Path) -> None:
    if path.exists():
        shutil.move(path, _place_for(path, folder, aside))


def _place_for(path: Path, folder: Path, aside: Path) -> Path:
    place = aside / (path.relative_to(folder) if path.is_relative_to(folder) else path.name)
    place.parent.mkdir(parents=True, exist_ok=True)
    return place


def _set_aside(bundle: Path, folder: Path, aside: Path) -> None:
    """Its database holds what the old keys signed, and a copy of the bundle goes on opening that."""
    shutil.copy2(bundle, _place_for(bundle, folder, aside))
    for suffix in (".db", ".db-wal", ".db-shm"):
        _move(bundle.with_suffix(suffix), folder, aside)


def _replace_bundles(folder: Path, centre: Centre, held: Mapping[Path, Bundle], aside: Path) -> None:
    new = dict(centre.bundles(centre.members()))
    for path, bundle in held.items():
        if bundle.role != "office":
            _set_aside(path, folder, aside)
        if data := new.get(member_of(bundle)):
            write_atomically(path, data)
        elif bundle.role == "staff":  # Revoked. A program's bundle stays, since the settings name it.
            path.unlink()
    write_atomically(folder / "public.json", centre.public.to_bytes(), 0o644)


def _replace_certificates(folder: Path, settings: Settings, centre: Centre, old: set[str]) -> None:
    for path in {folder / each for each in (settings.tls, settings.wifi and settings.wifi.tls) if each}:
        authority = centre.web_authority()
        if (new := web_authority.succeed_server(authority, pem := path.read_bytes(), old)) != pem:
            write_atomically(path, new)
            write_atomically(folder / AUTHORITY, web_authority.public_part(authority), 0o644)


def _replace_cards(folder: Path, aside: Path) -> list[Printed]:
    if not (site := folder / STAFF_BUNDLE).exists() or not (member := next(bundles_in([site.parent]), None)):
        return []
    _set_aside(site, folder, aside)
    write_atomically(site, SiteKeys.new(Bundle.load(member)).to_bytes())
    return issue_cards(folder, folder / "cards")
