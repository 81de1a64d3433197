"""A call that is sent again to the one office that had it, which has fallen silent and may have forgotten it."""

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, sized
from ndnapp.call.messages.body import Body, CallerKeys, split_body
from ndnapp.call.messages.confirmation import Confirmation, check_choice, sign_choice
from ndnapp.call.messages.envelope import Form, Opened, wrap
from ndnapp.copss.publication import Publication


def seal_again(
    keys: CallerKeys, service: str, way_back: bytes, signed: bytes, choice: Confirmation
) -> Publication:
    secret, seed = sealing.new_secret(), sealing.new_secret()
    inside = seed + sized(sign_choice(keys, choice)) + split_body(signed)[0]
    sealed = sealing.seal_repeatably(sealing.agree(secret, way_back, "call again"), inside)
    return wrap(service, Form.AGAIN, sealing.exchange_key(secret) + sealed, sealing.verifying_key(seed))


def open_again(content: bytes, way_back_secret: bytes) -> tuple[Opened, Confirmation] | None:
    """With what the caller believes about who has the call. None if it is for another office."""
    outer = Reader(content, "the call")
    key = sealing.agree(way_back_secret, outer.take(sealing.KEY_BYTES), "call again")
    try:
        reader = Reader(sealing.unseal_repeatable(key, outer.rest()), "the call")
    except DecodeError:
        return None
    seed, choice, head = reader.take(sealing.KEY_BYTES), reader.sized(), reader.rest()
    return Opened(seed, head), check_choice(choice, Body.verified(head).caller)
