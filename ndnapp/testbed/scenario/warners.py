"""Offices that warn the public, and what is shown to someone at each node."""

from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.credentials.bundle import Bundle
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.testbed.scenario.checker.story import PLAYED, Circle, Story, Warned
from ndnapp.testbed.scenario.keys import ENROLLED
from ndnapp.testbed.scenario.stage import CannotAct, Stage
from ndnapp.warning.issuing import Issued, Issuer, Notice, read_board

_AREA, _OUTSIDE = Circle(34.6, 135.6, 2000), (34.65, 135.6)


class Warners:
    def __init__(self, stage: Stage, story: Story) -> None:
        self._stage, self._story = stage, story
        self.offices: set[str] = set()  # That have signed one.
        self._ids: dict[str, str] = {}

    @asynccontextmanager
    async def _connected(self, host: str) -> AsyncIterator[Connection]:
        async with Connection(self._stage.transport(host), quiet=True) as connection:
            yield connection

    async def _as(self, office: str, act: Callable[[Issuer], Awaitable[Issued]]) -> Issued:
        async def work() -> Issued:
            async with self._connected(self._stage.schedule.offices[office]) as connection:
                return await act(Issuer(Bundle.load(self._stage.bundle(office)), connection))

        self.offices.add(office)
        try:
            return await self._stage.at_machine_of(office, work())
        except NoAnswer as error:
            raise CannotAct(str(error)) from None

    def _is_kept(self, office: str) -> bool:
        """A node that loses its disk may lose what only it has."""
        host = self._stage.schedule.offices[office]
        return not any(
            s.verb in ("fill", "restore") and s.arguments[0] == host for s in self._stage.schedule.steps
        )

    async def warn(self, office: str, event: str) -> None:
        circle = Location(lat=_AREA.lat, lon=_AREA.lon, accuracy_m=_AREA.radius_m)
        notice = Notice({"event": event, "severity": "Severe"}, circle, hours=6)
        # A try that fails may still have been held, and cancelling the next would leave that one.
        if event in self._story.warnings:
            raise CannotAct("an earlier try may have gone out")
        self._story.warnings[event] = Warned(event, _AREA, is_sure=False)
        self._ids[event] = (await self._as(office, lambda issuer: issuer.issue(notice))).id
        self._story.warnings[event] = Warned(event, _AREA, self._is_kept(office))

    async def warn_for_exercise(self, office: str) -> None:
        circle = Location(lat=_AREA.lat, lon=_AREA.lon, accuracy_m=_AREA.radius_m)
        notice = Notice({"event": f"{PLAYED}Flood", "severity": "Extreme"}, circle, hours=6, is_exercise=True)
        await self._as(office, lambda issuer: issuer.issue(notice))

    async def unwarn(self, office: str, event: str) -> None:
        if event not in self._ids:
            raise CannotAct("it was never issued")
        warned = self._story.warnings[event]
        self._story.warnings[event] = warned._replace(is_cancelled=None)
        try:
            await self._as(office, lambda issuer: issuer.cancel(self._ids[event]))
        except InputError:
            if warned.is_sure and warned.is_cancelled is False:
                raise
            raise CannotAct("its node does not know it") from None
        self._story.warnings[event] = warned._replace(is_cancelled=self._is_kept(office) or None)

    async def look(self, nodes: Collection[str]) -> None:
        for node in nodes if self._story.warnings else ():
            async with self._connected(node) as connection:
                board = await read_board(connection, self._stage.keys.public[ENROLLED])
            for lat, lon in (_AREA[:2], _OUTSIDE):
                in_force = board.in_force(clock.now(), Location(lat=lat, lon=lon))
                self._story.warnings_shown[node, lat, lon] = [
                    e["event"] for e in in_force if not e["event"].startswith(PLAYED)
                ]
