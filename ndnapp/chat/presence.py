"""Where members are, and what they are doing."""

from contextlib import suppress
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Fields, encode_fields, place_fields
from ndnapp.ledger.incident import Incident

STATES = ("free", "travelling", "treating", "away")


class Presence(NamedTuple):
    state: str
    location: Location | None
    written_at: int


def presences(device: Device, incident: Incident) -> dict[str, Presence]:
    found = {}
    for record in device.records(incident).ordered("presence"):
        with suppress(InputError):
            fields = record.fields
            location = fields.location() if "lat" in fields else None
            found[record.author.name] = Presence(
                fields.choice("state", STATES), location, record.entry.written_at
            )
    return {name: each for name, each in found.items() if name in incident.members}


def share_presence(device: Device, incident: Incident, state: str | None) -> None:
    """Our position, with this state or the one before."""
    before = presences(device, incident).get(device.me.name)
    if state is not None:
        Fields({"state": state}).choice("state", STATES)
    fields = {"state": state or (before.state if before else "free"), **place_fields(device.position)}
    device.write(incident, "presence", encode_fields(fields))
