"""Installing the phones' pages, and the ways by which the public finds theirs."""

import json
import shutil

import aiohttp
import pypdfium2
import pytest
import zxingcpp

from ndnapp.base.errors import InputError
from ndnapp.testbed.demo.showcase import Showcase
from ndnapp.web import installing, server
from ndnapp.web.options import WebOptions
from ndnapp.web.poster import draw_poster
from tests.support import ndnapp_here
from tests.web.browsing import browsing, press, shows
from tests.web.test_out_of_range import IS_KEPT, assess

KEPT = """async () => {
    const caches_ = await Promise.all((await caches.keys()).map((name) => caches.open(name)));
    const requests = await Promise.all(caches_.map((cache) => cache.keys()));
    return requests.flat().map(({ url }) => new URL(url).pathname);
}"""


@pytest.mark.slow
async def test_the_caller_s_page_is_kept_opens_with_no_node_and_takes_a_new_release(tmp_path, monkeypatch):
    pages = shutil.copytree(server.PAGES, tmp_path / "pages")
    for module in (server, installing):
        monkeypatch.setattr(module, "PAGES", pages)
    (pages / "vendor").mkdir(exist_ok=True)
    for name in ("heif-test.js", "test.wasm"):
        (pages / "vendor" / name).write_text("")
    async with browsing() as web:
        page = await web.open("caller")
        await page.evaluate(IS_KEPT)
        tools = await page.context.new_cdp_session(page)
        manifest = await tools.send("Page.getAppManifest")
        assert not manifest["errors"] and json.loads(manifest["data"])["display"] == "standalone"
        for icon in json.loads(manifest["data"])["icons"]:
            width = "(src) => fetch(src).then((r) => r.blob()).then(createImageBitmap).then((i) => i.width)"
            assert icon["sizes"].startswith(f"{await page.evaluate(width, icon['src'])}x")
        kept = await page.evaluate(KEPT)
        assert "/pages/vendor/test.wasm" in kept and not any("heif" in each for each in kept)
        await page.evaluate(
            "Promise.all(['/pages/vendor/heif-test.js', '/tiles/1/1/1'].map((u) => fetch(u)))"
        )
        assert set(await page.evaluate(KEPT)) - set(kept) == {"/pages/vendor/heif-test.js", "/tiles/1/1/1"}
        assert not any(each.startswith(("/api", "/tiles")) for each in kept)

        old = web.showcase.servers["caller"]
        await old.__aexit__()
        await page.reload()
        await shows(page, "No connection.")
        with (pages / "common/words.js").open("a") as file:
            file.write("window.isNew = true;\n")
        options = old.options._replace(port=int(old.address.rsplit(":", 1)[1]))
        async with await web.showcase.new_caller_server(options):
            await press(page, "Reload")
            await page.wait_for_load_state()
            await shows(page, "Emergency call")
            assert await page.evaluate("window.isNew")
            assert sorted(await page.evaluate(KEPT)) == sorted(kept)


@pytest.mark.slow
async def test_with_no_secure_context_the_responder_s_page_still_works():
    async with browsing(
        flags=["--host-resolver-rules=MAP van.internal 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    ) as web:
        old = web.showcase.servers["medic-1"]
        async with type(old)(WebOptions(names=("van.internal",)), old.sign_ins, old._commands):
            page = await web.open("medic-1")
            assert not await page.evaluate("isSecureContext")
            await press(page, "Triage")
            await assess(page, "Yes")
            await shows(await web.open("chief", url=web.showcase.link("chief")), "1 victim.")


async def test_files_are_compressed_and_validated_and_stay_in_their_folder():
    async with Showcase("embedded") as showcase, aiohttp.ClientSession(auto_decompress=False) as http:
        address, total = showcase.servers["caller"].address, 0
        for path in ["/worker.js", "/icon-192.png", *installing.release_of({"/": "caller"})["at_once"]]:
            async with http.get(address + path) as response:
                assert response.status == 200
                total += len(await response.read())
        assert total < 600_000
        async with http.get(url := f"{address}/leaflet/leaflet.js") as response:
            assert response.headers["Content-Encoding"] == "gzip"
        assert (await http.get(url, headers={"If-None-Match": response.headers["ETag"]})).status == 304
        assert b"Leaflet" in await (await http.get(url, headers={"Accept-Encoding": "identity"})).read()
        for path in ("..%2Fserver.py", "common", "%00", "x" * 300, str(server.PAGES.parent / "server.py")):
            assert (await http.get(f"{address}/pages/{path}")).status == 404, path


async def test_probes_are_led_to_the_caller_s_page_and_other_hosts_are_still_refused():
    probes = {
        "connectivitycheck.gstatic.com": "/generate_204",
        "captive.apple.com": "/hotspot-detect.html",
        "www.msftconnecttest.com": "/connecttest.txt",
        "detectportal.firefox.com": "/canonical.html",
    }
    async with Showcase("embedded") as showcase, aiohttp.ClientSession() as http:

        async def get(address, path, host):
            async with http.get(address + path, headers={"Host": host}, allow_redirects=False) as response:
                return response.status, response.headers.get("Location")

        await showcase.servers["caller"].__aexit__()
        async with await showcase.new_caller_server(WebOptions(probe_port=0)) as caller:
            page, plain = caller.address, f"http://127.0.0.1:{caller.probe_port}"
            for host, path in probes.items():
                assert await get(page, path, host) == await get(plain, path, host) == (302, f"{page}/")
                assert (await get(showcase.servers["chief"].address, path, host))[0] == 421
                assert ((await get(page, "/", host))[0], await get(plain, "/", host)) == (
                    421,
                    (302, f"{page}/"),
                )
                for other in ("/worker.js", "/pages/common/dom.js", "/api/feed", f"{path}/x"):
                    assert ((await get(page, other, host))[0], (await get(plain, other, host))[0]) == (
                        421,
                        404,
                    )
            async with http.get(f"{page}/captive-portal") as response:
                assert response.content_type == "application/captive+json"
                assert (await response.json()).items() >= {
                    "captive": True,
                    "user-portal-url": f"{page}/",
                }.items()


def test_the_poster_s_codes_and_words_can_be_read(tmp_path):
    url, file = "https://sos.example/", tmp_path / "poster.pdf"
    for options, wifi in (
        ("", set()),
        ("--wifi '避難所;1' --wifi-password 'a(b)cdefg'", {r"WIFI:T:WPA;S:避難所\;1;P:a(b)cdefg;;"}),
    ):
        ndnapp_here(f"poster {url} {file} {options}")
        page = pypdfium2.PdfDocument(file.read_bytes())[0]
        assert {each.text for each in zxingcpp.read_barcodes(page.render(scale=2).to_pil())} == {url, *wifi}
        assert all(
            each in page.get_textpage().get_text_range() for each in ("緊急通報", "Emergency call", url)
        )
    for wrong in (
        ["sos.example"],
        ["http://[x"],
        [f"{url}#sign-in=abc"],
        [url, "x" * 33],
        [url, None, "password"],
    ):
        with pytest.raises(InputError):
            draw_poster(*wrong)
