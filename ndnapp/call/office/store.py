"""The office's database. The running office and its dispatchers meet here."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ndnapp.base import clock, sealing, timers
from ndnapp.base.errors import InputError
from ndnapp.base.storage import open_database, transaction
from ndnapp.base.wire import Reader
from ndnapp.call.conversation import transcript
from ndnapp.call.conversation.transcript import MessageKind, Transcript
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.confirmation import confirmation_tag
from ndnapp.call.messages.parts import part_tag
from ndnapp.call.messages.statement import Assessment, Verdict
from ndnapp.call.office import ownership
from ndnapp.call.office.ownership import Ownership, Standing
from ndnapp.geo.location import Location

PRIORITIES = ("urgent", "normal", "low")
OFF_THE_NETWORK = ("phone", "radio", "foot")  # How a call that a dispatcher entered came.

_SCHEMA = f"""
CREATE TABLE office (name TEXT NOT NULL, service TEXT NOT NULL);
CREATE TABLE calls (
    number INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    tag BLOB NOT NULL UNIQUE,
    received_at REAL NOT NULL,
    touched_at REAL NOT NULL,
    came_as TEXT NOT NULL,
    verdict TEXT NOT NULL,
    verdict_reason TEXT NOT NULL,
    circle BLOB,
    standing TEXT NOT NULL,
    epoch INTEGER NOT NULL DEFAULT 0,
    secret BLOB NOT NULL,
    answer BLOB NOT NULL,
    signed_body BLOB NOT NULL,
    read_up_to INTEGER,
    closed_at REAL,
    taken_by TEXT,
    transfer_to TEXT,
    transfer_epoch INTEGER NOT NULL DEFAULT 0,
    transfer_from TEXT,
    history TEXT NOT NULL DEFAULT ''
);
CREATE INDEX calls_by_touch ON calls (touched_at);
CREATE INDEX open_calls ON calls (number) WHERE closed_at IS NULL;
{transcript.SCHEMA}
"""
_ADD_PART_TAG = """
ALTER TABLE calls ADD COLUMN part_tag BLOB;
CREATE INDEX calls_by_part_tag ON calls (part_tag) WHERE part_tag IS NOT NULL
"""
_ADD_ESCALATION = """
ALTER TABLE calls ADD COLUMN seen_at REAL;
ALTER TABLE calls ADD COLUMN waiting_since REAL NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN escalated_epoch INTEGER NOT NULL DEFAULT -1;
ALTER TABLE calls ADD COLUMN rank BLOB NOT NULL DEFAULT x'';
ALTER TABLE calls ADD COLUMN must_claim INTEGER NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN alert TEXT;
UPDATE calls SET waiting_since = received_at,
    seen_at = CASE WHEN read_up_to IS NOT NULL OR transfer_to IS NOT NULL THEN touched_at END
"""
_ADD_SENDING = """
ALTER TABLE calls ADD COLUMN priority TEXT NOT NULL DEFAULT 'normal';
ALTER TABLE calls ADD COLUMN incident TEXT;
ALTER TABLE office ADD COLUMN staff_bundle TEXT;
CREATE TABLE units (name TEXT PRIMARY KEY, staff TEXT NOT NULL);
CREATE TABLE sent (
    id TEXT PRIMARY KEY, call INTEGER NOT NULL, unit TEXT NOT NULL, staff TEXT NOT NULL, times TEXT NOT NULL
)
"""
_ADD_REVISION = """
ALTER TABLE calls ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;
CREATE INDEX calls_by_revision ON calls (revision)
"""
_OWNERSHIP = {each.name for each in fields(Ownership)}
_SET_BY_DISPATCHERS = {"read_up_to", "taken_by", "closed_at"}
_NEXT_REVISION = "(SELECT coalesce(max(revision), 0) + 1 FROM calls)"


class Sent(NamedTuple):
    """A unit, or one member of staff, who was sent to a call."""

    id: str
    unit: str
    staff: list[str]
    times: dict[str, float]  # Of each step so far.

    @property
    def is_out(self) -> bool:
        return self.times.keys().isdisjoint(("clear", "recalled"))

    @property
    def has_accepted(self) -> bool:
        return not self.times.keys().isdisjoint(("accepted", "on_the_way", "arrived"))


@dataclass(frozen=True)
class StoredCall(Ownership):
    """A row of an office's calls."""

    number: int
    id: bytes
    tag: bytes
    received_at: float
    touched_at: float
    verdict: str
    verdict_reason: str
    circle: bytes | None
    secret: bytes
    answer: bytes
    signed_body: bytes
    history: str
    part_tag: bytes | None  # Of the part that it lacks next.
    priority: str
    incident: str | None
    revision: int  # Of the whole table, when this call last changed.

    @property
    def has_caller(self) -> bool:
        return self.came_as not in OFF_THE_NETWORK

    @cached_property
    def body(self) -> Body:
        return Body.verified(self.signed_body)

    @cached_property
    def office_key(self) -> bytes:
        return sealing.exchange_key(self.secret)

    @property
    def assessment(self) -> Assessment:
        circle = Location.read(Reader(self.circle, "the circle")) if self.circle else None
        return Assessment(Verdict(self.verdict), self.verdict_reason, circle)


def _awaited_tag(body: Body) -> bytes | None:
    return part_tag(body.caller, body.awaited) if body.awaited else None


class OfficeStore:
    """An office's calls, conversations and crews."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.is_shared = path is not None
        self._database = open_database(
            path,
            "office",
            [
                _SCHEMA,
                _ADD_PART_TAG,
                _ADD_ESCALATION,
                _ADD_SENDING,
                _ADD_REVISION,
                transcript.ADD_MESSAGE_IDS,
            ],
        )

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def atomically(self) -> Iterator[None]:
        with transaction(self._database):
            yield

    @property
    def owner(self) -> tuple[str, str] | None:
        """The name and service of the office."""
        row = self._database.execute("SELECT name, service FROM office").fetchone()
        return (row[0], row[1]) if row else None

    def claim(self, name: str, service: str) -> None:
        """Two offices in one database would give each other's answers."""
        with self.atomically():
            if not (owner := self.owner):
                self._database.execute("INSERT INTO office (name, service) VALUES (?, ?)", (name, service))
            elif owner != (name, service):
                raise InputError(
                    f"{self.path} belongs to the {owner[1]} office {owner[0]}; name another file"
                )

    @property
    def staff_bundle(self) -> Path | None:
        """Of the device through which the office last ran."""
        row = self._database.execute("SELECT staff_bundle FROM office").fetchone()
        return Path(row[0]) if row and row[0] else None

    @staff_bundle.setter
    def staff_bundle(self, path: Path | None) -> None:
        self._database.execute("UPDATE office SET staff_bundle = ?", (path and str(path.resolve()),))

    def units(self) -> dict[str, list[str]]:
        return {name: json.loads(staff) for name, staff in self._database.execute("SELECT * FROM units")}

    def keep_unit(self, name: str, staff: Sequence[str]) -> None:
        if staff:
            self._database.execute("REPLACE INTO units VALUES (?, ?)", (name, json.dumps(staff)))
        else:
            self._database.execute("DELETE FROM units WHERE name = ?", (name,))

    def sent(self) -> dict[int, list[Sent]]:
        """By the call's number, oldest first."""
        found: dict[int, list[Sent]] = {}
        for key, call, unit, staff, times in self._database.execute("SELECT * FROM sent ORDER BY rowid"):
            found.setdefault(call, []).append(Sent(key, unit, json.loads(staff), json.loads(times)))
        return found

    def keep_sent(self, call: StoredCall, sent: Sent) -> None:
        query = (
            "INSERT INTO sent VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET times = excluded.times"
        )
        values = sent.id, call.number, sent.unit, json.dumps(sent.staff), json.dumps(sent.times)
        self._database.execute(query, values)

    def has_crews_out(self, since: float) -> bool:
        return any(s.is_out and s.times["dispatched"] >= since for each in self.sent().values() for s in each)

    def texts(self) -> dict[bytes, list[str]]:
        """What was written in each call's conversation, by its id."""
        found: dict[bytes, list[str]] = {}
        query = "SELECT call, body FROM messages WHERE kind = ?"
        for call, body in self._database.execute(query, (MessageKind.TEXT,)):
            found.setdefault(call, []).append(body.decode(errors="replace"))
        return found

    def own_changes(self) -> int:
        return self._database.total_changes

    def others_changes(self) -> int:
        """A number that changes whenever another process commits."""
        return int(self._database.execute("PRAGMA data_version").fetchone()[0])

    def _select(self, condition: str, *values: object) -> list[StoredCall]:
        rows = self._database.execute(f"SELECT * FROM calls WHERE {condition} ORDER BY number", values)
        return [StoredCall(**row) for row in rows]

    def calls(self) -> list[StoredCall]:
        return self._select("1")

    def open_calls(self) -> list[StoredCall]:
        return self._select(
            "closed_at IS NULL AND (standing NOT IN (?, ?) OR alert IS NOT NULL)",
            Standing.STOOD_DOWN,
            Standing.TRANSFERRED,
        )

    def by_id(self, call_id: bytes) -> StoredCall | None:
        return next(iter(self._select("id = ?", call_id)), None)

    def by_tag(self, tag: bytes) -> StoredCall | None:
        return next(iter(self._select("tag = ?", tag)), None)

    def awaiting(self, tag: bytes) -> StoredCall | None:
        return next(iter(self._select("part_tag = ?", tag)), None)

    def by_number(self, number: int) -> StoredCall:
        if not (found := self._select("number = ?", min(number, 1 << 62))):
            raise InputError(f"there is no call {number}; see `ndnapp dispatch list --all`", code="no_call")
        return found[0]

    def in_conversation(self, call: StoredCall, quiet_for: float) -> bool:
        if call.standing == Standing.STOOD_DOWN or not call.epoch:
            return False
        if call.finished:
            limit = timers.CLOSED_CONVERSATION if call.closed_at else timers.OPEN_CONVERSATION
            return quiet_for < limit and bool(self.transcript(call).undelivered())
        return quiet_for < timers.OPEN_CONVERSATION or call.standing == Standing.TRANSFERRING

    def recently_touched(self, earliest: float) -> dict[bytes, float]:
        """The calls that may have work to do, with how long each has been quiet.

        That is counted up to the last change, since the clock may have been set while the office was down.
        An open call that was touched before `earliest` was touched by a wrong clock, and counts as new.
        """
        last = self._database.execute(
            "SELECT touched_at FROM calls ORDER BY revision DESC, touched_at DESC LIMIT 1"
        )
        now = min(clock.now(), next(iter(last), [math.inf])[0])
        query = "SELECT id, touched_at FROM calls WHERE touched_at >= ? OR standing = ? OR must_claim "
        query += "OR (touched_at < ? AND closed_at IS NULL)"
        rows = self._database.execute(
            query, (now - timers.OPEN_CONVERSATION, Standing.TRANSFERRING, earliest)
        )
        return {call_id: max(now - at, 0) if at >= earliest else 0 for call_id, at in rows}

    @property
    def revision(self) -> int:
        return int(self._database.execute(f"SELECT {_NEXT_REVISION} - 1").fetchone()[0])

    def changed_since(self, revision: int) -> dict[bytes, int]:
        """With each one's revision. No clock is involved, so none can hide a change."""
        query = "SELECT id, revision FROM calls WHERE revision > ?"
        return dict(map(tuple, self._database.execute(query, (revision,))))

    def transcript(self, call: StoredCall) -> Transcript:
        return Transcript(self._database, call.id, call.office_key)

    def add(
        self,
        body: Body,
        signed_body: bytes,
        came_as: str,
        assessment: Assessment,
        secret: bytes,
        answer: bytes,
    ) -> StoredCall:
        now, circle = clock.now(), assessment.circle.to_bytes() if assessment.circle else None
        row = {
            "id": body.caller.call_id,
            "tag": confirmation_tag(body.caller),
            "received_at": now,
            "touched_at": now,
            "waiting_since": now,
            "came_as": came_as,
            "verdict": assessment.verdict,
            "verdict_reason": assessment.reason,
            "circle": circle,
            "standing": Standing.PROVISIONAL,
            "secret": secret,
            "answer": answer,
            "signed_body": signed_body,
            "part_tag": _awaited_tag(body),
        }
        query = f"INSERT INTO calls ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        cursor = self._database.execute(query, tuple(row.values()))
        return self.by_number(cursor.lastrowid or 0)

    def grow(self, call: StoredCall, signed_body: bytes, assessment: Assessment) -> StoredCall:
        """More of the call has come, which no dispatcher has read."""
        circle = assessment.circle.to_bytes() if assessment.circle else None
        verdict = {"verdict": assessment.verdict, "verdict_reason": assessment.reason, "circle": circle}
        before, after = call.body, Body.verified(signed_body)
        unread = (
            {}
            if (before.text, before.note, before.details) == (after.text, after.note, after.details)
            else {"read_up_to": None}
        )
        return self.update(call, signed_body=signed_body, part_tag=_awaited_tag(after), **verdict, **unread)

    def note_activity(self, call_id: bytes) -> None:
        """Keeps a conversation open while the caller writes. It writes at most once a minute."""
        query = "UPDATE calls SET touched_at = :now "
        query += "WHERE id = :id AND touched_at < :now - 60 AND closed_at IS NULL"
        self._database.execute(query, {"now": clock.now(), "id": call_id})

    def transition(self, call: StoredCall, event: ownership.Event) -> StoredCall:
        """The only way in which a call's ownership changes."""
        with self.atomically():  # The office and its dispatchers may both be changing it.
            before = self.by_number(call.number)
            after = ownership.transition(before, event, call.office_key)
            changes = {
                name: getattr(after, name)
                for name in _OWNERSHIP
                if getattr(after, name) != getattr(before, name)
            }
            is_back = (
                changes.get("standing") in (Standing.OWNED, Standing.PROVISIONAL)
                and changes.get("epoch") != 1
            )
            # Its copy here may have been closed as a duplicate. That is undone if the caller was never told.
            if before.closed_at is not None and (is_back or after.closed_at is None):
                if self.transcript(before).withdraw(MessageKind.CLOSE):
                    changes["closed_at"] = None
            return self._write(before, changes) if changes else before

    def update(self, call: StoredCall, **changes: object) -> StoredCall:
        """The keywords are column names, and never come from a user."""
        if owned := changes.keys() & (_OWNERSHIP - _SET_BY_DISPATCHERS):
            raise ValueError(f"only a transition may change {', '.join(sorted(owned))}")
        return self._write(call, changes)

    def _write(self, call: StoredCall, changes: dict[str, object]) -> StoredCall:
        changes["touched_at"] = clock.now()
        assignments = ", ".join(f"{column} = ?" for column in changes)
        self._database.execute(
            f"UPDATE calls SET {assignments}, revision = {_NEXT_REVISION} WHERE id = ?",
            (*changes.values(), call.id),
        )
        return self.by_number(call.number)
