"""The caller's page of 0.2.0, taken from git, as a phone that installed it runs it against today's node."""

from urllib.parse import urlsplit

import pytest

from ndnapp.call.office.dispatch import Dispatcher
from tests.releases import source_of
from tests.support import eventually
from tests.web.browsing import browsing, needs_libraries, press, shows
from tests.web.test_sealed_calls import AT, said

pytestmark = pytest.mark.slow


async def test_it_is_answered_and_converses_and_today_s_page_takes_its_call_over(tmp_path):
    needs_libraries()
    pages, asked = source_of("0.2.0", tmp_path) / "ndnapp/web/pages", set()

    async def serve(route):
        asked.add(path := urlsplit(route.request.url).path)
        kept = pages / path.removeprefix("/pages/")
        await (
            route.fulfill(path=kept) if kept.is_relative_to(pages) and kept.is_file() else route.fallback()
        )

    async with browsing() as web:
        phone, store = (
            await web.open("caller", at=AT, service_workers="block"),
            web.showcase.bed.stores["Misaki"],
        )
        await phone.route("**/*", serve)
        await phone.reload()
        await shows(phone, "Your location:")
        await press(phone, "Send emergency call")
        await shows(phone, "The Misaki office has your call.")
        await eventually(lambda: store.calls()[0].standing == "owned")
        await press(phone, "Not breathing")
        Dispatcher(store).say(1, "We are coming")
        await shows(phone, "We are coming")
        await eventually(lambda: said(store) and said(store, mine=True)[0].delivered)
        assert "/api/relay" in asked and "/api/orders" not in asked
        await phone.route("**/api/*", lambda route: route.abort())
        await press(phone, "Someone is trapped")
        await shows(phone, "Waiting to be sent")
        url = phone.url
        await phone.goto("about:blank")
        await phone.unroute_all()
        await phone.goto(url)
        Dispatcher(store).say(1, "Stay low")
        await shows(phone, "Stay low")
        await eventually(
            lambda: [each.text for each in said(store)] == ["Not breathing", "Someone is trapped"]
        )
        assert await phone.get_by_text("We are coming").count() == len(store.calls()) == 1
