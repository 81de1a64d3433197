"""An office's part: writing, signing and publishing warnings."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from ndnapp.base import chance, clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.copss.tree import hello
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.credentials.warners import warning_descriptor, warning_prefix
from ndnapp.exchange.cap import Alert, Info, cap_time, compose_cap, read_cap
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import to_uri
from ndnapp.net.timekeeping import Timekeeping
from ndnapp.warning.board import Board, Posted
from ndnapp.warning.parts import check_public, sign_warning, verify_part
from ndnapp.warning.timing import kept_until, time_to_write
from ndnapp.warning.watcher import Watcher

log = logging.getLogger(__name__)


class Issued(NamedTuple):
    id: str
    descriptor: str


class Outline(NamedTuple):
    polygons: Sequence[Sequence[Location]] = ()
    circles: Sequence[Location] = ()


class Notice(NamedTuple):
    """A warning that is yet to be written as CAP."""

    info: Mapping[str, str]  # CAP's event, instruction, severity, language and the like.
    area: Location | Outline  # The first is a circle.
    hours: float
    where: str | None = None
    is_exercise: bool = False
    translations: Sequence[Mapping[str, str]] = ()  # Each has what differs from `info`.

    def to_cap(self, header: Mapping[str, str]) -> tuple[Alert, bytes]:
        expires = cap_time(datetime.fromisoformat(header["sent"]) + timedelta(hours=self.hours))
        info = {**self.info, "category": "Safety", "urgency": "Immediate", "certainty": "Likely"}
        infos = [{**info, "expires": expires, **each} for each in ({}, *self.translations)]
        polygons, circles = Outline(circles=[self.area]) if isinstance(self.area, Location) else self.area
        around = "; ".join(f"{_radius_km(each):g} km around {_point(each)}" for each in circles)
        area = [
            ("areaDesc", self.where or around),
            *(("polygon", " ".join(map(_point, each))) for each in polygons),
            *(("circle", f"{_point(each)} {_radius_km(each):.3f}") for each in circles),
        ]
        return read_cap(compose_cap(header, infos, area))

    def as_read(self, sent: float) -> list[Info]:
        """What readers would make of it."""
        return self.to_cap(_header("unsent", "unsent", sent, "Alert", "Actual"))[0].infos


def _point(place: Location) -> str:
    return f"{place.lat:.6f},{place.lon:.6f}"


def _radius_km(circle: Location) -> float:
    return (circle.accuracy_m or 0) / 1000


def _header(sender: str, identifier: str, sent: float, kind: str, status: str) -> dict[str, str]:
    return {
        "identifier": identifier,
        "sender": sender,
        "sent": cap_time(_time(sent)),
        "status": status,
        "msgType": kind,
        "scope": "Public",
    }


def standing_called(board: Board, identifier: str) -> Posted:
    found = [each for each in board.standing() if each.alert.identifier == identifier]
    problem = f"{len(found) or 'no'} standing warnings are called {identifier}; see `ndnapp warning list`"
    if not found:
        raise InputError(problem, code="warning_gone")
    if len(found) > 1:
        raise InputError(problem)
    return found[0]


async def read_board(connection: Connection, public: PublicParameters) -> Board:
    trust = public.new_trust()
    async with Client(connection, trust=trust, via=Via(listed=public.via)) as client:
        await connection.require()
        await client.attachment.chosen()
        watcher = Watcher(connection, trust, attachment=client.attachment)
        try:
            await watcher.refresh()
        except NoAnswer:
            raise NoAnswer("no node answered; is `ndnapp node` running?") from None
        return watcher.board


def _time(moment: float) -> datetime:
    return datetime.fromtimestamp(moment).astimezone()


class Issuer:
    def __init__(self, office: Bundle, connection: Connection) -> None:
        if not office.warner:
            raise InputError(
                f"{office.name} may not warn the public; enrol it with --may-warn", code="may_not_warn"
            )
        self._office, self._identity, self._connection = office, office.warner, connection

    async def _timekeeping(self) -> Timekeeping:
        time = self._office.public.new_trust().time
        time.note_past(self._identity.certificate.not_before)
        with suppress(NdnappError):  # Publishing will say what is wrong.
            await self._connection.require()
            time.hear(hello.OWN_NODE, (await hello.greet_own_agent(self._connection)).time)
        if time.is_in_doubt:
            log.warning("this machine's clock may be wrong. The warning goes out anyway; see `ndnapp doctor`")
        return time

    async def publish(self, alert: Alert, cap: bytes, under: str | None) -> Issued:
        """One that was written elsewhere."""
        check_public(alert)
        if kept_until(alert) < clock.now():
            if kept_until(alert) < ((await self._timekeeping()).others_time() or clock.now()):
                raise InputError("the alert has already expired, so nobody would be shown it")
        return await self._send(alert, cap, under)

    async def issue(
        self, notice: Notice, updates: str | None = None, under: str | None = None, identifier: str = ""
    ) -> Issued:
        status = "Exercise" if notice.is_exercise else "Actual"
        header, before = await self._header("Update" if updates else "Alert", updates, status, identifier)
        return await self._send(*notice.to_cap(header), under or before)

    async def cancel(self, identifier: str) -> Issued:
        header, under = await self._header("Cancel", identifier, "Actual")
        return await self._send(*read_cap(compose_cap(header)), under)

    async def _header(
        self, kind: str, replaced: str | None, status: str, identifier: str = ""
    ) -> tuple[dict[str, str], str | None]:
        """With the descriptor of what it replaces."""
        sender, now = (
            to_uri(self._office.identity.certificate.subject),
            time_to_write(await self._timekeeping()),
        )
        header = _header(sender, identifier or chance.token(6).hex(), now, kind, status)
        if not replaced:
            return header, None
        old, parts = standing_called(await read_board(self._connection, self._office.public), replaced)
        earlier = [(old.sender, old.identifier, old.sent), *old.references]
        references = " ".join(f"{sender},{name},{cap_time(_time(at))}" for sender, name, at in earlier)
        return {**header, "references": references, "status": old.status}, to_uri(
            parts[0].publication.descriptor
        )

    async def _send(self, alert: Alert, cap: bytes, under: str | None) -> Issued:
        descriptor = warning_descriptor(under) if under else warning_prefix(self._identity.certificate)
        publications = sign_warning(cap, descriptor, self._identity)
        verify_part(publications[0], self._office.public.new_trust())
        async with Client(self._connection) as client:
            await self._connection.require()
            for each in publications:
                await client.hold(replace(each, is_exercise=alert.status == "Exercise"))
                await asyncio.sleep(0.02)
        return Issued(alert.identifier, to_uri(descriptor))
