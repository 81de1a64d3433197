"""Checking a store offline, trusting nothing in it."""

from contextlib import suppress
from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.log.attachments import chunk_hash
from ndnapp.log.entry import Entry
from ndnapp.log.graph import Graph
from ndnapp.log.logs import check_signature, check_writer
from ndnapp.log.replica import Credentials
from ndnapp.log.store import LogStore
from ndnapp.net.certificates import Certificate


class Fault(NamedTuple):
    entry: str
    problem: str


def audit(store: LogStore, credentials: Credentials) -> tuple[int, list[Fault]]:
    """The number of entries, and the faults: damage first, as it explains the gaps that follow from it."""
    writers: dict[bytes, Certificate] = {}
    for device, chain in store.writers().items():
        with suppress(DecodeError):  # Its entries then fail.
            writers[device] = check_writer(credentials.trust, device, chain)
    key, graph = sealing.derive(credentials.staff_key, "entry envelope"), Graph()
    faults, sound, stored = [], [], set()
    for stored_hash, wire in store.entries():
        stored.add(stored_hash)
        try:
            entry = Entry.parse(wire, key)
            check_signature(entry, wire, writers)
            if entry.hash != stored_hash:
                raise DecodeError("it is not the entry that was stored under this hash")
        except DecodeError as error:
            faults.append(Fault(stored_hash.hex(), f"altered: {error}"))
        else:
            graph.add(entry)
            sound.append(entry)
    counted = store.counted()
    for entry in sound:
        where, gone = f"{writers[entry.stream.device].holder}'s {entry.label}", set(entry.parents) - stored
        if gone and entry.hash in counted:
            faults.append(Fault(entry.hash.hex(), f"{where} cites {min(gone).hex()}, which has been removed"))
        elif (entry.stream, entry.seq) in graph.forks:
            faults.append(Fault(entry.hash.hex(), f"fork: there are two entries called {where}"))
        elif all(each in graph.entries for each in entry.parents) and not graph.is_well_linked(entry):
            faults.append(Fault(entry.hash.hex(), f"{where} does not follow the entry before it"))
    faults += [
        Fault(name.hex(), "altered: a chunk of an attachment")
        for name, data in store.chunks()
        if chunk_hash(data) != name
    ]
    return len(stored), faults
