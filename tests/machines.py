"""Machines made of a network, a mount and a PID namespace, on one switch that leads nowhere else."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support import ROOT

needs_namespaces = pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "unshare", "nsenter", "useradd"))),
    reason="MACHINES IN NAMESPACES WERE NOT TESTED: they need root, iproute2 and util-linux",
)


def steps(page):
    """Each `sh` block, with the machines that the sentence before it names."""
    text = (ROOT / "docs" / page).read_text()
    found = re.findall(r"\b[Oo]n ((?:`\w+`(?:, | and )?)+)[^.:]*:\n\n```sh\n(.*?)```", text, re.S)
    assert len(found) == text.count("```sh")
    return [(re.findall(r"`(\w+)`", names), block) for names, block in found]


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
            pytest.skip("MACHINES IN NAMESPACES WERE NOT TESTED: namespaces cannot be made here")
        self.pid = keeper.pid

    def run(self, script, timeout=90):
        spaces = [
            f"--net=/proc/{self.pid}/ns/net",
            f"--mount=/proc/{self.pid}/ns/mnt",
            f"--pid=/proc/{self.pid}/ns/pid_for_children",
        ]
        path = f"{self.home.parent / 'bin'}:{Path(sys.executable).parent}:{os.environ['PATH']}"
        command = ["nsenter", *spaces, "sh", "-ec", f'cd "$HOME"\n{script}']
        env = {"PATH": path, "HOME": str(self.home), "PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout
        )
        logs = "".join(each.read_text() for each in self.home.glob("*.log"))
        assert done.returncode == 0, script + done.stdout + done.stderr + logs
        return done.stdout


class Switch(Machine):
    """One bridge for each /24."""

    def __init__(self, stack, folder):
        super().__init__(stack, folder / "switch")
        self._stack, self._folder, self._nets, self._ports = stack, folder, set(), 0

    def machine(self, name, *addresses):
        machine = Machine(self._stack, self._folder / name)
        for address in addresses:
            machine.run(f"ip address add {address}/24 dev {self.plug(machine, address[:3])}")
        return machine

    def plug(self, machine, net):
        if net not in self._nets:
            self._nets.add(net)
            self.run(f"ip link add br{net} up type bridge")
        self._ports += 1
        pair = f"link add port{self._ports} netns {self.pid} type veth peer name eth{net} netns {machine.pid}"
        subprocess.run(["ip", *pair.split()], check=True)
        self.run(f"ip link set port{self._ports} master br{net} up")
        machine.run(f"ip link set eth{net} up")
        return f"eth{net}"


class _Disk:
    def __init__(self, path):
        self.path = path

    def fill(self):
        with suppress(OSError), (self.path / "filler").open("wb", 0) as filler:
            while True:
                filler.write(bytes(4096))

    def make_read_only(self):
        subprocess.run(["mount", "-o", "remount,ro", self.path], check=True)


@contextmanager
def small_disk(folder):
    (path := folder / "disk").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "none", path], capture_output=True
    ).returncode:
        pytest.skip("REAL FULL DISKS WERE NOT TESTED: mounting one needs root")
    try:
        yield _Disk(path)
    finally:
        subprocess.run(["umount", "--lazy", path], check=True)
