"""The one way in which a command opens the centre, which may be locked."""

import logging
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.cli.common import FILE, FOLDER
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.shares import Share, parse_share, read_share
from ndnapp.kgc.vault import Lock, lock_of

log = logging.getLogger(__name__)
share_option = click.option(
    "--share",
    "shares",
    type=FILE,
    multiple=True,
    help="A share of a locked centre. Repeat it. At a terminal, those that are missing are asked for.",
)
out_option = click.option(
    "--out", type=FOLDER, help="Write the new bundles here. A locked centre writes them nowhere else."
)


def open_centre(
    folder: Path, shares: Sequence[Path], *, trust_clock: bool = False, out: Path | None = None
) -> closing[Centre]:
    """`shares` are the value of `share_option`."""
    given = list(map(read_share, shares))
    if not (lock := lock_of(folder)):
        if given and (folder / "kgc.db").exists():
            log.warning("the centre in %s is not locked, so it needs no share", folder)
    else:
        while sys.stdin.isatty() and len({each.index for each in given}) < lock.needed:
            given += _ask(lock, given)
    return closing(Centre(folder, trust_clock=trust_clock, shares=given, out=out))


def _ask(lock: Lock, given: Sequence[Share]) -> list[Share]:
    held = {each.index for each in given}
    answer = click.prompt(
        f"Share {len(held) + 1} of the {lock.needed} needed: its file or its words", err=True
    )
    try:
        is_file = len(answer.split()) < 10
        share = (
            read_share(Path(answer.strip()).expanduser())
            if is_file
            else parse_share(answer, "what you typed")
        )
        lock.check(share)
        if share.index in held:
            raise InputError("that share has been given already")
    except InputError as error:
        log.warning("%s", error)
        return []
    return [share]


def warn_if_unwritten(centre: Centre) -> None:
    if not centre.outlets:
        log.warning(
            "the centre is locked, so it wrote no bundle; `ndnapp kgc reissue --out FOLDER` writes them"
        )
