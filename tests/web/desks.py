"""What the tests of the dispatcher's page share."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

from playwright.async_api import expect

from tests.support import IN_POSTER, draft, eventually
from tests.web.browsing import browsing, until_closed

LAPTOP = {"width": 1366, "height": 768}
COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };
"""


class Office:
    """Misaki, with callers who stay."""

    def __init__(self, web, stack):
        self.web, self._stack, self.bed = web, stack, web.showcase.bed
        self.store, self.east = self.bed.stores["Misaki"], self.bed.stores["East"]

    async def desk(self, name="Desk 1", office="Misaki", **options):
        page = await self.web.open(office, name=name, viewport=LAPTOP, script=COUNT_TONES, **options)
        await expect(page.locator(".calls h2")).not_to_be_empty()
        return page

    async def caller(self, text, at=IN_POSTER, **more):
        call = await self._stack.enter_async_context(self.bed.call("access", draft(text, at, **more)))
        await eventually(lambda: call.record.is_settled)
        return call

    def texts(self, number, store=None):
        transcript = (store := store or self.store).transcript(store.by_number(number))
        return [each.text for each in transcript.whole_call() if each.kind == 1]


@asynccontextmanager
async def at_the_office(**options):
    async with browsing(**options) as web, AsyncExitStack() as stack:
        yield Office(web, stack)


async def choose(page, number):
    await page.locator(f'.queue button[data-key="{number}"]').click()
    await expect(page.locator(".chosen h2")).to_contain_text(f"{number} ·")


async def hinder(page, pattern, seconds=0, answers_lost=0):
    """Each request is delayed, and the first so many lose their answers."""
    lost = iter(range(answers_lost))

    async def carry(route):
        async with until_closed(route):
            await asyncio.sleep(seconds)
            if next(lost, None) is None:
                return await route.continue_()
            await route.fetch()
            return await route.abort()

    await page.route(pattern, carry)
