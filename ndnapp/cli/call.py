import asyncio
import logging
import os
import sqlite3
import sys
import threading
import time
from contextlib import aclosing, closing, suppress
from pathlib import Path
from typing import NoReturn

import click

from ndnapp.call.body import Kind, check_words
from ndnapp.call.caller import Call
from ndnapp.call.outbox import Draft, Outbox
from ndnapp.call.transcript import MessageKind
from ndnapp.cli.call_display import CallDisplay
from ndnapp.cli.common import FILE, Amount, json_option, print_json, run
from ndnapp.cli.conversation import read_photo
from ndnapp.copss.client import Client
from ndnapp.errors import InputError, NdnappError
from ndnapp.exchange.locations import parse_location
from ndnapp.exchange.text import read_text
from ndnapp.geo.location import Location
from ndnapp.kgc.attributes import check_service
from ndnapp.kgc.public import PublicParameters
from ndnapp.net.connection import Connection
from ndnapp.net.trust import Trust
from ndnapp.tasks import first_of

log = logging.getLogger(__name__)
_SETTLE_SECONDS = 30


def _default_outbox() -> Path:
    return (
        Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
        / "ndnapp"
        / "outbox.db"
    )


@click.command()
@click.argument("text", required=False)
@click.option("--at", metavar="LAT,LON", help="Where you are. Without it, the carrier's circle is used.")
@click.option("--accuracy-m", type=Amount(0), help="The radius within which --at is right.")
@click.option(
    "--kind", type=click.Choice([each.name.lower() for each in Kind]), help="Enough without a TEXT."
)
@click.option("--medical-note", type=FILE, envvar="NDNAPP_MEDICAL_NOTE", help="A short, prepared text file.")
@click.option("--photo", type=FILE, multiple=True, help="Sent once an office has answered.")
@click.option("--service", help="The number to call. By default, the deployment's first.")
@click.option(
    "--params", type=FILE, default="kgc/public.json", envvar="NDNAPP_PARAMS", help="Public parameters."
)
@click.option(
    "--outbox", type=FILE, envvar="NDNAPP_OUTBOX", help="By default, ~/.local/state/ndnapp/outbox.db."
)
@click.option(
    "--stay/--no-stay",
    default=None,
    help="Talk until the office ends the call. By default on a terminal, and with --resume.",
)
@click.option("--resume", is_flag=True, help="Carry on with the last unfinished call of the outbox.")
@click.option(
    "--timeout", type=Amount(0, min_open=True), help="Give up after this many seconds. By default, never."
)
@json_option
def call(
    text: str | None,
    at: str | None,
    accuracy_m: float | None,
    kind: str | None,
    medical_note: Path | None,
    photo: tuple[Path, ...],
    service: str | None,
    params: Path,
    outbox: Path | None,
    stay: bool | None,
    resume: bool,
    timeout: float | None,
    as_json: bool,
) -> None:
    """Make an emergency call, and keep trying until an office has it.

    \b
    Examples:
      ndnapp call "Fire on the second floor" --at 34.49,135.31
      ndnapp call --kind ambulance --medical-note note.txt --stay
      ndnapp call --resume
    """
    if resume == bool((text and text.strip()) or kind) or (resume and at):
        raise click.UsageError("give a TEXT or a --kind for a new call, or else --resume alone")
    public, connection = PublicParameters.load(params), Connection()
    outbox = outbox or _default_outbox()
    photos = [read_photo(each) for each in photo]
    if resume:
        box = Outbox(outbox)
        call_id = _last_unfinished(box)
    else:
        service = check_service(service or public.services[0])
        if service not in public.services:
            log.warning("%s lists only %s; trying %s anyway", params, " and ".join(public.services), service)
        fix = _fix(at, accuracy_m)
        note = read_text(medical_note, "the medical note", 10_000).strip() if medical_note else ""
        check_words(text or "", note)
        box, call_id = _queue(
            outbox,
            Draft(service, text or "", fix, Kind[(kind or "other").upper()], note),
        )
        if at and not fix:
            box.pass_on_unread_place(call_id, at)
    if stay is None:
        stay = resume or (sys.stdin.isatty() and sys.stdout.isatty() and not as_json)

    async def place() -> None:
        trust, converse = (
            public.new_trust(),
            stay or bool(photos) or bool(at and not box.get(call_id).draft.fix),
        )
        async with (
            connection,
            Client(connection) as client,
            Call(client, public, trust, box, call_id, converse=converse) as active,
        ):
            for each in photos:
                active.send_photo(each)
            display = CallDisplay(active, as_json, outbox.parent)
            await first_of(
                _follow(active, display, stay, timeout), _show_warnings(connection, trust, active, display)
            )

    with closing(box):
        run(place())


def _fix(at: str | None, accuracy_m: float | None) -> Location | None:
    try:
        return None if at is None else parse_location(at, accuracy_m)
    except InputError as error:
        log.warning("%s. Calling anyway, with the carrier's circle", error)
        return None


async def _show_warnings(
    connection: Connection, trust: Trust, active: Call, display: CallDisplay
) -> NoReturn:
    with suppress(NdnappError):  # `_follow` reports it.
        await active.until(lambda: active.record.answer)
    from ndnapp.warning.watcher import Watcher  # Only now, so that nothing delays the call.

    def show(_: bool) -> None:
        display.warn(watcher.board.in_force(time.time(), active.record.draft.fix))

    async with (watcher := Watcher(connection, trust, show)):
        while True:
            await asyncio.sleep(3600)


def _last_unfinished(box: Outbox) -> bytes:
    unfinished = [each for each in box.calls() if not each.ended]
    if not unfinished:
        raise InputError("the outbox has no unfinished call")
    return unfinished[-1].id


def _queue(path: Path, draft: Draft) -> tuple[Outbox, bytes]:
    try:
        box = Outbox(path)
        return box, box.add(draft)
    except (InputError, sqlite3.Error) as error:  # A full disk must not stop a call.
        log.warning("%s. Calling anyway, but this call cannot be resumed", error)
        box = Outbox(None)
        return box, box.add(draft)


async def _follow(active: Call, display: CallDisplay, stay: bool, timeout: float | None) -> None:
    async def watch() -> None:
        async with aclosing(active.changes()) as changes:
            async for _ in changes:
                display.update()
                if active.record.ended:
                    return

    async def settle() -> None:
        await active.until(lambda: active.record.answer)
        if stay:
            display.invite()
            _read_typed_lines(active)
            await asyncio.Event().wait()
        with suppress(TimeoutError):  # The office has the call either way.
            await asyncio.wait_for(active.until(lambda: active.record.confirmed), _SETTLE_SECONDS)
        if active.messages() and not active.record.draft.fix:
            with suppress(TimeoutError):
                await asyncio.wait_for(active.until(lambda: active.messages()[0].delivered), _SETTLE_SECONDS)
        await active.until(
            lambda: all(each.delivered for each in active.messages() if each.kind == MessageKind.PHOTO)
        )

    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(first_of(watch(), settle()), timeout)
    finally:
        display.update()
        if display.as_json:
            print_json(display.summary())
        if not active.record.answer and not active.record.ended:
            log.warning("NO office has this call yet. `ndnapp call --resume` tries again")
    if not active.record.answer:
        raise NdnappError(f"no office answered within {timeout:g} s")


def _read_typed_lines(active: Call) -> None:
    loop = asyncio.get_running_loop()

    def send(line: str) -> None:
        try:
            if line.startswith("/photo "):
                active.send_photo(read_photo(Path(line.removeprefix("/photo ").strip()).expanduser()))
            elif line:
                active.say(line)
        except InputError as error:
            log.warning("not sent: %s", error)

    def read() -> None:
        # Unbuffered, or this thread would hold a lock on standard input while Python exits.
        with suppress(OSError, RuntimeError), open(0, "rb", buffering=0, closefd=False) as typed:
            for line in typed:
                loop.call_soon_threadsafe(send, line.decode(errors="replace").strip())

    threading.Thread(target=read, daemon=True).start()
