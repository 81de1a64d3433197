"""Decryption in worker processes, because pairings hold the GIL.

A worker reads from a pipe and ends when that closes, so none outlives a killed office.
"""

import asyncio
import pickle
import signal
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ndnapp.call.opener import Decision, Opener
from ndnapp.copss.publication import Publication
from ndnapp.errors import NdnappError
from ndnapp.wire import sized


class WorkerDied(NdnappError):
    pass


class Worker:
    def __init__(self, bundle_fields: Mapping[str, Any]) -> None:
        self._fields = bundle_fields
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
        """Returns when its keys are loaded."""
        if self._process and self._process.returncode is None:
            return
        pipe = asyncio.subprocess.PIPE
        self._process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", __name__, stdin=pipe, stdout=pipe
        )
        await self._exchange(dict(self._fields))

    async def decide(self, publication: Publication) -> Decision:
        await self.start()
        decision: Decision = await self._exchange(publication)
        return decision

    async def _exchange(self, request: object) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(sized(pickle.dumps(request), 4))
            size = int.from_bytes(await self._process.stdout.readexactly(4), "big")
            return pickle.loads(await self._process.stdout.readexactly(size))
        except (asyncio.IncompleteReadError, ConnectionError):
            await self.stop()
            raise WorkerDied("a decryption worker died") from None

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    source, sink = sys.stdin.buffer, sys.stdout.buffer
    opener = None
    with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
        while header := source.read(4):
            request = pickle.loads(source.read(int.from_bytes(header, "big")))
            result = opener.decide(request) if opener else None
            opener = opener or Opener(request)
            sink.write(sized(pickle.dumps(result), 4))
            sink.flush()


if __name__ == "__main__":
    _serve()
