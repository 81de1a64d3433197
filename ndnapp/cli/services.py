"""The command that runs an office, and what it shares with a node."""

import logging
import math
import sys
from contextlib import AsyncExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ndnapp.base.locks import exclusive
from ndnapp.base.tasks import until
from ndnapp.cli.common import FILE, FOLDER, bundle_option, database_of, db_option, retention_option, run, say
from ndnapp.cli.maps import chosen_map
from ndnapp.cli.metrics import health_gauges, metrics_option, serving_metrics
from ndnapp.cli.pages import web_options
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import SignIns, sign_ins_path

if TYPE_CHECKING:
    from ndnapp.call.office.office import Office
    from ndnapp.call.office.store import OfficeStore
    from ndnapp.call.office.stored_call import StoredCall
    from ndnapp.responder.sending import Sending
    from ndnapp.web.dispatcher import DispatcherServer

log = logging.getLogger(__name__)


strict_dates_option = click.option(
    "--strict-dates",
    is_flag=True,
    help="Refuse a certificate that is out of date by this machine's clock, even if that stops calls.",
)


def load_service_bundle(path: Path, role: str) -> Bundle:
    bundle = Bundle.load(path, role)
    if not logging.getLogger("ndnapp").isEnabledFor(logging.INFO):
        logging.getLogger("ndnapp").setLevel(logging.INFO)
    return bundle


async def _start_sending(stack: AsyncExitStack, database: Path, staff: Path) -> "Sending":
    from ndnapp.call.office.store import OfficeStore
    from ndnapp.responder.control import Remote
    from ndnapp.responder.sending import Sending

    Bundle.load(staff, "staff")
    store = stack.enter_context(closing(OfficeStore(database)))
    device = Remote(staff, database_of(staff, None), chosen_map())
    return await stack.enter_async_context(Sending(store, device.perform, chosen_map()))


async def _serve_dispatchers(
    stack: AsyncExitStack,
    web: WebOptions,
    office: Bundle,
    database: Path,
    running: "Office",
    sending: "Sending | None",
    sites: bool,
) -> "DispatcherServer":
    from ndnapp.call.office.store import OfficeStore
    from ndnapp.web.dispatcher import DispatcherServer

    sign_ins = stack.enter_context(closing(SignIns(sign_ins_path(database))))
    store = stack.enter_context(closing(OfficeStore(database)))
    return await stack.enter_async_context(
        DispatcherServer(web, sign_ins, office, store, running, sending, shows_sites=sites)
    )


@click.command()
@bundle_option
@db_option
@click.option(
    "--workers", type=click.IntRange(0, 64), default=1, help="Processes that decrypt; 0 uses this one."
)
@click.option(
    "--show/--no-show",
    default=None,
    help="Print each call's text and place. By default only on a terminal, so that no log holds them.",
)
@click.option(
    "--unseen-after",
    type=click.IntRange(0, 3600),
    default=30,
    metavar="SECONDS",
    help="A call that no dispatcher has seen by then is also shown at the backups. 0 for never.",
)
@click.option("--staff-bundle", type=FILE, help="A dispatcher's, to send staff and open incidents.")
@click.option("--standby", is_flag=True, help="Follow the machine that has the same bundle, until promoted.")
@click.option("--sites", is_flag=True, help="Show the board of the town that runs this office.")
@click.option("--backups", type=FOLDER, help="Make a backup in this folder each hour, and keep the latest.")
@retention_option("Erase calls that ended longer ago than this.")
@click.option(
    "--answer-at-once",
    is_flag=True,
    help="Answer a little sooner. The delay then tells an observer about where in the area a caller is.",
)
@strict_dates_option
@metrics_option
@web_options("the dispatcher's page")
def office(
    bundle: Path,
    db: Path | None,
    workers: int,
    show: bool | None,
    unseen_after: int,
    staff_bundle: Path | None,
    standby: bool,
    sites: bool,
    backups: Path | None,
    retention_days: float | None,
    answer_at_once: bool,
    strict_dates: bool,
    metrics: str | None,
    web: WebOptions | None,
) -> None:
    """Run an emergency office: store the calls of its area, and answer them.

    Dispatchers work on its database with `ndnapp dispatch`.

    \b
    Example:
      ndnapp office --bundle kgc/bundles/119/Misaki.bundle --db misaki.db
    """
    from ndnapp.call.office.damage import open_to_run
    from ndnapp.call.office.housekeeping import Keeping
    from ndnapp.call.office.office import Office
    from ndnapp.cli.dispatch_display import describe_call

    loaded, database = load_service_bundle(bundle, "office"), database_of(bundle, db)
    map_file = chosen_map()

    def announce(call: "StoredCall") -> None:
        with suppress(OSError):
            for line in (
                describe_call(call, map_file) if (sys.stdout.isatty() if show is None else show) else ()
            ):
                say(line)
        log.info("took call %d", call.number)

    async def serve(store: "OfficeStore") -> None:
        connection = Connection()
        running = Office(
            connection,
            loaded,
            store,
            workers=workers,
            unseen_after=unseen_after,
            strict_dates=strict_dates,
            on_call=announce,
            keeping=Keeping(backups, retention_days),
            standby=standby,
            hides_delay=not answer_at_once,
        )

        def gauges() -> dict[str, float]:
            queued, talking = running.intake.waiting, running.conversations
            health = health_gauges(loaded.identity, running.trust, running.troubles())
            return {
                "subscribed": running.subscribed,
                "queued": queued,
                "conversations": talking,
                "standby": running.is_standby,
                **health,
            }

        async with connection, running, AsyncExitStack() as stack:
            store.staff_bundle = staff_bundle
            sending = await _start_sending(stack, database, staff_bundle) if staff_bundle else None
            if web:
                running.more_troubles = (
                    await _serve_dispatchers(stack, web, loaded, database, running, sending, sites)
                ).troubles
            with serving_metrics(metrics, "office", running.counters, gauges):
                await _tell_whether_taking_calls(running)

    with exclusive(database), closing(open_to_run(database, (loaded.name, loaded.service))) as store:
        run(serve(store), is_service=True)


async def _tell_whether_taking_calls(running: "Office") -> None:
    def is_ready() -> bool:
        return running.subscribed or running.is_standby

    while True:
        if not await until(is_ready, 3, 0.05):
            log.warning("not subscribed to /%s, so no call can arrive; try `ndnapp doctor`", running.service)
            await until(is_ready, math.inf, 0.1)
        if running.is_standby:
            log.info("this machine is the standby of the office %s", running.name)
            await until(lambda: not running.is_standby, math.inf, 0.5)
        else:
            log.info("the office %s is taking calls to /%s", running.name, running.service)
            await until(lambda: not running.subscribed, math.inf, 0.5)
