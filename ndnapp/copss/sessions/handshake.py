"""Opening a session: SIGMA-I (Krawczyk, CRYPTO 2003), with X25519, HKDF and AES-GCM.

The listener proves who it is in its answer. A dialler that is a node does so in its first sealed request,
and a caller never does. Both proofs are sealed, which is SIGMA's MAC, and hides them from routers.
"""

from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.base.wire import Reader, sized
from ndnapp.copss.sessions.session import Session
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.names import Name, decode_components, encode_name, name_of, routable_name, to_uri
from ndnapp.net.trust import Trust

_PURPOSE = name_of("copss", "session")
_DIALLER, _LISTENER = b"D", b"L"


class Opened(NamedTuple):
    session: Session
    keys: bytes  # The dialler's ephemeral key, then the listener's.
    took: float = 0  # Seconds, as the dialler saw it.

    def introduction(self, identity: Identity, prefix: Name) -> bytes:
        """`prefix` is empty for a node that has none."""
        return sized(b"".join(prefix)) + identity.attest(_PURPOSE, _claim(_DIALLER, self.keys, prefix))

    def check_introduction(self, introduction: bytes, trust: Trust) -> tuple[Certificate, Name]:
        reader = Reader(introduction, "the introduction")
        prefix = decode_components(reader.sized())
        certificate = trust.verify(_PURPOSE, _claim(_DIALLER, self.keys, prefix), reader.rest())
        try:
            return certificate, prefix and routable_name(to_uri(prefix))
        except InputError:
            raise reader.fail("gives a prefix that routers cannot route") from None


class Dialling:
    def __init__(self, prefix: Name) -> None:
        self._prefix, self._secret = prefix, sealing.new_secret()
        self.key = sealing.exchange_key(self._secret)

    def finish(self, answer: bytes, trust: Trust) -> tuple[Opened, Certificate]:
        reader = Reader(answer, "the answer to an opening")
        their_key = reader.take(sealing.KEY_BYTES)
        secret, keys = sealing.agree(self._secret, their_key, "session"), self.key + their_key
        proof = sealing.unseal(_proof_key(secret), reader.rest())
        certificate = trust.verify(_PURPOSE, _claim(_LISTENER, keys, self._prefix), proof)
        return Opened(Session(secret, dialled=True), keys), certificate


def accept(their_key: bytes, identity: Identity, prefix: Name) -> tuple[Opened, bytes]:
    """The listener's half, and its answer."""
    own_secret = sealing.new_secret()
    own_key = sealing.exchange_key(own_secret)
    secret, keys = sealing.agree(own_secret, their_key, "session"), their_key + own_key
    proof = identity.attest(_PURPOSE, _claim(_LISTENER, keys, prefix))
    return Opened(Session(secret, dialled=False), keys), own_key + sealing.seal(_proof_key(secret), proof)


def _claim(role: bytes, keys: bytes, prefix: Name) -> bytes:
    return role + keys + encode_name(prefix)


def _proof_key(secret: bytes) -> bytes:
    return sealing.derive(secret, "proof of the listener")
