import asyncio
import json
import math
from xml.etree import ElementTree

import pytest

from ndnapp.testbed.mobility.carrying import carry
from ndnapp.testbed.mobility.walks import SECONDS, SIDE_M, Contact, Crowd, contacts
from ndnapp.testbed.simulation.loop import VirtualLoop
from tests.support import ndnapp


def test_meetings_are_as_frequent_as_theory_says():
    """2 ω r v / A for each pair, with ω = 1.368 for random waypoints (Groenevelt, Nain and Koole, 2005)."""
    pairs, relative_speed = 150 * 149 / 2, 4 / math.pi * 0.94
    expected = pairs * SECONDS * 2 * 1.368 * 20 * relative_speed / SIDE_M**2
    assert 0.85 < sum(each.b < 150 for each in contacts(Crowd(150, 20, 1), 1)) / expected < 1.15


def test_a_call_is_carried_only_forwards_in_time_and_only_by_contacts_that_last():
    def reached(*met):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(carry(3, [0], [Contact(*each) for each in met], 1))

    assert [round(each) for each in reached((10, 20, 0, 1), (100, 110, 1, 2), (200, 210, 2, 3))] == [203]
    assert reached((10, 20, 1, 3), (100, 110, 0, 1)) == []
    assert reached((10, 11, 0, 1), (100, 110, 1, 3)) == []


@pytest.mark.slow
def test_the_study_reports_the_papers_figures_and_plots_calls_against_time(tmp_path):
    options = "--people", 60, "--runs", 1, "--range-m", 30, "--svg", tmp_path / "a.svg", "--json"
    study = json.loads(ndnapp("testbed", "mobility", *options).stdout)
    assert abs(study["received_each"] - study["communications"] / 60) < 0.01 and 0 <= study["isolated"] < 10
    base, shorter, longer, slower, faster = (each["communications"] for each in study["sensitivity"])
    assert max(shorter, slower) < base < min(longer, faster)
    assert all(each["direct"] <= each["store_and_forward"] for each in study["reached"][-1:])
    assert study["reached"][0]["store_and_forward"] == 0 < study["reached"][-1]["store_and_forward"]
    assert "Store-and-forward" in "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
