"""A replica on the network: routes, replication and beacons."""

from typing import Self

from ndnapp.base.tasks import Service
from ndnapp.chat.beacons import BEACONS, Beacons
from ndnapp.log.entry import DIRECTORY
from ndnapp.log.logs import Logs
from ndnapp.log.replica import Replica
from ndnapp.log.replication import Replication
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection
from ndnapp.net.flooding import Flooding
from ndnapp.net.management import CAPTURE, CHILD_INHERIT, Management
from ndnapp.net.names import INCIDENTS, Name


class Uplink(Service):
    def __init__(self, connection: Connection, logs: Logs, identity: Identity) -> None:
        """`identity` signs the beacons."""
        super().__init__(connection.counters)
        self.connection, self._management = connection, Management(connection)
        self.replication = Replication(connection, logs)
        self.beacons = Beacons(connection, logs, identity, self._on_arrival)
        self._flooding = Flooding(
            connection,
            [INCIDENTS, BEACONS],
            lambda face: face in self.beacons.faces(),
            on_shared=self._prefixes_for_shared,
            on_new_way=self._on_new_way,
        )

    @classmethod
    def of(cls, connection: Connection, replica: Replica) -> Self:
        return cls(connection, replica.logs, replica.credentials.identity)

    async def _start(self) -> None:
        await self._join_network()
        await self._cleanup.enter_async_context(self.replication)
        await self._cleanup.enter_async_context(self.beacons)
        await self.replication.follow(DIRECTORY)

    async def _join_network(self) -> None:
        self._management.use_local_fields()
        await self._cleanup.enter_async_context(self._flooding)
        self.connection.on_connect(self._register)

    async def _register(self) -> None:
        for prefix in (INCIDENTS, BEACONS):
            await self._management.add_route(prefix, flags=CHILD_INHERIT | CAPTURE)
        self.replication.hurry()

    def _prefixes_for_shared(self, face: int) -> list[Name]:
        return [BEACONS, INCIDENTS] if face in self.beacons.answering_faces() else [BEACONS]

    def _on_arrival(self) -> None:
        self._flooding.wake.set()
        self.replication.prompt()

    def _on_new_way(self) -> None:
        self.beacons.greet()
        self.replication.prompt()
