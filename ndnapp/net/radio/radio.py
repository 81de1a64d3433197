"""One station of a shared channel. It has one queue for all its neighbours, and is paced by time on the air."""

import asyncio
import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ndnapp.base import clock, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service, nap
from ndnapp.net.connection import Connection
from ndnapp.net.link import Link
from ndnapp.net.radio.access import Access
from ndnapp.net.radio.allowance import Allowance
from ndnapp.net.radio.blobs import Blobs
from ndnapp.net.radio.frames import (
    ADDRESS_BYTES,
    BURST,
    CHECK_BYTES,
    PIECE_HEADER_BYTES,
    AirFrame,
    Beacon,
    BlobPiece,
    Framing,
    Lack,
    Offer,
    Report,
)
from ndnapp.net.radio.kiss import Modem
from ndnapp.net.radio.pipe import Home, Offered, RadioPipe
from ndnapp.net.radio.settings import RadioSettings
from ndnapp.net.radio.stations import Stations
from ndnapp.net.urgency import Precedence, Urgency, bytes_before

_MOST_ROUNDS, _OFFERS_REMEMBERED, _SILENT_BURSTS = 4, 8, 4
_AIR_FOR_A_FRAME = 1.15  # With offers, reports and repairs, in frames.
_TIME_FOR_AIR_ALONE, _TIME_FOR_AIR_IN_COMPANY = 1.4, 3


def _is_for_calls(urgency: Urgency) -> bool:
    return urgency <= Urgency.HELD_CALL


@dataclass(eq=False)
class _Sending:
    """An offer of ours, and what has followed it."""

    pipe: RadioPipe
    offered: Sequence[Offered]
    delay: int
    began_at: float
    ended_at: float = math.inf  # Our last frame.
    overdue_at: float = math.inf
    wanted: list[tuple[Offered, int]] = field(default_factory=list)
    sent: int = 0  # Pieces, since the last report.


@dataclass(eq=False)
class _Receiving:
    pipe: RadioPipe
    offer: Offer
    check: bytes
    report_at: float
    granted: set[tuple[bytes, int]] = field(default_factory=set)
    rounds: int = 0
    has_news: bool = True


class Radio(Service):
    """Takes turns with the other stations, and carries a pipe to each."""

    def __init__(
        self,
        connection: Connection,
        settings: RadioSettings,
        deployment: bytes,
        own_id: bytes,
        database: Path | None,
        on_pipe: Callable[[RadioPipe, bool], None],
    ) -> None:
        super().__init__(connection.counters)
        self.settings, self._framing, self._address = settings, Framing(deployment), own_id[:ADDRESS_BYTES]
        self._wake, self._blobs, self._access = asyncio.Event(), Blobs(), Access(settings)
        self._modem = Modem(settings, self._on_frame, self._on_modem_change)
        self.allowance = Allowance(settings.allowance, database)
        self._cleanup.callback(self.allowance.database.close)
        home = Home(connection, settings, self._blobs, self._wake.set, self._lag)
        self._stations, self._precedence = Stations(home, self._address, on_pipe), Precedence(settings.frame)
        self._offers: OrderedDict[bytes, _Sending] = OrderedDict()  # By check. A report may be late.
        self._sending: _Sending | None = None
        self._receiving: _Receiving | None = None
        self._overheard: tuple[bytes, bytes] = b"", b""  # The check and source of others' last offer.
        self._count, self._has_just_spoken = 0, False
        self._started_at = clock.steady()

    async def _start(self) -> None:
        self._cleanup.callback(self._stations.forget_all)
        await self._cleanup.enter_async_context(self._modem)
        self._tasks.keep_running(self._run)

    @property
    def is_meeting(self) -> bool:
        """It has only just started, or heard a station, so a way may be about to open."""
        since = max([self._started_at, *(each.first_heard_at for each in self._stations.heard.values())])
        return not self._modem.problem and clock.steady() < since + self._stations.longest_gap

    def _waiting(self) -> Counter[Urgency]:
        return sum((each.waiting for each in self._stations.pipes), Counter[Urgency]())

    def _air_for(self, size: int) -> float:
        frames = size / (self.settings.frame - PIECE_HEADER_BYTES)
        return _AIR_FOR_A_FRAME * frames * (self._access.frame_time + self.settings.lead)

    def _backlog(self, urgency: Urgency) -> float:
        if not (air := self._air_for(bytes_before(urgency, self._waiting()))):
            return 0
        pace = _TIME_FOR_AIR_IN_COMPANY if self._access.has_company else _TIME_FOR_AIR_ALONE
        return max(air * pace, self.allowance.wait_for(air, is_for_calls=_is_for_calls(urgency)))

    def _lag(self, urgency: Urgency) -> float:
        return self._backlog(urgency) + self._access.burst_time(BURST)

    def _on_modem_change(self) -> None:
        if not self._modem.problem:
            self._stations.hurry()
        self._wake.set()

    def _on_frame(self, wire: bytes) -> None:
        try:
            frame = self._framing.decode(wire)
        except DecodeError:
            self.counters["radio_frames_of_others"] += 1
            return
        if isinstance(frame, BlobPiece):
            self._on_piece(frame)
        elif frame.source == self._address:  # A repeater's echo.
            return
        elif isinstance(frame, Beacon):
            self._stations.hear_beacon(frame)
        elif isinstance(frame, Offer):
            self._on_offer(frame, wire[-CHECK_BYTES:])
        else:
            self._on_report(frame, self.settings.airtime(len(wire)))
        self._wake.set()

    def _on_offer(self, offer: Offer, check: bytes) -> None:
        access, now, receiving = self._access, clock.steady(), self._receiving
        if offer.target != self._address:
            self._stations.hear(offer.source)
            self._overheard, self._has_just_spoken = (check, offer.source), False
            access.note_taken(
                offer.source, access.report_time(offer.delay) + access.burst_time(1, offer.delay)
            )
            return
        access.freeze()
        if not (pipe := self._stations.pipe_to(offer.source)).is_current(offer.epoch):
            return
        for item in offer.items:
            pipe.receive(item)
        # A report now would spoil someone else's burst.
        if (not receiving or receiving.pipe is pipe) and access.taken_until(but_by=offer.source) <= now:
            self._receiving, self._sending = (
                _Receiving(pipe, offer, check, now + access.pause(offer.delay)),
                None,
            )

    def _on_piece(self, piece: BlobPiece) -> None:
        self._blobs.keep(piece)
        receiving, access = self._receiving, self._access
        rest = piece.following * access.frame_time + (access.slack if piece.following else 0)
        if not receiving or (piece.blob, piece.position) not in receiving.granted:
            access.note_taken(b"", rest + access.report_time() + access.burst_time(1))
            return
        receiving.report_at = clock.steady() + rest + access.pause(receiving.offer.delay)
        receiving.has_news = True
        for item in receiving.offer.items:
            receiving.pipe.receive(item)

    def _on_report(self, report: Report, airtime: float) -> None:
        access, now = self._access, clock.steady()
        self._stations.hear(report.source)
        if not (sending := self._offers.get(report.offer)) or sending.pipe.address != report.source:
            check, offerer = self._overheard
            # If we hear the sender, its pieces will tell us how long they go on, or that it missed this report.
            pieces = min(report.granted, 2) if check == report.offer else report.granted
            seconds = pieces and access.burst_time(pieces) + access.report_time()
            access.note_report(report.source, offerer if check == report.offer else b"", seconds)
            self._has_just_spoken = False
            return
        if not sending.pipe.is_current(report.epoch, is_proved=sending is self._sending):
            return
        access.note_delay(now - sending.ended_at - airtime - access.pause(sending.delay) - self.settings.lead)
        pipe, sending.wanted = sending.pipe, sending.pipe.take_report(report, sending.offered)
        pipe.note_frames(sending.sent + 2, len(sending.wanted) if sending.sent else 0)
        pipe.round_trip = min(pipe.round_trip or math.inf, now - sending.began_at)
        if self._sending in (None, sending) and not self._receiving:
            self._sending = sending if sending.wanted else None
        access.freeze()

    async def _run(self) -> None:
        while True:
            self._wake.clear()
            if (wake_at := await self._step()) > clock.steady():
                await nap(self._wake, min(wake_at - clock.steady() + 1e-6, self._stations.longest_gap))

    async def _step(self) -> float:
        """Do the next thing that is due, or else say when one will be."""
        now, receiving, sending = clock.steady(), self._receiving, self._sending
        if self._modem.problem:
            self._receiving = self._sending = None
            if now < (lost_at := self._modem.changed_at + timers.MODEM_ABSENT):
                return lost_at
            self._stations.forget_all()
            return math.inf
        if receiving and now >= receiving.report_at:
            await self._report(receiving)
        elif receiving:
            return receiving.report_at
        elif sending and sending.wanted:
            await self._send_pieces(sending)
        elif sending and now >= sending.overdue_at:
            self._sending = None
            self._stations.note_failure(sending.pipe, _SILENT_BURSTS * self._access.burst_time(BURST))
        elif sending:
            return sending.overdue_at
        else:
            return await self._contend()
        return now

    async def _contend(self) -> float:
        now, stations, waiting = clock.steady(), self._stations, self._waiting()
        stations.sweep()
        burst = BURST * (self.settings.frame - PIECE_HEADER_BYTES)
        waits = {
            each: self.allowance.wait_for(self._air_for(min(size, burst)), is_for_calls=_is_for_calls(each))
            for each, size in waiting.items()
        }
        allowed = {each: size for each, size in waiting.items() if not waits[each]}
        if not allowed and now < stations.beacon_at:
            self._access.draw_again()
            return min([stations.beacon_at, *(now + each for each in waits.values())])
        urgency = self._precedence.first(allowed) if allowed else Urgency.CONTROL
        pipe = next((each for each in stations.pipes if allowed and each.waiting[urgency]), None)
        turn_at = self._access.turn_at(
            is_urgent=_is_for_calls(min(allowed, default=urgency)),
            failures=pipe.failures if pipe else 0,
            has_just_spoken=self._has_just_spoken,
        )
        if now < turn_at:
            return turn_at
        self._access.draw_again()
        if now >= stations.beacon_at or not pipe:
            await self._transmit([(stations.beacon(self._backlog(Urgency.CALL)), Urgency.CONTROL)])
        elif offered := pipe.to_offer(urgency, allowed):
            stations.serve_last(pipe)
            await self._offer(pipe, offered)
        return now

    async def _offer(self, pipe: RadioPipe, offered: Sequence[Offered]) -> None:
        self._count += 1
        delay = min(pipe.failures // 2, 3)
        offer = Offer(
            self._address, pipe.address, pipe.epoch, self._count, delay, [each.item for each in offered]
        )
        wire = self._framing.encode(offer)
        self._sending = self._offers[wire[-CHECK_BYTES:]] = sending = _Sending(
            pipe, offered, delay, clock.steady()
        )
        if len(self._offers) > _OFFERS_REMEMBERED:
            self._offers.popitem(last=False)
        self._precedence.note_sent(offer.items[0].urgency, len(wire))
        await self._speak(sending, [(offer, offer.items[0].urgency)])

    async def _send_pieces(self, sending: _Sending) -> None:
        wanted, sending.wanted, sending.sent = sending.wanted, [], len(sending.wanted)
        burst: list[tuple[AirFrame, Urgency]] = []
        for number, (each, position) in enumerate(wanted, 1):
            self._blobs.keep(
                piece := BlobPiece(each.item.data, position, len(wanted) - number, each.pieces[position])
            )
            self._precedence.note_sent(each.item.urgency, len(piece.data))
            burst.append((piece, each.item.urgency))
            each.left = max(each.left - 1, 1)
        await asyncio.sleep(self._access.pause(sending.delay))
        await self._speak(sending, burst)
        sending.overdue_at += self._access.frame_time + self._access.slack  # If the last piece is lost.

    async def _speak(self, sending: _Sending, frames: Sequence[tuple[AirFrame, Urgency]]) -> None:
        sending.ended_at = await self._transmit(frames)
        sending.overdue_at = sending.ended_at + self._access.report_time(sending.delay)
        self._has_just_spoken = True

    async def _report(self, receiving: _Receiving) -> None:
        pipe, offer = receiving.pipe, receiving.offer
        answers = [pipe.receive(item) for item in offer.items]
        if pending := [each for each in answers if each and not each.done()]:
            await asyncio.wait(pending)
        if self._receiving is not receiving:
            return
        # Later rounds only repair the first, so that others get their turn.
        room, granted = BURST * (receiving.rounds < _MOST_ROUNDS), set[tuple[bytes, int]]()
        outcomes: list[Lack | bytes] = []
        for item, answer in zip(offer.items, answers, strict=True):
            lacking = (
                [] if answer else [(item.data, each) for each in self._blobs.lacking(item.data, item.pieces)]
            )
            asked = [
                each
                for each in lacking
                if each not in granted and (not receiving.rounds or each in receiving.granted)
            ]
            granted.update(asked := asked[: room - len(granted)])
            outcomes.append(answer.result() if answer else Lack([position for _, position in asked]))
        if not receiving.has_news and (
            receiving.rounds > 1 or len(granted) > 2
        ):  # Its sender has not heard us.
            self._receiving = None
            return
        self._receiving = receiving if granted else None
        receiving.granted, receiving.rounds, receiving.has_news = granted, receiving.rounds + 1, False
        receiving.report_at = math.inf
        report = Report(self._address, pipe.epoch, receiving.check, self._backlog(Urgency.CALL), outcomes)
        ended_at = await self._transmit(
            [(report, min((item.urgency for item in offer.items), default=Urgency.CONTROL))]
        )
        receiving.report_at = min(
            receiving.report_at, ended_at + self._access.burst_time(len(granted), offer.delay)
        )
        self._has_just_spoken = False

    async def _transmit(self, frames: Sequence[tuple[AirFrame, Urgency]]) -> float:
        """Gives when the last will have left. A modem's own queue cannot be put in order, so that holds little."""
        settings, wires = self.settings, [self._framing.encode(frame) for frame, _ in frames]
        seconds = [settings.airtime(len(each)) + settings.lead for each in wires]
        if not self.allowance.may_answer(sum(seconds)):
            return clock.steady()
        spare = (
            each for each, (_, urgency) in zip(seconds, frames, strict=True) if not _is_for_calls(urgency)
        )
        self.allowance.spend(sum(seconds), sum(spare))
        ends_at = clock.steady() + settings.lead
        for wire in wires:
            await asyncio.sleep(ends_at - self._access.frame_time - settings.lead - clock.steady())
            self._modem.send(wire)
            ends_at = max(ends_at, clock.steady()) + settings.airtime(len(wire))
        self._access.note_own(ends_at)
        return ends_at

    def status(self, name_of: Callable[[Link], str | None]) -> dict[str, Any]:
        """`name_of` gives the node at the end of a pipe, once it has proved who it is."""
        stations = [
            {
                "address": address.hex(),
                "node": name_of(each.pipe) if each.pipe else None,
                "hears_us": bool(each.pipe),
                "heard_s_ago": round(clock.steady() - each.heard_at, 1),
                "loss_percent": round(100 * each.pipe.loss, 1) if each.pipe else None,
            }
            for address, each in sorted(self._stations.heard.items())
        ]
        left, limit = self.allowance.left, self.settings.duty < 100
        return {
            "uri": self.settings.uri,
            "problem": self._modem.problem,
            "stations": stations,
            "air_last_hour_s": round(self.allowance.used, 1),
            "allowance_s": round(self.settings.allowance, 1) if limit else None,
            "allowance_left_s": None if left is None else round(left, 1),
            "queue_bytes": self._waiting().total(),
            "wait_for_a_call_s": round(self._backlog(Urgency.CALL), 1),
        }
