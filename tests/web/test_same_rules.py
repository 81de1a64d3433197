"""The page and the node reach the same results, on seeded random cases."""

import csv
import json
import random
import shutil
import subprocess

import pytest

from ndnapp.base.errors import InputError
from ndnapp.exchange.locations import parse_location
from ndnapp.geo.location import Location
from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.protocols import PROTOCOLS, assess, question_text
from ndnapp.triage.rules import RULES
from ndnapp.triage.tag_forms import Tag, render, unwrap
from ndnapp.triage.tag_id import id_of, read_id
from ndnapp.triage.vocabulary import CATEGORIES
from ndnapp.web.server import PAGES
from tests.support import ROOT

LIMITS = (0, 2, 4, 6, 9, 10, 12, 13, 15, 23, 29, 30, 40, 45, 50, 76, 89, 100, 120, 150)


def in_javascript(folder, module, work, cases, page="responder"):
    if not shutil.which("node"):
        pytest.skip("THE PAGE'S RULES WERE NOT TESTED: node is not on PATH")
    shutil.copytree(PAGES / page, folder, dirs_exist_ok=True)
    (folder / "package.json").write_text('{"type": "module"}')
    (folder / "run.js").write_text(f"""
        import * as page from "./{module}.js";
        const book = {json.dumps(RULES)};
        const attempt = (each) => {{ try {{ return ({work})(each); }} catch (error) {{ return error.code; }} }};
        console.log(JSON.stringify({json.dumps(cases)}.map(attempt)));
    """)
    return json.loads(subprocess.run(["node", folder / "run.js"], capture_output=True, check=True).stdout)


def attempt(work, *arguments):
    try:
        return work(*arguments)
    except InputError as error:
        return error.code


def test_the_protocols_agree(tmp_path):
    chance = random.Random(19)

    def answer(question):
        if not question.span:
            return chance.choice(question.choices)
        if chance.random() < 0.03:
            return chance.choice(
                ["", "x", "１２", " 2,5 ", "1e1", "0x10", "-1", "999", "1.2.3", "−1", "\u200b12"]
            )
        near = chance.choice([each for each in LIMITS if question.span[0] <= each <= question.span[1]])
        return str(near + chance.choice([0, 0, 0, 0, 1, 1, 0.5, -1]))

    def in_python(protocol, answers):
        result = assess(protocol, answers, ask_all=True)
        if result.next:
            return [result.next, question_text(protocol, result.next)]
        return [result.category, result.step, result.score, result.warnings]

    cases = [
        (protocol, {name: answer(each) for name, each in QUESTIONS.items() if chance.random() < share})
        for protocol in PROTOCOLS
        for share in (0.3, 0.7, 0.9) * 1000
    ]
    work = """(each) => {
        const { next, question, category, step, score, warnings } = page.assess(book, ...each);
        return question ? [next, question.text] : [category, step, score, warnings];
    }"""
    expected = [attempt(in_python, *each) for each in cases]
    for case, ours, theirs in zip(
        cases, expected, in_javascript(tmp_path, "protocols", work, cases), strict=True
    ):
        assert ours == theirs, case
    reached = {(case[0], *result[:2]) for case, result in zip(cases, expected, strict=True)}
    assert reached >= {
        (name, rule.category, rule.step) for name, rules in PROTOCOLS.items() for rule in rules
    }


def test_tag_ids_and_chips_are_read_alike(tmp_path):
    chance = random.Random(19)
    ids = [id_of(chance.getrandbits(45)) for _ in range(300)]
    slips = ((each, chance.randrange(11), chance.choice([*"oIl0U7ー Ａ−", ""])) for each in ids)
    typed = [*ids, *(each[:at].lower() + slip + each[at + 1 :] for each, at, slip in slips)]
    assert in_javascript(tmp_path, "tag_id", "page.readId", typed) == [
        attempt(read_id, each) for each in typed
    ]
    assert all(read_id(each) == each for each in in_javascript(tmp_path, "tag_id", "page.newId", ids))
    claims = [
        {"id": each, "category": chance.choice(CATEGORIES), "record": chance.randbytes(8).hex()}
        for each in ids
    ]
    tags = (
        Tag(chance.choice(["compact", "jwt"]), report="ab" * 8, epoch="cd" * 4, **each) for each in claims
    )
    chips = [(kind.decode(), list(payload)) for kind, payload in (unwrap(render(t, bytes(32))) for t in tags)]
    work = "([kind, payload]) => page.claimOfChip(kind, Uint8Array.from(payload))"
    assert in_javascript(tmp_path, "tag_id", work, chips) == claims


PLACE_FORMS = """{0}, {1}|{0} {1}|({0}, {1})|[{0};{1}]|lat {0} lon {1}|x={1} y={0}|POINT({1} {0})|{0},{1} ±12 m
{2}°N, {3}°E ±12 m|S{2} W{3}|{3}W {2}N|北緯{2}度 東経{3}度|34°29'24"N 135°18'36.5"E|S 33 52.128 E 151 12.558
geo:{0},{1}?z=17|geo:{0},{1};u=25|geo:0,0?q={0},{1}(Home)|I am at geo:{0},{1} now
maps.apple.com/?ll={0},{1}&q=Dropped%20Pin|google.com/maps/place/{0},{1}|https://maps.google.com/?q={0}%2C{1}
https://www.google.com/maps/place/X/@1.5,2.5,17z/data=!3d{0}!4d{1}|https://www.google.com/maps/@{0},{1},17z
https://osm.org/?mlat={0}&mlon={1}#map=9/34/135|https://www.openstreetmap.org/#map=17/{0}/{1}
https://www.bing.com/maps?cp={0}~{1}|https://maps.gsi.go.jp/#16/{0}/{1}/|https://waze.com/ul?ll={0},{1}
https://www.waze.com/livemap?ll=1.5,2.5&to=ll.{0}%2C{1}|https://waze.com/live-map/directions?to=ll.{0}%2C{1}
Help, I'm here: https://maps.google.com/?q={0},{1} 2nd floor|ここです https://maps.apple.com/?ll={0},{1}
We are at {0}, {1} please come|現在地は{0}, {1}です|{0}, {1} https://maps.app.goo.gl/abc"""
AROUND_A_PLACE = """200 m north of|not at|south|W|minus|lon lat|Tokyo datum|NAD27|から北へ|ではない|12|3 people|km|-|ー
1.2345, 2.3456|geo:1,2|osm.org/?mlat=1&mlon=2|8FVF5G8Q+X2|54S UE 8 5|±5 m|help|at|o|room|10:30|(|)|ll=|within 9 m"""


def assert_read_alike(texts, places):
    for text, place in zip(texts, places, strict=True):
        if place:
            ours = parse_location(text)
            assert ours.distance_m(Location(**place)) < 0.01, text
            assert (ours.accuracy_m or 0) == place.get("accuracy_m", 0), text


def test_the_page_reads_a_place_as_locate_does_or_not_at_all(tmp_path):
    chance = random.Random(33)
    forms, words = (each.replace("\n", "|").split("|") for each in (PLACE_FORMS, AROUND_A_PLACE))

    def written(form):
        lat, lon = chance.uniform(-89, 89), chance.uniform(-179, 179)
        return form.format(*(f"{each:.5f}" for each in (lat, lon, abs(lat), abs(lon))))

    def spoiled(text):
        for _ in range(chance.randrange(1, 3)):
            at, word, gap = chance.randrange(len(text)), chance.choice(words), chance.choice(["", " ", ", "])
            slip = chance.choice(["", *"059 ,.-+°'\"NSEW&?/;:(@%５−"])
            slipped = text[:at] + slip + text[at + chance.randrange(2) :]
            text = chance.choice([slipped, slipped, word + gap + text, text + gap + word])
        return text

    whole = [written(form) for form in forms * 10]
    texts = whole + [spoiled(written(form)) for form in forms * 400]
    places = in_javascript(tmp_path, "reading", "page.readPlace", texts, "caller")
    assert [text for text, place in zip(whole, places, strict=False) if not place] == []
    assert_read_alike(texts, places)
    assert sum(map(bool, places)) > 5 * len(whole)


def test_the_page_reads_the_shared_cases_that_a_person_might_type(tmp_path):
    if not (path := ROOT.parent / "shared/cases/locations.tsv").exists():
        pytest.skip("the cases are not in ../shared/cases")
    rows = list(csv.DictReader(path.read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE))
    texts = [row["text"] for row in rows]
    places = in_javascript(tmp_path, "reading", "page.readPlace", texts, "caller")
    assert_read_alike(texts, places)
    typed = [row["lat"] != "refused" and not row["text"].startswith('A"ML') for row in rows]
    assert list(map(bool, places)) == typed


def test_an_age_is_read_as_people_write_it(tmp_path):
    years = {"34": 34, "３４歳": 34, "about 40": 40, "0": 0, "2 years 6 months": 2, "36 months": 3}
    months = {"6 months": 6, "生後６ヶ月": 6, "1歳6か月": 18, "1.5": 18, "3 weeks": 0, "18 mo old": 18}
    unread = ["", "elderly", "30-40", "3 4", "200", "-1", "6 m", "6 months 2 years"]
    assert in_javascript(tmp_path, "age", "page.readAge", [*years, *months, *unread]) == [
        *({"age": each} for each in years.values()),
        *({"age_months": each} for each in months.values()),
        *[None] * len(unread),
    ]
