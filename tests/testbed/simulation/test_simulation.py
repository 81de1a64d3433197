import json

import pytest

from ndnapp.testbed.simulation.draw import draw, draw_radios
from ndnapp.testbed.simulation.expected import EXPECTED
from ndnapp.testbed.simulation.hunt import simulator
from tests.support import ndnapp
from tests.testbed.simulation import plants
from tests.testbed.simulation.seeds import QUICK, SEEDS, schedule_of


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s not in QUICK)) for s in SEEDS]
)
def test_a_seeded_schedule_keeps_every_promise(simulating, seed):
    (result,) = simulating.run([schedule_of(seed)])
    assert result.problems == []
    assert result.totals["answered"] == result.totals["sent"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [200_001, 200_002, 200_005, 200_006])
def test_a_schedule_with_radios_keeps_every_promise(simulating, seed):
    (result,) = simulating.run([draw_radios(seed)])
    assert result.problems == [] and result.totals["answered"] == result.totals["sent"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("circumstance", EXPECTED)
def test_an_expected_failure_is_still_shown_by_its_seed(simulating, circumstance):
    """Once it is mended, its entry must go."""
    (result,) = simulating.run([draw(EXPECTED[circumstance].seed)])
    assert circumstance in {each.circumstance for each in result.problems} and result.unexpected == []


@pytest.mark.slow
def test_one_seed_gives_one_trace_in_separate_processes_and_another_seed_another():
    def simulate(seed, hashing):
        options = "--schedules", 1, "--seed", seed, "--json"
        return json.loads(ndnapp("testbed", "simulate", *options, env={"PYTHONHASHSEED": hashing}).stdout)

    first, again, other = simulate(5, "1"), simulate(5, "2"), simulate(2, "1")
    assert first == again and first["trace_digest"] != other["trace_digest"]
    assert (first["lost"], first["duplicated"], first["failing_seeds"]) == (0, 0, [])


def test_schedules_draw_on_every_verb():
    verbs = {each.verb for seed in range(200) for each in draw(seed).steps}
    of_calls = "call move reload say leave take reply transfer cancel close ignore warn unwarn"
    of_staff = "found join assign merge remove assess claim chat whisper read"
    faults = "cut mend kill start crash fill free skew rotate revoke flood back_up restore wait"
    faults += " damage destroy promote restart"
    of_exercises = (
        "begin_exercise tell_staff end_exercise play_call play_reply play_transfer play_fire play_victim"
    )
    assert verbs == set(f"{of_calls} {of_staff} {of_exercises} play_warning {faults}".split())


@pytest.mark.slow
def test_a_failure_is_shrunk_to_the_step_that_matters(keys):
    with simulator(plants.answering_before_the_commit, workers=1, keys=keys) as simulating:
        (failed,) = simulating.run([draw(2)])
        smallest = simulating.shrink(failed)
    assert len(failed.schedule.steps) > 5 and [each.verb for each in smallest.schedule.steps] == ["call"]
    assert any("PROBLEM false state" in line for line in smallest.trace)
