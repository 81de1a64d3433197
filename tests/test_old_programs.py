"""The programs of releases 0.1.0 and 0.2.0, taken from git, beside today's."""

import asyncio
import json
import sys

import pytest

from ndnapp.call.office.dispatch import Dispatcher
from ndnapp.copss.agent import Reach
from ndnapp.emulator.processes import NDNAPP
from ndnapp.geo import Location
from ndnapp.net.names import name_of
from tests.copss.sessions.test_routers import command
from tests.releases import COMMITS, source_of
from tests.support import PNG, bed_of, eventually, site

only_0_1_0, only_0_2_0 = (pytest.mark.parametrize("old", [each], indirect=True) for each in COMMITS)


@pytest.fixture(scope="module", params=COMMITS)
def old(request, tmp_path_factory):
    """Starts a command of that release on a node."""
    folder = source_of(request.param, tmp_path_factory.mktemp("release"))

    def launch(bed, node, *arguments):
        program = [sys.executable, "-P", "-m", "ndnapp", *map(str, arguments)]
        return bed.network.launch(node, program, {"PYTHONPATH": str(folder)})

    launch.release = request.param
    return launch


@pytest.mark.parametrize("is_cut", [False, True], ids=["by the tree", "held"])
async def test_an_old_caller_gets_through_even_with_new_parameters(forwarder, old, is_cut, tmp_path):
    carriers = {"c": Location(lat=34.49, lon=135.31, accuracy_m=500)}
    async with bed_of(forwarder, "c:r r:o", {"A": site("o")}, carriers=carriers) as bed:
        bed.network.link("c", "r").up = not is_cut
        (photo := tmp_path / "photo.png").write_bytes(PNG)
        files = "--params", bed.centre.public_path, "--outbox", tmp_path / "outbox.db", "--photo", photo
        caller, store = (
            old(bed, "c", "call", "火" * 100, "--at", "34.49,135.31", "--stay", *files),
            bed.stores["A"],
        )
        await eventually(lambda: not is_cut or bed.agents["c"].status()["parcels"])
        bed.network.link("c", "r").up = True
        await eventually(lambda: [each for each in store.calls() if each.standing == "owned"])
        (call,) = store.calls()
        form = b"B\x01" if old.release == "0.1.0" else b"B\x02"
        assert (call.body.text, call.verdict, call.signed_body[:2]) == ("火" * 100, "verified", form)
        Dispatcher(store).say(1, "We are coming")
        await eventually(lambda: "We are coming" in caller.log.read_text())
        await eventually(lambda: PNG in [each.body for each in store.transcript(call).whole_call()])


@pytest.mark.slow
@only_0_1_0
async def test_an_old_node_is_named_by_status_and_doctor_and_an_old_office_refuses_new_keys(forwarder, old):
    async with bed_of(forwarder, "r:v", {"A": site("r")}, processes=True) as bed:
        bed.node_processes["v"].kill()
        elder = old(bed, "v", "node", "--bundle", bed.node_bundle("v"), "--db", bed.network.folder / "old.db")
        async with asyncio.timeout(30):
            while not (await bed.status("r"))["incompatible"]:
                await asyncio.sleep(0.2)
        assert "0.1.0" in (await command(bed, "r", "status")).stdout
        checks = json.loads((await command(bed, "r", "doctor", "--json", expect=1)).stdout)["checks"]
        assert [each["check"] for each in checks if not each["ok"] and "0.1.0" in each["detail"]] == [
            "neighbour"
        ]
        options = (
            "--bundle",
            bed.office_bundle("A"),
            "--db",
            bed.network.folder / "old-office.db",
            "--workers",
            0,
        )
        office = old(bed, "v", "office", *options)
        await eventually(lambda: not office.running)
        assert "format version 2" in office.log.read_text()
        elder.kill()
        bed.node_processes["v"].start()
        await bed.settle()
        (link,) = (status := await bed.status("r"))["neighbour_links"]
        assert (
            not status["incompatible"]
            and link["node"] == "v"
            and link["rate_bps"] > 0 < link["round_trip_ms"]
        )


@pytest.mark.slow
async def test_an_old_caller_follows_its_unseen_call_to_the_backup_that_takes_it(forwarder, old, tmp_path):
    async with bed_of(forwarder, "r", {"A": site("r"), "B": site("r", backup_only=True)}) as bed:
        bed.offices["A"]._news._unseen_after = 2
        files = "--params", bed.centre.public_path, "--outbox", tmp_path / "outbox.db"
        caller = old(bed, "r", "call", "help", "--at", "34.49,135.31", "--stay", *files)
        await eventually(bed.stores["B"].open_calls)
        Dispatcher(bed.stores["B"]).say(1, "This is the backup")
        await eventually(lambda: "This is the backup" in caller.log.read_text())
        assert not bed.stores["A"].open_calls()


ACROSS_A_ROUTER = {
    "routers": ["x"],
    "reach": {"r": Reach(name_of("ndn", "r")), "v": Reach(name_of("ndn", "v"), [name_of("ndn", "r")])},
}


@pytest.mark.slow
@only_0_2_0
async def test_an_old_caller_beyond_a_router_is_answered_in_a_session(forwarder, old, tmp_path):
    async with bed_of(forwarder, "r:x x:v", {"A": site("r")}, **ACROSS_A_ROUTER) as bed:
        files = "--params", bed.centre.public_path, "--outbox", tmp_path / "outbox.db"
        caller = old(bed, "x", "call", "help", "--at", "34.49,135.31", "--via", "/ndn/v", "--stay", *files)
        await eventually(lambda: [each for each in bed.stores["A"].calls() if each.standing == "owned"])
        Dispatcher(bed.stores["A"]).say(1, "We are coming")
        await eventually(lambda: "We are coming" in caller.log.read_text())


@pytest.mark.slow
@only_0_2_0
@pytest.mark.parametrize("is_linked", [True, False], ids=["on a link", "across a router"])
async def test_an_old_node_and_today_s_each_say_that_the_other_is_of_another_release(
    forwarder, old, is_linked
):
    links, plan = ("r:v", {}) if is_linked else ("r:x x:v", ACROSS_A_ROUTER)
    async with bed_of(forwarder, links, processes=True, **plan) as bed:
        bed.node_processes["v"].kill()
        named = () if is_linked else ("--prefix", "/ndn/v", "--neighbour", "/ndn/r")
        elder = old(
            bed, "v", "node", "--bundle", bed.node_bundle("v"), "--db", bed.network.folder / "old.db", *named
        )
        await eventually(lambda: "upgrade this node" in elder.log.read_text())
        await eventually(lambda: "0.2.0" in bed.node_processes["r"].log.read_text())
        assert "0.2.0" in (await command(bed, "r", "status")).stdout
        assert "0.2.0" in (await command(bed, "v", "doctor", expect=1)).stdout
        tracing = "status", "--tree", "--bundle", bed.node_bundle("r")
        assert "OTHER RELEASE" in (await command(bed, "r", *tracing)).stdout
        assert "0.2.0" in (await command(bed, "v", *tracing, expect=1)).stderr
        calling = "call", "help", "--at", "34.49,135.31", "--params", bed.centre.public_path
        caller = bed.network.launch("v", [*NDNAPP, *calling, "--outbox", bed.network.folder / "new.db"])
        await eventually(lambda: "0.2.0" in caller.log.read_text())
