"""A member's card. Its code and PIN are the only way into the member's keys, which every site holds sealed."""

import json
import zlib
from typing import NamedTuple, Self

import msgspec

from ndnapp.base import chance, sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.credentials.staff import role_of
from ndnapp.exchange.numbers import plain
from ndnapp.triage.tag_id import ALPHABET, as_meant

_CODE_LETTERS, _PIN_DIGITS, _ID_BYTES = 12, 6, 12


def new_code() -> str:
    return read_code("".join(chance.source().choices(ALPHABET, k=_CODE_LETTERS)))


def read_code(typed: str) -> str:
    if len(bare := as_meant(typed)) != _CODE_LETTERS or bare.strip(ALPHABET):
        raise InputError(f"a card's code has {_CODE_LETTERS} letters and digits", code="not_a_code")
    return "-".join(bare[at : at + 4] for at in range(0, _CODE_LETTERS, 4))


def read_pin(typed: str) -> str:
    bare = "".join(plain(typed).replace("-", "").split())
    if len(bare) != _PIN_DIGITS or not (bare.isascii() and bare.isdigit()):
        raise InputError(f"a PIN has {_PIN_DIGITS} digits", code="not_a_pin")
    return bare


def card_id(public: PublicParameters, code: str) -> str:
    return sealing.stretch(code, "card id", public.anchor.key_id)[:_ID_BYTES].hex()


def card_secret(public: PublicParameters, code: str, pin: str) -> bytes:
    return sealing.stretch(f"{code} {pin}", "card secret", public.anchor.key_id)


def packed(bundle: Bundle) -> bytes:
    """Without the public parameters, which every site has."""
    return zlib.compress(json.dumps({**bundle.fields, "public": None}).encode())


def unpacked(data: bytes, public: PublicParameters) -> Bundle:
    try:
        return Bundle({**json.loads(zlib.decompress(data)), "public": public.to_fields()})
    except (zlib.error, TypeError, ValueError):
        raise DecodeError("a member's keys are damaged") from None


class Printed(NamedTuple):
    """What goes on paper. No machine keeps it."""

    name: str
    role: str
    code: str
    pin: str


class Card(msgspec.Struct, frozen=True):
    """As a site holds it. Sealing needs only `key`, so renewed keys fit the card that is in a member's pocket."""

    id: str
    name: str
    role: str
    key: bytes
    sealed: bytes

    @classmethod
    def holding(cls, bundle: Bundle, card: str, key: bytes) -> Self:
        secret = sealing.new_secret()
        sealed = sealing.seal(sealing.agree(secret, key, "card"), packed(bundle))
        return cls(card, bundle.name, role_of(bundle), key, sealing.exchange_key(secret) + sealed)

    def open(self, secret: bytes, public: PublicParameters) -> Bundle:
        """Raises DecodeError for the wrong secret."""
        key = sealing.agree(secret, self.sealed[: sealing.KEY_BYTES], "card")
        return unpacked(sealing.unseal(key, self.sealed[sealing.KEY_BYTES :]), public)


def issue_card(bundle: Bundle) -> tuple[Card, Printed]:
    code, pin = new_code(), f"{chance.source().randrange(10**_PIN_DIGITS):0{_PIN_DIGITS}}"
    key = sealing.exchange_key(card_secret(bundle.public, code, pin))
    card = Card.holding(bundle, card_id(bundle.public, code), key)
    return card, Printed(card.name, card.role, code, pin)
