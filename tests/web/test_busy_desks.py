"""Two dispatchers on a busy day: no word is lost, and no action falls on another call."""

import asyncio
import re

import pytest
from playwright.async_api import expect

from ndnapp.base import timers
from ndnapp.call.messages.body import NOWHERE, Kind
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.geo import Location
from tests.maps.towns import map_of
from tests.support import IN_POSTER, draft, eventually
from tests.web.browsing import browsing, is_sound, picture, press, shows  # noqa: F401
from tests.web.desks import COUNT_TONES, at_the_office, choose, hinder
from tests.web.test_desk import called

pytestmark = pytest.mark.slow


async def test_typing_goes_on_as_typing_when_a_colleague_takes_the_call():
    async with at_the_office() as office:
        for text, metres in (("First", 0), ("Second", 500)):
            await office.caller(text, IN_POSTER.moved(metres, 0))
        desk = await office.desk()
        await choose(desk, 2)
        await desk.get_by_label("Message").click()
        await desk.keyboard.type("Hello. ")
        Dispatcher(office.store).take(2, "Desk 2")
        await shows(desk, "Taken by Desk 2.")
        await desk.keyboard.type("Keep calm and wait\n", delay=30)
        await expect(desk.get_by_label("Message")).to_have_value("Hello. Keep calm and wait")
        await shows(desk, "Desk 2 has already taken this call.")
        await desk.reload()
        await expect(desk.get_by_label("Message")).to_be_focused()
        await choose(desk, 1)  # Words that are typed at the queue are no shortcuts either.
        await desk.keyboard.type("Hi, can you stay there\n", delay=30)
        await shows(desk, "You are not in a field")
        assert [(each.taken_by, each.closed_at) for each in office.store.calls()] == [
            (None, None),
            ("Desk 2", None),
        ]
        assert office.texts(1) == office.texts(2) == []


async def test_a_close_is_undone_by_a_dispatcher_and_by_words_that_cross_it():
    async with at_the_office() as office:
        phone, desk = await called(office.web, "He has fallen"), await office.desk()
        await choose(desk, 1)

        async def close():
            await desk.keyboard.press("c")
            await desk.keyboard.press("Enter")
            await shows(desk, "0 open")

        await phone.context.set_offline(True)
        await phone.get_by_label("Message").fill("He stopped breathing")
        await press(phone, "Send")
        await close()
        tones = await desk.evaluate("tones")
        await phone.context.set_offline(False)
        await shows(desk, "1 open, 1 waiting")
        await shows(desk, "He stopped breathing")
        await shows(phone, "Received")
        await expect(phone.get_by_label("Message")).to_be_visible()
        assert await desk.evaluate("tones") > tones

        await close()
        await shows(phone, "The office has ended the call.")
        await desk.keyboard.press("o")
        await shows(desk, "1 open, 0 waiting")
        await expect(phone.get_by_label("Message")).to_be_visible()
        await expect(phone.get_by_text("The office has ended the call.")).to_have_count(0)


async def test_words_that_come_while_close_is_being_confirmed_stop_it():
    async with at_the_office() as office:
        call, desk = await office.caller("A fall"), await office.desk()
        await choose(desk, 1)
        await press(desk, "Close")
        call.say("He stopped breathing")
        await eventually(lambda: office.texts(1))
        await press(desk.locator("dialog"), "Close")
        await shows(desk, "something that you have not seen")
        assert office.store.open_calls()


async def test_a_call_that_a_backup_takes_says_where_it_went():
    async with at_the_office(backup_m=10_000) as office:
        async with office.bed.call("access", draft("Smoke")) as call:
            await eventually(lambda: call.record.is_settled)
            call.say("Flat 12, baby inside")
            await eventually(lambda: office.texts(1))
        desk, east = await office.desk(), await office.desk(office="East")
        await choose(desk, 1)
        await eventually(office.east.open_calls, 60)
        await choose(east, 1)
        await east.keyboard.press("t")
        await shows(desk, "Call 1: Taken over by East")
        await expect(desk.locator(".chosen")).to_contain_text("Smoke")
        await shows(east, "Flat 12, baby inside")
        await desk.reload()
        await shows(desk, "Call 1: Taken over by East")


async def test_a_transfer_shows_its_outcome_and_each_message_once():
    async with at_the_office() as office:
        call, desk = await office.caller("A fall"), await office.desk()
        east = await office.desk("Ben", "East", locale="ja")
        call.say("By the river")
        call.send_photo(picture()["buffer"])
        await choose(desk, 1)
        await shows(desk, "By the river")
        await desk.keyboard.press("1")
        await desk.keyboard.press("x")
        await desk.get_by_label("Office", exact=True).fill("Eats")
        await shows(desk, "No office near this one has that name.")
        await desk.get_by_label("Office", exact=True).fill("east")
        await desk.get_by_label("Note").fill("Your side")
        await desk.keyboard.press("Enter")
        await shows(desk, "Call 1: Transferred to East")
        await choose(east, 1)
        await shows(east, "メモ: Your side")
        await expect(east.locator(".queue")).to_contain_text("緊急")
        await expect(east.locator(".thread img")).to_have_js_property("naturalWidth", 64)
        await eventually(
            lambda: call.record.answer.office == "East" and all(e.delivered for e in call.messages())
        )
        await expect(east.locator(".thread").get_by_text("By the river")).to_have_count(1)
        await east.locator(".thread").focus()
        await east.keyboard.press("Tab")
        await east.keyboard.press("Enter")
        assert (await east.locator("dialog img").bounding_box())["height"] > 500
        await desk.get_by_label("Show", exact=True).select_option("history")
        await expect(desk.locator(".queue")).to_contain_text("Transferred to East")
        await is_sound(desk)


async def test_on_a_slow_link_each_reply_goes_once_and_an_entered_call_is_made_once_and_selected():
    async with at_the_office() as office:
        await office.caller("First")
        desk = await office.desk()
        await choose(desk, 1)
        await hinder(desk, "**/api/*", 2.6)
        await hinder(desk, "**/api/say", 2.6, answers_lost=1)
        await hinder(desk, "**/api/enter", answers_lost=1)
        await desk.get_by_label("Message").click()
        await desk.keyboard.type("One\nTwo\n")
        await eventually(lambda: len(office.texts(1)) >= 2)
        await press(desk, "Enter a call")
        await desk.get_by_label("What has happened?").fill("By phone")
        await desk.get_by_label("Coordinates, or").fill("34.5, 135.3")
        await press(desk, "Save")
        await expect(desk.locator("dialog")).to_have_count(0)
        await press(desk, "Send help")
        await shows(desk, "Send help to call 2")
        assert (office.texts(1), len(office.store.calls())) == (["One", "Two"], 2)


async def test_close_warns_of_a_crew_whose_alarm_goes_on_and_whose_card_has_one_answer(monkeypatch):
    monkeypatch.setattr(timers, "CREW_SILENCE", 3)
    async with at_the_office(map_path=map_of().path) as office:
        call, desk = await office.caller("A fall", kind=Kind.AMBULANCE), await office.desk()
        medic = await office.web.open("medic-1", script=COUNT_TONES)
        await office.web.showcase.sending["Misaki"].send(1, ["medic-1"])
        await shows(medic, "Nearest on the map")
        await medic.get_by_text("A fall").click()
        call.say("Not breathing")
        call.move_to(IN_POSTER.moved(300, 90))
        await shows(medic, "Not breathing")
        await shows(medic, "The caller has moved 300 m")
        assert await medic.evaluate("tones")
        await choose(desk, 1)
        await shows(desk, "Not breathing")
        await press(desk, "Close")
        await shows(desk, "medic-1 has not answered.")
        await press(desk.locator("dialog"), "Close")
        await shows(desk, "0 open")
        await shows(desk, "Those sent have not taken on call 1.")
        await press(medic, "Accepted")
        await expect(desk.get_by_text("Those sent have not")).to_have_count(0)


async def test_a_crew_that_is_sent_to_a_new_incident_answers_with_one_tap():
    async with at_the_office() as office:
        await office.caller("Far away", IN_POSTER.moved(2500, 0))
        medic = await office.web.open("medic-1")
        await office.web.showcase.sending["Misaki"].send(1, ["medic-1"])
        await shows(medic, "Far away")
        await expect(medic.get_by_role("button", name=re.compile("^Accept"))).to_have_count(1)


async def test_a_place_is_shown_with_its_town_before_it_is_saved_and_can_be_corrected():
    async with at_the_office(map_path=map_of().path) as office:
        Dispatcher(office.store).enter("Somewhere", NOWHERE, kind=Kind.FIRE)
        desk = await office.desk()
        await choose(desk, 1)
        await desk.keyboard.press("p")
        place = desk.get_by_label("Coordinates, or")
        await place.fill("34.49, 135.36")
        await shows(desk, "2.7 km outside your area. It lies in the area of East.")
        await desk.keyboard.press("Enter")
        await shows(desk, "Choose the place from the list")
        await place.fill("Harbour Avenue")
        await expect(desk.get_by_role("radio")).to_have_count(2)
        await is_sound(desk)
        await place.fill("12 Plum Street")
        await expect(desk.locator("dialog .tick")).to_have_text([re.compile("12.*Misaki")])
        assert not office.store.by_number(1).facts.has_place
        await desk.keyboard.press("Enter")
        await shows(desk, "Desk 1 set this place.")
        await press(desk, "Send help")
        await desk.get_by_label("medic-1").check()
        await press(desk.locator("dialog"), "Send help")
        await eventually(office.store.crews_out)


async def test_search_finds_the_street_and_the_kind_in_the_pages_language():
    async with at_the_office(map_path=map_of().path) as office:
        for kind, metres in ((Kind.FIRE, 0), (Kind.AMBULANCE, 700)):
            Dispatcher(office.store).enter("Help", IN_POSTER.moved(metres, 180), kind=kind)
        desk = await office.desk(locale="ja")
        street = re.search(r"[A-Z][a-z]+|\w+通り", await desk.locator(".queue .words").last.inner_text())[0]
        for words, number in (("火事", 1), (street, 2)):
            await desk.locator(".calls input").fill(words)
            await expect(desk.locator(".queue button")).to_have_text([re.compile(f"^{number} ·")])


async def test_a_dozen_waiting_calls_fit_above_taken_ones_and_no_button_moves():
    async with at_the_office() as office:
        for number in range(1, 21):
            Dispatcher(office.store).enter("A wall has come down. " * 60, IN_POSTER.moved(150 * number, 0))
        for number in range(1, 6):
            Dispatcher(office.store).take(number, "Desk 2")
        desk = await office.desk()
        await expect(desk.locator(".queue button").first).to_contain_text("6 ·")
        await expect(desk.locator(".queue .waiting").nth(11)).to_be_in_viewport(ratio=1)
        await choose(desk, 6)
        take, send = (desk.get_by_role("button", name=each, exact=True) for each in ("Take", "Send help"))
        places = [await each.bounding_box() for each in (take, send)]
        for _ in range(2):
            await desk.mouse.click(places[0]["x"] + 20, places[0]["y"] + 15)
            await shows(desk, "Taken by Desk 1.")
            await asyncio.sleep(0.9)
        await expect(send).to_be_in_viewport(ratio=1)
        assert [await each.bounding_box() for each in (take, send)] == places
        assert (office.store.by_number(6).taken_by, office.store.by_number(6).priority) == (
            "Desk 1",
            "normal",
        )
        await is_sound(desk)


async def test_escape_loses_nothing():
    async with at_the_office() as office:
        desk = await office.desk()
        find = desk.get_by_label("Find a call")
        await find.fill("harbour")
        await find.dispatch_event("keydown", {"key": "Escape", "isComposing": True, "bubbles": True})
        await expect(find).to_be_focused()
        await desk.keyboard.press("Escape")
        await expect(find).not_to_be_focused()
        await expect(find).to_have_value("harbour")
        await desk.keyboard.press("n")
        await desk.keyboard.type("Half a call")
        await desk.keyboard.press("Escape")
        await desk.keyboard.press("n")
        await expect(desk.get_by_label("What has happened?")).to_have_value("Half a call")


async def test_a_new_incident_is_new_and_others_are_named_by_what_they_are():
    async with at_the_office() as office:
        office.web.do(
            "chief", "open", at=[34.51, 135.31], kind="fire", risk=3, radius_m=300, summary="Timber yard"
        )
        await eventually(lambda: len(office.web.do("desk", "list")["incidents"]) == 2)
        await office.caller("Smoke", Location(lat=34.5115, lon=135.31), kind=Kind.FIRE)
        desk = await office.desk()
        await choose(desk, 1)
        await press(desk, "Join calls")
        await expect(desk.locator("dialog option").nth(1)).to_have_text(
            re.compile("^Fire · Timber yard.*167 m away")
        )
        await press(desk.locator("dialog"), "Join calls")
        await shows(desk, "A new incident for call 1 is open.")
        assert len(office.web.do("desk", "list")["incidents"]) == 3
        Dispatcher(office.store).close(1)
        await expect(desk.get_by_text("A new incident for")).to_have_count(0)
        await desk.get_by_label("Show", exact=True).select_option("history")
        await expect(desk.locator(".queue")).to_contain_text("Closed")


async def test_a_page_says_that_it_slept_and_shows_nothing_once_its_sign_in_is_revoked():
    async with at_the_office() as office:
        await office.caller("Secret words")
        desk = await office.desk()
        await choose(desk, 1)
        assert (await desk.evaluate("navigator.locks.query()"))["held"]
        await desk.clock.install()
        await desk.reload()
        await shows(desk, "Secret words")
        await desk.clock.fast_forward(600_000)
        await shows(desk, "could not ring")
        office.web.showcase.servers["Misaki"].sign_ins.end(
            await desk.evaluate("JSON.parse(localStorage.token)")
        )
        await shows(desk, "You are not signed in.")
        await expect(desk.get_by_text("Secret words")).to_have_count(0)


async def test_later_words_show_in_the_queue_and_the_keyboard_keeps_its_place():
    async with at_the_office() as office:
        await office.caller("Gas")
        call, desk = await office.caller("Fence is leaning", IN_POSTER.moved(500, 0)), await office.desk()
        for key in ("w", "s", "Tab", "Escape", "j"):
            await desk.keyboard.press(key)
            await asyncio.sleep(0.3)
        await expect(desk.locator('.queue [data-key="2"]')).to_be_focused()
        await desk.keyboard.press("w")
        await expect(desk.locator('.queue [data-key="1"]')).to_be_focused()
        call.say("Not breathing")
        await expect(desk.locator('.queue [data-key="2"]')).to_contain_text(
            re.compile("Not breathing.*New message")
        )


async def test_a_call_whose_place_is_not_on_the_map_is_saved_and_a_street_is_not_made_a_house():
    async with at_the_office(map_path=map_of().path) as office:
        desk = await office.desk()
        await desk.keyboard.press("n")
        await desk.get_by_label("What has happened?").fill("A fall")
        await desk.get_by_label("Coordinates, or").fill("behind the old shrine")
        await desk.get_by_label("Save it with no place").check()
        await press(desk, "Save")
        await shows(desk, "Place unknown")
        await desk.keyboard.press("p")
        await desk.get_by_label("Coordinates, or").fill("Cedar Street")
        await shows(desk, "Only somewhere within")
        await desk.keyboard.press("Enter")
        await shows(desk, "Desk 1 set this place.")
        await office.web.showcase.sending["Misaki"].send(1, ["medic-1"])
        await eventually(lambda: office.web.do("medic-1", "callouts")["callouts"])
        (card,) = office.web.do("medic-1", "callouts")["callouts"]
        assert (card["address"], card["nearest"]) == ("behind the old shrine", "")
        await press(desk, "Recall medic-1")
        await press(desk.locator("dialog"), "Recall medic-1")
        await shows(desk, "Recalled: medic-1")
