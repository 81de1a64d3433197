"""A device's copy of the logs. It takes in and writes entries, and does no networking."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from ndnapp.base import chance, sealing
from ndnapp.base.clock import now
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.log import continuity
from ndnapp.log.attachments import chunks_of
from ndnapp.log.entry import MAX_PARENTS, Content, Entry, Stream, make_entry, split_signed
from ndnapp.log.graph import Graph
from ndnapp.log.store import LogStore
from ndnapp.net.certificates import Certificate, Identity, encode_chain
from ndnapp.net.names import name_of
from ndnapp.net.schema import may_sign
from ndnapp.net.trust import Trust, Untrusted

log = logging.getLogger(__name__)
# A device that may have been restored from a copy starts new streams, so it reuses no name. Their "bootstrap times" are
# random moments before 2004: no clock is needed, and no reader can take one for the future.
LATEST_BOOT = 1 << 30
_PURPOSE = name_of("log", "entry")
GUEST_MARK = "~guest-"  # In every guest's id, so that none can pass for a member of staff.


class Credentials(NamedTuple):
    identity: Identity
    trust: Trust
    staff_key: bytes  # The first. Later ones seal only what is inside the directory's entries.
    notices: Sequence[bytes] = ()
    newest_key: bytes = b""


class UnknownWriter(DecodeError):
    def __init__(self, device: bytes) -> None:
        super().__init__("its writer's certificate is not here")
        self.device = device


def check_writer(trust: Trust, device: bytes, chain: bytes) -> Certificate:
    """Dates and revocation are left out: what was written stays valid, and every replica must agree."""
    certificate = trust.check_signatures(chain)[0]
    if certificate.key_id != device or not may_sign(certificate.name, _PURPOSE):
        raise Untrusted("that is not the certificate of a member of staff with this device")
    if certificate.role == "guest" and GUEST_MARK not in certificate.holder:
        raise Untrusted("a guest's id must say that it is one")
    return certificate


def check_signature(entry: Entry, wire: bytes, writers: dict[bytes, Certificate]) -> None:
    if (writer := writers.get(entry.stream.device)) is None:
        raise UnknownWriter(entry.stream.device)
    signed, signature = split_signed(wire)
    if not writer.verifies(signature, signed):
        raise Untrusted("its signature is wrong")


class Replica:
    def __init__(self, store: LogStore, credentials: Credentials, clock: Callable[[], float] = now) -> None:
        self.store, self.credentials, self.clock = store, credentials, clock
        self.graph = Graph()
        self.writers: dict[bytes, Certificate] = {}
        self.listeners: list[Callable[[list[Entry]], None]] = []  # Told of the entries that begin to count.
        self.device = credentials.identity.certificate.key_id
        self.envelope_key = sealing.derive(credentials.staff_key, "entry envelope")
        self._claim_store()
        self.erased = set(store.private("erased"))  # Logs, whose entries are taken no more.
        self.asked_for: set[bytes] = set()  # Attachments that a person wants, even over a radio.
        own_chain = encode_chain(credentials.identity.chain)
        if self.device not in store.writers():
            store.add_writer(self.device, own_chain)
        boot = continuity.last_boot(store) if self._load() else None
        self.boot = boot or self._new_boot()
        if self.device not in self.writers:
            self.add_writer(self.device, own_chain)

    def _new_boot(self) -> int:
        used = {stream.boot for stream in self.graph.streams}
        while (boot := 1 + chance.source().randrange(LATEST_BOOT - 1)) in used:
            pass
        return boot

    def _claim_store(self) -> None:
        owner = self.credentials.trust.anchor.key_id + self.credentials.identity.certificate.holder.encode()
        if (found := self.store.private("owner").get(b"")) is None:
            self.store.keep_private("owner", b"", owner)
        elif found != owner:
            raise InputError(
                "this database belongs to someone else, or to another deployment; name another file"
            )

    def _load(self) -> bool:
        """What is damaged is left out, so that it is fetched again. True if nothing is."""
        damaged = 0
        for device, chain in self.store.writers().items():
            try:
                self.writers[device] = check_writer(self.credentials.trust, device, chain)
            except DecodeError:
                damaged += 1
        for stored_hash, wire in self.store.entries():
            try:
                entry = Entry.parse(wire, self.envelope_key)
                if entry.hash != stored_hash or entry.stream.device not in self.writers:
                    raise DecodeError("altered")
                self.graph.add(entry)
            except DecodeError:
                damaged += 1
        if damaged:
            log.warning("left out %d damaged records; `ndnapp incident verify` names the first", damaged)
        return not damaged

    def add_writer(self, device: bytes, chain: bytes) -> None:
        certificate = check_writer(self.credentials.trust, device, chain)
        self.store.add_writer(device, chain)
        self.writers[device] = certificate

    def author(self, entry: Entry) -> Certificate:
        return self.writers[entry.stream.device]

    def take(self, wires: Iterable[bytes]) -> list[Entry]:
        """Check and keep others' entries: all of them, or none."""
        parsed = [(Entry.parse(wire, self.envelope_key), wire) for wire in wires]
        new = [
            (entry, wire)
            for entry, wire in parsed
            if entry.hash not in self.graph.held and entry.stream.log not in self.erased
        ]
        for entry, wire in new:
            check_signature(entry, wire, self.writers)
        self._keep(new)
        return [entry for entry, _ in parsed]

    def erase(self, log_id: bytes, remains: bytes) -> list[Entry]:
        """Its entries, their attachments and what we had opened of them. `remains` is kept in its place."""
        entries, store = self.graph.held_of(log_id), self.store
        hashes, roots = [each.hash for each in entries], {each.attachment for each in entries} - {b""}
        # Anyone can cite another's attachment.
        roots -= {each.attachment for each in self.graph.entries.values() if each.stream.log != log_id}
        with store.atomically():
            store.drop(hashes, [name for root in roots for name in chunks_of(store, root)])
            store.drop_private("opened", hashes)
            store.keep_private("erased", log_id, remains)
            store.keep_private("must purge", b"", b"")
        self.graph.forget(log_id)
        self.erased.add(log_id)
        return entries

    def take_back(self, log_id: bytes) -> None:
        """Have a log that was erased fetched again, from whoever still has it."""
        with self.store.atomically():
            self.store.drop_private("erased", [log_id])
        self.erased.remove(log_id)
        self.boot = self._new_boot()  # We no longer know how far our stream there had got.

    def _keep(self, new: list[tuple[Entry, bytes]], is_own: bool = False) -> None:
        if not new:
            return
        with self.store.atomically():  # On disk before anyone can hear of it.
            for entry, wire in new:
                self.store.add_entry(entry.hash, wire)
            if is_own:
                continuity.note_writing(self.store, self.boot)
        forks = len(self.graph.forks)
        counted = [each for entry, _ in new for each in self.graph.add(entry)]
        if len(self.graph.forks) > forks:
            log.warning("a writer has signed two entries under one name; see `ndnapp incident verify`")
        self.store.mark_counted([each.hash for each in counted])
        for listener in self.listeners:
            listener(counted)

    def append(self, log_id: bytes, content: Content, after: Collection[bytes] = ()) -> Entry:
        """Write an entry that follows all that we hold of its log, and of the logs `after`."""
        return self.append_all(log_id, [content], after)[-1]

    def append_all(
        self, log_id: bytes, contents: list[Content], after: Collection[bytes] = ()
    ) -> list[Entry]:
        """In one commit. Where there are too many heads to cite, empty entries gather them first."""
        stream, identity = Stream(log_id, self.device, self.boot), self.credentials.identity
        seq = self.graph.unbroken[stream]
        previous = [self.graph.streams[stream][seq]] if seq else []
        heads = sorted(set().union(*(self.graph.heads[each] for each in (log_id, *after))) - set(previous))
        room = MAX_PARENTS - 1
        fillers = [Content(b"")] * (max(len(heads) - 1, 0) // room)
        new = []
        for number, content in enumerate([*fillers, *contents]):
            parents = previous + heads[number * room :][:room]
            wire = make_entry(
                identity, self.envelope_key, stream.name(seq + 1 + number), parents, self.clock(), content
            )
            new.append((Entry.parse(wire, self.envelope_key), wire))
            previous = [new[-1][0].hash]
        self._keep(new, is_own=True)
        return [entry for entry, _ in new[len(fillers) :]]
