"""New keys for a whole town, after its centre was stolen or lost. Its calls, map and settings stay."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from ndnapp.base import sealing
from ndnapp.base.locks import exclusive
from ndnapp.base.storage import write_atomically
from ndnapp.credentials.bundle import Bundle
from ndnapp.health.register import Register
from ndnapp.kgc import web_authority
from ndnapp.kgc.centre import Centre, Member, Progress
from ndnapp.kgc.rekeying import bundles_in, member_of, refound, standing_members
from ndnapp.site.cards import Printed
from ndnapp.site.keys import SiteKeys
from ndnapp.town.old_keys import move_aside, new_aside, set_aside
from ndnapp.town.pages_certificate import AUTHORITY
from ndnapp.town.settings import FILE_NAME, Settings
from ndnapp.town.sites import register_of, require_hall, save_register
from ndnapp.town.staff_cards import STAFF_BUNDLE, issue_cards


class Rekeyed(NamedTuple):
    members: list[Member]
    aside: Path  # What belongs to the old keys.
    cards: list[Printed]


def rekey_town(folder: Path, elsewhere: Sequence[Path], progress: Progress | None = None) -> Rekeyed:
    """`elsewhere` are the bundles of members that `folder` lacks. If it is cut short, it can be run again."""
    settings = require_hall(folder)
    with exclusive(folder / FILE_NAME, 0):
        own = [
            folder / "bundles",
            *(folder / each.bundle for each in settings.program if each.command != "site"),
        ]
        held = {path: Bundle.load(path) for path in bundles_in(own)}
        centres = [each for each in [folder / "kgc/bundles"] if each.is_dir()]
        members = standing_members([*held.values(), *map(Bundle.load, bundles_in([*centres, *elsewhere]))])
        register, aside = register_of(folder, settings), new_aside(folder)
        refound(fresh := aside / "new centre", members, progress).close()
        for name in ("kgc", "cards"):
            move_aside(folder / name, folder, aside)
        fresh.rename(folder / "kgc")
        with closing(Centre(folder / "kgc")) as centre:
            _replace_certificates(folder, settings, centre, {e.public.anchor.holder for e in held.values()})
            _replace_bundles(folder, centre, held, aside)
            _relist_sites(folder, register, centre, {e.public.anchor.key_id for e in held.values()})
        return Rekeyed(list(members), aside, _replace_cards(folder, aside))


def _replace_bundles(folder: Path, centre: Centre, held: Mapping[Path, Bundle], aside: Path) -> None:
    new = dict(centre.bundles(centre.members()))
    for path, bundle in held.items():
        if bundle.role != "office":
            set_aside(path, folder, aside)
        if data := new.get(member_of(bundle)):
            write_atomically(path, data)
        elif bundle.role == "staff":  # Revoked. A program's bundle stays, since the settings name it.
            path.unlink()
    write_atomically(folder / "public.json", centre.public.to_bytes(), 0o644)


def _replace_certificates(folder: Path, settings: Settings, centre: Centre, old: set[str]) -> None:
    own = {folder / each for each in (settings.tls, settings.wifi and settings.wifi.tls) if each}
    for path in {*own, *folder.glob("bundles/node/*.pem")}:
        authority = centre.web_authority()
        if (new := web_authority.succeed_server(authority, pem := path.read_bytes(), old)) != pem:
            write_atomically(path, new)
            write_atomically(folder / AUTHORITY, web_authority.public_part(authority), 0o644)


def _relist_sites(folder: Path, register: Register, centre: Centre, old: set[bytes]) -> None:
    nodes = {
        member.name: each.wire for member, each in centre.certificates().items() if member.role == "node"
    }
    sites = [replace(e, certificate=nodes[e.node.holder]) for e in register.sites if e.node.holder in nodes]
    anchors = sorted({*register.earlier_anchors, *old})
    save_register(
        folder, replace(register, report_key=sealing.new_secret(), sites=sites, earlier_anchors=anchors)
    )


def _replace_cards(folder: Path, aside: Path) -> list[Printed]:
    if not (site := folder / STAFF_BUNDLE).exists() or not (member := next(bundles_in([site.parent]), None)):
        return []
    set_aside(site, folder, aside)
    write_atomically(site, SiteKeys.new(Bundle.load(member)).to_bytes())
    return issue_cards(folder, folder / "cards")
