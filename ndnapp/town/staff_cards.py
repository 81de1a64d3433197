"""Issuing a town's cards. It takes the members' bundles at the hall, and not the centre."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.base.storage import replace_file, write_atomically
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import SITE_BUNDLE
from ndnapp.kgc.centre import Centre
from ndnapp.site.cards import Card, Printed, issue_card
from ndnapp.site.keys import SiteKeys, bundles_beside
from ndnapp.town.settings import Program, Settings, WiFi, add_program, read_settings
from ndnapp.web.card_sheets import draw_cards, draw_pins
from ndnapp.web.certificate import ServerCertificate

STAFF_BUNDLE = f"bundles/staff/{SITE_BUNDLE}"
CARDS, PINS = "cards.pdf", "pins.pdf"


def staff_address(folder: Path, settings: Settings) -> str:
    """A hall with no Wi-Fi yet prints the name that its sites will have."""
    program, name = settings.first("site"), (settings.wifi or WiFi()).web_name
    if settings.tls and not settings.wifi:
        name = ServerCertificate(folder / settings.tls).names[0]
    return f"https://{name}" + (f":{program.port}" if program and program.port else "")


def take_new_staff(folder: Path, centre: Centre) -> None:
    for member, data in centre.bundles(each for each in centre.members() if each.role == "staff"):
        if not (path := folder / centre.file_of(member)).exists():
            replace_file(path, data)


def _members(folder: Path) -> dict[str, Bundle]:
    return {
        each.name: each
        for each in (Bundle.load(path, "staff") for path in bundles_beside(folder / STAFF_BUNDLE))
    }


def _resealed(keys: SiteKeys, members: dict[str, Bundle]) -> list[Card]:
    return [
        Card.holding(members[each.name], each.id, each.key) for each in keys.cards if each.name in members
    ]


def resealed_cards(folder: Path) -> bytes | None:
    """The site's bundle after the members' have changed. The printed cards stay good."""
    if not (path := folder / STAFF_BUNDLE).exists() or not (members := _members(folder)):
        return None
    keys = replace(SiteKeys.load(path), public=next(iter(members.values())).public)
    return keys.with_cards(_resealed(keys, members)).to_bytes()


def issue_cards(
    folder: Path, out: Path, names: Collection[str] = (), *, everyone: bool = False
) -> list[Printed]:
    """For those who have none, and new ones for `names`. The sheets are written before any old card stops working."""
    if not (members := _members(folder)):
        raise InputError(f"{folder} holds no member's keys; run this at the hall, where the town was made")
    named = {as_listed(each, members) for each in names}
    for name in sorted(named - members.keys()):
        raise InputError(f"nobody called {name} is on the staff; to add them, give --roster")
    path = folder / STAFF_BUNDLE
    keys = SiteKeys.load(path) if path.exists() else SiteKeys.new(next(iter(members.values())))
    kept = [each for each in _resealed(keys, members) if not everyone and each.name not in named]
    issued = [issue_card(members[name]) for name in sorted(members.keys() - {each.name for each in kept})]
    printed = [each for _, each in issued]
    settings = read_settings(folder)
    if added := None if settings.first("site") else _site_program(settings):
        settings.program.append(added)
    if printed:
        _write_sheets(out, staff_address(folder, settings), printed)
    replace_file(path, keys.with_cards([*kept, *(card for card, _ in issued)]).to_bytes())
    if added:
        add_program(folder, added)
    return printed


def _site_program(settings: Settings) -> Program:
    last = max((each.port or 0 for each in settings.program), default=0)
    return Program("Staff", "site", STAFF_BUNDLE, last + 1 if last else 0)


def _write_sheets(out: Path, address: str, cards: Sequence[Printed]) -> None:
    for name in (CARDS, PINS):
        if (out / name).exists():
            raise InputError(
                f"{out / name} is there already. Print and delete it, or name another folder with --out"
            )
    write_atomically(out / CARDS, draw_cards(address, cards))
    write_atomically(out / PINS, draw_pins(cards))
