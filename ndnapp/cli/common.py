"""Options and output that commands share."""

import asyncio
import json
import math
import signal
import sys
import time
import unicodedata
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ndnapp.cli.own_town import find_forwarder
from ndnapp.credentials.files import database_beside

if TYPE_CHECKING:
    from ndnapp.warning.board import InForce

T = TypeVar("T")
_MOST_FOLDED_ROWS = 200  # Fitting cells to a terminal takes milliseconds for each row.
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\u2028\u2029")

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON value instead.")
_BUNDLE: dict[str, Any] = {
    "type": FILE,
    "envvar": "NDNAPP_BUNDLE",
    "show_envvar": True,
    "callback": find_forwarder,
}
bundle_option = click.option("--bundle", required=True, help="From `kgc enrol`.", **_BUNDLE)
params_option = click.option(
    "--params",
    type=FILE,
    default="kgc/public.json",
    envvar="NDNAPP_PARAMS",
    show_envvar=True,
    callback=find_forwarder,
    help="Public parameters.",
)
db_option = click.option(
    "--db",
    type=FILE,
    envvar="NDNAPP_DB",
    show_envvar=True,
    help="Its database. By default, beside the bundle, ending in .db.",
)


def optional_bundle(help_text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("--bundle", help=help_text, **_BUNDLE)


def database_of(bundle: Path | None, db: Path | None) -> Path:
    if not (database := db or (bundle and database_beside(bundle))):
        raise click.UsageError("give --db or --bundle")
    return database


def report(result: object, as_json: bool, words: str) -> None:
    print_json(result) if as_json else say(words)


def name_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a boundary file."""
    command = click.option("--unnamed", metavar="NAME", help="The office for features that have no name.")(
        command
    )
    return click.option("--name-field", metavar="KEY", help="The property that names each area's office.")(
        command
    )


class Amount(click.FloatRange):
    """click's own range lets "nan" through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        amount = float(super().convert(value, param, ctx))
        if not math.isfinite(amount):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return amount


def printable(text: str) -> str:
    """Others' text on one line, with nothing that could steer the terminal or pose as our output."""
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in ("Cc", "Cs") or each in _REORDERING else each
        for each in text
    )


def say(line: str = "") -> None:
    click.echo(printable(line))


def local_time(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def warning_words(warning: "InForce") -> str:
    from ndnapp.warning.board import kind_of

    title = f"{kind_of(warning) or 'WARNING'} from {warning['office']}"
    said = [
        warning["headline"] or warning["event"],
        warning["audience"] and f"For: {warning['audience']}",
        warning["instruction"] or warning["description"],
        warning["where"],
        warning["sender_name"] and f"Issued by: {warning['sender_name']}",
    ]
    words = " | ".join(" ".join(each.split()) for each in said if each)
    if not warning["may_be_out_of_date"]:
        return f"{title}, until {local_time(warning['expires'])}: {words}"
    dates = "with no date"
    if warning["sent"]:
        dates = f"issued {local_time(warning['sent'])}, until {local_time(warning['expires'])}"
    return f"{title}, {dates} (a clock is wrong, so it may be out of date): {words}"


def print_json(value: object) -> None:
    click.echo(json.dumps(value))


def retention_option(words: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--retention-days", type=Amount(1), metavar="DAYS", help=f"{words} By default, never."
    )


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    texts = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    if len(texts) > _MOST_FOLDED_ROWS:
        widths = [max(map(cell_len, column)) for column in zip(headings, *texts, strict=True)]
        for row in (headings, *texts):
            cells = (each + " " * (width - cell_len(each)) for each, width in zip(row, widths, strict=True))
            click.echo("  ".join(cells).rstrip())
        return
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in texts:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[str], Callable[[int, int], None]]]:
    """Gives a maker of `progress(done, total)` functions. They draw on standard error."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    ) as bars:

        def new_bar(title: str) -> Callable[[int, int], None]:
            bar = bars.add_task(title, visible=False)
            return lambda done, total: bars.update(bar, completed=done, total=total, visible=True)

        yield new_bar


def run(work: Coroutine[Any, Any, T], *, is_service: bool = False) -> T:
    """Run to the end. SIGINT and SIGTERM let it clean up; for a service, that is its normal end."""

    async def guarded() -> T:
        task = asyncio.current_task()
        assert task
        for each in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(each, lambda: task.cancelling() or task.cancel())
        return await work

    with suppress(asyncio.CancelledError):
        return asyncio.run(guarded())
    sys.exit(0 if is_service else 130)
