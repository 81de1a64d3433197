"""The responder's and the commander's pages."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pypdfium2
import pytest
from playwright.async_api import expect

from ndnapp.triage.sheets import draw_sheets
from ndnapp.triage.tag_id import id_of
from tests.staff import SCENE, start
from tests.support import ROOT, eventually
from tests.web.browsing import MARKUP, browsing, choose_file, is_sound, needs_chromium, picture, press, shows

TAG = id_of(119)
NFC = (Path(__file__).parent / "nfc_stand_in.js").read_text()


@pytest.mark.slow
async def test_a_victim_goes_from_a_qr_tag_to_the_commander_and_another_responder(forwarder):
    async with browsing(forwarder) as web:
        chief, medic = await web.open("chief"), await web.open("medic-1", at=(34.491, 135.31), script=NFC)
        doctor = await web.open("doctor-1", at=SCENE, script=NFC)
        await chief.get_by_text("Place a post").click()
        await chief.get_by_label("Name").fill(MARKUP)
        await chief.locator(".map").click(position={"x": 200, "y": 300})
        await press(chief, "Save")
        await press(medic, "I am away")

        sheet = pypdfium2.PdfDocument(draw_sheets(web.do("chief", "qr_tags", tags=[TAG])["texts"]))
        sheet[0].render(scale=2).to_pil().save(file := io.BytesIO(), "PNG")
        photo = {**picture(), "buffer": file.getvalue()}
        await press(medic, "Tags")
        await choose_file(medic, "Photo of a QR tag", photo)
        await press(medic, "Assess a new victim")
        for each in ("No", "Yes"):
            await press(medic, each)
        await expect(medic.get_by_label("Breaths per minute")).to_be_visible()
        await medic.reload()  # The answers so far are kept.
        await medic.get_by_label("Breaths per minute").fill("400")
        await press(medic, "Continue")
        await shows(medic, "impossible")
        await is_sound(medic)
        await medic.get_by_text("Name, tag, photo or note").click()
        await medic.get_by_label("Note").fill(MARKUP)
        await medic.get_by_label("Breaths per minute").fill("35")
        await press(medic, "Continue")
        await shows(medic, MARKUP)

        await shows(chief, "1 victim")
        await expect(chief.locator(".map")).to_have_attribute("data-victims", "1")
        await shows(doctor, f"Next victim {TAG}")
        await shows(doctor, "111 mNorth")
        await shows(doctor, f"Post: {MARKUP}")
        await shows(doctor, "medic-2 Paramedic")
        await is_sound(doctor)
        for each in ("Go", "I have arrived", "Finished treating", "Tags"):
            await press(doctor, each)
        await choose_file(doctor, "Photo of a QR tag", photo)
        await shows(doctor, "Genuine tag. A QR tag cannot reveal a copy.")
        await shows(doctor, "In care")

        await shows(medic, "In care")
        await press(medic, "Write NFC chip")
        await shows(medic, "The chip has been written.")
        written = await medic.evaluate("chip")
        for serial, verdict in (
            (written["serialNumber"], "Genuine tag."),
            ("04:00:00:00", "copied from another"),
        ):
            await doctor.evaluate("(given) => { window.chip = given; }", {**written, "serialNumber": serial})
            await press(doctor, "Read NFC chip")
            await shows(doctor, verdict)
        other = web.do("medic-1", "add_victim", at=SCENE, **start("green"))["id"]
        await medic.get_by_label("Tag id").fill(other.lower())
        await press(medic, "Find")
        await shows(medic, other)
        await press(medic, "Write NFC chip")
        await shows(medic, f"This chip holds the tag {TAG}")
        await is_sound(medic)

        await press(chief, "Heat map")
        await expect(chief.locator("img.heat")).to_be_visible()
        await is_sound(chief)
        await chief.evaluate("dispatchEvent(new Event('beforeprint'))")
        await chief.emulate_media(media="print")
        await expect(chief.locator(".report")).to_be_visible()
        await expect(chief.locator(".report tr", has_text=TAG)).to_contain_text(
            f"Red · P1In care 34.49100°N, 135.31000°E{MARKUP}"
        )


@pytest.mark.slow
async def test_chat_and_the_commander_s_ledger():
    async with browsing() as web:
        medic = await web.open("medic-1", at=SCENE)
        doctor = await web.open("doctor-1", at=SCENE)
        chief = await web.open("chief")
        await press(medic, "Chat")
        await medic.locator("select:visible").select_option("role:doctor")
        await medic.get_by_label("Message").fill(MARKUP)
        await press(medic, "Send")
        await choose_file(medic, "Send a photo", picture())
        await press(medic, "Voice note")
        await medic.wait_for_timeout(600)
        await press(medic, "Stop and send")
        await press(doctor, "Chat (3)")
        await shows(doctor, MARKUP)
        await expect(doctor.get_by_role("img", name="Photo")).to_have_js_property("naturalWidth", 64)
        await expect(doctor.locator("audio")).to_have_js_property("readyState", 4)
        await shows(medic, "Delivered to 1, read by 1")
        await is_sound(doctor)

        await chief.get_by_text("Report an incident").click()
        await chief.get_by_label("Position").first.fill("34.491, 135.311")
        await chief.get_by_label("Summary").fill(MARKUP)
        await press(chief, "Save")
        await shows(medic, f"Can you confirm this incident? Fire · {MARKUP}")
        await (
            medic.get_by_text(f"Fire · {MARKUP}")
            .first.locator("..")
            .get_by_role("button", name="Confirm")
            .click()
        )
        await shows(chief, "Confirmed by medic-1")
        for title, fields in (
            ("Set a resource", {"Resource": MARKUP, "Count": "2"}),
            ("Assign staff", {"Staff id": f"x{MARKUP}"}),
        ):
            await chief.get_by_text(title).click()
            for label, text in fields.items():
                await chief.get_by_label(label, exact=True).fill(text)
            await chief.keyboard.press("Enter")
        await press(chief, "Assign anyway")
        await expect(chief.get_by_role("row", name=f"x{MARKUP}")).to_contain_text("Never")
        await expect(chief.get_by_role("row", name=f"{MARKUP} 2")).to_be_visible()
        await is_sound(chief)
        await chief.set_viewport_size({"width": 390, "height": 844})
        await is_sound(chief)
        await press(chief, "Close this incident?")
        await press(chief, "Close")
        await eventually(lambda: len(web.do("medic-1", "list")["incidents"]) == 1)
        wrong = await web.open("medic-2", url=web.showcase.link("medic-2").replace("/#", "/commander#"))
        await shows(wrong, "Your role may not use this page.")


async def call_by_video(web):
    medic, doctor = await web.open("medic-1", at=SCENE), await web.open("doctor-1", at=SCENE)
    await eventually(
        lambda: sum(each["lat"] is not None for each in web.do("medic-1", "show")["roster"]) == 2
    )
    await press(medic, "Support")
    await press(medic, "Request support")
    await press(doctor, "Video call")
    await press(medic, "Answer")
    return medic, doctor


@pytest.mark.skipif("NDNAPP_TEST_NAMESPACE" not in os.environ, reason="the next test runs it, in a namespace")
@pytest.mark.parametrize("has_path", [True, False])
async def test_video_inside(has_path):
    async with browsing(flags=["--allow-loopback-in-peer-connection"] * has_path) as web:
        pages = await call_by_video(web)
        for page in pages:
            if has_path:
                await shows(page, "Connected")
                frames = "document.querySelector('video').getVideoPlaybackQuality().totalVideoFrames"
                while await page.evaluate(frames) < 10:
                    await page.wait_for_timeout(100)
            else:
                await shows(page, "This network cannot carry video between you")
        if has_path:
            await press(pages[0], "Hang up")
            await shows(pages[1], "The call has ended.")
        await press(pages[1], "Send a voice note")
        await expect(pages[1].locator("select:visible")).to_have_value("staff:medic-1")
        relay = web.showcase.crew.responders["chief"]
        assert relay.device.records(incident := relay.device.incident(None)).of_kind["chat"]
        assert relay.commands.chat.plaintexts(incident) == []


@pytest.mark.slow
@pytest.mark.parametrize("has_path", [True, False])
def test_video_in_a_network_that_has_only_loopback(has_path):
    needs_chromium()
    isolated = ["unshare", "--net", *["--map-root-user"] * bool(os.geteuid())]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("VIDEO WAS NOT TESTED: cannot make a network namespace")
    inner = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--timeout=120",
        f"{__file__}::test_video_inside[{has_path}]",
    ]
    done = subprocess.run(
        [*isolated, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *inner],
        cwd=ROOT,
        env={**os.environ, "PYTEST_ADDOPTS": "", "NDNAPP_TEST_NAMESPACE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout + done.stderr
