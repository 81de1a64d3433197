"""Addresses in the commands and on the pages of callers, dispatchers and staff."""

import asyncio
import json
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pytest
from playwright.async_api import expect

from ndnapp.call.caller.outbox import Outbox
from ndnapp.maps.addresses import find_places
from ndnapp.maps.importing import import_extract
from tests.maps.towns import extract_of, map_of
from tests.support import ndnapp, ndnapp_here
from tests.web.browsing import MARKUP, browsing, is_sound, press, shows


def spot(text):
    (match,) = find_places(text, map_of)
    return match["lat"], match["lon"]


@pytest.fixture
def deployment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ndnapp_here("kgc init")


def test_staff_give_and_see_addresses(deployment, monkeypatch):
    Path("roster.csv").write_text("id,role,agency\nmedic-1,nurse,fire\n")
    ndnapp_here("kgc enrol --roster roster.csv")
    monkeypatch.setenv("NDNAPP_BUNDLE", "kgc/bundles/staff/medic-1.bundle")
    option = f"--map {map_of().path}"
    ndnapp_here(f"incident open --kind fire --risk 3 --at 'central park' {option}")
    added = json.loads(ndnapp_here(f"triage add --category red --at 'Station St 53' --json {option}"))
    assert (added["lat"], added["lon"]) == pytest.approx(spot("53 Station Street"))
    assert added["nearest"] == {
        "name": "53 Station Street",
        "name_ja": "駅前通り 53",
        "kind": "address",
        "distance_m": 0,
    }
    assert "at 53 Station Street" in ndnapp_here(f"triage list {option}")
    assert "They are at 53 Station Street" in ndnapp_here(f"next --at 岬消防署 {option}")
    assert "nearest" not in ndnapp_here("triage list --json")
    ndnapp_here(f"triage add --category red --at 'Station St 530' {option}", expect=2)


@pytest.mark.parametrize(
    ("text", "has_map", "is_placed"),
    [("53 station st", True, True), ("530 station st", True, False), ("53 station st", False, False)],
)
def test_a_call_is_made_whatever_becomes_of_its_address(deployment, text, has_map, is_placed):
    options = "--params", "kgc/public.json", "--outbox", "o.db", "--timeout", 0.1
    said = ndnapp(
        "call", "Fire", "--at", text, "--map", map_of().path if has_map else ".", *options, expect=1
    )
    assert ("Calling anyway" in said.stderr) != is_placed
    with closing(Outbox(Path("o.db"))) as box:
        (call,) = box.calls()
    fix = call.draft.fix
    assert (fix.lat, fix.lon) == spot(text) if is_placed else fix is None


def test_a_call_does_not_wait_for_the_libraries_of_maps():
    script = "import sys, ndnapp.cli.call; print({'shapely', 'numpy', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.slow
async def test_the_pages_of_staff_show_addresses_and_search(tmp_path):
    text = extract_of().read_text()
    for name in ('"Misaki Primary School"', '"Hill Middle School"'):
        text = text.replace(name, quoteattr(f"School {MARKUP}"))
    (tmp_path / "town.osm").write_text(text)
    import_extract(tmp_path / "town.osm", path := tmp_path / "town.map")
    async with browsing(map_path=path) as web:
        phone = await web.open("caller", at=spot("53 Station Street"))
        desk, japanese = await web.open("Misaki"), await web.open("Misaki", name="Desk 2", locale="ja")
        await press(phone, "Fire")
        await press(phone, "Send emergency call")
        await shows(desk, "At 53 Station Street")
        await shows(japanese, "駅前通り 53")
        assert "search" not in web.showcase.servers["caller"].routes
        database = web.showcase.bed.stores["Misaki"].path
        for command in (["list"], ["show", 1]):
            said = await asyncio.to_thread(ndnapp, "dispatch", *command, "--db", database, "--map", path)
            assert "at 53 Station Street" in said.stdout

        async def search(page, text):
            await page.get_by_label("Address or place").fill(text)
            await press(page, "Search")

        await search(desk, "530 station st")
        await shows(desk, "The map has no such address or name.")
        await search(desk, f"school {MARKUP}")
        await shows(desk, "2 places match.")
        await desk.locator(".matches button").first.click()
        await expect(desk.locator(".leaflet-tooltip", has_text=MARKUP)).to_be_in_viewport()
        await is_sound(desk)

        web.do("medic-1", "add_victim", category="red", at=list(spot("Misaki Primary School")))
        doctor, chief = await web.open("doctor-1", at=spot("Central Park")), await web.open("chief")
        await shows(doctor, f"At School {MARKUP}")
        for page in (doctor, chief):
            await search(page, "5 pine st")
            await page.locator(".map").scroll_into_view_if_needed()
            await expect(page.locator(".leaflet-tooltip", has_text="5 Pine Street")).to_be_in_viewport()
            await is_sound(page)
