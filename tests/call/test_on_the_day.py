"""Calls and warnings years after enrolment, and on machines that have lost the time. Every program is a process."""

import asyncio
import json
import re

import pytest

from ndnapp.emulator.processes import NDNAPP
from tests.faked_clocks import DAY, IN_1970, YEAR, wrong_by
from tests.support import EAST, bed_of, eventually, fetched, free_port, ndnapp, site

pytestmark = pytest.mark.slow

MACHINES = "c", "r", "a", "b"
CLOCKS = {
    "ten years on": dict.fromkeys(MACHINES, 10 * YEAR),
    **{f"{each} in 1970": {each: IN_1970} for each in MACHINES},
    "a two days behind, a year on": {**dict.fromkeys(MACHINES, YEAR), "a": YEAR - 2 * DAY},
    "c a year ahead": {"c": YEAR},
}


@pytest.mark.slow
@pytest.mark.parametrize("clocks", CLOCKS.values(), ids=CLOCKS)
async def test_a_call_a_conversation_a_transfer_and_a_warning(forwarder, clocks, tmp_path):
    offices = {"A": site("a", may_warn="/"), "B": site("b", EAST)}
    bed = bed_of(forwarder, "c:r r:a r:b", offices, processes=True)
    bed.network.environments = {name: wrong_by(seconds) for name, seconds in clocks.items()}

    async def on(machine, *words, expect=0):
        env = {
            **bed.network.environments.get(machine, {}),
            "NDN_CLIENT_TRANSPORT": bed.network.transport(machine),
        }
        return (await asyncio.to_thread(ndnapp, *words, env=env, expect=expect)).stdout

    async with bed:
        params, (first, second) = ("--params", bed.centre.public_path), bed.stores.values()
        words = (
            "call",
            "Fire " * 1500,
            "--at",
            "34.49,135.31",
            "--stay",
            "--outbox",
            tmp_path / "o.db",
            *params,
        )
        caller = bed.network.launch("c", [*NDNAPP, *words])
        await eventually(lambda: first.texts())  # The end of so long a call comes as a message.
        await on("a", "dispatch", "say", "--db", first.path, 1, "Stay outside")
        await eventually(lambda: "Dispatcher: Stay outside" in caller.log.read_text())
        await on("a", "dispatch", "transfer", "--db", first.path, 1, "B")
        await eventually(lambda: second.texts())
        await on("b", "dispatch", "say", "--db", second.path, 1, "We have it now")
        await eventually(lambda: "Dispatcher: We have it now" in caller.log.read_text())

        warning = "--event", "Tsunami", "--at", "34.49,135.31", "--radius-m", 5000, "--json"
        issued = json.loads(await on("a", "warning", "issue", "--bundle", bed.office_bundle("A"), *warning))
        await eventually(lambda: "Tsunami" in caller.log.read_text())
        is_doubted = "may be out of date" in caller.log.read_text()
        assert is_doubted == (list(clocks) == ["c"])
        await on("a", "warning", "cancel", "--bundle", bed.office_bundle("A"), issued["id"])
        await eventually(lambda: "No longer in force" in caller.log.read_text())

        wrong = min(clocks, key=clocks.get)
        checks = json.loads(await on(wrong, "doctor", "--json", expect=1))["checks"]
        expected = "certificate" if clocks is CLOCKS["ten years on"] else "clock"
        assert {each["check"] for each in checks if not each["ok"]} == {expected}


@pytest.mark.slow
async def test_strict_dates_refuse_a_lapsed_office_and_a_metric_shows_the_lapse(forwarder):
    async with bed_of(forwarder, "r", {"A": site("r")}, processes=True) as bed:
        bed.node_processes["r"].kill()
        words = (
            "node",
            "--bundle",
            bed.node_bundle("r"),
            "--strict-dates",
            "--metrics",
            str(port := free_port()),
        )
        node = bed.network.launch("r", [*NDNAPP, *words], wrong_by(3 * YEAR))
        await eventually(lambda: "office A expired on" in bed.office_processes["A"].log.read_text())
        assert "ATTENTION: the certificate of node r expired on" in node.log.read_text()
        metrics = await asyncio.to_thread(fetched, f"http://127.0.0.1:{port}/")
        assert (
            "ndnapp_node_certificate_troubles 1.0" in metrics and "ndnapp_node_clock_troubles 0.0" in metrics
        )
        left = re.search(r"(?m)^ndnapp_node_certificate_expires_in_seconds (.*)", metrics)[1]
        assert float(left) == pytest.approx(-YEAR, abs=DAY)
