import json
import sqlite3
from contextlib import closing

import pytest

from ndnapp.base.errors import InputError
from ndnapp.base.storage import open_database
from ndnapp.call.caller.machine import Schedule
from ndnapp.call.messages.answer import OFFICE_ATTESTATION_ROOM
from ndnapp.call.messages.envelope import ciphertext_of, seal_attempt
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.credentials.attributes import Audience
from ndnapp.geo import Location
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member, OfficeOptions, Terms
from tests.call.messages.test_sealing import body_at
from tests.support import EAST, IN_EAST, IN_POSTER, POSTER, bed_of, confirmed, draft, eventually, site

OPTIONS = OfficeOptions("119")


@pytest.fixture
def centre(tmp_path):
    with closing(Centre.create(tmp_path / "kgc")) as made:
        yield made


def outcome(bundle, public, place=IN_POSTER):
    call = seal_attempt(public.key, "119", Audience.FIRST, place, body_at(place))
    return Opener(bundle.fields).decide(call).outcome


def test_secrets_are_private_and_names_cannot_steer_paths(centre):
    names = ["../../escape", "a/b", "a%2Fb", ".", "岬町", "/" * 120]
    members = centre.enrol_offices(dict.fromkeys(names, POSTER), OPTIONS, Terms())
    assert [Bundle.load(centre.bundle_path(each)).name for each in members] == names
    assert {centre.bundle_path(each).parent for each in members} == {centre.folder / "bundles/119"}
    modes = {path.name: path.stat().st_mode & 0o777 for path in centre.folder.rglob("*") if path.is_file()}
    assert modes.pop("public.json") == 0o644
    assert set(modes.values()) == {0o600}


def test_the_longest_names_still_fit_their_packets(centre):
    terms = Terms(agency="a" * 32)
    (member,) = centre.enrol_offices({"n" * 120: POSTER}, OfficeOptions("12345678"), terms)
    assert Bundle.load(centre.bundle_path(member)).identity.attestation_bytes <= OFFICE_ATTESTATION_ROOM
    with pytest.raises(InputError, match="shorten"):
        centre.enrol_node("n" * 120, terms, coverage=Location(lat=1, lon=1, accuracy_m=5))


def test_enrolment_is_all_or_nothing_and_never_overwrites_unasked(centre):
    centre.enrol_offices({"A": POSTER}, OPTIONS, Terms())
    for areas, cause in [
        ({"B": EAST, "A": EAST}, "already enrolled"),
        ({"B": EAST, "x\ny": EAST}, "printable"),
    ]:
        with pytest.raises(InputError, match=cause):
            centre.enrol_offices(areas, OPTIONS, Terms())
    with pytest.raises(InputError, match="already holds"):
        Centre.create(centre.folder)
    (member,) = centre.members()
    assert outcome(Bundle.load(centre.bundle_path(member)), centre.public) == Outcome.OURS
    centre.enrol_offices({"A": EAST}, OPTIONS, Terms(renew=True))
    assert outcome(Bundle.load(centre.bundle_path(member)), centre.public, IN_EAST) == Outcome.OURS


def test_old_parameters_work_until_their_generation_is_retired(centre):
    (early,) = centre.enrol_offices({"early": POSTER}, OPTIONS, Terms())
    old = centre.public
    centre.rotate()
    (late,) = centre.enrol_offices({"late": POSTER}, OPTIONS, Terms())
    for member in (early, late):
        bundle = Bundle.load(centre.bundle_path(member))
        assert outcome(bundle, old) == outcome(bundle, centre.public) == Outcome.OURS
    with pytest.raises(InputError, match="not an old"):
        centre.retire(2)
    centre.retire(1)
    assert outcome(Bundle.load(centre.bundle_path(early)), old) == Outcome.UNKNOWN_GENERATION


def test_a_revoked_office_cannot_open_a_call_made_with_the_new_parameters(centre):
    (member,) = centre.enrol_offices({"A": POSTER}, OPTIONS, Terms())
    revoked, old = Bundle.load(centre.bundle_path(member)), centre.public
    centre.revoke(member)
    assert outcome(revoked, old) == Outcome.OURS
    assert outcome(revoked, centre.public) == Outcome.UNKNOWN_GENERATION
    key = Opener(revoked.fields).keys.calls[Audience.FIRST, old.key.id]
    key.secret.key_id = centre.public.key.id  # It tries anyway.
    call = seal_attempt(centre.public.key, "119", Audience.FIRST, IN_POSTER, body_at(IN_POSTER))
    assert key.secret.decrypt(ciphertext_of(call)[1]) is None


@pytest.mark.slow
async def test_revocation_spreads_from_one_node_and_callers_of_both_generations_get_through(forwarder):
    offices = {"Bad": site("o"), "Good": site("o", EAST)}
    async with bed_of(forwarder, "r:o o:stolen", offices, processes=True) as bed:
        old = bed.public
        bed.centre.revoke(Member("office", "119", "Bad"))
        bed.centre.revoke(Member("node", "", "stolen"))
        for process in (bed.node_processes["r"], bed.office_processes["Good"]):
            process.kill()
            process.start()
        await eventually(lambda: "has been revoked" in bed.office_processes["Bad"].log.read_text(), 60)
        await eventually(lambda: "lost the neighbour stolen" in bed.node_processes["o"].log.read_text())
        for public in (old, bed.centre.public):
            async with bed.call(
                "r", draft(at=IN_EAST), public=public, schedule=Schedule(backup_after=None)
            ) as call:
                assert await confirmed(call) == "Good"
        assert "Bad" not in [each["subscriber"] for each in (await bed.status("o"))["subscriptions"]]


def test_a_wrong_or_damaged_bundle_is_named_as_such(centre):
    path = centre.bundle_path(centre.enrol_node("n", Terms()))
    text = path.read_text()
    path.write_bytes(b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode())
    assert Bundle.load(path).name == "n"
    with pytest.raises(InputError, match=r"node bundle.*office bundle"):
        Bundle.load(path, "office")
    for damaged, cause in [
        (text[:-50], "damaged"),
        (text.replace("AA", "AB", 1), "checksum"),
        (json.dumps({**json.loads(text), "version": 2}), "version 2"),
        ("[]", "no ndnapp"),
    ]:
        path.write_text(damaged)
        with pytest.raises(InputError, match=cause):
            Bundle.load(path)


def test_databases_migrate_and_refuse_what_is_not_theirs(tmp_path):
    path = tmp_path / "x.db"
    scripts = ["CREATE TABLE t (a); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD b DEFAULT 2"]
    open_database(path, "test", scripts[:1]).close()
    with closing(open_database(path, "test", scripts)) as database:
        assert tuple(database.execute("SELECT * FROM t").fetchone()) == (1, 2)
    with pytest.raises(InputError, match="version 2"):
        open_database(path, "test", scripts[:1])
    with closing(sqlite3.connect(tmp_path / "foreign.db")) as foreign:
        foreign.execute("CREATE TABLE theirs (a)")
    (tmp_path / "text.db").write_text("not a database" * 20)
    for name in ("x.db", "foreign.db", "text.db"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError):
            open_database(tmp_path / name, "other", scripts)
        assert (tmp_path / name).read_bytes() == before
