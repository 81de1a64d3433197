"""BLS12-381 through pymcl, with the checks that pymcl leaves to its user."""

from collections import Counter
from typing import TypeVar

import pymcl
from pymcl import G1, G2, GT, Fr, r

from ndnapp.base import chance
from ndnapp.base.errors import DecodeError
from ndnapp.base.sealing import digest

SCALAR_BYTES, G1_BYTES, G2_BYTES, GT_BYTES = 32, 48, 96, 576
Element = TypeVar("Element", G1, G2, GT, Fr)
work = Counter[str]()  # Of this process, for experiments to read.


def pairing(p: G1, q: G2) -> GT:
    work["pairings"] += 1
    return pymcl.pairing(p, q)


def idle_pairing() -> None:
    """Only to be timed, so it counts as no work."""
    pymcl.pairing(pymcl.g1, pymcl.g2)


def random_scalar() -> Fr:
    return Fr(str(1 + chance.source().randrange(r - 1)))


def hash_to_scalar(purpose: str, *parts: bytes) -> Fr:
    # 512 bits, so that reducing them leaves no usable bias.
    wide = digest(purpose, b"0", *parts) + digest(purpose, b"1", *parts)
    return Fr(str(int.from_bytes(wide, "big") % r))


def hash_to_g1(purpose: str, *parts: str) -> G1:
    return G1.hash(digest(purpose, *(part.encode() for part in parts)))


def _decode(group: type[Element], data: bytes) -> Element:
    try:
        element = group.deserialize(data)  # For G1 and G2, mcl checks the curve and the subgroup.
    except ValueError:
        raise DecodeError(f"a value is not in the prime-order group {group.__name__}") from None
    if element.serialize() != data:
        raise DecodeError(f"an element of {group.__name__} is not in its one valid encoding")
    if element.is_zero():
        raise DecodeError(f"an element of {group.__name__} is the identity")
    return element


def decode_scalar(data: bytes) -> Fr:
    return _decode(Fr, data)


def decode_g1(data: bytes) -> G1:
    return _decode(G1, data)


def decode_g2(data: bytes) -> G2:
    return _decode(G2, data)


def decode_gt(data: bytes) -> GT:
    element = _decode(GT, data)
    if element.is_one():
        raise DecodeError("an element of GT is the identity")
    # mcl's own exponentiation assumes membership, so it cannot be used to test for it.
    power = element
    for bit in bin(r)[3:]:
        power = power * power * element if bit == "1" else power * power
    if not power.is_one():
        raise DecodeError("a value is not in the prime-order group GT")
    return element
