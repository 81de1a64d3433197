"""A town that release 0.2.0 made and used, upgraded by the commands in the changelog."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

import pytest

from tests.maps.towns import extract_of
from tests.releases import source_of
from tests.support import ROOT, free_port, ndnapp
from tests.town.test_town import answered_by, running

AT = "--at", "34.49,135.31"


def ask(link, route, bearer="", **fields):
    origin = re.match("https?://[^/]+", link)[0]
    headers = {"Origin": origin, "Content-Type": "application/json", "Authorization": f"Bearer {bearer}"}
    request = urllib.request.Request(f"{origin}/api/{route}", json.dumps(fields).encode(), headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return json.load(response)


@pytest.mark.slow
def test_it_keeps_its_calls_victims_and_sign_ins(tmp_path):
    (source := tmp_path / "0.2.0").mkdir()
    old_env, town = (
        {"PYTHONPATH": str(source_of("0.2.0", source)), "NDNAPP_WITHOUT_SEALING": "1"},
        tmp_path / "my-town",
    )
    old_program = [sys.executable, "-m", "ndnapp"]

    def old(*words, **env):
        command = [*old_program, *map(str, words)]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | old_env | env, check=True, capture_output=True
        )

    (tmp_path / "staff.csv").write_text("id,role\nchief,commander\ndesk,dispatcher\nmedic,nurse\n")
    old("town", "create", town, "--osm", extract_of(), "--roster", "staff.csv", "--port", free_port())
    chief, office = town / "bundles/staff/chief.bundle", town / "bundles/119/Misaki.bundle"
    with running(town, old_env, program=old_program) as report:
        links = {
            each["name"]: each["link"] for each in report["programs"] if each["name"] in ("Misaki", "chief")
        }
        tokens = {name: ask(link, "sign_in", link.split("=")[1])["token"] for name, link in links.items()}
        files = "--params", town / "public.json", "--outbox", tmp_path / "old.db"
        old("call", "Before", *AT, *files, "--no-stay", NDN_CLIENT_TRANSPORT=report["forwarder"])
        old("incident", "open", "--bundle", chief, *AT, "--kind", "fire", "--risk", 3, "--radius-m", 200)
        old("triage", "add", "--bundle", chief, *AT, "--category", "red", "--name", "Dee")

    def check(report):
        assert answered_by(town, report, *AT) == "Misaki"
        assert "Before" in ndnapp("dispatch", "list", "--bundle", office).stdout
        assert "Before" in json.dumps(ask(links["Misaki"], "state", tokens["Misaki"]))
        assert "Dee" in json.dumps(ask(links["chief"], "victims", tokens["chief"]))
        assert "Dee" in ndnapp("triage", "list", "--bundle", chief, "--json").stdout

    with running(town, {"PYTHONPATH": str(ROOT)}) as report:
        check(report)
    (steps,) = re.findall(r"```sh\n(.*?)```", (ROOT / "CHANGELOG.md").read_text(), re.S)
    said = [
        ndnapp(
            *shlex.split(line, comments=True)[1:],
            *["--json"] * ("cards" in line),
            cwd=tmp_path,
            env={"PYTHONPATH": str(ROOT)},
        )
        for line in steps.splitlines()
    ]
    assert said and (town / "cards/cards.pdf").exists()
    with running(town, {"PYTHONPATH": str(ROOT)}) as report:
        check(report)
        (site,) = (each["link"] for each in report["programs"] if each["command"] == "site")
        card = next(each for each in json.loads(said[-1].stdout)["cards"] if each["name"] == "chief")
        token = ask(site, "present_card", code=card["code"], pin=card["pin"])["token"]
        for _ in range(60):  # The site's copy of the logs is new, and fills from the devices.
            with suppress(urllib.error.HTTPError):
                if victims := ask(site, "victims", token)["victims"]:
                    break
            time.sleep(0.5)
        assert [each["name"] for each in victims] == ["Dee"]
        assert json.loads(ndnapp("town", "status", town, "--json").stdout)["sites"][0]["up"]
