"""Public warnings on the dispatcher's page."""

import asyncio
import re
from contextlib import closing

import pytest
from playwright.async_api import expect

from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.kgc.centre import OfficeOptions, Terms
from ndnapp.warning.ready import READY
from ndnapp.web.dispatcher import DispatcherServer
from ndnapp.web.files import PAGES
from ndnapp.web.options import WebOptions
from ndnapp.web.server import Visitor
from ndnapp.web.sign_ins import SignIns
from tests.support import POSTER
from tests.web.browsing import MARKUP, browsing, is_sound, press, shows
from tests.web.test_languages import japanese, marked

LAPTOP = {"width": 1366, "height": 768}
COLLEAGUE = Visitor("", "", "Desk 2", "dispatcher")
# It stands for the page's shortcuts, which listen there.
KEYS_THAT_ESCAPE = """window.escaped = []; addEventListener("keydown", (event) => escaped.push(event.key))"""


def published(web):
    return [each.alert for each in web.showcase.bed.nodes["core"].station.board.posted]


async def colleague_issues(web, name, ready, **more):
    draft = {"id": name, "wordings": READY[ready]["wordings"], **more}
    await web.showcase.servers["Misaki"].perform("warn", COLLEAGUE, {"draft": draft})


async def open_list(desk):
    await desk.locator(".warnings-button").click()
    return desk.locator("dialog[open]")


async def tab_to(page, target):
    await expect(target).to_be_visible()
    for _ in range(60):
        if await target.evaluate("(each) => each === document.activeElement"):
            return
        await page.keyboard.press("Tab")
    raise AssertionError("the keyboard cannot reach it")


def test_every_word_about_warnings_has_its_japanese():
    words = {each for path in PAGES.glob("dispatcher/warning*.js") for each in marked(path.read_text(), "t")}
    assert len(words) > 50 and words - japanese().keys() == set()


@pytest.mark.slow
async def test_a_ready_text_is_issued_counted_updated_and_cancelled_and_no_second_click_confirms():
    async with browsing() as web:
        desk = await web.open("Misaki", viewport=LAPTOP)
        phone = await web.open("caller", at=(34.49, 135.31), locale="ko")
        dialog = await open_list(desk)
        await shows(desk, "No warning is in force.")
        await press(dialog, "New warning")
        await dialog.get_by_label("Ready text").select_option("tsunami")
        await is_sound(desk)
        box = await dialog.get_by_role("button", name="Preview").bounding_box()
        for _ in range(2):
            await desk.mouse.click(box["x"] + 5, box["y"] + 5)
            await shows(desk, "Send this to the public?")
        await desk.keyboard.press("Enter")
        await shows(dialog, "지진해일(쓰나미)")
        await is_sound(desk)
        assert published(web) == []
        await dialog.get_by_role("button", name="Issue the warning").dblclick()
        await shows(desk, "“Tsunami” has been issued.")
        await shows(phone, "지진해일(쓰나미)")
        await shows(desk, "Base stations that have it: at least 2, as of")
        await expect(desk.locator(".warnings-button")).to_have_text("Warnings (1)")
        await is_sound(desk)

        await press(dialog, "Update")
        await dialog.get_by_label("What people should do (한국어)").fill(f"학교로 {MARKUP}")
        await press(dialog, "Preview")
        await shows(desk, "It replaces “Tsunami”, from Misaki.")
        await shows(desk, "Your changes are not in English, 日本語")
        await press(dialog, "Issue the update")
        await shows(phone, f"학교로 {MARKUP}")
        await shows(desk, "has been issued.")
        await is_sound(phone)
        await dialog.get_by_role("button", name="Cancel warning").dblclick()
        await shows(desk, "Cancel “Tsunami”, from Misaki?")
        assert [each.kind for each in published(web)] == ["Alert", "Update"]
        await press(dialog, "Cancel the warning")
        await shows(desk, "Misaki cancelled “Tsunami”")
        await shows(desk, "at least 2")
        await expect(phone.locator(".warnings .banner")).to_have_count(0)


@pytest.mark.slow
async def test_a_shape_is_drawn_and_issued_by_keyboard_in_japanese_and_the_draft_survives():
    words = japanese()
    async with browsing() as web:
        desk = await web.open("Misaki", viewport=LAPTOP, locale="ja")
        dialog, keys = desk.locator("dialog[open]"), desk.keyboard

        async def choose(english):
            await tab_to(desk, dialog.get_by_role("button", name=words[english], exact=True))
            await keys.press("Enter")

        async def open_by_keyboard():
            await tab_to(desk, desk.locator(".warnings-button"))
            await keys.press("Enter")
            await desk.evaluate(KEYS_THAT_ESCAPE)

        await open_by_keyboard()
        await choose("New warning")
        await tab_to(desk, event := dialog.get_by_label("見出し (日本語)"))
        await keys.insert_text("ガス漏れ")
        for key in ("Escape", "Enter"):
            await event.dispatch_event("keydown", {"key": key, "isComposing": True})
        await expect(event).to_be_focused()
        await tab_to(desk, dialog.get_by_label(words["Area"]))
        await keys.press("End")
        await keys.press("Tab")
        await keys.insert_text("駅の周辺")
        await keys.press("Tab")
        left, right, up, down = (f"Arrow{each}" for each in ("Left", "Right", "Up", "Down"))
        for key in (
            left,
            down,
            "Enter",
            right,
            right,
            "Enter",
            up,
            up,
            left,
            "Enter",
            left,
            "Enter",
            "Backspace",
        ):
            await keys.press(key)
        await shows(dialog, "頂点：3")
        await keys.press("Escape")
        await shows(dialog, words["Draft, not sent"])
        await desk.evaluate("document.activeElement.blur()")
        await keys.type("jtc")
        assert await desk.evaluate("escaped") == []
        await keys.press("Escape")
        await expect(desk.locator(".warnings-button")).to_be_focused()

        await desk.reload()
        await open_by_keyboard()
        await choose("Continue")
        await choose("Preview")
        await shows(dialog, "警報: ガス漏れ")
        await choose("Issue the warning")
        await shows(dialog, "「ガス漏れ」を発表しました。")
        await shows(dialog, "届いた基地局")
        assert set(re.findall("[A-Za-z]{3,}", await dialog.inner_text())) == {"Misaki"}
        ((info,),) = (each.infos for each in published(web))
        assert (info.language, info.where, len(info.polygons[0])) == ("ja", "駅の周辺", 4)
        assert all(map(POSTER.contains, info.polygons[0]))


@pytest.mark.slow
async def test_a_lost_answer_issues_one_warning_and_a_colleague_s_update_spoils_no_draft():
    async def lose_answer(route):
        await route.fetch()
        await route.abort()

    async with browsing() as web:
        desk = await web.open("Misaki", viewport=LAPTOP, service_workers="block")
        dialog = await open_list(desk)
        await press(dialog, "New warning")
        await dialog.get_by_label("What it is (English)").fill("Gas")
        await dialog.get_by_label("Ready text").select_option("fire")
        await press(dialog, "Bring back what I typed")
        await press(dialog, "Preview")
        await desk.route("**/api/warnings", lambda route: route.abort())
        await desk.route("**/api/warn", lose_answer)
        for _ in range(2):
            async with desk.expect_event("requestfailed", lambda each: each.url.endswith("/warn")):
                await press(dialog, "Issue the warning")
            await shows(desk, "No answer came, so it may have gone out.")
            await asyncio.sleep(0.8)  # Or the page takes the next for a double click.
        await desk.unroute_all(behavior="wait")
        await desk.reload()
        await open_list(desk)
        await shows(dialog, "Warning: Gas")
        await expect(dialog.get_by_role("button", name="Continue")).to_have_count(0)
        (first,) = published(web)

        await press(dialog, "Update")
        await dialog.get_by_label("What people should do (English)").fill("Light no fire")
        await colleague_issues(web, "theirs", "evacuate", updates=first.identifier)
        await shows(desk, "has been replaced or has ended. In force now: Evacuate now")
        await desk.keyboard.type("s")
        await press(dialog, "Update the one in force")
        await expect(dialog.get_by_text("has been replaced")).to_have_count(0)
        await press(dialog, "Preview")
        await press(dialog, "Issue the update")
        await shows(desk, "has been issued.")
        await expect(dialog.locator(".banner")).to_have_text([re.compile("Warning: GasLight no fires")])


@pytest.mark.slow
async def test_a_viewer_and_an_office_that_may_not_warn_see_the_list_and_are_told_why():
    async with browsing() as web:
        bed = web.showcase.bed
        await colleague_issues(web, "a", "flood")
        (member,) = bed.centre.enrol_offices({"Quiet": POSTER}, OfficeOptions("119"), Terms())
        with closing(SignIns(None)) as sign_ins, closing(OfficeStore(bed.stores["East"].path)) as store:
            bundle = Bundle.load(bed.centre.bundle_path(member))
            async with DispatcherServer(WebOptions(), sign_ins, bundle, store, bed.offices["East"]):
                for url, reason in (
                    (sign_ins.new_link("Desk 1"), "This office is not allowed to issue warnings."),
                    (web.showcase.link("Misaki", view_only=True), "You may look at warnings, but not change"),
                ):
                    dialog = await open_list(await web.open("Misaki", url=url))
                    await shows(dialog, reason)
                    await shows(dialog, "Warning: Flood")
                    await expect(dialog.get_by_role("button")).to_have_text(["Close this list"])
