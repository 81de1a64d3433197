"""Offices that should not have a call."""

import pytest
import shapely

from ndnapp.call.caller.machine import Schedule
from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.call.office.opener import Opener
from ndnapp.call.office.views import call_fields
from ndnapp.emulator.shaping import Shape
from ndnapp.geo import Area, Location
from ndnapp.kgc.centre import Member
from tests.support import bed_of, confirmed, draft, eventually, site

WEST, EAST = (Area(shapely.box(x, 34.48, x + 0.01, 34.49)) for x in (135.30, 135.31))
JUST_INSIDE_WEST = Location(lat=34.485, lon=135.30999)


@pytest.mark.virtual
async def test_the_covering_office_goes_on_showing_a_call_that_a_neighbour_snatched(forwarder, monkeypatch):
    async with bed_of(forwarder, "r:w", {"W": site("w", WEST), "E": site("r", EAST)}) as bed:
        monkeypatch.setattr(Opener, "_is_ours", lambda *_: True)
        bed.network.link("r", "w").shape = Shape(delay=0.2)
        async with bed.call("r", draft(at=JUST_INSIDE_WEST)) as call:
            assert await confirmed(call) == "E"
        await eventually(lambda: [each for each in bed.stores["W"].calls() if each.standing == "stood down"])
        assert [call_fields(each)["alert"] for each in bed.stores["W"].open_calls()] == ["taken_elsewhere"]
        Dispatcher(bed.stores["W"]).close(1)
        assert not bed.stores["W"].open_calls()


@pytest.mark.virtual
async def test_a_caller_with_old_parameters_learns_of_a_revocation_and_leaves_that_office(forwarder):
    async with bed_of(forwarder, "c:r r:b", {"A": site("r"), "B": site("b", backup_only=True)}) as bed:
        async with bed.call("c", draft(), schedule=Schedule(backup_after=1)) as call:
            assert await confirmed(call) == "A"
            bed.centre.revoke(Member("office", "119", "A"))
            village = bed.agents["c"]
            village.tree.neighbours.announce = lambda: None  # So that A's own node goes on serving it.
            village._trust.learn_revocations(bed.centre.public.revocations)
            await eventually(lambda: call.record.answer.office == "B" and call.record.confirmed)
        async with bed.call("c", draft(), public=bed.public, schedule=Schedule(backup_after=1)) as call:
            assert await confirmed(call) == "B"
