"""Calls that are sealed on the phone, in a browser, to real offices."""

import asyncio
import base64
import io
import logging
import re
import struct

import pillow_heif
import pytest
from PIL import Image
from playwright.async_api import expect

from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.views import call_fields, moved_to
from ndnapp.exchange.photos import fit_to_show
from ndnapp.geo import Location
from ndnapp.geo.cells import cells_holding
from tests.support import eventually
from tests.web.browsing import browsing, choose_file, is_sound, needs_libraries, press, shows

pytestmark = pytest.mark.slow

AT = 34.491234, 135.312345
WITHOUT_WASM = "delete globalThis.WebAssembly"
BOTH_WAYS = pytest.mark.parametrize("script", [None, WITHOUT_WASM], ids=["sealed", "plain"])
COUNT_SIGNALS = """
window.signals = [];
navigator.vibrate = () => signals.push("vibrate");
const animate = Element.prototype.animate;
Element.prototype.animate = function (...given) { signals.push("flash"); return animate.apply(this, given); };
"""


@pytest.fixture(autouse=True)
def _libraries():
    needs_libraries()


def heic():
    pillow_heif.from_pillow(Image.new("RGB", (128, 96), "teal")).save(file := io.BytesIO())
    return {"name": "IMG_1.HEIC", "mimeType": "image/heic", "buffer": file.getvalue()}


async def call_from(web, script=None, office="Misaki", at=AT):
    phone = await web.open("caller", at=at, script=script)
    await shows(phone, "Your location:")
    await press(phone, "Send emergency call")
    await shows(phone, f"The {office} office has your call.")
    store = web.showcase.bed.stores[office]
    await eventually(lambda: store.calls()[-1].standing == "owned")
    return phone, store


def said(store, kind=MessageKind.TEXT, mine=False):
    return [
        each
        for each in store.transcript(store.calls()[-1]).whole_call()
        if (each.kind, each.outgoing) == (kind, mine)
    ]


async def test_the_node_is_told_and_keeps_no_place_and_no_word(forwarder, caplog):
    caplog.set_level(logging.DEBUG, "ndnapp")
    async with browsing(forwarder) as web:
        phone, record = await web.open("caller", at=AT), []
        phone.on("request", lambda each: record.append(f"{each.url} {each.headers} {each.post_data}"))
        phone.on("websocket", lambda socket: socket.on("framesent", record.append))
        await phone.reload()
        await phone.get_by_label("What has happened?").fill("Smoke in the kitchen")
        await phone.get_by_text("About you").click()
        await phone.get_by_label("Your name").fill("Hanako Example")
        await phone.get_by_label("Medical note").fill("penicillin")
        await phone.get_by_label("I cannot hear").check()
        await phone.get_by_text("Set the location yourself").click()
        await phone.get_by_label("Address or building").fill("Harbour Flats")
        await phone.get_by_label("Type coordinates").fill("34.492222, 135.313333")
        await shows(phone, "Your phone puts you 142 m from there")
        await is_sound(phone)
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")
        store, desk = web.showcase.bed.stores["Misaki"], await web.open("Misaki")
        await shows(desk, "1 open")
        await desk.keyboard.press("j")
        for words in (
            "Hanako Example",
            "Cannot hear",
            "Harbour Flats",
            "Set by hand",
            "34.49123°N, 135.31234°E ±20 m",
        ):
            await shows(desk, words)
        assert store.calls()[0].verdict == "unverified" and store.calls()[0].assessment.circle
        Dispatcher(store).say(1, "Which floor is it?")
        await shows(phone, "Which floor is it?")
        await choose_file(phone, "Send a photo", heic())
        await phone.context.set_geolocation({"latitude": 34.495555, "longitude": 135.316666, "accuracy": 5})
        await expect(desk.get_by_alt_text("Photo")).to_have_js_property("naturalWidth", 128)
        await shows(desk, "their phone was at 34.4955")
        Dispatcher(store).send_photo(1, photo := fit_to_show(heic()["buffer"]) + bytes(15_000))
        await expect(phone.get_by_alt_text("Photo").last).to_have_js_property("naturalWidth", 128)
        await eventually(
            lambda: all(each.delivered for each in store.transcript(store.calls()[0]).whole_call())
        )
        await is_sound(desk)

        folder, held = web.showcase.bed.network.folder, web.showcase.bed.agents["access"].store
        seen = "\n".join([*record, caplog.text]).encode()
        seen += b"".join(
            base64.b64decode(each + b"==")
            for each in re.findall(rb"[\w+/]{40,}", seen)
            if len(each) % 4 != 1 and b"_" not in each
        )
        seen += (
            b"".join(each.read_bytes() for each in folder.glob("web.db*"))
            + held._database._database.serialize()
        )
        secrets = [b"Smoke in", b"Hanako", b"penicillin", b"Harbour", b"Which floor", photo[:24], b"JFIF"]
        for lat, lon in (AT, (34.492222, 135.313333), (34.495555, 135.316666)):
            secrets += [*(f"{each:.6f}"[:-2].encode() for each in (lat, lon)), struct.pack(">d", lat)]
            secrets += [each.label.encode() for each in cells_holding(Location(lat=lat, lon=lon))]
        at_office = b"".join(
            [store.calls()[0].signed_body, *(e.body for e in store.transcript(store.calls()[0]).whole_call())]
        )
        assert sum(each in at_office for each in secrets) >= 9 and b"\x08\x03119\x85\x20" in seen, (
            "the search works"
        )
        assert [each for each in secrets if each in seen] == []


@BOTH_WAYS
async def test_only_the_phone_can_say_that_it_has_a_reply_and_it_signals_one(script):
    async with browsing() as web:
        phone, store = await call_from(web, COUNT_SIGNALS + (script or ""))
        assert await phone.get_by_text("cannot be sealed on your phone").locator(
            "visible=true"
        ).count() == bool(script)
        for _ in range(9):
            await press(phone, "Yes")
        await phone.evaluate("scrollTo(0, 1e4)")
        Dispatcher(store).say(1, "First")
        await expect(phone.get_by_text("First")).to_be_in_viewport(ratio=1)
        assert {"flash", "vibrate"} <= set(await phone.evaluate("signals"))
        await eventually(lambda: said(store, mine=True)[0].delivered)
        url = phone.url
        await phone.goto("about:blank")
        Dispatcher(store).say(1, "Second")
        await asyncio.sleep(5)
        assert not said(store, mine=True)[1].delivered
        await phone.goto(url)
        await shows(phone, "Second")
        await eventually(lambda: said(store, mine=True)[1].delivered)


@BOTH_WAYS
async def test_replies_wait_on_the_phone_and_a_new_call_abandons_no_live_one(script):
    async with browsing() as web:
        phone, store = await call_from(web, script)
        await phone.route("**/api/*", lambda route: route.abort())
        await press(phone, "Not breathing")
        await shows(phone, "Waiting to be sent")
        await phone.reload()
        await phone.unroute_all()
        await eventually(lambda: [each.text for each in said(store)] == ["Not breathing"])
        await press(phone, "Make a new call")
        await press(phone, "Make a new call")
        await shows(phone, "What do you need?")
        Dispatcher(store).say(1, "Still here")
        await eventually(lambda: said(store, mine=True)[0].delivered)
        await phone.get_by_text("Back to your call").click()
        await shows(phone, "Still here")


async def test_the_page_says_first_that_it_cannot_seal():
    async with browsing() as web:
        await shows(await web.open("caller", at=AT, script=WITHOUT_WASM), "cannot be sealed on your phone")
        phone = await web.open("caller", at=AT, service_workers="block")  # It would have kept the libraries.
        await phone.route("**/vendor/*", lambda route: route.fulfill(status=404))
        await phone.reload()
        await shows(phone, "cannot be sealed on your phone")
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")


async def test_a_conversation_goes_on_at_another_node_and_an_unseen_call_at_another_office():
    async with browsing() as web:
        server = web.showcase.servers["caller"]
        options = server.options._replace(port=int(server.address.rsplit(":", 1)[1]))
        phone, store = await call_from(web)
        await server.__aexit__()
        await press(phone, "Someone is trapped")
        Dispatcher(store).say(1, "Stay low")
        async with await web.showcase.new_caller_server(options, "core"):
            await shows(phone, "Stay low")
            await eventually(lambda: [each.text for each in said(store)] == ["Someone is trapped"])


async def test_a_call_from_outside_every_area_goes_on_to_a_backup_though_the_phone_has_gone():
    async with browsing(backup_m=3000) as web:
        phone, stores = await web.open("caller", at=(34.54, 135.29)), web.showcase.bed.stores
        await shows(phone, "Your location:")
        await press(phone, "Send emergency call")
        await eventually(lambda: web.showcase.bed.agents["access"].status()["orders"] == 4)
        url = phone.url
        await phone.goto("about:blank")
        await eventually(lambda: [each.came_as for each in stores["Misaki"].calls()] == ["backup"])
        await phone.goto(url)
        await eventually(lambda: stores["Misaki"].calls()[0].standing == "owned")


async def test_a_backup_that_takes_an_unseen_call_gets_the_conversation():
    async with browsing(backup_m=5000) as web:
        web.showcase.bed.offices["Misaki"]._news._unseen_after = 2
        phone, _ = await call_from(web)
        await press(phone, "Not breathing")
        east = web.showcase.bed.stores["East"]
        await eventually(east.open_calls)
        await shows(phone, "We are asking the backup offices too.")
        Dispatcher(east).take(1, "ann")
        await shows(phone, "A dispatcher at East has read your call.")
        await eventually(lambda: [each.text for each in said(east)] == ["Not breathing"])
        assert moved_to(east.transcript(east.calls()[0])) is None


@BOTH_WAYS
async def test_a_practice_call_reaches_the_office_and_never_its_queue(script):
    async with browsing() as web:
        phone, store = await web.open("caller", at=AT, script=script), web.showcase.bed.stores["Misaki"]
        await press(phone, "Practise, without calling anyone")
        await expect(phone.get_by_text("Send emergency call")).to_be_hidden()
        await press(phone, "Send a practice call")
        await shows(phone, "A real call would go to the Misaki office.")
        await shows(phone, "no help will come")
        await is_sound(phone)
        assert [call_fields(each)["practice"] for each in store.calls()] == [True] and not store.open_calls()
        await phone.reload()
        await press(phone, "Send emergency call")
        await eventually(store.open_calls)


async def test_a_saved_place_is_one_tap_and_a_changed_anchor_is_warned_of():
    async with browsing() as web:
        phone = await web.open("caller")
        await phone.get_by_text("Set the location yourself").click()
        await phone.get_by_label("Type coordinates").fill("34.5, 135.35")
        await phone.get_by_label("Address or building").fill("Home")
        await phone.get_by_label("Floor or room").fill("4F")
        await press(phone, "Save this place on the phone")
        await phone.evaluate(
            "localStorage['place given'] = 0; localStorage.anchor = '\"another\"'; localStorage.keys = '{}'"
        )
        await phone.reload()
        await shows(phone, "It may be a false one.")
        await press(phone, "⌂ Home")
        await press(phone, "Send emergency call")
        await shows(phone, "The East office has your call.")
        east = web.showcase.bed.stores["East"]
        await eventually(lambda: east.calls()[0].body.details[1:3] == ("Home", "4F"))
        await press(phone, "I trust it")
        await expect(phone.get_by_text("It may be a false one.")).to_have_count(0)
