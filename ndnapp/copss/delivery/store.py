"""What a node keeps on disk: the parcels that it carries, its clients' orders, the revocations and the call key."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ndnapp.base import clock
from ndnapp.base.errors import DecodeError
from ndnapp.base.fallback import FallbackDatabase
from ndnapp.base.storage import empty_the_log, transaction
from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import KEY_ROOT, urgency_of
from ndnapp.net.names import Name, decode_components
from ndnapp.net.urgency import Urgency

MAX_PARCELS = 20_000

_SCHEMA = """
CREATE TABLE parcels (
    arrival INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL UNIQUE,
    descriptor BLOB NOT NULL,
    share TEXT NOT NULL,
    expires REAL NOT NULL,
    publication BLOB NOT NULL
);
CREATE INDEX parcels_by_descriptor ON parcels (descriptor);
CREATE INDEX parcels_by_share ON parcels (share);
CREATE INDEX parcels_by_expiry ON parcels (expires);
CREATE TABLE node (running_time REAL NOT NULL, revocations BLOB NOT NULL);
INSERT INTO node VALUES (0, x'')
"""
_ADD_WATCHES = "CREATE TABLE watches (id BLOB PRIMARY KEY, watch BLOB NOT NULL)"
_ADD_RELEASES = """
ALTER TABLE parcels ADD COLUMN lock BLOB NOT NULL DEFAULT x'';
CREATE INDEX parcels_by_lock ON parcels (lock);
CREATE TABLE retired (id BLOB PRIMARY KEY, release BLOB NOT NULL, expires REAL NOT NULL);
CREATE INDEX retired_by_expiry ON retired (expires)
"""
_ADD_ORDERS = "CREATE TABLE orders (book BLOB, id INTEGER, declaration BLOB NOT NULL, PRIMARY KEY (book, id))"
_ADD_CALL_KEY = "ALTER TABLE node ADD COLUMN call_key BLOB NOT NULL DEFAULT x''"
_MIGRATIONS = [_SCHEMA, _ADD_WATCHES, _ADD_RELEASES, _ADD_ORDERS, _ADD_CALL_KEY]
_SURPLUS, _EXERCISE = "surplus", "exercise"


class Parcel(NamedTuple):
    publication: Publication
    seconds_left: float


class NodeStore:
    """A node's database. Parcels age by the time that the node has run, so a wrong or reset clock discards none."""

    def __init__(self, path: Path | None, counters: Counter[str], capacity: int = MAX_PARCELS) -> None:
        self._database = FallbackDatabase(path, "node", _MIGRATIONS)
        self._counters, self._capacity = counters, capacity
        self._epoch = clock.steady() - float(self._database.execute("SELECT * FROM node").fetchone()[0])
        self._shares = Counter(row[0] for row in self._database.execute("SELECT share FROM parcels"))

    @property
    def database(self) -> FallbackDatabase:
        return self._database

    def close(self) -> None:
        self._database.close()

    def __len__(self) -> int:
        return self._shares.total()

    def _now(self) -> float:
        return clock.steady() - self._epoch

    @property
    def revocations(self) -> bytes:
        return bytes(self._database.execute("SELECT revocations FROM node").fetchone()[0])

    def keep_revocations(self, wire: bytes) -> None:
        self._database.execute("UPDATE node SET revocations = ?", (wire,))

    @property
    def call_key(self) -> bytes:
        return bytes(self._database.execute("SELECT call_key FROM node").fetchone()[0])

    def keep_call_key(self, wire: bytes) -> None:
        self._database.execute("UPDATE node SET call_key = ?", (wire,))

    def orders(self) -> list[bytes]:
        """Each as a declaration of its own."""
        return [row[0] for row in self._database.execute("SELECT declaration FROM orders ORDER BY id")]

    def save_orders(self, changes: Sequence[tuple[bytes, int, bytes]]) -> None:
        """Each is a book, an order's id and its declaration. An empty declaration erases the order."""
        with transaction(self._database):
            for book, order, declaration in changes:
                if declaration:
                    self._database.execute("REPLACE INTO orders VALUES (?, ?, ?)", (book, order, declaration))
                else:
                    self._database.execute("DELETE FROM orders WHERE book = ? AND id = ?", (book, order))

    def has(self, parcel: bytes) -> bool:
        return self._database.execute("SELECT 1 FROM parcels WHERE id = ?", (parcel,)).fetchone() is not None

    def add(self, publication: Publication, seconds: float, source: str) -> bool:
        """False if already held. When full, an exercise loses its oldest, or else the source with the most parcels."""
        if self.has(publication.id):
            return False
        # Conversations are counted apart, so that photos do not push out calls.
        share = _SURPLUS if publication.is_surplus else f"{source} {publication.descriptor[0] == KEY_ROOT}"
        greediest = max(self._shares, key=self._shares.__getitem__) if len(self) >= self._capacity else None
        if publication.is_exercise:
            share = _EXERCISE
        if greediest and self._shares[_EXERCISE]:
            greediest = _EXERCISE
        elif greediest and publication.is_exercise:
            self._counters["dropped_parcel_store_full"] += 1
            return False
        with transaction(self._database):
            self._database.execute(
                "DELETE FROM parcels WHERE arrival = (SELECT min(arrival) FROM parcels WHERE share = ?)",
                (greediest,),
            )
            self._database.execute(
                "INSERT INTO parcels (id, descriptor, share, expires, publication, lock) VALUES (?, ?, ?, ?, ?, ?)",
                (
                    publication.id,
                    b"".join(publication.descriptor),
                    share,
                    self._now() + seconds,
                    publication.to_bytes(),
                    publication.lock,
                ),
            )
        self._shares[share] += 1
        if greediest:
            self._shares[greediest] -= 1
            self._counters["dropped_parcel_store_full"] += 1
        return True

    def forget_if_surplus(self, parcel: bytes) -> None:
        if self._shares[_SURPLUS]:
            query = "DELETE FROM parcels WHERE id = ? AND share = ?"
            self._shares[_SURPLUS] -= self._database.execute(query, (parcel, _SURPLUS)).rowcount

    def get(self, parcel: bytes) -> Parcel | None:
        row = self._database.execute("SELECT * FROM parcels WHERE id = ?", (parcel,)).fetchone()
        if row is None or row["expires"] <= self._now():
            return None
        try:
            return Parcel(Publication.from_bytes(row["publication"]), row["expires"] - self._now())
        except DecodeError:  # The disk has changed it. Without it, a neighbour's copy can be taken.
            self._database.execute("DELETE FROM parcels WHERE id = ?", (parcel,))
            self._shares[row["share"]] -= 1
            return None

    def locked_by(self, lock: bytes) -> list[bytes]:
        """Those that are not yet retired."""
        query = "SELECT id FROM parcels WHERE lock = ? AND id NOT IN (SELECT id FROM retired)"
        return [row[0] for row in self._database.execute(query, (lock,))]

    def retire(self, parcels: Sequence[bytes], release: bytes, seconds: float) -> None:
        """They go in so many seconds. Their ids stay for as long as they would have."""
        with transaction(self._database):
            for each in parcels:
                values = {"id": each, "release": release, "then": self._now() + seconds}
                self._database.execute(
                    "INSERT OR IGNORE INTO retired SELECT id, :release, expires FROM parcels WHERE id = :id",
                    values,
                )
                self._database.execute(
                    "UPDATE parcels SET expires = min(expires, :then) WHERE id = :id", values
                )
            self._database.execute(
                "DELETE FROM retired WHERE rowid <= (SELECT max(rowid) FROM retired) - ?",
                (self._capacity * 5,),
            )

    def release_of(self, parcel: bytes) -> bytes | None:
        """None unless it is retired. Empty if it was its reply that retired it."""
        row = self._database.execute("SELECT release FROM retired WHERE id = ?", (parcel,)).fetchone()
        return bytes(row[0]) if row else None

    def under(self, descriptor: Name) -> list[bytes]:
        """The ids of the parcels under a prefix, oldest first."""
        prefix = b"".join(descriptor)
        query = "SELECT id FROM parcels WHERE descriptor BETWEEN ? AND ? ORDER BY arrival"
        return [row[0] for row in self._database.execute(query, (prefix, prefix + b"\xff"))]

    def by_urgency(self, descriptor: Name) -> dict[Urgency, list[bytes]]:
        """The same, sorted out."""
        prefix, sorted_out = b"".join(descriptor), dict[Urgency, list[bytes]]()
        query = "SELECT id, descriptor, length(publication), share FROM parcels "
        query += "WHERE descriptor BETWEEN ? AND ? ORDER BY arrival"
        for parcel, under, size, share in self._database.execute(query, (prefix, prefix + b"\xff")):
            with suppress(DecodeError):
                urgency = urgency_of(decode_components(under), size, held=True, surplus=share == _SURPLUS)
                sorted_out.setdefault(Urgency.EXERCISE if share == _EXERCISE else urgency, []).append(parcel)
        return sorted_out

    def expire(self) -> None:
        if self:
            self._drop_expired()
        empty_the_log(self._database)  # An office's keys would open a call that was left there.

    def _drop_expired(self) -> None:
        with transaction(self._database):
            query = "DELETE FROM parcels WHERE expires <= ? RETURNING share"
            expired = Counter(row[0] for row in self._database.execute(query, (self._now(),)).fetchall())
            self._database.execute("DELETE FROM retired WHERE expires <= ?", (self._now(),))
            self._database.execute("UPDATE node SET running_time = ?", (self._now(),))
        self._shares -= expired
        self._counters["parcels_expired"] += expired.total()
