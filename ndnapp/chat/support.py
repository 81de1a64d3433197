"""Requests for support, and the answers of those who hear them."""

from contextlib import suppress
from typing import NamedTuple

from ndnapp.base.errors import InputError
from ndnapp.base.wire import utf8
from ndnapp.chat.presence import presences
from ndnapp.geo.location import Location
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Fields, encode_fields, place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import Record

ANSWERS = ("coming", "not_coming", "cleared")
_BUSY = ("treating", "away")
_ALERTED = 3
_UNLOCATED = "(Position unknown: this is the incident's.) "


class Support(NamedTuple):
    record: Record
    location: Location | None
    text: str
    alerted: list[str]
    coming: list[str]
    cleared_by: str | None


def able_to_help(device: Device, incident: Incident) -> list[str]:
    known = presences(device, incident)
    return [
        n for n in incident.members if n != device.me.name and (n not in known or known[n].state not in _BUSY)
    ]


def request_support(device: Device, incident: Incident, text: str) -> list[str]:
    """Alert the nearest who are not treating; or, if our position or all of theirs is unknown, all who are not."""
    if incident.ended_by:
        raise InputError("the incident has ended, so nobody would be alerted", code="incident_ended")
    utf8(text, "the request", 500)
    known, able, here = presences(device, incident), able_to_help(device, incident), device.position
    distances = {
        n: here.distance_m(place) for n in able if here and n in known and (place := known[n].location)
    }
    alerted = sorted(distances, key=lambda name: (distances[name], name))[:_ALERTED]
    # Earlier releases take a request with no position for a cancellation.
    fields = {"text": text} if here else {"text": _UNLOCATED + text, "unlocated": True}
    place = here or incident.location
    device.write(incident, "support", encode_fields({**fields, "alerted": alerted, **place_fields(place)}))
    return alerted or able


def cancel_support(device: Device, incident: Incident) -> None:
    device.write(incident, "support", b"{}")


def answer_support(device: Device, incident: Incident, request: Support, answer: str) -> None:
    fields = {"request": request.record.id, "answer": Fields({"answer": answer}).choice("answer", ANSWERS)}
    device.write(incident, "support_answer", encode_fields(fields))


def latest_requests(device: Device, incident: Incident) -> list[Support]:
    """Each member's latest, unless they have cancelled it."""
    records, requests = device.records(incident), []
    answers = records.ordered("support_answer")
    for record in {each.author.name: each for each in records.ordered("support")}.values():
        said = [
            (e.author.name, e.fields.values.get("answer"))
            for e in answers
            if e.fields.values.get("request") == record.id
        ]
        coming = [
            name for name, answer in dict(said).items() if answer == "coming" and name in incident.members
        ]
        cleared_by = next((name for name, answer in said if answer == "cleared"), None)
        with suppress(InputError):
            fields = record.fields
            location = None if fields.flag("unlocated") else fields.location()
            text = fields.text("text").removeprefix(_UNLOCATED)
            requests.append(Support(record, location, text, fields.texts("alerted"), coming, cleared_by))
    return requests


def open_requests(device: Device, incident: Incident) -> list[Support]:
    return [each for each in latest_requests(device, incident) if not each.cleared_by]


def support_asked_of(device: Device, incident: Incident) -> list[Support]:
    """Those that are this device's to answer."""
    own = presences(device, incident).get(me := device.me.name)
    return [
        each
        for each in open_requests(device, incident)
        if each.record.author.name != me
        and (me in (*each.alerted, *each.coming) or not (each.alerted or (own and own.state in _BUSY)))
    ]
