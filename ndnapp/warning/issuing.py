"""An office's part: writing, signing and publishing warnings."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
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
from ndnapp.exchange.cap import Alert, cap_time, compose_cap, read_cap
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import to_uri
from ndnapp.net.timekeeping import Timekeeping
from ndnapp.warning.board import Board
from ndnapp.warning.parts import check_public, sign_warning, verify_part
from ndnapp.warning.timing import kept_until, time_to_write
from ndnapp.warning.watcher import Watcher

log = logging.getLogger(__name__)


class Issued(NamedTuple):
    id: str
    descriptor: str


class Notice(NamedTuple):
    """A warning for a circle."""

    info: Mapping[str, str]  # CAP's event, instruction, severity and language.
    circle: Location
    hours: float
    where: str | None = None
    is_exercise: bool = False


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
            raise InputError(f"{office.name} may not warn the public; enrol it with --may-warn")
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

    async def issue(self, notice: Notice, updates: str | None = None, under: str | None = None) -> Issued:
        now, circle = _time(time_to_write(await self._timekeeping())), notice.circle
        status = "Exercise" if notice.is_exercise else "Actual"
        header, before = await self._header(now, "Update" if updates else "Alert", updates, status)
        info = {**notice.info, "category": "Safety", "urgency": "Immediate", "certainty": "Likely"}
        info["expires"] = cap_time(now + timedelta(hours=notice.hours))
        radius_km, point = (circle.accuracy_m or 0) / 1000, f"{circle.lat:.6f},{circle.lon:.6f}"
        area = {
            "areaDesc": notice.where or f"{radius_km:g} km around {point}",
            "circle": f"{point} {radius_km:.3f}",
        }
        return await self._send(*read_cap(compose_cap(header, info, area)), under or before)

    async def cancel(self, identifier: str) -> Issued:
        now = _time(time_to_write(await self._timekeeping()))
        header, under = await self._header(now, "Cancel", identifier, "Actual")
        return await self._send(*read_cap(compose_cap(header, {}, {})), under)

    async def _header(
        self, now: datetime, kind: str, replaced: str | None, status: str
    ) -> tuple[dict[str, str], str | None]:
        """With the descriptor of what it replaces."""
        header = {
            "identifier": chance.token(6).hex(),
            "sender": to_uri(self._office.identity.certificate.subject),
            "sent": cap_time(now),
            "status": status,
            "msgType": kind,
            "scope": "Public",
        }
        if not replaced:
            return header, None
        standing = (await read_board(self._connection, self._office.public)).standing()
        if len(found := [each for each in standing if each.alert.identifier == replaced]) != 1:
            raise InputError(
                f"{len(found) or 'no'} standing warnings are called {replaced}; see `ndnapp warning list`"
            )
        ((old, parts),) = found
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
                await client.hold(each)
                await asyncio.sleep(0.02)
        return Issued(alert.identifier, to_uri(descriptor))
