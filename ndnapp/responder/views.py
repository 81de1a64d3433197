"""What commands report, as plain JSON values."""

from collections.abc import Collection, Mapping
from typing import TypedDict

from ndnapp.chat.messages import Message
from ndnapp.chat.presence import presences
from ndnapp.ledger.checkpoints import final_entries
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Place, place_fields
from ndnapp.ledger.incident import Act, Incident, Report
from ndnapp.ledger.reports import as_founded
from ndnapp.log.attachments import missing_chunks
from ndnapp.log.entry import DIRECTORY

_HOUSEKEEPING = ("keys", "keyed", "keyed_by")


class Access(TypedDict):
    agencies: list[str] | None
    invite_only: bool


class ReportView(Place):
    id: str
    by: str
    at: int
    kind: str
    risk: int
    radius_m: float
    summary: str
    undecided: bool  # It lies apart from the first, and no manager has kept or split it.


class Summary(Place):
    id: str
    state: str
    aborted: bool
    erased: bool  # A commander has asked for that.
    kind: str
    risk: int
    radius_m: float
    summary: str
    generator: str
    agency: str
    ratified_by: str | None
    access: Access
    reports: list[str]
    reported: list[ReportView]
    participants: list[str]
    resources: Mapping[str, int]
    exercise: str | None


class Fork(TypedDict):
    writer: str
    seq: int
    entries: list[str]


class Member(Place):
    name: str
    agency: str | None
    role: str | None
    state: str | None
    last_heard: int | None
    incident_key: bool


class ActView(TypedDict):
    act: str
    by: str
    at: int
    provisional: bool


class Detail(Summary):
    roster: list[Member]
    removed: list[str]
    key_epoch: str | None
    notes: list[str]
    history: list[ActView]
    refused_entries: int
    locked_entries: int
    related: list[str]
    forks: list[Fork]


class Attached(TypedDict):
    media: str
    complete: bool


From = TypedDict("From", {"from": str})


class MessageView(From):
    id: str
    to: str
    at: int
    text: str
    reply_to: str | None
    attachment: Attached | None
    delivered_to: list[str] | None
    read_by: list[str] | None
    provisional: bool


def _report_view(report: Report, strays: Collection[str]) -> ReportView:
    alone = as_founded(report.act)
    return {
        "id": alone.id,
        "by": report.founder.name,
        "at": report.act.entry.written_at,
        "kind": alone.kind,
        "risk": alone.risk,
        **place_fields(alone.location),
        "radius_m": alone.radius_m,
        "summary": alone.summary,
        "undecided": alone.id in strays,
    }


def incident_summary(incident: Incident) -> Summary:
    strays = incident.strays
    return {
        "id": incident.id,
        "state": incident.state.value,
        "aborted": incident.aborted,
        "erased": incident.erased_by is not None,
        "kind": incident.kind,
        "risk": incident.risk,
        **place_fields(incident.location),
        "radius_m": incident.radius_m,
        "summary": incident.summary,
        "generator": incident.generator.name,
        "agency": incident.generator.agency,
        "ratified_by": incident.ratified_by,
        "access": {
            "agencies": None if incident.agencies is None else sorted(incident.agencies),
            "invite_only": incident.invite_only,
        },
        "reports": list(incident.reports),
        "reported": [_report_view(each, strays) for each in incident.reports.values()],
        "participants": sorted(incident.members),
        "resources": incident.resources,
        "exercise": incident.exercise,
    }


def forks(device: Device, incident: Incident) -> list[Fork]:
    replica, logs = device.replica, (DIRECTORY, *incident.logs)
    return [
        {
            "writer": replica.writers[stream.device].holder,
            "seq": seq,
            "entries": sorted(each.hex() for each in hashes),
        }
        for (stream, seq), hashes in sorted(replica.graph.forks.items())
        if stream.log in logs
    ]


def _last_written(device: Device) -> dict[str, int]:
    """By each writer's own clock."""
    graph, latest = device.replica.graph, dict[str, int]()
    for stream, seq in graph.unbroken.items():
        if seq and (entry := graph.entries.get(graph.streams[stream][seq])):
            name = device.replica.author(entry).holder
            latest[name] = max(latest.get(name, 0), entry.written_at)
    return latest


def roster(device: Device, incident: Incident) -> list[Member]:
    staff, present, written = device.ledger.staff, presences(device, incident), _last_written(device)

    def member(name: str) -> Member:
        known, seen = staff.get(name), present.get(name)
        return {
            "name": name,
            "agency": known and known.agency,
            "role": known and known.role,
            "state": seen and seen.state,
            **place_fields(seen and seen.location),
            "last_heard": written.get(name),
            "incident_key": name in incident.keyed,
        }

    return [member(name) for name in sorted(incident.members)]


def incident_detail(device: Device, incident: Incident) -> Detail:
    final = final_entries(device, incident)

    def event(act: Act) -> ActView:
        entry = act.entry
        return {
            "act": act.verb,
            "by": act.author.name,
            "at": entry.written_at,
            "provisional": entry.hash not in final,
        }

    epoch, records = device.current_epoch(incident), device.records(incident)
    return {
        **incident_summary(incident),
        "roster": roster(device, incident),
        "removed": sorted(incident.removed),
        "key_epoch": epoch.hex() if epoch else None,
        "notes": [each.body.decode(errors="replace") for each in records.ordered("note")],
        "history": [event(act) for act in incident.history if act.verb not in _HOUSEKEEPING],
        "refused_entries": len(records.refused),
        "locked_entries": len(records.locked),
        "related": sorted({device.ledger.by_report[each].id for each in incident.kin}),
        "forks": forks(device, incident),
    }


def message_view(device: Device, message: Message, final: set[bytes]) -> MessageView:
    record, entry = message.record, message.record.entry
    is_ours = record.author.name == device.me.name
    is_whole = bool(message.media) and not missing_chunks(device.replica.store, entry.attachment)
    return {
        "id": record.id,
        "from": record.author.name,
        "to": message.to,
        "at": message.at,
        "text": message.text,
        "reply_to": message.reply_to,
        "attachment": {"media": message.media, "complete": is_whole} if message.media else None,
        "delivered_to": sorted(message.delivered_to) if is_ours else None,
        "read_by": sorted(message.read_by) if is_ours else None,
        "provisional": entry.hash not in final,
    }
