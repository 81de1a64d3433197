"""The two long-running commands: node and office."""

import asyncio
import ipaddress
import logging
import math
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ndnapp.cli.common import FILE, bundle_option, database_of, db_option, run, say
from ndnapp.cli.metrics import metrics_option, serving_metrics
from ndnapp.cli.pages import announce_pages, web_options
from ndnapp.errors import InputError
from ndnapp.kgc.bundle import Bundle
from ndnapp.locks import exclusive
from ndnapp.net.connection import Connection
from ndnapp.net.flooding import Flooding
from ndnapp.net.management import Management
from ndnapp.net.names import INCIDENTS
from ndnapp.net.trust import Untrusted
from ndnapp.tasks import until
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import SignIns, sign_ins_path

if TYPE_CHECKING:
    from ndnapp.call.office_store import StoredCall

log = logging.getLogger(__name__)


def load_service_bundle(path: Path, role: str) -> Bundle:
    """A bad date only warns: the clock may be what is wrong, and may be set right while we run."""
    bundle = Bundle.load(path, role)
    try:
        bundle._check_standing()
    except Untrusted as error:
        log.warning("others will refuse this %s: %s", role, error)
    if not logging.getLogger("ndnapp").isEnabledFor(logging.INFO):
        logging.getLogger("ndnapp").setLevel(logging.INFO)
    return bundle


@click.command()
@bundle_option
@db_option
@click.option(
    "--access-network",
    "access_networks",
    metavar="CIDR",
    multiple=True,
    help="For a carrier: callers from these addresses are in its coverage, as local programs are.",
)
@click.option("--carry-incidents", is_flag=True, help="Also pass responders' logs between this node's links.")
@click.option(
    "--warnings", metavar="PREFIX", default="/", help="Give out only the public warnings under this."
)
@metrics_option
@web_options("the caller's page")
def node(
    bundle: Path,
    db: Path | None,
    access_networks: tuple[str, ...],
    carry_incidents: bool,
    warnings: str,
    metrics: str | None,
    web: WebOptions | None,
) -> None:
    """Run the COPSS agent beside a forwarder.

    Its bundle says whether it is also a rendezvous node or a carrier.

    \b
    Example:
      ndnapp node --bundle kgc/bundles/node/core.bundle
    """
    from ndnapp.call.carrier import Carrier
    from ndnapp.copss.agent import Agent
    from ndnapp.kgc.warners import warning_descriptor
    from ndnapp.warning.station import Station

    loaded, database = load_service_bundle(bundle, "node"), database_of(bundle, db)
    prefix = warning_descriptor(warnings)
    try:
        networks = [ipaddress.ip_network(each) for each in access_networks]
    except ValueError as error:
        raise InputError(f"--access-network: {error}") from None
    if networks and not loaded._carrier:
        raise InputError("--access-network is for a carrier; enrol this node with --coverage")

    async def serve() -> None:
        connection = Connection()
        agent = Agent(connection, loaded._identity, loaded._public.new_trust(), database)

        async def links() -> list[int]:
            return [
                each.id
                for each in await Management(connection).faces()
                if not each.on_demand or agent.is_neighbour(each.id)
            ]

        def gauges() -> dict[str, float]:
            status = agent.status()
            levels = {
                name: status[name]
                for name in ("root_is_rendezvous", "hops_to_root", "conversations", "parcels")
            }
            sizes = {name: len(status[name]) for name in ("neighbours", "subscriptions")}
            return {"connected": connection.connected, **levels, **sizes}

        carrier = (
            Carrier(connection, loaded._carrier, agent.is_neighbour, networks) if loaded._carrier else None
        )
        flooding = Flooding(connection, [INCIDENTS], links) if carry_incidents else None
        async with (
            connection,
            agent,
            carrier or nullcontext(),
            flooding or nullcontext(),
            AsyncExitStack() as stack,
        ):
            own = await stack.enter_async_context(Connection(quiet=True))
            kept = database.with_name(f"{database.name}.warnings")
            await stack.enter_async_context(
                Station(own, loaded._identity, loaded._public.new_trust(), prefix, kept)
            )
            if web:
                from ndnapp.kgc.coverage import coverage_of
                from ndnapp.web.caller import CallerServer

                coverage = coverage_of(loaded._carrier.certificate) if loaded._carrier else None
                outbox = database.with_name(f"{database.name}.callers")
                own = await stack.enter_async_context(Connection(quiet=True))
                announce_pages(
                    await stack.enter_async_context(CallerServer(web, own, loaded._public, outbox, coverage))
                )
            with serving_metrics(metrics, "node", agent.counters, gauges):
                await connection.ready()
                log.info("the node %s is running", loaded.name)
                await asyncio.Event().wait()

    with exclusive(database):
        run(serve(), is_service=True)


async def _serve_dispatchers(
    stack: AsyncExitStack,
    web: WebOptions,
    office: Bundle,
    database: Path,
    is_subscribed: Callable[[], bool],
    staff: Path | None,
) -> None:
    from ndnapp.call.office_store import OfficeStore
    from ndnapp.responder.control import perform
    from ndnapp.web.dispatcher import DispatcherServer

    async def open_incident(fields: dict[str, Any]) -> dict[str, Any]:
        assert staff
        result, is_running = await asyncio.to_thread(perform, staff, staff.with_suffix(".db"), "open", fields)
        return {**result, "unheard": not is_running}

    if staff:
        Bundle.load(staff, "staff")
    sign_ins = stack.enter_context(closing(SignIns(sign_ins_path(database))))
    store = stack.enter_context(closing(OfficeStore(database)))
    server = DispatcherServer(web, sign_ins, office, store, is_subscribed, open_incident if staff else None)
    announce_pages(await stack.enter_async_context(server))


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
@click.option("--staff-bundle", type=FILE, help="A dispatcher's, with which the page opens incidents.")
@metrics_option
@web_options("the dispatcher's page")
def office(
    bundle: Path,
    db: Path | None,
    workers: int,
    show: bool | None,
    staff_bundle: Path | None,
    metrics: str | None,
    web: WebOptions | None,
) -> None:
    """Run an emergency office: store the calls of its area, and answer them.

    Dispatchers work on its database with `ndnapp dispatch`.

    \b
    Example:
      ndnapp office --bundle kgc/bundles/119/Misaki.bundle --db misaki.db
    """
    from ndnapp.call.office import Office
    from ndnapp.call.office_store import OfficeStore
    from ndnapp.cli.dispatch import describe_call

    loaded, database = load_service_bundle(bundle, "office"), database_of(bundle, db)

    def announce(call: "StoredCall") -> None:
        with suppress(OSError):
            for line in describe_call(call) if (sys.stdout.isatty() if show is None else show) else ():
                say(line)
        log.info("took call %d", call.number)

    async def serve(store: OfficeStore) -> None:
        connection = Connection()
        running = Office(connection, loaded, store, workers=workers, on_call=announce)

        def gauges() -> dict[str, float]:
            queued, talking = len(running.intake.queue), len(running.desk.channels)
            return {"subscribed": running.subscribed, "queued": queued, "conversations": talking}

        async with connection, running, AsyncExitStack() as stack:
            if web:
                await _serve_dispatchers(
                    stack, web, loaded, database, lambda: running.subscribed, staff_bundle
                )
            with serving_metrics(metrics, "office", running.counters, gauges):
                while True:
                    if not await until(lambda: running.subscribed, 3, 0.05):
                        log.warning(
                            "not subscribed to /%s, so no call can arrive; try `ndnapp doctor`",
                            running.service,
                        )
                        await until(lambda: running.subscribed, math.inf, 0.1)
                    log.info("the office %s is taking calls to /%s", running.name, running.service)
                    await until(lambda: not running.subscribed, math.inf, 0.5)

    with closing(OfficeStore(database)) as store, exclusive(database):
        run(serve(store), is_service=True)
