"""The keys that this device holds: incidents' epochs, and its own identities."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ndnapp.base import sealing
from ndnapp.base.storage import from_text, to_text
from ndnapp.credentials.staff import Signcryption, generator_in, name_in
from ndnapp.ibsc import PrivateKey, signcrypt, unsigncrypt
from ndnapp.ledger.incident import Act, Incident
from ndnapp.ledger.withdrawals import KEY_CONTEXT, Withdrawals
from ndnapp.log.replica import Replica

_RECIPIENTS_AT_ONCE, _KEYS_AT_ONCE = 30, 16  # So that a grant fits an entry, with the longest names.


def epoch_id(key: bytes) -> bytes:
    return sealing.digest("epoch", key)[:12]


def _context(report: str) -> bytes:
    return f"keys of {report}".encode()


class Keyring:
    def __init__(self, replica: Replica, signcryption: Signcryption) -> None:
        self._replica, self.signcryption = replica, signcryption
        self.withdrawals = Withdrawals(replica.credentials, self._open_staff_key)
        self.name = name_in(signcryption.standing_key.identity)
        self.epochs: dict[str, dict[bytes, bytes]] = defaultdict(dict)  # By report.
        self._unopened: dict[str, list[Act]] = defaultdict(
            list
        )  # Each takes a pairing, so it waits to be needed.
        self.identities = {
            k.decode(): PrivateKey.from_bytes(v) for k, v in replica.private("identity").items()
        }

    def keep_identity(self, report: str, key: PrivateKey) -> None:
        """One from an earlier key generator is kept under another name, for what was sent to it."""
        kept = {report: key}
        if (earlier := self.identities.get(report)) and earlier.identity != key.identity:
            kept = {f"{report} {generator_in(earlier.identity)}": earlier, **kept}
        for name, each in kept.items():
            self._replica.keep_private("identity", name.encode(), each.to_bytes())
        self.identities |= kept

    def identities_in(self, reports: Sequence[str]) -> list[PrivateKey]:
        current = filter(None, map(self.identities.get, reports))
        earlier = (key for name, key in self.identities.items() if " " in name and name.split()[0] in reports)
        return [*current, *earlier]

    def keys_of(self, incident: Incident) -> dict[bytes, bytes]:
        return {
            epoch: key
            for report in (*incident.reports, *sorted(incident.kin))
            for epoch, key in self.keys_for(report).items()
            if report in incident.reports or epoch in incident.epochs
        }

    def keys_for(self, report: str) -> dict[bytes, bytes]:
        for act in self._unopened.pop(report, ()):
            with suppress(ValueError):
                self._open_grant(report, act)
        return self.epochs[report]

    def identity_of(self, incident: Incident, name: str) -> str:
        """Their standing one, whose key is always in reach."""
        return incident.guests.get(name) or self.withdrawals.identity_of(name)

    def _open_staff_key(self, act: Act, sealed: bytes) -> bytes | None:
        if self.name not in act.fields.texts("to"):
            return None
        opened = unsigncrypt(
            self.signcryption.parameters, self.signcryption.standing_keys, sealed, KEY_CONTEXT
        )
        return opened.message if opened else None

    def take_grant(self, act: Act) -> None:
        """Even from a grant that the ledger refuses, since honest members may have written under its keys."""
        with suppress(ValueError):
            if self.name in act.fields.texts("to"):
                self._unopened[act.fields.text("incident")].append(act)

    def _open_grant(self, report: str, act: Act) -> None:
        sealed, own = from_text(act.fields.text("sealed", limit=8000)), self.signcryption
        if all(epoch in self.epochs[report] for epoch in act.fields.hashes("epochs")):
            return
        opened = unsigncrypt(own.parameters, own.standing_keys, sealed, _context(report))
        if opened and name_in(opened.sender) == act.author.name:
            for at in range(sealing.KEY_BYTES, len(opened.message) + 1, sealing.KEY_BYTES):
                key = opened.message[at - sealing.KEY_BYTES : at]
                self.epochs[report][epoch_id(key)] = key

    def grants(
        self, incident: Incident, keys: Sequence[bytes], names: Sequence[str]
    ) -> Iterator[dict[str, object]]:
        """The fields of the acts that give these keys to these members."""
        own = self.signcryption
        batches = [
            {name: self.identity_of(incident, name) for name in names[first : first + _RECIPIENTS_AT_ONCE]}
            for first in range(0, len(names), _RECIPIENTS_AT_ONCE)
        ]
        if self.name in names and self.identity_of(incident, self.name) != own.standing_key.identity:
            batches.append({self.name: own.standing_key.identity})  # Our name is now another device's.
        for to in batches:
            for start in range(0, len(keys), _KEYS_AT_ONCE):
                some = keys[start : start + _KEYS_AT_ONCE]
                sealed = signcrypt(
                    own.parameters, own.standing_key, to.values(), b"".join(some), _context(incident.id)
                )
                epochs = [epoch_id(key).hex() for key in some]
                yield {
                    "verb": "keys",
                    "incident": incident.id,
                    "epochs": epochs,
                    "to": list(to),
                    "generation": self.withdrawals.newest or None,
                    "sealed": to_text(sealed),
                }
