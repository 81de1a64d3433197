"""Turning a table's rows into records, so that a second import adds nothing."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ndnapp import sealing
from ndnapp.errors import InputError
from ndnapp.ledger.fields import place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.triage.casebook import Casebook, about
from ndnapp.triage.tag_id import id_of, read_id
from ndnapp.triage.victim import Victim

_PARTS = ("category", "stage", "place", "note", "lat", "lon")


def _digest(*parts: object) -> bytes:
    return sealing.digest("imported victim", json.dumps(parts).encode())[:8]


def _identify(given: str, row: str) -> tuple[str, str | None]:
    """A tag id, and the table's own id if that is not one."""
    try:
        return read_id(given), None
    except InputError:
        return id_of(int.from_bytes(_digest(given or [row]), "big")), given or None


def _changes(victim: Victim, row: Mapping[str, Any]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if row["category"] not in (None, victim.category):
        changes |= {"category": row["category"], "reason": "an imported table" if victim.category else None}
    if row["stage"] and (row["stage"], row["place"]) != (victim.stage, victim.place):
        changes |= {"stage": row["stage"], "place": row["place"]}
    if row["lat"] is not None and place_fields(victim.location) != {"lat": row["lat"], "lon": row["lon"]}:
        changes |= {"lat": row["lat"], "lon": row["lon"]}
    if row["note"] not in ("", victim.note.strip(), *(each.note for each in victim.standing)):
        changes["note"] = row["note"]
    return changes


def import_rows(
    casebook: Casebook, incident: Incident, rows: Sequence[Mapping[str, Any]], *, update: bool
) -> Counter[str]:
    register, records = casebook.register(incident), list[dict[str, Any]]()
    outcome, alike, listed = Counter(added=0, updated=0, unchanged=0), Counter[bytes](), set[str]()
    imported = {(each.tag, each.row) for each in register.events.values() if each.row}
    for number, row in enumerate(rows, 1):
        # Two people can lie on one spot with one category, and no id to tell them apart.
        alike[content := _digest(row["id"], *(row[name] for name in _PARTS))] += 1
        digest = _digest(content.hex(), alike[content]).hex()
        tag, label = _identify(row["id"], digest)
        victim = register.by_tag.get(tag)
        try:
            if tag in listed:
                raise InputError(f"{row['id']} is listed twice")
            listed.add(tag)
            if (tag, digest) in imported or (victim and not _changes(victim, row)):
                outcome["unchanged"] += 1
                continue
            if victim and not update:
                raise InputError(
                    f"{row['id']} is already known, with other values; "
                    "use --update if it is the same person, and another id if not"
                )
            new = {name: row[name] for name in _PARTS if row[name] != ""}
            new |= {"tag": tag, "label": label, "stage": row["stage"] or "found"}
            records.append({**(about(victim, **_changes(victim, row)) if victim else new), "row": digest})
            casebook.check(records[-1])
            outcome["updated" if victim else "added"] += 1
        except InputError as error:
            raise InputError(f"row {number}: {error}") from None
    casebook.write(incident, *records)
    return outcome
