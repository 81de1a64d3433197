"""The limit on guessing a card's PIN. It is on disk, so that a restart gives no more."""

import math
import struct

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.log.store import LogStore

FREE_GUESSES, _FIRST_WAIT_SECONDS = 5, 60
_TOPIC, _KEPT = "guesses", struct.Struct("!Id")


def count_guess(store: LogStore, card: str) -> None:
    """Before it is checked, or many could be made at once. After the free ones, each wait is twice the last."""
    kept = store.private(_TOPIC).get(card.encode())
    count, at = _KEPT.unpack(kept) if kept else (0, 0.0)
    if count >= FREE_GUESSES:
        wait = _FIRST_WAIT_SECONDS * 2 ** min(count - FREE_GUESSES, 30) - abs(clock.now() - at)
        if wait > 0:
            minutes = math.ceil(wait / 60)
            raise InputError(
                f"too many wrong PINs; wait {minutes} min", code="too_many_guesses", minutes=minutes
            )
    store.keep_private(_TOPIC, card.encode(), _KEPT.pack(count + 1, clock.now()))


def forgive(store: LogStore, card: str) -> None:
    with store.atomically():
        store.drop_private(_TOPIC, [card.encode()])
