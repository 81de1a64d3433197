"""A record of a victim stays in view, whatever becomes of its writer or its incident."""

import pytest

from ndnapp.base.errors import InputError
from ndnapp.ledger.fields import encode_fields
from ndnapp.triage.tag_id import id_of
from tests.staff import FAR, NEXT_DOOR, SCENE, Person, alerted, carry, meet, shown, start, team

A, B, C = map(id_of, (1111, 222222, 3333333))
A_MILE_OFF = [34.5008, 135.31]


def pad(person, acts=4):
    """So that what they write next is ordered after what others write meanwhile."""
    for _ in range(acts):
        person.device._append([{"verb": "here"}])


@pytest.mark.parametrize("rival", ["report", "policy"])
@pytest.mark.parametrize("verb", ["join", "ratify"])
def test_someone_who_rightly_joined_is_not_ejected_by_what_they_had_not_heard_of(rival, verb):
    chief, ann, bearers = map(Person, ("chief", "ann", "bearers"))
    incident = chief.found()
    meet(chief, ann)
    pad(ann, 8)
    ann("here", at=SCENE)
    ann(verb, incident=incident)
    for tag in (A, B):
        ann("add_victim", tag=tag, **start("red"))
    bearers.found(agencies=["fire"]) if rival == "report" else chief("update", invite_only=True)
    meet(chief, ann, bearers)
    assert shown(chief) == shown(ann) == {A: "red", B: "red"} and "doubted" not in alerted(chief)
    carry(chief, cop := Person("cop"))
    with pytest.raises(InputError, match="access policy"):
        cop("join", incident=incident)


def test_what_a_cut_off_member_recorded_before_hearing_of_their_removal_is_shown_and_flagged():
    chief, ann, doc = team("chief", "ann", "doc")
    ann("add_victim", tag=A, **start("green"))
    meet(chief, ann, doc)
    ann("update_victim", victim=A, **start("red"))
    ann("add_victim", tag=B, **start("red"))
    chief("remove", staff="ann")
    meet(chief, ann, doc)
    assert shown(chief) == shown(doc) == {A: "red", B: "red"}
    assert alerted(chief)["doubted"]["victims"] == [A, B] and "removed" in alerted(ann)
    assert (
        doc("update_victim", victim=A, **start("yellow")).items()
        >= {"category": "yellow", "doubted": []}.items()
    )
    assert alerted(doc)["doubted"]["victims"] == [B]


def test_those_whom_a_removed_founder_assigned_are_read_though_no_member_ever_had_their_key():
    ann, chief, doc = map(Person, ("ann", "chief", "doc"))
    incident = ann.found()
    carry(ann, chief)
    chief("join", incident=incident)
    chief("remove", staff="ann")
    ann("assign", staff=["doc"])
    meet(ann, doc)
    doc("add_victim", tag=A, **start("red"))
    meet(chief, ann, doc)
    assert chief("victim", victim=A).items() >= {"category": "red", "doubted": ["doc"]}.items()
    assert chief("show")["participants"] == ["chief"]
    held = len(doc.replica.graph.entries)
    meet(chief, ann, doc)
    assert len(doc.replica.graph.entries) == held, "the keys are sent once"


HARMS = {
    "retract": lambda thief: thief("retract", victim=A, reason="gone"),
    "downgrade": lambda thief: thief("update_victim", victim=A, **start("green")),
    "declare dead": lambda thief: thief("update_victim", victim=A, **start("black")),
    "fuse": lambda thief: thief("merge_victims", victim=B, other=A),
    "evacuate": lambda thief: thief("update_victim", victim=A, stage="evacuated", at=FAR),
}


@pytest.mark.parametrize("was_seen", [True, False])
@pytest.mark.parametrize("harm", HARMS)
def test_removing_a_lost_device_undoes_or_flags_what_was_done_with_it(harm, was_seen):
    chief, ann, doc = people = team("chief", "ann", "doc")
    for tag in (A, B):
        doc("add_victim", tag=tag, at=SCENE, **start("red"))
    meet(*people)
    HARMS[harm](ann)
    if was_seen:
        meet(*people)
    chief("remove", staff="ann")
    meet(*people)
    assert shown(chief) == shown(doc) == {A: "red", B: "red"} and "doubted" in alerted(chief)
    if not was_seen:
        assert chief("victim", victim=A).items() >= {"stage": "found", "lat": SCENE[0]}.items()


def test_an_honest_member_who_leaves_puts_nothing_in_doubt():
    chief, ann = team("chief", "ann")
    ann("add_victim", tag=A, **start("yellow"))
    ann("replace_tag", victim=A, tag=B)
    ann("update_victim", victim=B, stage="at_post", **start("red"))
    meet(chief, ann)
    chief("remove", staff="ann")
    assert shown(chief) == {B: "red"} and not alerted(chief)


def test_someone_who_was_never_a_member_records_nobody():
    chief, cop = Person("chief"), Person("cop")
    incident = chief.found(invite_only=True)
    meet(chief, cop)
    cop.device._append([{"verb": "join", "incident": incident}])
    cop.device.keyring.epochs |= {
        each: chief.device.keyring.keys_for(each) for each in chief.device.ledger.by_report
    }
    cop.device.incident(incident).members["cop"] = None
    cop.device.write(cop.device.incident(incident), "victim", encode_fields({"tag": A, "category": "red"}))
    carry(cop, chief)
    assert shown(chief) == {} and chief("show")["refused_entries"] == 1


@pytest.mark.parametrize(
    ("newer", "unread", "category"),
    [
        ({"answers": {"walks": "no", "spo2": 80}}, "answers", "red"),
        ({"stage": "in_decon"}, "stage", "red"),
        ({"category": "purple"}, "category", None),
        ({"score": 40}, "score", "red"),
        ({"tourniquet_at": 5}, "tourniquet_at", "red"),
        ({"tag": "LONGER-KIND-OF-TAG"}, "tag", "red"),
    ],
)
def test_a_record_of_a_later_release_shows_what_is_understood(newer, unread, category):
    chief, ann = team("chief", "ann")
    fields = {"tag": A, "category": "red", "lat": 34.49, "lon": 135.31, "note": "burns", **newer}
    ann.device.write(ann.device.incident(None), "victim", encode_fields(fields), b"\x01not JSON")
    meet(chief, ann)
    (victim,) = chief("victims")["victims"]
    assert victim.items() >= {"category": category, "lat": 34.49, "note": "burns", "unread": [unread]}.items()
    assert chief("counts").items() >= {"total": 1, "unreadable": 1}.items()
    assert alerted(chief).keys() == {"unread", "unreadable"}


def test_a_red_who_arrives_after_the_close_raises_an_alert_until_a_manager_acts():
    chief, ann = team("chief", "ann")
    chief("add_victim", tag=A, **start("green"))
    incident = chief("close")["id"]
    assert not alerted(chief)
    ann("add_victim", tag=B, **start("red"))
    meet(chief, ann)
    assert alerted(chief)["after_close"]["victims"] == alerted(ann)["after_close"]["victims"] == [B]
    chief("checkpoint", incident=incident)
    assert "after_close" in alerted(chief)
    chief("close", incident=incident)
    assert not alerted(chief)
    with pytest.raises(InputError, match="founder"):
        ann("reopen", incident=incident)
    assert chief("reopen", incident=incident)["state"] == "created" and shown(chief) == {A: "green", B: "red"}


@pytest.mark.parametrize("other_at", [SCENE, NEXT_DOOR])
def test_one_tag_on_two_people_is_flagged_and_can_be_parted(other_at):
    ann, doc = team("ann", "doc")
    ann("add_victim", tag=A, at=SCENE, **start("red"))
    first = doc("add_victim", tag=A, at=other_at, **start("green"))["history"][0]["record"]
    doc("update_victim", victim=A, stage="evacuated", at=FAR, note="walked out")
    meet(ann, doc)
    expected = {"category": "red", "stage": "found", "lat": SCENE[0], "shared_tag": True}
    assert doc("victim", victim=A).items() >= expected.items() and "shared_tag" in alerted(ann)
    assert doc("update_victim", victim=A, stage="at_hospital")["shared_tag"]
    doc("retract", victim=A, record=doc("victim", victim=A)["history"][-1]["record"], reason="which one?")
    other = doc("split_victim", victim=A, record=first[:8], tag=B)
    assert other.items() >= {"category": "green", "stage": "evacuated", "note": "walked out"}.items()
    assert doc("victim", victim=A).items() >= {**expected, "shared_tag": False, "conflict": []}.items()


def test_two_who_assess_one_person_raise_no_such_flag_or_can_clear_it():
    ann, doc = team("ann", "doc")
    for person, place in ((ann, SCENE), (doc, NEXT_DOOR)):
        person("add_victim", tag=A, at=SCENE, **start("red"))
        person("add_victim", tag=B, at=place, **start("red"))
    meet(ann, doc)
    assert not doc("update_victim", victim=A, stage="evacuated")["shared_tag"]
    assert alerted(doc)["shared_tag"]["victims"] == [B]
    assert not doc("merge_victims", victim=B, other=B)["shared_tag"]


def rts(gcs, sbp, rr):
    return {"protocol": "rts", "answers": {"gcs": gcs, "sbp": sbp, "rr": rr}}


@pytest.mark.parametrize("before", [rts(15, 120, 16), rts(10, 80, 16)])
def test_someone_who_has_got_worse_since_their_score_is_evacuated_first(before):
    (doc,) = team("doc")
    doc("add_victim", tag=A, stage="at_post", **rts(5, 60, 8))
    doc("add_victim", tag=B, stage="at_post", **before)
    doc(
        "update_victim",
        victim=B,
        protocol="start",
        answers={"walks": "no", "rr": 0, "breathes_after_airway": "yes"},
    )
    assert [(each["id"], each["score"]) for each in doc("queue")["victims"]] == [(B, None), (A, 5)]


def test_of_concurrent_scores_the_lowest_shows():
    ann, doc = team("ann", "doc")
    ann("add_victim", tag=A, **start("yellow"))
    meet(ann, doc)
    ann("update_victim", victim=A, **rts(3, 40, 6))
    for _ in range(3):
        doc("update_victim", victim=A, **rts(15, 120, 16))
    meet(ann, doc)
    assert doc("victim", victim=A)["score"] == 3


def two_calls():
    chief, ann = team("chief", "ann")
    chief("close")
    first = chief.found(kind="medical", summary="chest pain")
    chief("assign", staff=["ann"])
    chief("add_victim", tag=A, at=SCENE, **start("red"))
    chief.found(A_MILE_OFF, kind="medical", summary="a fall")
    meet(chief, ann)
    return chief, ann, first, chief("show")["reports"][1]


def test_every_report_is_shown_and_one_close_does_not_end_both_unasked():
    chief, _, _, second = two_calls()
    reported = chief("list")["incidents"][0]["reported"]
    assert [(each["summary"], each["lat"]) for each in reported] == [
        ("chest pain", 34.49),
        ("a fall", 34.5008),
    ]
    assert alerted(chief)["report"]["report"] == second
    with pytest.raises(InputError, match=f"incident split {second}"):
        chief("close")
    chief("keep")
    assert not alerted(chief) and chief("close")["state"] == "inactive"
    assert chief.found(separate=True) != chief.found(separate=True)


def test_a_split_shows_each_victim_once_even_those_recorded_meanwhile():
    chief, ann, first, second = two_calls()
    ann("add_victim", tag=B, at=A_MILE_OFF, **start("yellow"))
    meet(chief, ann)
    assert chief("split", report=second[:6]).items() >= {"id": second, "summary": "a fall"}.items()
    ann("add_victim", tag=C, at=A_MILE_OFF, **start("red"))
    ann("update_victim", victim=A, at=A_MILE_OFF, **start("yellow"))
    meet(chief, ann)
    for person in (chief, ann):
        assert (shown(person, first), shown(person, second)) == ({A: "yellow"}, {B: "yellow", C: "red"})
    chief("close", incident=first)
    assert shown(chief).items() >= {B: "yellow", C: "red"}.items() and not alerted(chief)


@pytest.mark.parametrize("is_ordered_last", [True, False])
@pytest.mark.parametrize("knew_of_the_old", [True, False])
def test_a_report_near_a_closed_incident_does_not_reopen_it(knew_of_the_old, is_ordered_last):
    chief, doc, ben = map(Person, ("chief", "doc", "ben"))
    old = chief.found()
    chief("add_victim", tag=A, at=SCENE, **start("red"))
    if knew_of_the_old:
        meet(chief, doc)
    pad(doc if is_ordered_last else chief, 12)
    chief("close")
    joined = doc.found(NEXT_DOOR)
    carry(doc, ben)
    ben("join", incident=joined)
    ben("add_victim", tag=C, at=NEXT_DOOR, **start("red"))
    meet(doc, ben)
    doc("add_victim", tag=B, at=SCENE, **start("yellow"))
    meet(chief, doc, ben)
    assert chief("show", incident=old)["state"] == "inactive" and A in shown(chief, old)
    assert shown(doc) == shown(ben) == {B: "yellow", C: "red"}
    assert doc("show")["id"] != old
