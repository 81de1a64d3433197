"""Hospitals and ambulances, as records in the log, and whom to send where. A ride is a record of its victim."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.geo.location import Location
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Fields, encode_fields
from ndnapp.ledger.incident import Incident
from ndnapp.net.names import check_name
from ndnapp.triage.victim import Victim

BEDS = ("red", "yellow", "green", "grey")
_DETOUR_M = 10_000  # An empty hospital is worth this much further than one that is full.


class Hospital(NamedTuple):
    name: str
    beds: Mapping[str, int]  # By category, for the whole incident: those already taken are among them.
    location: Location | None = None


def _read_hospital(fields: Fields) -> Hospital:
    beds = {each: int(fields.number(each, 0, 100_000)) if each in fields else 0 for each in BEDS}
    return Hospital(
        check_name(fields.text("name"), "a hospital's name", 100),
        beds,
        fields.location() if "lat" in fields else None,
    )


def open_hospitals(device: Device, incident: Incident) -> dict[str, Hospital]:
    hospitals: dict[str, Hospital] = {}
    for record in device.records(incident).ordered("hospital"):
        if record.is_by_manager(incident):
            with suppress(InputError):
                name, hospital = record.fields.text("name"), _read_hospital(record.fields)
                if name in hospitals and not hospital.location:  # Earlier releases write none.
                    hospital = hospital._replace(location=hospitals[name].location)
                hospitals[name] = hospital
                if record.fields.flag("closed"):
                    del hospitals[name]
    return dict(sorted(hospitals.items()))


def write_hospital(device: Device, incident: Incident, fields: Mapping[str, object]) -> None:
    if not incident.is_managed_by(device.me):
        raise InputError("only its founder, or a commander in it, may list hospitals", code="not_in_charge")
    _read_hospital(Fields(fields))
    device.write(incident, "hospital", encode_fields(fields))


def ambulances_in_service(device: Device, incident: Incident) -> list[str]:
    in_service: dict[str, bool] = {}
    for record in device.records(incident).ordered("ambulance"):
        with suppress(InputError):
            in_service[record.fields.text("name", limit=100)] = not record.fields.flag("closed")
    return sorted(name for name, is_in_service in in_service.items() if is_in_service)


def write_ambulance(device: Device, incident: Incident, name: str, *, closed: bool = False) -> None:
    fields = {"name": check_name(name, "an ambulance's name", 100), "closed": closed}
    device.write(incident, "ambulance", encode_fields(fields))


def bed_for(victim: Victim) -> str:
    return victim.category or "red"


def beds_taken(victims: Iterable[Victim]) -> dict[str, Counter[str]]:
    """By hospital and category, with those on their way. Someone whose records disagree holds a bed at each."""
    taken: dict[str, Counter[str]] = defaultdict(Counter)
    for victim in victims:
        for hospital in filter(None, victim.disputed_hospitals or [victim.hospital]):
            taken[hospital][bed_for(victim)] += 1
    return taken


def suggest_hospitals(
    queue: Iterable[Victim], hospitals: Iterable[Hospital], everyone: Iterable[Victim], scene: Location
) -> dict[str, str | None]:
    """In turn, each gets the best hospital by its distance and by how full it would then be; None if all are full."""
    taken, offers, suggested = beds_taken(everyone), list(hospitals), dict[str, str | None]()
    metres = {each.name: scene.distance_m(each.location) for each in offers if each.location}
    farthest = max(metres.values(), default=0)  # For those whose place is unknown.
    for victim in queue:
        bed = bed_for(victim)
        costs = [
            (
                metres.get(name, farthest) / _DETOUR_M + (taken[name][bed] + 1) / beds[bed],
                taken[name].total(),
                name,
            )
            for name, beds, _ in offers
            if taken[name][bed] < beds.get(bed, 0)
        ]
        suggested[victim.id] = chosen = min(costs)[2] if costs else None
        if chosen:
            taken[chosen][bed] += 1
    return suggested
