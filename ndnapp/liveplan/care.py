"""Whether a victim is waiting for someone to treat them."""

from collections.abc import Callable

from ndnapp.triage.events import Event
from ndnapp.triage.victim import Victim, urgency
from ndnapp.triage.vocabulary import CLINICIANS


def needs_care(victim: Victim, gave_care: Callable[[Event], bool]) -> bool:
    """Nobody who treats has been to them, or has since they got worse."""
    if found := victim.not_breathing:
        seen = (
            e
            for e in victim.standing
            if e.stage == "in_care" and e.author.role in CLINICIANS and gave_care(e)
        )
        return not victim.seen_by(seen) >= {each.id for each in found}
    if victim.category == "black":
        return False
    if victim.stage == "found":
        return True
    standing = victim.standing
    if not (visits := [each for each in standing if each.stage == "in_care" and gave_care(each)]):
        return True
    known = victim.seen_by(visits) | {each.id for each in visits}
    by_id, category_then = {each.id: each for each in standing}, dict[str, int | None]()
    after_a_visit = {each.id for each in visits}
    for each in victim.history:  # Causes come first.
        before = min((n for n in map(category_then.get, each.seen) if n is not None), default=None)
        if not after_a_visit.isdisjoint(each.seen):
            after_a_visit.add(each.id)
        if not (each.assessment and each.id in by_id):
            category_then[each.id] = before
            continue
        category_then[each.id] = urgency(each)
        is_worse = each.id not in after_a_visit if before is None else urgency(each) < before
        if is_worse and each.id not in known and urgency(victim.assessed[0]) <= urgency(each):
            return True
    return False
