"""The centre's word that devices of staff are withdrawn. Each time, all other staff get a new shared key."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ndnapp.base import sealing
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.wire import Reader, sized
from ndnapp.net.certificates import Certificate, Identity, statement
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Untrusted

_PURPOSE, _HEADER = name_of("staff", "notice"), b"n\x01"
_SUPPLEMENTS, _SUPPLEMENT, _FOR_GENERATORS = name_of("staff", "supplement"), b"n\x02", "staff keys"
KEY_GENERATOR_PURPOSE = name_of("staff", "generator")
_DEVICES_AT_ONCE = 20  # So that one fits an entry, with the longest names.


@dataclass(frozen=True)
class Notice:
    generation: int
    at: int
    devices: Mapping[bytes, str]  # With whose each was.
    is_renewal: bool  # They stay on the staff, with new devices.
    key_before: bytes  # Sealed under this generation's key, which opening it proves.
    wire: bytes

    @classmethod
    def verified(cls, anchor: Certificate, wire: bytes) -> Self:
        generation, at, devices, is_renewal, key_before = _fields(anchor, wire, _HEADER, _PURPOSE)
        named = {bytes.fromhex(device): name for device, name in devices}
        return cls(generation, at, named, is_renewal, from_text(key_before), wire)


@dataclass(frozen=True)
class Supplement:
    """What a generation means for key generators. It is apart from the notices, which release 0.2.0 must read."""

    generation: int
    for_generators: Mapping[str, str]  # The new key, sealed for each device.
    ended: Sequence[str] = ()  # Generators whose incident keys are no longer to be used.
    standing: str = ""  # The generator of all standing keys from now on, if it has changed.

    def signed_by(self, anchor: Identity) -> bytes:
        signed = json.dumps([self.generation, self.for_generators, self.ended, self.standing]).encode()
        return _SUPPLEMENT + sized(anchor.sign(_SUPPLEMENTS, signed), 1) + signed

    @classmethod
    def verified(cls, anchor: Certificate, wire: bytes) -> Self:
        return cls(*_fields(anchor, wire, _SUPPLEMENT, _SUPPLEMENTS))

    def key_for(self, device: Identity) -> bytes:
        sealed = self.for_generators.get(device.certificate.key_id.hex())
        return sealing.unseal(device.secret(_FOR_GENERATORS), from_text(sealed)) if sealed else b""


def _fields(anchor: Certificate, wire: bytes, header: bytes, purpose: Name) -> Any:
    reader = Reader(wire, "the notice")
    reader.header(header)
    if not anchor.verifies(reader.sized(1), statement(purpose, signed := reader.rest())):
        raise Untrusted("the notice is not signed by this deployment's anchor")
    return json.loads(signed)


def is_supplement(wire: bytes) -> bool:
    return wire.startswith(_SUPPLEMENT)


def sealed_for(generators: Iterable[Identity], staff_key: bytes) -> dict[str, str]:
    return {
        each.certificate.key_id.hex(): to_text(sealing.seal(each.secret(_FOR_GENERATORS), staff_key))
        for each in generators
    }


def issue_notices(
    anchor: Identity,
    generation: int,
    keys: Sequence[bytes],
    at: int,
    devices: Mapping[bytes, str],
    is_renewal: bool,
) -> list[bytes]:
    """`keys` end with the one before this generation's, and then its own."""
    listed = [(device.hex(), name) for device, name in devices.items()]
    key_before, notices = to_text(sealing.seal(chain_key(keys[-1]), keys[-2])), []
    for start in range(0, len(listed), _DEVICES_AT_ONCE):
        fields = generation, at, listed[start : start + _DEVICES_AT_ONCE], is_renewal, key_before
        signed = json.dumps(fields, ensure_ascii=False).encode()
        notices.append(_HEADER + sized(anchor.sign(_PURPOSE, signed), 1) + signed)
    return notices


def chain_key(staff_key: bytes) -> bytes:
    return sealing.derive(staff_key, "the staff key before")
