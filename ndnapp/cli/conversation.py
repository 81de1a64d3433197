"""Showing a conversation's messages, to either side."""

from pathlib import Path

from ndnapp.base.storage import read_bytes, write_atomically
from ndnapp.call.conversation.transcript import (
    Message,
    MessageKind,
    photo_body,
    photo_suffix,
)
from ndnapp.exchange.photos import MAX_HEIC_BYTES, fit_to_show


def read_photo(path: Path) -> bytes:
    return photo_body(fit_to_show(read_bytes(path, "the photo", MAX_HEIC_BYTES)))


def save_photo(message: Message, folder: Path, call: str) -> Path:
    """Under a name of our own making."""
    path = folder / f"call-{call}-{message.id}{photo_suffix(message.body) or '.bin'}"
    write_atomically(path, message.body)
    return path


def message_text(message: Message) -> str:
    if message.kind == MessageKind.PHOTO:
        return f"(a photo of {len(message.body):,} bytes)"
    if message.kind == MessageKind.PHOTO_WAITS:
        size = f"{message.photo_bytes:,} bytes"
        return f"(a photo of {size} waits for a better link than the radio, unless it is asked for)"
    if message.kind == MessageKind.PHOTO_WANTED:
        return "(asking for the photo over the radio)"
    if message.kind == MessageKind.CALLBACK:
        return "(calling back)"
    return "(ended the call)" if message.kind == MessageKind.CLOSE else message.text
