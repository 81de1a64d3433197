"""Writing a chip must never cost another victim theirs."""

import pytest

from ndnapp.base.storage import from_text
from ndnapp.triage.tag_forms import Tag, render, unwrap
from ndnapp.triage.tag_id import id_of
from tests.staff import SCENE, start
from tests.web.browsing import browsing, press, shows
from tests.web.test_staff import NFC


def chip_of(message, serial="04:00:00:01"):
    media_type, payload = unwrap(message)
    record = {"recordType": "mime", "mediaType": media_type.decode(), "data": list(payload)}
    return {"serialNumber": serial, "records": [record]}


@pytest.mark.slow
@pytest.mark.parametrize("slip", ["moves on", "unknown victim", "faulty chip"])
async def test_a_write_goes_to_the_right_chip_or_says_that_it_did_not(slip):
    async with browsing() as web:
        ours, theirs = (web.do("medic-1", "add_victim", at=SCENE, **start("red"))["id"] for _ in range(2))
        other = chip_of(from_text(web.do("medic-1", "write_tag", victim=theirs)["ndef"]))
        page = await web.open("medic-1", script=NFC)
        await press(page, "Tags")
        await page.get_by_label("Tag id").fill(ours)
        await press(page, "Find")
        if slip == "moves on":
            await page.evaluate("() => { beforeWrite = () => { window.chip = null; }; }")
            await press(page, "Write NFC chip")
            await page.wait_for_timeout(2500)
            await page.evaluate("(given) => { window.chip = given; }", other)
            await page.wait_for_timeout(200)
            assert await page.evaluate("[chip, armed]") == [other, 0]
            await shows(page, "The chip was not written.")
        elif slip == "unknown victim":
            stranger = chip_of(
                render(Tag("compact", id_of(7), "ab" * 8, "cd" * 4, record="ef" * 8), bytes(32))
            )
            await page.evaluate("(given) => { window.chip = given; }", stranger)
            await press(page, "Write NFC chip")
            await shows(page, f"This chip holds the tag {id_of(7)}")
            assert await page.evaluate("chip") == stranger
        else:
            await page.evaluate("chip.isFaulty = true")
            await press(page, "Write NFC chip")
            await shows(page, "did not read back")
