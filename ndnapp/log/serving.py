"""What any replica serves, whoever wrote it. All of it is sealed, so it is served to anyone."""

from collections.abc import Callable

from ndnapp.base import sealing
from ndnapp.log.entry import HASH_BYTES, LOG_ID_BYTES, MAX_ENTRY_BYTES, parse_entry_name
from ndnapp.log.logs import Logs
from ndnapp.net.connection import Connection, Request
from ndnapp.net.names import INCIDENTS, Name, component, value_of
from ndnapp.net.packets import Frame

BY_HASH, WRITER, CHUNK, HEADS = (
    (*INCIDENTS, component(each)) for each in ("entry", "writer", "chunk", "heads")
)
RUN = component("run")  # After an entry's name: that entry and those after it, as many as fit.
ASKED_FOR = component("asked")  # After a chunk's name: someone wants it even over a radio.
RUN_LENGTH = 24
ENTRY_NAME_LENGTH = 6


def summary(logs: Logs, log: bytes) -> bytes:
    """Differs between replicas with equal vectors only if a writer has forked."""
    return logs.graph.digests[log].to_bytes(HASH_BYTES, "big")[:8]


def serve(connection: Connection, logs: Logs, on_other_log: Callable[[bytes], None]) -> None:
    def sealed(content: bytes | None) -> bytes | None:
        return sealing.seal(logs.envelope_key, content) if content else None

    def heads(log_and_summary: bytes) -> bytes | None:
        log = log_and_summary[:-8]
        if log not in logs.graph.logs or log + summary(logs, log) != log_and_summary:
            return None
        return sealed(b"".join(sorted(logs.graph.heads[log])[:350]))

    def by_key(prefix: Name, look_up: Callable[[bytes], bytes | None]) -> None:
        async def answer(request: Request) -> bytes | None:
            name = request.interest.name
            return look_up(value_of(name[len(prefix)])) if len(name) > len(prefix) else None

        connection.handle(prefix, answer)

    async def by_name(request: Request) -> bytes | Frame | None:
        name = request.interest.name
        if len(name) < ENTRY_NAME_LENGTH:  # Another group's Sync Interest.
            if len(name) > len(INCIDENTS) and len(log := value_of(name[len(INCIDENTS)])) == LOG_ID_BYTES:
                on_other_log(log)
            return None
        stream, first = parse_entry_name(b"".join(name[:ENTRY_NAME_LENGTH]))
        held, run = logs.graph.streams.get(stream, {}), b""
        for seq in range(first, run_end(first) + 1):
            wire = logs.store.wire(held[seq]) if seq in held else None
            if not wire or len(run) + len(wire) > MAX_ENTRY_BYTES:
                break
            if len(name) == ENTRY_NAME_LENGTH:
                return Frame(wire)
            run += wire
        return run or None

    by_key(BY_HASH, logs.store.wire)
    by_key(WRITER, lambda device: sealed(logs.store.chain(device)))
    by_key(CHUNK, logs.store.chunk)
    by_key(HEADS, heads)
    connection.handle(INCIDENTS, by_name)


def run_end(seq: int) -> int:
    """Runs end at fixed places, so that replicas ask for the same names and forwarders can merge them."""
    return -(-seq // RUN_LENGTH) * RUN_LENGTH
