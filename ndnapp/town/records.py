"""What a town's programs have stored, for a command that runs beside them."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.salvage import reading
from ndnapp.base.spelling import as_listed
from ndnapp.call.office.damage import open_to_look
from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.files import database_beside
from ndnapp.ledger.incident import Staff
from ndnapp.responder.control import Remote
from ndnapp.site.keys import bundles_beside
from ndnapp.town.settings import Program, read_settings
from ndnapp.town.staff_cards import STAFF_BUNDLE
from ndnapp.warning.history import PastWarning, past_warnings


class TownRecords(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.settings = folder, read_settings(folder)
        self.offices: dict[str, Bundle] = {}
        self.stores: dict[str, OfficeStore] = {}  # Of the offices that have ever run.

    def __enter__(self) -> "TownRecords":
        for each in (each for each in self.settings.program if each.command == "office"):
            bundle = self.offices[each.name] = Bundle.load(self.folder / each.bundle, "office")
            if (path := self._database(each)).exists():
                self.stores[bundle.name] = self.enter_context(closing(open_to_look(path)))
        self.offices = {each.name: each for each in self.offices.values()}
        return self

    def _database(self, program: Program) -> Path:
        words = [part for each in program.options for part in each.split("=", 1)]
        named = words[words.index("--db") + 1 :][:1] if "--db" in words else []
        return self.folder / next(iter(named), Path(program.bundle).with_suffix(".db"))

    def office_called(self, typed: str) -> str:
        if (name := as_listed(typed, self.offices)) not in self.offices:
            raise InputError(f"the town has no office {typed}; it has {', '.join(self.offices)}")
        return name

    def devices(self, more: Sequence[Path] = ()) -> list[Remote]:
        """The dispatchers' and commanders' that have run here, and those of `more` bundles."""
        leading = (
            each
            for each in bundles_beside(self.folder / STAFF_BUNDLE)
            if Staff.of(Bundle.load(each, "staff").identity.certificate).may_dispatch
        )
        known = [*leading, *filter(None, (each.staff_bundle for each in self.stores.values()))]
        bundles = [*(each for each in known if database_beside(each).exists()), *more]
        return [Remote(each, database_beside(each)) for each in dict.fromkeys(map(Path.resolve, bundles))]

    def warnings(self) -> Iterator[PastWarning]:
        for each in (each for each in self.settings.program if each.command == "node"):
            database = self._database(each)
            if (path := database.with_name(f"{database.name}.warnings")).exists():
                try:
                    yield from past_warnings(reading(path, self)[0])
                except sqlite3.Error as error:
                    raise NdnappError(f"cannot read the warnings in {path}: {error}") from None
