from fhirclient.models.bundle import Bundle

from tests.staff import SCENE, start, team


def test_a_victim_s_bundle_is_valid_r4_to_another_library():
    (doc,) = team("doc")
    first = doc(
        "add_victim", at=SCENE, protocol="sieve", answers={"walks": "no", "rr": 20, "hr": 130}, note="crush"
    )["id"]
    wrong = doc("update_victim", victim=first, **start("black"))["history"][-1]["record"]
    doc("retract", victim=first, record=wrong, reason="wrong tag")
    doc(
        "update_victim",
        victim=first,
        stage="at_post",
        place="Gym",
        level=2,
        protocol="rts",
        answers={"gcs": 12, "sbp": 80, "rr": 31},
    )
    second = doc("replace_tag", victim=first)["id"]
    bundle = Bundle(written := doc("fhir", victim=first), strict=True)
    assert bundle.as_json() == written
    patient, encounter, *observations = (each.resource for each in bundle.entry)
    assert [(each.value, each.use) for each in patient.identifier] == [(second, "temp"), (first, "old")]
    assert (encounter.status, encounter.priority.text) == ("in-progress", "red")
    assert {each.subject.reference for each in observations} == {bundle.entry[0].fullUrl}
    signs = [
        (each.code.coding[0].code, each.valueQuantity.value) for each in observations if each.valueQuantity
    ]
    assert signs == [("9279-1", 20), ("8867-4", 130), ("9279-1", 31), ("8480-6", 80), ("9269-2", 12)]
    categories = [
        (each.valueCodeableConcept.text, each.status) for each in observations if each.valueCodeableConcept
    ]
    assert categories == [("red", "final"), ("black", "entered-in-error"), ("red", "final")]
