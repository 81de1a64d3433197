"""Callers and nodes whose sessions share one thin link between plain routers."""

import pytest

from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.scenario.schedule import Schedule, links, step

TOWN = 34.49, 135.31


def behind(thin):
    return {**links("village:router", thin), **links("router:core router:station router:relay")}


def times(result, sign):
    return [float(line.split()[0]) for line in result.trace if sign in line]


@pytest.mark.slow
def test_a_crowd_keeps_its_sessions_and_troubles_no_backup(simulating):
    steps = [step(1, "call", f"caller-{n}", "village", *TOWN, False) for n in range(8)]
    offices = {"Town": "core", "Region": "station"}
    (result,) = simulating.run([Schedule(1, behind(Shape(9600, 0.05)), offices, steps, answer_within_s=45)])
    assert result.problems == [] and result.totals["answered"] == 8
    assert len(times(result, "attached to the node")) == 8 and not times(result, "office: Region")


@pytest.mark.slow
def test_a_node_that_has_died_is_not_mistaken_for_a_queue(simulating):
    steps = [
        step(1, "call", "caller", "village", *TOWN, True),
        step(20, "cut", "router", "core", False),
        step(21, "say", "caller"),
        step(60, "wait"),
    ]
    (result,) = simulating.run([Schedule(1, behind(Shape(9600, 0.05)), {"Town": "station"}, steps)])
    first, second = times(result, "attached to the node")
    assert result.problems == [] and first < 20 < second < 35


def root_beyond(thin):
    return {**links("core:router", thin), **links("router:access router:station router:relay")}


@pytest.mark.slow
def test_nodes_that_share_a_thin_link_to_their_root_send_each_call_across_it_once(simulating):
    steps = [step(20, "call", f"caller-{n}", "access", *TOWN, False) for n in range(6)]
    offices = {"West": "access", "East": "relay", "Region": "station", "Town": "core"}
    (result,) = simulating.run(
        [Schedule(1, root_beyond(Shape(9600, 0.05)), offices, steps, answer_within_s=13)]
    )
    assert result.problems == [] and result.totals["answered"] == 6


def test_a_photo_does_not_climb_to_a_far_root_when_its_office_is_near(simulating):
    steps = [step(1, "call", "caller", "access", *TOWN, True), step(30, "say", "caller", 15_000)]
    network = {**links("core:relay", Shape(9600, 0.05)), **links("relay:access relay:station")}
    (result,) = simulating.run([Schedule(1, network, {"Town": "station"}, steps)])
    assert result.problems == [] and 30 <= times(result, "a message received by the office")[0] < 31
