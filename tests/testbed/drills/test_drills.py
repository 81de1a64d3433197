import json

import pytest

from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.drills.catalogue import DRILLS, Drills
from ndnapp.testbed.drills.running import run_drill
from ndnapp.testbed.scenario.schedule import Schedule, step
from tests.support import ndnapp

pytestmark = pytest.mark.slow


def answered(outcome, host):
    """For each call from that host: by whom, and how long after the schedule began."""
    calls = (each for name, each in outcome.story.calls.items() if name.startswith(host))
    return [(each.office, each.answered_at - outcome.began_at) for each in calls]


def the_incident(outcome):
    """As all four devices show it."""
    (view,), *others = outcome.story.devices.values()
    assert others == [[view]] * 3
    return view


def last_words_were_relayed(outcome):
    ((glanced,),) = outcome.glances
    return len(outcome.story.chat) == 20 and {text for text, *_ in outcome.story.chat} == set(glanced.chat)


# What shows that each drill did what its name says.
EVIDENCE = {
    "partition": lambda o, d: (
        max(at for _, at in answered(o, "annex")) < 10 < min(at for _, at in answered(o, "access"))
    ),
    "office-down": lambda o, d: (
        {by for by, _ in answered(o, "access")} == {"East"} and d["open_at"] == {"Town": 2, "East": 4}
    ),
    "standby": lambda o, d: (
        o.story.promoted == {"Town"}
        and [len(row.heard) for row in o.story.desks["Town"] if "talker" in row.text] == [4, 4]
    ),
    "lossy": lambda o, d: d["packets_dropped"] > 10,
    "mule": lambda o, d: min(at for _, at in answered(o, "access")) > 10,
    "flood": lambda o, d: d["junk_shed"] > 500,
    "incident-partition": lambda o, d: len(the_incident(o).reports) == 2 and last_words_were_relayed(o),
    "triage-partition": lambda o, d: (
        len(v := the_incident(o).victims) == 12 and any(e["conflict"] for e in v.values())
    ),
    "incident-kill": lambda o, d: len(the_incident(o).chat) >= 50,
}


@pytest.mark.parametrize("name", [name for name in DRILLS if name != "surge"])
async def test_a_short_drill_loses_and_duplicates_nothing(name, forwarder):
    outcome, details = await run_drill(DRILLS[name](Drills(seed=1, is_short=True)), forwarder)
    assert outcome.problems == [], "\n".join(outcome.trace)
    assert outcome.totals()["answered"] == outcome.totals()["sent"] > 0
    if name in EVIDENCE:
        assert EVIDENCE[name](outcome, details), (details, "\n".join(outcome.trace))


def test_the_surge_drill_from_the_command_line_over_links_with_delay(forwarder):
    options = "--short", "--forwarder", forwarder, "--delay-ms", 150, "--rate-kbps", 20_000, "--json"
    done = ndnapp("testbed", "drill", "surge", *options)
    totals = json.loads(done.stdout)
    assert totals.pop("worst_delay_s") >= float(done.stderr.split("median_delay_s:")[1].split()[0]) > 4 * 0.15
    assert totals == {"sent": 40, "answered": 40, "lost": 0, "duplicated": 0}


async def test_the_flood_drill_fails_with_its_link_cut_or_with_no_flood():
    flood = Drills(seed=1, is_short=True).flood()
    steps = [step(0, "cut", "access", "core"), step(0, "flood", "access", 0), flood.steps[1], step(5, "wait")]
    cut = Schedule(1, flood.links, flood.offices, steps, answer_within_s=2)
    outcome, _ = await run_drill(cut, "embedded", Shape(delay=0.001))
    assert flood.answer_within_s and {each.kind for each in outcome.problems} == {"late", "no flood"}
