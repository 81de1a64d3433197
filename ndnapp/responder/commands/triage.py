"""Recording and listing victims."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypedDict, Unpack

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.spelling import as_listed, folded
from ndnapp.base.storage import from_text, to_text
from ndnapp.base.typed import Json, Number
from ndnapp.chat.messages import media_of
from ndnapp.exchange.photos import fit_to_show
from ndnapp.geo.location import Location
from ndnapp.ledger.fields import Fields, place_fields
from ndnapp.ledger.incident import Incident
from ndnapp.liveplan.callouts import call_attended
from ndnapp.log.attachments import read_attachment, store_attachment
from ndnapp.responder import victim_views
from ndnapp.responder.commands.kit import Kit, Point, command
from ndnapp.responder.commands.notices import Warned, about_ambulance, about_hospital, warned
from ndnapp.responder.victim_views import Counts, VictimDetail, VictimSummary, victim_detail, victim_summary
from ndnapp.triage.casebook import about, assessment_fields
from ndnapp.triage.details import OLDEST, Details, read_sex
from ndnapp.triage.fhir import fhir_bundle
from ndnapp.triage.hospitals import ambulances_in_service, open_hospitals, suggest_hospitals
from ndnapp.triage.importing import Imported, TableRow, import_rows
from ndnapp.triage.protocols import assess
from ndnapp.triage.register import Register
from ndnapp.triage.tag_id import new_id, read_id
from ndnapp.triage.victim import OFF_THE_SCENE, OVERDUE_MINUTES, Victim, evacuation_order
from ndnapp.triage.vocabulary import read_category, read_stage


class Observed(Details, total=False):
    protocol: str | None
    answers: Json | None
    category: str | None
    reason: str | None
    at: Point | None
    stage: str | None
    place: str | None
    level: int | None
    age_months: int | None
    note: str | None
    ambulance: str | None
    photo: str | None  # In base 64.


class Recorded(VictimDetail):
    warnings: list[str]


class Retracted(TypedDict):
    victim: VictimDetail | None


class Victims(TypedDict):
    victims: list[VictimSummary]


class Queued(VictimSummary):
    suggested_hospital: str | None


class Queue(TypedDict):
    victims: Sequence[Queued]
    without_bed: int


class Photo(TypedDict):
    data: str
    suffix: str


def observed_fields(victim: Victim | None, seen: Observed) -> Json:
    at, stage, place = seen.get("at"), seen.get("stage"), seen.get("place")
    fields = assessment_fields(
        victim, seen.get("protocol"), seen.get("answers") or {}, seen.get("category"), seen.get("reason")
    )
    if (months := seen.get("age_months")) is not None:
        Fields({"age in months": months}).number("age in months", 0, 12 * OLDEST)
    if place and not stage:
        raise InputError("a post or hospital goes with a stage")
    if seen.get("ambulance") and not (stage and read_stage(stage) == "evacuated"):
        raise InputError("an ambulance goes with the stage evacuated", code="ambulance_without_ride")
    fields |= place_fields(Location(lat=at[0], lon=at[1]) if at else None)
    fields |= {
        "stage": stage and read_stage(stage),
        "place": place,
        "level": seen.get("level"),
        "note": seen.get("note"),
        "name": (seen.get("name") or "").strip(),
        "age": seen.get("age") if months is None else months / 12,
        "sex": (sex := seen.get("sex")) and read_sex(sex),
        "paper_tag": (seen.get("paper_tag") or "").strip(),
        "ambulance": (seen.get("ambulance") or "").strip(),
        "photo": seen.get("photo"),
    }
    return {name: value for name, value in fields.items() if value not in (None, "")}


def _post_names(kit: Kit, incident: Incident) -> list[str]:
    from ndnapp.liveplan.records import open_posts  # Slow to import.

    return list(open_posts(kit.device, incident))


def _open(kit: Kit, incident: str | None) -> tuple[Incident, Register]:
    return (found := kit.joined(incident)), kit.casebook.register(found)


def _detail(kit: Kit, victim: Victim) -> VictimDetail:
    return victim_detail(victim, kit.device.replica.clock(), kit.map)


def _store_photo(kit: Kit, photo: str) -> tuple[bytes, bytes]:
    data = fit_to_show(from_text(photo))
    with suppress(InputError):
        if media_of(data)[0] != "image":
            raise InputError("it is a sound")
        return store_attachment(kit.device.replica.store, data)
    raise InputError("a photo must be JPEG, PNG, WebP or HEIC, of at most 16 MB", code="not_a_photo")


def write_observed(kit: Kit, incident: Incident, fields: Json) -> tuple[Victim, Warned]:
    warnings = assess(fields["protocol"], fields["answers"]).warnings if "protocol" in fields else []
    doubts: list[InputError] = []
    if fields.get("stage") == "at_post" and "place" in fields:
        posts = _post_names(kit, incident)
        fields = {**fields, "place": as_listed(fields["place"], posts)}
        # Recorded all the same: the post may have been placed where this device has not heard of it.
        if posts and fields["place"] not in posts:
            words = f"no open post is called {fields['place']}; they are {', '.join(posts)}"
            doubts.append(InputError(words, code="unlisted_post", name=fields["place"]))
    if is_to_hospital := fields.get("stage") in OFF_THE_SCENE and "place" in fields:
        fields = {**fields, "place": as_listed(fields["place"], open_hospitals(kit.device, incident))}
    if "ambulance" in fields:
        in_service = ambulances_in_service(kit.device, incident)
        fields = {**fields, "ambulance": as_listed(fields["ambulance"], in_service)}
    attachment = b""
    if "photo" in fields:
        kit.casebook.check({**fields, "photo": None})
        attachment, key = _store_photo(kit, fields["photo"])
        fields = {**fields, "photo": [key.hex()]}
    victim = kit.casebook.write(incident, fields, attachment=attachment).by_tag[fields["tag"]]
    if is_to_hospital:
        doubts += about_hospital(kit, kit.device.incident(incident.id), fields["place"])
    if fields.get("stage") == "evacuated" and victim.rides:
        doubts += about_ambulance(kit, kit.device.incident(incident.id), victim.rides[-1].ambulance)
    return victim, warned(doubts, *warnings)


def write_record(kit: Kit, incident: Incident, fields: Json) -> Recorded:
    victim, said = write_observed(kit, incident, fields)
    return {**_detail(kit, victim), "warnings": said["warnings"]}


@command
def add_victim(
    kit: Kit, tag: str | None = None, incident: str | None = None, **observed: Unpack[Observed]
) -> Recorded:
    found, register = _open(kit, incident)
    tag = _free_tag(register, tag, "update them, or use another tag")
    fields = {"stage": "found", **place_fields(kit.device.position), **observed_fields(None, observed)}
    return write_record(kit, found, {"tag": tag, **fields})


@command
def update_victim(
    kit: Kit, victim: str, incident: str | None = None, **observed: Unpack[Observed]
) -> Recorded:
    found, register = _open(kit, incident)
    if not (fields := observed_fields(known := register.find(victim), observed)):
        raise InputError("there is nothing to update", code="nothing_to_save")
    return write_record(kit, found, about(known, **fields))


def _free_tag(register: Register, wanted: str | None, advice: str) -> str:
    if (tag := read_id(wanted) if wanted else new_id()) in register.by_tag:
        raise InputError(f"the tag {tag} is already on a victim; {advice}", code="tag_in_use", tag=tag)
    return tag


@command
def merge_victims(kit: Kit, victim: str, other: str, incident: str | None = None) -> Recorded:
    found, register = _open(kit, incident)
    if (one := register.find(victim)) is (another := register.find(other)) and not one.rival_firsts:
        raise InputError("those two tags are already one victim", code="already_one")
    tag = one.rival_firsts[0].tag if one is another else one.id
    return write_record(kit, found, about(one, tag=tag, same_as=tag if one is another else another.id))


@command
def split_victim(
    kit: Kit, victim: str, record: str, tag: str | None = None, incident: str | None = None
) -> VictimDetail:
    """Returns the person of that record. One who was merged in gets their own tag back, unless given another."""
    found, register = _open(kit, incident)
    new = tag and _free_tag(register, tag, "use another")
    if parted := kit.casebook.undo_merge(found, register.find(victim), record):
        return replace_tag(kit, parted.id, new, incident) if new else _detail(kit, parted)
    tag = new or new_id()
    return _detail(kit, kit.casebook.split(found, register.find(victim), record, tag).by_tag[tag])


@command
def replace_tag(kit: Kit, victim: str, tag: str | None = None, incident: str | None = None) -> Recorded:
    found, register = _open(kit, incident)
    known, tag = register.find(victim), _free_tag(register, tag, "merge the two if they are one person")
    lost = known.id if folded(victim) == folded(known.label or "") else read_id(victim)
    return write_record(kit, found, about(known, tag=lost, same_as=tag, lost=True))


@command
def retract(
    kit: Kit,
    victim: str,
    reason: str,
    record: str | None = None,
    incident: str | None = None,
    seen: list[str] | None = None,
) -> Retracted:
    """With `seen`, the records that were on the screen, a victim is not retracted if there has been another since."""
    found, register = _open(kit, incident)
    known = register.find(victim)
    if seen is not None and any(not each.retracts and each.id not in seen for each in known.standing):
        raise InputError(f"{known.id} has a new record; look at it first", code="record_changed")
    after = kit.casebook.retract(found, known, record, reason).by_tag
    left = next(filter(None, map(after.get, [known.id, *known.tags])), None)
    return {"victim": _detail(kit, left) if left else None}


@command
def retracted_victims(kit: Kit, incident: str | None = None) -> Victims:
    now = kit.device.replica.clock()
    return {"victims": [victim_summary(each, now, kit.map) for each in _open(kit, incident)[1].withdrawn()]}


@command
def restore_victim(kit: Kit, victim: str, incident: str | None = None) -> VictimDetail:
    found, register = _open(kit, incident)
    if (tag := read_id(victim)) not in register.by_tag:
        if not (person := next((each for each in register.withdrawn() if each.id == tag), None)):
            raise InputError(f"no retracted victim has the tag {tag}", code="no_victim", tag=tag)
        register = kit.casebook.restore(found, person)
    return _detail(kit, register.find(tag))


@command
def victim(kit: Kit, victim: str, incident: str | None = None) -> VictimDetail:
    return _detail(kit, _open(kit, incident)[1].find(victim))


@command
def victim_photo(kit: Kit, victim: str, incident: str | None = None, by_radio: bool = False) -> Photo:
    if not (record := _open(kit, incident)[1].find(victim).photographed):
        raise InputError(f"there is no photo of {victim}")
    if by_radio:
        kit.device.replica.logs.asked_for.add(record.attachment)
    data = read_attachment(kit.device.replica.store, record.attachment, record.photo_key)
    return {"data": to_text(data), "suffix": media_of(data)[1]}


@command
def fhir(kit: Kit, victim: str, incident: str | None = None) -> Json:
    found, register = _open(kit, incident)
    detail, photo = _detail(kit, register.find(victim)), None
    with suppress(InputError):  # There is none, or it is still on its way.
        photo = from_text(victim_photo(kit, victim, incident)["data"])
    first = detail["history"][0]
    call = call_attended(kit.device.records(found), first["by"], first["at"])
    return fhir_bundle(
        dict(detail), found.id, kit.device.replica.clock(), photo=photo, call=vars(call) if call else None
    )


@command
async def fetch_victim(kit: Kit, victim: str, incident: str | None = None) -> VictimDetail:
    if not kit.lookup:
        raise NdnappError("fetching needs `ndnapp responder` to be running")
    return _detail(kit, await kit.lookup.fetch(kit.joined(incident), read_id(victim)))


@command
def victims(
    kit: Kit,
    incident: str | None = None,
    category: str | None = None,
    stage: str | None = None,
    overdue_after: Mapping[str, Number] | None = None,
    find: str | None = None,
) -> Victims:
    limits = Fields(overdue_after or {})
    minutes = {**OVERDUE_MINUTES, **{read_category(c): limits.number(c, 0, 1e5) for c in limits.values}}
    category, stage = category and read_category(category), stage and read_stage(stage)
    now = kit.device.replica.clock()
    return {
        "victims": [
            victim_summary(each, now, kit.map, minutes)
            for each in _open(kit, incident)[1].in_order()
            if category in (None, each.category) and stage in (None, each.stage)
            if not find or each.is_found_by(find)
        ]
    }


def evacuation_queue(kit: Kit, incident: Incident) -> dict[Victim, str | None]:
    """In order, each with the hospital to send them to. All posts share the beds."""
    everyone = kit.casebook.register(incident).victims.values()
    waiting = [each for each in everyone if each.stage == "at_post" and each.category != "black"]
    waiting.sort(key=evacuation_order)
    suggested = suggest_hospitals(
        waiting, open_hospitals(kit.device, incident).values(), everyone, incident.location
    )
    return {each: suggested[each.id] for each in waiting}


@command
def queue(kit: Kit, incident: str | None = None, place: str | None = None, most: int | None = None) -> Queue:
    found, register = _open(kit, incident)
    present = [each for each in register.victims.values() if each.stage == "at_post"]
    if place is not None:
        places = sorted({*_post_names(kit, found), *(each.place for each in present)} - {""})
        if (place := as_listed(place, places)) not in places:
            raise InputError(f"no post is called {place}; they are {', '.join(places) or 'none'}")
    waiting = [(each, to) for each, to in evacuation_queue(kit, found).items() if place in (None, each.place)]
    now = kit.device.replica.clock()
    return {
        "victims": [
            Queued(**victim_summary(each, now, kit.map), suggested_hospital=to) for each, to in waiting[:most]
        ],
        "without_bed": sum(to is None for _, to in waiting),
    }


@command
def counts(kit: Kit, incident: str | None = None) -> Counts:
    found, register = _open(kit, incident)
    counted = victim_views.counts(register)
    return {**counted, "exercise": found.exercise} if found.exercise else counted


@command
def import_victims(
    kit: Kit, rows: list[TableRow], update: bool = False, incident: str | None = None
) -> Imported:
    return import_rows(kit.casebook, kit.joined(incident), rows, update=update)
