"""The caller's and the dispatcher's pages."""

import asyncio
import sqlite3
import time
from contextlib import closing

import pytest
from playwright.async_api import expect

from tests.support import eventually, ndnapp
from tests.web.browsing import MARKUP, browsing, choose_file, is_sound, picture, press, shows
from tests.web.desks import COUNT_TONES


async def test_a_call_reaches_the_right_dispatcher_and_they_talk(forwarder):
    async with browsing(forwarder) as web:
        desk = await web.open("Misaki", script=COUNT_TONES)
        other_desk = await web.open("Misaki", name="Desk 2")
        east, phone = await web.open("East"), await web.open("caller", at=(34.49, 135.31))
        await press(desk, "Turn the sound on")
        await shows(phone, "34.49000°N, 135.31000°E ±20 m")
        await phone.get_by_label("What has happened?").fill(MARKUP)
        await phone.get_by_text("About you, and a medical note").click()
        await phone.get_by_label("Kept on this phone").fill(f"note {MARKUP}")
        await is_sound(phone)
        await press(phone, "Ambulance")
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")
        for each in (desk, other_desk):
            await shows(each, "1 open, 1 waiting")
            await each.keyboard.press("j")
        await shows(desk, f"note {MARKUP}")
        await shows(desk, "The carrier confirms this area.")
        await shows(east, "0 open, 0 waiting")
        assert await desk.evaluate("tones") > 0

        await desk.keyboard.press("t")
        await shows(phone, "A dispatcher at Misaki has read your call.")
        await shows(other_desk, "Taken by Desk 1.")
        refusal = (
            "import('/static/node.js').then((node) => node.ask('take', {number: 1})).catch((e) => e.message)"
        )
        assert await other_desk.evaluate(refusal) == "Desk 1 has already taken call 1"
        await desk.keyboard.press("r")
        await desk.keyboard.type(f"reply {MARKUP}\n")
        await shows(phone, f"reply {MARKUP}")
        await press(phone, "Someone is trapped")
        await choose_file(phone, "Send a photo", picture())
        await shows(desk, "Someone is trapped")
        await expect(desk.get_by_alt_text("Photo")).to_have_js_property("naturalWidth", 64)
        await press(desk, "Call back")
        await shows(phone, "The office is calling back.")
        await is_sound(phone)
        await is_sound(desk)

        await press(desk, "Open incident")
        await press(desk, "Open incident")
        await shows(desk, "is open.")
        await eventually(lambda: "medical" in [each["kind"] for each in web.do("chief", "list")["incidents"]])
        await press(desk, "Transfer")
        await desk.get_by_label("Office").fill("East")
        await desk.get_by_label("Note").fill(f"why {MARKUP}")
        await press(desk, "Transfer")
        await shows(east, "1 open, 1 waiting")
        await east.keyboard.press("j")
        await shows(east, f"why {MARKUP}")
        await shows(phone, "East")
        await east.keyboard.press("c")
        await east.keyboard.press("Enter")
        await shows(phone, "The office has ended the call.")
        assert await east.locator("#injected").count() == 0

        await phone.clock.install(time=time.time() + 25 * 3600)  # The phone forgets a call after a day.
        await phone.reload()
        await press(phone, "Send emergency call")
        await shows(desk, "1 open, 1 waiting")


@pytest.mark.slow
async def test_a_page_that_loses_its_node_says_so_and_loses_nothing():
    async with browsing() as web:
        server, desk = web.showcase.servers["caller"], await web.open("Misaki")
        phone = await web.open("caller", locale="ja-JP")
        await phone.get_by_text("場所を自分で指定する").click()
        await phone.get_by_label("座標を入力").fill("34.5, 135.315")
        await shows(phone, "34.50000°N, 135.31500°E")
        await phone.get_by_label("何がありましたか").fill("火" * 200 + "終わり")
        await phone.reload()
        options = server.options._replace(port=int(server.address.rsplit(":", 1)[1]))
        await press(phone, "火事")
        await server.__aexit__()
        await shows(phone, "接続が切れました。")
        await press(phone, "通報する")
        await shows(phone, "通報はまだ送られていません")
        async with await web.showcase.new_caller_server(options):
            await shows(phone, "Misakiの本部に通報が届きました")
            await phone.get_by_label("メッセージ").fill("書きかけ")
            await is_sound(phone)
            await shows(desk, "1 open")
            await desk.keyboard.press("j")
            await shows(desk, "火" * 20 + "終わり")  # What did not fit the call came after it.
        await desk.get_by_label("Message").fill("Stay low")
        await press(desk, "Send")
        async with await web.showcase.new_caller_server(options):
            await shows(phone, "Stay low")
            await expect(phone.get_by_label("メッセージ")).to_have_value("書きかけ")
            await expect(phone.get_by_text("ノードとの接続が切れました")).to_have_count(0)
        assert len(web.showcase.bed.stores["Misaki"].calls()) == 1


@pytest.mark.slow
async def test_places_from_the_map_and_unreadable_ones_and_calls_from_one_spot(tmp_path):
    with closing(sqlite3.connect(tiles := tmp_path / "map.mbtiles")) as file, file:
        file.execute("CREATE TABLE metadata AS SELECT 'attribution' name, ? value", (f"Survey {MARKUP}",))
        file.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        file.execute(
            "INSERT INTO tiles VALUES (1, 1, 1, ?)", (picture()["buffer"],)
        )  # The north-east quarter.
    async with browsing(tiles=tiles) as web:
        desk, tapping, typing = await web.open("Misaki"), await web.open("caller"), await web.open("caller")
        await expect(desk.locator("img.leaflet-tile-loaded")).to_have_js_property("naturalWidth", 64)
        await tapping.get_by_text("Set the location yourself").click()
        await asyncio.sleep(0.5)
        await tapping.locator(".map").click()
        await shows(tapping, "The place that you gave: 34.4")
        await typing.get_by_text("Set the location yourself").click()
        await typing.get_by_label("Type coordinates").fill("behind the station")
        await shows(typing, "could not be read")
        for each in (typing, tapping, await web.open("caller", at=(34.4902, 135.3151))):
            await press(each, "Send emergency call")
            await shows(each, "has your call")
        await shows(desk, "2 calls from one spot")
        await desk.keyboard.press("j")
        await shows(desk, "This is only the carrier's circle")
        await shows(desk, "Place as typed: behind the station")
        await is_sound(desk)


@pytest.mark.slow
async def test_a_public_warning_shows_to_those_inside_its_area():
    async with browsing() as web:
        bed = web.showcase.bed
        pages = [
            await web.open("caller", at=(34.49, 135.31), locale="ja"),
            await web.open("medic-1", at=(34.49, 135.31)),
        ]
        outside = await web.open("caller", at=(34.52, 135.29))
        await shows(outside, "34.52000°N")
        command = "warning", "issue", "--event", MARKUP, "--at", "34.49,135.31", "--radius-m", 1000
        env = {
            "NDN_CLIENT_TRANSPORT": bed.network.transport("core"),
            "NDNAPP_BUNDLE": str(bed.office_bundle("Misaki")),
        }
        await asyncio.to_thread(ndnapp, *command, env=env)
        for page, title in zip(pages, ("警報", "Warning"), strict=True):
            await shows(page, f"{title}: {MARKUP}")
            await is_sound(page)
        assert await outside.get_by_text(MARKUP).count() == 0
