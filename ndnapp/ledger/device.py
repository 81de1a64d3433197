"""One member of staff's hold on the ledger: acting on incidents, and reading and writing their records."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import islice

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.base.wire import Reader
from ndnapp.credentials.staff import Signcryption, generator_in
from ndnapp.geo.location import Location
from ndnapp.ledger.bans import Bans
from ndnapp.ledger.directory import Directory
from ndnapp.ledger.fields import Fields, encode_fields
from ndnapp.ledger.fold import Ledger
from ndnapp.ledger.incident import Act, Incident, Staff
from ndnapp.ledger.keyring import Keyring, epoch_id
from ndnapp.ledger.records import CLINICAL, Record, Records, seal_record
from ndnapp.ledger.standing import Standing
from ndnapp.ledger.withdrawals import IN_THE_OPEN
from ndnapp.log.entry import DIRECTORY, Content, Entry
from ndnapp.log.replica import Replica

RECENTLY_ENDED = 20


class Device:
    def __init__(self, replica: Replica, signcryption: Signcryption) -> None:
        self.replica, self.me = replica, Staff.of(replica.credentials.identity.certificate)
        self.keyring = Keyring(replica, signcryption)
        self.withdrawals = self.keyring.withdrawals
        self._directory = Directory(replica, self.withdrawals, self._on_act)
        self.bans = Bans(replica.logs)
        self.watchers = self._directory.watchers
        self._records: dict[str, tuple[Hashable, Records]] = {}
        self._opened: dict[bytes, tuple[str, bytes]] = {}

    def _on_act(self, act: Act) -> None:
        if act.verb == "keys":
            self.keyring.take_grant(act)

    @property
    def ledger(self) -> Ledger:
        return self._directory.ledger

    @property
    def position(self) -> Location | None:
        kept = self.replica.private("position").get(b"")
        return Location.read(Reader(kept, "the position")) if kept else None

    @position.setter
    def position(self, location: Location) -> None:
        self.replica.keep_private("position", b"", location.to_bytes())

    def mine(self) -> list[Incident]:
        return [each for each in self.ledger.incidents.values() if self.me.name in each.members]

    def going_on(self) -> list[Incident]:
        """Of those that we are in."""
        return [
            each for each in self.ledger.lively.values() if self.me.name in each.members and not each.ended_by
        ]

    def recent(self) -> list[Incident]:
        """Those, after the last few that we were in and that have ended."""
        ours = (
            e for e in reversed(self.ledger.incidents.values()) if e.ended_by and self.me.name in e.members
        )
        return [*reversed(list(islice(ours, RECENTLY_ENDED))), *self.going_on()]

    def once_mine(self) -> list[Incident]:
        """With those that we are no longer in. What we wrote there must still get out."""
        return [each for each in self.ledger.incidents.values() if self.me.name in each.served]

    @property
    def is_revoked(self) -> bool:
        return self.replica.device in self.ledger.withdrawn.devices

    def incident(self, wanted: str | None) -> Incident:
        """By the start of its id, or else the only one going on that this device is in."""
        if whole := self.ledger.by_report.get(wanted or ""):
            return whole
        if wanted:
            named = (
                each for report, each in self.ledger.by_report.items() if report.startswith(wanted.lower())
            )
        else:
            named = (each for each in self.going_on())
        found = {each.id: each for each in named}
        if len(found) == 1:
            return found.popitem()[1]
        if found:
            raise InputError(f"say which incident: {', '.join(found)}", code="no_incident")
        if wanted:
            raise InputError(f"there is no incident {wanted}", code="no_incident")
        hint = "".join(f"; for one that has ended, give --incident {each.id}" for each in self.mine()[-1:])
        raise InputError(f"you are in no incident that is going on{hint}", code="no_incident")

    def announce(self) -> None:
        """Once, so that others know this device's certificate, and with it our agency and role."""
        if not any(
            s.log == DIRECTORY and s.device == self.replica.device and seq
            for s, seq in self.replica.graph.unbroken.items()
        ):
            self._append([{"verb": "here"}])

    def announce_key(self, report: str) -> None:
        """From now on, others signcrypt to our identity for this report."""
        generator = generator_in(self.keyring.identities[report].identity) or None
        self._append(
            [{"verb": "keyed_by" if generator else "keyed", "incident": report, "generator": generator}]
        )

    def note(self, verb: str, **given: object) -> Entry:
        """An act that is about the staff and no incident, so the contract does not judge it."""
        return self._append([{"verb": verb, **given}])[0]

    @property
    def duty_notes(self) -> list[Act]:
        _ = self.ledger
        return self._directory.duty_notes

    def _append(self, acts: Sequence[Mapping[str, object]]) -> list[Entry]:
        _, seal = self.ledger, self.withdrawals.seal
        contents = [
            (Content if each["verb"] in IN_THE_OPEN else seal)(encode_fields(each))
            for each in (*self.withdrawals.untold(), *acts)
        ]
        return self.replica.append_all(DIRECTORY, contents)[len(contents) - len(acts) :] if contents else []

    def staff_key_owed(self) -> dict[str, str]:
        """To whom, with their identities."""
        ledger, withdrawals = self.ledger, self.withdrawals
        identities = {n: withdrawals.identity_of(n) for n, each in ledger.staff.items() if not each.is_guest}
        for incident in (each for each in ledger.lively.values() if not each.ended_by):
            identities |= {name: each for name, each in incident.guests.items() if name in incident.members}
        others = [name for name in identities if name != self.me.name]
        return {name: identities[name] for name in withdrawals.lacking_key(others)}

    def share_staff_key(self) -> None:
        """After any notices that our bundle has brought."""
        self._append(list(self.withdrawals.grants(self.keyring.signcryption, self.staff_key_owed())))

    def _check(self, fields: Mapping[str, object]) -> None:
        if self.is_revoked:
            raise InputError("this device has been revoked; use the bundle that replaces it", code="revoked")
        if reason := self._directory.objection(self.me, fields):
            raise reason

    def act(self, verb: str, incident: Incident | None, **given: object) -> Incident:
        """Write an act, or raise InputError and write nothing if the contract would refuse it."""
        fields = {"verb": verb, "incident": incident.id if incident else None, **given}
        self._check(fields)
        (entry,) = self._append([fields])
        return self.ledger.by_report[incident.id if incident else Act(entry, self.me, Fields(fields)).report]

    def act_on_exercise(self, verb: str, exercise: str, name: str) -> None:
        self._check(fields := {"verb": verb, "exercise": exercise, "name": name})
        self._append([fields])

    def act_on_all(self, verb: str, incidents: Sequence[Incident]) -> None:
        """Where the contract takes the first, it must take them all."""
        acts = [{"verb": verb, "incident": each.id} for each in incidents]
        if acts:
            self._check(acts[0])
            self._append(acts)

    def end(self, verb: str, incident: Incident) -> Incident:
        return self.act(verb, incident, reports=list(incident.reports))

    def _cut(self, incident: Incident) -> list[str]:
        """An empty entry that cites all that we hold, however many streams they have written."""
        return [self.replica.append(incident.logs[0], Content(b""), incident.logs).hash.hex()]

    def remove(self, incident: Incident, name: str) -> Incident:
        """Of what they wrote that this device does not hold by now, only records of victims will count."""
        if name not in incident.members:
            raise InputError(f"{name} is not a member of this incident", code="not_on_roster", name=name)
        self._check({"verb": "remove", "incident": incident.id, "staff": name})
        incident = self.act("remove", incident, staff=name, last_accepted=self._cut(incident))
        self.writing_key(incident)
        return self.incident(incident.id)

    def to_expel(self, incident: Incident) -> list[bytes]:
        if self.is_revoked or self.me.is_guest or self.me.name not in incident.members:
            return []
        return [
            device
            for device, notice in self.ledger.withdrawn.devices.items()
            if notice.devices[device] in incident.served and device not in incident.expelled
        ]

    def expel(self, incident: Incident) -> None:
        if devices := self.to_expel(incident):
            fields = {"verb": "expel", "incident": incident.id, "last_accepted": self._cut(incident)}
            self._append([{**fields, "device": [each.hex()]} for each in devices])

    def revoked(self) -> set[str]:
        """With those whom only our bundle lists, as one of release 0.1.0 does."""
        withdrawn, key_ids = self.ledger.withdrawn, self.replica.credentials.trust.revocations.key_ids
        unnoticed = (each for device, each in self.replica.writers.items() if device not in withdrawn.devices)
        return {each.holder for each in unnoticed if each.key_id in key_ids} | withdrawn.gone

    def _readers(self, incident: Incident) -> set[str]:
        return incident.members.keys() - (self.revoked() - {self.me.name})

    def current_epoch(self, incident: Incident) -> bytes | None:
        """The newest that we hold, that was made for all its reports, and that no outsider was ever sent."""
        keys, exposed = self.keyring.keys_of(incident), self.ledger.exposed
        usable = (
            epoch
            for epoch, reports in reversed(incident.epochs.items())
            if epoch in keys
            and reports == incident.reports.keys()
            and (exposed[epoch] <= self._readers(incident) or self.is_revoked)
        )
        return next(usable, None)

    def writing_key(self, incident: Incident) -> bytes:
        """Any member who lacks a usable key starts an epoch, so nobody waits for anyone."""
        self.require_membership(incident)
        if epoch := self.current_epoch(incident):
            return self.keyring.keys_of(incident)[epoch]
        key = sealing.new_secret()
        names = sorted(self._readers(incident), key=lambda name: name != self.me.name)
        self._append(
            [
                {**each, "made_for": list(incident.reports)}
                for each in self.keyring.grants(incident, [key], names)
            ]
        )
        _ = self.ledger
        return key

    def require_membership(self, incident: Incident) -> None:
        if self.me.name not in incident.members:
            raise InputError(f"you are not a member of the incident {incident.id}", code="not_a_member")

    def keys_owed(self, incident: Incident) -> dict[tuple[bytes, ...], list[str]]:
        """Sets of our keys, each with the members who have not been sent them."""
        keys, owed = self.keyring.keys_of(incident), dict[tuple[bytes, ...], list[str]]()
        if self.me.name not in incident.members or self.is_revoked:
            keys = self._keys_of_our_records(incident, keys)
        for name in sorted(self._readers(incident)):
            if lacking := tuple(
                key for epoch, key in keys.items() if name not in self._sent_to(incident, epoch)
            ):
                owed.setdefault(lacking, []).append(name)
        return owed

    def _keys_of_our_records(self, incident: Incident, keys: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
        """We are out, but the members may have no other way to read the victims whom we recorded."""
        used = {each.entry.epoch for each in self.records(incident).of_kind[CLINICAL]}
        return {epoch: key for epoch, key in keys.items() if epoch in used}

    def _sent_to(self, incident: Incident, epoch: bytes) -> set[str]:
        """The ledger takes no note of what an outsider sends."""
        is_out = self.me.name not in incident.members or self.is_revoked
        return (self.ledger.exposed if is_out else incident.granted).get(epoch, set())

    def share_keys(self, incident: Incident) -> None:
        owed = self.keys_owed(incident).items()
        self._append([grant for keys, names in owed for grant in self.keyring.grants(incident, keys, names)])

    def records(self, incident: Incident) -> Records:
        standing = Standing(self.replica.graph, incident, self.ledger.withdrawn)
        keys = self.keyring.keys_of(incident)
        now = standing.basis, frozenset(keys)
        if self._records.get(incident.id, (None,))[0] != now:
            self._records[incident.id] = now, Records(self.replica, incident, standing, keys, self._opened)
        records = self._records[incident.id][1]
        records.refresh()
        return records

    def forget_records(self, incident: Incident, entries: Sequence[Entry]) -> None:
        self._records.pop(incident.id, None)
        for each in entries:
            self._opened.pop(each.hash, None)

    def open_apart(self, incident: Incident, entries: Sequence[Entry], kind: str) -> list[Record]:
        """The records in entries that were fetched ahead of their ancestors. Nothing is kept."""
        standing = Standing(self.replica.graph, incident, self.ledger.withdrawn)
        records = Records(self.replica, incident, standing, self.keyring.keys_of(incident), {})
        for entry in entries:
            if entry.stream.log in incident.logs:
                records.read(entry)
        return records.of_kind[kind]

    def write(self, incident: Incident, kind: str, *bodies: bytes, attachment: bytes = b"") -> list[Entry]:
        """All or none. They are on disk when this returns."""
        if incident.logs[0] in self.replica.erased:
            raise InputError(f"the incident {incident.id} has been erased", code="incident_ended")
        key = self.writing_key(incident)
        payloads = (seal_record(key, self.replica.device, kind, body) for body in bodies)
        contents = [Content(payload, epoch_id(key), attachment) for payload in payloads]
        return self.replica.append_all(incident.logs[0], contents, [DIRECTORY, *incident.logs])
