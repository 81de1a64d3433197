"""The command that shows how the local node is."""

from pathlib import Path
from typing import Any

import click

from ndnapp.base.troubles import ATTENTION
from ndnapp.cli.common import (
    json_option,
    optional_bundle,
    print_json,
    print_table,
    run,
    say,
)
from ndnapp.cli.radio_display import describe_radio
from ndnapp.cli.trace import load_askers_bundle, timeout_option, traced
from ndnapp.cli.trace_display import route_fields
from ndnapp.cli.tree_display import DRAWINGS
from ndnapp.copss.status import read_status
from ndnapp.net.connection import Connection


@click.command()
@click.option("--tree", is_flag=True, help="Draw the whole tree instead, with its offices.")
@click.option("--format", "form", type=click.Choice(list(DRAWINGS)), help="Of the tree. By default, text.")
@optional_bundle("For --tree: a node's or an office's.")
@timeout_option
@json_option
def status(tree: bool, form: str | None, bundle: Path | None, timeout: float, as_json: bool) -> None:
    """Show the local node's place in the tree, its subscriber table and its counters."""
    if form and (as_json or not tree):
        raise click.UsageError("--format goes with --tree, and not with --json")
    if not tree:
        _show_node(as_json)
        return
    if not bundle:
        raise click.UsageError("--tree needs --bundle, with a node's or an office's bundle")
    route = traced(load_askers_bundle(bundle), (), timeout)
    if as_json:
        print_json(route_fields(route))
    else:
        click.echo("\n".join(DRAWINGS[form or "text"](route)))


def _show_node(as_json: bool) -> None:
    async def ask() -> dict[str, Any]:
        async with Connection(quiet=True) as connection:
            await connection.require()
            return await read_status(connection)

    found = run(ask())
    if as_json:
        print_json(found)
        return
    kind = (
        "a rendezvous node" if found["root_is_rendezvous"] else "standing in: no rendezvous node is in reach"
    )
    say(f"Node: {found['node']}")
    for each in found.get("troubles", ()):
        say(f"{ATTENTION}{each['detail']}")
    say(f"Root: {found['root']} ({kind})")
    say(f"Parent: {found['parent'] or 'none'}; hops to the root: {found['hops_to_root']}")
    say(f"Neighbours: {', '.join(found['neighbours']) or 'none'}")
    for each in found.get("incompatible", ()):
        say(f"CANNOT USE the node at {each['uri']}: {each['problem']}")
    if found.get("prefix"):
        say(f"Prefix: {found['prefix']}; callers attached by name: {found['sessions']}")
    for each in found.get("routers", ()):
        say(f"Router {each['router']}: {'registered' if each['registered'] else each['problem']}")
    for each in found.get("links", ()):
        say(f"Link {each['uri']}: {each['problem'] or 'made'}")
    for each in found.get("radios", ()):
        say(f"Radio {each['uri']}: {describe_radio(each)}")
    for each in found.get("named_neighbours", ()):
        say(f"Neighbour {each['prefix']}: {each['node'] if each['answers'] else each['problem'] or 'silent'}")
    say(f"Conversation descriptors: {found['conversations']}; parcels held: {found['parcels']}")
    say()
    if links := found.get("neighbour_links"):
        print_table(
            ["Neighbour", "Round trip (ms)", "Rate seen (kbit/s)", "Queue", "Queued bytes"],
            (
                [e["node"], e["round_trip_ms"], round(e["rate_bps"] / 1000, 1), e["queue"], e["queue_bytes"]]
                for e in links
            ),
        )
        say()
    print_table(
        ["Descriptor", "Face", "Subscriber", "Role", "Expires in (s)"],
        (list(e.values()) for e in found["subscriptions"]),
    )
    say()
    print_table(["Counter", "Count"], found["counters"].items())
