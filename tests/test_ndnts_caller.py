"""The caller in testbed/examples/ndnts knows this project only from docs/wire.md."""

import asyncio
import os
import shutil
import subprocess

import pytest

from ndnapp.call.office.ownership import Standing
from tests.support import EAST, ROOT, bed_of, eventually, site

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """A copy, away from the rest of the project, with what its own package.json installs."""
    if not shutil.which("npm"):
        pytest.skip("NDNts WAS NOT TESTED: it needs npm")
    folder = tmp_path_factory.mktemp("example") / "ndnts"
    shutil.copytree(ROOT / "testbed/examples/ndnts", folder, ignore=shutil.ignore_patterns("node_modules"))
    subprocess.run(["npm", "install", "--silent", "--ignore-scripts"], cwd=folder, check=True)
    return folder


async def call(example, bed, place, text):
    environment = {**os.environ, "NDN_CLIENT_TRANSPORT": bed.network.transport("c")}
    command = "node", "call.js", bed.centre.public_path, place, text
    done = await asyncio.to_thread(
        subprocess.run, command, cwd=example, env=environment, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


async def test_it_is_answered_by_the_office_that_covers_it(forwarder, example):
    async with bed_of(forwarder, "c:r r:o", {"岬町": site("o"), "East": site("o", EAST)}) as bed:
        for office, place, text in [
            ("岬町", "34.49,135.31", "Fire"),
            ("East", "34.4987,135.3543", "火" * 2000),
        ]:
            assert office in await call(example, bed, place, text)
            (stored,) = bed.stores[office].calls()
            assert (stored.standing, stored.body.text) == (Standing.OWNED, text)
            assert f"{stored.body.location.lat},{stored.body.location.lon}" == place


async def test_it_outlasts_a_cut_link(forwarder, example):
    async with bed_of(forwarder, "c:r r:o", {"A": site("o")}) as bed:
        bed.network.link("c", "r").up = False
        calling = asyncio.ensure_future(call(example, bed, "34.49,135.31", "help"))
        await eventually(lambda: calling.done() or bed.agents["c"].status()["parcels"])
        bed.network.link("c", "r").up = True
        assert "A" in await calling
        assert [each.standing for each in bed.stores["A"].calls()] == [Standing.OWNED]
