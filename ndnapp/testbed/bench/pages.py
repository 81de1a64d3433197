"""The pages, in headless Chromium."""

import shutil
import statistics
import time
from typing import Any

from ndnapp.base.errors import NdnappError
from ndnapp.ledger.fields import place_fields
from ndnapp.testbed.bench.fields import Field
from ndnapp.testbed.bench.taps import bench_taps, made_up_details
from ndnapp.testbed.demo.showcase import Showcase
from ndnapp.triage.tag_id import new_id

QUIET_BROWSER = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_WHEN_QUEUED = """(count) => { window.queued = new Promise((resolve) => new MutationObserver(() =>
    document.querySelectorAll(".queue button").length === count && resolve(Date.now())
).observe(document.body, {childList: true, subtree: true})); }"""
_PRESS_SEND = "() => { const now = Date.now(); document.querySelector('button.danger').click(); return now; }"
# It drags the map in a circle, letting go twice a second, which is when every marker is drawn again.
_FRAMES = """async () => {
    const map = document.querySelector(".map"), gaps = [], places = new Set();
    const send = (type, frame) => map.dispatchEvent(new MouseEvent(type, {bubbles: true, button: 0,
        clientX: 700 + 90 * Math.cos(frame / 20), clientY: 450 + 90 * Math.sin(frame / 20)}));
    for (let frame = 0, last = performance.now(); frame < 300; frame++) {
        if (frame % 30 === 0) send("mouseup", frame), send("mousedown", frame);
        send("mousemove", frame);
        const now = await new Promise(requestAnimationFrame);
        gaps.push(now - last);
        last = now;
        places.add(map.querySelector(".leaflet-map-pane").style.transform);
    }
    send("mouseup", 0);
    if (places.size < 100) throw Error("the map did not move");
    return gaps.slice(1);
}"""


def _carries_a_call(request: Any) -> bool:
    return bool(request.url.endswith("/api/orders") and len(request.post_data_buffer or b"") > 1300)


async def _slow_phone(browser: Any, link: str) -> tuple[float, int]:
    """From the press to the request that carries the call, with the CPU slowed four times; and the first load."""
    place = {"permissions": ["geolocation"], "geolocation": {"latitude": 34.49, "longitude": 135.31}}
    phone, sizes = await browser.new_page(service_workers="block", **place), list[int]()
    tools = await phone.context.new_cdp_session(phone)
    tools.on("Network.loadingFinished", lambda event: sizes.append(event["encodedDataLength"]))
    await tools.send("Network.enable")
    await tools.send("Emulation.setCPUThrottlingRate", {"rate": 4})
    await phone.goto(link, wait_until="networkidle")
    await phone.get_by_text("Your location:").wait_for()
    first_load = sum(sizes)
    async with phone.expect_request(_carries_a_call) as sent:
        pressed = await phone.evaluate(_PRESS_SEND)
    await (request := await sent.value).response()
    await phone.close()
    return request.timing["startTime"] + request.timing["requestStart"] - pressed, first_load


async def _frames(page: Any) -> tuple[float, float]:
    gaps = sorted(await page.evaluate(_FRAMES))
    return round(statistics.median(gaps), 1), round(gaps[-1], 1)


async def bench_pages(forwarder: str, calls: int, victims: int) -> dict[str, float]:
    try:
        from playwright.async_api import async_playwright
    except ImportError:
        raise NdnappError(
            "this benchmark needs Playwright; in the checkout, run pip install '.[bench]'"
        ) from None
    chromium = chromium_path()
    async with async_playwright() as playwright, Showcase(forwarder) as showcase:
        browser, delays = await playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER), []
        await (desk := await browser.new_page(viewport={"width": 1440, "height": 900})).goto(
            showcase.link("Misaki")
        )
        for number in range(calls):
            phone = await browser.new_page(
                permissions=["geolocation"], geolocation={"latitude": 34.49, "longitude": 135.31}
            )
            await phone.goto(showcase.link("caller"))
            await phone.get_by_text("Your location:").wait_for()
            await desk.evaluate(_WHEN_QUEUED, number + 1)
            pressed = await phone.evaluate(_PRESS_SEND)
            delays.append(await desk.evaluate("queued") - pressed)
            await phone.close()
        slow = [await _slow_phone(browser, showcase.link("caller")) for _ in range(min(calls, 7))]
        await desk.goto(showcase.link("chief"))
        await desk.locator(".tiles").wait_for()
        empty = await _frames(desk)
        for name in set(showcase.crew.responders) - {"chief"}:  # They would share this one process.
            await showcase.crew.stop(name)
        chief = showcase.crew.responders["chief"]
        records = (
            {"tag": new_id(), "category": v.category, **place_fields(v.location), **made_up_details(number)}
            for number, v in enumerate(Field(1).victims(victims))
        )
        chief.commands.casebook.write(chief.device.incident(None), *records)
        started = time.monotonic()
        await desk.locator(f".map[data-victims='{victims}']").wait_for()
        drawn = time.monotonic() - started
        for _ in range(2):  # So that all are in view.
            await desk.get_by_role("button", name="Zoom out").click()
        full = await _frames(desk)
        taps = await bench_taps(browser, showcase)
        await browser.close()
    return {
        "call_to_dispatcher_median_ms": statistics.median(delays),
        "call_to_dispatcher_worst_ms": max(delays),
        "slow_phone_send_median_ms": round(statistics.median(each[0] for each in slow)),
        "slow_phone_send_worst_ms": round(max(each[0] for each in slow)),
        "first_load_kb": round(max(each[1] for each in slow) / 1000),
        "victims": victims,
        "drawn_s": round(drawn, 2),
        **taps,
        **dict(
            zip(
                ("empty_frame_median_ms", "empty_frame_worst_ms", "frame_median_ms", "frame_worst_ms"),
                empty + full,
                strict=True,
            )
        ),
    }


def chromium_path() -> str:
    if not (found := shutil.which("chromium") or shutil.which("chromium-headless-shell")):
        raise NdnappError("this benchmark needs chromium on the PATH")
    return found
