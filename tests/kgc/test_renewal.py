import json
import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest

from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.renewal import enrolment_of
from ndnapp.net.certificates import encode_chain
from ndnapp.testbed.bed import POSTER_PREDICATE
from tests.faked_clocks import DAY, YEAR
from tests.maps.towns import extract_of
from tests.support import ROOT
from tests.support import ndnapp_here as run

SMALL = "135.3 < x < 135.305 and 34.49 < y < 34.495"
ENROLLED = {
    "--node core": "--rendezvous --priority 7 --coverage 34.49,135.31 --coverage-m 900 --agency fire --days 99",
    "--office A": f"--area '{SMALL}' --service 110 --may-warn /jp --backup-km 2 --gate 12 --level 16 --last-resort",
    "--office R": f"--area '{SMALL}' --backup-only --backup-km 3 --level 14",
    "--staff ann": "--role doctor --agency hospital --days 50",
    "--keygen keys": "--agency fire",
}


def at(monkeypatch, offset, now=time.time):
    monkeypatch.setattr(time, "time", lambda: now() + offset)


def powers(path):
    """All that a bundle says, but for its keys and dates."""
    bundle = Bundle.load(path)
    held = [each.certificate for each in (bundle.identity, bundle.carrier, bundle.warner) if each]
    fields = {
        k: v for k, v in bundle.fields.items() if k in ("areas", "gate", "level", "last_resort", "service")
    }
    audiences = {generation: sorted(keys) for generation, keys in bundle.fields.get("keys", {}).items()}
    return [(each.subject, each.details, round(each.days)) for each in held], fields, audiences


def all_powers(folder):
    return {path.name: powers(path) for path in Path(folder).glob("bundles/*/*.bundle")}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "kgc"
    run(f"kgc init --dir {folder}")
    for who, how in ENROLLED.items():
        run(f"kgc enrol --dir {folder} {who} {how}")
    return folder


@pytest.fixture
def centre(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(made, tmp_path / "kgc")


def enrolment(name):
    with closing(Centre(Path("kgc"))) as opened:
        return enrolment_of(opened, next(each for each in opened.members() if each.name == name))


def test_renewing_one_keeps_all_that_it_is_not_told_to_change(centre):
    before = all_powers(centre)
    for who in ENROLLED:
        run(f"kgc enrol {who} --renew")
    assert all_powers(centre) == before

    run("kgc enrol --node core --renew --coverage-m 50")
    assert (enrolment("core").rendezvous, enrolment("core").coverage.accuracy_m) == (7, 50)
    run("kgc enrol --node core --renew --drop rendezvous")
    assert enrolment("core").rendezvous is None and enrolment("core").coverage.lat == 34.49
    options = enrolment("A").office.options
    run("kgc enrol --office A --renew --area '135.4 < x < 135.405 and 34.49 < y < 34.495'")
    assert (
        enrolment("A").office.options == options
        and enrolment("A").office.backup_area.shape.bounds[0] > 135.37
    )
    run("kgc enrol --office A --renew --drop may-warn --drop backup")
    assert not Bundle.load(centre / "bundles/110/A.bundle").warner and not enrolment("A").office.backup_area
    for wrong in ("--office New --renew", "--staff new --renew", "--node core --renew --drop backup"):
        run(f"kgc enrol {wrong}", expect=2)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_release_s_centre_is_renewed_with_every_power(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kgc").mkdir()
    shutil.copy(ROOT / "tests/fixtures" / release / "kgc.db", "kgc")
    run("kgc reissue")
    before = all_powers("kgc")
    run("kgc renew --trust-clock")
    assert all_powers("kgc") == before
    run("kgc enrol --office A --renew")
    assert powers("kgc/bundles/119/A.bundle")[:2] == before["A.bundle"][:2]


def test_the_backup_distance_that_release_0_2_0_did_not_keep_is_worked_out(centre):
    with closing(Centre(centre)) as opened:
        opened._database.execute("UPDATE members SET fields = json_remove(fields, '$.backup_m')")
    run(f"kgc enrol --office A --renew --area '{POSTER_PREDICATE}' --level 12")
    assert enrolment("A").office.options.backup_m == pytest.approx(2000, rel=0.02)


def test_a_centre_whose_clock_is_behind_issues_nothing_unless_told_but_revokes(centre, monkeypatch, capsys):
    at(monkeypatch, -2 * DAY)
    for command in (
        "enrol --node new",
        "enrol --staff ann --renew",
        "enrol --agency new",
        "renew",
        "https a.lan",
    ):
        run(f"kgc {command}", expect=2)
        assert "before its newest certificate" in capsys.readouterr().err
    listed = json.loads(run("kgc list --json"))
    assert listed["clock_wrong"] and len(listed["members"]) == len(ENROLLED)
    at(monkeypatch, 600 - time.time() - 2 * DAY)
    run("kgc init --dir other", expect=2)
    for who in ("--staff ann", "--office R", "--node core"):
        run(f"kgc revoke {who}")
    run("kgc enrol --node new --trust-clock")


def test_one_command_renews_a_town_from_its_own_files(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    run(f"town create t --osm {extract_of()}")
    run("kgc https hall.internal --dir t/kgc")
    shutil.copy("t/kgc/https/hall.internal.pem", "t/pages.pem")
    Path("t/town.toml").write_text(Path("t/town.toml").read_text().replace('# tls = ""', 'tls = "pages.pem"'))
    shutil.move("t/kgc", "stick")
    before, paths = all_powers("t"), sorted(Path("t").glob("bundles/*/*.bundle"))
    old = [Bundle.load(each) for each in paths]

    at(monkeypatch, 10 * YEAR)
    assert run("kgc list --dir stick").count("EXPIRED") == len(paths) and "kgc renew" in caplog.text
    run("town renew t", expect=2)
    run("town renew t --dir stick")
    assert all_powers("t") == before and "EXPIRED" not in run("kgc list --dir stick")
    assert Path("t/pages.pem").read_bytes() == Path("stick/https/hall.internal.pem").read_bytes()
    for was, now in zip(old, map(Bundle.load, paths), strict=True):
        trust = was.public.new_trust(strict_dates=True)
        for identity in filter(None, (now.identity, now.warner)):
            assert trust.check_chain(encode_chain(identity.chain)).key_id == identity.certificate.key_id
        assert (
            now.identity.certificate.key_id == was.identity.certificate.key_id and not now.public.revocations
        )
