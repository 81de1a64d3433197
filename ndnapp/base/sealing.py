"""Thin, bytes-only wrappers over `cryptography`. Every use is separated by a purpose string."""

import hashlib

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ndnapp.base import chance
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import sized

KEY_BYTES = 32
SIGNATURE_BYTES = 64
_NONCE_BYTES = 12
_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


def new_secret() -> bytes:
    return chance.token(KEY_BYTES)


def new_ecdsa_key() -> ec.EllipticCurvePrivateKey:
    return ec.derive_private_key(chance.source().randrange(1, _P256_ORDER), ec.SECP256R1())


def digest(purpose: str, *parts: bytes) -> bytes:
    """SHA-256 over parts whose borders cannot be shifted."""
    state = hashlib.sha256(sized(f"ndnapp {purpose}"))
    for part in parts:
        state.update(len(part).to_bytes(4, "big") + part)
    return state.digest()


def derive(secret: bytes, purpose: str, *context: bytes, size: int = KEY_BYTES) -> bytes:
    return HKDF(SHA256(), size, salt=None, info=digest(purpose, *context)).derive(secret)


def stretch(words: str, purpose: str, salt: bytes, megabytes: int = 16) -> bytes:
    """scrypt, for a secret that is short enough to type. Each 16 MB takes some tens of milliseconds."""
    cost = {"n": megabytes << 10, "r": 8, "p": 1, "maxmem": megabytes << 21}
    return hashlib.scrypt(words.encode(), salt=digest(purpose, salt), dklen=KEY_BYTES, **cost)


def seal(key: bytes, plaintext: bytes) -> bytes:
    nonce = chance.token(_NONCE_BYTES)
    return nonce + AESGCM(key).encrypt(nonce, plaintext, None)


def unseal(key: bytes, sealed: bytes) -> bytes:
    try:
        return AESGCM(key).decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], None)
    except (InvalidTag, ValueError):
        raise DecodeError("the seal is broken, or was made for another key") from None


def seal_repeatably(key: bytes, plaintext: bytes) -> bytes:
    """AES-SIV: a message sent again after a restart is the same bytes, so relays know it."""
    return AESSIV(derive(key, "siv", size=64)).encrypt(plaintext, None)


def unseal_repeatable(key: bytes, sealed: bytes) -> bytes:
    try:
        return AESSIV(derive(key, "siv", size=64)).decrypt(sealed, None)
    except (InvalidTag, ValueError):
        raise DecodeError("the seal is broken, or was made for another key") from None


def verifying_key(seed: bytes) -> bytes:
    return Ed25519PrivateKey.from_private_bytes(seed).public_key().public_bytes_raw()


def sign(seed: bytes, purpose: str, *parts: bytes) -> bytes:
    return Ed25519PrivateKey.from_private_bytes(seed).sign(digest(purpose, *parts))


def verify(key: bytes, signature: bytes, purpose: str, *parts: bytes) -> None:
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, digest(purpose, *parts))
    except (InvalidSignature, ValueError):
        raise DecodeError(f"the {purpose} has a wrong signature") from None


def exchange_key(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def agree(secret: bytes, peer_key: bytes, purpose: str) -> bytes:
    """X25519, then HKDF over both public keys."""
    own = X25519PrivateKey.from_private_bytes(secret)
    try:
        shared = own.exchange(X25519PublicKey.from_public_bytes(peer_key))
    except ValueError:
        raise DecodeError("the peer's X25519 key is not usable") from None
    return derive(shared, purpose, *sorted([own.public_key().public_bytes_raw(), peer_key]))
