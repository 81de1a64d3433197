import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.storage import why_unwritable
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.body import NOWHERE, Mark
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.review import matching
from ndnapp.call.office.store import PRIORITIES, OfficeStore, StoredCall
from ndnapp.call.office.views import SHOWN_KINDS, alert_of, call_fields, crew_fields, moved_to
from ndnapp.cli import dispatch_keeping, dispatch_warnings
from ndnapp.cli.common import (
    FILE,
    FOLDER,
    Amount,
    json_option,
    local_time,
    print_json,
    print_table,
    say,
)
from ndnapp.cli.conversation import message_text, read_photo, save_photo
from ndnapp.cli.dispatch_common import KINDS, at_office, number_argument, report_call
from ndnapp.cli.dispatch_surge import COMMANDS
from ndnapp.cli.maps import chosen_map, map_option
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import Whereabouts, nearest_words, whereabouts
from ndnapp.maps.map_file import MapFile

_CAME_AS = {
    "backup": "No covering office answered, so it came to this one as a backup",
    "near": "It lies OUTSIDE this office's area, but within its accuracy of it, and no covering office answered",
    "last_resort": "No other office answered, so it came to this one as the last resort",
    "unseen": "Nobody at its own office had seen it, so it came to this one as a backup",
    "again": "This office had lost it, so its caller has sent it again",
    "phone": "It came by phone, and was entered here",
    "radio": "It came by radio, and was entered here",
    "foot": "It came on foot, and was entered here",
}
_UNITS = (86_400, "days"), (3600, "hours"), (60, "minutes")
_ALERTS = {
    "taken_elsewhere": "another office has taken this call. Check with them, and then close it",
    "not_accepted": "the transfer was not accepted, so this call is yours again",
    "unseen": "nobody has seen this call, so it is being shown at the backup offices too",
    "silent": "someone who was sent has not answered. Reach them another way, or recall them and send another",
    "gave_up": "those who were sent have cleared without arriving. Send another",
}


def _place(location: Location) -> str:
    if location == NOWHERE:
        return "UNKNOWN: ask the caller"
    radius = "" if location.accuracy_m is None else f" within {location.accuracy_m:,.0f} m"
    return f"lat {location.lat:.6f}, lon {location.lon:.6f}{radius}"


def _span(seconds: float) -> str:
    size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds // size:,.0f} {unit}"


def _whereabouts(call: StoredCall, map_file: MapFile | None) -> Whereabouts:
    """The middle of a carrier's circle is nobody's address."""
    return whereabouts(map_file, call.body.location if call.body.has_fix else None)


def _standing(call: StoredCall) -> str:
    if Mark.PRACTICE in call.body.marks:
        return "PRACTICE"
    if call.withdrawn_at is not None and call.is_open:
        return f"{call.standing}, WITHDRAWN"
    return "closed" if call.closed_at else call.standing


def describe_call(call: StoredCall, map_file: MapFile | None = None) -> Iterator[str]:
    body, assessment = call.body, call.assessment
    yield f"Call {call.number}: {body.kind.name.lower()}, at {local_time(call.received_at)}, {_standing(call)}"
    if alert := alert_of(call):
        yield f"  ALERT: {_ALERTS[alert]}"
    if call.withdrawn_at is not None:
        yield f"  The caller WITHDREW this call at {local_time(call.withdrawn_at)}. Only a dispatcher closes it"
    yield f"  Text: {body.text}"
    yield f"  Place: {_place(body.location)}"
    if near := nearest_words(_whereabouts(call, map_file)):
        yield f"  On the map: {near}"
    yield f"  The place is {assessment.verdict.upper()}: {assessment.reason}"
    if body.fix_age_s is not None:
        doubt = ". It is OLD: ask where they are now" if body.has_old_fix else ""
        yield f"  The phone's fix was {_span(body.fix_age_s)} old when the call was sent{doubt}"
    for label, words in zip(("Name", "Address", "Floor"), body.details[:3], strict=True):
        yield from [f"  {label}: {words}"] * bool(words)
    if Mark.BY_HAND in body.marks:
        own = _place(body.details.fix) if body.details.fix else "none"
        yield f"  The caller set that place by hand. The phone's own fix: {own}"
    for mark, unable in ((Mark.CANNOT_HEAR, "hear"), (Mark.CANNOT_SPEAK, "speak")):
        yield from [f"  The caller cannot {unable}"] * (mark in body.marks)
    if assessment.circle:
        yield f"  Carrier's circle: {_place(assessment.circle)}"
    if body.note:
        yield f"  Medical note: {body.note}"
    if body.awaited:
        yield "  The rest of this call has not come yet. It may hold more words, and a medical note"
    if call.made_at is None:
        yield "  The caller's clock is wrong, so it is not known when this call was made"
    elif call.made_at != call.received_at:
        yield f"  Made at {local_time(call.made_at)} by the caller's clock, which may be wrong"
        yield f"  It came {_span(call.received_at - call.made_at)} after that"
    if call.came_as in _CAME_AS:
        yield f"  {_CAME_AS[call.came_as]}"
    if call.priority != "normal":
        yield f"  Priority: {call.priority}"
    if call.incident:
        yield f"  Incident: {call.incident}"
    if call.taken_by:
        yield f"  Taken by {call.taken_by}"
    if call.transfer_from:
        yield f"  Transferred from {call.transfer_from}"
    if call.transfer_to:
        yield f"  Transfer to {call.transfer_to}"
    yield from (f"  Earlier | {line}" for line in call.history.splitlines())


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
    """List the office's open calls: by priority, and then the oldest first."""
    sent = store.sent()
    calls = [
        call
        for call in matching(store, store.calls() if everything else store.open_calls(), find)
        if kind in (None, call.body.kind.name.lower())
        and priority in (None, call.priority)
        and not (unsent and any(each.is_out or "arrived" in each.times for each in sent.get(call.number, ())))
    ]
    calls.sort(key=lambda call: (PRIORITIES.index(call.priority), call.made_at or call.received_at))
    crews = {call.number: crew_fields(sent.get(call.number, ())) for call in calls}
    unread = [call.read_up_to != store.transcript(call).received_without_gap() for call in calls]
    map_file = chosen_map()
    rows = [(call, new, _whereabouts(call, map_file)) for call, new in zip(calls, unread, strict=True)]
    if as_json:
        listed = [{**call_fields(c), **near, **crews[c.number], "unread": new} for c, new, near in rows]
        print_json({"calls": listed})
        return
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
                "ALERT" if alert_of(c) or (crews[c.number]["crew_alert"] and not c.finished) else "new" * new,
                local_time(c.received_at),
                "unknown" if c.made_at is None else local_time(c.made_at) * (c.made_at != c.received_at),
                c.body.kind.name.lower(),
                c.priority,
                _standing(c),
                ", ".join(f"{each['unit']} ({each['step']})" for each in crews[c.number]["sent"]),
                _place(c.body.location),
                *[nearest_words(near)] * bool(map_file),
                c.verdict,
                c.body.text,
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
        print_json({**call_fields(call), **_whereabouts(call, map_file), **crews, **more})
        return
    for line in describe_call(call, map_file):
        say(line)
    if crews["crew_alert"] and not call.finished:
        say(f"  ALERT: {_ALERTS[crews['crew_alert']]}")
    for sent in crews["sent"]:
        say(
            f"  Sent {sent['unit']}: {sent['step'].replace('_', ' ')} at {local_time(sent['times'][sent['step']])}"
        )
    if latest:
        say(f"  At {local_time(latest[1])} the caller's phone was at {_place(latest[0])}")
    for message, fields in zip(messages, listed, strict=True):
        who = fields["from"] if message.delivered else "office, NOT DELIVERED YET"
        say(f"  {local_time(message.at)} {who}: {fields['text']} {fields['file'] or ''}".rstrip())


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
@json_option
def transfer(
    store: OfficeStore,
    number: int,
    office: str | None,
    note: str,
    cancel: bool,
    timeout: float,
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
    Dispatcher(store).transfer(number, office, note)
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
@json_option
def close(store: OfficeStore, number: int, as_json: bool) -> None:
    """End a call."""
    Dispatcher(store).close(number)
    report_call(store, number, as_json, f"Closed call {number}.")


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
def pidf(store: OfficeStore, number: int) -> None:
    """Print a call's location as PIDF-LO, for another emergency system."""
    from ndnapp.exchange.pidf import write_pidf

    call = store.by_number(number)
    if not call.body.has_place:
        raise InputError(f"call {number} has no place")
    method = None if call.body.has_fix else "Cell"
    age = None if Mark.BY_HAND in call.body.marks else call.body.fix_age_s
    click.echo(write_pidf(call.body.location, call.id.hex(), call.received_at - (age or 0), method), nl=False)
