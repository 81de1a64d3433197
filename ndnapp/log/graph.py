"""The entries that a replica holds, linked by their hashes. An entry counts once all its ancestors are here."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from ndnapp.log.entry import DIRECTORY, Entry, Stream


class Graph:
    def __init__(self) -> None:
        self.entries: dict[bytes, Entry] = {}  # Those that count.
        self.logs: dict[bytes, list[Entry]] = defaultdict(list)  # The same, parents first.
        self.heads: dict[bytes, set[bytes]] = defaultdict(set)
        self.digests: dict[bytes, int] = defaultdict(int)
        self.streams: dict[Stream, dict[int, bytes]] = defaultdict(dict)  # Counting or not.
        self.streams_of: dict[bytes, dict[Stream, None]] = defaultdict(dict)  # By log.
        self.unbroken: dict[Stream, int] = defaultdict(int)
        self.forks: dict[tuple[Stream, int], set[bytes]] = {}
        self.held: set[bytes] = set()
        self._waiting: dict[bytes, list[Entry]] = {}  # By a parent that does not count yet.

    @property
    def missing(self) -> set[bytes]:
        return self._waiting.keys() - self.held

    def add(self, entry: Entry) -> list[Entry]:
        """Returns the entries that now count because of it."""
        if entry.hash in self.held:
            return []
        self.held.add(entry.hash)
        stream, self.streams_of[entry.stream.log][entry.stream] = self.streams[entry.stream], None
        if (first := stream.setdefault(entry.seq, entry.hash)) != entry.hash:
            self.forks.setdefault((entry.stream, entry.seq), {first}).add(entry.hash)
        while self.unbroken[entry.stream] + 1 in stream:
            self.unbroken[entry.stream] += 1
        counted, candidates = [], [entry]
        while candidates:
            each = candidates.pop()
            if absent := next((parent for parent in each.parents if parent not in self.entries), None):
                self._waiting.setdefault(absent, []).append(each)
            elif self.is_well_linked(each):
                self._count(each)
                counted.append(each)
                candidates += self._waiting.pop(each.hash, ())
        return counted

    def is_well_linked(self, entry: Entry) -> bool:
        parents = [self.entries[each] for each in entry.parents]
        if entry.seq > 1 and (parents[0].stream, parents[0].seq) != (entry.stream, entry.seq - 1):
            return False
        # All staff need the directory, so it must not depend on a log that most of them lack.
        return entry.stream.log != DIRECTORY or all(each.stream.log == DIRECTORY for each in parents)

    def _count(self, entry: Entry) -> None:
        log = entry.stream.log
        entry.depth = 1 + max((self.entries[each].depth for each in entry.parents), default=0)
        self.entries[entry.hash] = entry
        self.logs[log].append(entry)
        self.heads[log].difference_update(entry.parents)
        self.heads[log].add(entry.hash)
        self.digests[log] ^= int.from_bytes(entry.hash, "big")

    def past(self, hashes: Iterable[bytes], floor: int = 0) -> set[bytes]:
        """These entries and their ancestors, down to the depth `floor`."""
        found, pending = set(), [each for each in hashes if each in self.entries]
        while pending:
            if (each := pending.pop()) not in found and self.entries[each].depth >= floor:
                found.add(each)
                pending += self.entries[each].parents
        return found

    def outside_past(self, entries: Collection[Entry], hashes: Iterable[bytes]) -> set[bytes]:
        """The hashes of those `entries` that are neither among these nor their ancestors."""
        floor = min((each.depth for each in entries), default=1 << 62)
        return {each.hash for each in entries} - self.past(hashes, floor)

    def forget(self, log: bytes) -> None:
        """No entry of another log may cite it."""
        for stream in self.streams_of.pop(log, ()):
            self.unbroken.pop(stream, None)
            self.held.difference_update(self.streams.pop(stream).values())
        for each in self.logs.pop(log, ()):
            del self.entries[each.hash]
        self.heads.pop(log, None)
        self.digests.pop(log, None)
        self.forks = {key: each for key, each in self.forks.items() if key[0].log != log}
        waiting = ((key, [e for e in some if e.stream.log != log]) for key, some in self._waiting.items())
        self._waiting = {key: some for key, some in waiting if some}

    def held_of(self, log: bytes) -> list[Entry]:
        """With those that do not count yet."""
        return [*self.logs[log], *(e for some in self._waiting.values() for e in some if e.stream.log == log)]
