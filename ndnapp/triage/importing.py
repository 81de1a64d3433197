"""Turning a table's rows into records, so that a second import adds nothing."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NotRequired, TypedDict

from ndnapp.base import sealing
from ndnapp.base.errors import InputError
from ndnapp.base.spelling import folded, twice
from ndnapp.ledger.fields import Place, place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.triage.casebook import Casebook, about
from ndnapp.triage.details import DETAILS, Details
from ndnapp.triage.register import Register, labelled_so
from ndnapp.triage.tag_id import id_of, read_id
from ndnapp.triage.victim import Victim

_PARTS = ("category", "stage", "place", "note", "lat", "lon")


class TableRow(Place, Details):
    id: str
    category: str | None
    stage: str | None
    place: str
    note: str
    exercise: NotRequired[str]  # In a table that was exported from one.


class Imported(TypedDict):
    added: int
    updated: int
    unchanged: int


def _digest(*parts: object) -> bytes:
    return sealing.digest("imported victim", json.dumps(parts).encode())[:8]


def _known(
    register: Register, labelled: Mapping[str, list[Victim]], given: str, row: str
) -> tuple[str, Victim | None]:
    """The row's tag, and its victim if there is one already."""
    with suppress(InputError):
        return (tag := read_id(given)), register.by_tag.get(tag)
    # From the whole row, or two teams' tables that both start at 1 would make two people one.
    tag, namesakes = id_of(int(row, 16)), labelled_so(labelled.get(folded(given), []), given)
    if tag in register.by_tag or not namesakes:
        return tag, register.by_tag.get(tag)
    if len(namesakes) > 1:
        raise InputError(f"{len(namesakes)} victims are labelled {given}; use the tag's id")
    return namesakes[0].tags[0], namesakes[0]


def _details(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: row[name] for name in DETAILS if row.get(name) not in (None, "")}


def _changes(victim: Victim, row: Mapping[str, Any]) -> dict[str, Any]:
    """A cell that is as it was last imported is no news, and must not undo what the field has recorded since."""
    imported, changes = [each for each in victim.standing if each.row], dict[str, Any]()
    category = [e.assessment.category for e in imported if e.assessment][-1:]
    if row["category"] not in (None, victim.category, *category):
        changes |= {"category": row["category"], "reason": "an imported table" if victim.category else None}
    stages = [(victim.stage, victim.place), *[(e.stage, e.place) for e in imported if e.stage][-1:]]
    if row["stage"] and (row["stage"], row["place"]) not in stages:
        changes |= {"stage": row["stage"], "place": row["place"]}
    places = map(place_fields, [victim.location, *[e.location for e in imported if e.location][-1:]])
    if row["lat"] is not None and Place(lat=row["lat"], lon=row["lon"]) not in places:
        changes |= {"lat": row["lat"], "lon": row["lon"]}
    if row["note"] not in ("", victim.note.strip(), *(each.note for each in victim.standing)):
        changes["note"] = row["note"]
    for name, value in _details(row).items():
        earlier = [given for each in imported if (given := each.details.get(name)) is not None][-1:]
        if value not in (victim.details.get(name), *earlier):
            changes[name] = value
    return changes


def import_rows(
    casebook: Casebook, incident: Incident, rows: Sequence[Mapping[str, Any]], *, update: bool
) -> Imported:
    register, records = casebook.register(incident), list[dict[str, Any]]()
    outcome, alike, listed = Imported(added=0, updated=0, unchanged=0), Counter[bytes](), dict[str, str]()
    imported, labelled = {each.row for each in register.events.values()}, dict[str, list[Victim]]()
    for each in register.victims.values():
        labelled.setdefault(folded(each.label or each.id), []).append(each)
    for number, row in enumerate(rows, 1):
        # Two people can lie on one spot with one category, and no id to tell them apart.
        alike[content := _digest(row["id"], *(row[name] for name in _PARTS), *_details(row).items())] += 1
        digest = _digest(content.hex(), alike[content]).hex()
        try:
            if row.get("exercise") and not incident.exercise:
                raise InputError("it is a victim of an exercise, and this incident is real")
            tag, victim = _known(register, labelled, row["id"], digest)
            # Two alike ids that an older release took are two victims still.
            names = {tag, (row["id"] if victim else folded(row["id"])) or tag}
            for name in names & listed.keys():
                raise InputError(twice(row["id"], listed[name]))
            listed |= dict.fromkeys(names, row["id"])
            if (digest in imported and not (update and victim)) or (victim and not _changes(victim, row)):
                outcome["unchanged"] += 1
                continue
            if victim and not update:
                raise InputError(
                    f"{row['id']} is already known, with other values; "
                    "use --update if it is the same person, and another id if not"
                )
            new = {name: row[name] for name in _PARTS if row[name] != ""} | {
                **_details(row),
                "tag": tag,
                "stage": row["stage"] or "found",
            }
            new["label"] = row["id"] if row["id"] and tag == id_of(int(digest, 16)) else None
            records.append({**(about(victim, **_changes(victim, row)) if victim else new), "row": digest})
            casebook.check(records[-1])
            outcome["updated" if victim else "added"] += 1
        except InputError as error:
            raise InputError(f"row {number}: {error}") from None
    casebook.write(incident, *records)
    return outcome
