"""A town whose centre has been stolen."""

import json
import shutil

import pytest
from cryptography import x509

from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.public import PublicParameters
from ndnapp.kgc.rekeying import bundles_in
from ndnapp.kgc.renewal import enrolment_in
from ndnapp.net.certificates import encode_chain
from ndnapp.net.trust import Untrusted
from ndnapp.site.keys import SiteKeys
from ndnapp.testbed.samples import sealed_call
from ndnapp.town.staff_cards import STAFF_BUNDLE
from tests.maps.towns import extract_of
from tests.support import IN_POSTER, ROOT, ndnapp, ndnapp_here
from tests.town.test_town import answered_by, running


def powers(path):
    was = enrolment_in(Bundle.load(path).fields)
    office = was.office and (was.office.area.to_bytes(), was.office.options)
    return was.terms.agency, round(was.terms.days), was.staff_role, was.rendezvous, was.coverage, office


def issuer_of(pem):
    return x509.load_pem_x509_certificate(pem.read_bytes()).issuer


@pytest.mark.slow
def test_a_town_gets_new_keys_without_its_centre_and_keeps_its_calls_and_incidents(tmp_path):
    town, stolen = tmp_path / "town", tmp_path / "stolen"
    ndnapp("town", "create", town, "--osm", extract_of(), "--port", 0, "--web-name", "sos.internal")
    (town / "town.toml").write_text((town / "town.toml").read_text().replace("0.0.0.0", "127.0.0.1"))
    ndnapp("kgc", "enrol", "--dir", town / "kgc", "--node", "school")
    shutil.copy(town / "kgc/bundles/node/school.bundle", tmp_path)
    shutil.move(town / "kgc", stolen)
    chief, office = "bundles/staff/commander.bundle", "bundles/119/Misaki.bundle"
    with running(town) as report:
        assert answered_by(town, report, "--at", "34.49,135.31") == "Misaki"
        ndnapp(
            "incident",
            "open",
            "--bundle",
            town / chief,
            "--kind",
            "fire",
            "--risk",
            3,
            "--at",
            "34.49,135.31",
        )
        assert "already running" in ndnapp("town", "rekey", town, expect=1).stderr
    kept = {each: powers(each) for each in bundles_in([town / "bundles"])}
    files = {each: (town / each).read_bytes() for each in ("town.map", "town.toml")}
    old_issuer, old_cards = issuer_of(town / "pages.pem"), SiteKeys.load(town / STAFF_BUNDLE).cards

    assert "school" in ndnapp("town", "rekey", town, "--also", tmp_path / "school.bundle").stdout
    assert {each: powers(each) for each in kept} == kept
    assert {each: (town / each).read_bytes() for each in files} == files
    assert old_issuer != issuer_of(town / "pages.pem") == issuer_of(town / "authority.crt")
    cards = SiteKeys.load(town / STAFF_BUNDLE).cards
    assert len(cards) == 3 and {each.id for each in cards}.isdisjoint(each.id for each in old_cards)

    public, thief = PublicParameters.load(town / "public.json"), Bundle.load(stolen / office)
    assert (
        Opener(thief.fields).decide(sealed_call(public.key, IN_POSTER)[1]).outcome
        == Outcome.UNKNOWN_GENERATION
    )
    with pytest.raises(Untrusted):
        public.new_trust().check_chain(encode_chain(thief.identity.chain))
    (town / "outbox.db").unlink()
    with running(town) as report:
        assert all(each["up"] for each in report["programs"])
        assert answered_by(town, report, "--at", "34.49,135.31") == "Misaki"
        assert ndnapp("dispatch", "list", "--bundle", town / office).stdout.count("Help") == 2
    for folder, count in ((town, 0), (town / "old-keys-1", 1)):
        listed = ndnapp("incident", "list", "--bundle", folder / chief, "--json").stdout
        assert len(json.loads(listed)["incidents"]) == count
    ndnapp("town", "renew", town)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_bundles_of_an_earlier_release_give_a_new_centre(tmp_path, release):
    old = ROOT / "tests/fixtures" / release
    ndnapp_here(f"kgc rekey --dir {tmp_path} {old}/A.bundle {old}/r.bundle {old}/ben.bundle")
    for before, after in (("A", "119/A"), ("r", "node/r"), ("ben", "staff/ben")):
        assert powers(old / f"{before}.bundle") == powers(tmp_path / f"bundles/{after}.bundle")
    call = sealed_call(PublicParameters.load(tmp_path / "public.json").key, IN_POSTER)[1]
    assert Opener(Bundle.load(tmp_path / "bundles/119/A.bundle").fields).decide(call).opened
    assert not Opener(Bundle.load(old / "A.bundle").fields).decide(call).opened
