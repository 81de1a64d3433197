"""The kinds of link by which a packet can come or go."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ndnapp.net.names import Name
from ndnapp.net.urgency import Turn, Urgency


class Link:
    """A way to a peer. Its `number` is for logs and status only."""

    number = 0
    came_by: "Link | None" = None  # The face by which a stranger opened this session.
    is_radio = False  # Its time is dear, and shared with other stations.

    def lag(self, urgency: Urgency) -> float:
        """About how long until all that is as urgent has crossed and been answered. 0 if that is unknown."""
        return 0

    def reaches(self, other: "Link") -> bool:
        """Its peer has a link of its own to the peer of `other`, so nothing need be passed on between them."""
        return False


class Routes(Link):
    """Wherever the forwarder's routes and strategies lead."""


class Local(Link):
    """A part of this same program."""


@dataclass(frozen=True)
class Face(Link):
    """One of the forwarder's faces. Without local fields, every packet seems to come by face 0."""

    number: int


class Tunnel(Link, ABC):
    """A link that the forwarder knows nothing of. It sends again what is lost, so no lifetime applies."""

    @abstractmethod
    def send(self, interest: bytes, turn: Turn) -> bool:
        """For an Interest that needs no answer."""

    @abstractmethod
    async def ask(self, interest: bytes, turn: Turn) -> bytes:
        """The Data that answers it. Raises NoAnswer."""

    @abstractmethod
    async def call(self, name: Name, parameters: bytes, turn: Turn) -> bytes:
        """The same with no packets around it, for a name that only the peer sees: the answer's content."""


ROUTES, LOCAL = Routes(), Local()
