"""The caller's command."""

import logging
import os
import sqlite3
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.call.caller.call import Call
from ndnapp.call.caller.outbox import Draft, Outbox
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import Mark
from ndnapp.cli.call_display import CallDisplay
from ndnapp.cli.call_following import Warnings, follow
from ndnapp.cli.common import FILE, Amount, json_option, local_time, params_option, run
from ndnapp.cli.conversation import read_photo
from ndnapp.cli.maps import map_option
from ndnapp.cli.places import read_place
from ndnapp.cli.reach import via_option
from ndnapp.copss.attachment import Via
from ndnapp.copss.client import Client
from ndnapp.credentials.attributes import check_service
from ndnapp.credentials.public import PublicParameters
from ndnapp.exchange.text import read_text
from ndnapp.geo.location import Location
from ndnapp.net.connection import Connection
from ndnapp.net.names import Name, routable_name

log = logging.getLogger(__name__)
_MAX_NOTE_FILE_BYTES, _PRACTICE_SECONDS = 10_000, 120
_UNCHECKED = click.Path(
    readable=False, path_type=Path
)  # If click refused the file, that would stop the call.


def _default_outbox() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "ndnapp", "outbox.db")


class _TakesAnyWords(click.Command):
    """click would find `-h` inside a text such as "- house on fire", so it is told of no short option."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        wants_value = {
            name
            for each in self.params
            if isinstance(each, click.Option) and not each.is_flag
            for name in each.opts
        }
        end = args.index("--") if "--" in args else len(args)
        words = [
            "--help" if word == "-h" and before not in wants_value else word
            for before, word in zip(["", *args], args[:end], strict=False)
        ]
        if end == len(args) > 1 and words[-1] in wants_value and words[-2] not in wants_value:
            log.warning("%s lacks its value. Calling anyway, without it", words.pop())
        return super().parse_args(ctx, words + args[end:])


@click.command(
    cls=_TakesAnyWords, context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]}
)
@click.argument("words", metavar="[TEXT]", nargs=-1, type=click.UNPROCESSED)
@click.option("--at", metavar="PLACE", help="Where you are. Without it, the carrier's circle is used.")
@map_option
@click.option("--accuracy-m", metavar="METRES", help="The radius within which --at is right.")
@click.option("--kind", metavar="[other|fire|ambulance]", help="Enough without a TEXT.")
@click.option(
    "--medical-note",
    type=_UNCHECKED,
    envvar="NDNAPP_MEDICAL_NOTE",
    show_envvar=True,
    help="A prepared text file. A call carries 1,500 bytes of it, and the rest follows.",
)
@click.option("--photo", type=_UNCHECKED, multiple=True, help="Sent once an office has answered.")
@click.option(
    "--practice", is_flag=True, help="Only test the way. An office answers, and shows it to nobody."
)
@click.option("--service", help="The number to call. By default, the deployment's first.")
@via_option
@params_option
@click.option(
    "--outbox",
    type=FILE,
    envvar="NDNAPP_OUTBOX",
    show_envvar=True,
    help="By default, ~/.local/state/ndnapp/outbox.db.",
)
@click.option(
    "--stay/--no-stay",
    default=None,
    help="Talk until the office ends the call. By default on a terminal, and with --resume.",
)
@click.option(
    "--resume", is_flag=True, help="Carry on with the last unfinished call, or the one whose id is TEXT."
)
@click.option(
    "--timeout", type=Amount(0, min_open=True), help="Give up after this many seconds. By default, never."
)
@json_option
def call(
    words: tuple[str, ...],
    at: str | None,
    accuracy_m: str | None,
    kind: str | None,
    medical_note: Path | None,
    photo: tuple[Path, ...],
    practice: bool,
    service: str | None,
    via: tuple[str, ...],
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
      ndnapp call "Trapped in a lift" --at 34.49,135.31 --via /ndn/jp/ac/osaka-u/core
      ndnapp call --resume
      ndnapp call --practice --at 34.49,135.31
    """
    if (kind or at or practice) if resume else not (kind or words or at or practice):
        raise click.UsageError("give a TEXT or a --kind for a new call, or else --resume")
    if odd := [each for each in words if each.startswith("--")]:
        log.warning("%s is no option, so it is sent as part of the text", odd[0])
    text = " ".join(words)
    public, connection = PublicParameters.load(params), Connection()
    outbox, nodes = outbox or _default_outbox(), _nodes(via)
    if resume:
        box = Outbox(outbox)
        call_id = _to_resume(box, text)
    else:
        fix, note = _fix(at, accuracy_m), _note(medical_note)
        text = f"PRACTICE: {text or 'a test.'}" if practice else text  # An older office knows no such mark.
        draft = Draft.as_typed(_service(service, public), text, fix, kind or "", note)
        # It stays out of the outbox, where --resume could take it for the last real call.
        box, call_id = (
            _queue(None, replace(draft, marks=Mark.PRACTICE)) if practice else _queue(outbox, draft)
        )
        with _calling_anyway("without the place as it was typed"):
            if at and not fix:
                box.pass_on(call_id, "Place as typed", at)
    nodes = tuple(dict.fromkeys([*nodes, *box.get(call_id).via]))
    if via:
        with _calling_anyway("but --resume will need --via again"):
            box.set_via(call_id, nodes)
    transcript = box.transcript(box.get(call_id))
    for each in photo:
        with _calling_anyway("without that photo"):
            transcript.append(MessageKind.PHOTO, read_photo(each))
    if practice:
        stay, timeout = False, timeout or _PRACTICE_SECONDS
        log.warning("this is only a practice call, so NO help will come")
    elif stay is None:
        stay = resume or (sys.stdin.isatty() and sys.stdout.isatty() and not as_json)

    async def place() -> None:
        trust = public.new_trust()
        async with (
            connection,
            Client(connection, trust=trust, via=Via(nodes, public.via)) as client,
            Call(client, public, trust, box, call_id, converse=stay) as active,
        ):
            display = CallDisplay(active, as_json, outbox.parent)
            async with Warnings(client, trust, active, display) if stay else nullcontext():
                await follow(active, display, stay, timeout)

    with closing(box):
        run(place())


@contextmanager
def _calling_anyway(how: str) -> Iterator[None]:
    """A call that lacks a part is better than none."""
    try:
        yield
    except (InputError, sqlite3.Error) as error:
        log.warning("%s. Calling anyway, %s", error, how)


def _service(typed: str | None, public: PublicParameters) -> str:
    service = public.services[0]
    with _calling_anyway(f"to {service}"):
        service = check_service(unicodedata.normalize("NFKC", typed or service).strip(" /"))
    if service not in public.services:
        log.warning("the parameters list only %s; trying %s anyway", " and ".join(public.services), service)
    return service


def _fix(at: str | None, accuracy: str | None) -> Location | None:
    if at is None:
        return None
    fix = None
    with _calling_anyway("with the carrier's circle"):
        fix = read_place(at)
    with _calling_anyway("without that accuracy"):
        if fix and accuracy is not None:
            fix = Location(lat=fix.lat, lon=fix.lon, accuracy_m=_metres(accuracy))
    return fix


def _metres(typed: str) -> float:
    try:
        return float(unicodedata.normalize("NFKC", typed).lower().strip().removesuffix("m"))
    except ValueError:
        raise InputError(f"--accuracy-m takes a number of metres, not {typed!r}") from None


def _nodes(via: tuple[str, ...]) -> tuple[Name, ...]:
    nodes = []
    for each in via:
        with _calling_anyway("without that --via"):
            nodes.append(routable_name(each))
    return tuple(nodes)


def _note(path: Path | None) -> str:
    with _calling_anyway("without it"):
        return read_text(path, "the medical note", _MAX_NOTE_FILE_BYTES).strip() if path else ""
    return ""


def _to_resume(box: Outbox, id_start: str) -> bytes:
    unfinished = [each for each in box.calls() if not each.ended]
    if not (wanted := [each for each in unfinished if each.id.hex().startswith(id_start.lower())]):
        raise InputError(f"the outbox has no unfinished call {id_start}".strip())
    for each in unfinished:
        if not each.answer and each is not wanted[-1]:
            made, name = local_time(each.made_at), each.id.hex()[:8]
            log.warning("no office has your call of %s; `ndnapp call --resume %s` sends it", made, name)
    return wanted[-1].id


def _queue(path: Path | None, draft: Draft) -> tuple[Outbox, bytes]:
    with _calling_anyway("but this call cannot be resumed"):
        box = Outbox(path)
        return box, box.add(draft)
    box = Outbox(None)
    return box, box.add(draft)
