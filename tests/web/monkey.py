"""A seeded monkey for a page. It does what people and networks do, on a clock that only it moves.

A page's own monkey adds that page's actions, notes what each was meant to do, and compares that with what was stored.
"""

import asyncio
import random
import time

from tests.web.browsing import PHONE, until_closed

DELIBERATE_MS = 3100


class Monkey:
    steps = 12

    def __init__(self, web, seed):
        self.web, self.rng, self.seed = web, random.Random(seed), seed
        self.story, self.link = [], "up"
        self._network_rng = random.Random(f"{seed} network")

    def actions(self):
        """Each with its weight."""
        return {self.reload: 2, self.other_tab: 1, self.change_link: 3, self.wait_minutes: 1}

    async def open(self, url, script=None, **options):
        self.url, options = url, {"viewport": PHONE, "service_workers": "block", **options}
        self.context = await self.web.browser.new_context(**options)
        self.context.on(
            "weberror", lambda error: self.web.faults.append(f"seed {self.seed}: {error.error.stack}")
        )
        await self.context.clock.install(time=(now := time.time()))
        await self.context.clock.pause_at(now + 5)
        await self.context.route("**/api/*", self._carry)
        if script:
            await self.context.add_init_script(script)
        self.page = await self.context.new_page()
        await self.page.goto(url)
        await self.loaded()

    async def loaded(self):
        """When the page is ready to be used."""

    async def _carry(self, route):
        async with until_closed(route):
            if self.link == "down":
                return await route.abort()
            if self.link == "losing answers" and self._network_rng.random() < 0.4:
                await route.fetch()
                return await route.abort()
            if self.link == "slow":
                await asyncio.sleep(self._network_rng.uniform(0, 0.3))
            await route.continue_()
        return None

    async def pass_time(self, milliseconds):
        await self.context.clock.fast_forward(int(milliseconds))

    async def until(self, condition, seconds=60):
        """With the page's clock going about as fast as the real one."""
        deadline = time.monotonic() + seconds
        while not await condition():
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.05)
            await self.pass_time(250)
        return True

    async def tap(self, name):
        """As a finger does, at a point, and often twice. False if there is no such button."""
        await self.pass_time(DELIBERATE_MS)
        # In one turn of the page, so that nothing moves between looking and tapping.
        point = await self.page.evaluate(_LOOK_AND_TAP, name)
        if not point:
            return False
        self.story.append(f"tap {name}")
        if self.rng.random() < 0.6:
            is_still_there = await self.page.evaluate(_IS_QUICKLY_FREE, point)
            await self.pass_time(gap := self.rng.uniform(30, 600 if is_still_there else 2600))
            await self.page.mouse.click(*point)
            self.story.append(f"again after {gap:.0f} ms")
        return True

    async def reload(self):
        await self.page.reload()
        await self.loaded()

    async def other_tab(self):
        """The first stays open."""
        others = [each for each in self.context.pages if each is not self.page]
        self.page = others[0] if others else await self.context.new_page()
        await self.page.goto(self.url)
        await self.loaded()

    async def change_link(self):
        self.link = self.rng.choice(["up", "down", "losing answers", "slow"])
        self.story.append(self.link)

    async def wait_minutes(self):
        await self.pass_time(60_000 * self.rng.choice([1, 3, 40]))

    async def play(self):
        for _ in range(self.steps):
            actions = await self.possible()
            (action,) = self.rng.choices(list(actions), list(actions.values()))
            self.story.append(action.__name__)
            await action()
        self.link = "up"

    async def possible(self):
        return self.actions()


# After a moment, a tap on the same button, or on the next of a run of questions, is meant.
_IS_QUICKLY_FREE = """([x, y]) =>
  document.elementsFromPoint(x, y).includes(tapped) || tapped.hasAttribute("data-in-a-run")"""
_LOOK_AND_TAP = """(name) => {
  const within = document.querySelector("dialog[open]") ?? document;
  const button = [...within.querySelectorAll("button")].findLast((e) => e.checkVisibility() && e.textContent === name);
  if (!button || button.disabled) return null;
  button.scrollIntoView({ block: "center" });
  const { left, top, width, height } = button.getBoundingClientRect();
  const [clientX, clientY] = [left + width / 2, top + height / 2];
  if (!button.contains(document.elementFromPoint(clientX, clientY))) return null;
  window.tapped = button;
  button.focus({ preventScroll: true });
  button.dispatchEvent(new MouseEvent("click", { bubbles: true, cancelable: true, detail: 1, clientX, clientY }));
  return [clientX, clientY];
}"""
