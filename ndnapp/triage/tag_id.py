"""The id on a tag: nine characters of Crockford's base 32 and a check character, as in 7K3QD-W9XMN."""

from collections.abc import Iterable

from ndnapp.base import chance
from ndnapp.base.errors import InputError
from ndnapp.exchange.numbers import plain

ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_LOOKALIKES = str.maketrans("OIL", "011", "-ー")
_DIGITS = 9
ID_BITS = 5 * _DIGITS


def _check(digits: Iterable[int]) -> int:
    """A polynomial over GF(32), so it catches any one wrong character and any two swapped."""
    check = 0
    for digit in digits:
        check = (check ^ digit) << 1
        check ^= 0b100101 * (check >> 5)
    return check


def id_of(number: int) -> str:
    digits = [number >> 5 * place & 31 for place in reversed(range(_DIGITS))]
    text = "".join(ALPHABET[each] for each in (*digits, _check(digits)))
    return f"{text[:5]}-{text[5:]}"


def number_of(tag_id: str) -> int:
    number = 0
    for each in tag_id.replace("-", "")[:_DIGITS]:
        number = number << 5 | ALPHABET.index(each)
    return number


def new_id() -> str:
    return id_of(chance.source().getrandbits(ID_BITS))


def as_meant(typed: str) -> str:
    """Without spaces and dashes, and with each lookalike letter as its digit."""
    return "".join(plain(typed).split()).upper().translate(_LOOKALIKES)


def read_id(text: str) -> str:
    bare = as_meant(text)
    if len(bare) != _DIGITS + 1 or bare.strip(ALPHABET):
        raise InputError(f"{text!r} is no tag id: one has ten letters and digits", code="not_a_tag_id")
    if _check(map(ALPHABET.index, bare)):
        raise InputError(
            f"the tag id {text} is mistyped: its check character does not match", code="tag_id_mistyped"
        )
    return f"{bare[:5]}-{bare[5:]}"
