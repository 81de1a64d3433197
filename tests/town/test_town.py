import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager

import pytest
import shapely

from ndnapp.base.errors import InputError
from ndnapp.emulator.processes import NDNAPP
from ndnapp.town.settings import read_settings
from tests.faked_clocks import YEAR, wrong_by
from tests.maps.towns import extract_of
from tests.support import ndnapp


@contextmanager
def running(folder, more_env=None, terminal=None, program=NDNAPP):
    # With no NFD to find, even on a machine that runs one.
    (folder.parent / ".ndn").mkdir(exist_ok=True)
    (folder.parent / ".ndn/client.conf").write_text("transport=unix:///nonexistent/nfd.sock\n")
    env = {**os.environ, "HOME": str(folder.parent), "NDN_CLIENT_TRANSPORT": "", **(more_env or {})}
    with subprocess.Popen(
        [*program, "town", "run", folder, "--json"],
        cwd=folder.parent,
        env=env,
        stdout=subprocess.PIPE,
        stderr=terminal,
    ) as town:
        try:
            yield (report := json.loads(town.stdout.readline()))
        finally:
            town.send_signal(signal.SIGINT)
            assert town.wait(30) == 0
    assert not any(os.path.exists(f"/proc/{each['pid']}") for each in report["programs"])


def answered_by(folder, report, *place):
    files = "--params", folder / "public.json", "--outbox", folder / "outbox.db"
    env = {"NDN_CLIENT_TRANSPORT": report["forwarder"]}
    return json.loads(ndnapp("call", "Help", *place, *files, "--json", "--timeout", 90, env=env).stdout)[
        "office"
    ]


@pytest.mark.slow
def test_two_commands_give_a_town_that_answers_without_its_centre_and_mends_itself(tmp_path):
    (tmp_path / "staff.csv").write_text("id,role\nchief,commander\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        folder = tmp_path / "町"
        made = ndnapp(
            "town", "create", folder, "--osm", extract_of(), "--roster", tmp_path / "staff.csv", "--port", 0
        )
        assert "East, Misaki, Regional centre" in made.stdout and "Move it off this machine" in made.stderr
        shutil.rmtree(folder / "kgc")
        settings = folder / "town.toml"
        settings.write_text(settings.read_text().replace("port = 0", f"port = {taken.getsockname()[1]}"))
        with running(folder) as report:
            programs = {each["name"]: each for each in report["programs"]}
            assert report["embedded"] and all(each["up"] for each in programs.values())
            assert "/commander#sign-in=" in programs["chief"]["link"]
            with urllib.request.urlopen(f"{programs['core']['link']}tiles.json") as tiles:
                assert json.load(tiles)["shapes"]
            assert answered_by(folder, report, "--at", "34.49,135.35") == "East"
            assert answered_by(folder, report) == "Regional centre"
            unset = {"NDN_CLIENT_TRANSPORT": ""}
            ndnapp("doctor", "--bundle", folder / "bundles/node/core.bundle", "--timeout", 30, env=unset)
            assert "already running" in ndnapp("town", "run", folder, expect=1).stderr

            os.kill(programs["Misaki"]["pid"], signal.SIGKILL)
            log, deadline = folder / "logs/office-Misaki.log", time.monotonic() + 60
            while log.read_text().count("is taking calls") < 2 and time.monotonic() < deadline:
                time.sleep(0.2)
            assert answered_by(folder, report, "--at", "34.49,135.31") == "Misaki"


def test_better_areas_replace_the_extract_s_and_any_name_stays_a_name(tmp_path):
    name, shape = "Regional centre", shapely.geometry.mapping(shapely.box(135.3, 34.48, 135.31, 34.49))
    features = [
        {"type": "Feature", "properties": {"n": each}, "geometry": shape} for each in (name, '../"a"\\')
    ]
    (areas := tmp_path / "areas.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    ndnapp("town", "create", tmp_path / "t", "--osm", extract_of(), "--areas", areas, "--name-field", "n")
    offices = [each.name for each in read_settings(tmp_path / "t").program if each.command == "office"]
    assert sorted(offices) == ['../"a"\\', "Regional centre", "Regional centre 1"]


def test_a_failure_leaves_nothing_and_a_full_folder_is_left_alone(tmp_path):
    (extract := tmp_path / "cut.osm").write_bytes(extract_of().read_bytes()[:5000])
    assert "cut short" in ndnapp("town", "create", tmp_path / "t", "--osm", extract, expect=2).stderr
    assert "not empty" in ndnapp("town", "create", tmp_path, "--osm", extract_of(), expect=2).stderr
    assert list(tmp_path.iterdir()) == [extract]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("prot = 1", "unknown field `prot`"),
        ("port = '1'", r"program\[0\].port"),
        ("port =", "line 5"),
        ("", "no such file"),
    ],
)
def test_a_mistake_in_the_settings_is_named(tmp_path, more, cause):
    (tmp_path / "town.toml").write_text(
        f"[[program]]\nname = 'a'\ncommand = 'node'\nbundle = 'a.bundle'\n{more}\n"
    )
    with pytest.raises(InputError, match=cause):
        read_settings(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_the_settings_are_read_however_an_editor_saved_them(tmp_path, encoding):
    (tmp_path / "a.bundle").touch()
    text = "[[program]]\r\nname = 'みさき消防署'\r\ncommand = 'node'\r\nbundle = 'a.bundle'\r\n"
    (tmp_path / "town.toml").write_bytes(text.encode(encoding))
    assert read_settings(tmp_path).program[0].name == "みさき消防署"


@pytest.mark.slow
def test_a_town_that_has_lain_for_ten_years_answers_and_says_that_it_has_lapsed(tmp_path):
    (tmp_path / "staff.csv").write_text("id,role\nchief,commander\n")
    options = "--osm", extract_of(), "--roster", tmp_path / "staff.csv", "--port", 0
    ndnapp("town", "create", folder := tmp_path / "t", *options)
    with (
        (tmp_path / "terminal").open("w") as terminal,
        running(folder, wrong_by(10 * YEAR), terminal) as report,
    ):
        assert answered_by(folder, report, "--at", "34.49,135.35") == "East"
    for whose in ("node core", "office East", "staff chief", "keygen keys"):
        assert f"ATTENTION: the certificate of {whose} expired on" in (tmp_path / "terminal").read_text()
    lines = [line for each in folder.glob("logs/*") for line in each.read_text().splitlines()]
    assert len(lines) > 10 and all(re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", each) for each in lines)
