"""Chat. A message to a member or a role is signcrypted, so the others carry it but cannot read it.

One to everyone is an ordinary record, signed and sealed like any other. Signcrypted to the members of the
moment, it would be lost to those who join later, and to the other side of a merge.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.spelling import as_listed
from ndnapp.base.wire import utf8
from ndnapp.call.conversation.transcript import photo_suffix
from ndnapp.credentials.roles import check_role
from ndnapp.credentials.staff import incident_identity, name_in
from ndnapp.ibsc import PrivateKey, signcrypt, unsigncrypt
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Fields, encode_fields
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import Record
from ndnapp.log.attachments import read_attachment, store_attachment
from ndnapp.log.entry import Entry

MAX_TEXT_BYTES = 1000
_RECEIPTS_AT_ONCE = 100
_MP4_BRANDS = (b"M4A", b"iso", b"mp4", b"dash", b"3gp")
_VIDEO_TRACK = re.compile(rb"hdlr\0{8}vide")
_AUDIO = {
    b"OggS": ".ogg",
    b"fLaC": ".flac",
    b"ID3": ".mp3",
    b"\xff\xfb": ".mp3",
    b"\xff\xf3": ".mp3",
    b"\x1aE\xdf\xa3": ".webm",
    b"#!AMR": ".amr",
}


def _is_mp4_sound(data: bytes) -> bool:
    """Browsers record under a brand that video has too."""
    return data[4:8] == b"ftyp" and data[8:12].startswith(_MP4_BRANDS) and not _VIDEO_TRACK.search(data)


def _branded(data: bytes, brand: bytes) -> bytes:
    return data[:8] + brand + data[12:]


def media_of(data: bytes) -> tuple[str, str]:
    """Whether it is an image or audio, and a suffix for its file, from its first bytes."""
    if suffix := photo_suffix(data):
        return "image", suffix
    audio = ".wav" if data[8:12] == b"WAVE" else ".m4a" if _is_mp4_sound(data) else None
    if audio := audio or next((suffix for start, suffix in _AUDIO.items() if data.startswith(start)), None):
        return "audio", audio
    raise InputError(
        "attach an image (JPEG, PNG, WebP) or audio (Ogg, WebM, MP3, M4A, WAV, FLAC, AMR)",
        code="bad_attachment",
    )


@dataclass
class Message:
    record: Record
    to: str  # "everyone", "role:<role>" or "staff:<name>"
    text: str
    reply_to: str | None
    media: str | None
    attachment_key: bytes
    at: int
    once: str  # The id that it had while it waited on a phone.
    brand: bytes  # That of a recording in MP4, which travels as M4A since earlier releases open no other.
    delivered_to: set[str] = field(default_factory=set)
    read_by: set[str] = field(default_factory=set)


def _origin(record: Record, fields: Fields) -> tuple[int, str]:
    """When it was made, which cannot be after it entered the log, and its id on the phone."""
    with suppress(InputError):
        at = min(int(fields.number("at", 0, 1 << 32)), record.entry.written_at)
        return at, fields.text("once", limit=40)
    return record.entry.written_at, ""


class Chat:
    def __init__(self, device: Device, withheld: Collection[bytes] = ()) -> None:
        """It acts as though the entries `withheld` were for someone else."""
        self._withheld = withheld
        self._device, self._store = device, device.replica.store
        self._parameters = device.keyring.signcryption.parameters
        # Opening takes pairings, so what it gave is kept. For others' messages, that is the number of keys tried.
        self._opened = device.replica.private("opened")

    def _keys(self, incident: Incident) -> list[PrivateKey]:
        keyring = self._device.keyring
        return [
            *keyring.identities_in([*incident.reports, *sorted(incident.kin)]),
            *keyring.signcryption.standing_keys,
        ]

    def send_sealed(
        self, incident: Incident, names: Collection[str], fields: dict[str, object], attachment: bytes = b""
    ) -> Entry:
        def identity(name: str) -> str:
            report = incident.keyed.get(name)
            return (
                incident_identity(name, report, incident.reports[report].location, incident.generators[name])
                if report
                else self._device.keyring.identity_of(incident, name)
            )

        recipients = [*map(identity, names), self._device.keyring.signcryption.standing_key.identity]
        body = signcrypt(
            self._parameters, self._keys(incident)[0], recipients, encode_fields(fields), incident.logs[0]
        )
        (entry,) = self._device.write(incident, "chat", body, attachment=attachment)
        if (logs := self._device.replica.logs).is_shared:
            logs.addressed[entry.hash] = frozenset((self._device.me.name, *names))
        return entry

    def send(
        self,
        incident: Incident,
        text: str,
        *,
        to: str | None = None,
        role: str | None = None,
        reply_to: str | None = None,
        attachment: bytes | None = None,
        at: int | None = None,
        once: str | None = None,
    ) -> tuple[Entry, list[str]]:
        """To one member, to those of a role, or to all. Returns the entry and its recipients."""
        device = self._device
        device.require_membership(incident)
        utf8(text, "the message", MAX_TEXT_BYTES)
        if not text.strip() and attachment is None:
            raise InputError("the message is empty", code="empty_message")
        names, audience = [name for name in incident.members if name != device.me.name], "everyone"
        if to is not None:
            to = as_listed(to, incident.members)
            names, audience = [name for name in names if name == to], f"staff:{to}"
        elif role is not None:
            role, staff = check_role(role), device.ledger.staff
            names = [name for name in names if name in staff and staff[name].role == role]
            audience = f"role:{role}"
        if not names and audience != "everyone":
            raise InputError(f"no other member of this incident is {to or f'a {role}'}", code="no_recipient")
        fields: dict[str, object] = {"to": audience, "text": text, "at": at, "once": once}
        fields["reply_to"] = self.find(incident, reply_to).record.id if reply_to else None
        root = b""
        if attachment is not None:
            fields["media"] = media_of(attachment)[0]
            if _is_mp4_sound(attachment):
                fields["brand"], attachment = [attachment[8:12].hex()], _branded(attachment, b"M4A ")
            root, key = store_attachment(self._store, attachment)
            fields["key"] = [key.hex()]
        if audience == "everyone":
            return device.write(incident, "broadcast", encode_fields(fields), attachment=root)[0], names
        return self.send_sealed(incident, names, fields, root), names

    def plaintexts(self, incident: Incident) -> list[tuple[Record, Fields]]:
        keys, records, known = self._keys(incident), self._device.records(incident).of_kind, self._opened
        not_ours = bytes([0, min(len(keys), 255)])
        me, addressed = self._device.me.name, self._device.replica.logs.addressed
        sealed = [
            each
            for each in records["chat"]
            if me in addressed.get(each.entry.hash, (me,)) and each.entry.hash not in self._withheld
        ]
        unopened = [each for each in sealed if not known.get(each.entry.hash, b"\x00")[0]]
        if untried := [each for each in unopened if known.get(each.entry.hash) != not_ours]:
            with self._store.atomically():
                for record in untried:
                    known[record.entry.hash] = self._open(record, keys) or not_ours
                    self._device.replica.keep_private("opened", record.entry.hash, known[record.entry.hash])
        readable = [(r, Fields.decode(known[r.entry.hash][1:])) for r in sealed if known[r.entry.hash][0]]
        readable += [(r, r.fields) for r in records["broadcast"] if r.fields.values.get("to") == "everyone"]
        return sorted(readable, key=lambda each: each[0].entry.order)

    def _open(self, record: Record, keys: list[PrivateKey]) -> bytes | None:
        with suppress(DecodeError):
            opened = unsigncrypt(self._parameters, keys, record.body, record.entry.stream.log)
            # Or a member could post again, as new, what another once said.
            if opened and name_in(opened.sender) == record.author.name:
                return b"\x01" + opened.message
        return None

    def messages(self, incident: Incident) -> list[Message]:
        """Those that we sent or were sent. A reply comes after its question, and waits while that is locked."""
        messages: dict[str, Message] = {}
        entered: dict[tuple[str, str], Message] = {}  # A phone may send one to two sites that are cut off.
        waiting = {each.hex() for each in self._device.records(incident).locked}
        for record, fields in self.plaintexts(incident):
            with suppress(InputError):
                for message in filter(
                    None, map(messages.get, fields.texts("delivered") + fields.texts("read"))
                ):
                    message.delivered_to.add(record.author.name)
                for message in filter(None, map(messages.get, fields.texts("read"))):
                    message.read_by.add(record.author.name)
                question, key = fields.text("reply_to", ""), b"".join(fields.hashes("key"))
                if question in waiting:
                    waiting.add(record.id)
                elif "to" in fields:
                    media = fields.choice("media", ("image", "audio")) if "media" in fields else None
                    message = Message(
                        record,
                        fields.text("to"),
                        fields.text("text"),
                        messages[question].record.id if question in messages else question or None,
                        media,
                        key,
                        *_origin(record, fields),
                        b"".join(fields.hashes("brand")),
                    )
                    origin = record.author.name, message.once or record.id
                    messages[record.id] = entered.setdefault(origin, message)
        return list(entered.values())

    def find(self, incident: Incident, wanted: str) -> Message:
        found = [each for each in self.messages(incident) if each.record.id.startswith(wanted.lower())]
        if len(found) != 1:
            raise InputError(
                f"{len(found) or 'no'} messages have an id that starts with {wanted}", code="not_here_yet"
            )
        return found[0]

    def attachment(self, message: Message) -> bytes:
        if not message.media:
            raise InputError("that message has no attachment", code="not_here_yet")
        data = read_attachment(self._store, message.record.entry.attachment, message.attachment_key)
        return _branded(data, message.brand) if len(message.brand) == 4 else data

    def acknowledge(self, incident: Incident, *, read: bool) -> None:
        """Tell each sender, and nobody else, which of their messages have come or been read."""
        me, owed = self._device.me.name, defaultdict(list)
        for message in self.messages(incident):
            sender = message.record.author.name
            if (
                sender != me
                and sender in incident.members
                and me not in (message.read_by if read else message.delivered_to)
            ):
                owed[sender].append(message.record.id)
        for sender, ids in owed.items():
            for start in range(0, len(ids), _RECEIPTS_AT_ONCE):
                self.send_sealed(
                    incident,
                    [sender],
                    {"read" if read else "delivered": ids[start : start + _RECEIPTS_AT_ONCE]},
                )
