"""What `node -v` logs."""

import asyncio
import logging
import re
from collections import defaultdict

import pytest

from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.copss.delivery import fates
from ndnapp.copss.publication import Publication
from ndnapp.net.names import name_of
from ndnapp.testbed.scenario.schedule import links
from ndnapp.testbed.simulation.machine import life
from tests.support import draft
from tests.virtual import town, virtually

FORK, OFFICES = links("access:core core:station core:annex"), {"Town": "station", "West": "annex"}


@pytest.fixture
def logs(caplog):
    """The lines of each node, as a digest, a descriptor and a fate."""
    lines = defaultdict(list)

    def keep(record):
        lines[life.get().name].append(re.sub(r"face \d+", "face N", record.getMessage()).split(" ", 2))

    caplog.set_level(logging.DEBUG, fates.log.name)
    fates.log.addFilter(keep)
    yield lines
    fates.log.removeFilter(keep)


def fates_of(lines, digest):
    return [fate for each, _, fate in lines if each == digest]


@pytest.mark.parametrize("is_held", [False, True])
@virtually
async def test_the_logs_of_all_nodes_do_not_show_which_branch_answered(logs, is_held):
    async with town(FORK, OFFICES) as world:
        await asyncio.sleep(5)
        logs.clear()
        world.link("access", "core").up = not is_held
        async with world.call("access", draft()) as call:
            await asyncio.sleep(4)
            world.link("access", "core").up = True
            await call.until(lambda: call.record.confirmed)
            call.say("Hurry")
            Dispatcher(world.store("Town")).say(1, "We are coming")
            await asyncio.sleep(5)
        attempt = logs["access"][0][0]
        assert logs["station"] and sorted(logs["station"]) == sorted(logs["annex"])
        assert not re.search("station|annex|Town|answered", str([logs[e] for e in ("core", "station")]))
        assert fates_of(logs["access"], attempt).count("answered") == 1
        if is_held:
            assert "dropped: a neighbour did not take its copy" in fates_of(logs["access"], attempt)
            assert "held from a client on face N" in fates_of(logs["access"], attempt)
            assert "held from the node core" in fates_of(logs["annex"], attempt)
        else:
            assert {node: fates_of(logs[node], attempt) for node in ("access", "core", "annex")} == {
                "access": ["taken from a client on face N", "forwarded up", "answered"],
                "core": ["taken from the node access", "forwarded down to 2"],
                "annex": ["taken from the node core", "forwarded down to 1"],
            }


@virtually
async def test_the_log_gives_the_reason_for_each_drop(logs):
    async with town(links("access:core"), {"Town": "core"}) as world, world.client("access") as client:
        await client.attachment.attached.wait()
        unwanted, *flood = (Publication(name_of("110"), bytes([number])) for number in range(40))
        for each in (unwanted, unwanted):
            client.publish(each)
            await asyncio.sleep(0.1)
        for each in flood:
            client.publish(each)
        await asyncio.sleep(1)
        digest = unwanted.digest.hex()[:16]
        assert fates_of(logs["access"], digest)[2:] == [
            "duplicate from a client on face N",
            "dropped: an earlier copy is still on its way",
        ]
        assert fates_of(logs["core"], digest) == ["taken from the node access", "dropped: nobody subscribes"]
        assert {"marked surplus", "dropped: its sender is over its share"} < {e[2] for e in logs["access"]}
