"""A victim's record as a FHIR R4 Bundle, for the hospital."""

import base64
import time
import uuid
from itertools import groupby, zip_longest
from typing import Any

from ndnapp.base.typed import Json
from ndnapp.triage.answers import Answers
from ndnapp.triage.victim import OFF_THE_SCENE

_TERMINOLOGY = "http://terminology.hl7.org/CodeSystem"
_NAMESPACE = uuid.UUID("3f0b5d0e-8c56-4a53-9d55-1f6d1c7e0119")  # Ours. It is also the system of tags' ids.
_CATEGORY_SYSTEM = uuid.uuid5(_NAMESPACE, "triage category").urn
_TRIAGE_INDEX = "273887006"
_SIGNS = {  # The LOINC code, its name, and the UCUM unit.
    "rr": ("9279-1", "Respiratory rate", "/min"),
    "hr": ("8867-4", "Heart rate", "/min"),
    "sbp": ("8480-6", "Systolic blood pressure", "mm[Hg]"),
    "gcs": ("9269-2", "Glasgow coma score total", "{score}"),
}


def _instant(moment: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment))


def _coded(system: str, code: str) -> Json:
    return {"coding": [{"system": system, "code": code}]}


def _loinc(code: str, title: str) -> Json:
    return {**_coded("http://loinc.org", code), "text": title}


def _category(category: str) -> Json:
    return {**_coded(_CATEGORY_SYSTEM, category), "text": category}


def _sign(name: str, value: str | float) -> Json:
    code, title, unit = _SIGNS[name]
    quantity = {"value": value, "unit": unit, "system": "http://unitsofmeasure.org", "code": unit}
    sign: Json = {"code": _loinc(code, title), "valueQuantity": quantity}
    if name == "sbp":  # The vital signs profile takes a pressure only as a panel with both parts.
        diastolic = {
            "code": _loinc("8462-4", "Diastolic blood pressure"),
            "dataAbsentReason": _coded(f"{_TERMINOLOGY}/data-absent-reason", "unknown"),
        }
        sign = {"code": _loinc("85354-9", "Blood pressure"), "component": [sign, diastolic]}
    category = "survey" if name == "gcs" else "vital-signs"
    return {"category": [_coded(f"{_TERMINOLOGY}/observation-category", category)], **sign}


def _signs(answers: Answers) -> list[Json]:
    return [_sign(name, answers[name]) for name in _SIGNS if name in answers]


def _observations(event: Json) -> list[Json]:
    found: list[Json] = []
    if assessment := event["assessment"]:
        category = {
            "code": {**_coded("http://snomed.info/sct", _TRIAGE_INDEX), "text": "Triage category"},
            "valueCodeableConcept": _category(assessment["category"]),
        }
        answers = " ".join(f"{name}={value}" for name, value in assessment["answers"].items())
        method = (
            {"method": {"text": f"{assessment['protocol']}: {answers}"}} if assessment["protocol"] else {}
        )
        reason = {"note": [{"text": f"Overridden: {assessment['reason']}"}]} if assessment["reason"] else {}
        found += [{**category, **method, **reason}, *_signs(assessment["answers"])]
        if assessment["score"] is not None:
            found.append(
                {"code": {"text": "Triage Revised Trauma Score"}, "valueInteger": assessment["score"]}
            )
    if event["level"]:
        found.append({"code": {"text": "MAT/SET level"}, "valueInteger": event["level"]})
    if (event["note"] or "").strip() and not event["retracts"]:
        found.append({"code": {"text": "Note"}, "valueString": event["note"]})
    if (age := event["details"].get("age")) is not None:
        years = {"value": age, "unit": "years", "system": "http://unitsofmeasure.org", "code": "a"}
        if (months := event["age_months"]) is not None:
            years |= {"value": months, "unit": "months", "code": "mo"}
        found.append({"code": _loinc("30525-0", "Age"), "valueQuantity": years})
    return found


def _status(event: Json) -> str:
    if event["retracted"]:
        return "entered-in-error"
    return "preliminary" if event["from_tag"] else "final"


def _patient(victim: Json, photo: bytes | None) -> Json:
    identifiers: list[Json] = [
        {"use": "old" if tag in victim["lost_tags"] else "temp", "system": _NAMESPACE.urn, "value": tag}
        for tag in sorted(victim["tags"], key=lambda tag: tag != victim["id"])
    ]
    if victim["paper_tag"]:
        identifiers.append(
            {"use": "temp", "type": {"text": "Paper triage tag"}, "value": victim["paper_tag"]}
        )
    patient: Json = {"resourceType": "Patient", "identifier": identifiers}
    if name := " ".join(filter(None, [victim.get("exercise") and "(EXERCISE)", victim["name"]])):
        patient["name"] = [{"text": name}]
    if victim["sex"]:
        patient["gender"] = victim["sex"]
    if photo:
        form = {b"\x89PNG": "png", b"RIFF": "webp"}.get(photo[:4], "jpeg")
        patient["photo"] = [{"contentType": f"image/{form}", "data": base64.b64encode(photo).decode()}]
    return patient


def _stay(event: Json) -> tuple[str, str] | None:
    """The kind of place that a record puts them in, as FHIR codes it, and its name."""
    return {
        "at_post": ("area", event["place"] or "Medical post"),
        "evacuated": ("ve", event["ambulance"] or "Ambulance"),
        "at_hospital": ("bu", event["place"] or "Hospital"),
    }.get(event["stage"])


def _journey(victim: Json) -> list[Json]:
    """The post, the ambulance and the hospital, each from when to when."""
    moves = [each for each in victim["history"] if each["stage"] and not each["retracted"]]
    moves = [next(alike) for _, alike in groupby(moves, _stay)]
    stays = []
    for event, following in zip_longest(moves, moves[1:]):
        if stay := _stay(event):
            # Two writers' clocks may differ, and a period cannot end before it starts.
            end = {"end": _instant(max(following["at"], event["at"]))} if following else {}
            stays.append(
                {
                    "location": {"display": stay[1]},
                    "status": "completed" if following else "active",
                    "physicalType": _coded(f"{_TERMINOLOGY}/location-physical-type", stay[0]),
                    "period": {"start": _instant(event["at"]), **end},
                }
            )
    return stays or ([{"location": {"display": victim["place"]}}] if victim["place"] else [])


def _encounter(victim: Json, incident: str, patient: Json) -> Json:
    doubt = f" (assessors disagree: {' or '.join(victim['conflict'])})" if victim["conflict"] else ""
    doubt += " (found not breathing, and not yet seen by a clinician)" if victim["not_breathing"] else ""
    category = victim["category"] or "unassessed"
    encounter: Json = {
        "resourceType": "Encounter",
        "identifier": [{"system": _NAMESPACE.urn, "value": f"{incident}/{victim['id']}"}],
        "status": {"found": "triaged", "at_hospital": "finished"}.get(victim["stage"], "in-progress"),
        "class": {"system": f"{_TERMINOLOGY}/v3-ActCode", "code": "FLD"},
        "priority": {**_category(category), "text": f"{category}{doubt}"},
        "subject": patient,
        "period": {"start": _instant(victim["history"][0]["at"])},
    }
    if journey := _journey(victim):
        encounter["location"] = journey
    if victim["stage"] in OFF_THE_SCENE and victim["place"]:
        hospital = " or ".join(victim["disputed_hospitals"]) or victim["place"]
        encounter["hospitalization"] = {"destination": {"display": hospital}}
    return encounter


def _call_for_help(call: Json, about: Json) -> dict[str, Json]:
    """The caller may be someone else, so their words and note are a message, and no finding."""
    words = [call["text"], call["medical_note"] and f"The caller's medical note: {call['medical_note']}"]
    message: Json = {
        "resourceType": "Communication",
        "status": "completed",
        "category": [{"text": f"Emergency call {call['number']}"}],
        "received": _instant(call["times"]["called"]),
        "payload": [{"contentString": each} for each in words if each.strip()]
        or [{"contentString": call["kind"]}],
        **about,
    }
    steps = {
        step: {
            "resourceType": "Observation",
            "status": "final",
            "code": {"text": f"Crew {step.replace('_', ' ')}"},
            "valueDateTime": _instant(at),
            "effectiveDateTime": _instant(at),
            "performer": [{"display": call["unit"] or ", ".join(call["staff"])}],
            **about,
        }
        for step, at in sorted(call["times"].items(), key=lambda each: each[1])
        if step != "called"
    }
    return {"called": message, **steps}


def _without_blanks(value: Any) -> Any:
    """FHIR has no nulls, and no empty strings, lists or objects."""
    if isinstance(value, dict):
        kept = {name: _without_blanks(each) for name, each in value.items()}
        return {name: each for name, each in kept.items() if each is not None} or None
    if isinstance(value, list):
        return [each for each in map(_without_blanks, value) if each is not None] or None
    return None if isinstance(value, str) and not value.strip() else value


def fhir_bundle(
    victim: Json, incident: str, now: float, *, photo: bytes | None = None, call: Json | None = None
) -> Json:
    """From the victim as `triage show` gives them. What was retracted is marked as entered in error."""

    def url(*parts: object) -> str:
        return uuid.uuid5(_NAMESPACE, repr((incident, victim["id"], *parts))).urn

    patient, encounter = {"reference": url("patient")}, {"reference": url("encounter")}
    resources: dict[str, Json] = {
        url("patient"): _patient(victim, photo),
        url("encounter"): _encounter(victim, incident, patient),
    }
    if call:
        about = {"subject": patient, "encounter": encounter}
        resources |= {url("call", step): each for step, each in _call_for_help(call, about).items()}
    for event in victim["history"]:
        for number, observation in enumerate(_observations(event)):
            resources[url(event["record"], number)] = {
                "resourceType": "Observation",
                "status": _status(event),
                **observation,
                "subject": patient,
                "encounter": encounter,
                "effectiveDateTime": _instant(event["at"]),
                "performer": [{"display": event["by"]}],
            }
    # HL7's own label for test data. It is on each resource, since a hospital stores them apart.
    label = {"system": f"{_TERMINOLOGY}/v3-ActReason", "code": "HTEST", "display": "test health data"}
    meta = {"meta": {"security": [label]}} if victim.get("exercise") else {}
    entries = [
        {"fullUrl": name, "resource": _without_blanks(each | meta)} for name, each in resources.items()
    ]
    return {
        "resourceType": "Bundle",
        **meta,
        "type": "collection",
        "timestamp": _instant(now),
        "entry": entries,
    }
