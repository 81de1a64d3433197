"""What a device knows of withdrawn devices, and the generations of the staff's key that it holds.

Notices and new keys travel in the directory itself, so one device with a new bundle is enough.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.wire import uint
from ndnapp.credentials.notices import Notice, Supplement, chain_key, is_supplement
from ndnapp.credentials.staff import Signcryption, standing_identity, under
from ndnapp.ibsc import signcrypt
from ndnapp.ledger.incident import Act
from ndnapp.log.entry import Content, Entry
from ndnapp.log.replica import Credentials

# Acts that must be readable with the first key: by a device that has been away, or by a site with nobody there.
IN_THE_OPEN = ("here", "notice", "staff_key", "withdraw", "restore")
KEY_CONTEXT = b"the staff key"
_RECIPIENTS_AT_ONCE = 30


class Withdrawn(NamedTuple):
    """All of it that the ledger depends on."""

    devices: Mapping[bytes, Notice] = {}
    renewed_in: Mapping[str, int] = {}  # The generation of each one's newest device.
    gone: frozenset[str] = frozenset()
    generators: frozenset[str] = frozenset()
    standing: tuple[int, str] = 0, ""  # The generator of standing keys, after the generation that brought it.

    def is_late(self, entry: Entry) -> bool:
        """By its writer's own clock, so it may be late even if not."""
        notice = self.devices.get(entry.stream.device)
        return bool(notice and entry.written_at > notice.at)


class Withdrawals:
    def __init__(self, credentials: Credentials, open_grant: Callable[[Act, bytes], bytes | None]) -> None:
        self._anchor, self._open_grant = credentials.trust.anchor, open_grant
        self._identity, self._device = credentials.identity, credentials.identity.certificate.key_id
        self._notices: dict[bytes, Notice] = {}
        self._supplements: dict[bytes, Supplement] = {}
        self._told: set[bytes] = set()
        self._grants: list[Act] = []
        self._keys: dict[int, bytes] = {}
        self._implied: set[int] = set()  # The generations whose keys follow from a later one that we hold.
        self.withdrawn = Withdrawn()
        for wire in credentials.notices:
            self._learn(wire)
        if credentials.newest_key:
            self._take_key(self.newest, credentials.newest_key)

    @property
    def newest(self) -> int:
        return max((each.generation for each in self._notices.values()), default=0)

    @property
    def held(self) -> int:
        return max(self._keys, default=0)

    @property
    def keys_held(self) -> int:
        return len(self._keys)

    def for_a_bundle(self) -> tuple[list[bytes], bytes]:
        """The notices as far as our newest key, and that key."""
        notices = [wire for wire, each in self._notices.items() if each.generation <= self.held]
        return [*self._supplements, *notices], self._keys.get(self.held, b"")

    def _learn(self, wire: bytes) -> None:
        if wire in self._notices or wire in self._supplements:
            return
        if is_supplement(wire):
            self._learn_supplement(wire)
        else:
            self._learn_notice(wire)
        for each in self._supplements.values():
            if each.generation not in self._keys and (key := each.key_for(self._identity)):
                self._take_key(each.generation, key)

    def _learn_supplement(self, wire: bytes) -> None:
        said, before = Supplement.verified(self._anchor, wire), self.withdrawn
        self._supplements[wire] = said
        standing = (
            max(before.standing, (said.generation, said.standing)) if said.standing else before.standing
        )
        self.withdrawn = before._replace(generators=before.generators.union(said.ended), standing=standing)

    def _learn_notice(self, wire: bytes) -> None:
        notice = self._notices[wire] = Notice.verified(self._anchor, wire)
        (devices, renewed_in, gone, *_), names = self.withdrawn, notice.devices.values()
        if notice.is_renewal:
            renewed_in = {**renewed_in, **{n: max(notice.generation, renewed_in.get(n, 0)) for n in names}}
        else:
            gone = gone.union(names)
        devices = {**devices, **dict.fromkeys(notice.devices, notice)}
        self.withdrawn = self.withdrawn._replace(devices=devices, renewed_in=renewed_in, gone=gone)

    def _take_key(self, generation: int, key: bytes) -> None:
        """A key proves itself by opening the one before it. A restored centre skips numbers, so each is tried."""
        is_implied = False
        for notice in sorted(self._notices.values(), key=lambda each: -each.generation):
            if notice.generation == generation or (is_implied and notice.generation < generation):
                with suppress(DecodeError):
                    before = sealing.unseal(chain_key(key), notice.key_before)
                    self._keys.setdefault(notice.generation, key)
                    key = before
                    self._implied |= {notice.generation} if is_implied else set()
                    is_implied = True

    def take(self, act: Act) -> None:
        with suppress(ValueError):
            if act.verb == "notice":
                self._learn(wire := from_text(act.fields.text("signed", limit=8000)))
                self._told.add(wire)
            elif act.verb == "staff_key":
                generation, _ = int(act.fields.number("generation", 1, 1e9)), act.fields.texts("to")
                self._grants.append(act)
                sealed = from_text(act.fields.text("sealed", limit=8000))
                if generation not in self._keys and (key := self._open_grant(act, sealed)):
                    self._take_key(generation, key)

    def seal(self, payload: bytes) -> Content:
        if not self.held:
            return Content(payload)
        return Content(sealing.seal(self._act_key(self.held), payload), uint(self.held, 4))

    def unseal(self, entry: Entry) -> bytes | None:
        """None until its key has come."""
        if not entry.epoch:
            return entry.payload
        if (generation := int.from_bytes(entry.epoch, "big")) not in self._keys:
            return None
        with suppress(DecodeError):
            return sealing.unseal(self._act_key(generation), entry.payload)
        return b""

    def _act_key(self, generation: int) -> bytes:
        return sealing.derive(self._keys[generation], "acts")

    def identity_of(self, name: str) -> str:
        return under(
            self.withdrawn.standing[1], standing_identity(name, self.withdrawn.renewed_in.get(name, 0))
        )

    def untold(self) -> list[dict[str, object]]:
        return [
            {"verb": "notice", "signed": to_text(w)}
            for w in (*self._supplements, *self._notices)
            if w not in self._told
        ]

    @property
    def _to_pass_on(self) -> list[int]:
        """The newest generation, and any that a restored centre has forgotten."""
        return sorted(self._keys.keys() - self._implied) if self.held == self.newest else []

    def lacking_key(self, names: Sequence[str]) -> list[str]:
        """Those of them whom we could send a key, and nobody has."""
        sent = [self._sent(each) for each in self._to_pass_on]
        return [n for n in names if n not in self.withdrawn.gone and any(n not in each for each in sent)]

    def _sent(self, generation: int) -> set[str]:
        return {
            name
            for each in self._grants
            if each.fields.values["generation"] == generation
            and each.device not in self.withdrawn.devices
            # A revoked device can certify guests, so their word that it was sent is worth nothing.
            and (not each.author.is_guest or each.device == self._device)
            for name in (each.author.name, *each.fields.texts("to"))
        }

    def grants(self, own: Signcryption, identities: Mapping[str, str]) -> Iterator[dict[str, object]]:
        for generation in self._to_pass_on if identities else ():
            names = sorted(identities.keys() - self._sent(generation))
            for start in range(0, len(names), _RECIPIENTS_AT_ONCE):
                to = names[start : start + _RECIPIENTS_AT_ONCE]
                recipients, key = map(identities.__getitem__, to), self._keys[generation]
                sealed = signcrypt(own.parameters, own.standing_key, recipients, key, KEY_CONTEXT)
                yield {"verb": "staff_key", "generation": generation, "to": to, "sealed": to_text(sealed)}
