"""The dispatchers' queue, as the changes that a page has yet to hear of."""

from typing import NamedTuple, Self

from ndnapp.base.errors import InputError
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall

_MOST_AT_ONCE, _BEYOND_ALL = 200, 1 << 62


class Cursor(NamedTuple):
    """A page has every change up to `newest`, but for those between `gap_after` and `gap_before`."""

    run: bytes = b""
    newest: int = 0
    gap_after: int = 0
    gap_before: int = 0

    def __str__(self) -> str:
        return ".".join((self.run.hex(), *map(str, self[1:])))

    @classmethod
    def parse(cls, text: str) -> Self:
        run, *numbers = text.split(".")
        try:
            return cls(bytes.fromhex(run), *(min(abs(int(each)), _BEYOND_ALL) for each in numbers))
        except (ValueError, TypeError):
            raise InputError("that is no cursor that this office gave", code="malformed") from None


class Update(NamedTuple):
    cursor: Cursor
    is_afresh: bool  # What the page has is of a database that has since been replaced.
    calls: list[StoredCall]
    gone: list[bytes]  # The ids of calls that have left the queue.


def update_after(store: OfficeStore, cursor: Cursor) -> Update:
    """The newest first, so that a new call is shown while a page is still loading the old ones."""
    changes = store.changes
    is_afresh = not cursor.newest or changes.still_holds(cursor.run, cursor.newest) != cursor.newest
    _, newest, gap_after, gap_before = Cursor() if is_afresh else cursor
    run, last = changes.run, changes.last
    found = changes.newest_calls(newest, last + 1, _MOST_AT_ONCE)
    if len(found) == _MOST_AT_ONCE:
        gap_after, gap_before = gap_after if gap_before else newest, found[-1].seq
    elif gap_before:
        found += (older := changes.newest_calls(gap_after, gap_before, _MOST_AT_ONCE))
        gap_before = older[-1].seq if len(older) == _MOST_AT_ONCE else 0
    calls = {each.key: store.by_id(each.key) for each in found}
    # Time alone makes a crew silent.
    awaited = (number for number, sent in store.crews_out().items() if not all(e.has_accepted for e in sent))
    calls |= {call.id: call for call in map(store.by_number, awaited)}
    return Update(
        Cursor(run, last, gap_after, gap_before),
        is_afresh,
        [call for call in calls.values() if call and call.is_open],
        [key for key, call in calls.items() if not (call and call.is_open)],
    )
