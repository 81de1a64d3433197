"""A site's part: it reports on itself, makes its daily practice call, and keeps the board."""

import asyncio
import json
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import NdnappError
from ndnapp.base.fairness import RateLimit
from ndnapp.base.tasks import Service
from ndnapp.base.timers import Timing
from ndnapp.copss.client import Client
from ndnapp.copss.last_hop import Delivery
from ndnapp.copss.publication import Publication
from ndnapp.copss.status import read_status
from ndnapp.credentials.bundle import Bundle
from ndnapp.geo.location import Location
from ndnapp.health.asking import BOARD
from ndnapp.health.board import FULL_MB, NOTICE_DAYS, Board, Viewpoint, board_of
from ndnapp.health.memory import DAY, Heard, Memory
from ndnapp.health.pacing import GAP_SECONDS, report_gap
from ndnapp.health.practice import practise
from ndnapp.health.register import Listed, Register, node_id
from ndnapp.health.report import REPORTS, Fault, Practice, Report, Way, open_report, seal_report
from ndnapp.net.connection import Connection, Request
from ndnapp.net.management import Management
from ndnapp.net.packets import Frame
from ndnapp.net.segments import SegmentServer

_LOOK_SECONDS, _SAVE_SECONDS, _NEWS_BURST, _REPEAT_SECONDS = 3, 600, 6, 20
FIRST_CALL_SECONDS = 60  # After a start, so that the links have formed.
_RETRY = timers.Backoff(30, 4 * 3600)  # After a failed practice call. A new way to the hall cuts it short.
_LOW_MB, _MOST_FAULTS = 200, 8


class Machine(NamedTuple):
    """What only the program that runs the site can tell."""

    disk_free_mb: int
    disk_mb: int
    is_writable: bool
    keys_expire_at: int
    pages_expire_at: int | None
    backed_up_at: int | None
    faults: list[Fault]


def _neighbours(status: dict[str, Any]) -> list[tuple[bytes, Way]]:
    """Its parent is first."""
    by_radio = {each["node"] for radio in status.get("radios", ()) for each in radio["stations"]}
    found = {
        (
            each["node"],
            Way.NETWORK if each["face"] else Way.RADIO if each["node"] in by_radio else Way.ROUTERS,
        )
        for each in status.get("neighbour_links", ())
    }
    return [
        (node_id(name), way)
        for name, way in sorted(found, key=lambda e: (e[0] != status["parent"], e[1], e[0]))
    ]


class Reporter(Service):
    def __init__(
        self,
        transport: str,
        node: Bundle,
        register: Callable[[], Register],
        look: Callable[[Connection], Awaitable[Machine]],
        folder: Path | None,
    ) -> None:
        super().__init__()
        self._transport, self._node, self._register, self._look, self._folder = (
            transport,
            node,
            register,
            look,
            folder,
        )
        self._connection, self._trust = Connection(transport, quiet=True), node.public.new_trust()
        self._client = Client(self._connection, node.identity, self._trust, Timing(hello=3))
        self._memory = Memory.load(folder) if folder else Memory()
        self._status: dict[str, Any] = {}  # The node's. Empty while it does not answer.
        self._run, self._number, self._release = chance.token(4), 0, version("ndnapp")
        self._listening_since: float | None = None
        self._segments = SegmentServer(timers.STATUS_FRESHNESS)

    async def _start(self) -> None:
        await self._cleanup.enter_async_context(self._connection)
        await self._cleanup.enter_async_context(self._client)
        # By a face of its own, since a forwarder sends nothing back by the face that it came from.
        self._asking = await self._cleanup.enter_async_context(Connection(self._transport, quiet=True))
        Management(self._connection).serve(BOARD, self._serve)
        self._cleanup.callback(self._save)
        self._tasks.keep_running(self._keep_reporting)
        self._tasks.keep_running(self._keep_practising)

    def _own(self, register: Register) -> Listed:
        return register.with_id(node_id(self._node.name)) or Listed(
            self._node.name, self._node.identity.certificate.wire
        )

    @property
    def _has_way_to_hall(self) -> bool:
        return self._status.get("root") == self._register().sites[0].node.holder

    def board(self) -> Board:
        register, since = self._register(), self._listening_since
        seen = Viewpoint(
            self._own(register), clock.now(), True, since is not None, self._has_way_to_hall, since or 0
        )
        return board_of(register, self._memory.heard, seen)

    async def _serve(self, request: Request) -> Frame | None:
        data = self._segments.answer(request.interest.name, lambda: json.dumps(self.board()).encode())
        return Frame(data) if data else None

    async def _on_report(self, delivery: Delivery) -> None:
        site, report = open_report(delivery.publication.payload, self._register(), self._trust)
        if site.id != node_id(self._node.name):
            self._memory.hear(site.name, report)

    def _save(self) -> None:
        if self._folder:
            self._memory.save(self._folder)

    async def _compose(self, register: Register) -> Report:
        self._status = {}
        with suppress(NdnappError):
            self._status = await read_status(self._asking)
        status, machine = self._status, await self._look(self._asking)
        faults = [*machine.faults, *[Fault("stopped", self._node.name)] * (not status)]
        days = self._memory.days_until_full(machine.disk_free_mb)
        if machine.disk_free_mb < min(FULL_MB, machine.disk_mb / 20) or not machine.is_writable:
            faults.insert(0, Fault("full"))
        elif machine.disk_free_mb < min(_LOW_MB, machine.disk_mb / 10) or (
            days is not None and days < NOTICE_DAYS
        ):
            faults.append(Fault("filling"))
        # Dates are in the report's own fields.
        faults += [
            Fault(each["check"], self._node.name) for each in status.get("troubles", ()) if not each["day"]
        ]
        return Report(
            self._run,
            self._number,
            int(clock.now()),
            report_gap(register, status.get("radio_hops_to_root", 0)),
            self._release,
            _neighbours(status) if status else [],
            status.get("parcels", 0),
            sum(each["queue_bytes"] for each in status.get("neighbour_links", ())),
            *machine[:2],
            machine.keys_expire_at,
            machine.pages_expire_at,
            machine.backed_up_at,
            self._memory.practice,
            list(dict.fromkeys(faults))[:_MOST_FAULTS],
        )

    def _listen_if_cheap(self) -> None:
        """Behind a radio it does not subscribe, so that reports cross the air only towards the hall."""
        status = self._status
        if status and not status["radio_hops_to_root"] and (self._has_way_to_hall or not status["radios"]):
            self._client.listen(REPORTS, self._on_report)
            self._listening_since = self._listening_since or clock.now()
        elif status:
            self._client.stop_listening(REPORTS)
            self._listening_since = None

    async def _keep_reporting(self) -> None:
        told: object = None
        root, repeat_at = None, math.inf
        sent_at, saved_at, budgets = -math.inf, clock.steady(), dict[int, RateLimit]()
        while True:
            report = await self._compose(register := self._register())
            self._memory.heard[self._own(register).name] = Heard(
                report, report.sent_at, reached_at=clock.now()
            )
            self._listen_if_cheap()
            for each in self.board()["sites"]:
                if each["up"] and each["name"] in self._memory.heard:
                    self._memory.heard[each["name"]].reached_at = clock.now()
            news = report.news, self._status.get("root")
            budget = budgets.setdefault(report.gap_s, RateLimit(2 / report.gap_s, _NEWS_BURST, clock.steady))
            if root != (
                root := self._status.get("root")
            ):  # A hall that has just started may not be listening yet.
                repeat_at = clock.steady() + _REPEAT_SECONDS
            is_due = news != told or clock.steady() > min(repeat_at, sent_at + report.gap_s - _LOOK_SECONDS)
            if is_due and report.neighbours and len(register.sites) > 1 and budget.allows(None):
                if self._client.publish(
                    Publication(REPORTS, seal_report(report, self._node.identity, register))
                ):
                    self._number, told, sent_at = self._number + 1, news, clock.steady()
                    repeat_at = repeat_at if repeat_at > sent_at else math.inf
            elif not report.neighbours:
                told = None
            if clock.steady() > saved_at + _SAVE_SECONDS:
                saved_at = clock.steady()
                self._save()
            await asyncio.sleep(_LOOK_SECONDS)

    def _can_reach_an_office(self) -> bool:
        return bool(self._status.get("root_is_rendezvous")) or any(
            e["role"] == "office" for e in self._status.get("subscriptions", ())
        )

    async def _keep_practising(self) -> None:
        await asyncio.sleep(FIRST_CALL_SECONDS)
        pause, tried_at, circumstances = 0.0, -math.inf, None
        while True:
            last, own = self._memory.practice, self._memory.heard.get(self._own(self._register()).name)
            now = self._can_reach_an_office(), own and own.report.faults
            has_failed = bool(last and not last.office)
            is_daily = not last or not 0 <= clock.now() - last.at < DAY
            wait = min(pause, GAP_SECONDS) if now != circumstances else pause
            if (has_failed or is_daily) and clock.steady() >= tried_at + wait * has_failed:
                circumstances, self._memory.practice = now, await self._practise()
                pause, tried_at = 0 if self._memory.practice.office else _RETRY.after(pause), clock.steady()
                self._save()
            await asyncio.sleep(_LOOK_SECONDS)

    async def _practise(self) -> Practice:
        """With no way to any office it fails at once. A call would be held, and take room from real ones later."""
        if not self._can_reach_an_office():
            return Practice(int(clock.now()), "")
        own = self._own(register := self._register())
        at = own.at or register.practice_at
        return await practise(
            self._transport, self._node.public, own.name, Location(lat=at[0], lon=at[1]) if at else None
        )
