"""What every responder's device must show, once all have met."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ndnapp.testbed.scenario.checker.story import Assessment, IncidentView, Problem, Story

_BY_URGENCY = ("red", "yellow", "green", "black")
_Views = Sequence[tuple[str, IncidentView]]


def check_incidents(story: Story) -> Iterator[Problem]:
    views = [(name, view) for name, each in story.devices.items() for view in each]
    for name, view in views:
        if other := next((n for n, v in views if v.reports & view.reports and v != view), None):
            yield Problem("divergent", name, f"does not show the incident as {other} does")
        if view.has_ended and "end" not in story.managed:
            yield Problem("misdirected", name, "shows an incident as ended, and nobody ended one")
        if +Counter(view.counts) != Counter(each["category"] for each in view.victims.values()):
            yield Problem("hidden", name, "has counts that differ from its list of victims")
        yield from _check_invented(story, name, view)
    for name, incident, by in story.admissions:
        is_in = any(incident in each.reports for each in story.devices.get(name, ()))
        if not is_in and story.removed.isdisjoint((name, by)) and "split" not in story.managed:
            yield Problem("excluded", name, "was admitted to an incident, and is not in it")
    yield from _check_chat(story, views)
    for each in (each for each in story.assessments if each.record):
        yield from _check_record(story, each, [(n, v) for n, v in views if v.reports & each.reports])


def _check_chat(story: Story, views: _Views) -> Iterator[Problem]:
    for name, text in sorted(story.shown_as_read - story.had_read):
        yield Problem("false state", text, f"is shown as read by {name}, who has not looked at it")
    for text, incident, author, to, is_sure in story.chat:
        members = {name: view for name, view in views if incident in view.reports}
        counts = {name: [*view.chat, *story.private_chat[name]].count(text) for name, view in members.items()}
        for name, count in counts.items():
            if to and name not in (to, author):
                if count:
                    yield Problem("leaked", text, f"was for {to}, and is shown to {name}")
            elif count > 1:
                yield Problem("duplicated", text, f"is shown {count} times to {name}")
            # The words of someone who was removed may have come too late to count.
            elif not count and is_sure and author not in story.removed:
                yield Problem("lost", text, f"is not shown to {name}")


def _records(view: IncidentView, tag: str) -> set[str]:
    return {each["record"] for each in view.victims[tag]["history"]} if tag in view.victims else set()


def _check_invented(story: Story, name: str, view: IncidentView) -> Iterator[Problem]:
    if set(view.chat) - {each.text for each in story.chat}:
        yield Problem("invented", name, "is shown chat that nobody wrote")
    for tag, victim in view.victims.items():
        made = [each for each in story.assessments if each.tag == tag]
        unknown = _records(view, tag) - {each.record for each in made}
        if len(unknown) > sum(not each.record for each in made):
            yield Problem("invented", tag, f"has a record, shown to {name}, that nobody made")
        elif victim["category"] not in {each.category for each in made}:
            yield Problem("invented", tag, f"is shown to {name} as {victim['category']}, which nobody found")
        elif (victim["lat"], victim["lon"]) not in {each.place for each in made}:
            yield Problem("misread", tag, f"is shown to {name} where nobody found them")


def _check_record(story: Story, made: Assessment, views: _Views) -> Iterator[Problem]:
    """Once incidents have parted, a record belongs in at least one of the parts. Until then, in all."""
    if not views:
        yield Problem("hidden", made.tag, "is in an incident that no device shows")
        return
    may_have_parted = not story.managed.isdisjoint(("split", "end"))
    found = [_shortfall(story, made, name, view, may_have_parted) for name, view in views]
    if all(found) or not may_have_parted:
        yield from filter(None, found)


def _shortfall(story: Story, made: Assessment, name: str, view: IncidentView, alone: bool) -> Problem | None:
    if not (victim := view.victims.get(made.tag)):
        return Problem("hidden", made.tag, f"is not shown to {name}")
    if made.record not in _records(view, made.tag):
        return Problem("hidden", made.tag, f"has a record that is not shown to {name}")
    alike = [each for each in story.assessments if each.tag == made.tag]
    standing = [each for each in alike if not any(each.record in later.had_seen for later in alike)]
    shown = _BY_URGENCY.index(victim["category"])
    if made not in standing:
        return None
    if shown > _BY_URGENCY.index(made.category):
        return Problem("downgraded", made.tag, f"is shown to {name} as {victim['category']}")
    rivals = [each for each in standing if each.reports & (made.reports if alone else view.reports)]
    differ = {each.category for each in rivals if each.record and (not alone or each.reports == made.reports)}
    if len(differ) > 1 and not victim["conflict"]:
        return Problem("unflagged", made.tag, f"has assessments that differ, and {name} is not told")
    # What a removed member wrote supersedes nothing.
    is_plain = not alone and not story.removed and all(each.record for each in alike)
    if is_plain and victim["category"] not in {each.category for each in rivals}:
        return Problem(
            "false state", made.tag, f"is shown to {name} as {victim['category']}, which was superseded"
        )
    return None
