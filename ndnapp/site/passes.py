"""What a phone keeps once its card has been presented. Any site can open it, and the phone cannot."""

from contextlib import suppress
from typing import NamedTuple

import msgspec

from ndnapp.base import clock, sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.credentials.bundle import Bundle
from ndnapp.ledger.duty import Phone
from ndnapp.log.logs import Logs, check_writer
from ndnapp.net.certificates import encode_chain, statement
from ndnapp.net.names import name_of
from ndnapp.site.cards import packed, unpacked
from ndnapp.site.keys import SiteKeys

PASS_DAYS = 90  # From its last use.
_POSSESSION = name_of("site", "pass")


class Pass(NamedTuple):
    bundle: Bundle
    phone: Phone
    card_secret: bytes = b""


class _Sealed(msgspec.Struct, array_like=True):
    version: int
    used_at: float
    phone: Phone
    card_secret: bytes
    bundle: bytes  # For a site that has not been given the card, as none is a walk-in's.


def seal_pass(keys: SiteKeys, given: Pass) -> str:
    fields = _Sealed(1, clock.now(), given.phone, given.card_secret, packed(given.bundle))
    return to_text(sealing.seal(keys.pass_key, msgspec.msgpack.encode(fields)))


def open_pass(keys: SiteKeys, text: str) -> Pass:
    """A stolen site can seal one too, so `require_genuine` must follow."""
    try:
        fields = msgspec.msgpack.decode(sealing.unseal(keys.pass_key, from_text(text)), type=_Sealed)
    except (ValueError, msgspec.MsgspecError):
        raise InputError("this phone was signed in by another town", code="card_needed") from None
    # A phone that was last at a site with no clock must not be shut out by one that has.
    if clock.EARLIEST < fields.used_at < clock.now() - PASS_DAYS * 86_400:
        raise InputError(f"this phone has not been used for {PASS_DAYS} days", code="card_needed")
    bundles = [unpacked(fields.bundle, keys.public)]
    if card := keys.card(fields.phone.card):
        bundles.insert(0, card.open(fields.card_secret, keys.public))
    newest = max(bundles, key=lambda each: each.identity.certificate.not_before)
    return Pass(newest, fields.phone, fields.card_secret)


def require_genuine(bundle: Bundle, logs: Logs) -> None:
    """The town must have certified it, and it must hold the private key of the device that it names."""
    identity, device = bundle.identity, bundle.identity.certificate.key_id
    with suppress(DecodeError):
        certified = check_writer(logs.trust, device, encode_chain(identity.chain))
        proof = identity.sign(_POSSESSION, b""), statement(_POSSESSION, b"")
        known = logs.writers.get(device, certified)
        if certified.role in ("staff", "guest") and certified.verifies(*proof) and known.verifies(*proof):
            return
    raise InputError("this phone's pass holds no keys of this town's staff", code="card_needed")
