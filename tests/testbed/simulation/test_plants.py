import inspect
import re

import pytest

from ndnapp.testbed.simulation.hunt import simulator
from tests.support import ROOT
from tests.testbed.simulation import plants
from tests.testbed.simulation import plants_from_the_promises as blind
from tests.testbed.simulation.seeds import SEEDS, schedule_of

# The kind that must be reported, and the seed to try first.
CAUGHT = {
    plants.closing_every_call_on_arrival: ("misdirected", 1),
    plants.showing_other_callers_messages: ("messages", 1),
    plants.refusing_every_record_of_a_victim: ("refused", -1),
    plants.leaving_red_victims_out_of_the_list: ("hidden", -1),
    plants.sending_conversations_unencrypted: ("leaked", 2),
    plants.naming_the_office_beside_its_answer: ("leaked", 1),
    plants.logging_the_place: ("leaked", 2),
    plants.answering_before_the_commit: ("false state", 2),
    plants.showing_a_received_call_as_read: ("false state", 2),
    plants.verifying_every_place: ("false state", 1),
    plants.keeping_a_call_from_next_door: ("leaked", 1),
    plants.owning_a_call_whoever_was_confirmed: ("duplicated", 6),
    plants.leaving_calls_out_of_the_queue: ("lost", 2),
    plants.never_standing_down: ("duplicated", 1),
    plants.never_telling_the_caller_of_a_close: ("unreachable", 2),
    plants.never_turning_to_the_backups: ("unseen", 1),
    plants.rounding_the_place: ("misread", 2),
    plants.dropping_the_medical_note: ("incomplete", 2),
    plants.hiding_the_caller_s_last_message: ("messages", 2),
    plants.showing_messages_as_they_came: ("messages", 4),
    plants.dawdling_before_the_first_attempt: ("late", 2),
    plants.never_offering_a_transfer: ("unsettled", 1),
    plants.never_holding_a_call: ("unseen", 1),
    plants.closing_before_the_last_message_is_shown: ("unread", 2),
    plants.showing_the_milder_of_two_assessments: ("downgraded", -9),
    plants.hiding_a_conflict: ("unflagged", -9),
    plants.showing_each_victim_s_record_twice_over: ("invented", -1),
    plants.never_sharing_an_incident_s_keys: ("divergent", -2),
    plants.forgetting_to_assign: ("excluded", 1),
    plants.keeping_no_warning: ("unwarned", 3),
    plants.ignoring_revocations: ("revoked", 64),
    plants.failing_in_the_background: ("error", -1),
    plants.never_giving_the_alerts: ("down", -1),
    plants.never_ending_a_subscription: ("undrained", 2),
    plants.merging_a_real_fire_into_an_exercise_s: ("mixed", 8),
    plants.exporting_an_exercise_s_calls_as_real: ("mixed", 8),
    plants.taking_calls_of_any_exercise: ("mixed", 8),
    plants.leaving_an_exercise_s_calls_open: ("unended", 8),
    plants.leaving_an_exercise_s_incidents_open: ("unended", 8),
    blind.leaving_transferred_calls_unwatched: ("unseen", 1),
    blind.never_asking_the_backups_for_a_page: ("lost", 11),
    blind.showing_seen_calls_to_the_backups: ("leaked", 10),
    blind.keeping_the_key_after_a_removal: ("leaked", -1),
    blind.leaving_photos_at_the_old_office: ("false state", 16),
    blind.hiding_victims_recorded_by_a_removed_member: ("hidden", -1),
    blind.marking_chat_read_on_delivery: ("false state", -2),
    blind.ignoring_calls_from_a_wrong_clock: ("lost", 25),
    blind.cancelling_an_offices_other_warnings_too: ("unwarned", 14),
    blind.cancelling_a_transfer_only_at_home: ("duplicated", 29),
}


@pytest.mark.slow
@pytest.mark.timeout(600)  # A schedule that fails waits out every deadline, while its callers go on sealing.
@pytest.mark.parametrize("plant", CAUGHT, ids=lambda each: each.__name__)
def test_the_seeds_that_otherwise_pass_catch_a_planted_fault(plant, keys):
    kind, likeliest = CAUGHT[plant]
    with simulator(plant, workers=1, keys=keys) as simulating:
        runs = (simulating.run([schedule_of(seed)]) for seed in sorted(SEEDS, key=lambda s: s != likeliest))
        assert any(kind in result.kinds for (result,) in runs)


def test_every_plant_is_tried_and_every_kind_of_problem_has_one():
    functions = (
        each for module in (plants, blind) for each in vars(module).items() if inspect.isfunction(each[1])
    )
    assert {
        each for name, each in functions if each.__module__.startswith("tests") and name[0] != "_"
    } == set(CAUGHT)
    source = "".join(each.read_text() for each in ROOT.glob("ndnapp/testbed/s[ci]*/**/*.py"))
    kinds = set(re.findall(r'(?:Problem\(|yield \(?)\s*"([a-z ]+)",', source))
    assert kinds == {kind for kind, _ in CAUGHT.values()}
