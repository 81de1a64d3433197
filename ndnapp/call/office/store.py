"""The office's database. The running office and its dispatchers meet here."""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path

from ndnapp.base import chance, clock, timers
from ndnapp.base.errors import InputError
from ndnapp.base.replaceable import ReplaceableDatabase
from ndnapp.base.storage import insert, open_database, transaction
from ndnapp.call.conversation.transcript import MessageKind, Transcript
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.confirmation import confirmation_tag
from ndnapp.call.messages.parts import part_tag
from ndnapp.call.messages.statement import Assessment
from ndnapp.call.office import call_log, ownership
from ndnapp.call.office.bookkeeping import Changes, HighWater, Marks
from ndnapp.call.office.call_log import OFF_THE_NETWORK, Act, Entry
from ndnapp.call.office.ownership import Ownership, Standing
from ndnapp.call.office.schema import KIND, MIGRATIONS
from ndnapp.call.office.stored_call import Sent, StoredCall
from ndnapp.geo.location import Location

_OWNERSHIP = {each.name for each in fields(Ownership)}
_SET_BY_DISPATCHERS = {"read_up_to", "taken_by", "closed_at"}
_OPEN = "closed_at IS NULL AND (standing NOT IN ('stood down', 'transferred') OR alert IS NOT NULL)"
_MOST_CLAIMED_ANEW = 200


def _awaited_tag(body: Body) -> bytes | None:
    return part_tag(body.caller, body.awaited) if body.awaited else None


def _what_is_read(body: Body) -> object:
    return body.text, body.note, body.details, body.location


class OfficeStore:
    """An office's calls, conversations and crews."""

    def __init__(self, path: Path | None, copy: sqlite3.Connection | None = None) -> None:
        """With a `copy`, it shows that in place of the file."""
        self.path, self.is_shared = path, path is not None
        connect = partial(open_database, path, KIND, MIGRATIONS)
        self.database = (
            ReplaceableDatabase(None, lambda: copy) if copy else ReplaceableDatabase(path, connect)
        )
        self.marks, self.changes = Marks(self.database), Changes(self.database)
        self.high_water = HighWater(None if copy else path)

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def atomically(self) -> Iterator[None]:
        with transaction(self.database):
            yield

    @property
    def is_standby(self) -> bool:
        return bool(self.marks.get("is_standby") or self.marks.get("gives_way"))

    @contextmanager
    def acting(self) -> Iterator[None]:
        """As `atomically`, for a change that only the machine which takes the calls may make."""
        with self.atomically():
            if self.is_standby:
                raise InputError(
                    "this machine is the office's standby; work at the other, or use `ndnapp dispatch promote`",
                    code="standby",
                )
            yield

    @property
    def owner(self) -> tuple[str, str] | None:
        """The name and service of the office."""
        row = self.database.execute("SELECT name, service FROM office").fetchone()
        return (row[0], row[1]) if row else None

    def claim(self, name: str, service: str) -> None:
        """Two offices in one database would give each other's answers."""
        with self.atomically():
            if not (owner := self.owner):
                self.database.execute("INSERT INTO office (name, service) VALUES (?, ?)", (name, service))
            elif owner != (name, service):
                raise InputError(
                    f"{self.path} belongs to the {owner[1]} office {owner[0]}; name another file"
                )

    @property
    def staff_bundle(self) -> Path | None:
        """Of the device through which the office last ran."""
        row = self.database.execute("SELECT staff_bundle FROM office").fetchone()
        return Path(row[0]) if row and row[0] else None

    @staff_bundle.setter
    def staff_bundle(self, path: Path | None) -> None:
        self.database.execute("UPDATE office SET staff_bundle = ?", (path and str(path.resolve()),))

    @property
    def outlines(self) -> str:
        """Of this office's area and its neighbours', for commands that are given no bundle."""
        row = self.database.execute("SELECT outlines FROM office").fetchone()
        return str(row[0]) if row and row[0] else ""

    @outlines.setter
    def outlines(self, text: str) -> None:
        self.database.execute(
            "UPDATE office SET outlines = :text WHERE outlines IS NOT :text", {"text": text}
        )

    def units(self) -> dict[str, list[str]]:
        return {name: json.loads(staff) for name, staff in self.database.execute("SELECT * FROM units")}

    def keep_unit(self, name: str, staff: Sequence[str]) -> None:
        if staff:
            self.database.execute("REPLACE INTO units VALUES (?, ?)", (name, json.dumps(staff)))
        else:
            self.database.execute("DELETE FROM units WHERE name = ?", (name,))

    def sent(self, number: int | None = None) -> dict[int, list[Sent]]:
        """To every call, or to that one: by the call's number, oldest first."""
        return self._sent("1") if number is None else self._sent("call = ?", number)

    def crews_out(self) -> dict[int, list[Sent]]:
        return self._sent(
            "coalesce(json_extract(times, '$.clear'), json_extract(times, '$.recalled')) IS NULL"
        )

    def _sent(self, condition: str, *values: object) -> dict[int, list[Sent]]:
        found: dict[int, list[Sent]] = {}
        rows = self.database.execute(f"SELECT * FROM sent WHERE {condition} ORDER BY rowid", values)
        for key, call, unit, staff, times in rows:
            found.setdefault(call, []).append(Sent(key, unit, json.loads(staff), json.loads(times)))
        return found

    def keep_sent(self, call: StoredCall, sent: Sent) -> None:
        query = (
            "INSERT INTO sent VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET times = excluded.times"
        )
        values = sent.id, call.number, sent.unit, json.dumps(sent.staff), json.dumps(sent.times)
        self.database.execute(query, values)

    def texts(self) -> dict[bytes, list[str]]:
        """What was written in each call's conversation, by its id."""
        found: dict[bytes, list[str]] = {}
        query = "SELECT call, body FROM messages WHERE kind = ?"
        for call, body in self.database.execute(query, (MessageKind.TEXT,)):
            found.setdefault(call, []).append(body.decode(errors="replace"))
        return found

    def own_changes(self) -> int:
        return self.database.connection.total_changes

    def others_changes(self) -> tuple[int, int]:
        """It changes whenever another connection commits."""
        return self.database.execute("PRAGMA data_version").fetchone()[0], self.database.openings

    def _select(self, condition: str, *values: object) -> list[StoredCall]:
        rows = self.database.execute(f"SELECT * FROM calls WHERE {condition} ORDER BY number", values)
        return [StoredCall(**row) for row in rows]

    def calls(self) -> list[StoredCall]:
        return self._select("1")

    def open_calls(self) -> list[StoredCall]:
        return self._select(_OPEN)

    def ended_calls(self) -> list[StoredCall]:
        return self._select(f"NOT ({_OPEN})")

    def recently_left(self) -> list[StoredCall]:
        since = clock.now() - timers.NOTICE
        return self._select("touched_at > ? AND standing IN ('stood down', 'transferred')", since)

    def in_incident(self, incident: str) -> list[StoredCall]:
        return self._select("incident = ?", incident)

    def with_entry(self, entry_id: str) -> StoredCall | None:
        return next(iter(self._select("instr(log, ?)", f'"{entry_id}"')), None)

    def is_erased(self, call_id: bytes) -> bool:
        return bool(self.database.execute("SELECT 1 FROM erased WHERE id = ?", (call_id,)).fetchone())

    def by_id(self, call_id: bytes) -> StoredCall | None:
        return next(iter(self._select("id = ?", call_id)), None)

    def by_tag(self, tag: bytes) -> StoredCall | None:
        return next(iter(self._select("tag = ?", tag)), None)

    def awaiting(self, tag: bytes) -> StoredCall | None:
        return next(iter(self._select("part_tag = ?", tag)), None)

    def by_number(self, number: int) -> StoredCall:
        if not (found := self._select("number = ?", min(number, 1 << 62))):
            if self.database.execute(
                "SELECT 1 FROM erased WHERE number = ?", (min(number, 1 << 62),)
            ).fetchone():
                raise InputError(f"call {number} has been erased", code="no_call")
            raise InputError(f"there is no call {number}; see `ndnapp dispatch list --all`", code="no_call")
        return found[0]

    def conversation_left(self, call: StoredCall, quiet_for: float) -> float:
        """For how many seconds more the office listens to its caller, if nothing happens."""
        if call.standing == Standing.STOOD_DOWN or not call.epoch:
            return 0
        if call.finished:
            limit = timers.CLOSED_CONVERSATION if call.closed_at else timers.OPEN_CONVERSATION
            if not self.transcript(call).has_undelivered():
                limit = timers.CLOSED_LINGER if self.transcript(call).closing() else 0
            return limit - quiet_for
        return timers.OPEN_CONVERSATION - (0 if call.standing == Standing.TRANSFERRING else quiet_for)

    def recently_touched(self, earliest: float) -> dict[bytes, float]:
        """The calls that may have work to do, with how long each has been quiet.

        That is counted up to the last change, since the clock may have been set while the office was down.
        An open call that was touched before `earliest` was touched by a wrong clock, and counts as new.
        """
        last = self.database.execute(
            "SELECT touched_at FROM changes CROSS JOIN calls ON key = id WHERE +kind = 'call' ORDER BY seq DESC LIMIT 1"
        ).fetchall()
        now = min(clock.now(), next(iter(last), [math.inf])[0])
        query = "SELECT id, touched_at FROM calls WHERE touched_at >= ? OR standing = ? OR must_claim "
        query += "OR (touched_at < ? AND closed_at IS NULL) ORDER BY touched_at"
        rows = self.database.execute(query, (now - timers.OPEN_CONVERSATION, Standing.TRANSFERRING, earliest))
        return {call_id: max(now - at, 0) if at >= earliest else 0 for call_id, at in rows}

    def claim_anew(self) -> list[bytes]:
        """After a loss. An office that has since been given one of these calls then says so."""
        query = "UPDATE calls SET must_claim = 1 WHERE number IN (SELECT number FROM calls WHERE closed_at IS NULL "
        query += "AND standing = ? AND epoch AND came_as NOT IN (?, ?, ?) "
        query += "ORDER BY touched_at DESC LIMIT ?) RETURNING id"
        rows = self.database.execute(query, (Standing.OWNED, *OFF_THE_NETWORK, _MOST_CLAIMED_ANEW))
        return [row[0] for row in rows.fetchall()]

    def last_number(self) -> int:
        """No call has had a higher one."""
        highest = self.database.execute("SELECT coalesce(max(number), 0) FROM calls").fetchone()[0]
        return int(max(highest, self.marks.get("last_number"), self.high_water.number))

    def new_number(self) -> int:
        self.high_water.number = number = self.last_number() + 1
        return number

    def transcript(self, call: StoredCall) -> Transcript:
        return Transcript(self.database, call.id, call.office_key)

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
        with self.atomically():
            insert(self.database, "calls", {**row, "number": (number := self.new_number())})
            return self.by_number(number)

    def grow(self, call: StoredCall, signed_body: bytes, assessment: Assessment) -> StoredCall:
        """More of the call has come, which no dispatcher has read."""
        circle = assessment.circle.to_bytes() if assessment.circle else None
        verdict = {"verdict": assessment.verdict, "verdict_reason": assessment.reason, "circle": circle}
        before, after = call.body, Body.verified(signed_body)
        unread = {} if _what_is_read(before) == _what_is_read(after) else {"read_up_to": None}
        return self.update(call, signed_body=signed_body, part_tag=_awaited_tag(after), **verdict, **unread)

    def note_activity(self, call_id: bytes) -> None:
        """Keeps a conversation open while the caller writes. It writes at most once a minute."""
        query = "UPDATE calls SET touched_at = :now "
        query += "WHERE id = :id AND touched_at < :now - 60 AND closed_at IS NULL"
        self.database.execute(query, {"now": clock.now(), "id": call_id})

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
                if after.closed_at is None or self.transcript(before).is_on_the_way(MessageKind.CLOSE):
                    self.transcript(before).reopen()
                    changes["closed_at"] = None
            return self._write(before, changes) if changes else before

    def note(
        self,
        call: StoredCall,
        act: Act,
        value: str = "",
        *,
        by: str = "",
        id: str = "",
        place: Location | None = None,
    ) -> StoredCall:
        """In the call's log. With an `id` that is there already, it changes nothing."""
        with self.atomically():
            call, office = self.by_number(call.number), self.owner[0] if self.owner else ""
            epoch = max([call.epoch, call.escalated_epoch, *(each.epoch for each in call.entries)])
            turn = max((each.turn for each in call.entries), default=0) + 1
            point = (place.lat, place.lon, place.accuracy_m) if place else None
            key = id or chance.token(8).hex()
            return self.unite_log(
                call, [Entry(epoch, turn, key, round(clock.now(), 3), office, by, act, value, point)]
            )

    def unite_log(self, call: StoredCall, entries: Sequence[Entry]) -> StoredCall:
        with self.atomically():
            call = self.by_number(call.number)
            if (united := call_log.united(call.entries, entries)) == call.entries:
                return call
            priority = call_log.latest(united).get(Act.PRIORITY)
            changes = {
                "log": call_log.encode(united),
                "priority": priority.value if priority else call.priority,
            }
            return self._write(call, dict(changes))

    def reopen_if_written_to(self, call: StoredCall) -> StoredCall:
        """No dispatcher has seen words that came after the close, so they put the call back in the queue."""
        if call.closed_at is None or call.has_left:
            return call
        with self.atomically():
            transcript = self.transcript(call)
            unseen = (key for key, _, uid in transcript.peers_words() if uid not in call.read_before_offer)
            if not (closing := transcript.closing()) or max(unseen, default=0) < closing.id:
                return call
            call = self.transition(call, ownership.Reopened(None, ownership.Alert.WROTE_AGAIN))
            return self.note(call, Act.REOPENED, "caller")

    def note_earlier_arrival(self, call: StoredCall, received_at: float) -> StoredCall:
        """At another office, so that a change of hands does not restart the call's clock."""
        is_earlier = 0 < call.received_at - received_at <= timers.LONGEST_JOURNEY
        return self._write(call, {"received_at": received_at}) if is_earlier else call

    def update(self, call: StoredCall, **changes: object) -> StoredCall:
        """The keywords are column names, and never come from a user."""
        if owned := changes.keys() & (_OWNERSHIP - _SET_BY_DISPATCHERS):
            raise ValueError(f"only a transition may change {', '.join(sorted(owned))}")
        return self._write(call, changes)

    def _write(self, call: StoredCall, changes: dict[str, object]) -> StoredCall:
        changes["touched_at"] = clock.now()
        assignments = ", ".join(f"{column} = ?" for column in changes)
        self.database.execute(
            f"UPDATE calls SET {assignments}, revision = revision + 1 WHERE id = ?",
            (*changes.values(), call.id),
        )
        return self.by_number(call.number)
