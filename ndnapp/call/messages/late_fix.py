"""A fix that comes after its call was signed. The caller signs a new head for the same parts."""

from contextlib import suppress

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import padded
from ndnapp.call.messages.body import (
    FIELDS_ROOM,
    HAS_FIELDS,
    HEAD_TEXT_BYTES,
    Body,
    CallerKeys,
    age_field,
    exercise_field,
    is_in_parts,
    split_body,
)
from ndnapp.geo.location import Location

_FLAGS_AT, _PLACE_BYTES, _LENGTH_AT, _TEXT_AT = 67, 24, 97, 99
_FIELDS_AT = _TEXT_AT + HEAD_TEXT_BYTES - 2 - FIELDS_ROOM


def with_fix(signed: bytes, keys: CallerKeys, fix: Location, age: float) -> bytes:
    """Of a call in parts. The age is left out if the text needs its room, since the parts must not change."""
    head, parts = split_body(signed)
    facts = bytearray(head[: -sealing.SIGNATURE_BYTES])
    facts[_FLAGS_AT] |= 1
    facts[_FLAGS_AT + 1 : _FLAGS_AT + 1 + _PLACE_BYTES] = fix.to_bytes()
    if int.from_bytes(facts[_LENGTH_AT:_TEXT_AT], "big") <= _FIELDS_AT - _TEXT_AT:
        facts[_FLAGS_AT] |= HAS_FIELDS
        fields = age_field(age) + exercise_field(Body.as_stored(head).exercise)
        facts[_FIELDS_AT : _TEXT_AT + HEAD_TEXT_BYTES] = padded(fields, FIELDS_ROOM)
    return bytes(facts) + sealing.sign(keys.signing_seed, "call", bytes(facts)) + b"".join(parts)


def position_with(fix: Location, signed: bytes) -> bytes:
    """The body of the message that tells the office which already has the call."""
    return fix.to_bytes() + split_body(signed)[0]


def head_in(position: bytes) -> bytes:
    return position[_PLACE_BYTES:]


def better_placed(signed: bytes, head: bytes) -> bytes | None:
    """The call under that head, with the parts that still fit, if it is the caller's and tells more of the place."""
    with suppress(DecodeError):
        known, offered = Body.as_stored(signed), Body.verified(head)
        tells_more = (offered.has_fix, offered.has_place) > (known.has_fix, known.has_place)
        if (offered.caller, offered.exercise) == (known.caller, known.exercise) and tells_more:
            old_head, parts = split_body(signed)
            has_same_parts = is_in_parts(signed) and offered.awaited == Body.as_stored(old_head).awaited
            return head + b"".join(parts) if has_same_parts else head
    return None
