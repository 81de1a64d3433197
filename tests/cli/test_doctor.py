"""`doctor` does not say ok when it is not."""

import asyncio
import json
import shutil

import pytest

from ndnapp.emulator.processes import NDNAPP
from ndnapp.kgc.centre import Member
from ndnapp.web import libraries
from tests.machines import small_disk
from tests.support import bed_of, eventually, ndnapp, ndnapp_here, site


async def failures(bed, node, *options):
    env = {"NDN_CLIENT_TRANSPORT": bed.network.transport(node)}
    done = await asyncio.to_thread(ndnapp, "doctor", "--json", *options, env=env, expect=1)
    return {each["check"]: each["detail"] for each in json.loads(done.stdout)["checks"] if not each["ok"]}


async def test_a_revoked_bundle_fails_on_the_word_of_the_node(forwarder, tmp_path):
    async with bed_of(forwarder, "r:v", {"A": site("r")}) as bed:
        stolen = shutil.copy(bed.node_bundle("v"), tmp_path)
        bed.centre.revoke(Member("node", "", "v"))
        bed.nodes["r"].trust.learn_revocations(bed.centre.public.revocations)
        bed.agents["r"].tree._apply_revocations()
        assert "node v has been revoked" in (await failures(bed, "r", "--bundle", stolen))["bundle"]
        await eventually(lambda: list(bed.nodes["v"].troubles()))
        assert "node v has been revoked" in (await failures(bed, "v"))["revocation"]


@pytest.mark.slow
async def test_a_link_whose_far_end_is_dead_fails_and_is_named(forwarder):
    async with bed_of(forwarder, "r:v", {"A": site("r")}) as bed:
        await bed.nodes["v"].__aexit__()
        del bed.agents["v"]
        uri = f"udp://127.0.0.1:{bed.network.link('v', 'r').port_facing('v')}"
        bed.network.launch("v", [*NDNAPP, "node", "--bundle", bed.node_bundle("v"), "--link", uri])
        await bed.settle()
        env = {"NDN_CLIENT_TRANSPORT": bed.network.transport("v")}
        assert (
            "the node r answers"
            in (await asyncio.to_thread(ndnapp, "doctor", "--timeout", 9, env=env)).stdout
        )
        bed.network.link("v", "r").up = False
        assert f"{uri}: nothing answers" in (await failures(bed, "v"))["link"]
        await bed.nodes["r"].__aexit__()
        bed.network.link("v", "r").up = True
        async with asyncio.timeout(60):
            while (await bed.status("v"))["neighbours"]:
                await asyncio.sleep(0.2)
        found = await failures(bed, "v")
        assert "a forwarder answers there, but no node" in found["link"]
        assert uri in found["rendezvous"] and "--link" not in found["rendezvous"]


async def test_an_office_whose_disk_is_full_fails_wherever_its_database_is(tmp_path):
    with small_disk(tmp_path) as disk:
        async with bed_of("embedded", "r", {"A": site("r")}) as bed:
            await bed.offices["A"].__aexit__()
            words = "office", "--bundle", bed.office_bundle("A"), "--db", disk.path / "a.db", "--workers", "0"
            office = bed.network.launch("r", [*NDNAPP, *words])
            await eventually(lambda: "taking calls" in office.log.read_text())
            disk.fill()
            assert "a.db is full" in (await failures(bed, "r", "--bundle", bed.office_bundle("A")))["storage"]
            await eventually(lambda: "ATTENTION: the office A answers no call" in office.log.read_text())


def test_missing_libraries_fail_the_install_unless_declined_and_doctor_checks_them(tmp_path, monkeypatch):
    monkeypatch.setattr(libraries, "VENDOR", tmp_path)
    monkeypatch.setattr(libraries, "_DECLINED", tmp_path / "declined.txt")
    monkeypatch.setenv("PATH", str(tmp_path))  # With no npm.
    monkeypatch.setenv("NDN_CLIENT_TRANSPORT", "unix:///nonexistent/nfd.sock")
    with pytest.raises(SystemExit, match="NDNAPP_WITHOUT_SEALING=1"):
        libraries.install()
    assert "FAIL sealing" in ndnapp_here("doctor", expect=1)
    monkeypatch.setenv(libraries.OPT_OUT, "1")
    libraries.install()
    assert "FAIL sealing" not in ndnapp_here("doctor", expect=1)
