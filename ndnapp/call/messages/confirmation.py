"""The caller's choice of one answer. It goes to every office, so the others can stand down."""

from typing import NamedTuple, Self

from ndnapp.base import sealing
from ndnapp.base.wire import Reader, uint
from ndnapp.call.messages.body import CallerId, CallerKeys
from ndnapp.call.messages.envelope import Form, wrap
from ndnapp.copss.publication import Publication

TAG_BYTES = 16


class Confirmation(NamedTuple):
    epoch: int  # Rises each time that the call changes hands.
    office_key: bytes


class Receipt(NamedTuple):
    lacks_parts: bool = False
    unseen_in: int = 0  # Seconds until it goes to the backups too, unless a dispatcher sees it. 0 if one has.
    way_back: bytes = (
        b""  # The office's lasting X25519 key, to which a call that it forgets can be sent again.
    )

    def seal(self, seed: bytes) -> bytes:
        return sealing.seal_repeatably(
            seed, uint(self.lacks_parts, 1) + uint(self.unseen_in, 2) + self.way_back
        )

    @classmethod
    def open(cls, sealed: bytes, seed: bytes) -> Self:
        if not sealed:  # From an office of 0.1.0.
            return cls()
        reader = Reader(sealing.unseal_repeatable(seed, sealed), "the receipt")
        return cls(bool(reader.uint(1)), reader.uint(2), reader.rest()[: sealing.KEY_BYTES])


def confirmation_tag(caller: CallerId) -> bytes:
    """Lets an office find the call with one look-up. It means nothing to those who did not open it."""
    return sealing.derive(caller.verifying_key, "confirmation tag", size=TAG_BYTES)


def _key(caller: CallerId) -> bytes:
    return sealing.derive(caller.verifying_key, "confirmation key")


def receipt_seed(secret: bytes, peer_key: bytes) -> bytes:
    """Signs the owner's receipt. Only the caller and the chosen office can work it out."""
    return sealing.agree(secret, peer_key, "confirmation receipt")


def sign_choice(keys: CallerKeys, confirmation: Confirmation) -> bytes:
    choice = uint(confirmation.epoch, 4) + confirmation.office_key
    return choice + sealing.sign(keys.signing_seed, "confirmation", choice)


def check_choice(signed: bytes, caller: CallerId) -> Confirmation:
    reader = Reader(signed, "the confirmation")
    confirmation = Confirmation(reader.uint(4), reader.take(sealing.KEY_BYTES))
    choice = signed[: reader.offset]
    sealing.verify(caller.verifying_key, reader.rest(), "confirmation", choice)
    return confirmation


def seal_confirmation(keys: CallerKeys, service: str, confirmation: Confirmation) -> Publication:
    sealed = sealing.seal_repeatably(_key(keys.public), sign_choice(keys, confirmation))
    reply_key = sealing.verifying_key(receipt_seed(keys.exchange_secret, confirmation.office_key))
    return wrap(service, Form.CONFIRMATION, confirmation_tag(keys.public) + sealed, reply_key)


def open_confirmation(content: bytes, caller: CallerId) -> Confirmation:
    return check_choice(sealing.unseal_repeatable(_key(caller), content[TAG_BYTES:]), caller)
