import pytest
from fhirclient.models.bundle import Bundle
from playwright.async_api import expect

from tests.maps.towns import map_of
from tests.support import eventually
from tests.web.browsing import MARKUP, browsing, press, shows
from tests.web.test_out_of_range import assess

WORDS = f"My father is trapped {MARKUP}"


@pytest.mark.slow
async def test_one_record_follows_a_person_from_the_call_to_the_hospital_across_a_partition(forwarder):
    async with browsing(forwarder, map_path=map_of().path, tapped=True) as web:
        phone, desk = await web.open("caller", at=(34.4905, 135.3112)), await web.open("Misaki")
        medic, chief = await web.open("medic-1", at=(34.4901, 135.31)), await web.open("chief")
        await phone.get_by_label("What has happened?").fill(WORDS)
        await press(phone, "Send emergency call")
        await shows(desk, "1 open")
        await desk.keyboard.press("j")
        await shows(desk, WORDS)
        await expect(desk.get_by_text("The rest of this call")).to_have_count(0)
        await press(desk, "Send help")
        await desk.get_by_label("medic-1").check()
        await press(desk, "Send help")
        await shows(medic, WORDS)
        await press(medic, "Accepted")
        await shows(phone, "Help is on its way to you.")

        link = web.showcase.bed.network.link("access", "core")
        link.up = False
        for step in ("On the way", "Arrived", "Triage"):
            await press(medic, step)
        await assess(medic, "No", "No", "Yes")
        await eventually(lambda: web.do("medic-1", "victims")["victims"])
        victim = web.do("medic-1", "victims")["victims"][0]["id"]
        await press(medic, "Tags")
        await medic.get_by_label("Tag id").fill(victim)
        await press(medic, "Find")
        await press(medic, "Change stage")
        await medic.get_by_role("combobox", name="Stage").select_option("at_post")
        await medic.get_by_label("Post or hospital").fill("North")
        await press(medic, "Save")
        await eventually(lambda: web.do("medic-1", "victim", victim=victim)["stage"] == "at_post")
        await press(chief, "Hospitals")
        for title, fields in (
            ("Set a hospital's beds", {"Hospital": "General", "Red": "1"}),
            ("Add an ambulance", {"Ambulance": "A1"}),
        ):
            await chief.get_by_text(title).click()
            for label, text in fields.items():
                await chief.get_by_label(label, exact=True).fill(text)
            await chief.keyboard.press("Enter")
        assert not web.do("chief", "victims")["victims"]
        link.up = True

        await eventually(lambda: web.do("chief", "queue")["victims"], 90)
        await shows(desk, "medic-1: Arrived")
        await shows(chief, "Suggested: General")
        for each in (f"Send to hospital: {victim}", "It has left", "Arrived: A1"):
            await press(chief, each)
        await eventually(lambda: web.do("doctor-1", "counts")["by_stage"]["at_hospital"])
        exported = web.do("doctor-1", "fhir", victim=victim)

    _, encounter, call, *findings = (each.resource for each in Bundle(exported).entry)
    assert [each.contentString for each in call.payload] == [WORDS]
    steps = ["Crew dispatched", "Crew accepted", "Crew on the way", "Crew arrived", "Triage category"]
    assert [each.code.text for each in findings] == steps
    assert findings[-1].valueCodeableConcept.text == "red"
    assert [each.location.display for each in encounter.location] == ["North", "A1", "General"]
    times = [call.received, *(each.effectiveDateTime for each in findings)]
    times = [each.isostring for each in (*times, *(each.period.start for each in encounter.location))]
    assert times == sorted(times)
