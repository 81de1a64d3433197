"""What the town's commands share."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.cli.common import FOLDER
from ndnapp.cli.kgc_opening import open_centre, share_option
from ndnapp.kgc.centre import Centre


def centre_options(command: Callable[..., None]) -> Callable[..., None]:
    help_ = "The centre's folder, if it has left the town's."
    return click.option("--dir", "centre_folder", type=FOLDER, help=help_)(share_option(command))


def centre_of(
    town: Path, folder: Path | None, shares: Sequence[Path], trust_clock: bool = False
) -> closing[Centre]:
    if not ((folder := folder or town / "kgc") / "kgc.db").exists():
        raise InputError(f"the town's centre is not in {folder}; bring it, and name its folder with --dir")
    return open_centre(folder, shares, trust_clock=trust_clock)
