"""The dispatcher's page with hundreds of open calls, in headless Chromium."""

import statistics
import time

from ndnapp.call.caller.outbox import Draft
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.geo.location import Location
from ndnapp.testbed.bench.pages import QUIET_BROWSER, chromium_path
from ndnapp.testbed.demo.showcase import Showcase

# From the browser's own stamp on the event, so that waiting behind other work counts, to after the next frame.
_TIME_ANSWERS = """() => { window.answers = [];
    for (const type of ["keydown", "click"]) addEventListener(type, (event) => answers.push(new Promise(
        (resolve) => requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - event.timeStamp)))
    )), true); }"""
_WHEN_SHOWN = """(number) => { window.queued = new Promise((resolve) => new MutationObserver((_, observer) => {
    if (!document.querySelector(`.queue [data-key="${number}"]`)) return;
    observer.disconnect();
    requestAnimationFrame(() => resolve(Date.now()));
}).observe(document.querySelector(".queue"), {childList: true, subtree: true})); }"""


def _place(number: int) -> Location:
    """On a spiral, so that few share a spot."""
    return Location(lat=34.495, lon=135.305).moved(90 * number**0.5, 137.5 * number)


async def bench_full_desk(forwarder: str, open_calls: int, tries: int) -> dict[str, float]:
    from playwright.async_api import async_playwright

    timings: dict[str, list[float]] = {"key": [], "tap": [], "new_call": []}
    async with async_playwright() as playwright, Showcase(forwarder) as showcase:
        store = showcase.bed.stores["Misaki"]
        with store.atomically():
            for number in range(open_calls):
                Dispatcher(store).enter(f"The house at number {number} has fallen in", _place(number))
        browser = await playwright.chromium.launch(executable_path=chromium_path(), args=QUIET_BROWSER)
        desk = await browser.new_page(viewport={"width": 1366, "height": 768})
        await desk.goto(showcase.link("Misaki"))
        await desk.get_by_text(f"{open_calls} open").wait_for()
        await desk.evaluate(_TIME_ANSWERS)
        for number in range(1, tries + 1):
            await desk.keyboard.press("j")
            timings["key"].append(await desk.evaluate("answers.pop()"))
            await desk.locator(f".queue [data-key='{3 * number}']").click()
            timings["tap"].append(await desk.evaluate("answers.pop()"))
            await desk.evaluate(_WHEN_SHOWN, open_calls + number)
            made = time.time()
            async with showcase.bed.call("access", Draft("119", "Help", _place(number))):
                timings["new_call"].append(await desk.evaluate("queued") - 1000 * made)
        await browser.close()
    results: dict[str, float] = {"open_calls": open_calls}
    for name, each in timings.items():
        results[f"full_desk_{name}_median_ms"] = round(statistics.median(each))
        results[f"full_desk_{name}_worst_ms"] = round(max(each))
    return results
