"""The simulator's faults must really happen, and the product must come through them."""

import pytest

from ndnapp.emulator.shaping import Shape
from ndnapp.testbed.scenario.schedule import Schedule, links, step

CALL = step(1, "call", "caller", "access", 34.49, 135.31, False)
CASES = {
    "before": (
        [step(0, "crash", "Town", 0, False), CALL, step(2, "wait")],
        "Town crashes just before a commit",
        1,
    ),
    "after": (
        [step(0, "crash", "Town", 0, True), CALL, step(2, "wait")],
        "Town crashes just after a commit",
        1,
    ),
    "full": ([step(0, "fill", "Town"), CALL, step(4, "free", "Town")], "NOT answering: the disk is full", 3),
    "one way": (
        [step(0, "cut", "core", "access", True), CALL, step(6, "wait")],
        "access: lost the neighbour",
        5,
    ),
    "clock": (
        [step(0, "skew", "core", -1e8), CALL, step(5, "skew", "core", 0)],
        "core: ATTENTION: this machine's clock is wrong",
        0,
    ),
    "forwarder": ([step(0, "kill", "core forwarder"), CALL, step(4, "wait")], "core: lost the forwarder", 3),
}


@pytest.mark.parametrize("name", CASES)
def test_a_fault_shows_in_the_trace_and_holds_up_the_call(name, simulating):
    steps, sign, least_delay = CASES[name]
    (result,) = simulating.run([Schedule(1, links("access:core"), {"Town": "core"}, steps)])
    answered_at = next(float(line.split()[0]) for line in result.trace if "received by the office" in line)
    assert any(sign in line for line in result.trace), result.trace
    assert result.problems == [] and answered_at >= CALL.at + least_delay


def test_a_revoked_node_that_keeps_dialling_leaves_no_sessions_behind(simulating):
    (result,) = simulating.run(
        [Schedule(1, links("core:router router:van"), {}, [step(1, "revoke", "core")])]
    )
    assert any("it refuses this node" in line for line in result.trace) and result.problems == []


def test_a_node_whose_disk_is_full_still_leaves_a_revoked_root(simulating):
    steps = [
        step(0, "fill", "access"),
        step(1, "revoke", "core"),
        CALL._replace(at=5),
        step(9, "free", "access"),
    ]
    ways = links("access:core access:station station:core")
    (result,) = simulating.run([Schedule(1, ways, {"Town": "station"}, steps)])
    assert any("access: the node database" in line and "in memory" in line for line in result.trace)
    assert result.problems == [] and result.totals["answered"] == 1


@pytest.mark.slow
def test_a_caller_leaves_a_node_that_leads_nowhere_for_one_beyond_a_thin_link(simulating):
    ways = {**links("core:router", Shape(2400, 0.05)), **links("router:van")}
    steps = [step(1, "revoke", "core"), step(5, "call", "caller", "router", 34.49, 135.31, False)]
    (result,) = simulating.run([Schedule(1, ways, {"Town": "core"}, steps, settle_s=200)])
    assert any("caller: attached to the node at /ndn/van" in line for line in result.trace)
    assert result.problems == [] and result.totals["answered"] == 1
