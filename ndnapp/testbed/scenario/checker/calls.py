"""What must come true of each call once the faults have ended."""

from collections.abc import Iterator, Mapping, Sequence

from ndnapp.testbed.scenario.checker.story import CallStory, DeskRow, Problem, Story

_OWNING = ("owned", "transferring")
_CALM_ANSWER_SECONDS, _WELL_INSIDE_M = 4, -5


def check_delays(story: Story, answer_within_s: float | None) -> Iterator[Problem]:
    for caller, call in story.calls.items():
        is_covered = any(story.rights[each].covers(call.lat, call.lon) for each in story.databases)
        limit = _CALM_ANSWER_SECONDS if story.is_calm and is_covered else answer_within_s
        if limit and call.answered_at and call.answered_at - call.made_at > limit:
            yield Problem("late", caller, f"was answered after {call.answered_at - call.made_at:.1f} s")


def check_calls(story: Story) -> Iterator[Problem]:
    for caller, call in story.calls.items():
        for kind, detail in _shortfalls(story, call):
            # Only its caller can give an office back what it has lost.
            if kind == "duplicated" or not (call.forgotten_at and call.has_gone):
                yield Problem(kind, caller, detail)


def check_standbys(story: Story) -> Iterator[Problem]:
    for office, spare in story.spare_desks.items():
        if story.acting[office] != 1:
            yield Problem("duplicated", office, f"takes calls on {story.acting[office]} machines")
        elif _essence(spare) != _essence(story.desks[office]):
            yield Problem("divergent", office, "has a standby that shows other calls or messages")


def _essence(rows: Sequence[DeskRow]) -> list[DeskRow]:
    return sorted((each._replace(mine=sorted(each.mine)) for each in rows), key=lambda each: each.text)


def _shortfalls(story: Story, call: CallStory) -> Iterator[tuple[str, str]]:
    rows = dict(story.rows_of(call))
    where = (
        ", ".join(f"{'closed' if r.is_closed else r.standing} at {o}" for o, r in rows.items())
        or "at no office"
    )
    showing = [office for office, row in rows.items() if row.is_open]
    ended = [office for office, row in rows.items() if row.is_closed and office in call.closed_at]
    owners = [office for office in (*showing, *ended) if rows[office].standing in _OWNING]
    # One who read it and then transferred it no longer counts.
    is_read = any(office in call.looked for office in owners if office in showing)
    is_at_empty_desks = story.unattended.issuperset(showing) and not is_read
    if not owners or not call.answered_at:
        yield "lost", f"is {where}, and its caller was shown {call.office or 'no answer'}"
    elif sum(office in showing for office in owners) > 1:
        yield "duplicated", f"is {where}"
    elif any(rows[office].standing != "owned" for office in showing) and not is_at_empty_desks:
        yield "unsettled", f"is {where}"
    elif call.stays and (call.office not in (showing or ended) or call.screen.has_ended == bool(showing)):
        yield (
            "unreachable",
            f"is {where}, and its caller is with {call.office}" + ", ended" * call.screen.has_ended,
        )
    elif showing:
        helpers = (
            o for o in story.databases if is_at_empty_desks and call.has_fix and o not in story.unattended
        )
        if helper := next((o for o in helpers if story.rights[o].reach(call.lat, call.lon, 0.98)), None):
            yield "unseen", f"is {where}, where nobody is at the desk, and not shown at {helper}"
        for office in (each for each in owners if each in showing):
            yield from _incomplete(story, call, office, rows[office])
        yield from _unheard(call, rows)
    else:
        yield from _unheard_at_the_end(call)
    yield from _unshown(call, [rows[office] for office in showing])
    if story.is_calm and call.last_offer and call.last_offer not in call.shown_at:
        yield "unsettled", f"was transferred to {call.last_offer}, and never shown there"


def _incomplete(story: Story, call: CallStory, office: str, row: DeskRow) -> Iterator[tuple[str, str]]:
    if (row.text, row.note) != (call.text, call.note):
        yield "incomplete", f"is shown at {office} without all its words"
    if story.is_calm and call.carrier and call.carrier.metres_beyond(call.lat, call.lon) < _WELL_INSIDE_M:
        if row.location_status != "verified":
            yield "incomplete", f"is {row.location_status} at {office}, though a carrier could vouch for it"


def _lacking(call: CallStory, by: str, shown: Sequence[bytes]) -> list[bytes]:
    return [each.body for each in call.said if each.by == by and each.is_sure and each.body not in shown]


def _unheard(call: CallStory, rows: Mapping[str, DeskRow]) -> Iterator[tuple[str, str]]:
    if not call.stays or not (office := call.office):
        return
    screen, row = call.screen, rows[office]
    if lacking := _lacking(call, "", row.heard):
        yield "messages", f"has {len(lacking)} messages that {office} does not show"
    elif _lacking(call, "", [body for body, state in screen.mine if state in ("received", "read")]):
        yield "messages", "is not shown that all its messages have arrived"
    if lacking := _lacking(call, office, screen.heard):
        yield "messages", f"lacks {len(lacking)} messages of {office}"
    elif _lacking(call, office, [body for body, is_delivered in row.mine if is_delivered]):
        yield "messages", f"has messages that {office} is not shown as delivered"


def _unheard_at_the_end(call: CallStory) -> Iterator[tuple[str, str]]:
    """A closed call is in no queue, so whatever no dispatcher has had on the screen, none ever will."""
    if not call.stays or not (office := call.office):
        return
    if lacking := _lacking(call, office, call.screen.heard):
        yield "messages", f"was ended without {len(lacking)} messages of {office}"
    if _lacking(call, "", [body for seen in call.looked.values() for body in seen]):
        yield "unread", "wrote a message that no dispatcher saw, and the call is closed"


def _unshown(call: CallStory, showing: Sequence[DeskRow]) -> Iterator[tuple[str, str]]:
    """Whether or not its caller has stayed. A dispatcher looks only at a call that their office has."""
    in_front = {body for each in (*call.looked.values(), *(row.heard for row in showing)) for body in each}
    if lacking := call.received_at.keys() - in_front:
        yield "unread", f"saw {len(lacking)} messages as received that no dispatcher with the call has had"
