"""Mistakes at the scene hide nobody, and can be put right."""

import json
import subprocess
import sys
from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Terms
from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.protocols import PROTOCOLS, assess
from ndnapp.triage.tag_id import id_of
from tests.releases import source_of
from tests.staff import FAR, NEXT_DOOR, RECRUITS, SCENE, Person, alerted, meet, shown, start, team

A, B = id_of(1), id_of(2)
WELL = {
    **{name: "no" for name, each in QUESTIONS.items() if "no" in each.choices},
    **dict.fromkeys(("breathing", "pulse", "obeys", "talks", "responds", "survivable"), "yes"),
    "rr": 20,
    "hr": 80,
    "crt": 1,
    "gcs": 15,
    "sbp": 120,
    "avpu": "alert",
}
NOT_BREATHING = {
    "protocol": "tst",
    "answers": dict.fromkeys(("walks", "bleeding", "talks", "breathing"), "no"),
}
SAFARI = b"\0\0\0\x18ftypiso5\0\0\0\1iso5hlsf\0\0\0\x21hdlr" + bytes(8) + b"soun" + bytes(40)


def one_tag_on_two(green_at=NEXT_DOOR):
    ann, doc = team("ann", "doc")
    ann("add_victim", tag=A, at=SCENE, **start("red"))
    green = doc("add_victim", tag=A, at=green_at, **start("green"))["history"][0]["record"]
    meet(ann, doc)
    return ann, doc, green


def test_assessing_one_of_two_under_a_tag_never_hides_the_other():
    ann, doc, green = one_tag_on_two()
    doc("update_victim", victim=A, **start("green"))
    meet(ann, doc)
    assert shown(ann) == {A: "red"}
    doc("update_victim", victim=A, stage="evacuated")
    doc("split_victim", victim=A, record=green, tag=B)
    assert shown(doc) == {A: "red", B: "green"} and doc("victim", victim=A)["stage"] == "found"


@pytest.mark.parametrize("green_at", [SCENE, NEXT_DOOR])
def test_once_they_are_said_to_be_one_person_an_assessment_counts(green_at):
    _, doc, _ = one_tag_on_two(green_at)
    assert [each["category"] for each in doc("victim", victim=A)["sightings"]] in (
        ["red", "green"],
        ["green", "red"],
    )
    assert doc("merge_victims", victim=A, other=A)["sightings"] == []
    assert doc("update_victim", victim=A, **start("green"))["category"] == "green"


@pytest.mark.parametrize(("other", "is_shared"), [("Ito", True), ("ＳＡＴＯ", False), (None, False)])
def test_two_names_under_one_tag_are_two_people_even_on_one_spot(other, is_shared):
    ann, doc = team("ann", "doc")
    ann("add_victim", tag=A, at=SCENE, name="Sato Hanako", **start("red"))
    doc("add_victim", tag=A, at=SCENE, name=other, **start("green"))
    meet(ann, doc)
    seen = doc("update_victim", victim=A, **start("green"))
    assert (seen["shared_tag"], seen["category"]) == (is_shared, "red" if is_shared else "green")
    assert seen["name"] != "Ito"


def test_an_assessment_made_on_the_wrong_victim_becomes_another_victim():
    (ben,) = team("ben")
    ben("add_victim", tag=A, at=SCENE, name="Sato", **start("red"))
    wrong = ben("update_victim", victim=A, name="Ito", age_months=6, **start("green"))["history"][-1][
        "record"
    ]
    other = ben("split_victim", victim=A, record=wrong, tag=B)
    assert (other["name"], other["age_months"], ben("victim", victim=A)["name"]) == ("Ito", 6, "Sato")
    assert shown(ben) == {A: "red", B: "green"}


def test_a_victim_is_not_retracted_past_a_record_unseen_and_can_be_restored():
    (chief,) = team("chief")
    first = chief("add_victim", tag=A, at=SCENE, name="Sato", **start("green"))["history"][0]["record"]
    chief("update_victim", victim=A, **start("red"))
    with pytest.raises(InputError, match="new record"):
        chief("retract", victim=A, reason="twice", seen=[first])
    chief("retract", victim=A, reason="twice")
    assert shown(chief) == {} and [each["id"] for each in chief("retracted_victims")["victims"]] == [A]
    for _ in range(2):
        restored = chief("restore_victim", victim=A)
    assert (restored["category"], restored["name"], restored["lat"]) == ("red", "Sato", SCENE[0])
    assert not restored["sightings"] and not chief("retracted_victims")["victims"]


def test_a_victim_who_is_given_up_goes_to_someone_else_and_stays_in_view():
    chief, ann, ben = team("chief", "ann", "ben")
    chief("add_victim", tag=A, at=SCENE, **start("red"))
    ann("here", at=SCENE)
    meet(chief, ann, ben)
    ann("go")
    assert (trip := ann("release"))["next"] is None
    assert [each["id"] for each in trip["given_up"]] == ann("plan")["unattended"] == [A]
    ben("here", at=NEXT_DOOR)
    meet(chief, ann, ben)
    assert chief("plan")["routes"] == {"ann": [], "ben": [A]}
    assert ann("go", victim=A)["victim"]["id"] == A


def test_a_step_is_refused_if_the_victim_on_the_screen_is_no_longer_ours():
    chief, ann = team("chief", "ann")
    for tag in (A, B):
        chief("add_victim", tag=tag, at=SCENE, **start("red"))
    ann("here", at=SCENE)
    meet(chief, ann)
    ann("go", victim=A)
    meet(chief, ann)
    chief("reassign", victim=B, to="ann")
    meet(chief, ann)
    for step in ("arrive", "release"):
        with pytest.raises(InputError, match=f"now {B}"):
            ann(step, victim=A)
    ann("finish", victim=A)
    assert ann("counts")["by_stage"]["found"] == 2


@pytest.mark.parametrize(
    ("protocol", "typed", "category"),
    [
        ("sieve", "walks=no rr=20 hr=80 avpu=unresponsive", "yellow"),
        ("sieve", "walks=no rr=20 hr=0", "yellow"),
        ("sieve", "walks=yes bleeding=yes", "green"),
        ("start-jp", "walks=no rr=20 pulse=yes obeys=yes hr=150", "yellow"),
    ],
)
def test_a_danger_that_the_protocol_ignores_is_a_warning(protocol, typed, category):
    answers = dict(pair.split("=") for pair in typed.split())
    result = assess(protocol, answers)
    assert (result.category, len(result.warnings)) == (category, 1)
    (ann,) = team("ann")
    assert ann("add_victim", protocol=protocol, answers=answers)["cautions"] == result.warnings


def test_whatever_is_red_in_one_protocol_warns_in_each_that_does_not_ask_it():
    assert not any(assess(protocol, WELL).warnings for protocol in PROTOCOLS)
    warned = set()
    for name, question in QUESTIONS.items():
        for value in question.choices or range(int(question.span[0]), int(question.span[1]) + 1):
            answers = {**WELL, name: value}
            answers.pop({"rr": "breathing", "breathing": "rr"}.get(name), None)
            # JumpSTART's lower limit is an adult's usual rate.
            if any(
                assess(p, answers).category == "red" for p in PROTOCOLS if (p, name) != ("jumpstart", "rr")
            ):
                assert assess("sieve", {"walks": "yes", name: value}).warnings, (name, value)
                warned.add(name)
    assert len(warned) > 12


def test_someone_found_not_breathing_stays_in_view_until_a_clinician_has_seen_them():
    assert assess("tst", NOT_BREATHING["answers"]).label == "not breathing"
    chief, ben, doc = team("chief", "ben", "doc")
    ben("add_victim", tag=A, at=SCENE, **NOT_BREATHING)
    assert shown(ben) == {A: "red"}
    ben("update_victim", victim=A, stage="in_care", **start("black"))
    for person in (ben, doc):
        person("here", at=SCENE)
    meet(chief, ben, doc)
    assert chief("plan")["routes"] == {"ben": [], "doc": [A]}
    assert alerted(chief)["not_breathing"]["victims"] == alerted(doc)["not_breathing"]["victims"] == [A]
    assert not doc("update_victim", victim=A, category="black", reason="no signs of life")["not_breathing"]
    assert doc("next")["next"] is None and "not_breathing" not in alerted(doc)


def test_the_category_has_a_code_in_fhir():
    (ann,) = team("ann")
    ann("add_victim", tag=A, age_months=6, **start("red"))
    _, encounter, category, *others = (each["resource"] for each in ann("fhir", victim=A)["entry"])
    assert category["code"]["coding"][0]["code"] == "273887006"
    assert category["valueCodeableConcept"]["coding"] == encounter["priority"]["coding"]
    assert encounter["priority"]["coding"][0]["code"] == "red"
    assert others[-1]["valueQuantity"].items() >= {"value": 6, "code": "mo"}.items()


@pytest.mark.parametrize("named", [{}, {"ambulance": "A1"}])
def test_a_corrected_hospital_is_where_the_ambulance_arrives(named):
    chief, ann = team("chief", "ann")
    chief("add_victim", tag=A, **start("red"))
    chief("depart", ambulance="A1", victims=[A], to="Wrong")
    meet(chief, ann)
    ann("update_victim", victim=A, stage="evacuated", place="Right", **named)
    meet(chief, ann)
    (ride,) = chief("hand_over", ambulance="A1")["ambulances"][0]["rides"]
    assert chief("victim", victim=A)["place"] == ride["hospital"] == "Right"
    chief("update_victim", victim=A, stage="at_hospital", place="Third")
    assert [each["hospital"] for each in chief("ambulances")["ambulances"][0]["rides"]] == ["Third"]


def test_one_arrival_is_at_one_hospital():
    (chief,) = team("chief")
    for tag, hospital in ((A, "East"), (B, "West")):
        chief("add_victim", tag=tag, **start("red"))
        sent = chief("depart", ambulance="A1", victims=[tag], to=hospital)
    with pytest.raises(InputError, match="East and West"):
        chief("hand_over", ambulance="A1")
    assert sent["warnings"] == ["A1 is recorded as going to East and West"]
    with pytest.raises(InputError, match="no longer at_post"):
        chief("depart", ambulance="A2", victims=[A], to="West", from_stage="at_post")
    chief("hand_over", ambulance="A1", to="East")
    assert {each["place"] for each in chief("victims")["victims"]} == {"East"}


def test_a_post_keeps_its_capacity_and_the_posts_add_up():
    (chief,) = team("chief")
    chief("place_post", name="North", at=SCENE, capacity=8)
    assert chief("place_post", name="north", at=NEXT_DOOR)["posts"][0]["capacity"] == 8
    assert chief("place_post", name="North", at=SCENE, unlimited=True)["posts"][0]["capacity"] is None
    for place in ("North", "Nroth", None):
        chief("add_victim", stage="at_post", place=place, **start("red"))
    assert chief("situation_report")["at_unlisted_posts"] == {"": 1, "Nroth": 1}


def test_the_nearer_hospital_is_suggested_until_it_is_full():
    (chief,) = team("chief")
    for name, at in (("Afar", FAR), ("Near", NEXT_DOOR)):
        chief("set_hospital", name=name, beds={"red": 1}, at=at)
        chief("set_hospital", name=name, beds={"red": 2})
    for _ in range(3):
        chief("add_victim", stage="at_post", **start("red"))
    assert [each["suggested_hospital"] for each in chief("queue")["victims"]] == ["Near", "Near", "Afar"]


def test_closing_tells_who_is_left_and_support_then_says_that_it_reaches_nobody():
    (chief,) = team("chief")
    chief("add_victim", **start("red"))
    chief("add_victim", stage="at_hospital", **start("yellow"))
    closed = chief("close")
    with pytest.raises(InputError, match="nobody would be alerted"):
        chief("support", at=SCENE, incident=closed["id"])
    assert closed["left_on_the_scene"] == {"red": 1}


def test_support_needs_no_position_and_anyone_can_answer_or_clear_it():
    ann, ben, doc = team("ann", "ben", "doc")
    assert sorted(ann("support", text="trapped")["alerted"]) == ["ben", "doc"]
    meet(ann, ben, doc)
    assert alerted(ben)["support"].items() >= {"lat": None, "words": "trapped"}.items()
    ben("answer_support", request="ann", answer="coming")
    meet(ann, ben, doc)
    (first,) = ann("support_requests")["requests"]
    assert first["coming"] == ["ben"]
    ann("support", text="still trapped")
    doc("answer_support", request=first["id"], answer="cleared")  # It is the first that doc has seen.
    meet(ann, ben, doc)
    assert alerted(ben)["support"]["words"] == "still trapped"
    doc("answer_support", request="ann", answer="cleared")
    meet(ann, ben, doc)
    assert "support" not in alerted(ben) and not ann("support_requests")["requests"]


def test_a_voice_note_in_mp4_is_taken_and_a_film_is_not():
    ann, ben = team("ann", "ben")
    sent = ann("send", attachment=to_text(SAFARI))["id"]
    meet(ann, ben)
    got = ben("attachment", message=sent)
    assert (from_text(got["data"]), got["suffix"]) == (SAFARI, ".m4a")
    with pytest.raises(InputError, match="attach an image"):
        ann("send", attachment=to_text(SAFARI.replace(b"soun", b"vide")))


@pytest.mark.slow
def test_a_device_of_the_last_release_keeps_all_this_in_view(tmp_path):
    with closing(Centre.create(tmp_path / "kgc")) as centre:
        paths = {each.name: centre.bundle_path(each) for each in centre.enrol_staff(RECRUITS[:3], Terms())}
    chief, ann = (
        Person(name, tmp_path / f"{name}.db", Bundle.load(paths[name])) for name in ("chief", "ann")
    )
    chief.found()
    chief("assign", staff=["ann"])
    meet(chief, ann)
    chief("add_victim", tag=A, at=SCENE, **NOT_BREATHING)
    chief("add_victim", tag=B, at=SCENE, age_months=18, **start("yellow"))
    chief("set_hospital", name="City", beds={"red": 2}, at=FAR)
    chief("support", text="trapped")
    note = chief("send", attachment=to_text(SAFARI))["id"]
    meet(chief, ann)
    ann.replica.store.close()
    (old := tmp_path / "old").mkdir()
    source_of("0.2.0", old)

    def ask(*words):
        files = "--bundle", paths["ann"], "--db", tmp_path / "ann.db", "--json"
        done = subprocess.run([sys.executable, "-m", "ndnapp", *words, *files], cwd=old, capture_output=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    silent, baby = ask("triage", "list")["victims"]
    assert "not_breathing" not in silent, "that was today's release"
    assert (silent["category"], baby["age"], baby["unread"]) == ("red", 1, [])
    assert ask("hospital", "list")["hospitals"][0]["beds"]["red"] == 2
    assert "Position unknown" in ask("chat", "requests")["requests"][0]["text"]
    assert ask("chat", "save", note)["file"].endswith(".m4a")


@pytest.mark.parametrize("new", [None, id_of(9)])
def test_parting_two_who_were_merged_leaves_each_tag_on_its_wearer(new):
    (doc,) = team("doc")
    doc("add_victim", tag=A, at=SCENE, **start("yellow"))
    (red,) = doc("add_victim", tag=B, at=SCENE, **start("red"))["history"]
    doc("merge_victims", victim=A, other=B)
    doc("split_victim", victim=A, record=red["record"], tag=new)
    assert shown(doc) == {A: "yellow", new or B: "red"}
    assert doc("victim", victim=B)["category"] == "red"


def test_one_paper_tag_on_two_victims_raises_an_alert_until_it_is_struck_out():
    ann, doc = team("ann", "doc")
    for person, tag in ((ann, A), (doc, B)):
        person("add_victim", tag=tag, at=SCENE, paper_tag="102", name="Taro", **start("red"))
    meet(ann, doc)
    assert "same_paper_tag" in alerted(ann)
    mended = ann("update_victim", victim=B, paper_tag="-", name="-")
    assert (mended["paper_tag"], mended["name"], "same_paper_tag" in alerted(ann)) == (None, None, False)
