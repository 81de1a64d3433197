"""The commander's list, hospitals, chat and situation report."""

import pypdfium2
import pytest
from playwright.async_api import expect

from ndnapp.testbed.bench.taps import made_up_details
from ndnapp.triage.tag_id import id_of
from tests.staff import SCENE, start
from tests.support import eventually
from tests.web.browsing import MARKUP, PHONE, browsing, is_sound, press, shows

pytestmark = pytest.mark.slow


async def test_the_commander_sends_a_victim_to_hospital_and_answers_a_plea():
    async with browsing() as web:
        first, _ = (
            web.do("medic-1", "add_victim", stage="at_post", name=name, **start("red"))["id"]
            for name in (MARKUP, "Sato")
        )
        chief = await web.open("chief")
        await press(chief, "Hospitals")
        await shows(chief, "No bed is left for 2 victims.")
        for title, fields in (
            ("Set a hospital's beds", {"Hospital": MARKUP, "Red": "1"}),
            ("Add an ambulance", {"Ambulance": "A1"}),
        ):
            await chief.get_by_text(title).click()
            for label, text in fields.items():
                await chief.get_by_label(label, exact=True).fill(text)
            await chief.keyboard.press("Enter")
        await shows(chief, f"Suggested: {MARKUP}")
        await expect(chief.get_by_role("row", name="A1 Free")).to_be_visible()
        await press(chief, f"Send to hospital: {first}")
        await press(chief, "It has left")
        await press(chief, "Arrived: A1")
        await eventually(lambda: web.do("medic-1", "victim", victim=first)["stage"] == "at_hospital")
        assert web.do("medic-1", "victim", victim=first)["place"] == MARKUP
        await is_sound(chief)

        web.do("medic-1", "support", at=SCENE, text="two more hands")
        web.do("medic-1", "send", text="hello")
        await shows(chief, "two more hands")
        await shows(chief, "Chat (1)")
        await press(chief, "Reply")
        await shows(chief, "hello")
        await chief.get_by_label("Message").fill("coming")
        await press(chief, "Send")
        last = lambda: web.do("medic-1", "messages")["messages"][-1]  # noqa: E731
        await eventually(lambda: (last()["text"], last()["to"]) == ("coming", "staff:medic-1"))
        await chief.set_viewport_size(PHONE)
        for view in ("Chat", "Victim list", "Hospitals"):
            await press(chief, view)
            await is_sound(chief)

        wall = await web.open("chief", url=web.showcase.link("chief", view_only=True))
        await press(wall, "Victim list")
        await shows(wall, first)
        assert "Sato" not in await wall.content()


async def test_two_thousand_victims_are_sorted_searched_and_reported_on_one_page():
    async with browsing() as web:
        for name in set(web.showcase.crew.responders) - {"chief"}:
            await web.showcase.crew.stop(name)
        chief = web.showcase.crew.responders["chief"]
        records = (
            {"tag": id_of(n), "category": "red", "stage": "at_post", **made_up_details(n)}
            for n in range(2000)
        )
        chief.commands.casebook.write(chief.device.incident(None), *records)
        for number in range(20):
            web.do("chief", "set_hospital", name=f"{number} {'General ' * 11}H", beds={"red": 10})
            web.do("chief", "place_post", name=f"{number} {'North ' * 15}P", at=SCENE)
            web.do("chief", "update", resource=f"{number} {'blankets ' * 4}R", count=3)
        page = await web.open("chief", script="print = () => { window.isPrinting = true; }")
        await press(page, "Victim list")
        await shows(page, "Matches: 2000")
        for _ in range(2):
            await press(page, "Paper tag number")
        await expect(page.locator(".sheet tbody tr").first).to_contain_text("T-1999")
        await page.get_by_role("searchbox", name="Search").fill("ＴＡＮＡＫＡ t-1235")
        await shows(page, "Matches: 1")
        await expect(page.locator(".sheet tbody tr")).to_contain_text(["Tanaka 1235"])
        await press(page, "Print situation report")
        while not await page.evaluate("window.isPrinting"):
            await page.wait_for_timeout(50)
        (sheet,) = pypdfium2.PdfDocument(await page.pdf(format="Letter"))
        text = sheet.get_textpage().get_text_range()
        assert all(
            each in text for each in ("2000 victims", "Without a bed: 1800", "12 more", "Needing support")
        )
