"""Refusals that nothing explains, and what is left when everyone has gone."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing

from ndnapp.testbed.scenario.checker.story import Problem, Refusal, Story

# Who may manage an incident depends on what each device knew. Recording and writing never do.
_OF_MANAGING = {
    *("not_in_charge", "not_senior", "not_on_roster", "not_a_member", "wrong_role"),
    *("incident_ended", "report_apart", "cannot_split", "nothing_to_save", "invalid"),
}
_OF_CLAIMING = {"nobody_waiting", "role_has_no_route", "victim_taken", "not_waiting", "away"}
_MAY_BE_REFUSED = {
    **dict.fromkeys(("assign", "join", "remove", "restrict", "split", "end"), _OF_MANAGING),
    "merge": {*_OF_MANAGING, "exercise_mixed"},
    "play_fire": {"exercise_ended", "no_exercise"},
    "play_transfer": {"no_part", "same_office"},
    "claim": _OF_CLAIMING,
    "cancel": {"not_being_transferred"},  # The other office may have accepted.
    "whisper": {"no_recipient", "not_on_roster"},
}


def _is_explained(story: Story, refusal: Refusal) -> bool:
    subject = str(refusal.arguments[0])
    if refusal.code == "storage_failed":
        is_at_an_office = refusal.verb in ("play_reply", "play_transfer", "end_exercise", "begin_exercise")
        if is_at_an_office and (story.disk_faults or story.damaged):
            return True
        return subject in story.disk_faults or (subject in story.calls and bool(story.damaged))
    if (call := story.calls.get(subject)) and refusal.code == "being_transferred":
        return bool(call.offered_to)
    return refusal.code in _MAY_BE_REFUSED.get(refusal.verb, ())


def check_refusals(story: Story) -> Iterator[Problem]:
    for each in (each for each in story.refusals if not _is_explained(story, each)):
        yield Problem("refused", str(each.arguments[0]), f"could not {each.verb}: {each.words}")


def check_drained(story: Story, sizes: Mapping[str, Mapping[str, int]]) -> Iterator[Problem]:
    """When every call has been closed and every caller has gone. `sizes` has each program's tables."""
    # An office goes on listening for its standby, and for a caller whom it still has something to tell.
    owed = len(story.standbys)
    for path in (story.disks_of(each)[-1 if each in story.promoted else 0] for each in story.databases):
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as reading:
            owed += reading.execute(
                "SELECT count(DISTINCT call) FROM messages WHERE NOT delivered"
            ).fetchone()[0]
    for owner, tables in sizes.items():
        for table, size in tables.items():
            if size > (owed if table == "conversations" else 0):
                yield Problem("undrained", owner, f"still has {size} {table}")
