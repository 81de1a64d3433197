from types import SimpleNamespace

import pytest

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Recruit, Terms
from ndnapp.log.attachments import MAX_ATTACHMENT_BYTES
from ndnapp.log.store import LogStore
from ndnapp.responder.commands.by_name import Commands
from tests.staff import FAR, NEXT_DOOR, SCENE, carry, meet, team
from tests.support import PNG


def test_each_message_is_read_by_its_audience_alone():
    chief, ann, doc, cop = people = team("chief", "ann", "doc", "cop")
    chief("send", text="all")
    chief("send", text="doctors", role="doctor")
    chief("send", text="ann", to="ann")
    meet(*people)
    assert [each.texts() for each in (ann, doc, cop)] == [["all", "ann"], ["all", "doctors"], ["all"]]
    assert len(cop.device.records(cop.device.incident(None)).of_kind["chat"]) == 2


def test_a_relay_carries_a_message_and_its_receipts_come_back():
    ann, relay, doc = team("ann", "cop", "doc")
    ann("send", text="for you", to="doc", attachment=to_text(voice := b"OggS" + bytes(30_000)))

    def receipts():
        for source, target in ((doc, relay), (relay, ann)):
            carry(source, target)
        (message,) = ann("messages")["messages"]
        return message["delivered_to"], message["read_by"]

    assert receipts() == ([], [])
    carry(ann, relay)
    carry(relay, doc)
    doc.chat.acknowledge(doc.device.incident(None), read=False)
    assert receipts() == (["doc"], [])
    (message,) = doc("messages")["messages"]
    assert receipts() == (["doc"], ["doc"])
    assert message["attachment"] == {"media": "audio", "complete": True}
    assert from_text(doc("attachment", message=message["id"][:8])["data"]) == voice
    assert relay.texts() == []
    assert not any(bytes(64) in chunk for _, chunk in relay.replica.store.chunks())


def test_a_member_cannot_post_anothers_signcrypted_message_as_new():
    ann, ben, doc = people = team("ann", "ben", "doc")
    ann("send", text="give the injection", to="doc")
    meet(*people)
    incident = ben.device.incident(None)
    ben.device.write(incident, "chat", ben.device.records(incident).of_kind["chat"][0].body)
    meet(*people)
    assert doc.texts() == ["give the injection"]


def test_support_alerts_the_three_nearest_who_are_not_treating():
    ann, *others = people = team("ann", "ben", "doc", "cop", "chief", "deputy")
    places = [
        (SCENE, "treating"),
        (NEXT_DOOR, "free"),
        ([34.5, 135.31], "travelling"),
        (FAR, "free"),
        ([34.51, 135.31], "free"),
    ]
    for person, (place, state) in zip(others, places, strict=True):
        person("here", at=place, state=state)
    meet(*people)
    assert ann("support", text="arrest", at=SCENE) == {"alerted": ["doc", "cop", "deputy"]}

    def alerted():
        meet(*people)
        return [p.name for p in others if any(each["kind"] == "support" for each in p("alerts")["alerts"])]

    assert alerted() == ["doc", "cop", "deputy"]
    ann("support", cancel=True)
    assert alerted() == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"text": " "}, "empty"),
        ({"text": "x" * 1001}, "limit is 1000"),
        ({"text": "x", "to": "nobody"}, "no other member"),
        ({"text": "x", "role": "nurse"}, "is a nurse"),
        ({"text": "x", "reply_to": "ffffffff"}, "no messages"),
        ({"attachment": to_text(b"<svg>")}, "attach an image"),
        ({"attachment": to_text(PNG + bytes(MAX_ATTACHMENT_BYTES))}, "limit is 16,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_and_nothing_is_written(arguments, cause):
    ann, _ = team("ann", "ben")
    before = len(ann.replica.graph.held)
    with pytest.raises(InputError, match=cause):
        ann("send", **arguments)
    assert len(ann.replica.graph.held) == before and not list(ann.replica.store.chunks())


@pytest.mark.slow
def test_a_full_incident_can_message_all_of_one_role_after_everyone_has_written_at_once(tmp_path):
    centre, names = Centre.create(tmp_path), [f"{number:064}" for number in range(250)]
    members = centre.enrol_staff([Recruit(name, "rescuer", "fire") for name in names], Terms())
    first, *rest = (Commands(Bundle.load(centre.bundle_path(each)), LogStore(None)) for each in members)
    first.run("open", {"at": SCENE, "kind": "fire", "risk": 3, "radius_m": 300})
    for start in range(0, 250, 50):
        first.run("assign", {"staff": names[start : start + 50]})
    for each in rest:
        each.device.announce()
        carry(SimpleNamespace(replica=each.device.replica), SimpleNamespace(replica=first.device.replica))
    assert len(first.run("send", {"text": "x" * 1000, "role": "rescuer"})["recipients"]) == 249
    carry(SimpleNamespace(replica=first.device.replica), SimpleNamespace(replica=rest[-1].device.replica))
    assert rest[-1].run("messages", {})["messages"][0]["text"] == "x" * 1000
