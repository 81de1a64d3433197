"""The dispatcher's page, on a small screen and in a surge."""

import io

import pytest
from PIL import Image
from playwright.async_api import expect

from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.frames import Frame, numbered_id
from tests.support import eventually
from tests.web.browsing import MARKUP, browsing, is_sound, press, shows

pytestmark = pytest.mark.slow

LAPTOP = {"width": 1366, "height": 768}


async def called(web, text):
    phone = await web.open("caller", at=(34.49, 135.31))
    await shows(phone, "34.49000°N")
    await phone.get_by_label("What has happened?").fill(text)
    await press(phone, "Send emergency call")
    await shows(phone, "has your call")
    return phone


async def test_only_what_was_on_the_screen_is_read_and_signing_out_frees_the_call():
    async with browsing() as web:
        desk, store = await web.open("Misaki", viewport=LAPTOP), web.showcase.bed.stores["Misaki"]
        await called(web, "The wall has come down. " * 20)
        Image.new("RGB", (600, 900), "teal").save(photo := io.BytesIO(), "PNG")
        said = [(MessageKind.TEXT, b"line %d" % each) for each in range(20)]
        said += [(MessageKind.PHOTO, photo.getvalue()), (MessageKind.TEXT, b"after the photo")]
        for number, (kind, body) in enumerate(said, 1):
            store.transcript(store.by_number(1)).receive(
                Frame(number, kind, 0, 1, body, numbered_id(number), numbered_id(number - 1))
            )
        await shows(desk, "1 open")
        await desk.keyboard.press("j")
        await expect(desk.get_by_alt_text("Photo")).to_have_js_property("naturalWidth", 600)
        await desk.keyboard.press("t")
        await shows(desk, "Taken by Desk 1.")
        height = (await desk.locator(".thread").bounding_box())["height"]
        assert (height > 150, store.by_number(1).read_up_to) == (True, 0), height
        await expect(desk.get_by_text("after the photo")).to_be_in_viewport(ratio=1)
        await desk.get_by_role("button", name="Not read yet").click()
        await eventually(lambda: store.by_number(1).read_up_to)
        assert store.by_number(1).read_up_to < 10
        for each in await desk.locator(".thread li").all():
            await each.evaluate("(li) => (li.scrollIntoView(), new Promise(requestAnimationFrame))")
        await eventually(lambda: store.by_number(1).read_up_to == len(said))
        await press(desk, "Sign out")
        await eventually(lambda: store.by_number(1).taken_by is None)


async def test_a_unit_is_sent_and_answers_and_the_caller_is_told():
    async with browsing() as web:
        desk = await web.open("Misaki", viewport=LAPTOP)
        medic = await web.open("medic-2", at=(34.4901, 135.31))
        phone = await called(web, f"Trapped {MARKUP}")
        await shows(desk, "1 open")
        await desk.keyboard.press("j")
        await press(desk, "Send help")
        await expect(desk.locator(".tick").first).to_contain_text("medic-2")
        await desk.get_by_label("medic-2").check()
        await desk.get_by_label("Keep them as a unit").fill("Ambulance 1")
        await is_sound(desk)
        await press(desk, "Send help")
        await shows(medic, f"Trapped {MARKUP}")
        await is_sound(medic)
        assert await phone.get_by_text("Help is on its way to you.").count() == 0
        for step in ("Accepted", "On the way", "Arrived", "Clear"):
            await press(medic, step)
            await shows(desk, f"Ambulance 1: {step}")
        await shows(phone, "Help is on its way to you.")
        await is_sound(desk)

        await press(desk, "Enter a call")
        await desk.get_by_label("What has happened?").fill("ÉCOLE on fire")
        await desk.get_by_label("Coordinates, or").fill("by the river")
        await press(desk, "Save")
        await shows(desk, "could not be read")
        await desk.get_by_label("Coordinates, or").fill("34.5, 135.3")
        await press(desk, "Save")
        await shows(desk, "Call 2")
        await press(desk, "Urgent")
        await expect(desk.locator(".queue button").first).to_contain_text("ÉCOLE")
        await press(desk, "Reply to many")
        await desk.get_by_label("Reply", exact=True).fill("Keep away from the coast")
        await press(desk, "All")
        await press(desk, "Send")
        await shows(phone, "Keep away from the coast")
        await desk.get_by_label("Find a call").fill("école")
        await shows(desk, "Showing 1 of 2.")
        await press(desk, "Join calls")
        await press(desk.locator("dialog"), "Join calls")
        await eventually(lambda: web.showcase.bed.stores["Misaki"].by_number(2).incident)
        await press(desk, "Close")
        await press(desk, "Close")
        await desk.get_by_label("Show", exact=True).select_option("history")
        await shows(desk, "The latest 1 of 1 that have ended.")
        async with desk.expect_download() as download:
            await press(desk, "Export")
        assert "ÉCOLE on fire" in (await (await download.value).path()).read_text()
