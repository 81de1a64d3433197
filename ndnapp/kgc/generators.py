"""The centre's signcryption secrets: one for the staff's standing keys, and another for the key generators.

Releases 0.1.0 and 0.2.0 had one for both. A centre that gave that one to a key generator replaces it when it
revokes a key generator.
"""

import sqlite3
from collections.abc import Mapping
from typing import Any

from ndnapp.base.storage import from_text, to_text
from ndnapp.credentials.notices import KEY_GENERATOR_PURPOSE
from ndnapp.credentials.staff import under
from ndnapp.ibsc import Generator, PrivateKey
from ndnapp.net.certificates import Identity

SCHEMA = """
CREATE TABLE generators (standing BLOB, online BLOB, is_first_exposed INTEGER NOT NULL);
INSERT INTO generators SELECT NULL, NULL, EXISTS (SELECT 1 FROM certified WHERE role = 'keygen')
"""


def _text(generator: Generator) -> str:
    return to_text(generator.parameters.to_bytes())


class Generators:
    def __init__(self, database: sqlite3.Connection, anchor: Identity) -> None:
        self._database, self._anchor = database, anchor
        self._first = Generator.from_bytes(
            database.execute("SELECT signcryption FROM deployment").fetchone()[0]
        )

    def _kept(self, column: str) -> Any:
        return self._database.execute("SELECT * FROM generators").fetchone()[column]

    @property
    def is_first_exposed(self) -> bool:
        return bool(self._kept("is_first_exposed"))

    def _new(self, column: str) -> Generator:
        generator = Generator.generate()
        self._database.execute(f"UPDATE generators SET {column} = ?", (generator.to_bytes(),))
        return generator

    def staff_fields(self, identity: str, before: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """With a member's fields from `before`, so that they still open what they were sent."""
        later = Generator.from_bytes(kept) if (kept := self._kept("standing")) else None
        key = later.extract(under(_text(later), identity)) if later else self._first.extract(identity)
        fields: dict[str, Any] = {
            "signcryption_parameters": _text(self._first),
            "signcryption_secret": to_text(key.to_bytes()),
        }
        if before:
            earlier = before.get("earlier_signcryption_secrets", ())
            fields["earlier_signcryption_secrets"] = [before["signcryption_secret"], *earlier]
        return fields

    def moved_fields(self, before: Mapping[str, Any]) -> dict[str, Any]:
        """A member's, after the generator of standing keys has been replaced."""
        identity = PrivateKey.from_bytes(from_text(before["signcryption_secret"])).identity
        return {**before, **self.staff_fields(identity, before)}

    def online_fields(self) -> dict[str, str]:
        online = Generator.from_bytes(kept) if (kept := self._kept("online")) else self._new("online")
        signature = self._anchor.sign(KEY_GENERATOR_PURPOSE, online.parameters.to_bytes())
        return {"generator_secret": to_text(online.to_bytes()), "generator_signature": to_text(signature)}

    def replace_exposed(self) -> tuple[list[str], str]:
        """Gives the generators that have ended, and the new one for standing keys if that needed one."""
        ended = [_text(Generator.from_bytes(kept))] if (kept := self._kept("online")) else []
        self._new("online")
        if not self.is_first_exposed:
            return ended, ""
        self._database.execute("UPDATE generators SET is_first_exposed = 0")
        return [*ended, ""], _text(self._new("standing"))
