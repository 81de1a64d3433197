"""The messages of conversations, in the caller's database and in the office's alike."""

from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import Database, transaction
from ndnapp.base.wire import Reader, utf8
from ndnapp.geo.location import Location

MAX_TEXT_BYTES = 1200
MAX_PHOTO_BYTES = 2_000_000
MAX_RECEIVED_BYTES, MAX_RECEIVED_MESSAGES = 40_000_000, 5000  # For one conversation.

SCHEMA = """
CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    call BLOB NOT NULL,
    conversation BLOB NOT NULL,
    outgoing INTEGER NOT NULL,
    number INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    at REAL NOT NULL,
    delivered INTEGER NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (conversation, outgoing, number)
);
CREATE INDEX messages_by_call ON messages (call);
CREATE INDEX undelivered_messages ON messages (conversation) WHERE NOT delivered;
CREATE TABLE parts (
    conversation BLOB NOT NULL,
    number INTEGER NOT NULL,
    part INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (conversation, number, part)
)
"""


class MessageKind(IntEnum):
    HERE = 0  # The caller is back, so send again now. It has no number and is not kept.
    TEXT = 1
    PHOTO = 2
    READ = 3  # A dispatcher has read the call, and the caller's messages up to a number.
    CALLBACK = 4
    CLOSE = 5
    TRANSFER = 6  # An epoch, then the new office's answer.
    POSITION = 7  # The phone's latest fix.


@dataclass(frozen=True)
class Message:
    id: int
    conversation: bytes
    outgoing: bool
    number: int
    kind: int
    at: float
    delivered: bool
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")


def text_body(text: str) -> bytes:
    if not text.strip():
        raise InputError("the message is empty", code="empty_message")
    return utf8(text, "the message", MAX_TEXT_BYTES)


def photo_suffix(photo: bytes) -> str | None:
    if photo[:4] + photo[8:12] == b"RIFFWEBP":
        return ".webp"
    if photo.startswith(b"\xff\xd8\xff"):
        return ".jpg"
    return ".png" if photo.startswith(b"\x89PNG\r\n\x1a\n") else None


def photo_body(photo: bytes) -> bytes:
    if not photo_suffix(photo):
        raise InputError("a photo must be JPEG, PNG or WebP", code="not_a_photo")
    if len(photo) > MAX_PHOTO_BYTES:
        raise InputError(
            f"the photo has {len(photo):,} bytes, and the limit is {MAX_PHOTO_BYTES:,}", code="too_large"
        )
    return photo


class Transcript:
    def __init__(self, database: Database, call: bytes, conversation: bytes) -> None:
        self._database, self._call, self.conversation = database, call, conversation

    def _select(self, condition: str, *values: object) -> list[Message]:
        columns = "id, conversation, outgoing, number, kind, at, delivered, body"
        rows = self._database.execute(f"SELECT {columns} FROM messages WHERE {condition} ORDER BY id", values)
        return [Message(*row) for row in rows]

    def _insert(self, outgoing: bool, number: int, kind: int, body: bytes) -> None:
        values = self._call, self.conversation, outgoing, number, kind, clock.now(), not outgoing, body
        self._database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", values)

    def append(self, kind: MessageKind, body: bytes = b"") -> None:
        with transaction(self._database):
            query = "SELECT coalesce(max(number), 0) FROM messages WHERE conversation = ? AND outgoing"
            self._insert(
                True, self._database.execute(query, (self.conversation,)).fetchone()[0] + 1, kind, body
            )

    def withdraw(self, kind: MessageKind) -> bool:
        """Take back an undelivered message, which must be the last. False if there is none."""
        query = "DELETE FROM messages WHERE conversation = ? AND NOT delivered AND kind = ?"
        return self._database.execute(query, (self.conversation, kind)).rowcount > 0

    def undelivered(self) -> list[Message]:
        return self._select("conversation = ? AND NOT delivered", self.conversation)

    def mark_delivered(self, message: Message) -> None:
        query = "UPDATE messages SET delivered = 1 WHERE id = ? AND conversation = ? AND kind = ?"
        self._database.execute(query, (message.id, self.conversation, message.kind))

    def _total(self, expression: str, table: str, condition: str = "1", *values: object) -> int:
        query = f"SELECT coalesce({expression}, 0) FROM {table} WHERE conversation = ? AND {condition}"
        return int(self._database.execute(query, (self.conversation, *values)).fetchone()[0])

    def has_received(self, number: int) -> bool:
        return bool(self._total("count(*)", "messages", "NOT outgoing AND number = ?", number))

    def has_room(self) -> bool:
        held = self._total("sum(length(body))", "messages", "NOT outgoing") + self._total(
            "sum(length(data))", "parts"
        )
        count = self._total("count(*)", "messages", "NOT outgoing") + self._total(
            "count(DISTINCT number)", "parts"
        )
        return held < MAX_RECEIVED_BYTES and count < MAX_RECEIVED_MESSAGES

    def receive(self, number: int, kind: int, part: int, parts: int, data: bytes) -> bool:
        """Keep one part of a message. True if that completed it."""
        where = self.conversation, number
        with transaction(self._database):
            self._database.execute("INSERT OR IGNORE INTO parts VALUES (?, ?, ?, ?)", (*where, part, data))
            if self._total("count(*)", "parts", "number = ?", number) < parts:
                return False
            query = "SELECT data FROM parts WHERE conversation = ? AND number = ? ORDER BY part"
            self._insert(
                False, number, kind, b"".join(row[0] for row in self._database.execute(query, where))
            )
            self._database.execute("DELETE FROM parts WHERE conversation = ? AND number = ?", where)
        return True

    def received(self, kind: MessageKind) -> list[Message]:
        return self._select("conversation = ? AND NOT outgoing AND kind = ?", self.conversation, kind)

    def received_in_order(self) -> list[tuple[int, int]]:
        """The id and kind of each of the peer's messages, by number."""
        query = "SELECT id, kind FROM messages WHERE conversation = ? AND NOT outgoing ORDER BY number"
        return [(row[0], row[1]) for row in self._database.execute(query, (self.conversation,))]

    def latest_position(self) -> tuple[Location, float] | None:
        """With when it came."""
        for each in sorted(self.received(MessageKind.POSITION), key=lambda message: -message.number):
            with suppress(DecodeError):
                return Location.read(Reader(each.body, "the position")), each.at
        return None

    def received_without_gap(self) -> int:
        """The number up to which all of the peer's messages are here."""
        query = "SELECT number FROM messages WHERE conversation = ? AND NOT outgoing ORDER BY number"
        numbers = (row[0] for row in self._database.execute(query, (self.conversation,)))
        return sum(number == expected for expected, number in enumerate(numbers, 1))

    def whole_call(self) -> list[Message]:
        """Every message of the call as it came, except that each side's are put in the order of writing."""
        messages = self._select("call = ?", self._call)
        sides: dict[tuple[bytes, bool], list[Message]] = {}
        for each in sorted(messages, key=lambda message: -message.number):
            sides.setdefault((each.conversation, each.outgoing), []).append(each)
        return [sides[each.conversation, each.outgoing].pop() for each in messages]

    def move_to(self, conversation: bytes) -> None:
        """For a caller with a new office, which is then sent all that the caller has said."""
        query = "UPDATE messages SET conversation = ?, delivered = 0 WHERE call = ? AND outgoing"
        self._database.execute(query, (conversation, self._call))
