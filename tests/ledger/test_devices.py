"""Revoked and renewed devices, and guests'."""

import json
from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member, Recruit, Terms
from ndnapp.log.audit import audit
from ndnapp.testbed.crew import assemble
from ndnapp.triage.tag_id import id_of
from tests.staff import FAR, RECRUITS, Person, alerted, crew_of, meet, shown, start, team
from tests.support import eventually
from tests.support import ndnapp_here as run

A, B, C = map(id_of, (1111, 222222, 3333333))


class Town:
    def __init__(self, centre):
        self.centre = centre
        centre.enrol_staff(RECRUITS, Terms())

    def device(self, name, path=None):
        """With the bundle that the centre has for them now."""
        return Person(name, path, Bundle.load(self.centre.bundle_path(Member("staff", "", name))))

    def team(self, *names):
        people = list(map(self.device, names))
        people[0].found()
        people[0]("assign", staff=list(names[1:]))
        meet(*people)
        return people

    def renew(self, name, role):
        self.centre.enrol_staff([Recruit(name, role, "ambulance")], Terms(renew=True))


@pytest.fixture
def town(tmp_path):
    with closing(Centre.create(tmp_path / "kgc")) as centre:
        yield Town(centre)


def can_read(person, text):
    """With every key that the device holds, whatever its program would show."""
    device = person.device
    _ = device.ledger
    records = [
        r.body
        for i in device.ledger.incidents.values()
        for rs in device.records(i).of_kind.values()
        for r in rs
    ]
    return any(
        text in each for each in [*(str(a.fields.values).encode() for a in device._directory.acts), *records]
    )


@pytest.mark.parametrize("is_renewal", [False, True])
def test_one_device_with_a_new_bundle_is_enough_to_shut_a_lost_one_out(town, is_renewal):
    chief, ann, doc = people = town.team("chief", "ann", "doc")
    incident = chief("show")["id"]
    doc("add_victim", tag=A, note="before", **start("red"))
    meet(*people)
    ann("retract", victim=A, reason="gone")
    meet(*people)
    assert shown(chief) == {}
    town.renew("ann", "paramedic") if is_renewal else town.centre.revoke(Member("staff", "", "ann"))
    messenger = town.device("ann" if is_renewal else "cop")
    meet(messenger, chief, doc)
    ann("add_victim", tag=C, **start("red"))
    ann("send", text="from the thief")
    doc("add_victim", tag=B, note="a new secret", **start("yellow"))
    chief.found(FAR, kind="flood", summary="a new place")
    meet(messenger, *people)
    readers = [chief, doc, *[messenger] * is_renewal]
    for each in readers:
        assert shown(each, incident) == {A: "red", B: "yellow", C: "red"}
        assert alerted(each)["doubted"]["victims"] == [A, C] and can_read(each, b"a new place")
        assert each("messages", incident=incident) == {"messages": []}
        assert audit(each.replica.store, each.replica.credentials)[1] == []
    assert (
        can_read(ann, b"before") and not can_read(ann, b"a new secret") and not can_read(ann, b"a new place")
    )
    assert "revoked" in alerted(ann)
    assert ("ann" in chief("show", incident=incident)["participants"]) == is_renewal


def test_a_revoked_commander_can_no_longer_close_remove_or_admit(town):
    chief, deputy, ann = people = town.team("chief", "deputy", "ann")
    town.centre.revoke(Member("staff", "", "chief"))
    meet(town.device("cop"), deputy, ann)
    chief.replica.clock = lambda: 0
    chief("remove", staff="ann")
    chief("assign", staff=["ben"])
    chief("close")
    meet(*people)
    assert ann("show").items() >= {"state": "created", "participants": ["ann", "deputy"]}.items()


def test_a_device_with_an_old_bundle_catches_up_over_several_rotations_and_restarts(town, tmp_path):
    old_bundle = Bundle.load(town.centre.bundle_path(Member("staff", "", "doc")))
    for name in ("ben", "cop"):
        town.centre.revoke(Member("staff", "", name))
        town.renew("ann", "paramedic")
        (chief := town.device("chief", tmp_path / "chief.db")).found(
            kind="flood" if name == "ben" else "fire"
        )
    meet(chief, Person("doc", tmp_path / "doc.db", old_bundle))
    assert len(Person("doc", tmp_path / "doc.db", old_bundle)("list")["incidents"]) == 2


def test_renewing_a_member_as_commander_undoes_no_close_and_no_removal(town):
    ann, *_ = people = town.team("ann", "ben", "doc")
    ann("remove", staff="doc")
    incident = ann("close")["id"]
    for name in ("ben", "doc"):
        town.renew(name, "commander")
    meet(*people, town.device("ben"), town.device("doc"))
    assert ann("show", incident=incident).items() >= {"state": "inactive", "removed": ["doc"]}.items()


def guest_of(commander, **more):
    admitted = commander("guest", name="田中", role="paramedic", agency="Next town", **more)
    return Person(admitted["name"], None, Bundle(json.loads(admitted["bundle"])))


def test_a_guest_works_in_one_incident_and_no_other():
    chief, ann = team("chief", "ann")
    ours = chief("show")["id"]
    ann("add_victim", tag=A, **start("red"))
    other = chief.found(FAR, kind="flood")
    chief("add_victim", tag=C, note="elsewhere", incident=other, **start("red"))
    guest = guest_of(chief, incident=ours)
    meet(chief, ann, guest)
    guest("add_victim", tag=B, **start("yellow"))
    guest("send", text="where do you want us?", to="ann")
    meet(chief, ann, guest)
    ann("send", text="north stairs", role="paramedic")
    meet(chief, ann, guest)
    assert shown(guest) == shown(ann) == {A: "red", B: "yellow"} and "doubted" not in alerted(ann)
    assert guest.texts() == ann.texts() == ["where do you want us?", "north stairs"]
    assert {"agency": "Next town", "role": "paramedic"}.items() <= ann("show")["roster"][-1].items()
    assert not can_read(guest, b"elsewhere")
    for command, arguments in (("join", {"incident": other}), ("close", {})):
        with pytest.raises(InputError, match="a guest may not"):
            guest(command, **arguments)
    with pytest.raises(InputError, match="not a guest of this incident"):
        chief("assign", staff=[guest.name], incident=other)
    with pytest.raises(InputError, match="only a commander"):
        guest_of(ann)
    chief("remove", staff=guest.name, incident=ours)
    chief("add_victim", note="afterwards", incident=ours, **start("red"))
    meet(chief, ann, guest)
    assert not can_read(guest, b"afterwards") and B in shown(ann)


def test_a_guest_outlasts_a_rotation(town):
    chief, ann = town.team("chief", "ann")
    meet(chief, guest := guest_of(chief))
    town.centre.revoke(Member("staff", "", "ann"))
    meet(town.device("cop"), chief)
    chief("add_victim", tag=A, **start("red"))
    meet(chief, guest, ann)
    assert shown(guest) == {A: "red"}


@pytest.mark.virtual
async def test_running_devices_spread_a_revocation_by_themselves(forwarder):
    async with crew_of(forwarder, "a:b", ann="a", ben="b", lost="b") as crew:
        await assemble(crew, "ann", "ben", "lost")
        crew.centre.revoke(Member("staff", "", "lost"))
        await crew.stop("ann")
        await crew.start("ann")
        await eventually(lambda: crew.responders["ben"].device.incident(None).expelled)
        crew.do("ben", "add_victim", tag=A, **start("red"))
        await eventually(lambda: crew.do("ann", "victims")["victims"])
        lost = crew.responders["lost"].commands
        await eventually(
            lambda: lost.device.is_revoked and lost.device.records(lost.device.once_mine()[0]).locked
        )


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NDNAPP_BUNDLE", "kgc/bundles/staff/chief.bundle")
    run("kgc init")
    run("kgc enrol --staff chief --role commander")
    run("incident open --kind medical --at 34.49,135.31")
    told = run("incident open --kind medical --at 34.5008,135.31 --summary fall")
    assert "lat 34.5008, lon 135.31. fall LIES APART" in told and "fall" in run("incident list")
    assert "Admitted tanaka~guest-" in run("incident guest tanaka t.bundle --role nurse --agency Izumi")
    admitted = (tmp_path / "t.bundle").read_bytes()
    run("incident guest tanaka t.bundle --role nurse --agency Izumi", expect=2)
    assert (tmp_path / "t.bundle").read_bytes() == admitted
    run("incident guest sato s.bundle --role commander --agency Izumi", expect=2)
    assert not (tmp_path / "s.bundle").exists() and (tmp_path / "t.bundle").stat().st_mode & 0o077 == 0
    run("incident list --bundle t.bundle")
    run(f"triage add --tag {A} --category red --at 34.49,135.31")
    assert "Nobody has a claim" in run(f"incident reassign {A}")
    second = json.loads(run("incident show --json"))["reports"][1]
    run(f"incident split {second}")
    run(f"incident close --incident {second}")
    assert "created" in run(f"incident reopen {second}")


def test_a_guest_whom_a_revoked_device_admitted_is_sent_no_key(town):
    chief, deputy, ann = people = town.team("chief", "deputy", "ann")
    incident = chief("show")["id"]
    meet(*people, early := guest_of(chief))
    early("add_victim", tag=A, **start("red"))
    town.centre.revoke(Member("staff", "", "chief"))
    chief.replica.clock = lambda: 0
    late = guest_of(chief, incident=chief.found(FAR, kind="flood"))
    meet(town.device("cop"), deputy, ann)
    ann("add_victim", tag=B, note="a new secret", **start("red"))
    deputy.found(FAR, kind="volcano", summary="a new place")
    meet(*people, early, late)
    assert shown(ann, incident) == {A: "red", B: "red"}
    for guest in (early, late):
        assert not can_read(guest, b"a new secret") and not can_read(guest, b"a new place")


def test_a_revoked_device_cannot_stop_the_new_key_by_saying_that_it_was_sent(town):
    chief, ann, doc = town.team("chief", "ann", "doc")
    accomplice = guest_of(chief)
    town.centre.revoke(Member("staff", "", "chief"))
    accomplice.device._append([{"verb": "staff_key", "generation": 1, "to": ["doc"], "sealed": ""}])
    ann = town.device("ann")
    meet(accomplice, chief, ann, doc)
    ann("add_victim", tag=A, **start("red"))
    meet(ann, doc)
    assert shown(doc) == {A: "red"}


def test_a_revoked_commander_cannot_remove_all_who_would_expel_them(town):
    chief, deputy, ann = people = town.team("chief", "deputy", "ann")
    ann("add_victim", tag=A, **start("red"))
    deputy.device._append([{"verb": "here"}] * 20)  # So that the removals are ordered first.
    town.centre.revoke(Member("staff", "", "chief"))
    meet(town.device("cop"), deputy, ann)
    chief.replica.clock = lambda: 0
    for name in ("deputy", "ann"):
        chief("remove", staff=name)
    meet(*people)
    assert ann("show")["participants"] == ["ann", "deputy"] and shown(deputy) == {A: "red"}


@pytest.mark.parametrize("way_in", ["join", "report"])
def test_a_revoked_commander_cannot_close_an_incident_that_they_were_never_in(town, way_in):
    ann, doc = town.team("ann", "doc")
    meet(ann, doc, chief := town.device("chief"))
    incident = ann("show")["id"]
    town.centre.revoke(Member("staff", "", "chief"))
    meet(town.device("cop"), ann, doc)
    chief.replica.clock = lambda: 0
    chief("join", incident=incident) if way_in == "join" else chief.found()
    chief("add_victim", tag=A, **start("red"))
    chief("close")
    meet(ann, doc, chief)
    assert ann("show", incident=incident)["state"] == "created" and shown(ann) == {A: "red"}


def test_a_device_that_was_renewed_away_records_a_victim_when_it_must_start_a_key(town):
    chief, ann = town.team("chief", "ann")
    (doc := town.device("doc")).found()
    town.renew("ann", "paramedic")
    meet(chief, ann, doc, messenger := town.device("cop"))
    assert ann("add_victim", tag=A, **start("red"))["category"] == "red"
    meet(chief, ann, messenger)
    assert shown(chief) == {A: "red"}
