"""Playing a scenario in a town, and the after-action report."""

import json
import os
import re
import shutil
import subprocess
import time
from contextlib import closing
from datetime import date, timedelta

import pytest

from ndnapp.base.errors import InputError
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import Sent
from ndnapp.emulator.processes import NDNAPP
from ndnapp.town.after_action import Scope, compile_report
from ndnapp.town.after_action_forms import as_page, as_table
from ndnapp.town.scenario import QUESTIONS, UNKNOWN, places_of, read_scenario
from ndnapp.warning.history import PastWarning
from tests.maps.towns import extract_of, map_of
from tests.staff import Person, start
from tests.support import EAST, IN_POSTER, POSTER, ROOT, ndnapp
from tests.town.test_town import answered_by, running


def test_the_scenario_s_codes_are_those_of_the_pages():
    if not shutil.which("node"):
        pytest.skip("needs Node.js")
    source = (ROOT / "ndnapp/web/pages/common/phrases.js").read_text()
    source = re.sub(r'import \{.*words.js";', "", source).replace(
        "./japanese.js", (ROOT / "ndnapp/web/pages/common/japanese.js").as_uri()
    )
    source += "console.log(JSON.stringify([...OFFICES_PHRASES].map(([asked, all]) => [[asked, japanese[asked]], all])))"
    listed = json.loads(
        subprocess.run(["node", "--input-type=module"], input=source, capture_output=True, text=True).stdout
    )
    theirs = {tuple(codes): [each for each in answers if each != UNKNOWN] for codes, answers in listed}
    assert theirs == {each.codes: list(each.answers.values()) for each in QUESTIONS.values()}


def test_callers_are_on_the_map_inside_the_areas_and_a_scene_is_one_spot():
    scenario = read_scenario("earthquake")
    places = places_of(scenario, map_of(), [POSTER], 1)
    assert all(map(POSTER.contains, places)) and len(set(places)) == len(scenario.caller)
    assert places == places_of(scenario, map_of(), [POSTER], 1) != places_of(scenario, map_of(), [POSTER], 2)
    first, *others = (
        place for place, each in zip(places, scenario.caller, strict=True) if each.scene == "shop"
    )
    assert others and all(first.distance_m(each) < 40 for each in others)
    with pytest.raises(InputError, match="give each caller `at`"):
        places_of(scenario, None, [EAST], 1)
    asked = ["その人は息をしていますか？", "Which road?", "Stay there."]
    assert list(map(scenario.caller[5].answer_to, asked)) == ["Not breathing", UNKNOWN, None]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('answers = { awake = "maybe" }', "choose from yes, no"),
        ('answers = { asleep = "yes" }', "choose from awake, breathing"),
        ('colour = "red"', "unknown field `colour`"),
        ("at = [91, 0]", "<= 90"),
        ("at = [0, 0]", "caller 1 is outside"),
        ("[[", "cannot use"),
    ],
)
def test_a_wrong_scenario_says_what_is_wrong(tmp_path, more, words):
    (path := tmp_path / "s.toml").write_text(f'name = "Flood"\n[[caller]]\nat_s = 0\ntext = "Help"\n{more}\n')
    with pytest.raises(InputError, match=words):
        places_of(read_scenario(str(path)), None, [POSTER], 1)


def test_a_report_has_the_times_keeps_to_its_own_and_can_hold_nothing_personal():
    chief = Person("chief")
    with closing(OfficeStore(None)) as store:
        store.claim("Town", "119")
        exercise, desk = Exercises(store).begin("<b>Autumn"), Dispatcher(store, "Dispatcher Sato")
        chief("begin_exercise", name=exercise.name, exercise=exercise.id)
        for mark, word, wait in (
            (exercise.id, "dummy", 30),
            (exercise.id, "dummy", 50),
            (None, "genuine", 7),
        ):
            call = desk.enter(f"=<i>{word} words", IN_POSTER, exercise=mark)
            times = {"dispatched": call.received_at + wait, "arrived": call.received_at + 10 * wait}
            store.keep_sent(call, Sent(f"s{call.number}", f"{word}-medic", [], times))
            incident = chief.found(exercise=mark, summary=f"{word} summary")
            victim = chief("add_victim", incident=incident, name=f"{word} Aoi", **start("red"))["id"]
            chief(
                "update_victim", incident=incident, victim=victim, stage="evacuated", place=f"{word} clinic"
            )
        now = exercise.began_at
        past = [PastWarning(now, "Town", each, "Alert", f"Flood {each}", each == "x") for each in "xr"]
        past += [
            PastWarning(now + 9999, "Town", "x", "Cancel", "", True),
            PastWarning(5, "Town", "o", "Alert", "Old", False),
        ]

        def report(mark, since=now - 5, **options):
            stories = chief("stories", exercise=mark)["incidents"]
            return compile_report(
                Scope(exercise.name, since, since + 900, mark), {"Town": store}, stories * 2, past, **options
            )

        played, real, anonymous = report(exercise.id), report(None), report(exercise.id, anonymous=True)
        assert not report(None, now - 5000)["timeline"]
    assert played["times"]["to_send"] == {"count": 2, "median_s": 40, "p90_s": 50, "longest_s": 50}
    assert [each["times"]["to_arrive"]["longest_s"] for each in (played, real)] == [500, 70]
    assert [each["victims"]["red"] for each in (played, real, anonymous)] == [2, 1, 2]
    assert {each["topic"] for each in played["timeline"]} == {"call", "crew", "incident", "victim", "warning"}
    warnings = [
        [(e["subject"], e["event"]) for e in each["timeline"] if e["topic"] == "warning"]
        for each in (played, real)
    ]
    assert warnings == [[("Flood x", "issued"), ("Flood x", "cancelled")], [("Flood r", "issued")]]
    assert [each["at"] for each in played["timeline"]] == sorted(each["at"] for each in anonymous["timeline"])
    for write in (as_page, as_table, lambda each: json.dumps(each).encode()):
        assert b"genuine" not in write(played) and b"dummy" not in write(real)
        for personal in ("dummy", "Aoi", "chief", "34.49", "135.31", "Town 1"):
            assert personal.encode() in write(played) and personal.encode() not in write(anonymous)
    assert (
        b"<i>" not in as_page(played)
        and b"<b>Autumn" not in as_page(played)
        and b'"=' not in as_table(played)
    )


def soon(find):
    deadline = time.monotonic() + 60
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


@pytest.mark.slow
def test_a_town_plays_the_earthquake_takes_a_real_call_in_the_middle_and_reports_on_each(tmp_path):
    ndnapp("town", "create", folder := tmp_path / "t", "--osm", extract_of(), "--port", 0)
    assert "town run" in ndnapp("town", "exercise", folder, expect=2).stderr
    misaki = folder / "bundles/119/Misaki.bundle"
    with running(folder) as town, closing(OfficeStore(misaki.with_suffix(".db"))) as store:
        env = {"NDN_CLIENT_TRANSPORT": town["forwarder"]}

        def at(bundle, *words):
            return json.loads(ndnapp(*words, "--bundle", bundle, "--json", env=env).stdout)

        command = [*NDNAPP, "town", "exercise", folder, "--office", "misaki", "--speed", "60", "--json"]
        with subprocess.Popen(
            command, env={**os.environ, **env}, stdout=subprocess.PIPE, text=True
        ) as playing:
            try:
                exercise = json.loads(playing.stdout.readline())["exercise"]
                soon(lambda: len(store.open_calls()) > 5)
                assert answered_by(folder, town, "--at", "34.49,135.31") == "Misaki"
                soon(lambda: len(store.open_calls()) == 21)
                real, *played = at(misaki, "dispatch", "list")["calls"]
                assert (real["text"], real["exercise"], real["practice"]) == ("Help", None, False)
                assert {(each["exercise"], each["practice"]) for each in played} == {(exercise, True)}
                number = next(each["number"] for each in played if "stairs" in each["text"])
                Dispatcher(store).say(number, "Is the person breathing?")
                soon(lambda: store.transcript(store.by_number(number)).last_text() == "Not breathing")
                at(misaki, "dispatch", "send", number, "paramedic")
                medic = folder / "bundles/staff/paramedic.bundle"
                soon(lambda: at(medic, "callout", "list")["callouts"])
                at(medic, "callout", "answer", "arrived")
                assert at(medic, "triage", "add", "--category", "red")["exercise"] == exercise
                at(misaki, "dispatch", "warn", "--ready", "tsunami", "--exercise")
                soon(lambda: "arrived" in store.sent()[number][0].times)
                at(folder / "bundles/staff/commander.bundle", "exercise", "end")
                assert playing.wait(60) == 0
            finally:
                playing.kill()
        assert [each.number for each in store.open_calls()] == [real["number"]]
        soon(lambda: not at(misaki, "dispatch", "warnings")["warnings"])
        assert "No exercise is going on" in ndnapp("town", "exercise", folder, "--end").stdout

    def report(*options):
        ndnapp("town", "report", folder, tmp_path / "r.json", *options)
        return json.loads((tmp_path / "r.json").read_text())

    after, day = (
        report(),
        report("--day", date.today() - timedelta(1), "--until", date.today() + timedelta(1)),
    )
    assert (len(after["calls"]), after["victims"]["red"], after["gaps"]) == (20, 1, [])
    assert [after["times"][each]["count"] for each in ("to_answer", "to_send", "to_arrive")] == [1, 1, 1]
    assert [each["event"] for each in after["timeline"] if each["topic"] == "warning"] == [
        "issued",
        "cancelled",
    ]
    assert (len(day["calls"]), {each["topic"] for each in day["timeline"]}) == (1, {"call"})
    assert "To arrive" in ndnapp("town", "report", folder, tmp_path / "r.html").stdout
    with closing(OfficeStore(folder / "bundles/119/Regional%20centre.db")) as region:
        assert region.owner and not any(each.exercise for each in region.calls())
