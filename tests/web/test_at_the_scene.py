"""On the staff's pages, a slip overwrites and hides nobody, and can be put right."""

import io
import json

import pytest
from PIL import Image
from playwright.async_api import expect

from ndnapp.triage.tag_id import id_of
from tests.staff import NEXT_DOOR, SCENE, start
from tests.support import eventually
from tests.web.browsing import browsing, choose_file, is_sound, picture, press, shows
from tests.web.scene import Scene
from tests.web.test_out_of_range import all_sent, assess, find

pytestmark = pytest.mark.slow

A, B = id_of(1), id_of(2)
LAPTOP = {"width": 1366, "height": 768}
SLOW_PHOTOS = """{ const real = createImageBitmap;
    window.createImageBitmap = (file) => new Promise((go) => { window.goOn = go; }).then(() => real(file)); }"""
PRINTED = """() => { dispatchEvent(new Event("beforeprint"));
    return [...document.querySelector(".report table").rows].map(
        (row) => [...row.cells].map((each) => each.textContent)); }"""


def victims(web, who="medic-1"):
    return web.do(who, "victims")["victims"]


def categories(web, who="medic-1"):
    return {each["id"]: each["category"] for each in victims(web, who)}


async def answer(page, **fields):
    for label, text in fields.items():
        await page.locator("dialog").get_by_label(label.replace("_", " ")).first.fill(text)


async def choose(page, label, value):
    await page.locator("dialog").get_by_role("combobox", name=label).select_option(value)


async def test_a_double_tap_on_the_deciding_answer_does_not_turn_the_next_victim_into_the_last():
    async with browsing(stage=Scene) as web:
        page = await web.open("medic-1", at=SCENE)
        for each in ("Triage", "No", "Yes", "20", "Yes"):
            await press(page, each)
        await shows(page, "Do they obey commands?")
        deciding = page.get_by_role("button", name="Yes", exact=True)
        box = await deciding.bounding_box()
        await deciding.click()
        await shows(page, "Saved.")
        for down in (0.1, 0.5, 0.9):
            await page.mouse.click(box["x"] + 40, box["y"] + down * box["height"])
        await expect(page.get_by_text("Assess again")).to_have_count(0)
        await shows(page, "Question 1")
        await assess(page, "Yes")
        await all_sent(page)
        assert list(categories(web).values()) == ["yellow", "green"]


async def test_a_victim_who_was_begun_keeps_their_details_while_another_is_assessed():
    async with browsing(stage=Scene) as web:
        web.do("medic-1", "add_victim", tag=A, at=SCENE, **start("yellow"))
        page = await web.open("medic-1", at=SCENE)
        await press(page, "Triage")
        await page.get_by_text("Name, tag, photo or note").click()
        await page.get_by_label("Full name").fill("Sato")
        await page.get_by_label("Note").fill("on warfarin")
        await press(page, "No")
        await find(page, A)
        await press(page, "Assess again")
        await assess(page, "Yes")
        await all_sent(page)
        assert [(each["category"], each["name"], each["note"]) for each in victims(web)] == [
            ("green", None, None)
        ]
        await press(page, "Assess again")  # And then they are called away.
        await shows(page, "Not saved yet: Sato")
        await press(page, "Triage")
        await assess(page, "No", "Yes")
        await all_sent(page)
        assert [(e["category"], e["name"], e["note"]) for e in victims(web)][1:] == [
            ("red", "Sato", "on warfarin")
        ]


async def test_victims_on_one_spot_are_one_mark_of_the_most_urgent_colour_that_opens_to_all():
    async with browsing(stage=Scene) as web:
        chief = await web.open("chief", viewport=LAPTOP)
        ids = []
        for category in ("red", "red", "green"):
            ids.append(web.do("medic-1", "add_victim", at=SCENE, **start(category))["id"])
            await expect(chief.locator(".map")).to_have_attribute("data-victims", str(len(ids)))
        web.do("medic-1", "here", at=SCENE)
        await expect(chief.locator(".map .name")).to_have_text("medic-1")
        shot = Image.open(io.BytesIO(await chief.locator(".map").screenshot())).convert("RGB")
        x, y = shot.width // 2, shot.height // 2
        around = ((x + across, y + down) for across in range(-60, 60) for down in range(-60, 60))
        red = [each for each in around if shot.getpixel(each) == (0xC0, 0x1D, 0x1D)]
        assert len(red) > 200
        x, y = (sum(each) / len(red) for each in zip(*red, strict=True))

        box = await chief.locator(".map").bounding_box()
        await chief.mouse.move(box["x"] + x + 100, box["y"] + y)
        await chief.mouse.down()
        await chief.mouse.move(box["x"] + x + 100, box["y"] + 90, steps=5)
        await chief.wait_for_timeout(200)  # Or the map would glide on.
        await chief.mouse.up()
        await chief.mouse.click(box["x"] + x, box["y"] + 90)
        rows = chief.locator(".leaflet-popup .choice")
        await expect(rows).to_contain_text(ids)
        await rows.first.click(trial=True)
        buttons, popup = [await chief.locator(each).bounding_box() for each in (".over", ".leaflet-popup")]
        assert popup["y"] >= buttons["y"] + buttons["height"]
        await rows.first.click()
        await expect(chief.locator(".record")).to_contain_text(ids[0])
        await is_sound(chief)


@pytest.mark.parametrize("green_at", [SCENE, NEXT_DOOR])
async def test_one_tag_on_two_people_keeps_the_red_and_can_be_parted(green_at):
    async with browsing(stage=Scene) as web:
        web.do("medic-1", "add_victim", tag=A, at=SCENE, name="Sato", **start("red"))
        web.do("medic-2", "add_victim", tag=A, at=green_at, name="Ito", **start("green"))
        page = await web.open("medic-1")
        await eventually(lambda: victims(web)[0]["conflict"])
        await find(page, A)
        await press(page, "Assess again")
        await page.get_by_role("radio", name="Ito").check()
        await press(page, "Continue")
        await assess(page, "Yes")
        await all_sent(page)
        assert categories(web) == {A: "red"}
        await is_sound(page)
        await page.locator(".record .note div:has-text('Ito') + button").click()
        await answer(page, Id_on=B)
        await press(page, "Save")
        await shows(page, f"The other person is now {B}")
        assert [(each["name"], each["category"]) for each in victims(web)] == [
            ("Sato", "red"),
            ("Ito", "green"),
        ]


async def test_the_pages_merge_retract_restore_override_import_and_export():
    async with browsing(stage=Scene) as web:
        for tag in (A, B):
            web.do("medic-1", "add_victim", tag=tag, at=SCENE, **start("yellow"))
        doctor, chief = await web.open("doctor-1"), await web.open("chief", viewport=LAPTOP)
        await eventually(lambda: len(victims(web, "doctor-1")) == 2)
        await find(doctor, A)
        await press(doctor, "Override the category")
        await choose(doctor, "Category", "red")
        await answer(doctor, Reason="pelvis")
        await press(doctor, "Save")
        await eventually(lambda: categories(web, "chief") == {A: "red", B: "yellow"})
        for each in ("Victim list", B, "Correct a mistake", "Merge with another record"):
            await press(chief, each)
        await answer(chief, other_tag=A)
        for each in ("Continue", "Merge"):
            await press(chief, each)
        await eventually(lambda: categories(web, "chief") == {A: "red"})
        await press(chief, "Retract this victim")
        await answer(chief, Reason="a slip")
        await press(chief, "Retract")
        await shows(doctor, "has been retracted")
        await press(chief, "Back")
        await press(chief, f"Restore: {A}")
        await eventually(lambda: categories(web, "chief") == {A: "red"})
        await choose_file(
            chief, "Import", {**picture("more.csv"), "buffer": b"lat,lon,category\n34.49,135.31,green\n"}
        )
        await press(chief, "Import")
        await shows(chief, "New victims: 1.")
        async with chief.expect_download() as table:
            await press(chief, "Export")
        assert len((await (await table.value).path()).read_text().splitlines()) == 3
        async with doctor.expect_download() as record:
            await press(doctor, "Save the record for the hospital (FHIR)")
        assert json.loads((await (await record.value).path()).read_text())["resourceType"] == "Bundle"


async def test_a_record_made_from_afar_leaves_the_victim_where_they_are():
    async with browsing(stage=Scene) as web:
        web.do("medic-1", "add_victim", tag=A, at=NEXT_DOOR, **start("yellow"))
        page = await web.open("medic-1", at=SCENE)
        await find(page, A)
        await press(page, "Assess again")
        await assess(page, "No", "No", "Yes")
        for each in ("Change stage", "Save"):
            await press(page, each)
        await eventually(lambda: victims(web)[0]["stage"] == "in_care")
        assert [[each["lat"], each["lon"]] for each in victims(web)] == [NEXT_DOOR]


async def test_a_baby_s_details_outlast_a_reload_and_their_position_can_be_given_later():
    async with browsing(stage=Scene) as web:
        page = await web.open("medic-1")
        await press(page, "Triage")
        await page.get_by_text("Name, tag, photo or note").click()
        await page.get_by_label("Age", exact=True).fill("6 months")
        await page.get_by_role("combobox", name="Sex").select_option("female")
        await choose_file(page, "Take a photo", picture())
        await expect(page.get_by_alt_text("Photo")).to_be_visible()
        await page.reload()
        await assess(page, "No", "No", "Yes")
        await all_sent(page)
        (baby,) = victims(web)
        assert (baby["sex"], baby["age_months"], baby["lat"]) == ("female", 6, None) and baby["photo_record"]
        for each in ("Details", "Set position"):
            await press(page, each)
        await answer(page, Position="35.491 135.311")
        await press(page, "Save")
        await shows(page, "111 km from the incident")
        for each in ("Cancel", "Set position"):
            await press(page, each)
        await page.locator("dialog .map").click()
        await is_sound(page)
        await press(page, "Save")
        await eventually(lambda: victims(web)[0]["lat"] == pytest.approx(SCENE[0], abs=1e-3))


async def test_whoever_reaches_a_victim_sees_who_they_are_and_what_was_found():
    async with browsing(stage=Scene) as web:
        second = {"protocol": "rts", "answers": {"gcs": 12, "sbp": 80, "rr": 22}}
        web.do("medic-1", "add_victim", tag=A, at=SCENE, name="Sato", note="allergic to penicillin", **second)
        page = await web.open("medic-1", at=SCENE)
        for each in ("Go", "I have arrived"):
            await press(page, each)
        await shows(page, "Finished treating")
        for each in (
            "Sato",
            "allergic to penicillin",
            "Second triage (RTS)",
            "Systolic, mmHg: 80",
            "Trauma score 10",
        ):
            await shows(page, each)
        await press(page, "Open the record")
        await shows(page, "Change stage")
        web.do("medic-1", "add_victim", tag=B, at=SCENE, **start("red"))
        for each in ("Next", "Finished treating", "Go", "Give up this victim"):
            await press(page, each)
        await shows(page, "Nobody else is waiting for you.")
        await press(page, "Go after all")
        await shows(page, f"Going to {B}")


async def test_posts_hospitals_and_ambulances_are_chosen_from_lists_and_corrected():
    async with browsing(stage=Scene) as web:
        web.do("chief", "place_post", name="North", at=SCENE, capacity=8)
        for name in ("East", "West"):
            web.do("chief", "set_hospital", name=name, beds={"red": 5})
        for tag, ambulance in ((A, "A1"), (B, "A2")):
            web.do("chief", "add_victim", tag=tag, at=SCENE, stage="in_care", **start("red"))
            web.do("chief", "add_ambulance", name=ambulance)
        await eventually(lambda: len(web.do("medic-1", "ambulances")["ambulances"]) == 2)
        page, chief = await web.open("medic-1"), await web.open("chief", viewport=LAPTOP)
        await find(page, A)
        for each in ("Change stage", "Save"):
            await press(page, each)
        await all_sent(page)
        await eventually(lambda: victims(web)[0]["stage"] == "at_post")
        assert victims(web)[0]["place"] == "North"
        await find(page, B)
        await press(page, "Change stage")
        await choose(page, "Post or hospital", "Not on the list…")
        await answer(page, called="Nroth")
        await press(page, "Save")
        await shows(page, "no open post is called Nroth")
        await expect(chief.get_by_role("row", name="Nroth (not an open post) 1")).to_be_visible()

        for each in ("Hospitals", f"Send to hospital: {A}", "It has left", "Change hospital: A1"):
            await press(chief, each)
        await choose(chief, "Hospital", "West")
        await press(chief, "Save")
        await eventually(lambda: victims(web)[0]["place"] == "West")
        await page.reload()
        await find(page, B)
        await press(page, "Change stage")
        offered = page.get_by_role("combobox", name="Ambulance").locator("option")
        await expect(offered).to_have_text(["–", "A2", "Not on the list…"])
        await press(chief, "Arrived: A1")
        await eventually(
            lambda: (victims(web)[0]["stage"], victims(web)[0]["place"]) == ("at_hospital", "West")
        )


async def test_the_commander_is_stopped_before_moving_a_post_or_assigning_a_stranger():
    async with browsing(stage=Scene) as web:
        (before,) = web.do("chief", "place_post", name="North", at=SCENE, capacity=8)["posts"]
        chief = await web.open("chief", viewport=LAPTOP)
        await chief.get_by_text("Place a post").click()
        await chief.get_by_label("Name", exact=True).fill("north")
        await chief.locator(".map").click(position={"x": 200, "y": 300})
        await press(chief, "Save")
        await shows(chief, "There is a post called North already.")
        await press(chief, "Change: North")
        await answer(chief, Capacity="12")
        await press(chief, "Save")
        await eventually(lambda: web.do("chief", "posts")["posts"] == [{**before, "capacity": 12}])
        await chief.get_by_text("Assign staff").click()
        await chief.get_by_label("Staff id").fill("medic-11")
        await chief.keyboard.press("Enter")
        await shows(chief, "Nobody called medic-11 has been heard from.")
        await press(chief, "Cancel")
        await press(chief, "Change this incident")
        await answer(chief, Summary="A bus")
        await press(chief, "Save")
        await eventually(lambda: web.do("chief", "show")["summary"] == "A bus")
        assert "medic-11" not in web.do("chief", "show")["participants"]


async def test_closing_warns_and_phones_move_on_once_their_victim_is_saved():
    async with browsing(stage=Scene) as web:
        old = web.do("chief", "show")["id"]
        web.do("chief", "add_victim", at=SCENE, **start("red"))
        chosen = f"localStorage.incident ??= JSON.stringify({old!r})"
        chief, idle = await web.open("chief"), await web.open("medic-1", script=chosen)
        busy = await web.open("medic-2")
        for each in ("Triage", "No"):
            await press(busy, each)
        await press(chief, "Close this incident?")
        await shows(chief, "Still on the scene: 1 victim.")
        await press(chief, "End it anyway")
        await shows(idle, "This incident has been closed")
        await shows(idle, "No incident is going on.")
        await shows(busy, "This incident has been closed")
        await assess(busy, "No", "Yes")
        await eventually(lambda: web.do("chief", "counts", incident=old)["total"] == 2)
        await press(busy, "Support")
        await shows(busy, "nobody would be alerted")
        new = web.do("chief", "open", at=NEXT_DOOR, kind="flood", risk=2, radius_m=100)["id"]
        web.do("chief", "assign", staff=["medic-1", "medic-2"], incident=new)
        await shows(idle, "You are now in: Flood")
        await shows(busy, "Another is going on: Flood")
        for each in ("Support", "Request support"):
            await press(busy, each)
        await shows(idle, "medic-2 needs support.")


async def test_support_without_a_position_is_answered_and_cleared_by_a_helper():
    async with browsing(stage=Scene) as web:
        asker, helper = await web.open("medic-1"), await web.open("doctor-1")
        for each in ("Support", "Request support"):
            await press(asker, each)
        await shows(helper, "medic-1 needs support. Their position is not known.")
        await press(helper, "I am coming")
        await shows(asker, "Coming: doctor-1.")
        await is_sound(helper)
        for each in ("Dealt with", "Clear it"):
            await press(helper, each)
        await shows(asker, "doctor-1 has cleared your request")


async def test_a_photo_goes_to_whom_it_was_chosen_for_and_a_private_message_has_a_reply():
    async with browsing(stage=Scene) as web:
        page, doctor = await web.open("medic-1", script=SLOW_PHOTOS), await web.open("doctor-1")
        await press(page, "Chat")
        await page.locator("select:visible").select_option("staff:doctor-1")
        await choose_file(page, "Send a photo", picture())
        await page.locator("select:visible").select_option("everyone")
        await page.evaluate("goOn()")
        sent = lambda: [each["to"] for each in web.do("medic-1", "messages")["messages"]]  # noqa: E731
        await eventually(sent)
        assert sent() == ["staff:doctor-1"]
        for each in ("Chat (1)", "Reply"):
            await press(doctor, each)
        await doctor.keyboard.type("seen\n")
        await eventually(lambda: sent() == ["staff:doctor-1", "staff:medic-1"])


async def test_the_printouts_total_each_category_and_the_words_are_right():
    async with browsing(stage=Scene) as web:
        incident = web.do("chief", "close")["id"]
        web.do("chief", "reopen", incident=incident)
        web.do("chief", "add_victim", at=SCENE, **start("red"))
        chief = await web.open("chief", script="print = () => { window.isPrinting = true; }")
        await expect(chief.locator(".tiles")).to_be_visible()
        assert (await chief.evaluate(PRINTED))[-1] == ["All", "1", "0", "0", "0", "0", "1"]
        await expect(chief.get_by_role("heading", name="1 victim", exact=True)).to_be_visible()
        await expect(chief.get_by_role("row", name="Reopened")).to_be_visible()
        web.do("chief", "add_victim", note="not yet assessed")
        await press(chief, "Print situation report")
        while not await chief.evaluate("window.isPrinting"):
            await chief.wait_for_timeout(50)
        assert (await chief.evaluate(PRINTED))[-1] == ["All", "1", "0", "0", "0", "0", "1", "2"]
        await press(chief, "日本語")
        await press(chief, "病院・搬送")
        await expect(chief.get_by_label("救急車", exact=True)).to_be_attached()
