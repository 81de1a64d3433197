import json

import pytest

from ndnapp.testbed.simulation.draw import draw, draw_incident
from ndnapp.testbed.simulation.hunt import simulator
from tests.support import ndnapp
from tests.testbed.simulation import plants

# Between them they have calls, a surge, an incident, plain routers and most kinds of fault.
SEEDS = range(1, 7)


def test_some_seeded_schedules_keep_every_promise(simulating):
    results = list(simulating.run([*map(draw, SEEDS), *map(draw_incident, SEEDS[:3])]))
    assert [(each.schedule.seed, each.problems) for each in results if each.problems] == []
    assert all(each.totals["answered"] == each.totals["sent"] > 0 for each in results)


def test_one_seed_gives_one_trace_in_separate_processes_and_another_seed_another():
    def simulate(seed, hashing):
        options = "--schedules", 1, "--seed", seed, "--json"
        return json.loads(ndnapp("testbed", "simulate", *options, env={"PYTHONHASHSEED": hashing}).stdout)

    first, again, other = simulate(5, "1"), simulate(5, "2"), simulate(2, "1")
    assert first == again and first["trace_digest"] != other["trace_digest"]
    assert (first["lost"], first["duplicated"], first["failing_seeds"]) == (0, 0, [])


def test_schedules_draw_on_every_verb():
    verbs = {each.verb for seed in range(200) for each in draw(seed).steps}
    of_calls = "call move say take reply transfer cancel close ignore"
    of_staff = "found join assign merge remove assess claim chat"
    assert verbs == set(
        f"{of_calls} {of_staff} cut mend kill start crash fill free skew rotate revoke flood".split()
    )


@pytest.mark.parametrize(
    ("plant", "kind"),
    [
        (plants.answering_before_the_commit, "false state"),
        (plants.keeping_a_call_from_next_door, "leaked"),
        (plants.owning_a_call_whoever_was_confirmed, "duplicated"),
        (plants.showing_messages_as_they_came, "messages"),
        (plants.showing_the_milder_of_two_assessments, "downgraded"),
        (plants.never_ending_a_subscription, "undrained"),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
@pytest.mark.long
def test_those_schedules_catch_a_planted_fault(plant, kind):
    with simulator(plant) as simulating:
        assert any(kind in each.kinds for each in simulating.run(map(draw, SEEDS)))


def test_a_failure_is_shrunk_to_the_step_that_matters():
    with simulator(plants.answering_before_the_commit, workers=1) as simulating:
        (failed,) = simulating.run([draw(15)])
        smallest = simulating.shrink(failed)
    assert len(failed.schedule.steps) > 5 and [each.verb for each in smallest.schedule.steps] == ["call"]
    assert any("PROBLEM false state" in line for line in smallest.trace)
