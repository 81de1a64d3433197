"""More phones than the node may open files."""

import asyncio
import re
import resource
import socket
import ssl
from contextlib import ExitStack

import aiohttp
import pytest
from playwright.async_api import async_playwright

from ndnapp.emulator.processes import NDNAPP
from ndnapp.kgc import web_authority
from ndnapp.testbed.bench.pages import QUIET_BROWSER
from ndnapp.testbed.demo.showcase import Showcase
from ndnapp.web.options import WebOptions
from tests.support import bed_of, eventually, fetched, free_port, site
from tests.web.browsing import NO_GPU, Browsing, needs_chromium, press, shows
from tests.web.test_guards import post

pytestmark = pytest.mark.slow

FILES = (
    "/",
    "/pages/caller/caller.js",
    "/pages/common/base.css",
    "/pages/common/dom.js",
    "/tiles.json",
    "/sw.js",
)
UPGRADE = (
    "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
    + "A" * 22
    + "=="
)
TOKEN = b"\x81\x81\0\0\0\0t"  # One masked frame of text.


async def open_page(port, tls, stack):
    """As a browser does, on seven connections. It then walks away, and closes none."""
    origin = f"http{'s' * bool(tls)}://127.0.0.1:{port}"
    for path in (*FILES, "/api/feed"):
        reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=tls)
        stack.callback(lambda kept=writer: kept.transport.abort())  # A writer that is dropped would close.
        more = f"Origin: {origin}\r\n{UPGRADE}\r\n" if path == "/api/feed" else ""
        writer.write(f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n{more}\r\n".encode())
        assert re.match(rb"HTTP/1.1 (200|101|404)", await asyncio.wait_for(reader.readline(), 20)), path
        writer.write(TOKEN if more else b"")
        writer.transport.pause_reading()


@pytest.mark.parametrize(
    ("files", "phones", "is_secure"),
    [(200, 60, True), pytest.param(1024, 2000, False, marks=pytest.mark.slow)],
)
async def test_a_call_from_the_page_is_answered_after_all_the_others_have_gone_quiet(
    files, phones, is_secure
):
    if (most := resource.getrlimit(resource.RLIMIT_NOFILE)[1]) < 8 * phones:
        pytest.skip(f"A FULL SHELTER WAS NOT TESTED: the test itself needs {8 * phones} open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    async with bed_of("embedded", "r", {"A": site("r")}) as bed, async_playwright() as playwright:
        await bed.nodes["r"].__aexit__()
        port, metrics, tls, more = free_port(), free_port(), None, []
        if is_secure:
            (pem := bed.network.folder / "pages.pem").write_bytes(
                web_authority.certify_server(authority := bed.centre.web_authority(), ["127.0.0.1"], 99)
            )
            tls = ssl.create_default_context(cadata=web_authority.public_part(authority).decode())
            more = ["--web-tls", pem]
        command = [
            *NDNAPP,
            "node",
            "--bundle",
            bed.node_bundle("r"),
            f"--web={port}",
            f"--metrics={metrics}",
            *more,
        ]
        node = bed.network.launch("r", ["prlimit", f"--nofile={files}:{files}", *command])
        await eventually(lambda: "is running" in node.log.read_text())
        with ExitStack() as stack:
            for _ in range(files):  # These never say a word.
                stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            for _ in range(phones // 10):
                await asyncio.gather(*(open_page(port, tls, stack) for _ in range(10)))
            browser = await playwright.chromium.launch(
                executable_path=needs_chromium(), args=[*QUIET_BROWSER, *NO_GPU]
            )
            url = f"http{'s' * is_secure}://127.0.0.1:{port}/"
            page = await Browsing(None, browser).open(
                "caller", at=(34.49, 135.31), url=url, ignore_https_errors=True
            )
            await shows(page, "34.49000")
            await press(page, "Send emergency call")
            await shows(page, "The A office has your call.")
            await browser.close()
        assert len(bed.stores["A"].calls()) == 1
        counted = await asyncio.to_thread(fetched, f"http://127.0.0.1:{metrics}/")
        assert float(re.search(r'shed_connections"} (.*)', counted)[1]) > 6 * phones
        assert "carrying on after" not in node.log.read_text() and "Too many" not in node.log.read_text()


async def test_a_port_that_cannot_be_had_stops_nothing_and_is_taken_when_it_is_free():
    async with Showcase("embedded") as showcase, aiohttp.ClientSession() as http:
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            server = await (await showcase.new_caller_server(WebOptions(probe_port=port))).__aenter__()
            assert (await post(http, server.address, "deployment"))[0] == 200
            assert [each["check"] for each in server.troubles()] == ["pages"]
        await eventually(lambda: not list(server.troubles()))
        async with http.get(f"http://127.0.0.1:{port}/generate_204", allow_redirects=False) as probe:
            assert probe.status == 302
        await server.__aexit__()
