"""The command that runs a node."""

import asyncio
import ipaddress
import logging
from collections.abc import Sequence
from itertools import filterfalse
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.base.locks import exclusive
from ndnapp.cli.common import bundle_option, database_of, db_option, run
from ndnapp.cli.metrics import health_gauges, metrics_option, serving_metrics
from ndnapp.cli.pages import web_options
from ndnapp.cli.reach import Prefix
from ndnapp.cli.services import load_service_bundle, strict_dates_option
from ndnapp.copss.agent import Reach
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.warners import warning_descriptor
from ndnapp.net.links import Address
from ndnapp.net.names import Name
from ndnapp.net.radio.settings import is_radio, radios_among
from ndnapp.node.node import Node, NodeOptions
from ndnapp.web.options import WebOptions

log = logging.getLogger(__name__)


@click.command()
@bundle_option
@db_option
@click.option("--prefix", type=Prefix(), help="This node's routable name. It is registered on its routers.")
@click.option(
    "--neighbour",
    "neighbours",
    type=Prefix(),
    multiple=True,
    help="The prefix of a node that routing leads to. Only one of the two need name the other.",
)
@click.option(
    "--link",
    "links",
    metavar="URI",
    multiple=True,
    help="Make and keep a face to a router or node, as in udp://HOST[:PORT]. Or use a radio's KISS modem, as in "
    "kiss+tcp://HOST:PORT?bps=5470&frame=255&duty=10 or kiss:///dev/ttyUSB0?bps=5470.",
)
@click.option(
    "--find-neighbours",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Link to the nodes on this machine's networks, and tell them that its forwarder listens at this UDP port.",
)
@click.option(
    "--access-network",
    "access_networks",
    metavar="CIDR",
    multiple=True,
    help="For a carrier: callers from these addresses are in its coverage, as local programs are.",
)
@click.option(
    "--carry-incidents", is_flag=True, help="Also pass responders' logs between its links and neighbours."
)
@click.option(
    "--warnings", metavar="PREFIX", default="/", help="Give out only the public warnings under this."
)
@click.option("--site", is_flag=True, help="It is a town's site: its page says when no office is in reach.")
@click.option("-v", "--verbose", is_flag=True, help="Log what becomes of each publication, by its digest.")
@strict_dates_option
@metrics_option
@web_options("the caller's page", is_public=True)
def node(
    bundle: Path,
    db: Path | None,
    prefix: Name | None,
    neighbours: tuple[Name, ...],
    links: tuple[str, ...],
    find_neighbours: int | None,
    access_networks: tuple[str, ...],
    carry_incidents: bool,
    warnings: str,
    site: bool,
    verbose: bool,
    strict_dates: bool,
    metrics: str | None,
    web: WebOptions | None,
) -> None:
    """Run the COPSS agent beside a forwarder.

    Its bundle says whether it is also a rendezvous node or a carrier.

    \b
    Examples:
      ndnapp node --bundle kgc/bundles/node/core.bundle
      ndnapp node --bundle van.bundle --link udp://192.0.2.1 --prefix /ndn/van --neighbour /ndn/core
    """
    loaded, database = load_service_bundle(bundle, "node"), database_of(bundle, db)
    if verbose:
        logging.getLogger("ndnapp").setLevel(logging.DEBUG)
    options = NodeOptions(
        database=database,
        reach=Reach(prefix or (), neighbours),
        links=links,
        announced_port=find_neighbours,
        access_networks=_networks(access_networks, loaded),
        carry_incidents=carry_incidents,
        warnings=warning_descriptor(warnings),
        strict_dates=strict_dates,
        is_a_site=site,
        web=web,
    )
    radios_among(links)
    for uri in filterfalse(is_radio, links):
        Address.parse(uri)

    async def serve() -> None:
        async with Node(loaded, options) as running:
            with serving_metrics(metrics, "node", running.counters, lambda: _gauges(running)):
                await running.connection.ready()
                log.info("the node %s is running", loaded.name)
                await asyncio.Event().wait()

    with exclusive(database):
        run(serve(), is_service=True)


def _networks(written: Sequence[str], bundle: Bundle) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
    if written and not bundle.carrier:
        raise InputError("--access-network is for a carrier; enrol this node with --coverage")
    try:
        return [ipaddress.ip_network(each) for each in written]
    except ValueError as error:
        raise InputError(f"--access-network: {error}") from None


def _gauges(node: Node) -> dict[str, float]:
    status = node.agent.status()
    levels = ("root_is_rendezvous", "hops_to_root", "conversations", "parcels", "sessions")
    return {
        "connected": node.connection.connected,
        **health_gauges(node.bundle.identity, node.trust, status["troubles"]),
        **{name: status[name] for name in levels},
        **{name: len(status[name]) for name in ("neighbours", "subscriptions")},
        "incompatible_neighbours": len(status["incompatible"]),
        "queued_bytes": sum(each["queue_bytes"] for each in status["neighbour_links"]),
        "named_neighbours_down": sum(not each["answers"] for each in status["named_neighbours"]),
    }
