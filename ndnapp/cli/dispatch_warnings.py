"""A dispatcher's commands for public warnings: what the page does."""

import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, get_args

import click

from ndnapp.base import chance
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.cli.common import (
    Amount,
    bundle_option,
    json_option,
    local_time,
    print_json,
    report,
    run,
    say,
    warning_words,
)
from ndnapp.cli.maps import map_option
from ndnapp.cli.places import read_place
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection
from ndnapp.warning.census import MOST_SECONDS
from ndnapp.warning.ready import LANGUAGES, READY, Severity, Wording
from ndnapp.warning.tally import SLOW_SECONDS, Count

if TYPE_CHECKING:
    from ndnapp.warning.desk import Listing, Preview, WarningDesk

T = TypeVar("T")
log = logging.getLogger(__name__)


def _at_desk(bundle: Path, act: Callable[["WarningDesk"], Awaitable[T]]) -> T:
    from ndnapp.warning.desk import WarningDesk  # Its geometry is slow to import.

    office = Bundle.load(bundle, "office")

    async def work() -> T:
        async with Connection(quiet=True) as connection:
            return await act(WarningDesk(office, connection, office.public.new_trust()))

    return run(work())


def _count_words(count: Count | None) -> str:
    if not count:
        return "  Nodes that have it: not counted."
    lacking = f" Nodes that lack it: {count['lacking']}." if count["lacking"] else ""
    return f"  Nodes that have it: at least {count['at_least']}, as of {local_time(count['as_of'])}.{lacking}"


@click.command()
@bundle_option
@click.option(
    "--wait",
    type=Amount(0, MOST_SECONDS),
    default=SLOW_SECONDS,
    metavar="SECONDS",
    help="The longest that counting may take. With 0, nothing is counted.",
)
@json_option
def warnings(bundle: Path, wait: float, as_json: bool) -> None:
    """List the public warnings in force, and count the nodes that have each."""

    async def read(desk: "WarningDesk") -> "Listing":
        await desk.refresh()
        try:
            await desk.tally.count(desk.to_count() if wait else [], wait, by_slow_links=True)
        except NdnappError as error:
            log.warning("could not count the nodes (%s); this one may be of an earlier release", error)
        return desk.listing()

    listing = _at_desk(bundle, read)
    if as_json:
        print_json(listing)
        return
    if not listing["warnings"]:
        say("No warning is in force.")
    for each in listing["warnings"]:
        say(f"{each['id']}: {warning_words(each)}")
        say(_count_words(each["nodes"]))
    for ended in listing["cancelled"]:
        event = ended["translations"][0]["event"]
        say(f"{ended['id']}: cancellation by {ended['office']}, {local_time(ended['at'])}: {event}")
        say(_count_words(ended["nodes"]))


def _wordings(
    ready: str | None, languages: tuple[str, ...], texts: tuple[tuple[str, str, str], ...]
) -> list[Wording]:
    if not ready and (languages or not texts):
        raise InputError("give --ready, with any --language, or give your own words with --text")
    offered = READY[ready]["wordings"] if ready else []
    chosen = {each["language"]: each for each in offered if not languages or each["language"] in languages}
    for language, event, instruction in texts:
        chosen[language] = {"language": language, "event": event, "instruction": instruction}
    return list(chosen.values())


@click.command()
@bundle_option
@click.option("--ready", type=click.Choice(list(READY)), help="A ready text. A model translated it.")
@click.option(
    "--language",
    "languages",
    type=click.Choice(list(LANGUAGES)),
    multiple=True,
    help="Of the ready text. By default, all.",
)
@click.option(
    "--text", "texts", nargs=3, multiple=True, metavar="LANGUAGE EVENT INSTRUCTION", help="Your own words."
)
@click.option(
    "--corner",
    "corners",
    multiple=True,
    metavar="PLACE",
    help="Of its shape, in order. By default it is for the office's area, and an update keeps its area.",
)
@map_option
@click.option("--whole-area", is_flag=True, help="Give an update the office's area.")
@click.option("--where", default="", help="Its area, in words. A shape needs this.")
@click.option("--hours", type=Amount(0.01, 720), default=6, help="Until it expires.")
@click.option("--severity", type=click.Choice(get_args(Severity), case_sensitive=False))
@click.option("--exercise", is_flag=True, help="It is shown as one.")
@click.option("--all-clear", is_flag=True, help="It says that a danger is over.")
@click.option("--updates", default="", metavar="ID", help="The warning that it replaces.")
@click.option("--id", "identifier", help="Your own, so that repeating the command issues nothing more.")
@click.option("--preview", is_flag=True, help="Show it, and send nothing.")
@json_option
def warn(
    bundle: Path,
    ready: str | None,
    languages: tuple[str, ...],
    texts: tuple[tuple[str, str, str], ...],
    corners: tuple[str, ...],
    whole_area: bool,
    where: str,
    hours: float,
    severity: Severity | None,
    exercise: bool,
    all_clear: bool,
    updates: str,
    identifier: str | None,
    preview: bool,
    as_json: bool,
) -> None:
    """Issue or update a public warning, for the office's area or for a shape."""
    from ndnapp.warning.desk import Draft

    if corners and whole_area:
        raise InputError("give --corner or --whole-area, and not both")
    draft = Draft(
        id=identifier or chance.token(6).hex(),
        wordings=_wordings(ready, languages, texts),
        severity=severity or (READY[ready]["severity"] if ready else "Severe"),
        hours=hours,
        area="drawn" if corners else "same" if updates and not whole_area else "office",
        corners=[(each.lat, each.lon) for each in map(read_place, corners)],
        where=where,
        exercise=exercise,
        all_clear=all_clear or bool(ready and READY[ready]["all_clear"]),
        updates=updates,
    )

    async def look(desk: "WarningDesk") -> "Preview":
        if updates:
            await desk.refresh()
        return desk.preview(draft)

    if preview:
        _show(_at_desk(bundle, look), as_json)
    else:
        issued = _at_desk(bundle, lambda desk: desk.issue(draft))
        report(
            issued._asdict(), as_json, f"Issued {issued.id}. `ndnapp dispatch warnings` counts who has it."
        )


def _show(preview: "Preview", as_json: bool) -> None:
    if as_json:
        print_json(preview)
        return
    for each in preview["translations"]:
        say(" | ".join((each["language"], each["event"], each["instruction"], each["where"])))
    if preview["leaves_area"]:
        say("The shape goes beyond this office's area.")
    say(f"It would last until {local_time(preview['expires'])}. Nothing was sent.")


@click.command("cancel-warning")
@bundle_option
@click.argument("identifier", metavar="ID")
@json_option
def cancel_warning(bundle: Path, identifier: str, as_json: bool) -> None:
    """Withdraw a public warning. Doing so twice is harmless."""
    issued = _at_desk(bundle, lambda desk: desk.cancel(identifier))
    report(issued._asdict(), as_json, f"Cancelled {identifier}.")


COMMANDS = warnings, warn, cancel_warning
