import asyncio
import logging
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import click

from ndnapp.base import chance, clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.cli.common import (
    FILE,
    Amount,
    bundle_option,
    json_option,
    params_option,
    print_json,
    report,
    require_forwarder,
    run,
    say,
    warning_words,
)
from ndnapp.cli.maps import map_option
from ndnapp.cli.output import write_output
from ndnapp.cli.places import read_place
from ndnapp.copss import hello
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.credentials.warners import warning_descriptor, warning_prefix
from ndnapp.exchange.cap import CHOICES, MAX_CAP_BYTES, Alert, cap_time, compose_cap, read_cap
from ndnapp.exchange.text import read_text
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import to_uri
from ndnapp.net.timekeeping import Timekeeping
from ndnapp.warning.board import Board
from ndnapp.warning.parts import check_public, sign_warning, verify_part
from ndnapp.warning.timing import kept_until, time_to_write
from ndnapp.warning.watcher import Watcher

log = logging.getLogger(__name__)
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
    text = read_text(file, "the alert", MAX_CAP_BYTES)
    try:
        return read_cap(text)
    except InputError as error:
        raise InputError(f"the alert {file}: {error}") from None


async def _board(public: PublicParameters) -> Board:
    trust, connection = public.new_trust(), Connection(quiet=True)
    async with connection, Client(connection, trust=trust, via=Via(listed=public.via)) as client:
        await require_forwarder(connection)
        await client.attachment.chosen()
        watcher = Watcher(connection, trust, attachment=client.attachment)
        try:
            await watcher.refresh()
        except NoAnswer:
            raise NdnappError("no node answered; is `ndnapp node` running?") from None
        return watcher.board


def _publish(office: Bundle, under: str | None, alert: Alert, cap: bytes, as_json: bool) -> None:
    if not (identity := office.warner):
        raise InputError(f"{office.name} may not warn the public; enrol it with --may-warn")
    check_public(alert)
    descriptor = warning_descriptor(under) if under else warning_prefix(identity.certificate)
    publications = sign_warning(cap, descriptor, identity)
    verify_part(publications[0], office.public.new_trust())

    async def send() -> None:
        async with Connection(quiet=True) as connection, Client(connection) as client:
            await require_forwarder(connection)
            for each in publications:
                await client.hold(each)
                await asyncio.sleep(0.02)

    run(send())
    if as_json:
        print_json({"id": alert.identifier, "descriptor": to_uri(descriptor)})
    else:
        say(f"This node holds {alert.identifier}, and passes it on under {to_uri(descriptor)}.")


async def _timekeeping(office: Bundle) -> Timekeeping:
    trust = office.public.new_trust()
    trust.time.note_past((office.warner or office.identity).certificate.not_before)
    async with Connection(quiet=True) as connection:
        with suppress(NdnappError):  # Publishing will say what is wrong.
            await require_forwarder(connection)
            trust.time.hear(hello.OWN_NODE, (await hello.greet_own_agent(connection)).time)
    return trust.time


def _now(office: Bundle) -> datetime:
    if (time := run(_timekeeping(office))).is_in_doubt:
        log.warning("this machine's clock may be wrong. The warning goes out anyway; see `ndnapp doctor`")
    return datetime.fromtimestamp(time_to_write(time)).astimezone()


def _header(
    office: Bundle, now: datetime, kind: str, replaced: str | None, status: str
) -> tuple[dict[str, str], str | None]:
    """With the descriptor of what it replaces."""
    header = {
        "identifier": chance.token(6).hex(),
        "sender": to_uri(office.identity.certificate.subject),
        "sent": cap_time(now),
        "status": status,
        "msgType": kind,
        "scope": "Public",
    }
    if not replaced:
        return header, None
    found = [each for each in run(_board(office.public)).standing() if each.alert.identifier == replaced]
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'no'} standing warnings are called {replaced}; see `ndnapp warning list`"
        )
    ((old, parts),) = found
    earlier = [(old.sender, old.identifier, old.sent), *old.references]
    references = " ".join(
        f"{s},{i},{cap_time(datetime.fromtimestamp(at).astimezone())}" for s, i, at in earlier
    )
    return {**header, "references": references, "status": old.status}, to_uri(parts[0].publication.descriptor)


@warning.command()
@bundle_option
@click.argument("file", type=FILE)
@under_option
@json_option
def publish(bundle: Path, file: Path, under: str | None, as_json: bool) -> None:
    """Sign and publish the CAP 1.1 or 1.2 alert, update or cancellation in FILE."""
    office, (alert, cap) = Bundle.load(bundle, "office"), _read(file)
    if kept_until(alert) < clock.now():
        if kept_until(alert) < (run(_timekeeping(office)).others_time() or clock.now()):
            raise InputError("the alert has already expired, so nobody would be shown it")
    _publish(office, under, alert, cap, as_json)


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
    office, centre = Bundle.load(bundle, "office"), read_place(at)
    header, before = _header(
        office,
        now := _now(office),
        "Update" if updates else "Alert",
        updates,
        "Exercise" if exercise else "Actual",
    )
    info |= {"category": "Safety", "urgency": "Immediate", "certainty": "Likely"}
    info["expires"] = cap_time(now + timedelta(hours=hours))
    radius_km = radius_m / 1000
    point = f"{centre.lat:.6f},{centre.lon:.6f}"
    area = {"areaDesc": where or f"{radius_km:g} km around {point}", "circle": f"{point} {radius_km:.3f}"}
    _publish(office, under or before, *read_cap(compose_cap(header, info, area)), as_json)


@warning.command()
@bundle_option
@click.argument("identifier", metavar="ID")
@json_option
def cancel(bundle: Path, identifier: str, as_json: bool) -> None:
    """Withdraw a warning."""
    office = Bundle.load(bundle, "office")
    header, under = _header(office, _now(office), "Cancel", identifier, "Actual")
    _publish(office, under, *read_cap(compose_cap(header, {}, {})), as_json)


@warning.command("list")
@params_option
@click.option("--at", metavar="PLACE", help="Only those for this place. It is not sent anywhere.")
@map_option
@click.option("--language", default="en")
@json_option
def list_warnings(params: Path, at: str | None, language: str, as_json: bool) -> None:
    """Show the warnings that are in force."""
    place = read_place(at) if at else None
    found = run(_board(PublicParameters.load(params))).in_force(clock.now(), place, language)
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
