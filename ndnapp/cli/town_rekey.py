"""The command that gives a whole town new keys."""

from pathlib import Path

import click

from ndnapp.cli.common import FOLDER, progress_bar, say
from ndnapp.cli.kgc_rekey import BUNDLES, say_who_is_enrolled
from ndnapp.cli.town_cards import card_advice


@click.command()
@click.argument("folder", type=FOLDER)
@click.option(
    "--also", type=BUNDLES, multiple=True, help="A bundle, or a folder of them, from another machine."
)
def rekey(folder: Path, also: tuple[Path, ...]) -> None:
    """After the centre was stolen or lost, give the town in FOLDER a new one. Calls, map and settings stay.

    It needs neither the old centre nor its shares. Stop the town first.

    \b
    Example:
      ndnapp town rekey my-town --also /media/stick/medic-1.bundle
    """
    from ndnapp.town.rekeying import rekey_town
    from ndnapp.town.settings import read_settings

    with progress_bar() as new_bar:
        members, aside, cards = rekey_town(folder, also, new_bar("Issuing keys"))
    say_who_is_enrolled(members)
    say(f"The new centre is {folder / 'kgc'}. Lock it with `ndnapp kgc lock`, and move it off this machine.")
    say(f"Earlier incidents are in {aside}, with the bundles that open them.")
    if cards:
        say(card_advice(folder / "cards", read_settings(folder), cards))
    say(
        "Make each other site's folder again with `ndnapp town site`. Staff must install the new authority.crt."
    )
