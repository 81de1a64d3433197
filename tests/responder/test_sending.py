"""An office sending staff to its calls, with entries carried by hand."""

import csv
import json
from contextlib import closing

import pytest

from ndnapp.base import clock, timers
from ndnapp.base.errors import InputError
from ndnapp.call.messages.body import Body, CallerKeys, Kind, split_body
from ndnapp.call.messages.details import Details
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.views import crew_fields
from ndnapp.credentials.bundle import Bundle
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre, OfficeOptions, Recruit, Terms
from ndnapp.ledger.fields import encode_fields
from ndnapp.liveplan.callouts import REST, STEP, call_attended
from ndnapp.responder.sending import Sending
from ndnapp.web.sign_ins import SignIns, sign_ins_path
from tests.staff import FAR, NEXT_DOOR, SCENE, Person, alerted, meet, shown, team
from tests.support import EAST, IN_POSTER, POSTER, bed_of, confirmed, draft, ndnapp_here, site

AWAY = Location(lat=34.6, lon=135.4)


def office(person, path=None, place=IN_POSTER, text="He is not breathing"):
    store = OfficeStore(path)
    Dispatcher(store).enter(text, place, note="diabetic", details=Details(address="3 Harbour Row"))
    return store, Sending(store, person.perform)


def alert(store):
    return crew_fields(store.sent()[1])["crew_alert"]


async def test_an_order_outlasts_a_partition_and_restarts_and_only_its_crew_can_read_it(
    tmp_path, monkeypatch
):
    desk, ann, cop = Person("chief", tmp_path / "desk.db"), Person("ann", tmp_path / "ann.db"), Person("cop")
    meet(desk, ann, cop)
    store, sending = office(desk, tmp_path / "office.db", AWAY)
    for _ in range(2):
        await sending.send(1, ["ann"])
    assert (len(store.sent()[1]), alert(store)) == (1, None)
    later = clock.now() + timers.CREW_SILENCE + 2
    with monkeypatch.context() as patch:
        patch.setattr(clock, "now", lambda: later)
        assert alert(store) == "silent"

    meet(desk, ann, cop)
    assert "callout" in alerted(ann)
    incident = store.by_number(1).incident
    assert not cop.device.records(cop.device.incident(incident)).of_kind["callout"]
    assert not any(b"diabetic" in wire for _, wire in cop.replica.store.entries())
    with pytest.raises(InputError):
        cop("join", incident=incident)
    ann.replica.store.close()
    ann = Person("ann", tmp_path / "ann.db")
    (card,) = ann("callouts")["callouts"]
    assert (card["address"], card["medical_note"], card["lat"]) == ("3 Harbour Row", "diabetic", AWAY.lat)

    def attended(name, at):
        return call_attended(ann.device.records(ann.device.incident(incident)), name, at)

    assert attended("ann", later) is None
    for step in ("accepted", "arrived"):
        ann("answer_callout", step=step)
    with pytest.raises(InputError, match="already at arrived"):
        ann("answer_callout", step="on_the_way")
    assert attended("ann", clock.now()).text == "He is not breathing"
    assert attended("cop", clock.now()) is attended("ann", card["times"]["dispatched"] - 1) is None
    ann("answer_callout", step="clear")
    assert attended("ann", clock.now() + 5) is None

    desk.replica.store.close()
    store.close()
    meet(desk := Person("chief", tmp_path / "desk.db"), ann)
    await Sending(store := OfficeStore(tmp_path / "office.db"), desk.perform).catch_up()
    assert set(store.sent()[1][0].times) == {"called", "dispatched", "accepted", "arrived", "clear"}
    assert alert(store) is None


async def test_a_crew_that_was_sent_before_the_rest_of_a_call_came_is_then_given_its_medical_note():
    desk, ann = team("chief", "ann")
    store, sending = office(desk)
    keys = CallerKeys(bytes(32))
    whole = Body(keys.public, Kind.FIRE, "x" * 400, "diabetic", AWAY, True, 0, b"").sign_in_parts(keys)
    store.update(store.by_number(1), signed_body=split_body(whole)[0])
    await sending.send(1, ["ann"])
    await sending.catch_up()
    meet(desk, ann)
    (card,) = ann("answer_callout", step="accepted")["callouts"]
    assert "has not come yet" in card["text"] and not card["medical_note"]

    store.update(store.by_number(1), signed_body=whole)
    for _ in range(2):
        await sending.catch_up()
    incident = ann.device.incident(card["incident"])
    ann.device.write(incident, REST, encode_fields({"callout": card["id"], "text": "not the office's"}))
    meet(desk, ann)
    (card,) = ann("callouts")["callouts"]
    assert (card["text"], card["medical_note"], card["step"]) == ("x" * 400, "diabetic", "accepted")
    assert len(ann.device.records(ann.device.incident(card["incident"])).of_kind[REST]) == 2


async def test_crews_are_sorted_and_only_those_sent_can_answer():
    desk, ann, ben, doc, cop = people = team("chief", "ann", "ben", "doc", "cop")
    for person, at, state in ((ann, FAR, "free"), (ben, NEXT_DOOR, "free"), (doc, SCENE, "treating")):
        person("here", at=at, state=state)
    meet(*people)
    store, sending = office(desk, text="火" * 2000)
    Dispatcher(store).name_unit("Van", ["ben", "doc"])
    assert [each["name"] for each in (await sending.candidates(1))["crews"]] == [
        "ben",
        "ann",
        "cop",
        "Van",
        "doc",
    ]
    with pytest.raises(InputError, match="called nobody"):
        await sending.send(1, ["ann", "nobody"])
    with pytest.raises(InputError, match="dispatcher's or a commander's"):
        await Sending(store, cop.perform).send(1, ["ann"])
    await sending.send(1, ["Van"])
    assert store.by_number(1).incident == desk("show")["id"]
    meet(*people)
    forged = encode_fields({"callout": store.sent()[1][0].id, "step": "arrived"})
    cop.device.write(cop.device.incident(None), STEP, forged)
    doc("answer_callout", step="clear")
    meet(*people)
    await sending.catch_up()
    assert alert(store) == "gave_up"
    await sending.send(1, ["ann"])
    assert alert(store) is None
    await sending.recall(1, "ann")
    meet(*people)
    assert "recalled" in alerted(ann)


async def test_nothing_is_sent_for_an_entered_call_and_one_reply_reads_none():
    async with bed_of("embedded", "r", {"A": site("r")}) as bed:
        with closing(OfficeStore(bed.stores["A"].path)) as store:
            desk = Dispatcher(store)
            entered = desk.enter("Smoke", IN_POSTER, "radio")
            for refused in (
                lambda: desk.say(1, "Hello"),
                lambda: desk.call_back(1),
            ):
                with pytest.raises(InputError, match="entered here"):
                    refused()
            async with bed.call("r", draft()) as call:
                await confirmed(call)
                assert desk.say_to_many([1, 2, 2], "Keep away") == {"told": [2], "skipped": [1]}
                assert store.by_number(2).is_waiting
                assert entered.id not in bed.offices["A"]._outgoing.channels and not entered.is_waiting
            desk.take(1, "desk-1")
            desk.close(1)
            assert store.transcript(entered).whole_call() == [] and store.by_number(1).closed_at


def test_a_surge_is_worked_by_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(Centre.create(tmp_path / "kgc")) as centre:
        for name, area in (("West", POSTER), ("East", EAST)):
            (member,) = centre.enrol_offices({name: area}, OfficeOptions("119"), Terms())
        recruits = [Recruit("desk", "dispatcher", "fire"), Recruit("medic", "nurse", "fire")]
        desk, medic = devices = list(map(centre.bundle_path, centre.enrol_staff(recruits, Terms())))
        with closing(OfficeStore(tmp_path / "office.db")) as store:
            store.claim("West", "119")
            store.staff_bundle = desk
        west = centre.bundle_path(member._replace(name="West"))
    monkeypatch.setenv("NDNAPP_DB", "office.db")

    def run(line):
        return json.loads(ndnapp_here(f"{line} --json"))

    def listed(options=""):
        return [each["number"] for each in run(f"dispatch list {options}")["calls"]]

    run("dispatch add '=1+1 Große ÉCOLE' --at 34.49,135.31 --kind fire")
    run("dispatch add 'ｶﾞｽ漏れ' --at 34.49,135.35 --by foot")
    ndnapp_here("dispatch add ' ' --at 34.49,135.31", expect=2)
    run("dispatch priority 2 urgent")
    assert (listed(), listed("--kind fire"), listed("--priority urgent")) == ([2, 1], [1], [2])
    assert (listed("--find 'école GROSSE'"), listed("--find ガス"), listed("--find 水")) == ([1], [2], [])
    assert run(f"dispatch offices --bundle {west} 2")["offices"] == [
        {"name": "East", "covers": True, "distance_m": 0}
    ]
    incident = run("dispatch join 1")["incident"]
    assert run(f"dispatch join 2 --incident {incident[:6]}")["incident"] == incident

    def carry_entries():
        meet(*(people := [Person(each.stem, each.with_suffix(".db"), Bundle.load(each)) for each in devices]))
        for person in people:
            person.replica.store.close()

    carry_entries()
    run("dispatch unit Van medic")
    assert [each["name"] for each in run("dispatch crews 2")["crews"]] == ["Van", "medic"]
    assert run("dispatch send 2 Van")["sent"][0]["step"] == "dispatched"
    assert listed("--unsent") == [1]
    carry_entries()
    assert "ｶﾞｽ漏れ" in ndnapp_here(f"callout list --bundle {medic} --db {medic.with_suffix('.db')}")
    run(f"callout answer on-the-way --bundle {medic} --db {medic.with_suffix('.db')}")
    carry_entries()
    assert "on_the_way" in run("dispatch recall 2 Van")["sent"][0]["times"]
    assert "Sent Van: recalled" in ndnapp_here("dispatch show 2")

    run("dispatch take 1 desk-1")
    run("dispatch take 2 desk-2")
    SignIns(sign_ins_path(tmp_path / "office.db")).close()
    assert run("sign-in desk-1 --revoke")["freed"] == [1]
    assert [each["taken_by"] for each in run("dispatch list")["calls"]] == ["desk-2", None]

    run("dispatch close 1")
    assert (listed("--find école"), listed("--all --find école")) == ([], [1])
    run("dispatch export log.csv")
    run("dispatch export log.json")
    first, _ = csv.DictReader((tmp_path / "log.csv").read_text("utf-8-sig").splitlines())
    assert (first["text"], first["incident"], first["arrived_at"]) == ("'=1+1 Große ÉCOLE", incident, "")
    assert (
        json.loads((tmp_path / "log.json").read_text())["call_log"][0]["closed_at"]
        == first["closed_at"]
        != ""
    )


async def test_an_incident_that_dispatch_opened_ends_only_when_nothing_is_left_to_do():
    desk, ann = Person("chief"), Person("ann")
    meet(desk, ann)
    store, sending = office(desk, place=AWAY)
    await sending.send(1, ["ann"])
    meet(desk, ann)
    ann("add_victim", category="red")
    (tag,) = shown(ann)
    steps = [
        lambda: Dispatcher(store).close(1),
        lambda: ann("answer_callout", step="clear"),
        lambda: ann("update_victim", victim=tag, stage="evacuated"),
    ]
    for step in steps:
        await sending.end_incidents()
        assert desk.device.going_on()
        step()
        meet(desk, ann)
    await sending.end_incidents()
    assert not desk.device.going_on()
