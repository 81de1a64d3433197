from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.cli.common import (
    FILE,
    Amount,
    bundle_option,
    json_option,
    params_option,
    print_json,
    report,
    run,
    say,
    warning_words,
)
from ndnapp.cli.maps import map_option
from ndnapp.cli.output import write_output
from ndnapp.cli.places import read_place
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.exchange.cap import CHOICES, MAX_CAP_FILE_BYTES, Alert, read_cap
from ndnapp.exchange.text import read_text
from ndnapp.net.connection import Connection
from ndnapp.warning.board import Board
from ndnapp.warning.issuing import Issued, Issuer, Notice, read_board

under_option = click.option("--under", metavar="PREFIX", help="By default, all that the office may warn.")


@click.group()
def warning() -> None:
    """Warn the public, with CAP alerts.

    \b
    Example:
      export NDNAPP_BUNDLE=kgc/bundles/119/Osaka.bundle
      ndnapp warning issue --event Tsunami --instruction "Go to high ground" --at 34.49,135.31 --radius-m 5000
    """


def _read(file: Path) -> tuple[Alert, bytes]:
    text = read_text(file, "the alert", MAX_CAP_FILE_BYTES)
    try:
        return read_cap(text)
    except InputError as error:
        raise InputError(f"the alert {file}: {error}") from None


def _as_office(bundle: Path, as_json: bool, act: Callable[[Issuer], Awaitable[Issued]]) -> None:
    office = Bundle.load(bundle, "office")

    async def work() -> Issued:
        async with Connection(quiet=True) as connection:
            return await act(Issuer(office, connection))

    issued = run(work())
    report(
        issued._asdict(), as_json, f"This node holds {issued.id}, and passes it on under {issued.descriptor}."
    )


@warning.command()
@bundle_option
@click.argument("file", type=FILE)
@under_option
@json_option
def publish(bundle: Path, file: Path, under: str | None, as_json: bool) -> None:
    """Sign and publish the CAP 1.1 or 1.2 alert, update or cancellation in FILE."""
    _as_office(bundle, as_json, lambda issuer: issuer.publish(*_read(file), under))


@warning.command()
@bundle_option
@click.option("--event", required=True, help="What it is, in a word or two.")
@click.option("--instruction", default="", help="What people should do.")
@click.option("--at", required=True, metavar="PLACE", help="The centre of its area.")
@map_option
@click.option("--radius-m", type=Amount(50, 5_000_000), required=True, help="Of its area.")
@click.option("--where", help="Its area, in words.")
@click.option("--hours", type=Amount(0.01, 720), default=6, help="Until it expires.")
@click.option("--severity", type=click.Choice(CHOICES["severity"], case_sensitive=False), default="Severe")
@click.option("--language", default="en")
@click.option("--exercise", is_flag=True, help="It is shown as one.")
@click.option("--updates", metavar="ID", help="The warning that it replaces.")
@under_option
@json_option
def issue(
    bundle: Path,
    at: str,
    radius_m: float,
    where: str | None,
    hours: float,
    exercise: bool,
    updates: str | None,
    under: str | None,
    as_json: bool,
    **info: Any,
) -> None:
    """Write and publish a warning for a circle."""
    notice = Notice(info, replace(read_place(at), accuracy_m=radius_m), hours, where, exercise)
    _as_office(bundle, as_json, lambda issuer: issuer.issue(notice, updates, under))


@warning.command()
@bundle_option
@click.argument("identifier", metavar="ID")
@json_option
def cancel(bundle: Path, identifier: str, as_json: bool) -> None:
    """Withdraw a warning."""
    _as_office(bundle, as_json, lambda issuer: issuer.cancel(identifier))


@warning.command("list")
@params_option
@click.option("--at", metavar="PLACE", help="Only those for this place. It is not sent anywhere.")
@map_option
@click.option("--language", default="en")
@json_option
def list_warnings(params: Path, at: str | None, language: str, as_json: bool) -> None:
    """Show the warnings that are in force."""
    place, public = read_place(at) if at else None, PublicParameters.load(params)

    async def read() -> Board:
        async with Connection(quiet=True) as connection:
            return await read_board(connection, public)

    found = run(read()).in_force(clock.now(), place, language)
    if as_json:
        print_json({"warnings": found})
    for each in () if as_json else found:
        say(f"{each['id']}: {warning_words(each)}")


@warning.command()
@click.argument("file", type=FILE)
@click.argument("output", type=FILE)
@json_option
def convert(file: Path, output: Path, as_json: bool) -> None:
    """Check the alert in FILE, and write it to OUTPUT as CAP 1.2."""
    write_output(output, _read(file)[1], 0o644)
    report({"file": str(output)}, as_json, f"Wrote {output}")
