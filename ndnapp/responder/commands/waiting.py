"""Entering what waited on a phone. Its id goes into the entry, so it enters once however often it is sent."""

from typing import Annotated, TypedDict, Unpack

from msgspec import Meta

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text
from ndnapp.base.wire import utf8
from ndnapp.responder.commands import triage
from ndnapp.responder.commands.kit import Kit, command
from ndnapp.responder.commands.notices import Notice
from ndnapp.responder.victim_views import VictimDetail, victim_detail
from ndnapp.triage.casebook import MOST_CITED
from ndnapp.triage.tag_id import read_id


class Origin(TypedDict):
    id: Annotated[str, Meta(pattern="^[0-9a-f]{24}$")]
    by: str
    age_s: float  # Not a time, since the phone's clock may differ from ours.


class EnteredVictim(TypedDict):
    victim: VictimDetail | None  # None if they have been retracted since.
    notices: list[Notice]


class EnteredMessage(TypedDict):
    id: str


def _made_at(kit: Kit, origin: Origin) -> int:
    now = kit.device.replica.clock()
    return int(now - min(max(origin["age_s"], 0), now))


def _require_writer(kit: Kit, origin: Origin) -> None:
    """Two devices can serve at one address, and the phone cannot keep them apart."""
    if origin["by"] != kit.device.me.name:
        raise InputError(
            f"{origin['by']} wrote this, on another device", code="other_writer", name=origin["by"]
        )


@command
def enter_victim(
    kit: Kit,
    origin: Origin,
    tag: str,
    seen: list[str] | None = None,
    after: list[str] | None = None,
    incident: str | None = None,
    is_one_person: bool = False,
    **observed: Unpack[triage.Observed],
) -> EnteredVictim:
    """It supersedes only the records `seen`, and those made from the items `after`.

    With neither, it is a first record, and stands beside any that the tag turns out to have.
    With `is_one_person`, its writer has seen that the tag is not on two people.
    """
    found, tag = kit.device.incident(incident), read_id(tag)
    register = kit.casebook.register(found)
    entered = {each.once: each.id for each in register.events.values() if each.once}
    notices: list[Notice] = []
    if origin["id"] not in entered:
        _require_writer(kit, origin)
        kit.device.require_membership(found)
        utf8(observed.get("note") or "", "the note", 1000)
        if not (fields := triage.observed_fields(register.by_tag.get(tag), observed)):
            raise InputError("there is nothing to update", code="nothing_to_save")
        if "category" not in fields:
            register.find(tag)
        cited = [*(seen or ()), *filter(None, map(entered.get, after or ()))][-MOST_CITED:]
        basis = {"seen": cited} if cited else {"stage": "found"}
        fields |= {"same_as": tag} if is_one_person and cited else {}
        notices = triage.write_observed(
            kit, found, {"tag": tag, **basis, **fields, "at": _made_at(kit, origin), "once": origin["id"]}
        )[1]["notices"]
        register = kit.casebook.register(kit.device.incident(found.id))
    victim = register.by_tag.get(tag)
    return {
        "victim": victim_detail(victim, kit.device.replica.clock(), kit.map) if victim else None,
        "notices": notices,
    }


@command
def enter_message(
    kit: Kit,
    origin: Origin,
    text: str = "",
    to: str | None = None,
    role: str | None = None,
    attachment: str | None = None,
    incident: str | None = None,
) -> EnteredMessage:
    found = kit.device.incident(incident)
    if earlier := next((each for each in kit.chat.messages(found) if each.once == origin["id"]), None):
        return {"id": earlier.record.id}
    _require_writer(kit, origin)
    data = None if attachment is None else from_text(attachment)
    entry, _ = kit.chat.send(
        found,
        text,
        to=to,
        role=role,
        attachment=data,
        at=_made_at(kit, origin),
        once=origin["id"],
    )
    return {"id": entry.hash.hex()}
