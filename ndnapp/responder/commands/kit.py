"""What commands work on, and the table of them."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeAlias, TypeVar

from msgspec import Meta

from ndnapp.chat.messages import Chat
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.staff import Signcryption, credentials_of
from ndnapp.geo.location import Location
from ndnapp.ledger import erasure
from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.watch import Watch
from ndnapp.log.logs import Logs
from ndnapp.log.replica import Replica
from ndnapp.log.store import LogStore
from ndnapp.maps.map_file import MapFile
from ndnapp.triage.casebook import Casebook
from ndnapp.triage.lookup import Lookup
from ndnapp.warning.board import Board

Point: TypeAlias = Annotated[Sequence[float], Meta(min_length=2)]  # Latitude, longitude.
Command = TypeVar("Command", bound=Callable[..., Any])
COMMANDS: dict[str, Callable[..., Any]] = {}


def name_of(function: Callable[..., object]) -> str:
    return function.__name__.removesuffix("_")


def command(function: Command) -> Command:
    COMMANDS[name_of(function)] = function
    return function


class Kit:
    def __init__(self, bundle: Bundle, store: LogStore | Logs) -> None:
        self.device = Device(Replica(store, credentials_of(bundle)), Signcryption.of(bundle))
        self.bundle = bundle
        erasure.obey(self.device, list(self.device.ledger.incidents.values()))
        self.alert_watch = Watch(self.device)
        self.chat, self.casebook = Chat(self.device), Casebook(self.device)
        self.warnings = Board(self.device.replica.credentials.trust)
        self.map: MapFile | None = None
        # Set while the device is on the network.
        self.near: Callable[[], set[str]] | None = None
        self.hears_strangers: Callable[[], bool] = bool
        self.call_roll: Callable[[], None] = lambda: None
        self.lookup: Lookup | None = None

    def move_to(self, at: Point | None) -> Location | None:
        if at:
            self.device.position = Location(lat=at[0], lon=at[1])
        return self.device.position

    def joined(self, incident: str | None) -> Incident:
        self.device.require_membership(found := self.device.incident(incident))
        return found
