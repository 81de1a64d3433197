"""One-time links, and the sign-ins that they become. Only hashes of either are kept."""

import sqlite3
from base64 import urlsafe_b64encode
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ndnapp.base import chance, clock, sealing
from ndnapp.base.errors import InputError
from ndnapp.base.storage import open_database, transaction
from ndnapp.net.names import check_name

VIEWER = "viewer"
LINK_SECONDS, _SIGN_IN_SECONDS = 15 * 60, 7 * 24 * 3600
_SCHEMA = """
CREATE TABLE server (address TEXT NOT NULL, role TEXT NOT NULL);
CREATE TABLE tokens (
    hash BLOB PRIMARY KEY, is_link INTEGER NOT NULL, name TEXT NOT NULL, role TEXT NOT NULL, expires REAL NOT NULL
)
"""


class Person(NamedTuple):
    name: str
    role: str
    member: str = ""  # At a site: whose device it works on.


def sign_ins_path(database: Path) -> Path:
    return database.with_name(f"{database.name}.sign-ins")


def _hash(token: str) -> bytes:
    return sealing.digest("sign-in", token.encode(errors="replace"))


class SignIns:
    def __init__(self, path: Path | None) -> None:
        self._database = open_database(
            path, "sign-in", [_SCHEMA, "ALTER TABLE tokens ADD member TEXT NOT NULL DEFAULT ''"]
        )

    def close(self) -> None:
        self._database.close()

    def announce(self, address: str, role: str) -> None:
        """Where links lead, and the role that they give."""
        with transaction(self._database):
            self._database.execute("DELETE FROM server")
            self._database.execute("INSERT INTO server VALUES (?, ?)", (address, role))

    def _issue(self, person: Person, *, is_link: bool) -> str:
        token, now = urlsafe_b64encode(chance.token(24)).decode(), clock.now()
        expires = now + (LINK_SECONDS if is_link else _SIGN_IN_SECONDS)
        self._database.execute("DELETE FROM tokens WHERE expires BETWEEN ? AND ?", (clock.EARLIEST, now))
        self._database.execute(
            "INSERT INTO tokens (hash, is_link, name, role, member, expires) VALUES (?, ?, ?, ?, ?, ?)",
            (_hash(token), is_link, *person, expires),
        )
        return token

    def new_link(self, name: str, *, view_only: bool = False, member: str = "", role: str = "") -> str:
        """The token is in the fragment, so no server logs it and no preview spends it.

        A site serves many, so a link to one must name the `member` and their `role`.
        """
        if not (server := self._database.execute("SELECT address, role FROM server").fetchone()):
            raise InputError("nothing has served pages from this database; start it with --web first")
        if not (role := server["role"] or role):
            raise InputError("a site serves many members; name one's bundle with --bundle")
        page = "commander" if role == "commander" and not server["role"] else ""
        person = Person(check_name(name), VIEWER if view_only else role, member)
        return f"{server['address']}{page}#sign-in={self._issue(person, is_link=True)}"

    def _holder(self, token: str, *, is_link: bool) -> Person | None:
        if (
            now := clock.now()
        ) > clock.EARLIEST:  # Tokens from before the clock was set start their time now.
            query = "UPDATE tokens SET expires = ? + iif(is_link, ?, ?) WHERE expires < ?"
            with suppress(sqlite3.OperationalError):
                self._database.execute(query, (now, LINK_SECONDS, _SIGN_IN_SECONDS, clock.EARLIEST))
        query = "SELECT name, role, member FROM tokens WHERE hash = ? AND is_link = ? AND expires > ?"
        row = self._database.execute(query, (_hash(token), is_link, clock.now())).fetchone()
        return Person(*row) if row else None

    def redeem(self, link: str) -> str | None:
        with transaction(self._database):
            person = self._holder(link, is_link=True)
            if person:
                self.end(link)
            return person and self._issue(person, is_link=False)

    def person(self, token: str) -> Person | None:
        return self._holder(token, is_link=False)

    def is_signed_in(self, person: Person) -> bool:
        query = "SELECT 1 FROM tokens WHERE name = ? AND role = ? AND NOT is_link AND expires > ?"
        return bool(self._database.execute(query, (*person[:2], clock.now())).fetchone())

    def end(self, token: str) -> None:
        self._database.execute("DELETE FROM tokens WHERE hash = ?", (_hash(token),))

    def end_all(self, name: str) -> int:
        return self._database.execute("DELETE FROM tokens WHERE name = ?", (name,)).rowcount
