"""The command that prints cards for a town's staff."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ndnapp.cli.common import FILE, FOLDER, json_option, report
from ndnapp.cli.town_common import centre_of, centre_options
from ndnapp.kgc.centre import DEFAULT_AGENCY, Terms

if TYPE_CHECKING:
    from ndnapp.site.cards import Printed
    from ndnapp.town.settings import Settings


def card_fields(
    folder: Path, out: Path, settings: "Settings", cards: Sequence["Printed"]
) -> dict[str, object]:
    from ndnapp.town.staff_cards import CARDS, PINS, staff_address
    from ndnapp.web.card_sheets import card_link

    listed = [{**each._asdict(), "link": card_link(staff_address(folder, settings), each)} for each in cards]
    return {"cards": listed, "sheets": [str(out / each) for each in (CARDS, PINS) if cards]}


def card_advice(out: Path, settings: "Settings", cards: Sequence["Printed"]) -> str:
    from ndnapp.town.staff_cards import CARDS, PINS

    if not cards:
        return "Everyone has a card. To replace one, name its member."
    words = f"Cards for {len(cards)}: print {out / CARDS} and {out / PINS}, and then delete both."
    if not settings.wifi and settings.host == "127.0.0.1":
        words += " Only this machine can open the pages: for phones, give the hall --wifi INTERFACE."
    return words


@click.command("cards")
@click.argument("folder", type=FOLDER)
@click.argument("names", nargs=-1)
@click.option("--all", "everyone", is_flag=True, help="Replace everyone's card.")
@click.option("--roster", type=FILE, help="First enrol the new staff in this table. It needs the centre.")
@click.option("--out", type=FOLDER, help="For the sheets to print. By default, FOLDER/cards.")
@centre_options
@json_option
def cards_(
    folder: Path,
    names: tuple[str, ...],
    everyone: bool,
    roster: Path | None,
    out: Path | None,
    centre_folder: Path | None,
    shares: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Make a card for each member who has none, and a new one for each of NAMES.

    A member's old card, and the phones that it signed in, stop working.

    \b
    Examples:
      ndnapp town cards my-town sato
      ndnapp town cards my-town --roster new-volunteers.csv
    """
    from ndnapp.kgc.roster import read_roster
    from ndnapp.town.renewing import take_from_centre
    from ndnapp.town.settings import read_settings
    from ndnapp.town.staff_cards import issue_cards, take_new_staff

    read_settings(folder)
    if roster or centre_folder:
        recruits = read_roster(roster, DEFAULT_AGENCY) if roster else []
        with centre_of(folder, centre_folder, shares) as centre:
            take_from_centre(folder, centre)
            centre.enrol_staff(recruits, Terms())
            take_new_staff(folder, centre)
    cards = issue_cards(folder, out := out or folder / "cards", names, everyone=everyone)
    settings = read_settings(folder)
    report(card_fields(folder, out, settings, cards), as_json, card_advice(out, settings, cards))
