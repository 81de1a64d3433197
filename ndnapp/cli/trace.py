"""The command that traces the way of a call, and what it shares with `status --tree`."""

from collections.abc import Sequence
from pathlib import Path

import click

from ndnapp.base import timers
from ndnapp.cli.common import Amount, bundle_option, json_option, print_json, run
from ndnapp.cli.reach import Prefix
from ndnapp.cli.trace_display import print_trace, route_fields
from ndnapp.copss.attachment import Via
from ndnapp.copss.trace import asking
from ndnapp.copss.trace.route import Route
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection
from ndnapp.net.names import Name, name_of

timeout_option = click.option(
    "--timeout",
    type=Amount(1, timers.MOST_TRACE),
    default=timers.TRACE,
    metavar="SECONDS",
    help="Then show what has come back, and mark the rest.",
)


def load_askers_bundle(path: Path) -> Bundle:
    return Bundle.load(path, "node", "office")


def traced(bundle: Bundle, service: Name, seconds: float, via: Sequence[Name] = ()) -> Route:
    async def ask() -> Route:
        async with Connection(quiet=True) as connection:
            await connection.require()
            trust, nodes = bundle.public.new_trust(), Via(via, bundle.public.via)
            return await asking.trace(connection, bundle.identity, trust, service, seconds, nodes)

    return run(ask())


@click.command()
@bundle_option
@click.option("--service", metavar="NUMBER", help="By default, the deployment's first.")
@click.option(
    "--via",
    type=Prefix(),
    multiple=True,
    help="The prefix of a node to start from, where none runs beside this forwarder.",
)
@timeout_option
@json_option
def trace(bundle: Path, service: str | None, via: tuple[Name, ...], timeout: float, as_json: bool) -> None:
    """Send a probe the way that a call goes, and time each hop.

    It needs a node's or an office's bundle. No dispatcher sees the probe. The exit status is 1 unless
    every hop answered and some office got the probe.

    \b
    Example:
      ndnapp trace --bundle kgc/bundles/node/core.bundle
    """
    loaded = load_askers_bundle(bundle)
    service = (service or loaded.public.services[0]).removeprefix("/")
    route = traced(loaded, name_of(service), timeout, via)
    if as_json:
        offices = [each.target for each in route.offices]
        print_json({"service": service, **route_fields(route), "offices": offices})
    else:
        print_trace(route, service)
    if not route.is_complete or not route.offices:
        raise SystemExit(1)
