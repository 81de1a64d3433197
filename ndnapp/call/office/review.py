"""Looking back over calls: finding them, and the log of their times."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from ndnapp.base.exercises import check_exercise_id
from ndnapp.base.typed import Json
from ndnapp.call.messages.body import Mark
from ndnapp.call.office.call_log import handlers
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import call_fields, outcome_of
from ndnapp.exchange.spreadsheets import write_csv

_STEPS = ("dispatched", "accepted", "on_the_way", "arrived", "clear")
_FACTS = ("number", "id", "kind", "priority", "came_as", "standing", "taken_by", "incident", "transfer_to")
_WORDS = ("name", "address", "floor", "text", "medical_note")
_TIMES = tuple(f"{each}_at" for each in ("received", "seen", *_STEPS, "closed"))
_COLUMNS = (*_FACTS, *_TIMES, "sent", "lat", "lon", *_WORDS, "made_at", "fix_age_s", "withdrawn_at")
_COLUMNS += ("handled_by", "transfer_from", "outcome", "left_at")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def matching(
    store: OfficeStore,
    calls: Iterable[StoredCall],
    wanted: str,
    near: Callable[[StoredCall], Mapping[str, Any]] = lambda _: {},
    terms: Mapping[str, str] | None = None,
) -> list[StoredCall]:
    """Those with every word somewhere in what is shown of the call, in any letter case or width.

    `near` gives a call's nearest address, and `terms` a page's own word for each kind, priority and outcome.
    """
    if not (words := _folded(wanted).split()):
        return list(calls)
    said, sent = store.texts(), store.sent()

    def texts(call: StoredCall) -> Iterator[str]:
        facts, outcome, nearest = call.facts, outcome_of(call), near(call).get("nearest")
        named = facts.kind.name.lower(), call.priority, outcome["how"] if outcome else ""
        yield from (
            *named,
            *((terms or {}).get(each, "") for each in named),
            outcome["who"] if outcome else "",
        )
        yield from (nearest["name"], nearest["name_ja"] or "") if nearest else ()
        yield from (facts.text, facts.note, *facts.details[:3], call.history, *handlers(call.entries))
        yield from (call.taken_by or "", call.incident or "", *said.get(call.id, ()))
        yield from (each.unit for each in sent.get(call.number, ()))

    def has_all(call: StoredCall) -> bool:
        whole = _folded("\n".join(texts(call)))
        return all(word in whole or word == str(call.number) for word in words)

    return list(filter(has_all, calls))


def _in_utc(moment: float | None) -> str | None:
    return None if moment is None else datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")


def calls_of(store: OfficeStore, exercise: str | None) -> list[StoredCall]:
    """Of that exercise, or else the real ones."""
    calls = (each for each in store.calls() if each.exercise == exercise)
    return [each for each in calls if exercise or Mark.PRACTICE not in each.body.marks]


def call_log(store: OfficeStore, exercise: str | None = None) -> list[Json]:
    """Where several were sent, each time is that of the first; but "clear" is that of the last."""
    rows, all_sent = [], store.sent()
    exercise = check_exercise_id(exercise) if exercise else None
    for call in calls_of(store, exercise):
        fields: Json = dict(call_fields(call))
        sent, outcome = all_sent.get(call.number, []), fields["outcome"]
        times = {
            "made": call.made_at,
            "received": call.received_at,
            "seen": call.seen_at,
            "closed": call.closed_at,
            "withdrawn": call.withdrawn_at,
            "left": outcome["at"] if outcome and call.has_left else None,
        }
        for step in _STEPS:
            moments = [each.times[step] for each in sent if step in each.times]
            times[step] = (max if step == "clear" else min)(moments, default=None)
        if any(each.is_out for each in sent):
            times["clear"] = None
        fields |= {f"{name}_at": _in_utc(moment) for name, moment in times.items()}
        fields |= {} if call.facts.has_place else {"lat": None, "lon": None}
        fields["sent"] = ", ".join(each.unit for each in sent)
        fields |= {"handled_by": "; ".join(fields["handled_by"]), "outcome": outcome and outcome["how"]}
        rows.append({name: fields[name] for name in _COLUMNS})
    query = "SELECT * FROM erased WHERE (was_ours OR closed_at) AND exercise IS ?"
    for each in store.database.execute(query, (exercise,)).fetchall():
        remains = {name: _in_utc(each[name]) for name in ("received_at", "closed_at")}
        rows.append(
            dict.fromkeys(_COLUMNS)
            | remains
            | {"number": each["number"], "kind": each["kind"], "standing": "erased"}
        )
    rows = [{"exercise": exercise, **each} for each in rows] if exercise else rows
    return sorted(rows, key=lambda row: row["number"])


def call_log_csv(store: OfficeStore, exercise: str | None = None) -> bytes:
    return write_csv(("exercise", *_COLUMNS) if exercise else _COLUMNS, call_log(store, exercise))
