"""The command that serves a site's staff."""

import logging
from contextlib import AsyncExitStack, closing
from pathlib import Path

import click

from ndnapp.base.locks import exclusive
from ndnapp.base.troubles import keep_reporting
from ndnapp.cli.common import bundle_option, retention_option, run
from ndnapp.cli.maps import chosen_map
from ndnapp.cli.pages import web_options
from ndnapp.log.store import LogStore
from ndnapp.net.connection import Connection
from ndnapp.net.names import check_name
from ndnapp.responder import control
from ndnapp.site.site import Site
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import SignIns, sign_ins_path
from ndnapp.web.site import SiteServer

log = logging.getLogger(__name__)


@click.command()
@bundle_option
@click.option("--name", default="Hall", help="Of this site, as the list of staff shows it.")
@retention_option(
    "While a commander is here, erase incidents that ended longer ago than this, and at least 30."
)
@web_options("the responder's and commander's pages")
def site(bundle: Path, name: str, retention_days: float | None, web: WebOptions | None) -> None:
    """Serve all the staff at one site, on one port. They sign in with their cards.

    `ndnapp town run` starts it. Its database is beside its bundle.

    \b
    Example:
      ndnapp site --bundle my-town/bundles/staff/shared.site.keys --name Hall --web 8120
    """
    logging.getLogger("ndnapp").setLevel(min(logging.INFO, logging.getLogger("ndnapp").getEffectiveLevel()))
    database, name = bundle.with_suffix(".db"), check_name(name, "a site's name")

    async def serve(store: LogStore) -> None:
        connection = Connection()
        running = Site(connection, name, bundle, store, chosen_map(), retention_days)

        def find(asker: str) -> control.Perform | None:
            held = (each for each in running.held.values() if control.owner_of(each.fields) == asker)
            return next((running.members.kit(each).perform for each in held), None)

        async with connection, running, control.serving_all(database, find), AsyncExitStack() as stack:
            troubles = running.troubles
            if web:
                sign_ins = stack.enter_context(closing(SignIns(sign_ins_path(database))))
                troubles = (await stack.enter_async_context(SiteServer(web, sign_ins, running))).troubles
            log.info("the site %s is serving its staff", name)
            await keep_reporting(troubles)

    with exclusive(database), closing(LogStore(database)) as store:
        store.check()
        run(serve(store), is_service=True)
