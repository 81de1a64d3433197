"""Keeping a replica's logs in step with everyone else's."""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial

from ndnapp.base import sealing
from ndnapp.base.tasks import Service
from ndnapp.log import serving
from ndnapp.log.entry import Entry, Stream, group_name, node_name
from ndnapp.log.fetching import Fetcher
from ndnapp.log.logs import Logs
from ndnapp.log.svs import Vector
from ndnapp.log.sync_group import SyncGroup
from ndnapp.net.certificates import KEY_ID_BYTES
from ndnapp.net.connection import Connection
from ndnapp.net.names import value_of

_ENDED_AWAKE, _TURN_SECONDS, _CATCHING_UP_SECONDS = 20, 15, 1


class Replication(Service):
    def __init__(self, connection: Connection, logs: Logs) -> None:
        """The caller sees to it that the prefix INCIDENTS reaches this connection."""
        super().__init__(connection.counters)
        self._connection, self._logs = connection, logs
        self._sync_key = sealing.derive(logs.staff_key, "sync")
        self._fetcher = Fetcher(connection, logs)
        self.has_slow_way = self._fetcher.has_slow_way
        self.on_other_log: Callable[[bytes], None] = lambda _: (
            None
        )  # Told of those that it hears and does not follow.
        self._groups: dict[bytes, SyncGroup] = {}
        self._ended: dict[bytes, None] = {}
        self._dormant: deque[bytes] = deque()
        self._asked: set[bytes] = set()
        self._disputed: dict[bytes, bytes] = {}  # By log: our summary when another's last differed.

    async def _start(self) -> None:
        serving.serve(self._connection, self._logs, lambda log: self.on_other_log(log))
        await self._cleanup.enter_async_context(self._fetcher)
        self._logs.listeners.append(self._on_entries)
        self._cleanup.callback(self._logs.listeners.remove, self._on_entries)
        self._cleanup.push_async_callback(self._unfollow_all)
        self._tasks.keep_running(self._give_turns)

    async def follow(self, log: bytes, *, idle: bool = False) -> None:
        if log not in self._groups:
            graph = self._logs.graph
            streams = (each for each in graph.streams_of[log] if graph.unbroken[each])
            vector = {(node_name(each.device), each.boot): graph.unbroken[each] for each in streams}
            on_heard, summary = partial(self._on_heard, log), partial(self._summary, log)
            group = SyncGroup(
                self._connection,
                group_name(log),
                self._sync_key,
                vector,
                on_heard,
                summary,
                self._fetcher.has_slow_way,
            )
            self._groups[log] = await group.__aenter__()
        if idle != self._groups[log].has_ended:
            self._groups[log].has_ended = idle
            self._ended.pop(log, None)
            self._groups[log].is_dormant = False
            if idle:
                self._note_end(log)

    def follows(self, log: bytes) -> bool:
        return log in self._groups

    def _note_end(self, log: bytes) -> None:
        """All but the last few to end only listen, and speak when their turn comes."""
        self._ended[log] = None
        if len(self._ended) > _ENDED_AWAKE:
            del self._ended[oldest := next(iter(self._ended))]
            self._groups[oldest].is_dormant = True
            self._dormant.appendleft(oldest)

    async def _give_turns(self) -> None:
        while True:
            is_empty = False
            if (
                self._dormant
                and (group := self._groups.get(log := self._dormant.popleft()))
                and group.is_dormant
            ):
                self._dormant.append(log)
                group.hurry()
                is_empty = not group.sync.vector and log not in self._asked
                self._asked.add(log)
            await asyncio.sleep(_CATCHING_UP_SECONDS if is_empty else _TURN_SECONDS)

    async def unfollow(self, log: bytes) -> None:
        if group := self._groups.pop(log, None):
            self._ended.pop(log, None)
            self._fetcher.forget(log)
            await group.__aexit__()

    async def _unfollow_all(self) -> None:
        await asyncio.gather(*(each.__aexit__() for each in self._groups.values()))

    def _awake(self) -> list[SyncGroup]:
        return [each for each in self._groups.values() if not each.is_dormant]

    def hurry(self) -> None:
        """The forwarder has come back."""
        for group in self._awake():
            group.hurry()

    def prompt(self) -> None:
        """A link or a device has appeared."""
        for group in self._awake():
            group.prompt()

    def is_behind(self, log: bytes) -> bool:
        return self._fetcher.is_behind(log)

    def _summary(self, log: bytes) -> bytes:
        return b"" if self.is_behind(log) else serving.summary(self._logs, log)

    def _on_entries(self, entries: list[Entry]) -> None:
        for stream in {entry.stream for entry in entries}:
            if group := self._groups.get(stream.log):
                group.publish((node_name(stream.device), stream.boot), self._logs.graph.unbroken[stream])

    def _on_heard(self, log: bytes, news: Vector, summary: bytes) -> None:
        for (name, boot), seq in news.items():
            device = value_of(name[-1]) if name else b""
            if name == node_name(device) and len(device) == KEY_ID_BYTES and boot < 1 << 32:
                self._fetcher.want(Stream(log, device, boot), seq)
        if summary and self._summary(log) not in (b"", summary):
            self._fetcher.compare_heads(log, summary)
            self._groups[log].sync.speak_soon()
            if self._disputed.get(log) != (own := self._summary(log)):  # Once, since it may never end.
                self._disputed[log] = own
                self._groups[log].hurry()
