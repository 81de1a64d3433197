"""The commands that begin and end an exercise, at an office or on a commander's device."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from ndnapp.base.errors import InputError
from ndnapp.base.typed import Json
from ndnapp.call.office.exercises import Exercises
from ndnapp.cli.common import (
    bundle_option,
    database_of,
    db_option,
    json_option,
    local_time,
    print_json,
    print_table,
    report,
)
from ndnapp.cli.dispatch_common import opened_office, warn_if_stopped
from ndnapp.credentials.bundle import Bundle


class _AtOffice:
    def __init__(self, database: Path) -> None:
        self._database = database

    def _do(self, act: Callable[[Exercises], object]) -> Any:
        with opened_office(self._database) as store:
            return msgspec.to_builtins(act(Exercises(store)))

    def listed(self) -> list[Json]:
        return list(self._do(Exercises.all))

    def begin(self, name: str, others: Sequence[str]) -> Json:
        warn_if_stopped(self._database)
        return dict(self._do(lambda exercises: exercises.begin(name, others)))

    def end(self, exercise: str) -> Json:
        warn_if_stopped(self._database)
        return dict(self._do(lambda exercises: exercises.end(exercise)))


class _OnDevice:
    def __init__(self, bundle: Path, db: Path | None) -> None:
        from ndnapp.cli.staff_common import Handle  # Slow to import.
        from ndnapp.responder.commands import exercises

        self._ask, self._commands = Handle(bundle, db, False).ask, exercises

    def listed(self) -> list[Json]:
        return [dict(each) for each in self._ask(self._commands.exercises, everything=True)["exercises"]]

    def begin(self, name: str, others: Sequence[str]) -> Json:
        if others:
            raise InputError("an exercise with offices begins at one of them; give an office's --bundle")
        return dict(self._ask(self._commands.begin_exercise, name))

    def end(self, exercise: str) -> Json:
        return dict(self._ask(self._commands.end_exercise, exercise))


def _keeper(bundle: Path, db: Path | None) -> _AtOffice | _OnDevice:
    if Bundle.load(bundle).role == "office":
        return _AtOffice(database_of(bundle, db))
    return _OnDevice(bundle, db)


@click.group()
def exercise() -> None:
    """Begin and end exercises. Give an office's bundle, or a commander's or dispatcher's."""


@exercise.command()
@bundle_option
@db_option
@click.argument("name")
@click.option("--with", "others", metavar="OFFICE", multiple=True, help="Another office that takes part.")
@json_option
def begin(bundle: Path, db: Path | None, name: str, others: tuple[str, ...], as_json: bool) -> None:
    """Begin an exercise called NAME. Nothing belongs to it unless it is given --exercise."""
    begun = _keeper(bundle, db).begin(name, others)
    report(begun, as_json, f"The exercise {begun['name']} has begun. Its id is {begun['id']}.")


@exercise.command()
@bundle_option
@db_option
@click.argument("which", metavar="[ID]", required=False)
@json_option
def end(bundle: Path, db: Path | None, which: str | None, as_json: bool) -> None:
    """End an exercise for all: its calls, callouts, incidents and warnings. Give its ID if several are going on."""
    keeper = _keeper(bundle, db)
    going_on = [which] if which else [each["id"] for each in keeper.listed() if each["ended_at"] is None]
    if len(going_on) != 1:
        raise InputError(
            f"say which exercise: {', '.join(going_on)}" if going_on else "no exercise is going on"
        )
    ended = keeper.end(going_on[0])
    report(ended, as_json, f"The exercise {ended['name']} has ended.")


@exercise.command("list")
@bundle_option
@db_option
@json_option
def list_exercises(bundle: Path, db: Path | None, as_json: bool) -> None:
    """List the exercises, with those that have ended."""
    listed = _keeper(bundle, db).listed()
    if as_json:
        print_json({"exercises": listed})
        return
    rows = (
        [
            e["id"],
            e["name"],
            local_time(e["began_at"]),
            local_time(e["ended_at"]) if e["ended_at"] else "GOING ON",
            ", ".join(e.get("offices", ())),
        ]
        for e in listed
    )
    print_table(["Id", "Name", "Began", "Ended", "Offices"], rows)
