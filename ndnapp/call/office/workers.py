"""Decryption in worker processes, because pairings hold the GIL.

A worker reads from a pipe and ends when that closes, so none outlives a killed office.
"""

import asyncio
import pickle
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ndnapp.base.errors import NdnappError
from ndnapp.base.wire import sized
from ndnapp.call.office.opener import Decision, Opener, Outcome, Step
from ndnapp.copss.publication import Publication


class WorkerDied(NdnappError):
    pass


class Worker:
    def __init__(self, bundle_fields: Mapping[str, Any]) -> None:
        self._fields = bundle_fields
        self._process: asyncio.subprocess.Process | None = None
        self._starting, self._reading = asyncio.Lock(), asyncio.Lock()
        self.pace = 0.0  # Seconds for a test, as of its last answer.

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    async def start(self) -> asyncio.subprocess.Process:
        """Returns when its keys are loaded."""
        async with self._starting:
            if not (process := self._process) or process.returncode is not None:
                pipe = asyncio.subprocess.PIPE
                # In a session of its own, since Ctrl-C is for the office. It ends when its input does.
                process = self._process = await asyncio.create_subprocess_exec(
                    sys.executable, "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
                )
                await self._exchange(process, dict(self._fields))
            return process

    async def decide(self, steps: Sequence[Step]) -> list[Decision]:
        """It may be asked again before it has answered, so that it never waits for us."""
        # Plain values, since unpickling a class looks it up each time.
        request = [((each.descriptor, each.payload, each.reply_key), *rest) for each, *rest in steps]
        answer, self.pace = await self._exchange(await self.start(), request)
        return [Decision(Outcome(outcome), *rest) for outcome, *rest in answer]

    async def _exchange(self, process: asyncio.subprocess.Process, request: object) -> Any:
        assert process.stdin and process.stdout
        process.stdin.write(sized(pickle.dumps(request), 4))
        async with self._reading:  # It is fair, so answers are read in the order of the requests.
            try:
                size = int.from_bytes(await process.stdout.readexactly(4), "big")
                return pickle.loads(await process.stdout.readexactly(size))
            except (asyncio.IncompleteReadError, ConnectionError):
                if process is self._process:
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
    opener: Opener | None = None
    with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
        while header := source.read(4):
            request = pickle.loads(source.read(int.from_bytes(header, "big")))
            decisions = (
                [opener.decide(Publication(*each), *rest) for each, *rest in request] if opener else []
            )
            result = [(each.outcome.value, *each[1:]) for each in decisions]
            opener = opener or Opener(request)
            sink.write(sized(pickle.dumps((result, opener.pace.seconds)), 4))
            sink.flush()


if __name__ == "__main__":
    _serve()
