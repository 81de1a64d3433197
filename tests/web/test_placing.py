"""The caller's place picker sends the place that the caller meant, and says what it will send."""

import json
import re

import pytest
from playwright.async_api import expect

from ndnapp.geo.location import Location
from ndnapp.maps.addresses import location_of, only_match
from tests.maps.towns import map_of
from tests.support import eventually
from tests.web.browsing import PHONE, browsing, is_sound, press, shows

pytestmark = pytest.mark.slow

HERE, ELSEWHERE = (34.49, 135.31), (34.5, 135.35)
ADDRESS = "19 Station Street"
OLD_FIX = """
const coords = { latitude: 34.49, longitude: 135.31, accuracy: 7 };
const position = { coords, timestamp: Date.now() - 6.1 * 3600_000 };
navigator.geolocation.watchPosition = (take) => setTimeout(take, 0, position);"""


async def editing(web, **options):
    phone = await web.open("caller", service_workers="block", **options)
    await phone.get_by_text("Set the location yourself").click()
    return phone


async def stored(phone, **values):
    await phone.evaluate(
        "(all) => Object.assign(localStorage, all)", {key: json.dumps(each) for key, each in values.items()}
    )
    await phone.reload()


async def sent(web, phone, office="Misaki"):
    store = web.showcase.bed.stores[office]
    before = len(store.calls())
    await press(phone, "Send emergency call")
    await shows(phone, f"The {office} office has your call.")
    await eventually(lambda: len(store.calls()) > before and store.calls()[-1].body.details.address)
    return store.calls()[-1].body


async def has_send_in_view(phone):
    await phone.evaluate("scrollTo(0, 0)")
    box = await phone.get_by_role("button", name="Send emergency call").bounding_box()
    return box["y"] + box["height"] <= PHONE["height"]


def offers(phone):
    return phone.get_by_role("group", name="Places that match").get_by_role("button")


def metres(body, lat, lon):
    return body.location.distance_m(Location(lat=lat, lon=lon))


async def test_an_old_fix_is_shown_with_its_age():
    async with browsing() as web:
        phone = await web.open("caller", script=OLD_FIX)
        await shows(phone, "Where your phone was 6 hours ago: 34.49000°N")
        await expect(phone.get_by_text("Your location:")).to_have_count(0)


async def test_an_address_is_picked_from_a_list_that_tells_the_node_nothing():
    async with browsing(map_path=map_of().path) as web:
        phone, asked = await web.open("caller", service_workers="block"), []
        phone.on("request", lambda each: asked.append(f"{each.url} {each.post_data}"))
        await phone.reload()
        await shows(phone, "location is not known")
        assert not [each for each in asked if "addresses.json" in each]
        await phone.get_by_text("Set the location yourself").click()
        field = phone.get_by_label("Address or building")
        await field.press_sequentially("stat")
        await expect(offers(phone)).to_have_count(6)
        await field.press_sequentially("ion st 19")
        await expect(offers(phone)).to_have_count(1)
        await field.press("Enter")
        await shows(phone, "Not picked from the list, so sent only as words: station st 19")
        await is_sound(phone)
        await field.dispatch_event("keydown", {"key": "ArrowDown", "isComposing": True})
        await expect(field).to_be_focused()
        await field.press("ArrowDown")
        await phone.keyboard.press("Enter")
        await expect(phone.get_by_text("We send this address, with its point")).to_be_focused()
        body = await sent(web, phone)
        assert body.location.distance_m(location_of(only_match(ADDRESS, map_of))) < 2
        assert body.details.address.startswith(ADDRESS)
        assert len([each for each in asked if "addresses.json" in each]) == 1
        assert not [each for each in asked if "station" in each.lower()]


async def test_either_field_leads_to_the_list_and_a_changed_address_loses_its_point():
    async with browsing(map_path=map_of().path) as web:
        phone = await editing(web)
        await phone.get_by_label("Type coordinates").fill("駅前通り１９")
        await offers(phone).filter(has_text=ADDRESS).click()
        await shows(phone, "The place that you gave:")
        await phone.get_by_label("Address or building").fill("21 Station Street")
        await shows(phone, "sent only as words: 21 Station Street")
        await expect(phone.get_by_text("The place that you gave:")).to_have_count(0)


async def test_a_saved_place_takes_the_fix_only_if_the_caller_is_there():
    async with browsing() as web:
        phone = await web.open("caller", at=HERE)
        for name in ("Mother", "Home"):
            await phone.reload()
            await shows(phone, "Your location:")
            await phone.get_by_text("Set the location yourself").click()
            await phone.get_by_label("Address or building").fill(name)
            if name == "Home":
                await phone.get_by_label("I am at this place now").check()
            await phone.get_by_role("button", name="Save this place").click()
            await shows(phone, f"⌂ {name}")
            assert json.loads(await phone.evaluate("localStorage.places"))[0]["place"] == (
                {"lat": HERE[0], "lon": HERE[1], "accuracy_m": 20} if name == "Home" else None
            )
        await phone.context.set_geolocation({"latitude": ELSEWHERE[0], "longitude": ELSEWHERE[1]})
        await phone.reload()
        await press(phone, "⌂ Home")
        assert metres(await sent(web, phone), *HERE) < 1


async def test_a_point_that_an_earlier_release_took_from_the_phone_is_asked_about():
    async with browsing() as web:
        phone = await web.open("caller")
        point = {"lat": ELSEWHERE[0], "lon": ELSEWHERE[1]}
        places = [{"address": "Tapped", "floor": "", "place": point}]
        places += [
            {"address": f"{n} {'Long Road ' * 7}".strip(), "floor": "", "place": point | {"accuracy_m": 9}}
            for n in range(7)
        ]
        await stored(phone, places=places)
        await press(phone, f"⌂ {places[1]['address']}")
        await shows(phone, "The saved point may be wrong")
        assert await has_send_in_view(phone)
        await is_sound(phone)
        await press(phone, "I saved it there")
        await expect(phone.get_by_text("The place that you gave: 34.50000°N")).to_be_focused()
        await press(phone, "⌂ Tapped")
        assert metres(await sent(web, phone, "East"), *ELSEWHERE) < 1


async def test_a_place_given_long_ago_is_kept_at_that_spot_and_asked_about_elsewhere():
    drafts = {"draft place": "34.4901, 135.31", "draft address": "Home", "draft floor": "4F"}
    async with browsing() as web:
        there, away = await web.open("caller", at=HERE), await web.open("caller", at=ELSEWHERE)
        for phone in (there, away):
            await stored(phone, **drafts, **{"place given": await phone.evaluate("Date.now() - 35 * 60e3")})
        await shows(there, "±20 m Home")
        assert (await sent(web, there)).details[1:3] == ("Home", "4F")
        await shows(away, "You gave Home 35 min ago.")
        await away.reload()
        await press(away, "I am still there")
        assert metres(await sent(web, away), 34.4901, 135.31) < 1


async def test_links_and_the_page_s_own_form_are_read_and_far_numbers_are_questioned():
    async with browsing() as web:
        phone = await editing(web)
        field = phone.get_by_label("Type coordinates")
        for form in (
            "maps.apple.com/?ll={},{}&q=Dropped%20Pin",
            "google.com/maps/place/{},{}",
            "geo:{},{}?z=17",
            "({}, {})",
            "I am here: https://maps.google.com/?q={},{} please come",
            "{}°N, {}°E ±12 m",
        ):
            await field.fill("")
            await shows(phone, "location is not known")
            await field.fill(form.format("34.4910", "135.3110"))
            await shows(phone, "The place that you gave: 34.49100°N, 135.31100°E")
        await field.fill("135.31, 34.49")
        await shows(phone, "we swapped the two numbers")
        await field.fill("-34.49, 135.31")
        await press(phone, "Use 34.49000°N, 135.31000°E")
        await expect(field).to_have_value("34.490000, 135.310000")
        await field.fill("47.166, 9.5097")
        await shows(phone, "km away. Check the numbers.")
        await press(phone, "Send emergency call")
        await shows(phone, "Sent. No office has it yet.")  # Neither of this town's offices covers it.
        await expect(phone.get_by_role("list", name="Conversation")).to_contain_text("47.16600°N, 9.50970°E")


async def test_swapped_numbers_are_put_right_with_one_tap():
    async with browsing() as web:
        phone = await editing(web, at=(47.17, 9.51))
        await phone.get_by_label("Type coordinates").fill("9.5097, 47.1660")
        await shows(phone, "The two numbers look swapped.")
        assert await has_send_in_view(phone)
        await press(phone, "Use 47.16600°N, 9.50970°E")
        await shows(phone, "The place that you gave: 47.16600°N, 9.50970°E")


async def test_a_key_drops_a_pin_and_the_map_says_what_a_tap_will_do():
    async with browsing() as web:
        phone = await editing(web, at=HERE)
        await shows(phone, "Your location:")
        await phone.locator(".map").press("Enter")
        field = phone.get_by_label("Type coordinates")
        await expect(field).to_have_value(re.compile(r"34\.4(90|89)\d+, 135\.3(10|09)\d+"))
        pinned = await field.input_value()
        for _ in range(5):
            await phone.get_by_role("button", name="Zoom out").click()
        await shows(phone, "Tap to zoom in. Then tap your place.")
        await phone.locator(".map").click()
        await shows(phone, "Tap the map to put the pin there.")
        await expect(field).to_have_value(pinned)


async def test_the_zoom_buttons_speak_the_page_s_language():
    async with browsing() as web:
        phone = await web.open("caller", locale="ja", service_workers="block")
        words = 'export default { "Zoom in": "拡大" };'
        await phone.route(
            "**/japanese.js", lambda each: each.fulfill(body=words, content_type="text/javascript")
        )
        await phone.reload()
        await expect(phone.locator(".leaflet-control-zoom-in")).to_have_attribute("aria-label", "拡大")


async def test_nothing_picked_or_saved_in_a_practice_reaches_a_real_call():
    async with browsing(map_path=map_of().path) as web:
        phone = await editing(web, at=HERE)
        await press(phone, "Practise, without calling anyone")
        await phone.get_by_label("Address or building").fill(ADDRESS)
        await offers(phone).first.click()
        await press(phone, "Save this place on the phone")
        await shows(phone, f"⌂ {ADDRESS}")
        await press(phone, "Make a real call")
        await shows(phone, "Your location:")
        await expect(phone.get_by_text(ADDRESS).locator("visible=true")).to_have_count(0)
        await phone.get_by_label("Address or building").fill(ADDRESS)
        await shows(phone, "Not picked from the list")


async def test_enter_picks_the_one_match_a_slip_is_offered_it_and_a_stray_tap_does_not_undo_it():
    async with browsing(map_path=map_of().path) as web:
        phone = await editing(web)
        field = phone.get_by_label("Address or building")
        await field.fill("19 Statoin Street")
        await expect(offers(phone).first).to_contain_text(ADDRESS)
        await field.press("Enter")
        await shows(phone, "No exact match.")
        await field.fill(ADDRESS)
        await field.press("Enter")
        await shows(phone, "We send this address, with its point on the map.")
        await phone.locator(".map").click(position={"x": 300, "y": 180})
        await press(phone, "Cancel")
        meant = location_of(only_match(ADDRESS, map_of))
        assert metres(await sent(web, phone), meant.lat, meant.lon) < 3
