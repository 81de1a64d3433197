"""Browsers at a hall and a school, which run on loopback."""

import asyncio
import json
import re
import socket
from contextlib import ExitStack, closing

import pytest
from playwright.async_api import expect

from ndnapp.kgc.centre import Centre
from ndnapp.kgc.web_authority import certify_server
from ndnapp.town.settings import change_setting
from tests.maps.towns import extract_of
from tests.site.test_phones import BY_NAME, no_stage, with_card
from tests.support import ndnapp
from tests.town.test_town import running
from tests.web.browsing import DESK, MARKUP, browsing, is_sound, press, shows
from tests.web.test_out_of_range import IS_KEPT

pytestmark = pytest.mark.slow


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def two_sites(folder, protocol):
    hall, school, port = folder / "hall", folder / "school", free_port()
    options = "--municipality", "Misaki", "--port", 0, "--at", "34.49,135.31", "--json"
    made = json.loads(ndnapp("town", "create", hall, "--osm", extract_of(), *options).stdout)
    ndnapp(
        "town",
        "site",
        hall,
        "School",
        "--out",
        school,
        "--at",
        "34.485,135.305",
        "--link",
        f"{protocol}://127.0.0.1:{port}",
    )
    change_setting(hall, "listen", f"127.0.0.1:{port}")
    change_setting(school, "listen", f"127.0.0.1:{free_port()}")
    settings = school / "town.toml"
    settings.write_text(settings.read_text().replace('host = "0.0.0.0"', 'host = "127.0.0.1"'))
    return hall, school, {each["name"]: each for each in made["cards"]}


def links(report):
    return {each["name"]: each["link"] for each in report["programs"]}


async def test_at_a_cut_off_site_the_staff_learn_of_a_call_only_if_its_caller_chooses(tmp_path):
    hall, school, cards = two_sites(tmp_path, "tcp")
    async with browsing(flags=BY_NAME, stage=no_stage) as web:
        with ExitStack() as stack:
            at_school = links(stack.enter_context(running(school)))
            shy, open_ = [
                await web.open(None, url=at_school["School"].replace("https:", "http:")) for _ in "12"
            ]
            for page, words in ((shy, "a private matter"), (open_, f"My leg {MARKUP}")):
                await shows(page, "No office can be reached from here")
                await page.get_by_label("What has happened?").fill(words)
                await press(page, "Send emergency call")
                await shows(page, "We will keep trying")
            await expect(shy.get_by_text("Tell the staff here")).to_have_count(0)
            card = cards["paramedic"]
            medic = await with_card(web, f"{at_school['Staff']}#card={card['code']}", card["pin"])
            await shows(shy, "Tell the staff here")
            await press(open_, "Tell the staff here")
            await press(open_, "Yes")
            await shows(medic, f"My leg {MARKUP}")
            await shows(open_, "Nobody has answered yet")
            await is_sound(medic)
            await is_sound(open_)
            await press(medic, "I am going")
            await shows(open_, "A member of the staff here has answered you")
            assert "private matter" not in await medic.inner_text("body")
            assert not any(b"private matter" in e.read_bytes() for e in school.rglob("*") if e.is_file())

            at_hall = links(stack.enter_context(running(hall)))
            for page in (shy, open_):
                await expect(page.get_by_text("The Misaki office has your call.")).to_be_visible(
                    timeout=60_000
                )
                await expect(page.get_by_text("No office can be reached")).to_be_hidden()
            desk = await web.open(None, url=at_hall["Misaki"], viewport=DESK)
            await shows(desk, "2 open")
            await expect(desk.get_by_text("Cut off: School")).to_have_count(0)
            board = await desk.context.new_page()
            await board.goto(await desk.get_by_role("link", name="Sites").evaluate("link => link.href"))
            await shows(board, "Hall – School · Cable or Wi-Fi")
            await is_sound(board)
            await board.screenshot(path=tmp_path / "board.png")
            await open_.screenshot(path=tmp_path / "caller.png")
            await medic.screenshot(path=tmp_path / "medic.png")


async def test_the_dispatcher_sees_a_site_go_and_come_back(tmp_path):
    hall, school, _ = two_sites(tmp_path, "udp")
    async with browsing(stage=no_stage) as web:
        with running(hall) as report:
            desk = await web.open(None, url=links(report)["Misaki"], viewport=DESK)
            await shows(desk, "Cut off: School")
            with running(school):
                await expect(desk.get_by_text("Cut off: School")).to_have_count(0)
                answered = await asyncio.to_thread(
                    ndnapp,
                    *("call", "--practice", "--params", school / "public.json", "--json"),
                    env={"NDN_CLIENT_TRANSPORT": report["forwarder"], "HOME": str(tmp_path)},
                )
                assert json.loads(answered.stdout)["office"] == "Misaki"
                await shows(desk, "0 open")
            await expect(desk.get_by_text("Cut off: School")).to_be_visible(timeout=180_000)


async def test_a_call_that_waits_under_https_goes_on_over_plain_http_when_the_certificate_lapses(tmp_path):
    hall, school, _ = two_sites(tmp_path, "udp")
    with closing(Centre(hall / "kgc")) as centre:
        (school / "pages.pem").write_bytes(
            certify_server(centre.web_authority(), ["sos.internal"], 25 / 86_400)
        )
    async with browsing(flags=BY_NAME, stage=no_stage) as web:
        with running(school) as report:
            page = await web.open(None, url=(secure := links(report)["School"]), at=(34.4901, 135.3101))
            await page.evaluate(IS_KEPT)
            await page.get_by_label("What has happened?").fill("Water is rising")
            await press(page, "Send emergency call")
            await shows(page, "No office can be reached from here")
            # This browser takes any certificate, so the test refuses for it what a phone would.
            await page.add_init_script("""if (location.protocol === "https:") {
                const real = fetch;
                window.fetch = (url, ...rest) =>
                    `${url}`.includes("/api/") ? Promise.reject(TypeError()) : real(url, ...rest);
            }""")
            await page.goto(secure.replace("https:", "http:"))  # Where the portal now leads.
            await page.get_by_role("link", name="Open my earlier call").click(timeout=40_000)
            await page.get_by_role("link", name="Go on with my call").click()
            await press(page, "Go on with my call")
            assert re.match("http://sos.internal", page.url)
            with running(hall) as at_hall:
                await expect(page.get_by_text("The Misaki office has your call.")).to_be_visible(
                    timeout=60_000
                )
                office = next(each["bundle"] for each in at_hall["programs"] if each["name"] == "Misaki")
                assert (
                    ndnapp("dispatch", "list", "--bundle", office, "--json").stdout.count("Water is rising")
                    == 1
                )
