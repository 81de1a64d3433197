"""Responders on one switch with no link configured, on the shipped field.conf, in namespaces."""

import re
import shutil
import time
from contextlib import ExitStack, closing

import pytest

from ndnapp.kgc.centre import Centre, Recruit, Terms
from tests.conftest import NO_NFD
from tests.machines import Switch, needs_namespaces
from tests.support import ROOT

pytestmark = [pytest.mark.skipif(not shutil.which("nfd"), reason=NO_NFD), needs_namespaces]

ENVIRONMENT = (
    f"export PYTHONPATH={ROOT} NDNAPP_BUNDLE=own.bundle NDN_CLIENT_TRANSPORT=unix:///run/nfd/nfd.sock\n"
)
START = f"""
mkdir /run/nfd nfd  # NFD dies if nfdc is making the same key store at that moment.
HOME=$PWD/nfd nfd --config {ROOT}/nfd-config/field.conf > nfd.log 2>&1 &
ndnapp responder --at 34.49,135.31 > responder.log 2>&1 &
"""


def run(machine, script):
    return machine.run(ENVIRONMENT + script)


def wait_for(machine, command, text):
    deadline = time.monotonic() + 40
    while text not in (shown := run(machine, f"{command} 2>&1 || true")):
        assert time.monotonic() < deadline, shown
        time.sleep(0.5)


def flooded(machine):
    """The prefixes that are routed to a multicast face."""
    faces = re.findall(r"faceid=(\d+) .*multi-access", run(machine, "nfdc face list"))
    routes = re.findall(r"prefix=(\S+) nexthop=(\d+)", run(machine, "nfdc route list"))
    return sorted(prefix for prefix, face in routes if face in faces)


@pytest.mark.slow
def test_staff_on_one_network_find_each_other_and_flood_no_stranger(tmp_path):
    with ExitStack() as stack:
        switch, machines = Switch(stack, tmp_path), {}
        for town, names in (("ours", ["ann", "ben"]), ("theirs", ["stranger"])):
            with closing(Centre.create(tmp_path / town)) as centre:
                for member in centre.enrol_staff([Recruit(n, "paramedic", "fire") for n in names], Terms()):
                    machine = machines[member.name] = switch.machine(
                        member.name, f"192.0.2.{len(machines) + 1}"
                    )
                    shutil.copy(centre.bundle_path(member), machine.home / "own.bundle")
        ann, ben, stranger = (machines[each] for each in ("ann", "ben", "stranger"))
        for machine in (ann, stranger):
            run(machine, START)
        for machine in (ann, stranger):
            wait_for(machine, "nfdc route list | grep -c /localhop/ndl", "2")
        run(ann, "ndnapp incident open --kind fire --risk 3 --at 34.49,135.31")
        assert flooded(ann) == ["/localhop/ndl"]

        run(ben, START)
        wait_for(ann, "ndnapp chat near", "roster: ben")
        run(ann, "ndnapp incident assign ben; ndnapp chat send 'North stairs'")
        wait_for(ben, "ndnapp chat list", "North stairs")
        assert flooded(ann) == flooded(ben) == ["/localhop/ndl", "/ndl"]
        assert flooded(stranger) == ["/localhop/ndl"]
