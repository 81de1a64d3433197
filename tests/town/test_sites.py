"""What a site's folder holds, and how it is kept up to date."""

import json
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from ndnapp.base.errors import InputError
from ndnapp.credentials.bundle import Bundle
from ndnapp.credentials.coverage import coverage_of
from ndnapp.health.register import Register
from ndnapp.kgc.centre import Centre
from ndnapp.maps.map_file import open_map
from ndnapp.site.keys import SiteKeys
from ndnapp.town import service
from ndnapp.town.settings import change_setting, read_settings
from ndnapp.town.staff_cards import STAFF_BUNDLE
from tests.maps.towns import extract_of
from tests.support import ndnapp_here

RADIO = "kiss:///dev/ttyUSB0?bps=5470"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    ndnapp_here(
        f"town create {folder}/hall --osm {extract_of()} --municipality misaki --web-name sos.internal"
    )
    ndnapp_here(f"town site {folder}/hall 小学校 --out {folder}/school --at 34.485,135.305 --link {RADIO}")
    ndnapp_here(f"town site {folder}/hall Annex --out {folder}/annex --standby misaki")
    return folder


@pytest.fixture
def town(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "t"))


def bundles_in(folder):
    paths = Path(folder).rglob("*.bundle")
    return {(each.role, each.name): each for each in map(Bundle.load, paths)}


def test_a_site_has_its_own_keys_and_no_others(town):
    assert [each.name for each in read_settings(Path("hall")).program if each.command == "office"] == [
        "Misaki",
        "Regional centre",
    ]
    assert set(bundles_in("annex")) == {("node", "Annex"), ("office", "Misaki"), ("staff", "Annex desk")}
    (node,) = bundles_in("school").values()
    assert (coverage_of(node.carrier.certificate).lat, node.name) == (34.485, "小学校")
    assert not bundles_in("annex")["node", "Annex"].carrier
    assert len({Path(each, "pages.pem").read_bytes() for each in ("hall", "school", "annex")}) == 3
    assert {"public.json", "town.map", "dnsmasq.conf", "poster.pdf"} <= {
        e.name for e in Path("school").iterdir()
    }
    hall, school = (read_settings(Path(each)) for each in ("hall", "school"))
    assert school.links == (RADIO,) and school.wifi == hall.wifi and hall.listen
    assert [school.first(each).port for each in ("node", "site")] == [
        hall.first(e).port for e in ("node", "site")
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("site hall Van --out school", "not empty"),
        ("site hall Van --out hall", "hall's own folder"),
        ("site hall core --out van", "another name"),
        ("site school Van --out van --dir hall/kgc", "run this on the hall"),
        ("site hall Van --out van --link kiss:///dev/x", "give the rate"),
        ("site hall Van --out van --link ftp://x", "cannot use the link"),
        ("site hall Van --out van --standby Nowhere", "it runs Misaki"),
        ("site hall Van --out van --wifi 'eth0,x'", "no network interface"),
        ("site hall Van --out van --at nowhere", "nowhere"),
        ("create new --osm {extract} --municipality Nice", "there are: East, Misaki"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(town, capsys, line, cause):
    before = {
        each: each.read_bytes() for each in Path().rglob("*") if each.is_file() and "kgc.db" not in each.name
    }
    ndnapp_here(f"town {line.format(extract=extract_of())}", expect=2)
    assert cause in capsys.readouterr().err
    assert before == {e: e.read_bytes() for e in Path().rglob("*") if e.is_file() and "kgc.db" not in e.name}


def test_making_a_site_again_changes_what_is_given_and_keeps_the_rest(town):
    key = bundles_in("school")["node", "小学校"].identity.certificate.key_id
    Path("school/bundles/node/小学校.db").write_text("its records")
    settings = Path("school/town.toml")
    settings.write_text(settings.read_text().replace("# retention_days = 0", "retention_days = 90 # ours"))
    ndnapp_here("town site hall 小学校 --out school --link udp://192.0.2.1 --wifi eth1")
    after = read_settings(Path("school"))
    assert (after.links, after.wifi.interface, after.retention_days) == (("udp://192.0.2.1",), "eth1", 90)
    assert (
        "# ours" in settings.read_text()
        and Path("school/bundles/node/小学校.db").read_text() == "its records"
    )
    assert bundles_in("school")["node", "小学校"].identity.certificate.key_id == key
    assert [(each.name, each.at) for each in Register.load(Path("hall")).sites][1] == (
        "小学校",
        (34.485, 135.305),
    )
    ndnapp_here(f"town site hall hall --link {RADIO} --at 34.49,135.31")
    assert (
        read_settings(Path("hall")).links == (RADIO,)
        and bundles_in("hall/bundles/node")["node", "core"].carrier
    )


@pytest.mark.parametrize("written", ['links = [\n  "udp://a", # one\n]', 'links=["udp://a"]', ""])
def test_a_setting_is_changed_however_it_was_written(town, written):
    path = Path("annex/town.toml")
    path.write_text(path.read_text().replace("# links = []", written))
    change_setting(Path("annex"), "links", ["udp://b"])
    assert read_settings(Path("annex")).links == ("udp://b",)


def test_one_command_gives_each_site_its_renewal_rotation_cards_and_map(town, capsys):
    ndnapp_here("town update hall --out old")
    before, old_map = bundles_in("annex"), open_map(Path("annex/town.map")).id
    Path("new.osm").write_text(extract_of().read_text().replace("Misaki", "Misaki-cho"))
    ndnapp_here("town renew hall --days 3000")
    ndnapp_here("kgc rotate --dir hall/kgc")
    ndnapp_here("town cards hall paramedic --out sheets")
    ndnapp_here("town update hall --osm new.osm --out stick")
    for each in ("annex", "school"):
        ndnapp_here(f"town update {each} --from stick")
        assert (
            SiteKeys.load(Path(each, STAFF_BUNDLE)).cards == SiteKeys.load(Path("hall", STAFF_BUNDLE)).cards
        )
        assert open_map(Path(each, "town.map")).id == open_map(Path("hall/town.map")).id != old_map
    after = bundles_in("annex")
    assert set(after) == set(before)
    for name, each in after.items():
        assert each.public.generation > before[name].public.generation
        assert each.identity.certificate.not_after > before[name].identity.certificate.not_after
    assert b"bundle" not in Path("stick/Annex.update").read_bytes()
    for source, cause in (
        ("old", "older than"),
        ("stick/小学校.update", "another site"),
        ("new.osm", "no update"),
    ):
        ndnapp_here(f"town update annex --from {source}", expect=2)
        assert cause in capsys.readouterr().err


def test_a_revoked_site_leaves_the_board_and_gets_no_update(town):
    ndnapp_here("kgc revoke --node Annex --dir hall/kgc")
    assert list(json.loads(ndnapp_here("town update hall --json"))["updates"]) == ["小学校"]
    assert [
        each["name"] for each in json.loads(ndnapp_here("town status hall --json", expect=1))["sites"]
    ] == ["Hall", "小学校"]


def test_a_locked_centre_makes_a_site_only_with_its_shares(town, capsys):
    ndnapp_here("kgc lock --dir hall/kgc --out shares")
    ndnapp_here("town site hall Van --out van", expect=2)
    assert "share" in capsys.readouterr().err and not Path("van").exists()
    ndnapp_here("town site hall Van --out van --share shares/share-1.txt --share shares/share-3.txt")
    assert set(bundles_in("van")) == {("node", "Van")} and not list(Path("hall/kgc").rglob("*.bundle"))
    ndnapp_here("town cards hall paramedic --out sheets")
    with pytest.raises(InputError, match="share"), closing(Centre(Path("hall/kgc"))):
        pass


def test_a_town_that_is_not_running_says_so_and_is_drawn(town):
    said = ndnapp_here("town status hall --draw sites.svg", expect=1)
    assert "nothing runs here" in said and "小学校" in Path("sites.svg").read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="THE UNITS WERE NOT SHOWN TO SYSTEMD")
def test_systemd_understands_a_site_s_units_whatever_its_folder_is_called(town):
    ndnapp_here("town site hall Van --out 'a van 100%' --wifi eth1")
    ndnapp_here("town install 'a van 100%' --units units")
    units = list(Path("units").resolve().glob("*.service"))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert len(units) >= 2 and done.returncode == 0 and "ndnapp-" not in done.stderr, done.stderr


def test_a_path_that_a_unit_would_misread_is_refused():
    with pytest.raises(InputError, match="cannot name"):
        service.quoted("/srv/a\nExecStart=x")


def test_after_new_keys_each_site_takes_its_own_and_keeps_its_calls(town):
    Path("annex/bundles/119/Misaki.db").write_text("its calls")
    Path("annex/bundles/staff/shared.site.db").write_text("logs under the old keys")
    before = Register.load(Path("hall"))
    ndnapp_here("town rekey hall")
    ndnapp_here("town update hall --out stick")
    ndnapp_here("town update annex --from stick", expect=2)
    ndnapp_here("town site hall Annex --out new-annex")
    ndnapp_here("town update annex --from new-annex", expect=2)  # Anyone could have put it on the stick.
    ndnapp_here("town update school --from new-annex --new-keys", expect=2)
    ndnapp_here("town update annex --from new-annex --new-keys")
    ndnapp_here("town site hall 小学校 --out school")
    after, anchor = (
        Register.load(Path("school")),
        bundles_in("hall/bundles/node")["node", "core"].public.anchor,
    )
    assert after.report_key != before.report_key and [e.name for e in after.sites] == [
        e.name for e in before.sites
    ]
    for folder, listed in zip(("school", "annex"), after.sites[1:], strict=True):
        node = bundles_in(f"{folder}/bundles/node")["node", listed.name]
        assert (node.identity.certificate.key_id, node.public.anchor.key_id) == (
            listed.node.key_id,
            anchor.key_id,
        )
    assert bundles_in("school/bundles/node")["node", "小学校"].carrier
    assert (
        Path("annex/bundles/119/Misaki.db").exists()
        and not Path("annex/bundles/staff/shared.site.db").exists()
    )
    assert Path("annex/old-keys-1/bundles/staff/shared.site.db").exists()
