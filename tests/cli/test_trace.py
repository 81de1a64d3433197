"""`trace`, `status --tree` and `node -v`, as a researcher runs them."""

import asyncio
import json
import re
from xml.etree import ElementTree

import pytest

from ndnapp.cli.trace_display import print_trace
from ndnapp.cli.tree_display import as_dot, as_svg, as_text
from ndnapp.copss.trace.findings import Findings, Measurement, Outcome
from ndnapp.copss.trace.route import assemble
from ndnapp.emulator.processes import NDNAPP
from ndnapp.emulator.shaping import Shape
from ndnapp.kgc.centre import Recruit, Terms
from tests.support import bed_of, confirmed, draft, eventually, ndnapp, ndnapp_here, site

ODD = '<b>"\\N&lt;\x1b[2J\n消防'


def to(way, name, microseconds=1000, role="node", outcome=Outcome.ANSWERED):
    return Measurement(
        way, name, role, name.encode() if role == "node" else b"", "face", outcome, microseconds
    )


def at(name, *hops, is_descending=True):
    return Findings(name, name.encode(), is_descending, name == "core", len(hops), list(hops))


def route_with(office):
    found = [
        at("van", to("up", "core"), is_descending=False),
        at(
            "core",
            to("down", "hill", 800_000),
            to("down", "van", None, outcome=Outcome.SILENT),
            is_descending=False,
        ),
        at("hill", to("down", office, role="office")),
    ]
    return assemble("this host", to("up", "van"), found)


def test_the_slow_link_and_the_silent_hop_stand_out(capsys):
    print_trace(route_with("Town"), "119")
    lines = capsys.readouterr().out.splitlines()
    assert [each.split()[1:4] for each in lines if "#" in each] == [["core", ">", "hill"]]
    assert [each.split()[1:4] for each in lines if "NO ANSWER" in each] == [["core", ">", "van"]]
    assert lines[-2:] == [
        "Slowest hop: core > hill, 800.0 ms",
        "Offices of /119 that got the probe: Town (803.0 ms)",
    ]
    assert list(as_text(route_with("Town"))) == [
        "core  (root)",
        "|- hill  (face, 800.0 ms)",
        "|  `- office Town  (face, 1.0 ms)",
        "`- van  (face; NO ANSWER)",
    ]


def test_a_tree_whose_top_is_unknown_shows_the_way_up():
    van = at("van", to("up", "hill"), is_descending=False)
    top, below = as_text(assemble("this host", to("up", "van"), [van]))
    assert top.startswith("hill  (INCOMPLETE") and below == "`- van  (face, 1.0 ms)"
    stuck = at("van", to("up", "hill", None, outcome=Outcome.SILENT), is_descending=False)
    assert list(as_text(assemble("this host", to("up", "van"), [stuck]))) == [
        "hill  (NO ANSWER)",
        "`- van  (face)",
    ]


def test_names_stay_text(capsys):
    print_trace(route := route_with(ODD), "119")
    assert "\x1b" not in capsys.readouterr().out + "".join(as_text(route))
    assert r'  n2 [label="office <b>\"\\N&amp;lt;\\x1b[2J\\n消防", shape=box' in "\n".join(as_dot(route))
    picture = ElementTree.fromstring("".join(as_svg(route)))
    assert 'office <b>"\\N&lt;[2J消防' in list(picture.itertext())


@pytest.mark.parametrize("line", ["trace", "status --tree", "status --format dot"])
def test_a_bundle_is_asked_for(line, capsys, monkeypatch):
    monkeypatch.delenv("NDNAPP_BUNDLE", raising=False)
    ndnapp_here(line, expect=2)
    assert ("--tree" if "dot" in line else "--bundle") in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.slow
async def test_the_commands_show_a_running_network(forwarder):
    async with bed_of(forwarder, "c:r r:o", {"A": site("o")}, processes=True) as bed:

        async def command(*words, bundle=None, expect=0):
            environment = {"NDN_CLIENT_TRANSPORT": bed.network.transport("c")}
            words = *words, "--bundle", bundle or bed.node_bundle("c")
            return await asyncio.to_thread(ndnapp, *words, env=environment, expect=expect)

        bed.node_processes["r"].kill()
        root = bed.network.launch("r", [*NDNAPP, "node", "-v", "--bundle", bed.node_bundle("r")])
        await eventually(lambda: "is running" in root.log.read_text())
        await bed.settle()
        bed.network.link("r", "o").shape = Shape(delay=0.2)
        found = json.loads((await command("trace", "--json")).stdout)
        assert (found["root"], found["offices"], found["complete"]) == ("r", ["A"], True)
        assert [each["target"] for each in found["hops"]] == ["c", "r", "o", "A"]
        assert found["hops"][2]["round_trip_ms"] >= 400
        assert "got the probe: none" in (await command("trace", "--service", "110", expect=1)).stdout
        assert "a service is a number" in (await command("trace", "--service", "fire", expect=2)).stderr
        drawn = (await command("status", "--tree", bundle=bed.office_bundle("A"))).stdout
        assert re.sub(r"  \(.*", "", drawn).splitlines() == ["r", "|- c", "`- o", "   `- office A"]
        assert (await command("status", "--tree", "--format", "dot")).stdout.count("->") == 3
        bed.centre.enrol_staff([Recruit("medic", "nurse", "fire")], Terms())
        (staff,) = (bed.centre.bundle_path(each) for each in bed.centre.members() if "medic" in each)
        assert "staff bundle" in (await command("trace", bundle=staff, expect=2)).stderr
        async with bed.call("c", draft()) as call:
            await confirmed(call)
        assert re.search(r"(?m)^ndnapp: [0-9a-f]{16} /119 taken from the node c$", root.log.read_text())
        assert "/119" not in bed.node_processes["c"].log.read_text()
