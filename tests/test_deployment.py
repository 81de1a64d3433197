"""Follows docs/deployment.md on real NFDs, with a network and a mount namespace for each machine."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.conftest import NO_NFD
from tests.machines import Switch, needs_namespaces, steps
from tests.support import ROOT

ADDRESSES = {
    "kgc": [],
    "core": ["192.0.2.1"],
    "station": ["192.0.2.2"],
    "van": ["192.0.2.3", "198.51.100.1"],
    "phone": ["198.51.100.2"],
}
CARRIED = {
    "core": ["core.bundle"],
    "station": ["station.bundle", "Misaki.bundle", "desk.bundle"],
    "van": ["van.bundle"],
    "phone": ["public.json"],
}

ASK = """python - <<'END'
import json, subprocess, urllib.request
link = subprocess.check_output("ndnapp sign-in desk --db /var/lib/ndnapp/office.db".split(), text=True)
address, token = link.strip().split("/#sign-in=")
def ask(route, token, fields):
    headers = {"Origin": address, "Authorization": f"Bearer {token}"}
    request = urllib.request.Request(f"{address}/api/{route}", json.dumps(fields).encode(), headers)
    return json.load(urllib.request.urlopen(request, timeout=15))
print(ask("open_incident", ask("sign_in", token, {})["token"], {"number": 1}))
END
ndnapp incident list --bundle /var/lib/ndnapp/staff.bundle"""
PROBE = (
    """python -c "import urllib.request as u; print(u.urlopen('http://198.51.100.1/generate_204').url)" """
)


@pytest.mark.slow
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nfd"), reason=NO_NFD)
@needs_namespaces
def test_the_deployment_page_carries_a_call(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/systemctl").write_text(
        f'#!/bin/sh\nexec {sys.executable} {ROOT}/tests/systemctl.py "$@"\n'
    )
    (tmp_path / "bin/systemctl").chmod(0o755)
    with ExitStack() as stack:
        switch = Switch(stack, tmp_path)
        machines = {name: switch.machine(name, *addresses) for name, addresses in ADDRESSES.items()}
        shown = {}
        for names, block in steps("deployment.md"):
            for name in names:
                shown[name] = machines[name].run(block)
            for name, files in CARRIED.items() if names == ["kgc"] else ():
                shutil.copytree(ROOT / "nfd-config", tmp_path / name / "nfd-config")
                for file in files:
                    shutil.copy(next((tmp_path / "kgc/kgc").rglob(file)), tmp_path / name)
        assert machines["phone"].run(PROBE).strip() == "http://198.51.100.1:8119/"
        assert "This is a test" not in (listed := machines["station"].run(ASK)) and "34.49" in listed
        limits = (
            machines["core"].run("grep 'open files' /proc/$(pgrep -x nfd)/limits; ps -o user= -C nfd").split()
        )
        assert int(limits[3]) > 1024 and limits[-1] == "ndnapp"
        assert not [each for each in tmp_path.glob("*/*.log") if "ended with" in each.read_text()]
    assert "Received by the office Misaki." in shown["phone"]
    assert all(
        each in shown["station"] for each in ("This is a test", "lat 34.490000", "is VERIFIED", "owned")
    )


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="THE UNITS WERE NOT SHOWN TO SYSTEMD")
def test_systemd_understands_the_units(tmp_path):
    for unit in ROOT.glob("nfd-config/*.service"):
        (tmp_path / unit.name).write_text(
            re.sub(r"(?m)^ExecStart=\w+", "ExecStart=/bin/true", unit.read_text())
        )
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True)
    assert done.returncode == 0 and "ndnapp-" not in done.stderr, done.stderr
