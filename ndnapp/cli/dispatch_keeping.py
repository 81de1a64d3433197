"""The commands of whoever keeps an office: backups, the standby and erasure."""

import logging
import sys
from contextlib import closing
from pathlib import Path

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.call.office import backups, erasure
from ndnapp.call.office.store import OfficeStore
from ndnapp.cli.common import (
    FILE,
    Amount,
    database_of,
    db_option,
    json_option,
    local_time,
    optional_bundle,
    report,
)
from ndnapp.cli.dispatch_common import at_office

log = logging.getLogger(__name__)


@click.command()
@at_office
@click.argument("file", type=FILE)
@json_option
def backup(store: OfficeStore, file: Path, as_json: bool) -> None:
    """Copy the office's database to FILE. Unlike `cp`, this is whole while the office runs."""
    count = backups.back_up(store, file)
    report({"file": str(file), "calls": count}, as_json, f"Wrote {file}, with {count:,} calls.")


@click.command()
@optional_bundle("The office's, if its database is beside it.")
@db_option
@click.argument("file", type=FILE)
@json_option
def restore(bundle: Path | None, db: Path | None, file: Path, as_json: bool) -> None:
    """Put the backup FILE in the place of a stopped office's database, which is kept beside it."""
    count = backups.restore(file, database := database_of(bundle, db))
    with closing(OfficeStore(database)) as store:
        for each in erasure.purge(store) if store.marks.get("must_purge") else ():
            log.warning("erased calls may remain in %s", each)
    words = f"{database} now has the {count:,} calls of {file}. Callers who are still there send later ones again."
    report({"file": str(database), "calls": count}, as_json, words)


@click.command()
@at_office
@click.option("--alone", is_flag=True, help="Also stop waiting for the other machine.")
@json_option
def promote(store: OfficeStore, alone: bool, as_json: bool) -> None:
    """Have this standby take over the office's calls and conversations."""
    from ndnapp.call.office import standby  # Slow to import.

    standby.promote(store, alone=alone)
    heard_at, count = (
        store.marks.get("heard_at") or None,
        sum(not each.exercise for each in store.open_calls()),
    )
    had = (
        f"all that the other had at {local_time(heard_at)}" if heard_at else "never caught up with the other"
    )
    words = f"This machine takes the office's calls. It has {count:,} open, and has {had}."
    report({"open": count, "heard_at": heard_at}, as_json, words)


@click.command()
@at_office
@click.option("--older-than", "days", type=Amount(0), required=True, metavar="DAYS", help="Since each ended.")
@click.option("--yes", is_flag=True, help="Erase without asking.")
@json_option
def erase(store: OfficeStore, days: float, yes: bool, as_json: bool) -> None:
    """Erase the calls that ended long ago, with their conversations, here and in the backups. It is for ever."""
    cutoff = clock.now() - days * erasure.DAY
    count = len(erasure.ended_before(store, cutoff))
    if count and not yes:
        if as_json or not sys.stdin.isatty():
            raise InputError(f"this would erase {count:,} calls for ever, and nothing was erased; give --yes")
        click.confirm(f"Erase {count:,} calls for ever?", abort=True)
    with store.acting():
        erasure.erase(store, calls := erasure.ended_before(store, cutoff))
    left = erasure.purge(store, cutoff)
    report({"erased": len(calls), "left": left}, as_json, f"Erased {len(calls):,} calls.")
    if left:
        raise NdnappError(f"erased calls may remain in {'; and in '.join(left)}")


COMMANDS = (backup, restore, promote, erase)
