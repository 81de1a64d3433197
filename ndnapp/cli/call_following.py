"""Staying with a call on the command line, until it has got as far as the caller asked."""

import asyncio
import logging
import threading
from contextlib import aclosing, suppress
from pathlib import Path

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.tasks import Service, first_of
from ndnapp.call.caller.call import Call
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import Mark
from ndnapp.cli.call_display import CallDisplay
from ndnapp.cli.common import print_json
from ndnapp.cli.conversation import read_photo
from ndnapp.copss.client import Client
from ndnapp.net.trust import Trust

log = logging.getLogger(__name__)
_SETTLE_SECONDS, _LONGEST_SETTLE_SECONDS = 30, 120


class Warnings(Service):
    """Shows public warnings once the call is answered, so that nothing delays it."""

    def __init__(self, client: Client, trust: Trust, call: Call, display: CallDisplay) -> None:
        super().__init__()
        self._client, self._trust, self._call, self._display = client, trust, call, display

    async def _start(self) -> None:
        self._tasks.spawn(self._watch())

    async def _watch(self) -> None:
        await self._call.until(lambda: self._call.record.answer)
        from ndnapp.warning.watcher import Watcher

        def show(_: bool) -> None:
            self._display.warn(watcher.board.in_force(clock.now(), self._call.record.draft.fix))

        watcher = Watcher(self._client.connection, self._trust, show, self._client.attachment)
        await self._cleanup.enter_async_context(watcher)


async def follow(call: Call, display: CallDisplay, stay: bool, timeout: float | None) -> None:
    """Raises NdnappError if no office has the call by the end."""
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await first_of(_show_changes(call, display), _talk(call, display) if stay else _settle(call))
    finally:
        display.update()
        if display.as_json:
            print_json(display.summary())
        is_unfinished = not call.record.ended and Mark.PRACTICE not in call.record.draft.marks
        if not call.record.answer and is_unfinished:
            log.warning("NO office has this call yet. `ndnapp call --resume` tries again")
        elif call.record.lacks_parts and is_unfinished:
            log.warning("the office has only the start of this call. `ndnapp call --resume` sends the rest")
    if not call.record.answer:
        raise NdnappError(f"no office answered within {timeout:g} s" if timeout else "the call was NOT sent")


async def _show_changes(call: Call, display: CallDisplay) -> None:
    async with aclosing(call.changes()) as changes:
        async for _ in changes:
            display.update()
            if call.record.ended:
                return


async def _settle(call: Call) -> None:
    def have_arrived(kind: MessageKind) -> bool:
        return all(each.delivered for each in call.messages() if each.kind == kind)

    began = clock.steady()
    await call.until(lambda: call.record.answer)
    # Where the answer was slow to come, the rest will be too.
    seconds = max(_SETTLE_SECONDS, min(4 * (clock.steady() - began), _LONGEST_SETTLE_SECONDS))
    while True:
        with suppress(TimeoutError):  # The office has the call either way.
            async with asyncio.timeout(seconds):
                await call.until(lambda: call.record.is_settled and have_arrived(MessageKind.TEXT))
                break
        if call.radio_wait is None:
            break
    await call.until(lambda: have_arrived(MessageKind.PHOTO))


async def _talk(call: Call, display: CallDisplay) -> None:
    loop = asyncio.get_running_loop()

    def send(line: str) -> None:
        try:
            if line.startswith("/photo "):
                call.send_photo(read_photo(Path(line.removeprefix("/photo ").strip()).expanduser()))
            elif line == "/ask":
                call.ask_for_photos()
            elif line:
                call.say(line)
        except InputError as error:
            log.warning("not sent: %s", error)

    def read() -> None:
        # Unbuffered, or this thread would hold a lock on standard input while Python exits.
        with suppress(OSError, RuntimeError), open(0, "rb", buffering=0, closefd=False) as typed:
            for line in typed:
                loop.call_soon_threadsafe(send, line.decode(errors="replace").strip())

    await call.until(lambda: call.record.answer)
    display.invite()
    threading.Thread(target=read, daemon=True).start()
    await asyncio.Event().wait()
