"""Hospitals, ambulances, and who went in which."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import as_listed
from ndnapp.ledger.fields import Place, place_fields
from ndnapp.responder.commands.kit import Kit, Point, command
from ndnapp.responder.commands.notices import Warned, about_ambulance, about_hospital, warned
from ndnapp.triage.casebook import about
from ndnapp.triage.hospitals import (
    BEDS,
    ambulances_in_service,
    beds_taken,
    open_hospitals,
    write_ambulance,
    write_hospital,
)
from ndnapp.triage.vocabulary import read_category


class HospitalView(Place):
    name: str
    distance_m: int | None  # From the incident, in a straight line.
    open: bool
    beds: dict[str, int]
    taken: dict[str, int]
    on_the_way: list[str]
    arrived: list[str]


class Hospitals(TypedDict):
    hospitals: list[HospitalView]


class RideView(TypedDict):
    victim: str
    hospital: str | None
    left_at: int
    arrived_at: int | None


class AmbulanceView(TypedDict):
    name: str
    in_service: bool
    aboard: list[str]
    rides: list[RideView]


class Ambulances(TypedDict):
    ambulances: list[AmbulanceView]


class Departed(Ambulances, Warned):
    pass


@command
def hospitals(kit: Kit, incident: str | None = None) -> Hospitals:
    """With any that is closed or was never listed, if someone has gone there."""
    found = kit.joined(incident)
    gone = [
        each for each in kit.casebook.register(found).in_order() if each.hospital or each.disputed_hospitals
    ]
    listed, taken = open_hospitals(kit.device, found), beds_taken(gone)

    def view(name: str) -> HospitalView:
        theirs = [each for each in gone if name in (each.hospital, *each.disputed_hospitals)]
        location = listed[name].location if name in listed else None
        return {
            "name": name,
            **place_fields(location),
            "distance_m": round(found.location.distance_m(location)) if location else None,
            "open": name in listed,
            "beds": dict(listed[name].beds) if name in listed else dict.fromkeys(BEDS, 0),
            "taken": {each: taken[name][each] for each in BEDS},
            "on_the_way": [each.id for each in theirs if each.stage != "at_hospital"],
            "arrived": [each.id for each in theirs if each.stage == "at_hospital"],
        }

    return {"hospitals": list(map(view, sorted({*listed, *taken})))}


@command
def set_hospital(
    kit: Kit, name: str, beds: Mapping[str, int], incident: str | None = None, at: Point | None = None
) -> Hospitals:
    """A category that is left out keeps its beds, and a hospital keeps its place."""
    listed = open_hospitals(kit.device, found := kit.joined(incident))
    name, offered = as_listed(name.strip(), listed), {read_category(each): beds[each] for each in beds}
    if not (offered or (at and name in listed)) or not offered.keys() <= set(BEDS):
        raise InputError(f"give the beds for one or more of {', '.join(BEDS)}", code="no_beds_given")
    place = {"lat": at[0], "lon": at[1]} if at else {}
    write_hospital(
        kit.device, found, {"name": name, **(listed[name].beds if name in listed else {}), **offered, **place}
    )
    return hospitals(kit, incident)


def _one_of(name: str, names: Collection[str], what: str) -> str:
    if (name := as_listed(name, names)) not in names:
        problem = f"no {what} is called {name}; they are {', '.join(names) or 'none'}"
        raise InputError(problem, code="not_listed", name=name)
    return name


@command
def close_hospital(kit: Kit, name: str, incident: str | None = None) -> Hospitals:
    listed = open_hospitals(kit.device, found := kit.joined(incident))
    write_hospital(kit.device, found, {"name": _one_of(name, listed, "open hospital"), "closed": True})
    return hospitals(kit, incident)


@command
def ambulances(kit: Kit, incident: str | None = None) -> Ambulances:
    found = kit.joined(incident)
    rides, aboard = defaultdict[str, list[RideView]](list), defaultdict[str, list[str]](list)
    for victim in kit.casebook.register(found).in_order():
        for ride in victim.rides:
            rides[ride.ambulance].append(
                {
                    "victim": victim.id,
                    "hospital": ride.hospital or None,
                    "left_at": ride.left_at,
                    "arrived_at": ride.arrived_at,
                }
            )
            if ride.is_under_way and victim.id not in aboard[ride.ambulance]:
                aboard[ride.ambulance].append(victim.id)
    in_service = ambulances_in_service(kit.device, found)
    return {
        "ambulances": [
            {
                "name": name,
                "in_service": name in in_service,
                "aboard": aboard[name],
                "rides": sorted(rides[name], key=lambda each: each["left_at"]),
            }
            for name in sorted({*in_service, *rides})
        ]
    }


@command
def add_ambulance(kit: Kit, name: str, incident: str | None = None) -> Ambulances:
    known = [each["name"] for each in ambulances(kit, incident)["ambulances"]]
    write_ambulance(kit.device, kit.joined(incident), as_listed(name.strip(), known))
    return ambulances(kit, incident)


@command
def remove_ambulance(kit: Kit, name: str, incident: str | None = None) -> Ambulances:
    in_service = ambulances_in_service(kit.device, found := kit.joined(incident))
    write_ambulance(kit.device, found, _one_of(name, in_service, "ambulance in service"), closed=True)
    return ambulances(kit, incident)


@command
def depart(
    kit: Kit,
    ambulance: str,
    victims: list[str],
    to: str,
    incident: str | None = None,
    from_stage: str | None = None,
) -> Departed:
    """A full or unknown hospital is only a warning: the record must say what happened.

    With `from_stage`, the one that was on the screen, it is refused if someone else has moved a victim on since.
    """
    found = kit.joined(incident)
    if not (victims and ambulance.strip() and to.strip()):
        raise InputError("name the ambulance, its victims and the hospital", code="bad_text")
    known = [each["name"] for each in ambulances(kit, incident)["ambulances"]]
    ambulance, to = (
        as_listed(ambulance.strip(), known),
        as_listed(to.strip(), open_hospitals(kit.device, found)),
    )
    leaving = dict.fromkeys(map(kit.casebook.register(found).find, victims))
    for each in (each for each in leaving if from_stage not in (None, each.stage)):
        if not any(ride.is_under_way and ride[:2] == (ambulance, to) for ride in each.rides):
            raise InputError(f"{each.id} is no longer {from_stage}", code="record_changed")
    kit.casebook.write(
        found, *(about(each, stage="evacuated", place=to, ambulance=ambulance) for each in leaving)
    )
    found = kit.joined(incident)
    doubts = [*about_hospital(kit, found, to), *about_ambulance(kit, found, ambulance)]
    return {**ambulances(kit, incident), **warned(doubts)}


@command
def hand_over(
    kit: Kit,
    ambulance: str,
    to: str | None = None,
    incident: str | None = None,
    victims: list[str] | None = None,
) -> Ambulances:
    """All who are aboard, or those `victims` of them, have reached the hospital that they were going to, or `to`."""
    found = kit.joined(incident)
    aboard = {each["name"]: each["aboard"] for each in ambulances(kit, incident)["ambulances"]}
    ambulance, register = _one_of(ambulance, aboard, "ambulance"), kit.casebook.register(found)
    ends = {
        victim: next(each.hospital for each in reversed(victim.rides) if each.ambulance == ambulance)
        for victim in map(register.find, aboard[ambulance])
        if victims is None or not set(victims).isdisjoint(victim.tags)
    }
    if not ends:
        raise InputError(f"nobody is aboard {ambulance}", code="nobody_aboard", name=ambulance)
    names = sorted(set(ends.values()) - {""})
    if not to and len(names) > 1:
        raise InputError(
            f"{ambulance} is recorded as going to {' and '.join(names)}; say with --to where it arrived",
            code="two_hospitals",
            name=ambulance,
            names=" / ".join(names),
        )
    to = as_listed(to.strip(), open_hospitals(kit.device, found)) if to else next(iter(names), "")
    kit.casebook.write(
        found, *(about(each, stage="at_hospital", place=to, ambulance=ambulance) for each in ends)
    )
    return ambulances(kit, incident)
