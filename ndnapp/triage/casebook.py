"""Reading and writing victims' records on a device."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ndnapp.base.errors import InputError
from ndnapp.base.wire import shortened
from ndnapp.ledger.device import Device
from ndnapp.ledger.fields import Fields, encode_fields, place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.ledger.records import CLINICAL
from ndnapp.triage.events import Event
from ndnapp.triage.kinship import Kinship
from ndnapp.triage.protocols import assess
from ndnapp.triage.register import Register
from ndnapp.triage.victim import Victim, fold_victim, is_first, urgency
from ndnapp.triage.vocabulary import read_category

MOST_CITED = 100
_PADDING_BYTES = 512


def assessment_fields(
    victim: Victim | None,
    protocol: str | None,
    answers: Mapping[str, object],
    category: str | None,
    reason: str | None,
) -> dict[str, Any]:
    """From a protocol's answers, a category given outright, or both, which is an override."""
    fields: dict[str, Any] = {}
    if answers and not protocol:
        raise InputError("say which protocol these answers are for")
    if protocol:
        result = assess(protocol, answers)
        if result.next:
            raise InputError(f"{result.protocol} still needs the answer {result.next}")
        fields = {n: getattr(result, n) for n in ("protocol", "answers", "category", "step", "score")}
    reason = (reason or "").strip() or None
    if category is None:
        if reason:
            raise InputError("a reason goes with the category that overrides the result")
        return fields
    category = read_category(category)
    if category == fields.get("category"):
        return fields
    if not reason and (fields or (victim and victim.category)):
        raise InputError("to override a category, give a reason; or assess again with a protocol")
    return {**fields, "computed": fields.get("category"), "category": category, "reason": reason}


def about(victim: Victim, **fields: object) -> dict[str, object]:
    """A record that supersedes what this device knows of them."""
    return {"tag": victim.id, "seen": victim.heads[-MOST_CITED:], **fields}


def _padded(fields: Mapping[str, object]) -> bytes:
    """Or its size on the wire would tell how many questions were asked, and so the category."""
    body = encode_fields(fields)
    return body + b" " * (-len(body) % _PADDING_BYTES)


def _standing_record(victim: Victim, start: str) -> Event:
    named = [each for each in victim.standing if not each.retracts and each.id.startswith(start.lower())]
    if len(named) != 1 or not start:
        raise InputError(
            f"{len(named) or 'no'} standing records of {victim.id} start with {start!r}",
            code="record_changed",
        )
    return named[0]


def _of_either(victim: Victim, firsts: list[Event], leaving: Event) -> list[Event]:
    """Records made in sight of both people that would hide the one who keeps the tag, if they were of the other."""
    lines = {each: victim.line_of(each) for each in firsts}
    staying = fold_victim([e for first in firsts if first is not leaving for e in lines[first]], set(), set())
    rank = urgency(staying.assessed[0]) if staying and staying.assessed else 0
    return [
        each
        for each in victim.standing
        if leaving.id in victim.seen_by([each]) and each not in lines[leaving]
        if urgency(each) > rank or each.stage not in (None, "found", "in_care")
    ]


class Casebook:
    def __init__(self, device: Device) -> None:
        self.device = device
        self._registers: dict[str, tuple[Hashable, Register]] = {}

    def register(self, incident: Incident) -> Register:
        records = self.device.records(incident)
        kinship = Kinship(incident, self.device.ledger.by_report)
        if self._registers.get(incident.id, (None,))[0] != (basis := (records, kinship.basis)):
            self._registers[incident.id] = basis, Register(kinship.is_ours if incident.kin else None)
        register = self._registers[incident.id][1]
        register.add(records.of_kind[CLINICAL][register.records_read :])
        return register

    def check(self, fields: Mapping[str, object]) -> Event:
        """Raises InputError for a record that devices would not understand, or would ignore."""
        event = Event.read(Fields(fields), self.device.me)
        for problem in event.problems.values():
            raise InputError(problem)
        return event

    def write(self, incident: Incident, *records: Mapping[str, object], attachment: bytes = b"") -> Register:
        """All or none."""
        for each in records:
            self.check(each)
        if records:
            self.device.write(incident, CLINICAL, *map(_padded, records), attachment=attachment)
        return self.register(self.device.incident(incident.id))

    def retract(self, incident: Incident, victim: Victim, record: str | None, reason: str) -> Register:
        """One record, by the start of its id, or else all that this device holds of them."""
        if not reason.strip():
            raise InputError("give a reason for the retraction", code="bad_text")
        everything = [each for each in victim.standing if not each.retracts]
        wrong = everything if record is None else [_standing_record(victim, record)]
        return self.write(incident, *self._retractions(wrong, reason))

    def undo_merge(self, incident: Incident, victim: Victim, record: str) -> Victim | None:
        """If that is the first record of someone who was merged in. They still wear their own tag."""
        chosen = _standing_record(victim, record)
        if not is_first(chosen) or not (merges := victim.merges_of(chosen)):
            return None
        return self.write(incident, *self._retractions(merges, "two people")).by_tag[chosen.tag]

    def split(self, incident: Incident, victim: Victim, record: str, tag: str) -> Register:
        """Give a tag of their own to the person of one record.

        With a first record goes what was then recorded of that person alone. Any other was made on the wrong victim.
        """
        chosen = _standing_record(victim, record)
        theirs = victim.line_of(chosen) if is_first(chosen) else [chosen]
        firsts = [each for each in victim.standing if is_first(each)]
        if firsts == [chosen] or chosen.same_as or not (is_first(chosen) or chosen.assessment):
            raise InputError(
                f"name a later assessment, or one of two first records; "
                f"{victim.id} has {', '.join(e.id for e in firsts)}",
                code="cannot_part",
            )
        person = fold_victim(theirs, set(), set())
        assert person
        unsure = _of_either(victim, firsts, chosen) if is_first(chosen) else []
        retractions = self._retractions(theirs, f"this is {tag}")
        retractions += self._retractions(unsure, f"this may be of {victim.id} or of {tag}")
        return self._write_anew(incident, person, tag, *retractions)

    def restore(self, incident: Incident, person: Victim) -> Register:
        """A retraction cannot itself be retracted, so what stood before it is recorded again."""
        return self._write_anew(incident, person, person.id)

    def _write_anew(
        self, incident: Incident, person: Victim, tag: str, *more: Mapping[str, object]
    ) -> Register:
        shown = person.assessed[0].assessment if person.assessed else None
        fields = {**(shown._asdict() if shown else {}), "reason": None, "computed": None}
        fields |= {"at": person.assessed[0].at} if shown else {}
        fields |= {"stage": person.stage, "place": person.place, **place_fields(person.location)}
        fields |= {"tag": tag, "note": shortened(person.note, 1000), "label": person.label}
        photo, rides = person.photographed, person.rides
        fields |= {**person.details, "photo": [photo.photo_key.hex()] if photo else None}
        fields |= {} if person.age_months is None else {"age": person.age_months / 12}
        fields["ambulance"] = rides[-1].ambulance if rides else None
        return self.write(incident, fields, *more, attachment=photo.attachment if photo else b"")

    def _retractions(self, wrong: Sequence[Event], reason: str) -> list[dict[str, Any]]:
        retractions: list[dict[str, Any]] = [
            {"tag": each.tag, "retracts": [each.id], "note": reason} for each in wrong
        ]
        for retraction, each in zip(retractions, wrong, strict=True):
            if not self.check(retraction).may_retract(each):
                raise InputError(
                    f"only {each.author.name}, a clinician or a commander may retract {each.id}",
                    code="not_your_record",
                    name=each.author.name,
                )
        return retractions
