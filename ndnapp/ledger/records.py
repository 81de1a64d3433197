"""What an incident's members have written in its logs, decrypted."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, sized
from ndnapp.ledger.fields import Fields
from ndnapp.ledger.incident import Incident, Staff
from ndnapp.ledger.standing import Doubt, Standing
from ndnapp.log.entry import Entry
from ndnapp.log.replica import Replica

CLINICAL = "victim"  # The kind that stays in view whatever becomes of its writer.


@dataclass(eq=False)
class Record:
    entry: Entry
    author: Staff
    kind: str
    body: bytes
    doubt: Doubt = Doubt.NONE
    made_for: frozenset[str] = (
        frozenset()
    )  # The reports that its writer was working on, if the incident has kin.
    exercise: str | None = None

    @cached_property
    def fields(self) -> Fields:
        return Fields.decode(self.body)

    @property
    def id(self) -> str:
        return self.entry.hash.hex()

    def is_by_manager(self, incident: Incident) -> bool:
        """Not only those who manage it now: a post stands when its commander is removed."""
        return self.author.role == "commander" or self.author.name in incident.founders


@lru_cache(maxsize=1024)
def _writer_key(epoch_key: bytes, device: bytes) -> bytes:
    return sealing.derive(epoch_key, "record", device)


def seal_record(epoch_key: bytes, device: bytes, kind: str, body: bytes) -> bytes:
    return sealing.seal(_writer_key(epoch_key, device), sized(kind, 1) + body)


class Records:
    def __init__(
        self,
        replica: Replica,
        incident: Incident,
        standing: Standing,
        keys: Mapping[bytes, bytes],
        opened: dict[bytes, tuple[str, bytes]],
    ) -> None:
        """`opened` keeps what was decrypted from one of these to the next."""
        self._replica, self._incident, self._standing = replica, incident, standing
        self._keys, self._opened = keys, opened
        self._read_so_far = dict.fromkeys(incident.logs, 0)
        self._authors: dict[bytes, Staff] = {}
        self.of_kind: dict[str, list[Record]] = defaultdict(list)  # In order of arrival.
        self.refused: list[Entry] = []  # From those who were not members.
        self.locked: set[bytes] = set()  # Under a key that has not come.

    def refresh(self) -> None:
        for log, done in self._read_so_far.items():
            entries = self._replica.graph.logs[log]
            for entry in entries[done:]:
                self.read(entry)
            self._read_so_far[log] = len(entries)

    def read(self, entry: Entry) -> None:
        device, incident = entry.stream.device, self._incident
        author = self._authors.get(device) or self._authors.setdefault(
            device, Staff.of(self._replica.author(entry))
        )
        made_for = incident.epochs.get(entry.epoch, frozenset()) if incident.kin else frozenset()
        is_ours = (
            not made_for.isdisjoint(incident.reports)
            if made_for
            else entry.stream.log.hex() in incident.reports
        )
        if (doubt := self._standing.doubt(entry, author)) is None:
            self.refused += [entry] * is_ours
        elif entry.epoch not in self._keys:
            self.locked |= {entry.hash} if entry.payload and is_ours else set()
        elif opened := self._opened.get(entry.hash) or self._open(entry):
            if opened[0] == CLINICAL or (is_ours and doubt != Doubt.LATE):
                self.of_kind[opened[0]].append(
                    Record(entry, author, *opened, doubt, made_for, incident.exercise)
                )
            else:
                self.refused += [entry] * is_ours

    def _open(self, entry: Entry) -> tuple[str, bytes] | None:
        try:
            key = _writer_key(self._keys[entry.epoch], entry.stream.device)
            reader = Reader(sealing.unseal(key, entry.payload), "a record")
            self._opened[entry.hash] = reader.text(1), reader.rest()
        except DecodeError:
            return None
        return self._opened[entry.hash]

    def ordered(self, kind: str) -> list[Record]:
        return sorted(self.of_kind[kind], key=lambda record: record.entry.order)
