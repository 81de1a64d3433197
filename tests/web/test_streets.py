"""Blocked streets, on the responder's and the commander's pages."""

import re

import pytest
from playwright.async_api import expect

from tests.maps.spots import EAST_BRIDGE, WEST_BRIDGE, at
from tests.maps.towns import map_of
from tests.staff import start
from tests.web.browsing import MARKUP, browsing, is_sound, press, shows

BY_THE_NEAR_BRIDGE, BY_THE_FAR_BRIDGE = re.compile(r"^3\d\d mOn foot"), re.compile(r"^2\d\d\d mOn foot")


@pytest.mark.slow
async def test_a_responder_and_the_commander_block_the_bridges_and_clear_one():
    async with browsing(map_path=map_of().path) as web:
        web.do("chief", "add_victim", at=at(3, 3), **start("red"))
        chief, medic = await web.open("chief"), await web.open("medic-1", at=at(3, 2))
        on_foot = medic.locator(".heading")
        await expect(on_foot).to_have_text(BY_THE_NEAR_BRIDGE)
        for page, bridge, outcome in (
            (medic, EAST_BRIDGE, BY_THE_FAR_BRIDGE),
            (chief, WEST_BRIDGE, "every way there is blocked"),
        ):
            await page.get_by_text("Block a street").click()
            await page.locator(".map").click(position={"x": 200, "y": 150})
            where = page.get_by_label("Where the obstacle is")
            await expect(where).not_to_have_value("")
            await where.fill("{}, {}".format(*at(*bridge)))
            await page.get_by_label("What is in the way").fill(MARKUP)
            await press(page, "Mark as blocked")
            await shows(medic, outcome)
        await shows(chief, f"Castle Avenue · {MARKUP} · medic-1")
        await shows(chief, "Dotted lines are straight")
        for page in (chief, medic):
            await expect(page.locator(".map")).to_have_attribute("data-blocks", "2")
            await is_sound(page)
        await press(chief, "Clear block: Castle Avenue")
        await expect(on_foot).to_have_text(BY_THE_NEAR_BRIDGE)
