"""The public parameters: all that a caller holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import encode_document, from_text, read_document, to_text
from ndnapp.net.call_key import COMPACT_FORMAT, WHOLE_FORMAT, CallKey
from ndnapp.net.certificates import Certificate
from ndnapp.net.names import Name, routable_name, to_uri
from ndnapp.net.trust import Trust

if TYPE_CHECKING:
    from ndnapp.abe import PublicKey

KIND = "public parameters"
NO_LAST_RESORT = (
    "no office of last resort, so a call with no place, or from outside every area, reaches nobody"
)


@dataclass(frozen=True)
class PublicParameters:
    anchor: Certificate
    generation: int
    encoded_key: bytes
    services: tuple[str, ...]
    revocations: bytes
    via: tuple[Name, ...] = ()  # Nodes for a caller that has none beside it.
    compact: bool = False  # Whether all keys of this generation open compact calls. Any opens a whole one.
    last_resort: tuple[str, ...] = ()  # The services that had an office of last resort when this was written.
    key_signature: bytes = b""  # The anchor's. Releases 0.1.0 and 0.2.0 wrote none.
    # Only in the staff's bundles, and only if an earlier release enrolled some of them.
    staff_devices: frozenset[bytes] = frozenset()

    @property
    def call_key(self) -> CallKey:
        call_format = COMPACT_FORMAT if self.compact else WHOLE_FORMAT
        return CallKey(self.generation, call_format, self.encoded_key, self.key_signature)

    def with_key(self, key: CallKey) -> Self:
        return replace(
            self,
            generation=key.generation,
            compact=key.call_format == COMPACT_FORMAT,
            encoded_key=key.encoded_key,
            key_signature=key.signature,
        )

    @cached_property
    def key(self) -> "PublicKey":
        from ndnapp.abe import PublicKey  # A node needs no pairings.

        return PublicKey.from_bytes(self.encoded_key)

    def new_trust(self, *, strict_dates: bool = False) -> Trust:
        trust = Trust(self.anchor, strict_dates=strict_dates)
        trust.staff_devices = self.staff_devices
        if self.revocations:
            trust.learn_revocations(self.revocations)
        return trust

    def to_fields(self) -> dict[str, Any]:
        return {
            "generation": self.generation,
            "services": list(self.services),
            "anchor": to_text(self.anchor.wire),
            "key": to_text(self.encoded_key),
            "revocations": to_text(self.revocations),
            **({"via": list(map(to_uri, self.via))} if self.via else {}),
            **({"call_format": COMPACT_FORMAT} if self.compact else {}),
            **({"key_signature": to_text(self.key_signature)} if self.key_signature else {}),
            **({"last_resort": list(self.last_resort)} if self.last_resort else {}),
            **({"staff_devices": sorted(map(to_text, self.staff_devices))} if self.staff_devices else {}),
        }

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        try:
            anchor, key, revocations = (from_text(fields[name]) for name in ("anchor", "key", "revocations"))
            services, via = tuple(fields["services"]), tuple(map(routable_name, fields.get("via", ())))
            generation, compact = int(fields["generation"]), fields.get("call_format") == COMPACT_FORMAT
            last_resort = tuple(fields.get("last_resort", ()))
            devices = frozenset(map(from_text, fields.get("staff_devices", ())))
            later = via, compact, last_resort, from_text(fields.get("key_signature", ""))
            return cls(Certificate(anchor), generation, key, services, revocations, *later, devices)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise DecodeError(f"the public parameters are damaged: {error}") from None

    def to_bytes(self) -> bytes:
        return encode_document(KIND, {"public": self.to_fields()})

    @classmethod
    def load(cls, path: Path) -> Self:
        """From their own file, or from any bundle."""
        return cls.from_fields(
            read_document(path, KIND, "office bundle", "node bundle", "staff bundle").get("public", {})
        )
