import logging
import time
from contextlib import nullcontext
from pathlib import Path

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.storage import why_unwritable
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import Mark
from ndnapp.call.office.call_log import PRIORITIES, Act
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.peers import Surroundings
from ndnapp.call.office.review import matching
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.views import (
    SHOWN_KINDS,
    alert_of,
    call_fields,
    crew_fields,
    has_just_left,
    latest_place,
    log_fields,
    moved_to,
    silent_calls,
    unread_words,
)
from ndnapp.cli import dispatch_keeping, dispatch_warnings
from ndnapp.cli.common import (
    FILE,
    FOLDER,
    Amount,
    json_option,
    local_time,
    print_json,
    print_table,
    report,
    say,
)
from ndnapp.cli.conversation import message_text, read_photo, save_photo
from ndnapp.cli.dispatch_common import KINDS, as_option, at_office, number_argument, report_call
from ndnapp.cli.dispatch_display import (
    ALERTS,
    departure_words,
    describe_call,
    log_lines,
    place_words,
    standing_words,
    whereabouts_of,
)
from ndnapp.cli.dispatch_surge import COMMANDS
from ndnapp.cli.maps import chosen_map, map_option
from ndnapp.maps.addresses import nearest_words, whereabouts

log = logging.getLogger(__name__)


@click.group()
def dispatch() -> None:
    """A dispatcher's commands. The running office carries out what they record.

    \b
    Example:
      ndnapp dispatch list --db misaki.db
      ndnapp dispatch say --db misaki.db 1 "An engine is on its way"
    """


for _command in (*COMMANDS, *dispatch_keeping.COMMANDS, *dispatch_warnings.COMMANDS):
    dispatch.add_command(_command)


@dispatch.command("list")
@at_office
@click.option("--all", "everything", is_flag=True, help="Also closed calls, and those that others have.")
@click.option(
    "--find", metavar="TEXT", default="", help="Only those with all these words, in any letter case."
)
@click.option("--kind", type=click.Choice(KINDS), help="Only those of this kind.")
@click.option("--priority", type=click.Choice(PRIORITIES), help="Only those of this priority.")
@click.option("--unsent", is_flag=True, help="Only those that nobody is going to, or has reached.")
@map_option
@json_option
def list_calls(
    store: OfficeStore,
    everything: bool,
    find: str,
    kind: str | None,
    priority: str | None,
    unsent: bool,
    as_json: bool,
) -> None:
    """List the office's open calls: the real ones first, then by priority, and then the oldest first."""
    sent, map_file = store.sent(), chosen_map()
    listed = store.calls() if everything else store.open_calls()
    silent = silent_calls(store.crews_out())  # Closing a call does not stop that alarm.
    listed += [each for each in map(store.by_number, silent) if not everything and not each.is_open]
    left = [each for each in store.recently_left() if has_just_left(each)]
    calls = [
        call
        for call in matching(store, listed, find, lambda each: whereabouts_of(each, map_file))
        if kind in (None, call.facts.kind.name.lower())
        and priority in (None, call.priority)
        and not (unsent and any(each.is_out or "arrived" in each.times for each in sent.get(call.number, ())))
    ]
    calls.sort(
        key=lambda call: (
            bool(call.exercise),
            PRIORITIES.index(call.priority),
            call.made_at or call.received_at,
        )
    )
    crews = {call.number: crew_fields(sent.get(call.number, ())) for call in calls}
    unread = [call.read_up_to != store.transcript(call).received_without_gap() for call in calls]
    rows = [(call, new, whereabouts_of(call, map_file)) for call, new in zip(calls, unread, strict=True)]
    if as_json:
        views = [{**call_fields(c), **near, **crews[c.number], "unread": new} for c, new, near in rows]
        print_json({"calls": views} | ({"left": list(map(call_fields, left))} if left else {}))
        return
    for each in left:
        say(f"{departure_words(each)}.")
    print_table(
        [
            "No.",
            "",
            "Received",
            "Made",
            "Kind",
            "Priority",
            "Standing",
            "Sent",
            "Place",
            *["Nearest"] * bool(map_file),
            "",
            "Text",
        ],
        (
            [
                c.number,
                "ALERT"
                if alert_of(c) or c.number in silent or (crews[c.number]["crew_alert"] and not c.finished)
                else "new" * new,
                local_time(c.received_at),
                "unknown" if c.made_at is None else local_time(c.made_at) * (c.made_at != c.received_at),
                c.facts.kind.name.lower(),
                c.priority,
                standing_words(c),
                ", ".join(f"{each['unit']} ({each['step']})" for each in crews[c.number]["sent"]),
                place_words(c.facts.location),
                *[nearest_words(near)] * bool(map_file),
                c.assessment.verdict,
                c.facts.text,
            ]
            for c, new, near in rows
        ),
    )


@dispatch.command()
@at_office
@number_argument
@click.option("--into", type=FOLDER, help="Save the caller's photos in this folder.")
@map_option
@json_option
def show(store: OfficeStore, number: int, into: Path | None, as_json: bool) -> None:
    """Show a call with its conversation, and tell the caller that it has been read."""
    map_file = chosen_map()
    may_read = not store.is_standby and not (store.path and why_unwritable(store.path))
    with store.atomically() if may_read else nullcontext():
        call = Dispatcher(store).read(number) if may_read else store.by_number(number)
        messages = [each for each in store.transcript(call).whole_call() if each.kind in SHOWN_KINDS]
    listed = [
        {
            "from": "office" if each.outgoing else "caller",
            "kind": SHOWN_KINDS[MessageKind(each.kind)],
            "text": message_text(each),
            "at": each.at,
            "via": each.via or None,
            "delivered": bool(each.delivered),
            "file": str(save_photo(each, into, str(number)))
            if into and each.kind == MessageKind.PHOTO
            else None,
        }
        for each in messages
    ]
    latest = store.transcript(call).latest_position()
    crews = crew_fields(store.sent(number).get(number, ()))
    if as_json:
        more = {"history": call.history, "messages": listed, "moved_to": moved_to(store.transcript(call))}
        print_json(
            {**call_fields(call), **whereabouts_of(call, map_file), **crews, **more, "log": log_fields(call)}
        )
        return
    for line in describe_call(call, map_file, messages):
        say(line)
    if crews["crew_alert"] == "silent" or (crews["crew_alert"] and not call.finished):
        say(f"  ALERT: {ALERTS[crews['crew_alert']]}")
    for sent in crews["sent"]:
        say(
            f"  Sent {sent['unit']}: {sent['step'].replace('_', ' ')} at {local_time(sent['times'][sent['step']])}"
        )
    if latest:
        say(f"  At {local_time(latest[1])} the caller's phone was at {place_words(latest[0])}")
    for message, fields in zip(messages, listed, strict=True):
        who = (message.via or "office") if message.outgoing else "caller"
        who += "" if message.delivered or message.via else ", NOT DELIVERED YET"
        say(f"  {local_time(message.at)} {who}: {fields['text']} {fields['file'] or ''}".rstrip())
    for line in log_lines(call):
        say(line)


@dispatch.command("say")
@at_office
@number_argument
@click.argument("text", required=False)
@click.option("--photo", type=FILE, help="A JPEG, PNG or WebP file.")
@json_option
def say_to_caller(
    store: OfficeStore, number: int, text: str | None, photo: Path | None, as_json: bool
) -> None:
    """Send TEXT or a photo to the caller. It is repeated until it arrives."""
    if text is None and not photo:
        raise click.UsageError("give a TEXT or a --photo")
    with store.atomically():
        if text is not None:
            Dispatcher(store).say(number, text)
        if photo:
            Dispatcher(store).send_photo(number, read_photo(photo))
    report_call(store, number, as_json, "Queued. `ndnapp dispatch show` says when it has been delivered.")


@dispatch.command("ask-photo")
@at_office
@number_argument
@json_option
def ask_photo(store: OfficeStore, number: int, as_json: bool) -> None:
    """Let the caller's photos that wait for a better link cross the radio. That can take many minutes."""
    Dispatcher(store).ask_for_photo(number)
    report_call(store, number, as_json, "Asked. `ndnapp dispatch show` has each photo once it has come.")


@dispatch.command()
@at_office
@number_argument
@json_option
def callback(store: OfficeStore, number: int, as_json: bool) -> None:
    """Ring the caller, at whichever node and whenever it next appears."""
    Dispatcher(store).call_back(number)
    report_call(store, number, as_json, "Calling back. `ndnapp dispatch show` says when it has got through.")


@dispatch.command()
@at_office
@number_argument
@click.argument("office", required=False)
@click.option("--note", default="", help="For the other office's dispatcher.")
@click.option("--cancel", is_flag=True, help="Stop offering the call.")
@click.option("--timeout", type=Amount(0), default=10, help="Seconds to wait for its acceptance.")
@as_option
@json_option
def transfer(
    store: OfficeStore,
    number: int,
    office: str | None,
    note: str,
    cancel: bool,
    timeout: float,
    dispatcher: str,
    as_json: bool,
) -> None:
    """Give a call to another OFFICE of the same service. It stays here until that one accepts."""
    if cancel == (office is not None):
        raise click.UsageError("give either an OFFICE or --cancel")
    if office is None:
        Dispatcher(store).cancel_transfer(number)
        words = "No longer offered. If the offer had arrived, that office stands down when it hears."
        report_call(store, number, as_json, words)
        return
    office = Dispatcher(store, dispatcher).transfer(number, office, note)
    if (known := Surroundings(store.outlines).names) and office not in known:
        log.warning("%s is none of the offices near this one, which are %s", office, ", ".join(known))
    _warn_of_crews(store, number)
    deadline = clock.steady() + timeout
    while (standing := store.by_number(number).standing) == Standing.TRANSFERRING:
        if clock.steady() > deadline:
            raise NdnappError(
                f"{office} has not accepted yet, so call {number} is still yours. "
                "After 45 s it comes back with an alert; check the name, or use --cancel"
            )
        time.sleep(0.05)
    words = (
        f"{office} has call {number}."
        if standing == Standing.TRANSFERRED
        else f"Call {number} is {standing}."
    )
    report_call(store, number, as_json, words)


@dispatch.command()
@at_office
@number_argument
@as_option
@json_option
def close(store: OfficeStore, number: int, dispatcher: str, as_json: bool) -> None:
    """End a call. It prints any of the caller's messages that nobody had read. `reopen` undoes it."""
    with store.atomically():
        transcript = store.transcript(call := store.by_number(number))
        unread = unread_words(call, transcript)
        texts = [message_text(each) for each in transcript.whole_call() if each.id in unread]
        Dispatcher(store, dispatcher).close(number)
    for each in texts:
        log.warning("nobody had read this from the caller: %s", each)
    _warn_of_crews(store, number)
    report({**call_fields(store.by_number(number)), "unread_texts": texts}, as_json, f"Closed call {number}.")


@dispatch.command()
@at_office
@number_argument
@as_option
@json_option
def reopen(store: OfficeStore, number: int, dispatcher: str, as_json: bool) -> None:
    """Put a closed call back in the queue. A caller whose page is still open can then go on."""
    Dispatcher(store, dispatcher).reopen(number)
    report_call(store, number, as_json, f"Call {number} is open.")


def _warn_of_crews(store: OfficeStore, number: int) -> None:
    for each in (each for each in store.sent(number).get(number, ()) if each.is_out):
        state = "is still out on" if each.has_accepted else "has NOT ANSWERED"
        log.warning("%s %s call %d; `ndnapp dispatch recall` stands them down", each.unit, state, number)


@dispatch.command()
@at_office
@number_argument
@json_option
def release(store: OfficeStore, number: int, as_json: bool) -> None:
    """Put a call back in the queue, when the dispatcher who took it has gone."""
    Dispatcher(store).release(number)
    report_call(store, number, as_json, f"Anyone can take call {number}.")


@dispatch.command()
@at_office
@number_argument
@map_option
def pidf(store: OfficeStore, number: int) -> None:
    """Print a call's latest place and its address as PIDF-LO, for another emergency system."""
    from ndnapp.exchange.pidf import write_pidf

    facts = (call := store.by_number(number)).facts
    if moved := latest_place(call, store.transcript(call)):
        (place, at), method = moved, None
    elif placing := call.last(Act.PLACE):
        place, at, method = facts.location, placing.at, "Manual"
    elif facts.has_place:
        age = None if Mark.BY_HAND in facts.marks else facts.fix_age_s
        place, at, method = facts.location, call.received_at - (age or 0), None if facts.has_fix else "Cell"
    else:
        raise InputError(f"call {number} has no place; set it with `dispatch edit --at`")
    near = nearest_words(whereabouts(chosen_map(), place if moved or facts.has_fix else None))
    # Typed words are not parsed into streets and numbers, which could misread them.
    civic = {"LMK": near, "LOC": facts.details.address, "FLR": facts.details.floor}
    click.echo(write_pidf(place, call.id.hex(), at, method, civic), nl=False)
