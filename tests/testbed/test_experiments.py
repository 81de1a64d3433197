import csv
import json
import random
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.call.office.office import Office
from ndnapp.emulator.shaping import Shape
from ndnapp.geo import Location
from ndnapp.testbed.experiment import running
from ndnapp.testbed.experiment.layout import areas_of
from ndnapp.testbed.experiment.observing import STAGES
from ndnapp.testbed.experiment.reading import Experiment
from ndnapp.testbed.experiment.running import trials_of
from ndnapp.testbed.experiment.settings import OfficesTable
from tests.support import ROOT, ndnapp
from tests.test_docs import blocks

ALL_METHODS = 'methods = ["copss", "unicast", "central", "poster"]\n'
NETWORK = """
[network]
links = ["phone:core", "core:hub", "hub:a", "hub:b"]
rendezvous = ["core"]
delay_ms = 10
"""
OFFICES = """
[offices]
at = { A = "a", B = "b" }
areas = { A = "135.300 < x < 135.304 and 34.500 < y < 34.504", B = "135.400 < x < 135.404 and 34.500 < y < 34.504" }
"""
CALLS = '[calls]\ncount = 4\nat = ["phone"]\n'
IN_A, IN_B = "34.502,135.302", "34.502,135.402"


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def experiment(folder, text, *options, out="out"):
    (folder / "experiment.toml").write_text(text)
    ndnapp("testbed", "experiment", folder / "experiment.toml", "--out", folder / out, *options, timeout=200)
    return rows(folder / out / "calls.csv"), rows(folder / out / "links.csv")


def of(method, table):
    return [each for each in table if each["method"] == method]


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    return folder / "out", *experiment(folder, ALL_METHODS + NETWORK + OFFICES + CALLS)


def test_each_method_brings_the_same_calls_to_the_covering_office_in_its_own_way(compared):
    out, calls, links = compared
    places = [(each["lat"], each["lon"]) for each in of("copss", calls)]
    for method in ("copss", "unicast", "central", "poster"):
        assert [(each["lat"], each["lon"]) for each in of(method, calls)] == places and len(set(places)) == 4
    for call in calls:
        assert call["office"] == call["covering"] == ("A" if float(call["lon"]) < 135.35 else "B")
        assert sum(float(call[each]) for each in STAGES) == pytest.approx(float(call["latency_ms"]), abs=0.01)
        assert 30 <= float(call["deliver_ms"]) < 35 and 30 <= float(call["answer_ms"]) < 35  # Three links.
        is_central = call["method"] == "central"
        assert call["read_by"] == "(the central router); " * is_central + call["office"]
        assert int(call["offices_reached"]) == (1 if is_central else 2)
    pairings = {each["method"]: float(each["pairings_an_office"]) for each in rows(out / "summary.csv")}
    for method in ("copss", "unicast"):  # They differ, as an office starts its tests at a random cell.
        assert 0 == pairings["central"] < pairings[method] < pairings["poster"] / 2
    shared = {
        each["method"]: int(each["bytes"]) for each in links if (each["from"], each["to"]) == ("core", "hub")
    }
    assert shared["unicast"] > 1.9 * shared["central"]
    for name in ("methods.svg", "timeline.svg"):
        assert "poster" in "".join(ElementTree.parse(out / name).getroot().itertext())


def test_a_record_repeats_the_run_row_for_row_with_its_inputs_gone(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/calls.csv").write_text(f"lat,lon,at_s\n{IN_A},0\n{IN_B},0.01\n{IN_B},0.02\n")
    text = f'repeats = 2\n{NETWORK}loss_percent = 10\njitter_ms = 5\n{OFFICES}[calls]\ntable = "calls.csv"\n'
    calls, _ = experiment(tmp_path / "own", text, out="../first")
    shutil.rmtree(tmp_path / "own")
    ndnapp("testbed", "experiment", tmp_path / "first/record.json", "--out", tmp_path / "again", timeout=200)
    for name in ("calls.csv", "links.csv", "summary.csv", "methods.svg", "record.json"):
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "again" / name).read_bytes(), name
    assert [each["seed"] for each in calls] == list("111222")
    assert len({each["latency_ms"] for each in calls}) == 6


def test_faults_come_at_their_times_and_each_lost_call_has_its_reason(tmp_path):
    made = [
        (IN_A, 1),
        (IN_A, 11),
        (IN_B, 12),
        (IN_B, 41),
        ("10,10", 42),
        (IN_A, 61),
        (IN_A, 101),
        (IN_B, 102),
    ]
    (tmp_path / "calls.csv").write_text("lat,lon,at_s\n" + "".join(f"{place},{at}\n" for place, at in made))
    faults = [(10, "cut", "hub:a"), (30, "mend", "a:hub"), (40, "stop", "B"), (50, "start", "B")]
    faults += [(60, "stop", "hub"), (70, "start", "hub")]
    text = 'methods = ["copss", "central"]\n' + NETWORK + "reroute_s = 1\n" + OFFICES
    text += '[calls]\ntable = "calls.csv"\nat = ["phone"]\npatience_s = 5\n'
    text += "".join(f'[[faults]]\nat_s = {at}\n{verb} = "{name}"\n' for at, verb, name in faults)
    calls, _ = experiment(tmp_path, text)
    for method in ("copss", "central"):
        assert [each["office"] or each["reason"].partition(";")[0] for each in of(method, calls)] == [
            "A",
            "it did not reach A in 5 s: there was no path from phone to a",
            "B",
            "it did not reach B in 5 s: the covering office B was stopped",
            "no office covers the place",
            "it did not reach A in 5 s: there was no path from phone to a",
            "A",
            "B",
        ]
    assert "; A got it after " in of("copss", calls)[1]["reason"]
    assert ";" not in of("central", calls)[1]["reason"]


def test_plain_routes_go_round_a_cut_after_the_time_that_the_file_gives(tmp_path):
    (tmp_path / "calls.csv").write_text(f"lat,lon,at_s\n{IN_A},2\n")
    text = 'methods = ["unicast"]\n[network]\nlinks = ["phone:a:b:phone"]\n' + OFFICES
    text += '[calls]\ntable = "calls.csv"\nat = ["phone"]\npatience_s = 20\n[[faults]]\nat_s = 1\ncut = "phone:a"\n'
    calls, _ = experiment(tmp_path, text + "[sweep]\nnetwork.reroute_s = [0, 3, 100]\n")
    assert [(each["network.reroute_s"], each["office"]) for each in calls] == [
        ("0", "A"),
        ("3", "A"),
        ("100", ""),
    ]
    assert float(calls[0]["latency_ms"]) < 100 and 2000 < float(calls[1]["latency_ms"]) < 4000
    assert (tmp_path / "out/sweep.svg").exists()


def test_calls_cross_plain_routers_that_the_file_places(tmp_path):
    sweep = '[sweep]\n"network.routers" = [["hub", "phone"], "all"]\n'
    calls, links = experiment(tmp_path, NETWORK + OFFICES + CALLS + sweep)
    assert len(calls) == 8 and all(each["office"] == each["covering"] for each in calls)
    assert {each["network.routers"] for each in links if each["to"] == "a+host"} == {"all"}


@pytest.mark.slow
def test_links_carry_what_the_forwarders_count(forwarder, tmp_path):
    text = ALL_METHODS + NETWORK + "loss_percent = 2\n" + OFFICES + CALLS
    calls, links = experiment(tmp_path, text, "--forwarder", forwarder)
    assert len(calls) == 16 and all(each["office"] == each["covering"] for each in calls)
    assert len(links) == 4 * 8
    for link in links:
        assert (link["total_packets"], link["total_bytes"]) == (
            link["forwarder_packets"],
            link["forwarder_bytes"],
        )
        assert int(link["bytes"]) <= int(link["total_bytes"])
    assert all(int(each["bytes"]) > 4 * 1500 for each in links if each["from"] == "phone")
    assert json.loads((tmp_path / "out/record.json").read_text())["forwarder"] == forwarder


@pytest.mark.slow
def test_a_real_forwarder_is_stopped_and_comes_back(forwarder, tmp_path):
    (tmp_path / "calls.csv").write_text(f"lat,lon,at_s\n{IN_A},1\n")
    text = NETWORK + OFFICES + '[calls]\ntable = "calls.csv"\nat = ["phone"]\npatience_s = 120\n'
    text += '[[faults]]\nat_s = 0\nstop = "a"\n[[faults]]\nat_s = 4\nstart = "a"\n'
    (call,), links = experiment(tmp_path, text, "--forwarder", forwarder)
    assert call["office"] == "A" and float(call["latency_ms"]) > 2900
    assert [each["from"] for each in links if not each["forwarder_bytes"]] == ["a"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("sede = 1\n" + OFFICES + CALLS, "sede is an unknown key"),
        (
            NETWORK + "delay = 3\n" + OFFICES + CALLS,
            "network.delay is an unknown key; did you mean network.delay_ms",
        ),
        (NETWORK + OFFICES + CALLS + "[sweep]\ncalls.rate = [1]", "calls.rate is an unknown key"),
        (
            NETWORK + OFFICES + CALLS + "[[faults]]\nat_s = 1\nkill = 'a'",
            r"faults\[0\].kill is an unknown key",
        ),
        (NETWORK + OFFICES + CALLS + "[sweep]\nseed = 3", "the sweep of seed must be a list"),
        (NETWORK + OFFICES + CALLS + "[sweep]\n'faults.2.at_s' = [3]", "faults"),
        ("methods = ['flood']\n" + OFFICES + CALLS, "no choice called 'flood'"),
        (NETWORK + OFFICES, "calls is missing"),
        (NETWORK + "loss_percent = nan\n" + OFFICES + CALLS, "network.loss_percent"),
        (NETWORK + "routers = ['a']\n" + OFFICES + CALLS, "a is a plain router"),
        (NETWORK + "[network.shapes.'a:b']\n" + OFFICES + CALLS, "'a:b', which is no link"),
        (OFFICES + CALLS, "offices.at names 'a', which is no node"),
        (NETWORK + OFFICES + CALLS + "[[faults]]\nat_s = 1\nstop = 'C'", "'C', which is no node or office"),
        (NETWORK + OFFICES + CALLS + "[[faults]]\nat_s = 1", "needs exactly one of"),
        (NETWORK + OFFICES + "count = 2\n" + CALLS, "exactly one of offices.file"),
        ("[network]\nlinks = ['a:c', 'b:phone']\n" + OFFICES + CALLS, "no path between a and b"),
        (NETWORK + OFFICES + CALLS + "[sweep]\nloss_percent = [1]", "did you mean network.loss_percent"),
        ("[calls", "cannot read the experiment"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_anything_runs(tmp_path, text, complaint):
    (path := tmp_path / "experiment.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        trials_of(Experiment.read(path))


def test_a_run_with_an_internal_error_gives_no_rows_and_one_that_misses_a_fault_says_so(
    tmp_path, monkeypatch, caplog
):
    (path := tmp_path / "experiment.toml").write_text(
        NETWORK + OFFICES + CALLS + "[[faults]]\nat_s = 99\nstop = 'A'"
    )
    (trial,) = trials_of(Experiment.read(path))
    running._issue(trial.layout, tmp_path / "keys", "virtual")
    (doubt,) = running._play_virtually(trial, tmp_path / "keys").doubts
    assert "the faults from 99 s on were not played" in doubt
    errors = [ValueError("planted")]

    async def stumble(office):
        if errors:
            raise errors.pop()

    monkeypatch.setattr(Office, "_say_we_are_here", stumble)
    with pytest.raises(NdnappError, match=r"internal error.*planted"):
        running._play_virtually(trial, tmp_path / "keys")
    caplog.clear()  # The error was expected.


def test_earlier_results_are_not_overwritten(compared):
    out, calls, _ = compared
    refused = ndnapp("testbed", "experiment", out / "record.json", "--out", out, expect=2)
    assert "already holds" in refused.stderr and rows(out / "calls.csv") == calls


@pytest.mark.parametrize("seed", range(10))
def test_any_number_of_offices_share_a_region_with_no_gap_or_overlap(seed):
    rng = random.Random(seed)
    count = rng.randrange(1, 60)
    areas = areas_of(OfficesTable(count=count, within="-1 < x < 0.7 and 34 < y < 35"), None)
    assert len(areas) == count
    for place in (Location(lat=rng.uniform(34, 35), lon=rng.uniform(-1, 0.7)) for _ in range(50)):
        assert sum(each.contains(place) for each in areas.values()) == 1


@pytest.mark.parametrize("path", sorted((ROOT / "testbed/experiments").glob("*.toml")), ids=lambda p: p.stem)
def test_each_ready_file_has_runs_and_needs_no_other_file(path, tmp_path):
    trials = trials_of(Experiment.read(shutil.copyfile(path, tmp_path / path.name)))
    assert {"copss", "central"} <= {each.method for each in trials} and all(each.calls for each in trials)


def test_no_program_of_a_deployment_loads_a_baseline():
    program = (
        "import sys, ndnapp.api, ndnapp.cli.call, ndnapp.cli.node, ndnapp.cli.services, ndnapp.cli.town;"
        "print([each for each in sys.modules if each.startswith('ndnapp.testbed')])"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"


def test_the_example_in_the_docs_is_a_whole_experiment(tmp_path):
    (example,) = blocks("experiments.md", "toml")
    (path := tmp_path / "own.toml").write_text(example)
    trials = trials_of(Experiment.read(path))
    assert len(trials) == 8 and trials[-1].layout.topology["village"]["hub"]["shape"] == Shape(
        64_000, 0.04, 0.05
    )
