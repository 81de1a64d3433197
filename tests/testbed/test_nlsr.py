"""Stock NFD and NLSR, configured from testbed/, with a namespace for each machine and no static route."""

import csv
import json
import re
import shutil
from contextlib import ExitStack

import pytest

from ndnapp.emulator.topology import read_topology
from ndnapp.testbed.bed import POSTER_PREDICATE
from ndnapp.triage.tag_id import id_of
from tests.conftest import NO_NFD
from tests.machines import Switch, needs_namespaces, steps
from tests.support import ROOT

pytestmark = [
    pytest.mark.skipif(not shutil.which("nfd"), reason=NO_NFD),
    needs_namespaces,
    pytest.mark.timeout(600),
]
needs_nlsr = pytest.mark.skipif(not shutil.which("nlsr"), reason="NLSR WAS NOT TESTED: nlsr is not on PATH")
COAST = read_topology(ROOT / "testbed/coast.conf")
ROUTERS = {name: f"192.0.2.{n}" for n, name in enumerate(("harbour", "market", "hospital", "hill"), 1)}
EAST = "135.33 < x < 135.38 and 34.46 < y < 34.53"
HOST_NFD = "mkdir -p /run/nfd; nfd --config testbed/host.conf > nfd.log 2>&1 &\n"


def until(command, seconds=60):
    """A line of shell that fails, with the command's output, if the command has not succeeded by then."""
    wait = f"until ({command}) > seen 2>&1; do [ $(date +%s) -lt $end ] || {{ cat seen; exit 1; }}; sleep 0.3; done"
    return f"end=$(($(date +%s) + {seconds})); {wait}; cat seen\n"


class Coast:
    def __init__(self, stack, folder):
        self.folder, self.switch, self.hosts = folder, Switch(stack, folder), 0
        self.authority = self.switch.machine("authority")
        self.authority.run("ndnsec key-gen /ndn > anchor.ndncert")
        self.routers = {}

    def start_routers(self, *names, nlsr=True):
        for name in names:
            router = self.routers[name] = self.switch.machine(name, ROUTERS[name])
            shutil.copy(ROOT / "testbed/router.conf", router.home)
            shutil.copy(self.authority.home / "anchor.ndncert", router.home)
            router.run(f"ndnsec key-gen /ndn/{name}/router")
            self.start_nfd(name)
        for name in names if nlsr else ():
            self.start_nlsr(name, {peer: link["cost"] for peer, link in COAST[name].items() if peer in names})

    def start_nfd(self, name):
        self.routers[name].run(
            "mkdir -p /run/nfd; nfd --config router.conf > nfd.log 2>&1 & echo $! > pids\n"
            + until("nfdc route list")
            + f"nfdc strategy set /ndn/{name} /localhost/nfd/strategy/access"
        )

    def start_nlsr(self, name, costs):
        text = (ROOT / "testbed/nlsr.conf").read_text()
        sample = re.search(r"  neighbor\n  \{.*?\}\n", text, re.S)[0]
        neighbours = "".join(
            sample.replace("market", peer)
            .replace("192.0.2.2", ROUTERS[peer])
            .replace("cost 4", f"cost {cost}")
            for peer, cost in costs.items()
        )
        own = text.replace(sample, "@").replace("harbour", name).replace("@", neighbours)
        (self.routers[name].home / "nlsr.conf").write_text(own)
        faces = "".join(
            f"nfdc face create udp4://{ROUTERS[p]} persistency permanent reliability on\n" for p in costs
        )
        self.routers[name].run(
            f"{faces}mkdir -p /var/lib/nlsr; cp nlsr.conf /var/lib\n"
            "nlsr -f /var/lib/nlsr.conf > nlsr.log 2>&1 & echo $! >> pids"
        )

    def wait_for_routes(self):
        for name, router in self.routers.items():
            for other in self.routers.keys() - {name}:
                router.run(until(f"nfdc route list origin nlsr | grep 'prefix=/ndn/{other} '", 120), 150)

    def host(self, name, identity=None, certified=True, online=True):
        self.hosts += 1
        host = self.switch.machine(name, *([f"192.0.2.{100 + self.hosts}"] if online else []))
        shutil.copytree(ROOT / "testbed", host.home / "testbed")
        if identity:
            host.run(f"ndnsec key-gen {identity} > request")
        if identity and certified:
            self.authority.run(f"ndnsec cert-gen -s /ndn {host.home}/request > {host.home}/issued")
            host.run("ndnsec cert-install issued")
        return host

    def start_node(self, host, name, options):
        host.run(
            "ndnsec cert-dump -i $(ndnsec get-default) > testbed/user.ndncert\n"
            f"{HOST_NFD}ndnapp node --bundle ../authority/kgc/bundles/node/{name}.bundle {options} > node.log 2>&1 &"
        )


@pytest.fixture
def coast(tmp_path):
    with ExitStack() as stack:
        yield Coast(stack, tmp_path)


def doctor(host, options=""):
    checks = json.loads(host.run(f"ndnapp doctor --json {options} || true"))["checks"]
    return {each["check"]: (each["ok"], each["detail"]) for each in checks}


@pytest.mark.slow
@needs_nlsr
def test_the_testbed_page_leads_from_a_certificate_to_an_answered_call(coast):
    coast.start_routers("harbour", "market", "hospital")
    machines = {"core": coast.host("core", "/ndn/harbour/ann"), "phone": coast.host("phone")}
    coast.wait_for_routes()
    exported, shown = dict.fromkeys(machines, ""), []
    for (name,), block in steps("testbed.md"):
        if name == "phone":
            shutil.copy(machines["core"].home / "kgc/public.json", machines["phone"].home)
        shown.append(machines[name].run(exported[name] + block))
        exported[name] += "".join(re.findall(r"(?m)^export .*\n", block))
    assert "/ndn/harbour/ann/core is reached from outside" in shown[1]
    assert "Received by the office Misaki." in shown[2] and "This is a test" in shown[3]
    with (machines["phone"].home / "results/calls.csv").open() as file:
        calls = list(csv.DictReader(file))
    assert [(each["method"], each["office"], each["reason"]) for each in calls] == [
        ("copss", "Misaki", "")
    ] * 5
    assert all(float(each["latency_ms"]) > float(each["seal_ms"]) > 0 for each in calls)
    assert "Practice call" not in machines["core"].run("ndnapp dispatch list --db misaki.db")


@pytest.mark.slow
@needs_nlsr
def test_a_conversation_a_transfer_and_a_victim_cross_and_a_call_follows_nlsr_round_a_dead_router(coast):
    coast.start_routers(*ROUTERS)
    bundles, tag = "../authority/kgc/bundles", id_of(1111)
    coast.authority.run(
        "ndnapp kgc init; ndnapp kgc enrol --node core --rendezvous; ndnapp kgc enrol --node east\n"
        f"ndnapp kgc enrol --office Misaki --area '{POSTER_PREDICATE}'\n"
        f"ndnapp kgc enrol --office Hannan --area '{EAST}'\n"
        "for each in ann ben; do ndnapp kgc enrol --staff $each --role paramedic; done"
    )
    core, east = coast.host("core", "/ndn/hospital/ann"), coast.host("east", "/ndn/harbour/ben")
    common = "--carry-incidents --neighbour /ndn/hospital/ann/core"
    coast.start_node(
        core, "core", f"{common} --link udp://{ROUTERS['hospital']} --prefix /ndn/hospital/ann/core"
    )
    coast.start_node(
        east, "east", f"{common} --link tcp://{ROUTERS['harbour']} --prefix /ndn/harbour/ben/east"
    )
    for host, office, medic in ((core, "Misaki", "ann"), (east, "Hannan", "ben")):
        host.run(
            f"ndnapp office --bundle {bundles}/119/{office}.bundle --db office.db > office.log 2>&1 &\n"
            f"ndnapp responder --bundle {bundles}/staff/{medic}.bundle > responder.log 2>&1 &"
        )
    coast.wait_for_routes()
    assert "is reached from /ndn/hospital/ann/core" in east.run(
        f"ndnapp doctor --bundle {bundles}/119/Hannan.bundle --timeout 60"
    )
    for router in coast.routers.values():
        assert "origin=static" not in router.run("nfdc route list")
    assert "origin=client" in coast.routers["hospital"].run("nfdc route list | grep /ndn/hospital/ann/core")

    phone = coast.host("phone", "/nobody", certified=False)
    phone.run(
        f"ndnsec cert-dump -i /nobody > testbed/user.ndncert; {HOST_NFD}{until('nfdc route list')}"
        f"nfdc face create udp4://{ROUTERS['harbour']}; nfdc route add / udp4://{ROUTERS['harbour']}"
    )
    call = "ndnapp call --params ../authority/kgc/public.json --via /ndn/hospital/ann/core --at 34.49,135.31"
    phone.run(f"echo 'Third floor' | {call} 'Smoke' --stay > talk.log 2>&1 &")
    core.run(until("ndnapp dispatch show --db office.db 1 | grep 'Third floor'"))
    core.run("ndnapp dispatch say --db office.db 1 'Stay low'")
    phone.run(until("grep 'Stay low' talk.log"))
    core.run("ndnapp dispatch transfer --db office.db 1 Hannan")
    east.run(until("ndnapp dispatch say --db office.db 1 'Hannan is coming'"))
    phone.run(until("grep 'Hannan is coming' talk.log"))

    ann, ben = (f"export NDNAPP_BUNDLE={bundles}/staff/{each}.bundle\n" for each in ("ann", "ben"))
    core.run(f"{ann}ndnapp incident open --kind fire --risk 3 --at 34.49,135.31; ndnapp incident assign ben")
    east.run(ben + until(f"ndnapp triage add --tag {tag} --category red --at 34.49,135.31"))
    assert "red" in core.run(ann + until(f"ndnapp triage show {tag} --json"))

    def interests_to(router):
        face = coast.routers["harbour"].run(f"nfdc face list remote udp4://{ROUTERS[router]}")
        return int(re.search(r"out=\{(\d+)i", face)[1])

    assert interests_to("market") > 2 * interests_to("hill"), "the market must be on the path"
    coast.routers["market"].run("kill -9 $(cat pids)")
    gone = until("! nfdc route list origin nlsr | grep 'prefix=/ndn/market '", 150)
    for router in ("harbour", "hospital"):
        coast.routers[router].run(gone, 180)
    assert "Received by the office Misaki." in phone.run(f"{call} 'After the failure' --timeout 60")


@pytest.mark.slow
def test_a_node_gets_its_link_and_prefix_back_and_doctor_says_what_is_wrong_meanwhile(coast):
    coast.start_routers("harbour", nlsr=False)
    coast.authority.run("ndnapp kgc init; ndnapp kgc enrol --node van --rendezvous")
    van = coast.host("van", "/ndn/harbour/van", certified=False, online=False)
    options = f"--link udp://{ROUTERS['harbour']} --prefix /ndn/harbour/van --neighbour /ndn/nobody"
    coast.start_node(van, "van", options)
    van.run(until("ndnapp status | grep 'no IP route'"))
    found = doctor(van)
    assert [name for name, (ok, _) in found.items() if not ok] == ["link", "prefix", "neighbour"]
    assert "--prefix /ndn/nobody" in found["neighbour"][1]

    device = coast.switch.plug(van, "192")
    van.run(f"ip address add 192.0.2.50/24 dev {device}\n" + until("ndnapp status | grep 'Router.*: it'"))
    assert not doctor(van)["prefix"][0] and "certificate" in doctor(van)["prefix"][1]

    reached = until("ndnapp doctor | grep 'ok   prefix.*reached from outside'")
    coast.authority.run(f"ndnsec cert-gen -s /ndn {van.home}/request > {van.home}/issued")
    van.run("ndnsec cert-install issued\n" + reached)
    van.run(f"ip address flush dev {device}; ip address add 192.0.2.51/24 dev {device}\n" + reached)
    coast.routers["harbour"].run("kill -9 $(cat pids); sleep 1")
    coast.start_nfd("harbour")
    van.run(reached)


@pytest.mark.slow
def test_a_forwarder_that_refuses_the_users_key_is_asked_seldom_and_doctor_names_the_key(coast):
    coast.authority.run("ndnapp kgc init; ndnapp kgc enrol --node van --rendezvous")
    van = coast.host("van", "/ndn/harbour/van", certified=False, online=False)
    shutil.copy(coast.authority.home / "anchor.ndncert", van.home / "testbed/user.ndncert")
    van.run(f"HOME=../authority; {HOST_NFD}")
    van.run("ndnapp node --bundle ../authority/kgc/bundles/node/van.bundle > node.log 2>&1 &")
    van.run(until("grep 'must trust the key /ndn/harbour/van/KEY' node.log") + "sleep 12")

    def interests():
        return int(re.search(r"nInInterests=(\d+)", van.run("nfdc status show"))[1])

    before = interests()
    van.run("sleep 5")
    assert interests() - before < 60
    assert "must trust the key /ndn/harbour/van/KEY" in doctor(van)["forwarder"][1]


@pytest.mark.slow
def test_incident_logs_are_not_routed_to_a_multicast_face(coast):
    coast.authority.run("ndnapp kgc init; ndnapp kgc enrol --node van")
    van = coast.host("van", "/van", certified=False)
    van.run("sed -i 's/mcast no/mcast yes/' testbed/host.conf")
    coast.start_node(van, "van", "--carry-incidents --link udp://192.0.2.9")
    (multicast, *_) = re.findall(r"faceid=(\d+)", van.run(until("nfdc face list | grep multi-access")))
    (link,) = re.findall(r"faceid=(\d+)", van.run(until("nfdc face list | grep 192.0.2.9")))
    routes = van.run(until(f"nfdc route list | grep 'prefix=/ndl nexthop={link} '") + "nfdc route list")
    assert f"prefix=/ndl nexthop={multicast} " not in routes
