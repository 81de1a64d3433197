import random
from types import SimpleNamespace

import pytest

from ndnapp.base.errors import InputError
from ndnapp.ledger import checkpoints
from ndnapp.ledger.fields import Fields, encode_fields
from ndnapp.ledger.keyring import epoch_id
from ndnapp.ledger.records import seal_record
from ndnapp.log.entry import DIRECTORY, Content
from tests.staff import FAR, NEXT_DOOR, SCENE, Person, carry, meet, team


def forge(person, **fields):
    """Write an act without asking the contract first, as a modified program could."""
    return person.replica.append(DIRECTORY, Content(encode_fields(fields))).hash


def kinds_of_alert(person):
    return [each["kind"] for each in person("alerts")["alerts"]]


def test_an_incident_from_report_to_close():
    ann, ben, chief, cop = people = list(map(Person, ["ann", "ben", "chief", "cop"]))
    incident = ann.found(summary="Warehouse")
    for person, place in ((ann, SCENE), (ben, NEXT_DOOR), (cop, FAR)):
        person("here", at=place)
    meet(*people)
    assert [kinds_of_alert(each) for each in people] == [[], ["ratify"], [], []]
    assert ben("ratify", incident=incident[:6])["state"] == "verified"
    ann("assign", staff=["chief"])
    meet(*people)
    assert [kinds_of_alert(each) for each in people] == [[], [], ["assigned"], []]
    chief("update", risk=5, radius_m=800, resource="ladder", count=2)
    meet(*people)
    expected = {
        "kind": "fire",
        "risk": 5,
        "radius_m": 800,
        "generator": "ann",
        "agency": "ambulance",
        "ratified_by": "ben",
    }
    expected |= {"participants": ["ann", "ben", "chief"], "resources": {"ladder": 2}, "summary": "Warehouse"}
    assert cop("list")["incidents"][0].items() >= expected.items()
    assert len({each("show")["key_epoch"] for each in (ann, ben, chief)} - {None}) == 1
    assert cop("show", incident=incident)["key_epoch"] is None
    with pytest.raises(InputError, match="commander"):
        ann("close")
    chief("close")
    meet(*people)
    assert [each["state"] for each in cop("list", everything=True)["incidents"]] == ["inactive"]
    with pytest.raises(InputError, match="ended"):
        cop("join", incident=incident)


@pytest.mark.parametrize(
    ("who", "fields", "cause"),
    [
        ("ann", {"verb": "ratify", "lat": 34.49, "lon": 135.31}, "your own report"),
        ("ben", {"verb": "ratify", "lat": 34.7, "lon": 135.5}, "within 1000 m"),
        ("cop", {"verb": "ratify", "lat": 34.49, "lon": 135.31}, "access policy"),
        ("cop", {"verb": "join"}, "access policy"),
        ("ben", {"verb": "assign", "staff": ["cop"]}, "founder"),
        ("ben", {"verb": "update", "risk": 1}, "founder"),
        ("ben", {"verb": "abort"}, "founder"),
        ("ben", {"verb": "remove", "staff": "ann"}, "founder"),
        ("chief", {"verb": "close"}, "commander in it"),
        ("cop", {"verb": "keys", "epochs": ["00"], "to": ["ann"], "made_for": ["x"]}, "only a member"),
        ("ann", {"verb": "update", "risk": 6}, "from 1 to 5"),
        ("ann", {"verb": "update", "risk": 1, "lat": "north"}, "must be a number"),
        ("ann", {"verb": "assign", "staff": [str(n) for n in range(249)]}, "at most 250"),
    ],
)
def test_what_one_is_not_entitled_to_is_refused_at_home_and_by_everyone_else(who, fields, cause):
    people = {name: Person(name) for name in {"ann", "ben", who}}
    incident = people["ann"].found(agencies=["ambulance"])
    meet(*people.values())
    people["ben"]("join", incident=incident)
    meet(*people.values())
    before, rest = people["ann"]("list"), {name: value for name, value in fields.items() if name != "verb"}
    with pytest.raises(InputError, match=cause):
        people[who].device.act(
            fields["verb"], people[who].device.incident(incident), reports=[incident], **rest
        )
    forged = forge(people[who], incident=incident, reports=[incident], **fields)
    meet(*people.values())
    assert cause in people["ann"].device.ledger.refused[forged]
    assert people["ann"]("list") == before


def test_only_an_unratified_report_can_be_aborted():
    ann, ben = team("ann", "ben")
    flood = ann.found(kind="flood")
    assert ann("abort", incident=flood)["aborted"]
    ben("ratify", incident=ben("show")["id"], at=SCENE)
    meet(ann, ben)
    with pytest.raises(InputError, match="only be closed"):
        ann("abort")


def test_reports_from_two_sides_merge_and_no_record_is_lost():
    (ann, ben), (doc, cop) = team("ann", "ben"), team("doc", "cop")
    ann("send", text="west")
    doc("send", text="east")
    doc("update", risk=5, resource="tent", count=1)
    other_kind, elsewhere = Person("chief"), Person("deputy")
    other_kind.found(kind="flood")
    elsewhere.found(FAR)
    old_epochs = {ann("show")["key_epoch"], doc("show")["key_epoch"]}
    meet(ann, ben, doc, cop, other_kind, elsewhere)
    cop("send", text="together")
    meet(ann, ben, doc, cop)
    assert sorted(len(each["reports"]) for each in ben("list")["incidents"]) == [1, 1, 2]
    assert (
        ben("show").items()
        >= {"risk": 5, "resources": {"tent": 1}, "participants": ["ann", "ben", "cop", "doc"]}.items()
    )
    assert ben("show")["key_epoch"] not in {None, *old_epochs}
    assert sorted(ben.texts()[:2]) == ["east", "west"] and ben.texts()[2] == "together"
    assert ann.texts() == ben.texts() == doc.texts() == cop.texts()


def test_a_nearby_report_is_no_way_round_an_access_policy():
    ann, cop = Person("ann"), Person("cop")
    restricted = ann.found(agencies=["ambulance"])
    ann("send", text="secret")
    cop.found(NEXT_DOOR)
    meet(ann, cop)
    assert len(cop("list")["incidents"]) == 2
    assert cop("messages", incident=restricted) == {"messages": []}


def test_one_side_cannot_close_what_the_other_is_still_working_on():
    for _ in range(6):  # The order of the two sides' entries is by hash, so it varies.
        ann, doc = Person("ann"), Person("doc")
        ann.found()
        ann("close")
        doc.found(NEXT_DOOR)
        meet(ann, doc)
        assert doc("show")["state"] == "created"


def test_a_removed_member_reads_nothing_new_and_its_later_entries_never_count():
    chief, deputy, ann, cop = people = team("chief", "deputy", "ann", "cop")
    incident = chief("show")["id"]
    deputy("send", text="before")
    meet(*people)
    with pytest.raises(InputError, match="senior"):
        deputy("remove", staff="chief")
    chief("update", risk=4)  # So that what the deputy writes next is ordered before the removal.
    chief("update", risk=3)
    chief("remove", staff="deputy")
    deputy("send", text="too late")
    deputy("remove", staff="ann")
    deputy("assign", staff=["ben"])
    deputy("close")
    meet(*people)
    ann("send", text="after")
    meet(*people)
    assert chief.texts() == ann.texts() == cop.texts() == ["before", "after"]
    assert ann("show").items() >= {"state": "created", "participants": ["ann", "chief", "cop"]}.items()
    assert [each["text"] for each in deputy("messages", incident=incident)["messages"]] == ["before"]
    for command, arguments in (("send", {"text": "x"}), ("join", {})):
        with pytest.raises(InputError, match=r"not a member|access policy"):
            deputy(command, incident=incident, **arguments)


def test_two_removals_made_apart_leave_a_key_that_neither_removed_member_has():
    chief, deputy, ann, ben = people = team("chief", "deputy", "ann", "ben")
    incident = chief("show")["id"]
    chief("remove", staff="ann")
    deputy("remove", staff="ben")
    meet(*people)
    chief("send", text="after both")
    meet(*people)
    assert deputy.texts() == ["after both"]
    assert ann("messages", incident=incident) == ben("messages", incident=incident) == {"messages": []}


def test_a_non_member_cannot_write_even_with_a_leaked_key():
    (ann, ben), cop = team("ann", "ben"), Person("cop")
    meet(ann, cop)
    incident = ann.device.incident(None)
    key, body = ann.device.writing_key(incident), encode_fields({"to": "everyone", "text": "forged"})
    for person in (cop, ben):
        payload = seal_record(key, person.replica.device, "broadcast", body)
        person.replica.append(incident.logs[0], Content(payload, epoch_id(key)))
        carry(person, ann)
    assert [each["from"] for each in ann("messages")["messages"]] == ["ben"]
    assert ann("show")["refused_entries"] == 1


def test_entries_are_provisional_until_most_agencies_have_signed_a_checkpoint():
    chief, deputy, doc, ann, cop = people = team("chief", "deputy", "doc", "ann", "cop")

    def provisional():
        return [each["provisional"] for each in cop("messages", mark_read=False)["messages"]]

    chief("send", text="one")
    chief("checkpoint")
    chief("send", text="two")
    for signer in (deputy, doc):  # Two of four agencies.
        meet(*people)
        checkpoints.cosign(signer.device, signer.device.incident(None))
    meet(*people)
    assert provisional() == [True, True]
    checkpoints.cosign(ann.device, ann.device.incident(None))
    meet(*people)
    assert provisional() == [False, True]
    assert not any(each["provisional"] for each in cop("show")["history"])


def test_nonsense_in_the_directory_breaks_nothing():
    rng, (chief, ann) = random.Random(3), team("chief", "ann")
    incident = chief("show")["id"]
    junk = [None, -1, 1e400, "x", "\u0000", [], [1], ["zz"], {}, True, incident]
    names = [
        "lat",
        "lon",
        "risk",
        "radius_m",
        "kind",
        "staff",
        "epochs",
        "to",
        "sealed",
        "made_for",
        "other",
        "agencies",
    ]
    for _ in range(300):
        verb = rng.choice(["found", "ratify", "update", "merge", "remove", "keys", "assign", "keyed", 7, []])
        forge(
            chief, verb=verb, incident=incident, **{name: rng.choice(junk) for name in rng.sample(names, 5)}
        )
    chief.replica.append(DIRECTORY, Content(b'\xff{"verb": "\\ud800"'))
    meet(chief, ann)
    assert chief("show", incident=incident) == ann("show", incident=incident)


def test_a_backdated_report_does_not_undo_a_removal():
    ann, ben = team("ann", "ben")
    ann("remove", staff="ben")
    ann("send", text="secret")
    backdated = Person("ben")  # An empty database, so it cites nothing.
    backdated.found()
    meet(ann, ben, backdated)
    assert "ben" not in ann("show")["participants"]
    assert ben("messages", incident=ann("show")["id"]) == {"messages": []}


def test_a_merge_that_would_void_honest_records_is_refused():
    chief, ann = team("chief", "ann")
    first = chief("remove", staff="ann")["id"]
    meet(chief, ann)
    second = ann.found(FAR)
    meet(chief, ann)
    chief("join", incident=second)
    with pytest.raises(InputError, match="ann was removed"):
        chief("merge", incident=first, other=second)


def test_someone_who_joined_without_knowing_of_the_end_keeps_their_records():
    chief, ann = Person("chief"), Person("ann")
    incident = chief.found()
    meet(chief, ann)
    chief("close")
    ann.found(FAR, kind="flood")  # So that the join is ordered after the end.
    ann("join", incident=incident)
    ann("send", text="three trapped", incident=incident)
    meet(chief, ann)
    assert chief("show", incident=incident)["state"] == "inactive"
    assert [each["text"] for each in chief("messages", incident=incident)["messages"]] == ["three trapped"]


def test_a_member_can_be_removed_after_any_number_of_restarts():
    chief, ann = team("chief", "ann")
    for boot in range(1, 200):
        ann.replica.logs.boot = boot
        ann("send", text=str(boot))
    meet(chief, ann)
    assert chief("remove", staff="ann")["participants"] == ["chief"]
    assert len(chief.texts()) == 199


def test_the_longest_names_leave_room_for_keys():
    chief, ann = team("chief", "ann")
    with pytest.raises(InputError, match="too long"):
        chief("assign", staff=["x" * 65])
    chief("assign", staff=['"' * 62 + f"{number:02}" for number in range(45)])
    chief("remove", staff="ann")
    chief("send", text="still works")
    assert chief.texts() == ["still works"] and ann.texts() == []


def test_a_key_of_the_wrong_length_is_not_kept():
    chief, cop, doc = Person("chief"), Person("cop"), Person("doc")
    incident = chief.found(invite_only=True)
    meet(chief, cop)
    forge(cop, **next(cop.device.keyring.grants(cop.device.incident(incident), [b"x"], ["chief"])))
    meet(chief, cop)
    assert list(map(len, chief.device.keyring.keys_of(chief.device.incident(None)).values())) == [32]
    chief("send", text="hello")
    chief("assign", staff=["doc"])
    meet(chief, doc)
    assert doc.texts() == ["hello"]


def test_a_device_that_knows_of_a_revocation_gives_no_keys(monkeypatch):
    chief, cop = Person("chief"), Person("cop")
    incident, trust = chief.found(), chief.replica.credentials.trust
    monkeypatch.setattr(trust, "revocations", SimpleNamespace(key_ids={cop.replica.device}))
    meet(chief, cop)
    cop("join", incident=incident)
    cop("send", text="under a key of my own")
    meet(chief, cop)
    chief("send", text="secret")
    meet(chief, cop)
    assert cop.texts() == ["under a key of my own"]


def test_deep_nesting_reads_the_same_at_any_depth_of_stack():
    assert "verb" in Fields.decode(b'{"verb": "found", "x": [[[1]]]}')
    assert "verb" not in Fields.decode(b'{"verb": "found", "x": ' + b"[" * 20 + b"]" * 20 + b"}")
