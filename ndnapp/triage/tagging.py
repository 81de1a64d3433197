"""Writing an incident's tags, and judging those that are read."""

import hmac
from typing import NamedTuple

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.ledger.fields import place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.log.exercises import is_exercise_log
from ndnapp.triage.casebook import Casebook
from ndnapp.triage.tag_forms import CAPACITIES, EPOCH_BYTES, Tag, is_authentic, parse, render
from ndnapp.triage.victim import Victim

_MAC_TAIL_BYTES = 16
_NO_COPY_CHECK = {
    "qr": " A QR tag cannot reveal a copy.",
    "chip": " No chip id was compared, so a copy would not show.",
}


class Reading(NamedTuple):
    verdict: str  # genuine, altered, copied, older, other_incident or unverified
    explanation: str
    tag: Tag | None = None


class Tagger:
    def __init__(self, casebook: Casebook, incident: Incident) -> None:
        self._casebook, self._incident = casebook, incident
        held = casebook.device.keyring.keys_of(incident)
        oldest_first = [*(each for each in incident.epochs if each in held), *held]
        self._keys = {epoch[:EPOCH_BYTES].hex(): held[epoch] for epoch in oldest_first}

    def _sign(self, tag: Tag) -> bytes:
        """Under the oldest key, which the most members hold. Tags of old epochs stay valid in any case."""
        self._casebook.device.require_membership(self._incident)
        if not self._keys:
            raise InputError("the incident's key has not reached this device yet", code="no_key_yet")
        epoch, key = next(iter(self._keys.items()))
        return render(tag._replace(report=self._incident.id, epoch=epoch), key)

    def qr_text(self, tag_id: str) -> str:
        return self._sign(Tag("qr", tag_id)).decode()

    def write(self, victim: Victim, form: str, chip: str, model: str) -> bytes:
        if form not in ("compact", "jwt") or model not in CAPACITIES:
            raise InputError(f"the form is compact or jwt, and the model one of {', '.join(CAPACITIES)}")
        message = self._sign(
            Tag(
                form,
                victim.id,
                category=victim.category,
                stage=victim.stage,
                location=victim.location,
                assessed_at=victim.assessed[0].at if victim.assessed else 0,
                record=victim.history[-1].id,
                chip=chip,
                staff=tuple(dict.fromkeys(each.author.name for each in victim.history)),
            )
        )
        if len(message) > CAPACITIES[model]:
            raise InputError(
                f"this takes {len(message)} bytes, and {model} holds {CAPACITIES[model]}; "
                "use the compact form or a larger chip"
            )
        return message

    def _was_ours(self, data: bytes, tag: Tag) -> bool:
        """Whether only the part that names the incident and key has been changed."""
        originals = (
            render(tag._replace(report=report, epoch=epoch), key)
            for report in self._incident.reports
            for epoch, key in self._keys.items()
        )
        return any(
            hmac.compare_digest(each[-_MAC_TAIL_BYTES:], data[-_MAC_TAIL_BYTES:]) for each in originals
        )

    def _doubt(self, data: bytes, tag: Tag) -> Reading | None:
        if not tag.report:
            return Reading("unverified", f"It carries only an id.{_NO_COPY_CHECK['qr']}", tag)
        key, is_ours = self._keys.get(tag.epoch), tag.report in {*self._incident.reports, *self._incident.kin}
        if key and is_ours and is_authentic(data, tag, key):
            return None
        if key or self._was_ours(data, tag):
            return Reading("altered", "It has been changed since it was written. Assess the victim again.")
        if not is_ours:
            what = "an EXERCISE's incident" if is_exercise_log(bytes.fromhex(tag.report)) else "the incident"
            return Reading("other_incident", f"It names {what} {tag.report}, so it is not checked.", tag)
        return Reading("unverified", "Its key has not reached this device, so do not rely on it.", tag)

    def read(self, data: bytes, chip: str) -> Reading:
        """A genuine tag that is ahead of our records gives a provisional one, which every member gets."""
        try:
            tag = parse(data)
        except DecodeError as error:
            return Reading("altered", f"It cannot be read: {error}.")
        if doubt := self._doubt(data, tag):
            return doubt
        if chip and tag.chip and chip != tag.chip:
            return Reading("copied", f"It was written to the chip {tag.chip}, and this is {chip}.", tag)
        caveat = "" if chip and tag.chip else _NO_COPY_CHECK["qr" if tag.form == "qr" else "chip"]
        register = self._casebook.register(self._incident)
        victim = register.by_tag.get(tag.id)
        if victim and tag.id in victim.lost_tags:
            return Reading("older", f"It was reported lost, and replaced by {victim.id}.{caveat}", tag)
        is_standing_in = bool(tag.record) and tag.record not in register.events
        if is_standing_in and not (victim and any(e.stands_for == tag.record for e in victim.standing)):
            self._note_provisionally(tag)
        elif tag.record and not (victim and _is_current(tag, victim)):
            return Reading("older", f"The record has changed since. Write the tag again.{caveat}", tag)
        if is_standing_in:
            return Reading("genuine", f"Its record has not arrived, so it stands in for it.{caveat}", tag)
        return Reading("genuine", f"A member of this incident wrote it.{caveat}", tag)

    def _note_provisionally(self, tag: Tag) -> None:
        # It cites only its own record, since its writer may not have known what we do.
        fields = {"tag": tag.id, "stands_for": tag.record, "seen": [tag.record], "at": tag.assessed_at}
        state = {"category": tag.category, "stage": tag.stage, **place_fields(tag.location)}
        self._casebook.write(self._incident, {**fields, **state})


def _is_current(tag: Tag, victim: Victim) -> bool:
    """A provisional record that was made from it does not outdate it."""
    latest = victim.history[-1]
    is_latest = tag.record in (latest.id, latest.stands_for)
    return is_latest and (tag.category, tag.stage) == (victim.category, victim.stage)
