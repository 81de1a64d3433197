"""Volunteers' browsers at a site."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import pypdfium2
import pytest
from playwright.async_api import expect

from tests.maps.towns import extract_of
from tests.site.sites import NAME, TwoSites
from tests.site.test_cards import picture_of
from tests.staff import SCENE
from tests.support import eventually, ndnapp
from tests.town.test_town import answered_by, running
from tests.web.browsing import DESK, MARKUP, browsing, choose_file, is_sound, press, shows
from tests.web.test_out_of_range import LOSING_ANSWERS, all_sent, assess

pytestmark = pytest.mark.slow
BY_NAME = f"--host-resolver-rules=MAP {NAME} 127.0.0.1", "--ignore-certificate-errors"


async def with_card(web, link, pin, **options):
    page = await web.open(None, url=link, **options)
    await page.get_by_label("PIN").fill(pin)
    await press(page, "Sign in")
    await expect(page.locator(".who")).to_contain_text("·")
    return page


def two_sites(folder, forwarder="embedded"):
    return browsing(forwarder, BY_NAME, stage=lambda forwarder: TwoSites(forwarder, folder))


def link_of(town, name, site="Hall"):
    return f"{town.servers[site].address}/#card={town.cards[name].code}", town.cards[name].pin


@asynccontextmanager
async def one_name_for_both(town):
    """As each site's DNS has it: one address, which leads to whichever site the phone is at."""
    where, open_ones = {"site": "Hall"}, set()

    async def pour(reader, writer):
        try:
            while data := await reader.read(65536):
                writer.write(data)
        except ConnectionError:
            pass
        finally:
            writer.close()

    async def join(reader, writer):
        if not where["site"]:
            writer.close()
            return
        port = town.servers[where["site"]].address.rpartition(":")[2]
        their_reader, their_writer = await asyncio.open_connection("127.0.0.1", port)
        open_ones.update((writer, their_writer))
        await asyncio.gather(pour(reader, their_writer), pour(their_reader, writer))

    def walk_to(site):
        where["site"] = site
        while open_ones:
            open_ones.pop().transport.abort()

    async with await asyncio.start_server(join, "127.0.0.1", 0) as server:
        yield f"https://{NAME}:{server.sockets[0].getsockname()[1]}", walk_to
        walk_to(None)


async def test_a_volunteer_walks_between_two_cut_off_sites_and_nothing_is_lost_or_doubled(
    forwarder, tmp_path
):
    async with (
        two_sites(tmp_path, forwarder) as web,
        one_name_for_both(town := web.showcase) as (address, walk_to),
    ):
        found, card = town.open_incident("ann"), town.cards["ann"]
        await eventually(town.agree)
        town.cut()
        page = await with_card(web, f"{address}/#card={card.code}", card.pin, at=SCENE, script=LOSING_ANSWERS)
        await press(page, "Triage")
        await shows(page, "Ten Second Triage")
        await assess(page, "Yes", note="the hall has it, and the phone does not know")
        chief = town.kit("chief")
        await eventually(lambda: chief.run("victims", {})["victims"])
        walk_to(None)
        await shows(page, "Out of range")
        await press(page, "Triage")
        await assess(page, "Yes", note="on the way")
        await page.evaluate("isLosing = false")
        walk_to("School")
        await expect(page.locator(".who")).to_have_text("ann · Volunteer · School")
        await all_sent(page)
        assert len(chief.run("victims", {})["victims"]) == 1
        town.mend()
        await eventually(town.agree)
        victims = chief.casebook.register(chief.device.incident(found)).in_order()
        assert sorted((e.note[:6], len(e.history), e.history[0].author.name) for e in victims) == [
            ("on the", 1, "ann"),
            ("the ha", 1, "ann"),
        ]


async def test_a_home_screen_app_signs_in_by_a_photo_and_a_commander_withdraws_the_phone(tmp_path):
    async with two_sites(tmp_path) as web:
        (town := web.showcase).open_incident("ann")
        page = await web.open(None, url=f"{town.servers['Hall'].address}/")
        sheet = pypdfium2.PdfDocument(town.folders["Hall"] / "cards/cards.pdf")[0]
        await choose_file(
            page,
            "Photograph the card",
            {"name": "a.png", "mimeType": "image/png", "buffer": picture_of(sheet)},
        )
        await shows(page, "Photograph one card")
        await is_sound(page)
        sheet.set_cropbox(54, 549, 297, 702)  # The first is Ann's.
        await choose_file(
            page,
            "Photograph the card",
            {"name": "a.png", "mimeType": "image/png", "buffer": picture_of(sheet)},
        )
        await expect(page.get_by_label("Card's code")).to_have_value(town.cards["ann"].code)
        await page.get_by_label("PIN").fill(town.cards["ann"].pin)
        await press(page, "Sign in")
        await shows(page, "ann · Volunteer · Hall")

        chief = await with_card(web, *link_of(town, "chief"), viewport=DESK)
        await press(chief, "Staff")
        await shows(chief, "On duty: 2 of 7")
        await is_sound(chief)
        await chief.get_by_role("button", name=re.compile("Has ann lost")).click()
        await press(chief, "Withdraw phone")
        await shows(page, "has been withdrawn")
        await shows(chief, "On duty: 1 of 7")
        await chief.get_by_role("button", name=re.compile("Let ann use")).click()
        await press(chief, "Restore")
        await expect(page.get_by_text("has been withdrawn")).to_be_hidden()


async def test_with_plain_http_a_commander_lets_in_a_member_and_a_walk_in_who_then_work(tmp_path):
    async with two_sites(tmp_path) as web:
        (town := web.showcase).open_incident("doc")
        chief = await with_card(web, *link_of(town, "chief"), viewport=DESK)
        link, sent = link_of(town, "ann")[0].replace("https:", "http:"), []
        page = await web.open(None, url=link)
        page.on("request", lambda request: sent.append(request.post_data or ""))
        await shows(page, "do not type your card's code or PIN here")
        await expect(page.get_by_label("PIN")).to_have_count(0)
        await page.get_by_label("Your name").fill("ann")
        await press(page, "Ask a commander")
        number = await page.locator(".number").inner_text()
        await press(chief, "Let in")
        await chief.get_by_label("The number on their phone").fill(number)
        await press(chief, "Let in")
        await shows(page, "Others on this Wi-Fi can read")

        call = {
            "id": "ab" * 16,
            "number": 1,
            "lat": SCENE[0],
            "lon": SCENE[1],
            "accuracy_m": 10,
            "kind": "fire",
        }
        call |= {"text": MARKUP, "medical_note": "", "name": "", "address": "", "floor": "", "received_at": 0}
        town.kit("desk").run("call_out", {"call": call, "crews": {"ann": ["ann"]}})
        await press(page, "Accepted")
        await page.get_by_label("Type your position").fill("34.4911, 135.3122")
        await press(page, "Share")
        await shows(page, "34.49110°N")
        await press(page, "Triage")
        await assess(page, "Yes")
        await all_sent(page)
        assert [each["lat"] for each in town.kit("desk").run("victims", {})["victims"]] == [34.4911]
        assert sent and not any(town.cards["ann"].code in each for each in sent)
        await is_sound(page)

        await press(chief, "Staff")
        await press(chief, "Admit a helper")
        await chief.locator("dialog").get_by_label("Name").fill("Kim <b>")
        await press(chief, "Admit")
        helper = await web.open(None, url=await chief.locator("dialog .id").inner_text())
        await press(chief, "Done")
        await press(helper, "Chat")
        await helper.get_by_label("Message").fill("I am here")
        await press(helper, "Send")
        await eventually(lambda: "I am here" in str(town.kit("doc").run("messages", {})))
        await chief.get_by_role("button", name=re.compile("Remove Kim <b>")).locator("visible=true").click()
        await press(chief, "Remove")
        await shows(helper, "Ask a commander")


@asynccontextmanager
async def no_stage(_):
    yield None


async def test_in_a_town_of_fifty_five_sign_in_by_card_are_sent_to_calls_and_triage(tmp_path):
    names = [f"v{number:02}" for number in range(50)]
    rows = ["id,role", "chief,commander", "desk,dispatcher", *(f"{each},volunteer" for each in names)]
    (tmp_path / "staff.csv").write_text("\n".join(rows))
    options = "--osm", extract_of(), "--roster", tmp_path / "staff.csv", "--port", 0, "--json"
    made = json.loads(ndnapp("town", "create", folder := tmp_path / "t", *options).stdout)
    cards, five = {each["name"]: each for each in made["cards"]}, names[::10]
    with running(folder) as report:
        programs = {each["name"]: each for each in report["programs"]}
        assert {programs[each]["pid"] for each in cards} == {programs["Staff"]["pid"]}
        async with browsing(stage=no_stage) as web:
            for number, name in enumerate(five, 1):
                at = 34.487 + number / 1000, 135.31
                assert (
                    await asyncio.to_thread(answered_by, folder, report, "--at", f"{at[0]},{at[1]}")
                    == "Misaki"
                )
                link = f"{programs['Staff']['link']}#card={cards[name]['code']}"
                page = await with_card(web, link, cards[name]["pin"], at=at)
                order = "dispatch", "send", number, name, "--bundle", programs["Misaki"]["bundle"]
                await asyncio.to_thread(ndnapp, *order)
                for step in ("Accepted", "Triage"):
                    await press(page, step)
                await assess(page, "Yes", note=f"by {name}")
                await all_sent(page)
    desk = (
        "--bundle",
        programs["desk"]["bundle"],
        "--json",
    )  # With the town stopped, from the site's database.
    authors = {}
    for incident in json.loads(ndnapp("incident", "list", *desk).stdout)["incidents"]:
        within = *desk, "--incident", incident["id"]
        for victim in json.loads(ndnapp("triage", "list", *within).stdout)["victims"]:
            shown = json.loads(ndnapp("triage", "show", victim["id"], *within).stdout)
            authors[victim["note"]] = [each["by"] for each in shown["history"]]
    assert authors == {f"by {each}": [each] for each in five}
