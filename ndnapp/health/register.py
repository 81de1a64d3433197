"""The list of a town's sites. The hall keeps it, and each site has a copy."""

from functools import cached_property
from pathlib import Path
from typing import Self

import msgspec

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import encode_document, read_document
from ndnapp.net.certificates import Certificate

REGISTER_NAME, _KIND = "sites.json", "list of sites"
NODE_ID_BYTES = 4


def node_id(name: str) -> bytes:
    """Short, for a radio. It is of the name, so a renewed node keeps it."""
    return sealing.digest("site", name.encode())[:NODE_ID_BYTES]


class Listed(msgspec.Struct, dict=True):
    name: str
    certificate: bytes  # Of its node, whose key signs its reports.
    at: tuple[float, float] | None = None
    links: tuple[str, ...] = ()
    standby_for: tuple[str, ...] = ()

    @cached_property
    def node(self) -> Certificate:
        return Certificate(self.certificate)

    @cached_property
    def id(self) -> bytes:
        return node_id(self.node.holder)


class Register(msgspec.Struct):
    report_key: bytes
    sites: list[Listed]  # The hall is first.
    practice_at: tuple[float, float] | None = None  # For a site with no place of its own.
    earlier_anchors: list[bytes] = []  # From before the town was given new keys.
    edition: int = 0  # It rises whenever the hall gives the sites their files.

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            return msgspec.convert(read_document(folder / REGISTER_NAME, _KIND), cls)
        except msgspec.ValidationError as error:
            raise DecodeError(f"{folder / REGISTER_NAME} is damaged ({error}); copy it again") from None

    def to_bytes(self) -> bytes:
        return encode_document(_KIND, msgspec.json.decode(msgspec.json.encode(self)))

    def with_id(self, wanted: bytes) -> Listed | None:
        return next((each for each in self.sites if each.id == wanted), None)
