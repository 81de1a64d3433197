"""What dispatchers do. Each step is taken at the first attended office whose queue shows that call."""

import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping

from ndnapp.base import clock
from ndnapp.base.errors import NdnappError
from ndnapp.call.office.damage import damage_in
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.standby import promote
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import CallView, call_fields
from ndnapp.testbed.scenario.callers import next_body, shown
from ndnapp.testbed.scenario.checker.story import PLAYED, DeskRow, Said, Story
from ndnapp.testbed.scenario.stage import CannotAct

_TAKEN_AT_A_LOOK = 8


def _has_less(after: DeskRow | None, before: DeskRow) -> bool:
    return not after or len(after.heard) < len(before.heard) or len(after.mine) < len(before.mine)


class Dispatchers:
    def __init__(
        self, stores: Mapping[str, OfficeStore], spares: Mapping[str, OfficeStore], story: Story
    ) -> None:
        """`spares` are the standbys' databases."""
        self._stores, self._spares, self._story = dict(stores), dict(spares), story
        self.stores: Mapping[str, OfficeStore] = (
            self._stores
        )  # Of the machine that each office's desks are at.
        self._versions: dict[str, object] = {}
        self._fields: dict[StoredCall, CallView] = {}
        self._numbers: dict[str, list[int]] = {}  # Of each desk's rows.

    def look(self) -> None:
        """Read every screen, which changes nothing."""
        for office in self._stores:
            try:
                self._look_at(office)
            except (sqlite3.Error, NdnappError, ValueError):
                if office not in self._story.damaged:
                    raise

    def _rows(self, store: OfficeStore) -> dict[int, DeskRow]:
        listed = {each.number for each in store.open_calls()}
        return {
            each.number: self._row(store, each, each.number in listed)
            for each in store.calls()
            if not each.body.text.startswith(PLAYED)
        }

    def _look_at(self, office: str) -> None:
        story, store, spare = self._story, self._stores[office], self._spares.get(office)
        version = [(each.others_changes(), each.own_changes()) for each in (store, spare) if each]
        if self._versions.get(office) == version:
            return
        rows = self._rows(store)
        if spare:
            story.spare_desks[office] = list(self._rows(spare).values())
            story.acting[office] = sum(not each.is_standby for each in (store, spare))
        if office in story.shaken:
            self._note_losses(office, list(rows.values()))
        self._versions[office], self._numbers[office], story.desks[office] = (
            version,
            list(rows),
            [*rows.values()],
        )
        by_words = {each.words: each for each in story.calls.values()}
        for row in (*story.desks[office], *story.spare_desks.get(office, ())):
            if call := by_words.get(row.text.partition("]")[0] + "]"):
                call.shown_at.setdefault(office, clock.steady())

    def _note_losses(self, office: str, rows: list[DeskRow]) -> None:
        story, store = self._story, self._stores[office]
        is_mending = office in story.damaged
        for call in story.calls.values():
            before, after = (
                next((row for row in desk if row.text.startswith(call.words)), None)
                for desk in (story.desks.get(office, ()), rows)
            )
            if before and before != after and (not is_mending or _has_less(after, before)):
                call.forgotten_at.add(office)
                call.forget(office, [body for body, _ in after.mine] if after else [])
        if not is_mending or not (store.path and damage_in(store.path)):
            story.shaken.discard(office)

    def _row(self, store: OfficeStore, call: StoredCall, is_listed: bool) -> DeskRow:
        if not (fields := self._fields.get(call)):
            fields = self._fields[call] = call_fields(call)
        messages = store.transcript(call).whole_call()
        return DeskRow(
            fields["text"],
            fields["medical_note"],
            (fields["lat"], fields["lon"]) if fields["has_place"] else None,
            fields["location_status"],
            fields["standing"],
            fields["closed"],
            is_listed,
            fields["taken_by"],
            [each.body for each in shown(messages, outgoing=False)],
            [(each.body, bool(each.delivered)) for each in shown(messages, outgoing=True) if not each.via],
        )

    def _attended(self, caller: str) -> Iterator[tuple[str, int, DeskRow]]:
        words = self._story.calls[caller].words if caller in self._story.calls else "no call has these"
        for office, rows in list(self._story.desks.items()):
            for number, row in zip(self._numbers[office], rows, strict=True):
                if row.text.startswith(words) and row.is_open and office not in self._story.unattended:
                    yield office, number, row

    def _read(self, caller: str, office: str, number: int, row: DeskRow) -> Dispatcher:
        story = self._story.calls[caller]
        story.looked.setdefault(office, set()).update(row.heard)
        story.first_looked_at = min(story.first_looked_at, clock.steady())
        (desk := Dispatcher(self._stores[office])).read(number)
        return desk

    def _open(self, caller: str) -> tuple[str, Dispatcher, int]:
        self.look()
        for office, number, row in self._attended(caller):
            return office, self._read(caller, office, number, row), number
        raise CannotAct("no dispatcher is shown it")

    def take(self, caller: str) -> None:
        office, desk, number = self._open(caller)
        self._story.calls[caller].taken_at.add(office)
        desk.take(number, f"the desk of {office}")

    def reply(self, caller: str, photo_bytes: float = 0) -> None:
        office, desk, number = self._open(caller)
        body = next_body(story := self._story.calls[caller], photo_bytes)
        desk.send_photo(number, body) if photo_bytes else desk.say(number, body.decode())
        story.said.append(Said(office, body, True))

    def transfer(self, caller: str, to: str) -> None:
        office, desk, number = self._open(caller)
        if office == to:
            raise CannotAct("it is there already")
        desk.transfer(number, to)
        self._story.calls[caller].offered_to.add(to)
        self._story.calls[caller].last_offer = to

    def cancel(self, caller: str) -> None:
        _, desk, number = self._open(caller)
        desk.cancel_transfer(number)
        self._story.calls[caller].last_offer = None

    def close(self, caller: str) -> None:
        office, desk, number = self._open(caller)
        desk.close(number)
        self._story.calls[caller].closed_at[office] = clock.steady()

    def promote(self, office: str) -> None:
        """The dispatchers go over to the standby."""
        if office in self._story.promoted or not self._spares[office].is_standby:
            raise CannotAct("that machine is no standby")
        promote(self._spares[office])
        self._stores[office], self._spares[office] = self._spares[office], self._stores[office]
        self._story.promoted.add(office)
        self._story.shaken.add(office)
        self._versions.pop(office, None)
        self.look()

    def ignore(self, office: str) -> None:
        """Nobody is at that desk from now on."""
        self._story.unattended.add(office)

    def take_unseen(self) -> None:
        """Whoever is at a desk takes a call that has gone unseen. Several may do so at once.

        Nobody reads hundreds in a moment. They also ask for any photo that waits for a better link.
        """
        self.look()
        taken = Counter[str]()
        for caller in self._story.calls:
            for office, number, row in list(self._attended(caller)):
                if office not in self._story.shaken and taken[office] < _TAKEN_AT_A_LOOK:
                    if self._stores[office].by_number(number).is_escalated:
                        taken[office] += 1
                        self._read(caller, office, number, row)
                self._ask_for_photos(caller, office, number, row)
        self.look()

    def _ask_for_photos(self, caller: str, office: str, number: int, row: DeskRow) -> None:
        store = self._stores[office]
        if office not in self._story.shaken and store.transcript(store.by_number(number)).askable():
            self._read(caller, office, number, row).ask_for_photo(number)
