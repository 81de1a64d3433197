import asyncio
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from ndnapp.cli.common import (
    Amount,
    json_option,
    optional_bundle,
    print_json,
    print_table,
    require_forwarder,
    run,
    say,
)
from ndnapp.copss.status import read_status
from ndnapp.errors import NdnappError
from ndnapp.kgc.bundle import Bundle
from ndnapp.net.connection import Connection
from ndnapp.net.management import Management

_EXPIRY_WARNING_DAYS = 30


@click.command()
@json_option
def status(as_json: bool) -> None:
    """Show the local node's tree, subscriber table and counters."""

    async def ask() -> dict[str, Any]:
        async with Connection(quiet=True) as connection:
            await require_forwarder(connection)
            return await read_status(connection)

    found = run(ask())
    if as_json:
        print_json(found)
        return
    kind = (
        "a rendezvous node" if found["root_is_rendezvous"] else "standing in: no rendezvous node is in reach"
    )
    say(f"Node: {found['node']}")
    say(f"Root: {found['root']} ({kind})")
    say(f"Parent: {found['parent'] or 'none'}; hops to the root: {found['hops_to_root']}")
    say(f"Neighbours: {', '.join(found['neighbours']) or 'none'}")
    say(f"Conversation descriptors: {found['conversations']}; parcels held: {found['parcels']}")
    say()
    print_table(
        ["Descriptor", "Face", "Subscriber", "Role", "Expires in (s)"],
        (list(e.values()) for e in found["subscriptions"]),
    )
    say()
    print_table(["Counter", "Count"], found["counters"].items())


class Finding(NamedTuple):
    check: str
    ok: bool
    detail: str


@click.command()
@optional_bundle("To check too.")
@click.option(
    "--timeout", type=Amount(0), default=0, help="Seconds to give the checks to pass, as after a start."
)
@json_option
def doctor(bundle: Path | None, timeout: float, as_json: bool) -> None:
    """Check this machine's set-up, and say how to mend what is wrong. Exits 1 if anything is.

    \b
    Example:
      ndnapp doctor --bundle Misaki.bundle
    """

    async def examine() -> list[Finding]:
        loaded, findings = _check_bundle(bundle) if bundle else (None, [])
        deadline = time.monotonic() + timeout
        while True:
            network = [finding async for finding in _check_network(loaded)]
            if all(each.ok for each in network) or time.monotonic() > deadline:
                return findings + network
            await asyncio.sleep(0.3)

    findings = run(examine())
    if as_json:
        print_json({"checks": [each._asdict() for each in findings]})
    else:
        for each in findings:
            say(f"{'ok  ' if each.ok else 'FAIL'} {each.check}: {each.detail}")
    raise SystemExit(0 if all(each.ok for each in findings) else 1)


def _check_bundle(path: Path) -> tuple[Bundle | None, list[Finding]]:
    try:
        bundle = Bundle.load(path)
        bundle._check_standing()
    except NdnappError as error:
        return None, [Finding("bundle", False, str(error))]
    days = (bundle._identity.certificate.not_after - time.time()) / 86_400
    detail = (
        f"the {bundle.role} {bundle.name}, generation {bundle._public.generation}, valid for {days:.0f} days"
    )
    if path.stat().st_mode & 0o077:
        return bundle, [Finding("bundle", False, f"other users can read it; run: chmod 600 {path}")]
    if days < _EXPIRY_WARNING_DAYS:
        return bundle, [Finding("bundle", False, f"{detail}; get a new one with `ndnapp kgc enrol --renew`")]
    return bundle, [Finding("bundle", True, detail)]


async def _check_network(bundle: Bundle | None) -> AsyncIterator[Finding]:
    check = "forwarder"
    try:
        async with Connection(quiet=True) as connection:
            await require_forwarder(connection)
            yield Finding(
                check, True, f"{await Management(connection).version()} at {connection.transport.uri}"
            )
            check = "agent"
            node = await read_status(connection)
    except NdnappError as error:
        yield Finding(check, False, str(error))
        return
    if bundle and node["anchor"] != bundle._public.anchor.key_id.hex():
        yield Finding(check, False, f"{node['node']} is of another deployment; enrol both at the same centre")
    else:
        yield Finding(
            check, True, f"{node['node']}, with neighbours: {', '.join(node['neighbours']) or 'none'}"
        )
    yield _check_route(node)
    yield _check_subscription(node, bundle)


def _check_route(node: dict[str, Any]) -> Finding:
    if node["root_is_rendezvous"]:
        return Finding("rendezvous", True, f"{node['root']}; hops to it: {node['hops_to_root']}")
    if node["neighbours"]:
        mend = "start a node that was enrolled with --rendezvous, or mend the link towards it"
    elif node["counters"].get("hellos_refused"):
        mend = "a neighbour's certificate was refused; the node's log says why"
    else:
        mend = "link this forwarder to another node's: nfdc face create udp4://HOST persistency permanent"
    return Finding("rendezvous", False, f"none is in reach, so calls stay within this fragment; {mend}")


def _check_subscription(node: dict[str, Any], bundle: Bundle | None) -> Finding:
    offices = {
        (each["subscriber"], each["descriptor"]) for each in node["subscriptions"] if each["role"] == "office"
    }
    if bundle and bundle.role == "office" and (bundle.name, f"/{bundle._service}") not in offices:
        mend = "start `ndnapp office` with this bundle; if it runs, its log says why it was refused"
        return Finding(
            "subscription", False, f"{bundle.name} is not subscribed to /{bundle._service}; {mend}"
        )
    if not node["subscribed_upstream"]:
        mend = "if that lasts, this node's log says why it was refused"
        return Finding("subscription", False, f"{node['parent']} has not accepted this node's; {mend}")
    descriptors = sorted({each["descriptor"] for each in node["subscriptions"]})
    return Finding(
        "subscription",
        True,
        f"this node receives {', '.join(descriptors) or 'nothing, as none below it asks'}",
    )
