"""What a dispatcher's commands share: finding the office's database, and reporting a call."""

import functools
import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import click

from ndnapp.base.errors import InputError
from ndnapp.base.locks import is_in_use
from ndnapp.base.storage import UnusableDatabase, is_damage, why_unwritable
from ndnapp.call.messages.body import Kind
from ndnapp.call.office.damage import open_to_look
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.views import call_fields
from ndnapp.cli.common import database_of, db_option, optional_bundle, report

log = logging.getLogger(__name__)
KINDS = [each.name.lower() for each in Kind]
as_option = click.option(
    "--as", "dispatcher", metavar="NAME", default="", help="Your name, for the call's log."
)
number_argument = click.argument("number", type=click.IntRange(min=1))


@contextmanager
def opened_office(path: Path) -> Iterator[OfficeStore]:
    try:
        with closing(open_to_look(path)) as store:
            yield store
    except (sqlite3.Error, UnusableDatabase) as error:
        if not is_damage(error):
            raise
        mend = "within a minute, the running office" if is_in_use(path) else "once started, `ndnapp office`"
        raise InputError(f"{path} is damaged ({error}); {mend} saves what it can into a new file") from None


def warn_if_stopped(database: Path) -> None:
    if not is_in_use(database):
        log.warning("`ndnapp office` is not running on %s, so nothing arrives or leaves", database)


def at_office(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --bundle and --db, and passes the office's store to the command."""

    @optional_bundle("The office's, if its database is beside it.")
    @db_option
    @functools.wraps(command)
    def with_store(bundle: Path | None, db: Path | None, **options: Any) -> None:
        with opened_office(database := database_of(bundle, db)) as store:
            warn_if_stopped(database)
            if cause := why_unwritable(database):
                log.warning("%s, so the office can take no call and record nothing", cause)
            if store.is_standby:
                log.warning("this machine is the office's standby, so these are copies")
            command(store, **options)

    return with_store


def report_call(store: OfficeStore, number: int, as_json: bool, words: str) -> None:
    report(call_fields(store.by_number(number)), as_json, words)
