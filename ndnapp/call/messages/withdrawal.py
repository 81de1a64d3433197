"""The caller's word that it takes its call back. It goes to every office, since it cannot know which has the call."""

from ndnapp.base import sealing
from ndnapp.call.messages.body import CallerId, CallerKeys
from ndnapp.call.messages.confirmation import TAG_BYTES, confirmation_tag
from ndnapp.call.messages.envelope import Form, wrap
from ndnapp.copss.publication import Publication


def _key(caller: CallerId) -> bytes:
    return sealing.derive(caller.verifying_key, "withdrawal key")


def seal_withdrawal(keys: CallerKeys, service: str) -> Publication:
    # Signed, or an office that had opened the call could tell another that it was withdrawn.
    sealed = sealing.seal_repeatably(_key(keys.public), sealing.sign(keys.signing_seed, "withdrawal"))
    return wrap(service, Form.WITHDRAWAL, confirmation_tag(keys.public) + sealed, b"")


def check_withdrawal(content: bytes, caller: CallerId) -> None:
    signature = sealing.unseal_repeatable(_key(caller), content[TAG_BYTES:])
    sealing.verify(caller.verifying_key, signature, "withdrawal")
