"""The carrier's statement, "this caller was in my coverage at this time", and what it proves."""

from enum import StrEnum
from typing import NamedTuple

from ndnapp.base import sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, padded, uint
from ndnapp.call.messages.body import CALL_ID_BYTES, STATEMENT_ROOM, Body, CallerId, CallerKeys, Mark
from ndnapp.credentials.coverage import coverage_of
from ndnapp.geo.location import Location
from ndnapp.net.certificates import Identity
from ndnapp.net.names import name_of
from ndnapp.net.trust import Trust

CARRIER = name_of("localhop", "carrier")
# The caller states its own accuracy, so only this much of it can count in its favour.
_MOST_ACCURACY_M = 200
_PURPOSE = name_of("call", "coverage")
_HEADER = b"L\x01"


class Verdict(StrEnum):
    VERIFIED = "verified"
    MISMATCHED = "mismatched"
    UNVERIFIED = "unverified"


class Assessment(NamedTuple):
    verdict: Verdict
    reason: str
    circle: Location | None = None


def _subject(caller: CallerId) -> bytes:
    return caller.call_id + caller.exchange_key


def statement_request(caller: CallerId) -> bytes:
    return _HEADER + _subject(caller)


def answer_request(request: bytes, carrier: Identity, now: float) -> bytes:
    reader = Reader(request, "the request for a statement")
    reader.header(_HEADER)
    call_id, caller_key = reader.take(CALL_ID_BYTES), reader.take(sealing.KEY_BYTES)
    date, secret = uint(int(now), 8), sealing.new_secret()
    statement = date + carrier.attest(_PURPOSE, call_id + caller_key + date)
    sealed = sealing.seal(sealing.agree(secret, caller_key, "statement"), padded(statement, STATEMENT_ROOM))
    return sealing.exchange_key(secret) + sealed


def open_statement(answer: bytes, keys: CallerKeys) -> bytes:
    reader = Reader(answer, "the statement")
    key = sealing.agree(keys.exchange_secret, reader.take(sealing.KEY_BYTES), "statement")
    return Reader(sealing.unseal(key, reader.rest()), "the statement").padded(STATEMENT_ROOM)


def check_statement(statement: bytes, caller: CallerId, trust: Trust) -> tuple[Location, int]:
    """The carrier's circle, and the statement's time."""
    reader = Reader(statement, "the carrier's statement")
    date = reader.take(8)
    carrier = trust.verify(_PURPOSE, _subject(caller) + date, reader.rest())
    return coverage_of(carrier), int.from_bytes(date, "big")


def assess(body: Body, trust: Trust, now: float) -> Assessment:
    if not body.statement and body.awaited:
        return Assessment(Verdict.UNVERIFIED, "the part of the call with the carrier's word has not come")
    if not body.statement:
        return Assessment(Verdict.UNVERIFIED, "no carrier vouched for it")
    try:
        circle, dated_at = check_statement(body.statement, body.caller, trust)
    except DecodeError as error:
        return Assessment(Verdict.UNVERIFIED, f"the carrier's statement is not valid for this call: {error}")
    if abs(now - dated_at) > timers.STATEMENT_AGE:
        minutes = abs(now - dated_at) / 60
        return Assessment(Verdict.UNVERIFIED, f"the carrier's statement is {minutes:.0f} minutes off", circle)
    outside = body.location.distance_m(circle) - (circle.accuracy_m or 0)
    if outside > min(body.location.accuracy_m or 0, _MOST_ACCURACY_M):
        return Assessment(Verdict.MISMATCHED, f"it is {outside:,.0f} m outside the carrier's circle", circle)
    if Mark.BY_HAND in body.marks:
        return Assessment(
            Verdict.UNVERIFIED, "the caller set it by hand, inside the carrier's circle", circle
        )
    if body.has_old_fix:
        return Assessment(Verdict.UNVERIFIED, "the fix is old, though inside the carrier's circle", circle)
    inside = (
        "it is inside the carrier's circle"
        if body.has_fix
        else "the caller has no fix: this is the carrier's circle"
    )
    return Assessment(Verdict.VERIFIED, inside, circle)
