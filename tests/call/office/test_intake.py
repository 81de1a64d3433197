import asyncio
import os
import random
import signal
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest

from ndnapp.abe import Trapdoor
from ndnapp.base.tasks import until
from ndnapp.call.office.intake import Intake
from ndnapp.call.office.opener import Opener, Outcome
from ndnapp.copss.client import Busy
from ndnapp.copss.last_hop import Delivery
from ndnapp.geo.location import Location
from ndnapp.kgc.centre import Centre, OfficeOptions, Terms
from ndnapp.net.link import Face
from ndnapp.testbed.samples import sealed_call
from tests.support import IN_POSTER, POSTER


@pytest.fixture(scope="module")
def office_and_calls(tmp_path_factory):
    """An office's keys, and a shuffle of its own calls, distant ones and junk, with each one's decision."""
    with closing(Centre.create(tmp_path_factory.mktemp("centre"))) as centre:
        fields = centre.fields(centre.enrol_offices({"A": POSTER}, OfficeOptions("119"), Terms())[0])
        key = centre.public.key
    calls = [sealed_call(key, place)[1] for place in [IN_POSTER, Location(lat=43.06, lon=141.35)] * 6]
    calls += [replace(calls[0], payload=b"%d" % n) for n in range(28)]
    random.Random(1).shuffle(calls)
    decisions = list(map(Opener(fields).decide, calls))
    assert {each.outcome for each in decisions} == {Outcome.OURS, Outcome.NOT_OURS, Outcome.MALFORMED}
    return fields, [Delivery(each, Face(300), False) for each in calls], decisions


async def test_each_call_of_a_burst_gets_its_own_decision(office_and_calls):
    fields, deliveries, decisions = office_and_calls
    async with Intake(fields, 2, Counter()) as intake:
        assert await asyncio.gather(*map(intake.decide, deliveries)) == decisions
        assert intake.counters == Counter(each.outcome for each in decisions) and intake.idle


async def test_calls_that_a_dead_worker_held_are_decided_when_they_come_again(office_and_calls):
    fields, deliveries, decisions = office_and_calls
    async with Intake(fields, 1, Counter()) as intake:
        pid = intake.workers[0].pid
        os.kill(pid, signal.SIGSTOP)
        burst = asyncio.gather(*map(intake.decide, deliveries), return_exceptions=True)
        assert await until(lambda: 0 < intake.waiting < len(deliveries), 5)
        os.kill(pid, signal.SIGKILL)
        refused = sum(isinstance(each, Busy) for each in await burst)
        assert refused == intake.counters["dropped_worker_died"] > 1
        assert await asyncio.gather(*map(intake.decide, deliveries)) == decisions


async def test_a_call_from_just_outside_the_border_waits_for_those_that_are_cheap_to_decide(tmp_path):
    with closing(Centre.create(tmp_path)) as centre:
        fields = centre.fields(centre.enrol_offices({"A": POSTER}, OfficeOptions("119"), Terms())[0])
        places = [Location(lat=34.49, lon=135.278)] * 5 + [IN_POSTER] * 5
        calls = [sealed_call(centre.public.key, each)[1] for each in places]
    decided = []

    async def decide(call):
        decided.append((await intake.decide(Delivery(call, Face(1), False))).outcome)

    async with Intake(fields, 0, Counter()) as intake:
        await asyncio.gather(*map(decide, calls))
    assert decided == [Outcome.OURS] * 5 + [Outcome.NOT_OURS] * 5


async def test_surplus_calls_wait_for_all_others_and_make_room_first(office_and_calls):
    fields, deliveries, decisions = office_and_calls
    ours = [each for each, decision in zip(deliveries, decisions, strict=True) if decision.opened]
    junk = [replace(ours[0].publication, payload=b"%d" % n, is_surplus=True) for n in range(300)]
    order = []

    async def decide(delivery):
        order.append((await intake.decide(delivery)).outcome)

    async with Intake(fields, 0, Counter()) as intake:
        arrivals = [*(Delivery(each, Face(300), False) for each in junk), *ours]
        await asyncio.gather(*map(decide, arrivals), return_exceptions=True)
    assert order == [Outcome.OURS] * len(ours) + [Outcome.MALFORMED] * (256 - len(ours))


def test_a_search_in_turns_costs_no_more_tests_than_one_in_a_piece(tmp_path, monkeypatch):
    with closing(Centre.create(tmp_path)) as centre:
        opener = Opener(centre.fields(centre.enrol_offices({"A": POSTER}, OfficeOptions("119"), Terms())[0]))
        calls = [sealed_call(centre.public.key, Location(lat=34.49, lon=x))[1] for x in (135.278, 135.2801)]
    tested, matches = [], Trapdoor.matches
    monkeypatch.setattr(Trapdoor, "matches", lambda self, each: tested.append(self) or matches(self, each))
    for call in calls:
        whole, in_a_piece = opener.decide(call), tested.copy()
        tested.clear()
        decision = opener.decide(call, 5)
        while decision.outcome == Outcome.PUT_OFF:
            decision = opener.decide(call, 5, decision.progress)
        assert (decision, tested) == (whole, in_a_piece) and len(tested) > 15
        tested.clear()
