"""What a resident at a cut-off site chooses to tell the staff there. The node passes it on sealed.

It is kept on this site's disk until the staff have dealt with it, and goes into no log.
"""

import json
import sqlite3
from contextlib import suppress
from typing import Annotated, TypeAlias

import msgspec

from ndnapp.base import clock, sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.log.store import LogStore

_TOPIC, _PURPOSE, _MOST, _KEPT_SECONDS = "told", "told to the staff", 500, 24 * 3600
_Words: TypeAlias = Annotated[str, msgspec.Meta(max_length=4000)]


class Told(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{32}$")]  # Only its phone knows it, besides the staff.
    kind: _Words
    lines: Annotated[list[_Words], msgspec.Meta(max_length=50)]
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    marks: Annotated[list[_Words], msgspec.Meta(max_length=10)] = []
    is_withdrawn: bool = False


class Plea(msgspec.Struct):
    told: Told | None  # None once it has been dealt with.
    at: float
    answered_by: str = ""
    digest: bytes = b""


class Telling:
    def __init__(self, store: LogStore) -> None:
        """Its key outlasts a restart, since a phone takes another key for another site, and asks its owner again."""
        self._store, self._secret = store, store.private("telling").get(b"") or sealing.new_secret()
        with suppress(sqlite3.Error):
            store.keep_private("telling", b"", self._secret)
        self.key = sealing.exchange_key(self._secret)
        self.pleas: dict[str, Plea] = {}
        for name, kept in store.private(_TOPIC).items():
            with suppress(msgspec.MsgspecError):
                self.pleas[name.decode()] = msgspec.json.decode(kept, type=Plea)

    def _keep(self, name: str, plea: Plea) -> None:
        self._store.keep_private(_TOPIC, name.encode(), msgspec.json.encode(plea))
        self.pleas[name] = plea

    def take(self, sealed: bytes) -> tuple[Plea, bool]:
        """With whether it is news. The phone says it again and again, with whatever has been written since."""
        key = sealing.agree(self._secret, sealed[: sealing.KEY_BYTES], _PURPOSE)
        body = sealing.unseal(key, sealed[sealing.KEY_BYTES :])
        try:
            told = msgspec.convert(json.loads(body), Told)
            digest = sealing.digest("told", msgspec.json.encode(told))
        except (ValueError, RecursionError, msgspec.MsgspecError):
            raise DecodeError("what the resident told is malformed") from None
        before = self.pleas.get(told.id)
        if before and before.digest == digest:
            return before, False
        if not before and sum(bool(each.told) for each in self.pleas.values()) >= _MOST:
            raise DecodeError("the staff here have too many to read")
        is_open = before and before.told
        self._keep(
            told.id,
            Plea(
                told,
                before.at if before else clock.now(),
                before.answered_by if before and is_open else "",
                digest,
            ),
        )
        return self.pleas[told.id], True

    def answer(self, name: str, by: str, *, is_done: bool) -> None:
        if not (plea := self.pleas.get(name)) or not plea.told:
            raise InputError("that has been dealt with", code="no_request")
        self._keep(name, Plea(None if is_done else plea.told, plea.at, plea.answered_by or by, plea.digest))

    def forget_old(self) -> None:
        """One that nobody has dealt with stays, however old."""
        if old := [
            n for n, e in self.pleas.items() if not e.told and abs(clock.now() - e.at) > _KEPT_SECONDS
        ]:
            with self._store.atomically():
                self._store.drop_private(_TOPIC, [each.encode() for each in old])
            self.pleas = {name: each for name, each in self.pleas.items() if name not in old}
