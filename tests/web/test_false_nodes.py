"""The page against a node that lies about the keys, and a phone that fails to seal."""

import asyncio
import json
from contextlib import closing

import pytest
from playwright.async_api import expect

from ndnapp.abe import MasterKey
from ndnapp.base.storage import from_text, to_text
from ndnapp.kgc.centre import Centre, Member
from tests.support import eventually
from tests.web.browsing import browsing, is_sound, needs_libraries, press, shows, until_closed
from tests.web.test_sealed_calls import AT

pytestmark = pytest.mark.slow
WORDS = "Smoke in the kitchen"


@pytest.fixture(autouse=True)
def _libraries():
    needs_libraries()


class StandIn:
    """It passes everything to the real node, alters what that offers, and keeps what the phone sends."""

    def __init__(self, phone):
        self.phone, self.lie, self.sent, self.offers = phone, {}, [], []

    async def start(self):
        await self.phone.route("**/api/*", self._carry)
        await self.phone.reload()
        await self.offered_again()
        await shows(self.phone, "34.49123")
        return self

    async def _carry(self, route):
        self.sent.append((route.request.url.rpartition("/")[2], route.request.post_data))
        async with until_closed(route):
            if not route.request.url.endswith("/deployment"):
                return await route.continue_()
            self.offers.append(offer := await (await route.fetch()).json())
            await route.fulfill(json={**offer, **self.lie})
        return None

    async def offered_again(self):
        """The second is asked for only once the first has been taken."""
        before = len(self.offers)
        await eventually(lambda: len(self.offers) >= before + 2)

    async def call(self):
        await self.phone.get_by_label("What has happened?").fill(WORDS)
        await press(self.phone, "Send emergency call")

    def has_read(self):
        return any(WORDS in body or "34.491" in body for _, body in self.sent)

    def has_been_given_a_call(self):
        return any(route in ("call", "orders") for route, _ in self.sent)


async def stand_in(web):
    return await StandIn(await web.open("caller", at=AT, service_workers="block")).start()


def own_key():
    return to_text(MasterKey.generate().public.to_bytes())


async def test_a_phone_that_has_seen_the_signed_key_seals_to_it_whatever_a_node_offers():
    async with browsing() as web:
        store, node = web.showcase.bed.stores["Misaki"], await stand_in(web)
        unsigned = {"key": own_key(), "key_signature": ""}
        for number, lie in enumerate(({"key": own_key()}, unsigned, {"key": "", "key_signature": ""}), 1):
            node.lie = lie
            await node.phone.reload()
            await node.offered_again()
            if number > 1:
                await press(node.phone, "Make a new call")
                await press(node.phone, "Make a new call")
            await node.call()
            await shows(node.phone, "The Misaki office has your call.")  # So it was sealed to the real key.
            assert [each.body.text for each in store.calls()] == [WORDS] * number and not node.has_read()


async def test_a_rotation_reaches_the_page_and_a_node_cannot_take_it_back():
    async with browsing() as web:
        bed, node = web.showcase.bed, await stand_in(web)
        old = {
            name: node.offers[-1][name]
            for name in ("key", "key_signature", "generation")
            if name in node.offers[-1]
        }
        bed.centre.rotate()
        for number, name in enumerate(list(bed.offices)):
            await bed.offices[name].__aexit__()
            await bed._start_office(name, bed.network.folder / f"office-{number}.db")
        await bed.nodes["core"].__aexit__()  # The node that serves the page keeps its old bundle.
        await bed._start_node("core")
        new = bed.centre.public
        await eventually(lambda: node.offers[-1]["key"] == to_text(new.encoded_key), 60)
        await node.offered_again()
        node.lie = old
        await node.phone.reload()
        await node.offered_again()
        await node.call()
        await shows(node.phone, "The Misaki office has your call.")
        sealed = b"".join(
            from_text(json.loads(body)["declaration"]) for route, body in node.sent if route == "orders"
        )
        assert new.key.id in sealed and bed.public.key.id not in sealed


async def test_junk_lists_wipe_no_revocation_that_the_phone_knows():
    async with browsing() as web:
        bed, node = web.showcase.bed, await stand_in(web)
        bed.centre.revoke(Member("office", "119", "Misaki"))
        node.lie = {"revocations": [to_text(bed.centre.public.revocations)]}
        await node.offered_again()
        node.lie = {"revocations": [to_text(b"R\x01" + bytes([fill]) * 900) for fill in range(3)]}
        await node.offered_again()
        await node.phone.reload()
        await node.call()
        await eventually(bed.stores["Misaki"].calls)  # It answers, and must not be believed.
        await asyncio.sleep(3)
        await shows(node.phone, "No office has it yet")


async def test_another_deployment_gets_nothing_before_a_countdown_that_can_be_stopped(tmp_path):
    async with browsing() as web:
        node = await stand_in(web)
        with closing(Centre.create(tmp_path / "kgc")) as other:
            false = other.public
        await node.phone.route("**/api/deployment", lambda route: route.abort())
        await node.call()
        await shows(node.phone, "still on this phone")
        node.lie = {
            "anchor": to_text(false.anchor.wire),
            "key": to_text(false.encoded_key),
            "key_signature": "",
        }
        await node.phone.unroute("**/api/deployment")
        await shows(node.phone, "It may be a false one.")
        await shows(node.phone, "It will be sent anyway in")
        await is_sound(node.phone)
        await press(node.phone, "Stop")
        await node.phone.reload()
        await shows(node.phone, "Your call has not been sent.")
        await asyncio.sleep(12)
        assert not node.has_been_given_a_call()
        node.lie = {}
        await shows(node.phone, "The Misaki office has your call.")
        assert not node.has_read()


@pytest.mark.parametrize("failure", ["the library never loads", "the first node has no key"])
async def test_a_call_goes_unsealed_only_after_ten_seconds_of_warning(failure):
    async with browsing() as web:
        phone = await web.open(
            "caller", at=AT, service_workers="block", url=f"{web.showcase.link('caller')}tiles.json"
        )
        node, url = StandIn(phone), web.showcase.link("caller")
        held = []
        await phone.clock.install()
        await phone.route("**/api/*", node._carry)
        if failure == "the library never loads":
            await phone.route("**/vendor/sealing.js", held.append)
        else:
            await phone.route("**/api/deployment", lambda route: route.abort())
        await phone.goto(url, wait_until="commit")
        await shows(phone, "34.49123")
        await phone.clock.pause_at(await phone.evaluate("Date.now() / 1000 + 1"))
        await node.call()
        await expect(phone.get_by_text("cannot be sealed").locator("visible=true")).to_have_count(0)
        node.lie = {"key": "", "key_signature": ""}
        await phone.unroute("**/api/deployment")
        seconds_warned = 0
        for _ in range(60):
            await phone.clock.run_for(1000)
            await asyncio.sleep(0.1)
            if node.has_read():
                break
            seconds_warned += await phone.get_by_text("It will be sent anyway in").is_visible()
        assert node.has_read() and 9 <= seconds_warned <= 12
        await phone.clock.resume()
        await shows(phone, "The Misaki office has your call.")
        for route in held:
            await route.abort()
