"""A dispatcher's commands for calls that come by other ways, for sending staff, and for many calls at once."""

import asyncio
import json
import logging
from pathlib import Path

import click

from ndnapp.base.errors import InputError
from ndnapp.base.typed import Json
from ndnapp.call.messages.body import NOWHERE, Kind
from ndnapp.call.messages.details import Details
from ndnapp.call.office.call_log import OFF_THE_NETWORK, PRIORITIES
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.peers import Surroundings, coverage_words, outlines_of
from ndnapp.call.office.review import call_log, call_log_csv
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.views import call_fields, crew_fields
from ndnapp.cli.common import (
    FILE,
    bundle_option,
    database_of,
    db_option,
    json_option,
    print_json,
    print_table,
    report,
    say,
)
from ndnapp.cli.dispatch_common import (
    KINDS,
    as_option,
    at_office,
    number_argument,
    opened_office,
    report_call,
)
from ndnapp.cli.maps import chosen_map, map_option
from ndnapp.cli.output import write_output
from ndnapp.cli.places import read_place
from ndnapp.credentials.files import database_beside
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import nearest_words, whereabouts

log = logging.getLogger(__name__)
numbers_argument = click.argument("numbers", nargs=-1, required=True, type=click.IntRange(min=1))


def _through_device(store: OfficeStore, method: str, *arguments: object) -> Json:
    from ndnapp.responder.control import Remote  # Slow to import.
    from ndnapp.responder.sending import Sending

    if not (bundle := store.staff_bundle):
        raise InputError("start the office with --staff-bundle to send staff and open incidents")
    device = Remote(bundle, database_beside(bundle))
    result = asyncio.run(getattr(Sending(store, device.perform, chosen_map()), method)(*arguments))
    if not device.was_running:
        log.warning("`ndnapp responder` is not running on %s, so staff neither hear nor are heard", bundle)
    return dict(result)


def _checked_place(store: OfficeStore, text: str) -> Location:
    place = read_place(text)
    if near := nearest_words(whereabouts(chosen_map(), place)):
        log.warning("that is %s", near)
    if doubt := coverage_words(Surroundings(store.outlines).coverage(place)):
        log.warning("%s; `ndnapp dispatch edit --at` corrects it", doubt)
    return place


def _report_crews(store: OfficeStore, number: int, as_json: bool, words: str) -> None:
    call = store.by_number(number)
    report({**call_fields(call), **crew_fields(store.sent(number).get(number, []))}, as_json, words)


@click.command()
@at_office
@click.argument("text")
@click.option("--at", "place", metavar="PLACE", help="Coordinates, or with --map an address.")
@click.option("--by", type=click.Choice(OFF_THE_NETWORK), default="phone", help="How it came.")
@click.option("--kind", type=click.Choice(KINDS), default="other", help="What is needed.")
@click.option("--note", default="", help="A medical note.")
@click.option("--name", default="", help="The caller's, with any number to ring.")
@click.option("--address", default="", help="As the caller gave it.")
@click.option("--exercise", metavar="ID", help="It belongs to this exercise, and is not real.")
@as_option
@map_option
@json_option
def add(
    store: OfficeStore,
    text: str,
    place: str | None,
    by: str,
    kind: str,
    note: str,
    name: str,
    address: str,
    exercise: str | None,
    dispatcher: str,
    as_json: bool,
) -> None:
    """Enter a call that came by phone, by radio or on foot."""
    call = Dispatcher(store, dispatcher).enter(
        text,
        NOWHERE if place is None else _checked_place(store, place),
        by,
        Kind[kind.upper()],
        note,
        Details(name, address),
        exercise,
    )
    report_call(store, call.number, as_json, f"Entered call {call.number}.")


@click.command()
@at_office
@number_argument
@click.option("--at", "place", metavar="PLACE", help="Coordinates, or with --map an address.")
@click.option("--address", help="As the caller gave it.")
@click.option("--floor", help="As the caller gave it.")
@click.option("--name", help="The caller's, with any number to ring.")
@click.option("--kind", type=click.Choice(KINDS), help="What is needed.")
@click.option("--text", help="What has happened. Only in a call that was entered.")
@click.option("--note", "medical_note", help="A medical note. Only in a call that was entered.")
@as_option
@map_option
@json_option
def edit(
    store: OfficeStore, number: int, place: str | None, dispatcher: str, as_json: bool, **words: str | None
) -> None:
    """Set or correct a call's place and particulars. Any crew's card follows."""
    given = {name: value for name, value in words.items() if value is not None}
    if not given and place is None:
        raise click.UsageError("give something to change, such as --at or --address")
    Dispatcher(store, dispatcher).correct(
        number, given, None if place is None else _checked_place(store, place)
    )
    report_call(store, number, as_json, f"Call {number} has been corrected.")


@click.command()
@at_office
@number_argument
@click.argument("name")
@json_option
def take(store: OfficeStore, number: int, name: str, as_json: bool) -> None:
    """Take a call as the dispatcher NAME, so that no other does."""
    Dispatcher(store).take(number, name)
    report_call(store, number, as_json, f"{name} has call {number}.")


@click.command()
@at_office
@number_argument
@click.argument("level", type=click.Choice(PRIORITIES))
@as_option
@json_option
def priority(store: OfficeStore, number: int, level: str, dispatcher: str, as_json: bool) -> None:
    """Move a call up or down the queue."""
    Dispatcher(store, dispatcher).prioritise(number, level)
    report_call(store, number, as_json, f"Call {number} is {level}.")


@click.command("say-many")
@at_office
@click.argument("text")
@numbers_argument
@json_option
def say_many(store: OfficeStore, text: str, numbers: tuple[int, ...], as_json: bool) -> None:
    """Send TEXT to the callers of several calls. It does not mark them as read."""
    result = Dispatcher(store).say_to_many(numbers, text)
    skipped = f" Ended, or with no caller on the network: {', '.join(map(str, result['skipped']))}."
    report(result, as_json, f"Callers written to: {len(result['told'])}." + skipped * bool(result["skipped"]))


@click.command()
@at_office
@click.argument("name")
@click.argument("staff", nargs=-1)
@click.option("--disband", is_flag=True, help="Forget the unit instead.")
@json_option
def unit(store: OfficeStore, name: str, staff: tuple[str, ...], disband: bool, as_json: bool) -> None:
    """Name a vehicle or a team, with the STAFF who are in it."""
    if disband == bool(staff):
        raise click.UsageError("give either its STAFF or --disband")
    Dispatcher(store).name_unit(name, staff)
    report({"units": store.units()}, as_json, f"{name}: {', '.join(staff) or 'disbanded'}.")


@click.command()
@at_office
@number_argument
@json_option
def crews(store: OfficeStore, number: int, as_json: bool) -> None:
    """List the units and staff who could go to a call: the readiest first, and of those the nearest."""
    found = _through_device(store, "candidates", number)
    if as_json:
        print_json(found)
        return
    rows = ([c["name"], c["role"], c["state"], c["distance_m"], " ".join(c["staff"])] for c in found["crews"])
    print_table(["Name", "Role", "State", "Metres", "Staff"], rows)


@click.command()
@at_office
@number_argument
@click.argument("crew", nargs=-1, required=True)
@as_option
@map_option
@json_option
def send(store: OfficeStore, number: int, crew: tuple[str, ...], dispatcher: str, as_json: bool) -> None:
    """Send units or staff to a call. When one accepts, the caller is told that help is coming."""
    _through_device(store, "send", number, crew, dispatcher)
    _report_crews(
        store, number, as_json, f"Sent {', '.join(crew)}. `ndnapp dispatch show` has their answers."
    )


@click.command()
@at_office
@number_argument
@click.argument("crew")
@json_option
def recall(store: OfficeStore, number: int, crew: str, as_json: bool) -> None:
    """Tell a unit or a member of staff that they are no longer needed at a call."""
    _through_device(store, "recall", number, crew)
    _report_crews(store, number, as_json, f"Recalled {crew}.")


@click.command()
@at_office
@numbers_argument
@click.option(
    "--incident", metavar="ID", help="The start of its id. By default, a new one is opened from the first."
)
@json_option
def join(store: OfficeStore, numbers: tuple[int, ...], incident: str | None, as_json: bool) -> None:
    """Join calls about one event to one incident."""
    found = _through_device(store, "join", numbers, incident)["id"]
    report({"incident": found, "calls": numbers}, as_json, f"Joined to the incident {found}.")


@click.command()
@bundle_option
@db_option
@number_argument
@json_option
def offices(bundle: Path, db: Path | None, number: int, as_json: bool) -> None:
    """List the offices near this one, with any that covers a call's place first."""
    from ndnapp.credentials.bundle import Bundle  # Slow to import.

    with opened_office(database_of(bundle, db)) as store:
        facts = store.by_number(number).facts
    peers = Surroundings(outlines_of(Bundle.load(bundle, "office"))).peers(
        facts.location if facts.has_place else None
    )
    if as_json:
        print_json({"offices": peers})
    elif peers:
        print_table(
            ["Office", "Metres", ""], ([p["name"], p["distance_m"], "covers it" * p["covers"]] for p in peers)
        )
    else:
        say("This bundle names no other office. A transfer takes any office's name.")


@click.command()
@at_office
@click.argument("file", type=FILE)
@click.option("--exercise", metavar="ID", help="The calls of this exercise, in place of the real ones.")
@json_option
def export(store: OfficeStore, file: Path, exercise: str | None, as_json: bool) -> None:
    """Write every real call, with its times in UTC, to a .csv or .json FILE."""
    if exercise:
        Exercises(store).named(exercise)
    if file.suffix.lower() == ".csv":
        write_output(file, call_log_csv(store, exercise))
    elif file.suffix.lower() == ".json":
        data = json.dumps({"call_log": call_log(store, exercise)}, ensure_ascii=False).encode()
        write_output(file, data, is_ours=lambda start: start.startswith(b'{"call_log"'))
    else:
        raise InputError(f"{file} must end in .csv or .json")
    report({"file": str(file)}, as_json, f"Wrote {file}.")


COMMANDS = (add, edit, take, priority, say_many, unit, crews, send, recall, join, offices, export)
