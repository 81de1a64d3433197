"""Assessments and victims on a terminal."""

import sys
from typing import Final

import click

from ndnapp.base.errors import InputError
from ndnapp.cli.common import local_time, print_table, say
from ndnapp.maps.addresses import nearest_words
from ndnapp.responder.commands.triage import Queue, Recorded, Victims
from ndnapp.responder.victim_views import Counts, EventView, VictimDetail, VictimSummary
from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.protocols import Result, assess, question_text
from ndnapp.triage.vocabulary import CATEGORIES, STAGES


def interview(protocol: str, given: dict[str, str], *, as_json: bool) -> Result:
    """On a terminal, ask for what is missing, one question at a time."""
    is_asking = sys.stdin.isatty() and not as_json
    result = assess(protocol, given, ask_all=is_asking)
    while is_asking and (name := result.next):
        choices = "/".join(QUESTIONS[name].choices)
        typed = click.prompt(question_text(result.protocol, name) + f" [{choices}]" * bool(choices), err=True)
        try:
            result = assess(protocol, {**result.answers, name: typed}, ask_all=True)
        except InputError as error:
            say(str(error))
            if name == "rr":  # The breathing may have stopped since it was asked about.
                result.answers.pop("breathing", None)
    return result


def print_result(result: Result) -> None:
    if result.next:
        say(f"Not decided. Next: {result.next} ({question_text(result.protocol, result.next)})")
    else:
        basis = f"step {result.step}" if result.score is None else f"score {result.score}"
        say(f"{(result.label or result.category or '').upper()} ({result.protocol}, {basis})")
        say(f"By: {result.edition}")
    if result.label:
        say(f"They count as {result.category} until a clinician has assessed them.")
    for warning in result.warnings:
        say(f"Warning: {warning}")


def _flags(victim: VictimSummary) -> str:
    flags = ["EXERCISE"] if victim["exercise"] else []
    flags += [f"CONFLICT: {' or '.join(victim['conflict'])}"] if victim["conflict"] else []
    flags += [f"SENT TO: {' or '.join(sent)}"] if (sent := victim["disputed_hospitals"]) else []
    flags += ["NOT BREATHING: needs a clinician"] * victim["not_breathing"]
    flags += ["TAG MAY BE ON TWO PEOPLE"] * victim["shared_tag"]
    flags += [f"DOUBTED: by {', '.join(victim['doubted'])}, removed or revoked"] if victim["doubted"] else []
    flags += [f"NOT UNDERSTOOD: {', '.join(victim['unread'])}"] if victim["unread"] else []
    return "; ".join(flags + ["OVERDUE"] * victim["overdue"] + ["provisional"] * victim["provisional"])


def _who(victim: VictimSummary) -> str:
    paper_tag = victim["paper_tag"] and f"paper tag {victim['paper_tag']}"
    age = victim["age"] if victim["age_months"] is None else f"{victim['age_months']} months"
    given = [victim["name"], age, victim["sex"], paper_tag, victim["photo_record"] and "photo"]
    return ", ".join(str(each) for each in given if each is not None)


def print_queue(found: Queue) -> None:
    columns: Final = ("id", "label", "category", "score", "stage", "place")
    print_table(
        [*columns, "who", "hospital", ""],
        (
            [*(each[c] for c in columns), _who(each), each["suggested_hospital"] or "NO BED", _flags(each)]
            for each in found["victims"]
        ),
    )
    if found["without_bed"]:
        say(f"No bed is left for {found['without_bed']} of them. Add beds with `ndnapp hospital set`.")


def print_victims(found: Victims) -> None:
    columns: Final = ("id", "label", "category", "score", "stage", "place", "lat", "lon")
    has_map = any("nearest" in each for each in found["victims"])
    print_table(
        [*columns, *["nearest"] * has_map, "who", ""],
        (
            [*(each[c] for c in columns), *[nearest_words(each)] * has_map, _who(each), _flags(each)]
            for each in found["victims"]
        ),
    )


def print_headline(victim: VictimSummary) -> None:
    place = "position unknown" if victim["lat"] is None else f"at lat {victim['lat']}, lon {victim['lon']}"
    place += f" ({near})" if (near := nearest_words(victim)) else ""
    stage = " ".join(filter(None, [victim["stage"].replace("_", " "), victim["place"]]))
    say(
        f"{victim['id']}: {(victim['category'] or 'unassessed').upper()}, {stage}, {place}. {_flags(victim)}".strip()
    )


def print_recorded(victim: Recorded) -> None:
    print_headline(victim)
    for warning in victim["warnings"]:
        say(f"Warning: {warning}")


def _what_happened(event: EventView) -> str:
    parts = ["RETRACTED"] * event["retracted"] + ["read from a tag"] * event["from_tag"]
    parts += ["DOUBTED"] * event["doubted"] + [f"{each} not understood" for each in event["unread"]]
    if found := event["assessment"]:
        answers = " ".join(f"{name}={value}" for name, value in found["answers"].items())
        basis = f" by {found['protocol']} step {found['step']} ({answers})" if found["protocol"] else ""
        parts += [f"{found['computed'] or found['category']}{basis}"]
        parts += [f"set to {found['category']}: {found['reason']}"] if found["reason"] else []
    parts += [f"MAT/SET level {event['level']}"] if event["level"] else []
    parts += [f"lat {event['lat']}, lon {event['lon']}"] if event["lat"] is not None else []
    parts += [f"{event['tag']} is also {event['same_as']}"] if event["same_as"] else []
    parts += [f"{name} {value}" for name, value in event["details"].items() if value is not None]
    parts += ["photo"] * event["has_photo"]
    parts += [f"retracts {each}" for each in event["retracts"]]
    return "; ".join(
        filter(None, [*parts, event["stage"], event["place"], event["ambulance"], event["note"]])
    )


def print_victim(victim: VictimDetail) -> None:
    print_headline(victim)
    if who := _who(victim):
        say(who)
    print_table(
        ["record", "at", "by", ""],
        (
            [each["record"], local_time(each["at"]), each["by"], _what_happened(each)]
            for each in victim["history"]
        ),
    )


def print_counts(found: Counts) -> None:
    table = found["by_category_and_stage"]
    rows = [
        [c, *table[c].values(), total]
        for c, total in found["by_category"].items()
        if total or c in CATEGORIES
    ]
    print_table(["", *STAGES, "all"], [*rows, ["all", *found["by_stage"].values(), found["total"]]])
    if found["unreadable"]:
        say(f"{found['unreadable']} more records cannot be read by this release.")
