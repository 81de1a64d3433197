"""Bringing the databases of an office's two machines together. Either may take the other's changes, at any time.

Messages are united. Of two versions of a call, the later epoch holds, then the one that has changed more often,
and then the acting machine's.
"""

from typing import Any, Literal, TypeAlias

import msgspec

from ndnapp.base.storage import insert
from ndnapp.call.conversation.transcript import MessageKind, Transcript
from ndnapp.call.messages.exercise import Exercise
from ndnapp.call.office import erasure
from ndnapp.call.office.bookkeeping import Change
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import Sent

Row: TypeAlias = dict[str, Any]
_MOST_CHANGES, _ENOUGH_BYTES = 200, 100_000


class Record(msgspec.Struct, omit_defaults=True):
    kind: Literal["call", "message", "unit", "erased", "exercise"]
    row: Row
    sent: list[Row] = []
    outgoing: list[
        tuple[bytes, bytes, int]
    ] = []  # The id and salt of each message, and whether it has arrived.


class Batch(msgspec.Struct):
    records: list[Record]
    seq: int  # It has all the changes up to this one.
    is_last: bool


def _rows(store: OfficeStore, query: str, *values: object) -> list[Row]:
    return [dict(row) for row in store.database.execute(query, values)]


def _record(store: OfficeStore, change: Change) -> Record | None:
    if change.kind == "unit":
        return Record("unit", {"name": change.key, "staff": store.units().get(change.key, [])})
    if change.kind == "exercise":
        return Record("exercise", _rows(store, "SELECT * FROM exercises WHERE id = ?", change.key)[0])
    if change.kind == "message":
        return Record("message", _rows(store, "SELECT * FROM messages WHERE id = ?", change.key)[0])
    if not (call := store.by_id(change.key)):
        return next(
            (Record("erased", e) for e in _rows(store, "SELECT * FROM erased WHERE id = ?", change.key)), None
        )
    query = "SELECT uid, salt, delivered FROM messages WHERE conversation = ? AND outgoing"
    return Record(
        "call",
        _rows(store, "SELECT * FROM calls WHERE id = ?", call.id)[0],
        _rows(store, "SELECT * FROM sent WHERE call = ? ORDER BY rowid", call.number),
        [(row[0], row[1], row[2]) for row in store.database.execute(query, (call.office_key,))],
    )


def batch_after(store: OfficeStore, seq: int, for_run: bytes) -> Batch:
    """Without what came from that run of the other machine."""
    records, size = [], 0
    with store.atomically():
        for change in store.changes.after(seq, _MOST_CHANGES):
            seq = change.seq
            if change.source != for_run and (record := _record(store, change)):
                records.append(record)
                if (size := size + len(msgspec.msgpack.encode(record))) > _ENOUGH_BYTES:
                    break
        return Batch(records, seq, not store.changes.after(seq, 1))


def _precedence(row: Row, other: Row) -> tuple[int, int]:
    # With different secrets, each machine answered the caller by itself, and the caller chose one.
    is_same_answer = row["secret"] == other["secret"]
    within_epoch = row["revision"] if is_same_answer else row["standing"] != Standing.STOOD_DOWN
    return max(row["epoch"], row["escalated_epoch"]), within_epoch


class Merge:
    """Of records from that run of the other machine, into `store`."""

    def __init__(self, store: OfficeStore, source: bytes) -> None:
        self._store, self._database, self._source = store, store.database, source
        self._follows = store.is_standby
        self.calls: list[bytes] = []  # Those that it has touched.

    def take(self, record: Record) -> None:
        row = record.row
        if record.kind == "unit":
            if self._store.units().get(row["name"], []) != row["staff"]:
                self._store.keep_unit(row["name"], row["staff"])
                self._credit("unit", row["name"])
        elif record.kind == "exercise":
            exercise = msgspec.json.decode(row["exercise"], type=Exercise)
            if Exercises(self._store).take(exercise, is_told=bool(row["is_told"])):
                self._credit("exercise", exercise.id)
        elif record.kind == "erased":
            call = self._store.by_id(row["id"])
            if not self._store.is_erased(row["id"]) and (self._follows or not call or not call.is_open):
                erasure.bury(self._store, row)
                self._credit("call", row["id"])
        elif not self._store.is_erased(call_id := row["call" if record.kind == "message" else "id"]):
            before = self._store.own_changes()
            self._take_message(row) if record.kind == "message" else self._take_call(record)
            self.calls += [call_id] * (self._store.own_changes() != before)

    def _credit(self, kind: str, key: object) -> None:
        self._database.execute(
            "UPDATE changes SET source = ? WHERE kind = ? AND key = ?", (self._source, kind, key)
        )

    def _known(self, table: str, row: Row) -> Row:
        """A later release may have more columns."""
        names = {each["name"] for each in self._database.execute(f"PRAGMA table_info({table})")}
        return {name: value for name, value in row.items() if name in names}

    def _take_message(self, row: Row) -> None:
        query = "SELECT id FROM messages WHERE conversation = ? AND outgoing = ? AND uid = ?"
        key = row["conversation"], row["outgoing"], row["uid"]
        if not self._database.execute(query, key).fetchall():
            insert(self._database, "messages", self._known("messages", row) | {"id": None, "position": None})
            Transcript(self._database, row["call"], row["conversation"]).give_positions()
            self._credit("message", self._database.execute(query, key).fetchall()[0][0])

    def _number_for(self, theirs: Row, ours: Row | None) -> int:
        """The acting machine's numbers hold, since its dispatchers are using them."""
        wanted, store = theirs["number"], self._store
        holder = _rows(store, "SELECT id FROM calls WHERE number = ? AND id != ?", wanted, theirs["id"])
        if not self._follows:
            is_taken = holder or _rows(store, "SELECT 1 FROM erased WHERE number = ?", wanted)
            return int(ours["number"] if ours else store.new_number() if is_taken else wanted)
        if holder:
            self._renumber(wanted, store.new_number())
        return int(wanted)

    def _renumber(self, old: int, new: int) -> None:
        self._database.execute("UPDATE calls SET number = ? WHERE number = ?", (new, old))
        self._database.execute("UPDATE sent SET call = ? WHERE call = ?", (new, old))

    def _take_call(self, record: Record) -> None:
        theirs = self._known("calls", record.row)
        ours = next(iter(_rows(self._store, "SELECT * FROM calls WHERE id = ?", theirs["id"])), None)
        theirs["number"] = number = self._number_for(theirs, ours)
        self._store.high_water.number = max(self._store.high_water.number, number)
        if ours and ours["number"] != number:
            self._renumber(ours["number"], number)
        wins = not ours or (*_precedence(theirs, ours), self._follows) > (*_precedence(ours, theirs), False)
        if wins and theirs != ours:
            insert(self._database, "calls", theirs, "REPLACE")
        call = self._store.by_number(number)
        self._take_deliveries(call.office_key, record.outgoing, wins)
        kept = {each.id: each.times for each in self._store.sent(number).get(number, ())}
        for sent in record.sent:
            times = kept.get(sent["id"], {}) | msgspec.json.decode(sent["times"])
            if times != kept.get(sent["id"]):
                self._store.keep_sent(
                    call, Sent(sent["id"], sent["unit"], msgspec.json.decode(sent["staff"]), times)
                )
        if wins and number == record.row["number"]:
            self._credit("call", call.id)

    def _take_deliveries(
        self, conversation: bytes, outgoing: list[tuple[bytes, bytes, int]], wins: bool
    ) -> None:
        theirs = {uid: (salt, delivered) for uid, salt, delivered in outgoing}
        query = "SELECT id, uid, kind, salt, delivered FROM messages WHERE conversation = ? AND outgoing"
        for key, uid, kind, salt, delivered in self._database.execute(query, (conversation,)).fetchall():
            if uid not in theirs:
                if wins and kind == MessageKind.CLOSE and not delivered:  # The call was reopened there.
                    self._database.execute("DELETE FROM messages WHERE id = ?", (key,))
            elif theirs[uid] > (salt, delivered) if theirs[uid][0] == salt else self._follows:
                self._database.execute(
                    "UPDATE messages SET salt = ?, delivered = ? WHERE id = ?", (*theirs[uid], key)
                )
