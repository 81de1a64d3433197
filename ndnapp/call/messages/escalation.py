"""A call that no dispatcher has seen goes to the backups too, and the first office to take it says so."""

from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.wire import Reader, padded, uint
from ndnapp.call.messages.answer import OFFICE_ATTESTATION_ROOM
from ndnapp.call.messages.body import Body, CallerId
from ndnapp.call.messages.confirmation import TAG_BYTES, confirmation_tag
from ndnapp.call.messages.envelope import LABEL_BYTES, Form, seal_attempt, wrap
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import key_descriptor
from ndnapp.credentials.attributes import Audience
from ndnapp.credentials.public import PublicParameters
from ndnapp.net.certificates import Identity
from ndnapp.net.names import Name, name_of
from ndnapp.net.trust import Trust

IS_SEEN, IS_UNSEEN = b"", b"\x01"  # Replies to the question. A node acts on any but an empty one.
MOST_CLAIM_BYTES = 2400
_RANK_BYTES, _LAST_EPOCH = 13, 1 << 30


class Claim(NamedTuple):
    """Of those in one epoch, the lowest `rank` holds. The caller's own choice has the empty one."""

    epoch: int
    rank: bytes
    office_key: bytes
    answer: bytes = b""  # For a caller of 0.1.0, which hears of it only from the office that it has.
    office: str = ""  # By its certificate, once the claim has been opened.
    is_warranted: bool = True  # The office that hears it knows why that one could have the call.


def rank_of(taken_at: float, office_key: bytes) -> bytes:
    return (uint(max(int(taken_at), 0), 5) + office_key)[:_RANK_BYTES]


def _seal(caller: CallerId, purpose: str, plaintext: bytes) -> bytes:
    return sealing.seal_repeatably(sealing.derive(caller.verifying_key, purpose), plaintext)


def _open(caller: CallerId, purpose: str, sealed: bytes) -> tuple[int, Reader]:
    reader = Reader(sealing.unseal_repeatable(sealing.derive(caller.verifying_key, purpose), sealed), purpose)
    if (epoch := reader.uint(4)) >= _LAST_EPOCH:
        raise reader.fail("leaves no room for later epochs")
    return epoch, reader


def _label(caller: CallerId, epoch: int) -> bytes:
    return confirmation_tag(caller) + _seal(caller, "the label", uint(epoch, 4))


def labelled_epoch(content: bytes, caller: CallerId) -> int:
    return _open(caller, "the label", content[TAG_BYTES:LABEL_BYTES])[0]


def seal_unseen(
    public: PublicParameters, service: str, signed: bytes, epoch: int, release: bytes = b""
) -> Publication:
    body = Body.verified(signed)
    label = _label(body.caller, epoch)
    return seal_attempt(
        public.key, service, Audience.BACKUP, body.location, signed, public.compact, label, release
    )


def seal_question(caller: CallerId, service: str, epoch: int, receipt_seed: bytes) -> Publication:
    """Whether it has been seen. Only the office that the caller confirmed can reply."""
    return wrap(service, Form.QUESTION, _label(caller, epoch), sealing.verifying_key(receipt_seed))


def _purpose(service: str) -> Name:
    return name_of("call", "transfer", service)


def seal_claim(claim: Claim, caller: CallerId, identity: Identity, service: str) -> Publication:
    signed = uint(claim.epoch, 4) + padded(claim.rank, _RANK_BYTES) + claim.office_key
    attestation = identity.attest(_purpose(service), b"claim" + caller.verifying_key + signed)
    sealed = _seal(caller, "the claim", signed + padded(attestation, OFFICE_ATTESTATION_ROOM) + claim.answer)
    return wrap(service, Form.CLAIM, confirmation_tag(caller) + sealed, b"")


def open_claim(content: bytes, caller: CallerId, trust: Trust, service: str) -> Claim:
    epoch, reader = _open(caller, "the claim", content[TAG_BYTES:])
    claim = Claim(epoch, reader.padded(_RANK_BYTES), reader.take(sealing.KEY_BYTES))
    signed = uint(epoch, 4) + padded(claim.rank, _RANK_BYTES) + claim.office_key
    attestation = reader.padded(OFFICE_ATTESTATION_ROOM)
    signer = trust.verify(_purpose(service), b"claim" + caller.verifying_key + signed, attestation)
    return claim._replace(answer=reader.rest(), office=signer.holder)


def news_seed(caller: CallerId) -> bytes:
    """Of the descriptor at which the caller hears of claims."""
    return sealing.derive(caller.verifying_key, "descriptor of news")


def seal_news(caller: CallerId, epoch: int, answer: bytes) -> Publication:
    descriptor = key_descriptor(sealing.verifying_key(news_seed(caller)))
    return Publication(descriptor, _seal(caller, "the news", uint(epoch, 4) + answer))


def open_news(payload: bytes, caller: CallerId) -> tuple[int, bytes]:
    """The claim's epoch, and the claimant's answer."""
    epoch, reader = _open(caller, "the news", payload)
    return epoch, reader.rest()
