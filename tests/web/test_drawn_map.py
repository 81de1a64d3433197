import asyncio

import pytest
from playwright.async_api import expect

from tests.maps.towns import map_of
from tests.web.browsing import browsing, is_sound, press, shows

pytestmark = pytest.mark.slow

NOTE_NAMES = """
window.written = new Set();
const { fillText } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.fillText = function (...given) {
  written.add(given[0]);
  fillText.apply(this, given);
};"""

SLOW_FIX = """
const watch = navigator.geolocation.watchPosition.bind(navigator.geolocation);
navigator.geolocation.watchPosition = (...given) => setTimeout(watch, 1500, ...given);"""


async def has_written(page, name):
    for _ in range(200):
        if name in await page.evaluate("[...written]"):
            return True
        await asyncio.sleep(0.1)
    return False


async def test_the_dispatcher_sees_the_caller_s_street_in_the_page_s_language():
    async with browsing(map_path=map_of().path) as web:
        phone = await web.open("caller", at=(34.49, 135.31))
        await press(phone, "Send emergency call")
        await shows(phone, "has your call")
        for locale, street in (("en", "Station Street"), ("ja", "駅前通り")):
            desk = await web.open("Misaki", script=NOTE_NAMES, locale=locale)
            await shows(desk, "© OpenStreetMap contributors")
            await expect(desk.locator("canvas.streets")).to_have_attribute("aria-busy", "false")
            await desk.keyboard.press("j")
            assert await has_written(desk, street), await desk.evaluate("[...written]")
        await is_sound(desk)


async def test_what_a_caller_fetches_does_not_depend_on_where_they_are_or_look():
    async with browsing(map_path=map_of().path) as web:
        fetched = []
        for at, zooms, fix in (((34.484, 135.303), 0, SLOW_FIX), ((34.497, 135.318), 3, "")):
            phone = await web.open("caller", at=at, script=NOTE_NAMES + fix, service_workers="block")
            fetched.append(urls := [])
            phone.on("request", lambda each, urls=urls: "/tiles/" in each.url and urls.append(each.url))
            await shows(phone, "Your location:")
            await phone.get_by_text("Set the location yourself").click()
            # Until it has its size, the canvas lacks nothing and so is not busy.
            await phone.wait_for_function("() => [...written].some((name) => name.endsWith('Street'))")
            await expect(phone.locator("canvas.streets")).to_have_attribute("aria-busy", "false")
            for _ in range(zooms):
                await phone.locator(".leaflet-control-zoom-in").click()
                await phone.locator(".map").press("ArrowLeft")
            await expect(phone.locator("canvas.streets")).to_have_attribute("aria-busy", "false")
            assert any(each.endswith("Street") for each in await phone.evaluate("[...written]"))
        assert fetched[0] == fetched[1] and 1 < len(fetched[0]) <= 36
