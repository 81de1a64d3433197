"""What a caller says, signed with a key made for this call alone.

It is in one piece, or else a head that an office can act on and then parts of one size. The head and each
part hold the digest of the next, so the one signature covers them all.
"""

from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import cached_property
from typing import NamedTuple, Self

from ndnapp.base import exercises, sealing, timers
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, padded, sized, uint, utf8
from ndnapp.call.messages.details import NO_DETAILS, Details
from ndnapp.credentials.coverage import ATTESTATION_ROOM
from ndnapp.geo.location import Location
from ndnapp.net import tlv
from ndnapp.net.fields import Fields

TEXT_BYTES, NOTE_BYTES = 540, 200  # Of a call in one piece.
TEXT_IN_PARTS_BYTES, NOTE_IN_PARTS_BYTES = 6118, 1500
STATEMENT_ROOM = 8 + ATTESTATION_ROOM
CALL_ID_BYTES = 16
HEAD_TEXT_BYTES = 150
FIELDS_ROOM, HAS_FIELDS = 12, 128  # A flag says that fields take the end of the head's room for text.
_HEADER, _HEAD_HEADER = b"B\x01", b"B\x02"
_DIGEST_BYTES, _PART_ROOM, MOST_PARTS = 16, 1180, 7
_NO_MORE = bytes(_DIGEST_BYTES)
PART_BYTES = _DIGEST_BYTES + _PART_ROOM
_HEAD_BYTES = 97 + 2 + HEAD_TEXT_BYTES + _DIGEST_BYTES + sealing.SIGNATURE_BYTES
_WORDS_ROOM = HEAD_TEXT_BYTES + MOST_PARTS * _PART_ROOM - STATEMENT_ROOM - 4
_FIX_AGE, _EXERCISE = 32, 34  # Types of fields.
_IS_NOTE_WHOLE = 64  # A flag, for a note that would otherwise look cut.
# Where a call is from when nothing is known: anywhere on the earth.
NOWHERE = Location(lat=0, lon=0, accuracy_m=20_000_000)


class Kind(IntEnum):
    OTHER = 0
    FIRE = 1
    AMBULANCE = 2


class Mark(IntFlag):
    """They share a byte with whether the caller has a fix."""

    BY_HAND = 2  # The caller gave the place, in place of the phone's fix.
    PRACTICE = 4
    CANNOT_HEAR = 8
    CANNOT_SPEAK = 16


NO_MARKS = Mark(0)


@dataclass(frozen=True, repr=False)
class CallerKeys:
    secret: bytes

    @cached_property
    def signing_seed(self) -> bytes:
        return sealing.derive(self.secret, "caller signing")

    @property
    def exchange_secret(self) -> bytes:
        return sealing.derive(self.secret, "caller exchange")

    def release(self, form: int, count: int) -> bytes:
        """Giving this out lets nodes drop the publications that were locked with it."""
        return sealing.derive(self.secret, "release", uint(form, 1), uint(count, 4))

    @cached_property
    def public(self) -> "CallerId":
        return CallerId(sealing.verifying_key(self.signing_seed), sealing.exchange_key(self.exchange_secret))


@dataclass(frozen=True)
class CallerId:
    """The verifying key travels only inside the seal, so just those who opened the call know it."""

    verifying_key: bytes
    exchange_key: bytes

    @property
    def call_id(self) -> bytes:
        return sealing.digest("call id", self.verifying_key)[:CALL_ID_BYTES]


def room_for_text(note: str, more: int = 2 + FIELDS_ROOM) -> int:
    """In a call in parts, beside this note and so many bytes of fields and details."""
    return min(TEXT_IN_PARTS_BYTES, _WORDS_ROOM - min(len(note.encode()), NOTE_IN_PARTS_BYTES) - more)


def may_be_cut(note: bytes) -> bool:
    """The page of 0.2.0 cut a note at the last character that fitted 200 bytes, and left no mark."""
    return NOTE_BYTES - 4 < len(note) <= NOTE_BYTES and not note.endswith("…".encode())


def age_field(seconds: float) -> bytes:
    return tlv.number(_FIX_AGE, int(min(max(seconds, 0), 0xFFFF_FFFF)))


def exercise_field(exercise: str | None) -> bytes:
    return tlv.element(_EXERCISE, bytes.fromhex(exercise)) if exercise else b""


@dataclass(frozen=True)
class Body:
    """The content of a call."""

    caller: CallerId
    kind: Kind
    text: str
    note: str
    location: Location
    has_fix: bool  # If not, `location` is the carrier's circle.
    made_at: int  # By the caller's clock, so only to be displayed.
    statement: bytes
    awaited: bytes = b""  # The digest of the next part, while some have not come.
    marks: Mark = NO_MARKS
    details: Details = NO_DETAILS  # Only in a call in parts.
    fields: bytes = b""  # TLV elements that an office needs before the parts have come.

    @property
    def has_place(self) -> bool:
        return self.location != NOWHERE

    @property
    def fix_age_s(self) -> int | None:
        """How old the phone's own fix was when the call was signed, if the caller said."""
        with suppress(DecodeError):
            return Fields(self.fields, "the call's fields", range(1 << 32)).number(_FIX_AGE)
        return None

    @property
    def exercise(self) -> str | None:
        """Its id. It counts only beside the practice mark, so that no release takes for real what another does not."""
        if Mark.PRACTICE not in self.marks:
            return None
        with suppress(DecodeError):
            fields = Fields(self.fields, "the call's fields", range(1 << 32))
            return fields.get(_EXERCISE, exercises.ID_BYTES).hex() or None
        return None

    @property
    def has_old_fix(self) -> bool:
        return (self.fix_age_s or 0) > timers.OLD_FIX

    def _facts(self, marks: int) -> bytes:
        facts = self.caller.verifying_key + self.caller.exchange_key + uint(self.kind, 1)
        return (
            facts + uint(self.has_fix | marks, 1) + self.location.to_bytes() + uint(max(self.made_at, 0), 5)
        )

    def sign(self, keys: CallerKeys) -> bytes:
        """In one piece, as callers of 0.1.0 do."""
        text, note = utf8(self.text, "the text", TEXT_BYTES), utf8(self.note, "the medical note", NOTE_BYTES)
        marks = self.marks if self.has_fix else NO_MARKS  # An office of 0.1.0 takes any for a fix.
        signed = _HEADER + self._facts(marks) + padded(text, TEXT_BYTES) + padded(note, NOTE_BYTES)
        signed += padded(self.statement, STATEMENT_ROOM)
        return signed + sealing.sign(keys.signing_seed, "call", signed)

    def sign_in_parts(self, keys: CallerKeys) -> bytes:
        """The head, then its parts. Their number depends on the length of the words, and on nothing else."""
        details = sized(self.details.to_bytes()) if self.details != NO_DETAILS else b""
        fields = padded(self.fields, FIELDS_ROOM) if self.fields else b""
        note = utf8(self.note, "the medical note", NOTE_IN_PARTS_BYTES)
        text = utf8(self.text, "the text", room_for_text(self.note, len(details) + len(fields)))
        text_room = HEAD_TEXT_BYTES - len(fields)
        rest = padded(self.statement, STATEMENT_ROOM) + sized(note) + text[text_room:] + details
        following, parts = _NO_MORE, b""
        for start in reversed(range(0, len(rest), _PART_ROOM)):
            part = following + rest[start : start + _PART_ROOM].ljust(_PART_ROOM, b"\x00")
            following, parts = part_digest(self.caller, part), part + parts
        first_words = uint(len(text), 2) + text[:text_room].ljust(text_room, b"\x00") + fields
        flags = int(self.marks) | (HAS_FIELDS if fields else 0) | (_IS_NOTE_WHOLE if may_be_cut(note) else 0)
        signed = _HEAD_HEADER + self._facts(flags) + first_words + following
        return signed + sealing.sign(keys.signing_seed, "call", signed) + parts

    @classmethod
    def verified(cls, wire: bytes) -> Self:
        """Of a call in parts, as much as `wire` holds."""
        body, head = cls.as_stored(wire), split_body(wire)[0]
        signed, signature = head[: -sealing.SIGNATURE_BYTES], head[-sealing.SIGNATURE_BYTES :]
        sealing.verify(body.caller.verifying_key, signature, "call", signed)
        return body

    @classmethod
    def as_stored(cls, wire: bytes) -> Self:
        """Of one that was verified before it was kept."""
        head, parts = split_body(wire)
        reader = Reader(head, "the call")
        reader.header(_HEADER, _HEAD_HEADER)
        caller = CallerId(reader.take(sealing.KEY_BYTES), reader.take(sealing.KEY_BYTES))
        kind, flags = reader.uint(1), reader.uint(1)
        location, made_at = Location.read(reader), reader.uint(5)
        if is_in_parts(head):
            words = _words_in_parts(reader, caller, parts, flags)
        else:
            text, note = (_legible(reader.padded(room)) for room in (TEXT_BYTES, NOTE_BYTES))
            words = _Words(text, note, reader.padded(STATEMENT_ROOM), b"")
        if reader.remaining != sealing.SIGNATURE_BYTES:
            raise reader.fail("has a wrong signature")
        known_kind = Kind(kind if kind <= max(Kind) else 0)
        text, note, statement, awaited, details, fields = words
        has_fix, marks = bool(flags & 1), Mark(flags & sum(Mark))
        return cls(
            caller,
            known_kind,
            text,
            note,
            location,
            has_fix,
            made_at,
            statement,
            awaited,
            marks,
            details,
            fields,
        )


class _Words(NamedTuple):
    text: str
    note: str
    statement: bytes
    awaited: bytes
    details: Details = NO_DETAILS
    fields: bytes = b""


def _legible(words: bytes) -> str:
    return words.decode(errors="replace")  # A call with one garbled character is still a call.


def _marked_as_cut(words: bytes) -> str:
    return _legible(words).rstrip("\ufffd") + "…"


def _words_in_parts(head: Reader, caller: CallerId, parts: list[bytes], flags: int) -> _Words:
    has_fields = bool(flags & HAS_FIELDS)
    text_room = HEAD_TEXT_BYTES - (2 + FIELDS_ROOM if has_fields else 0)
    length, text = head.uint(2), head.take(text_room)
    fields, awaited = head.padded(FIELDS_ROOM) if has_fields else b"", head.take(_DIGEST_BYTES)
    note, statement = "", b""
    for part in parts:
        if len(parts) > MOST_PARTS or len(part) != PART_BYTES or part_digest(caller, part) != awaited:
            raise head.fail("has a part that is not its own")
        awaited = part[:_DIGEST_BYTES]
    if parts:
        rest = Reader(b"".join(part[_DIGEST_BYTES:] for part in parts), "the rest of the call")
        statement, note_bytes = rest.padded(STATEMENT_ROOM), rest.uint(2)
        so_far = rest.take(min(note_bytes, rest.remaining))[:NOTE_IN_PARTS_BYTES]
        is_cut = len(so_far) < note_bytes or (may_be_cut(so_far) and not flags & _IS_NOTE_WHOLE)
        note = _marked_as_cut(so_far) if is_cut else _legible(so_far)
        text += rest.rest()
    length = min(length, TEXT_IN_PARTS_BYTES)
    shown = _legible(text[:length]) if length <= len(text) else _marked_as_cut(text)
    after = text[max(length, text_room) :]
    details = Details.from_bytes(after[2:][: int.from_bytes(after[:2], "big")])
    return _Words(shown, note, statement, b"" if awaited == _NO_MORE else awaited, details, fields)


def part_digest(caller: CallerId, part: bytes) -> bytes:
    return sealing.digest("part of a call", caller.verifying_key, part)[:_DIGEST_BYTES]


def is_in_parts(wire: bytes) -> bool:
    return wire.startswith(_HEAD_HEADER)


def split_body(wire: bytes) -> tuple[bytes, list[bytes]]:
    """What an attempt carries, and the parts that follow it."""
    if not is_in_parts(wire):
        return wire, []
    return wire[:_HEAD_BYTES], [
        wire[at : at + PART_BYTES] for at in range(_HEAD_BYTES, len(wire), PART_BYTES)
    ]
