"""One member's hold on a copy of the logs: writing entries, and keeping what is theirs alone."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias, get_args

from ndnapp.base import sealing
from ndnapp.base.clock import now
from ndnapp.base.errors import DecodeError
from ndnapp.log.entry import MAX_PARENTS, Content, Entry, Stream, make_entry
from ndnapp.log.logs import Logs
from ndnapp.log.store import LogStore
from ndnapp.net.certificates import Identity, encode_chain
from ndnapp.net.trust import Trust

Topic: TypeAlias = Literal["identity", "opened", "position"]
_OWN_TOPICS: tuple[Topic, ...] = get_args(Topic)


class Credentials(NamedTuple):
    identity: Identity
    trust: Trust
    staff_key: bytes  # The first. Later ones seal only what is inside the directory's entries.
    notices: Sequence[bytes] = ()
    newest_key: bytes = b""
    is_protected: bool = (
        False  # Its bundle needs a passphrase, so its database must give nothing away either.
    )


class Replica:
    def __init__(
        self, kept_in: LogStore | Logs, credentials: Credentials, clock: Callable[[], float] = now
    ) -> None:
        """Members at a site are all given the site's one copy."""
        self.logs = logs = (
            kept_in
            if isinstance(kept_in, Logs)
            else Logs(kept_in, credentials.trust, credentials.staff_key, credentials.identity)
        )
        self.credentials, self.clock, self.device = (
            credentials,
            clock,
            credentials.identity.certificate.key_id,
        )
        self.store, self.graph, self.writers, self.erased = logs.store, logs.graph, logs.writers, logs.erased
        self.envelope_key, self.author = logs.envelope_key, logs.author
        self.listeners: list[Callable[[list[Entry]], None]] = []
        self._private_key = credentials.identity.secret("what a member keeps at a site")
        if credentials.is_protected and not logs.is_shared:
            self._seal_what_is_kept()
        logs.listeners.append(self._on_entries)
        if self.device not in self.writers:
            logs.add_writer(self.device, encode_chain(credentials.identity.chain))

    def _on_entries(self, entries: list[Entry]) -> None:
        for listener in self.listeners:
            listener(entries)

    def leave(self) -> None:
        """The copy goes on without this member."""
        self.logs.listeners.remove(self._on_entries)

    def private(self, topic: Topic) -> dict[bytes, bytes]:
        """What this member keeps for themselves. In a site's copy, or a protected one, it is sealed under their key."""
        opened = {}
        for key, sealed in self.store.private(f"{topic}/{self.device.hex()}").items():
            with suppress(DecodeError):
                opened[key] = sealing.unseal(self._private_key, sealed)
        return opened if self.logs.is_shared else opened | self.store.private(topic)

    def keep_private(self, topic: Topic, key: bytes, value: bytes) -> None:
        if self.logs.is_shared or self.credentials.is_protected:
            self.store.keep_private(
                f"{topic}/{self.device.hex()}", key, sealing.seal(self._private_key, value)
            )
        else:
            self.store.keep_private(topic, key, value)

    def _seal_what_is_kept(self) -> None:
        if any(in_clear := list(map(self.store.private, _OWN_TOPICS))):
            with self.store.atomically():
                for topic, kept in zip(_OWN_TOPICS, in_clear, strict=True):
                    for key, value in kept.items():
                        self.keep_private(topic, key, value)
                    self.store.drop_private(topic, kept)
                self.store.keep_private("must purge", b"", b"")
            self.store.purge()
            self.store.drop_private("must purge", [b""])

    def append(self, log_id: bytes, content: Content, after: Collection[bytes] = ()) -> Entry:
        """Write an entry that follows all that we hold of its log, and of the logs `after`."""
        return self.append_all(log_id, [content], after)[-1]

    def append_all(
        self, log_id: bytes, contents: list[Content], after: Collection[bytes] = ()
    ) -> list[Entry]:
        """In one commit. Where there are too many heads to cite, empty entries gather them first."""
        stream, identity = Stream(log_id, self.device, self.logs.boot), self.credentials.identity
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
        self.logs.keep(new, is_own=True)
        return [entry for entry, _ in new[len(fillers) :]]
