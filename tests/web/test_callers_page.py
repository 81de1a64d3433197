"""The caller's page in a frightened person's hands, and on what phones really do."""

import asyncio
import time

import pytest
from playwright.async_api import expect

from ndnapp.call.messages.body import Mark
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.views import call_fields
from tests.support import eventually, ndnapp
from tests.web.browsing import browsing, is_sound, needs_libraries, press, shows
from tests.web.test_sealed_calls import AT, BOTH_WAYS, COUNT_SIGNALS, call_from, said

pytestmark = pytest.mark.slow

# The phone gives a fix only when the test does, with the age that the test gives.
FIXES_BY_HAND = """
navigator.geolocation.watchPosition = (take) => {
  window.giveFix = (latitude, longitude, age = 0) =>
    take({ coords: { latitude, longitude, accuracy: 7 }, timestamp: Date.now() - 1000 * age });
};
"""
IN_A_PORTAL = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) AppleWebKit/605.1.15 Mobile/15E148"
NO_STORAGE = "Storage.prototype.setItem = () => { throw Error('no storage'); };"


@pytest.fixture(autouse=True)
def _libraries():
    needs_libraries()


async def cut_off(phone):
    await phone.route("**/api/*", lambda route: route.abort())


async def with_clock(web, **options):
    phone = await web.open("caller", **options)
    await phone.clock.install()
    await phone.reload()
    return phone


@BOTH_WAYS
async def test_an_old_fix_goes_with_its_age_and_is_not_verified(script):
    async with browsing() as web:
        phone, store = (
            await web.open("caller", script=FIXES_BY_HAND + (script or "")),
            web.showcase.bed.stores["Misaki"],
        )
        await shows(phone, "What do you need?")
        await phone.evaluate("giveFix(34.49, 135.31, 6 * 3600)")
        await press(phone, "Send emergency call")
        await eventually(lambda: store.calls() and not store.calls()[0].body.awaited)
        call = call_fields(store.calls()[0])
        assert call["location_status"] != "verified" and call["fix_age_s"] == pytest.approx(
            6 * 3600, rel=0.05
        )


@BOTH_WAYS
async def test_a_fix_that_comes_after_the_call_places_it_and_brings_it_to_its_office(script):
    async with browsing() as web:
        phone = await web.open("caller", script=FIXES_BY_HAND + (script or ""))
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")  # By the carrier's circle.
        await shows(phone, "Only your rough area is known")
        await phone.evaluate("giveFix(34.49, 135.331)")
        await expect(phone.get_by_text("The East office has your call.")).to_be_visible(timeout=60_000)
        await shows(phone, "34.49000°N, 135.33100°E")
        await expect(phone.get_by_text("Only your rough area is known")).to_have_count(0)


async def test_a_tap_or_a_key_that_follows_send_reaches_nothing():
    async with browsing() as web:
        phone, store = await with_clock(web, at=AT), web.showcase.bed.stores["Misaki"]
        await shows(phone, "34.49123")
        await phone.clock.pause_at(time.time() + 10)
        box = await phone.get_by_text("Send emergency call").bounding_box()
        await phone.mouse.click(*(finger := (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)))
        await phone.clock.run_for(2600)
        await phone.keyboard.press("Enter")
        # Whatever the size of the phone, the quick reply is now under the finger.
        await phone.get_by_role("button", name="Someone is trapped").evaluate(
            "(button, top) => Object.assign(button.style, { position: 'fixed', left: 0, right: 0, top })",
            f"{finger[1] - 20}px",
        )
        await phone.mouse.click(*finger)
        await phone.clock.run_for(3000)
        await phone.mouse.dblclick(*finger)  # Now it is meant, once.
        await phone.clock.resume()
        await phone.get_by_label("Message").fill("Last")
        await phone.keyboard.press("Enter")
        await eventually(lambda: store.calls() and "Last" in [each.text for each in said(store)])
        assert [each.text for each in said(store)] == ["Someone is trapped", "Last"]


async def test_nothing_of_a_practice_reaches_a_real_call_and_its_end_is_said():
    async with browsing() as web:
        phone, store = await with_clock(web, at=AT), web.showcase.bed.stores["Misaki"]
        await press(phone, "Practise, without calling anyone")
        await press(phone, "Fire")
        await phone.get_by_label("What has happened?").fill("just testing, ignore this")
        await phone.get_by_text("Set the location yourself").click()
        await phone.get_by_label("Type coordinates").fill("34.5, 135.32")
        await phone.clock.fast_forward(125_000)
        await shows(phone, "The practice has ended.")
        await expect(phone.get_by_text("Send emergency call")).to_be_hidden()
        await press(phone, "Make a real call")
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")
        (call,) = store.calls()
        assert (call.body.text, call.body.kind.name, call.body.location.lat) == ("", "OTHER", AT[0])
        assert Mark.PRACTICE not in call.body.marks

        await press(phone, "Make a new call")
        await press(phone, "Make a new call")
        await press(phone, "Practise, without calling anyone")
        await phone.get_by_text("Back to your call").click()
        await shows(phone, "The Misaki office has your call.")
        await expect(phone.get_by_text("no help will come")).to_be_hidden()


@BOTH_WAYS
async def test_a_waiting_call_shows_its_age_and_goes_by_itself_unless_it_is_withdrawn(script):
    async with browsing() as web:
        store, phones = web.showcase.bed.stores["Misaki"], {}
        for words in ("withdrawn", "left alone"):
            phone = phones[words] = await web.open("caller", at=AT, script=script)
            await phone.clock.install(time=time.time() - 2 * 86_400)
            await phone.reload()
            await shows(phone, "34.49123")
            await cut_off(phone)
            await phone.get_by_label("What has happened?").fill(words)
            await press(phone, "Send emergency call")
            await phone.clock.fast_forward(2 * 86_400_000)
            await shows(phone, "You made this call 2 days ago.")
        await press(phones["withdrawn"], "Withdraw this call")
        await press(phones["withdrawn"], "Withdraw the call")
        await shows(phones["withdrawn"], "You have withdrawn this call.")
        for phone in phones.values():
            await phone.unroute_all()
            await expect(phone.get_by_text("No connection.")).to_have_count(0)
        await shows(phones["left alone"], "The Misaki office has your call.")
        await asyncio.sleep(2)
        (call,) = map(call_fields, store.calls())
        assert call["text"] == "left alone" and call["received_at"] - call["made_at"] > 47 * 3600


@BOTH_WAYS
async def test_a_medical_note_arrives_whole_and_the_screen_says_what_was_sent(script):
    async with browsing() as web:
        phone, store = await web.open("caller", at=AT, script=script), web.showcase.bed.stores["Misaki"]
        await phone.get_by_text("About you").click()
        await phone.get_by_label("Medical note").fill(note := "糖尿病 " * 60 + "Allergic to penicillin")
        await press(phone, "Ambulance")
        await press(phone, "Send emergency call")
        await eventually(lambda: store.calls() and store.calls()[0].body.note == note)
        for words in ("Your call: Ambulance", "34.49123°N", "Allergic to penicillin"):
            await expect(phone.get_by_label("Conversation")).to_contain_text(words)
        assert await phone.evaluate("document.activeElement.matches('h2')"), "the focus was dropped"
        await is_sound(phone)


async def test_sound_is_unlocked_when_a_finger_lifts_and_the_screen_is_kept_on_during_a_call():
    as_on_an_iphone = """
      window.unlockedBy = [];
      window.locks = 0;
      navigator.audioSession = { type: "auto" };
      Object.defineProperty(AudioContext.prototype, "state", { value: "suspended" });
      AudioContext.prototype.resume = () => unlockedBy.push(event.type);
      navigator.wakeLock.request = async () => {
        locks++;
        return Object.assign(new EventTarget(), { release: () => locks-- });
      };
    """
    async with browsing() as web:
        phone, store = await call_from(web, as_on_an_iphone)
        assert "pointerup" in await phone.evaluate("unlockedBy")
        assert await phone.evaluate("[locks, navigator.audioSession.type]") == [1, "playback"]
        await shows(phone, "Keep this page open and the screen on.")
        Dispatcher(store).close(1)
        await shows(phone, "The office has ended the call.")
        await phone.wait_for_function("() => locks === 0")


async def test_a_call_from_a_portal_s_window_goes_and_is_carried_to_the_browser():
    async with browsing() as web:
        window, store = (
            await web.open("caller", script=NO_STORAGE, user_agent=IN_A_PORTAL),
            web.showcase.bed.stores["Misaki"],
        )
        await shows(window, "forgets your call when it closes")
        await is_sound(window)
        await window.get_by_label("What has happened?").fill("From the window")
        await press(window, "Send emergency call")
        await shows(window, "The Misaki office has your call.")
        await eventually(lambda: store.calls()[0].standing == "owned")
        await window.context.grant_permissions(["clipboard-read"])
        await press(window, "Copy the link")
        link = await window.evaluate("navigator.clipboard.readText()")
        await window.context.close()

        browser = await web.open("caller", url=link)
        await shows(browser, "Is this your own call")
        assert "#" not in browser.url
        await expect(browser.get_by_text("forgets your call")).to_have_count(0)
        await press(browser, "Go on with my call")
        Dispatcher(store).say(1, "Are you there?")
        await shows(browser, "Are you there?")
        await press(browser, "Yes")
        await eventually(lambda: [each.text for each in said(store)] == ["“Are you there?” → Yes"])
        assert len(store.calls()) == 1
        await shows(await web.open("caller", url=link[:-40]), "This link is damaged.")


@BOTH_WAYS
async def test_a_reload_opens_at_the_newest_message_and_a_dead_office_is_told_of(script):
    async with browsing() as web:
        phone, store = await call_from(web, script)
        for number in range(12):
            Dispatcher(store).say(1, f"Message {number}.")
        await shows(phone, "Message 11.")
        await phone.reload()
        await expect(phone.get_by_text("Message 11.")).to_be_in_viewport(ratio=1)
        await web.showcase.bed.offices["Misaki"].__aexit__()
        await expect(phone.get_by_text("The office is not answering")).to_be_visible(timeout=70_000)


async def test_a_new_warning_flashes_into_view_and_an_expired_one_goes_with_no_node():
    async with browsing() as web:
        phone, bed = await with_clock(web, at=AT, script=COUNT_SIGNALS), web.showcase.bed
        await phone.get_by_text("About you").click()
        await phone.evaluate("scrollTo(0, 1e4)")
        command = "warning", "issue", "--event", "Tsunami", "--at", "34.49,135.31", "--radius-m", 3000
        env = {
            "NDN_CLIENT_TRANSPORT": bed.network.transport("core"),
            "NDNAPP_BUNDLE": str(bed.office_bundle("Misaki")),
        }
        await asyncio.to_thread(ndnapp, *command, env=env)
        await expect(phone.get_by_text("Warning: Tsunami")).to_be_in_viewport()
        assert "flash" in await phone.evaluate("signals")
        await cut_off(phone)
        await shows(phone, "No connection.")
        await phone.clock.fast_forward(3 * 86_400_000)
        await expect(phone.get_by_text("Warning: Tsunami")).to_have_count(0)


async def test_a_yes_that_was_held_up_says_which_question_it_answers():
    async with browsing() as web:
        phone, store = await call_from(web)
        Dispatcher(store).say(1, "Are you alone?")
        await shows(phone, "Are you alone?")
        await cut_off(phone)
        await press(phone, "Yes")
        Dispatcher(store).say(1, "Can we cancel the ambulance?")
        await phone.unroute_all()
        await eventually(lambda: [each.text for each in said(store)] == ["“Are you alone?” → Yes"])


async def test_a_tap_just_after_the_buttons_have_moved_sends_nothing_and_a_reply_shows_on_every_screen():
    async with browsing() as web:
        phone, store = (
            await with_clock(web, at=AT, viewport={"width": 360, "height": 640}),
            web.showcase.bed.stores["Misaki"],
        )
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")
        await press(phone, "Someone is trapped")
        await eventually(lambda: len(said(store)) == 1)
        await phone.clock.pause_at(time.time() + 10)
        await phone.evaluate("scrollTo(0, 1e4)")
        before = await phone.get_by_role("button", name="Yes").bounding_box()
        Dispatcher(store).say(1, "Long words. " * 20)
        while not await phone.get_by_text("Long words.").count():
            await phone.clock.run_for(50)
            await asyncio.sleep(0.05)
        moved = await phone.get_by_role("button", name="Yes").bounding_box()
        assert moved != before
        await phone.mouse.click(moved["x"] + 10, moved["y"] + 10)
        await phone.clock.resume()
        await press(phone, "Not breathing")
        await eventually(lambda: "Not breathing" in [each.text for each in said(store)])
        assert len(said(store)) == 2
        await press(phone, "Make a new call")
        await press(phone, "Make a new call")
        Dispatcher(store).say(1, "Which door?")
        await expect(phone.get_by_role("button", name="Dispatcher: Which door?")).to_be_in_viewport()


async def test_words_from_hours_ago_are_offered_and_not_sent():
    async with browsing() as web:
        phone, store = await with_clock(web, at=AT), web.showcase.bed.stores["Misaki"]
        field = phone.get_by_label("What has happened?")
        await field.fill("just a test")
        await phone.clock.fast_forward(8 * 3_600_000)
        await press(phone, "Use these words")
        await expect(field).to_have_value("just a test")
        await phone.clock.fast_forward(8 * 3_600_000)
        await phone.reload()
        await press(phone, "Send emergency call")
        await eventually(store.calls)
        assert store.calls()[0].body.text == ""
