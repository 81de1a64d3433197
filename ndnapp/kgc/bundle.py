"""Bundles: everything that one office or node needs, in one secret file."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

from ndnapp.errors import DecodeError
from ndnapp.kgc.public import PublicParameters
from ndnapp.net.certificates import Identity
from ndnapp.storage import from_text, read_document

ROLES = ("office", "node", "staff", "keygen")


class Bundle:
    """Only `load`, `name` and `role` are public."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = fields
        self._public = PublicParameters.from_fields(fields.get("public", {}))
        self._identity = Identity.from_bytes(self._bytes("identity"))
        self.name = self._identity.certificate.holder
        self.role = self._identity.certificate.role

    @classmethod
    def load(cls, path: str | PathLike[str], *roles: str) -> Self:
        """Raises InputError if the file is damaged, or is not for one of `roles` (by default, any)."""
        return cls(read_document(Path(path), *(f"{role} bundle" for role in roles or ROLES)))

    def _bytes(self, field: str) -> bytes:
        try:
            return from_text(self._fields.get(field, ""))
        except (TypeError, ValueError):
            raise DecodeError(f"the bundle's {field} is damaged") from None

    @cached_property
    def _carrier(self) -> Identity | None:
        return Identity.from_bytes(self._bytes("carrier")) if "carrier" in self._fields else None

    @property
    def _service(self) -> str:
        return str(self._fields["service"])

    def _check_standing(self) -> None:
        """Raises Untrusted if others would refuse this bundle's certificate."""
        trust = self._public.new_trust()
        for certificate in (*self._identity.chain, trust.anchor):
            trust.check_standing(certificate)
