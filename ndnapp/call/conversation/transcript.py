"""The messages of conversations, in the caller's database and in the office's alike."""

import math
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from itertools import takewhile

from ndnapp.base import chance, clock
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import Database, insert, transaction
from ndnapp.base.wire import Reader, uint, utf8
from ndnapp.call.messages import frames
from ndnapp.call.messages.frames import LARGE_ROOM, SMALL_ROOM, Frame, numbered_id
from ndnapp.geo.location import Location

MAX_TEXT_BYTES = SMALL_ROOM
MAX_PHOTO_BYTES = 2_000_000
MAX_RECEIVED_BYTES, MAX_RECEIVED_MESSAGES = 40_000_000, 5000  # For one conversation.

UID_BYTES, _SALT_BYTES = 8, 4
_NOTICE, _LATE_PHOTO = (
    b"w",
    b"p",
)  # After a photo's id: that of its notice, and its own where it came after that.


class MessageKind(IntEnum):
    HERE = frames.HERE  # The caller is back, so send again now. It has no number and is not kept.
    TEXT = 1
    PHOTO = 2
    READ = 3  # A dispatcher has read the call, and the caller's messages up to a number.
    CALLBACK = 4
    CLOSE = 5
    TRANSFER = 6  # An epoch, then the new office's answer.
    POSITION = 7  # The phone's latest fix.
    PING = (
        frames.PING
    )  # Whether the office still has the call, and all that it has acknowledged. It is not kept.
    # A photo's number and size. At its receiver this takes the photo's place, so that later messages need not wait.
    PHOTO_WAITS = 9
    PHOTO_WANTED = 10  # The ids of such photos, which may then cross a radio.
    REOPEN = 11  # The id of a CLOSE that no longer holds.


WORDS = MessageKind.TEXT, MessageKind.PHOTO, MessageKind.PHOTO_WAITS  # What a person wrote or sent.
_HANDED_ON = (*WORDS, MessageKind.POSITION)
_IN_CHAIN = f"outgoing AND kind != {MessageKind.PHOTO_WAITS}"


@dataclass(frozen=True)
class Message:
    """A row of a transcript. Its `id` is the row's, and its `uid` is what both ends know it by."""

    id: int
    conversation: bytes
    outgoing: bool
    number: int
    kind: int
    at: float
    delivered: bool
    uid: bytes
    follows: bytes
    is_after_ack: bool
    salt: bytes
    read: bytes
    position: int | None  # Of one of the peer's, once all that the peer wrote before it are here.
    body: bytes
    via: str = ""  # The office that first had it, if that handed it on to this one.

    @property
    def parts(self) -> int:
        return max(-(-len(self.body) // LARGE_ROOM), 1)

    def frame(self, part: int) -> Frame:
        data = self.body[part * LARGE_ROOM : (part + 1) * LARGE_ROOM]
        ties = self.uid, self.follows, bool(self.is_after_ack), self.salt, self.read
        # A caller of 0.2.0 would take a notice for the photo itself, if it had the photo's number.
        number = 0 if self.kind == MessageKind.PHOTO_WAITS else self.number
        return Frame(number, self.kind, part, self.parts, data, *ties)

    @property
    def photo_bytes(self) -> int:
        """Of a notice that a photo waits."""
        return int.from_bytes(self.body[4:8], "big")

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
    """The messages of one conversation.

    Each has a random id, and names the one that its writer wrote before it. So an end that is restored from a
    copy starts a branch, and none of its new messages can be mistaken for an old one.
    """

    def __init__(self, database: Database, call: bytes, conversation: bytes) -> None:
        self._database, self._call, self.conversation = database, call, conversation

    def _select(self, condition: str, *values: object) -> list[Message]:
        columns = "id, conversation, outgoing, number, kind, at, delivered, "
        columns += "uid, follows, is_after_ack, salt, read, position, body, via"
        rows = self._database.execute(f"SELECT {columns} FROM messages WHERE {condition} ORDER BY id", values)
        return [Message(*row) for row in rows]

    def _insert(self, outgoing: bool, frame: Frame) -> None:
        row = self._call, self.conversation, outgoing, frame.number, frame.kind, clock.now(), not outgoing
        ties = frame.message_id, frame.follows, frame.is_after_ack, b"", frame.read, None
        query = f"INSERT INTO messages VALUES (NULL{', ?' * 14}, '')"
        self._database.execute(query, (*row, *ties, frame.data))

    def append(self, kind: MessageKind, body: bytes = b"", read: bytes = b"", uid: bytes = b"") -> None:
        """With a `uid`, appending it again changes nothing."""
        with transaction(self._database):
            if uid and self.has_written(uid):
                return
            query = f"SELECT number, uid FROM messages WHERE conversation = ? AND {_IN_CHAIN} ORDER BY id DESC LIMIT 1"
            number, follows = self._database.execute(query, (self.conversation,)).fetchone() or (0, b"")
            is_after_ack = bool(follows) and not self.has_undelivered()
            uid = uid or chance.token(UID_BYTES)
            self._insert(True, Frame(number + 1, kind, 0, 1, body, uid, follows, is_after_ack, read=read))

    def has_written(self, uid: bytes) -> bool:
        return bool(self._row_of(uid))

    def has_waited(self, photo: Message) -> bool:
        return bool(self._row_of(photo.uid + _NOTICE))

    def append_notice(self, photo: Message) -> None:
        """That this photo of ours waits for a better link."""
        size = uint(photo.number, 4) + uint(len(photo.body), 4)
        self._insert(
            True, Frame(photo.number, MessageKind.PHOTO_WAITS, 0, 1, size, photo.uid + _NOTICE, photo.follows)
        )

    def _named_in_requests(self, *, outgoing: bool) -> set[bytes]:
        condition = "conversation = ? AND outgoing = ? AND kind = ?"
        bodies = (
            each.body
            for each in self._select(condition, self.conversation, outgoing, MessageKind.PHOTO_WANTED)
        )
        return {body[at : at + UID_BYTES] for body in bodies for at in range(0, len(body), UID_BYTES)}

    def asked_for(self) -> set[bytes]:
        """The uids of our photos that the peer wants, even over a radio."""
        return self._named_in_requests(outgoing=False)

    def askable(self) -> list[Message]:
        """The peer's notices of photos that have neither come nor been asked for."""
        notices = self.received(MessageKind.PHOTO_WAITS)
        asked = self._named_in_requests(outgoing=True) if notices else set()
        return [e for e in notices if e.uid not in asked and not self.has_received(e.uid + _LATE_PHOTO)]

    def photo_request(self, notice: int | None = None) -> bytes:
        """For the photo of the notice with that id, or else for all."""
        if not (uids := [each.uid for each in self.askable() if notice in (None, each.id)]):
            raise InputError("no photo is waiting to be asked for", code="no_waiting_photo")
        return b"".join(uids)[:MAX_TEXT_BYTES]

    def append_read(self, position: int) -> None:
        """That the peer's messages have been read up to that one. Callers of 0.2.0 go by the number."""
        self.append(MessageKind.READ, uint(position, 4), self._uid_at(position))

    def _uid_at(self, position: int) -> bytes:
        query = "SELECT uid FROM messages WHERE conversation = ? AND position = ?"
        uid = next(iter(self._database.execute(query, (self.conversation, position))), [b""])[0]
        return bytes(uid)[:UID_BYTES]

    def closing(self) -> Message | None:
        """The office's word that the call has ended, unless it has since taken that back."""
        kinds = MessageKind.CLOSE, MessageKind.REOPEN
        found = self._select("conversation = ? AND kind IN (?, ?)", self.conversation, *kinds)
        undone = {each.body for each in found if each.kind == MessageKind.REOPEN}
        return next((e for e in reversed(found) if e.kind == MessageKind.CLOSE and e.uid not in undone), None)

    def reopen(self) -> None:
        """Callers of 0.2.0 know no such word, so a close that they may not have yet is also taken back."""
        if closing := self.closing():
            self._database.execute("DELETE FROM messages WHERE id = ? AND NOT delivered", (closing.id,))
            self.append(MessageKind.REOPEN, closing.uid)

    def peers_words(self) -> list[tuple[int, int | None, str]]:
        """The id, the position and a short form of the uid, of each text and photo that has come."""
        query = "SELECT id, position, hex(substr(uid, 1, 4)) FROM messages WHERE conversation = ? AND NOT outgoing "
        rows = self._database.execute(
            query + "AND kind IN (?, ?, ?) ORDER BY id", (self.conversation, *WORDS)
        )
        return [(row[0], row[1], row[2]) for row in rows.fetchall()]

    def last_text(self) -> str:
        """Of the peer's."""
        query = "SELECT body FROM messages WHERE conversation = ? AND NOT outgoing AND kind = ? "
        rows = self._database.execute(
            query + "ORDER BY number DESC LIMIT 1", (self.conversation, MessageKind.TEXT)
        )
        return next((bytes(row[0]).decode(errors="replace") for row in rows.fetchall()), "")

    def count_words(self) -> int:
        """Of both sides, in all of the call's conversations."""
        query = "SELECT count(*) FROM messages WHERE call = ? AND kind IN (?, ?, ?, ?)"
        return int(self._database.execute(query, (self._call, *_HANDED_ON)).fetchone()[0])

    def has_words_on_the_way(self) -> bool:
        """Of our own. A photo that waits for a better link may never go."""
        return any(each.kind in WORDS and not self.has_waited(each) for each in self.undelivered())

    def is_on_the_way(self, kind: MessageKind) -> bool:
        return bool(self._total("count(*)", "messages", "NOT delivered AND kind = ?", kind))

    def undelivered(self) -> list[Message]:
        return self._select("conversation = ? AND NOT delivered", self.conversation)

    def has_undelivered(self, but_for: MessageKind | None = None) -> bool:
        return bool(self._total("count(*)", "messages", "NOT delivered AND kind IS NOT ?", but_for))

    def ping(self) -> Frame:
        """It names the last of our messages that the peer has acknowledged, with all before that."""
        query = (
            f"SELECT number, uid, delivered FROM messages WHERE conversation = ? AND {_IN_CHAIN} ORDER BY id"
        )
        rows = takewhile(lambda row: row[2], self._database.execute(query, (self.conversation,)).fetchall())
        number, follows, _ = [(0, b"", True), *rows][-1]
        return Frame(number + 1, MessageKind.PING, 0, 1, b"", chance.token(UID_BYTES), follows, True)

    def mark_delivered(self, message: Message) -> None:
        query = (
            "UPDATE messages SET delivered = 1 WHERE conversation = ? AND outgoing AND uid = ? AND salt = ?"
        )
        self._database.execute(query, (self.conversation, message.uid, message.salt))

    def send_anew_after(self, uid: bytes) -> None:
        """For a peer that has lost what it had acknowledged."""
        query = "UPDATE messages SET delivered = 0, is_after_ack = 0, salt = ? "
        query += "WHERE conversation = ? AND outgoing AND delivered AND id > ?"
        self._database.execute(query, (chance.token(_SALT_BYTES), self.conversation, self._row_of(uid)))

    def _row_of(self, uid: bytes) -> int:
        """Of one of our own messages. 0 if there is none."""
        return self._total("max(id)", "messages", "outgoing AND uid = ?", uid)

    def _total(self, expression: str, table: str, condition: str = "1", *values: object) -> int:
        query = f"SELECT coalesce({expression}, 0) FROM {table} WHERE conversation = ? AND {condition}"
        return int(self._database.execute(query, (self.conversation, *values)).fetchone()[0])

    def as_known(self, frame: Frame) -> Frame:
        """Before this end was upgraded it kept the peer's messages by number, whatever ids they had."""

        def kept(number: int, uid: bytes) -> bytes:
            numbered = numbered_id(number)
            return (
                numbered
                if self.has_received(numbered) or self._total("count(*)", "parts", "uid = ?", numbered)
                else uid
            )

        if frame.kind == MessageKind.PHOTO_WAITS:
            frame = frame._replace(
                number=int.from_bytes(frame.data[:4], "big"), message_id=frame.message_id[:-1]
            )
        uid = kept(frame.number, frame.message_id)
        is_late = self._total(
            "count(*)", "messages", "NOT outgoing AND uid = ? AND kind = ?", uid, MessageKind.PHOTO_WAITS
        )
        if is_late and frame.kind == MessageKind.PHOTO:
            return frame._replace(message_id=uid + _LATE_PHOTO, follows=uid)
        return frame._replace(message_id=uid, follows=kept(frame.number - 1, frame.follows))

    def has_received(self, uid: bytes) -> bool:
        return bool(self._total("count(*)", "messages", "NOT outgoing AND uid = ?", uid))

    def has_all_up_to(self, uid: bytes) -> bool:
        return not uid or bool(self._total("max(position)", "messages", "NOT outgoing AND uid = ?", uid))

    def has_room(self) -> bool:
        held = self._total("sum(length(body))", "messages", "NOT outgoing") + self._total(
            "sum(length(data))", "parts"
        )
        count = self._total("count(*)", "messages", "NOT outgoing") + self._total(
            "count(DISTINCT uid)", "parts"
        )
        return held < MAX_RECEIVED_BYTES and count < MAX_RECEIVED_MESSAGES

    def receive(self, frame: Frame) -> bool:
        """Keep one part of a message. True if that completed it."""
        uid = frame.message_id
        with transaction(self._database):
            # Some of the photo may have come by a link that has gone.
            if frame.kind == MessageKind.PHOTO_WAITS:
                query = "UPDATE OR REPLACE parts SET uid = ? WHERE conversation = ? AND uid = ?"
                self._database.execute(query, (uid + _LATE_PHOTO, self.conversation, uid))
            if (data := self.gather(uid, frame.part, frame.parts, frame.data)) is None:
                return False
            self._insert(False, frame._replace(data=data))
            self.give_positions()
        return True

    def gather(self, uid: bytes, part: int, parts: int, data: bytes) -> bytes | None:
        """Keep one part. With the last, it gives the whole and keeps none."""
        where = self.conversation, uid
        self._database.execute("INSERT OR IGNORE INTO parts VALUES (?, ?, ?, ?)", (*where, part, data))
        if self._total("count(*)", "parts", "uid = ?", uid) < parts:
            return None
        query = "SELECT data FROM parts WHERE conversation = ? AND uid = ? ORDER BY part"
        whole = b"".join(row[0] for row in self._database.execute(query, where))
        self._database.execute("DELETE FROM parts WHERE conversation = ? AND uid = ?", where)
        return whole

    def give_positions(self) -> None:
        query = (
            "SELECT id, follows FROM messages WHERE conversation = ? AND NOT outgoing AND position IS NULL "
        )
        for row, follows in self._database.execute(
            query + "ORDER BY number, id", (self.conversation,)
        ).fetchall():
            if self.has_all_up_to(follows):
                position = self.received_without_gap() + 1
                self._database.execute("UPDATE messages SET position = ? WHERE id = ?", (position, row))

    def received(self, kind: MessageKind) -> list[Message]:
        return self._select("conversation = ? AND NOT outgoing AND kind = ?", self.conversation, kind)

    def received_in_order(self) -> list[tuple[int, int]]:
        """The id and kind of each of the peer's messages, in the order of writing."""
        query = "SELECT id, kind FROM messages WHERE conversation = ? AND NOT outgoing "
        rows = self._database.execute(
            query + "ORDER BY position IS NULL, position, number", (self.conversation,)
        )
        return [(row[0], row[1]) for row in rows]

    def latest_position(self) -> tuple[Location, float] | None:
        """With when it came."""
        for each in sorted(self.received(MessageKind.POSITION), key=_order_of_writing, reverse=True):
            with suppress(DecodeError):
                return Location.read(Reader(each.body, "the position")), each.at
        return None

    def received_without_gap(self) -> int:
        """How many of the peer's messages are here with all that it wrote before them."""
        return self._total("max(position)", "messages")

    def last_without_gap(self) -> bytes:
        return self._uid_at(self.received_without_gap())

    def read_up_to(self, since: int) -> int | None:
        """The id of the last of our messages that receipts after `since` show as read. None with no such receipt."""
        receipts = (each for each in self.received(MessageKind.READ) if each.id > since)
        uids = (each.read or numbered_id(int.from_bytes(each.body, "big")) for each in receipts)
        return max(map(self._row_of, uids), default=None)

    def whole_call(self, *, has_photos: bool = True) -> list[Message]:
        """Every message of the call as it came, except that each side's are put in the order of writing."""
        messages = self._select("call = ? AND (? OR kind != ?)", self._call, has_photos, MessageKind.PHOTO)
        if any(each.via for each in messages):
            messages.sort(key=lambda each: each.at)
        # An office's two machines may each have had a conversation, and been sent the same messages.
        current = {e.uid for e in messages if e.conversation == self.conversation and len(e.uid) == UID_BYTES}
        messages = [e for e in messages if e.conversation == self.conversation or e.uid not in current]
        sides: dict[tuple[bytes, bool], list[Message]] = {}
        notices = {
            (e.conversation, e.uid + _LATE_PHOTO): e for e in messages if e.kind == MessageKind.PHOTO_WAITS
        }

        def in_place(each: Message) -> tuple[object, ...]:
            return *_order_of_writing(notices.get((each.conversation, each.uid), each)), each.id

        for each in sorted(messages, key=in_place, reverse=True):
            sides.setdefault((each.conversation, each.outgoing), []).append(each)
        return [sides[each.conversation, each.outgoing].pop() for each in messages]

    def as_first_written(self) -> list[tuple[Message, Frame]]:
        """Each text, photo and position of the call, with the frame that its writer made."""
        found = {(e.conversation, e.outgoing, e.uid): e for e in self.whole_call() if e.kind in _HANDED_ON}
        written = []
        for (conversation, outgoing, uid), each in found.items():
            frame = each.frame(0)._replace(parts=1, data=each.body, salt=b"", is_after_ack=False)
            if each.kind == MessageKind.PHOTO_WAITS:
                if outgoing or (conversation, outgoing, uid + _LATE_PHOTO) in found:
                    continue
                frame = frame._replace(message_id=uid + _NOTICE)
            elif uid.endswith(_LATE_PHOTO) and (notice := found.get((conversation, outgoing, uid[:-1]))):
                frame = frame._replace(message_id=notice.uid, follows=notice.follows)
            written.append((each, frame))
        return written

    def take_earlier(self, frame: Frame, at: float, via: str) -> bool:
        """A message that the peer wrote to another office, and may also send here. True if it is new."""
        frame = self.as_known(frame)
        if is_new := not self.has_received(frame.message_id):
            self._database.execute(
                "DELETE FROM parts WHERE conversation = ? AND uid = ?", (self.conversation, frame.message_id)
            )
            self.receive(frame)
        query = "UPDATE messages SET at = ?, via = ? WHERE conversation = ? AND NOT outgoing AND uid = ? AND at > ?"
        self._database.execute(query, (at, via, self.conversation, frame.message_id, at))
        return is_new

    def keep_earlier(self, frame: Frame, at: float, via: str, delivered: bool) -> None:
        """What another office wrote to the caller. It is in no conversation of ours, so it is never sent."""
        row = {"call": self._call, "conversation": self._call + via.encode(), "outgoing": True}
        said = {"number": frame.number, "kind": frame.kind, "uid": frame.message_id, "body": frame.data}
        facts = {"at": at, "via": via, "delivered": delivered, "follows": b""}
        insert(self._database, "messages", row | said | facts, "INSERT OR IGNORE")

    def move_to(self, conversation: bytes) -> None:
        """For a caller with a new office, which is then sent all that the caller has said."""
        query = "UPDATE messages SET conversation = ?, delivered = 0, is_after_ack = 0 WHERE call = ? AND outgoing"
        self._database.execute(query, (conversation, self._call))


def _order_of_writing(message: Message) -> tuple[float, int, int]:
    return message.position or math.inf, message.number, message.id
