"""Follows docs/deployment.md on real NFDs, with a network and a mount namespace for each machine."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.conftest import NO_NFD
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
    "station": ["station.bundle", "Misaki.bundle"],
    "van": ["van.bundle"],
    "phone": ["public.json"],
}

SYSTEMCTL = r"""
import os, re, shlex, subprocess, sys
for unit in sys.argv[3:]:
    settings = re.findall(r"^(\w+)=(.*)", open(f"/etc/systemd/system/{unit}.service").read(), re.M)
    env, output = dict(os.environ), open(f"{unit}.log", "ab")
    for key, value in settings:
        if key in ("RuntimeDirectory", "StateDirectory"):
            os.makedirs(("/run/" if key == "RuntimeDirectory" else "/var/lib/") + value, exist_ok=True)
        elif key == "EnvironmentFile" and os.path.exists(value.lstrip("-")):
            key, value = "Environment", open(value.lstrip("-")).read()
        if key == "Environment":
            env.update(each.split("=", 1) for each in shlex.split(value))
        elif key.startswith("ExecStart"):
            command = shlex.split(value.lstrip("-").replace("$OPTIONS", env.get("OPTIONS", "")))
            started = subprocess.Popen(command, env=env, stdout=output, stderr=output)
            assert key == "ExecStart" or started.wait(30) == 0, open(f"{unit}.log").read()
"""


def steps():
    """Each `sh` block, with the machines that the sentence before it names."""
    page = (ROOT / "docs/deployment.md").read_text()
    for sentence, block in re.findall(r"\bOn ([^.:]*):\n\n```sh\n(.*?)```", page, re.S):
        yield re.findall(r"`(\w+)`", sentence), block


class Machine:
    """All that runs in it ends with its first process, because it has a PID namespace too."""

    def __init__(self, stack, home):
        self.home = home
        home.mkdir()
        setup = (
            "cp -a /etc etc && mount --bind etc /etc && mount -t tmpfs none /run"
            " && mount -t tmpfs none /var/lib && mount -t tmpfs none /var/log"
            " && ip link set lo up && echo ready && read end"
        )
        command = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child", "sh", "-c", setup]
        keeper = stack.enter_context(
            subprocess.Popen(command, cwd=home, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        if keeper.stdout.readline() != b"ready\n":
            pytest.skip("THE DEPLOYMENT PAGE WAS NOT TESTED: namespaces cannot be made here")
        self.pid = keeper.pid

    def run(self, script):
        spaces = [
            f"--net=/proc/{self.pid}/ns/net",
            f"--mount=/proc/{self.pid}/ns/mnt",
            f"--pid=/proc/{self.pid}/ns/pid_for_children",
        ]
        path = f"{self.home.parent / 'bin'}:{Path(sys.executable).parent}:{os.environ['PATH']}"
        command = ["nsenter", *spaces, "sh", "-ec", f'cd "$HOME"\n{script}']
        env = {"PATH": path, "HOME": str(self.home)}
        done = subprocess.run(
            command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=90
        )
        logs = "".join(each.read_text() for each in self.home.glob("*.log"))
        assert done.returncode == 0, script + done.stdout + done.stderr + logs
        return done.stdout


@pytest.mark.skipif(not shutil.which("nfd"), reason=NO_NFD)
@pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "unshare", "nsenter", "useradd"))),
    reason="THE DEPLOYMENT PAGE WAS NOT TESTED: it needs root, iproute2 and util-linux",
)
def test_the_deployment_page_carries_a_call(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/systemctl").write_text(f"#!{sys.executable}{SYSTEMCTL}")
    (tmp_path / "bin/systemctl").chmod(0o755)
    with ExitStack() as stack:
        switch = Machine(stack, tmp_path / "switch")
        machines = {name: Machine(stack, tmp_path / name) for name in ADDRESSES}
        for net in ("192", "198"):
            switch.run(f"ip link add br{net} up type bridge")
        for name, addresses in ADDRESSES.items():
            for address in addresses:
                net, ends = address[:3], (switch.pid, machines[name].pid)
                pair = f"link add {name}{net} netns {ends[0]} type veth peer name eth{net} netns {ends[1]}"
                subprocess.run(["ip", *pair.split()], check=True)
                switch.run(f"ip link set {name}{net} master br{net} up")
                machines[name].run(f"ip address add {address}/24 dev eth{net}; ip link set eth{net} up")
        shown, blocks = {}, list(steps())
        assert len(blocks) == (ROOT / "docs/deployment.md").read_text().count("```sh")
        for names, block in blocks:
            for name in names:
                shown[name] = machines[name].run(block)
            for name, files in CARRIED.items() if names == ["kgc"] else ():
                shutil.copytree(ROOT / "nfd-config", tmp_path / name / "nfd-config")
                for file in files:
                    shutil.copy(next((tmp_path / "kgc/kgc").rglob(file)), tmp_path / name)
    assert "Received by the office Misaki." in shown["phone"]
    assert all(
        each in shown["station"] for each in ("This is a test", "lat 34.490000", "is VERIFIED", "owned")
    )
