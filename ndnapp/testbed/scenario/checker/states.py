"""What must hold at every moment: each screen tells the truth, and shows only what is its own."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from ndnapp.testbed.scenario.checker.story import CallStory, DeskRow, Problem, Story

_BACKUPS_WAIT_SECONDS, _SEEN_IN_TIME_SECONDS = 5, 25
_BORDER_M = 5  # Between our flat earth and the product's round one.


def _is_on_disk(story: Story, office: str, query: str, value: bytes) -> bool:
    def has_it(database: Path) -> bool:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as reading:
            return bool(reading.execute(query, (value,)).fetchone())

    return any(has_it(each) for each in story.disks_of(office) if each.exists())


def check_claim(story: Story, caller: str, state: str, message: bytes | None) -> Iterator[Problem]:
    """At the moment when a caller's screen first says so, of the call or of a message."""
    call, what = story.calls[caller], "was shown" if message is None else "had a message shown"

    def untrue(because: str) -> Problem:
        return Problem("false state", caller, f"{what} as {state}, and {because}")

    if state == "sent" and call.was_offline:
        yield untrue("the phone had been offline all along")
    if state == "ended" and not call.closed_at:
        yield untrue("no dispatcher had closed it")
    if state not in ("received", "read"):
        return
    if not (office := call.office) or office not in story.databases:
        yield untrue("no office had answered")
    elif state == "read" and (office not in call.looked or (message and message not in call.looked[office])):
        yield untrue(f"no dispatcher at {office} had looked at it")
    elif office in call.forgotten_at or office in story.shaken:
        return  # It was true when the office said so. It must be true again in the end.
    elif message is None:
        query = "SELECT 1 FROM calls WHERE instr(signed_body, ?)"
        if not _is_on_disk(story, office, query, call.words.encode()):
            yield untrue(f"it is not on {office}'s disk")
    elif not _is_on_disk(story, office, "SELECT 1 FROM messages WHERE NOT outgoing AND body = ?", message):
        yield untrue(f"it is not on {office}'s disk")


def _strays(call: CallStory, by: str, shown: Sequence[bytes]) -> str:
    """What is wrong with a list of one side's messages, short of gaps."""
    said = [each.body for each in call.said if each.by == by]
    if any(each not in said for each in shown):
        return f"a message that {by or 'the caller'} did not write in this call"
    if len(set(shown)) < len(shown):
        return "a message twice"
    # A writer that has lost a message cannot say where its later ones stand beside that.
    lost = {each.body for each in call.said if each.is_forgotten}
    kept = [each for each in shown if each not in lost]
    return "messages out of order" if kept != [each for each in said if each in kept] else ""


def check_phone(story: Story, caller: str) -> Iterator[Problem]:
    call = story.calls[caller]
    authors = {each.body: each.by for each in call.said if each.by}
    lists = [("", [body for body, _ in call.screen.mine])]
    lists += [
        (by, [e for e in call.screen.heard if authors.get(e, "an office") == by])
        for by in (*story.databases, "an office")
    ]
    for wrong in filter(None, (_strays(call, *each) for each in lists)):
        yield Problem("messages", caller, f"is shown {wrong}")


def check_desks(story: Story) -> Iterator[Problem]:
    by_words = {call.words: name for name, call in story.calls.items()}
    for office, rows in story.desks.items():
        callers = [by_words.get(row.text.partition("]")[0] + "]") for row in rows]
        for caller, row in zip(callers, rows, strict=True):
            if caller is None:
                yield Problem("invented", office, "shows a call that nobody made")
                continue
            if callers.count(caller) > 1:
                yield Problem("duplicated", caller, f"is shown twice at {office}")
            yield from _check_right(story, caller, office)
            yield from _check_row(caller, story.calls[caller], office, row)


def _check_right(story: Story, caller: str, office: str) -> Iterator[Problem]:
    call, rights = story.calls[caller], story.rights[office]
    if office in call.offered_to or rights.covers(call.lat, call.lon):
        return
    if not story.may_hold(office, call):
        yield Problem("leaked", caller, f"is held by {office}, which has no right to that place")
    elif call.has_fix and call.shown_at[office] - call.made_at < _BACKUPS_WAIT_SECONDS:
        yield Problem(
            "leaked", caller, f"went to the backup {office} before its own office had time to answer"
        )
    elif story.is_calm and call.has_fix and not call.offered_to:
        is_covered = any(story.rights[each].covers(call.lat, call.lon) for each in story.databases)
        if is_covered and call.first_looked_at - call.made_at < _SEEN_IN_TIME_SECONDS:
            yield Problem(
                "leaked", caller, f"went to the backup {office}, though its own office saw it in time"
            )


def _check_row(caller: str, call: CallStory, office: str, row: DeskRow) -> Iterator[Problem]:
    if row.place != (call.lat, call.lon) and (call.has_fix or row.place):
        yield Problem("misread", caller, f"is shown at {office} in the wrong place, {row.place}")
    if not call.text.startswith(row.text.removesuffix("…")) or row.note not in ("", call.note):
        yield Problem("misread", caller, f"is shown at {office} with other words")
    if row.location_status == "verified":
        if not call.carrier or call.carrier.metres_beyond(call.lat, call.lon) > _BORDER_M:
            yield Problem(
                "false state", caller, f"is shown at {office} as verified, and no carrier could vouch for it"
            )
    if row.is_closed and office not in call.closed_at:
        yield Problem("misdirected", caller, f"is closed at {office}, and no dispatcher there closed it")
    if row.taken_by and office not in call.taken_at:
        yield Problem("misdirected", caller, f"is taken at {office}, and no dispatcher there took it")
    if row.standing in ("transferring", "transferred") and not call.offered_to:
        yield Problem("misdirected", caller, f"is {row.standing} at {office}, and no dispatcher offered it")
    for wrong in filter(
        None, (_strays(call, "", row.heard), _strays(call, office, [b for b, _ in row.mine]))
    ):
        yield Problem("messages", caller, f"is shown at {office} with {wrong}")
    if any(is_delivered and body not in call.ever_heard for body, is_delivered in row.mine):
        yield Problem("false state", caller, f"lacks a message that {office} is shown as delivered")
