"""The commands that play an exercise in a town, and report on one or on a real day."""

import json
import logging
import math
import shlex
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.cli.common import (
    FILE,
    FOLDER,
    Amount,
    json_option,
    local_time,
    print_json,
    print_table,
    report,
    run,
    say,
)
from ndnapp.cli.output import write_output

if TYPE_CHECKING:
    from ndnapp.responder.control import Remote
    from ndnapp.town.after_action import Scope
    from ndnapp.town.records import TownRecords

log = logging.getLogger(__name__)
_DAY = click.DateTime(["%Y-%m-%d", "%Y-%m-%dT%H:%M"])


async def _transport(town: "TownRecords") -> str | None:
    """As `town run` has chosen it. None is this machine's usual forwarder."""
    from ndnapp.town.forwarders import asked_for
    from ndnapp.town.running import answers

    if chosen := asked_for(town.settings):
        return chosen
    own = town.folder.resolve() / "ndn.sock"  # One may be left from a run that was killed.
    return f"unix://{own}" if own.exists() and await answers(f"unix://{own}") else None


def _end_all(town: "TownRecords", as_json: bool) -> None:
    from ndnapp.call.office.exercises import Exercises
    from ndnapp.responder.commands import exercises

    ended: dict[str, str] = {}
    for book in (Exercises(each) for each in town.stores.values() if not each.is_standby):
        ended |= {each.id: book.end(each.id).name for each in book.going_on()}
    for device in town.devices():
        for view in device.ask(exercises.exercises)["exercises"]:
            ended[view["id"]] = device.ask(exercises.end_exercise, view["id"])["name"]
    words = f"Ended: {', '.join(ended.values())}." if ended else "No exercise is going on."
    report({"ended": list(ended)}, as_json, words)


@click.command("exercise")
@click.argument("folder", type=FOLDER)
@click.option(
    "--scenario",
    "wanted",
    metavar="NAME|FILE",
    default="earthquake",
    help="One that is shipped, or a TOML file.",
)
@click.option(
    "--office",
    "named",
    metavar="NAME",
    multiple=True,
    help="One that takes part. By default, all but the last resort.",
)
@click.option("--language", type=click.Choice(["en", "ja"]), default="en", help="Of the callers' own words.")
@click.option("--speed", type=Amount(0.05, 1000), default=1, help="2 plays it in half the time.")
@click.option("--seed", type=int, default=1, help="Another gives other places.")
@click.option("--end", is_flag=True, help="End every exercise that is going on, and play nothing.")
@json_option
def play_exercise(
    folder: Path,
    wanted: str,
    named: tuple[str, ...],
    language: str,
    speed: float,
    seed: int,
    end: bool,
    as_json: bool,
) -> None:
    """Begin an exercise in the running town, and play a scenario of callers on its map.

    \b
    Example:
      ndnapp town exercise my-town --office Vaduz --office Schaan
    """
    from ndnapp.base.tasks import until
    from ndnapp.call.office.exercises import Exercises
    from ndnapp.credentials.office_keys import areas_of, is_last_resort
    from ndnapp.credentials.public import PublicParameters
    from ndnapp.maps.map_file import open_map
    from ndnapp.net.connection import Connection, NoAnswer
    from ndnapp.town.exercising import Players, Staging
    from ndnapp.town.records import TownRecords
    from ndnapp.town.scenario import places_of, read_scenario

    def tell(number: int, event: str, words: str) -> None:
        if as_json:
            print_json({"caller": number, "event": event, "words": words})
        else:
            say(f"{local_time(clock.now())} Caller {number} {event}{': ' * bool(words)}{words}")

    async def play(town: TownRecords) -> None:
        scenario, quoted = read_scenario(wanted), shlex.quote(str(folder))
        usual = [name for name, each in town.offices.items() if not is_last_resort(each.fields)]
        offices = [*map(town.office_called, named)] or usual or list(town.offices)
        if not (here := [each for each in offices if each in town.stores]):
            raise InputError(f"no such office has run; start the town with: ndnapp town run {quoted}")
        going_on = next((e for name in here for e in Exercises(town.stores[name]).going_on()), None)
        if going_on and named and set(offices) != set(going_on.offices):
            raise InputError(
                f"the exercise {going_on.name} is going on, with other offices; end it with --end"
            )
        offices = [each for each in going_on.offices if each in town.offices] if going_on else offices
        first = next(each for each in offices if each in town.stores)
        # A regional centre's area holds places whose own office takes no part.
        areas = [
            min(areas_of(town.offices[each].fields).items())[1]
            for each in [o for o in offices if o in usual] or offices
        ]
        map_file = open_map(folder / town.settings.map) if town.settings.map else None
        parts = list(zip(scenario.caller, places_of(scenario, map_file, areas, seed), strict=True))
        book, public = Exercises(town.stores[first]), PublicParameters.load(folder / "public.json")
        async with Connection(await _transport(town), quiet=True) as connection:
            try:
                await connection.require()
            except NoAnswer:
                raise NoAnswer(f"the town does not answer; start it with: ndnapp town run {quoted}") from None
            begun = going_on or book.begin(
                (scenario.name_ja if language == "ja" else "") or scenario.name, offices
            )
            stores = [town.stores[each] for each in offices if each in town.stores]
            await until(lambda: all(Exercises(each).get(begun.id) for each in stores), 10)
            where = ", ".join(begun.offices)
            words = (
                f"The exercise {begun.name} ({begun.id}) is going on at {where}, with {len(parts)} callers."
            )
            ending = (
                f"End it on a dispatcher's or commander's page, or with: ndnapp town exercise {quoted} --end"
            )
            report(
                {"exercise": begun.id, "offices": begun.offices, "callers": len(parts)},
                as_json,
                f"{words} {ending}",
            )
            staging = Staging(public, town.offices[first].service, begun.id, language, speed)
            async with Players(connection, staging, parts, tell) as players:
                try:
                    await until(
                        lambda: players.have_finished or not book.named(begun.id).is_going_on, math.inf, 0.5
                    )
                    await players.wind_up()
                finally:
                    if book.named(begun.id).is_going_on:
                        log.warning("the callers have gone, and the exercise goes on. %s", ending)
        if not as_json:
            say(f"For its report: ndnapp town report {quoted} report.html")

    with TownRecords(folder) as town:
        _end_all(town, as_json) if end else run(play(town), is_service=True)


def _exercise_scope(town: "TownRecords", devices: list["Remote"], wanted: str | None) -> "Scope":
    from ndnapp.call.office.exercises import Exercises
    from ndnapp.responder.commands.exercises import exercises
    from ndnapp.town.after_action import Scope

    views = (each for device in devices for each in device.ask(exercises, everything=True)["exercises"])
    scopes = {e["id"]: Scope(e["name"], e["began_at"], e["ended_at"], e["id"]) for e in views}
    for store in town.stores.values():
        scopes |= {e.id: Scope(e.name, e.began_at, e.ended_at, e.id) for e in Exercises(store).all()}
    if not scopes:
        raise InputError("the town has had no exercise; for a real day, give --day")
    if wanted and wanted not in scopes:
        listed = ", ".join(f"{key} ({each.title})" for key, each in scopes.items())
        raise InputError(f"the town has had no exercise {wanted}; it has had {listed}")
    return scopes[wanted] if wanted else max(scopes.values(), key=lambda each: each.since)


def _real_scope(day: datetime, until: datetime | None) -> "Scope":
    from ndnapp.town.after_action import Scope

    if not all(1971 <= each.year <= 9000 for each in (day, until or day)) or (until and until <= day):
        raise InputError("--day must be after 1970, and --until must be after --day")
    return Scope(f"{day:%Y-%m-%d}", day.timestamp(), (until or day + timedelta(days=1)).timestamp())


@click.command("report")
@click.argument("folder", type=FOLDER)
@click.argument("file", type=FILE)
@click.option("--exercise", metavar="ID", help="By default, the latest.")
@click.option("--day", type=_DAY, help="What was real, from this local time on, in place of an exercise.")
@click.option("--until", type=_DAY, help="By default, one day later.")
@click.option("--anonymous", is_flag=True, help="With no names, words, places or ids.")
@click.option(
    "--staff-bundle", "more", type=FILE, multiple=True, help="Another member, whose incidents to read too."
)
@json_option
def write_report(
    folder: Path,
    file: Path,
    exercise: str | None,
    day: datetime | None,
    until: datetime | None,
    anonymous: bool,
    more: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Write the after-action report of an exercise, or of a real day, to a .html, .csv or .json FILE.

    \b
    Example:
      ndnapp town report my-town quake.html --day 2027-01-17 --anonymous
    """
    from ndnapp.responder.commands.review import stories
    from ndnapp.town.after_action import compile_report
    from ndnapp.town.after_action_forms import as_page, as_table, times_table
    from ndnapp.town.records import TownRecords

    if (day and exercise) or (until and not day):
        raise click.UsageError("give either --exercise, or --day with perhaps --until")
    if (suffix := file.suffix.lower()) not in (".html", ".csv", ".json"):
        raise InputError(f"{file} must end in .html, .csv or .json")
    with TownRecords(folder) as town:
        devices = town.devices(more)
        scope = _real_scope(day, until) if day else _exercise_scope(town, devices, exercise)
        times = (0, None) if scope.exercise else (scope.since, scope.until)
        incidents = [
            each for device in devices for each in device.ask(stories, scope.exercise, *times)["incidents"]
        ]
        gaps = (
            [] if devices else ["No commander's or dispatcher's device has run here, so it has no incidents."]
        )
        made = compile_report(scope, town.stores, incidents, town.warnings(), anonymous=anonymous, gaps=gaps)
    if suffix == ".json":
        write_output(
            file, json.dumps(made).encode(), is_ours=lambda start: start.startswith(b'{"after_action"')
        )
    else:
        write_output(file, as_page(made) if suffix == ".html" else as_table(made))
    for each in made["gaps"]:
        log.warning("%s", each)
    what = f"the EXERCISE {scope.title}" if scope.exercise else f"what was real on {scope.title}"
    fields = {
        "file": str(file),
        "exercise": scope.exercise,
        "calls": len(made["calls"]),
        "times": made["times"],
    }
    report(
        fields,
        as_json,
        f"Wrote {file}, on {what}. Calls: {len(made['calls'])}; victims: {sum(made['victims'].values())}.",
    )
    if not as_json:
        print_table(*times_table(made))
