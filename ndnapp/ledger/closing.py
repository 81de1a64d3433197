"""What had not reached whoever ended an incident."""

from ndnapp.ledger.device import Device
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import CLINICAL
from ndnapp.ledger.standing import Doubt


def sign_off(device: Device, incident: Incident) -> None:
    """Note that this manager has seen all that the device holds."""
    device.write(incident, "closing", b"")


def unseen_at_the_end(device: Device, incident: Incident) -> set[bytes]:
    """Records of victims, by the hashes of their entries."""
    records, end = device.records(incident), incident.ended_by
    assert end
    closings = [
        each.entry.hash
        for each in records.of_kind["closing"]
        if each.doubt == Doubt.NONE and incident.is_managed_by(each.author)
    ]
    # Release 0.1.0 followed the end only with a checkpoint.
    after = (e.entry for e in records.ordered("checkpoint") if e.entry.depth > end.depth)
    closings += [each.hash for each in after if each.stream.device == end.stream.device][:1]
    return device.replica.graph.outside_past([each.entry for each in records.of_kind[CLINICAL]], closings)
