"""Whether a program's own certificate, and its machine's clock, are in order."""

from collections.abc import Iterator

from ndnapp.base.clock import day_of
from ndnapp.base.troubles import Trouble, trouble
from ndnapp.net.certificates import Identity
from ndnapp.net.trust import Trust

NOTICE_SECONDS = 30 * 86_400
RENEW = "run `ndnapp kgc renew` or `ndnapp town renew`, and restart with the new bundle"
_MOST_NAMED = 5


def expires_at(identity: Identity, trust: Trust) -> int:
    return min(each.not_after for each in (*identity.chain, trust.anchor))


def standing_troubles(identity: Identity, trust: Trust) -> Iterator[Trouble]:
    own, time = identity.certificate, trust.time
    whose = f"the certificate of {own.role} {own.holder}"
    time.note_past(own.not_before)
    if any(each.key_id in trust.revocations.key_ids for each in identity.chain):
        yield trouble("revocation", f"{whose} has been revoked, so others refuse it; enrol a new {own.role}")
    if time.is_plainly_wrong:
        day = day_of(time.earliest)
        yield trouble(
            "clock", f"this machine's clock is wrong: it is before {day}, which has passed; set it", day
        )
    elif (theirs := time.others_time()) is not None:
        hours = abs(theirs - time.now()) / 3600
        gap = f"{hours / 24:,.0f} days" if hours > 36 else f"{hours:.0f} hours"
        way = "behind" if theirs > time.now() else "ahead of"
        yield trouble("clock", f"this machine's clock is {gap} {way} other nodes'; set whichever is wrong")
    if (end := expires_at(identity, trust)) < time.now() + NOTICE_SECONDS:
        verb = "expired" if end < time.now() else "expires"
        effect = "Programs with --strict-dates refuse it" + (" from then" if end >= time.now() else "")
        yield trouble("certificate", f"{whose} {verb} on {day_of(end)}. {effect}; {RENEW}", day_of(end))
    elif lapsed := sorted({each.holder for each in trust.lapsed()}):
        named = ", ".join(lapsed[:_MOST_NAMED]) + (" and others" if len(lapsed) > _MOST_NAMED else "")
        yield trouble("others", f"the certificates of {named} have expired; {RENEW}")
