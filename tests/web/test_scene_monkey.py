"""Whatever three responders and a commander do, the counts, list, map and printout show what they meant."""

import asyncio
import random
from collections import Counter
from dataclasses import dataclass, replace

import pytest

from ndnapp.triage.vocabulary import CATEGORIES
from tests.staff import SCENE
from tests.support import eventually
from tests.web.browsing import DESK, browsing, close
from tests.web.monkey import Monkey
from tests.web.scene import STAFF, Scene

TAPS = {
    "green": ["Yes", "Save"],
    "red": ["No", "Yes", "40"],
    "yellow": ["No", "Yes", "20", "Yes", "Yes"],
    "black": ["No", "No", "No"],
}
SPOTS = [(round(SCENE[0] + north, 4), SCENE[1]) for north in (0, 0.0001, 0.0017)]
STEPS = 16
_TEXTS = """(selector) =>
  [...document.querySelectorAll(selector)].filter((each) => each.checkVisibility()).map((each) => each.textContent)"""
_FIX = "import('/pages/common/device.js').then(({ device }) => device.fix)"
_WAITING = "import('/pages/common/shelf.js').then(({ shelf }) => shelf.all()).then((all) => all.length)"
_KEEP_THE_MAP = """document.addEventListener("load", ({ target }) => {
  if (target.src?.endsWith("/leaflet.js")) L.Map.addInitHook(function () { window.map ??= this; });
}, true)"""
_MARKS = """() => Object.values(map._layers).filter(({ options }) => options.victims)
  .map(({ options }) => [options.category, options.victims])"""
_PRINTED = """() => { dispatchEvent(new Event("beforeprint"));
  return [...document.querySelectorAll(".report tr")].map((row) => [...row.cells].map((each) => each.textContent)); }"""


@dataclass
class Meant:
    name: str
    category: str
    at: tuple = ()
    id: str = ""
    stage: str = "found"
    records: int = 1
    is_retracted: bool = False


class Member(Monkey):
    def __init__(self, web, seed, name, victims):
        super().__init__(web, f"{seed} {name}")
        self.name, self.victims = name, victims

    async def open(self, url, script=None, **options):
        await super().open(url, script, **options)
        self.url = url.partition("#")[0]  # The link is spent.

    async def texts(self, selector):
        return await self.page.evaluate(_TEXTS, selector)

    async def sees(self, selector, text="", seconds=30):
        async def is_shown():
            return any(text in each for each in await self.texts(selector))

        return await self.until(is_shown, seconds)

    async def must_tap(self, *names):
        for name in names:
            assert await self.until(lambda name=name: self.tap(name), 30), f"{self.name} cannot tap {name}"

    async def open_someone(self):
        """One whose every record this page shows, so that what is then recorded of them has one meaning."""
        if not (known := [each for each in self.victims if not each.is_retracted]):
            return None
        victim = self.rng.choice(known)

        async def is_whole():
            card = "".join(await self.texts(".record > .row"))
            return victim.id in card and len(await self.texts(".record .list > li")) == victim.records

        return victim if await self.look_up(victim) and await self.until(is_whole, 1.5) else None

    async def has_recorded(self, victim):
        victim.records += 1

        async def is_shown():
            return len(await self.texts(".record .list > li")) >= victim.records

        assert await self.until(is_shown), f"{self.name} is not shown their record of {victim.name}"

    async def change_stage(self):
        if victim := await self.open_someone():
            await self.must_tap("Change stage")
            victim.stage = self.rng.choice(["found", "in_care", "at_post"])
            await self.page.locator("dialog[open] select").first.select_option(victim.stage)
            await self.must_tap("Save")
            await self.has_recorded(victim)


class Responder(Member):
    begun = None

    def actions(self):
        own = {self.begin: 4, self.triage: 9, self.reassess: 5, self.be_called_away: 2, self.change_stage: 3}
        return {**super().actions(), **own, self.walk: 2}

    async def start(self):
        self.at = self.rng.choice(SPOTS)
        place = {"latitude": self.at[0], "longitude": self.at[1]}
        await self.open(self.web.showcase.link(self.name), geolocation=place, permissions=["geolocation"])

    async def loaded(self):
        async def is_located():
            return await self.page.evaluate(_FIX) == list(self.at)

        assert await self.sees("nav.tabs") and await self.until(is_located)

    async def walk(self):
        self.at = self.rng.choice(SPOTS)
        await self.context.set_geolocation({"latitude": self.at[0], "longitude": self.at[1]})
        await self.loaded()

    async def begin(self):
        await self.must_tap("Triage")
        if self.begun:
            return
        self.begun = Meant(f"{self.name}/{len(self.story)}.", self.rng.choice(list(TAPS)))
        self.taps_left = list(TAPS[self.begun.category])
        await self.page.get_by_text("Name, tag, photo or note").evaluate(
            "(each) => { each.parentNode.open = true; }"
        )
        name = self.page.get_by_label("Full name")
        assert await name.input_value() == ""
        await name.fill(self.begun.name)
        for _ in range(self.rng.randrange(len(self.taps_left))):
            await self.must_tap(self.taps_left.pop(0))

    async def triage(self):
        await self.begin()
        await self.must_tap(*self.taps_left)
        assert await self.sees(".saved")
        (tag,) = await self.texts(".saved .id")
        self.victims.append(replace(self.begun, id=tag, at=self.at))
        self.begun = None

    async def look_up(self, victim):
        await self.must_tap("Tags")
        await self.page.get_by_label("Tag id").fill(victim.id)
        await self.must_tap("Find")

        async def is_read():
            return not await self.page.get_by_label("Tag id").input_value()

        return await self.until(is_read)

    async def reassess(self):
        if victim := await self.open_someone():
            victim.category = self.rng.choice(list(TAPS))
            await self.must_tap("Assess again", *TAPS[victim.category])
            await self.has_recorded(victim)

    async def be_called_away(self):
        if await self.open_someone():
            await self.must_tap("Assess again", "No")


class Commander(Member):
    def actions(self):
        return {**super().actions(), self.change_stage: 4, self.retract: 3}

    async def start(self):
        await self.open(self.web.showcase.link(self.name), _KEEP_THE_MAP, viewport=DESK)

    async def loaded(self):
        assert await self.sees("nav.views button", "Victim list")

    async def look_up(self, victim):
        await self.tap("Back")
        await self.must_tap("Victim list")
        return await self.sees(".sheet tbody", victim.id, 1.5) and await self.tap(victim.id)

    async def retract(self):
        self.link = "up"
        if not (victim := await self.open_someone()) or await self.page.evaluate(_WAITING):
            return
        await self.must_tap("Correct a mistake", "Retract this victim")
        await self.page.get_by_label("Reason").fill("a slip")
        await self.must_tap("Retract")
        victim.is_retracted = True
        assert await self.sees(".record", "has been retracted")

    async def differences(self):
        """Of each view in turn, given time to catch up."""
        meant = {each.id: each for each in self.victims if not each.is_retracted}
        totals = [str(Counter(each.category for each in meant.values())[c]) for c in CATEGORIES]
        on_field = {tag for tag, each in meant.items() if each.stage != "at_post"}

        def has_rows(rows, with_place):
            return len(rows) == len(meant) and all(
                any(all(word in row.lower() for word in words(each, with_place)) for row in rows)
                for each in meant.values()
            )

        async def counts():
            return await self.texts(".tiles strong") == totals

        async def the_map():
            marks = await self.page.evaluate(_MARKS)
            most_urgent = [
                min((meant[t].category for t in tags if t in meant), key=CATEGORIES.index, default="")
                for _, tags in marks
            ]
            return sorted(t for _, tags in marks for t in tags) == sorted(on_field) and most_urgent == [
                c for c, _ in marks
            ]

        async def printout():
            rows = await self.page.evaluate(_PRINTED)
            listed = [" ".join(row) for row in rows if row[0][5:6] == "-" and "°" in "".join(row)]
            return ["All", *totals, str(len(meant))] in rows and has_rows(listed, with_place=True)

        async def the_list():
            return has_rows(await self.texts(".sheet tbody tr"), with_place=False)

        await self.tap("Back")
        for view, checks in (("Map", (counts, the_map, printout)), ("Victim list", (the_list,))):
            await self.must_tap(view)
            for check in checks:
                if not await self.until(check, 20):
                    yield check.__name__


def words(victim, with_place):
    said = [victim.id.lower(), victim.name, victim.category, victim.stage.replace("_", " ")]
    return said + [f"{victim.at[0]:.5f}°n"] * with_place


async def new_incident(web):
    for each in web.do("chief", "list")["incidents"]:
        web.do("chief", "close", incident=each["id"])
    incident = web.do("chief", "open", at=SCENE, kind="accident", risk=3, radius_m=300, separate=True)["id"]
    web.do("chief", "assign", staff=list(STAFF))
    web.do("chief", "place_post", name="North", at=SCENE)
    devices = [each.device for each in web.showcase.crew.responders.values()]
    await eventually(lambda: all([each.id for each in device.going_on()] == [incident] for device in devices))
    await eventually(lambda: all(web.do(name, "posts")["posts"] for name in STAFF))


async def play_seed(web, seed):
    await new_incident(web)
    rng, victims, story = random.Random(seed), [], []
    chief, *responders = everyone = [
        (Commander if name == "chief" else Responder)(web, seed, name, victims) for name in STAFF
    ]
    try:
        await asyncio.gather(*(each.start() for each in everyone))
        for _ in range(STEPS):
            actions = (member := rng.choice(everyone)).actions()
            (action,) = rng.choices(list(actions), list(actions.values()))
            story.append(f"{member.name} {action.__name__}")
            await action()
        for each in everyone:
            each.link = "up"
        for each in responders:
            if each.begun:
                await each.triage()
        for each in everyone:

            async def is_sent(page=each.page):
                return not await page.evaluate(_WAITING)

            assert await each.until(is_sent), f"something still waits with {each.name}"
        assert [each async for each in chief.differences()] == [], (victims, web.do("chief", "victims"))
    except AssertionError as error:
        raise AssertionError(f"seed {seed}, after {story}, {[each.story for each in everyone]}") from error
    finally:
        for context in web.browser.contexts:
            await close(context)


async def play(seeds):
    async with browsing(stage=Scene) as web:
        for seed in seeds:
            await play_seed(web, seed)


@pytest.mark.slow
async def test_the_commander_sees_what_was_meant():
    await play(range(2))


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("first", range(0, 200, 5))
async def test_200_seeds(first):
    await play(range(first, first + 5))
