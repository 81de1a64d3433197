"""The carrier service of an access node."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_address
from urllib.parse import urlsplit

from ndnapp.base import clock
from ndnapp.call.messages.statement import CARRIER, answer_request
from ndnapp.net.certificates import Identity
from ndnapp.net.connection import Connection, NoAnswer, Request
from ndnapp.net.inlet import Inlet
from ndnapp.net.link import Face
from ndnapp.net.management import FaceInfo, Management


class Carrier(Inlet):
    """Vouches only on access faces: local ones, and those from `access_networks` that lead to no node."""

    def __init__(
        self,
        connection: Connection,
        identity: Identity,
        is_neighbour: Callable[[int], bool],
        access_networks: Sequence[IPv4Network | IPv6Network] = (),
    ) -> None:
        self._identity, self._is_neighbour, self._networks = identity, is_neighbour, access_networks
        self._management = Management(connection)
        super().__init__(connection, CARRIER, self._on_request)

    async def _on_request(self, request: Request) -> bytes | None:
        with suppress(NoAnswer):
            if isinstance(request.link, Face) and any(
                map(self._is_access, await self._management.faces(request.link.number))
            ):
                self.counters["statements_signed"] += 1
                return answer_request(request.interest.parameters, self._identity, clock.now())
        self.counters["statements_refused"] += 1
        return None

    def _is_access(self, face: FaceInfo) -> bool:
        if face.local or self._is_neighbour(face.id):
            return face.local
        with suppress(ValueError):
            address = ip_address((urlsplit(face.uri).hostname or "").partition("%")[0])
            return any(address in network for network in self._networks)
        return False
