"""A session's keys and numbers. Each request is sealed once, under its number, and acted on once."""

import itertools
from enum import IntEnum

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.wire import Reader, uint

ID_BYTES, NUMBER_BYTES = 12, 6
_WINDOW = 1 << 14  # How far a request may lag behind the newest.
_NONCE_BYTES = 12


class Kind(IntEnum):
    PACKET = 0  # A pipe's. Its answer is the acknowledgement.
    POLL = 1  # Its answer is how many more wait, a ticket and a packet; or nothing.
    ANSWER = 2  # A ticket, and the acknowledgement of that packet.
    PING = 3
    FETCH = 4  # A poll that does not wait.


class Session:
    """The keys of one session, and its window against replays."""

    def __init__(self, secret: bytes, *, dialled: bool) -> None:
        own, other = ("dialler", "listener") if dialled else ("listener", "dialler")
        self.dialled = dialled
        self.id = sealing.derive(secret, "session id", size=ID_BYTES)
        self._own_requests = AESGCM(sealing.derive(secret, f"requests of the {own}"))
        self._their_requests = AESGCM(sealing.derive(secret, f"requests of the {other}"))
        self._own_answers = AESGCM(sealing.derive(secret, f"answers of the {own}"))
        self._their_answers = AESGCM(sealing.derive(secret, f"answers of the {other}"))
        self._numbers = itertools.count(1)
        self._newest = 0
        self._seen = 1  # Bit n stands for the request n before the newest.

    def seal_request(self, kind: Kind, body: bytes) -> tuple[int, bytes]:
        number = next(self._numbers)
        return number, self._own_requests.encrypt(_nonce(number), uint(kind, 1) + body, None)

    def open_request(self, number: int, sealed: bytes) -> tuple[int, bytes]:
        """Its kind and body. Act on it only if it `is_first`."""
        reader = Reader(_open(self._their_requests, number, sealed), "the sealed request")
        return reader.uint(1), reader.rest()

    def has_seen(self, number: int) -> bool:
        age = self._newest - number
        return age >= _WINDOW or (age >= 0 and bool((self._seen >> age) & 1))

    def is_first(self, number: int) -> bool:
        """True once for each number. Ask only of a request that has opened."""
        if self.has_seen(number):
            return False
        if number > self._newest:
            self._seen = (self._seen << min(number - self._newest, _WINDOW)) & ((1 << _WINDOW) - 1)
            self._newest = number
        self._seen |= 1 << (self._newest - number)
        return True

    def seal_answer(self, number: int, answer: bytes) -> bytes:
        """At most once for each request that `is_first`: the number is the nonce."""
        return self._own_answers.encrypt(_nonce(number), answer, None)

    def open_answer(self, number: int, sealed: bytes) -> bytes:
        return _open(self._their_answers, number, sealed)


def _nonce(number: int) -> bytes:
    return uint(number, _NONCE_BYTES)


def _open(cipher: AESGCM, number: int, sealed: bytes) -> bytes:
    try:
        return cipher.decrypt(_nonce(number), sealed, None)
    except InvalidTag:
        raise DecodeError("the seal of a session's packet is broken") from None
