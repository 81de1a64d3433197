"""One machine's copy of the logs. It takes entries in and keeps them, and does no networking."""

import logging
from collections.abc import Callable, Iterable

from ndnapp.base import chance, sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.log import continuity
from ndnapp.log.attachments import chunks_of
from ndnapp.log.entry import Entry, split_signed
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
_SITE = "\n"  # The owner of a copy that many members share. No name holds a line break.


class UnknownWriter(DecodeError):
    def __init__(self, device: bytes, written: bytes) -> None:
        super().__init__("its writer's certificate is not here")
        self.device, self.written = device, written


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
        raise UnknownWriter(entry.stream.device, wire)
    signed, signature = split_signed(wire)
    if not writer.verifies(signature, signed):
        raise Untrusted("its signature is wrong")


class Logs:
    def __init__(
        self, store: LogStore, trust: Trust, staff_key: bytes, owner: Identity | None = None
    ) -> None:
        """`staff_key` is the first, which opens entries' envelopes and nothing that is sealed inside them.

        With no `owner` it is a site's copy.
        """
        self.store, self.trust, self.staff_key = store, trust, staff_key
        self.graph = Graph()
        self.writers: dict[bytes, Certificate] = {}
        self.listeners: list[Callable[[list[Entry]], None]] = []  # Told of the entries that begin to count.
        self.envelope_key = sealing.derive(staff_key, "entry envelope")
        self._claim_store(owner.certificate.holder if owner else _SITE)
        if owner and owner.certificate.key_id not in store.writers():
            store.add_writer(owner.certificate.key_id, encode_chain(owner.chain))
        self.erased = set(store.private("erased"))  # Logs, whose entries are taken no more.
        self.asked_for: set[bytes] = set()  # Attachments that a person wants, even over a radio.
        # Who can open the messages that were written here, which spares the others a pairing each.
        self.addressed: dict[bytes, frozenset[str]] = {}
        boot = continuity.last_boot(store) if self._load() else None
        self.boot = boot or self._new_boot()

    def _new_boot(self) -> int:
        used = {stream.boot for stream in self.graph.streams}
        while (boot := 1 + chance.source().randrange(LATEST_BOOT - 1)) in used:
            pass
        return boot

    def _claim_store(self, holder: str) -> None:
        """Any member may open a site's copy, in which each keeps their own secrets sealed."""
        ours = self.trust.anchor.key_id
        if (found := self.store.private("owner").get(b"")) is None:
            self.store.keep_private("owner", b"", found := ours + holder.encode())
        elif found not in (ours + holder.encode(), ours + _SITE.encode()):
            raise InputError(
                "this database belongs to someone else, or to another deployment; name another file"
            )
        self.is_shared = found == ours + _SITE.encode()

    def _load(self) -> bool:
        """What is damaged is left out, so that it is fetched again. True if nothing is."""
        damaged = 0
        for device, chain in self.store.writers().items():
            try:
                self.writers[device] = check_writer(self.trust, device, chain)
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

    def add_writer(self, device: bytes, chain: bytes, written: bytes = b"") -> None:
        """A chain from the network is kept only if it verifies an entry that the device has `written`."""
        certificate = check_writer(self.trust, device, chain)
        if written:
            check_signature(Entry.parse(written, self.envelope_key), written, {device: certificate})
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
        self.keep(new)
        return [entry for entry, _ in parsed]

    def erase(self, log_id: bytes, remains: bytes) -> list[Entry]:
        """Its entries, their attachments and what we had opened of them. `remains` is kept in its place."""
        entries, store = self.graph.held_of(log_id), self.store
        hashes, roots = [each.hash for each in entries], {each.attachment for each in entries} - {b""}
        # Anyone can cite another's attachment.
        roots -= {each.attachment for each in self.graph.entries.values() if each.stream.log != log_id}
        with store.atomically():
            store.drop(hashes, [name for root in roots for name in chunks_of(store, root)])
            store.drop_everyone_s("opened", hashes)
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

    def keep(self, new: list[tuple[Entry, bytes]], is_own: bool = False) -> None:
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
        for listener in self.listeners.copy():
            listener(counted)
