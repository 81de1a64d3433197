"""An exercise on every page, with real work in the middle of it."""

import os

import pytest
from playwright.async_api import expect

from ndnapp.call.messages.body import Mark
from ndnapp.call.office.exercises import Exercises
from tests.support import IN_POSTER, eventually
from tests.web.browsing import browsing, is_sound, press, shows  # noqa: F401  It marks the module as a browser's.
from tests.web.desks import at_the_office, choose

pytestmark = pytest.mark.slow


async def looks_right(page, name, *, is_striped):
    await expect(page.locator("body.in-exercise")).to_have_count(int(is_striped))
    await is_sound(page)
    if folder := os.environ.get("NDNAPP_SCREENSHOTS"):
        await page.screenshot(path=f"{folder}/exercise-{name}.png")


async def test_every_page_shows_the_mark_a_real_call_stands_out_and_one_action_ends_it():
    async with at_the_office() as office:
        web, store, desk = office.web, office.store, await office.desk()
        sending = web.showcase.sending["Misaki"]
        await desk.get_by_role("button", name="Exercise").click()
        await desk.get_by_label("Name of the exercise").fill("Autumn <b>")
        await desk.get_by_label("East").check()
        await press(desk, "Begin")
        await shows(desk, "EXERCISE: Autumn <b>")
        await eventually(Exercises(office.east).going_on)
        (exercise,) = (each.id for each in Exercises(store).going_on())
        played = [
            await office.caller(f"(EXERCISE) Fire {each}", marks=Mark.PRACTICE, exercise=exercise)
            for each in "AB"
        ]
        await choose(desk, 1)
        await office.caller("My house is burning")  # At the same spot.
        await shows(desk, "REAL CALL 3. This is not the exercise.")
        await expect(desk.locator(".queue button .line:first-child .pill")).to_have_text(
            ["REAL", "EXERCISE", "EXERCISE"]
        )
        await expect(desk.locator(".calls h2")).to_have_text(
            "REAL: 1 open, 1 waitingEXERCISE: 2 open, 2 waiting"
        )
        await shows(desk, "2 calls from one spot")
        await looks_right(desk, "desk-played", is_striped=True)
        await press(desk, "Show")
        await shows(desk, "This call is real.")
        await looks_right(desk, "desk-real", is_striped=False)

        await desk.get_by_role("button", name="Enter a call").click()
        await desk.get_by_label("What has happened?").fill("A player on the radio")
        await desk.get_by_label("Coordinates, or").fill("34.5, 135.3")
        await press(desk, "Save")  # It must be told which it is.
        await desk.get_by_role("radio", name="EXERCISE Autumn").check()
        assert len(store.calls()) == 3
        await desk.wait_for_timeout(800)
        await press(desk, "Save")
        await eventually(lambda: [each.exercise for each in store.calls()[3:]] == [exercise])

        phone = await web.open("medic-1", at=(IN_POSTER.lat, IN_POSTER.lon))
        await sending.send(1, ["medic-1"])
        await press(phone, "Accepted")
        await shows(phone, "EXERCISE: Autumn <b>")
        await sending.send(3, ["medic-1"])
        await expect(phone.locator(".callouts summary .pill")).to_have_text(["REAL", "EXERCISE"])
        await looks_right(phone, "phone-played", is_striped=True)
        await phone.wait_for_timeout(800)
        await phone.get_by_role("button", name="Accepted").first.click()
        await shows(phone, "This is not part of the exercise")
        await looks_right(phone, "phone-real", is_striped=False)

        chief = await web.open("chief")
        await chief.locator("button.choice", has_text="EXERCISE").click()
        await shows(chief, "A REAL incident is going on:")
        await looks_right(chief, "commander", is_striped=True)
        await press(chief, "End the exercise")
        await chief.wait_for_timeout(800)
        await press(chief, "End it")
        await shows(chief, "This was part of an exercise, which has ended.")
        await eventually(
            lambda: all(each.record.ended for each in played) and not Exercises(office.east).going_on()
        )
        await expect(desk.locator(".calls h2")).to_contain_text("1 open")
        await expect(phone.locator(".callouts summary")).to_have_count(1)
        await expect(phone.locator(".pill.real, .pill.exercise")).to_have_count(0)

        await desk.get_by_role("button", name="Export").click()
        await desk.get_by_role("radio", name="Real calls").check()
        async with desk.expect_download() as download:
            await desk.wait_for_timeout(800)
            await press(desk, "Export")
        exported = (await (await download.value).path()).read_text()
        assert "My house is burning" in exported and "Fire" not in exported
