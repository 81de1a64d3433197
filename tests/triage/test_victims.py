import csv
import json
import random
import time
from collections import Counter
from contextlib import suppress

import pytest

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.ledger.fields import encode_fields
from ndnapp.net.management import Management
from ndnapp.net.names import INCIDENTS
from ndnapp.responder.responder import opened
from ndnapp.responder.victim_views import victim_detail
from ndnapp.testbed.crew import assemble
from ndnapp.testbed.samples import START_ANSWERS
from ndnapp.triage.files import read_victims, write_victims
from ndnapp.triage.lookup import Lookup
from ndnapp.triage.register import Register
from ndnapp.triage.tag_id import id_of
from tests.staff import SCENE, carry, crew_of, meet, start, team
from tests.support import eventually
from tests.support import ndnapp_here as run

A, B, C = map(id_of, (1111, 222222, 3333333))


def test_a_victim_from_the_field_to_hospital():
    ben, doc = team("ben", "doc")
    ben("here", at=SCENE)
    ben("add_victim", tag=A.lower(), **start("yellow"))
    meet(ben, doc)
    doc(
        "update_victim", victim=A, stage="at a post", place="North", at=[34.5, 135.3], level=2, **start("red")
    )
    doc("update_victim", victim=A, category="grey", reason="burns to 90%", **start("red"))
    doc("update_victim", victim=A, stage="hospital", place="City General")
    meet(ben, doc)
    shown = ben("victim", victim=A)
    assert shown.items() >= {"category": "grey", "stage": "at_hospital", "lat": 34.5, "level": 2}.items()
    first, _, override, _ = shown["history"]
    assert (first["by"], first["lat"], first["assessment"]["step"]) == ("ben", 34.49, 5)
    assert first["assessment"]["answers"] == START_ANSWERS["yellow"]
    assert (override["assessment"]["computed"], override["assessment"]["reason"]) == ("red", "burns to 90%")
    assert ben("counts")["by_category_and_stage"]["grey"]["at_hospital"] == ben("counts")["total"] == 1


@pytest.mark.parametrize(
    ("who", "arguments", "cause"),
    [
        ("ben", {"category": "green", "reason": "looks fine"}, "only a doctor"),
        ("ben", {"level": 3}, "only a doctor"),
        ("doc", {"category": "green"}, "give a reason"),
        ("doc", {"protocol": "start", "answers": {"walks": "no", "rr": 400}}, "impossible"),
        ("doc", {"protocol": "start", "answers": {"walks": "no"}}, "needs the answer breathing"),
        ("doc", {"stage": "home"}, "is no stage"),
        ("doc", {"note": "x" * 1001}, "too long"),
        ("doc", {}, "nothing to update"),
    ],
)
def test_a_refused_update_writes_nothing(who, arguments, cause):
    (person,) = team(who)
    person("add_victim", tag=A, **start("red"))
    before = len(person.replica.graph.entries)
    with pytest.raises(InputError, match=cause):
        person("update_victim", victim=A, **arguments)
    assert len(person.replica.graph.entries) == before


def test_everyone_ignores_an_override_or_a_retraction_from_someone_not_entitled():
    doc, ben = team("doc", "ben")
    record = doc("add_victim", tag=A, **start("red"))["history"][0]["record"]
    meet(doc, ben)
    with pytest.raises(InputError, match="only doc"):
        ben("retract", victim=A, reason="no")
    forged = [{"category": "black", "reason": "x", "seen": [record]}, {"retracts": [record]}, {"stage": 4}]
    ben.device.write(
        ben.device.incident(None), "victim", *(encode_fields({"tag": A, **each}) for each in forged)
    )
    meet(doc, ben)
    assert doc("victim", victim=A)["category"] == "red"


@pytest.mark.parametrize("living", ["red", "yellow", "green"])
def test_black_never_silently_wins_and_a_new_look_settles_it(living):
    ann, ben = team("ann", "ben")
    ann("add_victim", tag=A, **start("yellow"))
    meet(ann, ben)
    ann("update_victim", victim=A, **start(living))
    for _ in range(3):  # Later in every order, and still no winner.
        ben("update_victim", victim=A, **start("black"))
    meet(ann, ben)
    ben("update_victim", victim=A, note="a note settles nothing")
    assert ben("victim", victim=A).items() >= {"category": living, "conflict": [living, "black"]}.items()
    settled = ben("update_victim", victim=A, **start("black"))
    assert (settled["category"], settled["conflict"], len(settled["history"])) == ("black", [], 7)


def test_tags_are_merged_and_replaced_and_mistakes_retracted():
    (ann,) = team("ann")
    ann("add_victim", tag=A, **start("green"))
    ann("add_victim", tag=B, **start("red"))
    merged = ann("merge_victims", victim=A, other=B)
    assert (merged["id"], merged["conflict"], ann("counts")["total"]) == (A, ["red", "green"], 1)
    ann("retract", victim=B, record=merged["history"][-1]["record"], reason="two people after all")
    assert [(each["id"], each["category"]) for each in ann("victims")["victims"]] == [
        (A, "green"),
        (B, "red"),
    ]

    assert (
        ann("replace_tag", victim=A, tag=C).items()
        >= {"id": C, "lost_tags": [A], "category": "green"}.items()
    )
    wrong = ann("update_victim", victim=A, **start("black"))["history"][-1]["record"]
    assert ann("retract", victim=C, record=wrong[:8], reason="wrong tag")["victim"]["category"] == "green"
    assert ann("retract", victim=B, reason="a dummy") == {"victim": None}
    assert [each["id"] for each in ann("victims")["victims"]] == [C]
    assert ann("add_victim", tag=B, **start("yellow"))["category"] == "yellow"


def test_retracting_a_victim_spares_an_assessment_made_meanwhile():
    ann, ben = team("ann", "ben")
    ann("add_victim", tag=A, **start("green"))
    meet(ann, ben)
    ann("retract", victim=A, reason="nobody there")
    ben("update_victim", victim=A, **start("red"))
    meet(ann, ben)
    assert ann("victim", victim=A)["category"] == "red"


def test_who_is_overdue():
    (ann,), now = team("ann"), time.time()
    for category in START_ANSWERS:
        ann("add_victim", **start(category))
    ann("add_victim", stage="evacuated", **start("red"))

    def overdue(minutes, **options):
        ann.replica.clock = lambda: now + 60 * minutes
        return [each["category"] for each in ann("victims", **options)["victims"] if each["overdue"]]

    assert (overdue(0), overdue(29), overdue(31)) == ([], ["red"], ["red", "yellow"])
    assert overdue(31, overdue_after={"yellow": 45}) == ["red"]
    assert overdue(-600) == ["red", "yellow", "green"]


def test_the_second_triage_orders_the_evacuation():
    (doc,) = team("doc")
    signs = [(15, 120, 16), (10, 80, 16), (15, 80, 16), (5, 60, 8), (10, 80, 16)]
    ids = [
        doc("add_victim", stage="at_post", protocol="rts", answers={"gcs": gcs, "sbp": sbp, "rr": rr})["id"]
        for gcs, sbp, rr in signs
    ]
    doc("add_victim", **start("red"))
    assert [each["id"] for each in doc("queue")["victims"]] == [ids[n] for n in (3, 1, 4, 2, 0)]


@pytest.mark.parametrize("seed", range(6))
def test_the_view_depends_only_on_the_records_held(seed):
    rng, people = random.Random(seed), team("ann", "ben", "doc")
    tags = [id_of(number) for number in range(1, 9)]
    for _ in range(120):
        person, (tag, other) = rng.choice(people), rng.sample(tags, 2)
        with suppress(InputError):
            match rng.randrange(9):
                case 0 | 1:
                    person("add_victim", tag=tag, **start(rng.choice(list(START_ANSWERS))))
                case 2:
                    person(
                        "update_victim", victim=tag, stage="in_care", **start(rng.choice(list(START_ANSWERS)))
                    )
                case 3:
                    person("merge_victims", victim=tag, other=other)
                case 4:
                    person("replace_tag", victim=tag, tag=other)
                case 5:
                    record = rng.choice(person("victim", victim=tag)["history"])["record"]
                    person("retract", victim=tag, record=rng.choice([record, record, None]), reason="slip")
                case 6:
                    rng.choice(people)("read_tag", data=person("write_tag", victim=tag)["ndef"])
                case _:
                    carry(person, rng.choice(people))
    meet(*people)
    registers = [each.casebook.register(each.device.incident(None)) for each in people]
    records = people[0].device.records(people[0].device.incident(None)).of_kind["victim"]
    registers.append(Register())
    for record in rng.sample(records, len(records)):
        registers[-1].add([record])
    views = [[victim_detail(victim, 0) for victim in each.in_order()] for each in registers]
    assert all(+each.tally == Counter((v["category"], v["stage"]) for v in views[0]) for each in registers)
    assert views[0] and all(each == views[0] for each in views)


def test_an_import_is_all_or_nothing_and_adds_nothing_twice(tmp_path):
    (ann,), table = team("ann"), tmp_path / "victims.csv"

    def load(text, **options):
        table.write_text(text, "cp932")
        return ann("import_victims", rows=read_victims(table), **options)

    good = "被災者\nID;緯度;経度;区分\nV1;34,5;135,3;赤\n;34,5;135,3;P2\n;34,5;135,3;P2\nV4;;;Deceased\n"
    for bad, cause in (("V5;34,5;135,3;pink", "row 5.*no category"), ("V1;34,5;135,3;緑", "row 5.*twice")):
        with pytest.raises(InputError, match=cause):
            load(good + bad)
    assert ann("counts")["total"] == 0
    assert load(good) == {"added": 4, "updated": 0, "unchanged": 0}
    ann("update_victim", victim="V1", **start("yellow"))
    assert load(good) == {"added": 0, "updated": 0, "unchanged": 4}
    with pytest.raises(InputError, match="--update"):
        load(good.replace("赤", "緑"))
    assert load(good.replace("赤", "緑"), update=True)["updated"] == 1
    assert [each["category"] for each in ann("victims")["victims"]] == ["green", "yellow", "yellow", "black"]


@pytest.mark.parametrize("form", ["csv", "geojson"])
def test_an_export_comes_back_whole_and_its_text_stays_text(form, tmp_path):
    (ann,), (doc,), path = team("ann"), team("doc"), tmp_path / "out"
    for note in ("=cmd|' /C calc'!A0", "+1", "-2;=3", "@x", "'=quoted", '骨折, "left"\nleg'):
        ann("add_victim", at=[-33.9, -70.1], note=note, stage="at_post", place="=P", **start("red"))
    victims = ann("victims")["victims"]
    path.write_bytes(write_victims(victims, form))
    if form == "csv":
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines(True)))
        assert {row["lat"] for row in rows} == {"-33.9"}
        assert not [row for row in rows if row["note"][0] in "=+-@" or row["place"][0] == "="]
    else:
        assert json.loads(path.read_text())["features"][0]["geometry"]["coordinates"] == [-70.1, -33.9]
    assert ann("import_victims", rows=read_victims(path))["unchanged"] == 6
    doc("import_victims", rows=read_victims(path))
    kept = ("id", "category", "stage", "place", "lat", "lon", "note")
    assert [[v[k] for k in kept] for v in doc("victims")["victims"]] == [
        [v[k] for k in kept] for v in victims
    ]


@pytest.mark.virtual
async def test_a_victim_is_fetched_by_name_from_a_third_device_and_no_packet_shows_them(forwarder):
    async with crew_of(forwarder, "a:b b:c", ann="a", ben="b", late="c") as crew:
        captured = crew.network.record()
        await assemble(crew, "ann", "ben", "late")
        await crew.stop("late")
        crew.do("ann", "add_victim", tag=A, at=[34.49876, 135.31234], note="fractured femur", **start("red"))
        written = crew.do("ann", "update_victim", victim=A, **start("yellow"))
        await eventually(lambda: crew.do("ben", "victims", category="yellow")["victims"])
        await crew.stop("ann")
        async with crew.network.connect("c") as connection:
            with opened(crew.bundle("late"), crew.database("late")) as late:
                management = Management(connection)
                (link,) = (face.id for face in await management.faces() if not face.on_demand)
                await management.add_route(INCIDENTS, link)
                late.lookup = Lookup.over(connection, late.casebook)
                assert await late.perform("fetch_victim", {"victim": A}) == {
                    name: value for name, value in written.items() if name != "warnings"
                }
                assert late.run("counts", {})["total"] == 0
                with pytest.raises(NdnappError, match="no device in reach"):
                    await late.perform("fetch_victim", {"victim": B})
    everything = b"".join(each.wire for each in captured)
    assert b"\x08\x06victim" in everything
    for secret in ("yellow", '"red"', "femur", "34.49876", "135.31234", A, A.replace("-", "")):
        assert secret.encode() not in everything


def test_every_category_makes_a_record_of_one_size():
    (ann,) = team("ann")
    for category in START_ANSWERS:
        ann("add_victim", at=SCENE, **start(category))
    records = ann.device.records(ann.device.incident(None)).of_kind["victim"]
    assert len({len(each.entry.payload) for each in records}) == 1


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NDNAPP_BUNDLE", "kgc/bundles/staff/medic.bundle")
    run("kgc init")
    run("kgc enrol --staff medic --role paramedic")
    run("incident open --kind fire --at 34.49,135.31")
    assert f"{A}: RED" in run(f"triage add --tag {A} --protocol start walks=no rr=40 --at -34.49,135.31")
    run(f"triage tag write {A} chip.ndef --chip 04:a2:24:b2")
    run(f"triage update {A} --stage at_post --protocol rts gcs=15 sbp=80 rr=20")
    assert "OLDER" in run("triage tag read --ndef chip.ndef --chip 04a224b2")
    assert "COPIED" in run("triage tag read --ndef chip.ndef --chip 04a224b3", expect=1)
    assert "red by start step 3" in run(f"triage show {A}")
    assert "yellow" in run("triage queue")
    run("triage export out.csv")
    assert "1 unchanged" in run("triage import out.csv")
    assert run("triage counts").splitlines()[-1].split() == ["all", "0", "0", "1", "0", "0", "1"]
    assert "cannot reveal a copy" in run("triage tag sheet tags.pdf")


def row(category, lat=34.49, **more):
    return {
        "id": "1",
        "category": category,
        "stage": None,
        "place": "",
        "note": "",
        "lat": lat,
        "lon": 135.31,
        **more,
    }


def test_two_teams_tables_that_both_start_at_one_stay_two_people():
    ann, doc = team("ann", "doc")
    ann("import_victims", rows=[row("red")])
    doc("import_victims", rows=[row("red", 34.495, stage="evacuated")])
    meet(ann, doc)
    assert ann("counts")["by_stage"].items() >= {"found": 1, "evacuated": 1}.items()
    with pytest.raises(InputError, match="say which"):
        ann("victim", victim="1")


def test_an_update_applies_only_what_the_table_has_changed():
    (doc,) = team("doc")
    for category in ("red", "green", "red", "green"):
        doc("import_victims", rows=[row(category)], update=True)
        assert doc("victim", victim="1")["category"] == category
    doc("update_victim", victim="1", **start("red"))
    doc("import_victims", rows=[row("green", note="cut hand")], update=True)
    assert doc("victim", victim="1").items() >= {"category": "red", "note": "cut hand"}.items()
