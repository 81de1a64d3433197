"""The key generation centre: a folder with one database of secrets, and the files issued from it."""

import json
import os
import re
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

from ndnapp.abe import MasterKey
from ndnapp.base import chance, clock
from ndnapp.base.errors import InputError
from ndnapp.base.sealing import digest, new_secret
from ndnapp.base.spelling import Ids, as_listed, folded, spaced
from ndnapp.base.storage import (
    encode_document,
    from_text,
    open_database,
    to_text,
    transaction,
    write_atomically,
)
from ndnapp.base.wire import shortened
from ndnapp.copss.tree.election import ORDINARY_RANK, RANK_DETAIL
from ndnapp.credentials import staff
from ndnapp.credentials.area_key import DEFAULT_GATE, DEFAULT_LEVEL
from ndnapp.credentials.attributes import check_service
from ndnapp.credentials.coverage import ATTESTATION_ROOM, coverage_details
from ndnapp.credentials.notices import Supplement
from ndnapp.credentials.public import PublicParameters
from ndnapp.credentials.roles import check_role
from ndnapp.credentials.warners import warner_details
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.ibsc import Generator
from ndnapp.kgc import dates, generators, numbering, withdrawing
from ndnapp.kgc.generators import Generators
from ndnapp.kgc.issuing import issue_all
from ndnapp.kgc.peers import peers_of_offices
from ndnapp.kgc.shares import Share
from ndnapp.kgc.vault import Vault, lock_of
from ndnapp.kgc.web_authority import new_authority
from ndnapp.log.logs import GUEST_MARK
from ndnapp.net.call_key import COMPACT_FORMAT, WHOLE_FORMAT, CallKey
from ndnapp.net.certificates import Certificate, Identity
from ndnapp.net.names import Name, check_name, from_uri, name_of, to_uri
from ndnapp.net.trust import Revocations

Progress: TypeAlias = Callable[[int, int], None]
DEFAULT_AGENCY, DEFAULT_DAYS = "main", 730
_AUTHORITY_DAYS = 30 * 365
_SHORT_AGENCY_BYTES = 32

_SCHEMA = """
CREATE TABLE deployment (
    anchor BLOB NOT NULL, services TEXT NOT NULL, signcryption BLOB NOT NULL, staff_key BLOB NOT NULL,
    revocations BLOB NOT NULL
);
CREATE TABLE generations (number INTEGER PRIMARY KEY AUTOINCREMENT, master BLOB NOT NULL);
CREATE TABLE web_authority (pem BLOB NOT NULL);
CREATE TABLE agencies (name TEXT PRIMARY KEY, identity BLOB NOT NULL);
CREATE TABLE members (
    role TEXT NOT NULL, service TEXT NOT NULL, name TEXT NOT NULL, fields TEXT NOT NULL,
    PRIMARY KEY (role, service, name)
);
CREATE TABLE certified (
    key_id BLOB PRIMARY KEY, role TEXT NOT NULL, service TEXT NOT NULL, name TEXT NOT NULL,
    revoked INTEGER NOT NULL DEFAULT 0
)
"""
_MIGRATIONS = [
    _SCHEMA,
    "CREATE TABLE via (prefix TEXT NOT NULL)",
    "ALTER TABLE generations ADD COLUMN compact INTEGER NOT NULL DEFAULT 0",
    "CREATE TABLE last_resorts (service TEXT NOT NULL, name TEXT NOT NULL, PRIMARY KEY (service, name))",
    withdrawing.SCHEMA,
    "CREATE TABLE servers (name TEXT PRIMARY KEY, pem BLOB NOT NULL)",
    numbering.SCHEMA,
    generators.SCHEMA,
    "CREATE TABLE random_ids AS SELECT key_id FROM certified WHERE role = 'staff'",
]
_NEW_GENERATION = "INSERT INTO generations (number, master, compact) VALUES (?, ?, 1)"
_MOST_VIA = 16
_IS_MEMBER = "role = ? AND service = ? AND name = ?"


class Member(NamedTuple):
    role: str
    service: str  # Empty except for an office.
    name: str


class Recruit(NamedTuple):
    name: str
    role: str
    agency: str


@dataclass(frozen=True)
class Terms:
    """What every kind of enrolment takes. `renew` replaces a member that is already enrolled."""

    agency: str = DEFAULT_AGENCY
    days: float = DEFAULT_DAYS
    renew: bool = False


@dataclass(frozen=True)
class OfficeOptions:
    service: str
    gate: int | None = DEFAULT_GATE
    level: int = DEFAULT_LEVEL
    backup_m: float | None = None  # It backs up its own area and this far around it.
    backup_only: bool = False
    may_warn: str | None = None  # The descriptors under which it may warn the public.
    last_resort: bool = False


class OfficePlan(NamedTuple):
    area: Area
    options: OfficeOptions
    terms: Terms
    backup_area: Area | None = None  # In place of the one that the options would give.


class Centre:
    def __init__(
        self,
        folder: Path,
        *,
        trust_clock: bool = False,
        shares: Sequence[Share] = (),
        out: Path | None = None,
    ) -> None:
        """Unless told to `trust_clock`, it issues nothing while the clock is before its newest certificate.

        It writes its files into `out`, and also into its own folder unless it is locked.
        """
        if not (folder / "kgc.db").exists():
            raise InputError(f"there is no key generation centre in {folder}; run `ndnapp kgc init` first")
        if out and lock_of(folder) and out.resolve().is_relative_to(folder.resolve()):
            raise InputError(
                "bundles must not lie beside a locked centre; name another folder, such as a stick"
            )
        self.folder, self._out, self._trust_clock = folder, out, trust_clock
        self.vault = Vault(folder, _MIGRATIONS, shares)
        self._anchor = Identity.from_bytes(self._deployment("anchor"))

    @property
    def _database(self) -> sqlite3.Connection:
        return self.vault.database

    @property
    def is_locked(self) -> bool:
        return self.vault.lock is not None

    @property
    def outlets(self) -> list[Path]:
        """The folders into which it writes secrets."""
        return [*filter(None, [self._out]), *([] if self.is_locked else [self.folder])]

    def hand_out_to(self, folder: Path) -> None:
        self._out = folder

    @classmethod
    def create(cls, folder: Path, services: Sequence[str] = ("119",), *, trust_clock: bool = False) -> Self:
        if not trust_clock:
            dates.check_clock(clock.EARLIEST)
        if lock_of(folder):
            raise InputError(f"{folder} already holds a key generation centre; its keys were kept")
        listed = json.dumps(list(dict.fromkeys(map(check_service, services))))
        database = open_database(folder / "kgc.db", "KGC", _MIGRATIONS)
        try:
            with transaction(database):
                if database.execute("SELECT 1 FROM deployment").fetchone():
                    raise InputError(f"{folder} already holds a key generation centre; its keys were kept")
                anchor = Identity.create(name_of("ndnapp", chance.token(4).hex()), None, _AUTHORITY_DAYS)
                values = anchor.to_bytes(), listed, Generator.generate().to_bytes(), new_secret()
                database.execute("INSERT INTO deployment VALUES (?, ?, ?, ?, x'')", values)
                numbering.note_state(database, folder)
                database.execute(_NEW_GENERATION, (1, MasterKey.generate().to_bytes()))
        finally:
            database.close()
        centre = cls(folder, trust_clock=trust_clock)
        centre._write([])
        return centre

    def close(self) -> None:
        self.vault.close()

    def certificates(self) -> dict[Member, Certificate]:
        return {Member(*key): each for key, each in dates.members_certificates(self._database).items()}

    @cached_property
    def newest_issue(self) -> float:
        """When its newest certificate was issued, as of opening it."""
        return dates.newest_issue(self.certificates().values() or [self._anchor.certificate])

    def check_clock(self) -> None:
        if not self._trust_clock:
            dates.check_clock(self.newest_issue)

    def _deployment(self, column: str) -> Any:
        row = self._database.execute("SELECT * FROM deployment").fetchone()
        if row is None:
            raise InputError(f"the centre in {self.folder} was never finished; run `ndnapp kgc init` again")
        return row[column]

    @property
    def generations(self) -> dict[int, bytes]:
        return dict(
            map(tuple, self._database.execute("SELECT number, master FROM generations ORDER BY number"))
        )

    def _call_keys(self) -> list[CallKey]:
        """Of the live generations, oldest first."""
        rows = self._database.execute("SELECT number, master, compact FROM generations ORDER BY number")
        keys = (
            CallKey(
                number,
                COMPACT_FORMAT if compact else WHOLE_FORMAT,
                MasterKey.from_bytes(master).public.to_bytes(),
            )
            for number, master, compact in rows
        )
        return [replace(each, signature=each.signature_by(self._anchor)) for each in keys]

    @property
    def public(self) -> PublicParameters:
        services = tuple(json.loads(self._deployment("services")))
        via = tuple(
            from_uri(row[0]) for row in self._database.execute("SELECT prefix FROM via ORDER BY rowid")
        )
        last_resort = tuple(
            row[0] for row in self._database.execute("SELECT DISTINCT service FROM last_resorts ORDER BY 1")
        )
        anchor, revocations = self._anchor.certificate, self._deployment("revocations")
        keyless = PublicParameters(anchor, 0, b"", services, revocations, via, last_resort=last_resort)
        return keyless.with_key(self._call_keys()[-1])

    def list_via(self, nodes: Sequence[Name]) -> None:
        """Name, in the public parameters, the nodes that a caller with none beside it tries, best first."""
        if len(listed := dict.fromkeys(map(to_uri, nodes))) > _MOST_VIA:
            raise InputError(f"the public parameters can list at most {_MOST_VIA} nodes")
        with self.vault.changing():
            self._database.execute("DELETE FROM via")
            self._database.executemany("INSERT INTO via VALUES (?)", zip(listed))
        self.reissue()

    @property
    def public_path(self) -> Path:
        return self.folder / "public.json"

    def bundle_path(self, member: Member) -> Path:
        """A locked centre with no `out` writes nothing there. `bundle_bytes` works for any."""
        return (self._out or self.folder) / self.file_of(member)

    def bundle_path_within(self, member: Member) -> Path:
        return self.folder / self.file_of(member)

    @staticmethod
    def file_of(member: Member) -> Path:
        # Names come from users' files, so none may steer the path.
        safe = re.sub(
            r"[^\w\-]", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), member.name
        )
        if len(safe.encode()) > 200:
            safe = f"{safe[:40]}-{digest('file name', member.name.encode()).hex()[:16]}"
        try:
            os.fsencode(safe)
        except (
            UnicodeEncodeError
        ):  # In a locale that lacks these letters, it is the file that UTF-8 would name.
            safe = os.fsdecode(safe.encode())
        return Path("bundles", member.service or member.role, f"{safe}.bundle")

    def members(self) -> list[Member]:
        query = "SELECT role, service, name FROM members ORDER BY role, service, name"
        return [Member(*row) for row in self._database.execute(query)]

    def find(self, member: Member) -> Member:
        """The one who is meant, in whatever letter case."""
        if member.service:
            check_service(member.service)
        names = [each.name for each in self.members() if each[:2] == member[:2]]
        return member._replace(name=as_listed(check_name(member.name), names))

    def fields(self, member: Member) -> dict[str, Any]:
        row = self._database.execute(f"SELECT fields FROM members WHERE {_IS_MEMBER}", member).fetchone()
        if row is None:
            raise InputError(f"no {member.role} called {member.name!r} is enrolled; see `ndnapp kgc list`")
        return dict(json.loads(row[0]))

    def _save(self, member: Member, fields: Mapping[str, Any]) -> None:
        self._database.execute("REPLACE INTO members VALUES (?, ?, ?, ?)", (*member, json.dumps(fields)))

    def bundles(self, members: Iterable[Member]) -> Iterator[tuple[Member, bytes]]:
        """The files that they would be given now."""
        public, of_staff, members = self.public, withdrawing.bundle_fields(self._database), list(members)
        earlier = [to_text(each.wire) for each in self._call_keys()[:-1]]
        peers = peers_of_offices(self._database) if any(each.role == "office" for each in members) else {}
        of_staff |= {"public": replace(public, staff_devices=self._devices_to_guard()).to_fields()}
        for member in members:
            fields = {"name": member.name, "public": public.to_fields(), **self.fields(member)}
            fields |= of_staff if member.role in ("staff", "keygen") else {}
            fields |= {"earlier_call_keys": earlier} if earlier and member.role in ("node", "office") else {}
            fields |= {"peers": peers[member.service, member.name]} if member.role == "office" else {}
            yield member, encode_document(f"{member.role} bundle", fields)

    def _devices_to_guard(self) -> frozenset[bytes]:
        """A device that an earlier release enrolled can give a guest any id, so staff must know their own."""
        query = "SELECT key_id FROM certified WHERE role = 'staff' AND EXISTS (SELECT 1 FROM random_ids)"
        return frozenset(row[0] for row in self._database.execute(query))

    def bundle_bytes(self, member: Member) -> bytes:
        return next(self.bundles([member]))[1]

    def _write(self, members: Iterable[Member]) -> None:
        for folder in {self.folder, *self.outlets}:
            write_atomically(folder / "public.json", self.public.to_bytes(), 0o644)
        for member, bundle in self.bundles(members) if self.outlets else ():
            for folder in self.outlets:
                write_atomically(folder / self.file_of(member), bundle)

    def _with_neighbours(self, offices: Collection[Member]) -> list[Member]:
        """An office's neighbours learn of it too."""
        return [
            office
            for (service, name), peers in peers_of_offices(self._database).items()
            if (office := Member("office", service, name)) in offices
            or any(Member("office", service, each) in offices for each in peers)
        ]

    def reissue(self, members: Iterable[Member] | None = None) -> None:
        """Write the public parameters and these bundles again, from the database. By default, every file."""
        self._write(self.members() if members is None else members)
        for name, pem in self.servers().items() if members is None else ():
            for path in (folder / "https" / f"{name}.pem" for folder in self.outlets):
                if not path.exists():
                    write_atomically(path, pem)

    def _agency_called(self, name: str) -> str:
        known = [row[0] for row in self._database.execute("SELECT name FROM agencies")]
        return as_listed(check_name(name, "an agency's name", staff.AGENCY_BYTES), known)

    def agency(self, name: str) -> Identity:
        """Made on first use."""
        name = self._agency_called(name)
        if row := self._database.execute("SELECT identity FROM agencies WHERE name = ?", (name,)).fetchone():
            return Identity.from_bytes(row[0])
        self.check_clock()
        subject = (*self._anchor.certificate.subject, *name_of("agency", name))
        agency = Identity.create(subject, self._anchor, _AUTHORITY_DAYS)
        with self.vault.changing():
            self._database.execute("INSERT INTO agencies VALUES (?, ?)", (name, agency.to_bytes()))
        return agency

    def web_authority(self) -> bytes:
        """Made on first use."""
        with self.vault.changing():
            if not (row := self._database.execute("SELECT pem FROM web_authority").fetchone()):
                row = (new_authority(self._anchor.certificate.holder),)
                self._database.execute("INSERT INTO web_authority VALUES (?)", row)
        return bytes(row[0])

    def servers(self) -> dict[str, bytes]:
        """The key and certificate of each server of pages, by its first host."""
        kept = dict(map(tuple, self._database.execute("SELECT name, pem FROM servers")))
        return kept | {each.stem: each.read_bytes() for each in sorted(self.folder.glob("https/*.pem"))}

    def keep_server(self, name: str, pem: bytes) -> None:
        if self.is_locked:
            with self.vault.changing():
                self._database.execute("REPLACE INTO servers VALUES (?, ?)", (name, pem))
        for folder in self.outlets:
            write_atomically(folder / "https" / f"{name}.pem", pem)

    def _as_enrolled(self, members: Sequence[Member]) -> list[Member]:
        """Files are read with ordinary spaces, but an older release kept no-break ones in a name."""
        enrolled = set(self.members())
        respelt = {each._replace(name=spaced(each.name)): each for each in enrolled}
        return [each if each in enrolled else respelt.get(each, each) for each in members]

    def _check_unlike(self, members: Sequence[Member]) -> None:
        """Nobody could tell two such ids apart by ear, nor their bundles on some disks. Older pairs may stay."""
        enrolled, new = set(self.members()), Ids()
        taken = {each._replace(name=folded(each.name)): each.name for each in enrolled}
        for member in (each for each in members if each not in enrolled):
            if other := taken.get(member._replace(name=folded(new.add(check_name(member.name))))):
                raise InputError(
                    f"the {member.role} {other} is already enrolled, and {member.name} differs from that only "
                    "by letter case or Unicode form; write it the same way, or choose another id"
                )

    def _check_new(self, member: Member, terms: Terms) -> None:
        enrolled = self._database.execute(f"SELECT 1 FROM members WHERE {_IS_MEMBER}", member).fetchone()
        if enrolled and not terms.renew:
            raise InputError(
                f"the {member.role} {member.name} is already enrolled; --renew replaces its bundle"
            )

    def _certify(
        self, member: Member, terms: Terms, details: Mapping[str, str] | None = None, role: str = ""
    ) -> Identity:
        self.check_clock()
        name = self._agency_called(terms.agency)
        if member.role != "staff" and len(name.encode()) > _SHORT_AGENCY_BYTES:
            # A chain holds the name three times, and these must fit in a call. Only staff's agencies are shown.
            name = shortened(name, 15) + digest("agency", name.encode()).hex()[:8]
        agency = self.agency(name)
        path = filter(None, (role or member.role, member.service, member.name))
        identity = Identity.create(
            (*agency.certificate.subject, *name_of(*path)), agency, terms.days, details
        )
        self._database.execute(
            "INSERT INTO certified VALUES (?, ?, ?, ?, 0, 0)", (identity.certificate.key_id, *member)
        )
        return identity

    def enrol_node(
        self, name: str, terms: Terms, rendezvous: int | None = None, coverage: Location | None = None
    ) -> Member:
        """`rendezvous` is its priority as one, lowest first. With `coverage` it is also a carrier."""
        member = Member("node", "", name)
        if rendezvous is not None and not 0 <= rendezvous < ORDINARY_RANK:
            raise InputError(f"a rendezvous priority is from 0 to {ORDINARY_RANK - 1}")
        with self.vault.changing():
            self._check_unlike([member])
            self._check_new(member, terms)
            details = {} if rendezvous is None else {RANK_DETAIL: str(rendezvous)}
            fields = {"identity": to_text(self._certify(member, terms, details).to_bytes())}
            if coverage:
                carrier = self._certify(member, terms, coverage_details(coverage), "carrier")
                if (excess := carrier.attestation_bytes - ATTESTATION_ROOM) > 0:
                    raise InputError(
                        f"a carrier's name must fit in a call; shorten {name!r} by {excess} bytes"
                    )
                fields["carrier"] = to_text(carrier.to_bytes())
            self._save(member, fields)
        self._write([member])
        return member

    @property
    def _generators(self) -> Generators:
        return Generators(self._database, self._anchor)

    def _enrol_in_logs(
        self, member: Member, terms: Terms, details: Mapping[str, str], secrets: Mapping[str, Any]
    ) -> None:
        self._check_new(member, terms)
        identity, staff_key = self._certify(member, terms, details).to_bytes(), self._deployment("staff_key")
        self._save(member, {"identity": to_text(identity), "staff_key": to_text(staff_key), **secrets})

    def enrol_staff(
        self, recruits: Sequence[Recruit], terms: Terms, days: Mapping[str, float] | None = None
    ) -> list[Member]:
        """All of them, or none. Those already enrolled just so are left as they are, unless renewed.

        Renewing revokes the device that they had. `days` has, by name, those who do not last as `terms` says.
        """
        members = [
            Member("staff", "", check_name(each.name, "a staff id", staff.NAME_BYTES)) for each in recruits
        ]
        with self.vault.changing():
            self._check_unlike(members := self._as_enrolled(members))
            enrolled, secrets = set(self.members()), self._generators
            query = "SELECT name FROM certified WHERE revoked AND role = 'staff'"
            revoked = {folded(row[0]) for row in self._database.execute(query)}
            renewed = {each.name for each in members if each in enrolled and terms.renew}
            generation = self._revoke_certificates([Member("staff", "", each) for each in renewed], renewed)
            for member, (name, role, agency) in zip(members, recruits, strict=True):
                if GUEST_MARK in member.name:
                    raise InputError(f"only a guest's id may hold {GUEST_MARK}")
                if member not in enrolled and folded(member.name) in revoked:
                    raise InputError(
                        f"{member.name} was revoked, and still holds that id's keys; choose another id"
                    )
                details = {staff.ROLE_DETAIL: check_role(role)}
                if member in enrolled and not terms.renew:
                    held = Identity.from_bytes(from_text(self.fields(member)["identity"])).certificate
                    if (held.agency, held.details) == (self._agency_called(agency), details):
                        continue
                theirs = replace(terms, agency=agency, days=(days or {}).get(name, terms.days))
                before = self.fields(member) if member.name in renewed else None
                identity = staff.standing_identity(member.name, generation if before else 0)
                self._enrol_in_logs(member, theirs, details, secrets.staff_fields(identity, before))
        self._write(self.members() if renewed else members)
        return members

    def enrol_key_generator(self, name: str, terms: Terms) -> Member:
        member = Member("keygen", "", name)
        with self.vault.changing():
            self._check_unlike([member])
            self._enrol_in_logs(member, terms, {}, self._generators.online_fields())
        self._write([member])
        return member

    def enrol_offices(
        self,
        areas: Mapping[str, Area],
        options: OfficeOptions,
        terms: Terms,
        progress: Progress | None = None,
    ) -> list[Member]:
        return self.enrol_planned(
            {name: OfficePlan(each, options, terms) for name, each in areas.items()}, progress
        )

    def enrol_planned(
        self, plans: Mapping[str, OfficePlan], progress: Progress | None = None
    ) -> list[Member]:
        """All of these offices, or none."""
        offices = {}
        with self.vault.changing():
            members = self._as_enrolled(
                [Member("office", check_service(each.options.service), name) for name, each in plans.items()]
            )
            self._check_unlike(members)
            for member, (area, options, terms, backup_area) in zip(members, plans.values(), strict=True):
                self._check_new(member, terms)
                audiences = {} if options.backup_only else {"first": area}
                if options.backup_only or options.backup_m is not None:
                    audiences["backup"] = backup_area or (
                        area.widened(options.backup_m) if options.backup_m else area
                    )
                offices[member] = {
                    "identity": to_text(self._certify(member, terms).to_bytes()),
                    "service": member.service,
                    "gate": options.gate,
                    "level": options.level,
                    "areas": {audience: to_text(each.to_bytes()) for audience, each in audiences.items()},
                    "backup_m": options.backup_m,
                    **({"own_area": to_text(area.to_bytes())} if options.backup_only else {}),
                    "keys": {},
                    **({"last_resort": True} if options.last_resort else {}),
                }
                if options.may_warn is not None:
                    warner = self._certify(member, terms, warner_details(options.may_warn), "warner")
                    offices[member]["warner"] = to_text(warner.to_bytes())
            self._complete_keys(offices, progress)
            known = json.loads(self._deployment("services"))
            services = list(dict.fromkeys([*known, *(each.service for each in members)]))
            self._database.execute("UPDATE deployment SET services = ?", (json.dumps(services),))
        self._write(self._with_neighbours(offices))
        return list(offices)

    def recertify(self, days: float | None) -> list[Member]:
        """New dates for everyone. Keys and powers stay, so old and new bundles work side by side."""
        self.check_clock()
        with self.vault.changing():
            for name, identity in self._database.execute("SELECT name, identity FROM agencies").fetchall():
                renewed = Identity.from_bytes(identity).recertified(self._anchor, _AUTHORITY_DAYS)
                self._database.execute(
                    "UPDATE agencies SET identity = ? WHERE name = ?", (renewed.to_bytes(), name)
                )
            for member in (members := self.members()):
                fields = self.fields(member)
                for which in fields.keys() & {"identity", "carrier", "warner"}:
                    old = Identity.from_bytes(from_text(fields[which]))
                    new = old.recertified(self.agency(old.certificate.agency), days or old.certificate.days)
                    fields[which] = to_text(new.to_bytes())
                self._save(member, fields)
        self.reissue()
        return members

    def _complete_keys(self, offices: Mapping[Member, dict[str, Any]], progress: Progress | None) -> None:
        """Give each office keys for exactly the live generations, and save it."""
        generations = {str(number): master for number, master in self.generations.items()}
        jobs = [
            (member, g) for member, fields in offices.items() for g in generations if g not in fields["keys"]
        ]
        work = [(generations[g], member.name, {**offices[member], "keys": {}}) for member, g in jobs]
        for done, ((member, generation), keys) in enumerate(zip(jobs, issue_all(work), strict=True), 1):
            offices[member]["keys"][generation] = keys
            if progress:
                progress(done, len(jobs))
        for member, fields in offices.items():
            self._save(member, {**fields, "keys": {g: fields["keys"][g] for g in generations}})
            self._database.execute("DELETE FROM last_resorts WHERE service = ? AND name = ?", member[1:])
            if "last_resort" in fields["keys"][[*generations][-1]]:
                self._database.execute("INSERT INTO last_resorts VALUES (?, ?)", member[1:])

    def _update_offices(self, progress: Progress | None = None) -> None:
        self._complete_keys(
            {each: self.fields(each) for each in self.members() if each.role == "office"}, progress
        )

    @property
    def _now(self) -> float:
        """For what is never refused, whatever the clock says."""
        return max(clock.now(), self.newest_issue)

    def _next_after(self, last: int) -> int:
        return numbering.next_after(last, self._database, self.folder, self._now)

    def _new_generation(self, progress: Progress | None) -> None:
        number = self._next_after(max(self.generations))
        self._database.execute(_NEW_GENERATION, (number, MasterKey.generate().to_bytes()))
        self._update_offices(progress)

    def rotate(self, progress: Progress | None = None) -> None:
        """Start a new generation. Offices keep the older ones, for callers who have not updated."""
        with self.vault.changing():
            self._new_generation(progress)
        self.reissue()

    def retire(self, generation: int) -> None:
        """Destroy an old master key. Callers who still hold its parameters can no longer get through."""
        with self.vault.changing():
            if generation not in sorted(self.generations)[:-1]:
                raise InputError(f"generation {generation} is not an old, live one; see `ndnapp kgc list`")
            self._database.execute("PRAGMA secure_delete = ON")
            self._database.execute("DELETE FROM generations WHERE number = ?", (generation,))
            self._update_offices()
        self.reissue()

    def _list_revoked(self, more: Collection[bytes] = ()) -> None:
        marked = (row[0] for row in self._database.execute("SELECT key_id FROM certified WHERE revoked"))
        if revoked := self.public.new_trust().revocations.key_ids.union(marked, more):
            revocations = Revocations.issue(self._anchor, len(revoked), revoked)
            self._database.execute("UPDATE deployment SET revocations = ?", (revocations.wire,))

    def catch_up(self, issued: Iterable[PublicParameters]) -> list[Member]:
        """With what it issued after the backup that it was restored from. Gives whom that had revoked or renewed."""
        trust = self.public.new_trust()
        for each in issued:
            if each.anchor.wire != trust.anchor.wire:
                raise InputError("one of those files is of another deployment")
            if each.revocations:
                trust.learn_revocations(each.revocations)
        revoked = trust.revocations.key_ids
        with self.vault.changing():
            self._list_revoked(revoked)
            numbering.leap(self._database, self._now)
        self.reissue()
        return [member for member, each in self.certificates().items() if each.key_id in revoked]

    def _revoke_certificates(self, members: Sequence[Member], renewed: Collection[str] = ()) -> int:
        """Returns the new generation of the staff's key, if that needed one."""
        if not members:
            return 0
        self._database.executemany(f"UPDATE certified SET revoked = 1 WHERE {_IS_MEMBER}", members)
        self._list_revoked()
        if members[0].role not in ("staff", "keygen"):
            return 0
        generation = self._next_after(withdrawing.last_generation(self._database))
        ended, standing = self._replace_generators() if members[0].role == "keygen" else ([], "")
        online = [
            Identity.from_bytes(from_text(fields["identity"]))
            for fields in (self.fields(each) for each in self.members() if each.role == "keygen")
            if "generator_secret" in fields
        ]
        supplement = Supplement(generation, {}, ended, standing)
        withdrawing.withdraw_devices(self._database, self._anchor, self._now, renewed, supplement, online)
        return generation

    def _replace_generators(self) -> tuple[list[str], str]:
        secrets = self._generators
        ended, standing = secrets.replace_exposed()
        for member in self.members():
            if member.role == "keygen":
                kept = {each: self.fields(member)[each] for each in ("identity", "staff_key")}
                self._save(member, kept | secrets.online_fields())
            elif member.role == "staff" and standing:
                self._save(member, secrets.moved_fields(self.fields(member)))
        return ended, standing

    @property
    def has_exposed_staff_keys(self) -> bool:
        """An earlier release gave a key generator the secret behind them."""
        return self._generators.is_first_exposed

    def revoke(self, member: Member, progress: Progress | None = None) -> None:
        """Withdraw every certificate that it ever had. For an office, also rotate, as it keeps its keys."""
        with self.vault.changing():
            self.fields(member)
            self._database.execute(f"DELETE FROM members WHERE {_IS_MEMBER}", member)
            self._database.execute("DELETE FROM last_resorts WHERE service = ? AND name = ?", member[1:])
            self._revoke_certificates([member])
            if member.role == "office":
                self._new_generation(progress)
        for folder in {self.folder, *self.outlets}:
            (folder / self.file_of(member)).unlink(missing_ok=True)
        self.reissue()
