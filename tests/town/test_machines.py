"""Follows docs/town.md, with a network namespace for each machine, a modelled radio channel and real dnsmasq."""

import asyncio
import json
import os
import re
import shlex
import shutil
import sys
import time
import tty
from contextlib import AsyncExitStack, ExitStack
from types import SimpleNamespace

import osmium
import pytest

from ndnapp.emulator.air import Air, Waveform
from tests.conftest import NO_NFD
from tests.machines import Switch, needs_namespaces, steps
from tests.maps.towns import extract_of
from tests.support import ROOT
from tests.web.browsing import needs_chromium

pytestmark = [pytest.mark.slow, needs_namespaces]
LEASE = """#!/bin/sh
[ "$1" = bound ] || exit 0
ip address add $ip/$mask dev $interface && ip route add default via $router && echo nameserver $dns > /etc/resolv.conf
"""


def needs(*programs):
    if missing := [each for each in programs if not shutil.which(each)]:
        pytest.skip(f"THIS WAS NOT TESTED: it needs {', '.join(missing)}")


def until(condition, seconds, what):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, what()
        time.sleep(1)
    return found


def board(machine, folder="hall"):
    said = machine.run(f"ndnapp town status {folder} --json || echo $?")
    text, status = re.fullmatch(r"(?s)(.*?)(\d?)\s*", said).groups()
    found = json.loads(text or '{"sites": [], "ok": false}')
    assert found["ok"] == (status == "")
    return {each["name"]: each for each in found["sites"]}


def problems(machine, folder="hall"):
    return {
        name: {e["kind"] for e in site["problems"]}
        for name, site in board(machine, folder).items()
        if site["problems"]
    }


def shows(machine, wanted, seconds=60):
    """Gives how long it took."""
    began = time.monotonic()
    until(lambda: board(machine) and problems(machine) == wanted, seconds, lambda: (wanted, board(machine)))
    return time.monotonic() - began


def in_background(machine, command, log="town"):
    machine.run(
        f"{command} > {log}.log 2>&1 &\nuntil grep -q 'To call' {log}.log; do kill -0 $!; sleep 0.3; done"
    )


def give_wifi(switch, machine, net):
    machine.run(f"ip link set {(name := switch.plug(machine, net))} down; ip link set {name} name eth1")


async def give_radio(stack, air, name, machine):
    """A serial port, as /dev/ttyUSB0 on that machine alone."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    reader, writer = await asyncio.open_connection("127.0.0.1", await air.serve(name, stack))

    async def to_the_machine():
        while data := await reader.read(4096):
            os.write(ours, data)

    loop, task = asyncio.get_running_loop(), asyncio.create_task(to_the_machine())
    loop.add_reader(ours, lambda: writer.write(os.read(ours, 4096)))
    for undo in (
        lambda: os.close(ours),
        lambda: os.close(theirs),
        lambda: loop.remove_reader(ours),
        writer.close,
        task.cancel,
    ):
        stack.callback(undo)
    machine.run(
        "mkdir dev; mount -t tmpfs none dev; mkdir dev/pts dev/shm\n"
        "cp -a /dev/null /dev/zero /dev/urandom /dev/fd dev\n"
        f"mount --rbind /dev/pts dev/pts; ln -s {os.ttyname(theirs)} dev/ttyUSB0; mount --move dev /dev"
    )


def call_from(phone, words, awaited):
    script = shlex.join(["python", str(ROOT / "tests/town/resident.py"), needs_chromium(), words, awaited])
    return phone.run(script, timeout=240)


def follow_the_page(town):
    (town.hall.home / "staff.csv").write_text("id,role\nchief,commander\ndesk,dispatcher\nann,volunteer\n")
    with osmium.SimpleWriter(str(town.hall.home / "town.osm.pbf")) as writer:
        for each in osmium.FileProcessor(extract_of()):
            writer.add(each)
    commands = [
        (name, line)
        for (name,), block in steps("town.md")
        for line in block.replace("\\\n", " ").splitlines()
    ]
    assert len(commands) <= 6
    for name, line in commands:
        machine = getattr(town, name)
        if name != "hall":
            shutil.move(town.hall.home / name, machine.home)
        in_background(machine, line) if " town run " in line else machine.run(line)


def use_the_town(town, cut_radio):
    follow_the_page(town)
    until(
        lambda: all(e["up"] and e["last_test_call"] for e in board(town.hall).values()),
        300,
        lambda: board(town.hall),
    )
    shows(town.hall, {}, 180)
    sites = board(town.hall)
    assert [(name, e["link"], e["last_test_call"]["office"]) for name, e in sites.items()] == [
        ("Hall", None, "Misaki"),
        ("School", "radio", "Misaki"),
        ("Van", "network", "Misaki"),
    ]
    assert sites["Hall"]["last_backup_at"] and sites["School"]["release"] == sites["Hall"]["release"]

    (town.phone.home / "lease").write_text(LEASE)
    town.phone.run("chmod +x lease; rm /etc/resolv.conf; udhcpc -i eths -s ./lease -n -q 2>&1")
    page = call_from(town.phone, "Smoke in the gym", "The Misaki office has your call.")
    assert page.startswith("http://sos.internal:8119/") and "could alter this page" in page
    listed = town.hall.run("ndnapp dispatch list --bundle hall/bundles/119/Misaki.bundle --json")
    assert "Smoke in the gym" in listed and "34.485" in listed and "PRACTICE" not in listed

    cut_radio(True)
    town.van.run("ip link set eth192 down")
    assert shows(town.hall, {"School": {"cut_off"}, "Van": {"cut_off"}}, 240) < 200
    page = call_from(town.phone, "Now the roof", "No office can be reached from here")
    assert "Tell the staff here" not in page
    cut_radio(False)
    town.van.run("ip link set eth192 up")
    shows(town.hall, {}, 240)


@pytest.mark.timeout(1200)
async def test_six_commands_give_a_hall_a_school_behind_a_radio_and_a_van(tmp_path):
    needs("dnsmasq", "udhcpc")
    is_cut = [False]
    air = Air(Waveform(loss=0.02), "town", lambda *_: not is_cut[0])
    async with AsyncExitStack() as stack:
        switch = Switch(stack, tmp_path)
        town = SimpleNamespace(
            hall=switch.machine("hall", "192.0.2.1"),
            van=switch.machine("van", "192.0.2.2"),
            school=switch.machine("school"),
            phone=switch.machine("phone"),
        )
        for name in ("hall", "school", "van"):
            give_wifi(switch, getattr(town, name), name[0])
        switch.plug(town.phone, "s")
        for name in ("hall", "school"):
            await give_radio(stack, air, name, getattr(town, name))
        await asyncio.to_thread(use_the_town, town, lambda cut: is_cut.__setitem__(0, cut))


def with_systemctl(folder):
    (folder / "bin").mkdir()
    (folder / "bin/systemctl").write_text(
        f'#!/bin/sh\nexec {sys.executable} {ROOT}/tests/systemctl.py "$@"\n'
    )
    (folder / "bin/systemctl").chmod(0o755)


def certificate_lasting(days):
    return f"""python - <<'END'
from contextlib import closing
from pathlib import Path
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.web_authority import certify_server
with closing(Centre(Path("hall/kgc"))) as centre:
    Path("hall/pages.pem").write_bytes(certify_server(centre.web_authority(), ["sos.internal"], {days}))
END"""


@pytest.mark.timeout(900)
@pytest.mark.skipif(not shutil.which("nfd"), reason=NO_NFD)
def test_a_kit_installs_a_site_on_nfd_that_finds_an_embedded_hall_and_faults_show_and_clear(tmp_path):
    needs("dnsmasq")
    with_systemctl(tmp_path)
    with ExitStack() as stack:
        switch = Switch(stack, tmp_path)
        hall, annex = switch.machine("hall", "192.0.2.1"), switch.machine("annex", "192.0.2.2")
        give_wifi(switch, annex, "a")
        hall.run(
            f"ndnapp town create hall --osm {extract_of()} --municipality Misaki --web-name sos.internal\n"
            "ndnapp town site hall Annex --out annex --at 34.485,135.305 --wifi eth1 --standby Misaki\n"
            f"ndnapp town kit annex --out {annex.home}/kit"
        )
        in_background(hall, "ndnapp town run hall")
        annex.run(
            "mkdir -p /var/lib/ndnapp /var/lib/opt /var/lib/bin; mount -t tmpfs -o size=60m none /var/lib/ndnapp\n"
            f"unset PYTHONPATH; export PATH={sys.base_prefix}/bin:$PATH\n"
            "NDNAPP_PROGRAM=/var/lib/opt NDNAPP_BIN=/var/lib/bin sh kit/install.sh",
            timeout=240,
        )
        until(lambda: board(hall).get("Annex", {}).get("last_test_call"), 180, lambda: board(hall))
        shows(hall, {}, 120)
        running = annex.run("ps -eo user,args")
        assert re.search(r"(?m)^ndnapp .*nfd --config", running) and "ndnapp forwarder" not in running
        assert re.search(r"(?m)^ndnapp +/var/lib/opt/bin/python -m ndnapp office .*--standby", running)
        assert "dnsmasq" in running and "sign-in=" not in (annex.home / "ndnapp-town.log").read_text()
        assert board(annex, "/var/lib/ndnapp/site")["Hall"]["up"]

        annex.run("cat /dev/zero > /var/lib/ndnapp/filler || true")
        until(lambda: "disk" in problems(hall).get("Annex", ()), 60, lambda: board(hall))
        annex.run("rm /var/lib/ndnapp/filler")
        shows(hall, {}, 200)

        office = "$(pgrep -f '^[^ ]*python.* office .*Regional')"
        hall.run(f"kill -STOP {office}")
        shows(hall, {"Hall": {"stopped"}})
        hall.run(f"kill -CONT {office}")
        shows(hall, {})

        for days in (-1, 59):
            hall.run(certificate_lasting(days))
            shows(hall, {"Hall": {"pages"}})
            hall.run(certificate_lasting(61))
            shows(hall, {})


ASK_THE_PORTAL = """python - <<'END'
import http.client, socket, ssl
probe = http.client.HTTPConnection("127.0.0.1")
probe.request("GET", "/generate_204", headers={"Host": "connectivitycheck.gstatic.com"})
print(where := probe.getresponse().getheader("Location"))
if where.startswith("https"):
    trust = ssl.create_default_context(cafile="root.crt")
    secure = trust.wrap_socket(socket.create_connection(("127.0.0.1", 8119)), server_hostname="sos.example.jp")
    secure.sendall(b"GET / HTTP/1.0\\r\\nHost: sos.example.jp:8119\\r\\n\\r\\n")
    print(secure.recv(12).decode(), secure.getpeercert()["subjectAltName"][0][1])
END"""
PEBBLE = """python - <<'END'
import json
from pathlib import Path
from ndnapp.kgc import web_authority as ours
authority = ours.new_authority("test")
Path("pebble.crt").write_bytes(ours.public_part(authority))
Path("pebble.pem").write_bytes(ours.certify_server(authority, ["localhost"], 1))
places = {"listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000"}
keys = {"certificate": "pebble.pem", "privateKey": "pebble.pem"}
Path("pebble.json").write_text(json.dumps({"pebble": places | keys}))
END
pebble-challtestsrv -dns01 127.0.0.1:8053 -management 127.0.0.1:8055 \\
    -http01 '' -https01 '' -tlsalpn01 '' > dns.log 2>&1 &
PEBBLE_VA_NOSLEEP=1 PEBBLE_WFE_NONCEREJECT=0 pebble -config pebble.json -dnsserver 127.0.0.1:8053 > pebble.log 2>&1 &
until python -c "
import ssl, urllib.request as u
trust = ssl.create_default_context(cafile='pebble.crt')
root = u.urlopen('https://localhost:15000/roots/0', context=trust).read()
open('root.crt', 'wb').write(root)
" 2> /dev/null; do sleep 0.3; done"""
DNS_PROVIDER = f"""#!{sys.executable}
import json, sys, urllib.request
verb, host, value = sys.argv[1:]
path = "set-txt" if verb == "present" else "clear-txt"
urllib.request.urlopen(f"http://127.0.0.1:8055/{{path}}", json.dumps({{"host": host, "value": value}}).encode())
"""


def test_the_recipe_for_a_public_certificate_turns_the_portal_to_https_with_no_restart(tmp_path):
    needs("pebble", "lego")
    (tmp_path / "bin").mkdir()
    to_pebble = "--server https://localhost:14000/dir --dns.resolvers 127.0.0.1:8053 --dns.disable-cp"
    for name, script in (
        ("lego", f'#!/bin/sh\nexec {shutil.which("lego")} {to_pebble} "$@"\n'),
        ("provider", DNS_PROVIDER),
    ):
        (tmp_path / "bin" / name).write_text(script)
        (tmp_path / "bin" / name).chmod(0o755)
    (recipe,) = re.findall(r"```text\n(lego .*?)```", (ROOT / "docs/town.md").read_text(), re.S)
    settings = (
        "export PROVIDER=exec EXEC_PATH=provider LEGO_CA_CERTIFICATES=pebble.crt EXEC_POLLING_INTERVAL=1\n"
    )
    with ExitStack() as stack:
        hall = Switch(stack, tmp_path).machine("hall")
        hall.run(
            f"ndnapp town create hall --osm {extract_of()} --municipality Misaki --web-name sos.example.jp\n{PEBBLE}"
        )
        in_background(hall, "ndnapp town run hall")
        assert hall.run(ASK_THE_PORTAL).split() == ["http://sos.example.jp:8119/"]
        wildcard = recipe.replace("--domains sos.", "--domains \\*.").replace(
            "certificates/sos.", "certificates/_."
        )
        for commands, name in ((recipe, "sos.example.jp"), (wildcard, "*.example.jp")):
            hall.run(settings + commands)
            wanted = ["https://sos.example.jp:8119/", "HTTP/1.0", "200", name]
            until(lambda: hall.run(ASK_THE_PORTAL).split() == wanted, 20, lambda: hall.run(ASK_THE_PORTAL))  # noqa: B023
        assert "stopped" not in (hall.home / "town.log").read_text()
