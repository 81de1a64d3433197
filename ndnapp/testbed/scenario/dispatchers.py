"""What dispatchers do. Each step is taken at the first attended office whose queue shows that call."""

from collections.abc import Iterator, Mapping

from ndnapp.base import clock
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.store import OfficeStore, StoredCall
from ndnapp.call.office.views import CallView, call_fields
from ndnapp.testbed.scenario.callers import next_body, shown
from ndnapp.testbed.scenario.checker.story import DeskRow, Said, Story
from ndnapp.testbed.scenario.stage import CannotAct


class Dispatchers:
    def __init__(self, stores: Mapping[str, OfficeStore], story: Story) -> None:
        self._stores, self._story = stores, story
        self._versions: dict[str, object] = {}
        self._fields: dict[StoredCall, CallView] = {}
        self._numbers: dict[str, list[int]] = {}  # Of each desk's rows.

    def look(self) -> None:
        """Read every screen, which changes nothing."""
        for office, store in self._stores.items():
            if self._versions.get(office) != (version := (store.others_changes(), store.own_changes())):
                self._versions[office], calls = version, store.calls()
                listed = {each.number for each in store.open_calls()}
                self._numbers[office] = [each.number for each in calls]
                self._story.desks[office] = [self._row(store, each, each.number in listed) for each in calls]
                by_words = {each.words: each for each in self._story.calls.values()}
                for row in self._story.desks[office]:
                    if call := by_words.get(row.text.partition("]")[0] + "]"):
                        call.shown_at.setdefault(office, clock.steady())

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
            [(each.body, bool(each.delivered)) for each in shown(messages, outgoing=True)],
        )

    def _attended(self, caller: str) -> Iterator[tuple[str, int, DeskRow]]:
        self.look()
        words = self._story.calls[caller].words if caller in self._story.calls else "no call has these"
        for office, rows in list(self._story.desks.items()):
            for number, row in zip(self._numbers[office], rows, strict=True):
                if row.is_open and row.text.startswith(words) and office not in self._story.unattended:
                    yield office, number, row

    def _read(self, caller: str, office: str, number: int, row: DeskRow) -> Dispatcher:
        story = self._story.calls[caller]
        story.looked.setdefault(office, set()).update(row.heard)
        story.first_looked_at = min(story.first_looked_at, clock.steady())
        (desk := Dispatcher(self._stores[office])).read(number)
        return desk

    def _open(self, caller: str) -> tuple[str, Dispatcher, int]:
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

    def ignore(self, office: str) -> None:
        """Nobody is at that desk from now on."""
        self._story.unattended.add(office)

    def take_unseen(self) -> None:
        """Whoever is at a desk takes a call that has gone unseen. Several may do so at once."""
        self.look()
        for caller in self._story.calls:
            for office, number, row in list(self._attended(caller)):
                if self._stores[office].by_number(number).is_escalated:
                    self._read(caller, office, number, row)
        self.look()
