"""Locking and unlocking the centre."""

import logging
from pathlib import Path

import click

from ndnapp.cli.common import FOLDER, say
from ndnapp.cli.kgc_common import dir_option
from ndnapp.cli.kgc_opening import open_centre, share_option
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.locking import lock_centre, unlock_centre
from ndnapp.kgc.shares import Split

log = logging.getLogger(__name__)
SHARES, NEEDED = 3, 2


def lock_and_advise(centre: Centre, split: Split) -> str:
    """Gives what to tell the user. Making `split` checks it, so do that before any long work."""
    for path in lock_centre(centre, split):
        log.warning(
            "%s was left in clear, because a program keeps its database beside it; move both away", path
        )
    return (
        f"Locked {centre.folder}. Any {split.needed} of the {split.shares} shares in {split.out} open it, and "
        "nothing else does. Give each to another person, and then delete them there."
    )


@click.command()
@dir_option
@click.option("--shares", "count", default=SHARES, help="How many to make.")
@click.option("--needed", default=NEEDED, help="How many of them open it.")
@click.option("--out", type=FOLDER, required=True, help="For the shares: one file each, fit to print.")
@share_option
def lock(folder: Path, count: int, needed: int, out: Path, shares: tuple[Path, ...]) -> None:
    """Encrypt the centre under a key that is split into shares, and remove the bundles beside it.

    A centre that is locked already gets new shares, and the old ones no longer open it.

    \b
    Example:
      ndnapp kgc lock --shares 3 --needed 2 --out /media/stick/shares
    """
    split = Split(count, needed, out)
    with open_centre(folder, shares) as centre:
        say(lock_and_advise(centre, split))
    say("Earlier copies of kgc.db open as they did: destroy them, and back up this one.")
    say(
        "The centre keeps no bundle in clear now. `ndnapp kgc reissue --out FOLDER` writes any of them again."
    )


@click.command()
@dir_option
@share_option
def unlock(folder: Path, shares: tuple[Path, ...]) -> None:
    """Keep the centre and its bundles in clear again.

    \b
    Example:
      ndnapp kgc unlock --share share-1.txt --share share-3.txt
    """
    with open_centre(folder, shares) as centre:
        unlock_centre(centre)
    say(f"Unlocked {folder}. Whoever copies it can open every call.")
