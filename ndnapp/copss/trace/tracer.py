"""A node's door for traces: it decides which probes to take, and how many a link may carry."""

import asyncio
from collections import OrderedDict
from typing import NamedTuple

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service
from ndnapp.copss import wire
from ndnapp.copss.trace import hops
from ndnapp.copss.trace.findings import page_of
from ndnapp.copss.trace.probe import Probe
from ndnapp.copss.trace.visit import Home, Visit
from ndnapp.copss.tree.membership import Membership
from ndnapp.copss.tree.subscribe import Verdict
from ndnapp.copss.wire import Type
from ndnapp.net.certificates import Certificate
from ndnapp.net.connection import Connection, Request
from ndnapp.net.link import Link, Tunnel
from ndnapp.net.trust import Trust, Untrusted

_MOST_VISITS, _REMEMBERED = 64, 10_000
_ASKERS_BURST, _SLOW_LINK_BURST, _RADIO_BURST = 10, 8, 3


class _Open(NamedTuple):
    visit: Visit
    expiry: asyncio.TimerHandle


class Tracer(Service):
    """Takes probes that a node or an office has signed, and answers for their findings."""

    def __init__(
        self, connection: Connection, certificate: Certificate, trust: Trust, tree: Membership
    ) -> None:
        super().__init__(connection.counters)
        self._connection, self._trust, self._tree = connection, trust, tree
        self._home = Home(connection, certificate, tree, self._may_probe)
        # A probe may pass twice: up from a child, and down from the parent. Only its sender gets the findings.
        self._open: dict[tuple[bytes, Link], _Open] = {}
        self._seen: OrderedDict[tuple[bytes, bool], None] = OrderedDict()
        self._askers = RateLimit(1 / timers.TRACE_GAP, _ASKERS_BURST, clock.steady)
        self._slow_links = RateLimit(1 / timers.SLOW_TRACE_GAP, _SLOW_LINK_BURST, clock.steady)
        self._radios = RateLimit(1 / timers.RADIO_TRACE_GAP, _RADIO_BURST, clock.steady)

    async def _start(self) -> None:
        self._connection.handle(wire.TRACE, self._on_probe)
        self._connection.handle(wire.FINDINGS, self._on_findings)
        self._cleanup.callback(self._close_all)

    def _close_all(self) -> None:
        for each in list(self._open):
            self._close(each)

    def _close(self, key: tuple[bytes, Link]) -> None:
        if opened := self._open.pop(key, None):
            opened.expiry.cancel()
            opened.visit.close()

    def _may_probe(self, link: Link) -> bool:
        """These shares are for all askers together."""
        return not hops.is_slow(link) or (self._radios if link.is_radio else self._slow_links).allows(link)

    async def _on_probe(self, request: Request) -> bytes:
        try:
            fields = wire.read(request.interest.parameters, "the probe")
            probe, is_descending = Probe.from_fields(fields), Type.DESCENDING in fields
            self._admit(probe, is_descending, request.link)
        except DecodeError as error:
            self.counters["traces_refused"] += 1
            return Verdict(str(error)).to_bytes()
        self.counters["traces_taken"] += 1
        self._close(key := (probe.key, request.link))
        expiry = asyncio.get_running_loop().call_later(probe.seconds + timers.TRACE_MARGIN, self._close, key)
        self._open[key] = _Open(Visit(self._home, probe, is_descending), expiry)
        return b""

    def _admit(self, probe: Probe, is_descending: bool, link: Link) -> None:
        """Raises DecodeError with the reason for a refusal."""
        if is_descending and link is not self._tree.parent:
            raise Untrusted("a probe comes down only from this node's parent")
        is_relayed = isinstance(link, Tunnel) and self._tree.is_neighbour(link)
        if not is_relayed and not self._tree.subscribers.is_recent(probe.cookie, link):
            raise Untrusted("the probe is stale, or was made for another node")
        asker = probe.authorise(self._trust)
        if (probe.key, is_descending) in self._seen:
            raise Untrusted("the probe has been here before")
        for each in (self._askers, self._slow_links, self._radios):
            each.forget_idle()
        if len(self._open) >= _MOST_VISITS or not self._askers.allows((asker.key_id, is_descending)):
            raise Untrusted("there have been too many traces; try again in a few seconds")
        self._seen[probe.key, is_descending] = None
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)

    async def _on_findings(self, request: Request) -> bytes | None:
        fields = wire.read(request.interest.parameters, "the request for findings")
        key = fields.one(Type.TRACE_KEY, sealing.KEY_BYTES), request.link
        if not (opened := self._open.get(key)):
            self.counters["dropped_unexpected"] += 1
            return None
        wait, skip = min(fields.number(Type.WAIT) / 1000, timers.MOST_TRACE), fields.number(Type.SKIP)
        page, is_last = page_of(await opened.visit.findings(wait), skip)
        if is_last:
            self._close(key)
        return page
