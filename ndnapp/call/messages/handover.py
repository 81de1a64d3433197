"""What one office gives another when it transfers a call. It travels under ABE, to `office=<name>`."""

from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.wire import Reader, padded, sized, uint
from ndnapp.call.messages.answer import OFFICE_ATTESTATION_ROOM
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Trust, Untrusted

_HISTORY_ROOM = 3000
_ANSWER_ROOM = 1200
LOG_ROOM = 600
_HEADER = b"V\x01"


class Handover(NamedTuple):
    body: bytes  # As the caller signed it, without its parts.
    epoch: int
    received_at: int
    history: str
    parts: int = 0  # How many go beside it. It is not accepted without them.
    log: bytes = b""  # What must not wait for the record: its priority, and any corrected place.


def _purpose(service: str) -> Name:
    return name_of("call", "transfer", service)


def sign_handover(handover: Handover, identity: Identity, service: str, to: str) -> bytes:
    history = handover.history.encode()[-_HISTORY_ROOM:].decode(errors="ignore").encode()
    signed = _HEADER + sized(handover.body) + uint(handover.epoch, 4) + uint(handover.received_at, 5)
    signed += padded(history, _HISTORY_ROOM)
    attestation = padded(identity.attest(_purpose(service), sized(to) + signed), OFFICE_ATTESTATION_ROOM)
    return signed + attestation + uint(handover.parts, 1) + padded(handover.log, LOG_ROOM)


def check_handover(wire: bytes, trust: Trust, service: str, to: str) -> tuple[Handover, Certificate]:
    reader = Reader(wire, "the transfer")
    reader.header(_HEADER)
    handover = Handover(
        reader.sized(), reader.uint(4), reader.uint(5), reader.decode(reader.padded(_HISTORY_ROOM))
    )
    if handover.epoch >= 1 << 30:
        raise reader.fail("leaves no room for later epochs")
    signed = wire[: reader.offset]
    sender = trust.verify(_purpose(service), sized(to) + signed, reader.padded(OFFICE_ATTESTATION_ROOM))
    parts = reader.uint(min(reader.remaining, 1))
    return handover._replace(parts=parts, log=reader.padded(LOG_ROOM) if reader.remaining else b""), sender


def _acceptance_key(reply_seed: bytes) -> bytes:
    return sealing.derive(reply_seed, "transfer acceptance")


def seal_acceptance(answer: bytes, identity: Identity, service: str, reply_seed: bytes) -> bytes:
    """The new office's answer for the caller, with proof for the old office of who gives it."""
    attestation = identity.attest(_purpose(service), b"accepted" + reply_seed + answer)
    plaintext = padded(answer, _ANSWER_ROOM) + padded(attestation, OFFICE_ATTESTATION_ROOM)
    return sealing.seal(_acceptance_key(reply_seed), plaintext)


def open_acceptance(wire: bytes, trust: Trust, service: str, reply_seed: bytes, expected: str) -> bytes:
    reader = Reader(sealing.unseal(_acceptance_key(reply_seed), wire), "the acceptance")
    answer, attestation = reader.padded(_ANSWER_ROOM), reader.padded(OFFICE_ATTESTATION_ROOM)
    if trust.verify(_purpose(service), b"accepted" + reply_seed + answer, attestation).holder != expected:
        raise Untrusted("another office accepted the transfer")
    return answer
