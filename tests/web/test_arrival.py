import pytest
from playwright.async_api import expect

from tests.staff import SCENE, start
from tests.web.browsing import browsing, press, shows


@pytest.mark.slow
async def test_after_arriving_the_page_names_the_victim_who_was_reached():
    async with browsing() as web:
        reached = web.do("medic-1", "add_victim", at=SCENE, **start("red"))["id"]
        other = web.do("medic-1", "add_victim", at=[34.492, 135.31], **start("yellow"))["id"]
        page = await web.open("medic-1", at=SCENE)
        await shows(page, f"Next victim {reached}")
        for each in ("Go", "I have arrived"):
            await press(page, each)
        for _ in range(2):
            await shows(page, "Finished treating")
            assert await page.locator("section[aria-live] .id:visible").all_inner_texts() == [reached]
            await page.reload()
        await press(page, "Finished treating")
        await expect(page.locator("section[aria-live] .id:visible")).to_have_text(other)
