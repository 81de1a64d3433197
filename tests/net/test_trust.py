import base64
import random
import shutil
import subprocess
import time

import pytest

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.net.certificates import Identity
from ndnapp.net.names import name_of
from ndnapp.net.transport import Transport, configured_transport
from ndnapp.net.trust import Revocations, Trust, Untrusted
from tests.conftest import NO_NFD
from tests.support import mutations

DAY = 86_400
ROOT = name_of("ndnapp", "d")
ANCHOR = Identity.create(ROOT, None, 100)
AGENCY = Identity.create((*ROOT, *name_of("agency", "fire")), ANCHOR, 50)
ANSWER = name_of("call", "answer", "119")


def member(*path, issuer=AGENCY, days=10):
    return Identity.create((*AGENCY.certificate.subject, *name_of(*path)), issuer, days)


OFFICE = member("office", "119", "岬町/B2")


def check(identity, purpose=ANSWER, trust=None, **options):
    trust = trust or Trust(ANCHOR.certificate)
    return trust.verify(purpose, b"payload", identity.attest(purpose, b"payload"), **options).holder


def test_a_proper_chain_passes_also_after_a_round_trip():
    assert check(Identity.from_bytes(OFFICE.to_bytes())) == "岬町/B2"


@pytest.mark.parametrize(
    ("identity", "cause"),
    [
        (member("office", "110", "police"), "may not sign"),
        (member("node", "n"), "may not sign"),
        (AGENCY, "may not sign"),
        (member("office", "119", "x", issuer=ANCHOR), "may not issue"),
        (
            member(
                "office", "119", "x", issuer=Identity.create((*ROOT, *name_of("agency", "other")), ANCHOR, 9)
            ),
            "may not issue",
        ),
        (member("office", "119", "x", issuer=OFFICE), "may not issue"),
        (member("office", "119", "y", issuer=member("office", "119", "x", issuer=OFFICE)), "wrong length"),
        (
            member(
                "office",
                "119",
                "x",
                issuer=Identity.create(AGENCY.certificate.subject, Identity.create(ROOT, None, 9), 9),
            ),
            "this deployment",
        ),
    ],
    ids=[
        "service",
        "role",
        "agency itself",
        "no agency",
        "other agency",
        "by an office",
        "too long",
        "other anchor",
    ],
)
def test_the_schema_and_the_anchor_are_held(identity, cause):
    with pytest.raises(Untrusted, match=cause):
        check(identity)


def test_strict_dates_are_checked_every_time_and_along_the_whole_chain():
    offset = 0
    trust = Trust(ANCHOR.certificate, lambda: time.time() + offset, strict_dates=True)
    assert check(OFFICE, trust=trust)
    offset = 11 * DAY
    with pytest.raises(Untrusted, match=r"office .* expired"):
        check(OFFICE, trust=trust)
    offset = 51 * DAY
    with pytest.raises(Untrusted, match="agency fire expired"):
        check(member("office", "119", "x", days=99), trust=trust)
    offset = -2 * DAY
    with pytest.raises(Untrusted, match="not valid yet"):
        check(OFFICE, trust=trust)


def test_by_default_a_date_is_noted_and_not_refused():
    offset = 11 * DAY
    trust = Trust(ANCHOR.certificate, lambda: time.time() + offset)
    assert check(OFFICE, trust=trust) and [each.holder for each in trust.lapsed()] == ["岬町/B2"]
    assert check(OFFICE.recertified(AGENCY, 20), trust=trust) and not trust.lapsed()
    assert not trust.time.is_in_doubt
    offset = -2 * DAY
    assert check(OFFICE, trust=trust) and trust.time.is_plainly_wrong


@pytest.mark.parametrize(
    ("others", "in_doubt"),
    [([], False), ([9], True), ([0, 9], False), ([0, 9, 9], True), ([-20_000], False), ([0.01], False)],
)
def test_a_clock_is_in_doubt_when_most_others_that_could_be_right_differ(others, in_doubt):
    clocks = Trust(ANCHOR.certificate).time
    for witness, days in enumerate(others):
        clocks.hear(witness, time.time() + days * DAY)
    assert clocks.is_in_doubt == in_doubt


def test_only_the_anchors_newest_revocation_list_counts():
    trust = Trust(ANCHOR.certificate)
    assert check(OFFICE, trust=trust)
    with pytest.raises(Untrusted):
        trust.learn_revocations(Revocations.issue(AGENCY, 9, []).wire)
    assert trust.learn_revocations(Revocations.issue(ANCHOR, 2, [OFFICE.certificate.key_id]).wire)
    assert not trust.learn_revocations(Revocations.issue(ANCHOR, 1, []).wire)
    with pytest.raises(Untrusted, match="revoked"):
        check(OFFICE, trust=trust)


def test_an_attestation_holds_for_one_purpose_and_payload_and_bears_no_change():
    trust, attestation = Trust(ANCHOR.certificate), OFFICE.attest(ANSWER, b"payload")
    cases = [(name_of("call", "transfer", "119"), b"payload", attestation), (ANSWER, b"other", attestation)]
    cases += [(ANSWER, b"payload", each) for each in mutations(attestation, random.Random(6), 1500)]
    for case in cases:
        with pytest.raises(DecodeError):
            trust.verify(*case)


@pytest.mark.skipif(not shutil.which("ndnsec"), reason=NO_NFD)
def test_ndn_cxx_reads_our_certificates(tmp_path):
    (tmp_path / "cert").write_bytes(base64.encodebytes(OFFICE.certificate.wire))
    command = ["ndnsec", "cert-dump", "--pretty", "--file", tmp_path / "cert"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "256-bit EC" in shown
    assert time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(OFFICE.certificate.not_after)) in shown


def test_the_forwarder_is_found_as_ndn_programs_find_it(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("NDN_CLIENT_TRANSPORT", raising=False)
    (tmp_path / ".ndn").mkdir()
    (tmp_path / ".ndn/client.conf").write_text("; a comment\ntransport=unix:///from/conf\n")
    assert configured_transport() == "unix:///from/conf"
    monkeypatch.setenv("NDN_CLIENT_TRANSPORT", "tcp4://127.0.0.1:7")
    assert configured_transport() == "tcp4://127.0.0.1:7"
    for bad in ("/a/path", "tcp://127.0.0.1:port", "udp://127.0.0.1"):
        with pytest.raises(InputError, match="unix://"):
            Transport(bad)
