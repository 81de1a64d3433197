"""The caller's database. A call is written here before anything is sent."""

import unicodedata
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

from ndnapp.base import clock, sealing
from ndnapp.base.exercises import check_exercise_id
from ndnapp.base.fallback import FallbackDatabase
from ndnapp.base.storage import Database, empty_the_log, open_database, transaction
from ndnapp.base.wire import Reader, mended, shortened, split_text
from ndnapp.call.caller.machine import CallState
from ndnapp.call.conversation import schema as conversations
from ndnapp.call.conversation import transcript
from ndnapp.call.conversation.transcript import Transcript
from ndnapp.call.messages.answer import Answer
from ndnapp.call.messages.body import NO_MARKS, CallerKeys, Kind, Mark
from ndnapp.copss.publication import Publication
from ndnapp.geo.location import Location
from ndnapp.net.names import Name, from_uri, to_uri

_SCHEMA = f"""
CREATE TABLE calls (
    id BLOB PRIMARY KEY,
    secret BLOB NOT NULL,
    service TEXT NOT NULL,
    kind INTEGER NOT NULL,
    text TEXT NOT NULL,
    note TEXT NOT NULL,
    fix BLOB,
    made_at REAL NOT NULL,
    body BLOB,
    office TEXT,
    office_key BLOB,
    answered_at REAL,
    epoch INTEGER NOT NULL DEFAULT 0,
    confirmed INTEGER NOT NULL DEFAULT 0,
    ended INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE attempts (
    call BLOB NOT NULL,
    audience INTEGER NOT NULL,
    key_id BLOB NOT NULL,
    publication BLOB NOT NULL,
    PRIMARY KEY (call, audience, key_id)
);
{conversations.SCHEMA}
"""
_ADD_VIA = "ALTER TABLE calls ADD COLUMN via TEXT NOT NULL DEFAULT ''"
_ADD_LACKS_PARTS = "ALTER TABLE calls ADD COLUMN lacks_parts INTEGER NOT NULL DEFAULT 0"
_ADD_UNSEEN_AT = "ALTER TABLE calls ADD COLUMN unseen_at REAL"
_ADD_CHOSEN_AFTER = "ALTER TABLE calls ADD COLUMN chosen_after INTEGER NOT NULL DEFAULT 0"
_ADD_RELEASED = "ALTER TABLE calls ADD COLUMN released INTEGER NOT NULL DEFAULT 0"
_ADD_MARKS = "ALTER TABLE calls ADD COLUMN marks INTEGER NOT NULL DEFAULT 0"
_ADD_UNSEEN_FROM = """
ALTER TABLE calls ADD COLUMN unseen_from REAL NOT NULL DEFAULT 0;
UPDATE calls SET unseen_from = coalesce(answered_at, 0)
"""
_ADD_SIGNER = "ALTER TABLE calls ADD COLUMN signer BLOB NOT NULL DEFAULT x''"
_ADD_WAY_BACK = "ALTER TABLE calls ADD COLUMN way_back BLOB NOT NULL DEFAULT x''"
_ADD_LATE_NEWS = """
ALTER TABLE calls ADD COLUMN fix_at REAL;
ALTER TABLE calls ADD COLUMN is_relocating INTEGER NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN withdrawn TEXT
"""
_ADD_WRITTEN = "CREATE TABLE written (call BLOB NOT NULL, id TEXT NOT NULL, PRIMARY KEY (call, id))"
_KEPT_OF_STATE = (
    "answer",
    "epoch",
    "confirmed",
    "lacks_parts",
    "ended",
    "unseen_from",
    "unseen_at",
    "released",
    "way_back",
    "is_relocating",
    "withdrawn",
)


@dataclass(frozen=True)
class Draft:
    service: str
    text: str
    fix: Location | None
    kind: Kind = Kind.OTHER
    note: str = ""
    marks: Mark = NO_MARKS
    fix_at: float | None = None  # When the phone's own fix was taken.
    exercise: str | None = None

    def for_exercise(self, exercise: str) -> Self:
        """A release that knows no exercises sees the practice mark, and one that knows no marks sees the word."""
        marks, text = self.marks | Mark.PRACTICE, f"(EXERCISE) {self.text}"
        return replace(self, text=text, marks=marks, exercise=check_exercise_id(exercise))

    @classmethod
    def as_typed(cls, service: str, text: str, fix: Location | None, kind: str, note: str = "") -> Self:
        """A kind that is not one of ours is kept among the words, for a dispatcher to make sense of."""
        typed = unicodedata.normalize("NFKC", kind).strip().upper()
        if (known := Kind.__members__.get(typed or "OTHER")) is None:
            return cls(service, f"({kind}) {text}".strip(), fix, Kind.OTHER, note)
        return cls(service, text, fix, known, note)


@dataclass(frozen=True)
class OutgoingCall:
    """What of a call outlasts the program that makes it."""

    id: bytes
    keys: CallerKeys
    draft: Draft
    made_at: float
    body: bytes | None
    answer: Answer | None
    answered_at: float | None
    epoch: int
    confirmed: bool
    ended: bool
    via: tuple[Name, ...]
    lacks_parts: bool  # So the office said, when it confirmed.
    unseen_at: float | None  # When it goes to the backups too, unless a dispatcher has seen it.
    chosen_after: int  # The id of the last message before it turned to this office.
    released: int  # How often it has let nodes drop what it had sent.
    unseen_from: float
    way_back: bytes
    is_relocating: bool
    withdrawn: Literal["asked", "told"] | None

    @property
    def is_settled(self) -> bool:
        return self.confirmed and not self.lacks_parts

    def state(self, fresh: CallState) -> CallState:
        kept = {name: getattr(self, name) for name in _KEPT_OF_STATE}
        return replace(fresh, **kept, office_lacks_parts=self.lacks_parts)

    def is_behind(self, state: CallState) -> bool:
        return any(getattr(self, name) != getattr(state, name) for name in _KEPT_OF_STATE)


MIGRATIONS = [
    _SCHEMA,
    _ADD_VIA,
    _ADD_LACKS_PARTS,
    _ADD_SIGNER,
    _ADD_UNSEEN_AT,
    _ADD_CHOSEN_AFTER,
    _ADD_RELEASED,
    _ADD_MARKS,
    conversations.ADD_MESSAGE_IDS,
    _ADD_UNSEEN_FROM,
    _ADD_WAY_BACK,
    _ADD_LATE_NEWS,
    _ADD_WRITTEN,
    conversations.ADD_VIA,
    "ALTER TABLE calls ADD COLUMN exercise TEXT",
]


class Outbox:
    """A caller's calls, their sealed attempts and their conversations."""

    def __init__(self, place: Path | FallbackDatabase | None) -> None:
        """A file, a database that is already open, or None for memory."""
        self._database: Database = (
            place if isinstance(place, FallbackDatabase) else open_database(place, "outbox", MIGRATIONS)
        )

    def close(self) -> None:
        self._database.close()

    def atomically(self) -> AbstractContextManager[None]:
        return transaction(self._database)

    def add(self, draft: Draft, keys: CallerKeys | None = None, age: float = 0) -> bytes:
        """`age` is how long the call has already waited elsewhere."""
        draft = replace(draft, text=mended(draft.text), note=mended(draft.note))
        keys = keys or CallerKeys(sealing.new_secret())
        call_id, fix = keys.public.call_id, draft.fix.to_bytes() if draft.fix else None
        self._database.execute(
            "INSERT INTO calls (id, secret, service, kind, text, note, fix, made_at, marks, fix_at, exercise) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                call_id,
                keys.secret,
                draft.service,
                draft.kind,
                draft.text,
                draft.note,
                fix,
                clock.now() - age,
                draft.marks,
                draft.fix_at,
                draft.exercise,
            ),
        )
        return call_id

    def get(self, call_id: bytes) -> OutgoingCall:
        row = self._database.execute("SELECT * FROM calls WHERE id = ?", (call_id,)).fetchone()
        fix = Location.read(Reader(row["fix"], "the outbox")) if row["fix"] else None
        return OutgoingCall(
            call_id,
            CallerKeys(row["secret"]),
            Draft(
                row["service"],
                row["text"],
                fix,
                Kind(row["kind"]),
                row["note"],
                Mark(row["marks"]),
                row["fix_at"],
                row["exercise"],
            ),
            row["made_at"],
            row["body"],
            Answer(row["office"], row["office_key"], row["signer"]) if row["office_key"] else None,
            row["answered_at"],
            row["epoch"],
            bool(row["confirmed"]),
            bool(row["ended"]),
            tuple(map(from_uri, row["via"].split())),
            bool(row["lacks_parts"]),
            row["unseen_at"],
            row["chosen_after"],
            row["released"],
            row["unseen_from"],
            row["way_back"],
            bool(row["is_relocating"]),
            row["withdrawn"],
        )

    def calls(self) -> list[OutgoingCall]:
        """Oldest first."""
        return [
            self.get(row[0])
            for row in self._database.execute("SELECT id FROM calls ORDER BY rowid").fetchall()
        ]

    def transcript(self, call: OutgoingCall) -> Transcript:
        """Until an office answers, messages wait under the call's own id."""
        return Transcript(self._database, call.id, call.answer.office_key if call.answer else call.id)

    def pass_on(self, call_id: bytes, what: str, text: str) -> None:
        """Queue as messages what the call itself could not carry. A dispatcher may make sense of it."""
        rest = mended(f"{what}: {text}")
        while rest:
            words, rest = split_text(rest, transcript.MAX_TEXT_BYTES)
            self.transcript(self.get(call_id)).append(transcript.MessageKind.TEXT, words.encode())

    def fit(self, call: OutgoingCall, text_bytes: int, note_bytes: int) -> bool:
        """Cut the call's words to what it can carry. The rest follows as messages. False if they all fit."""
        call_id, draft = call.id, call.draft
        text, more = split_text(draft.text, text_bytes)
        if not more and len(draft.note.encode()) <= note_bytes:
            return False
        with transaction(self._database):
            if more:
                self.pass_on(call_id, "Continued", more)
            if (note := shortened(draft.note, note_bytes)) != draft.note:
                self.pass_on(call_id, "Medical note", draft.note)
            self._database.execute("UPDATE calls SET text = ?, note = ? WHERE id = ?", (text, note, call_id))
        return True

    def note_written(self, call_id: bytes, message: str) -> bool:
        """By a page's own id for a message. False if it has come before."""
        query = "INSERT OR IGNORE INTO written VALUES (?, ?)"
        return bool(self._database.execute(query, (call_id, message)).rowcount)

    def set_fix(self, call_id: bytes, fix: Location) -> None:
        query = "UPDATE calls SET fix = ?, fix_at = ? WHERE id = ?"
        self._database.execute(query, (fix.to_bytes(), clock.now(), call_id))

    def set_via(self, call_id: bytes, nodes: Sequence[Name]) -> None:
        self._database.execute(
            "UPDATE calls SET via = ? WHERE id = ?", (" ".join(map(to_uri, nodes)), call_id)
        )

    def set_body(
        self, call_id: bytes, body: bytes, audience: int, key_id: bytes, attempt: Publication
    ) -> None:
        """With the first attempt that carries it. Those of an earlier body go."""
        with transaction(self._database):
            self._database.execute("DELETE FROM attempts WHERE call = ?", (call_id,))
            self._database.execute("UPDATE calls SET body = ? WHERE id = ?", (body, call_id))
            self.keep_attempt(call_id, audience, key_id, attempt)

    def attempt(self, call_id: bytes, audience: int, key_id: bytes) -> Publication | None:
        query = "SELECT publication FROM attempts WHERE call = ? AND audience = ? AND key_id = ?"
        row = self._database.execute(query, (call_id, audience, key_id)).fetchone()
        return Publication.from_bytes(row[0]) if row else None

    def keep_attempt(self, call_id: bytes, audience: int, key_id: bytes, publication: Publication) -> None:
        """So that after a restart the caller still recognises a reply that a vehicle brings."""
        values = call_id, audience, key_id, publication.to_bytes()
        self._database.execute("REPLACE INTO attempts VALUES (?, ?, ?, ?)", values)

    def keep_state(self, call: OutgoingCall, state: CallState) -> None:
        """`call` is as the outbox has it so far."""
        with transaction(self._database):
            if state.released != call.released:
                self._database.execute("DELETE FROM attempts WHERE call = ?", (call.id,))
            if state.answer and (state.answer, state.epoch) != (call.answer, call.epoch):
                self.transcript(call).move_to(state.answer.office_key)
                self._database.execute(
                    "UPDATE calls SET office = ?, office_key = ?, signer = ?, "
                    "chosen_after = (SELECT coalesce(max(id), 0) FROM messages), "
                    "answered_at = coalesce(answered_at, ?) WHERE id = ?",
                    (*state.answer, clock.now(), call.id),
                )
            columns = _KEPT_OF_STATE[1:]
            query = f"UPDATE calls SET {', '.join(f'{each} = ?' for each in columns)} WHERE id = ?"
            self._database.execute(query, (*(getattr(state, each) for each in columns), call.id))

    def last_activity(self, call_id: bytes) -> float:
        latest = "SELECT coalesce(max(at), 0) FROM messages WHERE call = :id"
        query = f"SELECT max(made_at, coalesce(answered_at, 0), ({latest})) FROM calls WHERE id = :id"
        return float(self._database.execute(query, {"id": call_id}).fetchone()[0])

    def forget(self, call_id: bytes) -> None:
        with transaction(self._database):
            conversation = self.transcript(self.get(call_id)).conversation
            self._database.execute("DELETE FROM parts WHERE conversation = ?", (conversation,))
            for table, column in (
                ("messages", "call"),
                ("attempts", "call"),
                ("written", "call"),
                ("calls", "id"),
            ):
                self._database.execute(f"DELETE FROM {table} WHERE {column} = ?", (call_id,))
        empty_the_log(self._database)
