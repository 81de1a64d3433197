"""Whoever has stolen a key generator or a responder's files, or forges a guest's certificate."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import from_text, to_text
from ndnapp.credentials import protection
from ndnapp.credentials.notices import KEY_GENERATOR_PURPOSE
from ndnapp.credentials.staff import credentials_of, incident_identity, standing_identity
from ndnapp.ibsc import Generator, unsigncrypt
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member, Terms
from ndnapp.ledger.key_delivery import KeyGenerator, fetch_key
from ndnapp.ledger.withdrawals import KEY_CONTEXT
from ndnapp.log.entry import DIRECTORY, Content, Stream, make_entry
from ndnapp.log.replica import Replica
from ndnapp.log.store import LogStore
from ndnapp.net import certificates
from ndnapp.net.certificates import Identity, encode_chain
from ndnapp.net.names import component, name_of
from tests.ledger.test_devices import A, B, Town, can_read, guest_of
from tests.releases import COMMITS, source_of
from tests.staff import FAR, RECRUITS, SCENE, Person, carry, meet, shown, start
from tests.support import ndnapp, ndnapp_here

KEYS = Member("keygen", "", "keys")


@pytest.fixture
def town(tmp_path):
    with closing(Centre.create(tmp_path / "kgc")) as centre:
        yield Town(centre)


@pytest.fixture(scope="module", params=COMMITS)
def made_by_release(request, tmp_path_factory):
    folder = source_of(request.param, tmp_path_factory.mktemp("release"))
    rows = "".join(f"{name},{role},{agency}\n" for name, role, agency in RECRUITS)
    (folder / "staff.csv").write_text(f"id,role,agency\n{rows}")
    for words in ("init", "enrol --roster staff.csv", "enrol --keygen keys"):
        command = [sys.executable, "-P", "-m", "ndnapp", "kgc", *words.split()]
        subprocess.run(command, cwd=folder, env={**os.environ, "PYTHONPATH": str(folder)}, check=True)
    return folder / "kgc"


@pytest.fixture
def old_town(made_by_release, tmp_path):
    """Its bundles are still those that the release wrote."""
    with closing(Centre(shutil.copytree(made_by_release, tmp_path / "kgc"))) as centre:
        with mock.patch.object(Centre, "enrol_staff"):
            made = Town(centre)
        yield made


class Keygen:
    """With no network: it is its own connection."""

    def __init__(self, bundle):
        self.bundle, self.counters = bundle, {"keys_delivered": 0, "keys_refused": 0}
        self.replica = Replica(LogStore(None), credentials_of(bundle))
        self.service = KeyGenerator(self, self.replica, bundle)

    def handle(self, *_):
        pass

    async def express(self, _, request=b"", **__):
        return SimpleNamespace(content=request and self.service._answer(request))

    async def serve(self, person):
        carry(person, self)
        report = person.device.going_on()[0].id
        person.device.keyring.keep_identity(report, await fetch_key(self, person.device, report))
        person.device.announce_key(report)

    def opens(self, sealed, context, identities):
        """With every secret that its bundle has, for every way of naming its owner."""
        fields = self.bundle.fields
        for text in filter(None, map(fields.get, ("generator_secret", "signcryption_secret"))):
            generator = Generator.from_bytes(from_text(text))
            try:
                if unsigncrypt(generator.parameters, map(generator.extract, identities), sealed, context):
                    return True
            except DecodeError:  # It found its slot, and the sender's key is another generator's.
                return True
        return False

    def opens_grant(self, person, verb):
        """The last of that kind."""
        _ = person.device.ledger
        act = [each for each in person.device._directory.acts if each.verb == verb][-1]
        names, known = act.fields.texts("to"), person.device.withdrawals
        identities = [*map(known.identity_of, names), *map(standing_identity, names)]
        context = KEY_CONTEXT if verb == "staff_key" else f"keys of {act.fields.text('incident')}".encode()
        return self.opens(from_text(act.fields.text("sealed", limit=8000)), context, identities)

    def opens_message(self, person):
        """The last that was sent to them."""
        incident = person.device.going_on()[0]
        record = person.device.records(incident).of_kind["chat"][-1]
        own = incident_identity(person.name, incident.id, incident.reports[incident.id].location)
        identities = [own, *(each.identity for each in person.device.keyring.identities.values())]
        return self.opens(record.body, incident.logs[0], identities)


def keygen_of(centre):
    return Keygen(Bundle.load(centre.bundle_path(KEYS)))


async def test_a_stolen_key_generator_opens_no_key_and_after_its_revocation_no_message(town):
    town.centre.enrol_key_generator("keys", Terms())
    chief, ann = town.team("chief", "ann")
    await (stolen := keygen_of(town.centre)).serve(ann)
    meet(chief, ann)
    chief("send", text="before", to="ann")
    meet(chief, ann)
    assert stolen.opens_message(ann) and not stolen.opens_grant(ann, "keys")

    ndnapp_here(f"kgc revoke --keygen keys --dir {town.centre.folder}")
    meet(town.device("cop"), chief, ann)
    chief("send", text="with no generator", to="ann")
    meet(chief, ann)
    assert not stolen.opens_message(ann) and not stolen.opens_grant(ann, "staff_key")
    carry(ann, stolen)
    assert stolen.service._directory.ledger and not stolen.service._withdrawals.held
    with pytest.raises(DecodeError, match="revoked key generator"):
        await stolen.serve(ann)

    town.centre.enrol_key_generator("keys", Terms())
    await (successor := keygen_of(town.centre)).serve(ann)
    meet(chief, ann)
    chief("send", text="with the next", to="ann")
    meet(chief, ann)
    assert successor.opens_message(ann) and not stolen.opens_message(ann)
    assert ann.texts() == ["before", "with no generator", "with the next"]


async def test_a_key_generator_follows_new_staff_keys_with_no_new_bundle(town):
    town.centre.enrol_key_generator("keys", Terms())
    keygen = keygen_of(town.centre)
    for name in ("ben", "doc"):
        town.centre.revoke(Member("staff", "", name))
    _, ann = town.team("chief", "ann")
    await keygen.serve(ann)
    assert "ann" in ann.device.going_on()[0].keyed


async def test_a_generator_that_the_anchor_did_not_sign_is_refused(town):
    town.centre.enrol_key_generator("keys", Terms())
    chief, ann = town.team("chief", "ann")
    posing = keygen_of(town.centre)
    own = posing.service._generator = Generator.generate()
    posing.service._name = to_text(own.parameters.to_bytes())
    posing.service._signature = chief.replica.credentials.identity.sign(
        KEY_GENERATOR_PURPOSE, own.parameters.to_bytes()
    )
    with pytest.raises(DecodeError, match="not from this deployment"):
        await posing.serve(ann)


@pytest.mark.slow
async def test_revoking_an_earlier_release_s_key_generator_takes_every_key_from_it(old_town, tmp_path):
    chief, ann = (old_town.device(each, tmp_path / f"{each}.db") for each in ("chief", "ann"))
    chief.found()
    chief("assign", staff=["ann"])
    meet(chief, ann)
    await (stolen := keygen_of(old_town.centre)).serve(ann)
    meet(chief, ann)
    chief("send", text="before", to="ann")
    ann("add_victim", tag=A, **start("red"))
    meet(chief, ann)
    assert stolen.opens_message(ann) and stolen.opens_grant(ann, "keys")

    assert "EVERY responder" in ndnapp_here(f"kgc revoke --keygen keys --dir {old_town.centre.folder}")
    chief = old_town.device("chief", tmp_path / "chief.db")
    chief("add_victim", tag=B, **start("red"))
    chief("send", text="after", to="ann")
    meet(chief, ann)
    assert not stolen.opens_grant(chief, "staff_key")
    ann = old_town.device("ann", tmp_path / "ann.db")
    meet(chief, ann)
    assert not stolen.opens_message(ann) and not stolen.opens_grant(ann, "keys")
    assert len(ann.device.going_on()[0].epochs) > 1
    assert shown(ann) == {A: "red", B: "red"} and ann.texts() == ["before", "after"]

    old_town.renew("ann", "paramedic")
    meet(renewed := old_town.device("ann"), chief)
    assert not stolen.opens_grant(chief, "staff_key") and renewed.texts() == ["after"]


def test_staff_keys_that_a_restored_centre_has_forgotten_still_reach_everyone(tmp_path):
    with closing(Centre.create(tmp_path / "kgc")) as centre:
        chief, ann = Town(centre).team("chief", "ann")
    shutil.copytree(tmp_path / "kgc", tmp_path / "restored")
    for folder, lost, kind in (("kgc", "ben", "flood"), ("restored", "doc", "volcano")):
        with closing(Centre(tmp_path / folder)) as centre:
            centre.revoke(Member("staff", "", lost))
            messenger = Person("cop", None, Bundle.load(centre.bundle_path(Member("staff", "", "cop"))))
            late = Person("deputy", None, Bundle.load(centre.bundle_path(Member("staff", "", "deputy"))))
        meet(messenger, chief, ann)
        chief.found(FAR, kind=kind, summary=kind)
        meet(chief, ann)
    meet(chief, ann, late)
    assert all(can_read(each, kind) for each in (ann, late) for kind in (b"flood", b"volcano"))


def forged_guest(forger, device, key=None):
    issuer = forger.replica.credentials.identity
    name = (*issuer.certificate.subject[:4], *name_of("guest", "x~guest-0000", "KEY"), component(device))
    details = {"role": "paramedic", "agency": "none"}
    return Identity._certified(key or issuer._key, name, issuer, 30, details)


def refuses_the_forgeries(newcomer, forger, chief):
    device, logs = chief.replica.device, newcomer.replica.logs
    genuine = next(wire for _, wire in chief.replica.store.entries())
    own = forged_guest(forger, device)
    entry = make_entry(own, logs.envelope_key, Stream(DIRECTORY, device, 5).name(1), [], 0, Content(b""))
    # A certificate needs only the public half of the commander's key.
    copied = forged_guest(forger, device, chief.replica.credentials.identity._key)
    for guest, written in ((own, entry), (copied, genuine)):
        with pytest.raises(DecodeError, match="id that is not its own"):
            logs.add_writer(device, encode_chain(guest.chain), written)
    carry(chief, newcomer)
    assert newcomer.replica.writers[device].holder == "chief" and newcomer("list")["incidents"]


def test_no_device_can_make_a_guest_with_the_commander_s_id(town):
    chief, ann = town.team("chief", "ann")
    refuses_the_forgeries(town.device("doc"), ann, chief)


def test_a_chain_is_kept_only_once_it_has_verified_an_entry(town):
    chief, newcomer = town.device("chief"), town.device("doc")
    device, ((_, wire),) = chief.replica.device, chief.replica.store.entries()
    stream, key = Stream(DIRECTORY, device, 5), newcomer.replica.envelope_key
    forged = make_entry(newcomer.replica.credentials.identity, key, stream.name(1), [], 0, Content(b""))
    with pytest.raises(DecodeError, match="signature"):
        newcomer.replica.logs.add_writer(device, chief.replica.store.chain(device), forged)
    assert device not in newcomer.replica.store.writers()
    newcomer.replica.logs.add_writer(device, chief.replica.store.chain(device), wire)
    assert device in newcomer.replica.store.writers()


@pytest.mark.slow
def test_an_earlier_release_s_guests_stay_and_its_devices_cannot_take_the_commander_s_id(old_town):
    chief, ann = old_town.team("chief", "ann")
    with mock.patch.object(certificates, "_WRITERS", ()):
        guest = guest_of(chief)
    assert not guest.replica.credentials.identity.certificate.is_bound
    meet(chief, guest)
    guest("add_victim", tag=A, **start("red"))
    chief("assign", staff=["doc"])
    meet(chief, ann, guest)
    old_town.centre.reissue()
    refuses_the_forgeries(doc := old_town.device("doc"), ann, chief)
    meet(chief, doc)
    assert shown(doc) == {A: "red"}


@pytest.fixture
def device_files(town, tmp_path, monkeypatch):
    """A responder's two files, once it has opened a private message."""
    monkeypatch.setattr(protection, "_keys", {})
    (folder := tmp_path / "device").mkdir()
    bundle = Path(shutil.copy(town.centre.bundle_path(Member("staff", "", "ann")), folder))
    chief, ann = town.device("chief"), town.device("ann", folder / "ann.db")
    chief.found()
    chief("assign", staff=["ann"])
    chief("send", text="a private word", to="ann")
    meet(chief, ann)
    ann("here", at=SCENE)
    assert ann.texts() == ["a private word"]
    position = ann.device.position.to_bytes()
    ann.replica.store.close()
    fields = Bundle.load(bundle).fields
    secrets = b"a private word", position, *(fields[e].encode() for e in ("identity", "staff_key"))
    return bundle, lambda: [e for e in secrets if any(e in path.read_bytes() for path in folder.iterdir())]


def test_a_protected_responder_s_files_give_a_thief_nothing(device_files, tmp_path):
    (bundle, in_clear), key = device_files, tmp_path / "stick/ann.key"
    assert len(in_clear()) == 4
    ndnapp_here(f"protect --bundle {bundle} --key-file {bundle.with_name('ann.key')}", expect=2)
    ndnapp_here(f"protect --bundle {bundle} --key-file {key}")
    assert not in_clear()
    ndnapp_here(f"chat here --bundle {bundle} --at 34.49,135.31")
    assert "a private word" in ndnapp("chat", "list", "--bundle", bundle).stdout and not in_clear()
    moved = key.rename(tmp_path / "elsewhere")
    assert "needs its key file" in ndnapp("chat", "list", "--bundle", bundle, expect=2).stderr
    assert (
        "a private word"
        in ndnapp("chat", "list", "--bundle", bundle, env={protection.VARIABLE: str(moved)}).stdout
    )


def test_a_passphrase_protects_them_too_and_an_office_or_node_never_needs_one(
    device_files, town, tmp_path, monkeypatch
):
    bundle, in_clear = device_files
    ndnapp("protect", "--bundle", bundle, stdin="short\nshort\n", expect=2)
    ndnapp("protect", "--bundle", bundle, stdin="ｔｈｒｅｅ long words\n" * 2)
    assert not in_clear() and json.loads(bundle.read_text())["name"] == "ann"
    monkeypatch.setattr("sys.stdin", SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr("getpass.getpass", lambda _: "three wrong words")
    with pytest.raises(InputError, match="does not open"):
        Bundle.load(bundle)
    monkeypatch.setattr("getpass.getpass", lambda _: "three long words")
    assert Person("ann", bundle.with_suffix(".db"), Bundle.load(bundle)).texts() == ["a private word"]
    node = town.centre.bundle_path(town.centre.enrol_node("r", Terms()))
    assert "unattended" in ndnapp("protect", "--bundle", node, "--key-file", tmp_path / "k", expect=2).stderr
