import asyncio
import json
import subprocess
import sys
import urllib.request
from functools import partial

import pytest

from ndnapp.base.locks import is_in_use
from ndnapp.emulator.network import Network
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.topology import topology_of
from ndnapp.exchange.locations import parse_location
from ndnapp.geo import Location
from ndnapp.testbed.bed import POSTER_PREDICATE
from tests.geo.test_areas import collection, ring
from tests.support import PNG, bed_of, eventually, free_port, ndnapp, site

OFFICE, NODE = "kgc/bundles/119/Misaki.bundle", "kgc/bundles/node/core.bundle"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    ndnapp("kgc", "init", cwd=folder)
    ndnapp("kgc", "enrol", "--node", "core", "--rendezvous", "--coverage", "34.49,135.31", cwd=folder)
    ndnapp("kgc", "enrol", "--office", "Misaki", "--area", POSTER_PREDICATE, cwd=folder)
    (folder / "cut.bundle").write_bytes((folder / OFFICE).read_bytes()[:-99])
    return folder


@pytest.mark.slow
async def test_a_deployment_by_its_commands(forwarder, home, tmp_path):
    async with Network(topology_of(["core"]), forwarder) as network:
        env = {"NDN_CLIENT_TRANSPORT": network.transport("core"), "XDG_STATE_HOME": str(tmp_path)}
        env["NDNAPP_DB"] = str(tmp_path / "office.db")

        def run(*arguments, **options):
            return ndnapp(*arguments, cwd=home, env=env, **options).stdout

        assert "FAIL agent" in run("doctor", expect=1)
        ports = {role: free_port() for role in ("node", "office")}
        node_options = "--bundle", home / NODE, "--db", tmp_path / "node.db", "--metrics", str(ports["node"])
        node = network.launch("core", [*NDNAPP, "node", *node_options])
        await eventually(lambda: "is running" in node.log.read_text())
        assert "start `ndnapp office`" in run("doctor", "--bundle", OFFICE, expect=1)
        command = [
            *NDNAPP,
            "office",
            "--bundle",
            home / OFFICE,
            "--workers",
            "2",
            "--metrics",
            str(ports["office"]),
        ]
        office = network.launch("core", command, env)
        await eventually(lambda: "taking calls" in office.log.read_text())
        assert [each["ok"] for each in json.loads(run("doctor", "--bundle", OFFICE, "--json"))["checks"]] == [
            True
        ] * 5
        assert "Misaki" in run("status")
        assert is_in_use(tmp_path / "office.db") and is_in_use(tmp_path / "node.db")

        (tmp_path / "photo.png").write_bytes(PNG + bytes(20_000))
        (tmp_path / "note.txt").write_text("耳が聞こえません", "cp932")
        text = "[red]Fire\x1b[2J\nCall 9: fake"
        extras = "--kind", "fire", "--medical-note", tmp_path / "note.txt", "--photo", tmp_path / "photo.png"
        assert "Received by the office Misaki." in run("call", text, "--at", "34.4912,135.3123", *extras)
        (listed,) = json.loads(run("dispatch", "list", "--json"))["calls"]
        expected = {
            "text": text,
            "lat": 34.4912,
            "lon": 135.3123,
            "kind": "fire",
            "medical_note": "耳が聞こえません",
        }
        assert listed.items() >= {**expected, "standing": "owned", "location_status": "verified"}.items()
        for shown in (run("dispatch", "list"), run("dispatch", "show", 1, "--into", tmp_path / "photos")):
            assert r"[red]Fire\x1b[2J\nCall 9: fake" in shown
        assert [each.read_bytes() for each in (tmp_path / "photos").iterdir()] == [PNG + bytes(20_000)]

        run("dispatch", "callback", 1)
        resumed = asyncio.create_task(asyncio.to_thread(run, "call", "--resume", stdin="I am outside\n"))
        await eventually(lambda: "caller: I am outside" in run("dispatch", "show", 1))
        run("dispatch", "say", 1, "Stay there")
        run("dispatch", "close", 1)
        lines = await resumed
        assert all(
            each in lines
            for each in ("CALLING YOU BACK", "Read by a dispatcher", "Dispatcher: Stay there", "ended")
        )

        pages = {
            role: urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
            for role, port in ports.items()
        }
        assert 'ndnapp_office_events_total{event="calls_taken"} 1.0' in pages["office"]
        assert "ndnapp_node_root_is_rendezvous 1.0" in pages["node"]
        for page in (*pages.values(), office.log.read_text(), node.log.read_text(), run("status", "--json")):
            assert not any(
                each in page for each in ("34.49", "135.31", "Fire", "am outside", "Traceback", "carrying on")
            )


async def test_an_unreadable_location_falls_back_on_the_carrier_s_and_is_handed_over(tmp_path):
    circle = Location(lat=34.49, lon=135.31, accuracy_m=900)
    async with bed_of("embedded", "r", {"A": site("r")}, carriers={"r": circle}) as bed:
        env = {"NDN_CLIENT_TRANSPORT": bed.network.transport("r"), "XDG_STATE_HOME": str(tmp_path)}
        command = "call", "help", "--at", "34.49,200", "--params", bed.centre.public_path
        done = await asyncio.to_thread(ndnapp, *command, env=env)
        assert "longitude 200.0 is out of range" in done.stderr and "Received by the office A" in done.stdout
        store = bed.stores["A"]
        assert store.transcript(store.by_number(1)).whole_call()[0].text == "Place as typed: 34.49,200"
        assert parse_location(ndnapp("dispatch", "pidf", 1, "--db", store.path).stdout) == circle


@pytest.mark.slow
async def test_a_long_note_or_a_missing_file_does_not_stop_a_call(tmp_path):
    note = "ペニシリンにアレルギーがあります。" * 30
    (tmp_path / "long.txt").write_text(note)
    async with bed_of("embedded", "r", {"A": site("r")}) as bed:
        env = {"NDN_CLIENT_TRANSPORT": bed.network.transport("r"), "XDG_STATE_HOME": str(tmp_path)}
        command = "call", "help", "--at", "34.49,135.31", "--params", bed.centre.public_path
        call = partial(asyncio.to_thread, ndnapp, *command, env=env, cwd=tmp_path)
        await call("--medical-note", "long.txt")
        said = (await call("--medical-note", "none.txt", "--photo", "long.txt")).stderr
        assert "cannot read the medical note none.txt" in said and "a photo must be JPEG" in said
        store = bed.stores["A"]
        first, second = store.calls()
        assert first.body.note.endswith("…") and note.startswith(first.body.note[:-1])
        assert len(first.body.note.encode()) == 1500
        assert "".join(each.text for each in store.transcript(first).whole_call()) == f"Medical note: {note}"
        assert (second.body.text, second.body.note) == ("help", "")


@pytest.mark.slow
async def test_nothing_about_its_words_kind_or_spelling_stops_a_call(tmp_path):
    typed = {
        ("火" * 700, "--kind", " Fire "): ("火" * 700, "FIRE"),
        ("help", "me", "-now", "--kind", "火事", "--accuracy-m", "near"): ("(火事) help me -now", "OTHER"),
        ("caf\udce9", "--service", "１１９", "--accuracy-m", "30m"): ("caf\ufffd", "OTHER"),
        ("folders", "--medical-note", tmp_path, "--photo", tmp_path): ("folders", "OTHER"),
        ("- house on fire",): ("- house on fire", "OTHER"),
        ("-help", "-5=h", "--help me"): ("-help -5=h --help me", "OTHER"),
        ("", "--knid", "fire", "--service", "fire"): (" --knid fire", "OTHER"),
    }
    async with bed_of("embedded", "r", {"A": site("r")}) as bed:
        env = {"NDN_CLIENT_TRANSPORT": bed.network.transport("r"), "XDG_STATE_HOME": str(tmp_path)}
        for words in typed:
            options = "--at", "34.49,135.31", "--params", bed.centre.public_path
            await asyncio.to_thread(ndnapp, "call", *words, *options, env=env)
        calls = [each.body for each in bed.stores["A"].calls()]
        assert [(each.text, each.kind.name) for each in calls] == list(typed.values())
        assert [each.location.accuracy_m for each in calls] == [None, None, 30, *[None] * 4]
        checked = await asyncio.to_thread(ndnapp, "doctor", "--bundle", bed.office_bundle("A"), env=env)
        assert "no office of last resort" in checked.stderr
        enrol = (
            "kgc",
            "enrol",
            "--dir",
            bed.centre.folder,
            "--area",
            "1 < x < 1.01 and 1 < y < 1.01",
            "--office",
        )
        assert "no office of last resort" in ndnapp(*enrol, "B").stderr
        assert "last resort" not in ndnapp(*enrol, "C", "--last-resort").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["locate", "34.49,200"], "longitude 200.0 is out of range"),
        (["call", "x", "--params", "nothing.json"], "cannot read the public parameters"),
        (["call", "--resume"], "no unfinished call"),
        (["office", "--bundle", NODE], "node bundle"),
        (["office", "--bundle", "cut.bundle"], "damaged"),
        (["office", "--bundle", OFFICE, "--db", "kgc/kgc.db"], "not an ndnapp office database"),
        (["node", "--bundle", "kgc/public.json"], "public parameters"),
        (["kgc", "init"], "already holds"),
        (["kgc", "enrol", "--node", "x", "--gate", "none"], "either offices"),
        (["kgc", "enrol", "--office", "x", "--area", "135 < x"], "both sides"),
        (["kgc", "revoke", "--office", "x"], "no office called 'x'"),
        (["dispatch", "list", "--db", "nothing.db"], "no database"),
    ],
)
def test_bad_input_names_its_cause(home, tmp_path, arguments, cause):
    assert cause in ndnapp(*arguments, cwd=home, env={"XDG_STATE_HOME": str(tmp_path)}, expect=2).stderr


def test_with_no_forwarder_a_call_says_so_and_stays_queued(home, tmp_path):
    arguments = (
        "call",
        "help",
        "--at",
        "34.49,135.31",
        "--timeout",
        0.5,
        "--outbox",
        tmp_path / "outbox.db",
        "--json",
    )
    done = ndnapp(*arguments, cwd=home, expect=1)
    assert "no forwarder at unix:///nonexistent/nfd.sock" in done.stderr and "--resume" in done.stderr
    assert json.loads(done.stdout).items() >= {"state": "queued", "office": None}.items()
    assert "FAIL forwarder" in ndnapp("doctor", expect=1).stdout


@pytest.mark.slow
def test_a_boundary_file_is_enrolled_at_once(tmp_path):
    areas = collection(*((f"w{n}", ring(n / 100, 50, (n + 1) / 100, 50.01)) for n in range(13)))
    (tmp_path / "wards.json").write_text(json.dumps(areas))
    ndnapp("kgc", "init", cwd=tmp_path)
    assert "it has name" in ndnapp("kgc", "enrol", "--areas", "wards.json", cwd=tmp_path, expect=2).stderr
    done = ndnapp(
        "kgc", "enrol", "--areas", "wards.json", "--name-field", "name", "--gate", "none", cwd=tmp_path
    )
    assert "13/13" in done.stderr
    assert len(json.loads(ndnapp("kgc", "list", "--json", cwd=tmp_path).stdout)["members"]) == 13


def test_a_call_loads_no_geometry_numerics_or_web_library():
    program = "import sys, ndnapp.cli.call; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"shapely", "numpy", "networkx", "aiohttp", "rich", "openpyxl"} & set(loaded)


def test_the_demo(forwarder):
    shown = ndnapp("demo", "--forwarder", forwarder).stdout
    assert "received by    Poster, East, Tokyo, Regional\n  opened by      Poster\n" in shown
    assert 'FHIR: "Fire on the second floor", then North, Ambulance 1, General' in shown


@pytest.mark.slow
def test_the_call_benchmark_reports_its_fields():
    figures = json.loads(ndnapp("bench", "call", "--calls", 3, "--json").stdout)
    assert all(figures[name] > 0 for name in ("pairing_ms", "seal_ms", "open_ms", "reject_far_ms"))
    assert 1000 < figures["packet_bytes"] <= 1400


@pytest.mark.slow
def test_the_scene_benchmark_reports_its_fields():
    (figures,) = json.loads(ndnapp("bench", "all", "--short", "--json", "--only=scene").stdout)["scene"]
    assert figures["victims_bytes"] > 0 and {"victims_s", "idle_bps"} <= figures.keys()


@pytest.mark.slow
def test_the_sections_of_the_full_benchmark_run():
    sections = "round_trip", "start", "rates"
    figures = json.loads(
        ndnapp("bench", "all", "--short", "--json", *(f"--only={each}" for each in sections)).stdout
    )
    assert figures["round_trip"][0]["round_trip_ms"] > figures["round_trip"][0]["bare_ms"] > 0
    assert figures["start"]["call_on_the_wire_s"] > 0 and [each["workers"] for each in figures["rates"]] == [
        1,
        2,
    ]
