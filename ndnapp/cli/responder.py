"""The long-running commands of incidents: responder and keygen."""

import logging
import sys
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from ndnapp.base.locks import exclusive
from ndnapp.base.troubles import keep_reporting
from ndnapp.cli.common import bundle_option, database_of, db_option, print_json, retention_option, run, say
from ndnapp.cli.maps import chosen_map
from ndnapp.cli.pages import web_options
from ndnapp.cli.services import load_service_bundle, strict_dates_option
from ndnapp.cli.staff_common import at_option
from ndnapp.credentials.staff import credentials_of
from ndnapp.credentials.standing import standing_troubles
from ndnapp.ledger.key_delivery import KeyGenerator
from ndnapp.log.replica import Replica
from ndnapp.log.store import LogStore
from ndnapp.net.connection import Connection
from ndnapp.responder import control
from ndnapp.responder.alerts import Alert
from ndnapp.responder.commands.by_name import Commands
from ndnapp.responder.responder import Responder, opened
from ndnapp.responder.uplink import Uplink
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import SignIns, sign_ins_path

log = logging.getLogger(__name__)


@click.command()
@bundle_option
@db_option
@at_option("Where you are, so that you are asked to ratify what is near.")
@click.option("--json", "as_json", is_flag=True, help="Print each alert as one line of JSON.")
@retention_option(
    "On a commander's device, erase incidents that ended longer ago than this, and at least 30."
)
@web_options("the responder's and commander's pages")
def responder(
    bundle: Path,
    db: Path | None,
    at: list[float] | None,
    as_json: bool,
    retention_days: float | None,
    web: WebOptions | None,
) -> None:
    """Run a member of staff's device: keep its incidents in step with everyone else's, and raise alerts.

    Alerts are printed on a terminal. A log gets only their kind.

    \b
    Example:
      ndnapp responder --bundle kgc/bundles/staff/medic-1.bundle --at 34.49,135.31
    """
    database, name = database_of(bundle, db), load_service_bundle(bundle, "staff").name

    def show(alert: Alert) -> None:
        with suppress(OSError):
            if as_json:
                print_json(alert)
            elif sys.stdout.isatty():
                click.echo("\a", nl=False)
                say(f"{alert['kind'].upper()} [{(alert['incident'] or 'public')[:6]}] {alert['text']}")
            else:
                log.info("an alert: %s", alert["kind"])

    async def serve(commands: Commands) -> None:
        connection, credentials = Connection(), commands.device.replica.credentials
        running = Responder(commands, Uplink.of(connection, commands.device.replica), show, retention_days)

        async def perform(command: str, arguments: dict[str, Any]) -> dict[str, Any]:
            result = await commands.perform(command, arguments)
            if command == "here":  # A new position may bring an incident near.
                running.raise_alerts()
            return result

        async with connection, running, control.serving(bundle, database, perform), AsyncExitStack() as stack:
            page = None
            if web:
                from ndnapp.web.staff import StaffServer

                sign_ins = stack.enter_context(closing(SignIns(sign_ins_path(database))))
                page = await stack.enter_async_context(StaffServer(web, sign_ins, commands))
            if at:
                await perform("here", {"at": at})
            log.info("the device of %s is running", name)
            await keep_reporting(
                page.troubles if page else partial(standing_troubles, credentials.identity, credentials.trust)
            )

    with opened(bundle, database) as commands:
        commands.map = chosen_map()
        run(serve(commands), is_service=True)


@click.command()
@bundle_option
@db_option
@strict_dates_option
def keygen(bundle: Path, db: Path | None, strict_dates: bool) -> None:
    """Run the key generator, which gives an incident's members their keys for it.

    Incidents work without it, on standing keys.
    """
    loaded, database = load_service_bundle(bundle, "keygen"), database_of(bundle, db)

    async def serve(replica: Replica) -> None:
        async with Connection() as connection, Uplink.of(connection, replica):
            KeyGenerator(connection, replica, loaded)
            log.info("the key generator is running")
            await keep_reporting(partial(standing_troubles, loaded.identity, replica.credentials.trust))

    with exclusive(database), closing(LogStore(database)) as store:
        run(serve(Replica(store, credentials_of(loaded, strict_dates=strict_dates))), is_service=True)
