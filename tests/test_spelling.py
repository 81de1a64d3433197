"""Ids in another letter case or Unicode form, long agencies, and everyday words."""

from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.call.messages.answer import OFFICE_ATTESTATION_ROOM
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.credentials.roles import check_role
from ndnapp.geo import Location
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, Recruit, Terms
from ndnapp.liveplan.files import read_casualties, read_posts
from ndnapp.triage.files import read_victims
from ndnapp.triage.vocabulary import read_category
from tests.staff import SCENE, Person, meet, team
from tests.support import POSTER, bed_of, draft, eventually, ndnapp, ndnapp_here, site

ALIKE = [
    ("Zoé-1", "zoé-1"),
    ("Zoé-1", "Zoe\u0301-1"),
    ("A-1", "Ａ－１"),
    ("ガス班", "ｶﾞｽ班"),
    ("a b", "a\u00a0b\u200b"),
]
LONG = "泉州南部広域消防組合" * 6 + "消防本部"


@pytest.fixture
def centre(tmp_path):
    with closing(Centre.create(tmp_path / "kgc")) as made:
        yield made


def nurses(*names, agency="main"):
    return [Recruit(each, "nurse", agency) for each in names]


def table(folder, *ids):
    rows = "".join(f"{each},34.49,135.31,red\n" for each in ids)
    (folder / "t.csv").write_text(f"id,lat,lon,category\n{rows}")
    return folder / "t.csv"


@pytest.mark.parametrize(("one", "other"), ALIKE)
def test_alike_ids_are_never_two_members(centre, one, other):
    with pytest.raises(InputError, match=r"listed twice.*letter case or Unicode form"):
        centre.enrol_staff(nurses(one, other), Terms())
    for enrol in (
        lambda name: centre.enrol_staff(nurses(name), Terms(renew=True)),
        lambda name: centre.enrol_node(name, Terms()),
        lambda name: centre.enrol_offices({name: POSTER}, OfficeOptions("119"), Terms()),
    ):
        enrol(one)
        with pytest.raises(InputError, match="already enrolled, and"):
            enrol(other)
    centre.revoke(centre.find(Member("staff", "", other)))
    with pytest.raises(InputError, match="was revoked"):
        centre.enrol_staff(nurses(other), Terms())
    assert [each.name for each in centre.members()] == [one, one]


@pytest.mark.parametrize(("one", "other"), ALIKE)
def test_alike_ids_are_never_two_victims_or_posts(tmp_path, one, other):
    (ann,) = team("ann")
    for read in (read_casualties, read_posts, lambda path: ann("import_victims", rows=read_victims(path))):
        with pytest.raises(InputError, match=r"row 2.*listed twice"):
            read(table(tmp_path, one, other))
    added = [
        ann("import_victims", rows=read_victims(table(tmp_path, each)))["added"] for each in (one, other)
    ]
    assert added == [1, 0]
    assert ann("replace_tag", victim=other)["label"] == one
    ann("place_post", name=one, at=SCENE)
    (post,) = ann("place_post", name=other, at=SCENE, capacity=4)["posts"]
    assert (post["name"], post["capacity"]) == (one, 4)
    assert ann("close_post", name=other)["posts"] == []


def test_pairs_that_an_older_release_took_stay_two(centre, tmp_path, monkeypatch):
    (ann,) = team("ann")
    with monkeypatch.context() as older:
        older.setattr(Centre, "_check_unlike", lambda *_: None)
        older.setattr("ndnapp.triage.importing.folded", str)
        centre.enrol_staff(nurses("ab", "AB"), Terms())
        ann("import_victims", rows=(rows := read_victims(table(tmp_path, "v-a", "V-A"))))
    assert len(centre.enrol_staff(nurses("ab", "AB", "c"), Terms())) == 3
    assert centre.find(Member("staff", "", "AB")).name == "AB"
    with pytest.raises(InputError, match="may be AB or ab"):
        centre.find(Member("staff", "", "Ab"))
    assert ann("import_victims", rows=rows)["unchanged"] == 2
    assert [ann("update_victim", victim=each, note="x")["label"] for each in ("v-a", "V-A")] == ["v-a", "V-A"]
    with pytest.raises(InputError, match="say which"):
        ann("update_victim", victim="V-a", note="x")


def test_an_id_that_was_enrolled_with_a_no_break_space_is_still_the_rosters(centre):
    assert centre.enrol_staff(nurses("a\u00a0b"), Terms()) == centre.enrol_staff(nurses("a b"), Terms())


def test_commands_find_staff_and_agencies_in_any_case():
    meet(chief := Person("chief"), ann := Person("ann"))
    chief.found(agencies=["ＦＩＲＥ"])
    assert chief("show")["access"]["agencies"] == ["fire"]
    assert chief("assign", staff=["ANN", "Ann"])["never_heard_from"] == []
    meet(chief, ann)
    assert chief("send", text="a", to="Ann")["recipients"] == ["ann"]
    assert chief("send", text="a", role="EMT")["recipients"] == ["ann"]
    chief("remove", staff="ANN")
    assert list(chief.device.incident(None).members) == ["chief"]


def test_the_longest_agency_keeps_its_name_and_its_offices_fit_a_call(centre):
    recruits = [Recruit("c" * 64, "commander", LONG), *nurses("n", agency=LONG)]
    chief, nurse = (
        Person(each.name, bundle=Bundle.load(centre.bundle_path(each)))
        for each in centre.enrol_staff(recruits, Terms())
    )
    incident = chief.found(agencies=[LONG])
    chief("guest", name="g", role="doctor", agency=LONG[::-1])
    meet(chief, nurse)
    assert nurse("join", incident=incident)["agency"] == LONG
    (office,) = centre.enrol_offices({"n" * 120: POSTER}, OfficeOptions("12345678"), Terms(LONG))
    assert Bundle.load(centre.bundle_path(office)).identity.attestation_bytes <= OFFICE_ATTESTATION_ROOM
    centre.enrol_node("misaki-mast-1", Terms(LONG), coverage=Location(lat=34.4, lon=135.3, accuracy_m=2000))
    with pytest.raises(InputError, match="the limit is 192"):
        centre.agency(LONG + "x")


def test_an_agency_in_another_case_is_the_same_agency(centre):
    members = centre.enrol_staff(
        [*nurses("a", agency="Red Cross"), *nurses("b", agency="RED CROSS")], Terms()
    )
    assert {Bundle.load(centre.bundle_path(each)).identity.certificate.agency for each in members} == {
        "Red Cross"
    }
    centre.enrol_staff(nurses("b", agency="RED CROSS"), Terms())


@pytest.mark.parametrize(
    ("read", "meaning", "words"),
    [
        (check_role, "doctor", "Physician|Dr.|医師|Doctor (MD)|M.D."),
        (check_role, "nurse", "RN|看護師|Registered Nurse|ＮＵＲＳＥ"),
        (check_role, "paramedic", "EMT|救急救命士|EMT/Paramedic"),
        (check_role, "firefighter", "Fire fighter|fire-fighter|消防士"),
        (check_role, "stretcher", "Stretcher bearer|担架班"),
        (check_role, "commander", "Incident Commander|指揮官"),
        (
            read_category,
            "red",
            "Red (Immediate)|P1 - Red|1 - Red|赤（Ⅰ）|Ⅰ|red tag|重症|第１順位|Priority One",
        ),
        (read_category, "yellow", "Priority 2|Delayed/Yellow|Ⅱ 黄|中等症|Cat. 2|黄（２）"),
        (read_category, "green", "Walking wounded|GREEN: minor|Ⅲ|軽症|non-urgent|ﾐﾄﾞﾘ"),
        (read_category, "grey", "Expectant|Gray (expectant)"),
        (read_category, "black", "Black (Expectant)|Black/Deceased|黒（0）|死亡"),
    ],
)
def test_everyday_words(read, meaning, words):
    assert {word: read(word) for word in words.split("|")} == dict.fromkeys(words.split("|"), meaning)


@pytest.mark.parametrize(
    ("read", "words", "cause"),
    [
        (check_role, "chief|隊長|student nurse|bystander", "is no role"),
        (check_role, "Firefighter/Paramedic", "may be firefighter or paramedic"),
        (read_category, "not red|red?|1|P4|tag|2 - Red|not urgent|P1.5", "is no category"),
        (read_category, "Red/Yellow|Green (P1)|black/grey", "may be .* or "),
    ],
)
def test_words_that_may_mean_something_else_are_refused(read, words, cause):
    for word in words.split("|"):
        with pytest.raises(InputError, match=cause):
            read(word)


def test_a_number_is_a_category_under_a_heading_of_rank(tmp_path):
    (tmp_path / "t.csv").write_text("lat,lon,Priority\n1,2,2\n1,2,未判定\n")
    assert [each["category"] for each in read_victims(tmp_path / "t.csv")] == ["yellow", None]


def test_the_centres_commands_take_words_and_ids_as_typed(centre, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.csv").write_text("id,role\nZoé,nurse\n")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ndnapp("kgc", "enrol", "--roster", "r.csv", "--json", env=ascii_only)
    assert centre.bundle_path(Member("staff", "", "Zoé")).exists()
    ndnapp_here("kgc enrol --staff a --role 看護師")
    ndnapp_here("kgc revoke --staff ZOÉ")
    ndnapp_here("kgc revoke --office a --service \udcff", expect=2)
    assert [each.name for each in centre.members()] == ["a"]


async def test_half_an_emoji_holds_back_neither_a_call_nor_its_messages():
    async with bed_of("embedded", "r", {"A": site("r")}) as bed, bed.call("r", draft("Fire \ud83d")) as call:
        call.say("Hurry \ud83d")
        await eventually(lambda: call.record.confirmed)
        assert bed.stores["A"].calls()[0].body.text == "Fire \ufffd"
        assert call.messages()[0].body.decode() == "Hurry \ufffd"
        with pytest.raises(InputError, match="not valid Unicode"):
            Dispatcher(bed.stores["A"]).take(1, "\ud83d")
