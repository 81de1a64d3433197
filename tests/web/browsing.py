"""Headless Chromium on a running deployment. Every page is watched for errors and for requests to others."""

import asyncio
import atexit
import contextvars
import functools
import io
import shutil
import warnings
from contextlib import asynccontextmanager, suppress

import pytest
from PIL import Image
from playwright.async_api import Error, async_playwright, expect

from ndnapp.testbed.bench.pages import QUIET_BROWSER
from ndnapp.testbed.demo.showcase import Showcase
from ndnapp.web.libraries import VENDOR
from tests.support import ROOT

PHONE, DESK = {"width": 390, "height": 844}, {"width": 1440, "height": 900}
MARKUP = "<img src=x id=injected>'\"&"
AXE = ROOT / "tests/javascript/node_modules/axe-core/axe.min.js"
CHROMIUMS = "chromium-headless-shell", "chromium", "chromium-browser"  # The first is much the lightest.
NO_GPU = ["--disable-gpu", "--disable-software-rasterizer"]  # Emulating one takes much of the CPU.
FAKE_CAMERA = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
expect.set_options(timeout=20_000)


def needs_chromium():
    if not (path := next(filter(None, map(shutil.which, CHROMIUMS)), None)):
        pytest.skip("THE PAGES WERE NOT TESTED: chromium is not on PATH")
    return path


def needs_libraries():
    if not (VENDOR / "sealing.js").exists():
        pytest.skip("SEALING ON THE PHONE WAS NOT TESTED: npm could not fetch its libraries at installation")


def picture(name="p.png"):
    Image.new("RGB", (64, 48), "teal").save(file := io.BytesIO(), "PNG")
    return {"name": name, "mimeType": "image/png", "buffer": file.getvalue()}


class Browsing:
    def __init__(self, showcase, browser):
        self.showcase, self.browser, self.faults = showcase, browser, []
        self.do = showcase.crew.do if hasattr(showcase, "crew") else None

    async def open(self, server, *, at=None, name="Desk 1", script=None, url=None, **options):
        url = url or self.showcase.link(server, name)
        origin = "/".join(url.split("/")[2:3])
        place = {"geolocation": {"latitude": at[0], "longitude": at[1], "accuracy": 20}} if at else {}
        options.setdefault("viewport", DESK if server in ("Misaki", "East", "chief") else PHONE)
        context = await self.browser.new_context(
            permissions=["camera", "microphone", *["geolocation"] * bool(at)], **place, **options
        )
        page = await context.new_page()

        def watch(request):
            if not request.url.startswith("data:") and f"://{origin}/" not in request.url:
                self.faults.append(f"a request to {request.url}")

        page.on("request", watch)
        page.on("websocket", watch)
        page.on("pageerror", lambda error: self.faults.append(error.stack or error.message))
        page.on("console", lambda line: "Content Security" in line.text and self.faults.append(line.text))
        if script:
            await page.add_init_script(script)
        await page.goto(url)
        return page


async def close(context):
    for each in (*context.pages, context):
        await each.unroute_all(behavior="ignoreErrors")
    await context.close()


class _Chromiums:
    """A process of tests starts each browser once, so its tests of pages share one event loop."""

    def __init__(self):
        self._runner, self._playwright, self._browsers = asyncio.Runner(), None, {}
        atexit.register(self._stop)

    def run(self, test):
        self._runner.run(test, context=contextvars.copy_context())

    async def browser(self, flags):
        self._playwright = self._playwright or await async_playwright().start()
        if flags not in self._browsers or not self._browsers[flags].is_connected():
            self._browsers[flags] = await self._playwright.chromium.launch(
                executable_path=needs_chromium(), args=[*QUIET_BROWSER, *NO_GPU, *FAKE_CAMERA, *flags]
            )
        return self._browsers[flags]

    def _stop(self):
        if self._playwright:
            self._runner.run(self._playwright.stop())
        self._runner.close()


chromiums = functools.cache(_Chromiums)


@asynccontextmanager
async def browsing(forwarder="embedded", flags=(), stage=Showcase, **options):
    browser = await chromiums().browser(tuple(flags))
    async with stage(forwarder, **options) as showcase:
        try:
            yield (session := Browsing(showcase, browser))
        finally:
            for context in browser.contexts:
                await close(context)
        assert session.faults == [], session.faults


@asynccontextmanager
async def until_closed(route):
    """For handling a request whose page may go away meanwhile. Playwright waits for ever for one that is left."""
    try:
        yield
    except Error:
        with suppress(Error):
            await route.fallback()


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).last.click()


async def shows(page, text):
    await expect(page.get_by_text(text).locator("visible=true").first).to_be_visible()


async def choose_file(page, button, file):
    async with page.expect_file_chooser() as chooser:
        await press(page, button)
    await (await chooser.value).set_files(file)


async def is_sound(page):
    """No markup has been let in, nothing overflows sideways, and axe-core finds nothing serious."""
    assert await page.locator("#injected").count() == 0
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if not AXE.exists():
        # A skip would end the test, and with it the check for errors on its pages.
        warnings.warn("ACCESSIBILITY WAS NOT TESTED: axe-core needs npm", stacklevel=1)
        return
    if not await page.evaluate("'axe' in window"):
        await page.evaluate(AXE.read_text())
    found = (await page.evaluate("axe.run({resultTypes: ['violations']})"))["violations"]
    serious = [
        (v["id"], [n["html"] for n in v["nodes"]]) for v in found if v["impact"] in ("serious", "critical")
    ]
    assert not serious, serious
