"""Checking a machine's set-up."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.base.storage import why_unwritable
from ndnapp.base.troubles import Trouble
from ndnapp.call.office.health import ask_troubles
from ndnapp.cli.common import (
    Amount,
    database_of,
    db_option,
    json_option,
    optional_bundle,
    print_json,
    run,
    say,
)
from ndnapp.cli.radio_display import describe_radio
from ndnapp.copss.sessions.link import PING
from ndnapp.copss.status import read_status, version_problem
from ndnapp.copss.tree import hello
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import NO_LAST_RESORT
from ndnapp.credentials.standing import expires_at, standing_troubles
from ndnapp.net.connection import Connection, Nacked, NoAnswer
from ndnapp.net.link import Face
from ndnapp.net.management import LOCAL_FIELDS, Management
from ndnapp.net.names import from_uri, random_component
from ndnapp.net.outside import Outside, ask_from_outside
from ndnapp.net.trust import Trust
from ndnapp.web import libraries

log = logging.getLogger(__name__)
_PROBE_SECONDS, _LONGEST_QUEUE_SECONDS = 4, 20
_SPENT_SHARE = 0.03


class Finding(NamedTuple):
    check: str
    ok: bool
    detail: str


@click.command()
@optional_bundle("To check too.")
@db_option
@click.option(
    "--timeout", type=Amount(0), default=0, help="Seconds to give the checks to pass, as after a start."
)
@json_option
def doctor(bundle: Path | None, db: Path | None, timeout: float, as_json: bool) -> None:
    """Check this machine's set-up, and say how to mend what is wrong. Exits 1 if anything is.

    \b
    Example:
      ndnapp doctor --bundle Misaki.bundle
    """

    async def examine() -> list[Finding]:
        loaded, unusable = _load(bundle)
        for service in sorted({*loaded.public.services} - {*loaded.public.last_resort}) if loaded else ():
            log.warning(
                f"by this bundle, {service} has {NO_LAST_RESORT}. Enrol one, and run `ndnapp kgc reissue`"
            )
        if loaded and loaded.role == "staff" and not loaded.is_protected:
            log.warning(
                "whoever takes this bundle and its database can read their incidents. "
                "Unless the disk is encrypted, run `ndnapp protect`"
            )
        deadline, trust = clock.steady() + timeout, loaded.public.new_trust() if loaded else None
        while True:
            network = [finding async for finding in _check_network(loaded, trust)]
            if all(each.ok for each in network) or clock.steady() > deadline:
                break
            await asyncio.sleep(0.3)
        own = _check_bundle(bundle, loaded, trust, db) if bundle and loaded and trust else unusable
        # A node or an office may have said the same of itself.
        return list({each.detail: each for each in [*own, *network, *_check_libraries()][::-1]}.values())[
            ::-1
        ]

    findings = run(examine())
    if as_json:
        print_json({"checks": [each._asdict() for each in findings]})
    else:
        for each in findings:
            say(f"{'ok  ' if each.ok else 'FAIL'} {each.check}: {each.detail}")
    raise SystemExit(0 if all(each.ok for each in findings) else 1)


def _load(path: Path | None) -> tuple[Bundle | None, list[Finding]]:
    try:
        return Bundle.load(path) if path else None, []
    except NdnappError as error:
        return None, [Finding("bundle", False, str(error))]


def _failures(troubles: Iterable[Trouble]) -> list[Finding]:
    return [Finding(each["check"], False, each["detail"]) for each in troubles]


def _check_bundle(path: Path, bundle: Bundle, trust: Trust, db: Path | None) -> list[Finding]:
    """`trust` has what the node knows of revocations and of the time."""
    findings = [
        each._replace(check="bundle") if each.check in ("certificate", "revocation") else each
        for each in _failures(standing_troubles(bundle.identity, trust))
    ]
    if path.stat().st_mode & 0o077:
        findings.append(Finding("bundle", False, f"other users can read it; run: chmod 600 {path}"))
    if not findings:
        days = (expires_at(bundle.identity, trust) - clock.now()) / 86_400
        which = f"the {bundle.role} {bundle.name}, generation {bundle.public.generation}"
        findings.append(Finding("bundle", True, f"{which}, valid for {days:.0f} days"))
    if (database := database_of(path, db)).exists() and (cause := why_unwritable(database)):
        findings.append(Finding("storage", False, f"{cause}; mend that disk"))
    return findings


def _check_libraries() -> list[Finding]:
    if libraries.are_present():
        return []
    if libraries.were_declined():  # A node that serves the page still fails.
        log.warning("%s", libraries.MISSING)
        return []
    return [Finding("sealing", False, libraries.MISSING)]


async def _check_network(bundle: Bundle | None, trust: Trust | None) -> AsyncIterator[Finding]:
    check = "forwarder"
    try:
        async with Connection(quiet=True) as connection:
            await connection.require()
            management = Management(connection)
            version = await management.version()
            await management.check_privileges()
            yield Finding(check, True, f"{version} at {connection.transport.uri}")
            check = "agent"
            if problem := version_problem(node := await read_status(connection)):
                raise NdnappError(problem)
            if trust and node["anchor"] == trust.anchor.key_id.hex():
                greeting = await hello.greet_own_agent(connection)
                trust.time.hear(hello.OWN_NODE, greeting.time)
                await hello.catch_up(connection, trust, greeting)
            await management.command("faces", "update", flags=LOCAL_FIELDS, mask=LOCAL_FIELDS)
            links = await asyncio.gather(*(_check_link(connection, node, e) for e in node.get("links", ())))
            of_offices = await _ask_offices(connection, node)
    except NdnappError as error:
        yield Finding(check, False, str(error))
        return
    if bundle and node["anchor"] != bundle.public.anchor.key_id.hex():
        yield Finding(check, False, f"{node['node']} is of another deployment; enrol both at the same centre")
    else:
        yield Finding(
            check, True, f"{node['node']}, with neighbours: {', '.join(node['neighbours']) or 'none'}"
        )
    for finding in (
        *_failures([*node.get("troubles", ()), *of_offices]),
        *links,
        *map(_check_radio, node.get("radios", ())),
    ):
        yield finding
    for other in node.get("incompatible", ()):
        yield Finding("neighbour", False, f"no call crosses to {other['uri']}: {other['problem']}")
    if node.get("prefix"):
        yield await _check_prefix(node)
    for neighbour in node.get("named_neighbours", ()):
        yield _check_neighbour(neighbour)
    yield _check_route(node)
    yield _check_subscription(node, bundle)


async def _ask_offices(connection: Connection, node: dict[str, Any]) -> list[Trouble]:
    async def ask(service: str, office: str) -> list[Trouble]:
        with suppress(NoAnswer):
            return await ask_troubles(connection, service, office)
        return []

    offices = [(e["descriptor"][1:], e["subscriber"]) for e in node["subscriptions"] if e["role"] == "office"]
    return [each for told in await asyncio.gather(*(ask(*e) for e in offices)) for each in told]


async def _check_link(connection: Connection, node: dict[str, Any], link: dict[str, Any]) -> Finding:
    """A UDP face can be made to anywhere, and an idle link is seldom tried. So this tries it now."""
    uri = link["uri"]
    if link["problem"] or not link["face"]:
        mend = "check the address given to --link, and this machine's network"
        return Finding("link", False, f"{uri}: {link['problem'] or 'it is not made yet'}; {mend}")
    met = next((each for each in node["neighbour_links"] if each["face"] == link["face"]), None)
    seconds = _PROBE_SECONDS + (4 * met["round_trip_ms"] / 1000 if met else 0)
    if met and met["queue_bytes"] and met["rate_bps"]:
        seconds += min(8 * met["queue_bytes"] / met["rate_bps"], _LONGEST_QUEUE_SECONDS)
    try:
        await connection.express(
            *hello.question(), lifetime=seconds, resend=seconds / 4, link=Face(link["face"])
        )
    except Nacked:
        if node.get("prefix") or node.get("named_neighbours"):
            return Finding("link", True, f"{uri} is made, and a router answers there")
        mend = "start `ndnapp node` there, or give --neighbour NAME if it is a plain router"
        return Finding("link", False, f"{uri}: a forwarder answers there, but no node; {mend}")
    except NoAnswer:
        mend = "check that the machine at its far end is on, runs its forwarder and node, and can be reached"
        mend += ". An embedded forwarder there needs --listen"
        return Finding("link", False, f"{uri}: nothing answers there; {mend}")
    if met:
        return Finding("link", True, f"{uri} is made, and the node {met['node']} answers there")
    return Finding(
        "link", False, f"{uri}: a node answers there, but is no neighbour; the logs of both say why"
    )


def _check_radio(radio: dict[str, Any]) -> Finding:
    mend = ""
    if radio["problem"]:
        mend = "check the modem's cable, and the port given to --link"
    elif not radio["stations"]:
        mend = "check the antenna, that all modems have the same frequency and rate, and that the other nodes run"
    elif not any(each["node"] for each in radio["stations"]):
        mend = "no node has been met; if that lasts for minutes, check that this modem transmits, and the node's log"
    elif radio["allowance_s"] and radio["allowance_left_s"] < _SPENT_SHARE * radio["allowance_s"]:
        mend = "its allowance is spent, so calls wait; a faster setting or another link would carry more"
    return Finding(
        "radio", not mend, "; ".join(filter(None, (f"{radio['uri']}: {describe_radio(radio)}", mend)))
    )


async def _check_prefix(node: dict[str, Any]) -> Finding:
    prefix, routers = node["prefix"], node.get("routers", [])
    answering = [each for each in node["named_neighbours"] if each["answers"]]
    if witnesses := [each["prefix"] for each in answering if each["reaches_us"]] + node["dialled_by"]:
        return Finding("prefix", True, f"{prefix} is reached from {witnesses[0]}")
    ping = (*from_uri(prefix), *PING, random_component())
    outcomes = await asyncio.gather(*(ask_from_outside(each["router"], ping) for each in routers))
    routed_at = [
        r["router"] for r, got in zip(routers, outcomes, strict=True) if got == bytes.fromhex(node["key_id"])
    ]
    registered_at = [each["router"] for each in routers if each["registered"]]
    if routed_at and not answering:
        return Finding("prefix", True, f"{prefix} is reached from outside, through {routed_at[0]}")
    if any(isinstance(each, bytes) for each in outcomes) and not routed_at:
        cause = "another node answers there; give each node a prefix of its own"
    elif answering and (routed_at or registered_at):
        cause = (
            f"{(routed_at or registered_at)[0]} has it, but no route leads there from {answering[0]['prefix']}; "
            "choose a prefix under that router's site, or have its operator advertise it"
        )
    elif registered_at and Outside.NO_ROUTE not in outcomes:
        return Finding("prefix", True, f"{prefix} is registered at {registered_at[0]}, which takes no probe")
    elif routers:
        cause = "; ".join(
            f"at {each['router']}, {each['problem'] or 'there is no route yet'}" for each in routers
        )
    else:
        cause = "this forwarder has no link to a router; give the node --link udp://ROUTER"
    return Finding("prefix", False, f"{prefix} is not reachable from outside: {cause}")


def _check_neighbour(neighbour: dict[str, Any]) -> Finding:
    prefix, problem = neighbour["prefix"], neighbour["problem"] or "it has fallen silent"
    if neighbour["answers"]:
        return Finding("neighbour", True, f"{prefix} answers, and is the node {neighbour['node']}")
    if "certificate" in problem or "refuses" in problem:
        mend = "enrol both nodes at the same centre, and check that neither is revoked"
    else:
        mend = (
            "check the name, that this forwarder has a route for it (--link gives one), "
            f"and that `ndnapp doctor` passes on the node with --prefix {prefix}"
        )
    return Finding("neighbour", False, f"{prefix} does not answer: {problem}; {mend}")


def _check_route(node: dict[str, Any]) -> Finding:
    if node["root_is_rendezvous"]:
        return Finding("rendezvous", True, f"{node['root']}; hops to it: {node['hops_to_root']}")
    if node["neighbours"]:
        mend = "start a node that was enrolled with --rendezvous, or mend the link towards it"
    elif node["counters"].get("hellos_refused"):
        mend = "a neighbour's certificate was refused; the node's log says why"
    elif ways := [e["uri"] for e in (*node.get("links", ()), *node.get("radios", ()))] + [
        e["prefix"] for e in node.get("named_neighbours", ())
    ]:
        mend = f"this node is cut off, since no node answers at {', '.join(ways)}"
    else:
        mend = "give this node --link udp://HOST to another, or --neighbour NAME for one beyond routers"
    return Finding("rendezvous", False, f"none is in reach, so calls stay within this fragment; {mend}")


def _check_subscription(node: dict[str, Any], bundle: Bundle | None) -> Finding:
    offices = {
        (each["subscriber"], each["descriptor"]) for each in node["subscriptions"] if each["role"] == "office"
    }
    if bundle and bundle.role == "office" and (bundle.name, f"/{bundle.service}") not in offices:
        mend = "start `ndnapp office` with this bundle; if it runs, its log says why it was refused"
        return Finding("subscription", False, f"{bundle.name} is not subscribed to /{bundle.service}; {mend}")
    if not node["subscribed_upstream"]:
        mend = "if that lasts, this node's log says why it was refused"
        return Finding("subscription", False, f"{node['parent']} has not accepted this node's; {mend}")
    descriptors = sorted({each["descriptor"] for each in node["subscriptions"]})
    return Finding(
        "subscription",
        True,
        f"this node receives {', '.join(descriptors) or 'nothing, as none below it asks'}",
    )
