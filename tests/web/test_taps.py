"""Recording and finding victims on the responder's page."""

import pytest
from playwright.async_api import expect

from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.details import matches
from ndnapp.triage.protocols import PROTOCOLS, assess
from tests.web.browsing import MARKUP, browsing, choose_file, is_sound, picture, press, shows
from tests.web.test_out_of_range import all_sent

pytestmark = pytest.mark.slow

NUMBERS = {"rr": (8, 12, 20, 30, 32, 46), "hr": (90, 120, 130), "gcs": (3, 12, 15), "sbp": (40, 80, 120)}
NO_PAUSE = "{ const real = setTimeout; window.setTimeout = (work, ms) => real(work, ms === 300 ? 0 : ms); }"
# Gives the taps that it took until the next victim's first question showed.
TAP_THROUGH = """async (answers) => {
    const main = document.querySelector("main"), pause = () => new Promise((done) => setTimeout(done, 5));
    const shown = () => main.querySelector(".saved .id")?.textContent, before = shown();
    let taps = 0;
    for (const answer of [...answers, "save"]) {
        while (main.querySelector("[inert], .answers > button:disabled")) await pause();
        if (shown() && shown() !== before) break;
        const buttons = [...main.querySelectorAll(".answers > button")];
        buttons.find((each) => each.textContent.toLowerCase() === answer).click();
        taps += 1;
    }
    while (main.querySelector("[inert]")) await pause();
    return [taps, shown(), main.textContent.includes("Question 1")];
}"""


def paths(protocol, answers):
    """Every way through, with one number for each thing that a number can lead to."""
    if not (name := (result := assess(protocol, answers, ask_all=True)).next):
        yield answers, result.category
        return
    ways = {}
    for value in QUESTIONS[name].choices or map(str, NUMBERS[name]):
        onward = list(paths(protocol, {**answers, name: value}))
        ways[value if QUESTIONS[name].choices else str([(list(a), c) for a, c in onward])] = onward
    for onward in ways.values():
        yield from onward


async def test_out_of_range_the_walking_take_two_taps_and_nobody_over_six():
    async with browsing() as web:
        page, expected = await web.open("medic-1", script=NO_PAUSE), {}
        await press(page, "Triage")
        await page.context.set_offline(True)
        await shows(page, "Out of range.")
        for protocol in PROTOCOLS:
            await page.get_by_label("Protocol").select_option(protocol)
            for answers, category in paths(protocol, {}):
                taps, victim, is_at_next = await page.evaluate(TAP_THROUGH, list(answers.values()))
                assert is_at_next and taps <= (2 if answers.get("walks") == "yes" else 6), (protocol, answers)
                expected[victim] = category
        assert len(expected) > 50 and not web.do("medic-1", "victims")["victims"]
        await page.context.set_offline(False)
        await all_sent(page)
        assert {each["id"]: each["category"] for each in web.do("medic-1", "victims")["victims"]} == expected


async def test_details_wait_with_their_victim_and_find_them():
    async with browsing() as web:
        page = await web.open("medic-1")
        await press(page, "Triage")
        await page.context.set_offline(True)
        await page.get_by_text("Name, tag, photo or note").click()
        for label, text in (("Full name", f"サトウ {MARKUP}"), ("Paper tag number", "T-42"), ("Age", "３４")):
            await page.get_by_label(label, exact=True).fill(text)
        await page.get_by_role("combobox", name="Sex").select_option("female")
        await choose_file(page, "Take a photo", picture())
        await expect(page.get_by_alt_text("Photo")).to_be_visible()
        await is_sound(page)
        for each in ("Yes", "Save", "Yes", "Save", "Tags"):
            await press(page, each)
        await page.get_by_label("Search by name").fill("ｻﾄｳ ｔ42 34")
        await shows(page, "Matches: 1")
        await shows(page, "only victims known to this phone")
        await page.context.set_offline(False)
        await all_sent(page)
        named, following = web.do("medic-1", "victims")["victims"]
        assert (named["age"], named["sex"], named["paper_tag"]) == (34, "female", "T-42")
        assert (following["name"], following["photo_record"]) == (None, None)
        await expect(page.get_by_text("Out of range. You")).to_be_hidden()
        await page.get_by_label("Search by name").fill("さとう")
        await expect(page.locator(".choice img")).to_have_js_property("naturalWidth", 64)
        await is_sound(page)

        victim = {"known_as": ["Straße ΟΔΟΣ", "ｶﾞｸ", "T-42"], "age": 0, "sex": "female"}
        texts = ["STRASSE", "οδος", "がく", "ｔ－４２", "0", "male", "女\u3000t42", "", "null", "4 3"]
        on_page = """async ([victim, texts]) => { const { matcher } = await import("/pages/common/finding.js");
            return texts.map((text) => matcher(text)(victim)); }"""
        found = [matches(each, *victim.values()) for each in texts]
        assert await page.evaluate(on_page, [victim, texts]) == found and found.count(False) == 3
