"""What each release stored still opens, whole. If one of these fails, write a migration; do not change the fixtures."""

import json
import shutil
import tarfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from ndnapp.abe import Ciphertext, MasterKey, Number, Schema, SecretKey, Trapdoor
from ndnapp.base.storage import from_text, to_text
from ndnapp.call.caller.outbox import Outbox
from ndnapp.call.messages.body import Body
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.opener import Opener
from ndnapp.call.office.store import OfficeStore
from ndnapp.compat.formats import read_parameters
from ndnapp.copss.delivery.store import NodeStore
from ndnapp.copss.publication import Publication
from ndnapp.credentials.public import PublicParameters
from ndnapp.credentials.warners import WARNINGS
from ndnapp.ibsc import Generator, unsigncrypt
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.web_authority import certify_server
from ndnapp.log.audit import audit
from ndnapp.log.store import LogStore
from ndnapp.maps.addresses import find_places
from ndnapp.maps.map_file import open_map
from ndnapp.net.connection import Connection
from ndnapp.net.packets import parse_interest
from ndnapp.net.trust import Trust
from ndnapp.responder.commands.tags import read_tag
from ndnapp.responder.responder import opened
from ndnapp.site.keys import SiteKeys
from ndnapp.site.passes import open_pass
from ndnapp.site.site import Site
from ndnapp.testbed.samples import sealed_call
from ndnapp.town.settings import read_settings
from ndnapp.town.staff_cards import STAFF_BUNDLE
from ndnapp.warning.parts import join_parts, verify_part
from ndnapp.warning.station import Station
from ndnapp.web.sign_ins import Person, SignIns
from tests.support import IN_POSTER, PNG, ndnapp_here

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("[0-9]*"))


@pytest.fixture(params=RELEASES, ids=[each.name for each in RELEASES])
def stored(request, tmp_path, monkeypatch):
    """A copy, on the day that it was written."""
    monkeypatch.setattr(time, "time", lambda: int((request.param / "written-at").read_text()))
    return Path(shutil.copytree(request.param, tmp_path / request.param.name))


def test_the_library_s_keys_and_messages(stored):
    def read(name):
        return (stored / name).read_bytes()

    ciphertext, schema = Ciphertext.from_bytes(read("abe.ciphertext")), Schema("role", Number("age", bits=7))
    fresh = SecretKey.issue(MasterKey.from_bytes(read("abe.master")), schema, "age < 31")
    assert SecretKey.from_bytes(read("abe.key")).decrypt(ciphertext) == fresh.decrypt(ciphertext) == b"hello"
    assert Trapdoor.from_bytes(read("abe.trapdoor")).matches(ciphertext)
    generator = Generator.from_bytes(read("ibsc.generator"))
    assert unsigncrypt(generator.parameters, [generator.extract("ben")], read("ibsc.message")) == (
        "ann",
        "ben",
        b"red",
    )


def test_old_keys_open_old_and_new_calls_and_the_centre_goes_on(stored):
    interest = parse_interest((stored / "call.packet").read_bytes())
    office = Opener(Bundle.load(stored / "A.bundle").fields)
    read = read_parameters if stored.name in ("0.1.0", "0.2.0") else Publication.from_parameters
    old = read(interest.name[1:-2], interest.parameters)
    public = PublicParameters.load(stored / "public.json")
    new = sealed_call(public.key, IN_POSTER, compact=public.compact)[1]
    with closing(Centre(stored)) as centre:
        centre.rotate()
        rotated = Opener(Bundle.load(stored / "bundles/119/A.bundle").fields)
        assert centre.public.compact and public.compact == (stored.name != "0.1.0")
        compact = sealed_call(centre.public.key, IN_POSTER)[1]
        assert sorted(each.name for each in centre.members()) == ["A", "ann", "ben", "r"]
        assert b"CERTIFICATE" in certify_server(centre.web_authority(), ["localhost"], 1)
    for opener, call in ((office, old), (office, new), (rotated, old), (rotated, compact)):
        assert Body.verified(opener.decide(call).opened.content).location == IN_POSTER


def test_an_office_s_and_a_caller_s_databases(stored):
    with (
        closing(OfficeStore(stored / "office-0.db")) as office,
        closing(Outbox(stored / "outbox.db")) as outbox,
    ):
        (taken,), (made,) = [each for each in office.calls() if each.has_caller], outbox.calls()
        assert (taken.id, taken.body.text, taken.verdict, taken.taken_by) == (
            made.id,
            "Fire 火事",
            "verified",
            "desk",
        )
        assert (made.draft.fix, made.answer.office) == (IN_POSTER, "A")
        for transcript in (office.transcript(taken), outbox.transcript(made)):
            assert transcript.whole_call()[-1].text == "On our way"
    with closing(SignIns(stored / "sign-ins.db")) as sign_ins:
        assert sign_ins.person((stored / "sign-in.token").read_text()) == Person("desk", "dispatcher")


async def test_a_node_s_databases(stored):
    node = Bundle.load(stored / "r.bundle")
    trust = Trust(node.public.anchor, time.time)
    with closing(NodeStore(stored / "node.db", Counter())) as store:
        assert (
            join_parts(
                [verify_part(store.get(each).publication, trust) for each in store.under(())]
            ).identifier
            == "a"
        )
    async with Station(
        Connection("unix:///nonexistent"), node.identity, trust, WARNINGS, stored / "warnings.db"
    ) as station:
        assert [each["event"] for each in station.board.in_force(time.time(), IN_POSTER)] == ["Tsunami a"]


def test_a_responder_s_database_and_its_tags(stored):
    with opened(stored / "ben.bundle", stored / "ben.db") as ben:
        ((victim,),), (message,) = ben.run("victims", {}).values(), ben.run("messages", {})["messages"]
        assert (
            victim.items() >= {"category": "red", "lat": 34.49, "note": "burns", "protocol": "start"}.items()
        )
        assert (message["text"], from_text(ben.run("attachment", {"message": message["id"]})["data"])) == (
            "for ben",
            PNG,
        )
        assert ben.run("posts", {})["posts"][0]["capacity"] == 5
        assert audit(ben.device.replica.store, ben.device.replica.credentials)[1] == []
        for form in ("compact", "jwt", "qr"):
            reading = read_tag(ben, to_text((stored / f"{form}.tag").read_bytes()), chip="04a224b2")
            assert (reading["verdict"], reading["victim"]["id"]) == ("genuine", victim["id"])


@pytest.mark.parametrize("stored", RELEASES[1:], ids=lambda each: each.name, indirect=True)
def test_what_has_been_stored_since_0_2_0(stored):
    (program,) = read_settings(stored).program
    assert (program.port, program.options) == (8119, ("--carry-incidents",))
    (street,) = find_places("main st", lambda: open_map(stored / "town.map"))
    assert (round(street["lat"], 2), street["lon"]) == (1, 2)
    with closing(OfficeStore(stored / "office-0.db")) as office:
        entered = office.by_number(2)
        assert (entered.came_as, entered.priority, entered.body.details.floor) == ("radio", "urgent", "3")
        assert office.units() == {"Engine 1": ["ben"]}
    with opened(stored / "ben.bundle", stored / "ben.db") as ben:

        def only(kind):
            (found,) = ben.run(kind, {})[kind]
            return found

        assert (only("victims")["name"], only("victims")["paper_tag"]) == ("Dee", "T-7")
        assert (only("hospitals")["name"], only("ambulances")["name"]) == ("General", "A1")
        assert only("blocks")["note"] == "wires"
        assert (only("callouts")["unit"], only("callouts")["text"]) == ("Engine 1", "Fire 火事")


def within(old, new):
    """Later releases may add fields."""
    if isinstance(old, dict):
        return {name: within(each, new[name]) for name, each in old.items() if name in new}
    return [*map(within, old, new), *new[len(old) :]] if isinstance(old, list) else new


@pytest.mark.parametrize("stored", RELEASES[1:], ids=lambda each: each.name, indirect=True)
def test_every_kind_of_record_says_what_it_said(stored, monkeypatch):
    written = json.loads((stored / "records/written.json").read_text())
    monkeypatch.setattr(time, "time", lambda: written["at"])
    with opened(stored / "records/ben.bundle", stored / "records/ben.db") as ben:
        records = ben.device.records(ben.device.incident(written["incident"])).of_kind
        assert {kind: len(records[kind]) for kind in written["kinds"]} == written["kinds"]
        assert "callout_rest" in written["kinds"]
        for question, said in written["said"].items():
            says = ben.run(question, {} if question == "callouts" else {"incident": written["incident"]})
            assert within(said, json.loads(json.dumps(says))) == said, question


@pytest.mark.parametrize("stored", RELEASES[2:], ids=lambda each: each.name, indirect=True)
async def test_a_town_s_sites_shares_cards_and_exercises(stored, monkeypatch):
    with closing(OfficeStore(stored / "office-0.db")) as office:
        assert Exercises(office).get(office.by_number(3).exercise).name == "Autumn"
    with tarfile.open(stored / "town.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(stored / "town")
    monkeypatch.chdir(stored / "town")
    ndnapp_here("town update school --from hall/updates")
    ndnapp_here("town site hall Van --out van --share shares/share-3.txt --share shares/share-1.txt")
    phone = json.loads(Path("phone.json").read_text())
    assert open_pass(SiteKeys.load(Path("school", STAFF_BUNDLE)), phone["pass"]).bundle.name == "ann"
    with closing(LogStore((bundle := Path("hall", STAFF_BUNDLE)).with_suffix(".db"))) as store:
        async with Site(Connection("unix:///nonexistent"), "Hall", bundle, store) as site:
            ann = site.kit(
                site.visit(site.begin_visit(await site.present_card(phone["code"], phone["pin"], "")))
            )
            assert [each["name"] for each in ann.run("victims", {})["victims"]] == ["Dummy"]
            assert ann.run("show", {})["exercise"] == "0123abcd"
