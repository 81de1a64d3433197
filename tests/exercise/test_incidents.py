"""An exercise's incidents, beside real ones."""

import json
import random
import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Recruit, Terms
from ndnapp.ledger.fold import fold
from ndnapp.log.entry import Stream, group_name
from ndnapp.log.exercises import is_of_exercise
from ndnapp.triage.files import read_victims, write_victims
from tests.releases import source_of
from tests.staff import SCENE, Person, carry, meet, shown, start
from tests.support import ROOT

NEARBY = [SCENE[0] + 280 / 111_195, SCENE[1]]


def refused(code, person, command, **fields):
    with pytest.raises(InputError) as error:
        person(command, **fields)
    assert error.value.code == code


def begin(person):
    return person("begin_exercise", name="Autumn")["id"]


def states(person):
    return {each["id"]: each["state"] for each in person("list", everything=True)["incidents"]}


@pytest.fixture
def fires():
    """The chief, an exercise, its fire with a victim, and a real fire 280 m away with another."""
    chief = Person("chief")
    played = chief.found(exercise=(exercise := begin(chief)))
    real = chief.found(NEARBY)
    for incident, category in ((played, "red"), (real, "green")):
        chief("add_victim", incident=incident, name="Aoi", **start(category))
    return chief, exercise, played, real


def test_a_real_fire_beside_an_exercise_s_is_never_merged_or_counted_with_it(fires):
    chief, exercise, played, real = fires
    assert played != real
    report = chief("situation_report", incident=real)
    assert (report["counts"]["total"], report["counts"]["by_category"]["red"]) == (1, 0)
    assert [each["exercise"] for each in chief("victims", incident=played)["victims"]] == [exercise]
    assert [each["exercise"] for each in chief("victims", incident=real)["victims"]] == [None]
    refused("exercise_mixed", chief, "merge", incident=real, other=played)
    refused("exercise_mixed", chief, "merge", incident=played, other=real)
    assert chief.found(NEARBY, exercise=exercise) == played  # Among themselves, they merge as ever.
    assert chief.found(exercise=begin(chief)) not in (played, real)


def test_a_dummy_holds_no_real_bed(fires):
    chief, _, played, real = fires
    for incident in (played, real):
        chief("set_hospital", name="City", beds={"red": 1}, incident=incident)
    chief("depart", ambulance="A1", victims=list(shown(chief, played)), to="City", incident=played)
    free = [chief("situation_report", incident=each)["beds_free"]["red"] for each in (played, real)]
    assert free == [0, 1]


@pytest.mark.parametrize("form", ["csv", "geojson"])
def test_an_export_carries_the_mark_and_cannot_be_imported_as_real(fires, tmp_path, form):
    chief, exercise, played, real = fires
    assert b"exercise" not in write_victims(chief("victims", incident=real)["victims"], form)
    (path := tmp_path / f"v.{form}").write_bytes(
        write_victims(chief("victims", incident=played)["victims"], form)
    )
    with pytest.raises(InputError, match="victim of an exercise"):
        chief("import_victims", rows=read_victims(path), incident=real)
    other = chief.found(exercise=exercise, separate=True)
    assert chief("import_victims", rows=read_victims(path), incident=other)["added"] == 1


def test_a_hospital_s_record_and_a_tag_say_that_they_are_an_exercise_s(fires):
    chief, _, played, real = fires
    (dummy,), (victim,) = shown(chief, played), shown(chief, real)
    bundle = chief("fhir", victim=dummy, incident=played)
    resources = [bundle, *(each["resource"] for each in bundle["entry"])]
    assert {each["meta"]["security"][0]["code"] for each in resources} == {"HTEST"}
    assert "HTEST" not in json.dumps(chief("fhir", victim=victim, incident=real))
    tag = chief("write_tag", victim=dummy, incident=played)["ndef"]
    reading = chief("read_tag", data=tag, incident=real)
    assert (reading["verdict"], "EXERCISE" in reading["explanation"]) == ("other_incident", True)
    assert list(shown(chief, real)) == [victim]


def test_a_node_can_tell_an_exercise_s_log_by_its_names(fires):
    chief, _, played, real = fires
    for incident, expected in ((played, True), (real, False)):
        log = bytes.fromhex(incident)
        names = group_name(log), Stream(log, chief.replica.device, 1).name(1)
        assert [is_of_exercise(each) for each in names] == [expected] * 2


def test_one_act_ends_all_of_it_even_what_was_opened_out_of_reach(fires):
    chief, exercise, played, real = fires
    meet(chief, deputy := Person("deputy"), ann := Person("ann"))
    refused("wrong_role", ann, "end_exercise", exercise=exercise)
    refused("wrong_role", ann, "begin_exercise", name="Mine")
    late = ann.found([35, 135], exercise=exercise)
    ann("add_victim", **start("red"))
    deputy("end_exercise", exercise=exercise)  # They are in none of its incidents.
    meet(chief, deputy, ann)
    for person in (chief, deputy, ann):
        assert states(person) == {played: "inactive", late: "inactive", real: "created"}
        assert not person("list")["exercises"] and not any(
            each["exercise"] for each in person("alerts")["alerts"]
        )
    assert len(shown(ann, late)) == 1  # It is kept for the report.
    refused("exercise_ended", chief, "reopen", incident=played)
    refused("exercise_ended", chief, "open", at=SCENE, kind="fire", risk=3, radius_m=300, exercise=exercise)


def call(number, exercise):
    words = dict.fromkeys(("text", "medical_note", "name", "address", "floor"), "")
    place = {"lat": SCENE[0], "lon": SCENE[1], "accuracy_m": None}
    return {
        **words,
        **place,
        "id": f"{number:02}",
        "number": number,
        "kind": "fire",
        "received_at": 1,
        "exercise": exercise,
    }


def test_someone_at_an_exercise_is_free_for_a_real_call_which_comes_first_on_their_phone():
    meet(chief := Person("chief"), ann := Person("ann"))
    played = chief.found(exercise=(exercise := begin(chief)))
    chief("assign", staff=["ann"])
    chief("call_out", call=call(1, exercise), crews={"ann": ["ann"]})
    meet(chief, ann)
    ann("here", at=SCENE, state="treating")
    meet(chief, ann)
    assert [chief("colleagues", exercise=each)["staff"][0]["state"] for each in (None, exercise)] == [
        "free",
        "on_a_call",
    ]
    refused("exercise_mixed", chief, "call_out", call=call(2, None), crews={"ann": ["ann"]}, incident=played)
    chief("call_out", call=call(2, None), crews={"ann": ["ann"]})  # At the same spot.
    meet(chief, ann)
    cards = [
        (each["number"], each["exercise"], each["incident"] == played) for each in ann("callouts")["callouts"]
    ]
    assert cards == [(2, None, False), (1, exercise, True)]
    alerts = [each for each in ann("alerts")["alerts"] if each["kind"] == "callout"]
    assert [each["text"].startswith("EXERCISE") for each in alerts] == [False, True]


@pytest.mark.parametrize("seed", range(6))
def test_whatever_is_done_in_whatever_order_devices_agree_and_nothing_is_mixed(seed):
    rng, people = random.Random(seed), [Person(each) for each in ("chief", "deputy", "ann")]
    exercises = [None, begin(people[0]), begin(people[1])]
    meet(*people)
    marks = {}
    for _ in range(60):
        person, other = rng.sample(people, 2)
        known, exercise = list(states(person)) or [""], rng.choice(exercises)
        verb = rng.choices(
            ["found", "merge", "join", "close", "abort", "reopen", "end", "carry"], [8, 4, 4, 2, 2, 2, 0.7, 8]
        )[0]
        try:
            if verb == "found":
                incident = person.device.incident(
                    person.found(exercise=exercise, separate=rng.random() < 0.4)
                )
                marks[list(incident.reports)[-1]] = exercise
            elif verb == "carry":
                carry(person, other)
            elif verb == "end":
                person("end_exercise", exercise=exercise or "")
            else:
                person(
                    verb,
                    incident=rng.choice(known),
                    **({"other": rng.choice(known)} if verb == "merge" else {}),
                )
        except InputError:
            pass
    meet(*people)
    assert len(set(marks.values())) > 1
    for person in people:
        ledger = person.device.ledger
        assert states(person) == states(people[0])
        assert ledger.incidents == fold(person.device._directory.acts, person.replica.graph).incidents
        for each in ledger.incidents.values():
            assert {marks[report] for report in (*each.reports, *each.kin)} == {each.exercise}
            assert each.ended_by or not (each.exercise and ledger.exercises[each.exercise].ended_by)


OLD_DEVICE = """
import json, sys
from pathlib import Path
from ndnapp.responder.responder import opened
with opened(Path(sys.argv[1]), Path(sys.argv[2])) as old:
    for device, chain in json.loads(input()).items():
        old.device.replica.add_writer(bytes.fromhex(device), bytes.fromhex(chain))
    wires = list(map(bytes.fromhex, json.loads(input())))
    assert len(old.device.replica.take(wires)) == len(wires)
    print(json.dumps([old.run("list", {"everything": True}), old.run("victims", {}), old.run("alerts", {})]))
"""


@pytest.mark.slow
def test_a_responder_of_0_2_0_has_no_such_incident_and_still_works_the_real_one(tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures/0.2.0", tmp_path / "kgc")
    with closing(Centre(old, trust_clock=True)) as centre:
        (member,) = centre.enrol_staff([Recruit("boss", "commander", "fire")], Terms())
        boss = Person("boss", bundle=Bundle.load(centre.bundle_path(member)))
    played, real = boss.found(exercise=begin(boss)), boss.found(NEARBY)
    for incident, category in ((played, "red"), (real, "green")):
        boss("assign", staff=["ben"], incident=incident)
        boss("add_victim", incident=incident, **start(category))
    writers = {device.hex(): chain.hex() for device, chain in boss.replica.store.writers().items()}
    wires = [wire.hex() for _, wire in boss.replica.store.entries()]
    done = subprocess.run(
        [sys.executable, "-c", OLD_DEVICE, old / "ben.bundle", tmp_path / "new.db"],
        cwd=source_of("0.2.0", tmp_path),
        input=f"{json.dumps(writers)}\n{json.dumps(wires)}\n",
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    listed, victims, alerts = json.loads(done.stdout)
    assert [each["reports"] for each in listed["incidents"]] == [[real]] and "exercises" not in listed
    assert [each["category"] for each in victims["victims"]] == ["green"]
    assert {each["incident"] for each in alerts["alerts"]} == {real}
