"""Getting what the state vectors, entries' parents and attachments say is out there."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby, islice
from typing import TypeVar

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.tasks import Service
from ndnapp.log import serving
from ndnapp.log.attachments import chunk_hash, missing_chunks
from ndnapp.log.entry import HASH_BYTES, MAX_ENTRY_BYTES, Entry, Stream
from ndnapp.log.logs import Logs, UnknownWriter
from ndnapp.log.pacing import Pacer, Path
from ndnapp.net import tlv
from ndnapp.net.connection import Connection, NoAnswer
from ndnapp.net.names import Name, component, random_component
from ndnapp.net.packets import Data

T = TypeVar("T")
_PIPELINE, _CHUNKS_AT_ONCE = 8, 32
_FORKS = b"forks"
_LOOK_AHEAD = _PIPELINE * serving.RUN_LENGTH
_USUAL_ENTRY_BYTES, _CHAIN_BYTES = 450, 1000
_MAX_JOBS = 2000
_LONGEST_PAUSE_SECONDS, _PARENT_PATIENCE_SECONDS = 2, 60


class Fetcher(Service):
    def __init__(self, connection: Connection, logs: Logs) -> None:
        super().__init__(connection.counters)
        self._pacer, self._logs, self._graph = Pacer(connection), logs, logs.graph
        self._known: dict[Stream, int] = {}
        # By kind, so that attachments that never come cannot crowd out entries.
        self._jobs: dict[str, set[Hashable]] = defaultdict(set)
        self._attachments: dict[bytes, Stream] = {}
        self._paths: dict[bytes, Path] = defaultdict(Path)  # By writer; under b"" where that is unknown.
        self._paths[_FORKS] = Path(2)  # One question at a time, of a replica that has just spoken.
        self._summaries: dict[bytes, bytes] = {}  # By log: the latest that differs from ours.
        self._entry_bytes: dict[Stream, float] = {}
        self._asking_for_writer: dict[bytes, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._distrust_caches_until = 0.0

    async def _start(self) -> None:
        self._on_entries(list(self._graph.entries.values()))
        self._logs.listeners.append(self._on_entries)
        self._cleanup.callback(self._logs.listeners.remove, self._on_entries)
        self._tasks.keep_running(self._look_for_gaps)

    def has_slow_way(self) -> bool:
        return self._pacer.has_slow_way

    def is_behind(self, log: bytes) -> bool:
        return any(s.log == log and seq > self._graph.unbroken[s] for s, seq in self._known.items())

    def forget(self, log: bytes) -> None:
        """It has been erased."""
        self._known = {stream: seq for stream, seq in self._known.items() if stream.log != log}
        self._summaries.pop(log, None)

    def want(self, stream: Stream, seq: int) -> None:
        self._known[stream] = max(seq, self._known.get(stream, 0))
        self._pursue(
            "stream",
            stream,
            lambda: self._graph.unbroken[stream] < self._known.get(stream, 0),
            partial(self._catch_up, stream),
        )

    def compare_heads(self, log: bytes, summary: bytes) -> None:
        """A replica with our vector holds other entries, so ask it for its heads."""

        self._summaries[log] = summary

        async def compare() -> None:
            asked = self._summaries[log]
            with suppress(NoAnswer, DecodeError):
                # Nobody answers for a summary that they have left behind.
                name = (*serving.HEADS, component(log + asked))
                heads = await self._get(
                    name, self._unseal, _FORKS, is_needed=lambda: self._summaries[log] == asked
                )
                for each in (heads[at : at + HASH_BYTES] for at in range(0, len(heads), HASH_BYTES)):
                    if each not in self._graph.held:
                        await self._by_hash(each, _FORKS)
            if self._summaries[log] == asked:
                del self._summaries[log]

        self._pursue("heads", log, lambda: log in self._summaries, compare)

    def _on_entries(self, entries: list[Entry]) -> None:
        for entry in entries:
            if entry.attachment:
                self._attachments[entry.attachment] = entry.stream

    async def _look_for_gaps(self) -> None:
        missed_at: dict[bytes, float] = {}
        while True:
            now = clock.steady()
            missed_at = {each: missed_at.get(each, now) for each in self._graph.missing}
            # A parent usually comes by itself, with its stream. One that does not is a fork's, or another log's.
            for each, since in missed_at.items():
                if now > since + _PARENT_PATIENCE_SECONDS * self._pacer.is_busy:
                    self._pursue("parent", each, partial(self._lacks, each), partial(self._by_hash, each))
            for root in chance.source().sample(list(self._attachments), len(self._attachments)):
                is_incomplete = partial(self._attachments.__contains__, root)
                self._pursue("attachment", root, is_incomplete, partial(self._fill, root))
            for stream, seq in chance.source().sample(list(self._known.items()), len(self._known)):
                if seq > self._graph.unbroken[stream]:
                    self.want(stream, seq)
                else:
                    del self._known[stream]
            await asyncio.sleep(0.25)

    def _lacks(self, entry_hash: bytes) -> bool:
        return entry_hash not in self._graph.held

    def _pursue(
        self, kind: str, job: Hashable, needed: Callable[[], bool], step: Callable[[], Awaitable[None]]
    ) -> None:
        jobs = self._jobs[kind]

        async def pursue() -> None:
            pause = 0.05
            try:
                while needed():
                    try:
                        await step()
                        pause = 0.05
                    except (NoAnswer, DecodeError):
                        if len(jobs) >= _MAX_JOBS:  # Give another its turn.
                            return
                        await asyncio.sleep(pause)
                        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            finally:
                jobs.discard(job)

        if job not in jobs and len(jobs) < _MAX_JOBS:
            jobs.add(job)
            self._tasks.spawn(pursue())

    async def _get(
        self,
        name: Name,
        accept: Callable[[Data], Awaitable[T]],
        writer: bytes = b"",
        size: float = _USUAL_ENTRY_BYTES,
        *,
        is_bulk: bool = False,
        is_run: bool = False,
        is_needed: Callable[[], bool] = lambda: True,
    ) -> T:
        if clock.steady() < self._distrust_caches_until:
            name = (*name, random_component())
        data = await self._pacer.ask(
            name, self._paths[writer], size, is_bulk=is_bulk, is_run=is_run, is_needed=is_needed
        )
        try:
            return await accept(data)
        except DecodeError:
            self.counters["dropped_bad_entry"] += 1
            self._distrust_caches_until = (
                clock.steady() + 30
            )  # A forgery may sit in one under the right name.
            raise

    async def _unseal(self, data: Data) -> bytes:
        return sealing.unseal(self._logs.envelope_key, data.content)

    async def _take(self, wires: list[bytes]) -> list[Entry]:
        while True:
            try:
                return self._logs.take(wires)
            except UnknownWriter as unknown:
                await self._fetch_writer(unknown.device, unknown.written)

    async def _fetch_writer(self, device: bytes, written: bytes) -> None:
        async def accept(data: Data) -> None:
            if device not in self._logs.writers:
                self._logs.add_writer(device, await self._unseal(data), written)

        try:
            async with self._asking_for_writer[device]:
                if device not in self._logs.writers:
                    path = device if device in self._paths else b""
                    await self._get((*serving.WRITER, component(device)), accept, path, _CHAIN_BYTES)
        finally:
            self._asking_for_writer.pop(device, None)

    async def _catch_up(self, stream: Stream) -> None:
        """One window's worth: in runs if it has room for one, or else entry by entry."""
        first, path = self._graph.unbroken[stream] + 1, self._paths[stream.device]
        size, last = self._entry_bytes.get(stream, _USUAL_ENTRY_BYTES), self._known.get(stream, 0)
        missing = (seq for seq in range(first, last + 1) if seq not in self._graph.streams[stream])
        room, runs = min(path.window, _PIPELINE * MAX_ENTRY_BYTES), {}
        for end, (seq, *_) in groupby(islice(missing, _LOOK_AHEAD), serving.run_end):
            run_bytes = min((min(end, last) - seq + 1) * size, MAX_ENTRY_BYTES)
            if (room := room - run_bytes) < 0:
                break
            runs[seq] = run_bytes
        if runs and last > first and path.takes_runs:
            await _all([self._fetch_from(stream, *each, is_run=True) for each in runs.items()])
        else:
            singles = range(first, last + 1)[: min(path.fits(size), serving.RUN_LENGTH)]
            await _all([self._fetch_from(stream, seq, size, is_run=False) for seq in singles])

    async def _fetch_from(self, stream: Stream, seq: int, size: float, *, is_run: bool) -> None:
        if seq in (held := self._graph.streams[stream]):
            return

        async def accept(data: Data) -> None:
            is_entry = data.name == stream.name(seq)
            wires = [data.wire] if is_entry else [tlv.element(*each) for each in tlv.elements(data.content)]
            await self._take(wires)
            if seq not in held:
                raise DecodeError("that is not the entry that was asked for")
            mean = sum(map(len, wires)) / max(len(wires), 1)
            self._entry_bytes[stream] = (mean + self._entry_bytes.get(stream, _USUAL_ENTRY_BYTES)) / 2

        name = (*stream.name(seq), serving.RUN) if is_run else stream.name(seq)
        await self._get(name, accept, stream.device, size, is_run=is_run, is_needed=lambda: seq not in held)

    async def _by_hash(self, entry_hash: bytes, path: bytes = b"") -> None:
        async def accept(data: Data) -> None:
            (entry,) = await self._take([data.content])
            if entry.hash != entry_hash:
                raise DecodeError("that is not the entry that was asked for")
            self.want(entry.stream, entry.seq)

        name = (*serving.BY_HASH, component(entry_hash))
        await self._get(name, accept, path, is_needed=partial(self._lacks, entry_hash))

    async def _fill(self, root: bytes) -> None:
        store, (log, writer, _), arrived = self._logs.store, self._attachments[root], {}

        async def accept(name: bytes, data: Data) -> None:
            if chunk_hash(data.content) != name:
                raise DecodeError("that is not the chunk that was asked for")
            arrived[name] = data.content

        async def fetch(name: bytes) -> None:
            chunk = (
                *serving.CHUNK,
                component(name),
                *[serving.ASKED_FOR] * (root in self._logs.asked_for),
            )
            await self._get(
                chunk,
                partial(accept, name),
                writer,
                MAX_ENTRY_BYTES,
                is_bulk=True,
                is_needed=lambda: (root in self._logs.asked_for) == (serving.ASKED_FOR in chunk),
            )

        if not (missing := [] if log in self._logs.erased else missing_chunks(store, root)):
            del self._attachments[root]
        for start in range(0, len(missing), _CHUNKS_AT_ONCE):
            try:
                await _all([fetch(name) for name in missing[start : start + _CHUNKS_AT_ONCE]])
            finally:
                with store.atomically():
                    while arrived and log not in self._logs.erased:
                        store.add_chunk(*arrived.popitem())


async def _all(work: Sequence[Awaitable[None]]) -> None:
    """Let all finish, then raise the first failure."""
    for outcome in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
