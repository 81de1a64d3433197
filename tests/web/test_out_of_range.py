"""The responder's page with its node out of reach."""

import asyncio
import io
import time
from contextlib import AsyncExitStack, asynccontextmanager

import pypdfium2
import pytest
from playwright.async_api import expect

from ndnapp.base.storage import from_text
from ndnapp.testbed.bench.pages import QUIET_BROWSER
from ndnapp.triage.sheets import draw_sheets
from ndnapp.triage.tag_id import id_of
from ndnapp.web.staff import StaffServer
from tests.staff import SCENE, start
from tests.support import eventually
from tests.web.browsing import (
    MARKUP,
    NO_GPU,
    PHONE,
    browsing,
    choose_file,
    is_sound,
    needs_chromium,
    picture,
    press,
    shows,
)
from tests.web.test_nfc import chip_of
from tests.web.test_staff import NFC

pytestmark = pytest.mark.slow

IS_KEPT = "new Promise((done) => setInterval(() => navigator.serviceWorker.controller && done(), 50))"
LOSING_ANSWERS = """{
    const real = fetch;
    window.isLosing = true;
    window.fetch = async (url, options) => {
        const response = await real(url, options);
        if (isLosing && url.includes("/enter_")) throw TypeError("lost");
        return response;
    };
}"""
A_DAY_FAST = "{ const now = Date.now; Date.now = () => now() + 86_400_000; }"


@asynccontextmanager
async def stopped(web, name="medic-1"):
    """The whole device, which then starts again from its database."""
    showcase, old = web.showcase, web.showcase.servers[name]
    await old.__aexit__()
    await showcase.crew.stop(name)
    yield
    await showcase.crew.start(name)
    options = old.options._replace(port=int(old.address.rsplit(":", 1)[1]))
    new = showcase.servers[name] = StaffServer(options, old.sign_ins, showcase.crew.responders[name].commands)
    await showcase._cleanup.enter_async_context(new)


async def assess(page, *answers, note=""):
    if note:
        await page.get_by_text("Name, tag, photo or note").click()
        await page.get_by_label("Note").fill(note)
    for each in answers if len(answers) > 1 else (*answers, "Save"):
        await press(page, each)
    await shows(page, "Saved.")


async def find(page, tag):
    await press(page, "Tags")
    await page.get_by_label("Tag id").fill(tag)
    await press(page, "Find")


async def say(page, text):
    await press(page, "Chat")
    await page.get_by_label("Message").fill(text)
    await press(page, "Send")
    await expect(page.get_by_label("Message")).to_have_value("")


async def all_sent(page):
    left = "import('/pages/common/shelf.js').then(({ shelf }) => shelf.all()).then((all) => all.length)"
    async with asyncio.timeout(30):
        while await page.evaluate(left):
            await asyncio.sleep(0.1)


async def test_ten_victims_outlast_a_reload_and_a_closed_browser(tmp_path):
    async with browsing() as web, AsyncExitStack() as stack:
        address = web.showcase.servers["medic-1"].address

        async def launch(url):
            context = await web.browser.browser_type.launch_persistent_context(
                tmp_path, executable_path=needs_chromium(), args=[*QUIET_BROWSER, *NO_GPU], viewport=PHONE
            )
            stack.push_async_callback(context.close)
            await context.add_init_script(A_DAY_FAST)
            page = await context.new_page()
            page.on("pageerror", lambda error: web.faults.append(error.stack))
            await page.goto(url)
            return page

        page = await launch(web.showcase.link("medic-1"))
        await press(page, "Triage")
        await page.evaluate(IS_KEPT)
        async with stopped(web):
            await page.reload()
            await shows(page, "Out of range.")
            began = time.time()
            for number in range(10):
                await press(page, "Triage")
                await assess(page, *(["Yes"] if number else ["No", "No", "Yes"]), note=f"{number}{MARKUP}")
            await say(page, MARKUP)
            ended = time.time()
            await page.context.close()
            page = await launch(address)
            await shows(page, "Waiting to be sent: 11")
            await expect(page.locator(".thread .waiting")).to_contain_text(MARKUP)
            await press(page, "Show")
            await is_sound(page)
            second = await page.context.new_page()
            await second.goto(address)
            await shows(second, "Waiting to be sent: 11")
            await asyncio.sleep(2)
        chief = await web.open("chief")
        await shows(chief, "10 victims")
        await all_sent(page)
        victims = [
            web.do("medic-1", "victim", victim=v["id"]) for v in web.do("medic-1", "victims")["victims"]
        ]
        assert [each["category"] for each in victims] == ["red", *["green"] * 9]
        made = [
            *(event for each in victims for event in each["history"]),
            *web.do("medic-1", "messages")["messages"],
        ]
        assert len(made) == 11 and all(began - 2 <= each["at"] <= ended + 1 for each in made)


async def test_what_was_entered_but_never_answered_enters_once_across_a_restart():
    async with browsing() as web:
        page = await web.open("medic-1", script=LOSING_ANSWERS)
        await press(page, "Triage")
        await assess(page, "Yes")
        await say(page, "once")
        await eventually(
            lambda: web.do("medic-1", "victims")["victims"] and web.do("medic-1", "messages")["messages"]
        )
        async with stopped(web):
            await shows(page, "Waiting to be sent: 2")
            await page.evaluate("window.isLosing = false")
        await all_sent(page)
        (victim,) = web.do("medic-1", "victims")["victims"]
        assert len(web.do("medic-1", "victim", victim=victim["id"])["history"]) == 1
        assert [each["text"] for each in web.do("medic-1", "messages")["messages"]] == ["once"]


async def test_what_was_made_out_of_range_supersedes_only_what_its_writer_had_seen():
    async with browsing() as web:
        seen, unseen, chipped = (
            web.do("medic-1", "add_victim", at=SCENE, **start("red"))["id"] for _ in range(3)
        )
        chip = chip_of(from_text(web.do("medic-1", "write_tag", victim=chipped, chip="04:00:00:02")["ndef"]))
        page = await web.open("medic-1", at=SCENE, script=NFC)
        await find(page, seen)
        await shows(page, "Red · P1")
        await page.context.set_offline(True)
        await shows(page, "Out of range.")
        web.do("medic-1", "update_victim", victim=seen, **start("yellow"))
        await press(page, "Assess again")
        await assess(page, "No", "No", "No")
        await press(page, "Assess again")
        await assess(page, "Yes")
        await find(page, unseen)
        await press(page, "Assess a new victim")
        await assess(page, "Yes")
        await page.evaluate("(given) => { window.chip = given; }", chip)
        await press(page, "Read NFC chip")
        await shows(page, "will be checked")
        await press(page, "Assess again")
        await assess(page, "Yes")
        await page.context.set_offline(False)
        await shows(page, "Tags now checked: 1")
        # Tags and victims go in separate queues, so the check may come first.
        await eventually(lambda: len(web.do("medic-1", "victim", victim=chipped)["history"]) == 2)
        conflicts = [web.do("medic-1", "victim", victim=each)["conflict"] for each in (seen, unseen, chipped)]
        assert conflicts == [["yellow", "green"], ["red", "green"], []]
        await press(page, "Show")
        await shows(page, "copied from another chip")


async def test_photos_wait_and_nothing_is_dropped_unasked():
    async with browsing() as web:
        (text,) = web.do("chief", "qr_tags", tags=[id_of(5)])["texts"]
        pypdfium2.PdfDocument(draw_sheets([text]))[0].render(scale=2).to_pil().save(
            file := io.BytesIO(), "PNG"
        )
        photo = {**picture(), "buffer": file.getvalue()}
        page = await web.open("medic-1", script="delete window.BarcodeDetector")
        await press(page, "Chat")
        await page.locator("select:visible").select_option("staff:medic-2")
        await page.context.set_offline(True)
        await shows(page, "Out of range.")
        await say(page, MARKUP)
        await press(page, "Tags")
        await choose_file(page, "Photo of a QR tag", photo)
        await shows(page, "The photo will be read")
        stand_in = "(rawValue) => { window.BarcodeDetector = class { detect = () => [{ rawValue }]; }; }"
        await page.evaluate(stand_in, text)
        await choose_file(page, "Photo of a QR tag", photo)
        await shows(page, f"no victim with the tag {id_of(5)}")
        web.do("chief", "remove", staff="medic-2")
        await eventually(
            lambda: "medic-2" not in web.showcase.crew.responders["medic-1"].device.mine()[0].members
        )
        await page.context.set_offline(False)
        await shows(page, "Tags now checked: 1")
        await page.reload()
        await shows(page, "Not accepted: 1")
        await press(page, "Next")
        await press(page, "Sign out")
        await shows(page, "Not sent yet: 1.")
        await press(page, "Cancel")
        await press(page, "Show")
        await shows(page, "Nobody in this incident fits that address.")
        await is_sound(page)
        await press(page, "Try again")
        await shows(page, "Nobody in this incident fits that address.")
        web.do("chief", "assign", staff=["medic-2"])  # The phone then tries again by itself.
        await eventually(lambda: web.do("medic-1", "messages")["messages"])
        await press(page, "Show the tag")
        await shows(page, f"No victim has the tag {id_of(5)} yet.")
        await all_sent(page)
        assert [each["text"] for each in web.do("medic-1", "messages")["messages"]] == [MARKUP]
