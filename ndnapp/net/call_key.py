"""One generation's public key for calls, as the anchor signs it."""

from dataclasses import dataclass
from typing import Self

from ndnapp.base.wire import Reader, sized, uint
from ndnapp.net.certificates import Certificate, Identity, statement
from ndnapp.net.names import name_of
from ndnapp.net.trust import Untrusted

WHOLE_FORMAT, COMPACT_FORMAT = 1, 2
_PURPOSE, _HEADER = name_of("call-key"), b"G\x01"


@dataclass(frozen=True)
class CallKey:
    generation: int
    call_format: int
    encoded_key: bytes
    signature: bytes = b""

    @property
    def _signed(self) -> bytes:
        return _HEADER + uint(self.generation, 4) + uint(self.call_format, 1) + sized(self.encoded_key)

    @property
    def wire(self) -> bytes:
        return self._signed + self.signature

    def signature_by(self, anchor: Identity) -> bytes:
        return anchor.sign(_PURPOSE, self._signed)

    @classmethod
    def verified(cls, anchor: Certificate, wire: bytes) -> Self:
        reader = Reader(wire, "the call key")
        reader.header(_HEADER)
        key = cls(reader.uint(4), reader.uint(1), reader.sized(), reader.rest())
        if not anchor.verifies(key.signature, statement(_PURPOSE, key._signed)):
            raise Untrusted("the call key is not signed by this deployment's anchor")
        return key
