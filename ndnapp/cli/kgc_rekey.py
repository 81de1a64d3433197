"""The command that makes a successor to a centre."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click

from ndnapp.cli.common import print_table, progress_bar, say
from ndnapp.cli.kgc_common import dir_option
from ndnapp.credentials.bundle import Bundle
from ndnapp.kgc.centre import Member
from ndnapp.kgc.rekeying import bundles_in, refound, standing_members

BUNDLES = click.Path(path_type=Path)


def say_who_is_enrolled(members: Sequence[Member]) -> None:
    print_table(["Role", "Service", "Name"], map(list, sorted(members)))
    say("Check that list, and revoke anyone whom you do not know.")


@click.command()
@dir_option
@click.argument("bundles", type=BUNDLES, nargs=-1, required=True)
def rekey(folder: Path, bundles: tuple[Path, ...]) -> None:
    """After a centre was stolen or lost, make a new one with the same members, areas and powers.

    BUNDLES are the members' old bundles, or folders of them. No old key is kept.

    \b
    Example:
      ndnapp kgc rekey --dir new-kgc /media/stick/bundles
    """
    members = standing_members(map(Bundle.load, bundles_in(bundles)))
    with progress_bar() as new_bar, closing(refound(folder, members, new_bar("Issuing keys"))) as centre:
        say_who_is_enrolled(centre.members())
    say(
        f"Restart everything with its bundle from {folder / 'bundles'}, and give callers the new public.json."
    )
    say("Offices keep their databases. Responders and the key generator need new ones.")
