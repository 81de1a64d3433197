"""Bundles: everything that one office or node needs, in one secret file."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import from_text, read_document
from ndnapp.credentials import protection
from ndnapp.credentials.public import PublicParameters
from ndnapp.net.call_key import CallKey
from ndnapp.net.certificates import Identity

ROLES = ("office", "node", "staff", "keygen")


class Bundle:
    """Only `load`, `name` and `role` are promised to other programs."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.fields = fields
        self.public = PublicParameters.from_fields(fields.get("public", {}))
        self.identity = Identity.from_bytes(self.secret("identity"))
        self.name = self.identity.certificate.holder
        self.role = self.identity.certificate.role

    @classmethod
    def load(cls, path: str | PathLike[str], *roles: str) -> Self:
        """Raises InputError if the file is damaged, or is not for one of `roles` (by default, any)."""
        fields = read_document(Path(path), *(f"{role} bundle" for role in roles or ROLES))
        return cls(protection.opened(fields, Path(path)))

    @property
    def is_protected(self) -> bool:
        return protection.FIELD in self.fields

    def secret(self, field: str) -> bytes:
        try:
            return from_text(self.fields.get(field, ""))
        except (TypeError, ValueError):
            raise DecodeError(f"the bundle's {field} is damaged") from None

    def secrets(self, field: str) -> list[bytes]:
        try:
            return list(map(from_text, self.fields.get(field, [])))
        except (TypeError, ValueError):
            raise DecodeError(f"the bundle's {field} is damaged") from None

    @cached_property
    def call_keys(self) -> list[CallKey]:
        """Of the generations that were live when it was written, oldest first."""
        earlier = (CallKey.verified(self.public.anchor, each) for each in self.secrets("earlier_call_keys"))
        return [*earlier, self.public.call_key]

    @cached_property
    def carrier(self) -> Identity | None:
        return Identity.from_bytes(self.secret("carrier")) if "carrier" in self.fields else None

    @property
    def service(self) -> str:
        return str(self.fields["service"])

    @cached_property
    def warner(self) -> Identity | None:
        return Identity.from_bytes(self.secret("warner")) if "warner" in self.fields else None
