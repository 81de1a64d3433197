"""Asking a node for a trace."""

import asyncio
from contextlib import suppress

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError, InputError, NdnappError
from ndnapp.copss import wire
from ndnapp.copss.attachment import Attachment, Via
from ndnapp.copss.status import read_status, version_problem
from ndnapp.copss.trace import findings
from ndnapp.copss.trace.findings import Findings, Measurement, Outcome
from ndnapp.copss.trace.probe import Probe
from ndnapp.copss.trace.route import Route, assemble
from ndnapp.copss.tree.hello import greet_own_agent
from ndnapp.copss.wire import Type
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.names import Name, to_uri
from ndnapp.net.trust import Trust

ASKER = "this host"


async def trace(
    connection: Connection,
    identity: Identity,
    trust: Trust,
    service: Name = (),
    seconds: float = timers.TRACE,
    via: Via | None = None,
) -> Route:
    """The way of a call to `service`, or with none the whole tree. It uses the node that a caller would."""
    if service and not wire.is_service(service):
        raise InputError(f"a service is a number, such as 119, and not {to_uri(service)}")
    via, deadline = via or Via(), clock.steady() + seconds
    if not via.named and not via.listed and (problem := version_problem(await read_status(connection))):
        raise NdnappError(problem)
    async with Attachment(connection, trust, via, timers.MOST_TRACE, lambda *_: None) as attachment:
        try:
            async with asyncio.timeout(seconds):
                await attachment.attached.wait()
                link, secret = attachment.link, sealing.new_secret()
                cookie = (await greet_own_agent(connection, link)).cookie
                probe = Probe.create(identity, sealing.exchange_key(secret), cookie, seconds, service)
                round_trip = await _hand_over(connection, link, probe)
        except TimeoutError:
            raise NoAnswer(f"no node took the probe in {seconds:g} s; is `ndnapp node` running?") from None
        pieces = []
        with suppress(NoAnswer, TimeoutError):
            async with asyncio.timeout(deadline - clock.steady()):
                async for each in findings.fetch(connection, link, probe.key, deadline, round_trip):
                    with suppress(DecodeError):  # That node is then shown as one that did not report.
                        pieces.append(Findings.open(secret, each))
    if not pieces:
        raise NoAnswer(f"the node took the probe, but gave no findings in {seconds:g} s")
    kind, node = "session" if isinstance(link, Tunnel) else "face", pieces[0]
    first = Measurement(
        "up", node.name, "node", node.node_id, kind, Outcome.ANSWERED, round(round_trip * 1e6)
    )
    return assemble(ASKER, first, pieces)


async def _hand_over(connection: Connection, link: Link, probe: Probe) -> float:
    """How long the node took to accept it."""
    began = clock.steady()
    try:
        answer = await findings.ask(connection, link, wire.TRACE, probe.to_bytes(), probe.seconds / 2)
    except NoAnswer:
        raise NoAnswer(
            "the node did not answer the probe; it may be of a release that has no trace"
        ) from None
    if reason := answer.text(Type.REASON):
        raise NdnappError(f"the node refused the trace: {reason}")
    return clock.steady() - began
