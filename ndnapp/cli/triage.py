from collections.abc import Callable
from pathlib import Path
from typing import Unpack

import click

from ndnapp.base.storage import from_text, read_bytes, to_text
from ndnapp.cli import triage_display as display
from ndnapp.cli.common import FILE, json_option, print_json, say
from ndnapp.cli.output import write_output
from ndnapp.cli.staff_common import Handle, at_option, by_radio_option, incident_option, on_device
from ndnapp.cli.tags import tag
from ndnapp.exchange.numbers import parse_decimal
from ndnapp.log.attachments import MAX_ATTACHMENT_BYTES
from ndnapp.responder.commands import triage as victims
from ndnapp.triage.answers import split_pairs
from ndnapp.triage.details import OLDEST, SEXES
from ndnapp.triage.protocols import PROTOCOLS
from ndnapp.triage.vocabulary import CATEGORIES, STAGES

_PROTOCOL_HELP = f"One of {', '.join(PROTOCOLS)}."


@click.group()
def triage() -> None:
    """Assess victims, tag them, and follow them to hospital. No clinician has reviewed these protocols.

    \b
    Examples:
      ndnapp triage assess --protocol start walks=no rr=34
      ndnapp triage add --protocol start walks=no rr=34 --at 34.49,135.31
    """


triage.add_command(tag)


@triage.command()
@click.option("--protocol", required=True, metavar="NAME", help=_PROTOCOL_HELP)
@click.argument("answers", nargs=-1, metavar="[ANSWER=VALUE]...")
@json_option
def assess(protocol: str, answers: tuple[str, ...], as_json: bool) -> None:
    """Give a category, with no network or keys. On a terminal, it asks for what is missing."""
    result = display.interview(protocol, split_pairs(answers), as_json=as_json)
    print_json(result._asdict()) if as_json else display.print_result(result)


def _photo_of(_: click.Context, __: click.Parameter, path: Path | None) -> str | None:
    return to_text(read_bytes(path, "the photo", MAX_ATTACHMENT_BYTES)) if path else None


def _observations(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--photo", type=FILE, callback=_photo_of),
        click.option("--paper-tag", metavar="NUMBER", help="The number on your service's own tag."),
        click.option("--sex", help=f"One of {', '.join(SEXES)}."),
        click.option(
            "--age-months", type=click.IntRange(0, 12 * OLDEST), help="For a baby, in place of --age."
        ),
        click.option("--age", type=click.IntRange(0, OLDEST), help="In years."),
        click.option("--name"),
        click.option("--note"),
        click.option("--ambulance", metavar="NAME", help="With the stage evacuated."),
        click.option("--level", type=click.IntRange(1, 5), help="A clinician's MAT/SET level."),
        click.option("--place", help="The post or hospital of that stage."),
        click.option("--stage", help=f"One of {', '.join(STAGES)}."),
        at_option("Where they are. A new victim is by default where you last said you were."),
        click.option("--reason", help="Why a clinician overrides the category."),
        click.option("--category", help=f"Given outright: one of {', '.join(CATEGORIES)}."),
        click.option("--protocol", metavar="NAME", help=_PROTOCOL_HELP),
        click.argument("pairs", nargs=-1, metavar="[ANSWER=VALUE]..."),
    ):
        command = option(command)
    return command


def _observed(device: Handle, pairs: tuple[str, ...], given: victims.Observed) -> victims.Observed:
    answers, protocol = split_pairs(pairs), given.get("protocol")
    asked = display.interview(protocol, answers, as_json=device.as_json).answers if protocol else answers
    return {**given, "answers": dict(asked)}


@triage.command()
@on_device
@incident_option
@click.option("--tag", metavar="ID", help="The id on a printed tag. By default, a new one.")
@_observations
def add(
    device: Handle,
    incident: str | None,
    tag: str | None,
    pairs: tuple[str, ...],
    **given: Unpack[victims.Observed],
) -> None:
    """Record a new victim."""
    if not given.get("protocol") and not given.get("category"):
        raise click.UsageError("give --protocol or --category")
    added = device.ask(victims.add_victim, tag, incident, **_observed(device, pairs, given))
    device.report(added, display.print_recorded)


@triage.command()
@on_device
@incident_option
@click.argument("victim")
@_observations
def update(
    device: Handle,
    incident: str | None,
    victim: str,
    pairs: tuple[str, ...],
    **given: Unpack[victims.Observed],
) -> None:
    """Assess a VICTIM again, or note a move, a stage or anything else."""
    updated = device.ask(victims.update_victim, victim, incident, **_observed(device, pairs, given))
    device.report(updated, display.print_recorded)


@triage.command("list")
@on_device
@incident_option
@click.option("--category")
@click.option("--stage")
@click.option("--find", metavar="TEXT", help="Words of a name, age, sex, paper tag, id or place.")
@click.option("--overdue-after", multiple=True, metavar="CATEGORY=MINUTES", help="As in yellow=30.")
def list_victims(
    device: Handle,
    incident: str | None,
    category: str | None,
    stage: str | None,
    find: str | None,
    overdue_after: tuple[str, ...],
) -> None:
    """List the victims, as they were found."""
    minutes = {name: parse_decimal(text, "time") for name, text in split_pairs(overdue_after).items()}
    device.report(
        device.ask(victims.victims, incident, category, stage, minutes, find), display.print_victims
    )


@triage.command()
@on_device
@incident_option
@click.argument("victim")
@click.option(
    "--fetch", is_flag=True, help="Ask the network by name, without waiting for the log to catch up."
)
def show(device: Handle, incident: str | None, victim: str, fetch: bool) -> None:
    """Show a VICTIM, with every record of them."""
    found = (
        device.ask(victims.fetch_victim, victim, incident)
        if fetch
        else device.ask(victims.victim, victim, incident)
    )
    device.report(found, display.print_victim)


@triage.command()
@on_device
@incident_option
@click.option("--place", help="Only this post.")
def queue(device: Handle, incident: str | None, place: str | None) -> None:
    """List those at a post, in the order in which to evacuate them, with a hospital for each."""
    device.report(device.ask(victims.queue, incident, place), display.print_queue)


@triage.command()
@on_device
@incident_option
def counts(device: Handle, incident: str | None) -> None:
    """Count the victims by category and stage."""
    device.report(device.ask(victims.counts, incident=incident), display.print_counts)


@triage.command()
@on_device
@incident_option
def report(device: Handle, incident: str | None) -> None:
    """Print a situation report: victims, posts, hospitals, ambulances and staff."""
    from ndnapp.cli.situation_display import print_situation
    from ndnapp.responder.commands.situation import situation_report  # Slow to import.

    device.report(device.ask(situation_report, incident=incident), print_situation)


@triage.command()
@on_device
@incident_option
@click.argument("victim")
@click.argument("file", type=FILE)
@by_radio_option
def photo(device: Handle, incident: str | None, victim: str, file: Path, by_radio: bool) -> None:
    """Write a VICTIM's latest photo to a FILE."""
    write_output(file, from_text(device.ask(victims.victim_photo, victim, incident, by_radio)["data"]))
    device.report({"file": str(file)}, lambda _: say(f"Wrote {file}"))


@triage.command()
@on_device
@incident_option
@click.argument("victim")
@click.argument("other")
def merge(device: Handle, incident: str | None, victim: str, other: str) -> None:
    """Say that the tags VICTIM and OTHER are on one person. Give one tag twice if it was feared to be on two."""
    device.report(device.ask(victims.merge_victims, victim, other, incident), display.print_headline)


@triage.command()
@on_device
@incident_option
@click.argument("victim")
@click.option("--record", metavar="ID", help="From `triage show`. By default, all: there is no such victim.")
@click.option("--reason", required=True)
def retract(device: Handle, incident: str | None, victim: str, record: str | None, reason: str) -> None:
    """Withdraw a mistake. It stays in the history, and what it superseded stands again."""
    device.report(
        device.ask(victims.retract, victim, reason, record, incident),
        lambda left: display.print_headline(left["victim"]) if left["victim"] else say("Retracted."),
    )


@triage.command()
@on_device
@incident_option
@click.argument("victim")
@click.option(
    "--record",
    metavar="ID",
    required=True,
    help="From `triage show`: the first record of one, or an assessment of the other.",
)
@click.option("--tag", metavar="ID", help="Their new tag. By default, a new id.")
def split(device: Handle, incident: str | None, victim: str, record: str, tag: str | None) -> None:
    """Part two people who were recorded under the one tag VICTIM."""
    device.report(device.ask(victims.split_victim, victim, record, tag, incident), display.print_headline)


@triage.command()
@on_device
@incident_option
@click.argument("victim", required=False)
def restore(device: Handle, incident: str | None, victim: str | None) -> None:
    """Record again a VICTIM who was retracted by mistake. With no VICTIM, list those who were retracted."""
    if victim is None:
        device.report(device.ask(victims.retracted_victims, incident), display.print_victims)
    else:
        device.report(device.ask(victims.restore_victim, victim, incident), display.print_headline)


@triage.command("import")
@on_device
@incident_option
@click.argument("file", type=FILE)
@click.option("--update", is_flag=True, help="Change victims who are already known.")
def import_victims(device: Handle, incident: str | None, file: Path, update: bool) -> None:
    """Add the victims of a CSV or GeoJSON FILE: all of them, or none."""
    from ndnapp.triage.files import read_victims

    device.report(
        device.ask(victims.import_victims, read_victims(file), update, incident),
        lambda done: say(", ".join(f"{count} {what}" for what, count in done.items())),
    )


@triage.command()
@on_device
@incident_option
@click.argument("file", type=FILE)
def export(device: Handle, incident: str | None, file: Path) -> None:
    """Write the victims to a FILE that ends in .csv, or in .geojson or .json."""
    from ndnapp.triage.files import write_victims

    if not (form := {".csv": "csv", ".geojson": "geojson", ".json": "geojson"}.get(file.suffix.lower())):
        raise click.UsageError("the file's name must end in .csv or .geojson")
    listed = device.ask(victims.victims, incident=incident)["victims"]
    write_output(file, write_victims(listed, form))
    device.report(
        {"file": str(file), "written": len(listed)},
        lambda _: say(f"Wrote {file}; victims in it: {len(listed)}"),
    )


@triage.command()
@on_device
@incident_option
@click.argument("victim")
def fhir(device: Handle, incident: str | None, victim: str) -> None:
    """Print a VICTIM's record as a FHIR R4 Bundle, for the hospital."""
    print_json(device.ask(victims.fhir, victim, incident))
