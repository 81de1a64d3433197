"""Each list in requirements/, tried in real processes that can import nothing else."""

import json
import os
import re
import signal
import subprocess
import sys
from importlib import metadata

import pytest

from ndnapp.emulator.processes import NDNAPP
from tests.support import ROOT, eventually, free_port, ndnapp, ndnapp_here

ONLY = """
import json, os, sys

class Only:
    absent = set(json.loads(os.environ["ABSENT"]))

    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in self.absent:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Only())
for name in [each for each in sys.modules if each.partition(".")[0] in Only.absent]:
    del sys.modules[name]
"""


def normal(name):
    return re.sub("[_.]", "-", name.lower())


def listed(name):
    found = set()
    for line in (ROOT / "requirements" / name).read_text().splitlines():
        found |= listed(line[3:]) if line.startswith("-r ") else set() if line[0] in "#-" else {line}
    return found


@pytest.fixture
def only(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(ONLY)

    def environment(role):
        kept, found = {"ndnapp", *listed(f"{role}.txt")}, metadata.packages_distributions()
        absent = [module for module, names in found.items() if kept.isdisjoint(map(normal, names))]
        return {
            "ABSENT": json.dumps([each for each in absent if each not in sys.stdlib_module_names]),
            "PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}",
            "HOME": str(tmp_path),
            "NDN_CLIENT_TRANSPORT": f"unix://{tmp_path}/ndn.sock",
        }

    return environment


def test_every_listed_library_is_pinned():
    pinned = {normal(each.split("==")[0]) for each in (ROOT / "constraints.txt").read_text().splitlines()}
    assert listed("office.txt") <= pinned and "pymcl" not in listed("node.txt")


def test_a_command_whose_library_is_missing_says_what_to_install(only):
    assert re.search(r"call +Not in this install", ndnapp("--help", env=only("node")).stdout)
    assert "pip install pymcl" in ndnapp("call", "--at", "1,2", "help", env=only("node"), expect=1).stderr
    assert "pip install pyproj" in ndnapp("locate", "54S UE 8812 4967", env=only("caller"), expect=1).stderr


@pytest.mark.slow
async def test_a_call_crosses_three_small_installs(only, tmp_path):
    kgc, port, running = tmp_path / "kgc", free_port(), []
    ndnapp_here(f"kgc init --dir {kgc}")
    ndnapp_here(f"kgc enrol --dir {kgc} --node core --rendezvous")
    ndnapp_here(f"kgc enrol --dir {kgc} --office A --area '135 < x < 136 and 34 < y < 35'")
    office = kgc / "bundles/119/A.bundle"

    def start(role, *words):
        running.append(subprocess.Popen([*NDNAPP, *map(str, words)], env=os.environ | only(role)))

    try:
        start("node", "forwarder", "--socket", tmp_path / "ndn.sock")
        await eventually((tmp_path / "ndn.sock").exists)
        start("node", "node", "--bundle", kgc / "bundles/node/core.bundle", "--metrics", free_port())
        start("office", "office", "--bundle", office, "--web", port)
        call = "call", "--params", kgc / "public.json", "--at", "34.5,135.5", "Fire"
        assert "A" in ndnapp(*call, env=only("caller")).stdout
        assert "Fire" in ndnapp("dispatch", "list", "--bundle", office, env=only("office")).stdout
        assert "core" in ndnapp("status", env=only("node")).stdout
        assert [each.poll() for each in running] == [None] * 3
    finally:
        for each in reversed(running):
            each.send_signal(signal.SIGTERM)
            each.wait()
