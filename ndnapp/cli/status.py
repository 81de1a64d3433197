"""The command that shows how the local node is."""

from typing import Any

import click

from ndnapp.base.troubles import ATTENTION
from ndnapp.cli.common import (
    json_option,
    print_json,
    print_table,
    run,
    say,
)
from ndnapp.cli.radio_display import describe_radio
from ndnapp.copss.status import read_status
from ndnapp.net.connection import Connection


@click.command()
@json_option
def status(as_json: bool) -> None:
    """Show the local node's tree, subscriber table and counters."""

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
