"""Checkpoints. One cites everything before it, so to co-sign it is to sign all of that."""

from collections import defaultdict
from typing import NamedTuple

from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import Record


class Checkpoint(NamedTuple):
    record: Record
    signed: set[str]  # Agencies.


def _checkpoints(device: Device, incident: Incident) -> list[Checkpoint]:
    """Newest first."""
    records, cosigners = device.records(incident), defaultdict(set)
    for each in records.of_kind["cosign"]:
        cosigners[each.body].add(each.author.agency)
    return [
        Checkpoint(r, {r.author.agency} | cosigners[r.entry.hash])
        for r in reversed(records.ordered("checkpoint"))
    ]


def final_entries(device: Device, incident: Incident) -> set[bytes]:
    """Those behind a checkpoint that most of the agencies then at the incident signed. The rest are provisional."""
    graph, staff, signatures = device.replica.graph, device.ledger.staff, _checkpoints(device, incident)
    present: dict[bytes, frozenset[str]] = defaultdict(
        frozenset
    )  # The agencies admitted in each entry's past.
    for name, act in incident.members.items():
        present[act.entry.hash] |= {staff[name].agency} if name in staff else set()
    floor = min(act.entry.depth for act in (*incident.members.values(), *incident.history))
    floor = min([floor, *(each.depth for log in incident.logs for each in graph.logs[log])])
    behind = map(
        graph.entries.__getitem__, graph.past((each.record.entry.hash for each in signatures), floor)
    )
    for entry in sorted(behind, key=lambda each: each.depth):  # Parents come first.
        for parent in entry.parents:
            if not present[parent] <= present[entry.hash]:
                present[entry.hash] = (
                    present[entry.hash] | present[parent] if present[entry.hash] else present[parent]
                )
    hashes = ((each.record.entry.hash, each.signed) for each in signatures)
    return graph.past(
        (each for each, signed in hashes if 2 * len(signed & present[each]) > len(present[each])), floor
    )


def awaiting_us(device: Device, incident: Incident) -> list[bytes]:
    """The newest, if our agency has not signed it."""
    return [
        r.entry.hash for r, signed in _checkpoints(device, incident)[:1] if device.me.agency not in signed
    ]


def cosign(device: Device, incident: Incident) -> None:
    """This device has checked every entry behind a checkpoint, or it would not count it."""
    device.write(incident, "cosign", *awaiting_us(device, incident))


def needs_checkpoint(device: Device, incident: Incident) -> bool:
    newest = [each.record.entry.hash for each in _checkpoints(device, incident)[:1]]
    records = device.records(incident).of_kind
    entries = [
        r.entry for kind, some in records.items() if kind not in ("checkpoint", "cosign") for r in some
    ]
    return bool(device.replica.graph.outside_past(entries + [act.entry for act in incident.history], newest))


def propose(device: Device, incident: Incident) -> None:
    device.write(incident, "checkpoint", b"")
