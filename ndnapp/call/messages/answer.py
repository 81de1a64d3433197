"""An office's answer. It has one size, and only the caller can tell who gave it."""

from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.wire import Reader, padded
from ndnapp.call.messages.body import CallerId, CallerKeys
from ndnapp.net.certificates import Identity
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Trust

OFFICE_ATTESTATION_ROOM = 1040
_HEADER = b"N\x01"


class Answer(NamedTuple):
    office: str
    office_key: bytes  # X25519, made for this call. It also names the conversation.
    signer: bytes = b""  # The id of its certificate's key.


def _purpose(service: str) -> Name:
    return name_of("call", "answer", service)


def _attested(caller: CallerId, office_key: bytes) -> bytes:
    return caller.verifying_key + caller.exchange_key + office_key


def make_answer(identity: Identity, service: str, caller: CallerId, office_secret: bytes) -> bytes:
    office_key = sealing.exchange_key(office_secret)
    attestation = identity.attest(_purpose(service), _attested(caller, office_key))
    key = sealing.agree(office_secret, caller.exchange_key, "answer")
    return _HEADER + office_key + sealing.seal(key, padded(attestation, OFFICE_ATTESTATION_ROOM))


def key_in(answer: bytes) -> bytes:
    return answer[len(_HEADER) : len(_HEADER) + sealing.KEY_BYTES]


def check_answer(wire: bytes, keys: CallerKeys, service: str, trust: Trust) -> Answer:
    reader = Reader(wire, "the answer")
    reader.header(_HEADER)
    office_key = reader.take(sealing.KEY_BYTES)
    plaintext = sealing.unseal(sealing.agree(keys.exchange_secret, office_key, "answer"), reader.rest())
    attestation = Reader(plaintext, "the answer").padded(OFFICE_ATTESTATION_ROOM)
    signer = trust.verify(_purpose(service), _attested(keys.public, office_key), attestation)
    return Answer(signer.holder, office_key, signer.key_id)
