"""A call in words, for a terminal."""

from collections.abc import Iterator, Sequence

from ndnapp.call.conversation.transcript import Message
from ndnapp.call.messages.body import NOWHERE, Mark
from ndnapp.call.office.call_log import Act
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import alert_of, outcome_of, unshown_history
from ndnapp.cli.common import local_time
from ndnapp.geo.location import Location
from ndnapp.maps.addresses import Whereabouts, nearest_words, whereabouts
from ndnapp.maps.map_file import MapFile

_CAME_AS = {
    "backup": "No covering office answered, so it came to this one as a backup",
    "near": "It lies OUTSIDE this office's area, but within its accuracy of it, and no covering office answered",
    "last_resort": "No other office answered, so it came to this one as the last resort",
    "unseen": "Nobody at its own office had seen it, so it came to this one as a backup",
    "again": "This office had lost it, so its caller has sent it again",
    "phone": "It came by phone, and was entered here",
    "radio": "It came by radio, and was entered here",
    "foot": "It came on foot, and was entered here",
}
_UNITS = (86_400, "days"), (3600, "hours"), (60, "minutes")
ALERTS = {
    "taken_elsewhere": "another office has taken this call. Check with them, and then close it",
    "not_accepted": "no office of that name accepted the transfer, so this call is yours again. "
    "Check the name; that office may also be down or cut off",
    "wrote_again": "the caller wrote after this call was closed, so it is open again",
    "unseen": "nobody has seen this call, so it is being shown at the backup offices too",
    "silent": "someone who was sent has not answered. Reach them another way, or recall them and send another",
    "gave_up": "those who were sent have cleared without arriving. Send another",
}


def place_words(location: Location) -> str:
    if location == NOWHERE:
        return "UNKNOWN: ask the caller"
    radius = "" if location.accuracy_m is None else f" within {location.accuracy_m:,.0f} m"
    return f"lat {location.lat:.6f}, lon {location.lon:.6f}{radius}"


def _span(seconds: float) -> str:
    size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds // size:,.0f} {unit}"


def whereabouts_of(call: StoredCall, map_file: MapFile | None) -> Whereabouts:
    """The middle of a carrier's circle is nobody's address."""
    return whereabouts(map_file, call.facts.location if call.facts.has_fix else None)


def standing_words(call: StoredCall) -> str:
    if Mark.PRACTICE in call.body.marks and not call.exercise:
        return "PRACTICE"
    mark = "EXERCISE, " if call.exercise else ""
    if call.withdrawn_at is not None and call.is_open:
        return f"{mark}{call.standing}, WITHDRAWN"
    return mark + ("closed" if call.closed_at else call.standing)


def describe_call(
    call: StoredCall, map_file: MapFile | None = None, messages: Sequence[Message] = ()
) -> Iterator[str]:
    body, assessment = call.facts, call.assessment
    yield f"Call {call.number}: {body.kind.name.lower()}, at {local_time(call.received_at)}, {standing_words(call)}"
    if alert := alert_of(call):
        yield f"  ALERT: {ALERTS[alert]}"
    if departure := departure_words(call):
        yield f"  {departure}"
    if call.withdrawn_at is not None:
        yield f"  The caller WITHDREW this call at {local_time(call.withdrawn_at)}. Only a dispatcher closes it"
    yield f"  Text: {body.text}"
    yield f"  Place: {place_words(body.location)}"
    if near := nearest_words(whereabouts_of(call, map_file)):
        yield f"  On the map: {near}"
    yield f"  The place is {assessment.verdict.upper()}: {assessment.reason}"
    if call.last(Act.PLACE) and call.body.has_place:
        yield f"  It had been {place_words(call.body.location)}"
    if body.fix_age_s is not None:
        doubt = ". It is OLD: ask where they are now" if body.has_old_fix else ""
        yield f"  The phone's fix was {_span(body.fix_age_s)} old when the call was sent{doubt}"
    for label, words in zip(("Name", "Address", "Floor"), body.details[:3], strict=True):
        yield from [f"  {label}: {words}"] * bool(words)
    if Mark.BY_HAND in body.marks:
        own = place_words(body.details.fix) if body.details.fix else "none"
        yield f"  The caller set that place by hand. The phone's own fix: {own}"
    for mark, unable in ((Mark.CANNOT_HEAR, "hear"), (Mark.CANNOT_SPEAK, "speak")):
        yield from [f"  The caller cannot {unable}"] * (mark in body.marks)
    if assessment.circle:
        yield f"  Carrier's circle: {place_words(assessment.circle)}"
    if body.note:
        yield f"  Medical note: {body.note}"
    if body.awaited:
        yield "  The rest of this call has not come yet. It may hold more words, and a medical note"
    if call.made_at is None:
        yield "  The caller's clock is wrong, so it is not known when this call was made"
    elif call.made_at != call.received_at:
        yield f"  Made at {local_time(call.made_at)} by the caller's clock, which may be wrong"
        yield f"  It came {_span(call.received_at - call.made_at)} after that"
    if call.came_as in _CAME_AS:
        yield f"  {_CAME_AS[call.came_as]}"
    if call.priority != "normal":
        yield f"  Priority: {call.priority}"
    if call.incident:
        yield f"  Incident: {call.incident}"
    if call.taken_by:
        yield f"  Taken by {call.taken_by}"
    if call.transfer_from:
        yield f"  Transferred from {call.transfer_from}"
    if call.transfer_to:
        yield f"  Transfer to {call.transfer_to}"
    yield from (f"  Earlier | {line}" for line in unshown_history(call, messages))


def departure_words(call: StoredCall) -> str:
    """Empty unless it has gone to another office."""
    if not (outcome := outcome_of(call)) or outcome["how"] == "closed":
        return ""
    when = f" at {local_time(outcome['at'])}" if outcome["at"] else ""
    how = "was transferred to" if outcome["how"] == "transferred" else "was taken by"
    return f"Call {call.number} {how} {outcome['who'] or 'another office'}{when}"


def log_lines(call: StoredCall) -> Iterator[str]:
    for each in (each for each in call.entries if each.act != Act.READ):
        what = place_words(each.location) if each.location else each.value
        who = f"{each.by} at {each.office}" if each.by else each.office
        yield f"  {local_time(each.at)} {who}: {each.act.replace('_', ' ')} {what}".rstrip()
